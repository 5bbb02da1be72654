"""Reinforcement learning through Stable-Baselines3. Using a saved policy needs none of it."""

from importlib.util import find_spec

from tlmp_gym.errors import InputError

ALGORITHMS = ("ppo", "sac", "td3")


def require_rl() -> None:
    """Refuse to go on, and say what to install, if the libraries for learning are missing."""
    if not (find_spec("stable_baselines3") and find_spec("torch")):
        raise InputError('RL needs the extra "rl": in a clone of tlmp-gym, pip install ".[rl]"')
