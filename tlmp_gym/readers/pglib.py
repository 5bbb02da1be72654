"""Turn a pglib-uc unit-commitment case into a scenario for a market without commitment."""

import math
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from tlmp_gym.errors import InputError
from tlmp_gym.readers.pglib_case import TOLERANCE_MW, Renewable, Thermal, read_case

Point = tuple[float, float]
"""Output in MW, and its cost in $ per hour."""

_WINDOW = 4
_SHORTAGE_PRICE = 1000
_SURPLUS_PRICE = -150
_CHANGES = {
    "no capacity": "Left out {} without capacity.",
    "start-up cost": "Dropped the start-up costs of {}.",
    "minimum times": "Dropped the minimum up and down times of {}.",
    "start-up ramp": "Dropped the start-up and shut-down ramp limits of {}.",
    "relaxed": "Relaxed the minimum output of {} to 0.",
    "must run": "Kept the minimum output of {} that must run.",
    "spread": "Spread the no-load cost of {} over the first block, at the least average cost.",
    "no-load cost": "Dropped the no-load cost of {}, as no decision changes it.",
    "not convex": "Replaced the non-convex cost curve of {} with its lower convex hull.",
    "initial output": "Moved the initial output of {} inside the output limits.",
    "must take": "Kept the hourly minimum output of {} among the renewables, as must-take.",
}


def import_case(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The scenario for the case in `path`, and sentences on what was dropped or changed."""
    case = read_case(path)
    changes: Counter[str] = Counter()
    units = {}
    for name, thermal in case.thermal_generators.items():
        if thermal.power_output_maximum > TOLERANCE_MW:
            units[name] = _thermal_unit(thermal, changes)
        else:
            changes["no capacity"] += 1
    for name, renewable in case.renewable_generators.items():
        units[name] = _renewable_unit(renewable, changes)
    if not units:
        raise InputError(f"{path}: has no generator with any capacity")
    notes = [
        sentence.format(_count(changes[change], "unit"))
        for change, sentence in _CHANGES.items()
        if changes[change]
    ]
    if reserved := sum(reserve > 0 for reserve in case.reserves):
        notes.append(
            f"Dropped the reserve requirement of {_count(reserved, 'hour')}, "
            f"up to {max(case.reserves):g} MW."
        )
    market = {"intervals": case.time_periods, "interval_minutes": 60, "window": _WINDOW}
    market |= _price_limits(units, notes)
    return {"format": 1, "market": market, "demand": {"values": case.demand}, "units": units}, notes


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _thermal_unit(thermal: Thermal, changes: Counter[str]) -> dict[str, Any]:
    capacity = thermal.power_output_maximum
    minimum = thermal.power_output_minimum if thermal.must_run else 0.0
    blocks = _cost_blocks(thermal, minimum, changes)
    unit: dict[str, Any] = {
        "cost": blocks if len(blocks) > 1 else blocks[0][1],
        "capacity": capacity,
        "min_output": minimum or None,
        "ramp_up": thermal.ramp_up_limit,
        "ramp_down": thermal.ramp_down_limit,
    }
    if thermal.power_output_t0 is not None:
        unit["initial_output"] = min(max(thermal.power_output_t0, minimum), capacity)
        changes["initial output"] += unit["initial_output"] != thermal.power_output_t0
    changes["must run" if thermal.must_run else "relaxed"] += thermal.power_output_minimum > 0
    changes["start-up cost"] += any(start.cost for start in thermal.startup)
    changes["minimum times"] += max(thermal.time_up_minimum, thermal.time_down_minimum) > 1
    start_and_stop = (thermal.ramp_startup_limit, thermal.ramp_shutdown_limit)
    changes["start-up ramp"] += any(limit is not None for limit in start_and_stop)
    return {key: value for key, value in unit.items() if value is not None}


def _cost_blocks(thermal: Thermal, minimum: float, changes: Counter[str]) -> list[list[float]]:
    """[MW, $/MWh] blocks from 0 to the capacity, with rising prices."""
    curve = _curve(thermal)
    least, least_cost = curve[0]
    hull = _lower_hull(curve)
    above = [cost - _cost_at(mw, hull) for mw, cost in curve]
    changes["not convex"] += max(above) > 1e-6 * max(abs(cost) for _, cost in curve)
    if minimum > TOLERANCE_MW or least <= TOLERANCE_MW:
        # The cost at the minimum is paid whatever the dispatch. The forced block carries as much
        # of it as it can without being dearer than the block above.
        slopes = [_slope(*hull[:2])] if len(hull) > 1 else []
        price = min([*slopes, least_cost / least] if least > TOLERANCE_MW else slopes, default=0)
        unpaid = least_cost - price * least
        changes["no-load cost"] += abs(unpaid) > 1e-6 * abs(least_cost)
        hull = _lower_hull([(0.0, unpaid), *(point for point in hull if point[0] > TOLERANCE_MW)])
    else:
        hull = _lower_hull([(0.0, 0.0), *hull])
        changes["spread"] += hull[1][0] > least
    # Ten digits keep the file legible, and rounding cannot put rising prices out of order.
    return [
        [round(right[0] - left[0], 9), float(f"{_slope(left, right):.10g}")]
        for left, right in pairwise(hull)
    ]


def _curve(thermal: Thermal) -> list[Point]:
    """The cost points, from exactly the minimum output to exactly the maximum."""
    dearest_first = sorted(thermal.piecewise_production, key=lambda point: -point.cost)
    points = sorted({point.mw: point.cost for point in dearest_first}.items())
    least, most = thermal.power_output_minimum, thermal.power_output_maximum
    inner = [mw for mw, _ in points if least + TOLERANCE_MW < mw < most - TOLERANCE_MW]
    kept = [least, *inner, most] if most - least > TOLERANCE_MW else [most]
    return [(mw, _cost_at(mw, points)) for mw in kept]


def _cost_at(output: float, points: list[Point]) -> float:
    return float(np.interp(output, [mw for mw, _ in points], [cost for _, cost in points]))


def _slope(left: Point, right: Point) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def _lower_hull(points: list[Point]) -> list[Point]:
    """The corners of the greatest convex function under `points`, which are in order of output."""
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point) - 1e-9:
            hull.pop()
        hull.append(point)
    return hull


def _renewable_unit(renewable: Renewable, changes: Counter[str]) -> dict[str, Any]:
    unit: dict[str, Any] = {"cost": 0.0, "capacity": renewable.power_output_maximum}
    if any(renewable.power_output_minimum):
        unit["min_output"] = renewable.power_output_minimum
        changes["must take"] += 1
    return unit


def _price_limits(units: dict[str, dict[str, Any]], notes: list[str]) -> dict[str, int]:
    """Market prices that enclose every cost, with room to bid twice the dearest."""
    costs = [unit["cost"] for unit in units.values()]
    prices = [
        price
        for cost in costs
        for price in ([block[1] for block in cost] if isinstance(cost, list) else [cost])
    ]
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
