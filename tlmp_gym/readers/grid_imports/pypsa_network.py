"""Turn a PyPSA network into a scenario."""

import logging
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from tlmp_gym.arguments import explained
from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError, warn
from tlmp_gym.readers.files.table import listing
from tlmp_gym.readers.grid_imports import cost_curves as curves
from tlmp_gym.readers.grid_imports.pypsa_snapshots import intervals_a_day
from tlmp_gym.readers.grid_imports.pypsa_source import Keys, Source, compact
from tlmp_gym.readers.grid_imports.pypsa_units import convert_units
from tlmp_gym.readers.scenario_files.scenario_file import load_scenario
from tlmp_gym.scenario.fields import LARGEST
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.topology import islands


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
    """Read a folder of CSV files or a netCDF file, and return what `convert` makes of it."""
    pypsa = _pypsa()
    logger = logging.getLogger("pypsa")
    if path.is_dir():
        _check_folder(path)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        # Unless it is told not to, PyPSA asks the internet for its latest version on each read.
        offline = pypsa.option_context("general.allow_network_requests", False)
        with offline, warnings.catch_warnings():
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


def _check_folder(folder: Path) -> None:
    """Refuse a folder that is not PyPSA's, or whose tables are not separated by commas.

    PyPSA would read such a table as one column of names, and lose its values.
    """
    if not (folder / "buses.csv").is_file():
        raise InputError(f"{folder}: has no buses.csv, so it is no PyPSA folder")
    kinds = _pypsa().Network().components.keys()
    for table in sorted(folder.glob("*.csv")):
        if table.is_file() and table.stem.partition("-")[0] in ("snapshots", *kinds):
            with table.open("rb") as file:
                header = file.readline()
            if b"," not in header and (b";" in header or b"\t" in header):
                raise InputError(f"{table}: PyPSA needs commas between the columns; save it so")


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
    lines: Keys = {}
    for kind in ("Line", "Transformer"):
        for name in source.active(kind):
            lines[_unused(name, lines, "transformer")] = _line(source, kind, name)
    loads = _loads(source)
    converted = convert_units(
        source,
        blocks,
        peak_load=sum(np.abs(load).max() for load in loads.values()),
        line_limits=[line["limit"] for line in lines.values() if "limit" in line],
    )
    if not converted:
        problem = "it has no generator or storage unit with any capacity."
        raise InputError(" ".join([problem, *source.notes()]))
    units: Keys = {}
    for (_, name), unit in converted.items():
        units[_unused(name, units, "storage")] = unit
    for bus, unit in _take_injections(source, loads).items():
        units[_unused(f"injection at {bus}", units, "load")] = unit
    buses = _buses(source, loads, units, lines)
    notes = source.notes()
    if not any(load.any() for load in loads.values()):
        notes.append("It has no fixed load, so the demand is 0.")
    intervals = intervals_a_day(source.snapshots, source.hours, notes)
    carries_over = any(key.startswith("initial_") for unit in units.values() for key in unit)
    if carries_over and source.snapshots >= 2 * intervals:
        notes.append(
            "Each day starts from the initial SOC and output, where PyPSA goes on from the day "
            "before; market.joined_days joins the days."
        )
    market = {
        "intervals": intervals,
        "interval_minutes": round(60 * source.hours, 9),
        "window": curves.WINDOW,
    }
    market |= curves.price_limits(units, notes)
    demand = sum(loads.values(), np.zeros(source.snapshots))
    document = {"format": 1, "market": market, "demand": {"values": demand.tolist()}}
    return document | {"buses": buses, "lines": lines, "units": units}, notes


def _loads(source: Source) -> dict[str, Floats]:
    """The MW by snapshot at each bus that has a load."""
    loads: dict[str, Floats] = {}
    for name in source.active("Load"):
        row = source.row("Load", name)
        values = source.series("Load", "p_set", name)
        if np.isinf(values).any():
            raise source.refusal("Load", name, "p_set must be finite")
        if np.isnan(values).any():
            source.note("Took 0 MW where p_set has no value", "Load", name)
        loads[row["bus"]] = loads.get(row["bus"], 0.0) - row["sign"] * np.nan_to_num(values)
    return loads


def _take_injections(source: Source, loads: dict[str, Floats]) -> Keys:
    """By bus, units in place of the negative `loads`, if those ever leave no demand to split."""
    if curves.can_be_weights(np.array([*loads.values()]).T):
        return {}
    units = {}
    for bus, load in loads.items():
        if load.min() < 0:
            output = compact(np.maximum(-load, 0.0))
            units[bus] = {"bus": bus, "cost": 0.0, "capacity": output, "min_output": output}
            loads[bus] = np.maximum(load, 0.0)
            source.note("Made a negative load into fixed output at no cost", "Bus", bus)
    return units


def _buses(source: Source, loads: dict[str, Floats], units: Keys, lines: Keys) -> Keys:
    ends = [(line["from"], line["to"]) for line in lines.values()]
    used = {*loads, *(unit["bus"] for unit in units.values())}
    used |= {bus for pair in ends for bus in pair}
    if strange := sorted(used - source.bus_carriers.keys()):
        raise InputError(f"its components name the buses {listing(strange)}, which it lacks")
    buses = {}
    for name in source.bus_carriers:
        if name in used:
            buses[name] = {"load": compact(loads[name])} if name in loads else {}
        else:
            source.note("Left out, with nothing that we model there", "Bus", name)
    if cut_off := islands(list(buses), ends):
        raise InputError(
            f"an island: no line joins {listing(cut_off)} to the rest, and we cannot model links; "
            "remove those buses, or join them by lines"
        )
    return buses


def _line(source: Source, kind: str, name: str) -> Keys:
    row = source.row(kind, name)
    # Wherever the carrier is not AC, PyPSA splits the flows by resistance.
    carrier = source.bus_carriers.get(row["bus0"], "AC")
    reactance = row["x_pu_eff" if carrier == "AC" else "r_pu_eff"]
    if not reactance and carrier != "AC" and row["x_pu_eff"]:
        source.note("Took x for an r of 0, though the buses' carrier is not AC", kind, name)
        reactance = row["x_pu_eff"]
    line = {"from": row["bus0"], "to": row["bus1"], "reactance": reactance}
    share = source.steady(kind, "s_max_pu", name)
    limit = row["s_nom"] * share if share else 0.0
    if LARGEST < limit < math.inf:
        source.note(f"Dropped a limit above {LARGEST:g} MW", kind, name)
    elif limit != math.inf:
        line["limit"] = limit
    if kind == "Transformer" and reactance and (shift := source.steady(kind, "phase_shift", name)):
        line["flow_offset"] = -math.radians(shift) / reactance
    return line


def _unused(name: str, taken: Keys, kind: str) -> str:
    """A name that is not yet `taken`. PyPSA's names are unique only within a kind."""
    while name in taken:
        name += f" ({kind})"
    return name
