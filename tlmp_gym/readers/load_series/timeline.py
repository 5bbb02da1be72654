"""Turn rows with times into one value for each interval of an even grid."""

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
from tlmp_gym.readers.load_series.time_grid import (
    Gap,
    Indices,
    TimeGrid,
    check_outer_gap,
    fill_gaps,
    find_grid,
)


@dataclass(frozen=True)
class Timeline:
    """A value and a start for each of a run of consecutive intervals."""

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
    rows: Indices
    """The index of a row that has this time."""
    absent_zones: dict[int, str]
    """By row index, the zone that has no value at that row's time."""


def build_timeline(
    table: Table,
    values: NDArray[np.float64],
    row_times: list[RowTimes],
    label_columns: list[int],
    settings: LoadSettings,
    dated: bool,
) -> Timeline:
    """Sort the rows, add up their zones, put them on an even grid, and fill or refuse any gaps.

    Args:
        table: The rows.
        values: A value for each row, or NaN for none.
        row_times: The rows' local times, their UTC times, or both in that order. The last of these
            orders the rows, and the first gives the starts.
        label_columns: The columns that may name zones.
        settings: The user's settings.
        dated: Whether the times have dates.
    """
    notes: list[str] = []
    local = row_times[0]
    ordering = row_times[-1]
    readings = _one_per_time(table, values, ordering, label_columns, settings, notes)
    grid = find_grid(table, readings.times, readings.values, ordering.step, settings)
    written_clock = local.clock[readings.rows]

    # Some files list a skipped hour without values, so only the times with values are placed.
    present = ~np.isnan(readings.values)
    rows = readings.rows[present]
    times = readings.times[present]
    if dated and ordering.offsets is None and grid.step <= HOUR:
        times = clock_changes.close_skipped_hours(written_clock[present], times, grid.step)

    stated_marks = local.marks or ordering.marks
    marks = _decide_marks(stated_marks, written_clock[present], grid, settings, notes)
    clock = written_clock
    if local.marks and ordering.marks and local.marks != ordering.marks:
        # The local and the UTC times mark different ends, so the local ones move to the other.
        clock = written_clock + (grid.step if ordering.marks == "ending" else -grid.step)
        marks = ordering.marks
    ending = marks == "ending"
    start_to_stamp = grid.step if ending else 0
    _check_ends(table, readings, clock, grid.step, settings, notes)

    slots, means, on_grid = grid.place(table, rows, times, readings.values[present], ending, notes)
    grid_times = grid.snap(times)[on_grid]
    snapped_by = grid_times - times[on_grid]
    starts = clock[present][on_grid] + snapped_by - start_to_stamp

    def gap_after(position: int) -> Gap:
        """The gap is shown at its own row if it has one, and otherwise at the row after it."""
        stamp = int(starts[position]) + grid.step + start_to_stamp
        blank_rows = readings.rows[~present & (written_clock == stamp)].tolist()
        if blank_rows:
            row = blank_rows[0]
            return Gap(row, _no_value(stamp, zone=readings.absent_zones.get(row)))
        return Gap(int(rows[on_grid][position + 1]), _no_value(stamp, zone=None))

    filled = fill_gaps(table, slots, means, gap_after, settings, notes)
    all_starts = _fill_starts(slots, starts, grid.step)
    all_starts = _note_clock_changes(all_starts, grid.step, notes)
    utc_start = None
    if dated and ordering.offsets is not None:
        utc_start = int(grid_times[0]) - start_to_stamp
    return Timeline(filled, grid.step, all_starts, notes, marks, utc_start)


def _fill_starts(slots: Indices, starts: Seconds, step: int) -> Seconds:
    """A start for every interval, counted on from the latest of `slots` that is not after it."""
    intervals = np.arange(slots[-1] + 1)
    latest = np.searchsorted(slots, intervals, side="right") - 1
    return starts[latest] + (intervals - slots[latest]) * step


def _when(clock: int) -> str:
    """A time for a message. Files without dates count from 1970, and show only the time of day."""
    _, _, time_of_day = describe(clock).partition(" ")
    return time_of_day if 0 <= clock < 366 * DAY else describe(clock)


def _no_value(clock: int, zone: str | None) -> str:
    problem = f"no value for {_when(clock)}"
    return problem if zone is None else f"zone {zone!r} has {problem}"


def _one_per_time(
    table: Table,
    values: NDArray[np.float64],
    ordering: RowTimes,
    label_columns: list[int],
    settings: LoadSettings,
    notes: list[str],
) -> _Readings:
    """Sort the rows by time, and add up those of one time that are for different zones."""
    clock = ordering.clock
    if ordering.offsets is None:
        # Two rows in an hour that may be repeated are no evidence of zones, unless no other is.
        may_repeat = clock_changes.may_repeat(clock) | np.isin(clock, clock[ordering.repeated])
        usable = may_repeat if may_repeat.all() else ~may_repeat
        row_zones = zones.find_zones(table, clock, usable, label_columns, settings)
        times = clock_changes.unfold(clock, ordering.repeated, row_zones.codes)
    else:
        times = clock - ordering.offsets
        usable = np.ones(len(clock), dtype=np.bool_)
        row_zones = zones.find_zones(table, times, usable, label_columns, settings)
    column, labels, codes = row_zones

    distinct, rows, time_ranks = np.unique(times, return_index=True, return_inverse=True)
    _refuse_repeats(table, keys=time_ranks * len(labels) + codes, clock=clock)
    if (np.diff(rows) < 0).any():
        notes.append(Routine("The rows were not in time order and were sorted."))
    if column is None:
        return _Readings(values[rows], distinct, rows, absent_zones={})

    if len(distinct) * len(labels) > 20 * len(values):
        raise table.error(
            f"most zones of {table.headers[column]!r} are missing at most times; "
            f"set demand.filter to some of {listing(labels)}"
        )
    loads = np.full((len(distinct), len(labels)), np.nan)  # [time, zone]
    loads[time_ranks, codes] = values
    chosen, note = zones.zones_to_add(table, column, labels, loads, settings)
    notes.append(note)
    absent = np.isnan(loads[:, chosen])
    if absent.any(axis=1).all():
        rarest = chosen[absent.sum(axis=0).argmax()]
        raise table.error(
            f"zone {labels[rarest]!r} has no value at {absent.sum(axis=0).max()} of {len(absent)} "
            f"times; correct it, or set demand.filter to some of {listing(labels)}",
            int(np.flatnonzero(codes == rarest)[0]),
        )
    absent_zones = {}
    for time in np.flatnonzero(absent.any(axis=1) & ~absent.all(axis=1)):
        first_absent = chosen[absent[time].argmax()]
        absent_zones[int(rows[time])] = labels[first_absent]
    return _Readings(loads[:, chosen].sum(axis=1), distinct, rows, absent_zones)


def _refuse_repeats(table: Table, keys: Indices, clock: Seconds) -> None:
    """Refuse the first row whose key, which stands for its time and zone, an earlier row has."""
    order = np.argsort(keys, kind="stable")
    equal_to_next = np.flatnonzero(np.diff(keys[order]) == 0)
    if len(equal_to_next):
        position = equal_to_next[order[equal_to_next + 1].argmin()]
        first = table.rows[order[position]]
        second = int(order[position + 1])
        when = _when(int(clock[second]))
        raise table.error(
            f"repeats the time {when} of row {first.number}, and no zone column or clock "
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
    """Check the times without a value that come before the first value or after the last.

    They are gaps, except for wholly empty rows at the end. Those are the future of a period that
    was still running when the file was made.
    """
    present = np.flatnonzero(~np.isnan(readings.values))
    outside = [*range(present[0]), *range(present[-1] + 1, len(clock))]
    for time in outside:
        row = int(readings.rows[time])
        zone = readings.absent_zones.get(row)
        if zone is not None or clock[time] <= clock[present[0]] - step:
            check_outer_gap(table, Gap(row, _no_value(int(clock[time]), zone)), settings)
    if outside:
        notes.append(f"Left out {len(outside)} times without a value at the start or the end.")


def _decide_marks(
    stated: str | None, clock: Seconds, grid: TimeGrid, settings: LoadSettings, notes: list[str]
) -> str | None:
    """Which end of its interval a stamp marks, or None if nothing shows it. It adds a note."""
    marks = settings.stamps or stated
    if marks:
        end = "end" if marks == "ending" else "beginning"
        notes.append(Routine(f"Times mark the {end} of an interval."))
        return marks
    if grid.step < DAY and clock[0] % DAY == grid.step and clock[-1] % DAY == 0:
        notes.append(
            "Times mark the end of an interval, since the last is at midnight (see demand.stamps)."
        )
        return "ending"
    notes.append(
        Routine(
            "Times mark the beginning of an interval, since the file does not say "
            "(see demand.stamps)."
        )
    )
    return None


def _note_clock_changes(starts: Seconds, step: int, notes: list[str]) -> Seconds:
    """Add a note on the days on which the clock changes, and return the mended `starts`."""
    jumps = np.diff(starts) - step
    for after_jump in np.flatnonzero(jumps == -HOUR) + 1:
        # An hour that ends at the second 01:00 began at the first, and not at a second midnight.
        if starts[after_jump] % DAY == 0 and step == HOUR:
            starts[after_jump] += HOUR
    for jump, hours in ((HOUR, 23), (-HOUR, 25)):
        days = [describe(start)[:10] for start in starts[1:][jumps == jump]]
        if days:
            notes.append(f"The clock changes, giving {hours} hours, on {', '.join(days[:12])}.")
    return starts
