"""The even grid that time stamps lie on, stamps that lie off it, and gaps in it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tlmp_gym.readers.files.table import Table
from tlmp_gym.readers.load_series.series import weighted_means
from tlmp_gym.readers.load_series.settings import LoadSettings

Seconds = NDArray[np.int64]
Values = NDArray[np.float64]


@dataclass(frozen=True)
class TimeGrid:
    step: int
    """Seconds."""
    phase: int

    def snap(self, times: Seconds) -> Seconds:
        """`times` with near misses, such as 23:59 or 00:59:59, moved onto free grid points."""
        nearest = (times - self.phase + self.step // 2) // self.step * self.step + self.phase
        near = (np.abs(nearest - times) <= min(60, self.step // 15)) & ~np.isin(nearest, times)
        near[1:] &= ~(near[:-1] & (np.diff(nearest) == 0))
        return np.where(near, nearest, times)

    def place(
        self,
        table: Table,
        rows: Seconds,
        times: Seconds,
        values: Values,
        ending: bool,
        notes: list[str],
    ) -> tuple[Seconds, Values, NDArray[np.bool_]]:
        """The numbers of the intervals that have a stamp, their means, and those stamps."""
        times = self.snap(times)
        on_grid = (times - self.phase) % self.step == 0
        slots = (times[on_grid] - times[on_grid][:1]) // self.step
        if on_grid.all():
            return slots, values, on_grid
        stray = int(rows[~on_grid][0])
        if on_grid.mean() < 2 / 3:
            raise table.error(
                f"the times are not evenly spaced, here leaving a grid of {self.step / 60:g} "
                "minutes; correct them, or set demand.time_column = [] to take rows in file order",
                stray,
            )
        notes.append(
            f"{(~on_grid).sum()} stamps are off the {self.step / 60:g}-minute grid (first in row "
            f"{table.rows[stray][0]}); their intervals hold the time-weighted mean."
        )
        # A value holds until the next stamp; for ending stamps the same is true with time reversed.
        sign = -1 if ending else 1
        ahead = (sign * (times - times[0]))[::sign].astype(np.float64)
        begins = ahead[on_grid[::sign]]
        edges = np.union1d(begins, begins + self.step)
        means = weighted_means(values[::sign], np.append(ahead, np.inf), edges)
        return slots, means[np.searchsorted(edges, begins)][::sign], on_grid


def find_grid(
    table: Table, times: Seconds, values: Values, numbered_step: int | None, settings: LoadSettings
) -> TimeGrid:
    """The grid of distinct ascending `times`, where NaN `values` are rows without a value."""
    valued = times[~np.isnan(values)]
    given = settings.interval_minutes
    # A column may be filled only on every second row, but a few rows do not show that.
    spaced = valued if len(valued) >= 12 else times
    if len(spaced) > 1:
        step = usual_step(spaced) or 0
        if numbered_step and len(spaced) < 12 and step % numbered_step == 0:
            step = numbered_step
    elif numbered_step or (given and 1 / 60 <= given < 1e6):
        step = numbered_step or round((given or 0) * 60)
    else:
        raise table.error("one time does not show the interval; set demand.interval_minutes")
    if given and abs(given * 60 - step) > 0.5:
        raise table.error(
            f"the times are {step / 60:g} minutes apart, not {given:g}; remove "
            "demand.interval_minutes (the series is resampled to market.interval_minutes)"
        )
    return TimeGrid(step, _commonest((_to_minutes(valued) if step >= 60 else valued) % step))


def _to_minutes(seconds: Seconds) -> Seconds:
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
        usual = _commonest(_to_minutes(steps[steps >= 30]))
    quarters = round(usual / 900) * 900
    if quarters and abs(usual - quarters) <= 60:  # As when 23:59 stands for midnight.
        usual = quarters
    # Where gaps are many, the commonest step is a multiple of the true one.
    least = int(steps.min())
    return least if (steps == least).mean() > 1 / 3 and not (steps % least).any() else usual


def check_outer_gap(table: Table, row: int, what: str, settings: LoadSettings) -> None:
    """Refuse a gap that has values on one side only, unless gaps are allowed."""
    if settings.gaps == "refuse":
        raise table.error(
            f'{what} (a gap); fill it in, or set demand.gaps = "interpolate" to leave it out', row
        )


def fill_gaps(
    table: Table,
    slots: Seconds,
    values: Values,
    locate: Callable[[int], tuple[int, str]],
    settings: LoadSettings,
    notes: list[str],
) -> Values:
    """A value for every interval, given those at `slots`. `locate` describes a gap."""
    missing = int(slots[-1]) + 1 - len(slots)
    if not missing:
        return values
    lengths = np.diff(slots) - 1
    if missing > len(slots):
        row, what = locate(int(lengths.argmax()))
        raise table.error(
            f"{what}, and {missing:,} intervals are missing in all, too many for demand.gaps to "
            "fill; check the dates and demand.date_order, or keep one unbroken period",
            row,
        )
    row, what = locate(int(np.flatnonzero(lengths)[0]))
    count = f"{missing:,} missing interval{'s' * (missing > 1)}"
    if settings.gaps == "refuse":
        raise table.error(
            f'{what} (a gap; {count} in all); fill it in, or set demand.gaps = "interpolate"', row
        )
    notes.append(f"Interpolated {count}, the first at row {table.rows[row][0]}.")
    return np.interp(np.arange(slots[-1] + 1), slots, values)
