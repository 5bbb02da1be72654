"""A trained policy, and its file: plain JSON that needs neither PyTorch nor pickle to load."""

import json
import os
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat

from tlmp_agents.measurement import kept
from tlmp_agents.rl.seat import RebiddingSeat
from tlmp_agents.runs.files import write_atomically
from tlmp_agents.runs.rival_text import rival_text
from tlmp_agents.search.experiment import among_rules
from tlmp_gym.arguments import explained
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.observation import Scaling
from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.text import read_text
from tlmp_gym.readers.scenario_files.scenario_file import load_scenario, scenario_text
from tlmp_gym.scenario.bid_space import BidSpace, check_periods
from tlmp_gym.scenario.bids import Bounds
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.network import load_shares
from tlmp_gym.scenario.parameters import true_value
from tlmp_gym.scenario.small import SHRINK, shrunk_bounds
from tlmp_gym.scenario.validation import validate
from tlmp_gym.settlement.rules import RESERVED, RULES, Rule, is_built_in
from tlmp_gym.settlement.run import Run, rebidding_seat

# Format 1 has no `small`, `wide` or `built_in_rule`, and format 2 no `periods`. A policy without
# periods is still written in format 2, since output folders know a rival by its file's text.
FORMAT = 3
_DAILY_FORMAT = 2
FILE_NAME = "policy.json"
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
        periods: How many values it bids in a day, for each key that may be a list.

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
    _rule: Rule | None = None  # A file holds only the name of a user's own rule.
    periods: int = 1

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

        A key with periods has its bids by [day, period].

        `state` has the unit's output, charge and SOC as each day begins, in MW, MW and MWh by
        [day, 3]. By default it is the initial state of the scenario that it was trained on. On a
        network, `bus_load` is the forecast of its own bus; by default that bus's mean share.
        """
        if self.rebidding:
            raise InputError(f"the policy of {self.unit} rebids, so it has no bid for a whole day")
        # These are the entries of an observation that follow the forecast of the demand.
        entries = np.tile(self._scaling.state, (len(forecasts), 1))
        # A policy that only ever saw one state has learnt nothing about others.
        if state is not None and self.scenario.market.start_varies:
            entries[:] = self._scaled_state(state)
        bus = self.scenario.unit(self.unit).bus
        if bus is not None:
            load = self._scaled_load(bus, forecasts, bus_load)
            entries = np.concatenate([entries, load], axis=1)
        return self._bids_for(self._scaling.observations(forecasts, entries))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write to the file at `path`, or into that folder as policy.json."""
        write_atomically(policy_file(path), _file_text(self))

    def _scaled_state(self, state: Floats) -> Floats:
        """Return the output, charge and SOC as shares of their true maxima, by [day, 3]."""
        unit = self.scenario.unit(self.unit)
        keys = ("capacity", "charge_capacity", "soc_max")
        maxima = np.array([true_value(unit, key) for key in keys])
        shrink = SHRINK if self.small else 1
        return state / np.where(maxima > 0, maxima / shrink, 1.0)

    def _scaled_load(self, bus: str, forecasts: Floats, bus_load: Floats | None) -> Floats:
        """Return the scaled forecast of the load at the unit's `bus`, by [day, interval]."""
        all_shares = load_shares(self.scenario)[0]
        shares = all_shares[:, list(self.scenario.buses).index(bus)]
        if bus_load is None:
            bus_load = forecasts * shares.mean()
        usual = self._scaling.usual_load(shares)
        return (bus_load - usual.mean) / usual.scale

    @property
    def _is_constant(self) -> bool:
        """Whether it makes the same bid whatever it observes."""
        last = self._layers[-1]
        return last.activation == "none" and not last.weight.any()

    @cached_property
    def _space(self) -> BidSpace:
        """Its bids, at the size of the unit that bids, which may be the small copy."""
        box = shrunk_bounds(self.bounds) if self.small else self.bounds
        units = {self.unit: self.scenario.unit(self.unit)}
        return BidSpace(units, {self.unit: box}, wide=self.wide, periods=self.periods)

    def _bids_for(self, observations: np.ndarray) -> dict[str, Floats]:
        """Return each parameter's bid by [run], for `observations` by [run, entry]."""
        actions = self.act(observations).astype(float)
        if self._is_constant:
            # A fixed bid may gain by sitting exactly on a rival's price, which float32 would miss.
            actions[...] = self._layers[-1].bias
        return self._space.by_key(self._space.decode(actions, count=len(actions)))


@among_rules.register
def _among_rules(policy: TrainedPolicy, rules: Sequence[Rule]) -> TrainedPolicy:
    """Return the policy, knowing the user's rule that it was trained under if that is here."""
    if has_built_in_rule(policy):
        return policy
    matches = (rule for rule in rules if rule.name == policy.rule and not is_built_in(rule))
    return replace(policy, _rule=next(matches, policy._rule))


def has_built_in_rule(policy: TrainedPolicy) -> bool:
    """Return whether a policy was trained under a built-in rule, and not one of the user's."""
    if policy.rule in RESERVED:
        return True
    return policy._rule is not None and is_built_in(policy._rule)


def kept_kind(policy: TrainedPolicy) -> str:
    """Return where a policy came from, as one of the kinds in `measurement/kept.py`.

    The layers and the steps tell that, so it is known for the files of every release.
    """
    if policy._is_constant:
        return kept.LEARNT_BID if policy.steps else kept.FIXED_BID
    return kept.CHECKPOINT if policy.steps else kept.UNTRAINED


def watching(policy: TrainedPolicy, rule: Rule, price_taker: bool) -> TrainedPolicy:
    """Return a copy that is a `price_taker` or not, and knows `rule` as the one to watch.

    A policy whose own rule has a reserved name still watches that one.
    """
    return replace(policy, price_taker=price_taker, _rule=rule)


@rebidding_seat.register
def _seat(policy: TrainedPolicy, run: Run, name: str) -> RebiddingSeat:
    rule = RULES[policy.rule] if has_built_in_rule(policy) else policy._rule
    if rule is None:
        raise InputError(
            f"the policy of {policy.unit} watches the prices of your rule {policy.rule!r}; "
            "add that rule to the run"
        )
    # Its bids are not checked as it makes them, so both ends of its bounds are checked now.
    for end in (policy._space.low, policy._space.high):
        run.system.offers({name: dict(zip(policy.bounds, end.tolist(), strict=True))})
    return RebiddingSeat(run, name, policy._bids_for, rule, policy.price_taker)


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
    text = read_text(file)
    try:
        return _parse_policy(text)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (ValueError, KeyError, TypeError, IndexError, RecursionError) as error:
        raise InputError(f"{file}: not a saved policy ({type(error).__name__}: {error})") from None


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
