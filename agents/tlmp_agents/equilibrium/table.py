"""The many-player game as an equilibrium search sees it: mixtures, best responses, outcomes."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.optimiser import FINEST, Optimiser
from tlmp_agents.search.problem import Backtest, BiddingProblem
from tlmp_agents.search.statistics import NEGLIGIBLE, Estimate, daily_mean
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.envs.game import Game
from tlmp_gym.scenario.days import days_differ
from tlmp_gym.scenario.streams import day_seeds
from tlmp_gym.settlement.accounts import all_accounts, market_totals
from tlmp_gym.settlement.chunks import in_chunks

# In a market without randomness, "days" serve only to sample the players' mixtures.
SEARCH_SAMPLES, REPORT_SAMPLES = 128, 2048
ONE_CENT = 0.01


class Mixture(NamedTuple):
    bids: Floats  # [bid, key]
    weights: Floats

    @classmethod
    def of(cls, played: Sequence[Floats]) -> "Mixture":
        """Each bid as often as it was played."""
        keys = [bid.tobytes() for bid in played]
        distinct = list(dict.fromkeys(keys))
        bids = np.array([played[keys.index(key)] for key in distinct])
        return cls(bids, np.array([keys.count(key) for key in distinct]) / len(keys))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Bids in the mixture's proportions, as nearly as `count` allows, in random order."""
        quantiles = (rng.permutation(count) + rng.random()) / count
        return self.bids[np.searchsorted(np.cumsum(self.weights)[:-1], quantiles, side="right")]


Profile = list[Mixture]


class Response(NamedTuple):
    bid: Floats
    gain: float  # over the player's present mixture
    profit: float  # of that mixture


class PayoffTable:
    def __init__(self, game: Game, experiment: Experiment, tolerance: float, workers: int) -> None:
        self.game, self.players, self.sample = game, game.players, experiment.sample
        self.tolerance, self.workers, self.fallbacks = tolerance, workers, 0
        self.nash_conv_limit = np.inf

    def truthful(self) -> Profile:
        return [Mixture.of([player.truthful]) for player in self.players]

    def allowance(self, profit: float) -> float:
        """The gain that counts as none for a player who earns `profit`."""
        return max(self.tolerance * abs(profit), ONE_CENT)

    def worth_a_move(self, response: Response) -> bool:
        """At half of what the final check allows, so that play at rest can pass it."""
        share = self.nash_conv_limit / len(self.players)
        return response.gain > min(self.allowance(response.profit), share) / 2

    def respond(
        self, i: int, profile: Profile, digits: int = FINEST, fresh: bool = False
    ) -> Response:
        """Player i's best response on the search days; `fresh` takes others, and tries harder."""
        days = self._days(profile, self.sample.search_days, SEARCH_SAMPLES, "search", fresh)
        backtest = self.backtest(i, profile, days)
        present = float(backtest.gains(profile[i].bids)[:, 0] @ profile[i].weights)
        problem = BiddingProblem(backtest, 0, self.sample.seed + fresh)
        best = Optimiser(self.sample.bids // (1 if fresh else 2), digits).best(problem)
        gain = float(problem._score(best[None])[0]) - present
        self.fallbacks += backtest.evaluator.fallbacks
        return Response(best, gain, float(backtest.truthful_profits[0]) + present)

    def remaining_gain(self, i: int, profile: Profile) -> tuple[Estimate, float, Floats | None]:
        """What a fresh search gains player i on the report days, its profit, and that bid."""
        response, days = self.respond(i, profile, fresh=True), self.report_days(profile)
        backtest = self.backtest(i, profile, days)
        gains = backtest.daily_gains(np.vstack([profile[i].bids, response.bid]))[0]
        present = (gains[:-1] * profile[i].weights[:, None]).sum(axis=0)
        profit = float(backtest.truthful_profits[0] + present.mean())
        self.fallbacks += backtest.evaluator.fallbacks
        if response.gain <= NEGLIGIBLE:
            return Estimate(0.0, 0.0, 0.0), profit, None
        return (
            daily_mean(gains[-1] - present, self.game.system.calendar, days),
            profit,
            response.bid,
        )

    def report_days(self, profile: Profile) -> Ints:
        return self._days(profile, self.sample.report_days, REPORT_SAMPLES, "report", False)

    def market(self, profile: Profile, days: Ints) -> dict[str, Floats]:
        """The market's totals by day, at the prices that the bids cause."""
        game, offers = self.game, self._offers(profile, days)

        def settle(some: slice) -> dict[str, Floats]:
            totals = []
            for day in map(all_accounts, game.new_run(days[some]).days(offers[some])):
                totals.append(market_totals(day, game.rule, day.money(game.rule)))
                if game.system.scenario.mitigation:
                    totals[-1]["mitigated_share"] = day.batch.mitigated.astype(float)
            return {
                key: reduce(np.add, (day[key] for day in totals)) / len(totals) for key in totals[0]
            }

        chunks = list(in_chunks(settle, game.system, len(days), self.workers, game.engine))
        return {key: np.concatenate([chunk[key] for chunk in chunks]) for key in chunks[0]}

    def payoffs(self, i: int, own: Floats, others: Floats) -> Floats:
        """Of two players, player i's mean profit by [own bid, other's bid] on the report days."""
        columns = []
        for bid in others:
            profile = [Mixture.of([bid])] * 2
            backtest = self.backtest(i, profile, self.report_days(profile))
            columns.append(backtest.gains(own)[:, 0] + backtest.truthful_profits[0])
        return np.column_stack(columns)

    def _days(self, profile: Profile, days: int, samples: int, pool: str, fresh: bool) -> Ints:
        mixed = any(len(mixture.weights) > 1 for mixture in profile)
        count = samples if mixed and not days_differ(self.game.system.calendar) else days
        if fresh and count > 1:
            return day_seeds(self.sample.seed, 3 * count, pool)[count:]
        return day_seeds(self.sample.seed, count, pool)

    def _offers(self, profile: Profile, days: Ints, without: int = -1) -> Floats:
        offers = np.array(self.game.rivals.offers(days), order="C")
        for i, (player, mixture) in enumerate(zip(self.players, profile, strict=True)):
            if i != without:
                rng = np.random.default_rng([int(days[0]), i])
                offers = player.bidding(offers, mixture.sample(len(days), rng))
        return offers

    def backtest(self, i: int, profile: Profile, days: Ints) -> Backtest:
        game, offers = self.game, self._offers(profile, days, without=i)
        market = offers, game.rivals.reactive, [(game.rule, game.price_taker)]
        return Backtest(game.system, self.players[i], days, *market, self.workers, game.engine)
