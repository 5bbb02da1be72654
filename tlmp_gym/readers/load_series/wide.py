"""Tables whose times run along the header: a day, or a series, to a row."""

import re
from pathlib import Path

from tlmp_gym.readers.files.headers import build_table
from tlmp_gym.readers.files.numbers import Cell, as_text, is_missing, is_number
from tlmp_gym.readers.files.sheets import Row, Sheet
from tlmp_gym.readers.files.stamps import parse_stamp
from tlmp_gym.readers.files.table import Table, listing, matching
from tlmp_gym.readers.load_series.settings import LoadSettings
from tlmp_gym.readers.load_series.time_columns import time_roles

VALUES = "load"
_HEADER_ROWS = 30
_NUMBERED = re.compile(
    r"(he|hb|hour ending|hour|hr|h|period|sp|)[ _]?(\d{1,3})(?:\.0| ?[*xab])?", re.I
)
_PERIODS_IN_A_DAY = (24, 48, 96, 144, 288)


def find_wide_table(path: Path, sheet: Sheet, settings: LoadSettings) -> Table | None:
    """The table, with a row for each value, if the header of `sheet` is a run of times."""
    if settings.time_column is not None:
        return None
    for at, (number, cells) in enumerate(sheet.rows[:_HEADER_ROWS]):
        if settings.header_row in (None, number) and (found := _times_in(cells)):
            table = build_table(path, sheet, [cells], sheet.rows[at + 1 :], sheet.rows[:at])
            if _runs_along_header(table, *found):
                return _lengthen(table, *found)
    return None


def _times_in(header: list[Cell]) -> tuple[range, str] | None:
    """The adjacent headers that are times, and the header that they would have as a column."""
    texts = [as_text(cell) for cell in header]
    numbered = [_NUMBERED.fullmatch(text) for text in texts]
    run = _first_run([bool(match) for match in numbered])
    counts = list(dict.fromkeys(int(match[2]) for match in numbered[run.start : run.stop] if match))
    # A day on which the clock goes back has one hour more.
    whole = any(len(counts) in (n, n + n // 24) for n in _PERIODS_IN_A_DAY)
    if whole and min(counts) < 2 and max(counts) == min(counts) + len(counts) - 1:
        return run, "hour" if len(counts) <= 25 else "period"
    stamps = [
        None if is_number(text) or _NUMBERED.fullmatch(text) else parse_stamp(text)
        for text in texts
    ]
    run = _first_run([stamp is not None for stamp in stamps])
    return (run, "time") if len(set(texts[run.start : run.stop])) >= 3 else None


def _first_run(flags: list[bool]) -> range:
    start = flags.index(True) if any(flags) else 0
    return range(start, [*flags, False].index(False, start))


def _runs_along_header(table: Table, times: range, name: str) -> bool:
    cells = [cell for at in times for cell in table.sample(at)]
    if not cells or sum(map(is_number, cells)) < len(cells) / 2:
        return False
    roles = {role for at, role in time_roles(table, None).items() if at not in times}
    first = table.headers[times.start]
    stamp = parse_stamp(first)
    if stamp and stamp.date:  # a day to a column, unless the rows have dates of their own
        return not roles & {"stamp", "date"}
    # Numbers alone may as well name buses, unless each row is a day that lacks a time.
    says_time = not re.fullmatch(r"(?i)h?[\d.]+", first) or bool(roles & {"date", "day"})
    return says_time and not roles & {"stamp", "clock", "period"}


def _lengthen(table: Table, times: range, name: str) -> Table:
    labels = [_time_cell(table.headers[at], name) for at in times]
    # Of the columns after the times, those of numbers are totals and peaks.
    after = range(times.stop, len(table.headers))
    keys = [*range(times.start), *(at for at in after if not all(map(is_number, table.sample(at))))]
    rows: list[Row] = []
    for number, cells in table.rows:
        key = [cells[at] if at < len(cells) else "" for at in keys]
        values = zip(labels, cells[times.start : times.stop], strict=False)
        rows += [(number, [*key, time, value]) for time, value in values if not is_missing(value)]
    first = table.headers[times.start].lower()
    if (stamp := parse_stamp(first)) and stamp.date:
        name = "date"
    ending = " ending" if re.match("he|hour ending", first) else " beginning" * ("hb" in first)
    headers = [*(table.headers[at] for at in keys), name + ending, VALUES]
    captions = [table.captions[at] for at in keys]
    # A unit in the corner of such a table can only be that of its values.
    captions += [name + ending, " ".join(captions)]
    return Table(table.path, table.sheet, headers, captions, rows, table.titles, is_wide=True)


def _time_cell(header: str, name: str) -> str:
    return header if name == "time" else re.sub(r"^\D*", "", header)


def choose_series(table: Table, name: str | None, filtered: bool) -> Table:
    """In a wide table, `demand.column` names rows. What is left has its load in the last column."""
    keys = range(len(table.headers) - 2)
    roles = time_roles(table, len(table.headers) - 1)
    labels = {at: list(dict.fromkeys(table.cells(at))) for at in keys if at not in roles}
    for at, own in labels.items():
        found = matching(name, own) if name else [0] * (len(own) == 1)
        if len(found) == 1 and (name or len(labels) == 1):
            label = as_text(own[found[0]])
            table = table.keep(cell == own[found[0]] for cell in table.cells(at))
            table.headers[-1:], table.captions[-1:] = [label], [f"{table.captions[-1]} {label}"]
            return table
    names = [as_text(cell) for own in labels.values() for cell in own]
    undated = not {roles.get(at) for at in keys} - {None}
    if name is None and not (undated and len(names) > len(labels) and not filtered):
        return table
    if name is not None and matching(name, [VALUES]):
        return table
    mend = (
        f"set demand.column to one of {listing(names, 25)}" if names else "leave demand.column out"
    )
    problem = "several rows could be the load" if name is None else f"no row is called {name!r}"
    raise table.error(f"its times run along the header, and {problem}; {mend}")
