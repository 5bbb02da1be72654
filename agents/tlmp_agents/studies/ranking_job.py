"""The tests that make up a ranking, cut into pieces that can be stored."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from tlmp_agents.measurement.gains import Row
from tlmp_agents.measurement.ranking import TESTS, Ranking, rank_among
from tlmp_agents.measurement.summary import greatest
from tlmp_agents.runs.runner import Runner
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.studies import ranking_steps
from tlmp_agents.studies.ranking_steps import Entrant
from tlmp_agents.studies.ranking_units import make_test_units
from tlmp_agents.studies.screening import LARGE_FLEET, TOP, screen
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike, load_scenario
from tlmp_gym.scenario.mitigation import Mitigation
from tlmp_gym.scenario.model import Market, Scenario
from tlmp_gym.settlement.rules import DEFAULT_RULES, RuleLike, get_rules

RANKED_RULES = (*DEFAULT_RULES, "vcg")
TEST_UNIT_TESTS = {
    "daily": {"hourly": False, "mitigated": False},
    "hourly": {"hourly": True, "mitigated": False},
    "hourly-mitigated": {"hourly": True, "mitigated": True},
}
FLEET_TEST = "fleet-mitigated"
STRICT_MITIGATION = Mitigation(impact_on="both", conduct_both_ways=True)

# A ranking makes about a hundred searches, so each gets less than a comparison would give it.
SEARCH_DAYS_DIVISOR = 4
FEWEST_SEARCH_DAYS = 4
# Schedules and mitigation both make a gain harder to find, so their searches get more bids.
HARD_BUDGET_FACTOR = 3
MOST_DAYS_FOR_PRICES = 200


class RankingJob:
    """The searches of one ranking. The arguments are those of `rank`.

    Attributes:
        market: The market with a warm-up, and with no mitigation and no test unit.
        mitigation: What the mitigated tests use.
        test_units: Each test unit's keys, by its name.
        entrants: Each unit in each test. After a screen, only the fleet's best are left.
    """

    outputs = ("ranking.csv", "units.csv", "truthful.csv", "report.html", "day.png")

    def __init__(
        self,
        scenario: ScenarioLike,
        rules: Iterable[RuleLike],
        *,
        tests: Iterable[str] | str | None,
        small_only: bool,
        seed: int,
        days: int | None,
        search_days: int | None,
        budget: int | None,
        engine: str,
    ) -> None:
        given = load_scenario(scenario, {"market.warm_up": True})
        unmitigated = given.model_copy(update={"mitigation": None})
        self.scenarios = [given]
        self.mitigation = given.mitigation or STRICT_MITIGATION
        self._rules = get_rules(rules)
        self._tests = _chosen_tests(tests, small_only)

        defaults = Experiment(unmitigated, self._rules, engine=engine)
        usual = defaults.sample
        self._daily_budget = usual.bids if budget is None else budget
        self._hard_budget = HARD_BUDGET_FACTOR * usual.bids if budget is None else budget
        if search_days is None:
            search_days = max(FEWEST_SEARCH_DAYS, usual.search_days // SEARCH_DAYS_DIVISOR)
        self._options: dict[str, Any] = {
            "seed": seed,
            "days": usual.report_days if days is None else days,
            "search_days": search_days,
            "engine": engine,
        }
        self.market = self._experiment(unmitigated, hourly=False, mitigated=False)
        if self.market.sample.report_days == 1 and not self.market.sample.exact:
            raise InputError("rank needs at least 2 days, since its ranks rest on 95% intervals")

        price_days = min(usual.report_days, MOST_DAYS_FOR_PRICES)
        self.test_units = make_test_units(defaults.system, price_days, engine)
        self.entrants = self._test_unit_entrants(unmitigated)
        if FLEET_TEST in self._tests:
            fleet = self._experiment(unmitigated, hourly=False, mitigated=True)
            self.entrants += [
                Entrant(FLEET_TEST, name, fleet, is_test_unit=False) for name in given.units
            ]
        for entrant in self.entrants:
            # This refuses a unit that cannot bid, before any folder is claimed.
            entrant.experiment.player(entrant.unit)

    def summary(self) -> dict[str, Any]:
        """The run's settings."""
        market = self.market.summary()
        return {
            **{key: market[key] for key in ("scenario", "rules", *self._options)},
            "budget": self._daily_budget,
            "hourly_budget": self._hard_budget,
            "fleet_budget": self._hard_budget,
            "periods": hourly_periods(self.scenarios[0].market),
            "tests": self._tests,
            "mitigation": self.mitigation.model_dump(),
            "test_units": self.test_units,
        }

    def run(self, runner: Runner) -> Ranking:
        """Run every stage."""
        self._screen_fleet(runner)
        system = self.market.system
        # Pyomo is not safe to use from two threads.
        most_at_once = 1 if self.market.engine == "pyomo" else system.days_that_fit
        runner = runner.side_by_side(most_at_once)

        unit_rows = self._measure(runner, self._search(runner))
        rows = self._winners(runner, unit_rows)
        for row in rows:
            same_test = [other for other in rows if other["test"] == row["test"]]
            row["rank"] = rank_among(row, same_test)
        return Ranking(
            rows=rows,
            unit_rows=[row for by_rule in unit_rows for row in by_rule],
            truthful=self._truthful(runner),
            test_units=self.test_units,
        )

    def entrant_of(self, row: Row) -> Entrant:
        """Return the unit and test that a row is about."""
        wanted = row["test"], row["unit"]
        return next(each for each in self.entrants if (each.test, each.unit) == wanted)

    def _experiment(self, scenario: Scenario, *, hourly: bool, mitigated: bool) -> Experiment:
        """A market in which a price maker may bid all that it can deliver."""
        if mitigated:
            scenario = scenario.model_copy(update={"mitigation": self.mitigation})
        experiment = Experiment(
            scenario,
            self._rules,
            budget=self._hard_budget if hourly or mitigated else self._daily_budget,
            wide=True,
            periods=hourly_periods(scenario.market) if hourly else 1,
            **self._options,
        )
        experiment.settings = [(rule, False) for rule in self._rules]
        return experiment

    def _test_unit_entrants(self, market: Scenario) -> list[Entrant]:
        document = market.model_dump(exclude_defaults=True)
        scenarios = {
            name: load_scenario(document | {"units": document["units"] | {name: unit}})
            for name, unit in self.test_units.items()
        }
        entrants = []
        for test, options in TEST_UNIT_TESTS.items():
            if test not in self._tests:
                continue
            for name, scenario in scenarios.items():
                experiment = self._experiment(scenario, **options)
                entrants.append(Entrant(test, name, experiment, is_test_unit=True))
        return entrants

    def _screen_fleet(self, runner: Runner) -> None:
        """Of a large fleet, keep only the units that are likeliest to gain."""
        fleet = [entrant for entrant in self.entrants if not entrant.is_test_unit]
        if len(fleet) <= LARGE_FLEET:
            return
        experiment = fleet[0].experiment
        players = [experiment.player(entrant.unit) for entrant in fleet]
        best = {row["unit"] for row in screen(experiment, players, TOP, runner)[:TOP]}
        self.entrants = [each for each in self.entrants if each.is_test_unit or each.unit in best]

    def _search(self, runner: Runner) -> list[list[Row]]:
        """What each search found, by [entrant][rule]."""
        rule_numbers = range(len(self._rules))
        pieces = {
            (number, rule_number): partial(ranking_steps.search, entrant, rule_number)
            for number, entrant in enumerate(self.entrants)
            for rule_number in rule_numbers
        }
        found = runner.run("searches", pieces)
        return [
            [found[number, rule_number] for rule_number in rule_numbers]
            for number in range(len(self.entrants))
        ]

    def _measure(self, runner: Runner, found: list[list[Row]]) -> list[list[Row]]:
        """The gains on the report days, by [entrant][rule]."""
        pieces = {}
        for number, entrant in enumerate(self.entrants):
            others = []
            for other, its_bids in zip(self.entrants, found, strict=True):
                is_same_unit = other.unit == entrant.unit and other.test != entrant.test
                # A daily bid is also an hourly one, but not the other way round.
                allows_its_bids = other.experiment.periods <= entrant.experiment.periods
                if is_same_unit and allows_its_bids:
                    others += its_bids
            pieces[(number,)] = partial(
                ranking_steps.choose_and_measure, entrant, found[number], others
            )
        return list(runner.run("gains", pieces).values())

    def _winners(self, runner: Runner, unit_rows: list[list[Row]]) -> list[Row]:
        """For each test and rule, the row of the unit that gains most, with its effects."""
        winners = {}
        pieces = {}
        for test in self._tests:
            for rule_number in range(len(self._rules)):
                under_rule = [by_rule[rule_number] for by_rule in unit_rows]
                row = greatest(row for row in under_rule if row["test"] == test)
                assert row is not None
                key = test, rule_number
                winners[key] = row
                pieces[key] = partial(ranking_steps.explain, self.entrant_of(row), rule_number, row)
        effects = runner.run("effects", pieces)
        return [row | effects[key] for key, row in winners.items()]

    def _truthful(self, runner: Runner) -> dict[str, dict[str, float]]:
        pieces = {
            (number,): partial(ranking_steps.truthful_totals, self.market, rule)
            for number, rule in enumerate(self._rules)
        }
        totals = runner.run("truthful days", pieces).values()
        return {rule.name: each for rule, each in zip(self._rules, totals, strict=True)}


def _chosen_tests(tests: Iterable[str] | str | None, small_only: bool) -> list[str]:
    """The tests to run, in their usual order."""
    if tests is None:
        tests = TESTS
    asked = [tests] if isinstance(tests, str) else list(tests)
    for test in asked:
        if test not in TESTS:
            raise unknown("test", test, TESTS)
    allowed = TEST_UNIT_TESTS if small_only else TESTS
    chosen = [test for test in allowed if test in asked]
    if not chosen:
        raise InputError(f"no test is left to run; choose from {', '.join(allowed)}")
    return chosen


def hourly_periods(market: Market) -> int:
    """The most equal periods of whole intervals, none under an hour, that a day can be cut into."""
    hours = int(round(market.intervals * market.interval_minutes / 60, 9))
    counts = range(1, min(hours, market.intervals) + 1)
    return max((count for count in counts if market.intervals % count == 0), default=1)
