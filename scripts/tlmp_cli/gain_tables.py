"""The tables of a comparison."""

from collections.abc import Mapping, Sequence

from tlmp_agents.comparison import LIES, LOWER_BOUND, Comparison
from tlmp_agents.contest import Contest
from tlmp_agents.verdicts import EFFECTS, SOURCES, Row
from tlmp_cli.output import Table, bid_text, number, with_interval
from tlmp_gym.scenario.days import days_differ
from tlmp_gym.scenario.player import Player

NEAR_ZERO = "≈ 0"
GAIN_NOTE = (
    f"{LOWER_BOUND} ± is a 95% interval; {NEAR_ZERO} cannot be told from zero; a loss means that "
    "the truth beats the bid that was found."
)


def days_note(contest: Contest) -> str:
    searched, reported = contest.effort.search_days, contest.effort.report_days
    if reported == 1 and not days_differ(contest.system.calendar):
        return "Nothing in this scenario is random, so its one day gives exact figures."
    return f"Days searched: {searched:,}. Fresh days, each paired with the truth: {reported:,}."


def gain_text(row: Row) -> str:
    if row["significant"]:
        return with_interval(row, "gain")
    exact = max(abs(row["gain"]), abs(row["gain_high"])) < 1e-6
    return "0" if exact else f"{NEAR_ZERO} ({with_interval(row, 'gain')})"


def _setting(row: Row) -> list[str]:
    return [row["rule"], "taker" if row["price_taker"] else "maker"]


def gains_table(rows: Sequence[Row], player: Player) -> Table:
    truth = player.as_bid(player.truthful)
    cells = [
        [
            *_setting(row),
            number(row["truthful_profit"]),
            gain_text(row),
            bid_text(row["bid"], truth, mean=row["bid_varies"]),
        ]
        for row in rows
    ]
    flagged = [
        f"{' '.join(_setting(row))} ({row['flagged_days']})" for row in rows if row["flagged_days"]
    ]
    note = (
        f"Days with a wash trade or a ramp that yielded: {', '.join(flagged)}." if flagged else ""
    )
    header = ["rule", "price", "truthful profit", "gain", "best bid"]
    return Table(f"{player.names[0]}: gain in $ a day", header, cells, (0, 1, 4), note)


def _lies_table(unit: str, lies: Sequence[Row]) -> Table | str:
    kinds = [kind for kind in (*LIES, "all") if any(row["lie"] == kind for row in lies)]
    by_setting: dict[tuple[str, ...], dict[str, str]] = {}
    for row in lies:
        text = number(row["gain"]) if row["significant"] else gain_text(row).partition(" (")[0]
        by_setting.setdefault(tuple(_setting(row)), {})[row["lie"]] = text
    names: Mapping[str, str] = {"soc": "SOC alone", "all": "all together"}
    header = ["rule", "price", *(names.get(kind, f"{kind} alone") for kind in kinds)]
    cells = [[*setting, *(gains[kind] for kind in kinds)] for setting, gains in by_setting.items()]
    return Table(f"{unit}: which lie pays, in $ a day", header, cells, (0, 1)) if lies else ""


def _money_table(unit: str, rows: Sequence[Row]) -> Table:
    keys = [*SOURCES, *(f"{effect}_change" for effect in EFFECTS)]
    header = ["rule", "price", "from\nprice", "from\ndispatch", "from\nuplift"]
    header += ["consumer\npayment", "operator\nsurplus", "production\ncost", "unserved\nMWh"]
    cells = [[*_setting(row), *(number(row[key]) for key in keys)] for row in rows]
    title = f"{unit}: where the gain comes from, and what it changes, in $ a day"
    return Table(title, header, cells, (0, 1))


def unit_tables(result: Comparison, player: Player) -> list[Table | str]:
    """One unit's part of a comparison, for the terminal and for the report."""
    name = player.names[0]
    rows, lies = ([r for r in each if r["unit"] == name] for each in (result.rows, result.lies))
    return [gains_table(rows, player), _lies_table(name, lies), _money_table(name, rows)]


def policy_table(result: Row) -> Table:
    name = result["algorithm"].upper() + ", rebidding" * result["rebidding"]
    cells = [
        [name, with_interval(result, "gain"), bid_text(result["bid"], mean=True)],
        ["best fixed bid", with_interval(result, "fixed_gain"), bid_text(result["fixed_bid"])],
        ["difference", with_interval(result, "advantage"), ""],
    ]
    rule, price = _setting(result)
    title = f"{result['unit']} under {rule}, price {price}: gain in $ a day"
    note = (
        f"Truthful profit: {number(result['truthful_profit'])}. Fresh days: {result['days']:,}. "
        f"± is a 95% interval. {LOWER_BOUND}"
    )
    return Table(title, ["bidder", "gain", "bid"], cells, (0, 2), note)
