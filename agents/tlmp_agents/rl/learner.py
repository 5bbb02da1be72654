"""One course of an RL algorithm on a bidding problem.

A course is a list of lessons. PPO from scratch first has one for each start of `starts.py`. The
next lesson makes the model, and each of the rest trains it up to a checkpoint, which is scored on
the search days.
"""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from tlmp_agents.rl import starts
from tlmp_agents.rl.model_state import restore, state_of
from tlmp_agents.rl.policy import Layer, TrainedPolicy
from tlmp_agents.rl.practice import GroupedDays, RebiddingDays, game_of_problem, reward_scale
from tlmp_agents.rl.presets import (
    actor_layers,
    anneal,
    as_action,
    make_model,
    one_torch_thread,
    preset_of,
)
from tlmp_agents.rl.vec_env import DayVecEnv
from tlmp_agents.search.keys import keys_of
from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.race import Track
from tlmp_agents.search.sampling import lightness, looks_deep
from tlmp_agents.search.statistics import mean_of
from tlmp_agents.search.tidying import tidied
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.observation import Observer
from tlmp_gym.envs.vector import BiddingVectorEnv
from tlmp_gym.scenario.days import days_differ
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.streams import day_seeds

CHECKPOINTS = 20
STARTS_SHARE = 0.75  # of PPO's steps from scratch, apart from the deep starts'
DEEP_STEPS = 1.4  # for each of the usual steps
LIGHTNESS_POWER = 0.68  # how fast the steps fall as a market gets slower to clear


@dataclass(frozen=True)
class Learner:
    """An algorithm, the steps that were asked of it if any, and whether it bids every interval."""

    algorithm: str
    steps: int | None = None
    rebidding: bool = False

    def usual_steps(self, system: System) -> int:
        """Return the default steps, apart from those of the deep starts.

        A market without noise needs fewer, and one that is slow to clear gets fewer.
        """
        preset = preset_of(self.algorithm, self.rebidding, system)
        steps = round(preset.steps * lightness(system.day_work) ** LIGHTNESS_POWER)
        return steps if days_differ(system.calendar) else steps // 2

    def total_steps(self, system: System, from_scratch: bool) -> int:
        """Return the steps that were asked for, or else the default with any deep starts'."""
        if self.steps:
            return self.steps
        if self.has_starts(from_scratch) and looks_deep(system):
            return round(self.usual_steps(system) * (1 + DEEP_STEPS))
        return self.usual_steps(system)

    def has_starts(self, from_scratch: bool) -> bool:
        """Return whether it begins by learning one bid for all days from several starts."""
        return from_scratch and self.algorithm == "ppo" and not self.rebidding

    def learn(self, problem: BiddingProblem, workers: int | None) -> "Course":
        """Run a whole course from scratch, and return it."""
        course = Course(self, problem, fixed=None, workers=workers)
        for _ in course.lessons():
            pass
        return course


class Checkpoint(NamedTuple):
    """A point of the learning curve."""

    steps: int
    gain: float  # dollars a day, on the search days


class Course:
    """A learner's progress. Each lesson depends only on what `save` keeps, so a run can resume.

    Attributes:
        total: The steps of the whole course.
        days: The problem's days that checkpoints are scored on: the most of any start.
        model: The Stable-Baselines3 model, once the starts are over.
        curve: The checkpoints so far.
    """

    def __init__(
        self,
        learner: Learner,
        problem: BiddingProblem,
        fixed: Floats | None,
        workers: int | None,
        logger: Logger | None = None,
    ) -> None:
        """It starts from the `fixed` bid, or without one from scratch."""
        self.learner = learner
        self._logger = logger or Logger(folder=None, output_formats=[])
        self._problem = problem
        self._workers = workers
        game = game_of_problem(problem)
        self._system = game.system
        self._player = game.players[0]
        self._from_scratch = fixed is None
        self._preset = preset_of(learner.algorithm, learner.rebidding, self._system)
        self.total = learner.total_steps(self._system, self._from_scratch)
        self._starts = self._plan_starts(problem)
        self.days = self._starts[-1].days if self._starts else problem.search_days
        self._env = self._make_env()

        self.model: Any = None
        self.curve: list[Checkpoint] = []
        # This is the one action for all days that learning goes on from, if there is one.
        self._action = None if fixed is None else as_action(self._player, fixed)
        self._lessons_done = 0
        self._best_layers: list[Layer] = []
        self._best_index = 0  # in the curve

    @property
    def best(self) -> TrainedPolicy:
        """The checkpoint that did best on the search days. Of equal ones, it is the first."""
        return self._policy(self._best_layers, self.curve[self._best_index].steps)

    @property
    def learning_curve(self) -> list[Checkpoint]:
        """The `curve` without a fixed bid that it starts from, which the learner did not find."""
        return self.curve if self._from_scratch else self.curve[1:]

    @property
    def last(self) -> TrainedPolicy:
        """The learner's own policy after its latest step, however well that does."""
        return self._policy(actor_layers(self.model), self.curve[-1].steps)

    def kept(self, budget: int) -> TrainedPolicy:
        """Return the policy to keep.

        That is the bid that the model started from, unless there is none, or the best checkpoint
        beats it beyond noise on the check days. Making a learnt bid simple may try `budget` bids.
        """
        if self._action is None:
            return self.best
        problem = self._problem
        action = self._action
        if self._starts:
            # A learnt bid has fitted the noise too, just as a searched one has.
            bid = self._player.decode(action.astype(np.float32))[0]
            bid = tidied(Track(problem, budget), keys_of(problem), bid)
            action = as_action(self._player, bid)
        start = self._policy(self._constant_layers(action), _steps_of(self._starts))
        best_gains, start_gains = problem.daily_gains([self.best, start], problem.check_days)
        lead = mean_of(best_gains - start_gains)
        return self.best if lead.sign > 0 else start

    def lessons(self) -> Iterator[None]:
        """Go on to the end of the course, and yield after each checkpoint."""
        start_count = len(self._starts)
        lesson_count = start_count + 1 + CHECKPOINTS
        seeds = day_seeds(self._problem.seed, lesson_count) % 2**31
        with one_torch_thread():
            for lesson in range(self._lessons_done, lesson_count):
                self._lessons_done = lesson + 1
                checkpoints_before = len(self.curve)
                if lesson < start_count:
                    self._try_start(lesson, int(seeds[lesson]))
                elif lesson == start_count:
                    self._begin_practice()
                else:
                    self._practise(lesson - start_count, int(seeds[lesson]))
                if len(self.curve) > checkpoints_before:
                    yield

    def save(self) -> bytes:
        """Return all that `resume` needs. It has only tensors and Python's own types."""
        state = {
            "done": self._lessons_done,
            "curve": [tuple(checkpoint) for checkpoint in self.curve],
            "best": [
                [layer.weight.tolist(), layer.bias.tolist(), layer.activation]
                for layer in self._best_layers
            ],
            "place": self._best_index,
            "action": None if self._action is None else self._action.tolist(),
            "model": None if self.model is None else state_of(self.model),
        }
        file = io.BytesIO()
        torch.save(state, file)
        return file.getvalue()

    def resume(self, saved: bytes) -> None:
        """Take up the progress that `save` returned for the same learner and problem."""
        state = torch.load(io.BytesIO(saved), weights_only=True)
        self._lessons_done = state["done"]
        self.curve = [Checkpoint(steps, gain) for steps, gain in state["curve"]]
        self._best_index = state["place"]
        self._best_layers = [
            Layer(np.array(weight), np.array(bias), activation)
            for weight, bias, activation in state["best"]
        ]
        self._action = None if state["action"] is None else np.array(state["action"])
        if state["model"] is not None:
            self._make_model()
            restore(self.model, state["model"])

    def gain_of(self, policy: TrainedPolicy) -> float:
        """Return a policy's mean gain on the search days, in dollars a day."""
        return float(self._problem.gains([policy], self.days)[0])

    def _plan_starts(self, problem: BiddingProblem) -> list[starts.Attempt]:
        """Any steps beyond the usual go to the deep starts, if the days differ at all."""
        if not self.learner.has_starts(self._from_scratch):
            return []
        deep_steps = 0
        if days_differ(self._system.calendar):
            deep_steps = max(0, self.total - self.learner.usual_steps(self._system))
        steps = int(STARTS_SHARE * (self.total - deep_steps))
        return starts.plan(problem, steps, deep_steps)

    def _try_start(self, number: int, seed: int) -> None:
        if number == len(starts.STARTS):
            # The deep starts begin here. On their days, an earlier start's bid may be the better.
            best = self._best_layers[0].bias
        elif self._action is None:
            best = as_action(self._player, self._player.least_lie)
        else:
            best = self._action
        self._action = starts.learn_from(
            self._problem, self._player, self._starts[number], best=best, seed=seed
        )
        self._record(self._constant_layers(self._action), _steps_of(self._starts[: number + 1]))

    def _begin_practice(self) -> None:
        """Make the model, and record where it begins unless a start has done that."""
        self._make_model()
        if self._starts:
            return
        if self._action is None:
            self._record(actor_layers(self.model), steps=0)
        else:
            self._record(self._constant_layers(self._action), steps=0)

    def _practise(self, checkpoint: int, seed: int) -> None:
        """Train up to a `checkpoint`, counted from 1, unless a long rollout has passed it."""
        model = self.model
        start_steps = _steps_of(self._starts)
        practice_steps = self.total - start_steps
        due = math.ceil(practice_steps * checkpoint / CHECKPOINTS) - model.num_timesteps
        if due <= 0:
            return
        progress = (model.num_timesteps / practice_steps) ** self._preset.patience
        anneal(model, self._player, progress)
        # A lesson has fresh episodes and random numbers, so that neither has to be saved. Clearing
        # the last observation is what makes Stable-Baselines3 reset and yet go on counting steps.
        model.set_random_seed(seed)
        model._last_obs = None
        model.learn(due, reset_num_timesteps=False, log_interval=1_000)
        self._record(actor_layers(model), start_steps + model.num_timesteps)

    def _record(self, layers: list[Layer], steps: int) -> None:
        """Score a network as a checkpoint, and keep it if it is the best so far."""
        gain = self.gain_of(self._policy(layers, steps))
        self.curve.append(Checkpoint(steps, gain))
        if not self._best_layers or gain > self.curve[self._best_index].gain:
            self._best_layers = layers
            self._best_index = len(self.curve) - 1

    def _constant_layers(self, action: Floats) -> list[Layer]:
        """Return a network that gives `action` whatever it observes."""
        weight = np.zeros((len(action), self._env.observation_space.shape[0]))
        return [Layer(weight, bias=action, activation="none")]

    def _make_model(self) -> None:
        learner = self.learner
        # A good way to rebid is unlike any fixed bid, which then only stands as the one to beat.
        start = None if learner.rebidding else self._action
        self.model = make_model(
            learner.algorithm,
            self._env,
            self._player,
            seed=self._problem.seed,
            rebidding=learner.rebidding,
            start=start,
            rollout=self._preset.rollout,
        )
        self.model.set_logger(self._logger)

    def _make_env(self) -> Any:
        problem = self._problem
        envs = self._preset.envs
        options = problem.env_options
        if self.learner.rebidding:
            scale = reward_scale(problem, self._player)
            return DayVecEnv(RebiddingDays(envs, **options), scale, full_info=False)
        options["workers"] = self._workers
        options["autoreset_mode"] = "Disabled"
        if self.learner.algorithm == "ppo":
            # Within a group, profits differ just as gains do, and need no truthful day.
            options["reward"] = "profit"
            return DayVecEnv(GroupedDays(envs, **options), full_info=False)
        scale = reward_scale(problem, self._player)
        return DayVecEnv(BiddingVectorEnv(envs, **options), scale, full_info=False)

    def _policy(self, layers: list[Layer], steps: int) -> TrainedPolicy:
        problem = self._problem
        player = self._player
        return TrainedPolicy(
            scenario=problem.scenario,
            unit=problem.unit,
            rule=problem.rule.name,
            price_taker=problem.price_taker,
            bounds=player.boxes[problem.unit],
            rebidding=self.learner.rebidding,
            algorithm=self.learner.algorithm,
            steps=steps,
            _scaling=Observer(self._system, player.units).scaling,
            _layers=layers,
            small=player.small,
            wide=player.wide,
            periods=player.periods,
            _rule=problem.rule,
        )


def _steps_of(attempts: list[starts.Attempt]) -> int:
    return sum(attempt.steps for attempt in attempts)
