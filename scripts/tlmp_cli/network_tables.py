"""The tables of a day on a network, from its JSON."""

from typing import Any

import numpy as np

from tlmp_cli.output import TextTable, number
from tlmp_gym import Scenario

MOST_BUSES, MOST_LINES = 8, 15


def bus_table(day: dict[str, Any]) -> TextTable:
    lmps = {name: bus["lmp"] for name, bus in day["buses"].items()}
    note = ""
    if len(lmps) > MOST_BUSES:
        every, note = np.array(list(lmps.values())), "Each bus's LMP is in --json and --out."
        lmps = {"lowest": every.min(0), "median": np.median(every, 0), "highest": every.max(0)}
    by_interval = enumerate(zip(*lmps.values(), strict=True), 1)
    rows = [[str(t), *(number(lmp, 2) for lmp in each)] for t, each in by_interval]
    return TextTable("LMP by bus in $/MWh", ["t", *lmps], rows, (), note)


def lines_table(scenario: Scenario, day: dict[str, Any]) -> TextTable | None:
    """The lines that bind, if any does."""
    prices = {name: np.array(line["price"]) for name, line in day["lines"].items()}
    binding = sorted((n for n in prices if prices[n].max() > 1e-6), key=lambda n: -prices[n].sum())
    rows = []
    for name in binding[:MOST_LINES]:
        line, full = scenario.lines[name], prices[name] > 1e-6
        ways = dict.fromkeys(np.where(np.array(day["lines"][name]["flow"])[full] < 0, -1, 1))
        way = ", ".join(" to ".join(line.ends[::each]) for each in ways)
        figures = line.limit, prices[name].max(), max(day["lines"][name]["overload"])
        rows.append([name, way, str(full.sum()), *(number(each, 2) for each in figures)])
    header = ["line", "full from", "intervals", "limit\nMW", "highest price\n$/MWh", "overload\nMW"]
    note = f"{len(binding) - MOST_LINES} more bind." * (len(binding) > MOST_LINES)
    return TextTable("Lines that bind", header, rows, (0, 1), note) if rows else None
