"""Mixed strategies, and the bids that are drawn from them so that days can be cleared.

A player's expected profit is a mean over days, and over what the other players may bid. So each
day is cleared several times, each time with another draw of their bids.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints


class Mixture(NamedTuple):
    """A mixed strategy: some bids, and the probability of each."""

    bids: Floats  # [bid, parameter]
    weights: Floats  # [bid]

    @classmethod
    def of(cls, played: Sequence[Floats]) -> "Mixture":
        """Mix the distinct bids as often as each was `played`, in order of first appearance."""
        keys = [bid.tobytes() for bid in played]
        distinct_keys = list(dict.fromkeys(keys))
        bids = np.array([played[keys.index(key)] for key in distinct_keys])
        counts = np.array([keys.count(key) for key in distinct_keys])
        return cls(bids, counts / len(keys))

    def likeliest_first(self) -> Ints:
        """Return the indices of the bids, from the likeliest to the least likely."""
        return np.argsort(-self.weights, kind="stable")

    def sample(self, draws: int, days: int, rng: np.random.Generator) -> Floats:
        """Draw bids by systematic sampling, and return them by [draw, day, parameter].

        Each day's draws have the mixture's proportions as nearly as their number allows, and so
        have all the draws together. They come in random order.
        """
        strata = rng.permuted(np.tile(np.arange(draws)[:, None], days), axis=0)
        offsets = (rng.permutation(days) + rng.random()) / days
        boundaries = np.cumsum(self.weights)[:-1]
        return self.bids[np.searchsorted(boundaries, (strata + offsets) / draws, side="right")]


Profile = list[Mixture]  # a mixture for each player


def rivals_of(player: int, profile: Profile) -> dict[int, Mixture]:
    """Return the mixtures of all the other players, by their places in the profile."""
    return {index: mixture for index, mixture in enumerate(profile) if index != player}


class Draws(NamedTuple):
    """Some players' bids, drawn for some days. A run is one draw on one day.

    Attributes:
        days: The seed of each day.
        weights: The probability that each draw stands for.
        bids: By player, its bids by [run, parameter]. The runs go through all days, draw by draw.
    """

    days: Ints
    weights: Floats
    bids: dict[int, Floats]

    @property
    def seeds(self) -> Ints:
        """The seed of each run."""
        return np.tile(self.days, len(self.weights))

    def runs_on(self, days: Ints) -> Ints:
        """Return the indices of all the runs on the days with these indices."""
        first_runs = len(self.days) * np.arange(len(self.weights))
        return (first_runs[:, None] + days).ravel()

    def expected(self, by_run: Floats) -> Floats:
        """Average over the draws, which turns values by [..., run] into values by [..., day]."""
        by_draw = by_run.reshape(*by_run.shape[:-1], len(self.weights), -1)
        return np.asarray((by_draw * self.weights[:, None]).sum(axis=-2))


def combination_count(mixtures: Mapping[int, Mixture]) -> int:
    """Return in how many ways some players' bids can come together."""
    return math.prod(len(mixture.weights) for mixture in mixtures.values())


def draw_bids(mixtures: Mapping[int, Mixture], days: Ints, most_draws: int) -> Draws:
    """Draw the bids of some players, whose `mixtures` are given by their places in the profile.

    If their bids can come together in at most `most_draws` ways, each way is played on every day,
    and the expectation is exact. Otherwise that many are sampled for each day.
    """
    bids = {}
    if combination_count(mixtures) <= most_draws:
        sizes = [len(mixture.weights) for mixture in mixtures.values()]
        combinations = np.array(list(np.ndindex(*sizes)), dtype=int)  # [draw, player]
        weights = np.ones(len(combinations))
        for (player, mixture), choices in zip(mixtures.items(), combinations.T, strict=True):
            weights *= mixture.weights[choices]
            bids[player] = mixture.bids[choices].repeat(len(days), axis=0)
        return Draws(days, weights, bids)

    for player, mixture in mixtures.items():
        # Each player has its own stream, so that its draws do not depend on the others'.
        rng = np.random.default_rng([int(days[0]), player])
        bids[player] = mixture.sample(most_draws, len(days), rng).reshape(
            most_draws * len(days), -1
        )
    return Draws(days, np.full(most_draws, 1 / most_draws), bids)
