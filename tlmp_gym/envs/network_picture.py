"""The network's part of a day's picture: prices by bus, and the lines that bind."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.envs.labels import plain
from tlmp_gym.settlement.day import Day

MOST_BUSES = 8
MOST_LINES = 6
BINDING_PRICE = 1e-6  # A line binds where its price in $/MWh is above this.
_STYLES = ("-", "--", "-.", ":")
_LIGHT_GREY = "0.87"


def binding_lines(day: Day) -> list[str]:
    """Return the lines that bind at some time, with the greatest sum of prices first."""
    binding = [name for name, line in day.lines.items() if line.price.max() > BINDING_PRICE]
    return sorted(binding, key=lambda name: -day.lines[name].price.sum())


def shown_buses(day: Day, units: Sequence[str]) -> list[str]:
    """Return the buses to draw. Of many, those are the `units`', the dearest and the cheapest."""
    if len(day.buses) <= MOST_BUSES:
        return list(day.buses)
    by_price = sorted(day.buses, key=lambda name: day.buses[name].lmp.mean())
    extremes = [by_price[-1], by_price[0]]
    unit_buses = [day.scenario.units[name].bus or "" for name in units]
    return list(dict.fromkeys(unit_buses[: MOST_BUSES - len(extremes)] + extremes))


def draw_bus_prices(axes: Axes, day: Day, shown: Sequence[str]) -> None:
    """Draw the LMP of the buses `shown`, over the range of all buses if there are more."""
    if len(shown) < len(day.buses):
        lmps = np.array([bus.lmp for bus in day.buses.values()])
        axes.stairs(
            lmps.max(axis=0),
            interval_edges(day),
            label=f"all {len(lmps)} buses",
            baseline=lmps.min(axis=0),
            fill=True,
            color=_LIGHT_GREY,
        )
    _draw_prices(axes, day, {f"bus {name}": day.buses[name].lmp for name in shown})
    axes.use_sticky_edges = False


def draw_line_prices(axes: Axes, day: Day, binding: Sequence[str]) -> None:
    """Draw the prices of the first `binding` lines, over the highest price of the others."""
    shown = binding[:MOST_LINES]
    others = binding[MOST_LINES:]
    _draw_prices(axes, day, {f"line {name}": day.lines[name].price for name in shown})
    if others:
        highest = np.max([day.lines[name].price for name in others], axis=0)
        label = f"highest of {len(others)} others"
        axes.stairs(
            highest, interval_edges(day), fill=True, color=_LIGHT_GREY, label=label, zorder=0
        )
    if not binding:
        axes.text(0.5, 0.5, "no line binds", ha="center", va="center", transform=axes.transAxes)


def interval_edges(day: Day) -> Ints:
    """Return where the day's intervals begin and end on the axis of time."""
    return np.arange(len(day.lmp) + 1)


def _draw_prices(axes: Axes, day: Day, prices_by_label: dict[str, Floats]) -> None:
    """Prices often coincide, so each is dashed differently from the one before."""
    edges = interval_edges(day)
    for (label, prices), style in zip(prices_by_label.items(), cycle(_STYLES)):
        axes.stairs(prices, edges, baseline=None, label=plain(label), lw=1.5, ls=style)
