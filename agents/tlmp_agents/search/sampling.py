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
DEPTH = 16  # and days on which a gain shows that is made on rare ones
LIGHT_ENOUGH = 0.25  # in a slower market so many days would take minutes


class SamplePlan(NamedTuple):
    seed: int
    search_days: int
    report_days: int
    bids: int  # that the optimiser may try for one rule
    exact: bool = False  # nothing is random

    @property
    def search_seeds(self) -> Ints:
        return day_seeds(self.seed, self.search_days, "search")

    @property
    def check_seeds(self) -> Ints:
        """Further search days, on which a search's result is tested. One exact day needs none."""
        if self.exact:
            return self.search_seeds
        return day_seeds(self.seed, (1 + CHECKS) * self.search_days, "search")[self.search_days :]

    @property
    def report_seeds(self) -> Ints:
        return day_seeds(self.seed, self.report_days, "report")


def check_count(name: str, count: int | None, most: int, least: int = 1) -> None:
    if count is not None and not (isinstance(count, int) and least <= count <= most):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {count!r}")


def lightness(work: int) -> float:
    """1 for a small market, and less in proportion for one that takes more work to clear."""
    return min(1.0, SMALL_MARKET / work)


def looks_deep(system: System) -> bool:
    """Whether searches look for gains that are made on rare days."""
    return days_differ(system.calendar) and lightness(run_work(system)) >= LIGHT_ENOUGH


def deep_seeds(seed: int, search_days: int) -> Ints:
    """The search days and many more, none of them a check day."""
    seeds = day_seeds(seed, (CHECKS + DEPTH) * search_days, "search")
    return np.delete(seeds, slice(search_days, (1 + CHECKS) * search_days))


def choose_sample(
    system: System,
    seed: int,
    days: int | None,
    search_days: int | None,
    bids: int | None,
    policies: bool,
) -> SamplePlan:
    for name, count in (("days", days), ("search days", search_days), ("the budget", bids)):
        check_count(name, count, MAX_DAYS)
    if len(system.calendar.runs) == 1 < len(system.scenario.day_starts):
        warn(
            "The demand's days make only one run of market.joined_days, so bids are reported on "
            "the dates that they were searched on. Give at least twice as many days."
        )
    light = lightness(run_work(system))
    bids = bids or max(60, round(500 * light**0.3))
    if not (policies or days_differ(system.calendar)):
        return SamplePlan(check_seed(seed), 1, 1, bids, exact=True)
    days = days or max(30, round(1000 * light**0.5))
    search_days = search_days or min(days, max(4, round(64 * light**0.5)))
    return SamplePlan(check_seed(seed), search_days, days, bids)
