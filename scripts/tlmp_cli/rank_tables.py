"""The tables of a ranking, for the terminal and the report."""

from collections.abc import Iterator, Mapping

from tlmp_agents.measurement.bid_text import Truth
from tlmp_agents.measurement.gains import Row, gain_key
from tlmp_agents.measurement.ranking import TESTS, Ranking, rows_of_test, tests_of
from tlmp_agents.measurement.summary import pays
from tlmp_agents.studies.ranking_job import FLEET_TEST, RankingJob
from tlmp_cli.footnotes import Footnotes
from tlmp_cli.gain_tables import GAIN_NOTE, days_note, marked_gain, misreport_cell, short_gain_text
from tlmp_cli.output import number
from tlmp_cli.text_table import TextTable

RANK_NOTE = (
    "The number in brackets is the rule's rank in that test, and 1 gives away least. Rules whose "
    "gains are close share a rank."
)


def ranking_table(ranking: Ranking) -> TextTable:
    """The greatest gain and the rank, with rules down and tests across."""
    footnotes = Footnotes()
    header = ["rule"]
    lines = {rule: [rule] for rule in ranking.truthful}
    for test in tests_of(ranking):
        rows = rows_of_test(ranking, test)
        name = test.replace("-", "-\n")
        header.append(f"{name}\n{_unit_of_measure(rows[0])}")
        for row in rows:
            lines[row["rule"]].append(_ranked_gain(row, footnotes))
    title = "The greatest gain from misreporting"
    return TextTable(title, header, list(lines.values()), footnotes=footnotes.lines())


def _ranked_gain(row: Row, footnotes: Footnotes) -> str:
    """The rank and the gain. The interval goes on a second line, so that four tests fit."""
    gain = marked_gain(row, footnotes).replace(" ± ", "\n± ")
    return f"({row['rank']}) {gain}"


def table_notes(job: RankingJob, ranking: Ranking) -> Iterator[str]:
    """How to read `ranking_table`."""
    for test in tests_of(ranking):
        yield f"{test}: {TESTS[test]}."
    yield f"{RANK_NOTE} {GAIN_NOTE}"
    searched = {row["unit"] for row in ranking.unit_rows if row["test"] == FLEET_TEST}
    if 0 < len(searched) < len(job.scenarios[0].units):
        yield f"Only the {len(searched)} best units of a quick screen took the test {FLEET_TEST}."
    yield days_note(job.market)


def winners_table(ranking: Ranking, test: str, truth: Mapping[str, Truth]) -> TextTable:
    """Who gains most under each rule in one test, by which bid, and what that costs consumers.

    Args:
        ranking: What `rank` found.
        test: The name of the test.
        truth: Each unit's true values, by its name.
    """
    rows = rows_of_test(ranking, test)
    header = [
        "rule",
        "rank",
        f"gain\n{_unit_of_measure(rows[0])}",
        "consumers pay more\n$ a day",
        "unit",
        "misreport",
    ]
    footnotes = Footnotes()
    lines = []
    for row in rows:
        line = [row["rule"], str(row["rank"]), short_gain_text(row)]
        line += [number(row["consumer_cost"]), row["unit"]] if pays(row) else ["", ""]
        line.append(misreport_cell(row, truth[row["unit"]], footnotes))
        lines.append(line)
    title = "The winning bids"
    return TextTable(title, header, lines, left=(0, 4, 5), footnotes=footnotes.lines())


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
    return TextTable("", ["unit", "true parameters"], lines, left=(0, 1), note=note)


def _unit_of_measure(row: Row) -> str:
    return "$ a day" if gain_key(row) == "gain" else "$ per MW a day"
