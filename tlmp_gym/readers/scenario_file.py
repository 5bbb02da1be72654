"""Scenarios from names, files and dictionaries, and back to text."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from tlmp_gym.arguments import MEANINGS, explained
from tlmp_gym.errors import InputError, unknown, warn
from tlmp_gym.readers.series import Routine
from tlmp_gym.readers.settings import LoadSettings
from tlmp_gym.readers.toml_file import plain, read_toml
from tlmp_gym.scenario.model import FORMAT, Demand, Market, Scenario
from tlmp_gym.scenario.validation import validate

ScenarioLike = Scenario | str | os.PathLike[str] | Mapping[str, Any]
_FILE_KEYS = ("file", *LoadSettings.model_fields)


def builtin_scenarios() -> dict[str, Path]:
    """The shipped scenario files by name."""
    package = Path(__file__).parents[1]
    folder = package / "scenarios"
    if not folder.is_dir():  # a checkout keeps them beside the package
        folder = package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


@explained(
    source=MEANINGS["scenario"],
    overrides='New values by dotted key, as in {"forecast.error": 0.03}. A file named here is '
    "relative to the working directory, and one named in a scenario file to that file.",
)
def load_scenario(source: ScenarioLike, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load and check a scenario, with any files that it names.

    Returns:
        The `Scenario`.

    Examples:
        >>> import tlmp_gym
        >>> tlmp_gym.load_scenario("case3", {"units.G2.cost": 31}).units["G2"].cost
        31.0
    """
    if isinstance(source, Scenario):
        if not overrides:
            return source
        source = source.model_dump(exclude_defaults=True)
    if isinstance(source, Mapping):
        return _build(plain(source), overrides or {})
    path = _locate(source)
    document = read_toml(path)
    document.setdefault("name", path.stem)
    for table, key in ((document, "units_file"), (document.get("demand"), "file")):
        if isinstance(table, dict) and isinstance(table.get(key), str):
            table[key] = str(path.parent / os.path.expanduser(table[key]))
    try:
        return _build(document, overrides or {})
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def scenario_text(scenario: Scenario) -> str:
    """The scenario as a TOML file that needs no other file, with every setting spelt out."""
    document = scenario.model_dump(exclude_none=True)
    document["units"] = scenario.model_dump(exclude_defaults=True)["units"]
    return tomli_w.dumps(document)


def _locate(source: str | os.PathLike[str]) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a name, a path or a dictionary, not {source!r}")
    builtin = builtin_scenarios()
    if isinstance(source, str) and source in builtin:
        return builtin[source]
    path = Path(source)
    if not path.suffix and len(path.parts) == 1 and not os.path.exists(path):
        raise unknown("scenario", str(source), builtin)
    return path


def _build(document: dict[str, Any], overrides: Mapping[str, Any]) -> Scenario:
    version = document.get("format", FORMAT)
    if version != FORMAT or isinstance(version, bool):
        raise InputError(f"format: this release reads format {FORMAT}, not {version!r}")
    if "units_file" in overrides:
        document["units_file"] = plain(overrides["units_file"])
    _merge_unit_table(document)
    demand = document.get("demand")
    if isinstance(demand, dict) and not {"demand.file", "demand.values"}.isdisjoint(overrides):
        replaced = ("values", "day_starts") + (_FILE_KEYS if "demand.values" in overrides else ())
        document["demand"] = {key: demand[key] for key in demand if key not in replaced}
    for key, value in overrides.items():
        if key != "units_file":
            override(document, key, plain(value))
    _read_demand_file(document)
    return validate(Scenario, document)


def override(document: dict[str, Any], dotted: str, value: Any) -> None:
    """Set a dotted key in a document."""
    section, _, rest = dotted.partition(".")
    # A unit's name may itself hold dots.
    keys = (
        [section, *rest.rsplit(".", 1)] if section in ("units", "strategy") else dotted.split(".")
    )
    plain(value, len(keys))  # refuses a key that is too deep
    units = document.get("units")
    if section == "units" and len(keys) == 3 and isinstance(units, dict) and keys[1] not in units:
        raise unknown("unit", keys[1], units)
    table = document
    for key in keys[:-1]:
        table = table.setdefault(key, {})
        if not isinstance(table, dict):
            raise InputError(f"{dotted}: {key} is a value, not a table")
    table[keys[-1]] = value


def _merge_unit_table(document: dict[str, Any]) -> None:
    """Rows of `units_file` come first; a [units.NAME] table adds a unit or amends a row."""
    if "units_file" not in document:
        return
    from tlmp_gym.readers.unit_table import read_unit_table

    file, listed = document.pop("units_file"), document.get("units", {})
    if not isinstance(file, str) or not isinstance(listed, dict):
        raise InputError("units_file must be a file name in quotes, and units a table")
    units = read_unit_table(Path(file))
    for name, unit in listed.items():
        units[name] = units.get(name, {}) | unit if isinstance(unit, dict) else unit
    document["units"] = units


def _read_demand_file(document: dict[str, Any]) -> None:
    demand = document.get("demand")
    if not isinstance(demand, dict):
        return
    known = *Demand.model_fields, *_FILE_KEYS
    if strange := [key for key in demand if key not in known]:
        raise InputError(f"demand: {unknown('key', strange, known)}")
    for key in demand:
        if key in _FILE_KEYS and not isinstance(demand.get("file"), str):
            raise InputError(f"demand.{key} needs demand.file, a file name in quotes")
    if "file" not in demand:
        return
    if "values" in demand:
        raise InputError("demand: give either values or file, but not both")
    from tlmp_gym.readers.load import read_load, resample

    market = validate(Market, document.get("market", {}), "market")
    settings = {key: demand.pop(key) for key in LoadSettings.model_fields if key in demand}
    file = Path(demand.pop("file"))
    series = read_load(file, validate(LoadSettings, settings, "demand"))
    series = resample(series, market.interval_minutes)
    if len(series.values) < market.intervals:
        raise InputError(
            f"demand.file: {file} is too short, with {len(series.values)} intervals of "
            f"{market.interval_minutes:g} minutes for market.intervals = {market.intervals}"
        )
    for note in series.notes:
        if not isinstance(note, Routine):
            warn(f"{file}: {note}")
    demand["values"] = series.values.tolist()
    if series.starts is not None and market.intervals * market.interval_minutes == 24 * 60:
        dates = series.starts[: len(series.values) - market.intervals + 1]
        midnights = np.flatnonzero(dates == dates.astype("datetime64[D]"))
        if len(midnights):
            demand.setdefault("day_starts", midnights.tolist())
