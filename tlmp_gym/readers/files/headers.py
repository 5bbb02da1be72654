"""Finding a sheet's header and rows among its titles, unit rows and footers."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.numbers import (
    Cell,
    as_text,
    is_failed_number,
    is_missing,
    is_number,
    to_number,
)
from tlmp_gym.readers.files.sheets import Row, Sheet
from tlmp_gym.readers.files.stamps import parse_stamp
from tlmp_gym.readers.files.table import Table, listing, matching, spread

_UNIT = re.compile(r"[(\[]?(?:in )?[kmg]wh?[)\]]?", re.IGNORECASE)
_COMMENT = re.compile(r"#(?![\dA-Z#])|//|```")


def kind_of(cell: Cell) -> str:
    """One of 'missing', 'number', 'stamp' and 'text'."""
    if is_missing(cell):
        return "missing"
    if is_number(cell):
        return "number"
    return "stamp" if parse_stamp(as_text(cell)) else "text"


def find_table(
    path: Path, sheet: Sheet, column: str | None, header_row: int | None
) -> Table | None:
    """The table of numbers in `sheet`, or None. `column` helps to tell its header from titles."""
    header = next((at for at, row in enumerate(sheet.rows) if row[0] == header_row), None)
    if header_row and header is None:
        return None
    skipped = 0 if header is None else header + 1
    start = _first_data_row(sheet.rows[skipped:])
    if start is None:
        return None
    start += skipped
    above = [cells for _, cells in sheet.rows[:start]]
    if header_row is None:
        header = _header_row(above, column)
        narrow = header is None or len(above[header]) < len(sheet.rows[start][1]) - 1
        if narrow and _is_header_of_numbers(path, sheet.rows[start:], column):
            header, start, above = start, start + 1, [*above, sheet.rows[start][1]]
    if header is None:
        return build_table(path, sheet, [], sheet.rows[start:], sheet.rows[:start])
    if "stamp" not in map(kind_of, sheet.rows[start][1]):
        # Without stamps, only their look tells bad first values from a row of units.
        while start > header + 1 and any(map(_is_bad_value, above[start - 1])):
            start -= 1
    heading = above[header:start]
    if header and len(above[header - 1]) > 1:
        # In a header of two rows, a name that spans both stands in the upper one.
        pairs = zip(heading[0], above[header - 1] + [""] * len(heading[0]), strict=False)
        heading[0] = [own or upper for own, upper in pairs]
    return build_table(path, sheet, heading, sheet.rows[start:], sheet.rows[:header])


def _is_header_of_numbers(path: Path, rows: list[Row], column: str | None) -> bool:
    """Whether the first row names the columns by whole numbers. A row that only may is refused."""
    (number, first), below = rows[0], [cells for _, cells in spread(rows[1:])]
    names = [as_text(cell) for cell in first if cell != ""]
    whole = all(re.fullmatch(r"[0-9]{1,18}([.,]0+)?", name) for name in names)
    if not below or not whole or len(set(names)) < len(names):
        return False
    if column in names or (first[0] == "" and all(cells[0] != "" for cells in below)):
        return True

    def stands_apart(at: int) -> bool:
        values = [to_number(cells[at], ".") for cells in below if at < len(cells)]
        own = to_number(first[at], ".") or 0
        return all(value is None or value % 1 or value > 10 * own for value in values)

    counts_on = to_number(rows[1][1][0], ".") == (to_number(names[0], ".") or 0) + 1
    if (
        min(len(names), len(below)) > 1
        and not counts_on
        and all(map(stands_apart, range(len(first))))
    ):
        raise InputError(
            f"{path}: row {number} ({listing(names, 5)}) may be headers or values; "
            f"set demand.header_row to {number}, or to 0 if there is no header"
        )
    return False


def build_table(
    path: Path, sheet: Sheet, heading: list[list[Cell]], rows: list[Row], titles: Sequence[Row] = ()
) -> Table:
    """The table whose header is the first row of `heading`."""
    names = [as_text(cell) for cell in heading[0]] if heading else []
    rows = [row for row in rows if not _is_comment(row[1]) and row[1] not in heading]
    width = max(len(names), max((len(cells) for _, cells in rows), default=0))
    if names and sheet.delimiter in (",", " "):
        _refuse_split_cells(path, rows, len(names))
    names += [""] * (width - len(names))
    captions = [
        " ".join(as_text(cells[at]) for cells in heading if at < len(cells)) for at in range(width)
    ]
    headers = [name or f"column {at + 1}" for at, name in enumerate(names)]
    return Table(path, sheet, headers, captions, rows, titles)


def _refuse_split_cells(path: Path, rows: list[Row], width: int) -> None:
    """An unquoted 1,234 or 12,5 in a comma-separated file would silently lose its tail."""
    for number, cells in rows:
        if len(cells) > width and any(map(is_number, cells[width - 1 :])):
            raise InputError(
                f"{path}: row {number}: has {len(cells)} cells under {width} headers; "
                "put quotes round cells that hold the delimiter, or name every column"
            )


def _is_comment(cells: list[Cell]) -> bool:
    first = cells[0]
    return isinstance(first, str) and _COMMENT.match(first) is not None


def _first_data_row(rows: list[Row]) -> int | None:
    """The first row that has numbers and stamps where most rows have them."""
    sample = [[kind_of(cell) for cell in cells] for _, cells in spread(rows)]
    sample = [kinds for kinds in sample if "number" in kinds or "stamp" in kinds]
    usual: dict[int, str] = {}
    for at in range(max(map(len, sample), default=0)):
        seen = Counter(kinds[at] for kinds in sample if at < len(kinds))
        kind = "stamp" if seen["stamp"] >= seen["number"] else "number"
        # In a short file, titles and footers can put more text in a column than it has stamps.
        if seen[kind] >= max(len(sample) / 5, seen["text"] / (3 if kind == "stamp" else 1)):
            usual[at] = kind

    def fits(cells: list[Cell]) -> list[bool]:
        kinds = {at: kind_of(cells[at]) for at in usual if at < len(cells)}
        return [kind == usual[at] for at, kind in kinds.items() if kind != "missing"]

    for start, (_, cells) in enumerate(rows):
        found = fits(cells)
        if found and all(found) and len(found) >= min(2, len(usual)) and not _is_comment(cells):
            # Rows just above with a bad or missing cell are data too, and must not vanish.
            while start and _is_damaged_data(rows[start - 1][1], usual):
                start -= 1
            return start
    return next((at for at, row in enumerate(rows) if _is_damaged_data(row[1], usual)), None)


def _is_damaged_data(cells: list[Cell], usual: dict[int, str]) -> bool:
    filled = [(at, cell) for at, cell in enumerate(cells) if at in usual and cell != ""]
    if not filled or _is_comment(cells):
        return False
    at, leading = filled[0]
    if usual[at] == "stamp" and kind_of(leading) == "stamp":
        return True
    # Words where the stamps should be make a header, even one with numbers in it.
    if any(usual[at] == "stamp" and not re.search(r"\d", as_text(cell)) for at, cell in filled):
        return False
    return as_text(leading)[0].isdigit() and any(is_number(cell) for _, cell in filled)


def _is_bad_value(cell: Cell) -> bool:
    text = as_text(cell)
    if is_missing(cell):
        return text not in ("", "-") and not text.startswith("--")
    return is_failed_number(cell) or bool(re.search(r"\d\.?\d", text))


def _header_row(above: list[list[Cell]], column: str | None) -> int | None:
    """Among the rows above the data, the last of the widest that is not a row of units."""
    if not above:
        return None

    def rank(at: int) -> tuple[bool, bool, int, bool, int]:
        cells = [as_text(cell) for cell in above[at] if cell != ""]
        named = column is not None and bool(matching(column, cells))
        covered = at > 0 and len(above[at - 1]) >= len(above[at])
        units = covered and any(map(_UNIT.fullmatch, cells))
        return named, not units, len(cells), not all(map(_is_bad_value, cells)), at

    return max(range(len(above)), key=rank)
