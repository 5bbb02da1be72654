"""The small unit: a copy of a unit that is too small to have market power."""

from typing import Any

from tlmp_gym.scenario.bids import PRICE_KEYS, Bounds, true_value
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.unit import Unit

SHRINK = 1000
_NOT_AMOUNTS = (*PRICE_KEYS, "bus", "charge_efficiency", "discharge_efficiency")


def with_small_copy(scenario: Scenario, name: str) -> tuple[Scenario, str]:
    """The scenario with a small copy of a unit listed last, and the copy's name."""
    unit, copy = scenario.unit(name), f"{name} (small)"
    while copy in scenario.units:
        copy += "'"
    amounts = {key: value for key, value in unit if key not in _NOT_AMOUNTS and value is not None}
    changes = {key: shrunk(key, value) for key, value in amounts.items()}
    if unit.has_blocks and unit.discharges:
        changes["cost"] = [[width / SHRINK, price] for width, price in unit.stack]
        # The sum of the shrunk blocks may miss the shrunk bound on capacity by a rounding.
        changes.setdefault("capacity", true_value(unit, "capacity") / SHRINK)
    units = scenario.units | {copy: unit.model_copy(update=changes)}
    return scenario.model_copy(update={"units": units}), copy


def shrunk(key: str, value: Any) -> Any:
    """A parameter, or a list of its values, at the small copy's size."""
    if key in _NOT_AMOUNTS:
        return value
    return [each / SHRINK for each in value] if isinstance(value, list) else value / SHRINK


def shrunk_bounds(bounds: Bounds) -> Bounds:
    return {key: (shrunk(key, low), shrunk(key, high)) for key, (low, high) in bounds.items()}


def megawatts(unit: Unit) -> float:
    """The larger of a unit's two capacities."""
    return max(true_value(unit, "capacity"), true_value(unit, "charge_capacity"))
