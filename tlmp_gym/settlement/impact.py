"""The impact test: whether the day as bid stands, or the day with the failing bids made true."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.scenario.bids import PER_SIDE, PRICE
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE, SOC, System
from tlmp_gym.scenario.mitigation import Mitigation
from tlmp_gym.scenario.terms import AT_LIMIT
from tlmp_gym.settlement.accounts import Accounts
from tlmp_gym.settlement.conduct import failing
from tlmp_gym.settlement.rules import Rule

IMPACT_TOLERANCE = 1e-7  # $/MWh: a price right at the threshold passes


class Known(NamedTuple):
    """Days that are cleared already, and may be the very ones that the test needs."""

    batch: Batch
    places: Ints  # for each day under test, where the same seed is in the batch


def depends_on_rule(system: System) -> bool:
    test = system.scenario.mitigation
    return test is not None and test.impact_on == "payment"


class Review:
    """Days as they were bid, beside a second clearing of those on which a bid fails."""

    def __init__(self, as_bid: Batch, test: Mitigation, known: Known | None) -> None:
        self.as_bid, self._test = as_bid, test
        fails = failing(as_bid, test)
        self._days = np.flatnonzero(fails.any(axis=1))
        self._fails, self._standing = fails[self._days], dict[bytes, Batch]()
        if len(self._days):
            self._first = as_bid if len(self._days) == len(fails) else as_bid.some(self._days)
            self._second = self._with_references(known)
            self._accounts: list[Accounts] = []
            self._by_pay: dict[str, np.ndarray] = {}  # a search asks about each rule several times
            self._by_lmp = self._raises_lmp() if test.impact_on == "lmp" else None

    def standing(self, rule: Rule | None) -> Batch:
        """Without a `rule` there is no payment to test, and such days stand as they were bid."""
        if not len(self._days):
            return self.as_bid
        caught = self._by_lmp
        if rule and caught is None:
            if rule.name not in self._by_pay:
                self._by_pay[rule.name] = self._raises_pay(rule)
            caught = self._by_pay[rule.name]
        if caught is None or not caught.any():
            return self.as_bid
        if caught.tobytes() not in self._standing:
            standing, days = self.as_bid.some(np.arange(len(self.as_bid.seeds))), self._days[caught]
            standing.take_over(days, self._second, np.flatnonzero(caught))
            standing.mitigated[days] = True
            self._standing[caught.tobytes()] = standing
        return self._standing[caught.tobytes()]

    def _with_references(self, known: Known | None) -> Batch:
        first, truth = self._first, self.as_bid.system.fleet.truth
        if known and len(first.history) == len(known.batch.history) == 1:
            second = known.batch.some(known.places[self._days])
            wanted = np.where(self._fails[..., None], truth, first.history[0][0])
            same_start = np.array_equal(second.terms.state, first.terms.state, equal_nan=True)
            if same_start and np.array_equal(second.history[0][0], wanted):
                return second
        second = self.as_bid.with_truthful(self._fails, self._days)
        self.as_bid.fallbacks[self._days] += second.fallbacks
        return second

    def _raises_lmp(self) -> np.ndarray:
        """By day, at any bus and in any interval."""
        buses = np.arange(len(self.as_bid.system.scenario.buses) or 1)
        threshold = self._test.impact_threshold(self._second.lmp(buses))
        return np.asarray((self._first.lmp(buses) > threshold + IMPACT_TOLERANCE).any(axis=(1, 2)))

    def _raises_pay(self, rule: Rule) -> np.ndarray:
        """By day, for any unit that fails."""
        if not self._accounts:
            units = np.flatnonzero(self._fails.any(axis=0))
            self._accounts = [Accounts(each, units) for each in (self._first, self._second)]
        first, second = self._accounts
        paid, energy = _payment(first, rule)
        threshold = self._test.impact_threshold(payment_per_mwh(second, rule)) + IMPACT_TOLERANCE
        allowed = np.where(energy > 0, threshold, 0.0) * energy
        return ((paid > allowed + AT_LIMIT * (energy == 0)) & self._fails[:, first.units]).any(
            axis=1
        )


def payment_per_mwh(accounts: Accounts, rule: Rule) -> Floats:
    """By [day, unit]. A unit that is idle all day has its true price for one."""
    fleet, (paid, energy) = accounts.batch.system.fleet, _payment(accounts, rule)
    sells = fleet.first[:, CHARGE] > fleet.first[:, DISCHARGE]
    true = np.where(sells, fleet.truth[:, PRICE], -fleet.truth[:, PER_SIDE + PRICE])
    return np.where(energy > 0, paid / np.where(energy > 0, energy, 1.0), true[accounts.units])


def _payment(accounts: Accounts, rule: Rule) -> tuple[Floats, Floats]:
    """Revenue and uplift in dollars, and the MWh discharged and charged, by [day, unit]."""
    money, power = accounts.money(rule), accounts.batch.dispatch[:, :, accounts.units, :SOC]
    power = np.where(power > AT_LIMIT, power, 0.0).sum(axis=3).cumsum(axis=1)[:, -1]
    return money.revenue + money.uplift, accounts.batch.system.fleet.hours * power
