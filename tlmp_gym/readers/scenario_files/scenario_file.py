"""Scenarios from names, files and dictionaries, and back to text."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from tlmp_gym.arguments import MEANINGS, explained
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.readers.load_series.settings import LoadSettings
from tlmp_gym.readers.scenario_files.plain_lists import (
    lists_in,
    note_new_interval,
    note_short_lists,
    value_at,
)
from tlmp_gym.readers.scenario_files.renewables import for_each_renewable
from tlmp_gym.readers.scenario_files.toml_file import plain, read_toml
from tlmp_gym.scenario.model import FORMAT, Demand, Market, Scenario
from tlmp_gym.scenario.validation import NAMED, TABLE_FILES, validate

ScenarioLike = Scenario | str | os.PathLike[str] | Mapping[str, Any]
_FILE_KEYS = ("file", *LoadSettings.model_fields)
_DEFAULT_MINUTES = Market.model_fields["interval_minutes"].default


def builtin_scenarios() -> dict[str, Path]:
    """The shipped scenario files by name."""
    package = Path(__file__).parents[2]
    folder = package / "scenarios"
    if not folder.is_dir():  # a checkout keeps them beside the package
        folder = package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


@explained(
    source=MEANINGS["scenario"],
    overrides='New values by dotted key, as in {"forecast.error": 0.03}. A key such as '
    '"renewables.capacity_error" sets that key of every renewable unit. A file named here is '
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
    for key in TABLE_FILES:
        _resolve_file_name(document, key, path.parent)
    _resolve_file_name(document.get("demand"), "file", path.parent)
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


def _resolve_file_name(table: object, key: str, folder: Path) -> None:
    """Make the file name under `key`, if there is one, start from the scenario file's `folder`."""
    if isinstance(table, dict) and isinstance(table.get(key), str):
        table[key] = str(folder / os.path.expanduser(table[key]))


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
    """Check a document, after merging in the overrides and the files that it names."""
    version = document.get("format", FORMAT)
    if version != FORMAT or isinstance(version, bool):
        raise InputError(f"format: this release reads format {FORMAT}, not {version!r}")
    file_overrides = {key: value for key, value in overrides.items() if _is_about_tables(key)}
    _apply(document, file_overrides)
    series_file = document.get("series_file", "")
    _merge_named_tables(document)
    columns = _merge_series_table(document)

    written_lists = lists_in(document)
    written_minutes = value_at(document, "market.interval_minutes") or _DEFAULT_MINUTES
    _apply(document, {key: value for key, value in overrides.items() if key not in file_overrides})
    _check_demand_keys(document)
    columns = _still_in(document, columns)
    untimed = list(_still_in(document, written_lists))
    if columns or value_at(document, "demand.file") is not None:
        from tlmp_gym.readers.scenario_files.scenario_series import fill_in_series

        matched, load = fill_in_series(document, series_file, columns)
        _apply(document, matched)
        if load is not None and load.interval_minutes is None:
            untimed.insert(0, "demand.file")
    scenario = validate(Scenario, document)

    note_short_lists(scenario, lists_in(document))
    is_changed = isinstance(written_minutes, int | float) and (
        written_minutes != scenario.market.interval_minutes
    )
    if untimed and is_changed:
        note_new_interval(untimed, written_minutes, scenario.market)
    return scenario


def _is_about_tables(key: str) -> bool:
    """Whether a key says which tables are read or how, and so must be set before they are."""
    return key in TABLE_FILES or key.partition(".")[0] == "series"


def _apply(document: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Set each dotted key. A new source of demand removes the keys that belong to the old one."""
    demand = document.get("demand")
    if isinstance(demand, dict) and not {"demand.file", "demand.values"}.isdisjoint(overrides):
        replaced = ["values", "day_starts"]
        if "demand.values" in overrides:
            replaced.extend(_FILE_KEYS)
        document["demand"] = {key: demand[key] for key in demand if key not in replaced}
    for key, value in for_each_renewable(document, overrides):
        override(document, key, plain(value))


def _still_in(document: dict[str, Any], series: dict[str, Any]) -> dict[str, Any]:
    """Those of the series that no override has replaced."""
    return {key: values for key, values in series.items() if value_at(document, key) is values}


def override(document: dict[str, Any], dotted: str, value: Any) -> None:
    """Set a dotted key in a document."""
    section, _, rest = dotted.partition(".")
    # A name may itself hold dots. No key under a name takes a table, so a table follows a name.
    if not rest or section not in (*NAMED, "strategy"):
        keys = dotted.split(".")
    elif isinstance(value, dict):
        keys = [section, rest]
    else:
        keys = [section, *rest.rsplit(".", 1)]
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


def _merge_named_tables(document: dict[str, Any]) -> None:
    """Replace `units_file` and its like with the rows of those files.

    A file's rows come first. A table such as [units.NAME] then adds a row or amends one.
    """
    for kind in NAMED:
        key = f"{kind}_file"
        if key not in document:
            continue
        from tlmp_gym.readers.scenario_files.unit_table import read_named_table

        file = document.pop(key)
        listed = document.get(kind, {})
        if not isinstance(file, str) or not isinstance(listed, dict):
            raise InputError(f"{key} must be a file name in quotes, and {kind} a table")
        rows = read_named_table(Path(file), kind)
        for name, keys in listed.items():
            if isinstance(keys, dict):
                rows[name] = rows.get(name, {}) | keys
            else:
                rows[name] = keys  # It is no table, so validation will refuse it.
        document[kind] = rows


def _merge_series_table(document: dict[str, Any]) -> dict[str, Any]:
    """Put each column under its key, and return them. Stamped ones still await matching."""
    if "series" in document and "series_file" not in document:
        raise InputError("series: these settings need series_file, a file name in quotes")
    file = document.pop("series_file", "")
    settings = document.pop("series", {})
    if not isinstance(file, str):
        raise InputError("series_file must be a file name in quotes")
    if not file:
        return {}
    from tlmp_gym.readers.scenario_files.scenario_series import read_columns

    columns = read_columns(file, settings)
    for key, column in columns.items():
        try:
            if value_at(document, key) is not None:
                raise InputError("the scenario gives it too; keep one of the two")
            override(document, key, column)
        except InputError as error:
            raise InputError(f"{file}: column {key!r}: {error}") from None
    return columns


def _check_demand_keys(document: dict[str, Any]) -> None:
    demand = document.get("demand")
    if not isinstance(demand, dict):
        return
    known = *Demand.model_fields, *_FILE_KEYS
    if strange := [key for key in demand if key not in known]:
        raise InputError(f"demand: {unknown('key', strange, known)}")
    for key in demand:
        if key in _FILE_KEYS and not isinstance(demand.get("file"), str):
            raise InputError(f"demand.{key} needs demand.file, a file name in quotes")
    if "file" in demand and "values" in demand:
        raise InputError("demand: give either values or file, but not both")
