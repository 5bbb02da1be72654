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
from tlmp_gym.readers.grid_imports.matpower_case import Case, read_case
from tlmp_gym.readers.grid_imports.matpower_costs import read_curve
from tlmp_gym.scenario.fields import LARGEST
from tlmp_gym.scenario.topology import has_net_load

Keys = dict[str, Any]
_ISOLATED = 4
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
    case, notes = read_case(path), list[str]()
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
    market = (
        {"intervals": 24, "window": curves.WINDOW} if with_days else {"intervals": 1, "window": 1}
    )
    market |= {"interval_minutes": 60} | curves.price_limits(units, notes)
    document = {"format": 1, "market": market, "demand": {"values": [math.fsum(loads.values())]}}
    return document | {"buses": buses, "lines": lines, "units": units}, notes


def _name(bus: float) -> str:
    return f"{bus:.0f}"


def _loads(case: Case, notes: list[str]) -> dict[str, float]:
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


def _with_finite_limits(case: Case, loads: dict[str, float], notes: list[str]) -> Case:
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


def _lines(case: Case, buses: Keys, notes: list[str]) -> Keys:
    lines, seen, changes = {}, Counter[str](), Counter[str]()
    for row in case.branch.to_dict("records"):
        start, end = _name(row["F_BUS"]), _name(row["T_BUS"])
        seen[name := f"{start}-{end}"] += 1
        if row["BR_STATUS"] <= 0 or start not in buses or end not in buses:
            changes["Left out {} out of service."] += 1
            continue
        x = row["BR_X"] * (row["TAP"] or 1.0)
        per_degree = case.base_mva * math.radians(1) / x if x else 0.0
        line, limit = {"from": start, "to": end, "reactance": x}, row["RATE_A"] or math.inf
        if row["SHIFT"]:
            line["flow_offset"] = -row["SHIFT"] * per_degree
        # MATPOWER takes 0 and 0, or 360 degrees, for no limit on the difference of the angles.
        angles = row.get("ANGMIN", 0.0), row.get("ANGMAX", 0.0)
        by_angle = min(
            abs((a - row["SHIFT"]) * per_degree) if abs(a) < 360 else math.inf for a in angles
        )
        if any(angles) and by_angle < limit:
            if angles[0] == -angles[1] and not row["SHIFT"]:
                changes["Lowered the limit of {} to what their limits on the angle allow."] += 1
                limit = by_angle
            else:
                changes["Dropped the limits on the angle of {}, which differ by direction."] += 1
        if LARGEST < limit < math.inf:
            changes[f"Dropped the limit of {{}}, as it is above {LARGEST:g} MW."] += 1
        if seen[name] > 1:
            name += f"-{seen[name]}"
        lines[name] = line | ({"limit": limit} if limit <= LARGEST else {})
    notes += [text.format(count(number, "branch")) for text, number in changes.items()]
    return lines


def _units(case: Case, buses: Keys, blocks: int | None, with_days: bool, notes: list[str]) -> Keys:
    units, changes, constant = dict[str, Keys](), Counter[str](), 0.0
    price_errors = []
    for name, gen, cost in zip(
        case.gen_names, case.gen.to_dict("records"), case.gencost, strict=True
    ):
        least, most, bus = gen["PMIN"], gen["PMAX"], _name(gen["GEN_BUS"])
        if gen["GEN_STATUS"] <= 0 or bus not in buses:
            changes["out of service"] += 1
            continue
        if not -math.inf < least <= most < math.inf:
            raise InputError(f"generator {name} needs finite limits, with PMIN at most PMAX")
        curve, no_load_cost, price_error = read_curve(name, cost, least, most, blocks)
        if price_error is not None:
            price_errors.append(price_error)
        changes["start-up cost"] += bool(cost[1] or cost[2])
        changes["no capacity"] += max(most, -least) <= TOLERANCE_MW
        own = _elastic_loads(name, [point for point in curve if point[0] <= 0], changes)
        if most > TOLERANCE_MW:
            no_load = 0.0 if with_days else no_load_cost
            selling = [(mw, dollars - no_load) for mw, dollars in curve if mw >= 0]
            own[name] = _generator(gen, selling, with_days, changes)
        constant += curve[-1][1] - _cost_at_most(own, most) if not with_days else 0.0
        units |= {key: {"bus": bus} | unit for key, unit in own.items()}
    if not units:
        raise InputError("has no generator in service with any capacity")
    if price_errors:
        cut = count(len(price_errors), "unit")
        notes.append(f"Cut the cost curve of {cut} into {count(blocks or curves.BLOCKS, 'block')}.")
        notes.append(curves.price_error_note(max(price_errors)))
    changes["no-load cost"] *= with_days
    notes += curves.notes_of(changes, _CHANGES)
    if abs(constant) >= 0.005:
        notes.append(f"Dropped constant costs of {constant:.2f} $/h, as no decision changes them.")
    return units


def _generator(gen: Any, curve: list[Point], with_days: bool, changes: Counter[str]) -> Keys:
    minimum = 0.0 if with_days else max(gen["PMIN"], 0.0)
    stack = curves.cost_blocks(curve, minimum, changes)
    unit: Keys = {"cost": stack if len(stack) > 1 else stack[0][1], "capacity": gen["PMAX"]}
    changes["relaxed"] += gen["PMIN"] > minimum
    rates = [gen.get(key, 0.0) for key in ("RAMP_30", "RAMP_10", "RAMP_AGC")]
    # MW in 30 minutes, in 10 and in 1 cannot all be the same, but some cases fill them so.
    alike = len(set(rates)) == 1 and 0 < rates[0] < gen["PMAX"]
    hourly = [rate * times for rate, times in zip(rates, (2, 6, 60), strict=True) if rate > 0]
    if not with_days:
        changes["ramp"] += bool(hourly)
        return unit | ({"min_output": minimum} if minimum else {})
    changes["per minute"] += alike
    changes["no ramp"] += not hourly
    ramp = hourly[-1 if alike else 0] if hourly else math.inf
    return unit | (dict.fromkeys(("ramp_up", "ramp_down"), ramp) if ramp < math.inf else {})


def _elastic_loads(name: str, curve: list[Point], changes: Counter[str]) -> Keys:
    """A charge side has one value, so each piece of a curve below zero is a unit of its own."""
    pieces = list(pairwise(curves.lower_hull(curve)))[::-1]
    loads = [
        {"charge_value": curves.slope(*ends), "charge_capacity": ends[1][0] - ends[0][0]}
        for ends in pieces
    ]
    if curve and (forced := -curve[-1][0]) > TOLERANCE_MW:
        loads.insert(0, {"charge_value": 0.0, "charge_capacity": forced, "min_charge": forced})
    changes["load"] += bool(loads)
    if curve and not curves.is_convex(curve):
        changes["not convex"] += 1
    return {f"{name} load {number}": load for number, load in enumerate(loads, 1)}


def _cost_at_most(units: Keys, most: float) -> float:
    """What a generator's blocks cost at its highest output, where its loads are off."""
    costs = [unit["cost"] for unit in units.values() if "cost" in unit]
    return sum(
        sum(w * p for w, p in cost) if isinstance(cost, list) else cost * most for cost in costs
    )
