"""`tlmp_gym/Bidding-v0`: one bid for one day."""

from collections.abc import Mapping
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from tlmp_gym.arguments import ENVIRONMENT, explained
from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.envs.episode import Episode
from tlmp_gym.envs.game import check_render_mode, single_game
from tlmp_gym.envs.shortcut import Shortcut
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike
from tlmp_gym.scenario.player import BoundsLike
from tlmp_gym.scenario.rivals import Strategy
from tlmp_gym.scenario.streams import plain_seed
from tlmp_gym.settlement.rules import RuleLike

DAYS_AHEAD = 32


class DayEnv(gym.Env[np.ndarray, np.ndarray]):
    """What the two single-agent environments share: their arguments, days and picture."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array"], "render_fps": 1}  # type: ignore[misc]

    def __init__(
        self,
        scenario: ScenarioLike = "g3",
        unit: str | None = None,
        rule: RuleLike = "lmp-loc",
        price_taker: bool | None = None,
        bounds: BoundsLike | None = None,
        reward: str = "profit",
        bids: Mapping[str, Strategy] | None = None,
        days: str = "all",
        engine: str = "auto",
        small: bool = False,
        wide: bool = False,
        *,
        render_mode: str | None = None,
    ) -> None:
        self.render_mode = check_render_mode(render_mode)
        how = rule, price_taker, bounds, reward, bids, days, engine, small, wide
        self._game = single_game(scenario, unit, *how)
        self._player = self._game.players[0]
        self.action_space = self._game.action_space(0)
        self._day: Ints | None = None
        self._batch: Batch | None = None
        self._under_way = False
        self._prepare()

    def _prepare(self) -> None:
        """Set the observation space, and whatever else is the environment's own."""

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """What each entry of an action stands for, in order."""
        return dict(self._player.bounds)

    def render(self) -> Any:
        """The latest day played, or before the first step the coming one with a truthful bid."""
        return self._game.render(self._batch, self._day) if self.render_mode else None

    def _begin_day(self, seed: int | None) -> Ints:
        if seed is not None:
            seed = plain_seed(seed)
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


@explained(**ENVIRONMENT)
class BiddingEnv(DayEnv):
    """`tlmp_gym/Bidding-v0`: a step is one day, and so is an episode unless days are joined.

    An action has a number from -1 to 1 for each of `bounds`. An observation has the day-ahead
    forecast and the unit's state, scaled. A reward is in dollars for the day.

    Examples:
        >>> import gymnasium as gym, tlmp_gym
        >>> env = gym.make("tlmp_gym/Bidding-v0", scenario="g3", unit="G3", reward="gain")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([1, -1])
        >>> info["bid"], round(reward, 2)
        ({'cost': 29.9, 'ramp': 0.5}, 1.3)
    """

    def _prepare(self) -> None:
        self.observation_space = self._game.observers[0].space
        self._episode: Episode | None = None
        self._observation = np.empty(0)
        self._observed: dict[int, np.ndarray] = {}  # by the day's seed
        plain = Shortcut.serves(self._game) and not self.render_mode
        self._shortcut = Shortcut(self._game) if plain else None

    def _observe_from(self, day: Ints, count: int) -> None:
        """Observing many days at once costs little more than observing one."""
        days = np.concatenate([day, *(day := self._game.next_days(day) for _ in range(count - 1))])
        observations = self._game.observers[0].observe(days)
        self._observed = dict(zip(days.tolist(), observations, strict=True))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin an episode on the day of `seed`, or without one on the next. `options` is unused.

        Returns the first observation, and an info with the episode's seed as "day".
        """
        day = self._begin_day(seed)
        if (number := int(day[0])) not in self._observed:
            self._observe_from(day, DAYS_AHEAD if seed is None else 1)
        self._observation, self._episode = self._observed[number], None
        return self._observation.copy(), {"day": number}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Bid `action` for a day. Stepping on after the end replays the same days.

        Returns the observation, the reward in dollars, whether the episode is over, False, and an
        info with the bid and the parts of the profit.
        """
        day, bid = self._present_day(), self._player.decode(action)
        if self._shortcut and (found := self._shortcut.play(day, bid)):
            info = self._game.info_from(self._player, int(day[0]), bid[0], found)
            reward = info["gain" if self._game.rewards_gain else "profit"]
            return self._observation.copy(), reward, True, False, info
        episode = self._episode or Episode(self._game, day)
        self._batch, (results,) = episode.play([bid])
        self._episode = None if episode.over else episode
        if not episode.over:
            self._observation = episode.observe(0)[0]
        info = self._game.info(self._player, int(day[0]), bid[0], results)
        reward = float(self._game.reward(results)[0])
        return self._observation.copy(), reward, episode.over, False, info
