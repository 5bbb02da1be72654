"""Monte Carlo studies of truthful markets: uplift, surplus, payments, profits and prices."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tlmp_agents.runs import old_formats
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
from tlmp_gym.scenario.channels import DISCHARGE
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.streams import check_seed, day_seeds
from tlmp_gym.scenario.unit import Unit
from tlmp_gym.settlement.accounts import all_accounts, market_totals
from tlmp_gym.settlement.chunks import in_chunks, run_work
from tlmp_gym.settlement.rules import DEFAULT_RULES, RuleLike, check_rules_fit, get_rules, quote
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
# A stored piece holds these in one table, by position, so this order is part of the folder's
# format. Overload is a part of its own.
TABLED = (*(key for key in MEASURES if key != "overloaded_mwh"), *COUNTS)
TABLES = ("days", "summary", "units")
FEWEST_DAYS_IN_A_PIECE = 8
MOST_DAYS_IN_A_PIECE = 2_000
MAX_CASES = 10_000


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

    def _repr_html_(self) -> str:
        return html_of({"Means in $ a day, with 95% intervals": self.summary})


def write_study(result: Study, folder: Folder) -> None:
    """Write each of the study's tables as a CSV file."""
    for name in TABLES:
        folder.write(f"{name}.csv", csv_text(getattr(result, name)))


class Case(NamedTuple):
    """One scenario with one combination of the swept values."""

    label: dict[str, Any]  # the scenario's name and the swept values
    system: System


class Piece(NamedTuple):
    """Some days of one case."""

    daily: Floats  # [rule, one of TABLED, day]
    by_unit: Floats  # sums by [rule, loc | profit | days with loc, unit]
    overloaded_mwh: Floats  # by day; NaN if the release that stored the piece did not measure it


def _read_piece(parts: list[Any]) -> Piece:
    return Piece(*old_formats.study_piece_parts(parts))


class StudyJob:
    """Clears the same truthful days in each case. The arguments are those of `study`.

    The `overrides` change every scenario, by dotted key, before the swept values do.
    """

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
        self.rules = get_rules(rules)
        self.engine = check_engine(engine)
        self.seed = check_seed(seed)
        self.seeds = day_seeds(seed, days)
        count = len(scenarios) * math.prod(map(len, self.sweep.values()))
        check_count("scenarios x swept values", count, MAX_CASES)
        self.cases: list[Case] = []
        for source, values in product(scenarios, product(*self.sweep.values())):
            swept = dict(zip(self.sweep, values, strict=True))
            scenario = load_scenario(source, {**(overrides or {}), **swept})
            label: dict[str, Any] = {"scenario": scenario.name}
            for key, value in swept.items():
                label[key] = str(value) if isinstance(value, list | dict) else value
            if any(label == case.label for case in self.cases):
                raise InputError(f"two cases are both {label}; give each scenario its own name")
            system = System(scenario)
            check_rules_fit(self.rules, system)
            self.cases.append(Case(label, system))

    def summary(self) -> dict[str, Any]:
        """The run's settings."""
        return {
            "scenarios": list(dict.fromkeys(case.label["scenario"] for case in self.cases)),
            "sweep": self.sweep,
            "rules": [rule.name for rule in self.rules],
            "seed": self.seed,
            "days": len(self.seeds),
            "engine": self.engine,
        }

    def run(self, runner: Runner) -> Study:
        """Clear and settle all the days, and gather the tables."""
        pieces = runner.run("days", self._tasks(), keep=_read_piece)
        days = []
        summary = []
        units = []
        for index, case in enumerate(self.cases):
            of_case = [piece for (case_index, _), piece in pieces.items() if case_index == index]
            daily = np.concatenate([piece.daily for piece in of_case], axis=2)
            by_unit = np.sum([piece.by_unit for piece in of_case], axis=0)
            overloaded = np.concatenate([piece.overloaded_mwh for piece in of_case])
            for rule, rule_daily, rule_by_unit in zip(self.rules, daily, by_unit, strict=True):
                label = case.label | {"rule": rule.name}
                series = dict(zip(TABLED, rule_daily, strict=True), overloaded_mwh=overloaded)
                days.append(pd.DataFrame(label | self._day_columns(series)))
                summary.append(label | self._means(case.system, series))
                units.append(pd.DataFrame(label | self._unit_columns(case.system, rule_by_unit)))
        return Study(
            days=pd.concat(days, ignore_index=True),
            summary=pd.DataFrame(summary),
            units=pd.concat(units, ignore_index=True),
        )

    def _tasks(self) -> dict[tuple[int, int], Callable[[int], list[Any]]]:
        """The work for each piece, by the index of its case and that of its first day."""
        tasks: dict[tuple[int, int], Callable[[int], list[Any]]] = {}
        for index, case in enumerate(self.cases):
            size = PIECE_WORK // run_work(case.system)
            size = min(max(FEWEST_DAYS_IN_A_PIECE, size), MOST_DAYS_IN_A_PIECE)
            for first in range(0, len(self.seeds), size):
                seeds = self.seeds[first : first + size]
                tasks[index, first] = partial(_piece, case.system, seeds, self.rules, self.engine)
        return tasks

    def _day_columns(self, series: Mapping[str, Floats]) -> dict[str, Any]:
        measures = {key: series[key] for key in MEASURES}
        counts = {key: series[key].astype(int) for key in COUNTS}
        return {"day": self.seeds, **measures, **counts}

    def _means(self, system: System, series: Mapping[str, Floats]) -> dict[str, Any]:
        """Each measure's mean with its 95% interval, and each count's total."""
        row: dict[str, Any] = {"days": len(self.seeds)}
        for key in MEASURES:
            row |= daily_mean(series[key], system.calendar, self.seeds).named(key)
        for key in COUNTS:
            row[key] = int(series[key].astype(int).sum())
        return row

    def _unit_columns(self, system: System, sums: Floats) -> dict[str, Any]:
        loc, profit, days_with_loc = sums
        return {
            "unit": system.names,
            "loc": loc / len(self.seeds),
            "profit": profit / len(self.seeds),
            "days_with_loc": days_with_loc.astype(int),
        }


def _kind_of(unit: Unit) -> str:
    """Which of `KINDS` a unit is."""
    if unit.stores:
        return "store"
    return "other" if unit.charges else "generator"


def _piece(system: System, seeds: Ints, rules: list[Any], engine: str, workers: int) -> list[Any]:
    """Clear and settle some days, and return the parts of their `Piece` as lists."""
    units = list(system.scenario.units.values())
    kinds = np.array([_kind_of(unit) for unit in units])
    sellers = [index for index, unit in enumerate(units) if unit.discharges] or [0]

    def play(runs: slice) -> tuple[Floats, Floats, Floats]:
        """What `settle` gives, over all the joined days of each run."""
        offers = np.tile(system.fleet.truth, (len(seeds[runs]), 1, 1))
        days = map(settle, Run(system, seeds[runs], engine).days(offers))
        daily, by_unit, overloaded = next(days)
        for next_daily, next_by_unit, next_overloaded in days:
            daily = daily + next_daily
            by_unit = by_unit + next_by_unit
            overloaded = overloaded + next_overloaded
        # Money is a mean a day. The counts, which come last in both arrays, are totals.
        daily[:, : -len(COUNTS)] /= system.joined_days
        by_unit[:, :2] /= system.joined_days
        return daily, by_unit, overloaded / system.joined_days

    def settle(batch: Batch) -> tuple[Floats, Floats, Floats]:
        """The arrays of a `Piece` for one day of each run. `by_unit` has a run axis before unit."""
        accounts = all_accounts(batch)
        daily = []
        by_unit = []
        for rule in rules:
            prices = quote(accounts.batch, accounts.units, rule)
            money = accounts.money(rule, accounts.bill(rule, prices))
            figures = market_totals(accounts, rule, money)
            for kind in KINDS:
                is_of_kind = kinds == kind
                figures[f"{kind}_loc"] = (money.loc * is_of_kind).sum(axis=1)
                figures[f"{kind}_profit"] = (money.profit * is_of_kind).sum(axis=1)
            swings = prices.std(axis=3)[:, DISCHARGE]
            figures["price_volatility"] = np.ascontiguousarray(swings[:, sellers]).mean(axis=1)
            figures["flagged_intervals"] = accounts.flagged.sum(axis=1)
            figures["fallbacks"] = accounts.batch.fallbacks.astype(float)
            daily.append([figures[key] for key in TABLED])
            by_unit.append([money.loc, money.profit, money.loc > NEGLIGIBLE])
        return np.array(daily), np.array(by_unit), accounts.overloaded_mwh()

    chunks = in_chunks(play, system, len(seeds), workers, engine)
    daily, by_unit, overloaded = zip(*chunks, strict=True)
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
    with runner_for(
        {"kind": "study", **job.summary()},
        scenarios=[case.system.scenario for case in job.cases],
        outputs=[f"{name}.csv" for name in TABLES],
        rules=job.rules,
        rivals={},
        workers=workers,
        out=out,
        cluster=cluster,
        spot_check=spot_check,
    ) as runner:
        result = job.run(runner)
        if runner.folder:
            write_study(result, runner.folder)
    return result
