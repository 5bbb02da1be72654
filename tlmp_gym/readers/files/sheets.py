"""A delimited text file as rows of cells, before any meaning is given to them."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.numbers import Cell, is_missing, is_number
from tlmp_gym.readers.files.stamps import parse_stamp
from tlmp_gym.readers.files.text import decode

MAX_CELLS = 50_000_000
_SAMPLE_LINES = 200
_MAX_LINE_BREAKS_IN_ROW = 20  # More than these show a quote that is never closed.


class Row(NamedTuple):
    """One row of a sheet."""

    number: int
    """The number that an editor shows for it, from 1."""
    cells: list[Cell]
    """Its cells, up to the last filled one."""

    def cell(self, column: int) -> Cell:
        """The cell in a column, which is empty if the row ends before it."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """All the rows of a text file or of one worksheet, with its titles, headers and footers."""

    rows: list[Row]
    """Blank rows are left out."""
    name: str | None = None
    delimiter: str | None = None
    code_page: str | None = None
    """The code page that was found or assumed, if the file is not Unicode."""


def read_delimited(path: Path, raw: bytes, encoding: str | None, expected: Sequence[str]) -> Sheet:
    """The one sheet of a text file. `expected` words can give its code page away."""
    text, code_page = decode(path, raw, encoding, expected)
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*[{\[])", text):
        raise InputError(f"{path}: holds HTML, XML or JSON, not a table; save it as CSV or xlsx")
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([^\w"])"?.?\s*', lines[0], re.IGNORECASE):
        delimiter = declared[1]
        lines[0] = ""
    else:
        delimiter = _find_delimiter(lines)
    try:
        rows = filled_rows(path, _split(lines, delimiter))
    except csv.Error:
        raise InputError(f"{path}: has a quote that is never closed, or an endless cell") from None
    return Sheet(rows, delimiter=delimiter, code_page=code_page)


def _split(lines: Iterable[str], delimiter: str | None) -> Iterator[Row]:
    """Split lines into rows of trimmed cells. A quoted cell may run over several lines."""
    if delimiter == " ":
        # A clock time stays with the date before it, so that the row is as wide as the header.
        breaks = re.compile(r"\s{2,}|(?<![\d,]) | (?!\d\d?:\d\d|[AP]M\b)")
        lines = ("\t".join(breaks.split(line.strip())) for line in lines)
    separator = "\t" if delimiter in (None, " ") else delimiter
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=separator or "\t", skipinitialspace=True
    )
    number = 1
    for cells in reader:
        if reader.line_num - number > _MAX_LINE_BREAKS_IN_ROW:
            raise csv.Error
        yield Row(number, [trim(cell) for cell in cells])
        number = reader.line_num + 1


def trim(text: str) -> str:
    """A cell's text without spare spaces, and without the ="..." that keeps it text in Excel."""
    if not text.isascii():
        # Full-width digits and marks become plain ones, but names keep their spelling.
        form: Literal["NFC", "NFKC"] = "NFC" if any(map(str.isalpha, text)) else "NFKC"
        text = unicodedata.normalize(form, text).replace("\u200b", "")
    if text.startswith('="'):
        text = text[1:].strip('"')
    return " ".join(text.split())


def filled_rows(path: Path, rows: Iterable[Row]) -> list[Row]:
    """The rows that are not blank, each cut after its last filled cell."""
    filled = []
    cell_count = 0
    for row in rows:
        cells = row.cells
        cell_count += len(cells)
        check_cells(path, cell_count)
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            filled.append(row)
    return filled


def check_cells(path: Path, count: int) -> None:
    """Refuse a file that has more than `MAX_CELLS` cells."""
    if count > MAX_CELLS:
        raise InputError(f"{path}: has over {MAX_CELLS:,} cells; keep only those you need")


def _find_delimiter(lines: list[str]) -> str | None:
    """The delimiter that yields the most numbers and stamps; None for a single column."""
    sample = list(islice((line for line in lines if line.strip()), _SAMPLE_LINES))
    if _is_single_column(sample):
        return None
    scores = {delimiter: _score(sample, delimiter) for delimiter in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    if scores[best] > 0:
        return best
    if _score(sample, " ") >= max(2, len(sample) / 2):
        return " "
    return max(scores, key=lambda delimiter: "".join(sample).count(delimiter))


def _is_single_column(sample: list[str]) -> bool:
    """Whether each line is one number, such as 1,234.5, whose commas and spaces split nothing."""
    cells = [trim(line).strip('"') for line in sample]
    numeric = [is_number(cell) and not cell.endswith(",") for cell in cells]
    if not any(numeric):
        return False
    first = numeric.index(True)
    # Under a header with an unquoted comma, 1,234 is two cells.
    if first > 0 and "," in cells[first] and "," in re.sub(r'".*"', "", sample[first - 1]):
        return False
    below = zip(cells[first:], numeric[first:], strict=True)
    texts_below = sum(1 for cell, is_numeric in below if not is_numeric and not is_missing(cell))
    delimited_above = sum(1 for cell in cells[:first] if re.search(r"\d[,;\t|]", cell))
    return numeric.count(True) > max(texts_below, delimited_above)


def _score(sample: list[str], delimiter: str) -> int:
    """How many numbers and stamps a delimiter yields, less the cells that it leaves unsplit."""
    score = 0
    try:
        for _, cells in _split(sample, delimiter):
            if len(cells) > 1:
                for cell in map(str, cells[:30]):
                    if is_number(cell) or parse_stamp(cell) is not None:
                        score += 1
                    if re.search(r"[;|][\d+-]|\d[;|]", cell):
                        score -= 1
    except csv.Error:
        pass  # The full read reports it, if this delimiter is still the best.
    return score
