"""A table of cells under headers, and how its columns are found by name."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.numbers import (
    Cell,
    as_text,
    formula_in,
    is_missing,
)
from tlmp_gym.readers.files.sheets import Row, Sheet

_SAMPLE_ROWS = 60
_GOLDEN_RATIO = 0.6180339887
_BRACKETED = re.compile(r"\(.*?\)|\[.*?\]")


@dataclass(frozen=True)
class Table:
    """The rows of data in a sheet, with a header for each column. Columns count from 0."""

    path: Path
    sheet: Sheet
    headers: list[str]
    captions: list[str]
    """Each header together with the unit rows under it."""
    rows: list[Row]
    titles: Sequence[Row] = ()
    """The rows above the header."""
    is_wide: bool = False
    """The file has its times along the header, and each of its values has become a row."""

    def cells(self, column: int) -> list[Cell]:
        """A column's cell in every row, which is empty where the row ends before it."""
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def sample(self, column: int) -> list[Cell]:
        """Filled cells of a column from all through the table."""
        cells = (row[column] for _, row in spread(self.rows) if column < len(row))
        return [cell for cell in cells if not is_missing(cell)]

    def keep(self, wanted: Iterable[object]) -> "Table":
        """The table with only the rows for which `wanted` is true."""
        rows = [row for row, is_wanted in zip(self.rows, wanted, strict=True) if is_wanted]
        return replace(self, rows=rows)

    def error(self, message: str, index: int | None = None) -> InputError:
        """A refusal that names the file and, given its index, the row."""
        row = "" if index is None else f"row {self.rows[index].number}: "
        return InputError(f"{self.path}: {row}{message}")

    def refuse_uncalculated(self, columns: Iterable[int]) -> None:
        """Refuse any formula without a stored value in these columns, as it may hide anything."""
        cells = (
            cell for column in columns for cell in (self.captions[column], *self.cells(column))
        )
        places = list(dict.fromkeys(filter(None, map(formula_in, cells))))
        if places:
            raise self.error(
                f"no value is stored for the formula in {listing(places)}; open the workbook "
                "in a spreadsheet program and save it, or type the values in"
            )

    def find(self, name: str, setting: str) -> int:
        """The one column that is called `name`, or that `name` gives by place, as in 'column 3'.

        A refusal tells the user to change `setting`, which is where the name came from.
        """
        columns = matching(name, self.headers)
        if len(columns) == 1:
            return columns[0]
        if columns:
            names = [self.headers[column] for column in columns]
            if len(set(names)) == 1:
                names = [f"column {column + 1}" for column in columns]
            choices = listing(names)
            raise self.error(f"several columns are called {name!r}; set {setting} to {choices}")
        place = re.fullmatch(r"column (\d{1,5})", name.lower())
        if place and 1 <= int(place[1]) <= len(self.headers):
            return int(place[1]) - 1
        advice = f"set {setting} to one of {listing(self.headers, most=25)}"
        if self.sheet.code_page:
            advice += ", or set demand.encoding if these look garbled"
        raise self.error(f"no column is called {name!r}; {advice}")


def listing(names: Iterable[str], most: int = 12) -> str:
    """Quote names for a message, as in `'a', 'b' and 3 more`. Only the first `most` are shown."""
    shown = [repr(name[:80]) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def folded(cell: Cell) -> str:
    """A name without the differences of case and spacing that people do not mean."""
    return " ".join(as_text(cell).replace("_", " ").casefold().split()).lstrip("# ")


def words(header: str) -> set[str]:
    """The lower-case words of a header in snake case, camel case or prose."""
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower()))


def matching(name: str, cells: Sequence[Cell]) -> list[int]:
    """The indices of the cells that hold `name`.

    Exact matches are preferred. Next come those that differ in case or spacing, and last those
    that add something in brackets, as 'Load (MW)' does to 'load'.
    """
    texts = [as_text(cell) for cell in cells]
    wanted = folded(name)
    return (
        [index for index, text in enumerate(texts) if text == name]
        or [index for index, text in enumerate(texts) if folded(text) == wanted]
        or [index for index, text in enumerate(texts) if wanted in _short_forms(text)]
    )


def _short_forms(text: str) -> list[str]:
    """The folded text without its brackets, and cut off before each of them."""
    text = unicodedata.normalize("NFKC", text)  # This makes full-width brackets plain.
    forms = [_BRACKETED.sub("", text)]
    forms += [text[: bracket.start()] for bracket in _BRACKETED.finditer(text)]
    return [folded(form) for form in forms]


def spread(rows: list[Row]) -> list[Row]:
    """A sample of rows. The stride is irregular so that it does not lock onto a daily pattern."""
    if len(rows) <= _SAMPLE_ROWS:
        return rows
    return [rows[int(step * _GOLDEN_RATIO % 1 * len(rows))] for step in range(1, _SAMPLE_ROWS)]
