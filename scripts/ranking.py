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
from tlmp_agents.measurement.gains import Row, gain_key, measure
from tlmp_agents.measurement.summary import bid_text, pays, percent
from tlmp_agents.runs.files import write_atomically
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.optimiser import Optimiser
from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_agents.studies.agents import search_and_measure
from tlmp_cli.gain_tables import gain_text
from tlmp_cli.output import number
from tlmp_gym.scenario.bids import PRICE_KEYS
from tlmp_gym.scenario.small import SHRINK
from tlmp_gym.settlement.accounts import all_accounts, market_totals
from tlmp_gym.settlement.rules import DEFAULT_TLMP_CAP, RULES
from tlmp_gym.settlement.run import Run
from tlmp_gym.threads import worker_count

DAYS, SEARCH_DAYS, BUDGET = 200, 16, 120
PMP_SHARE = (
    0.5  # of the search days, and only the second round, since a day takes ten times as long
)
CLEARLY_LESS = 0.9  # searches fall short, so a smaller difference ranks nothing
BESIDE_CAPPED = ("tlmp", "tlmp-capped", "lmp-loc")
TOTALS = ("uplift", "consumer_payment", "operator_surplus")


class Task(NamedTuple):
    scenario: str
    test: str  # what the impact is tested on; empty without mitigation
    small: bool
    unit: str


def experiment_of(task: Task, rules: Sequence[str], share: float = 1.0) -> Experiment:
    """Price makers only."""
    changes: Row = {"market.tlmp_cap": DEFAULT_TLMP_CAP}
    changes |= {"mitigation.impact_on": task.test} if task.test else {}
    sample = DAYS, round(share * SEARCH_DAYS), BUDGET
    scenario = tlmp_gym.load_scenario(task.scenario, changes)
    experiment = Experiment(scenario, rules, None, 0, *sample, wide=True)
    experiment.settings = [(rule, False) for rule in experiment.rules]
    return experiment.with_small(task.unit) if task.small else experiment


def search(task: Task) -> list[Row]:
    """Two rounds. The second starts from the first's best bids under every rule and test."""
    cheap = [rule for rule in RULES if rule != "pmp"]
    stages = [("payment", ["tlmp"], 1.0), ("", cheap, 1.0), ("lmp", cheap, 1.0)]
    markets, leaders, rows = [], [], []
    for test, rules, share in (*stages, ("", ["pmp"], PMP_SHARE), ("lmp", ["pmp"], PMP_SHARE)):
        experiment = experiment_of(task._replace(test=test), rules, share)
        backtest = experiment.backtest(experiment.player(task.unit), 1)
        markets.append((test, experiment, backtest))
        for s in range(len(rules)) if share == 1 else ():
            leaders.append(Optimiser(BUDGET).fit(BiddingProblem(backtest, s, 0)))
    for test, experiment, backtest in markets:
        found = search_and_measure(experiment, backtest, "optimiser", BUDGET, hints=leaders)
        rows += [row | {"task": task._replace(test=test)} for row in found]
    return rows


def greatest(rows: Sequence[Row], scenario: str, test: str, small: bool, rule: str) -> Row:
    own = [r for r in rows if (*r["task"][:3], r["rule"]) == (scenario, test, small, rule)]
    best = summary.greatest(own)
    assert best is not None
    return best


def rank(row: Row, rows: Sequence[Row]) -> int:
    """One more than the number of rules whose interval lies well below this one's."""
    low = CLEARLY_LESS * row[f"{gain_key(row)}_low"] if pays(row) else 0.0
    return 1 + sum(r[f"{gain_key(r)}_high"] * pays(r) < low - NEGLIGIBLE for r in rows)


def gain_cells(row: Row) -> list[str]:
    """The gain with its warnings, and the bid at the unit's own size."""
    if not pays(row):
        return [gain_text(row).partition(" (")[0], ""]
    scale = {key: SHRINK for key in row["bid"] if row["task"].small and key not in PRICE_KEYS}
    lies = {k: row["bid"][k] * scale.get(k, 1) for k in row["misreported"]}
    bid = bid_text({key: round(value, 2) for key, value in lies.items()})
    share = row.get("mitigated_share")
    caught = f"; mitigated on {percent(share)} of days" if share else ""
    warnings = "".join(f" `{name}`" for name in row["warnings"])
    return [gain_text(row) + warnings, f"{row['unit']}: {bid}{caught}"]


def gain_table(rows: Sequence[Row], scenario: str, small: bool) -> Iterator[list[str]]:
    """From the least gain under mitigation to the greatest."""
    best = {t: [greatest(rows, scenario, t, small, rule) for rule in RULES] for t in ("", "lmp")}
    ranks = {test: [rank(row, own) for row in own] for test, own in best.items()}
    for i in sorted(range(len(RULES)), key=lambda i: (ranks["lmp"][i], ranks[""][i])):
        cells = [cell for t in best for cell in (str(ranks[t][i]), *gain_cells(best[t][i]))]
        yield [f"`{list(RULES)[i]}`", *cells]


def totals(row: Row, lying: bool) -> list[str]:
    """The market's means on the report days, with the row's bid or with all truthful."""
    experiment = experiment_of(row["task"], [row["rule"]])
    system, seeds, rule = experiment.system, experiment.sample.report_seeds, experiment.rules[0]
    offers = system.offers({row["unit"]: row["bid"]} if lying and pays(row) else None)
    run = Run(system, seeds, "auto", None, rule)
    accounts = all_accounts(run.advance(offers[None].repeat(len(seeds), axis=0)))
    found = market_totals(accounts, rule, accounts.money(rule))
    return [number(found[key].mean(), 0) for key in TOTALS]


def market_table(rows: Sequence[Row], scenario: str) -> Iterator[list[str]]:
    for rule in RULES:
        free, mitigated = (greatest(rows, scenario, test, False, rule) for test in ("", "lmp"))
        yield [f"`{rule}`", *totals(free, False), *totals(free, True), *totals(mitigated, True)]


def own_price(rows: Sequence[Row], scenario: str) -> dict[str, Any]:
    """The small unit's best bid under TLMP, played again under each test."""
    leak, table, shares = greatest(rows, scenario, "", True, "tlmp"), [], {}
    for test in ("lmp", "payment"):
        experiment = experiment_of(leak["task"]._replace(test=test), ["tlmp"])
        player = experiment.player(leak["unit"])
        choice = experiment.settings[0], player.as_values(leak["bid"])
        (same,) = measure(experiment, player, [choice], None, False)
        best = (greatest(rows, scenario, test, small, "tlmp") for small in (True, False))
        shares[test] = same["mitigated_share"]
        cells = percent(shares[test]), gain_text(same), *(gain_cells(row)[0] for row in best)
        table.append([f"`{scenario}`", f'`"{test}"`', *cells])
    return {"shift": leak["lmp_shift"], "table": table, "shares": shares}


def _how_often(shares: Sequence[float]) -> str:
    ends = dict.fromkeys(map(percent, (min(shares), max(shares))))
    return f"catches it on {' to '.join(ends)} of days" if max(shares) else "never catches it"


def page(rows: Sequence[Row], scenarios: Sequence[str]) -> str:
    markets = {
        name: {
            "small": list(gain_table(rows, name, True)),
            "maker": list(gain_table(rows, name, False)),
            "market": list(market_table(rows, name)),
            "own_price": own_price(rows, name),
            "capped": [
                [
                    f"`{name}`",
                    who,
                    *(gain_cells(greatest(rows, name, "", small, r))[0] for r in BESIDE_CAPPED),
                ]
                for who, small in (("small unit, per MW", True), ("price maker", False))
            ],
        }
        for name in scenarios
    }
    leaks: list[Any] = [market["own_price"] for market in markets.values()]
    shares = {test: [leak["shares"][test] for leak in leaks] for test in ("lmp", "payment")}
    template = Path(__file__).with_suffix(".md").read_text("utf-8")
    pages = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True)
    return pages.from_string(template + "\n").render(
        markets=markets,
        shift=max(leak["shift"] for leak in leaks),
        catches={test: _how_often(own) for test, own in shares.items()},
        sample=(DAYS, SEARCH_DAYS, BUDGET),
        cap=DEFAULT_TLMP_CAP,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    parser.add_argument("--scenarios", nargs="+", default=["case3", "pjm5"])
    args = parser.parse_args()
    tasks = [
        Task(name, "", small, unit)
        for small, name in product((True, False), args.scenarios)
        for unit in tlmp_gym.load_scenario(name).units
    ]
    args.page.parent.mkdir(parents=True, exist_ok=True)
    rows = []
    with ProcessPoolExecutor(worker_count(None), multiprocessing.get_context("spawn")) as pool:
        for done, found in enumerate(pool.map(search, tasks), 1):
            rows += found
            print(f"searches: {done} of {len(tasks)}", flush=True)
    write_atomically(args.page, page(rows, args.scenarios).rstrip() + "\n")


if __name__ == "__main__":
    main()
