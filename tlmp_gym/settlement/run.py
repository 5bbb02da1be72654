"""A seed's days in turn, each from the state in which the one before ended."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.scenario.bids import columns
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE, SOC, System
from tlmp_gym.scenario.rivals import policy_bids, rebids
from tlmp_gym.settlement.accounts import Accounts


class Seat(Protocol):
    """A policy at work in a run."""

    def bid(self, today: Batch, offers: Floats) -> None:
        """Write its unit's bids into `offers`, for the intervals that come next."""

    def see(self, today: Batch) -> None:
        """Look at what has just been cleared."""


class Run:
    """Many seeds' runs, cleared side by side. `today` is the day that they have reached."""

    def __init__(
        self, system: System, seeds: Ints, engine: str, policies: Mapping[str, Any] | None = None
    ) -> None:
        """`policies`, by unit name, are those whose bids depend on how the run goes."""
        self.system, self.seeds, self.engine = system, seeds, engine
        self.today = Batch(system, seeds, engine)
        self._seats: list[Seat] = []
        self._rebidding = False
        for name, policy in (policies or {}).items():
            self._rebidding |= rebids(policy)
            self._seats.append(policy._seat(self, name) if rebids(policy) else _Daily(name, policy))

    @property
    def on_last_day(self) -> bool:
        return self.today.calendar.day + 1 == self.system.joined_days

    def advance(self, offers: Floats, end: int | None = None) -> Batch:
        """Clear today up to interval `end`, or to midnight. The policies add their own bids."""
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
        return today

    def pass_midnight(self) -> None:
        day = self.today.calendar.day + 1
        self.today = Batch(self.system, self.seeds, self.engine, day, _final_state(self.today))

    def days(self, offers: Floats | Callable[[int], Floats]) -> Iterator[Batch]:
        """Clear every day under `offers`, or under what that gives for the day's number."""
        for day in range(self.system.joined_days):
            if day:
                self.pass_midnight()
            yield self.advance(offers(day) if callable(offers) else np.ascontiguousarray(offers))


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
