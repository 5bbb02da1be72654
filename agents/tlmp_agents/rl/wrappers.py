"""Following the wrappers between a user's agent and one of our environments.

A wrapper can be followed if all that it does to observations and actions is to apply a function to
each one. Any other is refused, since a policy that left it out would bid something else in silence.

Classes are known here by their names, so that Stable-Baselines3 need not be installed.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from tlmp_gym.envs.inspection import BareEnv
from tlmp_gym.errors import InputError

# A wrapper is followed if its `step` and `reset` are those of one of these classes. They change
# observations and actions only through the methods that `_with_wrapper` calls.
_KNOWN_CLASSES = {
    "gymnasium": {
        "Wrapper",
        "ObservationWrapper",
        "ActionWrapper",
        "RewardWrapper",
        "VectorWrapper",
        "VectorObservationWrapper",
        "VectorActionWrapper",
        "VectorRewardWrapper",
        "VectorizeTransformObservation",
        "NormalizeObservation",
        "NormalizeReward",
        "Autoreset",
        "DictInfoToList",
        "HumanRendering",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "RecordVideo",
        "RenderCollection",
        "TimeLimit",
    },
    "stable_baselines3": {
        "VecEnv",
        "VecEnvWrapper",
        "VecNormalize",
        "Monitor",
        "VecCheckNan",
        "VecMonitor",
        "VecVideoRecorder",
    },
}
_STEP_METHODS = ("reset", "step", "step_async", "step_wait")


class Transform(NamedTuple):
    """What one wrapper does to an observation or to an action."""

    wrapper_name: str
    apply: Callable[[Any], Any]


@dataclass(frozen=True)
class Unwrapped:
    """An environment of ours, and what stands between it and the agent.

    Attributes:
        bare: The environment without its wrappers.
        observation_transforms: What an observation passes through on its way to the agent.
        action_transforms: What an action passes through on its way from the agent.
        copies: The further bare environments of a vector environment that is made of single ones.
        has_vec_normalize: Whether Stable-Baselines3's `VecNormalize` is among the wrappers.
    """

    bare: BareEnv
    observation_transforms: tuple[Transform, ...] = ()
    action_transforms: tuple[Transform, ...] = ()
    copies: tuple[BareEnv, ...] = ()
    has_vec_normalize: bool = False


def unwrap(env: Any) -> Unwrapped:
    """Follow an environment's wrappers down to one of our environments.

    Raises:
        InputError: naming the first wrapper that cannot be followed.
    """
    name = type(env).__name__
    if isinstance(env, BareEnv):
        return Unwrapped(env)
    if _is_a(env, "tlmp_agents", "DayVecEnv"):
        return unwrap(env.days)
    if isinstance(env, gym.vector.SyncVectorEnv) or _is_a(env, "stable_baselines3", "DummyVecEnv"):
        first, *others = map(unwrap, env.envs)
        return replace(first, copies=tuple(other.bare for other in others))
    if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        return _with_wrapper(unwrap(env.env), env)
    if _is_a(env, "stable_baselines3", "VecEnvWrapper"):
        return _with_wrapper(unwrap(env.venv), env)

    in_other_processes = isinstance(env, gym.vector.AsyncVectorEnv)
    if in_other_processes or _is_a(env, "stable_baselines3", "SubprocVecEnv"):
        raise InputError(
            f"as_policy cannot see into {name}, whose environments are in other processes; "
            "build the same with DummyVecEnv or SyncVectorEnv, and pass that"
        )
    raise InputError(
        f"as_policy cannot follow {name}; it needs one of tlmp-gym's environments, alone or inside "
        "wrappers of Gymnasium or Stable-Baselines3"
    )


def _with_wrapper(inner: Unwrapped, wrapper: Any) -> Unwrapped:
    """Return the `inner` environment with what one more wrapper does."""
    _check_known(wrapper)
    name = type(wrapper).__name__
    if _is_a(wrapper, "stable_baselines3", "VecNormalize"):
        inner = replace(inner, has_vec_normalize=True)
    on_observation = _observation_function(wrapper)
    if on_observation:
        transforms = (*inner.observation_transforms, Transform(name, on_observation))
        inner = replace(inner, observation_transforms=transforms)
    on_action = _action_function(wrapper)
    if on_action:
        transforms = (Transform(name, on_action), *inner.action_transforms)
        inner = replace(inner, action_transforms=transforms)
    return inner


def _check_known(wrapper: Any) -> None:
    for method in _STEP_METHODS:
        owner = next((each for each in type(wrapper).__mro__ if method in vars(each)), None)
        if owner is not None and owner.__name__ not in _KNOWN_CLASSES.get(_library_of(owner), ()):
            raise InputError(
                f"as_policy cannot follow the wrapper {type(wrapper).__name__}, which has its own "
                f"{method}() and so may remember earlier steps. If it changes no observation and "
                "no action, pass the environment without it"
            )


def _observation_function(wrapper: Any) -> Callable[[Any], Any] | None:
    if _is_a(wrapper, "stable_baselines3", "VecNormalize"):
        if not wrapper.norm_obs:
            return None
        _check_has_statistics(wrapper)
        return wrapper.normalize_obs
    if _is_a(wrapper, "gymnasium", "NormalizeObservation"):
        _check_has_statistics(wrapper)
        # The copy shares the wrapper's statistics, but measuring must not add to them.
        wrapper = copy.copy(wrapper)
        wrapper.update_running_mean = False

    if isinstance(wrapper, gym.ObservationWrapper):
        return wrapper.observation
    if isinstance(wrapper, gym.vector.VectorObservationWrapper):
        return _OneOfBatch(
            wrapper.observations,
            item_space=wrapper.env.single_observation_space,
            result_space=wrapper.observation_space,
            batch_size=wrapper.num_envs,
        )
    return None


def _action_function(wrapper: Any) -> Callable[[Any], Any] | None:
    if isinstance(wrapper, gym.ActionWrapper):
        return wrapper.action
    if isinstance(wrapper, gym.vector.VectorActionWrapper):
        return _OneOfBatch(
            wrapper.actions,
            item_space=wrapper.single_action_space,
            result_space=wrapper.env.action_space,
            batch_size=wrapper.num_envs,
        )
    return None


def _check_has_statistics(wrapper: Any) -> None:
    """Refuse a normalising wrapper that was made anew, and so is not the one of the training."""
    by_key = wrapper.obs_rms if isinstance(wrapper.obs_rms, dict) else {"": wrapper.obs_rms}
    if any(statistics.count < 1 for statistics in by_key.values()):
        raise InputError(
            f"this {type(wrapper).__name__} has seen no observation, so it would not scale them as "
            "the training did; pass the one that was used in training, or load its statistics"
        )


@dataclass(frozen=True)
class _OneOfBatch:
    """A vector wrapper's function, which takes only whole batches, applied to a single item."""

    on_batch: Callable[[Any], Any]
    item_space: gym.Space
    result_space: gym.Space  # that of a whole batch
    batch_size: int

    def __call__(self, item: Any) -> Any:
        empty: Any = create_empty_array(self.item_space, self.batch_size)
        batch = concatenate(self.item_space, [item] * self.batch_size, empty)
        return next(iterate(self.result_space, self.on_batch(batch)))


def _is_a(instance: object, library: str, class_name: str) -> bool:
    return any(
        (_library_of(each), each.__name__) == (library, class_name)
        for each in type(instance).__mro__
    )


def _library_of(class_: type) -> str:
    return class_.__module__.partition(".")[0]
