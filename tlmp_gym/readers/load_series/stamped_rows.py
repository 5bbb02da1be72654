"""The rows of a table that have a time, and the series that a column of them makes."""

import re

import numpy as np
from numpy.typing import NDArray

from tlmp_gym.readers.files.numbers import Cell, as_text, is_number
from tlmp_gym.readers.files.stamps import DAY
from tlmp_gym.readers.files.table import Table
from tlmp_gym.readers.load_series.date_order import try_date_orders
from tlmp_gym.readers.load_series.row_times import TimeReader, read_parts
from tlmp_gym.readers.load_series.series import LoadSeries, Routine, Stamping
from tlmp_gym.readers.load_series.settings import LoadSettings
from tlmp_gym.readers.load_series.time_columns import TimeColumns

_SUMMARY = re.compile(
    r"(?:grand |daily |sub-?)?(?:totals?|summe|sum|gesamt|average|avg|mean|mittelwert|moyenne"
    r"|min(?:imum)?|max(?:imum)?|peak|count)\b",
    re.IGNORECASE,
)


class StampedRows:
    """A table's time stamps, read once for all its columns of values.

    Attributes:
        table: The table without its footers and summary rows.
    """

    def __init__(
        self,
        table: Table,
        value_columns: list[int],
        time_sources: list[TimeColumns],
        settings: LoadSettings,
        notes: list[str],
    ) -> None:
        parts = [read_parts(table, source) for source in time_sources]
        by_column = {
            source.roles[role]: cells
            for source, source_parts in zip(time_sources, parts, strict=True)
            for role, cells in source_parts.items()
        }
        wanted = _timed_rows(table, by_column, value_columns)
        self.table = skip_rows(table, wanted, notes)
        self._time_sources = time_sources
        self._settings = settings
        self._readers = []
        for source, source_parts in zip(time_sources, parts, strict=True):
            kept = {
                role: [cell for cell, timed in zip(cells, wanted, strict=True) if timed]
                for role, cells in source_parts.items()
            }
            self._readers.append(TimeReader(self.table, source, kept, settings))

    def series(
        self, column: int, values: NDArray[np.float64], label_columns: list[int]
    ) -> LoadSeries:
        """A column's `values`, one for each row and NaN for none, in time order.

        The `label_columns` may name zones, whose rows are then added up.
        """
        timeline = try_date_orders(self.table, values, self._readers, label_columns, self._settings)
        local = self._time_sources[0]
        return LoadSeries(
            values=timeline.values,
            interval_minutes=timeline.step / 60,
            column=self.table.headers[column],
            starts=timeline.starts.astype("datetime64[s]") if local.dated else None,
            notes=(_describe_times(self.table, self._time_sources), *timeline.notes),
            stamping=Stamping(
                marks=timeline.marks,
                time_of_day=int(timeline.starts[0]) % DAY,
                utc_start=timeline.utc_start,
                only_utc=local.utc,
            ),
        )


def _timed_rows(table: Table, parts: dict[int, list], value_columns: list[int]) -> list[bool]:
    """For each row, whether it has a time. One that has a value but no time is refused.

    Footers and summary rows may have values without a time. `parts` has, for each time column,
    what each row's cell says, or None if it is unreadable.
    """
    has_time = [None not in row_parts for row_parts in zip(*parts.values(), strict=True)]
    last_timed = max((index for index, timed in enumerate(has_time) if timed), default=0)
    for index, row in enumerate(table.rows):
        if has_time[index]:
            continue
        unread = next(column for column in parts if parts[column][index] is None)
        text = as_text(row.cell(unread))
        is_footer = index > last_timed and not text[:1].isdigit()
        has_value = any(is_number(row.cell(column)) for column in value_columns)
        if has_value and not is_footer and not summary_label([row.cell(0), text]):
            raise table.error(
                f"cannot read {text[:40]!r} in column {table.headers[unread]!r} as a time; "
                "correct it, or set demand.time_column",
                index,
            )
    return has_time


def summary_label(cells: list[Cell]) -> str:
    """The word that makes a row a total or a statistic, if it has one."""
    matches = (_SUMMARY.match(cell) for cell in cells if isinstance(cell, str))
    return next((match[0].lower() for match in matches if match), "")


def skip_rows(table: Table, wanted: list[bool], notes: list[str]) -> Table:
    """The table with only its `wanted` rows. The others get a note."""
    if not any(wanted):
        raise table.error("no row is readable; check demand.column and demand.time_column")
    skipped = wanted.count(False)
    if skipped:
        first = table.rows[wanted.index(False)].number
        notes.append(f"Skipped {skipped} footer or summary rows, the first being row {first}.")
    return table.keep(wanted)


def _describe_times(table: Table, time_sources: list[TimeColumns]) -> str:
    """The note that says which columns gave the times."""
    if len(time_sources) == 2:
        local, utc = time_sources
        return Routine(
            f"Rows are ordered by {utc.names(table)}; local time is {local.names(table)}."
        )
    source = time_sources[0]
    if source.utc:
        return f"Times come from {source.names(table)}, in UTC, so days begin at midnight UTC."
    return Routine(f"Times come from {source.names(table)}.")
