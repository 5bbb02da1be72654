"""The tables of gains."""

import math
from collections.abc import Mapping, Sequence

from tlmp_agents.measurement.bid_text import Truth, misreport_parts
from tlmp_agents.measurement.comparison import Comparison
from tlmp_agents.measurement.gains import TWINS, Row, gain_key
from tlmp_agents.measurement.summary import pays, percent, warnings_in
from tlmp_agents.measurement.warnings import SEARCH_WARNINGS
from tlmp_agents.runs.old_formats import NOT_STORED_NOTE, has_effect
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_agents.studies import screening
from tlmp_agents.studies.comparison_job import LIES, LOWER_BOUND
from tlmp_cli.footnotes import Footnotes
from tlmp_cli.output import number, with_interval
from tlmp_cli.text_table import TextTable
from tlmp_gym.scenario.days import days_differ

NEAR_ZERO = "≈ 0"
TWIN_HEADINGS = {"no_mitigation": "with no\nmitigation", "no_limits": "with no\nline limits"}
SOURCE_HEADINGS = {
    "from_price": "from\nprice",
    "from_dispatch": "from\ndispatch",
    "from_uplift": "from\nuplift",
}
CHANGE_HEADINGS = {
    "consumer_payment_change": "consumer\npayment",
    "operator_surplus_change": "operator\nsurplus",
    "production_cost_change": "production\ncost",
    "unserved_mwh_change": "unserved\nMWh",
    "overloaded_mwh_change": "overloaded\nMWh",
    "lmp_shift": "LMP shift\n$/MWh",
}
GAIN_NOTE = f"± is a 95% interval, and {NEAR_ZERO} cannot be told from zero. {LOWER_BOUND}"
VIEWS = {
    "price maker": "is the unit itself, paid the prices that its bid causes",
    "small unit": "is a copy at a thousandth of the size, which has no market power",
    "price taker": "is paid the prices of its truthful day, but the uplift that its bid causes; "
    "under pay-as-bid it is still paid its bid",
}
VIEWS_NOTE = " ".join(f"A {view} {meaning}." for view, meaning in VIEWS.items())
WIDE_NOTE = "--wide allows every bid that a unit can deliver, which may gain far more."


def days_note(experiment: Experiment) -> str:
    """How many days the gains were measured on."""
    reported = experiment.sample.report_days
    joined = experiment.system.joined_days
    day = f"run of {joined} days" if joined > 1 else "day"
    days = f"runs of {joined} days" if joined > 1 else "days"
    if reported == 1 and not days_differ(experiment.system.calendar):
        return f"Nothing in this scenario is random, so its one {day} gives exact figures."
    return f"The gains are means over {reported:,} {days} that the search did not see."


def gain_text(row: Row) -> str:
    """A row's gain with its interval. No unit has to make a bid that loses, so a loss is 0."""
    if row["gain"] < NEGLIGIBLE:
        return "0"
    text = with_interval(row, gain_key(row))
    return text if row["significant"] else f"{NEAR_ZERO} ({text})"


def short_gain_text(row: Row) -> str:
    """As `gain_text`, but without the figures of a gain that cannot be told from zero."""
    return gain_text(row).partition(" (")[0]


def is_worth_showing(row: Row) -> bool:
    """Whether the bid pays, or gains on a single day, which gives no interval to judge it by."""
    return pays(row) or (row["gain"] >= NEGLIGIBLE and math.isnan(row["gain_low"]))


def misreport_cell(row: Row, truth: Truth, footnotes: Footnotes) -> str:
    """A row's misreport, with a line for each parameter, and the marks of its warnings."""
    if not is_worth_showing(row):
        text = "none found" if row["gain"] < NEGLIGIBLE else "none beyond noise"
        return footnotes.marked(text, SEARCH_WARNINGS.intersection(warnings_in(row)))
    lines = misreport_parts(row, truth)
    if "mitigated_share" in row:
        share = row["mitigated_share"]
        lines.append(f"(mitigated on {percent(share)} of days)" if share else "(never mitigated)")
    return footnotes.marked("\n".join(lines), warnings_in(row))


def marked_gain(row: Row, footnotes: Footnotes) -> str:
    """The gain of a row or a twin, with the marks of its warnings if it pays."""
    if "gain" not in row:
        # The twin of a small unit has only its gain per MW.
        row = row | {"gain": row["gain_per_mw"]}
    return footnotes.marked(short_gain_text(row), warnings_in(row) if pays(row) else [])


def view_of(row: Row) -> str:
    """Whose gain a row holds: the small copy's, a price taker's or a price maker's."""
    if "gain_per_mw" in row:
        return "small, per MW"
    return "taker" if row["price_taker"] else "maker"


def gains_table(rows: Sequence[Row], truth: Truth) -> TextTable:
    """The gain and the misreport in each of one unit's rows."""
    twins = [twin for twin in TWINS if twin in rows[0]]
    header = ["rule", "view", "gain", "misreport", *(TWIN_HEADINGS[twin] for twin in twins)]
    footnotes = Footnotes()
    lines = []
    for row in rows:
        line = [row["rule"], view_of(row), gain_text(row), misreport_cell(row, truth, footnotes)]
        line += [marked_gain(row[twin], footnotes) for twin in twins]
        lines.append(line)
    return TextTable(
        f"{rows[0]['unit']}: gain in $ a day",
        header,
        lines,
        left=(0, 1, 3),
        note=_flagged_note(rows),
        footnotes=footnotes.lines(),
    )


def _flagged_note(rows: Sequence[Row]) -> str:
    flagged = [
        f"{row['rule']} {view_of(row)} ({row['flagged_days']})"
        for row in rows
        if row["flagged_days"]
    ]
    if not flagged:
        return ""
    return (
        "Days on which the unit charged and discharged at once, or on which one of its limits gave "
        f"way to another: {', '.join(flagged)}."
    )


def screen_note(result: Comparison, units: int) -> str:
    """How the units that were searched were chosen."""
    if not result.screen:
        return ""
    tried = len(result.screen)
    which = (
        f"All {units:,} units"
        if tried == units
        else f"Of {units:,} units, the {tried} with the most turnover"
    )
    return (
        f"{which} were screened with {screening.BIDS} simple bids, and only the best "
        f"{len(result.truth)} were searched. Another may gain more, above all as a small unit; "
        "--top N or --unit searches others."
    )


def unit_rows(result: Comparison, unit: str, rules: Sequence[str]) -> list[Row]:
    """One unit's rows in the order of `rules`: the small copy, the maker, the taker."""
    rows = [row for row in result.small_rows + result.rows if row["unit"] == unit]
    return sorted(rows, key=lambda row: (rules.index(row["rule"]), row["price_taker"]))


def _lies_table(unit: str, lies: Sequence[Row]) -> TextTable | str:
    if not lies:
        return ""
    kinds = [kind for kind in (*LIES, "all") if any(row["lie"] == kind for row in lies)]
    footnotes = Footnotes()
    by_setting: dict[tuple[str, ...], dict[str, str]] = {}
    for row in lies:
        if pays(row):
            text = footnotes.marked(number(row["gain"]), warnings_in(row))
        else:
            text = short_gain_text(row)
        by_setting.setdefault((row["rule"], view_of(row)), {})[row["lie"]] = text
    names: Mapping[str, str] = {"soc": "SOC alone", "all": "all together"}
    header = ["rule", "view", *(names.get(kind, f"{kind} alone") for kind in kinds)]
    cells = [[*setting, *(gains[kind] for kind in kinds)] for setting, gains in by_setting.items()]
    title = f"{unit}: which kind of misreport pays, in $ a day"
    return TextTable(title, header, cells, left=(0, 1), footnotes=footnotes.lines())


def _sources_table(unit: str, rows: Sequence[Row]) -> TextTable:
    cells = []
    for row in rows:
        figures = [_effect_text(row, key) for key in SOURCE_HEADINGS]
        cells.append([row["rule"], view_of(row), number(row["truthful_profit"]), *figures])
    header = ["rule", "view", "truthful\nprofit", *SOURCE_HEADINGS.values()]
    return TextTable(f"{unit}: where the gain comes from, in $ a day", header, cells, left=(0, 1))


def _markets_table(unit: str, rows: Sequence[Row]) -> TextTable | str:
    """With a day-ahead market, the same gains by the market in which they are made."""
    if "from_day_ahead" not in rows[0]:
        return ""
    headings = {
        "from_day_ahead": "day\nahead",
        "from_real_time": "real\ntime",
        "from_uplift": "uplift",
        "from_spread": "from the\nspread",
    }
    cells = [
        [row["rule"], view_of(row), *(_effect_text(row, key) for key in headings)] for row in rows
    ]
    title = f"{unit}: the gain by market, in $ a day"
    note = (
        "The first three add up to the gain. The last is the part of it that comes from moving "
        "energy between the markets, at their truthful prices."
    )
    return TextTable(title, ["rule", "view", *headings.values()], cells, left=(0, 1), note=note)


def _changes_table(unit: str, rows: Sequence[Row]) -> TextTable:
    columns = dict(CHANGE_HEADINGS)
    # Only where some line has a limit is there a search without the limits.
    if "no_limits" not in rows[0]:
        del columns["overloaded_mwh_change"]
    cells = [
        [row["rule"], view_of(row), *(_effect_text(row, key) for key in columns)] for row in rows
    ]
    note = "These are changes from the truthful day, at the prices that the bid causes."
    if not all(has_effect(row, key) for row in rows for key in columns):
        note += f" {NOT_STORED_NOTE}"
    title = f"{unit}: what its bid changes in the market, in $ a day"
    return TextTable(title, ["rule", "view", *columns.values()], cells, left=(0, 1), note=note)


def _effect_text(row: Row, key: str) -> str:
    """One effect of a row's bid. A bid that the tables do not show has none."""
    if not has_effect(row, key):
        return number(math.nan)
    return number(row[key] if is_worth_showing(row) else 0.0)


def detail_tables(result: Comparison, unit: str) -> list[TextTable | str]:
    """Which of a unit's misreports pay, and where the money comes from."""
    rows = [row for row in result.rows if row["unit"] == unit]
    lies = [row for row in result.lies if row["unit"] == unit]
    return [
        _lies_table(unit, lies),
        _sources_table(unit, rows),
        _markets_table(unit, rows),
        _changes_table(unit, rows),
    ]
