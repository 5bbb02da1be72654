"""The money of some units over a batch of cleared days."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records
from tlmp_gym.clearing.batch import Batch, new_engine
from tlmp_gym.errors import ClearingError
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE
from tlmp_gym.scenario.terms import Terms, unit_terms
from tlmp_gym.settlement.congestion import overloaded_mwh, served_loads
from tlmp_gym.settlement.delivery import Delivery, deliver
from tlmp_gym.settlement.prices import Account, Prices
from tlmp_gym.settlement.rules import (
    Rule,
    consumer_price,
    every_unit,
    fill_from_rule,
    is_built_in,
    is_every,
    payment_under,
    quote,
)
from tlmp_gym.settlement.sums import cost_sums, market_profits, price_sums


class Bill(NamedTuple):
    """What a set of prices decides, in dollars by [day, unit]."""

    revenue: Floats  # for the whole dispatch
    deviation_charge: Floats
    account: Account
    prices: Floats  # as from `quote`


class Money(NamedTuple):
    """Dollars by [day, unit]."""

    revenue: Floats
    market_profit: Floats
    loc: Floats
    uplift: Floats
    deviation_charge: Floats
    profit: Floats


PROFIT_PARTS = Money._fields[1:]


def money_from(
    revenue: Floats, true_cost: Floats, loc: Floats, uplift: Floats, charge: Floats
) -> Money:
    market_profit = revenue - true_cost
    return Money(revenue, market_profit, loc, uplift, charge, market_profit + uplift - charge)


class Accounts:
    """Settles `units` under any rule. What no rule affects is worked out once."""

    def __init__(self, batch: Batch, units: Ints) -> None:
        self.batch, self.units = batch, units
        days = *batch.days, batch.terms, units, batch.dispatch
        self._costs, overstated = cost_sums(*days, batch.dispatch, batch.yielded)
        self.delivery: Delivery | None = None
        if overstated:
            self.delivery = deliver(batch, units, self._costs["overstated"] > 0)
            self._costs = cost_sums(*days, self.delivery.power, batch.yielded)[0]
        self.true_cost, self.flagged = self._costs["true_cost"], self._costs["flagged"]
        self._overloaded_mwh: Floats | None = None

    def bill(self, rule: Rule, prices: Floats | None = None, with_loc: bool = True) -> Bill:
        """At the days' own prices, or at `prices` from `quote`. LOC is NaN unless `with_loc`."""
        batch, delivery = self.batch, self.delivery
        payment = payment_under(rule, batch, self.units, prices)
        power, terms = (
            (delivery.power, delivery.terms) if delivery else (batch.dispatch, batch.terms)
        )
        days = batch.system.fleet, terms, self.units, batch.dispatch, power
        sums, complete = price_sums(
            *days, payment, self._costs, with_loc and batch.engine == "auto"
        )
        if delivery:
            no_schedule = np.isneginf(sums["loc"]) & (self._costs["overstated"] > 0)
            sums["loc"][delivery.disjoint | no_schedule] = 0.0
        if with_loc and not complete:
            self._solve_for_loc(terms, payment.prices, sums)
        account = Account(sums["metered_revenue"], sums["metered_cost"], sums["loc"])
        return Bill(sums["revenue"], sums["deviation_charge"], account, payment.prices)

    def _solve_for_loc(self, terms: Terms, prices: Floats, sums: Records) -> None:
        """Fill in those whose self-schedule takes an LP."""
        batch, fleet, intervals = self.batch, self.batch.system.fleet, prices.shape[3]
        unknown, engine = ~np.isfinite(sums["loc"]), new_engine(batch.engine)
        for i in np.flatnonzero(unknown.any(axis=0)):
            days, u = np.flatnonzero(unknown[:, i]), int(self.units[i])
            own, sides = (
                unit_terms(fleet, terms, days, u),
                np.repeat([0, 1], np.diff(fleet.first[u])),
            )
            paid = prices[days, :, i].transpose(0, 2, 1)[..., sides] * (1 - 2 * sides)
            own.blocks["cost"][:, :intervals] -= paid
            costs = engine.schedule(batch.market.alone(u), own, np.full(len(days), intervals))[0]
            if (lost := np.isinf(costs) & (self._costs["overstated"][days, i] == 0)).any():
                raise ClearingError(f"day {batch.seeds[days[lost][0]]} has no self-schedule")
            sums["loc"][days, i] = np.maximum(
                0.0, -fleet.hours * costs - sums["bid_profit"][days, i]
            )

    def money(self, rule: Rule, bill: Bill | None = None) -> Money:
        """Settle a `bill` at this rule's prices: by default, the days' own."""
        revenue, deviation_charge, account, _ = bill = bill or self.bill(rule)
        if rule.uplift is None:
            uplift = np.zeros(revenue.shape)
        elif is_built_in(rule):
            uplift = rule.uplift(account)
        else:
            given = Account(*np.array(self._of_all_units(rule, bill)))  # which it may change
            given.market, uplift = (
                Prices(self.batch, every_unit(self.batch)),
                np.empty(given.loc.shape),
            )
            fill_from_rule(uplift, rule.uplift(given), rule, "uplift")
            uplift = np.ascontiguousarray(uplift[:, self.units])
        return money_from(revenue, self.true_cost, account.loc, uplift, deviation_charge)

    def _of_all_units(self, rule: Rule, bill: Bill) -> Account:
        """With the bill's own units at its prices, and the others at the days' own."""
        if is_every(self.units, self.batch):
            return bill.account
        prices = quote(self.batch, every_unit(self.batch), rule)
        prices[:, :, self.units] = bill.prices
        return all_accounts(self.batch).bill(rule, prices).account

    def unserved(self) -> Floats:
        """MW by [day, interval]: the shortage, once these units have delivered what they can."""
        shortage = np.ascontiguousarray(self.batch.series("shortage"))
        if self.delivery is None:
            return shortage
        missing = self.batch.dispatch - self.delivery.power
        missing = (missing[..., DISCHARGE] - missing[..., CHARGE]).sum(axis=2)
        short = np.maximum(shortage - self.batch.series("surplus") + missing, 0.0)
        return np.where(missing == 0, shortage, short)

    def overloaded_mwh(self) -> Floats:
        """MWh by day that flow beyond the lines' limits, as dispatched."""
        if self._overloaded_mwh is None:
            self._overloaded_mwh = overloaded_mwh(self.batch)
        return self._overloaded_mwh


def interval_profits(
    batch: Batch, unit: Ints, rule: Rule, prices: Floats, first: int, end: int
) -> Floats:
    """One unit's market profit by [day, interval] from `first` up to `end`, as dispatched."""
    payment = payment_under(rule, batch, unit, prices)
    return market_profits(*batch.days, int(unit[0]), batch.dispatch, payment, first, end)


def all_accounts(batch: Batch) -> Accounts:
    return Accounts(batch, every_unit(batch))


def market_totals(accounts: Accounts, rule: Rule, money: Money) -> dict[str, Floats]:
    """The whole market's sums by day, from the settlement of all its units. Dollars, or MWh."""
    hours, unserved = accounts.batch.system.fleet.hours, accounts.unserved()
    batch, network = accounts.batch, accounts.batch.system.network
    served = (batch.series("demand") - unserved)[:, None]
    served = served_loads(batch, network, unserved) if network else served
    paid = np.ascontiguousarray(consumer_price(batch, rule) * served)
    payment = hours * paid.reshape(len(paid), -1).sum(axis=1)
    paid_out = (money.revenue + money.uplift - money.deviation_charge).sum(axis=1)
    return {
        "consumer_payment": payment,
        "operator_surplus": payment - paid_out,
        "uplift": money.uplift.sum(axis=1),
        "production_cost": accounts.true_cost.sum(axis=1),
        "unserved_mwh": hours * unserved.sum(axis=1),
        "overloaded_mwh": accounts.overloaded_mwh(),
    }
