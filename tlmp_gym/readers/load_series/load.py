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
from tlmp_gym.readers.load_series.time_columns import choose_times, names_a_time, time_roles
from tlmp_gym.readers.load_series.time_grid import check_outer_gap, fill_gaps

__all__ = ["LoadSeries", "read_load", "resample"]


def read_load(path: Path, settings: LoadSettings) -> LoadSeries:
    """The load in `path`, in MW and in time order. What cannot be told raises an `InputError`."""
    names = settings.column if isinstance(settings.column, list) else [settings.column]
    expected = " ".join([*filter(None, names), *map(str, (settings.filter or {}).values())])
    sheets = read_sheets(path, settings.encoding, re.findall(r"\w+", expected))
    parts = [_read_column(path, sheets, name, settings) for name in names]
    series = parts[0] if len(parts) == 1 else _add_up(path, parts)
    if unlikely := int((series.values <= 0).sum()):
        return replace(
            series, notes=(*series.notes, f"{unlikely} of the values are zero or negative.")
        )
    return series


def _add_up(path: Path, parts: list[LoadSeries]) -> LoadSeries:
    first, names = parts[0], [part.column for part in parts]
    for at, part in enumerate(parts[1:], 1):
        if part.column in names[:at] and np.array_equal(
            part.values, parts[names.index(part.column)].values
        ):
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
    notes: list[str] = []
    table = load_column.open_table(path, sheets, name, settings, notes)
    table.refuse_uncalculated(_labelling_columns(table, settings))
    table = zones.apply_filter(table, settings, notes)
    named = None
    if table.is_wide or name is not None:
        named = len(table.headers) - 1 if table.is_wide else table.find(name or "", "demand.column")
    roles = time_roles(table, skip=named)
    column = load_column.only_candidate(table, set(roles)) if named is None else named
    ways = choose_times(table, roles, settings, not_times=[column])
    if ways:
        labels = zones.label_columns(table, {column, *roles})
        try:
            stamped = StampedRows(table, [column], ways, settings, notes)
            values = load_column.read_numbers(stamped.table, column, settings, notes)
            series = stamped.series(column, values, labels)
        except InputError:
            # Mixed series break the reading in many ways, of which none is the cause.
            zones.refuse_mixed_series(table, ways[-1].roles.values(), labels, settings)
            raise
        notes += series.notes
    else:
        if settings.time_column != []:
            zones.refuse_untimed_zones(table, column)
        values = _read_plain(table, column, settings, notes)
        series = LoadSeries(
            values, settings.interval_minutes, table.headers[column], starts=None, notes=()
        )
    minutes = series.interval_minutes
    factor, hourly = load_column.megawatt_factor(table, column, minutes, settings, notes)
    return replace(
        series, values=series.values * factor, notes=tuple(notes), taken_as_hourly=hourly
    )


def _labelling_columns(table: Table, settings: LoadSettings) -> list[int]:
    """The columns that may say which time or zone a row is for."""
    times = settings.time_column or []
    named = [*(settings.filter or {}), *([times] if isinstance(times, str) else times)]
    return [
        at
        for at, header in enumerate(table.headers)
        if names_a_time(table, at)
        or zones.has_zone_header(table, at)
        or formula_in(header)
        or any(matching(name, [header]) for name in named)
    ]


def _read_plain(
    table: Table, column: int, settings: LoadSettings, notes: list[str]
) -> NDArray[np.float64]:
    cells = table.cells(column)
    labels = [summary_label(row) for _, row in table.rows]
    uses = Counter(labels)
    # A label on many rows, such as 'peak', describes them and does not sum them up.
    wanted = [not label or uses[label] > max(1, len(cells) / 12) for label in labels]
    last = max((at for at, cell in enumerate(cells) if wanted[at] and _is_numeric(cell)), default=0)
    wanted[last + 1 :] = [False] * (len(cells) - last - 1)
    table = skip_rows(table, wanted, notes)
    values = load_column.read_numbers(table, column, settings, notes)
    notes.append(Routine("There are no time stamps, so the rows are taken in file order."))
    if blank := table.rows[-1][0] - table.rows[0][0] + 1 - len(table.rows):
        notes.append(f"Skipped {blank} blank or comment rows among the values.")
    present = np.flatnonzero(~np.isnan(values))
    if present[0]:
        check_outer_gap(table, 0, f"no value in column {table.headers[column]!r}", settings)
        notes.append(f"Left out {present[0]} rows without a value at the start.")

    def locate(after: int) -> tuple[int, str]:
        return int(present[after]) + 1, f"no value in column {table.headers[column]!r}"

    return fill_gaps(table, present - present[0], values[present], locate, settings, notes)


def _is_numeric(cell: Cell) -> bool:
    """Whether a cell is a number or a mistyped one, unlike a footer such as '24 rows'."""
    return (
        is_number(cell) or is_failed_number(cell) or bool(re.fullmatch(r"-?\d\S*", as_text(cell)))
    )
