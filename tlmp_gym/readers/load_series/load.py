"""Read a load series from a system operator's CSV or xlsx export, as it comes."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.numbers import Cell, as_text, formula_in, is_failed_number, is_number
from tlmp_gym.readers.files.sheets import Sheet
from tlmp_gym.readers.files.table import Table, listing, matching
from tlmp_gym.readers.files.workbook import read_sheets
from tlmp_gym.readers.load_series import load_column, zones
from tlmp_gym.readers.load_series.series import LoadSeries, Routine, resample
from tlmp_gym.readers.load_series.settings import LoadSettings
from tlmp_gym.readers.load_series.stamped_rows import StampedRows, skip_rows, summary_label
from tlmp_gym.readers.load_series.time_columns import (
    TimeColumns,
    choose_times,
    names_a_time,
    time_roles,
)
from tlmp_gym.readers.load_series.time_grid import Gap, check_outer_gap, fill_gaps

__all__ = ["LoadSeries", "read_load", "resample"]


def read_load(path: Path, settings: LoadSettings) -> LoadSeries:
    """Read the load in `path`, in MW and in time order.

    Raises:
        InputError: If the file is faulty, or could be read in several ways. The message names the
            setting that would decide.
    """
    names = settings.column if isinstance(settings.column, list) else [settings.column]
    expected = " ".join([*filter(None, names), *map(str, (settings.filter or {}).values())])
    sheets = read_sheets(path, settings.encoding, expected=re.findall(r"\w+", expected))
    parts = [_read_column(path, sheets, name, settings) for name in names]
    series = parts[0] if len(parts) == 1 else _add_up(path, parts)
    not_positive = np.count_nonzero(series.values <= 0)
    if not_positive:
        note = f"{not_positive} of the values are zero or negative."
        return replace(series, notes=(*series.notes, note))
    return series


def _add_up(path: Path, parts: list[LoadSeries]) -> LoadSeries:
    """The sum of several columns, which must be distinct and have values for the same times."""
    first = parts[0]
    names = [part.column for part in parts]
    for index, part in enumerate(parts[1:], start=1):
        namesake = parts[names.index(part.column)]
        if part.column in names[:index] and np.array_equal(part.values, namesake.values):
            raise InputError(f"{path}: demand.column names {part.column!r} twice; drop one")
        if len(part.values) != len(first.values) or not np.all(part.starts == first.starts):
            raise InputError(
                f"{path}: {first.column!r} and {part.column!r} do not have values for the same "
                "times, so they cannot be summed; fill them in, or cut the file to what they share"
            )
    notes = dict.fromkeys(note for part in parts for note in part.notes)
    return replace(
        first,
        values=np.sum([part.values for part in parts], axis=0),
        column=" + ".join(names),
        notes=(*notes, Routine(f"Summed the columns {listing(names)}.")),
        taken_as_hourly=any(part.taken_as_hourly for part in parts),
    )


def _read_column(
    path: Path, sheets: list[Sheet], name: str | None, settings: LoadSettings
) -> LoadSeries:
    """The load in the column called `name`, or in the only likely column if `name` is None."""
    notes: list[str] = []
    table = load_column.open_table(path, sheets, name, settings, notes)
    table.refuse_uncalculated(_labelling_columns(table, settings))
    table = zones.apply_filter(table, settings, notes)

    column = None
    if table.is_wide:
        column = len(table.headers) - 1
    elif name is not None:
        column = table.find(name, setting="demand.column")
    roles = time_roles(table, skip=column)
    if column is None:
        column = load_column.only_candidate(table, time_columns=set(roles))

    time_sources = choose_times(table, roles, settings, not_times=[column])
    if time_sources:
        label_columns = zones.label_columns(table, excluded={column, *roles})
        series = _read_stamped(table, column, time_sources, label_columns, settings, notes)
    else:
        if settings.time_column != []:
            zones.refuse_untimed_zones(table, column)
        values = _read_in_file_order(table, column, settings, notes)
        series = LoadSeries(
            values, settings.interval_minutes, table.headers[column], starts=None, notes=()
        )

    factor, taken_as_hourly = load_column.megawatt_factor(
        table, column, series.interval_minutes, settings, notes
    )
    return replace(
        series, values=series.values * factor, notes=tuple(notes), taken_as_hourly=taken_as_hourly
    )


def _read_stamped(
    table: Table,
    column: int,
    time_sources: list[TimeColumns],
    label_columns: list[int],
    settings: LoadSettings,
    notes: list[str],
) -> LoadSeries:
    """The series in a column of a table that has time stamps, still in the file's unit."""
    try:
        stamped = StampedRows(table, [column], time_sources, settings, notes)
        values = load_column.read_numbers(stamped.table, column, settings, notes)
        series = stamped.series(column, values, label_columns)
    except InputError:
        # A file that mixes series, such as actual and forecast load, fails in many ways that do
        # not name that cause. So we look for it before we pass the refusal on.
        zones.refuse_mixed_series(table, time_sources[-1].roles.values(), label_columns, settings)
        raise
    notes += series.notes
    return series


def _labelling_columns(table: Table, settings: LoadSettings) -> list[int]:
    """The columns that may say which time or zone a row is for."""
    times = settings.time_column or []
    named = [*(settings.filter or {}), *([times] if isinstance(times, str) else times)]
    return [
        column
        for column, header in enumerate(table.headers)
        if names_a_time(table, column)
        or zones.has_zone_header(table, column)
        or formula_in(header)
        or any(matching(name, [header]) for name in named)
    ]


def _read_in_file_order(
    table: Table, column: int, settings: LoadSettings, notes: list[str]
) -> NDArray[np.float64]:
    """The values of a table without time stamps, in which each row is the next interval."""
    table = skip_rows(table, _value_rows(table, column), notes)
    values = load_column.read_numbers(table, column, settings, notes)
    notes.append(Routine("There are no time stamps, so the rows are taken in file order."))
    spanned_rows = table.rows[-1].number - table.rows[0].number + 1
    blank_rows = spanned_rows - len(table.rows)
    if blank_rows:
        notes.append(f"Skipped {blank_rows} blank or comment rows among the values.")

    problem = f"no value in column {table.headers[column]!r}"
    present = np.flatnonzero(~np.isnan(values))
    first = present[0]
    if first > 0:
        check_outer_gap(table, Gap(row=0, problem=problem), settings)
        notes.append(f"Left out {first} rows without a value at the start.")

    def gap_after(position: int) -> Gap:
        return Gap(row=int(present[position]) + 1, problem=problem)

    return fill_gaps(table, present - first, values[present], gap_after, settings, notes)


def _value_rows(table: Table, column: int) -> list[bool]:
    """For each row, whether it is an interval, and not a summary or a footer."""
    cells = table.cells(column)
    labels = [summary_label(row.cells) for row in table.rows]
    uses = Counter(labels)
    # A label on many rows, such as 'peak', describes them and does not sum them up.
    wanted = [not label or uses[label] > max(1, len(cells) / 12) for label in labels]
    numeric_rows = [row for row, cell in enumerate(cells) if wanted[row] and _is_numeric(cell)]
    last = max(numeric_rows, default=0)
    for footer in range(last + 1, len(cells)):
        wanted[footer] = False
    return wanted


def _is_numeric(cell: Cell) -> bool:
    """Whether a cell is a number or a mistyped one, unlike a footer such as '24 rows'."""
    return (
        is_number(cell) or is_failed_number(cell) or bool(re.fullmatch(r"-?\d\S*", as_text(cell)))
    )
