"""Turn a pglib-uc unit-commitment case into a scenario for a market without commitment."""

from collections import Counter
from pathlib import Path
from typing import Any

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.table import listing
from tlmp_gym.readers.grid_imports.cost_curves import (
    CURVE_CHANGES,
    TOLERANCE_MW,
    WINDOW,
    Point,
    cost_at,
    cost_blocks,
    cost_key,
    count,
    notes_of,
    price_limits,
)
from tlmp_gym.readers.grid_imports.pglib_case import Renewable, Thermal, read_case

_CHANGES = {
    "no capacity": "Left out {} without capacity.",
    "start-up cost": "Dropped the start-up costs of {}.",
    "minimum times": "Dropped the minimum up and down times of {}.",
    "start-up ramp": "Dropped the start-up and shut-down ramp limits of {}.",
    "relaxed": "Relaxed the minimum output of {} to 0.",
    "must run": "Kept the minimum output of {} that must run.",
    **CURVE_CHANGES,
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
    notes = notes_of(changes, _CHANGES)
    if case.unknown_keys:
        notes.append(f"Dropped keys that pglib-uc does not have: {listing(case.unknown_keys)}.")
    reserved = sum(1 for reserve in case.reserves if reserve > 0)
    if reserved:
        notes.append(
            f"Dropped the reserve requirement of {count(reserved, 'hour')}, "
            f"up to {max(case.reserves):g} MW."
        )
    market = {"intervals": case.time_periods, "interval_minutes": 60, "window": WINDOW}
    market |= price_limits(units, notes)
    return {"format": 1, "market": market, "demand": {"values": case.demand}, "units": units}, notes


def _thermal_unit(thermal: Thermal, changes: Counter[str]) -> dict[str, Any]:
    capacity = thermal.power_output_maximum
    minimum = thermal.power_output_minimum if thermal.must_run else 0.0
    blocks = cost_blocks(_curve(thermal), minimum, changes)
    unit: dict[str, Any] = {
        "cost": cost_key(blocks),
        "capacity": capacity,
        "min_output": minimum or None,
        "ramp_up": thermal.ramp_up_limit,
        "ramp_down": thermal.ramp_down_limit,
    }
    if thermal.power_output_t0 is not None:
        unit["initial_output"] = min(max(thermal.power_output_t0, minimum), capacity)
        if unit["initial_output"] != thermal.power_output_t0:
            changes["initial output"] += 1
    if thermal.power_output_minimum > 0:
        changes["must run" if thermal.must_run else "relaxed"] += 1
    if any(start.cost for start in thermal.startup):
        changes["start-up cost"] += 1
    if max(thermal.time_up_minimum, thermal.time_down_minimum) > 1:
        changes["minimum times"] += 1
    if thermal.ramp_startup_limit is not None or thermal.ramp_shutdown_limit is not None:
        changes["start-up ramp"] += 1
    return {key: value for key, value in unit.items() if value is not None}


def _curve(thermal: Thermal) -> list[Point]:
    """The cost points, from exactly the minimum output to exactly the maximum."""
    # Of two points at one output, the cheaper comes later and so replaces the other.
    dearest_first = sorted(thermal.piecewise_production, key=lambda point: -point.cost)
    points = sorted({point.mw: point.cost for point in dearest_first}.items())
    least = thermal.power_output_minimum
    most = thermal.power_output_maximum
    inner = [mw for mw, _ in points if least + TOLERANCE_MW < mw < most - TOLERANCE_MW]
    kept = [least, *inner, most] if most - least > TOLERANCE_MW else [most]
    return [(mw, cost_at(mw, points)) for mw in kept]


def _renewable_unit(renewable: Renewable, changes: Counter[str]) -> dict[str, Any]:
    unit: dict[str, Any] = {"cost": 0.0, "capacity": renewable.power_output_maximum}
    if any(renewable.power_output_minimum):
        unit["min_output"] = renewable.power_output_minimum
        changes["must take"] += 1
    return unit
