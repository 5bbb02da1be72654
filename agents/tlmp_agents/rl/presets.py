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
from tlmp_gym.scenario.bids import PRICE_KEYS
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.player import Player


class Preset(NamedTuple):
    envs: int
    steps: int
    rollout: int = 4  # PPO's steps of each environment between updates
    patience: int = 1  # the power of progress by which exploration shrinks


LEARNING_RATE = 1e-3
DAILY = {"ppo": Preset(256, 200_000), "sac": Preset(32, 60_000), "td3": Preset(32, 60_000)}
REBIDDING = {
    "ppo": Preset(16, 300_000, 120),
    "sac": Preset(16, 100_000),
    "td3": Preset(16, 100_000),
}
# What a bid leaves in store pays on later days, which takes longer rollouts and exploring to see.
JOINED = DAILY | {"ppo": Preset(64, 200_000, 20, 3)}


def preset_of(algorithm: str, rebidding: bool, system: System) -> Preset:
    return (REBIDDING if rebidding else JOINED if system.joined_days > 1 else DAILY)[algorithm]


def make_model(
    algorithm: str,
    env: VecEnv,
    player: Player,
    seed: int,
    rebidding: bool,
    start: Floats | None = None,
    rollout: int = 4,
) -> BaseAlgorithm:
    """A model whose actions begin near `start`, if that is given."""
    # A dollar is worth the same all day; a little discounting only steadies the critics.
    shared: dict[str, Any] = {"seed": seed % 2**32, "device": "cpu", "gamma": 0.99}
    shared |= {"policy_kwargs": {"net_arch": [64, 64]}, "learning_rate": LEARNING_RATE}
    size = len(player.keys)
    if algorithm == "ppo":
        batch = 240 if rebidding else 256
        model: Any = PPO("MlpPolicy", env, n_steps=rollout, batch_size=batch, n_epochs=6, **shared)
        # PPO only climbs, and withholding is a local optimum that it does not leave. So limits
        # start at the truth and are explored gently, while prices start in the middle.
        if start is None:
            start = np.where(price_axes(player), 0.0, as_action(player, player.least_lie))
        model.policy.action_net.bias.data[:] = torch.from_numpy(start)
        return model
    shared |= {"learning_starts": 2_000, "batch_size": 256, "gradient_steps": 2 if rebidding else 4}
    # A short memory keeps the critic's attention on the bids that the policy now makes.
    shared["buffer_size"] = 100_000 if rebidding else 6_000
    if algorithm == "sac":
        # The best bid is often on a face of the box, which only a narrow policy can reach.
        model = SAC("MlpPolicy", env, ent_coef="auto_0.05", target_entropy=-5.0 * size, **shared)
        outputs = [model.actor.mu]
    else:
        model = TD3("MlpPolicy", env, action_noise=_noise(size, 0.3), **shared)
        outputs = [model.actor.mu[-2], model.actor_target.mu[-2]]
    if start is not None:
        for layer in outputs:  # a tanh follows, which would never leave a face that it began on
            layer.bias.data[:] = torch.from_numpy(np.arctanh(0.95 * start))
    return model


def anneal(model: Any, player: Player, progress: float) -> None:
    """Explore less and take smaller steps as `progress` goes from 0 to 1.

    The best bid is often just under a rival's price, with a cliff beyond it. A policy that still
    explores widely keeps well away from that edge.
    """
    model.lr_schedule = ConstantSchedule(LEARNING_RATE * 0.2**progress)
    if isinstance(model, PPO):
        spread = np.minimum(0.8 * 0.005 ** (progress**1.4), np.where(price_axes(player), 1, 0.15))
        model.policy.log_std.data[:] = torch.from_numpy(np.log(spread))
    elif isinstance(model, TD3):
        model.action_noise = _noise(len(player.keys), 0.3 * 0.03**progress)


def as_action(player: Player, values: Floats) -> Floats:
    """The action that makes a bid. NaN stands for the truth, or the nearest in the bounds."""
    values = np.where(np.isnan(values), player.least_lie, values)
    return np.clip(2 * (values - player.low) / player.width - 1, -1, 1)


def price_axes(player: Player) -> list[bool]:
    return [key in PRICE_KEYS for _, key in player.targets]


def _noise(size: int, spread: float) -> NormalActionNoise:
    return NormalActionNoise(np.zeros(size), np.full(size, spread))


def actor_layers(model: Any) -> list[Layer]:
    """The network that gives the model's deterministic action."""
    policy = model.policy
    if isinstance(model, PPO):
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    elif isinstance(model, SAC):
        modules = [*policy.actor.latent_pi, policy.actor.mu, torch.nn.Tanh()]
    else:
        modules = list(policy.actor.mu)
    layers = []
    for linear, following in zip(modules, [*modules[1:], None], strict=True):
        if isinstance(linear, torch.nn.Linear):
            activation = {torch.nn.Tanh: "tanh", torch.nn.ReLU: "relu"}.get(type(following), "none")
            weight, bias = (
                part.detach().numpy().astype(float) for part in (linear.weight, linear.bias)
            )
            layers.append(Layer(weight, bias, activation))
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
