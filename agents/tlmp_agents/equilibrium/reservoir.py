"""A thousand weighted days that stand for a quarter of a million.

A player in a mixed equilibrium is indifferent among its bids. If some of them earn their profit on
rare days, such as those with a shortage, a thousand days cannot tell that to within 1%. And far
more days would be too slow to search on.

So a few cells, the probes, play a very large set of days, the reservoir. A sample is drawn from it
that favours the days on which the probes' profits are far from their means. Its weights undo that
favour, and are then calibrated, so that the sample gives every probe its mean profits over the
whole reservoir. This is the regression estimator of survey sampling (Deville and Särndal, 1992).
"""

from typing import NamedTuple

import numpy as np

from tlmp_agents.search.statistics import NEGLIGIBLE, systematic_sample
from tlmp_gym.arrays import Floats, Ints

EVEN_SHARE = 0.25  # of the draws are shared evenly among all days, for bids unlike any probe
# Two probes may differ on only a handful of days, and matching that difference would take extreme
# weights. So calibration ignores a direction whose variance is below this share of the greatest.
LEAST_VARIANCE = 1e-4


class WeightedDays(NamedTuple):
    """Some days. A mean over them is the plain mean of each day's value times its weight."""

    seeds: Ints
    weights: Floats  # They average 1.

    @classmethod
    def evenly(cls, seeds: Ints) -> "WeightedDays":
        """Give all the days the same weight."""
        return cls(seeds, np.ones(len(seeds)))


class Reservoir:
    """Very many days, and what the probes have earned on them.

    Attributes:
        seeds: The seed of each day.
    """

    def __init__(self, seeds: Ints) -> None:
        self.seeds = seeds
        # Each row has one player's profits in one probe, in standard deviations from their mean.
        self._deviations = np.empty((0, len(seeds)))

    def add_probe(self, profits: Floats) -> None:
        """Record one cell's `profits`, which are by [player, day]."""
        deviations = profits - profits.mean(axis=1, keepdims=True)
        scales = deviations.std(axis=1, keepdims=True)
        # A profit that varies only by rounding errors says nothing about the days.
        standardised = deviations / np.where(scales > NEGLIGIBLE, scales, np.inf)
        self._deviations = np.vstack([self._deviations, standardised])

    def sample(self, count: int, rng: np.random.Generator) -> WeightedDays:
        """Draw `count` days, in random order, whose weighted means stand for those of all days."""
        size = len(self.seeds)
        unusualness = np.square(self._deviations).max(axis=0, initial=0.0)
        chances = np.full(size, 1 / size)
        if unusualness.any():
            chances = EVEN_SHARE * chances + (1 - EVEN_SHARE) * unusualness / unusualness.sum()

        # Systematic sampling in this order gives each degree of unusualness its due share.
        order = np.argsort(unusualness, kind="stable")
        days = rng.permutation(systematic_sample(order, chances, count=count, rng=rng))
        weights = _calibrated(1 / chances[days], self._deviations[:, days])
        return WeightedDays(self.seeds[days], weights)


def _calibrated(weights: Floats, deviations: Floats) -> Floats:
    """Change the `weights` as little as makes the weighted mean of each row of `deviations` zero.

    Let m and C be the weighted mean and covariance of the deviations. The weight of a day with the
    deviations x is multiplied by 1 - m' C⁻¹ (x - m), or by zero if that is negative. The weights
    are then scaled to average 1.
    """
    shares = weights / weights.sum()
    misses = deviations @ shares
    centred = deviations - misses[:, None]
    covariance = (centred * shares) @ centred.T
    slopes = np.linalg.pinv(covariance, rcond=LEAST_VARIANCE, hermitian=True) @ misses
    calibrated = np.maximum(shares * (1 - slopes @ centred), 0.0)
    return np.asarray(calibrated / calibrated.mean())
