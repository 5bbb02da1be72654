"""`tlmp_gym/Rebidding-v0`, where a step is one interval with a bid of its own."""

from typing import Any

import numpy as np

from tlmp_gym.arguments import ENVIRONMENT, explained
from tlmp_gym.envs.bidding import DayEnv
from tlmp_gym.envs.observation import IntervalObserver
from tlmp_gym.envs.rebidding_episode import RebiddingEpisode
from tlmp_gym.errors import InputError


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
        return self._episode.observe(player=0)[0], {"day": int(day[0])}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Bid `action` for the coming window, and clear its first interval.

        Returns the observation, the reward in dollars, whether the episode is over, False, and an
        info with the bid, the day and the rule. At the end of a day it has the parts of the profit.
        """
        day = self._present_day()
        bid = self._player.decode(action)
        episode = self._episode
        ((rewards, results),) = episode.step([bid])
        if results is None:
            info = self._game.step_info(self._player, int(day[0]), bid[0])
        else:
            self._batch = episode.played
            self._under_way = not episode.over
            info = self._game.info(self._player, int(day[0]), bid[0], results)
        return episode.observe(player=0)[0], float(rewards[0]), episode.over, False, info
