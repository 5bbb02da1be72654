"""Many `Bidding-v0` environments cleared in one call, on all cores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from tlmp_gym.arguments import ENVIRONMENT, explained
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.envs.episode import Episode
from tlmp_gym.envs.game import COUNTS, RANDOM_SEED_LIMIT, Game, Results, game_of, single_game
from tlmp_gym.envs.options import GameOptions
from tlmp_gym.errors import InputError
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike
from tlmp_gym.scenario.player import BoundsLike
from tlmp_gym.scenario.rivals import Strategy
from tlmp_gym.scenario.streams import plain_seed
from tlmp_gym.settlement.chunks import in_chunks
from tlmp_gym.settlement.rules import RuleLike
from tlmp_gym.threads import worker_count

# The observations, the rewards, which episodes ended, which were cut short, and the info.
Step = tuple[np.ndarray, Floats, np.ndarray, np.ndarray, dict[str, Any]]


@explained(
    **ENVIRONMENT,
    num_envs="How many environments there are.",
    autoreset_mode='With Gymnasium\'s default, every other step only resets. With "SameStep" each '
    'clears a day, and with "Disabled" you reset.',
    render_mode="It must be None.",
)
class BiddingVectorEnv(VectorEnv):
    """Many `Bidding-v0`, with the same days and results as a SyncVectorEnv of them.

    Examples:
        >>> import gymnasium as gym, tlmp_gym
        >>> envs = gym.make_vec("tlmp_gym/Bidding-v0", 2, scenario="g3", reward="gain")
        >>> observations, info = envs.reset(seed=0)
        >>> envs.step([[1, -1], [-1, 1]])[1].round(2)
        array([1.3, 0. ])
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        workers: int | None = None,
        render_mode: None = None,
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
        periods: int = 1,
    ) -> None:
        if num_envs < 1:
            raise InputError(f"num_envs must be 1 or more, not {num_envs}")
        if render_mode is not None:
            raise InputError('to render, use gym.make or vectorization_mode="sync"')
        self.num_envs = num_envs
        self._workers = worker_count(workers)
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = {"autoreset_mode": self._mode, "render_modes": []}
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
        self._observer = self._game.observers[0]
        self.single_action_space = self._game.action_space(0)
        self.single_observation_space = self._observer.space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self._days = np.empty(0, np.int64)
        self._observations = np.empty(0)
        self._over = False
        # The environments are cleared in chunks. Each has an episode, by its first environment.
        self._episodes: dict[int, Episode] = {}

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """When an episode that has ended is reset, as on Gymnasium's own vector environments."""
        return self._mode

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The low and high of each key that an action has values for, in order."""
        return dict(self._player.bounds)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin all episodes. A single `seed` s gives the environments s, s + 1, and so on.

        A "reset_mask" among `options` must include them all. Returns the observations and an info.
        """
        if not np.all((options or {}).get("reset_mask", True)):
            raise InputError("all days end together, so reset_mask must include every environment")
        days = self._coming_days(self._seed_each(seed))
        self._days = days
        self._over = False
        self._episodes = {}
        self._observations = self._observer.observe(days)
        return self._observations.copy(), self._masked({"day": days.copy()})

    def _coming_days(self, seeds: Sequence[int | None] | None) -> Ints:
        """Return the day of each environment's seed, or where it has none, its next day."""
        if len(self._days) > 0:
            days = self._game.next_days(self._days)
        else:
            random_seeds = self.np_random.integers(RANDOM_SEED_LIMIT, size=self.num_envs)
            days = self._game.first_days(random_seeds.tolist())
        if seeds is None:
            return days
        has_seed = [seed is not None for seed in seeds]
        seeded_days = self._game.first_days([seed or 0 for seed in seeds])
        return np.where(has_seed, seeded_days, days)

    def _seed_each(self, seed: Any) -> Sequence[int | None] | None:
        """Return each environment's seed. A single one also seeds `np_random`."""
        if seed is None:
            return None
        if not np.iterable(seed):
            first = plain_seed(seed)
            super().reset(seed=first)
            return range(first, first + self.num_envs)
        seeds = list(seed)
        if len(seeds) != self.num_envs:
            raise InputError(f"give one seed, or one for each of the {self.num_envs} environments")
        return seeds

    def step(self, actions: np.ndarray) -> Step:
        """Bid `actions`, [environment, parameter]. Returns arrays of what a single step does."""
        if len(self._days) == 0 or (self._over and self._mode == AutoresetMode.DISABLED):
            raise ResetNeeded("the days are over or have not begun; call reset()")
        truncated = np.zeros(self.num_envs, bool)
        if self._over:
            observations, info = self.reset()
            terminated = np.zeros(self.num_envs, bool)
            return observations, np.zeros(self.num_envs), terminated, truncated, info

        bids = self._player.decode(actions, self.num_envs)
        results = self._play(bids)
        self._over = not self._episodes
        if not self._over:
            episodes = [self._episodes[first] for first in sorted(self._episodes)]
            self._observations = np.concatenate([episode.observe(player=0) for episode in episodes])
        observations = self._observations.copy()
        terminated = np.full(self.num_envs, self._over)
        info = self._info(bids, results)

        if self._over and self._mode == AutoresetMode.SAME_STEP:
            final_observations = np.fromiter(observations, object, self.num_envs)
            observations, reset_info = self.reset()
            info = self._masked({"final_obs": final_observations, "final_info": info}) | reset_info
        return observations, self._game.reward(results).copy(), terminated, truncated, info

    def _play(self, bids: Floats) -> Results:
        """Clear a day in every environment, and keep only the episodes that go on."""
        game = self._game

        def play_chunk(envs: slice) -> Results:
            if envs.start not in self._episodes:
                self._episodes[envs.start] = Episode(game, self._days[envs])
            episode = self._episodes[envs.start]
            _, (results,) = episode.play([bids[envs]])
            if episode.over:
                # Dropping it at once keeps the memory to that of the chunks under way.
                del self._episodes[envs.start]
            return results

        chunks = list(in_chunks(play_chunk, game.system, self.num_envs, self._workers, game.engine))
        return {key: np.concatenate([chunk[key] for chunk in chunks]) for key in chunks[0]}

    def _info(self, bids: Floats, results: Results) -> dict[str, Any]:
        """Return what `Game.info` does, with an array by [environment] for each value."""
        info: dict[str, Any] = dict(results)
        for count in COUNTS:
            info[count] = info[count].astype(np.int64)
        if self._game.needs_reference:
            info["gain"] = info["profit"] - info["truthful_profit"]
            if self._player.small:
                info["gain_per_mw"] = info["gain"] / self._player.megawatts
        info["bid"] = self._masked(self._bids_by_key(bids))
        info["day"] = self._days.copy()
        info["rule"] = np.full(self.num_envs, self._game.rule.name, object)
        info["price_taker"] = np.full(self.num_envs, self._game.price_taker)
        return self._masked(info)

    def _bids_by_key(self, bids: Floats) -> dict[str, np.ndarray]:
        """Gymnasium's own vector environments gather lists into an array of objects."""
        by_key = self._player.by_key(bids)
        for key, values in by_key.items():
            if values.ndim == 2:
                by_key[key] = np.fromiter(values.tolist(), object, self.num_envs)
        return by_key

    def _masked(self, info: dict[str, Any]) -> dict[str, Any]:
        """Gymnasium pairs each key with a mask of the environments that have it."""
        return info | {f"_{key}": np.ones(self.num_envs, bool) for key in info}


@game_of.register
def _game_of(env: BiddingVectorEnv) -> Game:
    return env._game
