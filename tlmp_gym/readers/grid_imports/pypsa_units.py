"""PyPSA's generators and storage units as a scenario's units."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.readers.grid_imports import cost_curves as curves
from tlmp_gym.readers.grid_imports.pypsa_source import Keys, Source, compact, scaled
from tlmp_gym.scenario.fields import LARGEST

GENERATOR = "Generator"
STORAGE = "StorageUnit"


class Power(NamedTuple):
    """The least and the most MW that a unit gives to its bus, by snapshot. Intake is negative."""

    low: Floats
    high: Floats

    @property
    def sells_only(self) -> bool:
        return bool(self.low.min() >= 0)

    @property
    def buys_only(self) -> bool:
        return bool(self.high.max() <= 0)


def convert_units(
    source: Source, blocks: int, peak_load: float, line_limits: Iterable[float]
) -> dict[tuple[str, str], Keys]:
    """Each unit by its kind and its name. The last two arguments size those without a limit."""
    powers = {
        (kind, name): _power(source, kind, name)
        for kind in (GENERATOR, STORAGE)
        for name in source.active(kind)
    }
    ranges = [(power.low.min(), power.high.max()) for power in powers.values()]
    ample = curves.ample_power(peak_load, ranges, line_limits)
    units = {}
    for (kind, name), power in powers.items():
        if not np.any(power):
            source.note("Left out, without capacity", kind, name)
            continue
        if np.abs(power).max() > LARGEST:
            source.note(f"Gave a limit of {ample:,.0f} MW to what is unlimited", kind, name)
            power = Power(
                low=np.maximum(power.low, -ample) if power.low.min() < -LARGEST else power.low,
                high=np.minimum(power.high, ample) if power.high.max() > LARGEST else power.high,
            )
        if kind == GENERATOR:
            units[kind, name] = _generator(source, name, power, blocks)
        else:
            units[kind, name] = _store(source, name, power)
    return units


def _power(source: Source, kind: str, name: str) -> Power:
    row = source.row(kind, name)
    if row["sign"] == 0 or (kind == STORAGE and row["sign"] < 0):
        raise source.refusal(kind, name, f"we cannot model a sign of {row['sign']:g}")
    if not row["p_nom"] >= 0:
        raise source.refusal(kind, name, f"p_nom must be 0 or more, not {row['p_nom']:g}")
    low = source.complete_series(kind, "p_min_pu", name)
    high = source.complete_series(kind, "p_max_pu", name)
    if (points := source.piecewise_cost(kind, name)) is not None:
        # PyPSA keeps a unit's output on its cost curve.
        high = np.minimum(high, points[-1, 0])
        if kind == GENERATOR:
            low = np.maximum(low, points[0, 0])
    low = scaled(row["p_nom"], low)
    high = scaled(row["p_nom"], high)
    if kind == GENERATOR:
        low, high = _generator_limits(source, name, low, high)
    elif low.max() > 0 or high.min() < 0:
        raise source.refusal(kind, name, "p_min_pu must be at most 0, and p_max_pu at least 0")
    if row["sign"] < 0:
        return Power(low=row["sign"] * high, high=row["sign"] * low)
    return Power(low=row["sign"] * low, high=row["sign"] * high)


def _generator_limits(
    source: Source, name: str, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    if source.row(GENERATOR, name)["committable"]:
        low = np.minimum(low, 0.0)
        high = np.maximum(high, 0.0)
    if (low > high).any():
        source.note("Lowered p_min_pu to p_max_pu where it is above it", GENERATOR, name)
        low = np.minimum(low, high)
    fixed = source.series(GENERATOR, "p_set", name)
    if ((fixed < low - curves.TOLERANCE_MW) | (fixed > high + curves.TOLERANCE_MW)).any():
        source.note("Kept p_set where it is beyond the limits", GENERATOR, name)
    free = np.isnan(fixed)
    return np.where(free, low, fixed), np.where(free, high, fixed)


def _generator(source: Source, name: str, power: Power, blocks: int) -> Keys:
    unit = {"bus": source.row(GENERATOR, name)["bus"]}
    has_curve = source.piecewise_cost(GENERATOR, name) is not None
    if has_curve and not power.sells_only:
        raise source.refusal(
            GENERATOR, name, "we cannot model a piecewise marginal_cost for power that is taken"
        )
    price = _price(source, GENERATOR, name)
    quadratic = 0.0
    quadratics = source.complete_series(GENERATOR, "marginal_cost_quadratic", name)
    if quadratics.any():
        if power.sells_only and quadratics.min() >= 0 and (has_curve or not np.ptp(price)):
            quadratic = source.steady(GENERATOR, "marginal_cost_quadratic", name)
        else:
            source.note("Dropped marginal_cost_quadratic", GENERATOR, name)
    if not power.buys_only:
        if has_curve or quadratic:
            unit["cost"] = _blocks(source, GENERATOR, name, power, quadratic, blocks)
        else:
            unit["cost"] = compact(price)
        unit["capacity"] = compact(np.maximum(power.high, 0.0))
        if power.low.max() > 0:
            unit["min_output"] = compact(np.maximum(power.low, 0.0))
    if not power.sells_only:
        unit["charge_value"] = compact(price)
        unit["charge_capacity"] = compact(np.maximum(-power.low, 0.0))
        least_intake = np.maximum(-power.high, 0.0)
        if least_intake.any():
            unit["min_charge"] = float(least_intake.min())
        if np.ptp(least_intake):
            source.note("Took the least of a minimum intake that varies", GENERATOR, name)
    return unit | _ramps(source, name, power)


def _price(source: Source, kind: str, name: str) -> Floats:
    """The marginal cost for each MWh at the bus, where `sign` scales the unit's own power."""
    sign: float = source.row(kind, name)["sign"]
    return source.complete_series(kind, "marginal_cost", name) / sign


def _blocks(
    source: Source, kind: str, name: str, power: Power, quadratic: float = 0.0, blocks: int = 1
) -> list[list[float]]:
    """[MW, $/MWh] blocks for a piecewise or a constant marginal cost, plus a `quadratic` term."""
    row = source.row(kind, name)
    top = float(power.high.max())
    points = source.piecewise_cost(kind, name)
    if points is None:
        corners = np.array([0.0, top])
        prices = _price(source, kind, name)[:1]
    elif points[0, 0] != 0 or row["sign"] < 0 or not math.isfinite(row["p_nom"]):
        raise source.refusal(
            kind, name, "a piecewise marginal_cost must start at 0, with a finite p_nom"
        )
    else:
        corners = points[:, 0] * row["p_nom"] * row["sign"]
        prices = points[1:, 1] / row["sign"]
    outputs = np.linspace(0, top, blocks + 1 if quadratic else 2)
    is_new = np.abs(corners[:, None] - outputs).min(axis=1) > curves.TOLERANCE_MW
    outputs = np.union1d(outputs, corners[is_new & (corners < top)])
    costs = np.interp(outputs, corners, np.r_[0.0, np.cumsum(prices * np.diff(corners))])
    if quadratic:
        quadratic /= row["sign"] ** 2
        costs += quadratic * outputs**2
        source.price_error = max(source.price_error, quadratic * np.diff(outputs).max())
        source.note(f"Cut a quadratic cost into {curves.count(blocks, 'block')}", kind, name)
    curve = list(zip(outputs.tolist(), costs.tolist(), strict=True))
    if not curves.is_convex(curve):
        source.note("Replaced a non-convex cost curve with its lower convex hull", kind, name)
    return [
        [right[0] - left[0], float(f"{curves.slope(left, right):.12g}")]
        for left, right in pairwise(curves.lower_hull(curve))
    ]


def _ramps(source: Source, name: str, power: Power) -> Keys:
    """The ramp limits, and the power that they start from. Ours are for one side of a unit."""
    row = source.row(GENERATOR, name)
    limited = [
        way
        for way in ("up", "down")
        if not np.isnan(source.series(GENERATOR, f"ramp_limit_{way}", name)).all()
    ]
    if not (power.sells_only or power.buys_only):
        for way in limited:
            source.note(f"Dropped ramp_limit_{way}, as they give and take power", GENERATOR, name)
        return {}
    # The MW on the unit's one side for each of PyPSA's. If it is negative, up and down swap.
    scale = row["sign"] if power.sells_only else -row["sign"]
    prefix = "ramp" if power.sells_only else "charge_ramp"
    keys = {}
    for way in limited:
        share = source.steady(GENERATOR, f"ramp_limit_{way}", name)
        own_way = way if scale > 0 else {"up": "down", "down": "up"}[way]
        megawatts = share * row["p_nom"] * abs(scale) if share else 0.0
        if megawatts < math.inf:
            keys[f"{prefix}_{own_way}"] = megawatts / source.hours
    initial = row["p_init"] * scale
    if initial >= 0:
        keys["initial_output" if power.sells_only else "initial_charge"] = initial + 0.0
    elif initial < 0:
        source.note("Dropped p_init, which is on the other side of 0", GENERATOR, name)
    return keys


def _store(source: Source, name: str, power: Power) -> Keys:
    row = source.row(STORAGE, name)
    charge_efficiency = source.steady(STORAGE, "efficiency_store", name)
    charge_capacity = -power.low
    if charge_efficiency == 0:
        if charge_capacity.any():
            source.note("Dropped the charging, as efficiency_store is 0", STORAGE, name)
        charge_capacity = np.zeros(source.snapshots)
    if source.piecewise_cost(STORAGE, name) is None or power.buys_only:
        cost = compact(_price(source, STORAGE, name))
    else:
        cost = _blocks(source, STORAGE, name, power)
    unit = {
        "bus": row["bus"],
        "cost": cost,
        "capacity": compact(power.high),
        "charge_value": 0.0,
        "charge_capacity": compact(charge_capacity),
        "charge_efficiency": charge_efficiency or 1.0,
        "discharge_efficiency": source.steady(STORAGE, "efficiency_dispatch", name),
    }
    return unit | _stored_energy(source, name, charge_capacity)


def _stored_energy(source: Source, name: str, charge_capacity: Floats) -> Keys:
    """A storage unit's SOC limit, its initial SOC and its self-discharge."""
    row = source.row(STORAGE, name)
    initial_soc = row["sign"] * row["state_of_charge_initial"]
    soc_max = row["sign"] * row["p_nom"] * row["max_hours"]
    if soc_max > LARGEST:
        soc_max = min(initial_soc + float(charge_capacity.sum()) * source.hours, LARGEST)
        source.note(f"Gave a limit of {soc_max:,.0f} MWh to an unlimited SOC", STORAGE, name)
    keys: Keys = {"soc_max": soc_max, "initial_soc": initial_soc}
    loss = source.steady(STORAGE, "standing_loss", name)
    if loss == 0:
        return keys
    if not 0 < loss < 1:
        raise source.refusal(
            STORAGE, name, f"standing_loss must be from 0 to below 1, not {loss:g}"
        )
    keys["self_discharge"] = loss

    # Our initial SOC decays in the first interval and PyPSA's does not, so ours starts higher.
    keys["initial_soc"] = initial_soc / (1 - loss) ** source.hours
    if initial_soc > 0:
        source.note("Raised the initial SOC by the first interval's standing loss", STORAGE, name)
    if initial_soc <= soc_max < keys["initial_soc"]:
        # Only a limit that is a list lets a day begin above it.
        keys["soc_max"] = [soc_max] * source.snapshots
    return keys
