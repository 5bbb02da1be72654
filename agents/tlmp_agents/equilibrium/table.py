"""The many-player game, as a search for an equilibrium sees it.

A player's strategy is a `Mixture` of bids, and a `Profile` has one for each player. `PayoffTable`
answers questions about a profile by clearing days, on each of which every player makes one bid
drawn from its mixture. A player is named by its place in the profile.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from tlmp_agents.measurement.warnings import with_search_warning
from tlmp_agents.search.backtest import Backtest
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.keys import FINEST
from tlmp_agents.search.optimiser import Found, Optimiser
from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.statistics import NEGLIGIBLE, Estimate, daily_mean
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.envs.game import Game
from tlmp_gym.scenario.days import days_differ
from tlmp_gym.scenario.streams import day_seeds
from tlmp_gym.settlement.accounts import all_accounts, market_totals
from tlmp_gym.settlement.chunks import in_chunks

# In a market without randomness, "days" serve only to sample the players' mixtures. So many are
# then used for the search and for the report.
SEARCH_SAMPLES = 128
REPORT_SAMPLES = 2048
ONE_CENT = 0.01
ONLY_SETTING = 0  # a backtest here has just one setting, which is the game's rule and view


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

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw `count` bids by systematic sampling, and return them by [draw, parameter].

        They have the mixture's proportions as nearly as `count` allows, and come in random order.
        """
        quantiles = (rng.permutation(count) + rng.random()) / count
        boundaries = np.cumsum(self.weights)[:-1]
        return self.bids[np.searchsorted(boundaries, quantiles, side="right")]


Profile = list[Mixture]


class Response(NamedTuple):
    """A player's best response to the others. Money is in dollars a day."""

    found: Found
    gain: float  # over the player's present mixture
    profit: float  # of that mixture

    @property
    def bid(self) -> Floats:
        """The response, by [entry]."""
        return self.found.bid


class RemainingGain(NamedTuple):
    """What a player could still gain by changing its bid, in dollars a day on the report days."""

    gain: Estimate
    profit: float  # of the player's present mixture
    better_bid: Floats | None  # None if the search found nothing better
    warnings: list[str]


class PayoffTable:
    """The players' payoffs, which are worked out as they are asked for.

    Attributes:
        sample: The experiment's seed, its numbers of days, and its budget of bids.
        tolerance: The share of its profit that a player may still be able to gain.
        nash_conv_limit: The most that all the remaining gains may add up to, in dollars a day.
            It is infinite until the search has checked truthful play.
        fallbacks: How many windows the compiled engine has handed to HiGHS in best responses and
            checks.
    """

    def __init__(self, game: Game, experiment: Experiment, tolerance: float, workers: int) -> None:
        self.game = game
        self.players = game.players
        self.sample = experiment.sample
        self.tolerance = tolerance
        self.workers = workers
        self.fallbacks = 0
        self.nash_conv_limit = np.inf

    def truthful(self) -> Profile:
        """Return the profile in which every player bids the truth."""
        return [Mixture.of([player.truthful]) for player in self.players]

    def allowance(self, profit: float) -> float:
        """Return the gain that counts as none for a player who earns `profit`, in dollars a day."""
        return max(self.tolerance * abs(profit), ONE_CENT)

    def worth_a_move(self, response: Response) -> bool:
        """Whether a response gains more than half of what the final check allows a player.

        Play that comes to rest then has a margin with which to pass that check.
        """
        share_of_limit = self.nash_conv_limit / len(self.players)
        return response.gain > min(self.allowance(response.profit), share_of_limit) / 2

    def respond(
        self, player: int, profile: Profile, digits: int = FINEST, fresh: bool = False
    ) -> Response:
        """Search for one player's best response to the others.

        Args:
            player: The player's place in the profile.
            profile: How all the players bid now.
            digits: The significant digits of the bids that are tried.
            fresh: Whether this is a check of the result. It then has search days that play never
                saw, another seed, and the whole budget of bids instead of a quarter.
        """
        days = self._search_days(profile, fresh=fresh)
        seed = self.sample.seed + 1 if fresh else self.sample.seed
        budget = self.sample.bids if fresh else max(1, self.sample.bids // 4)

        # A backtest measures every gain from the player's truthful bid.
        backtest = self.backtest(player, profile, days)
        mixture = profile[player]
        problem = BiddingProblem(backtest, setting=ONLY_SETTING, seed=seed)
        present_gain = float(problem.gains(mixture.bids) @ mixture.weights)
        found = Optimiser(budget, digits=digits).search(problem)
        best_gain = float(problem.gains(found.bid[None])[0])
        self.fallbacks += backtest.evaluator.fallbacks

        profit = float(backtest.truthful_profits[ONLY_SETTING]) + present_gain
        return Response(found, gain=best_gain - present_gain, profit=profit)

    def remaining_gain(self, player: int, profile: Profile) -> RemainingGain:
        """Search afresh for a player's best response, and measure its gain on the report days."""
        response = self.respond(player, profile, fresh=True)
        days = self.report_days(profile)
        backtest = self.backtest(player, profile, days)
        mixture = profile[player]
        gains = backtest.daily_gains(np.vstack([mixture.bids, response.bid]))[ONLY_SETTING]
        present_gains = (gains[:-1] * mixture.weights[:, None]).sum(axis=0)
        response_gains = gains[-1]
        profit = float(backtest.truthful_profits[ONLY_SETTING] + present_gains.mean())
        self.fallbacks += backtest.evaluator.fallbacks

        if response.gain <= NEGLIGIBLE:
            no_gain = Estimate(mean=0.0, low=0.0, high=0.0)
            return RemainingGain(no_gain, profit, better_bid=None, warnings=[])
        gain = daily_mean(response_gains - present_gains, self.game.system.calendar, days)
        warnings = with_search_warning([], response.found, gain=gain.mean)
        return RemainingGain(gain, profit, better_bid=response.bid, warnings=warnings)

    def report_days(self, profile: Profile) -> Ints:
        """Return the seeds of the days on which a profile's results are reported."""
        count = REPORT_SAMPLES if self._only_mixtures_vary(profile) else self.sample.report_days
        return day_seeds(self.sample.seed, count, pool="report")

    def market(self, profile: Profile, days: Ints) -> dict[str, Floats]:
        """Find the market's totals for each of some seeds, at the prices that the bids cause.

        The keys are those of `market_totals`, and "mitigated_share" if the market has mitigation.
        Of joined days, the mean is given.
        """
        game = self.game
        offers = self._offers(profile, days)

        def settle_chunk(chunk: slice) -> dict[str, Floats]:
            joined_days = game.new_run(days[chunk]).days(offers[chunk])
            daily_totals = [self._market_totals(batch) for batch in joined_days]
            return {
                key: reduce(np.add, (totals[key] for totals in daily_totals)) / len(daily_totals)
                for key in daily_totals[0]
            }

        chunks = list(in_chunks(settle_chunk, game.system, len(days), self.workers, game.engine))
        return {key: np.concatenate([chunk[key] for chunk in chunks]) for key in chunks[0]}

    def payoffs(self, player: int, own_bids: Floats, other_bids: Floats) -> Floats:
        """Tabulate one of two players' mean profit on the report days.

        Returns:
            Dollars a day by [its own bid, the other player's bid].
        """
        columns = []
        for other_bid in other_bids:
            # A backtest ignores the player's own place in the profile.
            profile = [Mixture.of([other_bid]), Mixture.of([other_bid])]
            backtest = self.backtest(player, profile, self.report_days(profile))
            problem = BiddingProblem(backtest, setting=ONLY_SETTING, seed=self.sample.seed)
            gains = problem.gains(own_bids)
            columns.append(gains + backtest.truthful_profits[ONLY_SETTING])
        return np.column_stack(columns)

    def backtest(self, player: int, profile: Profile, days: Ints) -> Backtest:
        """Set up the scoring of one player's bids on some days, against the others' mixtures."""
        game = self.game
        return Backtest(
            game.system,
            self.players[player],
            seeds=days,
            offers=self._offers(profile, days, truthful_player=player),
            reactive=game.rivals.reactive,
            settings=[(game.rule, game.price_taker)],
            workers=self.workers,
            engine=game.engine,
        )

    def _search_days(self, profile: Profile, *, fresh: bool) -> Ints:
        """The seeds of the search days. `fresh` ones are the next in the pool, twice as many."""
        count = SEARCH_SAMPLES if self._only_mixtures_vary(profile) else self.sample.search_days
        if fresh and count > 1:
            return day_seeds(self.sample.seed, 3 * count, pool="search")[count:]
        return day_seeds(self.sample.seed, count, pool="search")

    def _only_mixtures_vary(self, profile: Profile) -> bool:
        """Whether days differ in the bids drawn from the mixtures, and in nothing else."""
        anyone_mixes = any(len(mixture.weights) > 1 for mixture in profile)
        return anyone_mixes and not days_differ(self.game.system.calendar)

    def _offers(self, profile: Profile, days: Ints, truthful_player: int | None = None) -> Floats:
        """Draw the players' bids from their mixtures, as offers by [day, interval, column]."""
        offers = np.array(self.game.rivals.offers(days), order="C")
        for index, (player, mixture) in enumerate(zip(self.players, profile, strict=True)):
            if index != truthful_player:
                # Each player has its own stream, so that its draws do not depend on the others'.
                rng = np.random.default_rng([int(days[0]), index])
                offers = player.bidding(offers, mixture.sample(len(days), rng))
        return offers

    def _market_totals(self, batch: Batch) -> dict[str, Floats]:
        rule = self.game.rule
        accounts = all_accounts(batch)
        totals = market_totals(accounts, rule, accounts.money(rule))
        if self.game.system.scenario.mitigation:
            totals["mitigated_share"] = batch.mitigated.astype(float)
        return totals
