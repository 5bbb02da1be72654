"""The compiled loops that add up each unit's costs and revenue over a day.

`cost_sums` finds what no price affects, so it is needed once for all the rules. `price_sums` finds
the rest, at one set of prices. `market_profits` gives a profit for each interval instead.

Energy is called metered if it was both dispatched and delivered. The loops add up $/MWh times MW,
which is $/h, and multiply by the hours of an interval at the end.
"""

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.jit import compiled, inlined, kernel
from tlmp_gym.scenario.channels import CHANNELS, CHARGE, DISCHARGE
from tlmp_gym.scenario.days import Calendar, run_of
from tlmp_gym.scenario.fleet import Fleet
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
from tlmp_gym.settlement.sides import SIDES, revenue_sign

_COST_SUMS = fields("true_cost bid_cost flagged overstated")
_PRICE_SUMS = fields("revenue deviation_charge metered_revenue metered_cost bid_profit loc")
_NO_BID_FLOOR = -np.inf


@compiled
def cost_sums(
    fleet: Fleet,
    calendar: Calendar,
    seeds: Ints,
    available: Floats,
    terms: Terms,
    units: Ints,
    dispatch: Floats,
    delivered: Floats,
    yielded: np.ndarray,
) -> tuple[Records, bool]:
    """Add up what some units' days cost them, and check their limits against the truth.

    Args:
        fleet: All the units.
        calendar: The calendar of the days.
        seeds: Each day's seed.
        available: The uncertain units' real availability, as `Batch.available` has it.
        terms: The bid prices and limits in force, by day.
        units: The indices of the units to add up.
        dispatch: The power that was ordered, MW by [day, interval, unit, channel].
        delivered: The power that was delivered, laid out in the same way.
        yielded: Where a unit's limits had to be relaxed, by [day, interval, unit].

    Returns:
        Records by [day, place in `units`], and whether any of them is overstated. The fields are:

        - `true_cost`: the true cost of what was delivered, in dollars.
        - `bid_cost`: the bid cost of the dispatch, in dollars.
        - `flagged`: the number of intervals with a wash trade or a relaxed limit.
        - `overstated`: 1 if a limit in force exceeds its true one, and otherwise 0.
    """
    sums = np.empty((len(seeds), len(units)), _COST_SUMS)
    any_overstated = False
    true_blocks = np.empty((calendar.intervals, len(fleet.stack)), BLOCK)
    true_limits = np.empty((calendar.intervals, calendar.units, CHANNELS), LIMIT)
    midnight = calendar.day * calendar.intervals
    has_weather = available.shape[2] > 0

    for day in range(len(seeds)):
        run = run_of(calendar, seeds[day])
        truth = Terms(true_blocks, true_limits, terms.state[day])
        # Days on the same dates that begin in the same state share their true terms, unless
        # each has weather of its own.
        same_dates = day > 0 and run == run_of(calendar, seeds[day - 1])
        same_truth = same_dates and _same_state(terms.state[day], terms.state[day - 1])
        if has_weather or not same_truth:
            starts = calendar.runs[run]
            fill_terms(
                fleet, units, fleet.truth, available[day], starts, midnight, _NO_BID_FLOOR, truth
            )

        for place, unit in enumerate(units):
            true_cost = 0.0
            bid_cost = 0.0
            for side in range(SIDES):
                for block in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
                    for t in range(calendar.intervals):
                        delivered_mw = block_share(fleet, block, delivered[day, t, unit, side])
                        true_cost += true_blocks[t, block]["cost"] * delivered_mw
                        ordered_mw = block_share(fleet, block, dispatch[day, t, unit, side])
                        bid_cost += terms.blocks[day, t, block]["cost"] * ordered_mw
            overstated = _exceeds_truth(fleet, terms.blocks[day], terms.limits[day], truth, unit)
            if overstated:
                any_overstated = True

            entry = sums[day, place]
            entry["true_cost"] = fleet.hours * true_cost
            entry["bid_cost"] = fleet.hours * bid_cost
            entry["flagged"] = _flagged_intervals(calendar, dispatch, yielded, day, unit)
            entry["overstated"] = 1.0 if overstated else 0.0
    return sums, any_overstated


@inlined
def _same_state(state: Floats, other: Floats) -> bool:
    """Whether two states, [unit, channel], are equal. NaN stands for a free ramp in both."""
    same = True
    for unit in range(len(state)):
        for channel in range(CHANNELS):
            both_free = np.isnan(state[unit, channel]) and np.isnan(other[unit, channel])
            same &= both_free or state[unit, channel] == other[unit, channel]
    return same


@inlined
def _flagged_intervals(
    calendar: Calendar, dispatch: Floats, yielded: np.ndarray, day: int, unit: int
) -> int:
    """Count the intervals in which a unit charges and discharges, or has its limits relaxed."""
    count = 0
    for t in range(calendar.intervals):
        washed_mw = min(dispatch[day, t, unit, DISCHARGE], dispatch[day, t, unit, CHARGE])
        if washed_mw > AT_LIMIT or yielded[day, t, unit]:
            count += 1
    return count


@kernel
def _exceeds_truth(fleet: Fleet, blocks: Records, limits: Records, truth: Terms, unit: int) -> bool:
    """Whether one day's `blocks` or `limits` ever allow a unit more than its true ones do."""
    # The answer is nearly always no, so a loop without branches is quicker than an early return.
    exceeds = False
    for t in range(len(truth.blocks)):
        for block in range(fleet.first[unit, DISCHARGE], fleet.first[unit, CHARGE + 1]):
            exceeds |= blocks[t, block]["low"] < truth.blocks[t, block]["low"] - AT_LIMIT
            exceeds |= blocks[t, block]["high"] > truth.blocks[t, block]["high"] + AT_LIMIT
        for channel in range(CHANNELS):
            bid_limit = limits[t, unit, channel]
            true_limit = truth.limits[t, unit, channel]
            exceeds |= bid_limit["low"] < true_limit["low"] - AT_LIMIT
            exceeds |= bid_limit["high"] > true_limit["high"] + AT_LIMIT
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
    """Add up what some units are paid, and find their lost opportunity cost (LOC).

    Args:
        fleet: All the units.
        terms: The bid prices, and the limits that a self-schedule must keep, by day.
        units: The indices of the units to add up.
        dispatch: The power that was ordered, MW by [day, interval, unit, channel].
        delivered: The power that was delivered, laid out in the same way.
        payment: The prices of those `units`.
        costs: What `cost_sums` gave for them.
        solve: Whether to look for their self-schedules, which LOC needs.

    Returns:
        Records by [day, place in `units`], and whether every LOC is known. The fields, all in
        dollars, are:

        - `revenue`: the payment for the whole dispatch.
        - `deviation_charge`: the charge for not following it.
        - `metered_revenue` and `metered_cost`: the payment for metered energy, and its bid cost.
        - `bid_profit`: the profit at bid costs with which the self-schedule's is compared.
        - `loc`: minus infinity if there is no self-schedule, and NaN if that needs an LP or
          `solve` is off.
    """
    prices = payment.prices
    sums = np.empty((len(prices), len(units)), _PRICE_SUMS)
    all_loc_known = True
    for day in range(len(prices)):
        for place, unit in enumerate(units):
            entry = sums[day, place]
            bid_cost = costs[day, place]["bid_cost"]
            _add_up_payments(
                entry, fleet, terms, dispatch, delivered, payment, bid_cost, day, place, unit
            )

            best_profit = np.nan
            if solve:
                today = Terms(terms.blocks[day], terms.limits[day], terms.state[day])
                best_profit = -fleet.hours * least_cost(fleet, today, unit, prices[day, :, place])
            if np.isfinite(best_profit):
                entry["loc"] = max(best_profit - entry["bid_profit"], 0.0)
            else:
                entry["loc"] = best_profit
                all_loc_known = False
    return sums, all_loc_known


@inlined
def _add_up_payments(
    entry: Records,
    fleet: Fleet,
    terms: Terms,
    dispatch: Floats,
    delivered: Floats,
    payment: Payment,
    bid_cost: float,
    day: int,
    place: int,
    unit: int,
) -> None:
    """Fill all the fields but `loc` of one `entry` of `price_sums`.

    Energy has a value, at the prices that a self-schedule would get, and a payment. The two differ
    only where each block is paid its own price.
    """
    value = 0.0
    paid = 0.0
    deviation_charge = 0.0
    undelivered_value = 0.0
    undelivered_paid = 0.0
    undelivered_cost = 0.0
    for t in range(payment.prices.shape[3]):
        for side in range(SIDES):
            price = revenue_sign(side) * payment.prices[day, side, place, t]
            ordered = dispatch[day, t, unit, side]
            actual = delivered[day, t, unit, side]
            value += price * ordered
            paid += _pay_between(fleet, payment, day, t, unit, side, price, start=0.0, end=ordered)
            if actual == ordered:
                continue

            # The charge at least takes back what was paid for the difference.
            overpaid = _pay_between(fleet, payment, day, t, unit, side, price, actual, ordered)
            deviation_charge += max(fleet.deviation_price * abs(ordered - actual), overpaid)
            if ordered > actual:
                undelivered_value += price * (ordered - actual)
                undelivered_paid += overpaid
                for block in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
                    missing = block_share(fleet, block, ordered) - block_share(fleet, block, actual)
                    undelivered_cost += terms.blocks[day, t, block]["cost"] * missing

    hours = fleet.hours
    entry["revenue"] = hours * paid
    entry["deviation_charge"] = hours * deviation_charge
    entry["metered_revenue"] = hours * paid - hours * undelivered_paid
    entry["metered_cost"] = bid_cost - hours * undelivered_cost

    # Neither a loss on undelivered energy nor a failure to deliver is a lost opportunity.
    dispatched_profit = hours * value - bid_cost
    metered_profit = hours * value - hours * undelivered_value - entry["metered_cost"]
    entry["bid_profit"] = max(dispatched_profit, metered_profit)


@inlined
def _pay_between(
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
    """The $/h for a side's MW from `start` to `end`: at `price`, unless blocks have their own."""
    if len(payment.block_prices) == 0:
        return price * (end - start)
    total = 0.0
    for block in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
        block_mw = block_share(fleet, block, end) - block_share(fleet, block, start)
        total += payment.block_prices[day, t, block] * block_mw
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
    """Find one unit's payment less its true cost in each interval, if it delivers its dispatch.

    Args:
        fleet: All the units.
        calendar: The calendar of the days.
        seeds: Each day's seed.
        unit: The unit's index in the fleet.
        dispatch: The power that was ordered, MW by [day, interval, unit, channel].
        payment: The prices of that unit alone.
        first: The first interval.
        end: The interval after the last.

    Returns:
        Dollars by [day, interval], with the intervals counted from `first`.
    """
    profits = np.zeros((len(seeds), end - first))
    midnight = calendar.day * calendar.intervals
    for day in range(len(seeds)):
        starts = calendar.runs[run_of(calendar, seeds[day])]
        for t in range(first, end):
            for side in range(SIDES):
                sign = revenue_sign(side)
                power = dispatch[day, t, unit, side]
                price = sign * payment.prices[day, side, 0, t]
                profit = _pay_between(
                    fleet, payment, day, t, unit, side, price, start=0.0, end=power
                )

                dip_series = fleet.series_of[unit, side]["price_dip"]
                price_dip = series_value(fleet, dip_series, starts, midnight + t)
                for block in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
                    true_price = block_price(fleet, fleet.truth[0], unit, side, block, price_dip)
                    profit -= sign * true_price * block_share(fleet, block, power)
                profits[day, t - first] += fleet.hours * profit
    return profits
