"""The even grid that time stamps lie on, stamps that lie off it, and gaps in it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tlmp_gym.readers.files.table import Table
from tlmp_gym.readers.load_series.series import weighted_means
from tlmp_gym.readers.load_series.settings import LoadSettings

Seconds = NDArray[np.int64]
Indices = NDArray[np.int64]
Values = NDArray[np.float64]

_ENOUGH_TIMES = 12  # Fewer times than these may be evenly spaced by chance.


class Gap(NamedTuple):
    """A place where values are missing, as a message describes it."""

    row: int
    """The index of the row that the user should look at."""
    problem: str


class Placed(NamedTuple):
    """Values on a time grid."""

    slots: Indices
    """The intervals that have a stamp, counted from the first of them."""
    means: Values
    """The mean value in each of those intervals."""
    on_grid: NDArray[np.bool_]
    """For each of the times that were placed, whether it is the stamp of an interval."""


@dataclass(frozen=True)
class TimeGrid:
    """The times `phase + n * step` in seconds, for every whole number n."""

    step: int
    phase: int

    def snap(self, times: Seconds) -> Seconds:
        """`times` with near misses, such as 23:59 or 00:59:59, moved onto free grid points."""
        nearest = (times - self.phase + self.step // 2) // self.step * self.step + self.phase
        is_near = np.abs(nearest - times) <= min(60, self.step // 15)
        moves = is_near & ~np.isin(nearest, times)
        # Of two times that are near the same point, only the first moves.
        moves[1:] &= ~(moves[:-1] & (np.diff(nearest) == 0))
        return np.where(moves, nearest, times)

    def place(
        self,
        table: Table,
        rows: Indices,
        times: Seconds,
        values: Values,
        ending: bool,
        notes: list[str],
    ) -> Placed:
        """Put `values` into the grid's intervals. A few of their `times` may lie off the grid.

        Args:
            table: The table, for messages.
            rows: The index of each value's row in the table.
            times: The time of each value, in ascending order.
            values: The values, none of which is NaN.
            ending: Whether a time marks the end of its interval.
            notes: Gets a note if some times lie off the grid.
        """
        times = self.snap(times)
        on_grid = (times - self.phase) % self.step == 0
        slots = (times[on_grid] - times[on_grid][:1]) // self.step
        if on_grid.all():
            return Placed(slots, values, on_grid)
        stray = int(rows[~on_grid][0])
        if on_grid.mean() < 2 / 3:
            raise table.error(
                f"the times are not evenly spaced, here leaving a grid of {self.step / 60:g} "
                "minutes; correct them, or set demand.time_column = [] to take rows in file order",
                stray,
            )
        notes.append(
            f"{(~on_grid).sum()} stamps are off the {self.step / 60:g}-minute grid (first in row "
            f"{table.rows[stray].number}); their intervals hold the time-weighted mean."
        )
        # A value holds until the next stamp; for ending stamps the same is true with time reversed.
        elapsed = times - times[0]
        if ending:
            means = self._held_means(-elapsed[::-1], values[::-1], on_grid[::-1])[::-1]
        else:
            means = self._held_means(elapsed, values, on_grid)
        return Placed(slots, means, on_grid)

    def _held_means(self, times: Seconds, values: Values, on_grid: NDArray[np.bool_]) -> Values:
        """The mean over the step after each time on the grid, if a value holds until the next."""
        changes = times.astype(np.float64)
        starts = changes[on_grid]
        edges = np.union1d(starts, starts + self.step)
        means = weighted_means(values, np.append(changes, np.inf), edges)
        return means[np.searchsorted(edges, starts)]


def find_grid(
    table: Table, times: Seconds, values: Values, numbered_step: int | None, settings: LoadSettings
) -> TimeGrid:
    """Find the grid that distinct, ascending `times` lie on.

    `values` is NaN for a time without a value. `numbered_step` is the length in seconds of the
    file's numbered hours or periods, if it has those.
    """
    valued = times[~np.isnan(values)]
    given_minutes = settings.interval_minutes
    # A column may be filled only on every second row, but a few rows do not show that.
    evidence = valued if len(valued) >= _ENOUGH_TIMES else times
    if len(evidence) > 1:
        step = usual_step(evidence) or 0
        if numbered_step and len(evidence) < _ENOUGH_TIMES and step % numbered_step == 0:
            step = numbered_step
    elif numbered_step:
        step = numbered_step
    elif given_minutes and 1 / 60 <= given_minutes < 1e6:
        step = round(given_minutes * 60)
    else:
        raise table.error("one time does not show the interval; set demand.interval_minutes")
    if given_minutes and abs(given_minutes * 60 - step) > 0.5:
        raise table.error(
            f"the times are {step / 60:g} minutes apart, not {given_minutes:g}; remove "
            "demand.interval_minutes (the series is resampled to market.interval_minutes)"
        )
    if step >= 60:
        valued = _round_to_minutes(valued)
    return TimeGrid(step, phase=_commonest(valued % step))


def _round_to_minutes(seconds: Seconds) -> Seconds:
    """Round to whole minutes. The result is still in seconds."""
    return (seconds + 30) // 60 * 60


def _commonest(numbers: Seconds) -> int:
    distinct, counts = np.unique(numbers, return_counts=True)
    return int(distinct[counts.argmax()])


def usual_step(times: Seconds) -> int | None:
    """The seconds from one time to the next; None if there is only one."""
    steps: Seconds = np.diff(np.unique(times)).astype(np.int64)
    if not len(steps):
        return None
    usual = _commonest(steps)
    if usual >= 100:
        usual = _commonest(_round_to_minutes(steps[steps >= 30]))
    quarters = round(usual / 900) * 900
    if quarters and abs(usual - quarters) <= 60:  # As when 23:59 stands for midnight.
        usual = quarters
    # Where gaps are many, the commonest step is a multiple of the true one.
    least = int(steps.min())
    is_common = (steps == least).mean() > 1 / 3
    divides_all = not (steps % least).any()
    return least if is_common and divides_all else usual


def check_outer_gap(table: Table, gap: Gap, settings: LoadSettings) -> None:
    """Refuse a gap that has values on one side only, unless gaps are allowed."""
    if settings.gaps == "refuse":
        advice = 'fill it in, or set demand.gaps = "interpolate" to leave it out'
        raise table.error(f"{gap.problem} (a gap); {advice}", gap.row)


def fill_gaps(
    table: Table,
    slots: Indices,
    values: Values,
    gap_after: Callable[[int], Gap],
    settings: LoadSettings,
    notes: list[str],
) -> Values:
    """A value for every interval, given the `values` of the intervals numbered `slots`.

    Gaps are interpolated if the settings allow it, and at most half of the intervals are missing.
    Otherwise they are refused. `gap_after` describes the gap that follows a position in `slots`.
    """
    missing = int(slots[-1]) + 1 - len(slots)
    if not missing:
        return values
    gap_lengths = np.diff(slots) - 1
    if missing > len(slots):
        longest = gap_after(int(gap_lengths.argmax()))
        raise table.error(
            f"{longest.problem}, and {missing:,} intervals are missing in all, too many for "
            "demand.gaps to fill; check the dates and demand.date_order, or keep one unbroken "
            "period",
            longest.row,
        )
    first = gap_after(int(np.flatnonzero(gap_lengths)[0]))
    count = f"{missing:,} missing intervals" if missing > 1 else "1 missing interval"
    if settings.gaps == "refuse":
        advice = 'fill it in, or set demand.gaps = "interpolate"'
        raise table.error(f"{first.problem} (a gap; {count} in all); {advice}", first.row)
    notes.append(f"Interpolated {count}, the first at row {table.rows[first.row].number}.")
    return np.interp(np.arange(slots[-1] + 1), slots, values)
