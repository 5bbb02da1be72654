"""Put together the time of every row from its date, clock and period cells."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tlmp_gym.readers.files.numbers import Cell, as_text, to_number
from tlmp_gym.readers.files.stamps import DAY, HOUR, Date, Stamp, zone_offset
from tlmp_gym.readers.files.table import Table, words
from tlmp_gym.readers.load_series.clock_changes import renumber_changed_days
from tlmp_gym.readers.load_series.settings import LoadSettings
from tlmp_gym.readers.load_series.time_columns import (
    REPEAT_FLAGS,
    TimeColumns,
    cell_stamp,
    marked_end,
    zone_column,
)

Seconds = NDArray[np.int64]
_EPOCH = dt.date(1970, 1, 1).toordinal()
_PERIOD_MINUTES = {24: 60, 48: 30, 96: 15, 144: 10, 288: 5}  # by the number of periods in a day
_LONGEST_DAY_MINUTES = 25 * 60
# These abbreviations are often written all year round for a clock that does change.
_LOOSE_ZONES = {"cet", "eet", "wet", "mez"}


@dataclass(frozen=True)
class RowTimes:
    """The times of a table's rows. Each array has an entry for each row."""

    clock: Seconds
    """Seconds since 1970 on the clock of the file."""
    offsets: Seconds | None
    """Seconds ahead of UTC, if the file gives them."""
    repeated: NDArray[np.bool_]
    """The rows that are marked as the second pass through an hour."""
    marks: str | None
    """'beginning' or 'ending', if the file says which."""
    step: int | None = None
    """The length in seconds of a numbered hour or period."""


def read_parts(table: Table, columns: TimeColumns) -> dict[str, list[Stamp | float | None]]:
    """For each role, what each row's cell says: a stamp, a number, or None if it is unreadable."""
    parts = {}
    for role, column in columns.roles.items():
        cells = table.cells(column)
        if role in ("date", "year", "month", "day") and "clock" in columns.roles:
            # Merged cells give a date only on the first row of its day.
            for index in range(1, len(cells)):
                if cells[index] == "":
                    cells[index] = cells[index - 1]
        part_by_cell = {cell: _read_part(cell, role) for cell in set(cells)}
        parts[role] = [part_by_cell[cell] for cell in cells]
    return parts


def _read_part(cell: Cell, role: str) -> Stamp | float | None:
    if role in ("stamp", "date"):
        return cell_stamp(cell, role)
    number = to_number(cell, ".")
    if number is not None:
        return number if 0 <= number < 1e7 else None
    stamp = cell_stamp(cell, role) if role == "clock" else None
    return stamp if stamp and stamp.seconds is not None else None


class TimeReader:
    """Turns the `read_parts` of a table into times, under any order of day and month.

    Every time cell of the table must be readable.
    """

    def __init__(
        self, table: Table, columns: TimeColumns, parts: dict[str, list], settings: LoadSettings
    ) -> None:
        self.table = table
        self.columns = columns
        self.parts = parts
        self.settings = settings
        self.stamps: list[Stamp] = parts.get("stamp") or parts.get("date") or []
        self.dates = [stamp.date for stamp in self.stamps if stamp.date]
        if "year" in parts:
            numbers = zip(parts["year"], parts["month"], parts["day"], strict=True)
            self.dates = [Date((int(year), int(month), int(day))) for year, month, day in numbers]

    def date_orders(self) -> set[str]:
        """The orders that dates such as 01/02/2024 could be in; empty if there are none such."""
        return {order for date in set(self.dates) if len(date.orders) > 1 for order in date.orders}

    def days(self, order: str) -> Seconds:
        """Each row's midnight, with doubtful dates taken in `order`."""
        if not self.dates:
            numbers = self.parts.get("day", [0] * len(self.table.rows))
            return np.array(numbers, dtype=np.int64) * DAY
        midnights = {}
        for date in dict.fromkeys(self.dates):
            is_ambiguous = len(date.orders) > 1
            year, month, day = _year_month_day(date, order if is_ambiguous else "ymd")
            try:
                midnights[date] = (dt.date(year, month, day).toordinal() - _EPOCH) * DAY
            except ValueError:
                advice = "correct it, or set demand.date_order" if is_ambiguous else "correct it"
                raise self.table.error(
                    f"there is no day {day} in month {month} of {year}; {advice}",
                    self.dates.index(date),
                ) from None
        return np.array([midnights[date] for date in self.dates], dtype=np.int64)

    def times(self, order: str, known_step: int | None = None) -> RowTimes:
        """Each row's time, with doubtful dates taken in `order`.

        `known_step` is the length of a numbered period in seconds, if other columns show it.
        """
        roles = self.columns.roles
        days = self.days(order)
        stamps = self._clock_stamps()
        repeated = np.array([stamp.repeated for stamp in stamps]) | self._flagged_repeats()
        marks = self._stated_marks(stamps)

        seconds, step = self._time_of_day(stamps)
        if "period" in roles:
            seconds, step = self._period_ends(seconds, marks, known_step)
            marks = "ending"
        elif "minute" in roles:
            seconds = seconds + np.array(self.parts["minute"], dtype=np.int64) * 60
            step = None
            if seconds.min() >= HOUR and seconds.max() > DAY:
                # The hours are numbered from 1 to 24, and the minutes lie within them.
                seconds = seconds - HOUR
                marks = None
        # Times that never show 00:00, but reach 24:00 or begin one step in, are those of ends.
        if marks is None and seconds.min() > 0 and (seconds.max() >= DAY or seconds.min() == step):
            marks = "ending"

        offsets = self._offsets(stamps)
        if offsets is not None and _are_range_ends(seconds, offsets):
            offsets = None
            marks = "beginning"
        if self.dates and marks == "ending" and offsets is None and not self.columns.utc:
            seconds, repeated = renumber_changed_days(days, seconds, repeated)

        if self.dates or "day" in roles:
            closing = _closing_midnights(days, seconds)
            if closing.any():
                seconds = np.where(closing, seconds + DAY, seconds)
                marks = marks or "ending"
        elif _cycles(seconds):
            # Without dates, a new day begins wherever the clock falls back.
            passes_midnight = np.diff(seconds, prepend=0) < -DAY / 2
            days = np.cumsum(passes_midnight) * DAY
        return RowTimes(days + seconds, offsets, repeated, marks, step)

    def _clock_stamps(self) -> list[Stamp]:
        """For each row, the stamp that has its time of day. It is empty if that is a number."""
        parts = self.parts.get("clock") or self.stamps or [None] * len(self.table.rows)
        return [part if isinstance(part, Stamp) else Stamp(date=None) for part in parts]

    def _stated_marks(self, stamps: list[Stamp]) -> str | None:
        """'beginning' or 'ending', if the cells or the header of the main time column say which."""
        for stamp in stamps:
            if stamp.marks:
                return stamp.marks
        roles = self.columns.roles
        main = next(role for role in ("stamp", "clock", "period", "date", "day") if role in roles)
        return marked_end(self.table.captions[roles[main]])

    def _time_of_day(self, stamps: list[Stamp]) -> tuple[Seconds, int | None]:
        """Each row's seconds since midnight, and a step of an hour if all are whole hours."""
        seconds = np.array([stamp.seconds or 0 for stamp in stamps], dtype=np.float64)
        parts = self.parts.get("clock", [])
        numbers = np.array([part if isinstance(part, float) else np.nan for part in parts])
        numeric = ~np.isnan(numbers)
        if numeric.any():
            numbers = numbers[numeric]
            if self.dates and np.median(numbers) >= 100:  # 0030, 0100, ...
                numbers = numbers // 100 + numbers % 100 / 60
            elif numbers.max() <= 1 and (numbers % 1).any():  # A spreadsheet's fraction of a day.
                numbers = numbers * 24
            seconds[numeric] = numbers * HOUR
        if self.dates and seconds.max() > DAY + HOUR:
            index = int(seconds.argmax())
            cell = as_text(self.table.cells(self.columns.roles["clock"])[index])
            raise self.table.error(
                f"{cell} is not an hour of a day; correct it, or set demand.time_column", index
            )
        hourly = bool(parts) and not (seconds % HOUR).any()
        return np.rint(seconds).astype(np.int64), HOUR if hourly else None

    def _period_ends(
        self, hours: Seconds, marks: str | None, known_step: int | None
    ) -> tuple[Seconds, int]:
        """The seconds from midnight to the end of each row's numbered period, and its length.

        Periods may count through the day, or through each hour. `hours` is what the rows' clock
        shows, in seconds.
        """
        periods = np.array(self.parts["period"], dtype=np.int64)
        has_clock = "clock" in self.parts
        if has_clock and len(np.unique(periods)) == 1:  # Hourly rows may all say 'interval 0'.
            periods[:] = 1
        if periods.min() == 0:
            periods += 1
        last_period = int(periods.max())
        minutes = self.settings.interval_minutes or (known_step and known_step / 60)

        if has_clock and _count_through_an_hour(last_period, minutes, hours):
            step = round(minutes * 60) if minutes else HOUR // last_period
            from_zero = marks == "beginning" or hours.min() == 0
            hour_starts = hours if from_zero else hours - HOUR
            return hour_starts + periods * step, step

        minutes = minutes or _customary_period_minutes(last_period)
        if minutes is None or not 1 <= minutes <= _LONGEST_DAY_MINUTES / last_period:
            name = self.table.headers[self.columns.roles["period"]]
            raise self.table.error(
                f"column {name!r} counts up to {last_period}, which does not show how long a "
                "period is; set demand.interval_minutes so that the periods fit in a day"
            )
        step = round(minutes * 60)
        return periods * step, step

    def _offsets(self, stamps: list[Stamp]) -> Seconds | None:
        """Each row's seconds ahead of UTC, or None unless the file gives them all for certain."""
        zones = [stamp.zone for stamp in stamps]
        offsets = [stamp.offset for stamp in stamps]
        column = zone_column(self.table) if None in offsets else None
        if column is not None:
            zones = [as_text(cell).lower() for cell in self.table.cells(column)]
            offsets = [zone_offset(zone) for zone in zones]
        if self.columns.utc:
            offsets = [offset or 0 for offset in offsets]
        if None in offsets or set(zones) <= _LOOSE_ZONES:
            return None
        return np.array(offsets, dtype=np.int64)

    def _flagged_repeats(self) -> NDArray[np.bool_]:
        """The rows that a column such as DSTFlag marks as the second pass through an hour.

        A column that marks over a quarter of the rows, or the first or last, is ignored. It is
        more likely to mark the whole of summer time.
        """
        for column, header in enumerate(self.table.headers):
            if words(header) & REPEAT_FLAGS:
                cells = self.table.cells(column)
                flags = np.array([as_text(cell).lower() in ("y", "true") for cell in cells])
                if flags.sum() <= len(flags) / 4 and not flags[0] and not flags[-1]:
                    return flags
        return np.zeros(len(self.table.rows), dtype=np.bool_)


def _year_month_day(date: Date, order: str) -> tuple[int, int, int]:
    """A date's numbers, which are written in `order`. A year of two digits is in 1970 to 2069."""
    year, month, day = (date.parts[order.index(letter)] for letter in "ymd")
    if year < 70:
        year += 2000
    elif year < 100:
        year += 1900
    return year, month, day


def _count_through_an_hour(last_period: int, minutes: float | None, hours: Seconds) -> bool:
    """Whether periods that count up to `last_period` divide each hour, and not the whole day."""
    if minutes:
        return last_period * minutes <= 60
    if last_period in (2, 4, 6):
        # Only a count that is seen to start again shows how many periods make an hour.
        return len(np.unique(hours)) > 1
    return last_period in (1, 12)


def _customary_period_minutes(last_period: int) -> int | None:
    """The usual length of period of which `last_period` make a day of 23, 24 or 25 hours."""
    for periods_a_day, minutes in _PERIOD_MINUTES.items():
        periods_an_hour = 60 // minutes
        if abs(last_period - periods_a_day) in (0, periods_an_hour):
            return minutes
    return None


def _are_range_ends(seconds: Seconds, offsets: Seconds) -> bool:
    """Whether what was read as offsets from UTC are the ends of ranges, as in 04:00-05:00.

    The end of a range moves along with its start, whereas an offset stays as it is.
    """
    return len(np.unique(seconds)) > 1 and len(np.unique((-offsets - seconds) % DAY)) == 1


def _cycles(seconds: Seconds) -> bool:
    """Whether undated clock times only ever advance by one step, through midnight too."""
    advances = np.diff(seconds) % DAY
    return seconds.max() <= DAY and len(np.unique(advances[advances > 0])) == 1


def _closing_midnights(days: Seconds, seconds: Seconds) -> NDArray[np.bool_]:
    """Which rows write 24:00 as 00:00 of the day that is ending.

    That is so if every 00:00 comes one step after the last other time of its own date.
    """
    times = days + seconds
    is_new_time = np.diff(times, prepend=times[0] - 1) != 0
    distinct = times[is_new_time]
    midnights = np.flatnonzero(seconds[is_new_time] == 0)
    if len(midnights) and midnights[0] >= 2:
        before = distinct[midnights - 1]
        steps = before - distinct[midnights - 2]
        ends_its_day = before + steps == distinct[midnights] + DAY
        if ((steps > 0) & (steps <= HOUR) & ends_its_day).all():
            return np.asarray(seconds == 0)
    return np.zeros(len(times), dtype=np.bool_)
