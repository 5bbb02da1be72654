"""The simple bidders: the truth, the greatest markup, and a grid."""

import math
from dataclasses import dataclass

import numpy as np

from tlmp_agents.search.keys import keys_of
from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.race import Track
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_agents.search.tidying import tidied
from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.bid_space import BidSpace
from tlmp_gym.scenario.bids import Bid, Bounds
from tlmp_gym.scenario.channels import DISCHARGE
from tlmp_gym.scenario.parameters import Parameter, parameter_of

BIDS_TO_TIDY_A_KEY = 6


class Truthful:
    """The baseline that gains nothing."""

    def fit(self, problem: BiddingProblem) -> Bid:
        """Return the truth."""
        return {}


class GreatestMarkup:
    """The baseline that sells as dear and buys as cheap as its bounds allow, with true limits."""

    def fit(self, problem: BiddingProblem) -> Bid:
        """Return that bid."""
        bounds = problem.bounds
        parameters = {key: parameter_of(key) for key in bounds}
        return _dearest_prices(bounds, parameters)


@dataclass(frozen=True)
class Grid:
    """An even grid of daily bids, with the corners and any thresholds, within a `budget` of bids.

    If even the coarsest grid has too many points, a random part of it is tried.
    """

    budget: int

    def fit(self, problem: BiddingProblem) -> Bid:
        """Return the grid's best bid on the search days, made simple and moved off any tie."""
        track = Track(problem, self.budget)
        kept_back = min(BIDS_TO_TIDY_A_KEY * len(problem.axes), self.budget // 4)
        count = self.budget - kept_back - track.bids_tried
        points = track.admit(_grid_within(problem, max(1, count)))
        bids = np.vstack([problem.truth, points])
        # The gains are rounded so that the first of equally good bids wins, whatever the noise.
        best = bids[np.round(problem.gains(bids) / NEGLIGIBLE).argmax()]
        return problem.as_bid(tidied(track, keys_of(problem), best))


def _grid_within(problem: BiddingProblem, count: int) -> Floats:
    """At most `count` rows of the finest even grid that fits."""
    axes = list(problem.axes.values())

    def values_with(steps: int) -> list[Floats]:
        return [np.union1d(np.linspace(a.low, a.high, steps), a.thresholds) for a in axes]

    steps = max(2, int(count ** (1 / len(axes))))
    # An odd number of steps has the midpoints, and rounder values.
    while steps > 2 and (steps % 2 == 0 or math.prod(map(len, values_with(steps))) > count):
        steps -= 1
    values = values_with(steps)
    if math.prod(map(len, values)) <= count:
        return grid_points(values)
    rng = np.random.default_rng(problem.seed)
    return np.column_stack([rng.choice(axis_values, count) for axis_values in values])


def grid_points(axes: list[Floats]) -> Floats:
    """Every combination of the axes' values, [point, axis], the last axis changing fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def greatest_markup(space: BidSpace) -> Floats:
    """The bid of `GreatestMarkup` as a row, for a unit or a firm."""
    parameters = {key: axis.parameter for key, axis in space.axes.items()}
    return space.as_values(_dearest_prices(space.bounds, parameters))


def _dearest_prices(bounds: Bounds, parameters: dict[str, Parameter]) -> dict[str, float]:
    prices = {}
    for key, (low, high) in bounds.items():
        if parameters[key].is_price:
            prices[key] = high if parameters[key].channel == DISCHARGE else low
    return prices
