"""The first stage of learning from scratch: PPO learns one bid for all days, from several starts.

On single days the gain is lost in the noise, and the mean reward of a wide policy is ruled by the
bids that lose much. So a group of bids is played on the same few search days, and each is rewarded
by its rank. Only the winner is played on all of them.

Those days are too few to show a gain that is made on rare ones. So the last starts use many more.
"""

from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from scipy.stats import rankdata
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import ConstantSchedule

from tlmp_agents.rl.presets import as_action, price_axes
from tlmp_agents.rl.vec_env import DayVecEnv
from tlmp_agents.search.problem import Backtest, BiddingProblem
from tlmp_agents.search.sampling import DEPTH
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.arrays import Floats, Ints

GROUP, EPOCHS = 16, 8
PARTS = 4  # of the search days
FEWEST_DEEP_GROUPS = 8


class Start(NamedTuple):
    """Spreads are in actions, which run from -1 to 1."""

    place: str  # "truth", "middle" for prices, the "centre", or the "best" bid so far
    moves: str  # "all", "prices" or "limits"; the rest stay where they start
    first_spread: float
    last_spread: float


STARTS = (
    Start("truth", "prices", 0.6, 0.03),
    Start("middle", "prices", 0.6, 0.03),
    Start("truth", "all", 0.6, 0.05),
    # Best bids lie on the box's faces and edges, where most of so wide a spread is clipped to.
    Start("centre", "all", 2.0, 0.1),
    Start("best", "all", 2.0, 0.1),
    Start("best", "limits", 0.4, 0.02),
    Start("best", "prices", 0.6, 0.02),
    Start("best", "all", 0.15, 0.02),
    Start("best", "prices", 0.04, 0.002),
    Start("best", "limits", 0.05, 0.002),
)
DEEP_STARTS = (
    Start("truth", "all", 2.0, 0.2),
    Start("best", "all", 1.0, 0.1),
    Start("best", "prices", 0.4, 0.01),
)


class Attempt(NamedTuple):
    """A start, with the days that it is played on."""

    start: Start
    problem: BiddingProblem
    groups: int

    @property
    def steps(self) -> int:
        return self.groups * _group_steps(self.problem)


def plan(problem: BiddingProblem, steps: int, deep_steps: int) -> list[Attempt]:
    """All starts within so many steps, and none if those are too few."""
    groups = steps // (_group_steps(problem) * len(STARTS))
    attempts = [Attempt(start, problem, groups) for start in STARTS if groups]
    if deep_steps >= FEWEST_DEEP_GROUPS * DEPTH * _group_steps(problem) * len(DEEP_STARTS):
        deep = problem._on_deep_days()
        groups = deep_steps // (_group_steps(deep) * len(DEEP_STARTS))
        attempts += [Attempt(start, deep, groups) for start in DEEP_STARTS]
    return attempts


def _group_steps(problem: BiddingProblem) -> int:
    """The days that one group takes: each of its bids on a part, and its winner on all."""
    evaluator = problem._backtest.evaluator
    days, parts = len(evaluator.seeds), len(problem._backtest.parts(PARTS))
    return (GROUP * days // parts + days * (parts > 1)) * evaluator.system.joined_days


class _Groups:
    """A vector environment with nothing to observe. It remembers the best action played."""

    render_mode, num_envs = None, GROUP
    single_observation_space = spaces.Box(-1.0, 1.0, (1,), np.float32)

    def __init__(self, problem: BiddingProblem, best: Floats, place: Floats, moving: Ints) -> None:
        self._problem, self._place, self._moving = problem, place, moving
        self.single_action_space = spaces.Box(-1.0, 1.0, moving.shape, np.float32)
        self._parts = cycle(problem._backtest.parts(PARTS))
        self.best, self._most = best, self._gains(problem._backtest, best[None])[0]

    def reset(self, seed: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        return np.zeros((GROUP, 1), np.float32), {}

    def step(self, moves: np.ndarray) -> tuple[Any, ...]:
        actions = np.tile(self._place, (GROUP, 1))
        actions[:, self._moving] = moves
        gains = self._gains(next(self._parts), actions)
        winner = actions[gains.argmax()]
        if (gain := self._gains(self._problem._backtest, winner[None])[0]) > self._most:
            self.best, self._most = winner, gain
        over = np.ones(GROUP, bool)
        return self.reset()[0], np.exp(-4 * rankdata(-gains) / GROUP), over, ~over, {}

    def _gains(self, days: Backtest, actions: Floats) -> Floats:
        bids = days.player.decode(actions.astype(np.float32), len(actions))
        return np.round(days.gains(bids)[:, self._problem._setting] / NEGLIGIBLE)


def learn_from(attempt: Attempt, best: Floats, seed: int) -> Floats:
    """The best action after the attempt, given the `best` before it."""
    start, problem, groups = attempt
    player = problem._backtest.player
    truth, prices = as_action(player, player.least_lie), np.array(price_axes(player))
    place = {
        "truth": truth,
        "middle": np.where(prices, 0.0, truth),
        "centre": np.zeros(len(best)),
        "best": best,
    }[start.place]
    moving = {"all": prices | True, "prices": prices, "limits": ~prices}[start.moves]
    moving = np.flatnonzero(moving if moving.any() else ~moving)
    env = _Groups(problem, best, place, moving)
    model: Any = PPO(
        "MlpPolicy",
        DayVecEnv(env, full_info=False),
        n_steps=1,
        batch_size=GROUP,
        n_epochs=EPOCHS,
        clip_range=1.0,
        vf_coef=0.0,
        policy_kwargs={"net_arch": []},
        seed=seed,
        device="cpu",
    )
    model.set_logger(Logger(None, []))
    mean, log_spread = model.policy.action_net.bias.data, model.policy.log_std
    log_spread.requires_grad_(False)
    mean[:] = torch.from_numpy(place[moving])
    for spread in np.geomspace(start.first_spread, start.last_spread, groups):
        # Far beyond the box all bids are clipped to its face, and nothing more would be learnt.
        mean.clamp_(-1 - spread, 1 + spread)
        log_spread.data[:] = np.log(spread)
        model.lr_schedule = ConstantSchedule(spread / EPOCHS)
        model.learn(GROUP, reset_num_timesteps=False, log_interval=None)
    return env.best
