"""Monte Carlo studies of truthful markets: uplift, surplus, payments, profits and prices."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tlmp_agents.runs.files import csv_text
from tlmp_agents.runs.folder import Folder
from tlmp_agents.runs.opening import FolderLike, runner_for
from tlmp_agents.runs.runner import PIECE_WORK, Runner
from tlmp_agents.search.sampling import MAX_DAYS, check_count
from tlmp_agents.search.statistics import NEGLIGIBLE, daily_mean
from tlmp_gym.arguments import explained
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch, check_engine
from tlmp_gym.display import html_of
from tlmp_gym.errors import InputError
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike, load_scenario
from tlmp_gym.scenario.fleet import DISCHARGE, System
from tlmp_gym.scenario.streams import check_seed, day_seeds
from tlmp_gym.settlement.accounts import all_accounts, market_totals
from tlmp_gym.settlement.chunks import in_chunks, run_work
from tlmp_gym.settlement.rules import DEFAULT_RULES, RuleLike, get_rules, quote
from tlmp_gym.settlement.run import Run

KINDS = ("generator", "store", "other")
MEASURES = (
    *(f"{kind}_loc" for kind in KINDS),
    "uplift",
    "operator_surplus",
    "consumer_payment",
    *(f"{kind}_profit" for kind in KINDS),
    "production_cost",
    "unserved_mwh",
    "overloaded_mwh",
    "price_volatility",
)
COUNTS = ("flagged_intervals", "fallbacks")
# A piece holds these in one table, by position. Overload is a part of its own, since the pieces of
# earlier releases lack it.
TABLED = (*(key for key in MEASURES if key != "overloaded_mwh"), *COUNTS)
TABLES = ("days", "summary", "units")
MOST_DAYS_IN_A_PIECE, MAX_CASES = 2_000, 10_000


@dataclass(frozen=True)
class Study:
    """What `study` found. Money is in dollars a day, and price volatility in $/MWh.

    Attributes:
        days: A row for each case, rule and day.
        summary: A row for each case and rule, of means with 95% intervals.
        units: Each unit's mean profit and lost opportunity cost.

    Examples:
        >>> import tlmp_agents
        >>> units = tlmp_agents.study(["g3"], rules=["lmp-loc"], days=1).units
        >>> float(units.set_index("unit").profit["G3"].round(2))
        1.6
    """

    days: pd.DataFrame
    summary: pd.DataFrame
    units: pd.DataFrame

    def _write(self, folder: Folder) -> None:
        for name in TABLES:
            folder.write(f"{name}.csv", csv_text(getattr(self, name)))

    def _repr_html_(self) -> str:
        return html_of({"Means in $ a day, with 95% intervals": self.summary})


class Case(NamedTuple):
    label: dict[str, Any]  # the scenario's name and the swept values
    system: System


class Piece(NamedTuple):
    """Some days of one case."""

    daily: Floats  # [rule, one of TABLED, day]
    by_unit: Floats  # sums by [rule, loc | profit | days with loc, unit]
    overloaded_mwh: Floats  # by day; NaN if the release that stored the piece did not measure it


def _read_piece(parts: list[Any]) -> Piece:
    daily = np.array(parts[0])
    overloaded = np.array(parts[2]) if len(parts) > 2 else np.full(daily.shape[2], np.nan)
    return Piece(daily, np.array(parts[1]), overloaded)


class StudyJob:
    def __init__(
        self,
        scenarios: Sequence[ScenarioLike],
        sweep: Mapping[str, Sequence[Any]] | None,
        rules: Iterable[RuleLike],
        seed: int,
        days: int,
        engine: str,
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        check_count("days", days, MAX_DAYS)
        self.sweep = {key: list(values) for key, values in (sweep or {}).items()}
        self.rules, self.engine = get_rules(rules), check_engine(engine)
        self.seed = check_seed(seed)
        self.seeds = day_seeds(seed, days)
        count = len(scenarios) * math.prod(map(len, self.sweep.values()))
        check_count("scenarios x swept values", count, MAX_CASES)
        self.cases: list[Case] = []
        for source, values in product(scenarios, product(*self.sweep.values())):
            swept = dict(zip(self.sweep, values, strict=True))
            scenario = load_scenario(source, {**(overrides or {}), **swept})
            shown = {k: str(v) if isinstance(v, list | dict) else v for k, v in swept.items()}
            label = {"scenario": scenario.name} | shown
            if any(label == case.label for case in self.cases):
                raise InputError(f"two cases are both {label}; give each scenario its own name")
            self.cases.append(Case(label, System(scenario)))

    def summary(self) -> dict[str, Any]:
        return {
            "scenarios": list(dict.fromkeys(case.label["scenario"] for case in self.cases)),
            "sweep": self.sweep,
            "rules": [rule.name for rule in self.rules],
            "seed": self.seed,
            "days": len(self.seeds),
            "engine": self.engine,
        }

    def run(self, runner: Runner) -> Study:
        tasks = {}
        for c, (_, system) in enumerate(self.cases):
            size = min(max(8, PIECE_WORK // run_work(system)), MOST_DAYS_IN_A_PIECE)
            for first in range(0, len(self.seeds), size):
                seeds = self.seeds[first : first + size]
                tasks[c, first] = partial(_piece, system, seeds, self.rules, self.engine)
        pieces = runner.run("days", tasks, keep=_read_piece)
        days, summary, units = [], [], []
        for c, (label, system) in enumerate(self.cases):
            own = [piece for (case, _), piece in pieces.items() if case == c]
            daily = np.concatenate([piece.daily for piece in own], axis=2)
            by_unit = np.sum([piece.by_unit for piece in own], axis=0)
            overloaded = np.concatenate([piece.overloaded_mwh for piece in own])
            for r, rule in enumerate(self.rules):
                head = label | {"rule": rule.name}
                found = dict(zip(TABLED, daily[r], strict=True), overloaded_mwh=overloaded)
                series = {key: found[key] for key in MEASURES}
                counts = {key: found[key].astype(int) for key in COUNTS}
                days.append(pd.DataFrame(head | {"day": self.seeds} | series | counts))
                row = head | {"days": len(self.seeds)}
                for key in MEASURES:
                    row |= daily_mean(series[key], system.calendar, self.seeds).named(key)
                summary.append(row | {key: int(values.sum()) for key, values in counts.items()})
                loc, profit, days_with_loc = by_unit[r]
                means = {"loc": loc / len(self.seeds), "profit": profit / len(self.seeds)}
                means["days_with_loc"] = days_with_loc.astype(int)
                units.append(pd.DataFrame(head | {"unit": system.names} | means))
        join = partial(pd.concat, ignore_index=True)
        return Study(join(days), pd.DataFrame(summary), join(units))


def _piece(system: System, seeds: Ints, rules: list[Any], engine: str, workers: int) -> list[Any]:
    """The parts of a `Piece`, as lists."""
    units = list(system.scenario.units.values())
    kinds = np.array(
        ["store" if u.stores else "other" if u.charges else "generator" for u in units]
    )
    sellers = [u for u, unit in enumerate(units) if unit.discharges] or [0]

    def play(runs: slice) -> tuple[Floats, Floats, Floats]:
        offers = np.tile(system.fleet.truth, (len(seeds[runs]), 1, 1))
        days = map(settle, Run(system, seeds[runs], engine).days(offers))
        daily, by_unit, overloaded = next(days)
        for today in days:
            daily = daily + today[0]
            by_unit = by_unit + today[1]
            overloaded = overloaded + today[2]
        # Money is a mean a day, and counts are totals.
        daily[:, : -len(COUNTS)] /= system.joined_days
        by_unit[:, :2] /= system.joined_days
        return daily, by_unit, overloaded / system.joined_days

    def settle(batch: Batch) -> tuple[Floats, Floats, Floats]:
        accounts, daily, by_unit = all_accounts(batch), [], []
        for rule in rules:
            prices = quote(accounts.batch, accounts.units, rule)
            money = accounts.money(rule, accounts.bill(rule, prices))
            found = market_totals(accounts, rule, money)
            for kind in KINDS:
                found[f"{kind}_loc"] = (money.loc * (kinds == kind)).sum(axis=1)
                found[f"{kind}_profit"] = (money.profit * (kinds == kind)).sum(axis=1)
            swings = prices.std(axis=3)[:, DISCHARGE]
            found["price_volatility"] = np.ascontiguousarray(swings[:, sellers]).mean(axis=1)
            found["flagged_intervals"] = accounts.flagged.sum(axis=1)
            found["fallbacks"] = accounts.batch.fallbacks.astype(float)
            daily.append([found[key] for key in TABLED])
            by_unit.append([money.loc, money.profit, money.loc > NEGLIGIBLE])
        return np.array(daily), np.array(by_unit), accounts.overloaded_mwh()

    chunks = zip(*in_chunks(play, system, len(seeds), workers, engine), strict=True)
    daily, by_unit, overloaded = chunks
    return [
        np.concatenate(daily, axis=2).tolist(),
        np.concatenate(by_unit, axis=2).sum(axis=2).tolist(),
        np.concatenate(overloaded).tolist(),
    ]


@explained(
    scenarios="A list of built-in names, paths, dictionaries or `Scenario` objects.",
    sweep='Lists of values by dotted key, as in {"forecast.error": [0.01, 0.03]}.',
    days="How many days each case is cleared on.",
)
def study(
    scenarios: Sequence[ScenarioLike],
    sweep: Mapping[str, Sequence[Any]] | None = None,
    rules: Iterable[RuleLike] = DEFAULT_RULES,
    *,
    seed: int = 0,
    days: int = 100,
    workers: int | None = None,
    engine: str = "auto",
    out: FolderLike | None = None,
    cluster: str | None = None,
    spot_check: bool = False,
) -> Study:
    """Clear the same truthful days in each scenario, for each combination of swept values.

    Returns:
        The `Study`.

    Examples:
        >>> import tlmp_agents
        >>> found = tlmp_agents.study(["case3"], {"market.window": [2, 4]}, ["tlmp"], days=10)
        >>> found.summary.generator_loc.round(6).tolist()
        [0.0, 0.0]
    """
    if not isinstance(scenarios, list | tuple):
        raise InputError('scenarios is a list, as in ["case1", "case2"]')
    job = StudyJob(scenarios, sweep, rules, seed, days, engine)
    settings, outputs = {"kind": "study", **job.summary()}, [f"{name}.csv" for name in TABLES]
    run = [case.system.scenario for case in job.cases], outputs, job.rules, dict[str, Any]()
    with runner_for(settings, *run, workers, out, cluster, spot_check) as runner:
        result = job.run(runner)
        if runner.folder:
            result._write(runner.folder)
    return result
