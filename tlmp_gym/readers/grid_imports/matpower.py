"""Turn a MATPOWER case into a scenario, with MATPOWER's own DC model."""

import math
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.table import listing
from tlmp_gym.readers.grid_imports import cost_curves as curves
from tlmp_gym.readers.grid_imports.cost_curves import TOLERANCE_MW, Point, count
from tlmp_gym.readers.grid_imports.matpower_case import MatpowerCase, read_case
from tlmp_gym.readers.grid_imports.matpower_costs import read_curve
from tlmp_gym.scenario.fields import LARGEST
from tlmp_gym.scenario.topology import has_net_load

Keys = dict[str, Any]
_ISOLATED = 4  # the BUS_TYPE of a bus that is cut off from the grid
_CHANGES = {
    "out of service": "Left out {} out of service.",
    "no capacity": "Left out {} without capacity.",
    "start-up cost": "Dropped the start-up and shut-down costs of {}.",
    "relaxed": "Relaxed the minimum output of {} to 0.",
    "load": "Made {} with a negative output into elastic loads, one for each block of cost.",
    **curves.CURVE_CHANGES,
    "per minute": "Read the ramp rates of {} as MW a minute, since all their ramp columns agree.",
    "no ramp": "The case gives no ramp rate for {}, so they have no ramp limit.",
    "ramp": "Dropped the ramp rates of {}, as there is one interval; --load keeps them.",
}


def import_case(path: Path, blocks: int | None, with_days: bool) -> tuple[Keys, list[str]]:
    """The scenario, and sentences on what was dropped or changed.

    `with_days` prepares it for a load file, which is then to replace its demand.
    """
    case = read_case(path)
    notes: list[str] = []
    try:
        loads = _loads(case, notes)
        case = _with_finite_limits(case, loads, notes)
        units = _units(case, loads, blocks, with_days, notes)
        lines = _lines(case, loads, notes)
        if with_days and not has_net_load(np.array([*loads.values()])):
            raise InputError(
                "its buses' loads do not add up to more than 0, so they cannot say where the "
                "demand of --load is; give the buses a PD"
            )
        units |= _take_injections(loads, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    used = {line[end] for line in lines.values() for end in ("from", "to")}
    used |= {unit["bus"] for unit in units.values()}
    buses = {name: {"load": load} for name, load in loads.items() if load or name in used}
    if empty := len(loads) - len(buses):
        notes.append(f"Left out {count(empty, 'bus')} with no line, load or unit.")
    if case.unread:
        notes.append(f"Dropped {listing(f'mpc.{key}' for key in case.unread)}.")
    if with_days:
        market = {"intervals": 24, "window": curves.WINDOW, "interval_minutes": 60}
    else:
        market = {"intervals": 1, "window": 1, "interval_minutes": 60}
    market |= curves.price_limits(units, notes)
    document = {"format": 1, "market": market, "demand": {"values": [math.fsum(loads.values())]}}
    return document | {"buses": buses, "lines": lines, "units": units}, notes


def _name(bus: float) -> str:
    return f"{bus:.0f}"


def _loads(case: MatpowerCase, notes: list[str]) -> dict[str, float]:
    """The MW of load at each bus that is not isolated, by the bus's name."""
    if (twice := case.bus["BUS_I"].duplicated()).any():
        raise InputError(f"mpc.bus has bus {_name(case.bus['BUS_I'][twice].iloc[0])} twice")
    for key, column in (("gen", "GEN_BUS"), ("branch", "F_BUS"), ("branch", "T_BUS")):
        named = getattr(case, key)[column]
        if (strange := ~named.isin(case.bus["BUS_I"])).any():
            raise InputError(f"mpc.{key} names bus {named[strange].iloc[0]:g}, which mpc.bus lacks")
    live = case.bus[case.bus["BUS_TYPE"] != _ISOLATED]
    if not np.isfinite(live[["PD", "GS"]].to_numpy()).all():
        raise InputError("PD and GS in mpc.bus must be finite")
    if isolated := len(case.bus) - len(live):
        notes.append(f"Left out {count(isolated, 'isolated bus')}, and all that is there.")
    if shunts := int((live["GS"] != 0).sum()):
        notes.append(f"Added the shunt conductance of {count(shunts, 'bus')} to their loads.")
    return dict(zip(map(_name, live["BUS_I"]), (live["PD"] + live["GS"]).tolist(), strict=True))


def _take_injections(loads: dict[str, float], notes: list[str]) -> Keys:
    """Units in place of the negative `loads`, if those leave no demand to split among the buses."""
    if curves.can_be_weights(np.array([[*loads.values()]])):
        return {}
    injections = {bus: -load for bus, load in loads.items() if load < 0}
    loads.update(dict.fromkeys(injections, 0.0))
    notes.append(
        f"Made the negative load of {count(len(injections), 'bus')} into fixed output at no cost, "
        "as the loads do not add up to more than 0."
    )
    return {
        f"injection at {bus}": {"bus": bus, "cost": 0.0, "capacity": mw, "min_output": mw}
        for bus, mw in injections.items()
    }


def _with_finite_limits(
    case: MatpowerCase, loads: dict[str, float], notes: list[str]
) -> MatpowerCase:
    """The case with an ample limit in place of each PMIN or PMAX that a scenario cannot hold."""
    gen = case.gen.copy()
    live = (gen["GEN_STATUS"] > 0) & gen["GEN_BUS"].map(_name).isin(loads)
    no_maximum = live & (gen["PMAX"] > LARGEST)
    no_minimum = live & (gen["PMIN"] < -LARGEST)
    if unlimited := int((no_maximum | no_minimum).sum()):
        ample = curves.ample_power(
            peak_load=sum(map(abs, loads.values())),
            ranges=zip(gen["PMIN"][live], gen["PMAX"][live], strict=True),
            line_limits=case.branch["RATE_A"],
        )
        gen.loc[no_maximum, "PMAX"] = ample
        gen.loc[no_minimum, "PMIN"] = -ample
        notes.append(f"Gave {count(unlimited, 'unlimited unit')} a limit of {ample:,.0f} MW.")
    return case._replace(gen=gen)


def _lines(case: MatpowerCase, buses: Keys, notes: list[str]) -> Keys:
    """The branches in service by name, such as '1-2', and '1-2-2' for a second in parallel."""
    lines = {}
    seen: Counter[str] = Counter()
    changes: Counter[str] = Counter()
    for branch in case.branch.to_dict("records"):
        start = _name(branch["F_BUS"])
        end = _name(branch["T_BUS"])
        name = f"{start}-{end}"
        seen[name] += 1
        if branch["BR_STATUS"] <= 0 or start not in buses or end not in buses:
            changes["Left out {} out of service."] += 1
            continue
        reactance = branch["BR_X"] * (branch["TAP"] or 1.0)
        mw_per_degree = case.base_mva * math.radians(1) / reactance if reactance else 0.0
        line = {"from": start, "to": end, "reactance": reactance}
        if branch["SHIFT"]:
            line["flow_offset"] = -branch["SHIFT"] * mw_per_degree
        limit = _flow_limit(branch, mw_per_degree, changes)
        if limit <= LARGEST:
            line["limit"] = limit
        elif limit < math.inf:
            changes[f"Dropped the limit of {{}}, as it is above {LARGEST:g} MW."] += 1
        if seen[name] > 1:
            name += f"-{seen[name]}"
        lines[name] = line
    notes += [text.format(count(number, "branch")) for text, number in changes.items()]
    return lines


def _flow_limit(branch: Any, mw_per_degree: float, changes: Counter[str]) -> float:
    """A branch's limit in MW: its rating, or less if its limits on the angle bind first."""
    rating: float = branch["RATE_A"] or math.inf
    least_angle = branch.get("ANGMIN", 0.0)
    most_angle = branch.get("ANGMAX", 0.0)
    # MATPOWER takes 0 and 0, or 360 degrees, for no limit on the difference of the angles.
    limit_by_angle: float = min(
        abs((angle - branch["SHIFT"]) * mw_per_degree) if abs(angle) < 360 else math.inf
        for angle in (least_angle, most_angle)
    )
    if (least_angle or most_angle) and limit_by_angle < rating:
        if least_angle == -most_angle and not branch["SHIFT"]:
            changes["Lowered the limit of {} to what their limits on the angle allow."] += 1
            return limit_by_angle
        changes["Dropped the limits on the angle of {}, which differ by direction."] += 1
    return rating


def _units(
    case: MatpowerCase, buses: Keys, blocks: int | None, with_days: bool, notes: list[str]
) -> Keys:
    """The units that the generators in service become, by name."""
    units: dict[str, Keys] = {}
    changes: Counter[str] = Counter()
    constant_cost = 0.0
    price_errors = []
    for name, gen, cost in zip(
        case.gen_names, case.gen.to_dict("records"), case.gencost, strict=True
    ):
        least = gen["PMIN"]
        most = gen["PMAX"]
        bus = _name(gen["GEN_BUS"])
        if gen["GEN_STATUS"] <= 0 or bus not in buses:
            changes["out of service"] += 1
            continue
        if not -math.inf < least <= most < math.inf:
            raise InputError(f"generator {name} needs finite limits, with PMIN at most PMAX")
        curve, no_load_cost, price_error = read_curve(name, cost, least, most, blocks)
        if price_error is not None:
            price_errors.append(price_error)
        start_up_cost, shut_down_cost = cost[1:3]
        if start_up_cost or shut_down_cost:
            changes["start-up cost"] += 1
        if max(most, -least) <= TOLERANCE_MW:
            changes["no capacity"] += 1
        buying = [(mw, dollars) for mw, dollars in curve if mw <= 0]
        new_units = _elastic_loads(name, buying, changes)
        if most > TOLERANCE_MW:
            no_load = 0.0 if with_days else no_load_cost
            selling = [(mw, dollars - no_load) for mw, dollars in curve if mw >= 0]
            new_units[name] = _generator(gen, selling, with_days, changes)
        if not with_days:
            _, full_output_cost = curve[-1]
            constant_cost += full_output_cost - _cost_at_full_output(new_units, most)
        units |= {key: {"bus": bus} | unit for key, unit in new_units.items()}
    if not units:
        raise InputError("has no generator in service with any capacity")
    if price_errors:
        cut = count(len(price_errors), "unit")
        notes.append(f"Cut the cost curve of {cut} into {count(blocks or curves.BLOCKS, 'block')}.")
        notes.append(curves.price_error_note(max(price_errors)))
    if not with_days:
        # The note on constant costs below covers these.
        changes["no-load cost"] = 0
    notes += curves.notes_of(changes, _CHANGES)
    if abs(constant_cost) >= 0.005:
        notes.append(
            f"Dropped constant costs of {constant_cost:.2f} $/h, as no decision changes them."
        )
    return units


def _generator(gen: Any, curve: list[Point], with_days: bool, changes: Counter[str]) -> Keys:
    """The unit that sells. With days it keeps its ramp rate, and without them its minimum."""
    minimum = 0.0 if with_days else max(gen["PMIN"], 0.0)
    blocks = curves.cost_blocks(curve, minimum, changes)
    unit: Keys = {"cost": curves.cost_key(blocks), "capacity": gen["PMAX"]}
    if gen["PMIN"] > minimum:
        changes["relaxed"] += 1
    if minimum:
        unit["min_output"] = minimum

    rates = [gen.get(key, 0.0) for key in ("RAMP_30", "RAMP_10", "RAMP_AGC")]
    hourly_rates = [rate * times for rate, times in zip(rates, (2, 6, 60), strict=True) if rate > 0]
    if not with_days:
        if hourly_rates:
            changes["ramp"] += 1
        return unit
    if not hourly_rates:
        changes["no ramp"] += 1
        return unit
    # MW in 30 minutes, in 10 and in 1 cannot all be the same, but some cases fill them so.
    if len(set(rates)) == 1 and 0 < rates[0] < gen["PMAX"]:
        changes["per minute"] += 1
        ramp = hourly_rates[-1]
    else:
        ramp = hourly_rates[0]
    if ramp < math.inf:
        unit["ramp_up"] = ramp
        unit["ramp_down"] = ramp
    return unit


def _elastic_loads(name: str, curve: list[Point], changes: Counter[str]) -> Keys:
    """The loads that stand for the part of a generator's curve below zero output, by name.

    A unit has only one charge value, so each straight piece of the curve is a unit of its own.
    """
    pieces = list(pairwise(curves.lower_hull(curve)))
    loads = [
        {"charge_value": curves.slope(left, right), "charge_capacity": right[0] - left[0]}
        for left, right in reversed(pieces)
    ]
    if curve:
        highest_output, _ = curve[-1]
        forced = -highest_output
        if forced > TOLERANCE_MW:
            loads.insert(0, {"charge_value": 0.0, "charge_capacity": forced, "min_charge": forced})
    if loads:
        changes["load"] += 1
    if curve and not curves.is_convex(curve):
        changes["not convex"] += 1
    return {f"{name} load {number}": load for number, load in enumerate(loads, 1)}


def _cost_at_full_output(units: Keys, most: float) -> float:
    """What a generator's blocks cost at its highest output, where its loads are off."""
    costs = [unit["cost"] for unit in units.values() if "cost" in unit]
    return sum(
        sum(mw * price for mw, price in cost) if isinstance(cost, list) else cost * most
        for cost in costs
    )
