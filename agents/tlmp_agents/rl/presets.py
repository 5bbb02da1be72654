"""Stable-Baselines3's algorithms, set up for a bid a day and for a bid an interval."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import ConstantSchedule
from stable_baselines3.common.vec_env import VecEnv

from tlmp_agents.rl.policy import Layer
from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.player import Player


class Preset(NamedTuple):
    """The size of a course of learning."""

    envs: int  # environments that are stepped side by side
    steps: int  # in all, for a market that is noisy and quick to clear
    rollout: int = 4  # PPO's steps of each environment between updates
    patience: int = 1  # the power of progress by which exploration shrinks


DAILY = {
    "ppo": Preset(envs=256, steps=200_000),
    "sac": Preset(envs=32, steps=60_000),
    "td3": Preset(envs=32, steps=60_000),
}
REBIDDING = {
    "ppo": Preset(envs=16, steps=300_000, rollout=120),
    "sac": Preset(envs=16, steps=100_000),
    "td3": Preset(envs=16, steps=100_000),
}
# What a bid leaves in store pays on later days, which takes longer rollouts and exploring to see.
JOINED = DAILY | {"ppo": Preset(envs=64, steps=200_000, rollout=20, patience=3)}

# Each of these shrinks from its first value to a share of that by the end of a course. A spread is
# a standard deviation of actions, which run from -1 to 1.
LEARNING_RATE = 1e-3
LAST_LEARNING_RATE_SHARE = 0.2
PPO_SPREAD = 0.8
LAST_PPO_SPREAD_SHARE = 0.005
TD3_SPREAD = 0.3
LAST_TD3_SPREAD_SHARE = 0.03
# PPO's spread shrinks with this power of the progress, and so slowly at first.
PPO_SPREAD_POWER = 1.4
# PPO never explores a limit more widely than this.
PPO_LIMIT_SPREAD = 0.15

_ACTIVATION_NAMES: dict[type, str] = {torch.nn.Tanh: "tanh", torch.nn.ReLU: "relu"}


def preset_of(algorithm: str, rebidding: bool, system: System) -> Preset:
    """Return the preset of an algorithm for this kind of bidding in this market."""
    if rebidding:
        return REBIDDING[algorithm]
    if system.joined_days > 1:
        return JOINED[algorithm]
    return DAILY[algorithm]


def make_model(
    algorithm: str,
    env: VecEnv,
    player: Player,
    seed: int,
    rebidding: bool,
    start: Floats | None = None,
    rollout: int = 4,
) -> BaseAlgorithm:
    """Return an untrained model, whose actions begin near the action `start` if that is given."""
    settings: dict[str, Any] = {
        "seed": seed % 2**32,
        "device": "cpu",
        # A dollar is worth the same all day. A little discounting only steadies the critics.
        "gamma": 0.99,
        "policy_kwargs": {"net_arch": [64, 64]},
        "learning_rate": LEARNING_RATE,
    }
    if algorithm == "ppo":
        batch_size = 240 if rebidding else 256
        model: Any = PPO(
            "MlpPolicy", env, n_steps=rollout, batch_size=batch_size, n_epochs=6, **settings
        )
        # PPO only climbs, and withholding is a local optimum that it does not leave. So limits
        # start at the truth and are explored gently, while prices start in the middle.
        if start is None:
            start = np.where(player.is_price, 0.0, as_action(player, player.least_lie))
        model.policy.action_net.bias.data[:] = torch.from_numpy(start)
        return model

    settings |= {
        "learning_starts": 2_000,
        "batch_size": 256,
        "gradient_steps": 2 if rebidding else 4,
        # A short memory keeps the critic's attention on the bids that the policy now makes.
        "buffer_size": 100_000 if rebidding else 6_000,
    }
    action_size = player.size
    if algorithm == "sac":
        # The best bid is often on a face of the box, which only a narrow policy can reach.
        entropy = -5.0 * action_size
        model = SAC("MlpPolicy", env, ent_coef="auto_0.05", target_entropy=entropy, **settings)
        output_layers = [model.actor.mu]
    else:
        model = TD3("MlpPolicy", env, action_noise=_noise(action_size, TD3_SPREAD), **settings)
        output_layers = [model.actor.mu[-2], model.actor_target.mu[-2]]
    if start is not None:
        # A tanh follows, which would never leave a face of the box that it began on.
        inside_the_box = 0.95 * start
        for layer in output_layers:
            layer.bias.data[:] = torch.from_numpy(np.arctanh(inside_the_box))
    return model


def anneal(model: Any, player: Player, progress: float) -> None:
    """Explore less and take smaller steps as `progress` goes from 0 to 1.

    The best bid is often just under a rival's price, with a cliff beyond it. A policy that still
    explores widely keeps well away from that edge.
    """
    model.lr_schedule = ConstantSchedule(LEARNING_RATE * LAST_LEARNING_RATE_SHARE**progress)
    if isinstance(model, PPO):
        spread = PPO_SPREAD * LAST_PPO_SPREAD_SHARE ** (progress**PPO_SPREAD_POWER)
        widest = np.where(player.is_price, 1, PPO_LIMIT_SPREAD)
        model.policy.log_std.data[:] = torch.from_numpy(np.log(np.minimum(spread, widest)))
    elif isinstance(model, TD3):
        spread = TD3_SPREAD * LAST_TD3_SPREAD_SHARE**progress
        model.action_noise = _noise(player.size, spread)


def as_action(player: Player, values: Floats) -> Floats:
    """Return the action that bids `values`, by [parameter].

    NaN stands for the truth, or for the nearest to it within the bounds.
    """
    values = np.where(np.isnan(values), player.least_lie, values)
    return np.clip(2 * (values - player.low) / player.width - 1, -1, 1)


def _noise(size: int, spread: float) -> NormalActionNoise:
    return NormalActionNoise(mean=np.zeros(size), sigma=np.full(size, spread))


def actor_layers(model: Any) -> list[Layer]:
    """Return the network that gives the model's deterministic action."""
    policy = model.policy
    if isinstance(model, PPO):
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    elif isinstance(model, SAC):
        modules = [*policy.actor.latent_pi, policy.actor.mu, torch.nn.Tanh()]
    else:
        modules = list(policy.actor.mu)
    layers = []
    for module, following in zip(modules, [*modules[1:], None], strict=True):
        if isinstance(module, torch.nn.Linear):
            weight = module.weight.detach().numpy().astype(float)
            bias = module.bias.detach().numpy().astype(float)
            layers.append(Layer(weight, bias, _ACTIVATION_NAMES.get(type(following), "none")))
    return layers


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Networks this small train fastest on one thread, and then alike on any number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
