"""A policy's gain on given days."""

from typing import Any

import numpy as np

from tlmp_agents.rl.policy import TrainedPolicy
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.envs.rebidding import RebiddingEnv


def rebidding_days(
    policy: TrainedPolicy, options: dict[str, Any], seeds: Ints
) -> list[dict[str, Any]]:
    """Play each day. Returns its last `info`, with the bid averaged over the day."""
    env, days = RebiddingEnv(**options | {"days": "all", "reward": "gain"}), []
    for seed in seeds.tolist():
        observation, _ = env.reset(seed=seed)
        bids, over = [], False
        while not over:
            observation, _, over, _, info = env.step(policy.act(observation))
            bids.append(list(info["bid"].values()))
        days.append(info | {"bid": np.mean(bids, axis=0)})
    return days


def column(days: list[dict[str, Any]], key: str) -> Floats:
    return np.array([day[key] for day in days], dtype=float)
