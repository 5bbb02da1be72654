"""Read a wide table, whose times run along the header, with a day or a series in each row.

It is turned into an ordinary table with a row for each value. That has the wide table's other
columns first, then a column for the time, and last a column for the values.
"""

import re
from pathlib import Path
from typing import NamedTuple

from tlmp_gym.readers.files.headers import build_table
from tlmp_gym.readers.files.numbers import (
    Cell,
    are_mostly_numbers,
    as_text,
    is_missing,
    is_number,
)
from tlmp_gym.readers.files.sheets import Row, Sheet
from tlmp_gym.readers.files.stamps import parse_stamp
from tlmp_gym.readers.files.table import Table, listing, matching
from tlmp_gym.readers.load_series.settings import LoadSettings
from tlmp_gym.readers.load_series.time_columns import time_roles

_VALUES_HEADER = "load"
_ROWS_SEARCHED = 30
_NUMBERED = re.compile(
    r"(he|hb|hour ending|hour|hr|h|period|sp|)[ _]?(\d{1,3})(?:\.0| ?[*xab])?", re.I
)
_PERIODS_IN_A_DAY = (24, 48, 96, 144, 288)


class _TimeHeaders(NamedTuple):
    """Adjacent headers that are times."""

    columns: range
    name: str
    """The header that they would have as a column: 'hour', 'period' or 'time'."""


def find_wide_table(path: Path, sheet: Sheet, settings: LoadSettings) -> Table | None:
    """The table, with a row for each value, if the header of `sheet` is a run of times."""
    if settings.time_column is not None:
        return None
    for index, row in enumerate(sheet.rows[:_ROWS_SEARCHED]):
        if settings.header_row not in (None, row.number):
            continue
        times = _times_in(row.cells)
        if times is None:
            continue
        below = sheet.rows[index + 1 :]
        table = build_table(path, sheet, heading=[row.cells], rows=below, titles=sheet.rows[:index])
        if _is_wide(table, times.columns):
            return _lengthen(table, times)
    return None


def _times_in(header: list[Cell]) -> _TimeHeaders | None:
    """The headers that number a whole day's hours or periods, or else three or more stamps."""
    texts = [as_text(cell) for cell in header]
    matches = [_NUMBERED.fullmatch(text) for text in texts]
    run = _first_run([match is not None for match in matches])
    numbers = {int(match[2]) for match in matches[run.start : run.stop] if match}
    if _number_a_day(numbers):
        return _TimeHeaders(run, name="hour" if len(numbers) <= 25 else "period")
    run = _first_run([_is_stamp(text) for text in texts])
    if len(set(texts[run.start : run.stop])) >= 3:
        return _TimeHeaders(run, name="time")
    return None


def _number_a_day(numbers: set[int]) -> bool:
    """Whether the numbers count a day's periods from 0 or 1, with none left out."""
    # A day on which the clock goes back has one hour more.
    fills_day = any(len(numbers) in (count, count + count // 24) for count in _PERIODS_IN_A_DAY)
    return fills_day and min(numbers) < 2 and max(numbers) == min(numbers) + len(numbers) - 1


def _is_stamp(text: str) -> bool:
    return not is_number(text) and not _NUMBERED.fullmatch(text) and parse_stamp(text) is not None


def _has_date(text: str) -> bool:
    stamp = parse_stamp(text)
    return stamp is not None and stamp.date is not None


def _first_run(flags: list[bool]) -> range:
    """The indices of the first unbroken run of true flags."""
    if not any(flags):
        return range(0)
    start = flags.index(True)
    return range(start, [*flags, False].index(False, start))


def _is_wide(table: Table, time_columns: range) -> bool:
    """Whether numbers stand under the times, and the rows do not have such times of their own."""
    if not are_mostly_numbers([cell for column in time_columns for cell in table.sample(column)]):
        return False
    roles = time_roles(table, skip=None)
    row_roles = {role for column, role in roles.items() if column not in time_columns}
    first_header = table.headers[time_columns.start]
    if _has_date(first_header):
        return not row_roles & {"stamp", "date"}
    # Numbers alone may as well name buses, unless each row is a day that lacks a time.
    is_bare_number = re.fullmatch(r"(?i)h?[\d.]+", first_header)
    if is_bare_number and not row_roles & {"date", "day"}:
        return False
    return not row_roles & {"stamp", "clock", "period"}


def _lengthen(table: Table, times: _TimeHeaders) -> Table:
    """The same data with a row for each value."""
    start = times.columns.start
    stop = times.columns.stop
    time_cells = table.headers[start:stop]
    if times.name != "time":
        time_cells = [re.sub(r"^\D*", "", header) for header in time_cells]
    kept_columns = list(range(start))
    for column in range(stop, len(table.headers)):
        # Of the columns after the times, those of numbers are totals and peaks.
        if not all(map(is_number, table.sample(column))):
            kept_columns.append(column)

    rows = []
    for row in table.rows:
        kept_cells = [row.cell(column) for column in kept_columns]
        for time, value in zip(time_cells, row.cells[start:stop], strict=False):
            if not is_missing(value):
                rows.append(Row(row.number, [*kept_cells, time, value]))

    time_header = _time_header(table.headers[start].lower(), times.name)
    headers = [table.headers[column] for column in kept_columns]
    headers += [time_header, _VALUES_HEADER]
    captions = [table.captions[column] for column in kept_columns]
    # A unit in the corner of such a table can only be that of its values.
    captions += [time_header, " ".join(captions)]
    return Table(table.path, table.sheet, headers, captions, rows, table.titles, is_wide=True)


def _time_header(first_time: str, name: str) -> str:
    """The header of the new column of times. It keeps what 'he1' or 'hb0' says of their marks."""
    if _has_date(first_time):
        name = "date"
    if first_time.startswith(("he", "hour ending")):
        return f"{name} ending"
    if "hb" in first_time:
        return f"{name} beginning"
    return name


def choose_series(table: Table, name: str | None, is_filtered: bool) -> Table:
    """Keep the rows of a lengthened table that hold the load.

    In a wide table a series is labelled by a cell of its row, so that is what `name`, the setting
    `demand.column`, refers to. `is_filtered` says whether `demand.filter` will choose among rows.
    """
    value_column = len(table.headers) - 1
    time_column = value_column - 1
    kept_columns = range(time_column)
    roles = time_roles(table, skip=value_column)
    labels_by_column = {
        column: list(dict.fromkeys(table.cells(column)))
        for column in kept_columns
        if column not in roles
    }
    for column, labels in labels_by_column.items():
        if name:
            matches = matching(name, labels)
            if len(matches) == 1:
                return _rows_labelled(table, column, labels[matches[0]])
        elif len(labels_by_column) == 1 and len(labels) == 1:
            return _rows_labelled(table, column, labels[0])

    names = [as_text(label) for labels in labels_by_column.values() for label in labels]
    if name is None:
        rows_have_times = any(column in roles for column in kept_columns)
        has_several_series = len(names) > len(labels_by_column)
        if rows_have_times or is_filtered or not has_several_series:
            return table
        problem = "several rows could be the load"
    else:
        if matching(name, [_VALUES_HEADER]):
            return table
        problem = f"no row is called {name!r}"
    if names:
        advice = f"set demand.column to one of {listing(names, most=25)}"
    else:
        advice = "leave demand.column out"
    raise table.error(f"its times run along the header, and {problem}; {advice}")


def _rows_labelled(table: Table, column: int, label: Cell) -> Table:
    """The rows that have `label` in `column`. The label becomes the header of the values."""
    table = table.keep(cell == label for cell in table.cells(column))
    table.headers[-1] = as_text(label)
    table.captions[-1] += f" {as_text(label)}"
    return table
