"""Find the columns of a table that tell the time.

Each such column has one *role*: a whole 'stamp' with its date and time of day, a 'date', a 'year',
a 'month', a 'day', a 'clock' time or hour, a 'minute', or the number of a 'period'.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from tlmp_gym.readers.files.numbers import Cell, are_mostly_numbers, as_text, is_number, to_number
from tlmp_gym.readers.files.stamps import DAY, Stamp, parse_stamp, zone_offset
from tlmp_gym.readers.files.table import Table, listing, words
from tlmp_gym.readers.load_series.settings import LoadSettings

# Matched against a header in lower case with everything but letters removed.
_NUMBERED = {
    "year": r"year|yr|yyyy|jahr|ann[ée]e|a[ñn]o",
    "month": r"month|mm|monat|mois|mes",
    "day": r"day|dd|tag|jour|d[ií]a|dayofmonth",
    "minute": r"minutes?|min",
    "period": r"(settlement|trading|delivery|opr|dispatch)?(period[eo]?|interval)(id|no|number)?"
    r"|sp|tp|halfhour",
    "clock": r"(opr|oper|operating|delivery|trading|trade|market|local|utc)?"
    r"(hours?|hr|h|he|hb|stunde|heures?|hora|ora|uur)"
    r"(end|ending|beginning|start|starting|number|no|ofday)?(utc|gmt|local|[ecmp][sp]?t)?",
}
_ABOUT_TIME = re.compile(r"date|time|stamp|datum|zeit|fecha|epoch|unix|^(market|oper)day$")
# Numbers pass for dates only under a header that is about nothing else, unlike "Real Time Load".
_ONLY_TIME = re.compile(
    r"(date|time|stamp|datum|zeit|fecha|epoch|unix|utc|gmt|local|start|end|ms|ts|day"
    r"|interval|market|settlement|delivery|trade|oper|opr|dt)+"
)
_ABOUT_THE_RECORD = re.compile(r"publish|creat|updat|modif|issued|lastchang|revis|runtime")
# These are words in the header of a column that marks a repeated hour.
REPEAT_FLAGS = {"dstflag", "dst", "repeated"}
_ENDING = re.compile(r"ending|end(time|date|utc|gmt)|(interval|period|hour|hr|time)end")
_BEGINNING = re.compile(r"begin|start|anfang|d[ée]but|inicio")
# A spreadsheet numbers its days, and these are its numbers for 1970-01-01 and 2100-01-01.
_SPREADSHEET_1970 = 25_569
_SPREADSHEET_2100 = 73_051


@dataclass(frozen=True)
class TimeColumns:
    """Columns that together give one time for each row."""

    roles: dict[str, int]
    """The column for each of stamp, date, year, month, day, clock, minute and period in use."""
    utc: bool

    @property
    def dated(self) -> bool:
        """Whether the times have dates, and are not only times of day."""
        return bool(self.roles.keys() & {"stamp", "date", "year"})

    def names(self, table: Table) -> str:
        """The headers of the columns, for a message."""
        return listing(table.headers[column] for column in sorted(self.roles.values()))


def marked_end(caption: str) -> str | None:
    """'beginning' or 'ending', if a header says which end of the interval its times mark."""
    if _BEGINNING.search(_letters(caption)) or words(caption) & {"from", "von", "hb"}:
        return "beginning"
    if _ENDING.search(_letters(caption)) or words(caption) & {"end", "ende", "he", "to", "bis"}:
        return "ending"
    return None


def cell_stamp(cell: Cell, role: str) -> Stamp | None:
    """The stamp in a cell, which may also be a spreadsheet's day number or a Unix time."""
    stamp = parse_stamp(as_text(cell))
    if role == "clock" or (stamp and stamp.date):
        return stamp
    number = to_number(cell, ".") or to_number(cell, ",") or 0
    if _SPREADSHEET_1970 < number < _SPREADSHEET_2100:
        seconds = round((number - _SPREADSHEET_1970) * DAY)
        zone = ""
    elif 5e8 < number < 4e9:  # These are Unix times from 1985 to 2096.
        seconds = round(number)
        zone = "Z"
    elif 5e11 < number < 4e12:  # These are the same in milliseconds.
        seconds = round(number / 1000)
        zone = "Z"
    else:
        return None
    return parse_stamp(f"{describe(seconds, with_seconds=True)}{zone}")


def describe(seconds: int, with_seconds: bool = False) -> str:
    """A time in seconds since 1970, as messages show it."""
    text = str(np.datetime64(int(seconds), "s")).replace("T", " ")
    return text if with_seconds else text.removesuffix(":00")


def time_roles(table: Table, skip: int | None) -> dict[int, str]:
    """The role of every column that holds a time or a part of one."""
    roles = {column: _role(table, column) for column in range(len(table.headers)) if column != skip}
    return {column: role for column, role in roles.items() if role}


def names_a_time(table: Table, column: int) -> bool:
    """Whether a column's header is that of a time, whatever its cells hold."""
    name = _name(table, column)
    return any(re.fullmatch(names, name) for names in (_ONLY_TIME.pattern, *_NUMBERED.values()))


def zone_column(table: Table) -> int | None:
    """The column that holds the abbreviation of each row's time zone."""
    for column, header in enumerate(table.headers):
        cells = table.sample(column)
        named = re.search(r"timezone|^tz|zeitzone", _letters(header))
        if named and cells and all(zone_offset(as_text(cell)) is not None for cell in cells):
            return column
    return None


def choose_times(
    table: Table, roles: dict[int, str], settings: LoadSettings, not_times: Collection[int]
) -> list[TimeColumns]:
    """Choose the sources of the rows' times: at most one local and one in UTC, in that order.

    Args:
        table: The table.
        roles: Its `time_roles`.
        settings: If these give a `time_column`, only those columns are used.
        not_times: Columns that are known to hold something else, whatever their cells look like.

    Returns:
        The sources. There are none if the rows are to be taken in file order.
    """
    if settings.time_column is not None:
        roles = _named_roles(table, roles, settings.time_column)
    else:
        roles = {
            column: role
            for column, role in roles.items()
            if not _ABOUT_THE_RECORD.search(_letters(table.headers[column]))
        }
    utc_roles = {column: role for column, role in roles.items() if _is_utc(table, column, role)}
    local_roles = {column: role for column, role in roles.items() if column not in utc_roles}
    local = _combine(table, local_roles, utc=False)
    utc = _combine(table, utc_roles, utc=True)
    chosen = [source for source in (local, utc) if source]
    if local and utc and not (_is_complete(local) and _is_complete(utc)):
        # Either one source is enough by itself, or the date of one needs the clock of the other.
        merged = _combine(table, roles, utc=True)
        chosen = [source for source in chosen if _is_complete(source)]
        if not chosen and merged:
            chosen = [merged]
    if not chosen and settings.time_column is None:
        _refuse_unread_times(table, roles, not_times)
    return chosen


def _is_complete(times: TimeColumns) -> bool:
    """Whether the columns give both a date and a time of day."""
    return times.dated and bool(times.roles.keys() & {"stamp", "clock", "period"})


def _letters(header: str) -> str:
    return re.sub(r"[\W\d_]", "", header.lower())


def _name(table: Table, column: int) -> str:
    """The letters of a column's header in lower case, without what stands in brackets."""
    return _letters(re.sub(r"\(.*?\)|\[.*?\]", "", table.headers[column]))


def _role(table: Table, column: int) -> str | None:
    """The role that a column's header and cells suggest, or None if it tells no time."""
    cells = table.sample(column)
    if not cells:
        return None
    name = _name(table, column)
    role_by_header = next(
        (role for role, names in _NUMBERED.items() if re.fullmatch(names, name)), None
    )
    is_numeric = are_mostly_numbers(cells)
    if is_numeric and not role_by_header and not _ONLY_TIME.fullmatch(name):
        return None

    stamps = [stamp for cell in cells if (stamp := cell_stamp(cell, "stamp"))]
    # Under 'Day' a number may be a whole date, but under 'Hour' or 'Year' it is only a count.
    is_count = is_numeric and role_by_header not in (None, "day")
    if len(stamps) >= len(cells) / 2 and not is_count:
        # The sample may hold only midnights, and then the whole column decides.
        if any(stamp.seconds for stamp in stamps) or _has_time_of_day(table.cells(column)):
            return "stamp"
        return "date"
    if is_numeric:
        return "clock" if name in ("time", "zeit", "uhrzeit") else role_by_header

    clocks = [cell for cell in cells if parse_stamp(as_text(cell))]
    if len(clocks) < len(cells) / 2:
        return None
    looks_like_clock = re.search(r"(?i):|[ap]m$|^he", as_text(clocks[0]))
    if role_by_header or _ABOUT_TIME.search(name) or looks_like_clock:
        return "clock"
    return None


def _has_time_of_day(cells: list[Cell]) -> bool:
    stamps = (cell_stamp(cell, "stamp") for cell in set(cells))
    return any(stamp and stamp.seconds for stamp in stamps)


def _named_roles(table: Table, roles: dict[int, str], names: str | list[str]) -> dict[int, str]:
    """The roles of the columns that the user has named. Any numbers will do as periods."""
    named = {}
    for name in [names] if isinstance(names, str) else names:
        column = table.find(name, "demand.time_column")
        cells = table.sample(column)
        if column in roles:
            named[column] = roles[column]
        elif cells and all(cell_stamp(cell, "stamp") for cell in cells):
            named[column] = "stamp"
        elif are_mostly_numbers(cells):
            named[column] = "period"
        else:
            raise table.error(
                f"column {name!r} holds no dates or times; correct demand.time_column"
            )
    return named


def _is_utc(table: Table, column: int, role: str) -> bool:
    """Whether a column's header says UTC, and not UTC+1, or all its stamps have no offset."""
    if re.search(r"(utc|gmt)(?! ?[+-] ?0?[1-9]|/)", table.captions[column].lower()):
        return True
    stamps = [cell_stamp(cell, role) for cell in table.sample(column)] if role == "stamp" else []
    return {stamp.offset for stamp in stamps if stamp} == {0}


def _combine(table: Table, roles: dict[int, str], utc: bool) -> TimeColumns | None:
    """The columns among `roles` that together give a time, or None if they give none."""
    # A stamp that is the same on every row is that of the report, if anything else tells the time.
    fixed = [
        column
        for column, role in roles.items()
        if role == "stamp" and len(set(table.sample(column))) == 1
    ]
    if len(fixed) < len(roles):
        roles = {column: role for column, role in roles.items() if column not in fixed}

    def pick(*wanted_roles: str) -> dict[str, int]:
        """The best column for each of these roles that has any."""
        picked = {}
        for role in wanted_roles:
            columns = [column for column in roles if roles[column] == role]
            if columns:
                picked[role] = _best(table, columns)
        return picked

    stamp = pick("stamp")
    if stamp:
        return TimeColumns(stamp, utc)
    date = pick("date") or pick("year", "month", "day")
    if "date" not in date and len(date) < 3:
        date = {}
    clock = pick("clock")
    if clock and all(map(is_number, table.sample(clock["clock"])[:1])):
        if not date and not re.fullmatch(_NUMBERED["clock"], _name(table, clock["clock"])):
            return None  # A bare count of "time" does not say what it counts.
        # A numbered hour may be divided further.
        clock |= pick("minute") or pick("period")
    if date:
        return TimeColumns(date | (clock or pick("period")), utc)
    if clock:
        return TimeColumns(pick("day") | clock, utc)
    return None


def _best(table: Table, columns: list[int]) -> int:
    """One of several columns in the same role: the start, if they are a start and an end."""
    rank_of_marks = {"beginning": 0, None: 1, "ending": 2}
    ranks = {column: rank_of_marks[marked_end(table.captions[column])] for column in columns}
    best = [column for column in columns if ranks[column] == min(ranks.values())]
    distinct_times = {
        tuple(parse_stamp(as_text(cell)) for cell in table.sample(column)) for column in best
    }
    if len(distinct_times) > 1:
        choices = listing(table.headers[column] for column in best)
        raise table.error(
            f"several columns could give the time ({choices}); set demand.time_column"
        )
    return best[0]


def _refuse_unread_times(table: Table, roles: dict[int, str], not_times: Collection[int]) -> None:
    """Stamps in an unknown spelling must not pass for a file without stamps."""
    for column, header in enumerate(table.headers):
        cells = table.sample(column)
        if column in not_times or column in roles or not cells or all(map(is_number, cells)):
            continue
        example = as_text(cells[0])
        about_time = _ABOUT_TIME.search(_letters(header)) and re.search(r"\d", example)
        if about_time or re.search(r"\d[-/:]\d", example):
            raise table.error(
                f"cannot read {example[:40]!r} in column {header!r} as a time; write it like "
                "2024-01-31 13:00, or set demand.time_column = [] to take the rows in file order"
            )
