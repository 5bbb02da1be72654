"""The many-player game, as a search for an equilibrium sees it.

A player's strategy is a `Mixture` of bids, and a `Profile` has one for each player. `PayoffTable`
answers questions about a profile by clearing days. A player is named by its place in the profile.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from tlmp_agents.equilibrium.best_response import best_response
from tlmp_agents.equilibrium.mixed_backtest import ONLY_SETTING, MixedBacktest, offers_of
from tlmp_agents.equilibrium.mixtures import (
    Draws,
    Mixture,
    Profile,
    combination_count,
    draw_bids,
    rivals_of,
)
from tlmp_agents.equilibrium.price_war import price_sweep
from tlmp_agents.equilibrium.reservoir import WeightedDays
from tlmp_agents.equilibrium.search_days import SearchDays
from tlmp_agents.measurement.warnings import with_search_warnings
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.keys import FINEST
from tlmp_agents.search.optimiser import Found
from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.sampling import SMALL_MARKET, DayRanges
from tlmp_agents.search.statistics import NEGLIGIBLE, Estimate, daily_mean
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.envs.game import Game
from tlmp_gym.settlement.accounts import all_accounts, market_totals
from tlmp_gym.settlement.chunks import in_chunks, run_work

# These are the most draws from the mixtures with which one day is cleared.
SEARCH_DRAWS = 4
REPORT_DRAWS = 16
# A market without randomness has only one day, which can therefore have far more draws. If even
# those are only a sample, they are shared among copies of the day, whose spread shows the error.
ONE_DAY_SEARCH_DRAWS = 128  # in a market like case3; one that is quicker to clear gets more
ONE_DAY_REPORT_DRAWS = 2048
COPIES_OF_THE_DAY = 16
# A player's own mixture is measured with as much work as this many days of a market like case3.
OWN_MIXTURE_DAYS = 130_000
MOST_OWN_DRAWS = 64  # Its bids all earn about the same, so more draws would add little.
SWEEP_SHARE = 0.05  # All the players' price sweeps together have this share of the budget.
ONE_CENT = 0.01
MARGIN = 0.5  # Play goes on while gains exceed this share of what the final test allows.


class Response(NamedTuple):
    """A player's best response to the others. Money is in dollars a day."""

    found: Found
    gain: float  # over the player's present mixture
    profit: float  # of that mixture
    standard_error: float  # of the gain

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
    days: int  # how many the gain and the profit were measured on


class PayoffTable:
    """The players' payoffs, which are worked out as they are asked for.

    Attributes:
        sample: The experiment's seed, its numbers of days, and its budget of bids.
        tolerance: The share of its profit that a player may still be able to gain.
        nash_conv_limit: The most that all the remaining gains may add up to, in dollars a day.
            It is infinite until the search has checked truthful play.
        fallbacks: How many windows the compiled engine has handed to HiGHS in best responses and
            checks.
        days: The days on which best responses are searched.
    """

    def __init__(self, game: Game, experiment: Experiment, tolerance: float, workers: int) -> None:
        self.game = game
        self.players = game.players
        self.sample = experiment.sample
        self.tolerance = tolerance
        self.workers = workers
        self.fallbacks = 0
        self.nash_conv_limit = np.inf
        self.days = SearchDays(game, self.sample, workers)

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
        return response.gain > MARGIN * min(self.allowance(response.profit), share_of_limit)

    def distance_from_equilibrium(self, responses: Sequence[Response]) -> float:
        """Return the greatest of the `responses`' gains as a share of what the final test allows.

        Each gain is set against its allowance, and their sum against the limit of NashConv.
        """
        gains = [max(response.gain, 0.0) for response in responses]
        shares = [response.gain / self.allowance(response.profit) for response in responses]
        return max(*shares, sum(gains) / self.nash_conv_limit)

    def respond(self, player: int, profile: Profile, digits: int = FINEST) -> Response:
        """Search for one player's best response to the others, and find what it gains.

        Args:
            player: The player's place in the profile.
            profile: How all the players bid now.
            digits: The significant digits of the bids that are tried.
        """
        backtest = self.backtest(player, profile, self.days.play)
        found = self._search(backtest, player, profile, digits=digits)
        profit, gains = self._against_mixture(
            backtest, found.bid, profile[player], most_days=OWN_MIXTURE_DAYS // 4
        )
        error = float(gains.std() / np.sqrt(len(gains)))
        return Response(found, gain=float(gains.mean()), profit=profit, standard_error=error)

    def remaining_gain(self, player: int, profile: Profile) -> RemainingGain:
        """Search afresh for a player's best response, and measure its gain on the report days.

        This search has its own draw of days, another seed, and the whole budget of bids.
        """
        searched = self.backtest(player, profile, self.days.check)
        found = self._search(searched, player, profile, is_check=True)
        self.fallbacks += searched.evaluator.fallbacks

        reported = self._report_backtest(player, profile)
        profit, gains = self._against_mixture(
            reported, found.bid, profile[player], most_days=OWN_MIXTURE_DAYS
        )
        gain = daily_mean(gains, self.game.system.calendar, reported.draws.days)
        days = self.sample.report_days
        # A single random day gives no interval, and its ends are then NaN.
        if np.fmax(gain.mean, gain.high) <= NEGLIGIBLE:
            no_gain = Estimate(mean=0.0, low=0.0, high=0.0)
            return RemainingGain(no_gain, profit, better_bid=None, warnings=[], days=days)
        warnings = with_search_warnings([], found, gain=gain.mean)
        return RemainingGain(gain, profit, better_bid=found.bid, warnings=warnings, days=days)

    def report_draws(self, profile: Profile) -> Draws:
        """Draw all the players' bids for the days on which results are reported."""
        return self._draws(dict(enumerate(profile)), self.sample.report_seeds, for_report=True)

    def market(self, draws: Draws) -> dict[str, Floats]:
        """Find the market's expected totals on each day, at the prices that the bids cause.

        The keys are those of `market_totals`, and "mitigated_share" if the market has mitigation.
        Of joined days, the mean is given.
        """
        game = self.game
        offers = offers_of(game, draws)
        seeds = draws.seeds

        def settle_chunk(chunk: slice) -> dict[str, Floats]:
            joined_days = game.new_run(seeds[chunk]).days(offers[chunk])
            daily_totals = [self._market_totals(batch) for batch in joined_days]
            return {
                key: reduce(np.add, (totals[key] for totals in daily_totals)) / len(daily_totals)
                for key in daily_totals[0]
            }

        chunks = list(in_chunks(settle_chunk, game.system, len(seeds), self.workers, game.engine))
        return {
            key: draws.expected(np.concatenate([chunk[key] for chunk in chunks]))
            for key in chunks[0]
        }

    def payoffs(self, player: int, own_bids: Floats, other_bids: Floats) -> Floats:
        """Tabulate one of two players' mean profit on the report days.

        Returns:
            Dollars a day by [its own bid, the other player's bid].
        """
        columns = []
        for other_bid in other_bids:
            profile = self.truthful()
            profile[1 - player] = Mixture.of([other_bid])
            backtest = self._report_backtest(player, profile)
            gains = self.problem(backtest, self.sample.seed).gains(own_bids, backtest.day_indices)
            columns.append(gains + backtest.truthful_profits[ONLY_SETTING])
        return np.column_stack(columns)

    def backtest(self, player: int, profile: Profile, days: WeightedDays) -> MixedBacktest:
        """Set up the search for one player's bid on some days, against the others' mixtures."""
        draws = self._draws(rivals_of(player, profile), days.seeds, for_report=False)
        return MixedBacktest(self.game, player, draws, self.workers, day_weights=days.weights)

    def problem(self, backtest: MixedBacktest, seed: int) -> BiddingProblem:
        """Return a backtest as a search sees it."""
        all_days = backtest.day_indices
        search_days = all_days if self.sample.exact else all_days[: self.sample.search_days]
        days = DayRanges(search_days, all_days=all_days, check_days=all_days)
        return BiddingProblem(backtest, setting=ONLY_SETTING, seed=seed, days=days)

    def _search(
        self,
        backtest: MixedBacktest,
        player: int,
        profile: Profile,
        *,
        digits: int = FINEST,
        is_check: bool = False,
    ) -> Found:
        """Search for a best response, during play or for the final test."""
        # Play needs many responses, so each gets only a part of the budget.
        budget = self.sample.bids if is_check else max(1, self.sample.bids // 4)
        seed = self.sample.seed + 1 if is_check else self.sample.seed
        # A sweep has prices to the tick, which a search with coarser prices must not return.
        sweep_size = int(SWEEP_SHARE * self.sample.bids / len(profile)) if digits == FINEST else 0
        return best_response(
            self.problem(backtest, seed),
            profile[player],
            sweep=price_sweep(self.players, profile, player, count=sweep_size),
            budget=budget,
            digits=digits,
        )

    def _against_mixture(
        self, backtest: MixedBacktest, bid: Floats, mixture: Mixture, most_days: int
    ) -> tuple[float, Floats]:
        """Return the mean profit of a player's `mixture`, and by day what a `bid` gains over it.

        The mixture gets about as much work as `most_days` of a market like case3.
        """
        affordable = most_days * SMALL_MARKET // run_work(self.game.system)
        own_draws = affordable // len(backtest.evaluator.seeds)
        own_draws = min(max(own_draws, SEARCH_DRAWS), MOST_OWN_DRAWS)
        profit, gains = backtest.gains_over(mixture, bid, most_draws=own_draws)
        self.fallbacks += backtest.evaluator.fallbacks
        return profit, gains

    def _report_backtest(self, player: int, profile: Profile) -> MixedBacktest:
        draws = self._draws(rivals_of(player, profile), self.sample.report_seeds, for_report=True)
        return MixedBacktest(self.game, player, draws, self.workers)

    def _draws(self, mixtures: Mapping[int, Mixture], days: Ints, *, for_report: bool) -> Draws:
        """Draw some players' bids for some `days`, as often as the work allows."""
        if not self.sample.exact:
            return draw_bids(mixtures, days, REPORT_DRAWS if for_report else SEARCH_DRAWS)

        most_draws = ONE_DAY_REPORT_DRAWS
        if not for_report:
            affordable = ONE_DAY_SEARCH_DRAWS * SMALL_MARKET // run_work(self.game.system)
            most_draws = min(max(affordable, ONE_DAY_SEARCH_DRAWS), most_draws)
        if combination_count(mixtures) <= most_draws:
            return draw_bids(mixtures, days, most_draws)
        return draw_bids(mixtures, days.repeat(COPIES_OF_THE_DAY), most_draws // COPIES_OF_THE_DAY)

    def _market_totals(self, batch: Batch) -> dict[str, Floats]:
        rule = self.game.rule
        accounts = all_accounts(batch)
        totals = market_totals(accounts, rule, accounts.money(rule))
        if self.game.system.scenario.mitigation:
            totals["mitigated_share"] = batch.mitigated.astype(float)
        return totals
