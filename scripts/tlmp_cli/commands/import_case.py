"""The `import` command: turn a MATPOWER, PyPSA or pglib-uc case into a scenario file."""

import math
import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from tlmp_cli import parsing
from tlmp_cli.output import answer
from tlmp_cli.scenario_files import scenario_files, write_all
from tlmp_gym import InputError, InputWarning, Scenario, load_scenario
from tlmp_gym.readers.grid_imports import matpower, pglib, pypsa_network
from tlmp_gym.readers.grid_imports.cost_curves import check_blocks, count
from tlmp_gym.scenario.parameters import true_value

PGLIB = "a pglib-uc case"
MATPOWER = "a MATPOWER case"
PYPSA = "a PyPSA network"
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_PGLIB_KEYS = (b'"time_periods"', b'"thermal_generators"', b'"renewable_generators"')
_MINUTES_A_DAY = 24 * 60


def run(args: SimpleNamespace) -> None:
    kind = _format_of(args.file)
    changes = parsing.changes(args.changes)
    document, notes = _read_case(args, kind)
    if args.load:
        changes = _with_load_file(changes, args.load, args.columns)
    try:
        scenario = _load_with_notes(document, changes, notes)
    except InputError as error:
        raise InputError(f"{args.file}: {error}") from None
    if args.load:
        notes.append(_load_note(scenario, case_load=document["demand"]["values"][0]))
    if changes:
        document = _document_of(scenario)
    files = scenario_files(document, [f"Imported from {kind}.", *notes], args.target)
    write_all(files, args.target.parent)
    result = {
        "out": str(args.target),
        "units": len(scenario.units),
        "buses": len(scenario.buses),
        "lines": len(scenario.lines),
        "intervals": scenario.market.intervals,
        "files": [str(args.target.parent / name) for name in files],
        "notes": notes,
    }
    parts = [f"Wrote {args.target}: {_size_text(scenario)}."]
    tables = [name for name in files if name != args.target.name]
    if tables:
        parts.append(f"Its tables are {', '.join(tables)}.")
    answer(args.json, result, [*parts, *notes])


def _read_case(args: SimpleNamespace, kind: str) -> tuple[dict[str, Any], list[str]]:
    """Check that the options suit this `kind` of case, and return its scenario and its notes."""
    if args.blocks is not None:
        check_blocks(args.blocks)
    if args.load and kind != MATPOWER:
        raise InputError(f"--load is for a MATPOWER case, and {args.file} is {kind}")
    if args.columns and not args.load:
        raise InputError("--column names a column of the file that --load gives")
    if kind == MATPOWER:
        return matpower.import_case(args.file, args.blocks, bool(args.load))
    if kind == PYPSA:
        return pypsa_network.import_case(args.file, args.blocks)
    if args.blocks is not None:
        raise InputError(f"--blocks does not apply to {kind}, which has its own")
    return pglib.import_case(args.file)


def _with_load_file(
    changes: dict[str, Any], file: Path, columns: list[str] | None
) -> dict[str, Any]:
    """The changes that --load and --column stand for, overridden by the user's own `changes`."""
    column = columns[0] if columns and len(columns) == 1 else columns
    changes = {"demand.file": str(file), "demand.column": column} | changes
    changes = {key: value for key, value in changes.items() if value is not None}
    return _whole_day(changes) | changes


def _size_text(scenario: Scenario) -> str:
    sizes = {"unit": len(scenario.units), "bus": len(scenario.buses), "line": len(scenario.lines)}
    parts = [count(size, noun) for noun, size in sizes.items() if size]
    parts.append(count(scenario.market.intervals, "interval"))
    return ", ".join(parts)


def _format_of(path: Path) -> str:
    """Which kind of case a file or folder holds, judged by how it starts and by its suffix."""
    if path.is_dir():
        return PYPSA
    try:
        with path.open("rb") as file:
            start = file.read(1 << 20)
    except OSError:
        return MATPOWER if path.suffix == ".m" else PGLIB  # its reader names the cause
    if start.startswith(_NETCDF) and path.suffix != ".mat":
        return PYPSA
    if path.suffix == ".mat":
        raise InputError(f"{path}: is a binary MATLAB file; write it as a .m file with savecase")
    text = start.replace(b"\0", b"")
    is_json = text.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"{")
    if is_json and any(key in text for key in _PGLIB_KEYS):
        return PGLIB
    if not is_json and (path.suffix == ".m" or b"mpc." in text):
        return MATPOWER
    raise InputError(
        f"{path}: is not in a format that import reads. Those are a MATPOWER case (.m), "
        "a PyPSA network (a CSV folder or .nc) and a pglib-uc case (.json)"
    )


def _whole_day(changes: dict[str, Any]) -> dict[str, int]:
    """The number of intervals that keeps a day 24 hours long when `changes` set their length."""
    minutes = changes.get("market.interval_minutes")
    if "market.intervals" in changes or not isinstance(minutes, int | float):
        return {}
    if not 0 < minutes <= _MINUTES_A_DAY:
        return {}  # The scenario's own check names the fault.
    intervals = _MINUTES_A_DAY / minutes
    if not math.isclose(intervals, round(intervals, 0)):
        raise InputError(
            f"intervals of {minutes:g} minutes do not fill a day of 24 hours; "
            "choose a length that does, or add --set market.intervals=N"
        )
    return {"market.intervals": round(intervals)}


def _load_with_notes(
    document: dict[str, Any], changes: dict[str, Any], notes: list[str]
) -> Scenario:
    """Load the scenario, and add its warnings to `notes`, so that the written file keeps them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        scenario = load_scenario(document, changes)
    for warning in caught:
        if not issubclass(warning.category, InputWarning):
            warnings.warn(warning.message, stacklevel=1)
        elif str(warning.message) not in notes:
            notes.append(str(warning.message))
    return scenario


def _document_of(scenario: Scenario) -> dict[str, Any]:
    """The scenario's keys, without those that would have the same value if left out."""
    document = scenario.model_dump(exclude_defaults=True)
    demand = document["demand"]
    intervals = scenario.market.intervals
    consecutive_days = list(range(0, len(demand["values"]) - intervals + 1, intervals))
    if demand.get("day_starts") == consecutive_days:
        del demand["day_starts"]
    return document


def _load_note(scenario: Scenario, case_load: float) -> str:
    """How the load file's MW compare with the case's own load and with its units' capacity."""
    values = scenario.demand.values
    mean = scenario.demand.scale_to_mean or sum(values) / len(values)
    peak = max(values) * mean * len(values) / (sum(values) or 1)
    capacity = sum(true_value(unit, "capacity") for unit in scenario.units.values())
    note = (
        f"The load has a mean of {mean:,.0f} MW and a peak of {peak:,.0f}, split among the buses "
        f"as the case's own {case_load:,.0f} MW is. The units can give {capacity:,.0f} MW."
    )
    if peak > capacity or peak < case_load / 3:
        note += " To fit them, add --set demand.scale_to_mean=MW."
    return note
