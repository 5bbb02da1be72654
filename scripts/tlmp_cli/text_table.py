"""A table of finished text, which the terminal and the reports both show."""

from collections.abc import Sequence
from typing import NamedTuple


class TextTable(NamedTuple):
    """A table of finished text. A cell may have several lines.

    Attributes:
        title: What stands above it.
        header: The heading of each column.
        rows: The cells. A row that has only its first cell filled heads the rows below it.
        left: The columns that hold words. The others hold numbers.
        note: What stands below it.
        footnotes: The meaning of each mark in its cells.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: tuple[int, ...] = (0,)
    note: str = ""
    footnotes: Sequence[str] = ()
