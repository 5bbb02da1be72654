"""The tables of gains."""

import math
from collections.abc import Mapping, Sequence

from tlmp_agents.measurement.comparison import Comparison
from tlmp_agents.measurement.gains import TWINS, Row, gain_key
from tlmp_agents.measurement.summary import legend, lies_text, pays, percent, warnings_in
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_agents.studies import screening
from tlmp_agents.studies.comparison_job import LIES, LOWER_BOUND
from tlmp_cli.output import NOT_STORED_NOTE, TextTable, number, with_interval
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
GAIN_NOTE = f"{LOWER_BOUND} ± is a 95% interval, and {NEAR_ZERO} cannot be told from zero."
VIEWS_NOTE = (
    "A small unit is a copy at a thousandth of the size, paid the prices that it causes; its bid "
    "is at that size. A maker is the unit itself, paid likewise. A taker is paid the prices of "
    "its truthful day."
)
CONSUMERS_NOTE = "What consumers pay includes the operator's deficit, such as uplift, or surplus."
WIDE_NOTE = "Bounds can hide a rule's largest leak: --wide allows all that a unit can deliver."


def days_note(experiment: Experiment) -> str:
    searched, reported = experiment.sample.search_days, experiment.sample.report_days
    joined = experiment.system.joined_days
    day, days = (
        (f"run of {joined} days", f"runs of {joined} days") if joined > 1 else ("day", "days")
    )
    if reported == 1 and not days_differ(experiment.system.calendar):
        return f"Nothing in this scenario is random, so its one {day} gives exact figures."
    fresh = f"Fresh {days}, each paired with the truth: {reported:,}."
    return f"{days.capitalize()} searched: {searched:,}. {fresh}"


def gain_text(row: Row) -> str:
    """No unit has to make a bid that loses, so such a bid shows as no gain."""
    if row["gain"] < NEGLIGIBLE:
        return "0"
    text = with_interval(row, gain_key(row))
    return text if row["significant"] else f"{NEAR_ZERO} ({text})"


def _stands(row: Row) -> bool:
    """Whether the bid is worth showing: it pays, or one day cannot say that it does not."""
    return pays(row) or (row["gain"] >= NEGLIGIBLE and math.isnan(row["gain_low"]))


def _best_bid(row: Row) -> list[str]:
    if _stands(row):
        return [lies_text(row), ", ".join(warnings_in(row))]
    return ["truthful" if row["gain"] < NEGLIGIBLE else "none beyond noise", ""]


def warning_notes(rows: Sequence[Row]) -> list[str]:
    """What the warnings in these rows' tables mean."""
    shown = warnings_in(*filter(_stands, rows), *filter(pays, twins_of(rows)))
    return legend(shown + [name for row in rows for name in row.get("learner_warnings", [])])


def twins_of(rows: Sequence[Row]) -> list[Row]:
    return [row[twin] for row in rows for twin in TWINS if twin in row]


def view_of(row: Row) -> str:
    return "small, per MW" if "gain_per_mw" in row else "taker" if row["price_taker"] else "maker"


def gains_table(rows: Sequence[Row]) -> TextTable:
    """The rows of one unit."""
    cells = [[row["rule"], view_of(row), gain_text(row), *_best_bid(row)] for row in rows]
    flagged = [f"{r['rule']} {view_of(r)} ({r['flagged_days']})" for r in rows if r["flagged_days"]]
    note = f"Days with a wash trade or a ramp that yielded: {', '.join(flagged)}." * bool(flagged)
    header = ["rule", "view", "gain", "best bid", "warnings"]
    if "mitigated_share" in rows[0]:
        header.append("days\nmitigated")
        for own, row in zip(cells, rows, strict=True):
            own.append(percent(row["mitigated_share"]) if _stands(row) else "")
    for twin in (twin for twin in TWINS if twin in rows[0]):
        header.append(TWIN_HEADINGS[twin])
        for own, row in zip(cells, rows, strict=True):
            own.append(starred_gain(row[twin]))
    note += f" {star_note(twins_of(rows))}"
    return TextTable(
        f"{rows[0]['unit']}: gain in $ a day", header, cells, (0, 1, 3, 4), note.strip()
    )


def starred_gain(free: Row) -> str:
    row = free | {"gain": free.get("gain", free.get("gain_per_mw"))}
    return "*" * bool(pays(row) and row["warnings"]) + gain_text(row).partition(" (")[0]


def star_note(rows: Sequence[Row]) -> str:
    warned = warnings_in(*filter(pays, rows))
    return f"* carries a warning: {' or '.join(warned)}." * bool(warned)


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
        f"{which} were ranked by {screening.BIDS} simple bids on up to {screening.DAYS} search "
        "days. One that ranked lower may gain more, above all as a small unit; --top N or --unit "
        "searches others."
    )


def unit_rows(result: Comparison, unit: str, rules: Sequence[str]) -> list[Row]:
    """One unit's rows in the order of `rules`: the small copy, the maker, the taker."""
    rows = [row for row in result.small_rows + result.rows if row["unit"] == unit]
    return sorted(rows, key=lambda row: (rules.index(row["rule"]), row["price_taker"]))


def _lies_table(unit: str, lies: Sequence[Row]) -> TextTable | str:
    kinds = [kind for kind in (*LIES, "all") if any(row["lie"] == kind for row in lies)]
    by_setting: dict[tuple[str, ...], dict[str, str]] = {}
    for row in lies:
        text = gain_text(row).partition(" (")[0]
        if pays(row):
            text = "*" * bool(warnings_in(row)) + number(row["gain"])
        by_setting.setdefault((row["rule"], view_of(row)), {})[row["lie"]] = text
    names: Mapping[str, str] = {"soc": "SOC alone", "all": "all together"}
    header = ["rule", "view", *(names.get(kind, f"{kind} alone") for kind in kinds)]
    cells = [[*setting, *(gains[kind] for kind in kinds)] for setting, gains in by_setting.items()]
    title = f"{unit}: which lie pays, in $ a day"
    return TextTable(title, header, cells, (0, 1), star_note(lies)) if lies else ""


def _money_table(unit: str, rows: Sequence[Row]) -> TextTable:
    changes = dict(CHANGE_HEADINGS)
    # Only where some line has a limit is there a search without the limits.
    if "no_limits" not in rows[0]:
        del changes["overloaded_mwh_change"]
    columns = SOURCE_HEADINGS | changes
    cells = []
    for row in rows:
        figures = [_effect_text(row, key) for key in columns]
        cells.append([row["rule"], view_of(row), number(row["truthful_profit"]), *figures])
    title = f"{unit}: where the gain comes from, and what it changes, in $ a day"
    note = (
        "From consumer payment on, the columns are changes in the market, at the prices that the "
        "bid causes."
    )
    if any(key not in row for row in rows for key in columns):
        note += f" {NOT_STORED_NOTE}"
    return TextTable(
        title, ["rule", "view", "truthful\nprofit", *columns.values()], cells, (0, 1), note
    )


def _effect_text(row: Row, key: str) -> str:
    """No unit has to make a bid that loses, so such a bid changes nothing."""
    if key not in row:
        return number(math.nan)
    return number(row[key] if row["gain"] >= NEGLIGIBLE else 0.0)


def detail_tables(result: Comparison, unit: str) -> list[TextTable | str]:
    """Which of a unit's lies pay, and where the money comes from."""
    rows, lies = ([r for r in each if r["unit"] == unit] for each in (result.rows, result.lies))
    return [_lies_table(unit, lies), _money_table(unit, rows)]
