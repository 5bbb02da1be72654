"""The bounds that an agent chooses its bid within: their checks, the default and the widest.

Bounds give each parameter a low and a high, and so form a box. They must not allow a wash trade,
in which a unit's prices make it look worthwhile to charge and discharge at the same time.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from tlmp_gym.errors import InputError
from tlmp_gym.scenario.bids import PRICE_TOLERANCE, Bounds, checked_bid, is_list
from tlmp_gym.scenario.parameters import (
    DAY_AHEAD_PREFIX,
    INITIAL_SOC,
    PARAMETERS,
    MarketRules,
    day_ahead_part,
    parameter_of,
    true_value,
)
from tlmp_gym.scenario.unit import Unit
from tlmp_gym.scenario.wash_trades import highest_charge_value

# Wide bounds list their keys in this order, which is part of the public interface. The two prices
# come first, so that a surface shows them together.
_WIDE_ORDER = (
    "cost",
    "charge_value",
    "ramp_down",
    "ramp_up",
    "capacity",
    "min_output",
    "charge_ramp_down",
    "charge_ramp_up",
    "charge_capacity",
    "min_charge",
)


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
        if not is_list(ends) or len(ends) != 2 or any(map(is_list, ends)):
            raise InputError(f"the bounds of {name}.{key} must be two numbers, low and high")
    for corner in _corners(bounds):
        checked_bid(name, unit, corner, shortage_price)
    for key, (low, high) in bounds.items():
        if low > high or math.isinf(high):
            raise InputError(f"the bounds of {name}.{key} must be finite and run from low to high")
    if unit.discharges and unit.charges:
        if not caps_charge_value(bounds, wide):
            _check_no_wash_trade(name, unit, bounds)
        day_ahead = day_ahead_part(bounds)
        has_own_prices = any(parameter_of(DAY_AHEAD_PREFIX + key).is_price for key in day_ahead)
        if has_own_prices and not caps_day_ahead_charge_value(bounds, wide):
            _check_no_wash_trade(f"{name} a day ahead", unit, {**bounds, **day_ahead})
    return {key: (float(low), float(high)) for key, (low, high) in bounds.items()}


def _corners(bounds: Mapping[str, Sequence[float]]) -> list[dict[str, float]]:
    """The bids within the bounds at which prices are at their extremes."""
    lows = {key: ends[0] for key, ends in bounds.items()}
    highs = {key: ends[1] for key, ends in bounds.items()}
    corners = [lows, highs]
    markups = [key for key in ("markup", "day_ahead_markup") if key in bounds]
    if markups:
        # With a negative cost, the extreme prices lie at the two corners of the other diagonal.
        corners.append(lows | {key: highs[key] for key in markups})
        corners.append(highs | {key: lows[key] for key in markups})
    return corners


def _check_no_wash_trade(name: str, unit: Unit, bounds: Mapping[str, Sequence[float]]) -> None:
    true_cost = true_value(unit, "cost")
    charge_value = max(bounds.get("charge_value", [true_value(unit, "charge_value")]))
    ceiling = min(
        highest_charge_value(unit, corner.get("cost", true_cost), corner.get("markup", 1.0))
        for corner in _corners(bounds)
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


def caps_day_ahead_charge_value(bounds: Mapping[str, Any], wide: bool) -> bool:
    """Whether the same holds of the two prices that are bid for the day-ahead market alone."""
    return caps_charge_value(day_ahead_part(bounds), wide) and "markup" not in bounds


def default_bounds(unit: Unit, market: MarketRules) -> Bounds:
    """Bounds within which the unit can only withhold.

    The cost may rise, and the charge value may fall, by its own size or by 10 $/MWh if that is
    more. A limit may fall to half. With a day-ahead market, each market has prices of its own.
    """
    bounds: Bounds = {}
    already_set = set()
    for key, parameter in PARAMETERS.items():
        if parameter.lacking(unit) or key in already_set:
            continue
        ends = parameter.default_bounds(unit, cap=market.cap)
        if ends is not None:
            bounds[key] = ends
            already_set |= {part.key for part in parameter.parts}
    bounds = _without_fixed(bounds)
    if market.has_day_ahead:
        prices = {key: ends for key, ends in bounds.items() if PARAMETERS[key].is_price}
        bounds |= _for_day_ahead(prices)
    return bounds


def wide_bounds(unit: Unit, market: MarketRules) -> Bounds:
    """Bounds that hold every bid that the unit can still deliver, in each market apart."""
    bounds = _wide_bounds_in_real_time(unit, market)
    if market.has_day_ahead:
        bounds |= _for_day_ahead(bounds)
        if unit.stores:
            bounds[INITIAL_SOC.bid_key] = INITIAL_SOC.wide_bounds(unit, market)
    return bounds


def _for_day_ahead(bounds: Bounds) -> Bounds:
    return {DAY_AHEAD_PREFIX + key: ends for key, ends in bounds.items()}


def _wide_bounds_in_real_time(unit: Unit, market: MarketRules) -> Bounds:
    bounds: Bounds = {}
    for key in dict.fromkeys([*_WIDE_ORDER, *PARAMETERS]):
        parameter = PARAMETERS[key]
        ends = None if parameter.lacking(unit) else parameter.wide_bounds(unit, market)
        if ends is not None:
            bounds[key] = ends
    if not caps_charge_value(bounds, wide=True):
        return _without_fixed(bounds)
    # The cap on the charge value needs both prices, even if one has no room to vary.
    prices = {"cost": bounds["cost"], "charge_value": bounds["charge_value"]}
    return prices | _without_fixed(bounds)


def _without_fixed(bounds: Bounds) -> Bounds:
    """Drop the parameters that have no room to vary, unless that would leave none."""
    varying = {key: (low, high) for key, (low, high) in bounds.items() if low < high}
    return varying or bounds
