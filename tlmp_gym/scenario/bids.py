"""What a unit may bid: the parameters, their true values and their checks."""

import math
from collections.abc import Mapping
from numbers import Real

from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.fields import LARGEST
from tlmp_gym.scenario.unit import CHARGE_KEYS, DISCHARGE_KEYS, SOC_KEYS, Unit

Bid = Mapping[str, float]
Bounds = dict[str, tuple[float, float]]

# An offer is a unit's whole bid as a row of numbers in this order. Each side has the same five.
PARAMETERS = (*DISCHARGE_KEYS, *CHARGE_KEYS, *SOC_KEYS, "markup")
PRICE, MAXIMUM, MINIMUM, RAMP_UP, RAMP_DOWN, PER_SIDE = range(6)
SOC_MIN, SOC_MAX, MARKUP = 10, 11, 12
BOTH_WAYS = {
    "ramp": ("ramp_up", "ramp_down"),
    "charge_ramp": ("charge_ramp_up", "charge_ramp_down"),
}
PRICE_KEYS = ("cost", "markup", "charge_value")


def columns(key: str) -> list[int]:
    """The places in an offer that a bid key sets."""
    return [PARAMETERS.index(name) for name in BOTH_WAYS.get(key, (key,))]


def true_value(unit: Unit, key: str) -> float:
    """The truth for `key`: a stack's first price, a series' peak, the lesser of two ramps."""
    if key in BOTH_WAYS:
        return min(true_value(unit, name) for name in BOTH_WAYS[key])
    if key == "markup":
        return 1.0
    if key == "cost":
        return unit.stack[0][1] if unit.discharges else 0.0
    return max(unit.series(key))


def lowest_prices(unit: Unit, bid: Bid) -> dict[str, float]:
    """The lowest price of each side that the unit has, as bid."""
    prices = {"cost": stack_prices(unit, bid)[0]} if unit.discharges else {}
    if unit.charges:
        prices["charge_value"] = bid.get("charge_value", true_value(unit, "charge_value"))
        prices["charge_value"] += float(unit.dips("charge_value").min())
    return prices


def check_bid(name: str, unit: Unit, bid: Bid, shortage_price: float) -> None:
    """Refuse a bid that names a parameter the unit lacks, or a value that means nothing."""
    if not isinstance(bid, Mapping):
        raise InputError(f"the bid of {name} must be a mapping such as {{'cost': 30}}")
    for key, value in bid.items():
        _check_key(name, unit, key)
        if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
            raise InputError(f"{name}.{key} must be a number, not {value!r}")
        if value < 0 and key not in ("cost", "charge_value"):
            raise InputError(f"{name}.{key} must be 0 or more, not {value:g}")
        if abs(value) > LARGEST and "ramp" not in key:
            raise InputError(f"{name}.{key} must be no larger than {LARGEST:g}, not {value:g}")
    for both, singles in BOTH_WAYS.items():
        for key in singles:
            if both in bid and key in bid:
                raise InputError(f"{name}.{both} already sets {key}; give only one of them")
    prices = {"charge_value": bid.get("charge_value", -math.inf)}
    if unit.discharges:
        prices["cost"] = stack_prices(unit, bid)[1]
    for key, price in prices.items():
        if price > shortage_price + 1e-9:
            raise InputError(
                f"{name}.{key} reaches {price:g}, beyond the shortage price {shortage_price:g}; "
                "bid less or raise market.shortage_price"
            )


def stack_prices(unit: Unit, bid: Bid) -> tuple[float, float]:
    """The cheapest and the dearest price of the stack as bid, in any interval."""
    first, last = unit.stack[0][1], unit.stack[-1][1]
    cost, markup = bid.get("cost", first), bid.get("markup", 1.0)
    return (cost + float(unit.dips("cost").min())) * markup, (cost + (last - first)) * markup


def _check_key(name: str, unit: Unit, key: str) -> None:
    if key not in PARAMETERS and key not in BOTH_WAYS:
        raise unknown(f"bid parameter of {name}", key, (*PARAMETERS, *BOTH_WAYS))
    for keys, present, part in (
        ((*DISCHARGE_KEYS, "ramp", "markup"), unit.discharges, "discharge side"),
        ((*CHARGE_KEYS, "charge_ramp"), unit.charges, "charge side"),
        (SOC_KEYS, unit.stores, "state of charge"),
    ):
        if key in keys and not present:
            raise InputError(f"{name} has no {part}, so it cannot bid {key}")
