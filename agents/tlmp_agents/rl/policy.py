"""A trained policy, and its file: plain JSON that needs neither PyTorch nor pickle to load."""

import json
import os
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat

from tlmp_agents.measurement import kept
from tlmp_agents.rl.seat import RebiddingSeat
from tlmp_agents.runs.files import write_atomically
from tlmp_gym.arguments import explained
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.observation import Scaling
from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.text import read_text
from tlmp_gym.readers.scenario_files.scenario_file import load_scenario, scenario_text
from tlmp_gym.scenario.bids import Bounds, true_value
from tlmp_gym.scenario.bounds import caps_charge_value, highest_charge_value
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.network import load_shares
from tlmp_gym.scenario.player import onto_box
from tlmp_gym.scenario.small import SHRINK, shrunk_bounds
from tlmp_gym.scenario.validation import validate
from tlmp_gym.settlement.rules import RESERVED, RULES, Rule, is_built_in
from tlmp_gym.settlement.run import Run

FORMAT = 2  # format 1 has no `small`, `wide` or `built_in_rule`
FILE_NAME = "policy.json"
_ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "tanh": np.tanh,
    "relu": lambda values: np.maximum(values, 0.0),
    "none": lambda values: values,
}


class Layer(NamedTuple):
    weight: Floats  # [output, input]
    bias: Floats
    activation: str


def run_layers(layers: Sequence[Layer], observations: np.ndarray) -> np.ndarray:
    values = np.asarray(observations, dtype=float)
    for layer in layers:
        # Unlike a matrix product, this gives a row the same bits in a batch of any size.
        values = np.einsum("...i,oi->...o", values, layer.weight) + layer.bias
        values = _ACTIVATIONS[layer.activation](values)
    return np.clip(values, -1, 1).astype(np.float32)


@dataclass(frozen=True, eq=False)
class TrainedPolicy:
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

    Examples:
        >>> import numpy as np, tlmp_agents
        >>> policy = tlmp_agents.train("g3", "G3", steps=1024).policy
        >>> policy.bids(np.array([[420.0, 600.0]]))
        {'cost': array([29.9]), 'ramp': array([0.5])}
    """

    scenario: Scenario
    unit: str
    rule: str
    price_taker: bool
    bounds: Bounds
    rebidding: bool
    algorithm: str
    steps: int
    _scaling: Scaling
    _layers: list[Layer]
    small: bool = False
    wide: bool = False
    _rule: Rule | None = None  # of a rule of the user's, a file holds only the name

    def act(self, observation: np.ndarray) -> np.ndarray:
        """The action, from -1 to 1, for an `observation` of its environment or for a batch."""
        size = self._layers[0].weight.shape[1]
        if np.shape(observation)[-1:] != (size,):
            raise InputError(
                f"the policy of {self.unit} observes {size} numbers, not {np.shape(observation)}; "
                "use it with the intervals, window and network that it was trained on"
            )
        return run_layers(self._layers, observation)

    def bids(
        self, forecasts: Floats, state: Floats | None = None, bus_load: Floats | None = None
    ) -> dict[str, Floats]:
        """Each parameter's bid by day, given day-ahead `forecasts` in MW by [day, interval].

        `state` has the unit's output, charge and SOC as each day begins, in MW, MW and MWh by
        [day, 3]. By default it is the initial state of the scenario that it was trained on. On a
        network, `bus_load` is the forecast of its own bus; by default that bus's mean share.
        """
        if self.rebidding:
            raise InputError(f"the policy of {self.unit} rebids, so it has no bid for a whole day")
        unit, own = self.scenario.unit(self.unit), np.tile(self._scaling.state, (len(forecasts), 1))
        # A policy that only ever saw one state has learnt nothing about others.
        if state is not None and self.scenario.market.joined_days > 1:
            keys = "capacity", "charge_capacity", "soc_max"
            full = np.array([true_value(unit, key) for key in keys])
            own[:] = state / np.where(full > 0, full / (SHRINK if self.small else 1), 1.0)
        if unit.bus is not None:
            shares = load_shares(self.scenario)[0][:, list(self.scenario.buses).index(unit.bus)]
            load = forecasts * shares.mean() if bus_load is None else bus_load
            mean, scale = self._scaling.usual_load(shares)
            own = np.concatenate([own, (load - mean) / scale], axis=1)
        return self._bids_for(self._scaling.observations(forecasts, own))

    def _among(self, rules: Sequence[Rule]) -> "TrainedPolicy":
        """The policy, knowing the user's rule that it was trained under if that is among these."""
        own = (rule for rule in rules if rule.name == self.rule and not is_built_in(rule))
        return self if self._has_built_in_rule else replace(self, _rule=next(own, self._rule))

    @property
    def _has_built_in_rule(self) -> bool:
        return self.rule in RESERVED or (self._rule is not None and is_built_in(self._rule))

    @property
    def _is_constant(self) -> bool:
        last = self._layers[-1]
        return last.activation == "none" and not last.weight.any()

    @property
    def _kept(self) -> str:
        """Where it came from. The layers and steps tell, so files of every release do too."""
        if self._is_constant:
            return kept.LEARNT_BID if self.steps else kept.FIXED_BID
        return kept.CHECKPOINT if self.steps else kept.UNTRAINED

    def _seat(self, run: Run, name: str) -> RebiddingSeat:
        if (rule := RULES[self.rule] if self._has_built_in_rule else self._rule) is None:
            raise InputError(
                f"the policy of {self.unit} watches the prices of your rule {self.rule!r}; "
                "add that rule to the run"
            )
        low, high = np.array(list(self._own_bounds().values())).T
        for end in (low, high):
            run.system.offers({name: dict(zip(self.bounds, end.tolist(), strict=True))})
        return RebiddingSeat(run, name, self._bids_for, rule, self.price_taker)

    def _own_bounds(self) -> Bounds:
        return shrunk_bounds(self.bounds) if self.small else self.bounds

    def _bids_for(self, observations: np.ndarray) -> dict[str, Floats]:
        bounds = self._own_bounds()
        low, high = np.array(list(bounds.values())).T.copy()
        actions = self.act(observations).astype(float)
        if self._is_constant:
            # A fixed bid may gain by sitting exactly on a rival's price, which float32 would miss.
            actions[...] = self._layers[-1].bias
        values = onto_box(actions, low, high)
        bids = dict(zip(bounds, values.T, strict=True))
        if caps_charge_value(bounds, self.wide):
            ceiling = highest_charge_value(self.scenario.unit(self.unit), bids["cost"])
            bids["charge_value"] = np.minimum(bids["charge_value"], ceiling)
        return bids

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write to the file at `path`, or into that folder as policy.json."""
        write_atomically(policy_file(path), self._text())

    def _text(self) -> str:
        document: dict[str, Any] = {"format": FORMAT}
        document |= {key: value for key, value in vars(self).items() if not key.startswith("_")}
        document["built_in_rule"] = self._has_built_in_rule
        document["scenario"] = scenario_text(self.scenario)
        document["bounds"] = [[key, *ends] for key, ends in self.bounds.items()]
        document["normalisation"] = self._scaling._asdict()
        document["layers"] = [
            {"weight": weight.tolist(), "bias": bias.tolist(), "activation": activation}
            for weight, bias, activation in self._layers
        ]
        return json.dumps(document)


def policy_file(path: str | os.PathLike[str]) -> Path:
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
    text = read_text(file)
    try:
        document = json.loads(text)
        if document["format"] not in (1, FORMAT):
            raise InputError(
                f"it has format {document['format']!r}; this release reads 1 to {FORMAT}"
            )
        stored = validate(_StoredPolicy, document)
        policy = TrainedPolicy(
            load_scenario(tomllib.loads(stored.scenario)),
            stored.unit,
            stored.rule,
            stored.price_taker,
            {key: (low, high) for key, low, high in stored.bounds},
            stored.rebidding,
            stored.algorithm,
            stored.steps,
            Scaling(**vars(stored.normalisation)),
            [Layer(np.array(x.weight), np.array(x.bias), x.activation) for x in stored.layers],
            stored.small,
            stored.wide,
            RULES[stored.rule] if stored.built_in_rule else None,
        )
        if policy.act(np.zeros(len(stored.layers[0].weight[0]))).shape != (len(policy.bounds),):
            raise InputError("its network does not fit its bounds")
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (ValueError, KeyError, TypeError, IndexError, RecursionError) as error:
        raise InputError(f"{file}: not a saved policy ({type(error).__name__}: {error})") from None
    return policy
