"""What a unit may bid: the parameters, their checks, and the box an agent chooses from."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.fields import LARGEST
from tlmp_gym.scenario.unit import CHARGE_KEYS, DISCHARGE_KEYS, SOC_KEYS, Unit

Bid = Mapping[str, float]
Bounds = dict[str, tuple[float, float]]

# An offer is a unit's whole bid as a row of numbers in this order. Each side has the same five.
PARAMETERS = (*DISCHARGE_KEYS, *CHARGE_KEYS, *SOC_KEYS, "markup")
PRICE, MAXIMUM, MINIMUM, RAMP_UP, RAMP_DOWN, PER_SIDE = range(6)
SOC_MIN, SOC_MAX, MARKUP = 10, 11, 12
_BOTH_WAYS = {
    "ramp": ("ramp_up", "ramp_down"),
    "charge_ramp": ("charge_ramp_up", "charge_ramp_down"),
}
PRICE_KEYS = ("cost", "markup", "charge_value")


def columns(key: str) -> list[int]:
    """The places in an offer that a bid key sets."""
    return [PARAMETERS.index(name) for name in _BOTH_WAYS.get(key, (key,))]


def true_value(unit: Unit, key: str) -> float:
    """The truth for `key`: a stack's first price, a series' peak, the lesser of two ramps."""
    if key in _BOTH_WAYS:
        return min(true_value(unit, name) for name in _BOTH_WAYS[key])
    if key == "markup":
        return 1.0
    if key == "cost":
        return unit.stack[0][1] if unit.discharges else 0.0
    return max(unit.series(key))


def lowest_prices(unit: Unit, bid: Bid) -> dict[str, float]:
    """The lowest price of each side that the unit has, as bid."""
    prices = {"cost": _stack_prices(unit, bid)[0]} if unit.discharges else {}
    if unit.charges:
        prices["charge_value"] = bid.get("charge_value", true_value(unit, "charge_value"))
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
    for both, singles in _BOTH_WAYS.items():
        for key in singles:
            if both in bid and key in bid:
                raise InputError(f"{name}.{both} already sets {key}; give only one of them")
    prices = {"charge_value": bid.get("charge_value", -math.inf)}
    if unit.discharges:
        prices["cost"] = _stack_prices(unit, bid)[1]
    for key, price in prices.items():
        if price > shortage_price + 1e-9:
            raise InputError(
                f"{name}.{key} reaches {price:g}, beyond the shortage price {shortage_price:g}; "
                "bid less or raise market.shortage_price"
            )


def check_bounds(
    name: str, unit: Unit, bounds: Mapping[str, Sequence[float]], shortage_price: float
) -> Bounds:
    """Check an action box, and return it as floats in the given order."""
    if not isinstance(bounds, Mapping) or not bounds:
        raise InputError(f"the bounds of {name} must name a parameter, as in cost = [30, 40]")
    for key, ends in bounds.items():
        if not isinstance(ends, Sequence | np.ndarray) or len(ends) != 2:
            raise InputError(f"the bounds of {name}.{key} must be two numbers, low and high")
    lows, highs = ({key: ends[end] for key, ends in bounds.items()} for end in (0, 1))
    corners = [lows, highs]
    if "markup" in bounds:  # with a negative cost, the extreme prices lie on the other diagonal
        corners += [lows | {"markup": highs["markup"]}, highs | {"markup": lows["markup"]}]
    for corner in corners:
        check_bid(name, unit, corner, shortage_price)
    for key, (low, high) in bounds.items():
        if low > high or math.isinf(high):
            raise InputError(f"the bounds of {name}.{key} must be finite and run from low to high")
    if unit.discharges and unit.charges:
        truth = true_value(unit, "charge_value")
        value = highs.get("charge_value", truth)
        # A unit whose true prices invite a wash trade may bid no nearer to one than they do.
        true_excess = max(0.0, truth - _wash_ceiling(unit, {}))
        ceiling = min(_wash_ceiling(unit, corner) for corner in corners)
        if value > ceiling + true_excess + 1e-9:
            raise InputError(
                f"the bounds of {name} allow a wash trade: charge_value {value:g} is above cost "
                f"times round-trip efficiency ({ceiling:g}); lower the one or raise the other"
            )
    return {key: (float(low), float(high)) for key, (low, high) in bounds.items()}


def default_bounds(unit: Unit, shortage_price: float) -> Bounds:
    """A box that only withholds: prices up to twice as far from the truth, limits down to half."""
    bounds: Bounds = {}
    if unit.discharges:
        cost, dearest = _stack_prices(unit, {})
        bounds["cost"] = (cost, cost + min(max(abs(cost), 10), shortage_price - dearest))
        bounds |= _withheld_limits(unit, "ramp", "min_output", "capacity")
    if unit.charges:
        value = true_value(unit, "charge_value")
        if unit.discharges:
            value = min(value, _wash_ceiling(unit, {}))
        bounds["charge_value"] = (value - max(abs(value), 10), value)
        bounds |= _withheld_limits(unit, "charge_ramp", "min_charge", "charge_capacity")
    if unit.soc_max is not None:
        bounds["soc_max"] = ((unit.soc_min + unit.soc_max) / 2, unit.soc_max)
    return {key: ends for key, ends in bounds.items() if ends[0] < ends[1]} or bounds


def _withheld_limits(unit: Unit, ramp: str, minimum: str, maximum: str) -> Bounds:
    up, down = (true_value(unit, key) for key in _BOTH_WAYS[ramp])
    ramps = {ramp: up} if up == down else dict(zip(_BOTH_WAYS[ramp], (up, down), strict=True))
    bounds = {key: (limit / 2, limit) for key, limit in ramps.items() if math.isfinite(limit)}
    low, high = unit.limit_pair(minimum, maximum)
    must_run_share = float(np.max(low[high > 0] / high[high > 0], initial=0))
    peak = true_value(unit, maximum)
    return bounds | {maximum: (peak * max(0.5, must_run_share), peak)}


def _stack_prices(unit: Unit, bid: Bid) -> tuple[float, float]:
    """The cheapest and the dearest price of the stack as bid."""
    first, last = unit.stack[0][1], unit.stack[-1][1]
    cost, markup = bid.get("cost", first), bid.get("markup", 1.0)
    return cost * markup, (cost + (last - first)) * markup


def _wash_ceiling(unit: Unit, bid: Bid) -> float:
    """The charge value above which charging and discharging at once would look worthwhile."""
    return _stack_prices(unit, bid)[0] * unit.charge_efficiency * unit.discharge_efficiency


def _check_key(name: str, unit: Unit, key: str) -> None:
    if key not in PARAMETERS and key not in _BOTH_WAYS:
        raise unknown(f"bid parameter of {name}", key, (*PARAMETERS, *_BOTH_WAYS))
    for keys, present, part in (
        ((*DISCHARGE_KEYS, "ramp", "markup"), unit.discharges, "discharge side"),
        ((*CHARGE_KEYS, "charge_ramp"), unit.charges, "charge side"),
        (SOC_KEYS, unit.stores, "state of charge"),
    ):
        if key in keys and not present:
            raise InputError(f"{name} has no {part}, so it cannot bid {key}")
