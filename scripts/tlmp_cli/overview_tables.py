"""The tables that sum up a comparison over all its units."""

from collections.abc import Sequence

from tlmp_agents.measurement.comparison import Comparison
from tlmp_agents.measurement.gains import TWINS, Row
from tlmp_agents.measurement.summary import (
    consumer_cost,
    greatest,
    has_one_agent,
    pays,
    rules_in,
    twins_in,
)
from tlmp_agents.measurement.verdict import Finding
from tlmp_cli import gain_tables
from tlmp_cli.footnotes import Footnotes
from tlmp_cli.output import number
from tlmp_cli.text_table import TextTable


def overview_table(result: Comparison) -> TextTable:
    """For each view and rule, the unit that gains most and its misreport."""
    twins = [twin for twin in TWINS if twin in result.rows[0]]
    header = ["view and rule", "unit", "gain", "misreport"]
    header += [gain_tables.TWIN_HEADINGS[twin] for twin in twins]
    views = {
        "price maker": [row for row in result.rows if not row["price_taker"]],
        "small, per MW": result.small_rows,
        "price taker": [row for row in result.rows if row["price_taker"]],
    }
    footnotes = Footnotes()
    lines = []
    for view, rows in views.items():
        if rows:
            lines.append([view] + [""] * (len(header) - 1))
        for rule in rules_in(rows):
            under_rule = [row for row in rows if row["rule"] == rule]
            lines.append([f"  {rule}", *_cells(result, under_rule, twins, footnotes)])
    notes = []
    if twins and len(result.truth) > 1:
        notes.append('In a column "with no ...", the greatest gain may be another unit\'s.')
    if (twins or result.small_rows) and not has_one_agent(result.rows[0]):
        notes.append(
            'Small units and any column "with no ..." are from the built-in search, and not from '
            "the agent that you chose."
        )
    return TextTable(
        "The greatest gain found, in $ a day",
        header,
        lines,
        left=(0, 1, 3),
        note=" ".join(notes),
        footnotes=footnotes.lines(),
    )


def _cells(
    result: Comparison, rows: Sequence[Row], twins: Sequence[str], footnotes: Footnotes
) -> list[str]:
    """The cells for all units' `rows` in one view and under one rule."""
    best = greatest(rows)
    assert best is not None
    cells = [
        best["unit"] if gain_tables.is_worth_showing(best) else "",
        gain_tables.short_gain_text(best),
        gain_tables.misreport_cell(best, result.truth[best["unit"]], footnotes),
    ]
    for twin in twins:
        best_twin = greatest(twins_in(rows, twin))
        assert best_twin is not None
        cells.append(gain_tables.marked_gain(best_twin, footnotes))
    return cells


def who_pays_table(findings: Sequence[Finding]) -> TextTable | None:
    """What each rule's best price maker does to consumers, or None if none of them gains."""
    paying = [finding for finding in findings if pays(finding.maker)]
    if not paying:
        return None
    shows_market_power = paying[0].small is not None and has_one_agent(paying[0].maker)
    header = ["rule", "unit", "its gain"]
    note = (
        "The operator's surplus is what it collects from consumers less what it pays to units. "
        "Uplift lowers it, and price differences across full lines raise it. The operator hands "
        "it back to consumers, so the last column is the change in their payment less the change "
        "in that surplus."
    )
    if shows_market_power:
        header.append("of which\nmarket power")
        note += (
            " Market power is the part of the gain that needs the unit's size: "
            "the gain, less a small copy's gain per MW times the unit's MW."
        )
    header += ["change in the\nconsumers' payment", "change in the\noperator's surplus"]
    header.append("in all, consumers\npay more")

    footnotes = Footnotes()
    lines = []
    for finding in paying:
        maker = finding.maker
        line = [finding.rule, maker["unit"], gain_tables.marked_gain(maker, footnotes)]
        if shows_market_power:
            warnings = finding.makers_copy["warnings"] if finding.makers_copy else []
            line.append(footnotes.marked(number(finding.market_power), warnings))
        line.append(number(maker["consumer_payment_change"]))
        line.append(number(maker["operator_surplus_change"]))
        line.append(number(consumer_cost(maker)))
        lines.append(line)
    title = "The price maker that gains most under each rule, in $ a day"
    return TextTable(title, header, lines, left=(0, 1), note=note, footnotes=footnotes.lines())
