"""`tlmp_gym/Bidding-v0`, where a step is one bid for one day, and its base class."""

from collections.abc import Mapping
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from tlmp_gym.arguments import ENVIRONMENT, explained
from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.envs.episode import Episode
from tlmp_gym.envs.game import RANDOM_SEED_LIMIT, Game, game_of, single_game
from tlmp_gym.envs.options import GameOptions, check_render_mode
from tlmp_gym.envs.shortcut import Shortcut
from tlmp_gym.envs.shortcut_scope import serves
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike
from tlmp_gym.scenario.player import BoundsLike
from tlmp_gym.scenario.rivals import Strategy
from tlmp_gym.scenario.streams import plain_seed
from tlmp_gym.settlement.rules import RuleLike

# Observing many days at once costs little more than observing one, so a reset observes this many.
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
        periods: int = 1,
    ) -> None:
        self.render_mode = check_render_mode(render_mode)
        options = GameOptions(
            rule=rule,
            price_taker=price_taker,
            reward=reward,
            bids=bids,
            days=days,
            engine=engine,
            small=small,
            wide=wide,
            periods=periods,
        )
        self._game = single_game(scenario, unit, bounds, options)
        self._player = self._game.players[0]
        self.action_space = self._game.action_space(0)
        self._day: Ints | None = None  # the episode's seed, as an array of one
        self._batch: Batch | None = None  # the latest day played, for the picture
        self._under_way = False
        self._prepare()

    def _prepare(self) -> None:
        """Set the observation space, and whatever else is the environment's own."""

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The low and high of each key that an action has values for, in order."""
        return dict(self._player.bounds)

    def render(self) -> Any:
        """The latest day played, or before the first step the coming one with a truthful bid."""
        if not self.render_mode:
            return None
        return self._game.render(self._batch, self._day)

    def _begin_episode(self, seed: int | None) -> Ints:
        """Move to the day of `seed`, or without one to the next, and return that day."""
        if seed is not None:
            seed = plain_seed(seed)
        super().reset(seed=seed)
        if seed is not None:
            self._day = self._game.first_days([seed])
        elif self._day is not None:
            self._day = self._game.next_days(self._day)
        else:
            random_seed = int(self.np_random.integers(RANDOM_SEED_LIMIT))
            self._day = self._game.first_days([random_seed])
        self._under_way = True
        return self._day

    def _present_day(self) -> Ints:
        if self._day is None or not self._under_way:
            raise ResetNeeded("the day is over or has not begun; call reset()")
        return self._day


@game_of.register
def _game_of(env: DayEnv) -> Game:
    return env._game


@explained(**ENVIRONMENT)
class BiddingEnv(DayEnv):
    """`tlmp_gym/Bidding-v0`: a step is one day, and so is an episode unless days are joined.

    An action has a number from -1 to 1 for each of `bounds`, or with `periods` that many for each
    key in turn. An observation has the day-ahead forecast and the unit's state, scaled. A reward is
    in dollars for the day.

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
        self._observed_ahead: dict[int, np.ndarray] = {}  # by the day's seed
        self._shortcut: Shortcut | None = None
        # The shortcut keeps no day that could be drawn.
        if serves(self._game) and not self.render_mode:
            self._shortcut = Shortcut(self._game)

    def _observe_ahead(self, first_day: Ints, count: int) -> None:
        """Keep the first observations of `count` episodes, from that of `first_day` on."""
        days = [first_day]
        for _ in range(count - 1):
            days.append(self._game.next_days(days[-1]))
        seeds = np.concatenate(days)
        observations = self._game.observers[0].observe(seeds)
        self._observed_ahead = dict(zip(seeds.tolist(), observations, strict=True))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin an episode on the day of `seed`, or without one on the next. `options` is unused.

        Returns the first observation, and an info with the episode's seed as "day".
        """
        day = self._begin_episode(seed)
        day_seed = int(day[0])
        if day_seed not in self._observed_ahead:
            # A caller that gives a seed is likely to give one next time too.
            self._observe_ahead(day, count=DAYS_AHEAD if seed is None else 1)
        self._observation = self._observed_ahead[day_seed]
        self._episode = None
        return self._observation.copy(), {"day": day_seed}

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Bid `action` for a day. Stepping on after the end replays the same days.

        Returns the observation, the reward in dollars, whether the episode is over, False, and an
        info with the bid and the parts of the profit.
        """
        game = self._game
        day = self._present_day()
        bid = self._player.decode(action)

        numbers = self._shortcut.play(day, bid) if self._shortcut else None
        if numbers is not None:
            info = game.complete_info(self._player, int(day[0]), bid[0], numbers)
            reward = info["gain"] if game.rewards_gain else info["profit"]
            return self._observation.copy(), reward, True, False, info

        episode = self._episode or Episode(game, day)
        self._batch, (results,) = episode.play([bid])
        if episode.over:
            self._episode = None
        else:
            self._episode = episode
            self._observation = episode.observe(player=0)[0]
        info = game.info(self._player, int(day[0]), bid[0], results)
        reward = float(game.reward(results)[0])
        return self._observation.copy(), reward, episode.over, False, info
