"""The picture of a day: dispatch, LMP against TLMP, SOC, and any network."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tlmp_gym.arrays import Floats
from tlmp_gym.envs.labels import drawable, plain
from tlmp_gym.envs.network_picture import (
    binding_lines,
    draw_bus_prices,
    draw_line_prices,
    shown_buses,
)
from tlmp_gym.scenario.fleet import SOC
from tlmp_gym.settlement.day import Day, batches_of

MOST_UNITS = 8
NETWORK_LABELS = [r"LMP by bus, \$/MWh", r"line price, \$/MWh"]


def render_day(day: Day, focus: Sequence[str]) -> np.ndarray:
    canvas = FigureCanvasAgg(day_figure({"": day}, focus))
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def day_figure(days: dict[str, Day], focus: Sequence[str]) -> Figure:
    """A column for each titled day, on shared scales. The units in `focus` show their TLMP."""
    first = next(iter(days.values()))
    by_size = sorted(first.units, key=lambda name: -first.units[name].discharge.sum())
    chosen = list(dict.fromkeys([*focus, *by_size]))[:MOST_UNITS]
    colours = {name: f"C{i}" for i, name in enumerate(n for n in first.units if n in chosen)}
    stores = [name for name in colours if first.units[name].soc is not None]
    labels = ["dispatch, MW", r"price, \$/MWh", *["SOC, MWh"] * bool(stores)]
    labels += NETWORK_LABELS * bool(first.lines)
    rows, binding = len(labels), binding_lines(days.values())
    drawable()
    figure = Figure((2.4 + 5.6 * len(days), round(2.4 * rows, 1)), dpi=100, layout="constrained")
    grid = figure.subplots(rows, len(days), sharex=True, sharey="row", squeeze=False)
    for column, (title, day) in zip(grid.T, days.items(), strict=True):
        column[0].set_title(plain(title), fontsize=11)
        _draw_dispatch(column[0], day, colours)
        _steps(
            column[1],
            day.lmp,
            color="black",
            label="energy price" if day.lines else "LMP",
            linewidth=2,
        )
        for name in (name for name in focus if name in colours):
            unit, style = day.units[name], {"color": colours[name], "linewidth": 1.5}
            if day.scenario.units[name].discharges:
                _steps(
                    column[1], unit.tlmp_discharge, label=plain(f"{name} TLMP"), ls="--", **style
                )
            if unit.tlmp_charge is not None:
                _steps(
                    column[1],
                    unit.tlmp_charge,
                    label=plain(f"{name} TLMP, charge"),
                    ls=":",
                    **style,
                )
        for name in stores:
            system, initial = batches_of(day)[0].system, batches_of(day)[0].terms.state[0, :, SOC]
            soc = np.r_[initial[system.index(name)] * system.fleet.hours, day.units[name].soc]
            column[2].plot(soc, color=colours[name], label=plain(name))
        if day.lines:
            draw_bus_prices(column[-2], day, shown_buses(first, focus))
            draw_line_prices(column[-1], day, binding)
        _label_time(column[-1], day)
    _label_rows(grid, labels)
    return figure


def network_figure(day: Day, focus: Sequence[str]) -> Figure:
    """Only the prices by bus, and those of the lines that bind."""
    drawable()
    figure = Figure((8, 4.8), dpi=100, layout="constrained")
    buses, lines = figure.subplots(2, sharex=True)
    draw_bus_prices(buses, day, shown_buses(day, focus))
    draw_line_prices(lines, day, binding_lines([day]))
    _label_time(lines, day)
    _label_rows([[buses], [lines]], NETWORK_LABELS)
    return figure


def _label_time(axes: Axes, day: Day) -> None:
    axes.set_xlabel(f"interval ({day.scenario.market.interval_minutes:g} minutes each)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _label_rows(grid: Any, labels: Sequence[str]) -> None:
    for row, label in zip(grid, labels, strict=True):
        row[0].set_ylabel(label)
        if row[-1].get_legend_handles_labels()[0]:
            row[-1].legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=8)


def _draw_dispatch(axes: Axes, day: Day, colours: dict[str, str]) -> None:
    """Discharge is stacked above zero, and charge below."""
    groups = [(plain(name), colour, [name]) for name, colour in colours.items()]
    if others := [name for name in day.units if name not in colours]:
        groups.append((f"{len(others)} others", "0.75", others))
    edges = np.arange(len(day.lmp) + 1)
    top, bottom = np.zeros((2, len(day.lmp)))
    for label, colour, names in groups:
        units = [day.units[name] for name in names]
        higher = top + sum(unit.discharge for unit in units)
        lower = bottom - sum(unit.charge for unit in units if unit.charge is not None)
        axes.stairs(higher, edges, baseline=top, fill=True, color=colour, label=label)
        axes.stairs(lower, edges, baseline=bottom, fill=True, color=colour)
        top, bottom = higher, lower
    _steps(axes, day.demand, color="black", label="demand")
    axes.use_sticky_edges = False


def _steps(axes: Axes, values: Floats, **style: Any) -> None:
    axes.stairs(values, np.arange(len(values) + 1), baseline=None, **style)
