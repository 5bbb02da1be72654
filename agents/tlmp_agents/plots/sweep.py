"""Gain against a swept key: a row for each unit, a column for each view, a line for each rule."""

from collections.abc import Sequence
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


def sweep_figure(rows: Sequence[Row], keys: Sequence[str], market: str) -> Figure:
    """Draw the gains against the first swept key. Each value of the others gets its own panels."""
    panels: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        who = ", ".join([row["unit"], *(f"{key} = {row[key]}" for key in keys[1:])])
        view = "small unit" if gain_key(row) != "gain" else view_name(row["price_taker"])
        panels.setdefault((who, view), []).append(row)
    everyone = list(dict.fromkeys(who for who, _ in panels))
    shown = everyone[:MOST_ROWS]
    used_views = {view for _, view in panels}
    views = [view for view in VIEWS if view in used_views]
    rules = list(dict.fromkeys(row["rule"] for row in rows))
    size = 1.0 + 3.5 * len(views), 1.3 + 2.3 * len(shown)
    figure, grid = new_figure(len(shown), len(views), size, sharex=True)
    for (who, view), panel_rows in panels.items():
        if who in shown:
            axes = grid[shown.index(who), views.index(view)]
            _draw(axes, panel_rows, rules, keys[0])
            axes.set_title(plain(f"{who}, {view}"), fontsize=10)
            axes.set_ylabel(f"gain, {VIEWS[view]}")
    for axes in grid[-1]:
        axes.set_xlabel(plain(keys[0]))
    marks = {plain(rule): Line2D([], [], **_style(i)) for i, rule in enumerate(rules)}
    if any(pays(row) and row["warnings"] for row in rows):
        marks["with a warning"] = Line2D([], [], color="0.3", marker="o", mfc="white", ls="")
    if any("no_mitigation" in row for row in rows):
        marks["without mitigation"] = Line2D([], [], color="0.3", ls=":")
    figure.legend(
        marks.values(), marks, frameon=False, loc="outside lower center", ncols=2 * len(views)
    )
    more = f"; the first {len(shown)} of {len(everyone)} rows" if len(shown) < len(everyone) else ""
    figure.suptitle(plain(f"{market}: the best bid's gain, with its 95% interval{more}"), wrap=True)
    return figure


def _draw(axes: Axes, rows: list[Row], rules: list[str], key: str) -> None:
    """Draw one panel, with a line for each rule against the swept `key`."""
    numeric = all(type(row[key]) in (int, float) and abs(row[key]) < 1e300 for row in rows)
    for index, rule in enumerate(rules):
        line = [row for row in rows if row["rule"] == rule]
        if not line:
            continue
        if numeric:
            line.sort(key=lambda row: row[key])
        places = [row[key] if numeric else plain(str(row[key])) for row in line]
        style = _style(index)
        gains = [_gain(row) for row in line]
        axes.errorbar(places, gains, [_margin(row) for row in line], capsize=2, **style)
        hollow: dict[str, Any] = style | {"mfc": "white", "zorder": style["zorder"] + 0.2}
        for place, gain, row in zip(places, gains, line, strict=True):
            if pays(row) and row["warnings"]:
                axes.plot([place], [gain], **hollow)
        if all("no_mitigation" in row for row in line):
            unmitigated = [_gain(row["no_mitigation"]) for row in line]
            axes.plot(places, unmitigated, ":", color=style["color"])
    top = 1.08 * axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1.0
    axes.set_ylim(-0.05 * top, top)
    axes.grid(alpha=0.3)


def _gain(row: Row) -> float:
    """The gain to draw. No unit has to make a bid that loses, so a loss is drawn as zero."""
    return row[gain_key(row)] if row[gain_key(row)] > NEGLIGIBLE else 0.0


def _margin(row: Row) -> float:
    """Half the width of the gain's interval, or zero if there is no gain or no interval."""
    gain = _gain(row)
    margin = row[f"{gain_key(row)}_high"] - gain
    return margin if gain > 0 and margin > 0 else 0.0


def _style(index: int) -> dict[str, Any]:
    """Later rules are drawn smaller and on top, since rules often give the same gain."""
    return {
        "color": f"C{index}",
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": max(9 - 1.3 * index, 3),
        "zorder": 2 + index / 3,
    }
