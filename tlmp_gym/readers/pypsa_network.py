"""Turn a PyPSA network into a scenario."""

import logging
import math
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from tlmp_gym.arguments import explained
from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError, warn
from tlmp_gym.readers import cost_curves as curves
from tlmp_gym.readers.pypsa_source import Keys, Source
from tlmp_gym.readers.scenario_file import load_scenario
from tlmp_gym.readers.table import listing
from tlmp_gym.scenario.grid import islands
from tlmp_gym.scenario.model import Scenario


@explained(
    network="A `pypsa.Network`. It is not changed.",
    window="How many intervals each dispatch looks at, the binding one included.",
    blocks="How many blocks a quadratic cost is cut into.",
)
def from_pypsa(network: Any, window: int = curves.WINDOW, blocks: int = curves.BLOCKS) -> Scenario:
    """The scenario of a PyPSA network's generators, storage units, lines, transformers and loads.

    Whatever cannot be modelled is named in an `InputWarning`. It needs the extra `pypsa`.

    Returns:
        The `Scenario`. Its days are the network's, or all of its snapshots if they fill no day.

    Examples:
        >>> import pypsa, tlmp_gym
        >>> network = pypsa.Network()
        >>> _ = network.add("Bus", "town")
        >>> _ = network.add("Load", "homes", bus="town", p_set=80)
        >>> _ = network.add("Generator", "gas", bus="town", p_nom=100, marginal_cost=45)
        >>> tlmp_gym.clear(tlmp_gym.from_pypsa(network)).buses["town"].lmp
        array([45.])
    """
    if not isinstance(network, _pypsa().Network):
        raise InputError(f"from_pypsa needs a pypsa.Network, not {network!r:.60}")
    document, notes = convert(network, blocks)
    for note in notes:
        warn(note)
    return load_scenario(document, {"market.window": window})


def import_case(path: Path, blocks: int | None) -> tuple[Keys, list[str]]:
    """From a folder of CSV files, or a netCDF file."""
    pypsa, logger = _pypsa(), logging.getLogger("pypsa")
    if path.is_dir() and not (path / "buses.csv").is_file():
        raise InputError(f"{path}: has no buses.csv, so it is no PyPSA folder")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            network = pypsa.Network()
            read = network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf
            read(path.resolve())
            return convert(network, curves.BLOCKS if blocks is None else blocks)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # PyPSA passes on whatever its own readers raise
        reason = str(error).partition("\n")[0][:200]
        raise InputError(
            f"{path}: PyPSA cannot read it: {type(error).__name__}: {reason}"
        ) from None
    finally:
        logger.setLevel(level)


def _pypsa() -> Any:
    try:
        import pypsa
    except ImportError:
        raise InputError(
            'PyPSA files need the extra "pypsa": in a clone of tlmp-gym, pip install ".[pypsa]"'
        ) from None
    return pypsa


def convert(network: Any, blocks: int) -> tuple[Keys, list[str]]:
    """The scenario, and sentences on what was dropped or changed."""
    curves.check_blocks(blocks)
    if network.has_investment_periods or network.has_scenarios:
        raise InputError("it has investment periods or scenarios; keep one of them")
    source = Source(network)
    units = {
        name: unit
        for name in source.active("Generator")
        if (unit := _generator(source, name, blocks))
    }
    for name in source.active("StorageUnit"):
        if unit := _store(source, name):
            units[_unused(name, units, "storage")] = unit
    if not units:
        raise InputError("it has no generator or storage unit with any capacity")
    lines: Keys = {}
    for kind in ("Line", "Transformer"):
        for name in source.active(kind):
            lines[_unused(name, lines, "transformer")] = _line(source, kind, name)
    loads = defaultdict[str, Any](float)
    for name in source.active("Load"):
        row = source.row("Load", name)
        loads[row["bus"]] -= row["sign"] * np.nan_to_num(source.series("Load", "p_set", name))
    used = {*loads, *(unit["bus"] for unit in units.values())}
    used |= {line[end] for line in lines.values() for end in ("from", "to")}
    buses = {
        n: {"load": _compact(loads[n])} if n in loads else {} for n in source.buses if n in used
    }
    if strange := sorted(used - source.buses.keys()):
        raise InputError(f"its components name the buses {listing(strange)}, which it lacks")
    for name in source.buses.keys() - used:
        source.note("Left out, with nothing that we model there", "Bus", name)
    if cut_off := islands(list(buses), [(line["from"], line["to"]) for line in lines.values()]):
        raise InputError(
            f"an island: no line joins {listing(cut_off)} to the rest, and we cannot model links; "
            "remove those buses, or join them by lines"
        )
    if not loads:
        raise InputError("it has no load")
    notes, snapshots = source.notes(), len(network.snapshots)
    per_day = 24 / source.hours
    intervals = round(per_day) if per_day.is_integer() and snapshots >= per_day else snapshots
    if left := snapshots % intervals:
        notes.append(
            f"The last {curves.count(left, 'snapshot')} fill no day, and are only looked ahead to."
        )
    market = {
        "intervals": intervals,
        "interval_minutes": 60 * source.hours,
        "window": curves.WINDOW,
    }
    market |= curves.price_limits(units, notes)
    document = {
        "format": 1,
        "market": market,
        "demand": {"values": np.sum([*loads.values()], 0).tolist()},
    }
    return document | {"buses": buses, "lines": lines, "units": units}, notes


def _generator(source: Source, name: str, blocks: int) -> Keys | None:
    kind, row = "Generator", source.row("Generator", name)
    sign, size = row["sign"], row["p_nom"]
    low, high = (size * source.series(kind, key, name) for key in ("p_min_pu", "p_max_pu"))
    low = np.minimum(low, 0.0) if row["committable"] else low
    fixed = source.series(kind, "p_set", name)
    low, high = np.sort([sign * np.where(np.isnan(fixed), end, fixed) for end in (low, high)], 0)
    if not (low.any() or high.any()):
        source.note("Left out, without capacity", kind, name)
        return None
    price, unit = source.series(kind, "marginal_cost", name) / sign, {"bus": row["bus"]}
    if high.max() > 0:
        unit |= {"cost": _compact(price), "capacity": _compact(np.maximum(high, 0.0))}
        unit |= {"min_output": _compact(np.maximum(low, 0.0))} if low.max() > 0 else {}
    if low.min() < 0:
        unit |= {
            "charge_value": _compact(price),
            "charge_capacity": _compact(np.maximum(-low, 0.0)),
        }
        if high.min() < 0:
            unit["min_charge"] = max(-high.max(), 0.0)
            if np.ptp(high):
                source.note("Took the least of a minimum intake that varies", kind, name)
    sells_only = low.min() >= 0
    if quadratic := source.steady(kind, "marginal_cost_quadratic", name) / sign**2:
        if sells_only and quadratic > 0 and not np.ptp(price):
            edges = np.linspace(0, high.max(), blocks + 1)
            unit["cost"] = np.c_[
                np.diff(edges), price[0] + quadratic * (edges[:-1] + edges[1:])
            ].tolist()
            source.note(f"Cut a quadratic cost into {blocks} blocks", kind, name)
        else:
            source.note("Dropped marginal_cost_quadratic", kind, name)
    for way in ("up", "down"):
        if not math.isnan(share := source.steady(kind, f"ramp_limit_{way}", name)):
            if sells_only and sign > 0:
                unit[f"ramp_{way}"] = share * size * sign / source.hours
            else:
                source.note(f"Dropped ramp_limit_{way}, as they take power", kind, name)
    if sells_only and not math.isnan(row.get("p_init", math.nan)):
        unit["initial_output"] = row["p_init"] * sign
    return unit


def _store(source: Source, name: str) -> Keys | None:
    kind, row = "StorageUnit", source.row("StorageUnit", name)
    size, low = row["p_nom"] * row["sign"], source.series(kind, "p_min_pu", name)
    gain, loss = (source.steady(kind, f"efficiency_{way}", name) for way in ("store", "dispatch"))
    if size <= 0:
        source.note("Left out, without capacity", kind, name)
        return None
    unit = {
        "bus": row["bus"],
        "cost": _compact(source.series(kind, "marginal_cost", name) / row["sign"]),
    }
    unit["capacity"] = _compact(size * source.series(kind, "p_max_pu", name))
    unit |= {
        "charge_value": 0.0,
        "charge_capacity": _compact(size * np.maximum(-low, 0.0) * (gain > 0)),
    }
    unit |= {
        "soc_max": size * row["max_hours"],
        "initial_soc": row["sign"] * row["state_of_charge_initial"],
    }
    return unit | {"charge_efficiency": gain or 1.0, "discharge_efficiency": loss}


def _line(source: Source, kind: str, name: str) -> Keys:
    row = source.row(kind, name)
    x = row["r_pu_eff" if source.buses.get(row["bus0"]) == "DC" else "x_pu_eff"]
    line = {"from": row["bus0"], "to": row["bus1"], "reactance": x}
    if (limit := row["s_nom"] * source.steady(kind, "s_max_pu", name)) != math.inf:
        line["limit"] = limit
    if kind == "Transformer" and x and (shift := source.steady(kind, "phase_shift", name)):
        line["flow_offset"] = -math.radians(shift) / x
    return line


def _compact(values: Floats) -> Any:
    """A number if it does not vary."""
    return (values + 0.0).tolist() if np.ptp(values) != 0 else float(values[0]) + 0.0


def _unused(name: str, taken: Keys, kind: str) -> str:
    """PyPSA's names are unique only within a kind."""
    while name in taken:
        name += f" ({kind})"
    return name
