"""The vector environments that a learner practises in, and the scale of their rewards."""

import math
from typing import Any

import numpy as np

from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.envs.game import Game, single_game
from tlmp_gym.envs.observation import IntervalObserver
from tlmp_gym.envs.options import GameOptions
from tlmp_gym.envs.rebidding_episode import RebiddingEpisode
from tlmp_gym.envs.vector import BiddingVectorEnv, Step
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike
from tlmp_gym.scenario.player import BoundsLike, Player

# This many environments meet the same days.
GROUP_SIZE = 8
# The scale of the rewards is measured on at least this many random bids.
SCALE_SAMPLES = 256


class GroupedDays(BiddingVectorEnv):
    """Groups of environments meet the same days, and a reward is measured from its group's mean.

    That takes out the noise between days, which can be many times the gain. Rewards are divided by
    their own size since the last seeding, so that they stay near 1 as the policy narrows.
    """

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin all episodes. If there are seeds, a group takes that of its first environment."""
        if _has_seeds(seed):
            seed = np.repeat(seed[::GROUP_SIZE], GROUP_SIZE).tolist()
            self._mean_squares: list[float] = []  # of each step's rewards
        return super().reset(seed=seed)

    def step(self, actions: np.ndarray) -> Step:
        """Step as the vector environment does, but centre and scale the rewards."""
        observations, rewards, terminated, truncated, info = super().step(actions)
        groups = rewards.reshape(-1, GROUP_SIZE)
        centred = (groups - groups.mean(axis=1, keepdims=True)).ravel()
        self._mean_squares.append(float(np.mean(centred**2)))
        size = max(np.sqrt(np.mean(self._mean_squares)), NEGLIGIBLE)
        return observations, centred / size, terminated, truncated, info


class RebiddingDays:
    """Many `Rebidding-v0` environments, cleared in one call. It has what `DayVecEnv` needs."""

    render_mode = None

    def __init__(
        self,
        num_envs: int,
        *,
        scenario: ScenarioLike,
        unit: str,
        bounds: BoundsLike | None,
        **options: Any,
    ) -> None:
        """The `options` are those of `GameOptions`."""
        self.num_envs = num_envs
        self._game = single_game(scenario, unit, bounds, GameOptions(**options))
        self._player = self._game.players[0]
        self._episode: RebiddingEpisode
        self.single_action_space = self._game.action_space(0)
        observer = IntervalObserver(self._game.system, self._player.units, runs=1)
        self.single_observation_space = observer.space

    def reset(self, seed: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        """Begin all episodes, on the days of a list of seeds, or without one on the next."""
        if _has_seeds(seed):
            days = self._game.first_days(seed)
        else:
            days = self._game.next_days(self._episode.seeds)
        self._episode = RebiddingEpisode(self._game, days)
        return self._episode.observe(player=0), {}

    def step(self, actions: np.ndarray) -> Step:
        """Clear an interval under `actions`, which are by [environment, parameter]."""
        (payment,) = self._episode.step([self._player.decode(actions, self.num_envs)])
        terminated = np.full(self.num_envs, self._episode.over)
        truncated = np.zeros_like(terminated)
        return self._episode.observe(player=0), payment.rewards, terminated, truncated, {}


def game_of_problem(problem: BiddingProblem) -> Game:
    """Return the game that the problem's environments play."""
    options = problem.env_options
    scenario = options.pop("scenario")
    unit = options.pop("unit")
    bounds = options.pop("bounds")
    return single_game(scenario, unit, bounds, GameOptions(**options))


def _has_seeds(seeds: list[int | None] | None) -> bool:
    """Stable-Baselines3 gives a seed for every environment, or None for every one."""
    return seeds is not None and seeds[0] is not None


def reward_scale(problem: BiddingProblem, player: Player) -> float:
    """Return the typical size of a random bid's gain, in dollars a day.

    Rewards that are divided by it are near 1 in any market.
    """
    days = problem.search_days
    bids_per_day = math.ceil(SCALE_SAMPLES / len(days))
    shares = np.random.default_rng(0).random((bids_per_day, len(days), player.size))
    bids = np.clip(player.low + shares * (player.high - player.low), player.low, player.high)
    gains = np.hstack([problem.daily_gains(bids[:, day], days=[day]) for day in days])
    size = float(np.sqrt(np.mean(gains**2)))
    return size if size > NEGLIGIBLE else 1.0
