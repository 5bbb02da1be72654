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
    """The table of numbers in `sheet`, or None if it has none.

    Args:
        path: The file, for messages.
        sheet: Its rows, which may include titles, rows of units and footers.
        column: The name of a column, if the user gave one. It helps to tell the header from titles.
        header_row: The header's row number, 0 if there is no header, or None to search for it.
    """
    rows = sheet.rows
    # Both `header` and `start` are indices into `rows`, and the data begin at `start`.
    header = next((index for index, row in enumerate(rows) if row.number == header_row), None)
    if header_row and header is None:
        return None
    skipped = 0 if header is None else header + 1
    start = _first_data_row(rows[skipped:])
    if start is None:
        return None
    start += skipped

    if header_row is None:
        header = _likeliest_header(rows[:start], column)
        lacks_names = header is None or len(rows[header].cells) < len(rows[start].cells) - 1
        if lacks_names and _is_header_of_numbers(path, rows[start:], column):
            header = start
            start += 1
    if header is None:
        return build_table(path, sheet, heading=[], rows=rows[start:], titles=rows[:start])

    if "stamp" not in map(kind_of, rows[start].cells):
        # Without stamps, only their look tells bad first values from a row of units.
        while start > header + 1 and any(map(_is_bad_value, rows[start - 1].cells)):
            start -= 1
    heading = [row.cells for row in rows[header:start]]
    if header > 0 and len(rows[header - 1].cells) > 1:
        # In a header of two rows, a name that spans both stands in the upper one.
        upper = rows[header - 1]
        heading[0] = [name or upper.cell(place) for place, name in enumerate(heading[0])]
    return build_table(path, sheet, heading, rows=rows[start:], titles=rows[:header])


def _is_header_of_numbers(path: Path, rows: list[Row], column: str | None) -> bool:
    """Whether the first row names the columns by whole numbers, such as those of buses.

    Raises:
        InputError: If the row could as well be headers as values.
    """
    number, first = rows[0]
    below = [row.cells for row in spread(rows[1:])]
    names = [as_text(cell) for cell in first if cell != ""]
    are_whole = all(re.fullmatch(r"[0-9]{1,18}([.,]0+)?", name) for name in names)
    if not below or not are_whole or len(set(names)) < len(names):
        return False
    has_empty_corner = first[0] == "" and all(cells[0] != "" for cells in below)
    if column in names or has_empty_corner:
        return True

    def stands_apart(place: int) -> bool:
        """Whether the values under a cell of the first row are fractions, or far larger."""
        values = [to_number(cells[place], ".") for cells in below if place < len(cells)]
        top = to_number(first[place], ".") or 0
        return all(value is None or value % 1 or value > 10 * top for value in values)

    counts_rows = to_number(rows[1].cells[0], ".") == (to_number(names[0], ".") or 0) + 1
    is_large_enough = len(names) > 1 and len(below) > 1
    if is_large_enough and not counts_rows and all(map(stands_apart, range(len(first)))):
        raise InputError(
            f"{path}: row {number} ({listing(names, most=5)}) may be headers or values; "
            f"set demand.header_row to {number}, or to 0 if there is no header"
        )
    return False


def build_table(
    path: Path, sheet: Sheet, heading: list[list[Cell]], rows: list[Row], titles: Sequence[Row] = ()
) -> Table:
    """Make a table of `rows`, without comments and repeats of the heading.

    `heading` is the row of headers and any rows of units under it. It is empty if there is no
    header. A column without a header is named by its place, as in 'column 3'.
    """
    names = [as_text(cell) for cell in heading[0]] if heading else []
    rows = [row for row in rows if not _is_comment(row.cells) and row.cells not in heading]
    width = max(len(names), max((len(cells) for _, cells in rows), default=0))
    if names and sheet.delimiter in (",", " "):
        _refuse_split_cells(path, rows, len(names))
    names += [""] * (width - len(names))
    captions = [
        " ".join(as_text(cells[column]) for cells in heading if column < len(cells))
        for column in range(width)
    ]
    headers = [name or f"column {column + 1}" for column, name in enumerate(names)]
    return Table(path, sheet, headers, captions, rows, titles)


def _refuse_split_cells(path: Path, rows: list[Row], width: int) -> None:
    """Refuse a row with numbers beyond the headers, since an unquoted 1,234 would lose its tail."""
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
    """The index of the first row that has numbers and stamps where most rows have them."""
    usual_kinds = _usual_kinds(rows)
    for start, row in enumerate(rows):
        if _is_sound_data(row.cells, usual_kinds):
            # Rows just above with a bad or missing cell are data too, and must not vanish.
            while start > 0 and _is_damaged_data(rows[start - 1].cells, usual_kinds):
                start -= 1
            return start
    for start, row in enumerate(rows):
        if _is_damaged_data(row.cells, usual_kinds):
            return start
    return None


def _usual_kinds(rows: list[Row]) -> dict[int, str]:
    """'number' or 'stamp', for each column that usually holds one of the two."""
    sample = [[kind_of(cell) for cell in row.cells] for row in spread(rows)]
    sample = [kinds for kinds in sample if "number" in kinds or "stamp" in kinds]
    usual_kinds = {}
    for column in range(max(map(len, sample), default=0)):
        counts = Counter(kinds[column] for kinds in sample if column < len(kinds))
        kind = "stamp" if counts["stamp"] >= counts["number"] else "number"
        # In a short file, titles and footers can put more text in a column than it has stamps.
        texts_allowed_for_each = 3 if kind == "stamp" else 1
        if counts[kind] >= max(len(sample) / 5, counts["text"] / texts_allowed_for_each):
            usual_kinds[column] = kind
    return usual_kinds


def _is_sound_data(cells: list[Cell], usual_kinds: dict[int, str]) -> bool:
    """Whether a row fills enough of the usual columns, and each with the usual kind of cell."""
    kinds = {column: kind_of(cells[column]) for column in usual_kinds if column < len(cells)}
    filled = [column for column, kind in kinds.items() if kind != "missing"]
    if not filled or len(filled) < min(2, len(usual_kinds)) or _is_comment(cells):
        return False
    return all(kinds[column] == usual_kinds[column] for column in filled)


def _is_damaged_data(cells: list[Cell], usual_kinds: dict[int, str]) -> bool:
    """Whether a row begins like a row of data, whatever is wrong with the rest of it."""
    filled = [
        (usual_kinds[column], cell)
        for column, cell in enumerate(cells)
        if column in usual_kinds and cell != ""
    ]
    if not filled or _is_comment(cells):
        return False
    usual_kind, leading = filled[0]
    if usual_kind == "stamp" and kind_of(leading) == "stamp":
        return True
    # Words where the stamps should be make a header, even one with numbers in it.
    if any(kind == "stamp" and not re.search(r"\d", as_text(cell)) for kind, cell in filled):
        return False
    return as_text(leading)[0].isdigit() and any(is_number(cell) for _, cell in filled)


def _is_bad_value(cell: Cell) -> bool:
    """Whether a cell looks like a missing, failed or mistyped number, and not like a label."""
    text = as_text(cell)
    if is_missing(cell):
        return text not in ("", "-") and not text.startswith("--")
    return is_failed_number(cell) or bool(re.search(r"\d\.?\d", text))


def _likeliest_header(above: list[Row], column: str | None) -> int | None:
    """The index of the header among the rows `above` the data, or None if there are no rows.

    In order of weight, a header names `column`, is no row of units, has the most cells, does not
    consist of bad values, and comes last.
    """
    if not above:
        return None

    def rank(index: int) -> tuple[bool, bool, int, bool, int]:
        cells = [as_text(cell) for cell in above[index].cells if cell != ""]
        names_column = column is not None and bool(matching(column, cells))
        is_covered = index > 0 and len(above[index - 1].cells) >= len(above[index].cells)
        is_units = is_covered and any(map(_UNIT.fullmatch, cells))
        is_bad_values = all(map(_is_bad_value, cells))
        return names_column, not is_units, len(cells), not is_bad_values, index

    return max(range(len(above)), key=rank)
