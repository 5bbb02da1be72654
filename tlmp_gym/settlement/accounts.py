"""The money of some units over a batch of cleared days."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch, python_engine
from tlmp_gym.clearing.terms import own_chain, relieve
from tlmp_gym.clearing.window import DEMAND, SHORTAGE
from tlmp_gym.errors import ClearingError
from tlmp_gym.settlement import sums
from tlmp_gym.settlement.prices import consumer_price, quote
from tlmp_gym.settlement.rules import Rule, fill_from_rule


class Account(NamedTuple):
    """What the operator knows when it sets an uplift, in dollars by [day, unit].

    Revenue and cost are net: what charging pays, and is bid to be worth, is taken off.
    """

    revenue: Floats
    bid_cost: Floats
    loc: Floats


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
        system, self._compiled = batch.system, batch.engine == "auto"
        costs, complete = sums.cost_sums(
            system.fleet, system.calendar, batch.record, batch.seeds, units, self._compiled
        )
        self.true_cost, self.bid_cost, departure, self.flagged = costs
        if not complete:
            for day, i in np.argwhere(~np.isfinite(departure)):
                departure[day, i] = self._departure(day, units[i])
        self._deviation_charge = system.deviation_price * departure

    def account(self, rule: Rule, prices: Floats | None = None) -> Account:
        """At the days' own prices, or at `prices` from `quote`."""
        if prices is None or rule._pays_bids:
            prices = quote(self.batch, self.units, rule)
        fleet, record = self.batch.system.fleet, self.batch.record
        (revenue, loc), complete = sums.price_sums(
            fleet, record, self.units, prices, self.bid_cost, self._compiled
        )
        if not complete:
            for day, i in np.argwhere(np.isnan(loc)):
                chain = sums.priced_chain(fleet, record, day, self.units[i], prices[day], i)
                best = -fleet.hours * python_engine(self.batch.engine).least_cost(chain)
                if not np.isfinite(best):
                    raise ClearingError(f"day {self.batch.seeds[day]} has no self-schedule")
                loc[day, i] = max(0.0, best - (revenue[day, i] - self.bid_cost[day, i]))
        return Account(self.bid_cost if rule._pays_bids else revenue, self.bid_cost, loc)

    def money(self, rule: Rule, account: Account | None = None) -> Money:
        """Settle an `account` at this rule's prices: by default, the days' own."""
        account = account or self.account(rule)
        uplift = np.zeros(account.revenue.shape)
        if rule.uplift is not None:
            own_copy = Account(*np.array(account))
            fill_from_rule(uplift, rule.uplift(own_copy), rule, "uplift")
        market_profit = account.revenue - self.true_cost
        profit = market_profit + uplift - self._deviation_charge
        return Money(
            account.revenue, market_profit, account.loc, uplift, self._deviation_charge, profit
        )

    def _departure(self, day: int, unit: int) -> float:
        system, engine = self.batch.system, python_engine(self.batch.engine)
        truth = own_chain(
            sums.true_chain(system.fleet, system.calendar, self.batch.seeds[day]), unit
        )
        for _ in range(2):
            chain, forced = sums.departure_chain(truth, self.batch.record.units[day], unit)
            if np.isfinite(departure := forced + engine.least_cost(chain)):
                return system.fleet.hours * departure
            relieve(truth, 0)  # the true limits contradict each other
        raise ClearingError(f"{system.names[unit]} has no schedule within its true limits")


def whole_ledger(batch: Batch) -> Ledger:
    return Ledger(batch, np.arange(len(batch.system.names)))


def market_totals(ledger: Ledger, rule: Rule, money: Money) -> dict[str, Floats]:
    """The whole market's sums by day, from the settlement of all its units. Dollars, or MWh."""
    market, hours = ledger.batch.record.system, ledger.batch.system.fleet.hours
    served = market[..., DEMAND] - market[..., SHORTAGE]
    payment = hours * (consumer_price(ledger.batch, rule) * served).sum(axis=1)
    paid_out = (money.revenue + money.uplift - money.deviation_charge).sum(axis=1)
    return {
        "consumer_payment": payment,
        "operator_surplus": payment - paid_out,
        "uplift": money.uplift.sum(axis=1),
        "production_cost": ledger.true_cost.sum(axis=1),
        "unserved_mwh": hours * np.ascontiguousarray(market[..., SHORTAGE]).sum(axis=1),
    }
