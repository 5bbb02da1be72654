"""Numbers as text, and a command's answer on standard output."""

import math
import os
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from tlmp_agents.runs.files import json_text
from tlmp_cli.notes import notes, with_notes
from tlmp_cli.terminal import show
from tlmp_cli.text_table import TextTable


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


def interval_table(title: str, columns: Mapping[str, Iterable[float]], note: str) -> TextTable:
    """A table with a numbered row for each interval of a day, from its `columns` by heading."""
    rows = []
    for interval, values in enumerate(zip(*columns.values(), strict=True), start=1):
        rows.append([str(interval), *(number(value, decimals=2) for value in values)])
    return TextTable(title, ["t", *columns], rows, left=(), note=note)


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
