"""Rows with times become one value for each interval of an even grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tlmp_gym.readers.files.stamps import DAY, HOUR
from tlmp_gym.readers.files.table import Table, listing
from tlmp_gym.readers.load_series import clock_changes, zones
from tlmp_gym.readers.load_series.row_times import RowTimes, Seconds
from tlmp_gym.readers.load_series.series import Routine
from tlmp_gym.readers.load_series.settings import LoadSettings
from tlmp_gym.readers.load_series.time_columns import describe
from tlmp_gym.readers.load_series.time_grid import TimeGrid, check_outer_gap, fill_gaps, find_grid


@dataclass(frozen=True)
class Timeline:
    values: NDArray[np.float64]
    step: int
    """Seconds."""
    starts: Seconds
    """On the local clock."""
    notes: list[str]
    marks: str | None
    """'beginning' or 'ending'. It is None if nothing shows which, and beginnings were assumed."""
    utc_start: int | None
    """The first interval's start in UTC, if the file tells it."""


@dataclass(frozen=True)
class _Readings:
    """One value for each distinct time, in ascending order."""

    values: NDArray[np.float64]
    """NaN where a zone has none."""
    times: Seconds
    rows: Seconds
    """The index of a row that has this time."""
    absent_zones: dict[int, str]
    """By row index, the zone that has no value at that row's time."""


def build_timeline(
    table: Table,
    values: NDArray[np.float64],
    ways: list[RowTimes],
    label_columns: list[int],
    settings: LoadSettings,
    dated: bool,
) -> Timeline:
    """Order, add up and check the rows. `ways` is the local time, the UTC time, or both."""
    notes: list[str] = []
    local, ordering = ways[0], ways[-1]
    readings = _one_per_time(table, values, ordering, label_columns, settings, notes)
    clock = local.clock[readings.rows]
    grid = find_grid(table, readings.times, readings.values, ordering.step, settings)
    present = ~np.isnan(readings.values)
    times = readings.times
    if dated and ordering.offsets is None and grid.step <= HOUR:
        # Some files list the skipped hour without values, so only rows with values count.
        times = times.copy()
        times[present] = clock_changes.close_skipped_hours(
            clock[present], times[present], grid.step
        )
    marks = _marked_end(local.marks or ordering.marks, clock[present], grid, settings, notes)
    if len(ways) == 2 and local.marks and ordering.marks and local.marks != ordering.marks:
        clock = clock + (grid.step if ordering.marks == "ending" else -grid.step)
        marks = ordering.marks
    ending = marks == "ending"
    _check_ends(table, readings, clock, grid.step, settings, notes)
    rows, times, clock = readings.rows[present], times[present], clock[present]
    slots, means, on_grid = grid.place(table, rows, times, readings.values[present], ending, notes)
    grid_times = grid.snap(times)[on_grid]
    starts = clock[on_grid] + (grid_times - times[on_grid]) - (grid.step if ending else 0)

    def locate(after: int) -> tuple[int, str]:
        """The row to look at, and what is missing, for the gap that follows a value."""
        stamp = int(starts[after]) + grid.step * (2 if ending else 1)
        blank = readings.rows[~present & (local.clock[readings.rows] == stamp)].tolist()
        zone = readings.absent_zones.get(blank[0]) if blank else None
        row = blank[0] if blank else int(rows[on_grid][after + 1])
        return row, _no_value(zone, stamp)

    filled = fill_gaps(table, slots, means, locate, settings, notes)
    earlier = np.searchsorted(slots, np.arange(len(filled)), side="right") - 1
    starts = starts[earlier] + (np.arange(len(filled)) - slots[earlier]) * grid.step
    utc_start = None
    if dated and ordering.offsets is not None:
        utc_start = int(grid_times[0]) - (grid.step if ending else 0)
    starts = _note_clock_changes(starts, grid.step, notes)
    return Timeline(filled, grid.step, starts, notes, marks, utc_start)


def _when(clock: int) -> str:
    """A time for a message. Files without dates count from the first day of 1970."""
    return describe(clock)[11:] if 0 <= clock < 366 * DAY else describe(clock)


def _no_value(zone: str | None, clock: int) -> str:
    return f"{'' if zone is None else f'zone {zone!r} has '}no value for {_when(clock)}"


def _one_per_time(
    table: Table,
    values: NDArray[np.float64],
    ordering: RowTimes,
    label_columns: list[int],
    settings: LoadSettings,
    notes: list[str],
) -> _Readings:
    clock = ordering.clock
    if ordering.offsets is None:
        times = clock
        usable = ~(clock_changes.may_repeat(clock) | np.isin(clock, clock[ordering.repeated]))
    else:
        times, usable = clock - ordering.offsets, np.ones(len(clock), dtype=np.bool_)
    if not usable.any():
        usable = ~usable
    column, labels, codes = zones.find_zones(table, times, usable, label_columns, settings)
    if ordering.offsets is None:
        times = clock_changes.unfold(clock, ordering.repeated, codes)
    distinct, rows, ranks = np.unique(times, return_index=True, return_inverse=True)
    _refuse_repeats(table, ranks * len(labels) + codes, clock)
    if (np.diff(rows) < 0).any():
        notes.append(Routine("The rows were not in time order and were sorted."))
    if column is None:
        return _Readings(values[rows], distinct, rows, {})
    if len(distinct) * len(labels) > 20 * len(values):
        raise table.error(
            f"most zones of {table.headers[column]!r} are missing at most times; "
            f"set demand.filter to some of {listing(labels)}"
        )
    loads = np.full((len(distinct), len(labels)), np.nan)
    loads[ranks, codes] = values
    chosen, note = zones.add_zones(table, column, labels, loads, settings)
    notes.append(note)
    absent = np.isnan(loads[:, chosen])
    if absent.any(axis=1).all():
        rarest = chosen[absent.sum(axis=0).argmax()]
        raise table.error(
            f"zone {labels[rarest]!r} has no value at {absent.sum(axis=0).max()} of {len(absent)} "
            f"times; correct it, or set demand.filter to some of {listing(labels)}",
            int(np.flatnonzero(codes == rarest)[0]),
        )
    partial = np.flatnonzero(absent.any(axis=1) & ~absent.all(axis=1))
    absent_zones = {int(rows[at]): labels[chosen[absent[at].argmax()]] for at in partial}
    return _Readings(loads[:, chosen].sum(axis=1), distinct, rows, absent_zones)


def _refuse_repeats(table: Table, keys: Seconds, clock: Seconds) -> None:
    order = np.argsort(keys, kind="stable")
    again = np.flatnonzero(np.diff(keys[order]) == 0)
    if len(again):
        at = again[order[again + 1].argmin()]
        first, second = int(order[at]), int(order[at + 1])
        when = _when(int(clock[second]))
        raise table.error(
            f"repeats the time {when} of row {table.rows[first][0]}, and no zone column or clock "
            "change explains it; remove one, or set demand.filter or demand.time_column",
            second,
        )


def _check_ends(
    table: Table,
    readings: _Readings,
    clock: Seconds,
    step: int,
    settings: LoadSettings,
    notes: list[str],
) -> None:
    """Only wholly empty rows at the end, the future of a running period, are not a gap."""
    present = np.flatnonzero(~np.isnan(readings.values))
    outside = [*range(present[0]), *range(present[-1] + 1, len(clock))]
    for at in outside:
        row = int(readings.rows[at])
        zone = readings.absent_zones.get(row)
        if zone is not None or clock[at] <= clock[present[0]] - step:
            check_outer_gap(table, row, _no_value(zone, int(clock[at])), settings)
    if outside:
        notes.append(f"Left out {len(outside)} times without a value at the start or the end.")


def _marked_end(
    marks: str | None, clock: Seconds, grid: TimeGrid, settings: LoadSettings, notes: list[str]
) -> str | None:
    """Which end of its interval a stamp marks, or None if nothing shows it."""
    if settings.stamps or marks:
        marks, reason = settings.stamps or marks, ""
    elif grid.step < DAY and clock[0] % DAY == grid.step and clock[-1] % DAY == 0:
        marks, reason = "ending", ", since the last is at midnight (see demand.stamps)"
    else:
        reason = ", since the file does not say (see demand.stamps)"
    note = f"Times mark the {'end' if marks == 'ending' else 'beginning'} of an interval{reason}."
    notes.append(note if reason and marks == "ending" else Routine(note))
    return marks


def _note_clock_changes(starts: Seconds, step: int, notes: list[str]) -> Seconds:
    jumps = np.diff(starts) - step
    for at in np.flatnonzero(jumps == -HOUR):
        # An hour that ends at the second 01:00 began at the first, and not at a second midnight.
        if starts[at + 1] % DAY == 0 and step == HOUR:
            starts[at + 1] += HOUR
    for sign, hours in ((1, 23), (-1, 25)):
        days = [describe(start)[:10] for start in starts[1:][jumps == sign * HOUR]]
        if days:
            notes.append(f"The clock changes, giving {hours} hours, on {', '.join(days[:12])}.")
    return starts
