"""Put the load file and the table of series that a scenario names into its document."""

from pathlib import Path
from typing import Any

import numpy as np

from tlmp_gym.errors import InputError, unknown, warn
from tlmp_gym.readers.load_series.load import read_load
from tlmp_gym.readers.load_series.series import LoadSeries, Routine, resample
from tlmp_gym.readers.load_series.settings import TIME_SETTINGS, LoadSettings
from tlmp_gym.readers.scenario_files.series_matching import MarketLoad, match_to_load
from tlmp_gym.readers.scenario_files.series_table import Column, read_series_table
from tlmp_gym.scenario.model import Demand, Market
from tlmp_gym.scenario.validation import validate


def read_columns(file: str, settings: Any) -> dict[str, Column]:
    """The columns of a `series_file` by their keys. `settings` is the unchecked `[series]`."""
    if isinstance(settings, dict) and (
        strange := [key for key in settings if key not in TIME_SETTINGS]
    ):
        raise InputError(f"series: {unknown('key', strange, TIME_SETTINGS)}")
    return read_series_table(Path(file), validate(LoadSettings, settings, "series"))


def fill_in_series(
    document: dict[str, Any], file: str, columns: dict[str, Column]
) -> tuple[dict[str, list[float]], LoadSeries | None]:
    """Give `demand` the values of its file or column, and match stamped columns to them.

    Args:
        document: The scenario, with its overrides in place.
        file: The name of the table of series, for messages.
        columns: Those of the table's columns that no override has replaced.

    Returns:
        The values of the stamped columns other than the demand, and the load as it was read, which
        is None if the scenario lists it.
    """
    market = validate(Market, document.get("market", {}), "market")
    demand = document.get("demand")
    if not isinstance(demand, dict):
        raise InputError("demand: give it as a table, with either values or file")
    stamped = {key: column for key, column in columns.items() if isinstance(column, LoadSeries)}
    as_read = stamped.pop("demand.values", None)
    if "file" in demand:
        load_file = demand.pop("file")
        settings = {key: demand.pop(key) for key in LoadSettings.model_fields if key in demand}
        as_read = read_load(Path(load_file), validate(LoadSettings, settings, "demand"))
        load = _set_demand(demand, as_read, market, "demand.file", load_file)
    elif as_read is not None:
        load = _set_demand(demand, as_read, market, "series_file", file)
    else:
        values = np.array(validate(Demand, demand, "demand").values)
        load = LoadSeries(values, None, "demand.values", starts=None, notes=())

    has_plain_columns = any(isinstance(column, list) for column in columns.values())
    if has_plain_columns and as_read and as_read.interval_minutes != load.interval_minutes:
        warn(
            f"{file}: It has no time stamps, so it is not resampled as the load is. Each row is "
            f"one market interval of {market.interval_minutes:g} minutes."
        )
    if not stamped:
        return {}, as_read
    return _match(list(stamped.values()), file, load, demand, market), as_read


def _set_demand(
    demand: dict[str, Any], as_read: LoadSeries, market: Market, key: str, file: str
) -> LoadSeries:
    """Copy a load into `demand` at the market's interval, and return it at that interval."""
    load = resample(as_read, market.interval_minutes)
    if len(load.values) < market.intervals:
        raise InputError(
            f"{key}: {file} is too short, with {len(load.values)} intervals of "
            f"{market.interval_minutes:g} minutes for market.intervals = {market.intervals}"
        )
    for note in load.notes:
        if not isinstance(note, Routine):
            warn(f"{file}: {note}")
    demand["values"] = load.values.tolist()
    if load.starts is not None and market.intervals * market.interval_minutes == 24 * 60:
        dates = load.starts[: len(load.values) - market.intervals + 1]
        midnights = np.flatnonzero(dates == dates.astype("datetime64[D]"))
        if len(midnights):
            demand.setdefault("day_starts", midnights.tolist())
    return load


def _match(
    columns: list[LoadSeries], file: str, load: LoadSeries, demand: dict[str, Any], market: Market
) -> dict[str, list[float]]:
    """The columns' values by market interval. `demand` loses the days that they do not cover."""
    checked = validate(Demand, demand, "demand")
    last_start = len(load.values) - market.intervals
    day_starts = checked.day_starts or list(range(0, last_start + 1, market.intervals))
    if checked.day_starts and max(day_starts) > last_start:
        raise InputError("demand.day_starts must each leave a whole day")
    try:
        matched = match_to_load(columns, MarketLoad(load, market, day_starts, wraps=checked.wrap))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    for note in matched.notes:
        warn(f"{file}: {note}")
    if matched.day_starts != day_starts:
        demand["day_starts"] = matched.day_starts
    return matched.values
