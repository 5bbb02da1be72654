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

from tlmp_agents.rl.presets import as_action
from tlmp_agents.rl.vec_env import DayVecEnv
from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.scenario.player import Player

GROUP_SIZE = 16  # bids that are ranked against each other
EPOCHS = 8  # PPO's passes over each group
PARTS = 4  # of the search days; each group is played on one
FEWEST_DEEP_GROUPS = 8  # for each deep start
RANK_DECAY = 4  # A group's worst bid is rewarded with exp(-RANK_DECAY), and its best with nearly 1.


class Start(NamedTuple):
    """Where PPO begins and how widely it explores. Spreads are in actions, from -1 to 1."""

    # The "truth", that with prices in the "middle", the box's "centre", or the "best" bid so far.
    place: str
    # "all", "prices" or "limits". The rest stay where they start.
    moves: str
    first_spread: float
    last_spread: float


STARTS = (
    Start(place="truth", moves="prices", first_spread=0.6, last_spread=0.03),
    Start(place="middle", moves="prices", first_spread=0.6, last_spread=0.03),
    Start(place="truth", moves="all", first_spread=0.6, last_spread=0.05),
    # Best bids lie on the box's faces and edges, where most of so wide a spread is clipped to.
    Start(place="centre", moves="all", first_spread=2.0, last_spread=0.1),
    Start(place="best", moves="all", first_spread=2.0, last_spread=0.1),
    Start(place="best", moves="limits", first_spread=0.4, last_spread=0.02),
    Start(place="best", moves="prices", first_spread=0.6, last_spread=0.02),
    Start(place="best", moves="all", first_spread=0.15, last_spread=0.02),
    Start(place="best", moves="prices", first_spread=0.04, last_spread=0.002),
    Start(place="best", moves="limits", first_spread=0.05, last_spread=0.002),
)
# These are played on all of a problem's days, which are many times the search days.
DEEP_STARTS = (
    Start(place="truth", moves="all", first_spread=2.0, last_spread=0.2),
    Start(place="best", moves="all", first_spread=1.0, last_spread=0.1),
    Start(place="best", moves="prices", first_spread=0.4, last_spread=0.01),
)


class Attempt(NamedTuple):
    """A start, with the days that it is played on, and how many groups of bids it gets."""

    start: Start
    days: range
    groups: int
    steps: int  # the days that it clears in all


def plan(problem: BiddingProblem, steps: int, deep_steps: int) -> list[Attempt]:
    """Share `steps` among STARTS, and `deep_steps` among DEEP_STARTS.

    Either kind is left out altogether if its steps are too few.
    """
    attempts = _share(problem, STARTS, problem.search_days, steps, fewest_groups=1)
    return attempts + _share(problem, DEEP_STARTS, problem.all_days, deep_steps, FEWEST_DEEP_GROUPS)


def _share(
    problem: BiddingProblem, starts: tuple[Start, ...], days: range, steps: int, fewest_groups: int
) -> list[Attempt]:
    # A group plays each of its bids on a part of the days, and its winner on all.
    part_count = len(_parts(days))
    group_runs = GROUP_SIZE * len(days) // part_count
    if part_count > 1:
        group_runs += len(days)
    group_steps = group_runs * problem.scenario.market.joined_days
    groups = steps // (group_steps * len(starts))
    if groups < fewest_groups:
        return []
    return [Attempt(start, days, groups, steps=groups * group_steps) for start in starts]


def _parts(days: range) -> list[range]:
    """Deal the days out into up to PARTS sets, of two or more each."""
    count = max(1, min(PARTS, len(days) // 2))
    return [days[first::count] for first in range(count)]


class _Groups:
    """A vector environment with nothing to observe, where a step plays one group of bids.

    It remembers the `best` action that it has played.
    """

    render_mode = None
    num_envs = GROUP_SIZE
    single_observation_space = spaces.Box(-1.0, 1.0, (1,), np.float32)

    def __init__(
        self,
        problem: BiddingProblem,
        player: Player,
        *,
        days: range,
        best: Floats,
        place: Floats,
        moving: Ints,
    ) -> None:
        """The learner chooses the `moving` entries of an action. The rest are those of `place`."""
        self._problem = problem
        self._player = player
        self._days = days
        self._place = place
        self._moving = moving
        self.single_action_space = spaces.Box(-1.0, 1.0, moving.shape, np.float32)
        self._parts = cycle(_parts(days))
        self.best = best
        self._best_gain = self._gain_on_all_days(best)

    def reset(self, seed: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        return np.zeros((GROUP_SIZE, 1), np.float32), {}

    def step(self, moves: np.ndarray) -> tuple[Any, ...]:
        actions = np.tile(self._place, (GROUP_SIZE, 1))
        actions[:, self._moving] = moves
        gains = self._gains(next(self._parts), actions)
        winner = actions[gains.argmax()]
        winner_gain = self._gain_on_all_days(winner)
        if winner_gain > self._best_gain:
            self.best = winner
            self._best_gain = winner_gain
        rewards = np.exp(-RANK_DECAY * rankdata(-gains) / GROUP_SIZE)
        observations, info = self.reset()
        terminated = np.ones(GROUP_SIZE, bool)
        truncated = np.zeros(GROUP_SIZE, bool)
        return observations, rewards, terminated, truncated, info

    def _gain_on_all_days(self, action: Floats) -> float:
        return self._gains(self._days, action[None])[0]

    def _gains(self, days: range, actions: Floats) -> Floats:
        """Return each action's gain in multiples of NEGLIGIBLE, so that near ties are ties."""
        bids = self._player.decode(actions.astype(np.float32), len(actions))
        return np.round(self._problem.gains(bids, days) / NEGLIGIBLE)


def learn_from(
    problem: BiddingProblem, player: Player, attempt: Attempt, best: Floats, seed: int
) -> Floats:
    """Return the best action after the `attempt`, given the `best` before it."""
    start = attempt.start
    place = _first_action(start, player, best)
    moving = _moving_entries(start, player)
    env = _Groups(problem, player, days=attempt.days, best=best, place=place, moving=moving)
    model: Any = PPO(
        "MlpPolicy",
        DayVecEnv(env, full_info=False),
        n_steps=1,
        batch_size=GROUP_SIZE,
        n_epochs=EPOCHS,
        clip_range=1.0,
        vf_coef=0.0,
        policy_kwargs={"net_arch": []},
        seed=seed,
        device="cpu",
    )
    model.set_logger(Logger(folder=None, output_formats=[]))

    # The observation is always 0, so the mean action is the network's bias.
    mean = model.policy.action_net.bias.data
    mean[:] = torch.from_numpy(place[moving])
    log_spread = model.policy.log_std
    log_spread.requires_grad_(requires_grad=False)
    for spread in np.geomspace(start.first_spread, start.last_spread, attempt.groups):
        # Far beyond the box all bids are clipped to its face, and nothing more would be learnt.
        mean.clamp_(-1 - spread, 1 + spread)
        log_spread.data[:] = np.log(spread)
        model.lr_schedule = ConstantSchedule(spread / EPOCHS)
        model.learn(GROUP_SIZE, reset_num_timesteps=False, log_interval=None)
    return env.best


def _first_action(start: Start, player: Player, best: Floats) -> Floats:
    truth = as_action(player, player.least_lie)
    places = {
        "truth": truth,
        "middle": np.where(player.is_price, 0.0, truth),
        "centre": np.zeros(len(best)),
        "best": best,
    }
    return places[start.place]


def _moving_entries(start: Start, player: Player) -> Ints:
    """Return the entries of an action that move. If the player has none of that kind, all do."""
    is_price = player.is_price
    if start.moves == "prices" and is_price.any():
        return np.flatnonzero(is_price)
    if start.moves == "limits" and not is_price.all():
        return np.flatnonzero(~is_price)
    return np.arange(len(is_price))
