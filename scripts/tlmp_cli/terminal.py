"""Prints tables and paragraphs within 80 columns. Users' text is never read as markup."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from itertools import takewhile

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable

from tlmp_cli.footnotes import MARKS
from tlmp_cli.text_table import TextTable

WIDTH = 80
GAP = 2  # spaces between two columns
# A column of words is broken into lines, but is not made narrower than this.
NARROWEST_WORDS = 22
_NO_BREAK = "\N{NO-BREAK SPACE}"
# This is a rule under the header, and no other line.
_BOX = box.Box("    \n    \n ── \n    \n    \n    \n    \n    \n")


def show(parts: Iterable[TextTable | str]) -> None:
    """Print tables and paragraphs in turn, leaving out those that are empty."""
    # The layout is worked out here, so the console must neither wrap nor crop.
    console = Console(markup=False, emoji=False, highlight=False, width=10_000)
    for part in filter(None, parts):
        if isinstance(part, str):
            console.print(_wrapped(part, WIDTH))
            continue
        console.print(_wrapped(f"\n{part.title}", WIDTH), style="bold")
        for number, columns in enumerate(_panels(part)):
            if number > 0:
                console.print()
            _print_panel(console, part, columns)
        for footnote in part.footnotes:
            console.print(_wrapped(footnote, WIDTH, indent="  "))
        if part.note:
            console.print(_wrapped(part.note, WIDTH), style="dim")


def _wrapped(text: str, width: int, indent: str = "") -> str:
    """Break each line that is too long. A word stays whole, since it may be a path or a number."""
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    # A footnote's mark stays on the line of the word that it follows.
    text = re.sub(f" (?=[{MARKS}])", _NO_BREAK, text)
    return "\n".join(wrapper.fill(line) for line in text.split("\n")).replace(_NO_BREAK, " ")


def _full_width(table: TextTable, column: int) -> int:
    cells = [table.header[column], *(row[column] for row in table.rows)]
    return max(cell_len(line) for cell in cells for line in cell.split("\n"))


def _least_width(table: TextTable, column: int) -> int:
    width = _full_width(table, column)
    return min(width, NARROWEST_WORDS) if column in table.left else width


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + GAP * (len(widths) - 1)


def _panels(table: TextTable) -> list[list[int]]:
    """Share the columns out among panels that fit. Each repeats those that name the rows."""
    columns = range(len(table.header))
    widths = [_least_width(table, column) for column in columns]
    naming = list(takewhile(lambda column: column in table.left, columns)) or [0]
    panels = [list(naming)]
    for column in columns[len(naming) :]:
        panel = panels[-1]
        fits = _total([widths[each] for each in (*panel, column)]) <= WIDTH
        if fits or panel == naming:
            panel.append(column)
        else:
            panels.append([*naming, column])
    return panels


def _print_panel(console: Console, table: TextTable, columns: Sequence[int]) -> None:
    widths = {column: _full_width(table, column) for column in columns}
    for column in sorted(columns, key=widths.__getitem__, reverse=True):
        excess = max(0, _total(list(widths.values())) - WIDTH)
        widths[column] = max(widths[column] - excess, _least_width(table, column))

    panel = RichTable(box=_BOX, show_edge=False, pad_edge=False, padding=(0, 0, 0, GAP - 1))
    for column in columns:
        panel.add_column(table.header[column], justify="left" if column in table.left else "right")
    for row in table.rows:
        panel.add_row(*(_wrapped(row[column], widths[column], indent="  ") for column in columns))
    console.print(panel)
