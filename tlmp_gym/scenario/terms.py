"""From offers to terms, which are the prices and limits in force in each interval.

An offer has a unit's parameters as they were bid. The terms spell them out for the engines:
each block's bounds and cost, and each unit's ramp and SOC limits, interval by interval.
"""

from typing import Any, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.jit import compiled, inlined, kernel, viewing
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE, SOC
from tlmp_gym.scenario.days import Calendar, position, run_of
from tlmp_gym.scenario.fleet import Fleet
from tlmp_gym.scenario.offers import NOT_STATED
from tlmp_gym.scenario.weather import CERTAIN

AT_LIMIT = 1e-7  # MW: this close to a limit counts as at it
AS_FORECAST = -1.0  # stands for the availability of a unit whose capacity is taken for certain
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
    available: Floats,
    run_start: Floats,
    terms: Terms,
    span: tuple[int, int],
) -> None:
    """Put `offers`, [day, interval, column], in force by writing them into the days' `terms`.

    Only the intervals from `span[0]` up to `span[1]` are written. Each day enters the first of
    them in its `terms.state`. Its run began in the state `run_start`, [day, unit, channel].
    `available` has the uncertain units' real availability, as `fill_availability` lays it out.
    """
    start, end = span
    all_units = np.arange(len(fleet.first))
    start_in_run = calendar.day * calendar.intervals + start
    for day in range(len(seeds)):
        starts = calendar.runs[run_of(calendar, seeds[day])]
        blocks = terms.blocks[day, start:end]
        limits = terms.limits[day, start:end]
        day_terms = Terms(blocks, limits, terms.state[day])
        fill_terms(
            fleet,
            all_units,
            offers[day],
            available[day, start:],
            starts,
            start_in_run,
            fleet.bid_floor,
            day_terms,
        )
        for unit in range(len(fleet.first)):
            _widen_soc_limits(fleet, unit, run_start[day, unit, SOC], limits)


@kernel
def fill_terms(
    fleet: Fleet,
    units: Ints,
    offers: Floats,
    available: Floats,
    starts: Ints,
    t: int,
    floor_price: float,
    terms: Terms,
) -> None:
    """Write the terms that `offers`, [interval, column], give these `units` on one day.

    The first interval of `terms` is interval `t` of the run whose days begin at `starts`. A price
    below `floor_price`, in $/MWh, is raised to it.

    `available` has the uncertain units' MW by [interval, uncertain unit], beginning with the
    interval before `t`. If it has no units, their forecasts are taken for certain.
    """
    for unit in units:
        _fill_soc_limits(fleet, offers, unit, starts, t, terms)
        for side in range(2):
            _fill_ramp_limits(fleet, offers, unit, side, t, terms)
            has_blocks = fleet.first[unit, side] != fleet.first[unit, side + 1]
            if has_blocks:
                _fill_block_bounds(fleet, offers, available, unit, side, starts, t, terms)
                _fill_block_costs(fleet, offers, unit, side, starts, t, floor_price, terms)


@inlined
def _fill_soc_limits(
    fleet: Fleet, offers: Floats, unit: int, starts: Ints, t: int, terms: Terms
) -> None:
    """Write the limits on the SOC as each interval ends. Where they cross, the maximum prevails."""
    limits = terms.limits
    stores = fleet.soc_rate[unit, CHARGE] != 0.0
    if not stores:
        for step in range(len(limits)):
            limits[step, unit, SOC]["low"] = -np.inf
            limits[step, unit, SOC]["high"] = np.inf
        return

    columns = fleet.columns[unit, SOC]
    series = fleet.series_of[unit, SOC]
    offer = offers[0]
    for step in range(len(limits)):
        low = _scaled_limit(fleet, offer, columns["minimum"], series["minimum"], starts, t + step)
        high = _scaled_limit(fleet, offer, columns["maximum"], series["maximum"], starts, t + step)
        limits[step, unit, SOC]["low"] = low / fleet.hours
        limits[step, unit, SOC]["high"] = high / fleet.hours
    _widen_soc_limits(fleet, unit, terms.state[unit, SOC], limits)
    for step in range(len(limits)):
        limit = limits[step, unit, SOC]
        limit["low"] = min(limit["low"], limit["high"])


@inlined
def _widen_soc_limits(fleet: Fleet, unit: int, soc: float, limits: Records) -> None:
    """Widen a unit's `limits`, [interval, unit, channel], to hold a `soc` that it has had.

    A limit that the scenario gives as a list is left as it is, since it is a target to be reached.
    Self-discharge does not drag the true minimum down either, so a store must make up its losses.
    """
    series = fleet.series_of[unit, SOC]
    if not series["minimum"]["is_list"]:
        lowest = soc
        if fleet.retention[unit] < 1.0:
            true_minimum = fleet.truth[0, fleet.columns[unit, SOC]["minimum"]] / fleet.hours
            lowest = max(soc, min(true_minimum, fleet.initial[unit, SOC]))
        for step in range(len(limits)):
            limits[step, unit, SOC]["low"] = min(limits[step, unit, SOC]["low"], lowest)
    if not series["maximum"]["is_list"]:
        for step in range(len(limits)):
            limits[step, unit, SOC]["high"] = max(limits[step, unit, SOC]["high"], soc)


@inlined
def _row_of(offers: Floats, t: int) -> int:
    """The row of a day's `offers` for interval `t` of a run. They start again after midnight."""
    return 0 if len(offers) == 1 else t % len(offers)


@inlined
def _fill_ramp_limits(
    fleet: Fleet, offers: Floats, unit: int, side: int, t: int, terms: Terms
) -> None:
    """Write how far a side's power may fall and rise into each interval, in MW."""
    columns = fleet.columns[unit, side]
    limits = terms.limits
    up = 0.0
    down = 0.0
    for step in range(len(limits)):
        if step == 0 or len(offers) > 1:
            row = _row_of(offers, t + step)
            up = offers[row, columns["ramp_up"]] * fleet.hours
            down = offers[row, columns["ramp_down"]] * fleet.hours
        limits[step, unit, side]["low"] = -down
        limits[step, unit, side]["high"] = up


@inlined
def _fill_block_bounds(
    fleet: Fleet,
    offers: Floats,
    available: Floats,
    unit: int,
    side: int,
    starts: Ints,
    t: int,
    terms: Terms,
) -> None:
    """Share a side's power limits among its blocks. Its ramp limits must be written already.

    If the present power lies outside the limits as bid, it moves towards them as fast as the ramp
    allows. The limits give way until it gets there, but never beyond an availability.
    """
    blocks = terms.blocks
    series = fleet.series_of[unit, side]
    truth_varies = series["minimum"]["length"] > 1 or series["maximum"]["length"] > 1
    place = fleet.weather_places[unit]
    has_weather = side == DISCHARGE and place != CERTAIN
    is_uncertain = has_weather and available.shape[1] > 0
    limits_vary = truth_varies or is_uncertain or len(offers) > 1
    present_power = terms.state[unit, side]
    availability = available[0, place] if is_uncertain else AS_FORECAST
    low, high = power_limits(fleet, offers, unit, side, starts, max(t - 1, 0), availability)
    still_above = present_power > high + AT_LIMIT
    still_below = present_power < low - AT_LIMIT
    nearest_reachable = present_power
    for step in range(len(blocks)):
        if limits_vary:
            availability = available[1 + step, place] if is_uncertain else AS_FORECAST
            low, high = power_limits(fleet, offers, unit, side, starts, t + step, availability)
        low_in_force = low
        high_in_force = high
        if still_above:
            nearest_reachable += terms.limits[step, unit, side]["low"]
            if has_weather:
                forecast = series_value(fleet, series["maximum"], starts, t + step)
                nearest_reachable = min(
                    nearest_reachable, availability if is_uncertain else forecast
                )
            still_above = nearest_reachable > high
            if still_above:
                high_in_force = nearest_reachable
        if still_below:
            nearest_reachable += terms.limits[step, unit, side]["high"]
            still_below = nearest_reachable < low
            if still_below:
                low_in_force = nearest_reachable
        for block in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
            blocks[step, block]["low"] = block_share(fleet, block, low_in_force)
            blocks[step, block]["high"] = block_share(fleet, block, high_in_force)


@inlined
def _fill_block_costs(
    fleet: Fleet,
    offers: Floats,
    unit: int,
    side: int,
    starts: Ints,
    t: int,
    floor_price: float,
    terms: Terms,
) -> None:
    """Each block's price is raised to the floor, and to the price of the block before it."""
    blocks = terms.blocks
    dips = fleet.series_of[unit, side]["price_dip"]
    prices_vary = dips["length"] > 1 or len(offers) > 1
    first_block = fleet.first[unit, side]
    end_block = fleet.first[unit, side + 1]
    for step in range(len(blocks)):
        if step > 0 and not prices_vary:
            for block in range(first_block, end_block):
                blocks[step, block]["cost"] = blocks[0, block]["cost"]
            continue
        dip = series_value(fleet, dips, starts, t + step)
        offer = offers[_row_of(offers, t + step)]
        price = floor_price
        for block in range(first_block, end_block):
            price = max(price, block_price(fleet, offer, unit, side, block, dip))
            blocks[step, block]["cost"] = -price if side == CHARGE else price


@inlined
def block_share(fleet: Fleet, block: int, power: float) -> float:
    """How many MW of a side's `power` fall in a block, as the stack fills from the cheapest."""
    return max(0.0, min(power, fleet.stack[block]["end"]) - fleet.stack[block]["start"])


@inlined
def block_price(fleet: Fleet, offer: Floats, unit: int, side: int, block: int, dip: float) -> float:
    """A block's price in $/MWh under one interval's `offer`, [column], before any floor.

    One number bid for a price that varies by interval sets its peak, and shifts the rest with it.
    `dip` is how far the true price lies from its peak in this interval, and is zero or less.
    """
    columns = fleet.columns[unit, side]
    price = offer[fleet.stack[block]["stated_price"]]
    if price == NOT_STATED:
        price = offer[columns["price"]] + fleet.stack[block]["premium"] + dip
    return price if side == CHARGE else price * offer[columns["markup"]]


@inlined
def power_limits(
    fleet: Fleet, offers: Floats, unit: int, side: int, starts: Ints, t: int, availability: float
) -> tuple[float, float]:
    """Return a side's minimum and maximum as bid, in MW in interval `t` of a run.

    The maximum prevails over the minimum. It is scaled by the ratio of the `availability`, in MW,
    to its forecast, unless that is `AS_FORECAST`.
    """
    series = fleet.series_of[unit, side]
    columns = fleet.columns[unit, side]
    offer = offers[_row_of(offers, t)]
    low = offer[columns["stated_minimum"]]
    if low == NOT_STATED:
        low = _scaled_limit(fleet, offer, columns["minimum"], series["minimum"], starts, t)

    high = offer[columns["stated_maximum"]]
    if availability == AS_FORECAST:
        if high == NOT_STATED:
            high = _scaled_limit(fleet, offer, columns["maximum"], series["maximum"], starts, t)
    elif high == NOT_STATED:
        high = availability * (offer[columns["maximum"]] / fleet.truth[0, columns["maximum"]])
    else:
        # Where nothing was forecast there is no ratio, and the value that was stated stands.
        forecast = series_value(fleet, series["maximum"], starts, t)
        if forecast > 0:
            high = availability * (high / forecast)
    return min(low, high), high


@inlined
def _scaled_limit(
    fleet: Fleet, offer: Floats, column: int, series: Any, starts: Ints, t: int
) -> float:
    """One number bid for a limit that varies by interval sets its peak, and scales the rest."""
    if series["length"] == 1:
        return offer[column]
    true_limit = series_value(fleet, series, starts, t)
    true_peak = fleet.truth[0, column]
    if true_limit == true_peak:
        return offer[column]
    return true_limit * (offer[column] / true_peak)


@inlined
def series_value(fleet: Fleet, series: Any, starts: Ints, t: int) -> float:
    """The true value of a series in interval `t` of the run whose days begin at `starts`.

    `series` is a field of `fleet.series_of`. Beyond its end, its last value holds.
    """
    index = position(starts, fleet.intervals, t, series["dated"])
    return fleet.series[series["start"] + min(index, series["length"] - 1)]


@compiled
def series_by_day(fleet: Fleet, calendar: Calendar, seeds: Ints, series: Records) -> Floats:
    """The true values by [day, interval] of a series, given as an array of its one place."""
    values = np.empty((len(seeds), calendar.intervals))
    midnight = calendar.day * calendar.intervals
    for day in range(len(seeds)):
        starts = calendar.runs[run_of(calendar, seeds[day])]
        for t in range(calendar.intervals):
            values[day, t] = series_value(fleet, series[0], starts, midnight + t)
    return values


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
