"""How many days and bids a search uses. Defaults depend on the scenario, never on the machine."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Ints
from tlmp_gym.errors import InputError, warn
from tlmp_gym.scenario.days import days_differ
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.streams import check_seed, day_seeds
from tlmp_gym.settlement.chunks import run_work

SMALL_MARKET = 480  # the work in a day of case3; larger markets get fewer days and bids
MAX_DAYS = 10_000_000
CHECKS = 4  # check days for each search day
DEPTH = 16  # days that a search may draw from, for each search day
SHALLOW_DEPTH = 4  # the same in a market that is slow to clear
DEEPER = 8  # A deeper pool has this many times the days.
MOST_DEEPER_DAYS = 8192
LIGHT_ENOUGH = 0.25  # Below this `lightness`, a market counts as slow.
DAILY_BUDGET = 500
BUDGET_FACTOR = 4  # Racing plays few days for most bids, so the optimiser can try many more.
SCHEDULE_FACTOR = 5
WIDE_FACTOR = 6  # Wide bounds have about twice the keys, and many peaks that take more restarts.


class DayRanges(NamedTuple):
    """Which of a backtest's days serve what. `BiddingProblem` explains the three."""

    search_days: range
    all_days: range
    check_days: range


class SamplePlan(NamedTuple):
    """A study's seed, and its numbers of days and bids."""

    seed: int
    search_days: int
    report_days: int
    bids: int  # the most that a search may try for one rule and view
    exact: bool = False  # Nothing is random, so one day stands for all.
    depth: int = 1  # A search may use this many times the search days, besides its check days.
    may_go_deeper: bool = False  # whether there is a deeper pool, for gains on rare days

    @property
    def search_seeds(self) -> Ints:
        """The days on which a bid is scored by default."""
        return day_seeds(self.seed, self.search_days, "search")

    @property
    def problem_seeds(self) -> Ints:
        """All the days that a bidder may use, in the order of `day_ranges`."""
        if self.exact:
            return self.search_seeds
        seeds = day_seeds(self.seed, (self.depth + CHECKS) * self.search_days, "search")
        # In the pool the check days come second, so that they do not depend on the depth.
        search, check, further = np.split(
            seeds, [self.search_days, (1 + CHECKS) * self.search_days]
        )
        return np.concatenate([search, further, check])

    @property
    def day_ranges(self) -> DayRanges:
        """What each of the `problem_seeds` serves."""
        if self.exact:
            return DayRanges(range(1), range(1), range(1))
        end = self.depth * self.search_days
        check_days = range(end, end + CHECKS * self.search_days)
        return DayRanges(range(self.search_days), range(end), check_days)

    @property
    def deeper_seeds(self) -> Ints:
        """A far larger pool that begins with the usual one and has no check day, or none.

        A usual pool that has `MOST_DEEPER_DAYS` already serves as its own deeper pool.
        """
        if not self.may_go_deeper:
            return np.empty(0, dtype=np.int64)
        pool = self.depth * self.search_days
        count = max(pool, min(DEEPER * pool, MOST_DEEPER_DAYS))
        used = self.problem_seeds
        new = day_seeds(self.seed, len(used) + count - pool, "search")[len(used) :]
        return np.concatenate([used[:pool], new])

    @property
    def report_seeds(self) -> Ints:
        """The fresh days, on which results are measured."""
        return day_seeds(self.seed, self.report_days, "report")


def check_count(name: str, count: int | None, most: int, least: int = 1) -> None:
    """Refuse a `count` that is given, but is no whole number from `least` to `most`."""
    if count is not None and not (isinstance(count, int) and least <= count <= most):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {count!r}")


def lightness(work: int) -> float:
    """1 for a small market, and less in proportion for one that takes more work to clear."""
    return min(1.0, SMALL_MARKET / work)


def looks_deep(system: System) -> bool:
    """Whether searches look for gains that are made on rare days."""
    return days_differ(system.calendar) and lightness(run_work(system)) >= LIGHT_ENOUGH


def choose_sample(
    system: System,
    seed: int,
    days: int | None,
    search_days: int | None,
    bids: int | None,
    policies: bool,
    periods: int = 1,
    wide: bool = False,
) -> SamplePlan:
    """Check the counts that the user gave, and choose those that are None.

    With `policies`, days differ in what a bidder observes even if nothing else is random.
    """
    for name, count in (("days", days), ("search days", search_days), ("the budget", bids)):
        check_count(name, count, MAX_DAYS)
    if len(system.calendar.runs) == 1 < len(system.scenario.day_starts):
        warn(
            "The demand's days make only one run of market.joined_days, so bids are reported on "
            "the dates that they were searched on. Give at least twice as many days."
        )
    light = lightness(run_work(system))
    if bids is None:
        bids = BUDGET_FACTOR * max(60, round(DAILY_BUDGET * light**0.3))
        if periods > 1:
            bids *= SCHEDULE_FACTOR
        if wide:
            bids *= WIDE_FACTOR
    if not (policies or days_differ(system.calendar)):
        return SamplePlan(check_seed(seed), 1, 1, bids, exact=True)
    days = days or max(30, round(1000 * light**0.5))
    search_days = search_days or min(days, max(4, round(64 * light**0.5)))
    plan = SamplePlan(check_seed(seed), search_days, days, bids, depth=SHALLOW_DEPTH)
    return plan._replace(depth=DEPTH, may_go_deeper=True) if looks_deep(system) else plan
