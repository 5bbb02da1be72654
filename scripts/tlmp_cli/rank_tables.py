"""The tables of a ranking, for the terminal and the report."""

from collections.abc import Iterator
from string import ascii_lowercase

from tlmp_agents.measurement.bid_text import lies_text
from tlmp_agents.measurement.gains import Row, gain_key
from tlmp_agents.measurement.ranking import TESTS, Ranking, rows_of_test, tests_of
from tlmp_agents.measurement.summary import legend, pays, percent, warnings_in
from tlmp_cli.gain_tables import GAIN_NOTE, short_gain_text
from tlmp_cli.output import TextTable, number

RANK_NOTE = (
    "The number in brackets is the rule's rank in that test, and 1 gives away least. Rules whose "
    "gains are close share a rank."
)


def ranking_table(ranking: Ranking) -> TextTable:
    """The greatest gain and the rank, with rules down and tests across."""
    marks = _warning_marks(ranking)
    header = ["rule"]
    lines = {rule: [rule] for rule in ranking.truthful}
    for test in tests_of(ranking):
        rows = rows_of_test(ranking, test)
        header.append(f"{test}\n{_unit_of_measure(rows[0])}")
        for row in rows:
            letters = "".join(marks[name] for name in _shown_warnings(row))
            parts = [short_gain_text(row), letters, f"({row['rank']})"]
            lines[row["rule"]].append(" ".join(filter(None, parts)))
    return TextTable("The greatest gain from misreporting", header, list(lines.values()))


def table_notes(ranking: Ranking) -> Iterator[str]:
    """How to read `ranking_table`."""
    for test in tests_of(ranking):
        yield f"{test}: {TESTS[test]}."
    yield f"{RANK_NOTE} {GAIN_NOTE}"
    marks = _warning_marks(ranking)
    for letter, meaning in zip(marks.values(), legend(marks), strict=True):
        yield f"Warning {letter}, {meaning}"


def winners_table(ranking: Ranking, test: str) -> TextTable:
    """Who gains most under each rule in one test, by which bid, and what that costs consumers."""
    rows = rows_of_test(ranking, test)
    header = [
        "rule",
        "rank",
        f"gain\n{_unit_of_measure(rows[0])}",
        "consumers pay more\n$ a day",
        "unit",
        "bid",
        "warnings",
    ]
    lines = []
    for row in rows:
        line = [row["rule"], str(row["rank"]), short_gain_text(row)]
        if pays(row):
            warnings = ", ".join(warnings_in(row))
            line += [number(row["consumer_cost"]), row["unit"], _bid_text(row), warnings]
        else:
            line += ["", "", "no gain found", ""]
        lines.append(line)
    return TextTable("The winning bids", header, lines, left=(0, 4, 5, 6))


def truthful_table(ranking: Ranking) -> TextTable:
    """Each rule's totals when no one misreports."""
    header = ["rule", "consumer\npayment", "uplift", "operator\nsurplus", "payment less\nsurplus"]
    lines = []
    for rule, totals in ranking.truthful.items():
        payment = totals["consumer_payment"]
        surplus = totals["operator_surplus"]
        amounts = [payment, totals["uplift"], surplus, payment - surplus]
        lines.append([rule, *(number(amount, decimals=0) for amount in amounts)])
    note = "An operator passes on its surplus or deficit, so consumers bear the last column."
    return TextTable("When no one misreports, $ a day", header, lines, note=note)


def added_units_table(ranking: Ranking) -> TextTable:
    """The true parameters of the test units."""
    lines = []
    for name, keys in ranking.test_units.items():
        texts = [f"{key} {value if key == 'bus' else f'{value:g}'}" for key, value in keys.items()]
        lines.append([name, ", ".join(texts)])
    note = "Prices are in $/MWh, power in MW, ramp limits in MW/h and energy in MWh."
    return TextTable("The test units", ["unit", "true parameters"], lines, left=(0, 1), note=note)


def _bid_text(row: Row) -> str:
    share = row.get("mitigated_share")
    if share:
        return f"{lies_text(row)}; mitigated on {percent(share)} of days"
    return lies_text(row)


def _unit_of_measure(row: Row) -> str:
    return "$ a day" if gain_key(row) == "gain" else "$ per MW a day"


def _shown_warnings(*rows: Row) -> list[str]:
    return warnings_in(*filter(pays, rows))


def _warning_marks(ranking: Ranking) -> dict[str, str]:
    """A letter for each warning that the table shows."""
    return dict(zip(_shown_warnings(*ranking.rows), ascii_lowercase, strict=False))
