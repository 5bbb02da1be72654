"""The picture of a day: dispatch, LMP against TLMP, availability, SOC, and any network."""

from collections.abc import Sequence
from typing import Any, NamedTuple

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
    interval_edges,
    shown_buses,
)
from tlmp_gym.scenario.channels import SOC
from tlmp_gym.settlement.day import Day, batches_of, net_power

MOST_UNITS = 8
PRICE_LABEL = r"price, \$/MWh"
AVAILABILITY_LABEL = "availability, MW"
SOC_LABEL = "SOC, MWh"
NETWORK_LABELS = [r"LMP by bus, \$/MWh", r"line price, \$/MWh"]


class _Band(NamedTuple):
    """Units whose dispatch is drawn as one."""

    label: str
    colour: str
    names: list[str]


def render_day(day: Day, focus: Sequence[str]) -> np.ndarray:
    """Return the picture of a day as bytes by [row, column, red/green/blue]."""
    title = f"{day.scenario.name}: the day with the bids of {', '.join(focus)}"
    canvas = FigureCanvasAgg(day_figure(day, focus, title))
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def day_figure(day: Day, focus: Sequence[str], title: str) -> Figure:
    """Draw a day's dispatch and prices. The units in `focus` also show their TLMP."""
    colours = unit_colours(day, focus)
    stores = {name: colour for name, colour in colours.items() if day.units[name].soc is not None}
    uncertain = {
        name: colour for name, colour in colours.items() if day.units[name].availability is not None
    }
    labels = ["dispatch, MW", PRICE_LABEL]
    if day.day_ahead:
        labels.insert(1, "output less charge, MW")
    if uncertain:
        labels.append(AVAILABILITY_LABEL)
    if stores:
        labels.append(SOC_LABEL)
    if day.lines:
        labels += NETWORK_LABELS

    drawable()
    figure = Figure((8.0, round(2.4 * len(labels), 1)), dpi=100, layout="constrained")
    figure.suptitle(plain(title), fontsize=11, wrap=True)
    panels = figure.subplots(len(labels), sharex=True)
    draw_dispatch(panels[0], day, colours)
    if day.day_ahead:
        in_focus = {name: colour for name, colour in colours.items() if name in focus}
        _draw_schedules(panels[1], day, in_focus or colours)
    _draw_prices(panels[labels.index(PRICE_LABEL)], day, focus, colours)
    if uncertain:
        _draw_availability(panels[labels.index(AVAILABILITY_LABEL)], day, uncertain)
    if stores:
        _draw_soc(panels[labels.index(SOC_LABEL)], day, stores)
    if day.lines:
        draw_bus_prices(panels[-2], day, shown_buses(day, focus))
        draw_line_prices(panels[-1], day, binding_lines(day))
    _label_time(panels[-1], day)
    for axes, label in zip(panels, labels, strict=True):
        axes.set_ylabel(label)
        handles, _ = axes.get_legend_handles_labels()
        if handles:
            axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=8)
    return figure


def unit_colours(day: Day, focus: Sequence[str]) -> dict[str, str]:
    """Return a colour for each unit that is drawn alone: those in `focus`, then the largest."""
    by_output = sorted(day.units, key=lambda name: -day.units[name].discharge.sum())
    chosen = list(dict.fromkeys([*focus, *by_output]))[:MOST_UNITS]
    in_listed_order = [name for name in day.units if name in chosen]
    return {name: f"C{number}" for number, name in enumerate(in_listed_order)}


def _label_time(axes: Axes, day: Day) -> None:
    axes.set_xlabel(f"interval ({day.scenario.market.interval_minutes:g} minutes each)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def draw_dispatch(axes: Axes, day: Day, colours: dict[str, str]) -> None:
    """Stack the output of the units in `colours` above zero, and their charge below it."""
    bands = [_Band(plain(name), colour, [name]) for name, colour in colours.items()]
    others = [name for name in day.units if name not in colours]
    if others:
        bands.append(_Band(f"{len(others)} others", colour="0.75", names=others))
    edges = interval_edges(day)
    top = np.zeros(len(day.lmp))
    bottom = np.zeros(len(day.lmp))
    for band in bands:
        units = [day.units[name] for name in band.names]
        higher = top + sum(unit.discharge for unit in units)
        lower = bottom - sum(unit.charge for unit in units if unit.charge is not None)
        axes.stairs(higher, edges, baseline=top, fill=True, color=band.colour, label=band.label)
        axes.stairs(lower, edges, baseline=bottom, fill=True, color=band.colour)
        top = higher
        bottom = lower
    _steps(axes, day.demand, color="black", label="demand")
    axes.use_sticky_edges = False


def _draw_schedules(axes: Axes, day: Day, colours: dict[str, str]) -> None:
    """Draw the day-ahead schedule of the units in `colours` beside their dispatch."""
    assert day.day_ahead is not None
    for name, colour in colours.items():
        scheduled = net_power(day.day_ahead.units[name])
        label = plain(f"{name} day-ahead schedule")
        _steps(axes, scheduled, color=colour, alpha=0.35, linewidth=4, label=label)
        _steps(axes, net_power(day.units[name]), color=colour, label=plain(f"{name} dispatch"))


def _draw_prices(axes: Axes, day: Day, focus: Sequence[str], colours: dict[str, str]) -> None:
    """Draw the LMP, and the TLMP of each side of the units in `focus`."""
    label = "energy price" if day.lines else "LMP"
    if day.day_ahead:
        _steps(axes, day.day_ahead.lmp, color="0.75", label=f"day-ahead {label}", linewidth=4)
        label = f"real-time {label}"
    _steps(axes, day.lmp, color="black", label=label, linewidth=2)
    for name in focus:
        if name not in colours:
            continue
        unit = day.units[name]
        colour = colours[name]
        if day.scenario.units[name].discharges:
            label = plain(f"{name} TLMP")
            _steps(axes, unit.tlmp_discharge, label=label, ls="--", color=colour, linewidth=1.5)
        if unit.tlmp_charge is not None:
            label = plain(f"{name} TLMP, charge")
            _steps(axes, unit.tlmp_charge, label=label, ls=":", color=colour, linewidth=1.5)


def _draw_availability(axes: Axes, day: Day, colours: dict[str, str]) -> None:
    """Draw what the uncertain units in `colours` could give beside what they gave."""
    for name, colour in colours.items():
        unit = day.units[name]
        assert unit.availability is not None
        label = plain(f"{name} available")
        _steps(axes, unit.availability, color=colour, alpha=0.35, linewidth=4, label=label)
        _steps(axes, unit.discharge, color=colour, label=plain(f"{name} dispatch"))
    axes.set_ylim(bottom=0)


def _draw_soc(axes: Axes, day: Day, colours: dict[str, str]) -> None:
    """Draw the SOC of the stores in `colours`, from where it stood as the day began."""
    batch = batches_of(day)[0]
    system = batch.system
    for name, colour in colours.items():
        initial_soc = batch.terms.state[0, system.index(name), SOC] * system.fleet.hours
        axes.plot(np.r_[initial_soc, day.units[name].soc], color=colour, label=plain(name))


def _steps(axes: Axes, values: Floats, **style: Any) -> None:
    axes.stairs(values, np.arange(len(values) + 1), baseline=None, **style)
