"""Tables on standard output. Users' text is never read as markup."""

import math
import os
import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from tlmp_agents.runs.files import json_text
from tlmp_cli.notes import notes, with_notes

BID_WIDTH = 48  # characters


class TextTable(NamedTuple):
    """Finished text, for the terminal and for the report alike."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: tuple[int, ...] = (0,)  # the columns of words; the others are numbers
    note: str = ""


def number(value: float, decimals: int | None = None) -> str:
    """A figure for a table, or "?" for NaN. By default it has two decimals if it is below 100."""
    if math.isnan(value):
        return "?"
    if decimals is None:
        decimals = _usual_decimals(value)
    # Adding zero turns -0.0 into 0.0.
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def _usual_decimals(value: float) -> int:
    return 0 if abs(value) >= 100 else 2


def with_interval(row: Mapping[str, Any], key: str) -> str:
    """The mean, and half the width of its 95% interval unless that is nothing."""
    mean = row[key]
    if math.isnan(mean):
        return number(mean)
    high = math.nan if row[f"{key}_high"] is None else row[f"{key}_high"]
    margin = high - mean
    if margin < 1e-6:
        return number(mean)
    margin_decimals = _usual_decimals(mean) if margin >= 1 else 2
    return f"{number(mean)} ± {number(margin, margin_decimals)}"


def in_lines(bid: str) -> str:
    """Break the text of a schedule into lines, so that its table stays narrow."""
    return textwrap.fill(bid, BID_WIDTH) if ";" in bid else bid


def interval_table(title: str, columns: Mapping[str, Iterable[float]], note: str) -> TextTable:
    """A table with a numbered row for each interval of a day, from its `columns` by heading."""
    rows = []
    for interval, values in enumerate(zip(*columns.values(), strict=True), start=1):
        rows.append([str(interval), *(number(value, decimals=2) for value in values)])
    return TextTable(title, ["t", *columns], rows, left=(), note=note)


def show(parts: Iterable[TextTable | str]) -> None:
    """Print tables and paragraphs in turn, leaving out those that are empty."""
    # Numbers are never cut to fit: a table too wide for the terminal wraps instead.
    console = Console(markup=False, emoji=False, highlight=False, width=10_000)
    prose_width = min(shutil.get_terminal_size().columns, 100)
    for part in filter(None, parts):
        if isinstance(part, str):
            console.print(part, width=prose_width)
            continue
        table = RichTable(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
        )
        for column, name in enumerate(part.header):
            table.add_column(name, justify="left" if column in part.left else "right")
        for row in part.rows:
            table.add_row(*row)
        console.print(f"\n{part.title}", style="bold", width=prose_width)
        console.print(table)
        if part.note:
            console.print(part.note, style="dim", width=prose_width)


def answer(as_json: bool, document: Any, parts: Iterable[TextTable | str]) -> None:
    """Print the result with its notes: the `document` as JSON, or else the `parts` as text.

    If the result is JSON or is redirected, the notes also go to stderr, where the user sees them.
    """
    lines = [f"Note: {note}" for note in notes()]
    if as_json:
        sys.stdout.write(json_text(with_notes(document)))
    else:
        show([*parts, *lines])
    if as_json or not (sys.stdout.isatty() or _streams_are_joined()):
        sys.stderr.writelines(f"{line}\n" for line in lines)


def _streams_are_joined() -> bool:
    """Whether both streams go to one file or pipe, where a note would then stand twice."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except OSError:
        return False


def fallback_note(count: int, engine: str) -> str:
    """How many windows the compiled engine left to HiGHS. It is empty for another engine."""
    return f"Windows handed to HiGHS: {count:,}." if engine == "auto" else ""
