"""Tables on standard output. Users' text is never read as markup."""

import math
import os
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table as RichTable

from tlmp_agents.runs.files import json_text
from tlmp_cli.notes import notes, with_notes

NOT_STORED_NOTE = "? was not measured by the release that began this folder. A new --out gives it."


class TextTable(NamedTuple):
    """Finished text, for the terminal and for the report alike."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: tuple[int, ...] = (0,)  # the columns of words; the others are numbers
    note: str = ""


def number(value: float, decimals: int | None = None) -> str:
    if math.isnan(value):
        return "?"
    decimals = (0 if abs(value) >= 100 else 2) if decimals is None else decimals
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def with_interval(row: Mapping[str, Any], key: str) -> str:
    """The mean, and half the width of its 95% interval unless that is nothing."""
    if math.isnan(row[key]):
        return number(row[key])
    high = math.nan if row[f"{key}_high"] is None else row[f"{key}_high"]
    margin, decimals = high - row[key], 0 if abs(row[key]) >= 100 else 2
    half_width = "" if margin < 1e-6 else f" ± {number(margin, decimals if margin >= 1 else 2)}"
    return number(row[key], decimals) + half_width


def show(parts: Iterable[TextTable | str]) -> None:
    # Numbers are never cut to fit: a table too wide for the terminal wraps instead.
    console = Console(markup=False, emoji=False, highlight=False, width=10_000)
    prose = min(shutil.get_terminal_size().columns, 100)
    for part in filter(None, parts):
        if isinstance(part, str):
            console.print(part, width=prose)
            continue
        table = RichTable(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
        )
        for i, name in enumerate(part.header):
            table.add_column(name, justify="left" if i in part.left else "right")
        for row in part.rows:
            table.add_row(*row)
        console.print(f"\n{part.title}", style="bold", width=prose)
        console.print(table)
        if part.note:
            console.print(part.note, style="dim", width=prose)


def answer(as_json: bool, document: Any, parts: Iterable[TextTable | str]) -> None:
    """Print the result with its notes. Whoever does not see the result still sees those."""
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
    return f"Windows handed to HiGHS: {count:,}." if engine == "auto" else ""
