"""Days of 23 and 25 hours in files that give only the local clock."""

import datetime as dt
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from tlmp_gym.readers.files.stamps import DAY, HOUR

Seconds = NDArray[np.int64]
Flags = NDArray[np.bool_]

# The other zones of these regions change on the same days. More regions would only let more real
# gaps pass for a change of the clock.
_TIME_ZONES = (
    "America/New_York",
    "America/Mexico_City",
    "Europe/Berlin",
    "Australia/Sydney",
    "Pacific/Auckland",
)
LATEST_CHANGE = 4 * HOUR  # Every clock has changed by this time of day.


def may_skip(clock: Seconds) -> Flags:
    """Which times are in the small hours of a day on which clocks go forward."""
    return _on_days_of_change(clock, hours=1) & (clock % DAY < LATEST_CHANGE)


def may_repeat(clock: Seconds) -> Flags:
    """Which times are in the small hours of a day on which clocks go back."""
    return _on_days_of_change(clock, hours=-1) & (clock % DAY < LATEST_CHANGE)


def _on_days_of_change(clock: Seconds, hours: int) -> Flags:
    days = clock // DAY
    return np.isin(days, [day for day in np.unique(days).tolist() if hours in _changes(day)])


@cache
def _changes(day: int) -> set[float]:
    """The hours by which clocks move on that day since 1970. Undated files count from day 0."""
    if not 366 < abs(day) < 100_000:
        return set()
    midnight = dt.datetime(1970, 1, 1) + dt.timedelta(days=day)
    noon = midnight + dt.timedelta(hours=12)
    changes = set()
    for name in _TIME_ZONES:
        zone = ZoneInfo(name)
        morning = noon.replace(tzinfo=zone).timestamp() - midnight.replace(tzinfo=zone).timestamp()
        changes.add(12 - morning / HOUR)
    return changes


def renumber_changed_days(days: Seconds, ends: Seconds, repeated: Flags) -> tuple[Seconds, Flags]:
    """Clock times for hours or periods that are counted straight through a short or long day.

    Such a count does not say when the clock changed, so the hour from 01:00 is taken to repeat
    and the hour from 02:00 to be skipped. The order of the values does not depend on that.

    Args:
        days: Each row's midnight.
        ends: The seconds from that midnight to the end of the row's period, as counted.
        repeated: The rows that are marked as the second pass through an hour.

    Returns:
        New `ends` as the clock shows them, and new `repeated` flags.
    """
    ends = ends.copy()
    repeated = repeated.copy()
    long_days = np.unique(days[ends > DAY])
    for day in long_days:
        rows = np.flatnonzero(days == day)
        counted = ends[rows]
        if _lists_hour_25_early(counted):
            second_pass = counted > DAY
            ends[rows[second_pass]] = 2 * HOUR
        else:
            second_pass = (counted > 2 * HOUR) & (counted <= 3 * HOUR)
            ends[rows[counted > 2 * HOUR]] -= HOUR
        repeated[rows[second_pass]] = True
    for day in np.unique(days[may_skip(days)]):
        rows = np.flatnonzero(days == day)
        distinct = np.unique(ends[rows])
        is_counted_through = len(np.unique(np.diff(distinct))) == 1
        if distinct[-1] == DAY - HOUR and is_counted_through:
            ends[rows[ends[rows] > 2 * HOUR]] += HOUR
    return ends, repeated


def _lists_hour_25_early(ends: Seconds) -> bool:
    """Whether hours run 1, 2, 25, 3, so that 25 names the repeated hour and not the last."""
    hours = list(dict.fromkeys((ends / HOUR).tolist()))
    return hours[:4] == [1, 2, 25, 3]


def unfold(clock: Seconds, marked: Flags, zones: Seconds) -> Seconds:
    """Local times on a scale that runs on evenly through each repeated hour.

    Of two rows with the same time and zone, the second pass is the marked one, or else the later
    in the direction of the file. Other repeats are left as they are, to be refused.

    Args:
        clock: Each row's local time.
        marked: The rows that the file marks as a second pass.
        zones: The number of each row's load zone.
    """
    steps = np.diff(clock)
    runs_backwards = (steps < 0).sum() > 3 * (steps > 0).sum()
    doubtful = np.flatnonzero(may_repeat(clock) | np.isin(clock, clock[marked])).tolist()
    if runs_backwards:
        doubtful.reverse()
    seen: set[tuple[int, int]] = set()
    second_passes: dict[int, list[int]] = {}  # the rows, by day
    for row in sorted(doubtful, key=lambda row: bool(marked[row])):
        time = int(clock[row])
        time_and_zone = (time, int(zones[row]))
        if time_and_zone in seen:
            second_passes.setdefault(time // DAY, []).append(row)
        seen.add(time_and_zone)
    distinct = np.unique(clock)
    unfolded = clock.copy()
    for rows in second_passes.values():
        first = clock[rows].min()
        last = clock[rows].max()
        step = np.median(np.diff(distinct)) if len(distinct) > 1 else HOUR
        fills_one_hour = last - first < HOUR <= last - first + step
        if fills_one_hour and step <= HOUR:
            unfolded[clock > last] += HOUR
            unfolded[rows] += HOUR
    return unfolded


def close_skipped_hours(clock: Seconds, times: Seconds, step: int) -> Seconds:
    """`times`, distinct and ascending, without the hole that a clock going forward leaves."""
    missing = clock[:-1] + step
    skipped = (np.diff(times) == step + HOUR) & may_skip(missing) & (missing % DAY >= HOUR)
    # A clock changes once: a second hole on the same day is a real gap.
    holes = np.flatnonzero(skipped)
    is_on_same_day = np.diff(missing[holes] // DAY) == 0
    skipped[holes[1:][is_on_same_day]] = False
    return times - HOUR * np.concatenate([[0], np.cumsum(skipped)])
