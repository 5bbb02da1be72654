"""A derivative-free search for the best fixed bid, in any number of parameters.

Profit is piecewise linear in a bid, with plateaus, and with jumps where a price passes a rival's.
So the search starts from those prices and the box's corners, goes on by SciPy's differential
evolution, and ends with line searches. Under mitigation it also starts from the thresholds, and
from the corners of the smaller box that passes the conduct test.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import differential_evolution

from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_agents.search.thresholds import at_thresholds, passing_box
from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.bids import MARKUP, PER_SIDE, PRICE, PRICE_KEYS, Bid
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE

FINEST = 6
MOST_RIVAL_PRICES = 8
OVERHANG = 0.15  # the search box is this much too large and is clipped, so that faces get hit


@dataclass(frozen=True)
class Optimiser:
    """Tries about `bids` bids, rounded to `digits` significant digits of each parameter's range."""

    bids: int
    digits: int = FINEST

    def fit(self, problem: BiddingProblem) -> Bid:
        return problem._backtest.player.as_bid(self.best(problem))

    def best(self, problem: BiddingProblem) -> Floats:
        search = _Search(problem, self.digits)
        search.survey(self.bids // 4)
        if len(problem.bounds) > 1:
            search.evolve(self.bids // 2)
        search.polish(self.bids // 4)
        return search.least_lie()


class _Search:
    def __init__(self, problem: BiddingProblem, digits: int) -> None:
        self.problem, self.player = problem, problem._backtest.player
        self.width = self.player.width
        self.decimals = digits - 1 - np.floor(np.log10(self.width)).astype(int)
        self.rng = np.random.default_rng(problem.seed)
        self.thresholds = at_thresholds(problem._backtest, problem._setting)
        self.rival_prices = self._rival_prices()

    def score(self, values: Floats) -> Floats:
        rounded = np.column_stack(
            [np.round(v, d) for v, d in zip(values.T, self.decimals, strict=True)]
        )
        for axis, exact in enumerate(self.thresholds):  # rounding could take them over
            np.copyto(rounded[:, axis], values[:, axis], where=np.isin(values[:, axis], exact))
        rounded = np.where(values <= self.player.low, self.player.low, rounded)
        rounded = np.where(values >= self.player.high, self.player.high, rounded)
        return self.problem._score(np.clip(rounded, self.player.low, self.player.high) + 0.0)

    def leaders(self, count: int) -> Floats:
        ranked = self.problem._backtest.ranked(self.problem._setting)[:count]
        return np.where(np.isnan(ranked), self.player.least_lie, ranked)

    def line(self, centre: Floats, axis: int, values: Floats) -> None:
        bids = np.tile(centre, (len(values), 1))
        bids[:, axis] = values
        self.score(bids)

    def sweep(self, centre: Floats, axis: int, count: int) -> None:
        evenly = np.linspace(self.player.low[axis], self.player.high[axis], count)
        self.line(centre, axis, np.r_[evenly, self.rival_prices[axis], self.thresholds[axis]])

    def survey(self, bids: int) -> None:
        """The same for every rule, so that one clearing serves them all."""
        axes = len(self.width)
        for axis in range(axes):
            self.sweep(self.player.least_lie, axis, max(3, bids // (3 * axes)))
        if self.player.wide:
            self.score(self._extreme_pairs(self.player.low, self.player.high))
        corners = self.rng.integers(0, 2, (bids // 3, axes))
        scattered = self.rng.uniform(-OVERHANG, 1 + OVERHANG, (bids // 3, axes))
        self.score(self.player.low + self.width * np.vstack([corners, scattered, np.ones(axes)]))
        low, high = passing_box(self.problem._backtest)
        if (low > self.player.low).any() or (high < self.player.high).any():
            self.score(np.vstack([self._extreme_pairs(low, high), np.where(corners, high, low)]))
            for axis in range(axes):
                self.line(self.player.least_lie, axis, np.linspace(low[axis], high[axis], 5))

    def _extreme_pairs(self, low: Floats, high: Floats) -> Floats:
        """A limit at one end, with a price at one end or just above a rival's.

        In a wide box, chance seldom finds these.
        """
        player = self.player
        ends = [(axis, end[axis]) for end in (low, high) for axis in range(len(end))]
        ends = [(axis, value) for axis, value in ends if value != player.least_lie[axis]]
        prices = [end for end in ends if player.targets[end[0]][1] in PRICE_KEYS]
        for axis, known in enumerate(self.rival_prices):
            above = known[2 * len(known) // 3 :]
            prices += [(axis, price) for price in above[(above <= high[axis])][::-2][:2]]
        bids = [player.least_lie]
        for (price_axis, price), (axis, value) in product(prices, ends):
            bids.append(player.least_lie.copy())
            bids[-1][axis], bids[-1][price_axis] = value, price
        return np.array(bids)

    def evolve(self, bids: int) -> None:
        size = max(6, min(6 * len(self.width), bids // 8))
        low, high = (
            self.player.low - OVERHANG * self.width,
            self.player.high + OVERHANG * self.width,
        )
        # Half the population is drawn afresh, since the leaders often crowd on one plateau.
        leaders = self.leaders(size // 2)
        others = self.rng.uniform(low, high, (size - len(leaders), len(low)))
        differential_evolution(
            lambda population: -self.score(population.T),
            list(zip(low, high, strict=True)),
            init=np.vstack([leaders, others]),
            maxiter=bids // size,
            tol=0,
            atol=NEGLIGIBLE,
            rng=self.rng,
            polish=False,
            vectorized=True,
            updating="deferred",
        )

    def polish(self, bids: int) -> None:
        axes = len(self.width)
        for axis in range(axes):
            self.sweep(self.leaders(1)[0], axis, max(3, bids // (3 * axes)))
        for zoom in range(max(2, min(8, bids // (6 * axes)))):
            for axis in range(axes):
                centre, reach = self.leaders(1)[0], self.width[axis] / 16 / 3**zoom
                step = max(reach / 2, 10.0 ** -self.decimals[axis])
                self.line(centre, axis, centre[axis] + step * np.array([-2, -1, 1, 2]))

    def least_lie(self) -> Floats:
        """The best bid, with every parameter that adds nothing put back to the truth."""
        best = self.problem._best_tried()
        for axis in range(len(best)):
            plainer = best.copy()
            plainer[axis] = self.player.truthful[axis]
            gain, plainer_gain = self.problem._score(np.array([best, plainer]))
            if plainer_gain >= gain - max(NEGLIGIBLE, 1e-6 * gain):
                best = plainer
        return best

    def _rival_prices(self) -> list[Floats]:
        """For each price parameter, the rivals' prices in its bounds, and a tick either side."""
        evaluator = self.problem._backtest.evaluator
        fleet, offers = evaluator.system.fleet, evaluator.offers[0]
        rivals = np.setdiff1d(np.arange(len(offers)), self.player.units)
        prices = [offers[u, PER_SIDE + PRICE] for u in rivals if np.diff(fleet.first[u])[CHARGE]]
        for u in rivals:
            premiums = fleet.stack["premium"][fleet.first[u, DISCHARGE] : fleet.first[u, CHARGE]]
            prices += list((offers[u, PRICE] + premiums) * offers[u, MARKUP])
        found = []
        for axis, (_, key) in enumerate(self.player.targets):
            known = np.unique(prices if key in ("cost", "charge_value") else [])
            known = known[(known >= self.player.low[axis]) & (known <= self.player.high[axis])]
            known = known[:: -(-len(known) // MOST_RIVAL_PRICES) or 1]
            tick = 10.0 ** -self.decimals[axis]
            found.append(np.r_[known - tick, known, known + tick])
        return found
