"""One run of an RL algorithm on a bidding problem."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from tlmp_agents.rl import starts
from tlmp_agents.rl.model_state import restore, state_of
from tlmp_agents.rl.policy import Layer, TrainedPolicy
from tlmp_agents.rl.practice import GroupedDays, RebiddingDays, reward_scale
from tlmp_agents.rl.presets import (
    actor_layers,
    anneal,
    as_action,
    make_model,
    one_torch_thread,
    preset_of,
)
from tlmp_agents.rl.vec_env import DayVecEnv
from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.sampling import lightness, looks_deep
from tlmp_agents.search.statistics import daily_mean
from tlmp_agents.search.trust import BidCheck
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.observation import Observer
from tlmp_gym.envs.vector import BiddingVectorEnv
from tlmp_gym.scenario.days import days_differ
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.streams import day_seeds

CHECKPOINTS = 20
STARTS_SHARE = 0.75  # of PPO's steps from scratch, apart from the deep starts'
DEEP_STEPS = 1.4  # for each of the usual steps


@dataclass(frozen=True)
class Learner:
    algorithm: str
    steps: int | None = None
    rebidding: bool = False

    def usual_steps(self, system: System) -> int:
        """A market without noise needs fewer, and one that is slow to clear gets fewer."""
        preset = preset_of(self.algorithm, self.rebidding, system).steps
        preset = round(preset * lightness(system.day_work) ** 0.68)
        return preset if days_differ(system.calendar) else preset // 2

    def total_steps(self, system: System, from_scratch: bool) -> int:
        deep = self.has_starts(from_scratch) and looks_deep(system)
        return self.steps or round(self.usual_steps(system) * (1 + DEEP_STEPS * deep))

    def has_starts(self, from_scratch: bool) -> bool:
        return from_scratch and self.algorithm == "ppo" and not self.rebidding

    def learn(self, problem: BiddingProblem) -> "Course":
        """A whole course from scratch."""
        course = Course(self, problem, None)
        list(course.lessons())
        return course


class Course:
    """A learner's progress. Each lesson depends only on what `save` keeps, so a run can resume."""

    def __init__(
        self,
        learner: Learner,
        problem: BiddingProblem,
        fixed: Floats | None,
        logger: Logger | None = None,
    ) -> None:
        """It starts from the `fixed` bid, or without one from scratch."""
        self.learner, self._logger = learner, logger or Logger(None, [])
        system, player = problem._backtest.evaluator.system, problem._backtest.player
        self.total = learner.total_steps(system, fixed is None)
        self._preset = preset_of(learner.algorithm, learner.rebidding, system)
        self._from_scratch = fixed is None
        self.model: Any = None
        deep = max(0, self.total - learner.usual_steps(system)) * days_differ(system.calendar)
        steps = int(STARTS_SHARE * (self.total - deep))
        self._starts = (
            starts.plan(problem, steps, deep) if learner.has_starts(fixed is None) else []
        )
        # Checkpoints are scored on the most days that any start has.
        self.problem = self._starts[-1].problem if self._starts else problem
        # The one action for all days that learning goes on from, if there is one.
        self._action = None if fixed is None else as_action(player, fixed)
        self._env = self._make_env()
        self.curve: list[tuple[int, float]] = []  # steps, and the gain on the search days
        self._done, self._best = 0, list[Layer]()
        self._best_place = 0

    @property
    def best(self) -> TrainedPolicy:
        """The checkpoint that did best on the search days; of equal ones, the first."""
        return self._policy(self._best, self.curve[self._best_place][0])

    @property
    def learning_curve(self) -> list[tuple[int, float]]:
        """The `curve` without a fixed bid that it starts from, which the learner did not find."""
        return self.curve if self._from_scratch else self.curve[1:]

    @property
    def last(self) -> TrainedPolicy:
        """The learner's own policy after its latest step, however well that does."""
        return self._policy(actor_layers(self.model), self.curve[-1][0])

    def kept(self, bid_check: BidCheck) -> TrainedPolicy:
        """The best checkpoint if it beats the start beyond noise on the check days, else that."""
        if self._action is None:
            return self.best
        check, action = bid_check.backtest, self._action
        if self._starts:  # a learnt bid has fitted the noise too, just as a searched one has
            bid = check.player.decode(action.astype(np.float32))[0]
            action = as_action(check.player, bid_check.trusted(0, bid))
        start = self._policy(self._constant(action), self._start_steps(len(self._starts)))
        lead = check.policy_gains(self.best)[0] - check.policy_gains(start)[0]
        days = check.evaluator.system.calendar, check.evaluator.seeds
        return self.best if daily_mean(lead, *days).sign > 0 else start

    def lessons(self) -> Iterator[None]:
        """Go on to the end, stopping after each checkpoint."""
        seeds = day_seeds(self.problem.seed, len(self._starts) + CHECKPOINTS + 1) % 2**31
        with one_torch_thread():
            for lesson in range(self._done, len(seeds)):
                self._done, before = lesson + 1, len(self.curve)
                if lesson < len(self._starts):
                    self._try_start(lesson, int(seeds[lesson]))
                else:
                    self._practise(lesson - len(self._starts), int(seeds[lesson]))
                if len(self.curve) > before:
                    yield

    def save(self) -> bytes:
        layers = [[weight.tolist(), bias.tolist(), name] for weight, bias, name in self._best]
        state = {"done": self._done, "curve": self.curve, "best": layers, "place": self._best_place}
        state["action"] = None if self._action is None else self._action.tolist()
        state["model"] = None if self.model is None else state_of(self.model)
        torch.save(state, file := io.BytesIO())
        return file.getvalue()

    def resume(self, saved: bytes) -> None:
        state = torch.load(io.BytesIO(saved), weights_only=True)
        self._done, self.curve, self._best_place = state["done"], state["curve"], state["place"]
        self._best = [Layer(np.array(w), np.array(b), name) for w, b, name in state["best"]]
        self._action = None if state["action"] is None else np.array(state["action"])
        if state["model"] is not None:
            restore(self._make_model(), state["model"])

    def gain_of(self, policy: TrainedPolicy) -> float:
        return float(self.problem._backtest.policy_gains(policy)[self.problem._setting].mean())

    def _try_start(self, number: int, seed: int) -> None:
        player, attempt = self.problem._backtest.player, self._starts[number]
        best = as_action(player, player.least_lie) if self._action is None else self._action
        if number == len(starts.STARTS):  # on more days, an earlier start's bid may be the better
            best = self._best[0].bias
        self._action = starts.learn_from(attempt, best, seed)
        self._record(self._constant(self._action), self._start_steps(number + 1))

    def _practise(self, number: int, seed: int) -> None:
        spent = self._start_steps(len(self._starts))
        if not number:
            model = self._make_model()
            if not self._starts:
                start = self._action
                self._record(actor_layers(model) if start is None else self._constant(start), 0)
            return
        model, steps = self.model, self.total - spent
        if (due := -(-steps * number // CHECKPOINTS) - model.num_timesteps) > 0:
            progress = (model.num_timesteps / steps) ** self._preset.patience
            anneal(model, self.problem._backtest.player, progress)
            # Fresh episodes and random numbers, so that none of either has to be saved.
            model.set_random_seed(seed)
            model._last_obs = None
            model.learn(due, reset_num_timesteps=False, log_interval=1_000)
            self._record(actor_layers(model), spent + model.num_timesteps)

    def _record(self, layers: list[Layer], steps: int) -> None:
        self.curve.append((steps, self.gain_of(self._policy(layers, steps))))
        if not self._best or self.curve[-1][1] > self.curve[self._best_place][1]:
            self._best, self._best_place = layers, len(self.curve) - 1

    def _start_steps(self, count: int) -> int:
        return sum(attempt.steps for attempt in self._starts[:count])

    def _constant(self, action: Floats) -> list[Layer]:
        size = len(action), self._env.observation_space.shape[0]
        return [Layer(np.zeros(size), action, "none")]

    def _make_model(self) -> Any:
        learner, problem = self.learner, self.problem
        # A good way to rebid is unlike any fixed bid, which then only stands as the one to beat.
        start = None if learner.rebidding else self._action
        how = problem._backtest.player, problem.seed, learner.rebidding, start
        self.model = make_model(learner.algorithm, self._env, *how, self._preset.rollout)
        self.model.set_logger(self._logger)
        return self.model

    def _make_env(self) -> Any:
        problem, algorithm = self.problem, self.learner.algorithm
        options = problem._env_options()
        days: Any
        daily: dict[str, Any] = {
            "workers": problem._backtest.evaluator.workers,
            "autoreset_mode": "Disabled",
        }
        if self.learner.rebidding:
            days = RebiddingDays(self._preset.envs, **options)
        elif algorithm == "ppo":
            # Within a group, profits differ just as gains do, and need no truthful day.
            daily["reward"] = "profit"
            days = GroupedDays(self._preset.envs, **options | daily)
            return DayVecEnv(days, full_info=False)
        else:
            days = BiddingVectorEnv(self._preset.envs, **options | daily)
        return DayVecEnv(days, reward_scale(problem), full_info=False)

    def _policy(self, layers: list[Layer], steps: int) -> TrainedPolicy:
        problem, player = self.problem, self.problem._backtest.player
        return TrainedPolicy(
            problem.scenario,
            problem.unit,
            problem.rule.name,
            problem.price_taker,
            player.boxes[problem.unit],
            self.learner.rebidding,
            self.learner.algorithm,
            steps,
            Observer(problem._backtest.evaluator.system, player.units).scaling,
            layers,
            player.small,
            player.wide,
            problem.rule,
        )
