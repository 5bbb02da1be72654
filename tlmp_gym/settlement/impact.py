"""Mitigation's second step, the impact test, which decides whether failing bids are replaced.

A day on which a bid fails the conduct test is cleared twice: with the bids as made, and with the
failing units' bids replaced by the truth. If the first price exceeds the second by more than the
impact threshold, the second result is used. The result that is used is said to stand.

The price that is compared is the LMP, or a failing unit's payment per MWh, or each in turn. The
payment depends on the pricing rule, so different results may then stand under different rules.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE, SOC
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.mitigation import Mitigation
from tlmp_gym.scenario.terms import AT_LIMIT
from tlmp_gym.settlement.accounts import Accounts
from tlmp_gym.settlement.conduct import failing
from tlmp_gym.settlement.day_ahead import day_ahead_of, has_day_ahead
from tlmp_gym.settlement.rules import Rule

IMPACT_TOLERANCE = 1e-7  # $/MWh, so that a price right at the threshold passes


class Known(NamedTuple):
    """Days that are cleared already, which may spare the test its second clearing."""

    batch: Batch
    places: Ints  # for each day under test, where the same seed is in the batch


def depends_on_rule(system: System) -> bool:
    """Whether mitigation tests the payment, so that the day that stands depends on the rule."""
    test = system.scenario.mitigation
    return test is not None and test.tests_payment


class Review:
    """Mitigation's review of a batch of days that have been cleared to their end.

    Attributes:
        as_bid: The days as they were bid.
    """

    def __init__(self, as_bid: Batch, test: Mitigation, known: Known | None) -> None:
        self.as_bid = as_bid
        fails = failing(as_bid, test)
        self._impact_test = _ImpactTest(as_bid, fails, test, known) if fails.any() else None
        # Rules that mitigate the same days get the same batch, and so can share their accounts.
        self._standing: dict[bytes, Batch] = {}

    def standing(self, rule: Rule | None) -> Batch:
        """Return the days that stand under a `rule`.

        Without a rule there is no payment, so a test of the payment leaves the days as bid.
        """
        impact_test = self._impact_test
        if impact_test is None:
            return self.as_bid
        has_impact = impact_test.has_impact(rule)
        if has_impact is None or not has_impact.any():
            return self.as_bid

        key = has_impact.tobytes()
        if key not in self._standing:
            every_day = np.arange(len(self.as_bid.seeds))
            standing = self.as_bid.some(every_day)
            mitigated_days = impact_test.days[has_impact]
            standing.take_over(mitigated_days, impact_test.replaced, np.flatnonzero(has_impact))
            standing.mitigated[mitigated_days] = True
            self._standing[key] = standing
        return self._standing[key]


class _ImpactTest:
    """The two clearings of those days on which some bid fails the conduct test.

    Attributes:
        days: Where those days are in the whole batch. Every day axis here runs over them.
        as_bid: The days with the bids as made.
        replaced: The days with the failing bids replaced by the truth.
    """

    def __init__(
        self, batch: Batch, fails: np.ndarray, test: Mitigation, known: Known | None
    ) -> None:
        self._test = test
        self.days = np.flatnonzero(fails.any(axis=1))
        self._fails = fails[self.days]
        self.as_bid = batch if len(self.days) == len(fails) else batch.some(self.days)

        replaced = self._replaced_among(known) if known else None
        if replaced is None:
            replaced = batch.with_truthful(self._fails, self.days)
            batch.fallbacks[self.days] += replaced.fallbacks
        self.replaced = replaced

        self._lmp_impact = np.zeros(len(self.days), bool)
        if test.tests_lmp:
            self._lmp_impact = self._raises_lmp(self.as_bid, replaced)
            if has_day_ahead(batch):
                day_ahead_markets = day_ahead_of(self.as_bid), day_ahead_of(replaced)
                self._lmp_impact |= self._raises_lmp(*day_ahead_markets)
        # A search asks about each rule several times, so the answers are kept by the rule's name.
        self._payment_impact: dict[str, np.ndarray] = {}
        self._accounts: tuple[Accounts, Accounts] | None = None

    def has_impact(self, rule: Rule | None) -> np.ndarray | None:
        """Whether the failing bids have an impact, by day. None if that needs a missing `rule`."""
        if not self._test.tests_payment:
            return self._lmp_impact
        if rule is None:
            return None
        if rule.name not in self._payment_impact:
            self._payment_impact[rule.name] = self._raises_payment(rule)
        return self._lmp_impact | self._payment_impact[rule.name]

    def _replaced_among(self, known: Known) -> Batch | None:
        """The known days, if they have just the start and the offers of the second clearing."""
        bid_once = len(self.as_bid.history) == len(known.batch.history) == 1
        if not bid_once:
            return None
        candidate = known.batch.some(known.places[self.days])
        candidate_offers, _ = candidate.history[0]
        offers_made, _ = self.as_bid.history[0]
        replaced_offers = self.as_bid.system.layout.with_truthful(offers_made, self._fails)
        same_start = np.array_equal(candidate.terms.state, self.as_bid.terms.state, equal_nan=True)
        if same_start and (candidate_offers == replaced_offers).all():
            return candidate
        return None

    def _raises_lmp(self, as_bid: Batch, replaced: Batch) -> np.ndarray:
        """Whether a market's LMP passes its threshold at any bus and in any interval, by day."""
        buses = np.arange(len(as_bid.system.scenario.buses) or 1)
        threshold = self._test.impact_threshold(replaced.lmp(buses)) + IMPACT_TOLERANCE
        too_high = as_bid.lmp(buses) > threshold
        return np.asarray(too_high.any(axis=(1, 2)))

    def _raises_payment(self, rule: Rule) -> np.ndarray:
        """Whether the payment per MWh of any failing unit passes its threshold, by day."""
        if self._accounts is None:
            units = np.flatnonzero(self._fails.any(axis=0))
            self._accounts = (Accounts(self.as_bid, units), Accounts(self.replaced, units))
        as_bid, replaced = self._accounts

        paid, energy = _payment_and_energy(as_bid, rule)
        threshold = self._test.impact_threshold(payment_per_mwh(replaced, rule)) + IMPACT_TOLERANCE
        allowed = np.where(energy > 0, threshold, 0.0) * energy
        # A unit that is idle all day is allowed no payment, apart from rounding.
        rounding = np.where(energy == 0, AT_LIMIT, 0.0)
        overpaid = paid > allowed + rounding
        return (overpaid & self._fails[:, as_bid.units]).any(axis=1)


def payment_per_mwh(accounts: Accounts, rule: Rule) -> Floats:
    """Find the revenue and uplift for each MWh discharged or charged, in $/MWh by [day, unit].

    A unit that is idle all day is given its true price instead, which is negative if it only buys.
    """
    fleet = accounts.batch.system.fleet
    sells = fleet.first[:, CHARGE] > fleet.first[:, DISCHARGE]
    layout = accounts.batch.system.layout
    true_cost = layout.values(layout.truth[0], "cost")
    true_charge_value = layout.values(layout.truth[0], "charge_value")
    true_price = np.where(sells, true_cost, -true_charge_value)
    paid, energy = _payment_and_energy(accounts, rule)
    active = energy > 0
    return np.where(active, paid / np.where(active, energy, 1.0), true_price[accounts.units])


def _payment_and_energy(accounts: Accounts, rule: Rule) -> tuple[Floats, Floats]:
    """Revenue plus uplift in dollars, and the MWh discharged plus charged, by [day, unit]."""
    money = accounts.money(rule)
    power = accounts.batch.dispatch[:, :, accounts.units, :SOC]
    if has_day_ahead(accounts.batch):
        # A unit is also paid for what it sells a day ahead and then buys back.
        power = np.maximum(power, day_ahead_of(accounts.batch).dispatch[:, :, accounts.units, :SOC])
    both_sides = np.where(power > AT_LIMIT, power, 0.0).sum(axis=3)
    # Unlike `sum`, `cumsum` adds in the same order whatever the shape of the batch.
    all_intervals = both_sides.cumsum(axis=1)[:, -1]
    return money.revenue + money.uplift, accounts.batch.system.fleet.hours * all_intervals
