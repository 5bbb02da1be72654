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
        ways: list[TimeColumns],
        settings: LoadSettings,
        notes: list[str],
    ) -> None:
        parts = [read_parts(table, way) for way in ways]
        by_column = {
            way.roles[role]: cells
            for way, found in zip(ways, parts, strict=True)
            for role, cells in found.items()
        }
        wanted = _timed_rows(table, by_column, value_columns)
        self.table = skip_rows(table, wanted, notes)
        self._ways = ways
        self._settings = settings
        self._readers = []
        for way, found in zip(ways, parts, strict=True):
            kept = {
                role: [cell for cell, timed in zip(cells, wanted, strict=True) if timed]
                for role, cells in found.items()
            }
            self._readers.append(TimeReader(self.table, way, kept, settings))

    def series(self, column: int, values: NDArray[np.float64], labels: list[int]) -> LoadSeries:
        """A column's `values`, one for each row and NaN for none, in time order.

        The columns `labels` may name zones, whose rows are then added up.
        """
        timeline = try_date_orders(self.table, values, self._readers, labels, self._settings)
        local = self._ways[0]
        return LoadSeries(
            values=timeline.values,
            interval_minutes=timeline.step / 60,
            column=self.table.headers[column],
            starts=timeline.starts.astype("datetime64[s]") if local.dated else None,
            notes=(_describe_times(self.table, self._ways), *timeline.notes),
            stamping=Stamping(
                marks=timeline.marks,
                time_of_day=int(timeline.starts[0]) % DAY,
                utc_start=timeline.utc_start,
                only_utc=local.utc,
            ),
        )


def _timed_rows(table: Table, times: dict[int, list], value_columns: list[int]) -> list[bool]:
    """Which rows have a time. `times` has what each time column says, or None if unreadable."""
    wanted = [None not in row for row in zip(*times.values(), strict=True)]
    last = max((at for at, timed in enumerate(wanted) if timed), default=0)
    for index in (at for at, timed in enumerate(wanted) if not timed):
        row = table.rows[index][1] + [""] * len(table.headers)
        unread = next(at for at, cells in times.items() if cells[index] is None)
        text = as_text(row[unread])
        is_footer = index > last and not text[:1].isdigit()
        has_value = any(is_number(row[column]) for column in value_columns)
        if has_value and not is_footer and not summary_label([row[0], text]):
            raise table.error(
                f"cannot read {text[:40]!r} in column {table.headers[unread]!r} as a time; "
                "correct it, or set demand.time_column",
                index,
            )
    return wanted


def summary_label(cells: list[Cell]) -> str:
    """The word that makes a row a total or a statistic, if it has one."""
    matches = (_SUMMARY.match(cell) for cell in cells if isinstance(cell, str))
    return next((match[0].lower() for match in matches if match), "")


def skip_rows(table: Table, wanted: list[bool], notes: list[str]) -> Table:
    """The table with only its `wanted` rows. The others get a note."""
    if not any(wanted):
        raise table.error("no row is readable; check demand.column and demand.time_column")
    if skipped := wanted.count(False):
        first = table.rows[wanted.index(False)][0]
        notes.append(f"Skipped {skipped} footer or summary rows, the first being row {first}.")
    return table.keep(wanted)


def _describe_times(table: Table, ways: list[TimeColumns]) -> str:
    if len(ways) == 2:
        order, local = ways[1].names(table), ways[0].names(table)
        return Routine(f"Rows are ordered by {order}; local time is {local}.")
    source = f"Times come from {ways[0].names(table)}"
    return (
        f"{source}, in UTC, so days begin at midnight UTC."
        if ways[0].utc
        else Routine(f"{source}.")
    )
