"""A trained policy, and its file: plain JSON that needs neither PyTorch nor pickle to load."""

import json
import os
import tomllib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat

from tlmp_agents.measurement import kept
from tlmp_agents.rl.env_policy import EnvPolicy, has_built_in_rule
from tlmp_agents.runs.files import write_atomically
from tlmp_agents.runs.rival_text import rival_text
from tlmp_gym.arguments import explained
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.observation import Scaling
from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.text import read_text
from tlmp_gym.readers.scenario_files.scenario_file import load_scenario, scenario_text
from tlmp_gym.scenario.bid_space import check_periods
from tlmp_gym.scenario.validation import validate
from tlmp_gym.settlement.rules import RULES

# Format 1 has no `small`, `wide` or `built_in_rule`, and format 2 no `periods`. A policy without
# periods is still written in format 2, since output folders know a rival by its file's text.
FORMAT = 3
_DAILY_FORMAT = 2
FILE_NAME = "policy.json"
_OTHER_LIBRARIES_SUFFIXES = (".zip", ".pt", ".pth", ".pkl", ".onnx")
_ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "tanh": np.tanh,
    "relu": lambda values: np.maximum(values, 0.0),
    "none": lambda values: values,
}


class Layer(NamedTuple):
    """A fully connected layer of a neural network."""

    weight: Floats  # [output, input]
    bias: Floats  # [output]
    activation: str  # a key of _ACTIVATIONS


def run_layers(layers: Sequence[Layer], observations: np.ndarray) -> np.ndarray:
    """Return a network's actions, from -1 to 1, for an observation or for a batch of them."""
    values = np.asarray(observations, dtype=float)
    for layer in layers:
        # Unlike a matrix product, this gives a row the same bits in a batch of any size.
        values = np.einsum("...i,oi->...o", values, layer.weight) + layer.bias
        values = _ACTIVATIONS[layer.activation](values)
    return np.clip(values, -1, 1).astype(np.float32)


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainedPolicy(EnvPolicy):
    """A deterministic policy, with all it was trained on. `train` and `load_policy` give one.

    Attributes:
        scenario: The `Scenario` that it was trained in.
        unit: The name of the unit that it bids for.
        rule: The name of the rule that it was trained under.
        price_taker: Whether it was trained as a price taker.
        bounds: The low and high of each parameter, in $/MWh, MW, MW/h or MWh at the unit's size.
        rebidding: Whether it bids before every interval.
        algorithm: The one that was trained.
        steps: How many environment steps led to it. It is 0 if training kept what it started from,
            which by default is the optimiser's fixed bid.
        small: Whether it bids for the unit's small copy.
        wide: Whether it was trained with wide bounds.
        periods: How many values it bids in a day, for each key that may be a list.

    Examples:
        >>> import numpy as np, tlmp_agents
        >>> policy = tlmp_agents.train("g3", "G3", steps=1024).policy
        >>> policy.bids(np.array([[420.0, 600.0]]))
        {'cost': array([29.9]), 'ramp': array([0.5])}
    """

    steps: int
    _layers: list[Layer]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write to the file at `path`, or into that folder as policy.json."""
        write_atomically(policy_file(path), _file_text(self))

    @property
    def _observation_size(self) -> int:
        return int(self._layers[0].weight.shape[1])

    def _act(self, observation: np.ndarray) -> np.ndarray:
        return run_layers(self._layers, observation)

    @property
    def _kind(self) -> str:
        """The layers and the steps tell that, so it is known for the files of every release."""
        if self._is_constant:
            return kept.LEARNT_BID if self.steps else kept.FIXED_BID
        return kept.CHECKPOINT if self.steps else kept.UNTRAINED

    @property
    def _is_constant(self) -> bool:
        """Whether it makes the same bid whatever it observes."""
        last = self._layers[-1]
        return last.activation == "none" and not last.weight.any()

    def _exact_actions(self, observations: np.ndarray) -> Floats:
        actions = super()._exact_actions(observations)
        if self._is_constant:
            # A fixed bid may gain by sitting exactly on a rival's price, which float32 would miss.
            actions[...] = self._layers[-1].bias
        return actions


@rival_text.register
def _file_text(policy: TrainedPolicy) -> str:
    """Return the JSON of a policy's file. Output folders hash it, so its order must stay."""
    document = {
        "format": FORMAT if policy.periods > 1 else _DAILY_FORMAT,
        "scenario": scenario_text(policy.scenario),
        "unit": policy.unit,
        "rule": policy.rule,
        "price_taker": policy.price_taker,
        "bounds": [[key, low, high] for key, (low, high) in policy.bounds.items()],
        "rebidding": policy.rebidding,
        "algorithm": policy.algorithm,
        "steps": policy.steps,
        "small": policy.small,
        "wide": policy.wide,
        "built_in_rule": has_built_in_rule(policy),
        "normalisation": policy._scaling._asdict(),
        "layers": [
            {"weight": weight.tolist(), "bias": bias.tolist(), "activation": activation}
            for weight, bias, activation in policy._layers
        ],
    }
    if policy.periods > 1:
        document["periods"] = policy.periods
    return json.dumps(document)


def policy_file(path: str | os.PathLike[str]) -> Path:
    """Return the policy's file, given either that or the folder that holds it."""
    return Path(path, FILE_NAME) if Path(path).is_dir() else Path(path)


class _StoredLayer(BaseModel):
    weight: list[list[FiniteFloat]]
    bias: list[FiniteFloat]
    activation: Literal["tanh", "relu", "none"]


class _StoredScaling(BaseModel):
    mean: FiniteFloat
    spread: Annotated[FiniteFloat, Field(gt=0)]
    state: list[FiniteFloat]


class _StoredPolicy(BaseModel):
    scenario: str
    unit: str
    rule: str
    price_taker: bool
    bounds: list[tuple[str, FiniteFloat, FiniteFloat]]
    rebidding: bool
    algorithm: str
    steps: int
    normalisation: _StoredScaling
    layers: Annotated[list[_StoredLayer], Field(min_length=1)]
    small: bool = False
    wide: bool = False
    built_in_rule: bool = False
    periods: int = 1


@explained(path="Its file, or the folder that the command `train` wrote.")
def load_policy(path: str | os.PathLike[str]) -> TrainedPolicy:
    """Load a saved policy. That needs no PyTorch.

    Returns:
        The `TrainedPolicy`.

    Examples:
        >>> import tlmp_agents
        >>> tlmp_agents.train("g3", "G3", steps=1024).policy.save("g3.json")
        >>> tlmp_agents.load_policy("g3.json").unit
        'G3'
    """
    file = policy_file(path)
    if file.suffix in _OTHER_LIBRARIES_SUFFIXES and not _begins_as_json(file):
        raise InputError(
            f"{file}: this is another library's file. Load it in a Python file, pass it to "
            "tlmp_agents.as_policy there, and name the result as FILE.py:NAME"
        )
    text = read_text(file)
    try:
        return _parse_policy(text)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (ValueError, KeyError, TypeError, IndexError, RecursionError) as error:
        raise InputError(f"{file}: not a saved policy ({type(error).__name__}: {error})") from None


def _begins_as_json(file: Path) -> bool:
    """A policy may be saved under any name, so its suffix alone does not tell what a file is."""
    with suppress(OSError), file.open("rb") as stream:
        return stream.read(1) == b"{"
    return False


def _parse_policy(text: str) -> TrainedPolicy:
    document = json.loads(text)
    if document["format"] not in range(1, FORMAT + 1):
        raise InputError(f"it has format {document['format']!r}; this release reads 1 to {FORMAT}")
    stored = validate(_StoredPolicy, document)
    scaling = stored.normalisation
    scenario = load_scenario(tomllib.loads(stored.scenario))
    if stored.rebidding and stored.periods != 1:
        raise InputError("a policy that rebids has no periods")
    policy = TrainedPolicy(
        scenario=scenario,
        unit=stored.unit,
        rule=stored.rule,
        price_taker=stored.price_taker,
        bounds={key: (low, high) for key, low, high in stored.bounds},
        rebidding=stored.rebidding,
        algorithm=stored.algorithm,
        steps=stored.steps,
        _scaling=Scaling(scaling.mean, scaling.spread, scaling.state),
        _layers=[
            Layer(np.array(layer.weight), np.array(layer.bias), layer.activation)
            for layer in stored.layers
        ],
        small=stored.small,
        wide=stored.wide,
        _rule=RULES[stored.rule] if stored.built_in_rule else None,
        periods=check_periods(stored.periods, scenario.market.intervals),
    )
    observation_size = len(stored.layers[0].weight[0])
    if policy.act(np.zeros(observation_size)).shape != (policy._space.size,):
        raise InputError("its network does not fit its bounds")
    return policy
