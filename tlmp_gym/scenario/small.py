"""The small unit: a copy of a unit that is too small to have market power."""

from typing import Any

import numpy as np

from tlmp_gym.scenario.bids import Bounds
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.parameters import parameter_of, true_value
from tlmp_gym.scenario.unit import Unit

SHRINK = 1000  # how many times smaller the copy is
_UNSCALED_KEYS = (
    "cost",
    "charge_value",
    "bus",
    "charge_efficiency",
    "discharge_efficiency",
    "self_discharge",
    "capacity_noise",
    "capacity_error",
    "weather",
)


def with_small_copy(scenario: Scenario, name: str) -> tuple[Scenario, str]:
    """The scenario with a small copy of a unit listed last, and the copy's name."""
    unit = scenario.unit(name)
    copy_name = f"{name} (small)"
    while copy_name in scenario.units:
        copy_name += "'"
    changes = {
        key: _divided(value)
        for key, value in unit
        if key not in _UNSCALED_KEYS and value is not None
    }
    if unit.is_uncertain:
        # Draws go by name, and the copy must meet the same weather as its original.
        changes["weather"] = unit.weather or name
    if unit.has_blocks and unit.discharges:
        changes["cost"] = [[width / SHRINK, price] for width, price in unit.stack]
        # The sum of the shrunk blocks may miss the shrunk bound on capacity by a rounding.
        changes.setdefault("capacity", true_value(unit, "capacity") / SHRINK)
    units = scenario.units | {copy_name: unit.model_copy(update=changes)}
    return scenario.model_copy(update={"units": units}), copy_name


def shrunk(key: str, value: Any) -> Any:
    """A parameter, or a list of its values, at the small copy's size."""
    return value if parameter_of(key).is_price else _divided(value)


def unshrunk(key: str, value: Any) -> Any:
    """A small copy's parameter, or an array of its values, at its original's size."""
    return value if parameter_of(key).is_price else np.multiply(value, SHRINK)


def _divided(value: Any) -> Any:
    if isinstance(value, list):
        return [_divided(item) for item in value]
    return value / SHRINK


def shrunk_bounds(bounds: Bounds) -> Bounds:
    """A unit's bounds at the size of its small copy."""
    return {key: (shrunk(key, low), shrunk(key, high)) for key, (low, high) in bounds.items()}


def megawatts(unit: Unit) -> float:
    """A unit's size in MW: the larger of its capacities to discharge and to charge."""
    return max(true_value(unit, "capacity"), true_value(unit, "charge_capacity"))
