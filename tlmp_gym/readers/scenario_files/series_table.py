"""Read a table with a row for each time or interval, and a column for each key that varies."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tlmp_gym.errors import InputError, warn
from tlmp_gym.readers.files import numbers
from tlmp_gym.readers.files.headers import build_table
from tlmp_gym.readers.files.numbers import as_text
from tlmp_gym.readers.files.table import Table, listing, words
from tlmp_gym.readers.files.workbook import read_sheets
from tlmp_gym.readers.load_series.series import LoadSeries, Routine
from tlmp_gym.readers.load_series.settings import TIME_SETTINGS, LoadSettings
from tlmp_gym.readers.load_series.stamped_rows import StampedRows
from tlmp_gym.readers.load_series.time_columns import (
    REPEAT_FLAGS,
    TimeColumns,
    choose_times,
    time_roles,
    zone_column,
)
from tlmp_gym.readers.scenario_files.unit_table import cell_value

Column = list[object] | LoadSeries
"""A value for each market interval or, if the table has time stamps, a series in time."""

_KEY = re.compile(r"(demand)()(\.values)|(units|buses)(\..+)(\.\w+)", re.IGNORECASE)
_MISTYPED_KEY = re.compile(r"(demand|units?|bus(es)?|lines?)\.", re.IGNORECASE)
_LABEL = re.compile(r"|interval|hour|time|date|snapshot", re.IGNORECASE)
_REMARK = re.compile(r"(note|remark|comment)s?", re.IGNORECASE)
_FORMS = "demand.values, units.NAME.capacity or buses.NAME.load"
_LOAD_SETTING = re.compile(rf"demand\.(?=(?:{'|'.join(TIME_SETTINGS)})\b)")
_LOAD_ONLY_ADVICE = re.compile(r"demand\.(?:filter or|column and) ")


def read_series_table(path: Path, settings: LoadSettings) -> dict[str, Column]:
    """Read each column whose header is a dotted key, such as `units.wind.capacity`, by that key.

    The other columns must tell the time, or only label the rows. `settings` are those of
    `[series]`.
    """
    table = _open(path)
    key_columns = _key_columns(table)
    table.refuse_uncalculated(key_columns.values())
    remarks = [column for column, header in enumerate(table.headers) if _REMARK.fullmatch(header)]
    not_times = {*key_columns.values(), *remarks}
    roles = {
        column: role
        for column, role in time_roles(table, skip=None).items()
        if column not in not_times
    }
    try:
        time_sources = choose_times(table, roles, settings, not_times)
        in_use = {column for source in time_sources for column in source.roles.values()}
        _refuse_strange_columns(table, known={*not_times, *roles, *in_use})
        if time_sources:
            table.refuse_uncalculated(set(range(len(table.headers))) - not_times)
            return _read_stamped(table, key_columns, time_sources, settings)
    except InputError as error:
        raise InputError(_for_series(str(error))) from None
    return _read_in_order(table, key_columns, settings)


def _for_series(message: str) -> str:
    """Reword a message of the load reader, so that it names the settings of `[series]`."""
    return _LOAD_SETTING.sub("series.", _LOAD_ONLY_ADVICE.sub("", message))


def _key_columns(table: Table) -> dict[str, int]:
    key_columns: dict[str, int] = {}
    for column, header in enumerate(table.headers):
        if _KEY.fullmatch(header):
            key = _key(header)
            if key in key_columns:
                raise table.error(f"two columns are called {key!r}; remove one")
            key_columns[key] = column
    return key_columns


def _key(header: str) -> str:
    """The key that a header spells: in lower case, except for the name of a unit or bus."""
    section, name, key = (part for part in _KEY.split(header)[1:-1] if part is not None)
    return section.lower() + name + key.lower()


def _open(path: Path) -> Table:
    tables = []
    for sheet in read_sheets(path):
        for index, row in enumerate(sheet.rows[:100]):
            if any(_KEY.fullmatch(as_text(cell)) for cell in row.cells):
                below = sheet.rows[index + 1 :]
                tables.append(build_table(path, sheet, heading=[row.cells], rows=below))
                break
    if len(tables) != 1 or not tables[0].rows:
        raise InputError(f"{path}: it needs one table, with headers such as {_FORMS}")
    return tables[0]


def _refuse_strange_columns(table: Table, known: set[int]) -> None:
    """Refuse a column that is neither a key nor a label, which would be lost in silence."""
    zones = zone_column(table)
    strange = []
    for column, header in enumerate(table.headers):
        is_label = _LABEL.fullmatch(header) or (column == 0 and not _MISTYPED_KEY.match(header))
        is_about_clock = column == zones or words(header) & REPEAT_FLAGS
        if column in known or is_label or is_about_clock:
            continue
        if any(cell != "" for cell in table.cells(column)):
            strange.append(header)
    if strange:
        raise table.error(f"the headers {listing(strange)} are no keys such as {_FORMS}")


def _decimal_mark(table: Table, key_columns: dict[str, int]) -> str | None:
    return numbers.agreed_decimal(
        cell for column in key_columns.values() for cell in table.cells(column)
    )


def _read_stamped(
    table: Table,
    key_columns: dict[str, int],
    time_sources: list[TimeColumns],
    settings: LoadSettings,
) -> dict[str, Column]:
    notes: list[str] = []
    stamped = StampedRows(table, list(key_columns.values()), time_sources, settings, notes)
    decimal = _decimal_mark(table, key_columns)
    timed = {row.number for row in stamped.table.rows}
    skipped = table.keep(row.number not in timed for row in table.rows)
    series_by_key: dict[str, Column] = {}
    for key, column in key_columns.items():
        # A row without a time may give a unit such as kW, which must not be passed over.
        _numbers(skipped, column, decimal)
        values = _numbers(stamped.table, column, decimal)
        if np.isnan(values).all():
            raise table.error(f"column {key!r} has no numbers; fill it or remove it")
        try:
            series = stamped.series(column, values, label_columns=[])
        except InputError as error:
            if np.isnan(values).any():
                raise InputError(f"{error} (in column {key!r})") from None
            raise
        notes += series.notes
        series_by_key[key] = replace(series, column=key, notes=())
    for note in dict.fromkeys(notes):
        if not isinstance(note, Routine):
            warn(f"{table.path}: {_for_series(note)}")
    return series_by_key


def _numbers(table: Table, column: int, decimal: str | None) -> NDArray[np.float64]:
    """The column's numbers, with NaN where a row has none."""
    values = np.full(len(table.rows), np.nan)
    for index, cell in enumerate(table.cells(column)):
        if numbers.is_missing(cell):
            continue
        value = cell_value(table, index, column, decimal)
        if not isinstance(value, float):
            raise table.error(f"column {table.headers[column]!r} needs one number a row", index)
        values[index] = value
    return values


def _read_in_order(
    table: Table, key_columns: dict[str, int], settings: LoadSettings
) -> dict[str, Column]:
    if unused := sorted(settings.model_fields_set - {"time_column"}):
        raise table.error(f"no time stamps are read from it, so remove series.{unused[0]}")
    for column, header in enumerate(table.headers):
        if column not in key_columns.values() and (column == 0 or header.lower() == "interval"):
            _check_labels(table, column, may_count=settings.time_column != [])
    decimal = _decimal_mark(table, key_columns)
    series_by_key: dict[str, Column] = {}
    for key, column in key_columns.items():
        cells = table.cells(column)
        while cells and cells[-1] == "":  # a series may be shorter than others
            cells.pop()
        if "" in cells or not cells:
            raise table.error(f"column {key!r} has a gap; fill it", [*cells, ""].index(""))
        series_by_key[key] = [
            cell_value(table, index, column, decimal) for index in range(len(cells))
        ]
    return series_by_key


def _check_labels(table: Table, column: int, may_count: bool) -> None:
    """Refuse a row label which shows that a row is missing or is a total.

    If `may_count` is true, labels that begin at 0 or 1 must count on without a break.
    """
    labels = [as_text(cell) for cell in table.cells(column)]
    counted = may_count and bool(labels) and labels[0] in ("0", "1")
    for index, label in enumerate(labels):
        expected = str(index + int(labels[0])) if counted else label
        if label != expected or label.lower().rstrip(":") in ("total", "totals", "sum"):
            raise table.error(
                f"{label!r} is not the next interval; give each a row, in order", index
            )
