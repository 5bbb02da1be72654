"""Give each interval of the load the value that a stamped series has at that time."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.stamps import DAY, HOUR
from tlmp_gym.readers.load_series.clock_changes import LATEST_CHANGE
from tlmp_gym.readers.load_series.series import (
    LoadSeries,
    Stamping,
    resample,
    resampling_note,
    weighted_means,
)
from tlmp_gym.readers.load_series.time_columns import describe
from tlmp_gym.scenario.model import Market

Floats = NDArray[np.float64]
_IN_ORDER = "set series.time_column = [] to take its rows in order"
_ROUNDING = 1e-3  # seconds


@dataclass(frozen=True)
class MarketLoad:
    """The load at the market's interval, and the days into which it is cut."""

    series: LoadSeries
    market: Market
    day_starts: list[int]
    wraps: bool

    @property
    def step(self) -> float:
        """The length of an interval in seconds."""
        return self.market.interval_minutes * 60

    @property
    def elapsed(self) -> Floats:
        """Seconds from the load's start to that of each interval that a window can reach."""
        beyond = self.market.window - 1 if self.wraps else 0
        return self.step * np.arange(len(self.series.values) + beyond, dtype=np.float64)

    @property
    def clock(self) -> Floats:
        """What the load's clock shows at those starts. Without dates, it counts from day 0."""
        if self.series.starts is None:
            return self.elapsed + (self.series.stamping.time_of_day if self.series.stamping else 0)
        clock = _clock(self.series)
        beyond = self.elapsed[len(clock) :] - self.elapsed[len(clock) - 1]
        return np.concatenate([clock, clock[-1] + beyond])


@dataclass(frozen=True)
class Matched:
    """The series of a table, as the scenario takes them."""

    values: dict[str, list[float]]
    """By key, a value for each market interval."""
    day_starts: list[int]
    """Those of the load's days that every series covers."""
    notes: list[str]


def match_to_load(columns: list[LoadSeries], load: MarketLoad) -> Matched:
    """Match stamped series to the load by time, and resample them to the market's interval.

    Raises:
        InputError: If the times cannot be compared, or the series cover no day of the load.
    """
    values = {}
    notes: list[str] = []
    shared = range(len(load.elapsed))
    for series in columns:
        _refuse_resampled_soc_limit(series, load)
        notes += _resampling_notes(series, load)
        if load.series.stamping is None or _is_one_market_day(series, load):
            values[series.column] = _from_first_row(series, load, notes)
            continue
        series, places = _place_load(series, load, notes)
        covered = _covered(series, places, load.step)
        shared = range(max(shared.start, covered.start), min(shared.stop, covered.stop))
        if not _days_within(shared, load):
            raise InputError(
                f"{series.column!r} runs {_period(series)} and the load {_period(load.series)}, "
                f"which leaves no whole day of {load.market.intervals} intervals that all series "
                f"cover; correct the times, or {_IN_ORDER}"
            )
        means = _means(series, places[covered.start : covered.stop], load.step)
        # No day is drawn from the padding, and a look-ahead into it holds the last value.
        padding = (covered.start, len(places) - covered.stop)
        values[series.column] = np.pad(means, padding, mode="edge").tolist()
    if shared.start > 0 or shared.stop < len(load.series.values):
        notes.append(_coverage_note(shared, load))
    return Matched(values, _days_within(shared, load), list(dict.fromkeys(notes)))


def _refuse_resampled_soc_limit(series: LoadSeries, load: MarketLoad) -> None:
    """A SOC limit holds at the moment when an interval ends, so a mean over time would blur it."""
    is_soc_limit = series.column.endswith((".soc_min", ".soc_max"))
    if is_soc_limit and abs(_step(series) - load.step) > _ROUNDING:
        raise InputError(
            f"{series.column!r} is a SOC limit, which cannot be resampled; give it a row for each "
            f"market interval of {load.market.interval_minutes:g} minutes"
        )


def _step(series: LoadSeries) -> float:
    assert series.interval_minutes is not None
    return series.interval_minutes * 60


def _span(series: LoadSeries) -> float:
    return len(series.values) * _step(series)


def _stamping(series: LoadSeries) -> Stamping:
    assert series.stamping is not None
    return series.stamping


def _clock(series: LoadSeries) -> Floats:
    """Each interval's start in seconds since 1970, on the clock of a dated series."""
    assert series.starts is not None
    return series.starts.astype(np.int64).astype(np.float64)


def _is_one_market_day(series: LoadSeries, load: MarketLoad) -> bool:
    """Whether a series without dates is a day and its look-ahead, and begins when each day does."""
    longest = (load.market.intervals + load.market.window - 1) * load.step
    if series.starts is not None or _span(series) == DAY or _span(series) > longest:
        return False
    if _stamping(series).only_utc != _stamping(load.series).only_utc:
        return False
    return bool((load.clock[load.day_starts] % DAY == _stamping(series).time_of_day).all())


def _from_first_row(series: LoadSeries, load: MarketLoad, notes: list[str]) -> list[float]:
    """The series as a plain list, whose first value belongs to the load's first."""
    count = int((_span(series) + _ROUNDING) / load.step)
    if count < load.market.intervals:
        raise InputError(
            f"{series.column!r} runs {_period(series)}, which is less than a day of "
            f"{load.market.intervals} intervals of {load.market.interval_minutes:g} minutes; "
            f"correct the times, or {_IN_ORDER}"
        )
    is_plain_count = series.starts is None and _stamping(series).time_of_day == 0
    if load.series.stamping is None and not is_plain_count:
        notes.append(
            "The load has no time stamps, so it is taken to begin when the table does, "
            f"at {_first_time(series)}."
        )
    # Without its dates, the series is resampled from its first row and not from midnight.
    undated = replace(series, starts=None)
    return list(resample(undated, load.market.interval_minutes).values.tolist())


def _place_load(
    series: LoadSeries, load: MarketLoad, notes: list[str]
) -> tuple[LoadSeries, Floats]:
    """The series, and how many seconds after its start each interval of the load begins."""
    table_stamping = _stamping(series)
    load_stamping = _stamping(load.series)
    notes += _marks_notes(table_stamping, load_stamping)
    if table_stamping.utc_start is not None and load_stamping.utc_start is not None:
        return series, load.elapsed + (load_stamping.utc_start - table_stamping.utc_start)
    if table_stamping.only_utc and not load_stamping.only_utc:
        raise InputError(
            "its times are in UTC, and the two files do not say how far the load's clock is from "
            "that; write the table's times on the load's clock, or give both dates and UTC offsets"
        )
    if load_stamping.only_utc and not table_stamping.only_utc:
        raise InputError(
            "the load's times are in UTC, and the table does not say how far its clock is from "
            "that; put UTC in the header of its times if they are, or give them dates and offsets"
        )
    if series.starts is None and _span(series) == DAY:
        if len(load.series.values) * load.step > DAY:
            notes.append("Its times have no dates, so its 24 hours are repeated on every date.")
        # A second day serves an interval of the load that runs past the end of the first.
        twice = replace(series, values=np.tile(series.values, 2))
        return twice, (load.clock - table_stamping.time_of_day) % DAY
    if series.starts is None or load.series.starts is None:
        if series.starts is not None or load.series.starts is not None:
            notes.append(
                "Only one of the table and the load has dates, so both are taken to begin on the "
                f"same date: the table at {_first_time(series)}, and the load at "
                f"{_first_time(load.series)}."
            )
        return series, load.elapsed + (load_stamping.time_of_day - table_stamping.time_of_day)
    return series, _place_by_local_clock(series, load, notes)


def _place_by_local_clock(series: LoadSeries, load: MarketLoad, notes: list[str]) -> Floats:
    clock = _clock(series)
    load_clock = load.clock
    step = _step(series)
    shared = np.flatnonzero((load_clock >= clock[0]) & (load_clock < clock[-1] + step))
    if not len(shared):
        return load_clock - clock[0]
    if (np.diff(clock) == step).all():
        changes = np.flatnonzero(np.abs(np.diff(load_clock[shared]) - load.step) > HOUR / 2)
        # Intervals longer than an hour cannot show a change of the clock.
        if len(changes) and step <= HOUR:
            notes.append(
                f"The load's clock changes on {_date(load_clock[shared[changes[0] + 1]])} and the "
                "table's does not. Times are matched as they are written, so a table in standard "
                "time is an hour early in summer; UTC offsets in both files would mend that."
            )
        return load_clock - clock[0]

    # Files differ in which of the small hours they skip or repeat, so those are not compared.
    compared = shared[load_clock[shared] % DAY >= LATEST_CHANGE]
    anchor = compared[0] if len(compared) else shared[0]
    row = np.flatnonzero(clock <= load_clock[anchor])[-1]
    anchor_place = row * step + load_clock[anchor] - clock[row]
    places: Floats = load.elapsed - load.elapsed[anchor] + anchor_place
    rows = np.clip((places[compared] + _ROUNDING) // step, 0, len(clock) - 1).astype(np.int64)
    shown = clock[rows] + places[compared] - rows * step
    differing = compared[np.abs(shown - load_clock[compared]) > HOUR / 2]
    if len(differing):
        raise InputError(
            f"its clock and the load's do not change together, and differ from "
            f"{_date(load_clock[differing[0]])}; write both on one clock, or give both UTC offsets"
        )
    return places


def _covered(series: LoadSeries, places: Floats, step: float) -> range:
    """The intervals of the load that lie wholly within the series."""
    inside = (places > -_ROUNDING) & (places + step < _span(series) + _ROUNDING)
    if not inside.any():
        return range(0)
    first = int(inside.argmax())
    return range(first, first + int(np.append(inside[first:], False).argmin()))


def _means(series: LoadSeries, places: Floats, step: float) -> Floats:
    """The series' time-weighted mean over the `step` seconds from each place."""
    old_edges = _step(series) * np.arange(len(series.values) + 1, dtype=np.float64)
    # Places jump where a clock changes or a day starts again, and run on evenly in between.
    jumps = np.flatnonzero(np.abs(np.diff(places) - step) > _ROUNDING) + 1
    means = [
        weighted_means(series.values, old_edges, np.append(run, run[-1] + step))
        for run in np.split(places, jumps)
    ]
    # Rounding must not lift a mean above a limit that all its values keep, such as a capacity.
    return np.clip(np.concatenate(means), series.values.min(), series.values.max())


def _days_within(intervals: range, load: MarketLoad) -> list[int]:
    last = load.market.intervals - 1
    return [start for start in load.day_starts if start in intervals and start + last in intervals]


def _resampling_notes(series: LoadSeries, load: MarketLoad) -> list[str]:
    if abs(_step(series) - load.step) < _ROUNDING:
        return []
    return [resampling_note(_step(series) / 60, load.market.interval_minutes)]


def _marks_notes(table_stamping: Stamping, load_stamping: Stamping) -> list[str]:
    """Like stamps in two files may be meant alike, though only one file says how."""
    if table_stamping.marks is None and load_stamping.marks == "ending":
        return [
            "Its times are taken to mark the beginning of an interval, though the load's mark "
            "the end; set series.stamps to say which."
        ]
    if table_stamping.marks == "ending" and load_stamping.marks is None:
        return [
            "Its times mark the end of an interval, and the load's are taken to mark the "
            "beginning; set demand.stamps to say which."
        ]
    return []


def _coverage_note(shared: range, load: MarketLoad) -> str:
    total = len(load.series.values)
    count = min(shared.stop, total) - shared.start
    first = load.clock[shared.start]
    since = describe(first) if load.series.starts is not None else f"interval {shared.start + 1}"
    note = (
        f"Its series cover {count:,} of the load's {total:,} intervals, from {since}. Days are "
        f"drawn only from those: {len(_days_within(shared, load)):,} of the load's "
        f"{len(load.day_starts):,}."
    )
    if shared.stop < total and load.market.window > 1:
        note += " A look-ahead past a series' end holds its last value."
    return note


def _date(clock: float) -> str:
    return describe(int(clock))[:10]


def _first_time(series: LoadSeries) -> str:
    if series.starts is None:
        return describe(_stamping(series).time_of_day)[11:]
    return describe(int(_clock(series)[0]))


def _period(series: LoadSeries) -> str:
    zone = " UTC" if _stamping(series).only_utc else ""
    return f"for {_span(series) / HOUR:,g} hours from {_first_time(series)}{zone}"
