"""The searches that make up a comparison, cut into pieces that can be stored."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from tlmp_agents.measurement.bid_text import Truth, truth_of
from tlmp_agents.measurement.comparison import Comparison
from tlmp_agents.measurement.gains import Row, gain_key
from tlmp_agents.measurement.summary import PLAIN_AGENTS
from tlmp_agents.rl import ALGORITHMS
from tlmp_agents.rl.env_policy import EnvPolicy
from tlmp_agents.runs.old_formats import SCREEN, SMALL_UNITS
from tlmp_agents.runs.runner import Runner
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.sampling import check_count
from tlmp_agents.studies.agents import (
    SEARCHES,
    Agent,
    Search,
    agent_name,
    check_agent,
    search_and_measure,
)
from tlmp_agents.studies.screening import LARGE_FLEET, TOP, screen
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.parameters import PARAMETERS, parameter_of
from tlmp_gym.scenario.player import BoundsLike, Player

LIES = tuple(dict.fromkeys(parameter.lie for parameter in PARAMETERS.values()))
# Besides its gain, a row keeps these keys of its twin, the same search in a freer market.
_TWIN_KEYS = ("significant", "bid", "misreported", "warnings", "truthful_profit")
BUDGET_PARTS = 16  # The search for a single lie gets one such part for each of its keys.
LOWER_BOUND = "Each gain is a lower bound: a better search may find more."


class ComparisonJob:
    """The searches of one comparison. The arguments after the first are those of `compare`.

    Attributes:
        players: The units to search for. After a screen, only its best are left.
        candidates: How many units there were before the screen.
        top: How many units the screen keeps, or None if there is no screen.
    """

    outputs = ("gains.csv", "lies.csv", "small.csv", "surfaces.csv", "report.html")

    def __init__(
        self,
        experiment: Experiment,
        units: Sequence[str] | str | None,
        bounds: Mapping[str, BoundsLike] | None,
        agent: Agent,
        steps: int | None,
        lies: bool,
        small: bool = True,
        top: int | None = None,
    ) -> None:
        check_agent(agent, experiment.periods)
        check_count("steps", steps, 10**9)
        if isinstance(agent, EnvPolicy):
            _check_fits(agent, experiment, units, bounds)
            experiment = experiment.with_bid_shape(periods=agent.periods, wide=agent.wide)
            units = [agent.unit]
            bounds = {agent.unit: agent.bounds}
        if agent in ALGORITHMS or not isinstance(agent, str):
            experiment.expect_policies()
        check_count("top", top, 10**9)
        self.experiment = experiment
        self.agent = agent
        self.steps = steps
        self.lies = lies
        self.small = small
        self.scenarios = [experiment.system.given]
        units_were_named = units is not None
        if units is None:
            units = [name for name in experiment.system.names if name not in experiment.strategies]
        names = [units] if isinstance(units, str) else list(dict.fromkeys(units))
        if not names:
            raise InputError("there is no unit to compare")
        self.players = [experiment.player(name, (bounds or {}).get(name)) for name in names]
        for name in bounds or {}:
            if name not in names:
                raise unknown("compared unit in bounds", name, names)
        self.candidates = len(names)
        if not top and not units_were_named and self.candidates > LARGE_FLEET:
            top = TOP
        self.top = top if top and top < self.candidates else None

    def summary(self) -> dict[str, Any]:
        """The run's settings."""
        agents = {player.names[0]: agent_name(self.agent) for player in self.players}
        settings = self.experiment.summary() | {
            "bounds": {player.names[0]: player.bounds for player in self.players},
            "agents": agents,
            "budget": self.experiment.sample.bids,
            "steps": self.steps,
            "single_lies": self.lies,
            "small_units": self.small,
        }
        if self.top:
            settings["top"] = self.top
        return settings

    def run(self, runner: Runner, screened: list[Row] | None = None) -> Comparison:
        """Run every stage. If an earlier screen's ranking is given, it is used in place of one."""
        ranking: list[Row] = []
        if self.top and runner.has_stage(SCREEN):
            ranking = screened or screen(self.experiment, self.players, self.top, runner)
            by_name = {player.label: player for player in self.players}
            self.players = [by_name[row["unit"]] for row in ranking[: self.top]]
        if self._may_overlap(runner):
            runner = runner.overlapping()
        single_lies = self._run_single_lies(runner)
        rows = self._run_whole_bids(runner, single_lies)
        lies = _table_of_lies(single_lies, rows)
        small_rows = self._run_small_units(runner)
        if self.experiment.system.scenario.mitigation:
            free = self.experiment.without_mitigation()
            self._add_twins(
                runner, free, rows, small_rows, label="no mitigation", key="no_mitigation"
            )
        network = self.experiment.system.network
        if network is not None and len(network.limited):
            free = self.experiment.without_line_limits()
            self._add_twins(runner, free, rows, small_rows, label="no line limits", key="no_limits")
            for row in rows + small_rows:
                key = gain_key(row)
                # No unit has to make a bid that loses.
                row["from_congestion"] = max(row[key], 0.0) - max(row["no_limits"][key], 0.0)
        truth: dict[str, Truth] = {player.label: truth_of(player) for player in self.players}
        return Comparison(rows, lies, small_rows, ranking, truth=truth)

    def _may_overlap(self, runner: Runner) -> bool:
        """Pyomo, learners and users' bidders may not be safe to use from two threads."""
        is_thread_safe = self.agent in SEARCHES and self.experiment.engine != "pyomo"
        return is_thread_safe and self.experiment.system.days_that_fit >= 2 * runner.workers

    def _run_single_lies(self, runner: Runner) -> list[Row]:
        """Search each kind of lie alone, for each player whose bounds allow it."""
        pieces = {}
        if self.lies:
            for index, player in enumerate(self.players):
                for lie in LIES:
                    if any(axis.parameter.lie == lie for axis in player.axes.values()):
                        pieces[index, lie] = partial(self._one_lie, player, lie)
        return _joined(runner.run("single lies", pieces).values())

    def _run_whole_bids(self, runner: Runner, single_lies: list[Row]) -> list[Row]:
        """Search all of each player's parameters together, and weigh its single lies too."""
        settings = list(range(len(self.experiment.settings)))
        # Learners share nothing between settings, so each of theirs is a piece of its own.
        groups = [[setting] for setting in settings] if self.agent in ALGORITHMS else [settings]
        pieces = {}
        for index, player in enumerate(self.players):
            own_rows = _rows_of(player, single_lies)
            for group in groups:
                pieces[index, group[0]] = partial(self._all_lies, player, group, own_rows)
        return _joined(runner.run("whole bids", pieces).values())

    def _run_small_units(self, runner: Runner) -> list[Row]:
        pieces = {}
        if self.small and runner.has_stage(SMALL_UNITS):
            for index, player in enumerate(self.players):
                if player.megawatts:
                    pieces[(index,)] = partial(self._small_copy, self.experiment, player, [])
        return _joined(runner.run(SMALL_UNITS, pieces).values())

    def _add_twins(
        self,
        runner: Runner,
        free: Experiment,
        rows: list[Row],
        small_rows: list[Row],
        *,
        label: str,
        key: str,
    ) -> None:
        """Give each row, under `key`, the result of the same search in a `free` market.

        The search is made again because the best bid there is another one.
        """
        pieces = {}
        for index, player in enumerate(self.players):
            own_rows = _rows_of(player, rows)
            pieces[index, "whole"] = partial(self._unconstrained, free, player, own_rows)
            own_small_rows = _rows_of(player, small_rows)
            if own_small_rows:
                pieces[index, "small"] = partial(self._small_copy, free, player, own_small_rows)
        results = runner.run(label, pieces)
        for size, originals in (("whole", rows), ("small", small_rows)):
            twins = _joined(piece for (_, kind), piece in results.items() if kind == size)
            for row, twin in zip(originals, twins, strict=True):
                gain = gain_key(row)
                kept = (gain, f"{gain}_low", f"{gain}_high", *_TWIN_KEYS)
                row[key] = {name: twin[name] for name in kept}
                row["fallbacks"] += twin["fallbacks"]

    def _unconstrained(
        self, free: Experiment, whole: Player, earlier_rows: list[Row], workers: int
    ) -> list[Row]:
        search = Search(self._plain_agent(), budget=free.sample.bids, earlier_rows=earlier_rows)
        return search_and_measure(free, free.player(whole.label, whole.bounds), search, workers)

    def _plain_agent(self) -> Agent:
        """The agent for small copies and twins.

        A search stands in for a learner, which is slow, and for a user's bidder, which may be
        written for the market as it is.
        """
        return self.agent if self.agent in PLAIN_AGENTS else "auto"

    def _one_lie(self, whole: Player, lie: str, workers: int) -> list[Row]:
        # A few keys alone are easily searched, so they get fewer days and a part of the budget.
        experiment = self.experiment.with_half_the_search_days()
        box = {key: ends for key, ends in whole.bounds.items() if parameter_of(key).lie == lie}
        parts = min(len(box), BUDGET_PARTS)
        budget = max(1, experiment.sample.bids * parts // BUDGET_PARTS)
        player = experiment.player(whole.label, box)
        rows = search_and_measure(experiment, player, Search("optimiser", budget), workers)
        return [{"unit": whole.label, "lie": lie} | row for row in rows]

    def _all_lies(
        self, player: Player, group: list[int], earlier_rows: list[Row], workers: int
    ) -> list[Row]:
        experiment = self.experiment
        search = Search(
            self.agent, budget=experiment.sample.bids, steps=self.steps, earlier_rows=earlier_rows
        )
        settings = [experiment.settings[index] for index in group]
        rows = search_and_measure(
            experiment, player, search, workers, settings=settings, explain=True
        )
        return [row | {"agent": agent_name(self.agent)} for row in rows]

    def _small_copy(
        self, market: Experiment, whole: Player, earlier_rows: list[Row], workers: int
    ) -> list[Row]:
        experiment = market.with_small(whole.label)
        player = experiment.player(whole.label, whole.bounds)
        agent = self._plain_agent()
        search = Search(agent, budget=experiment.sample.bids, earlier_rows=earlier_rows)
        rows = search_and_measure(experiment, player, search, workers)
        return [row | {"agent": agent_name(agent)} for row in rows]


def _check_fits(
    policy: EnvPolicy,
    experiment: Experiment,
    units: Sequence[str] | str | None,
    bounds: Mapping[str, BoundsLike] | None,
) -> None:
    """A policy brings its own unit, bounds and periods, so refuse others that were asked for."""
    if units is not None and set([units] if isinstance(units, str) else units) != {policy.unit}:
        raise InputError(f"the policy bids for {policy.unit}, so no other unit can be compared")
    if bounds or (experiment.wide and not policy.wide):
        raise InputError("a policy bids within the bounds of its training, so it takes no others")
    if experiment.periods not in (1, policy.periods):
        raise InputError(f"the policy was trained with periods={policy.periods}, and keeps those")


def _joined(pieces: Iterable[list[Row]]) -> list[Row]:
    return [row for piece in pieces for row in piece]


def _rows_of(player: Player, rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["unit"] == player.label]


def _table_of_lies(single_lies: list[Row], rows: list[Row]) -> list[Row]:
    """In the order of `rows`, the single lies of each, and then the row itself as the lie "all"."""
    if not single_lies:
        return []

    def identity(row: Row) -> tuple[str, str, bool]:
        return row["unit"], row["rule"], row["price_taker"]

    columns = list(single_lies[0])
    whole_bids = [
        {"unit": row["unit"], "lie": "all"} | {key: row[key] for key in columns if key in row}
        for row in rows
    ]
    place = {identity(row): index for index, row in enumerate(rows)}
    return sorted(single_lies + whole_bids, key=lambda row: place[identity(row)])
