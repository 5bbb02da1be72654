"""Stable-Baselines3's algorithms, set up for a bid a day and for a bid an interval."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecEnv

from tlmp_agents.rl.policy import Layer


class Preset(NamedTuple):
    envs: int
    steps: int


DAILY = {"ppo": Preset(256, 150_000), "sac": Preset(32, 40_000), "td3": Preset(32, 40_000)}
REBIDDING = {"ppo": Preset(16, 300_000), "sac": Preset(16, 100_000), "td3": Preset(16, 100_000)}


def make_model(algorithm: str, env: VecEnv, seed: int, rebidding: bool) -> BaseAlgorithm:
    # A dollar is worth the same all day; a little discounting only steadies the critics.
    shared: dict[str, Any] = {"seed": seed % 2**32, "device": "cpu", "gamma": 0.99}
    shared["policy_kwargs"] = {"net_arch": [64, 64]}
    if algorithm == "ppo":
        rollout = (
            {"n_steps": 120, "batch_size": 240} if rebidding else {"n_steps": 4, "batch_size": 256}
        )
        return PPO("MlpPolicy", env, learning_rate=1e-3, n_epochs=6, **rollout, **shared)  # type: ignore[arg-type]
    shared |= {"learning_rate": 1e-3, "learning_starts": 2_000, "batch_size": 256}
    shared |= {"buffer_size": 200_000, "gradient_steps": 2 if rebidding else 4}
    if algorithm == "sac":
        # The best bid is often on a face of the box, which only a narrow policy can reach.
        size = env.action_space.sample().size
        return SAC("MlpPolicy", env, ent_coef="auto_0.05", target_entropy=-4.0 * size, **shared)
    zeros = np.zeros(env.action_space.sample().size)
    return TD3("MlpPolicy", env, action_noise=NormalActionNoise(zeros, zeros + 0.3), **shared)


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
