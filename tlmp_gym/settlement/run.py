"""Runs of joined days, in which each day begins in the state in which the one before ended.

A `Run` is what everything above clears through. It asks the policies for their bids, applies
mitigation at the end of each day, and carries the units' real state over midnight.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import singledispatch
from typing import Any, Protocol

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.errors import InputError
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE, SOC
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.rivals import policy_bids, rebids
from tlmp_gym.settlement.accounts import Accounts
from tlmp_gym.settlement.impact import Known, Review, depends_on_rule
from tlmp_gym.settlement.rules import Rule
from tlmp_gym.settlement.warm_up import starting_states


class Seat(Protocol):
    """A policy that is bidding for one unit in one `Run`, with whatever it has to remember."""

    def bid(self, today: Batch, offers: Floats) -> Floats:
        """Return a copy of the `offers` that has the unit's bids for the next intervals."""

    def see(self, today: Batch) -> None:
        """Look at what has just been cleared."""


class Run:
    """The runs of many seeds, cleared side by side.

    Args:
        system: The market.
        seeds: The seed of each run.
        engine: The name of the engine that clears them.
        policies: By unit name, the policies whose bids depend on how the run goes.
        rule: The rule that decides which day stands. It is needed only where mitigation tests
            the payment.

    Attributes:
        today: The day that the runs have reached.
    """

    def __init__(
        self,
        system: System,
        seeds: Ints,
        engine: str,
        policies: Mapping[str, Any] | None = None,
        rule: Rule | None = None,
    ) -> None:
        self.system = system
        self.seeds = seeds
        self.engine = engine
        self.rule = rule
        self.today = Batch(system, seeds, engine, initial=starting_states(system, seeds, engine))
        self._review: Review | None = None
        self._seats: list[Seat] = []
        self._rebidding = False
        for name, policy in (policies or {}).items():
            self._rebidding |= rebids(policy)
            if rebids(policy):
                self._seats.append(rebidding_seat(policy, self, name))
            else:
                self._seats.append(_Daily(name, policy))

    @property
    def on_last_day(self) -> bool:
        """Whether `today` is the last of the joined days."""
        return self.today.calendar.day + 1 == self.system.joined_days

    @property
    def as_bid(self) -> Batch:
        """The day that has just ended, before mitigation."""
        return self._review.as_bid if self._review else self.today

    def advance(self, offers: Floats, end: int | None = None, known: Known | None = None) -> Batch:
        """Clear more of today. If that ends the day, mitigation decides which result stands.

        Args:
            offers: The bids by [day, interval, column]. The policies replace their own units'.
            end: The interval to stop before. By default the day is cleared to midnight.
            known: Days that are cleared already, which mitigation may use.

        Returns:
            `today`, as it now stands.
        """
        today = self.today
        end = end or self.system.calendar.intervals
        if self._seats:
            self._advance_with_policies(offers, end)
        else:
            today.advance(offers, end)

        mitigation = self.system.scenario.mitigation
        if mitigation and end == today.calendar.intervals:
            self._review = Review(today, mitigation, known)
            self.today = self._review.standing(self.rule)
        return self.today

    def under(self, rule: Rule) -> Batch:
        """Return the day that has just ended, as it stands under a rule that shares this run."""
        return self._review.standing(rule) if self._review else self.today

    def pass_midnight(self) -> None:
        """Begin the next day, from the state in which today has left the units."""
        self.today = Batch(
            self.system,
            self.seeds,
            self.engine,
            day=self.today.calendar.day + 1,
            initial=_final_state(self.today),
            run_start=self.today.run_start,
        )

    def days(
        self, offers: Floats | Callable[[int], Floats], known: Known | None = None
    ) -> Iterator[Batch]:
        """Clear all the joined days, and yield each as it stands at its end.

        Args:
            offers: The bids by [day, interval, column], or a function that makes them from the
                number of the day within the run.
            known: First days that are cleared already, which mitigation may use.
        """
        for day in range(self.system.joined_days):
            if day > 0:
                self.pass_midnight()
            todays_offers = offers(day) if callable(offers) else np.ascontiguousarray(offers)
            yield self.advance(todays_offers, known=known if day == 0 else None)

    def _advance_with_policies(self, offers: Floats, end: int) -> None:
        """Clear up to `end`, one interval at a time if any policy bids anew in each."""
        today = self.today
        while today.cleared < end:
            all_offers = offers
            for seat in self._seats:
                all_offers = seat.bid(today, all_offers)
            next_stop = today.cleared + 1 if self._rebidding else end
            today.advance(all_offers, next_stop)
            for seat in self._seats:
                seat.see(today)


def sharing_a_run(system: System, rules: Iterable[Rule]) -> list[list[Rule]]:
    """Group the rules that one `Run` can serve together. Each name appears once.

    Usually there is one group. But if the day that stands depends on the rule, so does the state
    in which the next day begins. On joined days, each rule then needs a run of its own.
    """
    distinct = list({rule.name: rule for rule in rules}.values())
    if system.joined_days > 1 and depends_on_rule(system):
        return [[rule] for rule in distinct]
    return [distinct]


def _final_state(day: Batch) -> Floats:
    """The units' real state at midnight, by [day, unit, channel].

    It follows what was delivered, so that undelivered energy is not carried over.
    """
    state = day.dispatch[:, -1].copy()
    misreporting_units = np.flatnonzero(day.misreported().any(axis=0))
    if len(misreporting_units) == 0:
        return state
    delivery = Accounts(day, misreporting_units).delivery
    if delivery is None:
        return state

    deviation = delivery.power - day.dispatch
    soc_rate = day.system.fleet.soc_rate
    soc_deviation = (
        deviation[..., DISCHARGE] * soc_rate[:, DISCHARGE]
        + deviation[..., CHARGE] * soc_rate[:, CHARGE]
    )
    intervals_left = np.arange(day.calendar.intervals)[::-1, None]
    soc_deviation *= day.system.fleet.retention**intervals_left
    state[..., :SOC] = delivery.power[:, -1, :, :SOC]
    # Unlike `sum`, `cumsum` adds in the same order whatever the shape of the batch.
    state[..., SOC] += soc_deviation.cumsum(axis=1)[:, -1]
    return state


class _Daily:
    """The `Seat` of a policy that bids once a day, knowing the state in which the day begins."""

    def __init__(self, name: str, policy: Any) -> None:
        self._name = name
        self._policy = policy
        self._bids: dict[str, Floats] = {}

    def bid(self, today: Batch, offers: Floats) -> Floats:
        system = today.system
        unit = system.index(self._name)
        if today.cleared == 0:
            # The engines hold the SOC in MW-intervals, but a policy is shown it in MWh.
            state = today.state()[:, unit] * [1, 1, system.fleet.hours]
            self._bids = policy_bids(
                system, self._name, self._policy, today.seeds, today.calendar.day, state
            )
        return system.layout.with_bid(offers, unit, self._bids)

    def see(self, today: Batch) -> None:
        """Nothing that happens during a day changes its bid."""


@singledispatch
def rebidding_seat(policy: object, run: Run, name: str) -> Seat:
    """Return the seat from which a policy that rebids bids for the unit `name` in a `run`.

    What such a policy observes belongs to a higher layer, so its class registers its seat here.
    """
    raise InputError(
        f"the policy of {name} rebids, which only one from train, load_policy or as_policy can"
    )
