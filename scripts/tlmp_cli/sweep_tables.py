"""A sweep's gains: a table for each unit, with a column for each case."""

from collections.abc import Iterator

from tlmp_agents.measurement import summary
from tlmp_agents.studies.sweeps import Sweep, case_name
from tlmp_cli import gain_tables
from tlmp_cli.output import TextTable
from tlmp_cli.policy_tables import learner_table


def sweep_tables(result: Sweep, details: bool) -> Iterator[TextTable | str]:
    """What a learner did in each case follows, and with `details` each case's whole tables."""
    first = result.cases[0][1]
    rules = [each.rule for each in summary.findings(first.rows, first.small_rows)]
    names = ["\n".join(map(str, values.values())) for values, _ in result.cases]
    for unit in dict.fromkeys(row["unit"] for row in result.rows):
        cells: dict[tuple[str, str], list[str]] = {}
        for i, (_, case) in enumerate(result.cases):
            for row in gain_tables.unit_rows(case, unit, rules):
                view = gain_tables.view_of(row)
                twin = {f"{view}, no mitigation": row.get("no_mitigation")}
                for label, own in ({view: row} | twin).items():
                    if own:
                        line = cells.setdefault((row["rule"], label), [""] * len(names))
                        line[i] = gain_tables.starred_gain(own)
        rows = [row for row in result.rows + result.small_rows if row["unit"] == unit]
        note = gain_tables.star_note(rows + gain_tables.twins_of(rows))
        title = f"{unit}: gain in $ a day, by {' and '.join(result.cases[0][0])}"
        lines = [[*label, *gains] for label, gains in cells.items()]
        yield TextTable(title, ["rule", "view", *names], lines, (0, 1), note)
    for values, case in result.cases:
        tables: list[TextTable | str] = []
        for unit in dict.fromkeys(row["unit"] for row in case.rows):
            rows = gain_tables.unit_rows(case, unit, rules)
            tables.append(gain_tables.gains_table(rows) if details else "")
            tables.append(learner_table(rows))
            tables += gain_tables.detail_tables(case, unit) if details else []
        if any(tables):
            yield f"\nWith {case_name(values)}:"
            yield from tables
