"""The environment that a learner practises in: search days, and rewards near 1 in size."""

from typing import Any

import numpy as np

from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.envs.game import single_game
from tlmp_gym.envs.observation import IntervalObserver
from tlmp_gym.envs.rebidding import RebiddingEpisode
from tlmp_gym.envs.vector import BiddingVectorEnv

GROUP = 8


class GroupedDays(BiddingVectorEnv):
    """Groups of environments meet the same days, and a reward is measured from its group's mean.

    That takes out the noise between days, which can be many times the gain. Rewards are divided by
    their own size since the last seeding, so that they stay near 1 as the policy narrows.
    """

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        if seed is not None and seed[0] is not None:
            seed, self._squares = np.repeat(seed[::GROUP], GROUP).tolist(), list[float]()
        return super().reset(seed=seed)

    def step(self, actions: np.ndarray) -> Any:
        observations, rewards, *rest = super().step(actions)
        groups = rewards.reshape(-1, GROUP)
        rewards = (groups - groups.mean(axis=1, keepdims=True)).ravel()
        self._squares.append(float(np.mean(rewards**2)))
        return observations, rewards / max(np.sqrt(np.mean(self._squares)), NEGLIGIBLE), *rest


class RebiddingDays:
    """Many `Rebidding-v0` environments, cleared in one call."""

    render_mode = None

    def __init__(self, num_envs: int, **options: Any) -> None:
        self.num_envs, self._game = num_envs, single_game(**options)
        self._player = self._game.players[0]
        self.single_action_space = self._game.action_space(0)
        self.single_observation_space = IntervalObserver(
            self._game.system, self._player.units, 1
        ).space

    def reset(self, seed: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        if seed is not None and seed[0] is not None:
            days = self._game.first_days(seed)
        else:
            days = self._game.next_days(self._episode.seeds)
        self._episode: RebiddingEpisode = RebiddingEpisode(self._game, days)
        return self._episode.observe(), {}

    def step(self, actions: np.ndarray) -> tuple[Any, ...]:
        rewards, _ = self._episode.step(self._player.decode(actions, self.num_envs))
        over = np.full(self.num_envs, self._episode.over)
        return self._episode.observe(), rewards, over, np.zeros_like(over), {}


def reward_scale(problem: BiddingProblem) -> float:
    """The typical size of a random bid's gain, so that rewards are near 1 in any market."""
    backtest = problem._backtest
    runs, keys = len(backtest.evaluator.seeds), len(problem.bounds)
    shares = np.random.default_rng(0).random((-(-256 // runs), runs, 1, keys))
    shares = shares.repeat(backtest.evaluator.system.joined_days, axis=2)
    gains = backtest.daily_gains(
        backtest.player.low + shares * (backtest.player.high - backtest.player.low)
    )
    size = float(np.sqrt(np.mean(gains[problem._setting] ** 2)))
    return size if size > NEGLIGIBLE else 1.0
