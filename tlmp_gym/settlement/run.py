"""A seed's days in turn, each from the state in which the one before ended."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.scenario.bids import columns
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE, SOC, System
from tlmp_gym.scenario.rivals import policy_bids, rebids
from tlmp_gym.settlement.accounts import Accounts
from tlmp_gym.settlement.impact import Known, Review, depends_on_rule
from tlmp_gym.settlement.rules import Rule


class Seat(Protocol):
    """A policy at work in a run."""

    def bid(self, today: Batch, offers: Floats) -> None:
        """Write its unit's bids into `offers`, for the intervals that come next."""

    def see(self, today: Batch) -> None:
        """Look at what has just been cleared."""


class Run:
    """Many seeds' runs, cleared side by side. `today` is the day that they have reached."""

    def __init__(
        self,
        system: System,
        seeds: Ints,
        engine: str,
        policies: Mapping[str, Any] | None = None,
        rule: Rule | None = None,
    ) -> None:
        """`policies`, by unit name, are those whose bids depend on how the run goes.

        The `rule` is needed only where mitigation tests the payment.
        """
        self.system, self.seeds, self.engine, self.rule = system, seeds, engine, rule
        self.today = Batch(system, seeds, engine)
        self._review: Review | None = None
        self._seats: list[Seat] = []
        self._rebidding = False
        for name, policy in (policies or {}).items():
            self._rebidding |= rebids(policy)
            self._seats.append(policy._seat(self, name) if rebids(policy) else _Daily(name, policy))

    @property
    def on_last_day(self) -> bool:
        return self.today.calendar.day + 1 == self.system.joined_days

    @property
    def as_bid(self) -> Batch:
        """The day that has just ended, before mitigation."""
        return self._review.as_bid if self._review else self.today

    def advance(self, offers: Floats, end: int | None = None, known: Known | None = None) -> Batch:
        """Clear today up to interval `end`, or to midnight. The policies add their own bids.

        At midnight, mitigation decides which day stands. It may use what is `known`.
        """
        today, end = self.today, end or self.system.calendar.intervals
        if not self._seats:
            today.advance(offers, end)
        while today.cleared < end:
            made = offers.copy()
            for seat in self._seats:
                seat.bid(today, made)
            today.advance(made, today.cleared + 1 if self._rebidding else end)
            for seat in self._seats:
                seat.see(today)
        if (test := self.system.scenario.mitigation) and end == today.calendar.intervals:
            self._review = Review(today, test, known)
            self.today = self._review.standing(self.rule)
        return self.today

    def under(self, rule: Rule) -> Batch:
        """The day that has just ended, as it stands under any of the rules that share this run."""
        return self._review.standing(rule) if self._review else self.today

    def pass_midnight(self) -> None:
        day = self.today.calendar.day + 1
        self.today = Batch(self.system, self.seeds, self.engine, day, _final_state(self.today))

    def days(
        self, offers: Floats | Callable[[int], Floats], known: Known | None = None
    ) -> Iterator[Batch]:
        """Clear every day under `offers`, or under what that gives for the day's number.

        What is `known` is of the first day.
        """
        for day in range(self.system.joined_days):
            if day:
                self.pass_midnight()
            made = offers(day) if callable(offers) else np.ascontiguousarray(offers)
            yield self.advance(made, None, None if day else known)


def sharing_a_run(system: System, rules: Iterable[Rule]) -> list[list[Rule]]:
    """All rules share one, unless they differ in the days that stand and later days follow."""
    distinct = list({rule.name: rule for rule in rules}.values())
    apart = system.joined_days > 1 and depends_on_rule(system)
    return [[rule] for rule in distinct] if apart else [distinct]


def _final_state(day: Batch) -> Floats:
    """Where the units really are at midnight, so that undelivered energy is not carried over."""
    dispatch, liars = day.dispatch, np.flatnonzero(day.misreported().any(axis=0))
    state = dispatch[:, -1].copy()
    if len(liars) and (delivery := Accounts(day, liars).delivery):
        gap, rate = delivery.power - dispatch, day.system.fleet.soc_rate
        stored = gap[..., DISCHARGE] * rate[:, DISCHARGE] + gap[..., CHARGE] * rate[:, CHARGE]
        state[..., :SOC] = delivery.power[:, -1, :, :SOC]
        state[..., SOC] += stored.cumsum(axis=1)[:, -1]
    return state


class _Daily:
    """A policy that bids once a day, knowing the state in which the day begins."""

    def __init__(self, name: str, policy: Any) -> None:
        self._name, self._policy, self._bids = name, policy, dict[str, Floats]()

    def bid(self, today: Batch, offers: Floats) -> None:
        system, unit = today.system, today.system.index(self._name)
        if not today.cleared:
            state = today.state()[:, unit] * [1, 1, system.fleet.hours]
            day = today.seeds, today.calendar.day, state
            self._bids = policy_bids(system, self._name, self._policy, *day)
        for key, values in self._bids.items():
            offers[:, unit, columns(key)] = values[:, None]

    def see(self, today: Batch) -> None:
        """Nothing that happens during a day changes its bid."""
