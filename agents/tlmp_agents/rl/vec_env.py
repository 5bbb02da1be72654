"""The native vector environment as a Stable-Baselines3 VecEnv."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tlmp_agents.rl import require_rl
from tlmp_gym.arguments import explained
from tlmp_gym.envs.vector import BiddingVectorEnv
from tlmp_gym.scenario.streams import plain_seed

# This comes before the import, so that a missing library gets an error that says what to install.
require_rl()

from stable_baselines3.common.vec_env import VecEnv  # noqa: E402


class DayVecEnv(VecEnv):
    """All episodes end together and begin anew. Rewards are divided by `reward_scale`."""

    def __init__(self, days: Any, reward_scale: float = 1.0, full_info: bool = True) -> None:
        """`days` is the vector environment. Without `full_info`, its infos are not passed on."""
        self.days = days
        self.reward_scale = reward_scale
        self._full_info = full_info
        self._actions = np.empty(0)
        super().__init__(days.num_envs, days.single_observation_space, days.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Each environment's seed is this plus its index, which could overflow a NumPy integer."""
        return super().seed(None if seed is None else plain_seed(seed))

    def reset(self) -> np.ndarray:
        observations = self._begin(list(self._seeds))
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, _, info = self.days.step(self._actions)
        infos = _by_environment(info) if self._full_info else [{} for _ in observations]
        for env_info in infos:
            env_info["TimeLimit.truncated"] = False
        if terminated[0]:
            for env_info, observation in zip(infos, observations, strict=True):
                env_info["terminal_observation"] = observation
            observations = self._begin(seeds=None)
        scaled_rewards = (rewards / self.reward_scale).astype(np.float32)
        return observations, scaled_rewards, terminated, infos

    def _begin(self, seeds: list[int | None] | None) -> np.ndarray:
        observations, info = self.days.reset(seed=seeds)
        if self._full_info:
            self.reset_infos = _by_environment(info)
        return observations

    def close(self) -> None:
        self.days.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if attr_name in ("action_space", "observation_space"):
            attr_name = f"single_{attr_name}"
        return [getattr(self.days, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """The environments are one object, so this sets it for all."""
        setattr(self.days, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any
    ) -> list[Any]:
        """The environments are one object, so the method is called once."""
        result = getattr(self.days, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _by_environment(info: dict[str, Any]) -> list[dict[str, Any]]:
    """Turn an info of arrays into an info for each environment, without Gymnasium's masks."""
    columns = {}
    for key, values in info.items():
        if key.startswith("_"):
            continue
        columns[key] = _by_environment(values) if isinstance(values, dict) else values.tolist()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


@explained(
    num_envs="How many environments there are.",
    options="The arguments of `tlmp_gym.BiddingVectorEnv`. A VecEnv always resets within the last "
    "step, so `autoreset_mode` has no effect.",
)
def make_sb3_vec_env(num_envs: int, **options: Any) -> VecEnv:
    """Many `Bidding-v0` for Stable-Baselines3, cleared in one call.

    Returns:
        A VecEnv that behaves as DummyVecEnv does. Its rewards are in dollars.

    Examples:
        >>> import tlmp_agents
        >>> tlmp_agents.make_sb3_vec_env(8, scenario="case3", unit="G2").reset().shape
        (8, 27)
    """
    options["autoreset_mode"] = "Disabled"
    return DayVecEnv(BiddingVectorEnv(num_envs, **options))
