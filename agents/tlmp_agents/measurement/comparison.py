"""What a comparison found."""

from dataclasses import dataclass, field

import pandas as pd

from tlmp_agents.measurement.bid_text import Truth
from tlmp_agents.measurement.gains import Row, flat, gain_table
from tlmp_agents.measurement.summary import legend, warnings_in
from tlmp_agents.measurement.verdict import findings, full_verdict, opening
from tlmp_agents.runs.files import csv_text
from tlmp_agents.runs.folder import Folder
from tlmp_gym.display import html_of


@dataclass(frozen=True)
class Comparison:
    """What `compare` found, in dollars a day. A row has the keys that the command's JSON does.

    Attributes:
        rows: One for each unit, rule, and price taker or maker.
        lies: The same for each kind of misreport alone.
        small_rows: One for each unit's small copy and rule, with its gain per MW.
        screen: Of a large fleet, each `unit` that was screened and its `gain` there, best first.
            Only the first few have rows.
        truth: For each unit that has rows, the true value of each parameter that it may bid.
            A value that varies by interval is a list.

    Examples:
        >>> import tlmp_agents
        >>> tlmp_agents.compare("g3", "G3", ["tlmp"]).to_frame()[["price_taker", "gain"]].round(2)
           price_taker  gain
        0         True  0.00
        1        False  0.95
    """

    rows: list[Row]
    lies: list[Row]
    small_rows: list[Row] = field(default_factory=list)
    screen: list[Row] = field(default_factory=list)
    truth: dict[str, Truth] = field(default_factory=dict, kw_only=True)

    def to_frame(self) -> pd.DataFrame:
        """`rows` as a table, with a column for each parameter of the bid."""
        return pd.DataFrame(flat(self.rows))

    @property
    def fallbacks(self) -> int:
        """How many windows the compiled engine handed to HiGHS."""
        # The rows whose lie is "all" repeat `rows`.
        singles = [row for row in self.lies if row["lie"] != "all"]
        return sum(row["fallbacks"] for row in self.rows + singles + self.small_rows)

    @property
    def verdict(self) -> str:
        """The answer in a few sentences for each rule, with the warnings that it rests on."""
        found = findings(self.rows, self.small_rows)
        return full_verdict(found, self.truth, screened=len(self.screen))

    def _repr_html_(self) -> str:
        tables = {"Gains, $ a day": self.rows, "Small units, $ per MW a day": self.small_rows}
        shown = {title: gain_table(rows) for title, rows in tables.items() if rows}
        lead = opening(findings(self.rows, self.small_rows), self.truth)
        meanings = legend(warnings_in(*self.rows, *self.small_rows))
        return html_of(shown, " ".join([lead, *(f"Warning {each}" for each in meanings)]))


def write_comparison(result: Comparison, folder: Folder) -> None:
    """Write a CSV file for each of the comparison's tables that has rows."""
    tables = {"gains.csv": result.rows, "lies.csv": result.lies, "small.csv": result.small_rows}
    for name, rows in tables.items():
        if rows:
            folder.write(name, csv_text(pd.DataFrame(flat(rows))))
