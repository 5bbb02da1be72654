"""Each unit's sums over a day, compiled. A sum that needs another engine is left as NaN."""

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.dense.self_schedule import least_cost
from tlmp_gym.clearing.record import Record, chain_of, true_chain
from tlmp_gym.clearing.terms import block_price, block_share, own_chain, series_value
from tlmp_gym.clearing.window import AT_LIMIT, COST, HIGH, LOW, YIELDED, Chain
from tlmp_gym.jit import compiled, inlined, kernel, signed
from tlmp_gym.scenario.days import Calendar, run_of
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE, Fleet

TRUE_COST, BID_COST, FLAGGED, OVERSTATED = range(4)
REVENUE, DEVIATION_CHARGE, METERED_REVENUE, METERED_BID_COST, BID_PROFIT, LOC = range(6)


@compiled
def cost_sums(
    fleet: Fleet, calendar: Calendar, record: Record, seeds: Ints, units: Ints, delivered: Floats
) -> tuple[Floats, bool]:
    """[TRUE_COST ... OVERSTATED, day, unit], and whether any limit in force exceeds the true one.

    The true cost is that of the power `delivered`, which is laid out as `record.units`.
    """
    sums, overstated = np.zeros((4, len(seeds), len(units))), False
    truth = true_chain(fleet, calendar, record, seeds, signed(0))
    for day in range(len(seeds)):
        other_date = day > 0 and run_of(calendar, seeds[day]) != run_of(calendar, seeds[day - 1])
        if other_date or 0 < day < len(record.initial):
            truth = true_chain(fleet, calendar, record, seeds, day)
        dispatch = record.units[day]
        for i, u in enumerate(units):
            true = bid = 0.0
            for side in range(2):
                for b in range(fleet.first[u, side], fleet.first[u, side + 1]):
                    for t in range(len(dispatch)):
                        share = block_share(fleet, b, delivered[day, t, u, side])
                        true += truth.blocks[t, b, COST] * share
                        share = block_share(fleet, b, dispatch[t, u, side])
                        bid += record.blocks[day, t, b, COST] * share
            sums[TRUE_COST, day, i], sums[BID_COST, day, i] = fleet.hours * true, fleet.hours * bid
            for t in range(len(dispatch)):
                washes = min(dispatch[t, u, DISCHARGE], dispatch[t, u, CHARGE]) > AT_LIMIT
                sums[FLAGGED, day, i] += washes or dispatch[t, u, YIELDED] > 0
            if _exceeds(record.blocks[day], record.limits[day], truth, u):
                sums[OVERSTATED, day, i], overstated = 1.0, True
    return sums, overstated


@kernel
def _exceeds(blocks: Floats, limits: Floats, truth: Chain, unit: int) -> bool:
    for t in range(len(truth.blocks)):
        for b in range(truth.first[unit, 0], truth.first[unit, 2]):
            if blocks[t, b, LOW] < truth.blocks[t, b, LOW] - AT_LIMIT:
                return True
            if blocks[t, b, HIGH] > truth.blocks[t, b, HIGH] + AT_LIMIT:
                return True
        for channel in range(3):
            if limits[t, unit, channel, LOW] < truth.limits[t, unit, channel, LOW] - AT_LIMIT:
                return True
            if limits[t, unit, channel, HIGH] > truth.limits[t, unit, channel, HIGH] + AT_LIMIT:
                return True
    return False


@compiled
def price_sums(
    fleet: Fleet,
    record: Record,
    units: Ints,
    delivered: Floats,
    prices: Floats,
    bid_cost: Floats,
    pays_bids: bool,
    solve: bool,
) -> tuple[Floats, bool]:
    """[REVENUE ... LOC, day, unit] in dollars at `prices`, and whether every LOC is known.

    What is metered was both dispatched and delivered. LOC is -inf if there is no self-schedule.
    """
    sums, complete, hours = np.empty((6, len(prices), len(units))), True, fleet.hours
    for day in range(len(prices)):
        for i, u in enumerate(units):
            revenue = charge = unmetered_revenue = unmetered_cost = 0.0
            for t in range(prices.shape[3]):
                for side in range(2):
                    price = (1 - 2 * side) * prices[day, side, i, t]
                    ordered, real = record.units[day, t, u, side], delivered[day, t, u, side]
                    revenue += price * ordered
                    if real == ordered:
                        continue
                    blocks, missing = record.blocks[day, t], ordered - real
                    cost = _cost(fleet, blocks, u, side, ordered)
                    cost -= _cost(fleet, blocks, u, side, real)
                    paid = cost if pays_bids else price * missing
                    charge += max(fleet.deviation_price * abs(missing), paid)
                    if missing > 0:
                        unmetered_revenue += price * missing
                        unmetered_cost += cost
            own, revenue = sums[:, day, i], hours * revenue
            own[REVENUE], own[DEVIATION_CHARGE] = revenue, hours * charge
            own[METERED_REVENUE] = revenue - hours * unmetered_revenue
            own[METERED_BID_COST] = bid_cost[day, i] - hours * unmetered_cost
            # Neither a loss on undelivered energy nor a failure to deliver is a lost opportunity.
            own[BID_PROFIT] = max(
                revenue - bid_cost[day, i], own[METERED_REVENUE] - own[METERED_BID_COST]
            )
            if pays_bids:
                own[REVENUE], own[METERED_REVENUE] = bid_cost[day, i], own[METERED_BID_COST]
            best = np.nan
            if solve:
                best = -hours * least_cost(priced_chain(fleet, record, day, u, prices[day], i))
            own[LOC] = max(best - own[BID_PROFIT], 0.0) if np.isfinite(best) else best
            complete &= np.isfinite(best)
    return sums, complete


@compiled
def priced_chain(
    fleet: Fleet, record: Record, day: int, unit: int, prices: Floats, place: int
) -> Chain:
    """The self-schedule problem: the record's terms, less prices[side, place, interval]."""
    chain = own_chain(chain_of(fleet, record, day, 0, prices.shape[2]), unit)
    for t in range(prices.shape[2]):
        for side in range(2):
            for b in range(chain.first[0, side], chain.first[0, side + 1]):
                chain.blocks[t, b, COST] -= (1 - 2 * side) * prices[side, place, t]
    return chain


@inlined
def _cost(fleet: Fleet, blocks: Floats, unit: int, side: int, power: float) -> float:
    total = 0.0
    for b in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
        total += blocks[b, COST] * block_share(fleet, b, power)
    return total


@compiled
def market_profits(
    fleet: Fleet,
    calendar: Calendar,
    record: Record,
    seeds: Ints,
    unit: int,
    prices: Floats,
    pays_bids: bool,
    first: int,
    end: int,
) -> Floats:
    """Dollars by [day, interval] from `first` up to `end`, if the unit delivers its dispatch.

    `prices` are the unit's alone, [day, side, 1, interval].
    """
    profits = np.zeros((len(prices), end - first))
    for day in range(len(prices)):
        starts, midnight = (
            calendar.runs[run_of(calendar, seeds[day])],
            calendar.day * calendar.intervals,
        )
        for t in range(first, end):
            for side in range(2):
                dip = series_value(fleet, unit, side, signed(COST), starts, midnight + t)
                for b in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
                    sign, cost = 1 - 2 * side, block_price(fleet, fleet.truth, unit, side, b, dip)
                    paid = sign * prices[day, side, 0, t]
                    if pays_bids:
                        paid = record.blocks[day, t, b, COST]
                    energy = fleet.hours * block_share(fleet, b, record.units[day, t, unit, side])
                    profits[day, t - first] += energy * (paid - sign * cost)
    return profits
