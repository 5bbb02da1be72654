"""A sweep's gains: a table for each unit, with a column for each case."""

from collections import defaultdict
from collections.abc import Iterator

from tlmp_agents.measurement import summary
from tlmp_agents.studies.sweeps import Sweep, case_name, swept_keys
from tlmp_cli import gain_tables
from tlmp_cli.footnotes import Footnotes
from tlmp_cli.policy_tables import learner_table
from tlmp_cli.text_table import TextTable


def sweep_tables(result: Sweep, details: bool) -> Iterator[TextTable | str]:
    """Each unit's gains, then what a learner did in each case, and with `details` all tables."""
    _, first_case = result.cases[0]
    rules = summary.rules_in(first_case.rows)
    for unit in dict.fromkeys(row["unit"] for row in result.rows):
        yield _unit_table(result, unit, rules)
    for values, case in result.cases:
        tables: list[TextTable | str] = []
        for unit in dict.fromkeys(row["unit"] for row in case.rows):
            rows = gain_tables.unit_rows(case, unit, rules)
            if details:
                tables.append(gain_tables.gains_table(rows, case.truth[unit]))
            tables.append(learner_table(rows))
            if details:
                tables += gain_tables.detail_tables(case, unit)
        if any(tables):
            yield f"\nWith {case_name(values)}:"
            yield from tables


def _unit_table(result: Sweep, unit: str, rules: list[str]) -> TextTable:
    """One unit's gains, with a line for each rule and view, and a column for each case."""
    headings = ["\n".join(map(str, values.values())) for values, _ in result.cases]
    gains: dict[tuple[str, str], list[str]] = defaultdict(lambda: [""] * len(headings))
    footnotes = Footnotes()
    for column, (_, case) in enumerate(result.cases):
        for row in gain_tables.unit_rows(case, unit, rules):
            rule = row["rule"]
            view = gain_tables.view_of(row)
            gains[rule, view][column] = gain_tables.marked_gain(row, footnotes)
            twin = row.get("no_mitigation")
            if twin:
                unmitigated = gain_tables.marked_gain(twin, footnotes)
                gains[rule, f"{view}, no mitigation"][column] = unmitigated
    title = f"{unit}: gain in $ a day, by {' and '.join(swept_keys(result))}"
    lines = [[rule, view, *cells] for (rule, view), cells in gains.items()]
    header = ["rule", "view", *headings]
    return TextTable(title, header, lines, left=(0, 1), footnotes=footnotes.lines())
