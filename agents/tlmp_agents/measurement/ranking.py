"""What a ranking of the rules found, and how gains become ranks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from tlmp_agents.measurement.gains import Row, flat, gain_key
from tlmp_agents.measurement.summary import dollars, pays
from tlmp_agents.runs.files import csv_text
from tlmp_agents.runs.folder import Folder
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.display import html_of

# A search can fall short of the best bid, so a gain ranks lower only below this share of another.
CLEARLY_LESS = 0.9
TESTS = {
    "daily": "a small test unit makes one bid for the day",
    "hourly": "a small test unit makes a bid for each hour",
    "hourly-mitigated": "a small test unit makes a bid for each hour, under mitigation",
    "fleet-mitigated": "one of the market's own units makes one bid for the day, under mitigation",
}


@dataclass(frozen=True)
class Ranking:
    """What `rank` found. A row has the keys that the command's JSON does.

    Attributes:
        rows: One for each test and rule, with the greatest gain that any unit made, and its `rank`.
        unit_rows: One for each test, rule and unit.
        truthful: By rule, the `consumer_payment`, `uplift` and `operator_surplus` when no one
            misreports, in dollars a day.
        test_units: By name, each test unit's keys as a scenario file would state them.

    Examples:
        >>> import tlmp_agents
        >>> ranking = tlmp_agents.rank("g3", ["lmp-loc"], tests=["daily"], budget=50)
        >>> ranking.truthful["lmp-loc"]["consumer_payment"]
        28500.0
    """

    rows: list[Row]
    unit_rows: list[Row]
    truthful: dict[str, dict[str, float]]
    test_units: dict[str, dict[str, Any]]

    def to_frame(self) -> pd.DataFrame:
        """`rows` as a table, with a column for each parameter of the bid."""
        return pd.DataFrame(flat(self.rows))

    @property
    def verdict(self) -> str:
        """What the main test shows, in a few sentences. That is the hourly one, if it was run."""
        test = main_test(self)
        rows = rows_of_test(self, test)
        key = gain_key(rows[0])
        paying = sorted(filter(pays, rows), key=lambda row: row[key])
        if not paying:
            return f"When {TESTS[test]}, no clear gain was found under any of these rules."

        def amount(row: Row) -> str:
            per = "a day" if key == "gain" else "per MW a day"
            return f"{dollars(row[key])} {per} under {row['rule']}"

        sentences = [f"When {TESTS[test]}, it can gain as much as {amount(paying[-1])}."]
        safe = [row["rule"] for row in rows if not pays(row)]
        if safe:
            sentences.append(f"No clear gain was found under {' or '.join(safe)}.")
        elif len(paying) > 1:
            sentences.append(f"The least that it gains is {amount(paying[0])}.")
        return " ".join(sentences)

    def _repr_html_(self) -> str:
        shown = ["rank", "unit", "gain_per_mw", "gain", "consumer_cost", "warnings"]
        table = self.to_frame().set_index(["test", "rule"]).filter(shown)
        return html_of({"The greatest gains, $ a day": table}, self.verdict)


def tests_of(ranking: Ranking) -> list[str]:
    """Return the names of the tests that were run."""
    return list(dict.fromkeys(row["test"] for row in ranking.rows))


def main_test(ranking: Ranking) -> str:
    """Return the test to speak of first. Real markets take a bid for each hour."""
    tests = tests_of(ranking)
    return "hourly" if "hourly" in tests else tests[0]


def rows_of_test(ranking: Ranking, test: str) -> list[Row]:
    """Return one test's row for each rule. There are none if the test was left out."""
    return [row for row in ranking.rows if row["test"] == test]


def rank_among(row: Row, rows: Sequence[Row]) -> int:
    """Return one more than the number of `rows` whose gain is clearly less than this row's."""
    low, _ = _gain_interval(row)
    threshold = CLEARLY_LESS * low - NEGLIGIBLE
    highs = [high for _, high in map(_gain_interval, rows)]
    return 1 + sum(high < threshold for high in highs)


def _gain_interval(row: Row) -> tuple[float, float]:
    """The ends of the gain's 95% interval. No unit has to make a bid that loses."""
    key = gain_key(row)
    return max(row[f"{key}_low"], 0.0), max(row[f"{key}_high"], 0.0)


def write_ranking(ranking: Ranking, folder: Folder) -> None:
    """Write the ranking's tables as CSV files."""
    truthful = [{"rule": rule} | totals for rule, totals in ranking.truthful.items()]
    folder.write("ranking.csv", csv_text(ranking.to_frame()))
    folder.write("units.csv", csv_text(pd.DataFrame(flat(ranking.unit_rows))))
    folder.write("truthful.csv", csv_text(pd.DataFrame(truthful)))
