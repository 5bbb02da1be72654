"""The `inspect` command: show how a load file is understood."""

from types import SimpleNamespace
from typing import Any

from tlmp_cli import parsing
from tlmp_cli.output import answer
from tlmp_cli.text_table import TextTable
from tlmp_gym.readers.load_series.load import read_load
from tlmp_gym.readers.load_series.settings import LoadSettings
from tlmp_gym.readers.scenario_files.scenario_file import override
from tlmp_gym.scenario.validation import validate


def run(args: SimpleNamespace) -> None:
    settings: dict[str, Any] = {"column": args.columns} if args.columns else {}
    for key, value in parsing.changes(args.changes).items():
        override(settings, key.removeprefix("demand."), value)
    series = read_load(args.file, validate(LoadSettings, settings, "demand"))
    values = series.values
    starts = series.starts
    facts = {
        "column": series.column,
        "count": len(values),
        "interval_minutes": series.interval_minutes,
        "start": None if starts is None else str(starts[0]),
        "first": float(values[0]),
        "mean": float(values.mean()),
        "peak": float(values.max()),
    }
    rows = [[key, _cell(value)] for key, value in facts.items()]
    table = TextTable(f"{args.file}, in MW", ["", "understood as"], rows, left=(0, 1))
    answer(args.json, facts | {"notes": series.notes}, [table, *series.notes])


def _cell(value: object) -> str:
    if value is None:
        return "unknown"
    return f"{value:,.10g}" if isinstance(value, float) else str(value)
