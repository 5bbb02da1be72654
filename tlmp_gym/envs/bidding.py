"""`tlmp_gym/Bidding-v0`: one bid for one day."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.envs.episode import Episode
from tlmp_gym.envs.game import check_render_mode, single_game


class DayEnv(gym.Env[np.ndarray, np.ndarray]):
    """What the two single-agent environments share: their arguments, days and picture."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array"], "render_fps": 1}  # type: ignore[misc]

    def __init__(self, *args: Any, render_mode: str | None = None, **kwargs: Any) -> None:
        self.render_mode = check_render_mode(render_mode)
        self._game = single_game(*args, **kwargs)
        self._player = self._game.players[0]
        self.action_space = self._game.action_space(0)
        self._day: Ints | None = None
        self._batch: Batch | None = None
        self._under_way = False

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """What each entry of an action stands for, in order."""
        return dict(self._player.bounds)

    def render(self) -> Any:
        """The latest day played, or before the first step the coming one with a truthful bid."""
        return self._game.render(self._batch, self._day) if self.render_mode else None

    def _begin_day(self, seed: int | None) -> Ints:
        super().reset(seed=seed)
        if seed is None and self._day is not None:
            self._day = self._game.next_days(self._day)
        else:
            first = int(self.np_random.integers(2**53)) if seed is None else seed
            self._day = self._game.first_days([first])
        self._under_way = True
        return self._day

    def _present_day(self) -> Ints:
        if self._day is None or not self._under_way:
            raise ResetNeeded("the day is over or has not begun; call reset()")
        return self._day


class BiddingEnv(DayEnv):
    """A step is one day, and so is an episode unless days are joined.

    docs/environments.md describes the arguments.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.observation_space = self._game.observers[0].space
        self._episode: Episode | None = None
        self._observation = np.empty(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        day = self._begin_day(seed)
        self._observation = self._game.observers[0].observe(day)[0]
        self._episode = None
        return self._observation.copy(), {"day": int(day[0])}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Stepping on after the end replays the same days, which is how to try several bids."""
        day, bid = self._present_day(), self._player.decode(action)
        episode = self._episode or Episode(self._game, day)
        self._batch, (results,) = episode.play([bid])
        self._episode = None if episode.over else episode
        if not episode.over:
            self._observation = episode.observe(0)[0]
        info = self._game.info(self._player, int(day[0]), bid[0], results)
        reward = float(self._game.reward(results)[0])
        return self._observation.copy(), reward, episode.over, False, info
