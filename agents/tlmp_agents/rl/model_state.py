"""All that a Stable-Baselines3 model needs to go on learning, as tensors and plain numbers.

The library's own file is a pickle, which could run code if the folder came from someone else.
"""

from typing import Any

import torch

_COUNTERS = ("num_timesteps", "_n_updates")
_BUFFER_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def state_of(model: Any) -> dict[str, Any]:
    """Return a model's parameters and counters, and any replay buffer and entropy coefficient."""
    state = {"parameters": model.get_parameters()}
    for key in _COUNTERS:
        state[key] = getattr(model, key)
    buffer = getattr(model, "replay_buffer", None)
    if buffer is not None:
        state["memory"] = {key: torch.from_numpy(getattr(buffer, key)) for key in _BUFFER_ARRAYS}
        state["filled"] = [buffer.pos, buffer.full]
    log_entropy_coefficient = getattr(model, "log_ent_coef", None)
    if log_entropy_coefficient is not None:
        state["entropy"] = log_entropy_coefficient.data
    return state


def restore(model: Any, state: dict[str, Any]) -> None:
    """Put what `state_of` returned into a new model of the same shape."""
    model.set_parameters(state["parameters"], device="cpu")
    for key in _COUNTERS:
        setattr(model, key, state[key])
    if "memory" in state:
        buffer = model.replay_buffer
        for key in _BUFFER_ARRAYS:
            getattr(buffer, key)[:] = state["memory"][key].numpy()
        buffer.pos, buffer.full = state["filled"]
    if "entropy" in state:
        model.log_ent_coef.data[:] = state["entropy"]
