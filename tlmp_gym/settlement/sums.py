"""Each unit's sums over a day, compiled."""

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.jit import compiled, inlined, kernel
from tlmp_gym.scenario.days import Calendar, run_of
from tlmp_gym.scenario.fleet import CHANNELS, CHARGE, DISCHARGE, Fleet
from tlmp_gym.scenario.terms import (
    AT_LIMIT,
    BLOCK,
    LIMIT,
    Terms,
    block_price,
    block_share,
    fill_terms,
    series_value,
)
from tlmp_gym.settlement.prices import Payment
from tlmp_gym.settlement.self_schedule import least_cost

# A unit's day is `overstated` if a limit in force exceeds its true one.
_COSTS = fields("true_cost bid_cost flagged overstated")
# What is metered was both dispatched and delivered.
_TAKINGS = fields("revenue deviation_charge metered_revenue metered_cost bid_profit loc")


@compiled
def cost_sums(
    fleet: Fleet,
    calendar: Calendar,
    seeds: Ints,
    terms: Terms,
    units: Ints,
    dispatch: Floats,
    delivered: Floats,
    yielded: np.ndarray,
) -> tuple[Records, bool]:
    """By [day, unit], and whether any is overstated. The true cost is of what is `delivered`."""
    sums, overstated = np.empty((len(seeds), len(units)), _COSTS), False
    true_blocks = np.empty((calendar.intervals, len(fleet.stack)), BLOCK)
    true_limits = np.empty((calendar.intervals, calendar.units, CHANNELS), LIMIT)
    for day in range(len(seeds)):
        run, truth = run_of(calendar, seeds[day]), Terms(true_blocks, true_limits, terms.state[day])
        if not day or calendar.day or run != run_of(calendar, seeds[day - 1]):
            midnight = calendar.day * calendar.intervals
            fill_terms(fleet, units, fleet.truth, calendar.runs[run], midnight, -np.inf, truth)
        for i, u in enumerate(units):
            own, true, bid = sums[day, i], 0.0, 0.0
            for side in range(2):
                for b in range(fleet.first[u, side], fleet.first[u, side + 1]):
                    for t in range(calendar.intervals):
                        share = block_share(fleet, b, delivered[day, t, u, side])
                        true += true_blocks[t, b]["cost"] * share
                        share = block_share(fleet, b, dispatch[day, t, u, side])
                        bid += terms.blocks[day, t, b]["cost"] * share
            own["true_cost"], own["bid_cost"] = fleet.hours * true, fleet.hours * bid
            own["flagged"] = 0.0
            for t in range(calendar.intervals):
                both = min(dispatch[day, t, u, DISCHARGE], dispatch[day, t, u, CHARGE])
                own["flagged"] += both > AT_LIMIT or yielded[day, t, u]
            own["overstated"] = _exceeds(fleet, terms.blocks[day], terms.limits[day], truth, u)
            overstated |= own["overstated"] > 0
    return sums, overstated


@kernel
def _exceeds(fleet: Fleet, blocks: Records, limits: Records, truth: Terms, unit: int) -> bool:
    exceeds = False
    for t in range(len(truth.blocks)):
        for b in range(fleet.first[unit, DISCHARGE], fleet.first[unit, CHARGE + 1]):
            exceeds |= blocks[t, b]["low"] < truth.blocks[t, b]["low"] - AT_LIMIT
            exceeds |= blocks[t, b]["high"] > truth.blocks[t, b]["high"] + AT_LIMIT
        for channel in range(CHANNELS):
            bid, true = limits[t, unit, channel], truth.limits[t, unit, channel]
            exceeds |= bid["low"] < true["low"] - AT_LIMIT
            exceeds |= bid["high"] > true["high"] + AT_LIMIT
    return exceeds


@compiled
def price_sums(
    fleet: Fleet,
    terms: Terms,
    units: Ints,
    dispatch: Floats,
    delivered: Floats,
    payment: Payment,
    costs: Records,
    solve: bool,
) -> tuple[Records, bool]:
    """Dollars by [day, unit], and whether every LOC is known.

    LOC is -inf if there is no self-schedule, and NaN if that needs an LP or `solve` is off.
    """
    prices, hours, complete = payment.prices, fleet.hours, True
    sums = np.empty((len(prices), len(units)), _TAKINGS)
    for day in range(len(prices)):
        for i, u in enumerate(units):
            revenue = unmetered_revenue = paid = unmetered_paid = charge = unmetered_cost = 0.0
            for t in range(prices.shape[3]):
                for side in range(2):
                    price = (1 - 2 * side) * prices[day, side, i, t]
                    ordered, real = dispatch[day, t, u, side], delivered[day, t, u, side]
                    revenue += price * ordered
                    paid += _paid(fleet, payment, day, t, u, side, price, 0.0, ordered)
                    if real == ordered:
                        continue
                    missing = _paid(fleet, payment, day, t, u, side, price, real, ordered)
                    charge += max(fleet.deviation_price * abs(ordered - real), missing)
                    if ordered > real:
                        unmetered_revenue += price * (ordered - real)
                        unmetered_paid += missing
                        for b in range(fleet.first[u, side], fleet.first[u, side + 1]):
                            share = block_share(fleet, b, ordered) - block_share(fleet, b, real)
                            unmetered_cost += terms.blocks[day, t, b]["cost"] * share
            own, bid_cost = sums[day, i], costs[day, i]["bid_cost"]
            own["revenue"], own["deviation_charge"] = hours * paid, hours * charge
            own["metered_revenue"] = hours * paid - hours * unmetered_paid
            own["metered_cost"] = bid_cost - hours * unmetered_cost
            # Neither a loss on undelivered energy nor a failure to deliver is a lost opportunity.
            metered_profit = hours * revenue - hours * unmetered_revenue - own["metered_cost"]
            own["bid_profit"] = max(hours * revenue - bid_cost, metered_profit)
            best = np.nan
            if solve:
                today = Terms(terms.blocks[day], terms.limits[day], terms.state[day])
                best = -hours * least_cost(fleet, today, u, prices[day, :, i])
            own["loc"] = max(best - own["bid_profit"], 0.0) if np.isfinite(best) else best
            complete &= np.isfinite(best)
    return sums, complete


@inlined
def _paid(
    fleet: Fleet,
    payment: Payment,
    day: int,
    t: int,
    unit: int,
    side: int,
    price: float,
    start: float,
    end: float,
) -> float:
    """$/h for a side's power from `start` to `end`: at `price`, unless blocks have their own."""
    if not len(payment.block_prices):
        return price * (end - start)
    total = 0.0
    for b in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
        share = block_share(fleet, b, end) - block_share(fleet, b, start)
        total += payment.block_prices[day, t, b] * share
    return total


@compiled
def market_profits(
    fleet: Fleet,
    calendar: Calendar,
    seeds: Ints,
    unit: int,
    dispatch: Floats,
    payment: Payment,
    first: int,
    end: int,
) -> Floats:
    """Dollars by [day, interval] from `first` up to `end`, if the unit delivers its dispatch.

    The `payment` is that unit's alone.
    """
    profits, midnight = np.zeros((len(seeds), end - first)), calendar.day * calendar.intervals
    for day in range(len(seeds)):
        starts = calendar.runs[run_of(calendar, seeds[day])]
        for t in range(first, end):
            for side in range(2):
                sign, power = 1 - 2 * side, dispatch[day, t, unit, side]
                price = sign * payment.prices[day, side, 0, t]
                profit = _paid(fleet, payment, day, t, unit, side, price, 0.0, power)
                dip = series_value(
                    fleet, fleet.series_of[unit, side]["price_dip"], starts, midnight + t
                )
                for b in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
                    cost = block_price(fleet, fleet.truth, unit, side, b, dip)
                    profit -= sign * cost * block_share(fleet, b, power)
                profits[day, t - first] += fleet.hours * profit
    return profits
