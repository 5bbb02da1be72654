"""The picture of why a misreport pays: the bid, what it does to a day, and what it gains."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from tlmp_agents.measurement.bid_text import key_label, misreport_parts, truth_of
from tlmp_agents.measurement.paying_day import Outcome, PayingDay, gain_parts, net_output
from tlmp_agents.plots.figures import WITH_COMMAS, blank_figure
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.labels import plain
from tlmp_gym.envs.picture import draw_dispatch, unit_colours
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE
from tlmp_gym.scenario.parameters import parameter_of
from tlmp_gym.scenario.small import SHRINK, unshrunk
from tlmp_gym.settlement.day import net_power
from tlmp_gym.settlement.sides import DAY_AHEAD_PRICE

WIDTH = 9.8  # inches
ROW_HEIGHT = 1.45
HEADING_HEIGHT = 0.75
TITLE_LINE_HEIGHT = 0.22
TITLE_CHARACTERS = 100
KEYS_PER_ROW = 3
BID_COLOUR = "C3"
TRUTH_COLOUR = "0.35"
GAIN_COLOUR = "C2"
LOSS_COLOUR = "C3"


def bidder_name(day: PayingDay) -> str:
    """Return what to call the bidder within a sentence."""
    return f"a small {day.player.label}" if day.player.small else f"the unit {day.player.label}"


def paying_day_title(day: PayingDay) -> str:
    """Return a title that names the market, the rule and the bid, broken into lines."""
    market = day.truthful.day.scenario.name
    lines = [f"{market} under the rule {day.rule.name}: {bidder_name(day)} bids (truth → bid)"]
    for part in misreport_parts(day.row, truth_of(day.player)):
        lines.append(textwrap.fill(part, TITLE_CHARACTERS, max_lines=2, placeholder=" ..."))
    return "\n".join(lines)


def paying_day_figure(day: PayingDay) -> Figure:
    """Draw the bid by hour, the truthful day beside the other, and the gain by hour."""
    keys = day.player.misreported(day.player.as_values(day.row["bid"]))
    bid_rows = max(1, -(-len(keys) // KEYS_PER_ROW))
    day_rows = _day_rows(day)
    heights = [HEADING_HEIGHT + ROW_HEIGHT * rows for rows in (bid_rows, len(day_rows), 1)]
    title = paying_day_title(day)
    title_height = TITLE_LINE_HEIGHT * len(title.splitlines())

    figure = blank_figure((WIDTH, title_height + sum(heights)))
    figure.suptitle(plain(title), fontsize=11)
    layout = figure.add_gridspec(nrows=3, height_ratios=heights)
    bid_part, day_part, gain_part = (figure.add_subfigure(layout[row]) for row in range(3))
    _draw_bid(bid_part, day, keys, bid_rows)
    _draw_days(day_part, day, day_rows)
    _draw_gain(gain_part, day)
    for axes in figure.axes:
        axes.yaxis.set_major_formatter(StrMethodFormatter(WITH_COMMAS))
        axes.tick_params(labelsize=9)
    return figure


def _draw_bid(part: SubFigure, day: PayingDay, keys: list[str], rows: int) -> None:
    """Draw a panel for each misreported parameter."""
    _heading(part, "1. The bid")
    truth = truth_of(day.player)
    market = day.truthful.day.scenario.market
    for number, key in enumerate(keys, start=1):
        axes = part.add_subplot(rows, min(len(keys), KEYS_PER_ROW), number)
        bid = np.atleast_1d(day.row["bid"][key])
        by_interval = np.repeat(bid, market.intervals // len(bid))
        if day.player.small:
            by_interval = unshrunk(key, by_interval)
        _steps(axes, by_interval, color=BID_COLOUR, linewidth=2, label="bid")
        if key in truth:
            true = np.max(truth[key])
            is_finite = np.isfinite(true)
            label = "truth" if is_finite else "truth: no limit"
            true_values = np.full(market.intervals, true if is_finite else np.nan)
            _steps(axes, true_values, color=TRUTH_COLOUR, linestyle="--", label=label)
        axes.update_datalim([(0, 0)])
        axes.autoscale_view()
        name = key_label(key, day.row["bid"])
        if isinstance(truth.get(key), list):
            name = f"peak {name}"
        name = name.replace("-time ", "-time\n").replace("-ahead ", "-ahead\n")
        axes.set_ylabel(plain(f"{name}\n{parameter_of(key).unit_of_measure}"), fontsize=9)
        axes.legend(fontsize=8)
        _label_time(axes, day)


def _day_rows(day: PayingDay) -> list[str]:
    """What to draw of the two days. A unit that is measured per MW is too small for the stack."""
    rows = ["output", "prices"]
    if not day.is_per_mw:
        rows.insert(0, "market")
    if day.truthful.own.soc is not None:
        rows.append("state of charge")
    return rows


def _draw_days(part: SubFigure, day: PayingDay, rows: list[str]) -> None:
    """Draw the truthful day on the left and the other on the right, on shared scales."""
    _heading(part, "2. What it does to the day")
    grid = part.subplots(len(rows), 2, sharex=True, sharey="row", squeeze=False)
    colours = unit_colours(day.truthful.day, day.player.names)
    size = SHRINK if day.player.small else 1
    outcomes = {"truthful": day.truthful, "with the bid": day.misreporting}
    for column, (heading, outcome) in zip(grid.T, outcomes.items(), strict=True):
        column[0].set_title(heading, fontsize=10)
        panels = dict(zip(rows, column, strict=True))
        if "market" in panels:
            draw_dispatch(panels["market"], outcome.day, colours)
        own_colour = colours[day.player.names[0]] if "market" in panels else "C0"
        _steps(panels["output"], size * net_output(outcome), fill=True, color=own_colour)
        _draw_schedule(panels["output"], outcome, day, size)
        _draw_prices(panels["prices"], outcome, day)
        if outcome.own.soc is not None:
            ends = np.arange(1, len(outcome.own.soc) + 1)
            panels["state of charge"].plot(ends, size * outcome.own.soc, color=own_colour)
        _label_time(column[-1], day)

    scale = f"\n× {SHRINK:,}" if day.player.small else ""  # noqa: RUF001
    labels = {
        "market": "all units\nMW",
        "output": f"its output\nMW{scale}",
        "prices": "its prices\n$/MWh",
        "state of charge": f"stored energy\nMWh{scale}",
    }
    for (left, right), row in zip(grid, rows, strict=True):
        left.set_ylabel(plain(labels[row]), fontsize=9)
        if right.get_legend_handles_labels()[0]:
            right.legend(loc="upper left", bbox_to_anchor=(1.01, 1.05), frameon=False, fontsize=8)


def _draw_schedule(axes: Axes, outcome: Outcome, day: PayingDay, size: float) -> None:
    if outcome.day.day_ahead:
        schedule = net_power(outcome.day.day_ahead.units[day.player.names[0]])
        _steps(axes, size * schedule, color="black", linestyle=":", label="day-ahead\nschedule")


def _draw_prices(axes: Axes, outcome: Outcome, day: PayingDay) -> None:
    _steps(axes, outcome.lmp, label="LMP", color="0.7", linewidth=4)
    if outcome.day.day_ahead:
        day_ahead_lmp = outcome.prices[DAY_AHEAD_PRICE]
        _steps(axes, day_ahead_lmp, label="day-ahead LMP", color="C4", linestyle=":", linewidth=2)
    if outcome.day.scenario.units[day.player.names[0]].discharges:
        label = "its own price,\nbefore uplift"
        _steps(axes, outcome.prices[DISCHARGE], label=label, color="black")
    if outcome.own.charge is not None:
        label = "its price\nto charge"
        _steps(axes, outcome.prices[CHARGE], label=label, color="C1", linestyle="--")


def _draw_gain(part: SubFigure, day: PayingDay) -> None:
    """Draw the change in market profit by interval, and beside it the whole gain's parts."""
    _heading(part, "3. What it gains over the truth")
    by_hour, in_all = part.subplots(1, 2, width_ratios=[2, 1])
    money = plain("$ per MW" if day.is_per_mw else "$")

    changes = (day.misreporting.market_profits - day.truthful.market_profits) / day.money_divisor
    _bars(by_hour, np.arange(len(changes)) + 0.5, changes)
    by_hour.set_title("in the market, before any uplift", fontsize=10)
    by_hour.set_ylabel(money, fontsize=9)
    _label_time(by_hour, day)

    parts = gain_parts(day)
    parts["total"] = sum(parts.values())
    amounts = np.array(list(parts.values()))
    _bars(in_all, [name.replace(" ", "\n") for name in parts], amounts)
    decimals = 0 if np.abs(amounts).max() >= 100 else 2
    labels = [f"{round(amount, decimals) + 0.0:,.{decimals}f}" for amount in amounts]
    for place, (amount, label) in enumerate(zip(amounts, labels, strict=True)):
        top = place, max(amount, 0.0)
        in_all.annotate(label, top, xytext=(0, 2), textcoords="offset points", ha="center", size=8)
    in_all.use_sticky_edges = False
    in_all.margins(y=0.25)
    in_all.set_title("summed up", fontsize=10)
    in_all.set_ylabel(money, fontsize=9)


def _bars(axes: Axes, places: Any, amounts: Floats) -> None:
    # Rounding noise must not be blown up into a picture.
    amounts = amounts.round(6)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.bar(places, amounts, color=np.where(amounts >= 0, GAIN_COLOUR, LOSS_COLOUR))


def _heading(part: SubFigure, text: str) -> None:
    part.suptitle(text, x=0.005, ha="left", fontsize=11, fontweight="bold")


def _label_time(axes: Axes, day: PayingDay) -> None:
    minutes = day.truthful.day.scenario.market.interval_minutes
    axes.set_xlabel("hour" if minutes == 60 else f"interval of {minutes:g} minutes", fontsize=9)
    axes.xaxis.set_major_locator(MaxNLocator(nbins=6, integer=True, steps=[1, 2, 3, 6, 10]))


def _steps(axes: Axes, values: Floats, fill: bool = False, **style: Any) -> None:
    edges = np.arange(len(values) + 1)
    axes.stairs(values.round(9), edges, baseline=0 if fill else None, fill=fill, **style)
