"""From offers to terms, which are the prices and limits in force in each interval.

An offer has one number for each parameter of a unit. The terms spell that out for the engines:
each block's bounds and cost, and each unit's ramp and SOC limits, interval by interval.
"""

from typing import Any, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.jit import compiled, inlined, kernel, viewing
from tlmp_gym.scenario.bids import (
    MARKUP,
    MAXIMUM,
    MINIMUM,
    PER_SIDE,
    PRICE,
    RAMP_DOWN,
    RAMP_UP,
    SOC_MAX,
    SOC_MIN,
)
from tlmp_gym.scenario.days import Calendar, position, run_of
from tlmp_gym.scenario.fleet import CHARGE, SOC, Fleet

AT_LIMIT = 1e-7  # MW: this close to a limit counts as at it
BLOCK = fields(floats="low high cost")  # MW and $/MWh; charging costs the negative of its value
LIMIT = fields(floats="low high")


class Terms(NamedTuple):
    """The prices and limits in force over consecutive intervals.

    The axes below are those of one day. Terms of several days have an axis for the day in front.
    """

    blocks: Records  # [interval, block]
    limits: Records  # [interval, unit, channel]: on the change in power, and on the SOC
    state: Floats  # [unit, channel] before the first interval; NaN leaves a ramp free

    def flat(self) -> "Terms":
        """The same terms as the engines take them, with one axis for unit and channel together."""
        limits = self.limits.reshape(*self.limits.shape[:-2], -1)
        state = self.state.reshape(*self.state.shape[:-2], -1)
        return Terms(self.blocks, limits, state)


@compiled
def take_offers(
    fleet: Fleet,
    calendar: Calendar,
    seeds: Ints,
    offers: Floats,
    terms: Terms,
    span: tuple[int, int],
) -> None:
    """Put `offers`, [day, unit, parameter], in force by writing them into the days' `terms`.

    Only the intervals from `span[0]` up to `span[1]` are written. Each day enters the first of
    them in its `terms.state`.
    """
    start, end = span
    all_units = np.arange(len(fleet.first))
    start_in_run = calendar.day * calendar.intervals + start
    for day in range(len(seeds)):
        starts = calendar.runs[run_of(calendar, seeds[day])]
        blocks = terms.blocks[day, start:end]
        limits = terms.limits[day, start:end]
        day_terms = Terms(blocks, limits, terms.state[day])
        fill_terms(fleet, all_units, offers[day], starts, start_in_run, fleet.bid_floor, day_terms)


@kernel
def fill_terms(
    fleet: Fleet,
    units: Ints,
    offers: Floats,
    starts: Ints,
    t: int,
    floor_price: float,
    terms: Terms,
) -> None:
    """Write the terms that `offers`, [unit, parameter], give these `units` on one day.

    The first interval of `terms` is interval `t` of the run whose days begin at `starts`. A price
    below `floor_price`, in $/MWh, is raised to it.
    """
    for unit in units:
        _fill_soc_limits(fleet, offers, unit, terms)
        for side in range(2):
            _fill_ramp_limits(fleet, offers, unit, side, terms)
            has_blocks = fleet.first[unit, side] != fleet.first[unit, side + 1]
            if has_blocks:
                _fill_blocks(fleet, offers, unit, side, starts, t, floor_price, terms)


@inlined
def _fill_soc_limits(fleet: Fleet, offers: Floats, unit: int, terms: Terms) -> None:
    """The limits as bid are widened to include the initial SOC and the present one."""
    low = -np.inf
    high = np.inf
    stores = fleet.soc_rate[unit, CHARGE] != 0.0
    if stores:
        initial_soc = fleet.initial[unit, SOC]
        present_soc = terms.state[unit, SOC]
        low = min(offers[unit, SOC_MIN] / fleet.hours, initial_soc, present_soc)
        high = max(offers[unit, SOC_MAX] / fleet.hours, initial_soc, present_soc)
    limits = terms.limits
    for step in range(len(limits)):
        limits[step, unit, SOC]["low"] = low
        limits[step, unit, SOC]["high"] = high


@inlined
def _ramps(fleet: Fleet, offers: Floats, unit: int, side: int) -> tuple[float, float]:
    """How far a side's power may rise and fall in one interval as bid, in MW."""
    up = offers[unit, side * PER_SIDE + RAMP_UP] * fleet.hours
    down = offers[unit, side * PER_SIDE + RAMP_DOWN] * fleet.hours
    return up, down


@inlined
def _fill_ramp_limits(fleet: Fleet, offers: Floats, unit: int, side: int, terms: Terms) -> None:
    up, down = _ramps(fleet, offers, unit, side)
    limits = terms.limits
    for step in range(len(limits)):
        limits[step, unit, side]["low"] = -down
        limits[step, unit, side]["high"] = up


@inlined
def _fill_blocks(
    fleet: Fleet,
    offers: Floats,
    unit: int,
    side: int,
    starts: Ints,
    t: int,
    floor_price: float,
    terms: Terms,
) -> None:
    """Write the bounds and costs of one side's blocks.

    If the present power lies outside the limits as bid, it moves towards them as fast as the ramp
    allows. The limits give way until it gets there.
    """
    blocks = terms.blocks
    series = fleet.series_of[unit, side]
    limits_vary = series["minimum"]["length"] > 1 or series["maximum"]["length"] > 1
    price_varies = series["price_dip"]["length"] > 1
    up, down = _ramps(fleet, offers, unit, side)
    present_power = terms.state[unit, side]
    low, high = _power_limits(fleet, offers, unit, side, starts, max(t - 1, 0))
    still_above = present_power > high + AT_LIMIT
    still_below = present_power < low - AT_LIMIT
    dip = 0.0
    for step in range(len(blocks)):
        if price_varies:
            dip = series_value(fleet, series["price_dip"], starts, t + step)
        if limits_vary:
            low, high = _power_limits(fleet, offers, unit, side, starts, t + step)
        low_in_force = low
        high_in_force = high
        if still_above:
            lowest_reachable = present_power - (step + 1) * down
            still_above = lowest_reachable > high
            if still_above:
                high_in_force = lowest_reachable
        if still_below:
            highest_reachable = present_power + (step + 1) * up
            still_below = highest_reachable < low
            if still_below:
                low_in_force = highest_reachable
        for block in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
            block_terms = blocks[step, block]
            block_terms["low"] = block_share(fleet, block, low_in_force)
            block_terms["high"] = block_share(fleet, block, high_in_force)
            price = max(block_price(fleet, offers, unit, side, block, dip), floor_price)
            block_terms["cost"] = -price if side == CHARGE else price


@inlined
def block_share(fleet: Fleet, block: int, power: float) -> float:
    """How many MW of a side's `power` fall in a block, as the stack fills from the cheapest."""
    return max(0.0, min(power, fleet.stack[block]["end"]) - fleet.stack[block]["start"])


@inlined
def block_price(
    fleet: Fleet, offers: Floats, unit: int, side: int, block: int, dip: float
) -> float:
    """A block's price in $/MWh under `offers`, [unit, parameter], before any floor.

    A bid on a price that varies by interval sets its peak, and shifts the rest with it. `dip` is
    how far the true price lies from its peak in this interval, and is zero or less.
    """
    if side == CHARGE:
        return offers[unit, PER_SIDE + PRICE] + dip
    return (offers[unit, PRICE] + fleet.stack[block]["premium"] + dip) * offers[unit, MARKUP]


@inlined
def _power_limits(
    fleet: Fleet, offers: Floats, unit: int, side: int, starts: Ints, t: int
) -> tuple[float, float]:
    """A side's minimum and maximum as bid, in interval `t` of a run. The maximum prevails."""
    series = fleet.series_of[unit, side]
    true_low = series_value(fleet, series["minimum"], starts, t)
    true_high = series_value(fleet, series["maximum"], starts, t)
    low_column = side * PER_SIDE + MINIMUM
    high_column = side * PER_SIDE + MAXIMUM
    low = _limit_as_bid(true_low, offers[unit, low_column], fleet.truth[unit, low_column])
    high = _limit_as_bid(true_high, offers[unit, high_column], fleet.truth[unit, high_column])
    return min(low, high), high


@inlined
def _limit_as_bid(true_limit: float, bid: float, true_peak: float) -> float:
    """A bid on a limit that varies by interval sets its peak, and scales the rest with it."""
    if true_limit == true_peak:
        return bid
    return true_limit * (bid / true_peak)


@inlined
def series_value(fleet: Fleet, series: Any, starts: Ints, t: int) -> float:
    """The true value of a series in interval `t` of the run whose days begin at `starts`.

    `series` is a field of `fleet.series_of`. Beyond its end, its last value holds.
    """
    index = position(starts, fleet.intervals, t, series["dated"])
    return fleet.series[series["start"] + min(index, series["length"] - 1)]


@inlined
def power_range(fleet: Fleet, blocks: Records, t: int, unit: int, side: int) -> tuple[float, float]:
    """The least and the most MW that `blocks`, [interval, block], allow a side in interval `t`."""
    low = 0.0
    high = 0.0
    for block in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
        low += blocks[t, block]["low"]
        high += blocks[t, block]["high"]
    return low, high


@viewing
def terms_of_day(terms: Terms, day: int) -> Terms:
    """A view of one day in the terms of several."""
    return Terms(terms.blocks[day], terms.limits[day], terms.state[day])


def unit_terms(fleet: Fleet, terms: Terms, days: Ints, unit: int) -> Terms:
    """A copy of one unit's terms on some `days`. The axis for units stays, with length one."""
    unit_blocks = slice(fleet.first[unit, 0], fleet.first[unit, -1])
    only_unit = slice(unit, unit + 1)
    return Terms(
        blocks=terms.blocks[days, :, unit_blocks],
        limits=terms.limits[days, :, only_unit],
        state=terms.state[days, only_unit],
    )
