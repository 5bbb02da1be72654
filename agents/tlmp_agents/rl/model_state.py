"""All that a Stable-Baselines3 model needs to go on learning, as tensors and plain numbers.

Its own file is a pickle, which could run code if the folder came from someone else.
"""

from typing import Any

import torch

_COUNTERS = ("num_timesteps", "_n_updates")
_MEMORY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def state_of(model: Any) -> dict[str, Any]:
    state = {"parameters": model.get_parameters()} | {key: getattr(model, key) for key in _COUNTERS}
    if (memory := getattr(model, "replay_buffer", None)) is not None:
        state["memory"] = {key: torch.from_numpy(getattr(memory, key)) for key in _MEMORY}
        state["filled"] = [memory.pos, memory.full]
    if (entropy := getattr(model, "log_ent_coef", None)) is not None:
        state["entropy"] = entropy.data
    return state


def restore(model: Any, state: dict[str, Any]) -> None:
    model.set_parameters(state["parameters"], device="cpu")
    for key in _COUNTERS:
        setattr(model, key, state[key])
    if "memory" in state:
        for key in _MEMORY:
            getattr(model.replay_buffer, key)[:] = state["memory"][key].numpy()
        model.replay_buffer.pos, model.replay_buffer.full = state["filled"]
    if "entropy" in state:
        model.log_ent_coef.data[:] = state["entropy"]
