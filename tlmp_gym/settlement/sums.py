"""Each unit's sums over a day, compiled. A sum that needs another engine is left as NaN."""

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.dense.self_schedule import least_cost
from tlmp_gym.clearing.record import Record, chain_of
from tlmp_gym.clearing.terms import (
    admit,
    block_cost,
    block_share,
    fill_terms,
    own_chain,
    power_range,
)
from tlmp_gym.clearing.window import AT_LIMIT, COST, HIGH, LOW, YIELDED, Chain
from tlmp_gym.jit import compiled, kernel
from tlmp_gym.scenario.days import Calendar, day_start
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE, SOC, Fleet

TRUE_COST, BID_COST, DEPARTURE, FLAGGED = range(4)
REVENUE, LOC = range(2)


@compiled
def cost_sums(
    fleet: Fleet, calendar: Calendar, record: Record, seeds: Ints, units: Ints, solve: bool
) -> tuple[Floats, bool]:
    """[TRUE_COST ... FLAGGED, day, unit] in dollars, MWh and intervals, and whether none is NaN."""
    sums, complete = np.zeros((4, len(seeds), len(units))), True
    truth, start = true_chain(fleet, calendar, seeds[0]), day_start(calendar, seeds[0])
    for day in range(len(seeds)):
        if start != day_start(calendar, seeds[day]):
            truth, start = true_chain(fleet, calendar, seeds[day]), day_start(calendar, seeds[day])
        for i, u in enumerate(units):
            dispatch = record.units[day]
            sums[TRUE_COST, day, i] = fleet.hours * _cost(fleet, truth.blocks, dispatch, u)
            sums[BID_COST, day, i] = fleet.hours * _cost(fleet, record.blocks[day], dispatch, u)
            for t in range(len(dispatch)):
                washes = min(dispatch[t, u, DISCHARGE], dispatch[t, u, CHARGE]) > AT_LIMIT
                sums[FLAGGED, day, i] += washes or dispatch[t, u, YIELDED] > 0
            if not _deliverable(truth, dispatch, u):
                chain, forced = departure_chain(own_chain(truth, u), dispatch, u)
                departure = forced + least_cost(chain) if solve else np.nan
                sums[DEPARTURE, day, i] = fleet.hours * departure
                complete &= np.isfinite(departure)
    return sums, complete


@compiled
def price_sums(
    fleet: Fleet, record: Record, units: Ints, prices: Floats, bid_cost: Floats, solve: bool
) -> tuple[Floats, bool]:
    """[REVENUE | LOC, day, unit] in dollars at `prices`, and whether none is NaN."""
    sums, complete = np.empty((2, len(prices), len(units))), True
    for day in range(len(prices)):
        for i, u in enumerate(units):
            revenue = 0.0
            for t in range(prices.shape[3]):
                revenue += prices[day, DISCHARGE, i, t] * record.units[day, t, u, DISCHARGE]
                revenue -= prices[day, CHARGE, i, t] * record.units[day, t, u, CHARGE]
            sums[REVENUE, day, i] = revenue = fleet.hours * revenue
            best = np.nan
            if solve:
                best = -fleet.hours * least_cost(
                    priced_chain(fleet, record, day, u, prices[day], i)
                )
            # The dispatch is itself a schedule, so only rounding can make the difference negative.
            loc = best - (revenue - bid_cost[day, i])
            sums[LOC, day, i] = max(loc, 0.0) if np.isfinite(loc) else np.nan
            complete &= np.isfinite(loc)
    return sums, complete


@compiled
def true_chain(fleet: Fleet, calendar: Calendar, seed: int) -> Chain:
    """A day's true costs and limits."""
    blocks = np.empty((calendar.intervals, len(fleet.stack), 3))
    limits = np.empty((calendar.intervals, calendar.units, 3, 2))
    fill_terms(fleet, fleet.truth, fleet.initial, day_start(calendar, seed), 0, blocks, limits)
    return Chain(fleet.first, fleet.soc_rate, blocks, limits, fleet.initial)


@compiled
def priced_chain(
    fleet: Fleet, record: Record, day: int, unit: int, prices: Floats, place: int
) -> Chain:
    """The self-schedule problem: the terms in force, less prices[side, place, interval]."""
    chain = own_chain(chain_of(fleet, record, day, 0, prices.shape[2]), unit)
    for t in range(prices.shape[2]):
        for side in range(2):
            for b in range(chain.first[0, side], chain.first[0, side + 1]):
                chain.blocks[t, b, COST] -= (1 - 2 * side) * prices[side, place, t]
    return chain


@compiled
def departure_chain(truth: Chain, dispatch: Floats, unit: int) -> tuple[Chain, float]:
    """A problem whose least cost, plus the number, is the least departure from the dispatch.

    `truth` is the unit's own chain. Where the operator made a ramp or a minimum yield, the true
    one yields too: that was no part of the bid.
    """
    first, blocks, forced = np.empty((1, 3), np.int64), np.zeros((len(dispatch), 4, 3)), 0.0
    first[0, 0], first[0, 1], first[0, 2] = 0, 2, 4
    for t in range(len(dispatch)):
        for side in range(2):
            power = dispatch[t, unit, side]
            low, high = power_range(truth, t, 0, side)
            if dispatch[t, unit, YIELDED]:
                before = dispatch[t - 1, unit, side] if t else truth.state[0, side]
                admit(truth.limits[t, 0, side], power - before)
                low = min(low, power)
            nearest = min(max(power, low), high)
            forced += abs(power - nearest) + nearest
            below, above = blocks[t, 2 * side], blocks[t, 2 * side + 1]
            below[LOW], below[HIGH], below[COST] = low, nearest, -1.0
            above[HIGH], above[COST] = high - nearest, 1.0
    return Chain(first, truth.soc_rate, blocks, truth.limits, truth.state), forced


@kernel
def _cost(fleet: Fleet, blocks: Floats, dispatch: Floats, unit: int) -> float:
    total = 0.0
    for side in range(2):
        for b in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
            for t in range(len(dispatch)):
                total += blocks[t, b, COST] * block_share(fleet, b, dispatch[t, unit, side])
    return total


@kernel
def _deliverable(truth: Chain, dispatch: Floats, unit: int) -> bool:
    for t in range(len(dispatch)):
        for channel in range(3):
            value = dispatch[t, unit, channel]
            yielded = channel != SOC and dispatch[t, unit, YIELDED] > 0
            if channel != SOC:
                low, high = power_range(truth, t, unit, channel)
                if value > high + AT_LIMIT or (value < low - AT_LIMIT and not yielded):
                    return False
                value -= dispatch[t - 1, unit, channel] if t else truth.state[unit, channel]
            limit = truth.limits[t, unit, channel]
            if not yielded and (value < limit[LOW] - AT_LIMIT or value > limit[HIGH] + AT_LIMIT):
                return False
    return True


@compiled
def interval_costs(fleet: Fleet, record: Record, unit: int, t: int) -> tuple[float, float]:
    """The true and the bid cost of the first day's interval `t`, in dollars."""
    true = bid = 0.0
    for side in range(2):
        for b in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
            energy = fleet.hours * block_share(fleet, b, record.units[0, t, unit, side])
            true += energy * block_cost(fleet, fleet.truth, unit, side, b)
            bid += energy * record.blocks[0, t, b, COST]
    return true, bid
