"""A backtest against rivals who mix their bids."""

import numpy as np

from tlmp_agents.equilibrium.mixtures import Draws, Mixture, draw_bids
from tlmp_agents.search.backtest import Backtest
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.envs.game import Game
from tlmp_gym.settlement.evaluator import Played

ONLY_SETTING = 0  # A backtest here has just one setting, which is the game's rule and view.


class MixedBacktest(Backtest):
    """One player of a game. What it earns on a day is the expectation over the others' draws."""

    def __init__(
        self, game: Game, player: int, draws: Draws, workers: int, day_weights: Floats | float = 1.0
    ) -> None:
        """`draws` has the bids of all the other players.

        Each day's money is multiplied by its entry in `day_weights`, so plain means can be taken.
        """
        super().__init__(
            game.system,
            game.players[player],
            seeds=draws.seeds,
            offers=offers_of(game, draws),
            reactive=game.rivals.reactive,
            settings=[(game.rule, game.price_taker)],
            workers=workers,
            engine=game.engine,
        )
        self._place = player
        self.draws = draws
        self.day_indices = range(len(draws.days))
        self._day_weights = np.broadcast_to(day_weights, len(draws.days))
        truthful_by_day = draws.expected(self.evaluator.truthful) * self._day_weights
        self.truthful_profits = truthful_by_day.mean(axis=1)

    def play(self, bids: Floats, runs: Ints | None = None, setting: int | None = None) -> Played:
        """Clear bids against every draw on some days. `runs` are their indices."""
        draws = self.draws
        days = np.arange(len(draws.days)) if runs is None else runs
        played = super().play(bids, draws.runs_on(days), setting)
        return played._replace(
            profits=draws.expected(played.profits) * self._day_weights[days],
            gains=draws.expected(played.gains) * self._day_weights[days],
            mitigated=draws.expected(played.mitigated),
        )

    def gains_over(self, mixture: Mixture, bid: Floats, most_draws: int) -> tuple[float, Floats]:
        """Return the mean profit of the player's own `mixture`, and what a `bid` gains over it.

        The gains are in dollars by [day]. `most_draws` is as in `mixture_gains`.
        """
        # A backtest measures every gain from the player's truthful bid.
        (bid_gains,) = self.daily_gains(bid[None])[ONLY_SETTING]
        mixture_gains = self.mixture_gains(mixture, most_draws)
        profit = float(self.truthful_profits[ONLY_SETTING] + mixture_gains.mean())
        return profit, bid_gains - mixture_gains

    def mixture_gains(self, mixture: Mixture, most_draws: int) -> Floats:
        """Return what the player's own `mixture` gains over the truth, in dollars by [day].

        Each of the others' draws meets up to `most_draws` draws from it.
        """
        days = self.draws.days
        own = draw_bids({self._place: mixture}, days, most_draws)
        # A backtest takes bids that differ from run to run by [bid, run, joined day, entry].
        by_day = own.bids[self._place].reshape(len(own.weights), len(days), 1, -1)
        by_run = np.tile(by_day, (1, len(self.draws.weights), self.system.joined_days, 1))
        gains = self.daily_gains(by_run)[ONLY_SETTING]
        return own.expected(gains.ravel())


def offers_of(game: Game, draws: Draws) -> Floats:
    """Return the offers by [run, interval, column]. A player that has no draws is truthful."""
    offers = np.tile(game.rivals.offers(draws.days), (len(draws.weights), 1, 1))
    for player, bids in draws.bids.items():
        offers = game.players[player].bidding(offers, bids)
    return offers
