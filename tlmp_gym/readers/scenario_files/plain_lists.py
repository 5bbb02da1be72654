"""Notes on series that have no times, whose values are simply counted off by interval."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from tlmp_gym.errors import warn
from tlmp_gym.readers.files.table import listing
from tlmp_gym.scenario.model import Market, Scenario
from tlmp_gym.scenario.unit import SERIES_KEYS

_VARYING = {"units": (*SERIES_KEYS, "cost", "charge_value"), "buses": ("load",)}
_MOST_KEYS_NAMED = 4


def value_at(document: dict[str, Any], key: str) -> Any:
    """What an unchecked document has for SECTION.KEY or SECTION.NAME.KEY, or else None."""
    section, _, rest = key.partition(".")
    value: Any = document
    for part in (section, *rest.rsplit(".", 1)):
        value = value.get(part) if isinstance(value, dict) else None
    return value


def lists_in(document: dict[str, Any]) -> dict[str, list[Any]]:
    """The lists of an unchecked document that have a value for each interval, by dotted key."""
    keys = ["demand.values"]
    for kind, varying_keys in _VARYING.items():
        if isinstance(document.get(kind), dict):
            keys += [f"{kind}.{name}.{key}" for name in document[kind] for key in varying_keys]
    values = {key: value_at(document, key) for key in keys}
    return {key: value for key, value in values.items() if _is_series(value)}


def _is_series(value: Any) -> bool:
    """One value holds at all times, and a list of lists is a stack of cost blocks."""
    return isinstance(value, list) and len(value) > 1 and not isinstance(value[0], list)


def note_short_lists(scenario: Scenario, lists: dict[str, list[Any]]) -> None:
    """Warn of the lists that are too long to be meant for one day, and shorter than the load."""
    market = scenario.market
    load_length = len(scenario.demand.values)
    reach = market.intervals + market.window - 1
    keys_by_length = defaultdict(list)
    for key, values in lists.items():
        if reach < len(values) < load_length:
            keys_by_length[len(values)].append(key)
    for length, keys in keys_by_length.items():
        if length >= max(scenario.day_starts) + market.intervals:
            used = (
                "That covers every day that is drawn, so the values follow the dates, and a "
                "look-ahead past their end holds the last."
            )
        else:
            used = (
                f"So every day uses the first {reach:,} values, whatever its date, and the rest "
                f"are not used. Give {load_length:,} values to follow the dates."
            )
        verb = "has" if len(keys) == 1 else "have"
        names = listing(keys, _MOST_KEYS_NAMED)
        warn(f"{names} {verb} {length:,} values, but the load has {load_length:,}. {used}")


def note_new_interval(keys: Iterable[str], old_minutes: float, market: Market) -> None:
    """Warn that the series with these keys were written for another length of interval."""
    new_minutes = market.interval_minutes
    warn(
        f"market.interval_minutes was changed from {old_minutes:g} to {new_minutes:g}, but values "
        f"without time stamps are not resampled. Each value of {listing(keys, _MOST_KEYS_NAMED)} "
        f"now lasts {new_minutes:g} minutes, and a day of {market.intervals:,} intervals lasts "
        f"{market.intervals * new_minutes / 60:g} hours."
    )
