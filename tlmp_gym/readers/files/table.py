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
_BRACKETED = re.compile(r"\(.*?\)|\[.*?\]")


@dataclass(frozen=True)
class Table:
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
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def sample(self, column: int) -> list[Cell]:
        """Filled cells of a column from all through the table."""
        cells = (row[column] for _, row in spread(self.rows) if column < len(row))
        return [cell for cell in cells if not is_missing(cell)]

    def keep(self, wanted: Iterable[object]) -> "Table":
        """The table with only the rows for which `wanted` is true."""
        return replace(self, rows=[row for row, on in zip(self.rows, wanted, strict=True) if on])

    def error(self, message: str, index: int | None = None) -> InputError:
        """A refusal that names the file and, given its index, the row."""
        row = "" if index is None else f"row {self.rows[index][0]}: "
        return InputError(f"{self.path}: {row}{message}")

    def refuse_uncalculated(self, columns: Iterable[int]) -> None:
        """A formula without a stored value may hide anything, in a column that is read."""
        cells = (cell for at in columns for cell in (self.captions[at], *self.cells(at)))
        if places := list(dict.fromkeys(filter(None, map(formula_in, cells)))):
            raise self.error(
                f"no value is stored for the formula in {listing(places)}; open the workbook "
                "in a spreadsheet program and save it, or type the values in"
            )

    def find(self, name: str, setting: str) -> int:
        """The column that `setting` calls `name`."""
        found = matching(name, self.headers)
        if len(found) == 1:
            return found[0]
        if found:
            own = [self.headers[column] for column in found]
            choices = listing(own if len(set(own)) > 1 else (f"column {at + 1}" for at in found))
            raise self.error(f"several columns are called {name!r}; set {setting} to {choices}")
        if (place := re.fullmatch(r"column (\d{1,5})", name.lower())) and (
            1 <= int(place[1]) <= len(self.headers)
        ):
            return int(place[1]) - 1
        mend = f"set {setting} to one of {listing(self.headers, 25)}"
        if self.sheet.code_page:
            mend += ", or set demand.encoding if these look garbled"
        raise self.error(f"no column is called {name!r}; {mend}")


def listing(names: Iterable[str], most: int = 12) -> str:
    """Quoted names for a message."""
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
    """Where `name` is: exactly, or else in any case, or else without or up to some brackets."""
    texts, wanted = [as_text(cell) for cell in cells], folded(name)

    def shortened(text: str) -> list[str]:
        text = unicodedata.normalize("NFKC", text)  # for full-width brackets
        cuts = (text[: bracket.start()] for bracket in _BRACKETED.finditer(text))
        return [folded(each) for each in (_BRACKETED.sub("", text), *cuts)]

    return (
        [at for at, text in enumerate(texts) if text == name]
        or [at for at, text in enumerate(texts) if folded(text) == wanted]
        or [at for at, text in enumerate(texts) if wanted in shortened(text)]
    )


def spread(rows: list[Row]) -> list[Row]:
    """A sample of rows. The stride is irregular so that it does not lock onto a daily pattern."""
    if len(rows) <= _SAMPLE_ROWS:
        return rows
    return [rows[int(step * 0.6180339887 % 1 * len(rows))] for step in range(1, _SAMPLE_ROWS)]
