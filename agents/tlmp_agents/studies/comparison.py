"""How much each unit can gain under each rule."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from tlmp_agents.measurement.comparison import Comparison
from tlmp_agents.measurement.gains import Row, measure
from tlmp_agents.rl import ALGORITHMS
from tlmp_agents.runs.opening import FolderLike, runner_for
from tlmp_agents.runs.runner import Runner
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.problem import Backtest, Bidder, BiddingProblem, checked_values
from tlmp_agents.search.sampling import check_count
from tlmp_agents.search.trust import BidCheck
from tlmp_agents.studies.agents import AGENTS, agent_name, check_agent, make_bidder
from tlmp_agents.studies.screening import LARGE_FLEET, TOP, screen
from tlmp_gym.arguments import PLAYERS, explained
from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.readers.scenario_file import ScenarioLike
from tlmp_gym.scenario.bids import PRICE_KEYS
from tlmp_gym.scenario.player import BoundsLike, Player
from tlmp_gym.scenario.rivals import Strategy, rebids
from tlmp_gym.scenario.unit import SOC_KEYS
from tlmp_gym.settlement.rules import DEFAULT_RULES, RuleLike

LIES = {
    "cost": PRICE_KEYS,
    "ramp": ("ramp", "ramp_up", "ramp_down", "charge_ramp", "charge_ramp_up", "charge_ramp_down"),
    "capacity": ("capacity", "min_output", "charge_capacity", "min_charge"),
    "soc": SOC_KEYS,
}
OUTPUTS = ("gains.csv", "lies.csv", "small.csv", "surfaces.csv", "report.html")
SEARCHES = ("auto", "grid", "optimiser")
_KEPT = ("significant", "bid", "misreported", "warnings", "truthful_profit")
BASELINES = ("truthful", "markup")
LOWER_BOUND = "Each gain is a lower bound: a better search may find more."


class ComparisonJob:
    def __init__(
        self,
        experiment: Experiment,
        units: Sequence[str] | str | None,
        bounds: Mapping[str, BoundsLike] | None,
        agent: str | Bidder,
        steps: int | None,
        lies: bool,
        small: bool = True,
        top: int | None = None,
    ) -> None:
        check_agent(agent)
        check_count("steps", steps, 10**9)
        if agent in ALGORITHMS or not isinstance(agent, str):
            experiment.expect_policies()
        self.experiment, self.agent, self.steps, self.lies = experiment, agent, steps, lies
        check_count("top", top, 10**9)
        self.small, named = small, units is not None
        if units is None:
            units = [name for name in experiment.system.names if name not in experiment.strategies]
        names = [units] if isinstance(units, str) else list(dict.fromkeys(units))
        if not names:
            raise InputError("there is no unit to compare")
        self.players = [experiment.player(name, (bounds or {}).get(name)) for name in names]
        for name in bounds or {}:
            if name not in names:
                raise unknown("compared unit in bounds", name, names)
        top = top or (TOP if not named and len(names) > LARGE_FLEET else len(names))
        self.candidates, self.top = len(names), top if top < len(names) else None

    def summary(self) -> dict[str, Any]:
        screened = {"top": self.top} if self.top else {}
        return self.experiment.summary() | {
            "bounds": {player.names[0]: player.bounds for player in self.players},
            "agents": {p.names[0]: agent_name(self.agent, len(p.keys)) for p in self.players},
            "budget": self.experiment.sample.bids,
            "steps": self.steps,
            "single_lies": self.lies,
            "small_units": self.small,
            **screened,
        }

    def run(self, runner: Runner) -> Comparison:
        """After it, `players` are those that were searched."""
        ranked: list[Row] = []
        if self.top and not runner.reads_back:
            ranked = screen(self.experiment, self.players, self.top, runner)
            by_name = {player.label: player for player in self.players}
            self.players = [by_name[row["unit"]] for row in ranked[: self.top]]
        singles = {
            (i, lie): partial(self._one_lie, player, lie)
            for i, player in enumerate(self.players)
            for lie in LIES
            if self.lies and any(key in LIES[lie] for key in player.keys)
        }
        alone = runner.run("single lies", singles)
        # Learners share nothing between rules, so each of theirs is a piece of its own.
        everything = list(range(len(self.experiment.settings)))
        groups = [[s] for s in everything] if self.agent in ALGORITHMS else [everything]
        wholes = {}
        for i, player in enumerate(self.players):
            hints = [row["bid"] for (j, _), rows in alone.items() if j == i for row in rows]
            for group in groups:
                wholes[i, group[0]] = partial(self._all_lies, player, group, hints)
        rows = [row for rows in runner.run("whole bids", wholes).values() for row in rows]
        lies = [row for rows in alone.values() for row in rows]
        if lies:
            lies += [{key: row.get(key, "all") for key in lies[0]} for row in rows]
        place = {(row["unit"], row["rule"], row["price_taker"]): i for i, row in enumerate(rows)}
        lies.sort(key=lambda row: place[row["unit"], row["rule"], row["price_taker"]])
        smalls = {
            (i,): partial(self._small_copy, self.experiment, player)
            for i, player in enumerate(self.players)
            if self.small and player.megawatts and not runner.reads_back
        }
        small_rows = [row for rows in runner.run("small units", smalls).values() for row in rows]
        network = self.experiment.system.network
        if network is not None and len(network.limited):
            self._add_congestion(runner, rows, small_rows)
        return Comparison(rows, lies, small_rows, ranked)

    def _add_congestion(self, runner: Runner, rows: list[Row], small_rows: list[Row]) -> None:
        """Search again without line limits, since the best bid there is another one."""
        free, pieces = self.experiment.without_line_limits(), {}
        for i, player in enumerate(self.players):
            own = [row for row in rows if row["unit"] == player.label]
            pieces[i, "whole"] = partial(self._unconstrained, free, player, [r["bid"] for r in own])
            if any(row["unit"] == player.label for row in small_rows):
                pieces[i, "small"] = partial(self._small_copy, free, player)
        found = runner.run("no line limits", pieces)
        for size, own in (("whole", rows), ("small", small_rows)):
            twins = [row for (_, kind), each in found.items() if kind == size for row in each]
            for row, twin in zip(own, twins, strict=True):
                key = "gain_per_mw" if size == "small" else "gain"
                row["no_limits"] = {k: twin[k] for k in (key, f"{key}_low", f"{key}_high", *_KEPT)}
                # No unit has to make a bid that loses.
                row["from_congestion"] = max(row[key], 0.0) - max(twin[key], 0.0)
                row["fallbacks"] += twin["fallbacks"]

    def _unconstrained(
        self, free: Experiment, whole: Player, hints: list[dict[str, float]], workers: int
    ) -> list[Row]:
        backtest = free.backtest(free.player(whole.label, whole.bounds), workers)
        if self._plain_agent() in ("auto", "optimiser"):
            backtest.gains(np.array([whole.as_values(bid) for bid in hints]))
        return self._search(free, backtest, self._plain_agent(), free.sample.bids, explain=False)

    def _plain_agent(self) -> str | Bidder:
        """Learners are slow, and a user's bidder may be written for the market as it is."""
        return self.agent if self.agent in (*SEARCHES, *BASELINES) else "auto"

    def _one_lie(self, whole: Player, lie: str, workers: int) -> list[Row]:
        experiment = self.experiment
        box = {key: ends for key, ends in whole.bounds.items() if key in LIES[lie]}
        backtest = experiment.backtest(experiment.player(whole.label, box), workers)
        budget = experiment.sample.bids * min(len(box), 4) // 4
        rows = self._search(experiment, backtest, "optimiser", budget, explain=False)
        return [{"unit": whole.label, "lie": lie} | row for row in rows]

    def _all_lies(
        self, player: Player, group: list[int], hints: list[dict[str, float]], workers: int
    ) -> list[Row]:
        experiment = self.experiment
        backtest = experiment.backtest(player, workers, [experiment.settings[s] for s in group])
        if self.agent in ("auto", "optimiser"):
            backtest.gains(np.array([player.as_values(bid) for bid in hints]))
        rows = self._search(experiment, backtest, self.agent, experiment.sample.bids, explain=True)
        return [row | {"agent": agent_name(self.agent, len(player.keys))} for row in rows]

    def _small_copy(self, market: Experiment, whole: Player, workers: int) -> list[Row]:
        experiment = market.with_small(whole.label)
        backtest = experiment.backtest(experiment.player(whole.label, whole.bounds), workers)
        agent = self._plain_agent()
        rows = self._search(experiment, backtest, agent, experiment.sample.bids, explain=False)
        return [row | {"agent": agent_name(agent, len(whole.keys))} for row in rows]

    def _search(
        self,
        experiment: Experiment,
        backtest: Backtest,
        agent: str | Bidder,
        budget: int,
        explain: bool,
    ) -> list[Row]:
        """Let the agent choose a bid in each of the backtest's settings, and measure them."""
        player, sample = backtest.player, experiment.sample
        bidder = make_bidder(agent, len(player.keys), budget, self.steps)
        check = BidCheck(experiment, backtest) if agent in SEARCHES else None
        bids: list[Floats] = []
        for s in range(len(backtest.settings)):
            strategy = bidder.fit(BiddingProblem(backtest, s, sample.seed, experiment.strategies))
            if isinstance(strategy, Mapping):
                values = checked_values(experiment.system, player, strategy)
                bids.append(check.confirmed(s, values) if check else values)
            elif rebids(strategy):
                raise InputError(
                    "a bidder must not give a policy that rebids; use evaluate for one"
                )
            else:
                days = backtest.settings[s : s + 1], sample.report_seeds
                fresh = experiment.backtest(player, backtest.evaluator.workers, *days)
                bids.append(fresh.values_of(strategy))
        choices = list(zip(backtest.settings, bids, strict=True))
        rows = measure(experiment, player, choices, backtest.evaluator.workers, explain)
        rows[0]["fallbacks"] += backtest.evaluator.fallbacks
        rows[0]["fallbacks"] += check.backtest.evaluator.fallbacks if check else 0
        return rows


@explained(
    units="The units to search for, one at a time. By default, all that are not among `rivals`.",
    agent=f"A `Bidder`, or the name of one: {', '.join(AGENTS)}.",
    bounds=PLAYERS["bounds"],
    top=f"Search only so many units, the best of a cheap screen. By default {TOP}, if `units` is "
    f"not given and there are over {LARGE_FLEET}.",
    lies="Also search each kind of lie alone: cost, ramp, capacity and SOC.",
    small="Also search for each unit's small copy, which has no market power.",
)
def compare(
    scenario: ScenarioLike,
    units: Sequence[str] | str | None = None,
    rules: Iterable[RuleLike] = DEFAULT_RULES,
    *,
    agent: str | Bidder = "auto",
    bounds: Mapping[str, BoundsLike] | None = None,
    rivals: Mapping[str, Strategy] | None = None,
    lies: bool = True,
    small: bool = True,
    top: int | None = None,
    wide: bool = False,
    seed: int = 0,
    days: int | None = None,
    search_days: int | None = None,
    budget: int | None = None,
    steps: int | None = None,
    workers: int | None = None,
    engine: str = "auto",
    out: FolderLike | None = None,
    cluster: str | None = None,
    spot_check: bool = False,
) -> Comparison:
    """Search for each unit's best bid under each rule, and measure its gain on fresh days.

    Returns:
        The `Comparison`.

    Examples:
        >>> import tlmp_agents
        >>> best = tlmp_agents.compare("g3", "G3", ["lmp-loc"]).rows[0]
        >>> best["bid"], round(best["gain"], 2)
        ({'cost': 29.9, 'ramp': 0.5}, 1.3)
    """
    experiment = Experiment(scenario, rules, rivals, seed, days, search_days, budget, engine, wide)
    job = ComparisonJob(experiment, units, bounds, agent, steps, lies, small, top)
    settings = {
        "kind": "compare",
        **job.summary(),
        "agent": agent if isinstance(agent, str) else "",
    }
    run = [experiment.system.given], OUTPUTS, experiment.rules, experiment.strategies
    with runner_for(settings, *run, workers, out, cluster, spot_check, agent) as runner:
        result = job.run(runner)
        if runner.folder:
            result._write(runner.folder)
    return result
