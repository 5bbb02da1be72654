"""Decide whether a date such as 01/02/2024 is in January or in February."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.numbers import as_text
from tlmp_gym.readers.files.table import Table
from tlmp_gym.readers.load_series.row_times import RowTimes, TimeReader
from tlmp_gym.readers.load_series.settings import LoadSettings
from tlmp_gym.readers.load_series.time_grid import usual_step
from tlmp_gym.readers.load_series.timeline import Timeline, build_timeline

_ORDER_NAMES = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}
_LONGER_THAN_ANY_SPAN = 1e15  # seconds
_DOTTED_DATE = re.compile(r"\d+\. ?\d+\.")
_AMERICAN_TIME_ZONE = re.compile(r"(?i)\b[ecmp][sdp]t\b")
_EUROPEAN_OR_AUSTRALIAN_TIME_ZONE = re.compile(r"(?i)\b(ces?t|ees?t|bst|ae[sd]t)\b")


class _Failure(NamedTuple):
    """Why the rows make no series under one order of day, month and year."""

    refusal: InputError
    span: float
    """Seconds from the first date to the last, or infinity if some date does not exist."""

    def implausibility(self) -> float:
        """Under the right order the dates lie closest together, or stay valid for longest."""
        if self.span < np.inf:
            return self.span
        row = re.search(r": row (\d+): ", str(self.refusal))
        failing_row = int(row[1]) if row else 0
        return _LONGER_THAN_ANY_SPAN - failing_row


def try_date_orders(
    table: Table,
    values: NDArray[np.float64],
    readers: list[TimeReader],
    label_columns: list[int],
    settings: LoadSettings,
) -> Timeline:
    """The timeline under the one order of day and month that makes an unbroken series.

    Args:
        table: The rows, all of which have a time.
        values: A value for each row, or NaN for none.
        readers: The reader of the local times, of the UTC times, or both in that order.
        label_columns: The columns that may name zones.
        settings: If these give a `date_order`, no other is tried.

    Raises:
        InputError: If no order makes a series, with the refusal of the likeliest. Also if several
            do, and nothing in the file favours one.
    """
    possible = sorted({order for reader in readers for order in reader.date_orders()})
    orders = [settings.date_order] if settings.date_order else possible or ["ymd"]
    timelines: dict[str, Timeline] = {}
    failures = []
    for order in orders:
        if order == "ymd" and timelines:
            break  # A year of two digits comes first only if nothing else makes sense.
        span = np.inf
        try:
            span = max(float(np.ptp(reader.days(order))) for reader in readers)
            times = _row_times(readers, order)
            timelines[order] = build_timeline(
                table, values, times, label_columns, settings, dated=readers[0].columns.dated
            )
        except InputError as refusal:
            failures.append(_Failure(refusal, span))
    if not timelines:
        raise min(failures, key=_Failure.implausibility).refusal

    order = next(iter(timelines))
    starts = timelines[order].starts
    if any(not np.array_equal(timeline.starts, starts) for timeline in timelines.values()):
        order = _customary_order(table, readers, timelines)
    if possible:
        timelines[order].notes.insert(0, f"Dates are read as {_ORDER_NAMES[order]}.")
    return timelines[order]


def _row_times(readers: list[TimeReader], order: str) -> list[RowTimes]:
    if len(readers) == 1:
        return [readers[0].times(order)]
    local_reader, utc_reader = readers
    utc = utc_reader.times(order)
    # The local time may be a count of periods, whose length the UTC stamps show better.
    local = local_reader.times(order, known_step=usual_step(utc.clock))
    return [local, utc]


def _customary_order(
    table: Table, readers: list[TimeReader], timelines: dict[str, Timeline]
) -> str:
    """The order that the file's other habits give away, when the dates fit both."""
    steps = {order: timeline.step for order, timeline in timelines.items()}
    if len(set(steps.values())) > 1:
        # Successive days are likelier than the same day of successive months.
        return min(steps, key=steps.__getitem__)
    reader = next(reader for reader in readers if reader.date_orders())
    roles = reader.columns.roles
    date_column = roles.get("stamp", roles.get("date", 0))
    example = as_text(table.rows[0].cell(date_column))
    if _DOTTED_DATE.match(example):
        return "dmy"
    context = " ".join([*table.headers, *map(as_text, table.rows[0].cells)]).replace("_", " ")
    if _AMERICAN_TIME_ZONE.search(context):
        return "mdy"
    if _EUROPEAN_OR_AUSTRALIAN_TIME_ZONE.search(context):
        return "dmy"
    raise table.error(
        f'{example!r} could be day/month or month/day; set demand.date_order to "dmy" or "mdy"',
        index=0,
    )
