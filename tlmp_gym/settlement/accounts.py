"""The money of some units over a batch of cleared days."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch, python_engine
from tlmp_gym.clearing.window import DEMAND, SHORTAGE, SURPLUS
from tlmp_gym.errors import ClearingError
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE
from tlmp_gym.settlement import sums
from tlmp_gym.settlement.delivery import Delivery, deliver
from tlmp_gym.settlement.prices import consumer_price, quote
from tlmp_gym.settlement.rules import Rule, fill_from_rule


class Account(NamedTuple):
    """What the operator knows when it sets an uplift, in dollars by [day, unit].

    Revenue and cost are net: what charging pays, and is bid to be worth, is taken off. They
    cover only energy that was both dispatched and delivered.
    """

    revenue: Floats
    bid_cost: Floats
    loc: Floats


class Bill(NamedTuple):
    """What a set of prices decides, in dollars by [day, unit]."""

    revenue: Floats  # for the whole dispatch
    deviation_charge: Floats
    account: Account


class Money(NamedTuple):
    """Dollars by [day, unit]."""

    revenue: Floats
    market_profit: Floats
    loc: Floats
    uplift: Floats
    deviation_charge: Floats
    profit: Floats


PROFIT_PARTS = Money._fields[1:]


class Ledger:
    """Settles `units` under any rule. What no rule affects is worked out once."""

    def __init__(self, batch: Batch, units: Ints) -> None:
        self.batch, self.units = batch, units
        costs, overstated = sums.cost_sums(*batch.days, units, batch.record.units)
        self.delivery: Delivery | None = None
        if overstated:
            self.delivery = deliver(batch, units, costs[sums.OVERSTATED] > 0)
            costs = sums.cost_sums(*batch.days, units, self.delivery.power)[0]
        self.true_cost, self.bid_cost, self.flagged, self._overstated = costs

    def bill(self, rule: Rule, prices: Floats | None = None) -> Bill:
        """At the days' own prices, or at `prices` from `quote`."""
        batch, delivery = self.batch, self.delivery
        if prices is None or rule._pays_bids:
            prices = quote(batch, self.units, rule)
        fleet, record = batch.system.fleet, delivery.record if delivery else batch.record
        power = delivery.power if delivery else record.units
        how = rule._pays_bids, batch.engine == "auto"
        found, complete = sums.price_sums(
            fleet, record, self.units, power, prices, self.bid_cost, *how
        )
        revenue, deviation_charge, metered_revenue, metered_cost, bid_profit, loc = found
        if delivery:
            loc[delivery.disjoint | (np.isneginf(loc) & (self._overstated > 0))] = 0.0
        for day, i in () if complete else np.argwhere(~np.isfinite(loc)):
            chain = sums.priced_chain(fleet, record, day, self.units[i], prices[day], i)
            best = -fleet.hours * python_engine(batch.engine).least_cost(chain)
            if not (np.isfinite(best) or self._overstated[day, i]):
                raise ClearingError(f"day {batch.seeds[day]} has no self-schedule")
            loc[day, i] = max(0.0, best - bid_profit[day, i])
        return Bill(revenue, deviation_charge, Account(metered_revenue, metered_cost, loc))

    def money(self, rule: Rule, bill: Bill | None = None) -> Money:
        """Settle a `bill` at this rule's prices: by default, the days' own."""
        revenue, deviation_charge, account = bill or self.bill(rule)
        uplift = np.zeros(revenue.shape)
        if rule.uplift is not None:
            own_copy = Account(*np.array(account))
            fill_from_rule(uplift, rule.uplift(own_copy), rule, "uplift")
        market_profit = revenue - self.true_cost
        profit = market_profit + uplift - deviation_charge
        return Money(revenue, market_profit, account.loc, uplift, deviation_charge, profit)

    def unserved(self) -> Floats:
        """MW by [day, interval]: the shortage, once these units have delivered what they can."""
        record = self.batch.record
        shortage = np.ascontiguousarray(record.system[..., SHORTAGE])
        if self.delivery is None:
            return shortage
        missing = record.units - self.delivery.power
        missing = (missing[..., DISCHARGE] - missing[..., CHARGE]).sum(axis=2)
        short = np.maximum(shortage - record.system[..., SURPLUS] + missing, 0.0)
        return np.where(missing == 0, shortage, short)


def whole_ledger(batch: Batch) -> Ledger:
    return Ledger(batch, np.arange(len(batch.system.names)))


def market_totals(ledger: Ledger, rule: Rule, money: Money) -> dict[str, Floats]:
    """The whole market's sums by day, from the settlement of all its units. Dollars, or MWh."""
    hours, unserved = ledger.batch.system.fleet.hours, ledger.unserved()
    served = ledger.batch.record.system[..., DEMAND] - unserved
    payment = hours * (consumer_price(ledger.batch, rule) * served).sum(axis=1)
    paid_out = (money.revenue + money.uplift - money.deviation_charge).sum(axis=1)
    return {
        "consumer_payment": payment,
        "operator_surplus": payment - paid_out,
        "uplift": money.uplift.sum(axis=1),
        "production_cost": ledger.true_cost.sum(axis=1),
        "unserved_mwh": hours * unserved.sum(axis=1),
    }
