"""Rank all the rules with wide bounds, without and with mitigation, and write the page.

python scripts/ranking.py docs/ranking.md
"""

import argparse
import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

import tlmp_gym
from tlmp_agents.measurement import summary
from tlmp_agents.measurement.bid_text import bid_text
from tlmp_agents.measurement.gains import Row, gain_key, measure
from tlmp_agents.measurement.summary import pays, percent
from tlmp_agents.runs.files import write_atomically
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_agents.studies.agents import Search, search_and_measure
from tlmp_cli.gain_tables import gain_text
from tlmp_cli.output import number
from tlmp_gym.scenario.parameters import parameter_of
from tlmp_gym.scenario.small import SHRINK
from tlmp_gym.settlement.accounts import all_accounts, market_totals
from tlmp_gym.settlement.rules import DEFAULT_TLMP_CAP, RULES
from tlmp_gym.settlement.run import Run
from tlmp_gym.threads import worker_count

REPORT_DAYS = 200
SEARCH_DAYS = 16
# Each search may try this many bids.
BUDGET = 480
# A day under PMP takes ten times as long, so PMP gets only this share of the search days.
PMP_SHARE = 0.5
# A search can fall short of the best bid, so a gain ranks lower only below this share of another.
CLEARLY_LESS = 0.9
# This stands in place of an impact test where the market has no mitigation.
NO_MITIGATION = ""
# `vcg` is a yardstick, and no candidate for a market, so it is not ranked.
RANKED_RULES = [rule for rule in RULES if rule != "vcg"]
# The page shows `tlmp-capped` between the two rules that it draws on.
CAP_TABLE_RULES = ("tlmp", "tlmp-capped", "lmp-loc")
MARKET_TOTALS = ("uplift", "consumer_payment", "operator_surplus")


class Task(NamedTuple):
    """A bidder in a market, for which the best bids are searched."""

    scenario: str
    impact_on: str  # Mitigation tests the impact on "lmp" or "payment", or it is NO_MITIGATION.
    small: bool  # If this is set, a small copy of the unit bids in its place.
    unit: str


class Stage(NamedTuple):
    """Some rules that are searched together, under the same impact test."""

    impact_on: str
    rules: list[str]
    search_day_share: float = 1.0


def experiment_of(task: Task, rules: Sequence[str], search_day_share: float = 1.0) -> Experiment:
    """Return the task's experiment, in which the bidder is a price maker with wide bounds."""
    changes: dict[str, Any] = {"market.tlmp_cap": DEFAULT_TLMP_CAP}
    if task.impact_on != NO_MITIGATION:
        changes["mitigation.impact_on"] = task.impact_on
    experiment = Experiment(
        tlmp_gym.load_scenario(task.scenario, changes),
        rules,
        seed=0,
        days=REPORT_DAYS,
        search_days=round(search_day_share * SEARCH_DAYS),
        budget=BUDGET,
        wide=True,
    )
    price_taker = False
    experiment.settings = [(rule, price_taker) for rule in experiment.rules]
    if task.small:
        return experiment.with_small(task.unit)
    return experiment


def search(task: Task) -> list[Row]:
    """Find the bidder's best bid under each rule and impact test, and return a row for each.

    PMP is slow, so it gets fewer days. Each row holds its own `Task`, under "task".
    """
    fast_rules = [rule for rule in RANKED_RULES if rule != "pmp"]
    stages = [
        Stage("payment", ["tlmp"]),
        Stage(NO_MITIGATION, fast_rules),
        Stage("lmp", fast_rules),
        Stage(NO_MITIGATION, ["pmp"], search_day_share=PMP_SHARE),
        Stage("lmp", ["pmp"], search_day_share=PMP_SHARE),
    ]
    rows = []
    for stage in stages:
        stage_task = task._replace(impact_on=stage.impact_on)
        experiment = experiment_of(stage_task, stage.rules, search_day_share=stage.search_day_share)
        player = experiment.player(task.unit)
        for row in search_and_measure(experiment, player, Search("optimiser", BUDGET), workers=1):
            rows.append(row | {"task": stage_task})
    return rows


def best_row(rows: Sequence[Row], scenario: str, rule: str, *, impact_on: str, small: bool) -> Row:
    """Return the row of the unit that gains most in this scenario, under this rule and test."""
    matching = [
        row
        for row in rows
        if row["task"].scenario == scenario
        and row["task"].impact_on == impact_on
        and row["task"].small == small
        and row["rule"] == rule
    ]
    best = summary.greatest(matching)
    assert best is not None
    return best


def gain_interval(row: Row) -> tuple[float, float]:
    """Return the ends of the gain's 95% interval. A bid that does not pay counts as zero."""
    if not pays(row):
        return 0.0, 0.0
    key = gain_key(row)
    return row[f"{key}_low"], row[f"{key}_high"]


def rank(row: Row, rows: Sequence[Row]) -> int:
    """Return one more than the number of `rows` whose interval lies well below this row's."""
    low, _high = gain_interval(row)
    threshold = CLEARLY_LESS * low - NEGLIGIBLE
    rows_below = 0
    for other in rows:
        _low, other_high = gain_interval(other)
        if other_high < threshold:
            rows_below += 1
    return 1 + rows_below


def gain_cell(row: Row) -> str:
    """Write the gain with its warnings. A bid that does not pay gets no remark in brackets."""
    if not pays(row):
        text, _bracket, _remark = gain_text(row).partition(" (")
        return text
    warnings = "".join(f" `{name}`" for name in row["warnings"])
    return gain_text(row) + warnings


def bid_cell(row: Row) -> str:
    """Write what the unit misreports and how often it is mitigated, if the bid pays."""
    if not pays(row):
        return ""
    misreported = {}
    for key in row["misreported"]:
        value = row["bid"][key]
        # A small copy's quantities are shown at the size of the unit that it copies.
        if row["task"].small and not parameter_of(key).is_price:
            value = value * SHRINK
        misreported[key] = round(value, 2)
    text = f"{row['unit']}: {bid_text(misreported)}"
    mitigated_share = row.get("mitigated_share")
    if mitigated_share:
        text += f"; mitigated on {percent(mitigated_share)} of days"
    return text


def gain_table(rows: Sequence[Row], scenario: str, small: bool) -> Iterator[list[str]]:
    """Yield each rule's cells: its rank, gain and bid without mitigation, and then with it.

    The rules are in the order of their rank with mitigation. Their rank without it breaks ties.
    """
    cells = {rule: [f"`{rule}`"] for rule in RANKED_RULES}
    ranks: dict[tuple[str, str], int] = {}
    for impact_on in (NO_MITIGATION, "lmp"):
        best_rows = [
            best_row(rows, scenario, rule, impact_on=impact_on, small=small)
            for rule in RANKED_RULES
        ]
        for rule, row in zip(RANKED_RULES, best_rows, strict=True):
            ranks[rule, impact_on] = rank(row, best_rows)
            cells[rule] += [str(ranks[rule, impact_on]), gain_cell(row), bid_cell(row)]
    for rule in sorted(RULES, key=lambda rule: (ranks[rule, "lmp"], ranks[rule, NO_MITIGATION])):
        yield cells[rule]


def market_total_cells(row: Row, truthful: bool) -> list[str]:
    """Write the market's mean totals on the report days.

    The unit makes the row's bid, unless `truthful` is set or that bid does not pay.
    """
    experiment = experiment_of(row["task"], rules=[row["rule"]])
    system = experiment.system
    seeds = experiment.sample.report_seeds
    (rule,) = experiment.rules
    bids = None
    if not truthful and pays(row):
        bids = {row["unit"]: row["bid"]}
    offers = system.offers(bids)
    offers_by_day = offers[None].repeat(len(seeds), axis=0)
    run = Run(system, seeds, engine="auto", rule=rule)
    accounts = all_accounts(run.advance(offers_by_day))
    totals = market_totals(accounts, rule, accounts.money(rule))
    return [number(totals[key].mean(), decimals=0) for key in MARKET_TOTALS]


def market_table(rows: Sequence[Row], scenario: str) -> Iterator[list[str]]:
    """Yield each rule's totals for the truth, and for the best bid without and with mitigation."""
    for rule in RANKED_RULES:
        unmitigated = best_row(rows, scenario, rule, impact_on=NO_MITIGATION, small=False)
        mitigated = best_row(rows, scenario, rule, impact_on="lmp", small=False)
        yield [
            f"`{rule}`",
            *market_total_cells(unmitigated, truthful=True),
            *market_total_cells(unmitigated, truthful=False),
            *market_total_cells(mitigated, truthful=False),
        ]


def cap_table(rows: Sequence[Row], scenario: str) -> Iterator[list[str]]:
    """Yield the greatest gains without mitigation under capped TLMP and the rules beside it."""
    for bidder, small in (("small unit, per MW", True), ("price maker", False)):
        cells = [f"`{scenario}`", bidder]
        for rule in CAP_TABLE_RULES:
            row = best_row(rows, scenario, rule, impact_on=NO_MITIGATION, small=small)
            cells.append(gain_cell(row))
        yield cells


class OwnPriceResult(NamedTuple):
    """How the impact tests do against a small unit that raises only its own TLMP."""

    lmp_shift: float  # The bid moves the unit's LMP by this many $/MWh on average.
    table: list[list[str]]
    mitigated_shares: dict[str, float]  # Each impact test catches the bid on this share of days.


def own_price_result(rows: Sequence[Row], scenario: str) -> OwnPriceResult:
    """Play a small unit's best unmitigated bid under TLMP again, under each impact test."""
    unmitigated = best_row(rows, scenario, "tlmp", impact_on=NO_MITIGATION, small=True)
    table = []
    mitigated_shares = {}
    for impact_on in ("lmp", "payment"):
        task = unmitigated["task"]._replace(impact_on=impact_on)
        experiment = experiment_of(task, rules=["tlmp"])
        player = experiment.player(unmitigated["unit"])
        (setting,) = experiment.settings
        choice = (setting, player.as_values(unmitigated["bid"]))
        (replayed,) = measure(experiment, player, choices=[choice], workers=None, explain=False)
        mitigated_shares[impact_on] = replayed["mitigated_share"]
        best_small_unit = best_row(rows, scenario, "tlmp", impact_on=impact_on, small=True)
        best_price_maker = best_row(rows, scenario, "tlmp", impact_on=impact_on, small=False)
        cells = [
            f"`{scenario}`",
            f'`"{impact_on}"`',
            percent(replayed["mitigated_share"]),
            gain_text(replayed),
            gain_cell(best_small_unit),
            gain_cell(best_price_maker),
        ]
        table.append(cells)
    return OwnPriceResult(unmitigated["lmp_shift"], table, mitigated_shares)


def how_often_caught(mitigated_shares: Sequence[float]) -> str:
    """Say how often a test catches the bid, from its share of days in each scenario."""
    if max(mitigated_shares) == 0:
        return "never catches it"
    least = percent(min(mitigated_shares))
    most = percent(max(mitigated_shares))
    if least == most:
        return f"catches it on {most} of days"
    return f"catches it on {least} to {most} of days"


def page(rows: Sequence[Row], scenarios: Sequence[str]) -> str:
    """Fill the template `ranking.md`, which lies beside this script, from the searches' rows."""
    markets: dict[str, dict[str, Any]] = {}
    for scenario in scenarios:
        markets[scenario] = {
            "small": list(gain_table(rows, scenario, small=True)),
            "maker": list(gain_table(rows, scenario, small=False)),
            "market": list(market_table(rows, scenario)),
            "own_price": own_price_result(rows, scenario),
            "capped": list(cap_table(rows, scenario)),
        }
    own_price_results: list[OwnPriceResult] = [market["own_price"] for market in markets.values()]
    catches = {}
    for impact_on in ("lmp", "payment"):
        shares = [result.mitigated_shares[impact_on] for result in own_price_results]
        catches[impact_on] = how_often_caught(shares)

    template = Path(__file__).with_suffix(".md").read_text(encoding="utf-8")
    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.from_string(template + "\n").render(
        markets=markets,
        shift=max(result.lmp_shift for result in own_price_results),
        catches=catches,
        sample=(REPORT_DAYS, SEARCH_DAYS, BUDGET),
        cap=DEFAULT_TLMP_CAP,
    )


def main() -> None:
    """Search for every unit, both as a small copy and at its own size, and write the page."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    parser.add_argument("--scenarios", nargs="+", default=["case3", "pjm5"])
    args = parser.parse_args()
    tasks = [
        Task(scenario, impact_on=NO_MITIGATION, small=small, unit=unit)
        for small, scenario in product((True, False), args.scenarios)
        for unit in tlmp_gym.load_scenario(scenario).units
    ]
    args.page.parent.mkdir(parents=True, exist_ok=True)
    rows: list[Row] = []
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(max_workers=worker_count(None), mp_context=context) as pool:
        for done, found in enumerate(pool.map(search, tasks), start=1):
            rows += found
            print(f"searches: {done} of {len(tasks)}", flush=True)
    write_atomically(args.page, page(rows, args.scenarios).rstrip() + "\n")


if __name__ == "__main__":
    main()
