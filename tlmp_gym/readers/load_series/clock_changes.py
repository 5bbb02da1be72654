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
_ZONES = (
    *("America/New_York", "America/Mexico_City", "Europe/Berlin"),
    *("Australia/Sydney", "Pacific/Auckland"),
)
LATEST_CHANGE = 4 * HOUR


def may_skip(clock: Seconds) -> Flags:
    """Which times are in the small hours of a day on which clocks go forward."""
    return _on_days_of_change(clock, 1) & (clock % DAY < LATEST_CHANGE)


def may_repeat(clock: Seconds) -> Flags:
    """Which times are in the small hours of a day on which clocks go back."""
    return _on_days_of_change(clock, -1) & (clock % DAY < LATEST_CHANGE)


def _on_days_of_change(clock: Seconds, hours: int) -> Flags:
    days = clock // DAY
    return np.isin(days, [day for day in np.unique(days).tolist() if hours in _changes(day)])


@cache
def _changes(day: int) -> set[float]:
    """The hours by which clocks move on that day since 1970. Undated files count from day 0."""
    if not 366 < abs(day) < 100_000:
        return set()
    midnight = dt.datetime(1970, 1, 1) + dt.timedelta(days=day)
    ends = midnight, midnight + dt.timedelta(hours=12)
    spans = ([end.replace(tzinfo=ZoneInfo(name)).timestamp() for end in ends] for name in _ZONES)
    return {12 - (noon - start) / HOUR for start, noon in spans}


def renumber_changed_days(days: Seconds, ends: Seconds, repeated: Flags) -> tuple[Seconds, Flags]:
    """Clock times for hours or periods that are counted straight through a short or long day.

    Such a count does not say when the clock changed, so the hour from 01:00 is taken to repeat
    and the hour from 02:00 to be skipped. The order of the values does not depend on that.
    """
    ends, repeated = ends.copy(), repeated.copy()
    for day in np.unique(days[ends > DAY]):
        rows = np.flatnonzero(days == day)
        own = ends[rows]
        if _lists_hour_25_early(own):
            second_pass = own > DAY
            ends[rows[second_pass]] = 2 * HOUR
        else:
            second_pass = (own > 2 * HOUR) & (own <= 3 * HOUR)
            ends[rows[own > 2 * HOUR]] -= HOUR
        repeated[rows[second_pass]] = True
    for day in np.unique(days[may_skip(days)]):
        rows = np.flatnonzero(days == day)
        distinct = np.unique(ends[rows])
        if distinct[-1] == DAY - HOUR and len(np.unique(np.diff(distinct))) == 1:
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
    """
    steps = np.diff(clock)
    direction = -1 if (steps < 0).sum() > 3 * (steps > 0).sum() else 1
    doubtful = np.flatnonzero(may_repeat(clock) | np.isin(clock, clock[marked]))[::direction]
    seen: set[tuple[int, int]] = set()
    second_passes: dict[int, list[int]] = {}
    for row in sorted(doubtful.tolist(), key=lambda row: bool(marked[row])):
        key = (int(clock[row]), int(zones[row]))
        if key in seen:
            second_passes.setdefault(key[0] // DAY, []).append(row)
        seen.add(key)
    distinct = np.unique(clock)
    unfolded = clock.copy()
    for rows in second_passes.values():
        first, last = clock[rows].min(), clock[rows].max()
        step = np.median(np.diff(distinct)) if len(distinct) > 1 else HOUR
        if last - first < HOUR <= last - first + step and step <= HOUR:
            unfolded[clock > last] += HOUR
            unfolded[rows] += HOUR
    return unfolded


def close_skipped_hours(clock: Seconds, times: Seconds, step: int) -> Seconds:
    """`times`, distinct and ascending, without the hole that a clock going forward leaves."""
    missing = clock[:-1] + step
    skipped = (np.diff(times) == step + HOUR) & may_skip(missing) & (missing % DAY >= HOUR)
    # A clock changes once: a second hole on the same day is a real gap.
    at = np.flatnonzero(skipped)
    skipped[at[1:][np.diff(missing[at] // DAY) == 0]] = False
    return times - HOUR * np.concatenate([[0], np.cumsum(skipped)])
