"""The bounds that an agent chooses its bid within: their checks, the default and the widest.

Bounds give each parameter a low and a high, and so form a box. They must not allow a wash trade,
in which a unit's prices make it look worthwhile to charge and discharge at the same time.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tlmp_gym.errors import InputError
from tlmp_gym.scenario.bids import (
    BOTH_WAYS,
    PRICE_KEYS,
    PRICE_TOLERANCE,
    Bid,
    Bounds,
    check_bid,
    stack_prices,
    true_value,
)
from tlmp_gym.scenario.unit import CHARGE_KEYS, DISCHARGE_KEYS, SOC_KEYS, Unit

_MIN_PRICE_RANGE = 10  # $/MWh that the default bounds give a price that is near zero


def check_bounds(
    name: str,
    unit: Unit,
    bounds: Mapping[str, Sequence[float]],
    shortage_price: float,
    wide: bool = False,
) -> Bounds:
    """Check the bounds of the unit called `name`, and return them as floats in the given order.

    Every bid within them must be valid. None may be a wash trade, unless the bounds are `wide`
    ones that `caps_charge_value` holds for.
    """
    if not isinstance(bounds, Mapping) or not bounds:
        raise InputError(f"the bounds of {name} must name a parameter, as in cost = [30, 40]")
    for key, ends in bounds.items():
        if not isinstance(ends, Sequence | np.ndarray) or len(ends) != 2:
            raise InputError(f"the bounds of {name}.{key} must be two numbers, low and high")
    lows = {key: ends[0] for key, ends in bounds.items()}
    highs = {key: ends[1] for key, ends in bounds.items()}
    corners = [lows, highs]
    if "markup" in bounds:
        # With a negative cost, the extreme prices lie at the two corners of the other diagonal.
        corners.append(lows | {"markup": highs["markup"]})
        corners.append(highs | {"markup": lows["markup"]})
    for corner in corners:
        check_bid(name, unit, corner, shortage_price)
    for key, (low, high) in bounds.items():
        if low > high or math.isinf(high):
            raise InputError(f"the bounds of {name}.{key} must be finite and run from low to high")
    if unit.discharges and unit.charges and not caps_charge_value(bounds, wide):
        charge_value = highs.get("charge_value", true_value(unit, "charge_value"))
        _check_no_wash_trade(name, unit, charge_value, corners)
    return {key: (float(low), float(high)) for key, (low, high) in bounds.items()}


def _check_no_wash_trade(
    name: str, unit: Unit, charge_value: float, corners: Sequence[Bid]
) -> None:
    true_cost = true_value(unit, "cost")
    ceiling = min(
        highest_charge_value(unit, corner.get("cost", true_cost), corner.get("markup", 1.0))
        for corner in corners
    )
    if charge_value > ceiling + PRICE_TOLERANCE:
        raise InputError(
            f"the bounds of {name} allow a wash trade: charge_value {charge_value:g} is above cost "
            f"times round-trip efficiency ({ceiling:g}); "
            "lower the one or raise the other"
        )


def caps_charge_value(bounds: Mapping[str, Any], wide: bool) -> bool:
    """Whether each bid within these bounds has its charge value capped by its own cost.

    The pairs of cost and charge value that are no wash trade do not form a box. So wide bounds
    span all pairs, and a charge value is lowered to `highest_charge_value` when it is bid.
    """
    return wide and "cost" in bounds and "charge_value" in bounds and "markup" not in bounds


def highest_charge_value(unit: Unit, cost: Any, markup: float = 1.0) -> Any:
    """The highest charge value that may be bid with `cost`, in $/MWh. `cost` may be an array.

    It is the value at which a wash trade breaks even. If the unit's true charge value is already
    above the break-even value of its true cost, a bid may be above by as much, and no more.
    """
    true_charge_value = true_value(unit, "charge_value")
    true_break_even = _break_even_charge_value(unit, true_value(unit, "cost"))
    break_even = _break_even_charge_value(unit, cost, markup)
    if true_charge_value > true_break_even:
        return true_charge_value + (break_even - true_break_even)
    return break_even


def _break_even_charge_value(unit: Unit, cost: Any, markup: float = 1.0) -> Any:
    """The least charge value at which a wash trade breaks even in some interval."""
    cost_dips = unit.dips("cost")
    value_dips = unit.dips("charge_value")
    intervals = max(len(cost_dips), len(value_dips))
    cost_dips = np.resize(cost_dips, intervals)
    value_dips = np.resize(value_dips, intervals)
    efficiency = _round_trip_efficiency(unit)
    at_peak_prices = cost * markup * efficiency
    shift_by_interval = cost_dips * markup * efficiency - value_dips
    return at_peak_prices + shift_by_interval.min()


def default_bounds(unit: Unit, shortage_price: float) -> Bounds:
    """Bounds within which the unit can only withhold.

    The cost may rise, and the charge value may fall, by its own size or by 10 $/MWh if that is
    more. A limit may fall to half.
    """
    bounds: Bounds = {}
    if unit.discharges:
        cost = true_value(unit, "cost")
        _, dearest = stack_prices(unit, {})
        rise = min(max(abs(cost), _MIN_PRICE_RANGE), shortage_price - dearest)
        bounds["cost"] = (cost, cost + rise)
        bounds |= _withheld_limits(unit, ramp="ramp", minimum="min_output", maximum="capacity")
    if unit.charges:
        value = true_value(unit, "charge_value")
        if unit.discharges:
            break_even = _break_even_charge_value(unit, true_value(unit, "cost"))
            value = min(value, float(break_even))
        fall = max(abs(value), _MIN_PRICE_RANGE)
        bounds["charge_value"] = (value - fall, value)
        bounds |= _withheld_limits(
            unit, ramp="charge_ramp", minimum="min_charge", maximum="charge_capacity"
        )
    if unit.soc_max is not None:
        bounds["soc_max"] = ((unit.soc_min + unit.soc_max) / 2, unit.soc_max)
    return _without_fixed(bounds)


def _withheld_limits(unit: Unit, ramp: str, minimum: str, maximum: str) -> Bounds:
    """The default bounds of one side's ramp limits and maximum. The arguments are its keys."""
    up_key, down_key = BOTH_WAYS[ramp]
    up = true_value(unit, up_key)
    down = true_value(unit, down_key)
    ramps = {ramp: up} if up == down else {up_key: up, down_key: down}
    bounds = {key: (limit / 2, limit) for key, limit in ramps.items() if math.isfinite(limit)}
    peak = true_value(unit, maximum)
    least_share = max(0.5, _must_run_share(unit, minimum, maximum))
    bounds[maximum] = (peak * least_share, peak)
    return bounds


def wide_bounds(unit: Unit, floor: float, cap: float, hours: float) -> Bounds:
    """Bounds that hold every bid that the unit can still deliver.

    Prices lie between `floor` and `cap`, in $/MWh, and an interval lasts `hours`.
    """
    bounds: Bounds = {}
    if unit.discharges:
        bounds |= _wide_side(unit, DISCHARGE_KEYS, floor, cap, hours)
    if unit.charges:
        bounds |= _wide_side(unit, CHARGE_KEYS, floor, cap, hours)
    if unit.soc_max is not None:
        bounds |= dict.fromkeys(SOC_KEYS, (unit.soc_min, unit.soc_max))
    if not (unit.discharges and unit.charges):
        return _without_fixed(bounds)

    # The floor must not lift a charge value into a wash trade.
    lowest_cost = max(floor, floor / _round_trip_efficiency(unit))
    _, highest_cost = bounds["cost"]
    bounds["cost"] = (min(lowest_cost, highest_cost), highest_cost)
    # The two prices come first, so that a surface shows them together.
    prices = {"cost": bounds["cost"], "charge_value": bounds["charge_value"]}
    return prices | _without_fixed(bounds)


def _wide_side(unit: Unit, keys: Sequence[str], floor: float, cap: float, hours: float) -> Bounds:
    price, maximum, minimum, ramp_up, ramp_down = keys
    peak = true_value(unit, maximum)
    bounds = {price: outermost(unit, price, floor, cap)}
    for ramp in (ramp_down, ramp_up):
        true_ramp = true_value(unit, ramp)
        # A ramp limit that spans the capacity in one interval is as good as none.
        bounds[ramp] = (0.0, true_ramp if math.isfinite(true_ramp) else peak / hours)
    bounds[maximum] = (peak * _must_run_share(unit, minimum, maximum), peak)
    bounds[minimum] = (true_value(unit, minimum), peak)
    return bounds


def outermost(unit: Unit, key: str, floor: float, cap: float) -> tuple[float, float]:
    """The low and high of a parameter beyond which a bid is refused, or has no more effect.

    `floor` and `cap` are the market's lowest and highest price, in $/MWh.
    """
    if key == "charge_value":
        return floor, cap
    if key not in PRICE_KEYS:
        return 0.0, math.inf
    _, last_price = stack_prices(unit, {})
    if key == "cost":
        stack_rise = last_price - true_value(unit, "cost")
        return floor, cap - stack_rise
    highest_markup = cap / last_price if last_price > 0 else math.inf
    return 0.0, highest_markup


def _without_fixed(bounds: Bounds) -> Bounds:
    """Drop the parameters that have no room to vary, unless that would leave none."""
    varying = {key: (low, high) for key, (low, high) in bounds.items() if low < high}
    return varying or bounds


def _must_run_share(unit: Unit, minimum: str, maximum: str) -> float:
    """The largest share of a side's maximum that its minimum takes up in any interval."""
    low, high = unit.limit_pair(minimum, maximum)
    available = high > 0
    return float(np.max(low[available] / high[available], initial=0))


def _round_trip_efficiency(unit: Unit) -> float:
    return unit.charge_efficiency * unit.discharge_efficiency
