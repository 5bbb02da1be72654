"""What all imports share: cost curves as convex blocks, limits, and notes on what was changed."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError
from tlmp_gym.scenario.fields import LARGEST
from tlmp_gym.scenario.topology import has_net_load

Point = tuple[float, float]
"""Output in MW, and its cost in $ per hour."""

TOLERANCE_MW = 1e-6
# An import takes this window, and cuts a curve into this many blocks, unless it is told otherwise.
WINDOW = 4
BLOCKS = 10
# These are a market's default prices, in $/MWh.
_SHORTAGE_PRICE = 1000
_SURPLUS_PRICE = -150
CURVE_CHANGES = {
    "spread": "Spread the no-load cost of {} over the first block, at the least average cost.",
    "no-load cost": "Dropped the no-load cost of {}, as no decision changes it.",
    "not convex": "Replaced the non-convex cost curve of {} with its lower convex hull.",
}


def check_blocks(blocks: object) -> None:
    """Refuse a number of cost blocks that is not a whole number from 1 to 1,000."""
    if type(blocks) is not int or not 1 <= blocks <= 1000:
        raise InputError(f"blocks must be a whole number from 1 to 1,000, not {blocks!r}")


def count(number: int, noun: str) -> str:
    """A number with its noun for a message, such as '1 bus' or '1,200 buses'."""
    if number == 1:
        return f"{number:,} {noun}"
    ending = "es" if noun[-1] in "sh" else "s"
    return f"{number:,} {noun}{ending}"


def notes_of(changes: Counter[str], sentences: Mapping[str, str]) -> list[str]:
    """A sentence for each kind of change, with the number of units that it was made to."""
    return [
        text.format(count(changes[key], "unit")) for key, text in sentences.items() if changes[key]
    ]


def cost_blocks(curve: list[Point], minimum: float, changes: Counter[str]) -> list[list[float]]:
    """Turn a cost curve into [MW, $/MWh] blocks with rising prices, from 0 to the capacity.

    Args:
        curve: The points of the curve, from the unit's least output to its greatest.
        minimum: The MW that the unit must give in the scenario, which is 0 if that was relaxed.
        changes: The count of units for each key of `CURVE_CHANGES`, which this adds to.
    """
    least, least_cost = curve[0]
    hull = lower_hull(curve)
    if not is_convex(curve):
        changes["not convex"] += 1
    if minimum > TOLERANCE_MW or least <= TOLERANCE_MW:
        # The cost at the minimum is paid whatever the dispatch. The forced block carries as much
        # of it as it can without being dearer than the block above.
        price_ceilings = []
        if len(hull) > 1:
            price_ceilings.append(slope(hull[0], hull[1]))
        if least > TOLERANCE_MW:
            price_ceilings.append(least_cost / least)
        price = min(price_ceilings, default=0)
        unpaid = least_cost - price * least
        if abs(unpaid) > 1e-6 * abs(least_cost):
            changes["no-load cost"] += 1
        hull = lower_hull([(0.0, unpaid), *(point for point in hull if point[0] > TOLERANCE_MW)])
    else:
        hull = lower_hull([(0.0, 0.0), *hull])
        first_block_end, _ = hull[1]
        if first_block_end > least:
            changes["spread"] += 1
    # Ten digits keep the file legible, and rounding cannot put rising prices out of order.
    return [
        [round(right[0] - left[0], 9), float(f"{slope(left, right):.10g}")]
        for left, right in pairwise(hull)
    ]


def cost_key(blocks: list[list[float]]) -> list[list[float]] | float:
    """A unit's `cost` as a scenario writes it: the blocks, or just the price of a single one."""
    if len(blocks) > 1:
        return blocks
    _, price = blocks[0]
    return price


def is_convex(curve: list[Point]) -> bool:
    """Whether no point lies above the curve's lower hull by more than rounding."""
    hull = lower_hull(curve)
    above = [cost - cost_at(mw, hull) for mw, cost in curve]
    return max(above) <= 1e-6 * max(abs(cost) for _, cost in curve)


def price_error_note(error: float) -> str:
    """What it means that blocks miss a curve's marginal cost by up to `error` $/MWh."""
    return (
        f"A block's price is up to {error:.3g} $/MWh from its curve's marginal cost. An LMP can "
        "be off by as much, or by more where a line or a ramp binds. More blocks narrow that."
    )


def cost_at(output: float, points: list[Point]) -> float:
    """The cost in $ per hour at `output` MW, on the straight lines between the `points`."""
    return float(np.interp(output, [mw for mw, _ in points], [cost for _, cost in points]))


def slope(left: Point, right: Point) -> float:
    """The marginal cost in $/MWh between two points of a cost curve."""
    return (right[1] - left[1]) / (right[0] - left[0])


def lower_hull(points: list[Point]) -> list[Point]:
    """The corners of the greatest convex function under `points`, which are in order of output."""
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and slope(hull[-2], hull[-1]) >= slope(hull[-1], point) - 1e-9:
            hull.pop()
        hull.append(point)
    return hull


def ample_power(
    peak_load: float, ranges: Iterable[tuple[float, float]], line_limits: Iterable[float]
) -> float:
    """The MW that stand in for a unit's limit where it has none that a scenario can hold.

    It is twice what the loads and the other units can take or give. `ranges` has each unit's least
    and greatest output. Unlimited units may also trade with each other, as far as the lines allow.
    """
    ends = np.array([*ranges, (0.0, 0.0)])
    unlimited = np.abs(ends) > LARGEST
    total = peak_load + np.abs(ends[~unlimited]).sum()
    can_take_any, can_give_any = unlimited.any(axis=0)
    if can_take_any and can_give_any:
        total += sum(limit for limit in line_limits if limit <= LARGEST)
    return float(np.ceil(np.clip(2 * total, 1, LARGEST)))


def can_be_weights(loads: Floats) -> bool:
    """Whether loads by [interval, bus] can be written as a demand and each bus's weight in it."""
    return all(has_net_load(interval) or not interval.any() for interval in loads)


def price_limits(units: dict[str, dict[str, Any]], notes: list[str]) -> dict[str, int]:
    """The keys of `[market]` that must change for its price limits to enclose every unit's cost.

    A limit that is moved leaves room to bid twice the most extreme cost, and gets a note.
    """
    costs = [
        unit[key] for unit in units.values() for key in ("cost", "charge_value") if key in unit
    ]
    prices: list[float] = []
    for cost in costs:
        is_blocks = np.ndim(cost) == 2
        prices.extend(np.array(cost)[:, 1] if is_blocks else np.ravel(cost))
    limits = {}
    if max(prices) >= _SHORTAGE_PRICE:
        limits["shortage_price"] = 1000 * math.ceil(2 * max(prices) / 1000)
        notes.append(
            f"Raised market.shortage_price to {limits['shortage_price']} $/MWh, "
            f"as the dearest block costs {max(prices):g}."
        )
    if min(prices) <= _SURPLUS_PRICE:
        limits["surplus_price"] = 100 * math.floor(2 * min(prices) / 100)
        notes.append(
            f"Lowered market.surplus_price to {limits['surplus_price']} $/MWh, "
            f"as the cheapest block costs {min(prices):g}."
        )
    return limits
