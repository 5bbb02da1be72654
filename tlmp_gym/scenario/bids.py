"""What a unit may bid: the parameters, their true values and their checks."""

import math
from collections.abc import Mapping
from numbers import Real

from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.fields import LARGEST
from tlmp_gym.scenario.unit import CHARGE_KEYS, DISCHARGE_KEYS, SOC_KEYS, Unit

Bid = Mapping[str, float]
Bounds = dict[str, tuple[float, float]]

# An offer is a unit's whole bid, as a row of numbers in this order.
PARAMETERS = (*DISCHARGE_KEYS, *CHARGE_KEYS, *SOC_KEYS, "markup")
# The discharge side and the charge side have the same five columns. For example, a side's maximum
# is in the column `side * PER_SIDE + MAXIMUM`.
PRICE, MAXIMUM, MINIMUM, RAMP_UP, RAMP_DOWN, PER_SIDE = range(6)
SOC_MIN = PARAMETERS.index("soc_min")
SOC_MAX = PARAMETERS.index("soc_max")
MARKUP = PARAMETERS.index("markup")
# Each of these bid keys sets a ramp limit in both directions at once.
BOTH_WAYS = {
    "ramp": ("ramp_up", "ramp_down"),
    "charge_ramp": ("charge_ramp_up", "charge_ramp_down"),
}
PRICE_KEYS = ("cost", "markup", "charge_value")
PRICE_TOLERANCE = 1e-9  # $/MWh by which rounding may take a price over its ceiling


def columns(key: str) -> list[int]:
    """The columns of an offer that a bid key sets: two for a key in `BOTH_WAYS`, else one."""
    parameters = BOTH_WAYS.get(key, (key,))
    return [PARAMETERS.index(parameter) for parameter in parameters]


def true_value(unit: Unit, key: str) -> float:
    """The one number that stands for the truth in a bid of `key`.

    For a stack of cost blocks it is the first block's price, and for a series it is the peak. For
    a key that sets two ramp limits, it is the lesser of them.
    """
    if key in BOTH_WAYS:
        return min(true_value(unit, ramp) for ramp in BOTH_WAYS[key])
    if key == "markup":
        return 1.0
    if key == "cost":
        if not unit.discharges:
            return 0.0
        _, first_price = unit.stack[0]
        return first_price
    return max(unit.series(key))


def lowest_prices(unit: Unit, bid: Bid) -> dict[str, float]:
    """The lowest price in any interval under `bid`, in $/MWh, for each side that the unit has.

    The keys are "cost" and "charge_value".
    """
    prices = {}
    if unit.discharges:
        cheapest, _ = stack_prices(unit, bid)
        prices["cost"] = cheapest
    if unit.charges:
        peak_value = bid.get("charge_value", true_value(unit, "charge_value"))
        prices["charge_value"] = peak_value + float(unit.dips("charge_value").min())
    return prices


def stack_prices(unit: Unit, bid: Bid) -> tuple[float, float]:
    """The cheapest and the dearest price of the cost stack under `bid`, in any interval, $/MWh."""
    _, first_price = unit.stack[0]
    _, last_price = unit.stack[-1]
    cost = bid.get("cost", first_price)
    markup = bid.get("markup", 1.0)
    cheapest = (cost + float(unit.dips("cost").min())) * markup
    dearest = (cost + (last_price - first_price)) * markup
    return cheapest, dearest


def check_bid(name: str, unit: Unit, bid: Bid, shortage_price: float) -> None:
    """Refuse a bid that names a parameter the unit lacks, or a value that means nothing.

    `name` is the unit's, for the message of the `InputError`.
    """
    if not isinstance(bid, Mapping):
        raise InputError(f"the bid of {name} must be a mapping such as {{'cost': 30}}")
    for key, value in bid.items():
        _check_key(name, unit, key)
        _check_value(name, key, value)
    _check_ramps_are_set_once(name, bid)
    _check_prices(name, unit, bid, shortage_price)


def _check_key(name: str, unit: Unit, key: str) -> None:
    if key not in PARAMETERS and key not in BOTH_WAYS:
        raise unknown(f"bid parameter of {name}", key, (*PARAMETERS, *BOTH_WAYS))
    if key in (*DISCHARGE_KEYS, "ramp", "markup") and not unit.discharges:
        raise InputError(f"{name} has no discharge side, so it cannot bid {key}")
    if key in (*CHARGE_KEYS, "charge_ramp") and not unit.charges:
        raise InputError(f"{name} has no charge side, so it cannot bid {key}")
    if key in SOC_KEYS and not unit.stores:
        raise InputError(f"{name} has no state of charge, so it cannot bid {key}")


def _check_value(name: str, key: str, value: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise InputError(f"{name}.{key} must be a number, not {value!r}")
    if value < 0 and key not in ("cost", "charge_value"):
        raise InputError(f"{name}.{key} must be 0 or more, not {value:g}")
    # A ramp may be infinite, which means that it has no limit.
    if abs(value) > LARGEST and "ramp" not in key:
        raise InputError(f"{name}.{key} must be no larger than {LARGEST:g}, not {value:g}")


def _check_ramps_are_set_once(name: str, bid: Bid) -> None:
    for both_ways, directions in BOTH_WAYS.items():
        for one_way in directions:
            if both_ways in bid and one_way in bid:
                raise InputError(
                    f"{name}.{both_ways} already sets {one_way}; give only one of them"
                )


def _check_prices(name: str, unit: Unit, bid: Bid, shortage_price: float) -> None:
    highest_prices = {"charge_value": bid.get("charge_value", -math.inf)}
    if unit.discharges:
        _, dearest = stack_prices(unit, bid)
        highest_prices["cost"] = dearest
    for key, price in highest_prices.items():
        if price > shortage_price + PRICE_TOLERANCE:
            raise InputError(
                f"{name}.{key} reaches {price:g}, beyond the shortage price {shortage_price:g}; "
                "bid less or raise market.shortage_price"
            )
