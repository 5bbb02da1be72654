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
from tlmp_gym.scenario.validation import NAMED, TABLE_FILES, validate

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
    for table, key in (*((document, key) for key in TABLE_FILES), (document.get("demand"), "file")):
        if isinstance(table, dict) and isinstance(table.get(key), str):
            table[key] = str(path.parent / os.path.expanduser(table[key]))
    try:
        return _build(document, overrides or {})
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def scenario_text(scenario: Scenario) -> str:
    """The scenario as a TOML file that needs no other file, with every setting spelt out."""
    document = scenario.model_dump(exclude_none=True)
    chosen = scenario.model_dump(exclude_defaults=True)
    document = {key: value for key, value in document.items() if key not in NAMED or key in chosen}
    document |= {kind: chosen[kind] for kind in NAMED if kind in chosen}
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
    document |= {key: plain(overrides[key]) for key in TABLE_FILES if key in overrides}
    _merge_tables(document)
    demand = document.get("demand")
    if isinstance(demand, dict) and not {"demand.file", "demand.values"}.isdisjoint(overrides):
        replaced = ("values", "day_starts") + (_FILE_KEYS if "demand.values" in overrides else ())
        document["demand"] = {key: demand[key] for key in demand if key not in replaced}
    for key, value in overrides.items():
        if key not in TABLE_FILES:
            override(document, key, plain(value))
    _read_demand_file(document)
    return validate(Scenario, document)


def override(document: dict[str, Any], dotted: str, value: Any) -> None:
    """Set a dotted key in a document."""
    section, _, rest = dotted.partition(".")
    # A name may itself hold dots.
    has_names = rest and section in (*NAMED, "strategy")
    keys = [section, *rest.rsplit(".", 1)] if has_names else dotted.split(".")
    plain(value, len(keys))  # refuses a key that is too deep
    named = document.get(section, {})
    if section in NAMED and len(keys) == 3 and isinstance(named, dict) and keys[1] not in named:
        raise unknown(NAMED[section].__name__.lower(), keys[1], named)
    table = document
    for key in keys[:-1]:
        table = table.setdefault(key, {})
        if not isinstance(table, dict):
            raise InputError(f"{dotted}: {key} is a value, not a table")
    table[keys[-1]] = value


def _merge_tables(document: dict[str, Any]) -> None:
    """A file's rows come first; a table such as [units.NAME] adds one or amends a row."""
    files = {key: document.pop(key) for key in TABLE_FILES if key in document}
    if not files:
        return
    from tlmp_gym.readers.series_table import read_series_table
    from tlmp_gym.readers.unit_table import read_named_table

    for key, file in files.items():
        kind = key.removesuffix("_file")
        if not isinstance(file, str) or not isinstance(listed := document.get(kind, {}), dict):
            raise InputError(f"{key} must be a file name in quotes, and {kind} a table")
        if kind in NAMED:
            document[kind] = rows = read_named_table(Path(file), kind)
            for name, own in listed.items():
                rows[name] = rows.get(name, {}) | own if isinstance(own, dict) else own
    if file := files.get("series_file"):
        for key, values in read_series_table(Path(file)).items():
            section, _, rest = key.partition(".")
            owner, _, own_key = rest.rpartition(".")
            try:
                table = document.get(section, {})
                table = table.get(owner) if owner and isinstance(table, dict) else table
                if isinstance(table, dict) and own_key in table:
                    raise InputError("the scenario gives it too; keep one of the two")
                override(document, key, values)
            except InputError as error:
                raise InputError(f"{file}: column {key!r}: {error}") from None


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
