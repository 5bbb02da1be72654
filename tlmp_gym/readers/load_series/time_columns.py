"""Which columns of a table tell the time."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from tlmp_gym.readers.files.numbers import Cell, as_text, is_number, to_number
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
REPEAT_FLAGS = {
    "dstflag",
    "dst",
    "repeated",
}  # in the header of a column that marks a repeated hour
_ENDING = re.compile(r"ending|end(time|date|utc|gmt)|(interval|period|hour|hr|time)end")
_BEGINNING = re.compile(r"begin|start|anfang|d[ée]but|inicio")


@dataclass(frozen=True)
class TimeColumns:
    """Columns that together give one time for each row."""

    roles: dict[str, int]
    """The column for each of stamp, date, year, month, day, clock, minute and period in use."""
    utc: bool

    @property
    def dated(self) -> bool:
        return bool(self.roles.keys() & {"stamp", "date", "year"})

    def names(self, table: Table) -> str:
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
    if 25_569 < number < 73_051:
        seconds, zone = round((number - 25_569) * DAY), ""
    elif 5e8 < number < 4e9 or 5e11 < number < 4e12:
        seconds, zone = round(number / 1000 if number > 4e9 else number), "Z"
    else:
        return None
    return parse_stamp(f"{describe(seconds, with_seconds=True)}{zone}")


def describe(seconds: int, with_seconds: bool = False) -> str:
    """A time in seconds since 1970, as messages show it."""
    text = str(np.datetime64(int(seconds), "s")).replace("T", " ")
    return text if with_seconds else text.removesuffix(":00")


def time_roles(table: Table, skip: int | None) -> dict[int, str]:
    """The role of every column that holds a time or a part of one."""
    roles = {at: _role(table, at) for at in range(len(table.headers)) if at != skip}
    return {at: role for at, role in roles.items() if role}


def names_a_time(table: Table, at: int) -> bool:
    """Whether a column's header is that of a time, whatever its cells hold."""
    name = _name(table, at)
    return any(re.fullmatch(names, name) for names in (_ONLY_TIME.pattern, *_NUMBERED.values()))


def zone_column(table: Table) -> int | None:
    """The column that holds the abbreviation of each row's time zone."""
    for at, header in enumerate(table.headers):
        cells = table.sample(at)
        named = re.search(r"timezone|^tz|zeitzone", _letters(header))
        if named and cells and all(zone_offset(as_text(cell)) is not None for cell in cells):
            return at
    return None


def choose_times(
    table: Table, roles: dict[int, str], settings: LoadSettings, not_times: Collection[int]
) -> list[TimeColumns]:
    """At most one local and one UTC way to tell the time, in that order.

    The columns `not_times` are known to hold something else, whatever their cells look like.
    """
    if settings.time_column is not None:
        roles = _named_roles(table, roles, settings.time_column)
    else:
        roles = {
            at: role
            for at, role in roles.items()
            if not _ABOUT_THE_RECORD.search(_letters(table.headers[at]))
        }
    in_utc = {at for at in roles if _is_utc(table, at, roles[at])}
    groups = [
        _combine(table, {at: roles[at] for at in roles if (at in in_utc) == utc}, utc)
        for utc in (False, True)
    ]
    chosen = [group for group in groups if group]
    if len(chosen) == 2 and not all(_is_complete(group) for group in chosen):
        # Either one way is enough by itself, or a date in one group needs the clock of the other.
        complete = [group for group in chosen if _is_complete(group)]
        merged = _combine(table, roles, utc=True)
        chosen = complete or ([merged] if merged else [])
    if not chosen and settings.time_column is None:
        _refuse_unread_times(table, roles, not_times)
    return chosen


def _is_complete(times: TimeColumns) -> bool:
    return times.dated and bool(times.roles.keys() & {"stamp", "clock", "period"})


def _letters(header: str) -> str:
    return re.sub(r"[\W\d_]", "", header.lower())


def _name(table: Table, at: int) -> str:
    return _letters(re.sub(r"\(.*?\)|\[.*?\]", "", table.headers[at]))


def _role(table: Table, at: int) -> str | None:
    cells = table.sample(at)
    name = _name(table, at)
    numbered = next((role for role, names in _NUMBERED.items() if re.fullmatch(names, name)), None)
    numeric = sum(map(is_number, cells)) >= len(cells) / 2
    if not cells or (numeric and not numbered and not _ONLY_TIME.fullmatch(name)):
        return None
    dated = [stamp for cell in cells if (stamp := cell_stamp(cell, "stamp"))]
    if len(dated) >= len(cells) / 2 and not (numeric and numbered not in (None, "day")):
        timed = any(stamp.seconds for stamp in dated) or any(
            (stamp := cell_stamp(cell, "stamp")) and stamp.seconds for cell in set(table.cells(at))
        )
        return "stamp" if timed else "date"
    if numeric:
        return numbered or ("clock" if name in ("time", "zeit", "uhrzeit") else None)
    clocks = [cell for cell in cells if parse_stamp(as_text(cell))]
    if len(clocks) >= len(cells) / 2 and (
        numbered or _ABOUT_TIME.search(name) or re.search(r"(?i):|[ap]m$|^he", as_text(clocks[0]))
    ):
        return "clock"
    return None


def _named_roles(table: Table, roles: dict[int, str], names: str | list[str]) -> dict[int, str]:
    named = {}
    for name in [names] if isinstance(names, str) else names:
        at = table.find(name, "demand.time_column")
        cells = table.sample(at)
        if at in roles:
            named[at] = roles[at]
        elif cells and all(cell_stamp(cell, "stamp") for cell in cells):
            named[at] = "stamp"
        elif cells and sum(map(is_number, cells)) >= len(cells) / 2:
            named[at] = "period"
        else:
            raise table.error(
                f"column {name!r} holds no dates or times; correct demand.time_column"
            )
    return named


def _is_utc(table: Table, at: int, role: str) -> bool:
    if re.search(r"(utc|gmt)(?! ?[+-] ?0?[1-9]|/)", table.captions[at].lower()):
        return True
    stamps = [cell_stamp(cell, role) for cell in table.sample(at)] if role == "stamp" else []
    return {stamp.offset for stamp in stamps if stamp} == {0}


def _combine(table: Table, roles: dict[int, str], utc: bool) -> TimeColumns | None:
    def pick(*wanted: str) -> dict[str, int]:
        found = {role: [at for at in roles if roles[at] == role] for role in wanted}
        return {role: _best(table, columns) for role, columns in found.items() if columns}

    # A stamp that is the same on every row is that of the report, if anything else tells the time.
    fixed = [at for at in roles if roles[at] == "stamp" and len(set(table.sample(at))) == 1]
    if len(fixed) < len(roles):
        roles = {at: role for at, role in roles.items() if at not in fixed}
    if stamp := pick("stamp"):
        return TimeColumns(stamp, utc)
    date = pick("date") or pick("year", "month", "day")
    if "date" not in date and len(date) < 3:
        date = {}
    clock = pick("clock")
    if clock and all(map(is_number, table.sample(clock["clock"])[:1])):
        if not date and not re.fullmatch(_NUMBERED["clock"], _name(table, clock["clock"])):
            return None  # A bare count of "time" does not say what it counts.
        clock |= pick("minute") or pick("period")
    if date:
        return TimeColumns(date | (clock or pick("period")), utc)
    return TimeColumns(pick("day") | clock, utc) if clock else None


def _best(table: Table, columns: list[int]) -> int:
    """One of several columns in the same role: the start, if they are a start and an end."""
    ranks = {"beginning": 0, None: 1, "ending": 2}
    rank = {at: ranks[marked_end(table.captions[at])] for at in columns}
    best = [at for at in columns if rank[at] == min(rank.values())]
    spelt = {tuple(parse_stamp(as_text(cell)) for cell in table.sample(at)) for at in best}
    if len(spelt) > 1:
        choices = listing(table.headers[at] for at in best)
        raise table.error(
            f"several columns could give the time ({choices}); set demand.time_column"
        )
    return best[0]


def _refuse_unread_times(table: Table, roles: dict[int, str], not_times: Collection[int]) -> None:
    """Stamps in an unknown spelling must not pass for a file without stamps."""
    for at, header in enumerate(table.headers):
        cells = table.sample(at)
        if at in not_times or at in roles or not cells or all(map(is_number, cells)):
            continue
        example = as_text(cells[0])
        about_time = _ABOUT_TIME.search(_letters(header)) and re.search(r"\d", example)
        if about_time or re.search(r"\d[-/:]\d", example):
            raise table.error(
                f"cannot read {example[:40]!r} in column {header!r} as a time; write it like "
                "2024-01-31 13:00, or set demand.time_column = [] to take the rows in file order"
            )
