"""One run of an RL algorithm on a bidding problem."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from gymnasium.wrappers import TransformReward
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from tlmp_agents.problem import BiddingProblem, daily_values
from tlmp_agents.rl.policy import TrainedPolicy
from tlmp_agents.rl.presets import (
    DAILY,
    REBIDDING,
    actor_layers,
    anneal,
    make_model,
    one_torch_thread,
)
from tlmp_agents.rl.scoring import column, rebidding_days
from tlmp_agents.rl.vec_env import DayVecEnv
from tlmp_agents.statistics import NEGLIGIBLE
from tlmp_gym.envs.observation import Observer
from tlmp_gym.envs.rebidding import RebiddingEnv
from tlmp_gym.envs.vector import BiddingVectorEnv
from tlmp_gym.scenario.days import days_differ
from tlmp_gym.scenario.fleet import System

CHECKPOINTS = 30


class Checkpoint(NamedTuple):
    policy: TrainedPolicy
    gain: float  # on the problem's search days
    model: BaseAlgorithm


@dataclass(frozen=True)
class Learner:
    algorithm: str
    steps: int | None = None
    rebidding: bool = False

    def total_steps(self, system: System) -> int:
        """Without noise in its rewards, a learner needs fewer."""
        preset = (REBIDDING if self.rebidding else DAILY)[self.algorithm].steps
        return self.steps or (preset if days_differ(system.calendar) else preset // 2)

    def fit(self, problem: BiddingProblem) -> TrainedPolicy:
        return max(self.checkpoints(problem), key=lambda checkpoint: checkpoint.gain).policy

    def checkpoints(
        self, problem: BiddingProblem, logger: Logger | None = None
    ) -> Iterator[Checkpoint]:
        """Train, and yield the policy as it is at the start and at even steps on the way."""
        total = self.total_steps(problem._arena.evaluator.system)
        with one_torch_thread():
            env, player = self._env(problem), problem._arena.player
            model = make_model(self.algorithm, env, player, problem.seed, self.rebidding)
            model.set_logger(logger or Logger(None, []))
            yield self._checkpoint(problem, model)
            for target in np.linspace(0, total, CHECKPOINTS + 1)[1:]:
                if (steps := int(np.ceil(target)) - model.num_timesteps) > 0:
                    anneal(model, player, model.num_timesteps / total)
                    model.learn(steps, reset_num_timesteps=False, log_interval=1_000)
                    yield self._checkpoint(problem, model)

    def _env(self, problem: BiddingProblem) -> VecEnv:
        options, scale = problem._env_options(), reward_scale(problem)
        if not self.rebidding:
            workers = problem._arena.evaluator.workers
            days = BiddingVectorEnv(DAILY[self.algorithm].envs, workers=workers, **options)
            return DayVecEnv(days, scale, full_info=False)

        def make() -> TransformReward[np.ndarray, np.ndarray]:
            divide: Callable[..., float] = partial(np.multiply, 1 / scale)
            return TransformReward(RebiddingEnv(**options), divide)

        return DummyVecEnv([make] * REBIDDING[self.algorithm].envs)

    def _checkpoint(self, problem: BiddingProblem, model: BaseAlgorithm) -> Checkpoint:
        arena = problem._arena
        system, seeds = arena.evaluator.system, arena.evaluator.seeds
        policy = TrainedPolicy(
            problem.scenario,
            problem.unit,
            problem.rule.name,
            problem.price_taker,
            arena.player.boxes[problem.unit],
            self.rebidding,
            self.algorithm,
            model.num_timesteps,
            Observer(system, arena.player.units).scaling,
            actor_layers(model),
            arena.player.small,
            arena.player.wide,
        )
        if self.rebidding:
            gains = column(rebidding_days(policy, problem._env_options(), seeds), "gain")
        else:
            bids = daily_values(system, arena.player, policy, seeds)
            gains = arena.daily_gains(bids[None])[problem._setting]
        return Checkpoint(policy, float(gains.mean()), model)


def reward_scale(problem: BiddingProblem) -> float:
    """The typical size of a random bid's gain, so that rewards are near 1 in any market."""
    arena = problem._arena
    days, keys = len(arena.evaluator.seeds), len(problem.bounds)
    shares = np.random.default_rng(0).random((-(-256 // days), days, keys))
    gains = arena.daily_gains(arena.player.low + shares * (arena.player.high - arena.player.low))
    size = float(np.sqrt(np.mean(gains[problem._setting] ** 2)))
    return size if size > NEGLIGIBLE else 1.0
