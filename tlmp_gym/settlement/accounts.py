"""The money of some units over a batch of cleared days.

`Accounts` settles in three steps, so that rules can share the earlier ones. It first finds what the
units deliver and what that costs them. A `Bill` then adds what depends on a set of prices, and
`Money` adds a rule's uplift.

In the arrays here, the unit axis runs over the units that are being settled, in their given order.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records
from tlmp_gym.clearing.batch import Batch, new_engine
from tlmp_gym.errors import ClearingError
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE, SOC
from tlmp_gym.scenario.fleet import Fleet
from tlmp_gym.scenario.terms import AT_LIMIT, Terms, unit_terms
from tlmp_gym.settlement.congestion import overloaded_mwh, served_loads, sum_by_day
from tlmp_gym.settlement.day_ahead import Schedule, day_ahead_of, has_day_ahead
from tlmp_gym.settlement.delivery import Delivery, deliver
from tlmp_gym.settlement.prices import Account, Prices, add_schedule, copy_of
from tlmp_gym.settlement.rules import (
    Rule,
    check_rules_fit,
    consumer_price,
    every_unit,
    fill_from_rule,
    is_built_in,
    is_every,
    payment_under,
    pays_own_bids,
    quote,
)
from tlmp_gym.settlement.sums import cost_sums, market_profits, price_sums

_MOST_ROUNDING = 10 * AT_LIMIT  # MW, or MWh for the SOC


class Bill(NamedTuple):
    """The part of a settlement that a set of prices decides, in dollars by [day, unit]."""

    revenue: Floats  # in both markets, for the whole dispatch, delivered or not
    deviation_charge: Floats
    account: Account  # what a rule's uplift is worked out from
    prices: Floats  # $/MWh by [day, side, unit, interval]


class Money(NamedTuple):
    """A whole settlement, in dollars by [day, unit]. `UnitSettlement` explains the fields."""

    revenue: Floats
    market_profit: Floats
    loc: Floats
    uplift: Floats
    deviation_charge: Floats
    profit: Floats


# These are the fields of `Money` that users see.
PROFIT_PARTS = tuple(name for name in Money._fields if name != "revenue")


def money_from(
    revenue: Floats, true_cost: Floats, loc: Floats, uplift: Floats, charge: Floats
) -> Money:
    """Work out the profits. All amounts are dollars, and `charge` is the deviation charge."""
    market_profit = revenue - true_cost
    profit = market_profit + uplift - charge
    return Money(revenue, market_profit, loc, uplift, charge, profit)


class Accounts:
    """Settles some units of a batch under any rule. What no rule affects is worked out once.

    Attributes:
        batch: The cleared days.
        units: The indices of the units that are settled.
        delivery: What they deliver, or None if none of them overstates a limit.
        true_cost: The true cost of what they deliver, in dollars by [day, unit].
        flagged: The number of intervals with a wash trade or a relaxed limit, by [day, unit].
        schedule: Their day-ahead schedule, or None if there is no such market.
    """

    def __init__(self, batch: Batch, units: Ints) -> None:
        self.batch = batch
        self.units = units
        self.delivery: Delivery | None = None
        self._costs, any_overstated = self._cost_sums(delivered=batch.dispatch)
        if any_overstated:
            self.delivery = deliver(batch, units, self._costs["overstated"] > 0)
            self._costs, _ = self._cost_sums(delivered=self.delivery.power)
        self.true_cost = self._costs["true_cost"]
        self.flagged = self._costs["flagged"]
        self.schedule = Schedule(batch, units) if has_day_ahead(batch) else None
        self._overloaded_mwh: Floats | None = None

    def bill(self, rule: Rule, prices: Floats | None = None, with_loc: bool = True) -> Bill:
        """Value the units' energy at a rule's prices.

        Args:
            rule: The pricing rule.
            prices: Prices from `quote` to pay in place of the days' own.
            with_loc: Whether to find the lost opportunity cost (LOC). Otherwise it is NaN.
        """
        batch = self.batch
        delivery = self.delivery
        payment = payment_under(rule, batch, self.units, prices)
        delivered = delivery.power if delivery else batch.dispatch
        terms = delivery.terms if delivery else batch.terms

        # The other engines are a check on the compiled code, so they find every LOC by an LP.
        use_fast_path = with_loc and batch.engine == "auto"
        sums, all_loc_known = price_sums(
            batch.system.fleet,
            terms,
            self.units,
            batch.dispatch,
            delivered,
            payment,
            self._costs,
            use_fast_path,
        )
        if delivery:
            # A unit that cannot keep both its bid limits and its true ones has lost no opportunity.
            no_schedule = np.isneginf(sums["loc"]) & (self._costs["overstated"] > 0)
            sums["loc"][delivery.disjoint | no_schedule] = 0.0
        if with_loc and not all_loc_known:
            self._find_loc_by_lp(terms, payment.prices, sums)

        account = Account(sums["metered_revenue"], sums["metered_cost"], sums["loc"])
        account.market = Prices(batch, self.units)
        if self.schedule:
            value = self.schedule.value(payment.prices, pays_own_bids(rule))
            hedge = self.schedule.blocks.by_day(value.day_ahead - value.real_time)
            # The bill's revenue is for all of the dispatch, and the account's for what is metered.
            sums["revenue"] += hedge
            account.revenue[:] += hedge
            metered = np.minimum(batch.dispatch, delivered)
            add_schedule(account, self.schedule, payment.prices, metered)
        return Bill(sums["revenue"], sums["deviation_charge"], account, payment.prices)

    def money(self, rule: Rule, bill: Bill | None = None) -> Money:
        """Add a rule's uplift to a `bill` at its prices, which by default are the days' own."""
        if bill is None:
            bill = self.bill(rule)
        uplift = self._uplift(rule, bill)
        return money_from(
            bill.revenue, self.true_cost, bill.account.loc, uplift, bill.deviation_charge
        )

    def day_ahead_profit(self, bill: Bill) -> Floats:
        """Return the schedule's day-ahead revenue less its true cost, in dollars by [day, unit].

        The rest of the market profit is real time's. It needs a day-ahead market.
        """
        assert self.schedule is not None
        return bill.account.day_ahead_revenue - self.schedule.cost_at(self.schedule.true_prices())

    def unserved(self) -> Floats:
        """Return the shortage once these units have delivered, in MW by [day, interval]."""
        shortage = np.ascontiguousarray(self.batch.series("shortage"))
        if self.delivery is None:
            return shortage
        undelivered = self.batch.dispatch - self.delivery.power
        missing_supply = (undelivered[..., DISCHARGE] - undelivered[..., CHARGE]).sum(axis=2)
        new_shortage = np.maximum(shortage - self.batch.series("surplus") + missing_supply, 0.0)
        return np.where(missing_supply == 0, shortage, new_shortage)

    def overloaded_mwh(self) -> Floats:
        """Return the MWh by day that flow beyond the lines' limits, as dispatched."""
        if self._overloaded_mwh is None:
            self._overloaded_mwh = overloaded_mwh(self.batch)
        return self._overloaded_mwh

    def _cost_sums(self, delivered: Floats) -> tuple[Records, bool]:
        batch = self.batch
        fleet, calendar, seeds = batch.days
        return cost_sums(
            fleet,
            calendar,
            seeds,
            batch.available,
            batch.terms,
            self.units,
            batch.dispatch,
            delivered,
            batch.yielded,
        )

    def _find_loc_by_lp(self, terms: Terms, prices: Floats, sums: Records) -> None:
        """Fill in each LOC that `sums` lacks, by solving the unit's self-schedule as an LP."""
        batch = self.batch
        fleet = batch.system.fleet
        intervals = prices.shape[3]
        engine = new_engine(batch.engine)
        unknown = ~np.isfinite(sums["loc"])
        for place in np.flatnonzero(unknown.any(axis=0)):
            unit = int(self.units[place])
            days = np.flatnonzero(unknown[:, place])
            net_terms = unit_terms(fleet, terms, days, unit)
            revenue = _revenue_by_block(fleet, unit, prices[days, :, place])
            net_terms.blocks["cost"][:, :intervals] -= revenue
            _forgive_rounding(net_terms, batch.dispatch[days, :intervals, unit])
            stages = np.full(len(days), intervals)
            net_costs, _ = engine.schedule(batch.market.alone(unit), net_terms, stages)

            # Only a unit that overstates a limit has a reason to be without a schedule.
            unexplained = np.isinf(net_costs) & (self._costs["overstated"][days, place] == 0)
            if unexplained.any():
                seed = batch.seeds[days[unexplained][0]]
                raise ClearingError(f"day {seed} has no self-schedule")
            best_profit = -fleet.hours * net_costs
            dispatch_profit = sums["bid_profit"][days, place]
            sums["loc"][days, place] = np.maximum(0.0, best_profit - dispatch_profit)

    def _uplift(self, rule: Rule, bill: Bill) -> Floats:
        """What the rule pays outside the market, in dollars by [day, unit]."""
        if rule.uplift is None:
            return np.zeros(bill.revenue.shape)
        if is_built_in(rule):
            check_rules_fit([rule], self.batch.system)
            return rule.uplift(bill.account)

        # A user's rule gets every unit of the market, and gets copies, which it may change.
        account = copy_of(self._account_of_all_units(rule, bill))
        account.market = Prices(self.batch, every_unit(self.batch))
        uplift = np.empty(account.loc.shape)
        fill_from_rule(uplift, rule.uplift(account), rule, part="uplift")
        return np.ascontiguousarray(uplift[:, self.units])

    def _account_of_all_units(self, rule: Rule, bill: Bill) -> Account:
        """The bill's units are paid its prices, and the others are paid the days' own."""
        if is_every(self.units, self.batch):
            return bill.account
        prices = quote(self.batch, every_unit(self.batch), rule)
        prices[:, :, self.units] = bill.prices
        return all_accounts(self.batch).bill(rule, prices).account


def _forgive_rounding(terms: Terms, dispatch: Floats) -> None:
    """Widen one unit's limits in place, where its dispatch passes them by a rounding error.

    The market may pass a limit by the solver's tolerance. Without this, the self-schedule's LP
    could then find no schedule at all. The `dispatch` is by [day, interval, channel].
    """
    # The limits are on each side's change of power, and on the SOC itself.
    ramps_and_soc = np.diff(dispatch, axis=1, prepend=terms.state)
    ramps_and_soc[..., SOC] = dispatch[..., SOC]
    limits = terms.limits[:, : dispatch.shape[1], 0]
    excess = ramps_and_soc - np.clip(ramps_and_soc, limits["low"], limits["high"])
    # This also drops the NaN of a first ramp that has no initial power to start from.
    excess = np.where(np.abs(excess) <= _MOST_ROUNDING, excess, 0.0)
    limits["low"] += np.minimum(excess, 0.0)
    limits["high"] += np.maximum(excess, 0.0)


def _revenue_by_block(fleet: Fleet, unit: int, prices: Floats) -> Floats:
    """Turn one unit's prices, [day, side, interval], into $/MWh earned, [day, interval, block]."""
    blocks_per_side = np.diff(fleet.first[unit])
    side_of_block = np.repeat([DISCHARGE, CHARGE], blocks_per_side)
    signs = np.where(side_of_block == DISCHARGE, 1.0, -1.0)
    return prices.transpose(0, 2, 1)[..., side_of_block] * signs


def all_accounts(batch: Batch) -> Accounts:
    """Open the accounts of every unit in the market."""
    return Accounts(batch, every_unit(batch))


def interval_profits(
    batch: Batch, unit: Ints, rule: Rule, prices: Floats, first: int, end: int
) -> Floats:
    """Find one unit's market profit in each of some intervals, if it delivers its dispatch.

    Args:
        batch: The days, cleared at least up to `end`.
        unit: An array that holds the unit's index.
        rule: The pricing rule.
        prices: The unit's prices under that rule, from `quote`.
        first: The first interval.
        end: The interval after the last.

    Returns:
        Dollars by [day, interval], with the intervals counted from `first`.
    """
    payment = payment_under(rule, batch, unit, prices)
    fleet, calendar, seeds = batch.days
    profits = market_profits(
        fleet, calendar, seeds, int(unit[0]), batch.dispatch, payment, first, end
    )
    if has_day_ahead(batch):
        schedule = Schedule(batch, unit)
        value = schedule.value(payment.prices, pays_own_bids(rule))
        profits += schedule.blocks.by_unit(value.day_ahead - value.real_time)[:, first:end, 0]
    return profits


def count_washes(batch: Batch, units: Ints) -> Floats:
    """Count by day how often one of the `units` charges and discharges at once, in any market."""
    count = batch.washes()[..., units].sum(axis=(1, 2))
    if has_day_ahead(batch):
        count += count_washes(day_ahead_of(batch), units)
    return count


def market_totals(accounts: Accounts, rule: Rule, money: Money) -> dict[str, Floats]:
    """Add up the whole market, from the `accounts` of all its units and their `money`.

    Returns:
        Arrays by day. They are in MWh where their names say so, and otherwise in dollars.
    """
    batch = accounts.batch
    hours = batch.system.fleet.hours
    unserved = accounts.unserved()
    bought = served_loads(batch, unserved)
    consumer_payment = np.zeros(len(batch.seeds))
    if has_day_ahead(batch):
        day_ahead = day_ahead_of(batch)
        scheduled = served_loads(day_ahead, day_ahead.series("shortage"))
        every_bus = np.arange(scheduled.shape[1])
        consumer_payment += hours * sum_by_day(day_ahead.lmp(every_bus) * scheduled)
        bought = bought - scheduled
    consumer_payment += hours * sum_by_day(consumer_price(batch, rule) * bought)
    paid_to_units = (money.revenue + money.uplift - money.deviation_charge).sum(axis=1)
    return {
        "consumer_payment": consumer_payment,
        "operator_surplus": consumer_payment - paid_to_units,
        "uplift": money.uplift.sum(axis=1),
        "production_cost": accounts.true_cost.sum(axis=1),
        "unserved_mwh": hours * unserved.sum(axis=1),
        "overloaded_mwh": accounts.overloaded_mwh(),
    }
