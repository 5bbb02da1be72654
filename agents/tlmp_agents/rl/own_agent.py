"""An agent that the user trained with any library, as a policy that our studies can measure."""

import copy
import inspect
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlmp_agents.measurement.kept import OWN_AGENT
from tlmp_agents.rl.env_policy import EnvPolicy
from tlmp_agents.rl.wrappers import Transform, Unwrapped, unwrap
from tlmp_gym.arguments import explained
from tlmp_gym.envs.game import Game
from tlmp_gym.envs.inspection import Role, role_in
from tlmp_gym.errors import InputError, warn
from tlmp_gym.scenario.rivals import Strategy

TRIAL_OBSERVATIONS = 64
# Days are cleared on several threads, but a user's agent need not be safe to call from them.
_ONE_CALL_AT_A_TIME = threading.RLock()


@dataclass(frozen=True, eq=False, kw_only=True)
class AgentPolicy(EnvPolicy):
    """What `as_policy` gives. Its `act` takes and gives what the environment without wrappers does.

    Attributes:
        rivals: The bids and policies that its environment gave other units, by unit name.
    """

    rivals: Mapping[str, Strategy]
    _size: int
    # These lead from an observation through the wrappers and the agent, and back to an action.
    _transforms: Sequence[Transform]

    @property
    def _observation_size(self) -> int:
        return self._size

    @property
    def _kind(self) -> str:
        return OWN_AGENT

    def _act(self, observation: np.ndarray) -> np.ndarray:
        # A network rounds differently in batches of different sizes. Asking for one action at a
        # time keeps a result from depending on how the days were shared among the threads.
        observations = np.asarray(observation, dtype=np.float32)
        with _ONE_CALL_AT_A_TIME:
            actions = [self._act_once(row) for row in observations.reshape(-1, self._size)]
        return np.reshape(actions, (*observations.shape[:-1], -1))

    def _act_once(self, observation: np.ndarray) -> np.ndarray:
        value = observation.copy()
        for transform in self._transforms:
            value = transform.apply(value)
        # An action of the wrong shape is refused here, in the environment's own words.
        self._space.decode(value)
        return np.clip(np.array(value, dtype=float).ravel(), -1, 1)


class _Agent:
    """A function or an object with `predict`, as a function from an observation to an action."""

    def __init__(self, agent: Any) -> None:
        self._predict = getattr(agent, "predict", agent)
        if not callable(self._predict):
            raise InputError(
                "an agent is a function from an observation to an action, or an object with the "
                f"method predict; {type(agent).__name__} is neither"
            )
        parameters = _parameters_of(self._predict)
        self._options = {"deterministic": True} if "deterministic" in parameters else {}
        self._takes_state = "state" in parameters

    def __call__(self, observation: Any) -> Any:
        answer = self._predict(observation, **self._options)
        # Stable-Baselines3 answers with the action and the state of its network's memory.
        if isinstance(answer, tuple) and len(answer) == 2:
            action, memory = answer
            if memory is None:
                return action
            if self._takes_state:
                raise InputError("as_policy cannot follow a recurrent agent, which has a memory")
        return answer


def _parameters_of(function: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:
        # Some compiled functions do not tell their parameters.
        return []


@explained(
    agent="A function from one observation to one action, or an object whose method `predict` is "
    "one. If it has a parameter `deterministic`, that is set to True.",
    env="The environment in which it was trained, with all its wrappers.",
    player="Which of the agents of a `parallel_env` it is. It must own a single unit.",
)
def as_policy(agent: Any, env: Any, *, player: str | None = None) -> AgentPolicy:
    """Make a policy of an agent that you trained yourself.

    The policy can be measured by `measure_policy`, be the `agent` of `compare`, or bid as a rival.
    It makes the bids that the agent would make in `env`. It keeps using the agent and the wrappers
    themselves, so further training changes it.

    Returns:
        A policy with the attributes of a `TrainedPolicy`, and with its methods `act` and `bids`.

    Raises:
        InputError: if a wrapper cannot be followed, or if the agent does not fit the environment,
            or gives different actions for the same observation.

    Examples:
        >>> import gymnasium as gym, tlmp_agents, tlmp_gym
        >>> env = gym.make("tlmp_gym/Bidding-v0", scenario="g3", unit="G3")
        >>> policy = tlmp_agents.as_policy(lambda observation: [1, -1], env)
        >>> policy.bids([[420.0, 600.0]])
        {'cost': array([29.9]), 'ramp': array([0.5])}
    """
    unwrapped = unwrap(env)
    role = role_in(unwrapped.bare, player)
    for other in unwrapped.copies:
        if _what_is_played(role_in(other, player)) != _what_is_played(role):
            raise InputError(
                f"the environments of this {type(env).__name__} differ in their scenario, unit, "
                "rule, view, rivals or bounds; pass the one in which the agent is to be measured"
            )
    game = role.game
    bidder = game.players[role.player]
    if len(bidder.units) > 1:
        raise InputError(f"a policy bids for one unit, but {role.name} owns several")
    _check_normalisation(agent, unwrapped)
    _note_report_dates(game)

    transforms = (
        *unwrapped.observation_transforms,
        Transform("the agent", _Agent(agent)),
        *unwrapped.action_transforms,
    )
    size = role.observation_size
    policy = AgentPolicy(
        scenario=game.system.given,
        unit=bidder.label,
        rule=game.rule.name,
        price_taker=game.price_taker,
        bounds=bidder.boxes[bidder.label],
        rebidding=role.rebidding,
        algorithm=getattr(agent, "__name__", type(agent).__name__),
        steps=None,
        small=bidder.small,
        wide=bidder.wide,
        periods=bidder.periods,
        rivals=dict(game.options.bids or {}),
        _scaling=game.observers[role.player].scaling,
        _rule=game.rule,
        _size=size,
        _transforms=transforms,
    )
    observations = np.random.default_rng(0).random((TRIAL_OBSERVATIONS, size), dtype=np.float32)
    _check_repeatable(transforms, list(observations))
    policy.act(observations)  # This refuses actions that do not fit the bounds.
    return policy


def _what_is_played(role: Role) -> tuple[Any, ...]:
    game = role.game
    bidder = game.players[role.player]
    market = (game.system.given, game.rule.name, game.price_taker, role.rebidding)
    rivals = (game.rivals.offers(np.array([0])).tobytes(), list(game.rivals.reactive))
    return (*market, *rivals, bidder.boxes, bidder.small, bidder.wide, bidder.periods)


def _check_normalisation(agent: Any, unwrapped: Unwrapped) -> None:
    """Refuse a model of Stable-Baselines3 that was trained under a `VecNormalize` that is missing.

    It would still give actions, but poor ones, and so would seem to have learnt nothing.
    """
    model = getattr(agent, "__self__", agent)
    # A model sets this only under VecNormalize, and keeps it in its file.
    was_normalised = getattr(model, "_last_original_obs", None) is not None
    if was_normalised and not unwrapped.has_vec_normalize:
        raise InputError(
            "this model was trained under VecNormalize, which the environment lacks; pass the "
            "VecNormalize itself, or what VecNormalize.load gives"
        )


def _note_report_dates(game: Game) -> None:
    has_dates = len(game.system.calendar.runs) > 1
    if has_dates and game.options.days != "search":
        warn(
            "The agent's environment draws the dates on which gains are reported, so a gain may be "
            'overstated. Train it with days="search".'
        )


def _check_repeatable(transforms: Sequence[Transform], observations: list[Any]) -> None:
    """Refuse an agent or a wrapper that fails, or whose answers rest on chance or on a memory."""
    values = observations
    for name, apply in transforms:
        answers = [_answer(name, apply, value) for value in values]
        answers_backwards = [_answer(name, apply, value) for value in reversed(values)]
        try:
            np.testing.assert_equal(answers, answers_backwards[::-1])
        except AssertionError:
            raise InputError(
                f"{name} gave two different answers to the same input, so no gain that is measured "
                "with it could be repeated; turn off its exploration, noise or memory"
            ) from None
        values = answers


def _answer(name: str, apply: Callable[[Any], Any], value: Any) -> Any:
    """Copies go in and out, since a function may write to its input or reuse its output."""
    try:
        return copy.deepcopy(apply(copy.deepcopy(value)))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} failed in this environment ({type(error).__name__}: {error}); is it the "
            "environment of the training, with all its wrappers?"
        ) from error
