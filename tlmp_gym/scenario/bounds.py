"""The box that an agent chooses its bid from: its checks, the default one and the widest."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tlmp_gym.errors import InputError
from tlmp_gym.scenario.bids import (
    BOTH_WAYS,
    PRICE_KEYS,
    Bounds,
    check_bid,
    stack_prices,
    true_value,
)
from tlmp_gym.scenario.unit import CHARGE_KEYS, DISCHARGE_KEYS, SOC_KEYS, Unit


def check_bounds(
    name: str,
    unit: Unit,
    bounds: Mapping[str, Sequence[float]],
    shortage_price: float,
    wide: bool = False,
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
    if unit.discharges and unit.charges and not caps_charge_value(bounds, wide):
        value = highs.get("charge_value", true_value(unit, "charge_value"))
        cost = true_value(unit, "cost")
        ceiling = min(
            highest_charge_value(unit, corner.get("cost", cost), corner.get("markup", 1.0))
            for corner in corners
        )
        if value > ceiling + 1e-9:
            raise InputError(
                f"the bounds of {name} allow a wash trade: charge_value {value:g} is above cost "
                f"times round-trip efficiency ({ceiling:g}); "
                "lower the one or raise the other"
            )
    return {key: (float(low), float(high)) for key, (low, high) in bounds.items()}


def caps_charge_value(bounds: Mapping[str, Any], wide: bool) -> bool:
    """No box holds all pairs of prices without a wash trade, so a wide one is cut along a slope."""
    return wide and "cost" in bounds and "charge_value" in bounds and "markup" not in bounds


def highest_charge_value(unit: Unit, cost: Any, markup: float = 1.0) -> Any:
    """Above this, charging and discharging at once looks worthwhile. `cost` may be an array.

    A unit whose true prices invite such a wash trade may bid no nearer to one than they do.
    """
    value, true_ceiling = (
        true_value(unit, "charge_value"),
        _wash_value(unit, true_value(unit, "cost")),
    )
    if value > true_ceiling:
        return value + (_wash_value(unit, cost, markup) - true_ceiling)
    return _wash_value(unit, cost, markup)


def _wash_value(unit: Unit, cost: Any, markup: float = 1.0) -> Any:
    """The least charge value at which a wash trade breaks even in some interval."""
    dips = unit.dips("cost"), unit.dips("charge_value")
    of_cost, of_value = (np.resize(each, max(map(len, dips))) for each in dips)
    return (
        cost * markup * _round_trip(unit) + (of_cost * markup * _round_trip(unit) - of_value).min()
    )


def default_bounds(unit: Unit, shortage_price: float) -> Bounds:
    """A box that only withholds: prices up to twice as far from the truth, limits down to half."""
    bounds: Bounds = {}
    if unit.discharges:
        cost, dearest = true_value(unit, "cost"), stack_prices(unit, {})[1]
        bounds["cost"] = (cost, cost + min(max(abs(cost), 10), shortage_price - dearest))
        bounds |= _withheld_limits(unit, "ramp", "min_output", "capacity")
    if unit.charges:
        value = true_value(unit, "charge_value")
        if unit.discharges:
            value = min(value, float(_wash_value(unit, true_value(unit, "cost"))))
        bounds["charge_value"] = (value - max(abs(value), 10), value)
        bounds |= _withheld_limits(unit, "charge_ramp", "min_charge", "charge_capacity")
    if unit.soc_max is not None:
        bounds["soc_max"] = ((unit.soc_min + unit.soc_max) / 2, unit.soc_max)
    return _varying(bounds)


def wide_bounds(unit: Unit, floor: float, cap: float, hours: float) -> Bounds:
    """All that the unit can bid and still deliver. Intervals last `hours`."""
    bounds: Bounds = {}
    for present, keys in ((unit.discharges, DISCHARGE_KEYS), (unit.charges, CHARGE_KEYS)):
        if not present:
            continue
        price, maximum, minimum, *ramps = keys
        peak = true_value(unit, maximum)
        bounds[price] = outermost(unit, price, floor, cap)
        # A ramp that spans the capacity in one interval is as good as none.
        for key in reversed(ramps):
            truth = true_value(unit, key)
            bounds[key] = (0.0, truth if math.isfinite(truth) else peak / hours)
        bounds[maximum] = (peak * _must_run_share(unit, minimum, maximum), peak)
        bounds[minimum] = (true_value(unit, minimum), peak)
    if unit.soc_max is not None:
        bounds |= dict.fromkeys(SOC_KEYS, (unit.soc_min, unit.soc_max))
    if unit.discharges and unit.charges:
        # The floor must not lift a charge value into a wash trade.
        highest = bounds["cost"][1]
        bounds["cost"] = (min(max(floor, floor / _round_trip(unit)), highest), highest)
        # The two prices come first, so that a surface shows them together.
        return {key: bounds[key] for key in ("cost", "charge_value")} | _varying(bounds)
    return _varying(bounds)


def outermost(unit: Unit, key: str, floor: float, cap: float) -> tuple[float, float]:
    """The values of a parameter beyond which a bid is refused, or counts for no more."""
    if key == "charge_value":
        return floor, cap
    if key not in PRICE_KEYS:
        return 0.0, math.inf
    first, last = true_value(unit, "cost"), stack_prices(unit, {})[1]
    if key == "cost":
        return floor, cap - (last - first)
    return 0.0, cap / last if last > 0 else math.inf


def _varying(bounds: Bounds) -> Bounds:
    return {key: ends for key, ends in bounds.items() if ends[0] < ends[1]} or bounds


def _withheld_limits(unit: Unit, ramp: str, minimum: str, maximum: str) -> Bounds:
    up, down = (true_value(unit, key) for key in BOTH_WAYS[ramp])
    ramps = {ramp: up} if up == down else dict(zip(BOTH_WAYS[ramp], (up, down), strict=True))
    bounds = {key: (limit / 2, limit) for key, limit in ramps.items() if math.isfinite(limit)}
    peak = true_value(unit, maximum)
    return bounds | {maximum: (peak * max(0.5, _must_run_share(unit, minimum, maximum)), peak)}


def _must_run_share(unit: Unit, minimum: str, maximum: str) -> float:
    low, high = unit.limit_pair(minimum, maximum)
    return float(np.max(low[high > 0] / high[high > 0], initial=0))


def _round_trip(unit: Unit) -> float:
    return unit.charge_efficiency * unit.discharge_efficiency
