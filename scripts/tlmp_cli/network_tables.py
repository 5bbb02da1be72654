"""The tables of a day on a network, from its JSON."""

from typing import Any

import numpy as np

from tlmp_cli.output import interval_table, number
from tlmp_cli.text_table import TextTable
from tlmp_gym import Scenario

MOST_BUSES = 8
MOST_LINES = 15
BINDING_PRICE = 1e-6  # A line binds where its price in $/MWh is above this.


def bus_table(day: dict[str, Any]) -> TextTable:
    """Each bus's LMP by interval. Of many buses, only the lowest, median and highest."""
    lmps = {name: bus["lmp"] for name, bus in day["buses"].items()}
    note = ""
    if len(lmps) > MOST_BUSES:
        by_bus = np.array(list(lmps.values()))
        lmps = {
            "lowest": by_bus.min(axis=0),
            "median": np.median(by_bus, axis=0),
            "highest": by_bus.max(axis=0),
        }
        note = "Each bus's LMP is in --json and --out."
    return interval_table("LMP by bus in $/MWh", lmps, note)


def lines_table(scenario: Scenario, day: dict[str, Any]) -> TextTable | None:
    """The lines that bind, with the dearest first, or None if no line does."""
    prices = {name: np.array(line["price"]) for name, line in day["lines"].items()}
    binding = [name for name in prices if prices[name].max() > BINDING_PRICE]
    if not binding:
        return None
    binding.sort(key=lambda name: -prices[name].sum())
    rows = []
    for name in binding[:MOST_LINES]:
        line = scenario.lines[name]
        is_full = prices[name] > BINDING_PRICE
        flows = np.array(day["lines"][name]["flow"])[is_full]
        directions = [" to ".join(line.ends[::-1] if flow < 0 else line.ends) for flow in flows]
        full_from = ", ".join(dict.fromkeys(directions))
        figures = [line.limit, prices[name].max(), max(day["lines"][name]["overload"])]
        cells = [number(figure, decimals=2) for figure in figures]
        rows.append([name, full_from, str(is_full.sum()), *cells])
    header = ["line", "direction", "intervals\nfull", "limit\nMW", "highest price\n$/MWh"]
    header.append("most flow beyond\nits limit, MW")
    note = "A line's price is what one more MW of its limit would save."
    if len(binding) > MOST_LINES:
        note += f" {len(binding) - MOST_LINES} more lines are full."
    return TextTable("Lines that are full", header, rows, left=(0, 1), note=note)
