"""A load series, and the same series at another interval."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.stamps import DAY

MAX_INTERVALS = 20_000_000


class Routine(str):
    """A note on something that the file or the user made certain. Only `inspect` shows these."""


@dataclass(frozen=True)
class Stamping:
    """What a file's time stamps say, as far as it is needed to match them with another file's."""

    marks: str | None
    """'beginning' or 'ending'. It is None if nothing shows which, and beginnings were assumed."""
    time_of_day: int
    """Seconds from midnight to the start of the first interval."""
    utc_start: int | None
    """That start in seconds since 1970 in UTC, if the file tells it."""
    only_utc: bool
    """The file has no local clock."""


@dataclass(frozen=True, eq=False)
class LoadSeries:
    """Load, or a column of a table of series, over consecutive intervals of equal length."""

    values: NDArray[np.float64]
    """MW, in time order."""
    interval_minutes: float | None
    """None for a plain column without time stamps."""
    column: str
    starts: NDArray[np.datetime64] | None
    """Each interval's start on the local clock, which skips or repeats an hour when it changes."""
    notes: tuple[str, ...]
    """What was understood from the file."""
    taken_as_hourly: bool = False
    """The file has energies and no interval."""
    stamping: Stamping | None = None
    """None without time stamps. Times of day without dates have this, but no `starts`."""


def resample(series: LoadSeries, minutes: float) -> LoadSeries:
    """The series at intervals of `minutes`, with the energy of every interval preserved.

    Load is taken as constant within each interval of the file, so a longer interval gets the
    time-weighted mean and shorter ones repeat the value. New intervals are counted from local
    midnight, and one that the file covers only in part is dropped.
    """
    if series.taken_as_hourly and minutes != 60:
        raise InputError(
            f"{series.column!r} holds energies without times, so their power is not known; "
            "set demand.interval_minutes"
        )
    if series.interval_minutes is None or abs(series.interval_minutes - minutes) < 1e-9:
        return series
    if not 0 < minutes < np.inf:
        raise InputError(f"market.interval_minutes must be a positive number, not {minutes}")
    old_step = series.interval_minutes * 60
    new_step = minutes * 60
    lead = 0.0  # the seconds from the series' start to that of the first new interval
    if series.starts is not None:
        since_midnight = series.starts[0] - series.starts[0].astype("datetime64[D]")
        seconds = float(since_midnight / np.timedelta64(1, "s"))
        # Rounding can give a whole step, which the second remainder turns into 0.
        lead = round(-seconds % new_step, 6) % new_step
    span = len(series.values) * old_step
    fitting = (span - lead) / new_step + 1e-9
    if not 1 <= fitting <= MAX_INTERVALS:
        problem = "less than one interval" if fitting < 1 else f"over {MAX_INTERVALS:,} intervals"
        raise InputError(
            f"the {span / 60:g} minutes of {series.column!r} make {problem} of {minutes:g} "
            "minutes; change market.interval_minutes or the file"
        )
    edges = lead + new_step * np.arange(int(fitting) + 1)
    old_edges = old_step * np.arange(len(series.values) + 1, dtype=np.float64)
    starts = None
    if series.starts is not None:
        # Each new start is counted from the old interval that holds it, as the clock may change.
        old_intervals = (edges[:-1] / old_step + 1e-9).astype(np.int64)
        seconds_in = np.rint(edges[:-1] - old_intervals * old_step).astype("timedelta64[s]")
        starts = series.starts[old_intervals] + seconds_in
    notes = [resampling_note(series.interval_minutes, minutes)]
    dropped = span - (edges[-1] - edges[0])
    if dropped > 1e-3:
        notes.append(f"Dropped {dropped / 60:g} minutes at the ends that fill no whole interval.")
    return replace(
        series,
        values=weighted_means(series.values, old_edges, edges),
        interval_minutes=float(minutes),
        starts=starts,
        notes=(*series.notes, *notes),
        stamping=series.stamping and _begun_later(series.stamping, round(lead)),
    )


def resampling_note(old_minutes: float, new_minutes: float) -> str:
    """How a series went from one length of interval to the other."""
    method = "as time-weighted means" if new_minutes > old_minutes else "by holding each value"
    return f"Resampled from {old_minutes:g} to {new_minutes:g} minutes {method}."


def _begun_later(stamping: Stamping, seconds: int) -> Stamping:
    return replace(
        stamping,
        time_of_day=(stamping.time_of_day + seconds) % DAY,
        utc_start=None if stamping.utc_start is None else stamping.utc_start + seconds,
    )


def weighted_means(
    values: NDArray[np.float64], old_edges: NDArray[np.float64], edges: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The mean between consecutive `edges` of a step function with `values` between `old_edges`."""
    # Summing piece by piece keeps a held value exact, which differences of a running sum do not.
    cuts = np.union1d(edges, old_edges[(old_edges > edges[0]) & (old_edges < edges[-1])])
    source = np.searchsorted(old_edges, cuts[:-1], side="right") - 1
    target = np.searchsorted(edges, cuts[:-1], side="right") - 1
    shares = np.diff(cuts) / np.diff(edges)[target]
    pieces = values[np.clip(source, 0, len(values) - 1)] * shares
    return np.bincount(target, pieces).astype(np.float64)
