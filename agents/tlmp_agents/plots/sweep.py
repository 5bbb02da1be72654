"""Gain against a swept key: a row for each unit, a column for each view, a line for each rule."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tlmp_agents.measurement.gains import Row, gain_key
from tlmp_agents.measurement.summary import pays
from tlmp_agents.plots.figures import PER_DAY, PER_MW, new_figure
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.display import view_name
from tlmp_gym.envs.labels import plain

MOST_ROWS = 12
VIEWS = {"small unit": PER_MW, "price maker": PER_DAY, "price taker": PER_DAY}
MARKERS = "os^Dv<>PX"


def sweep_figure(rows: Sequence[Row], keys: Sequence[str]) -> Figure:
    """Against the first of the `keys`. Each value of the others gets rows of its own."""
    panels: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        who = ", ".join([row["unit"], *(f"{key} = {row[key]}" for key in keys[1:])])
        view = "small unit" if gain_key(row) != "gain" else view_name(row["price_taker"])
        panels.setdefault((who, view), []).append(row)
    everyone = list(dict.fromkeys(who for who, _ in panels))
    shown, views = everyone[:MOST_ROWS], [v for v in VIEWS if any(v == p[1] for p in panels)]
    rules = list(dict.fromkeys(row["rule"] for row in rows))
    size = 1.0 + 3.5 * len(views), 1.3 + 2.3 * len(shown)
    figure, grid = new_figure(len(shown), len(views), size, sharex=True)
    for (who, view), own in panels.items():
        if who in shown:
            axes = grid[shown.index(who), views.index(view)]
            _draw(axes, sorted(own, key=lambda row: rules.index(row["rule"])), rules, keys[0])
            axes.set_title(plain(f"{who}, {view}"), fontsize=10)
            axes.set_ylabel(f"gain, {VIEWS[view]}")
    for axes in grid[-1]:
        axes.set_xlabel(plain(keys[0]))
    marks = {plain(rule): Line2D([], [], **_style(i)) for i, rule in enumerate(rules)}
    if any(pays(row) and row["warnings"] for row in rows):
        marks["with a warning"] = Line2D([], [], color="0.3", marker="o", mfc="white", ls="")
    if any("no_mitigation" in row for row in rows):
        marks["without mitigation"] = Line2D([], [], color="0.3", ls=":")
    place: dict[str, Any] = {"loc": "outside lower center", "ncols": 2 * len(views)}
    figure.legend(marks.values(), marks, frameon=False, **place)
    more = f"; the first {len(shown)} of {len(everyone)} rows" * (len(shown) < len(everyone))
    figure.suptitle(f"The greatest gain found, with its 95% interval{more}")
    return figure


def _draw(axes: Axes, rows: list[Row], rules: list[str], key: str) -> None:
    numeric = all(type(row[key]) in (int, float) and abs(row[key]) < 1e300 for row in rows)
    for rule, group in groupby(rows, lambda row: row["rule"]):
        own = sorted(group, key=lambda row: row[key] if numeric else 0)
        places = [row[key] if numeric else plain(str(row[key])) for row in own]
        style, gains = _style(rules.index(rule)), [_gain(row) for row in own]
        margins = [
            (row[f"{gain_key(row)}_high"] - gain) * (gain > 0)
            for row, gain in zip(own, gains, strict=True)
        ]
        axes.errorbar(places, gains, [m if m > 0 else 0 for m in margins], capsize=2, **style)
        for place, gain, row in zip(places, gains, own, strict=True):
            if pays(row) and row["warnings"]:
                axes.plot([place], [gain], mfc="white", **style | {"zorder": style["zorder"] + 0.2})
        if all("no_mitigation" in row for row in own):
            free = [_gain(row["no_mitigation"]) for row in own]
            axes.plot(places, free, ":", color=style["color"])
    top = 1.08 * axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1.0
    axes.set_ylim(-0.05 * top, top)
    axes.grid(alpha=0.3)


def _gain(row: Row) -> float:
    """No unit has to make a bid that loses."""
    return row[gain_key(row)] if row[gain_key(row)] > NEGLIGIBLE else 0.0


def _style(i: int) -> dict[str, Any]:
    """Later rules are drawn smaller and on top, since rules often give the same gain."""
    marker, size = MARKERS[i % len(MARKERS)], max(9 - 1.3 * i, 3)
    return {"color": f"C{i}", "marker": marker, "markersize": size, "zorder": 2 + i / 3}
