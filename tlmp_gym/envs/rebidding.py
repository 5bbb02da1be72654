"""`tlmp_gym/Rebidding-v0`, where a step is one interval with a bid of its own."""

from typing import Any

import numpy as np

from tlmp_gym.arguments import ENVIRONMENT, explained
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.envs.bidding import DayEnv
from tlmp_gym.envs.episode import Episode
from tlmp_gym.envs.game import Game, Results
from tlmp_gym.envs.observation import IntervalObserver
from tlmp_gym.errors import InputError
from tlmp_gym.settlement.accounts import interval_profits
from tlmp_gym.settlement.rules import quote


class RebiddingEpisode(Episode):
    """An episode of one player that is played an interval at a time."""

    def __init__(self, game: Game, seeds: Ints) -> None:
        super().__init__(game, seeds)
        self._player = game.players[0]
        self._observer = IntervalObserver(game.system, self._player.units, runs=len(seeds))
        self._paid_today: Floats  # the day's rewards so far, in dollars by [run]
        self.played: Batch  # the latest day that has ended
        self._begin_day()

    def observe(self, player: int = 0) -> np.ndarray:
        """Return what the player knows before the next interval, by [run, entry]."""
        return self._observer.observe(self.run.today)

    def step(self, bids: Floats) -> tuple[Floats, Results | None]:
        """Clear one interval under `bids`, which are by [run, parameter].

        Returns the rewards in dollars by [run], and the day's results if the interval ended it.
        """
        game = self.game
        reference = self._reference
        t = self.run.today.cleared
        today = self.run.advance(self._player.bidding(self.offers, bids), end=t + 1)
        if reference and game.price_taker:
            priced = reference.batch
            prices = reference.prices
        else:
            priced = today
            prices = quote(today, self._player.units, game.rule)
        self._observer.see(priced, prices, t)
        if today.cleared == game.system.calendar.intervals:
            return self._settle_day(today)

        rewards = self._market_profit(today, prices, t)
        if reference and game.rewards_gain:
            rewards -= self._market_profit(reference.batch, reference.prices, t)
        self._paid_today = self._paid_today + rewards
        return rewards, None

    def _begin_day(self) -> None:
        self._reference = self.reference(player=0, offers=self.offers)
        self._paid_today = np.zeros(len(self.seeds))

    def _settle_day(self, today: Batch) -> tuple[Floats, Results]:
        """The last reward is all that is still owed, on the day that stands after mitigation."""
        self.played = today
        results = self.settle(player=0, reference=self._reference)
        rewards = self.game.reward(results) - self._paid_today
        self.end_day()
        if not self.over:
            self._begin_day()
        return rewards, results

    def _market_profit(self, batch: Batch, prices: Floats, t: int) -> Floats:
        """Return the market profit of interval `t`, in dollars by [run]."""
        units = self._player.units
        return interval_profits(batch, units, self.game.rule, prices, first=t, end=t + 1)[:, 0]


@explained(**ENVIRONMENT, periods="It must be 1.")
class RebiddingEnv(DayEnv):
    """`tlmp_gym/Rebidding-v0`: a step is one interval, of a day or of joined days.

    An action has a number from -1 to 1 for each of `bounds`. An observation has the time, the
    unit's state, recent prices and the coming demand, scaled. A reward is the interval's market
    profit in dollars. A day's last one adds the uplift and takes off the deviation charge.

    Examples:
        >>> import gymnasium as gym, tlmp_gym
        >>> env = gym.make("tlmp_gym/Rebidding-v0", scenario="g3", unit="G3")
        >>> observation, info = env.reset(seed=0)
        >>> [round(env.step([1, -1])[1], 2) for interval in range(2)]
        [-1.5, 4.4]
    """

    def _prepare(self) -> None:
        if self._player.periods > 1:
            raise InputError("Rebidding-v0 takes no periods, since it bids anew in every interval")
        observer = IntervalObserver(self._game.system, self._player.units, runs=1)
        self.observation_space = observer.space
        self._episode: RebiddingEpisode

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin an episode on the day of `seed`, or without one on the next. `options` is unused.

        Returns the first observation, and an info with the episode's seed as "day".
        """
        day = self._begin_episode(seed)
        self._episode = RebiddingEpisode(self._game, day)
        return self._episode.observe()[0], {"day": int(day[0])}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Bid `action` for the coming window, and clear its first interval.

        Returns the observation, the reward in dollars, whether the episode is over, False, and an
        info with the bid, the day and the rule. At the end of a day it has the parts of the profit.
        """
        day = self._present_day()
        bid = self._player.decode(action)
        episode = self._episode
        rewards, results = episode.step(bid)
        if results is None:
            info = self._game.step_info(self._player, int(day[0]), bid[0])
        else:
            self._batch = episode.played
            self._under_way = not episode.over
            info = self._game.info(self._player, int(day[0]), bid[0], results)
        return episode.observe()[0], float(rewards[0]), episode.over, False, info
