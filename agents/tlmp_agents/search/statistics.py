"""Means over days with 95% intervals, and samples of days."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.scenario.days import Calendar, dates, days_differ

NEGLIGIBLE = 1e-6  # dollars


class Estimate(NamedTuple):
    """The ends are NaN when one random day is all there is."""

    mean: float
    low: float
    high: float

    @property
    def sign(self) -> int:
        """1 or -1 if the whole interval lies on that side of zero, else 0."""
        if self.low > NEGLIGIBLE:
            return 1
        return -1 if self.high < -NEGLIGIBLE else 0

    def named(self, name: str) -> dict[str, float]:
        """The mean under that `name`, and the ends under it with "_low" and "_high"."""
        return {name: self.mean, f"{name}_low": self.low, f"{name}_high": self.high}


def mean_of(values: Floats, groups: Ints | None = None) -> Estimate:
    """Student's t interval. With `groups`, it is cluster-robust: a group is one observation."""
    mean = float(np.mean(values))
    misses = values - mean
    if groups is not None and len(np.unique(groups)) > 1:
        misses = np.bincount(np.unique(groups, return_inverse=True)[1], misses).astype(float)
    count = len(misses)
    if count < 2:
        return Estimate(mean, np.nan, np.nan)
    error = np.sqrt(count / (count - 1) * np.sum(misses**2)) / len(values)
    margin = float(stdtrit(count - 1, 0.975) * error)
    return Estimate(mean, mean - margin, mean + margin)


def daily_mean(values: Floats, calendar: Calendar, seeds: Ints) -> Estimate:
    """Days drawn from the same date of a long series are not independent, and count as one."""
    if len(values) == 1 and not days_differ(calendar):
        exact = float(values[0])
        return Estimate(mean=exact, low=exact, high=exact)
    return mean_of(values, dates(calendar, seeds))


def systematic_sample(order: Ints, chances: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Draw `count` days at even steps along their cumulative chances, from a random start.

    Args:
        order: The days' indices. Each stretch of this order gets its due share of the draws.
        chances: The probability of each day, by its index.
        count: How many days to draw. A likely day may come up more than once.
        rng: The source of the start.
    """
    positions = (np.arange(count) + rng.random()) / count
    boundaries = np.cumsum(chances[order])[:-1]
    return order[np.searchsorted(boundaries, positions)]
