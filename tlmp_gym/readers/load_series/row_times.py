"""The time of every row, put together from its date, clock and period cells."""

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
_PERIOD_MINUTES = {24: 60, 48: 30, 96: 15, 144: 10, 288: 5}
# These abbreviations are often written all year round for a clock that does change.
_LOOSE_ZONES = {"cet", "eet", "wet", "mez"}


@dataclass(frozen=True)
class RowTimes:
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
                cells[index] = cells[index - 1] if cells[index] == "" else cells[index]
        known = {cell: _read_part(cell, role) for cell in set(cells)}
        parts[role] = [known[cell] for cell in cells]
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
    """Reads the rows of a table in which every time cell is readable."""

    def __init__(
        self, table: Table, columns: TimeColumns, parts: dict[str, list], settings: LoadSettings
    ) -> None:
        self.table, self.columns, self.parts, self.settings = table, columns, parts, settings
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
            used = order if len(date.orders) > 1 else "ymd"
            year, month, day = (date.parts[used.index(letter)] for letter in "ymd")
            year += 0 if year >= 100 else 2000 if year < 70 else 1900
            try:
                midnights[date] = (dt.date(year, month, day).toordinal() - _EPOCH) * DAY
            except ValueError:
                mend = "correct it" + (", or set demand.date_order" if len(date.orders) > 1 else "")
                raise self.table.error(
                    f"there is no day {day} in month {month} of {year}; {mend}",
                    self.dates.index(date),
                ) from None
        return np.array([midnights[date] for date in self.dates], dtype=np.int64)

    def times(self, order: str, known_step: int | None = None) -> RowTimes:
        days = self.days(order)
        stamps = [
            part if isinstance(part, Stamp) else Stamp(None)
            for part in self.parts.get("clock") or self.stamps or [None] * len(days)
        ]
        repeated = np.array([stamp.repeated for stamp in stamps]) | self._flagged_repeats()
        roles = self.columns.roles
        main = next(role for role in ("stamp", "clock", "period", "date", "day") if role in roles)
        marks = next((stamp.marks for stamp in stamps if stamp.marks), None)
        marks = marks or marked_end(self.table.captions[roles[main]])
        seconds, step = self._time_of_day(stamps)
        if main == "period" or "period" in roles:
            seconds, step = self._period_ends(seconds, marks, known_step)
            marks = "ending"
        elif "minute" in roles:
            seconds, step = seconds + np.array(self.parts["minute"], dtype=np.int64) * 60, None
            if seconds.min() >= HOUR and seconds.max() > DAY:  # Hours 1 to 24, and minutes in them.
                seconds, marks = seconds - HOUR, None
        if marks is None and seconds.min() > 0 and (seconds.max() >= DAY or seconds.min() == step):
            marks = "ending"
        offsets = self._offsets(stamps)
        if offsets is not None and _are_range_ends(seconds, offsets):
            offsets, marks = None, "beginning"
        if self.dates and marks == "ending" and offsets is None and not self.columns.utc:
            seconds, repeated = renumber_changed_days(days, seconds, repeated)
        if not self.dates and "day" not in roles:
            days = np.cumsum(np.diff(seconds, prepend=0) < -DAY / 2) * DAY * _cycles(seconds)
        elif (closing := _closing_midnights(days, seconds)).any():
            seconds, marks = seconds + closing * DAY, marks or "ending"
        return RowTimes(days + seconds, offsets, repeated, marks, step)

    def _time_of_day(self, stamps: list[Stamp]) -> tuple[Seconds, int | None]:
        """Seconds since midnight, and an hour if the clock is a count of hours."""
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
        self, hours: Seconds, marks: str | None, step: int | None
    ) -> tuple[Seconds, int]:
        """Where numbered periods end, whether they count through a day or through each hour."""
        periods = np.array(self.parts["period"], dtype=np.int64)
        if len(np.unique(periods)) == 1 and "clock" in self.parts:  # Hourly rows, all 'interval 0'.
            periods[:] = 1
        periods += periods.min() == 0
        most = int(periods.max())
        minutes = self.settings.interval_minutes or (step and step / 60)
        # Only a count that is seen to start again shows how many periods make an hour.
        restarts = most in (1, 12) or (most in (2, 4, 6) and len(np.unique(hours)) > 1)
        if "clock" in self.parts and (most * minutes <= 60 if minutes else restarts):
            step = round(minutes * 60) if minutes else HOUR // most
            from_zero = marks == "beginning" or hours.min() == 0
            return hours - (0 if from_zero else HOUR) + periods * step, step
        minutes = minutes or next(
            (m for count, m in _PERIOD_MINUTES.items() if abs(most - count) in (0, 60 // m)), None
        )
        if minutes is None or not 1 <= minutes <= 1500 / most:
            name = self.table.headers[self.columns.roles["period"]]
            raise self.table.error(
                f"column {name!r} counts up to {most}, which does not show how long a period is; "
                "set demand.interval_minutes so that the periods fit in a day"
            )
        return periods * round(minutes * 60), round(minutes * 60)

    def _offsets(self, stamps: list[Stamp]) -> Seconds | None:
        zones, offsets = [stamp.zone for stamp in stamps], [stamp.offset for stamp in stamps]
        if None in offsets and (column := zone_column(self.table)) is not None:
            zones = [as_text(cell).lower() for cell in self.table.cells(column)]
            offsets = [zone_offset(zone) for zone in zones]
        if self.columns.utc:
            offsets = [offset or 0 for offset in offsets]
        if None in offsets or set(zones) <= _LOOSE_ZONES:
            return None
        return np.array(offsets, dtype=np.int64)

    def _flagged_repeats(self) -> NDArray[np.bool_]:
        """Rows that a column such as DSTFlag marks, if it marks no more than an hour in a day."""
        for column, header in enumerate(self.table.headers):
            if words(header) & REPEAT_FLAGS:
                cells = self.table.cells(column)
                flags = np.array([as_text(cell).lower() in ("y", "true") for cell in cells])
                if flags.sum() <= len(flags) / 4 and not flags[0] and not flags[-1]:
                    return flags
        return np.zeros(len(self.table.rows), dtype=np.bool_)


def _are_range_ends(seconds: Seconds, offsets: Seconds) -> bool:
    """Whether 04:00-05:00 is a range rather than an offset, which shows in its moving along."""
    return len(np.unique(seconds)) > 1 and len(np.unique((-offsets - seconds) % DAY)) == 1


def _cycles(seconds: Seconds) -> bool:
    """Whether undated clock times only ever advance by one step, through midnight too."""
    advances = np.diff(seconds) % DAY
    return seconds.max() <= DAY and len(np.unique(advances[advances > 0])) == 1


def _closing_midnights(days: Seconds, seconds: Seconds) -> NDArray[np.bool_]:
    """The rows that write 24:00 as 00:00 of the day that is ending, known by their place."""
    times = days + seconds
    new = np.diff(times, prepend=times[0] - 1) != 0
    distinct = times[new]
    at = np.flatnonzero(seconds[new] == 0)
    if len(at) and at[0] >= 2:
        step = distinct[at - 1] - distinct[at - 2]
        if ((step > 0) & (distinct[at - 1] + step == distinct[at] + DAY) & (step <= HOUR)).all():
            return np.asarray(seconds == 0)
    return np.zeros(len(times), dtype=np.bool_)
