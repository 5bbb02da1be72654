"""The text of one time stamp: a date, a clock time or both, in the spellings that exports use."""

import re
from typing import NamedTuple

HOUR = 3600
DAY = 24 * HOUR


class Date(NamedTuple):
    """Three numbers as written, and the orders in which they might be meant."""

    parts: tuple[int, int, int]
    orders: tuple[str, ...] = ("ymd",)


class Stamp(NamedTuple):
    """What the text of one cell says about a time."""

    date: Date | None
    seconds: int | None = None
    """Since midnight; 24:00 is a whole day."""
    zone: str = ""
    offset: int | None = None
    """Seconds ahead of UTC."""
    repeated: bool = False
    """Marked as the second of two like hours, as in `02X`, `3B` or `02:00 DST`."""
    marks: str | None = None
    """'beginning' or 'ending', if the text says which."""


# Each entry has the ways in which a month's name begins, in western European languages.
_MONTH_NAMES = (
    "jan jän ene gen",
    "feb fév fev",
    "mar mär mrz mrt",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aoû aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez déc dic",
)
_MONTHS = {
    name: number for number, names in enumerate(_MONTH_NAMES, start=1) for name in names.split()
}
_MARKS_BY_PREFIX = {"he": "ending", "hour ending": "ending", "hb": "beginning"}
_ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **{"bst": 1, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3},
    **{"ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6},
    **{"pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)日?(?!\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?![.,]|\d$)")
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH = r"(?P<month>[a-zäéû]{3,9})\.?"
_NAMED_MONTH = (
    re.compile(rf"{_DAY}[-/. ]*{_MONTH}[-/, ]*(?P<year>\d{{4}}|\d\d)(?!\d)"),
    re.compile(rf"{_MONTH}[-/ ]*{_DAY}[-/, ]+(?P<year>\d{{4}}|\d\d)(?!\d)"),
    re.compile(rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}(?!\d)"),
)
_CLOCK = re.compile(
    r"""
    (?P<prefix>he|hb|hour\ ending|hour|hr|h)?\ ?
    (?P<hour>\d\d?)(?:[:.h]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d(?:\.\d+)?))?)?
    (?:\ ?(?P<half>[ap])\.?\ ?m\b\.?|\ ?(?:h|uhr)\b)?
    (?:\ ?\(?(?P<repeat>\*|x\b|b\b|dst\b)\)?|a\b)?
    (?:\ ?\(?(?P<zone>z|[a-z]{1,3}[tz]|utc)\b)?
    (?:\ ?(?P<sign>[+-])(?P<ahead>\d\d?)(?::?(?P<ahead_minutes>\d\d))?(?![\d./]))?\)?
    (?:\[[\w/]+\])?
    (?P<until>\ ?(?:[-\u2013\u2014/~]|to|bis)\ ?\w.*)?
    """,
    re.VERBOSE,
)
_BEFORE_CLOCK = re.compile(r"(?:,? at |[t_:]|[ ,-]*)")


def zone_offset(name: str) -> int | None:
    """Seconds ahead of UTC for an abbreviation such as EST, if it names one offset."""
    hours = _ZONE_HOURS.get(name.lower())
    return None if hours is None else hours * HOUR


def parse_stamp(text: str) -> Stamp | None:
    """The parts of a stamp, or None if `text` is not one. A 'from - to' stamp gives its start."""
    text = text.lower().lstrip("'")
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    date, rest = _split_date(text)
    if date and not rest:
        return Stamp(date)
    if date and (separator := _BEFORE_CLOCK.match(rest)):
        rest = rest[separator.end() :]
    clock = _CLOCK.fullmatch(rest)
    seconds = _seconds(clock) if clock else None
    if clock is None or seconds is None:
        return None
    zone = clock["zone"] or ""
    offset = zone_offset(zone)
    marks = _MARKS_BY_PREFIX.get(clock["prefix"])
    # Without a date, 04:00-05:00 is a range and not a time with an offset from UTC.
    if clock["until"] or (clock["sign"] == "-" and not date):
        marks = "beginning"
    elif clock["sign"]:
        offset = int(clock["ahead"]) * HOUR + int(clock["ahead_minutes"] or 0) * 60
        if clock["sign"] == "-":
            offset = -offset
    return Stamp(date, seconds, zone, offset, repeated=bool(clock["repeat"]), marks=marks)


def _split_date(text: str) -> tuple[Date | None, str]:
    """The date that `text` begins with, and what follows it."""
    if match := _YEAR_FIRST.match(text) or _COMPACT.match(text):
        return Date((int(match[1]), int(match[2]), int(match[3]))), text[match.end() :]
    if match := _YEAR_LAST.match(text):
        orders = ("dmy", "mdy") if len(match[4]) == 4 else ("dmy", "mdy", "ymd")
        return Date((int(match[1]), int(match[3]), int(match[4])), orders), text[match.end() :]
    for pattern in _NAMED_MONTH:
        match = pattern.match(text)
        if match and (month := _MONTHS.get(match["month"][:4]) or _MONTHS.get(match["month"][:3])):
            return Date((int(match["year"]), month, int(match["day"]))), text[match.end() :]
    return None, text


def _seconds(clock: re.Match[str]) -> int | None:
    """Seconds since midnight, or None if it is no time of day. A long day reaches 25:00."""
    hour = int(clock["hour"])
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    seconds = hour * HOUR + int(clock["minute"] or 0) * 60 + round(float(clock["second"] or 0))
    return seconds if seconds <= DAY + HOUR else None
