"""The network's part of a day's picture: prices by bus, and the lines that bind."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes

from tlmp_gym.envs.labels import plain
from tlmp_gym.settlement.day import Day

MOST_BUSES, MOST_LINES = 8, 6
_STYLES = ("-", "--", "-.", ":")


def binding_lines(days: Iterable[Day]) -> list[str]:
    """The lines that have a price, those with the greatest sum of prices first."""
    totals: dict[str, float] = {}
    for day in days:
        for name, line in day.lines.items():
            totals[name] = totals.get(name, 0.0) + float(line.price.sum())
    return sorted((name for name in totals if totals[name] > 1e-6), key=lambda n: -totals[n])


def shown_buses(day: Day, units: Sequence[str]) -> list[str]:
    """All of a few. Of many, those of the `units`, the dearest and the cheapest."""
    if len(day.buses) <= MOST_BUSES:
        return list(day.buses)
    by_price = sorted(day.buses, key=lambda name: day.buses[name].lmp.mean())
    own = [day.scenario.units[name].bus or "" for name in units][: MOST_BUSES - 2]
    return list(dict.fromkeys([*own, by_price[-1], by_price[0]]))


def draw_bus_prices(axes: Axes, day: Day, shown: Sequence[str]) -> None:
    edges = np.arange(len(day.lmp) + 1)
    if len(shown) < len(day.buses):
        lmps = np.array([bus.lmp for bus in day.buses.values()])
        band = {"baseline": lmps.min(axis=0), "fill": True, "color": "0.87"}
        axes.stairs(lmps.max(axis=0), edges, label=f"all {len(lmps)} buses", **band)
    for i, name in enumerate(shown):
        label, style = plain(f"bus {name}"), _STYLES[i % len(_STYLES)]
        axes.stairs(day.buses[name].lmp, edges, baseline=None, label=label, lw=1.5, ls=style)
    axes.use_sticky_edges = False


def draw_line_prices(axes: Axes, day: Day, binding: Sequence[str]) -> None:
    edges = np.arange(len(day.lmp) + 1)
    for i, name in enumerate(binding[:MOST_LINES]):
        label, style = plain(f"line {name}"), _STYLES[i % len(_STYLES)]
        axes.stairs(day.lines[name].price, edges, baseline=None, label=label, lw=1.5, ls=style)
    if others := binding[MOST_LINES:]:
        highest = np.max([day.lines[name].price for name in others], axis=0)
        label = f"highest of {len(others)} others"
        axes.stairs(highest, edges, fill=True, color="0.87", label=label, zorder=0)
    if not any(day.lines[name].price.any() for name in binding):
        axes.text(0.5, 0.5, "no line binds", ha="center", va="center", transform=axes.transAxes)
