"""The simple bidders: the truth, the greatest markup, and a grid."""

from dataclasses import dataclass

import numpy as np

from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.thresholds import at_thresholds
from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.bids import Bid
from tlmp_gym.scenario.player import Player


class Truthful:
    def fit(self, problem: BiddingProblem) -> Bid:
        return {}


class GreatestMarkup:
    def fit(self, problem: BiddingProblem) -> Bid:
        player = problem._backtest.player
        return player.as_bid(greatest_markup(player))


@dataclass(frozen=True)
class Grid:
    """An even grid of about `bids` points, which includes the corners and any thresholds."""

    bids: int

    def fit(self, problem: BiddingProblem) -> Bid:
        player = problem._backtest.player
        steps = max(2, int(self.bids ** (1 / len(player.keys))))
        steps -= steps > 3 and steps % 2 == 0  # an odd count has the midpoints, and rounder values
        evenly = np.linspace(player.low, player.high, steps).T
        axes = zip(evenly, at_thresholds(problem._backtest, problem._setting), strict=True)
        problem._score(grid_points([np.concatenate(axis) for axis in axes]))
        return player.as_bid(problem._best_tried())


def grid_points(axes: list[Floats]) -> Floats:
    """Every combination of the axes' values, [point, axis], the last axis changing fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def greatest_markup(player: Player) -> Floats:
    """Sell as dear and buy as cheap as the bounds allow, with true limits."""
    keys = np.array([key for _, key in player.targets])
    dear = np.where(np.isin(keys, ("cost", "markup")), player.high, player.truthful)
    return np.where(keys == "charge_value", player.low, dear)
