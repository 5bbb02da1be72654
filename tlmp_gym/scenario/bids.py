"""A bid as a user writes it, and its checks.

A bid maps a parameter's key to one number for the day, or to a list with a value for each interval.
A shorter list is spread over equal periods. What a bid leaves out is true.

A bid holds in the day-ahead market too, except where a key that begins with "day_ahead_" replaces
it there.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.fields import LARGEST
from tlmp_gym.scenario.parameters import (
    DAY_AHEAD_PREFIX,
    INITIAL_SOC,
    PARAMETERS,
    Parameter,
    block_keys,
    day_ahead_part,
    is_day_ahead_key,
    parameter_of,
)
from tlmp_gym.scenario.unit import Unit

Bid = Mapping[str, float | Sequence[float] | Floats]
Bounds = dict[str, tuple[float, float]]

PRICE_TOLERANCE = 1e-9  # $/MWh by which rounding may take a price over its ceiling


def is_list(value: Any) -> bool:
    """Whether a value of a bid is given by interval or by period, and not as one number."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def checked_bid(
    name: str, unit: Unit, bid: Bid, shortage_price: float, intervals: int = 1
) -> dict[str, Any]:
    """Check a bid, and return it with each list as an array by interval.

    A list that is the unit's true series is left out, since it is the truth. That includes what
    the series says of the hours after midnight.

    Args:
        name: The unit's name, for messages.
        unit: The unit.
        bid: Its bid.
        shortage_price: The highest price that may be bid, in $/MWh.
        intervals: The number of intervals in a day.

    Raises:
        InputError: if the bid names a parameter that the unit lacks, or a value means nothing.
    """
    if not isinstance(bid, Mapping):
        raise InputError(f"the bid of {name} must be a mapping such as {{'cost': 30}}")
    checked: dict[str, Any] = {}
    for key, value in bid.items():
        parameter = _checked_parameter(name, unit, key)
        if not is_list(value):
            _check_number(f"{name}.{key}", parameter, value)
            checked[key] = value
            continue
        values = _checked_list(f"{name}.{key}", parameter, value)
        # Left out, a day-ahead key would follow the real-time one, and not the truth.
        if parameter.is_day_ahead or not _is_true_series(values, parameter, unit, intervals):
            checked[key] = _by_interval(f"{name}.{key}", values, intervals)
    _check_nothing_is_set_twice(name, bid)
    _check_prices(name, unit, checked, shortage_price)
    _check_initial_soc(name, unit, checked)
    return checked


def check_markets(name: str, keys: Iterable[str], has_day_ahead: bool) -> None:
    """Refuse a day-ahead key of the unit called `name`, unless there is such a market."""
    for key in keys:
        if is_day_ahead_key(key) and not has_day_ahead:
            raise InputError(
                f"{name}.{key} needs a day-ahead market; add the table [day_ahead] to the scenario"
            )


def lowest_prices(unit: Unit, bid: Mapping[str, Any]) -> dict[str, float]:
    """The lowest price in any interval under a checked `bid`, in $/MWh, for each of the sides.

    The keys are "cost" and "charge_value".
    """
    prices = {}
    if unit.discharges:
        cost = _at_its_lowest(unit, bid, "cost")
        prices["cost"] = float(np.min(cost * bid.get("markup", 1.0)))
    if unit.charges:
        prices["charge_value"] = float(np.min(_at_its_lowest(unit, bid, "charge_value")))
    return prices


def _at_its_lowest(unit: Unit, bid: Mapping[str, Any], key: str) -> Any:
    """One number sets the peak of a price that varies, while a list gives the prices themselves."""
    value = bid.get(key, unit.peak(key))
    return value if is_list(value) else value + float(unit.dips(key).min())


def _highest_prices(unit: Unit, bid: Mapping[str, Any]) -> dict[str, float]:
    """The highest price that a checked `bid` reaches, by the key that sets it."""
    prices = {"charge_value": float(np.max(bid.get("charge_value", -math.inf)))}
    if not unit.discharges:
        return prices
    _, first_price = unit.stack[0]
    cost = bid.get("cost", first_price)
    markup = bid.get("markup", 1.0)
    for key, (_, true_price) in zip(["cost", *block_keys(unit)], unit.stack, strict=True):
        price = bid.get(key, cost + (true_price - first_price))
        setter = key if key in bid else "cost"
        prices[setter] = max(prices.get(setter, -math.inf), float(np.max(price * markup)))
    return prices


def _checked_parameter(name: str, unit: Unit, key: str) -> Parameter:
    try:
        parameter = parameter_of(key)
    except KeyError:
        known = [*PARAMETERS, *block_keys(unit)]
        if "ahead" in str(key).lower() or key == INITIAL_SOC.key:
            known = [DAY_AHEAD_PREFIX + each for each in (*known, INITIAL_SOC.key)]
        raise unknown(f"bid parameter of {name}", key, known) from None
    lacking = parameter.lacking(unit)
    if lacking:
        raise InputError(f"{name} has no {lacking}, so it cannot bid {key}")
    return parameter


def _check_number(place: str, parameter: Parameter, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise InputError(f"{place} must be a number, not {value!r}")
    value = float(value)
    if value < 0 and not parameter.may_be_negative:
        raise InputError(f"{place} must be 0 or more, not {value:g}")
    if abs(value) > LARGEST and not parameter.may_be_infinite:
        raise InputError(f"{place} must be no larger than {LARGEST:g}, not {value:g}")


def _checked_list(place: str, parameter: Parameter, values: Any) -> Floats:
    if not parameter.may_be_list:
        raise InputError(f"{place} must be one number for the day, not a list")
    for position, value in enumerate(values, start=1):
        _check_number(f"value {position} of {place}", parameter, value)
    return np.array(values, dtype=float)


def _is_true_series(values: Floats, parameter: Parameter, unit: Unit, intervals: int) -> bool:
    """Whether a list is a whole true series, or the day's part of one that covers a single day."""
    series = parameter.true_series(unit)
    if len(series) == 1 or len(values) == 0:
        return False
    if np.array_equal(values, series):
        return True
    covers_one_day = len(series) < 2 * intervals
    spread = values.repeat(intervals // len(values))
    return covers_one_day and np.array_equal(spread, series[:intervals])


def _by_interval(place: str, values: Floats, intervals: int) -> Floats:
    if len(values) == 0 or intervals % len(values) != 0:
        raise InputError(
            f"{place} has {len(values)} values, but a day has {intervals} intervals; give one for "
            "each interval, or a number of them that divides the day into equal periods"
        )
    return values.repeat(intervals // len(values))


def _check_nothing_is_set_twice(name: str, bid: Bid) -> None:
    for key in bid:
        for part in parameter_of(key).parts:
            if part.bid_key != key and part.bid_key in bid:
                raise InputError(f"{name}.{key} already sets {part.bid_key}; give only one of them")


def _check_initial_soc(name: str, unit: Unit, bid: Mapping[str, Any]) -> None:
    stated = bid.get(INITIAL_SOC.bid_key)
    if stated is None:
        return
    most = max(unit.peak("soc_max"), INITIAL_SOC.true_value(unit))
    if stated > most:
        raise InputError(
            f"{name}.{INITIAL_SOC.bid_key} is {stated:g}, but {name} holds at most {most:g} MWh"
        )


def _check_prices(name: str, unit: Unit, bid: Mapping[str, Any], shortage_price: float) -> None:
    prices = _highest_prices(unit, bid)
    if day_ahead := day_ahead_part(bid):
        for key, price in _highest_prices(unit, {**bid, **day_ahead}).items():
            prices[DAY_AHEAD_PREFIX + key] = price
    for key, price in prices.items():
        if price > shortage_price + PRICE_TOLERANCE:
            raise InputError(
                f"{name}.{key} reaches {price:g}, beyond the shortage price {shortage_price:g}; "
                "bid less or raise market.shortage_price"
            )
