"""Overrides such as `renewables.capacity_error`, which set one key of every renewable unit."""

from collections.abc import Iterator, Mapping
from typing import Any

from tlmp_gym.errors import InputError, unknown, warn
from tlmp_gym.readers.files.table import listing
from tlmp_gym.scenario.unit import Unit

_SECTION = "renewables"
_MOST_UNITS_NAMED = 6


def for_each_renewable(
    document: dict[str, Any], overrides: Mapping[str, Any]
) -> Iterator[tuple[str, Any]]:
    """Yield the `overrides` in order, with each `renewables.KEY` spelt out for all such units.

    The units are looked up as each override is reached, so earlier ones may add to the `document`.

    Raises:
        InputError: if the key is not a unit's, or the document has no renewable unit.
    """
    for dotted, value in overrides.items():
        section, _, key = dotted.partition(".")
        if section != _SECTION:
            yield dotted, value
            continue
        if key not in Unit.model_fields:
            raise InputError(f"{dotted}: {unknown('key of a unit', key, Unit.model_fields)}")
        units = document.get("units")
        names = (
            [name for name in units if _is_renewable(units[name])]
            if isinstance(units, dict)
            else []
        )
        if not names:
            raise InputError(
                f"{dotted}: no generator has a capacity that varies by interval, so none counts "
                f"as renewable; set units.NAME.{key} instead"
            )
        warn(
            "Generators count as renewable if their capacity varies by interval. Here that is "
            f"{listing(names, _MOST_UNITS_NAMED)}."
        )
        for name in names:
            yield f"units.{name}.{key}", value


def _is_renewable(keys: Any) -> bool:
    """Whether a unit's unchecked `keys` are a generator's whose capacity is a series."""
    if not isinstance(keys, dict) or keys.get("soc_max") or keys.get("charge_capacity"):
        return False
    capacity = keys.get("capacity")
    if isinstance(capacity, list):
        return any(value != capacity[0] for value in capacity)
    # A series with time stamps has yet to become a list.
    return hasattr(capacity, "stamping")
