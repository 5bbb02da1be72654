"""The searches that make up a comparison, cut into pieces that can be stored."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from tlmp_agents.measurement.comparison import Comparison
from tlmp_agents.measurement.gains import Row, gain_key
from tlmp_agents.rl import ALGORITHMS
from tlmp_agents.runs.runner import Runner
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.problem import Bidder
from tlmp_agents.search.sampling import check_count
from tlmp_agents.studies.agents import SEARCHES, agent_name, check_agent, search_and_measure
from tlmp_agents.studies.screening import LARGE_FLEET, TOP, screen
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.bids import PRICE_KEYS
from tlmp_gym.scenario.player import BoundsLike, Player
from tlmp_gym.scenario.unit import SOC_KEYS

LIES = {
    "cost": PRICE_KEYS,
    "ramp": ("ramp", "ramp_up", "ramp_down", "charge_ramp", "charge_ramp_up", "charge_ramp_down"),
    "capacity": ("capacity", "min_output", "charge_capacity", "min_charge"),
    "soc": SOC_KEYS,
}
_KEPT = ("significant", "bid", "misreported", "warnings", "truthful_profit")
BASELINES = ("truthful", "markup")
LOWER_BOUND = "Each gain is a lower bound: a better search may find more."


class ComparisonJob:
    outputs = ("gains.csv", "lies.csv", "small.csv", "surfaces.csv", "report.html")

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
        self.scenarios = [experiment.system.given]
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

    def run(self, runner: Runner, screened: list[Row] | None = None) -> Comparison:
        """After it, `players` are those that were searched. A ranking may be `screened` before."""
        ranked: list[Row] = []
        if self.top and not runner.reads_back:
            ranked = screened or screen(self.experiment, self.players, self.top, runner)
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
            (i,): partial(self._small_copy, self.experiment, player, [])
            for i, player in enumerate(self.players)
            if self.small and player.megawatts and not runner.reads_back
        }
        small_rows = [row for rows in runner.run("small units", smalls).values() for row in rows]
        if self.experiment.system.scenario.mitigation:
            free = self.experiment.without_mitigation()
            self._add_twins(runner, "no mitigation", free, "no_mitigation", rows, small_rows)
        network = self.experiment.system.network
        if network is not None and len(network.limited):
            free = self.experiment.without_line_limits()
            self._add_twins(runner, "no line limits", free, "no_limits", rows, small_rows)
            for row in rows + small_rows:
                key = gain_key(row)
                # No unit has to make a bid that loses.
                row["from_congestion"] = max(row[key], 0.0) - max(row["no_limits"][key], 0.0)
        return Comparison(rows, lies, small_rows, ranked)

    def _add_twins(
        self,
        runner: Runner,
        label: str,
        free: Experiment,
        name: str,
        rows: list[Row],
        small_rows: list[Row],
    ) -> None:
        """Search again in a `free` market, since the best bid there is another one."""
        pieces = {}
        for i, player in enumerate(self.players):
            own = [row for row in rows if row["unit"] == player.label]
            pieces[i, "whole"] = partial(self._unconstrained, free, player, [r["bid"] for r in own])
            if hints := [row["bid"] for row in small_rows if row["unit"] == player.label]:
                pieces[i, "small"] = partial(self._small_copy, free, player, hints)
        found = runner.run(label, pieces)
        for size, own in (("whole", rows), ("small", small_rows)):
            twins = [row for (_, kind), each in found.items() if kind == size for row in each]
            for row, twin in zip(own, twins, strict=True):
                key = gain_key(row)
                row[name] = {k: twin[k] for k in (key, f"{key}_low", f"{key}_high", *_KEPT)}
                row["fallbacks"] += twin["fallbacks"]

    def _unconstrained(
        self, free: Experiment, whole: Player, hints: list[dict[str, float]], workers: int
    ) -> list[Row]:
        backtest = free.backtest(free.player(whole.label, whole.bounds), workers)
        return search_and_measure(
            free, backtest, self._plain_agent(), free.sample.bids, hints=hints
        )

    def _plain_agent(self) -> str | Bidder:
        """Learners are slow, and a user's bidder may be written for the market as it is."""
        return self.agent if self.agent in (*SEARCHES, *BASELINES) else "auto"

    def _one_lie(self, whole: Player, lie: str, workers: int) -> list[Row]:
        experiment = self.experiment
        box = {key: ends for key, ends in whole.bounds.items() if key in LIES[lie]}
        backtest = experiment.backtest(experiment.player(whole.label, box), workers)
        budget = experiment.sample.bids * min(len(box), 4) // 4
        rows = search_and_measure(experiment, backtest, "optimiser", budget)
        return [{"unit": whole.label, "lie": lie} | row for row in rows]

    def _all_lies(
        self, player: Player, group: list[int], hints: list[dict[str, float]], workers: int
    ) -> list[Row]:
        experiment = self.experiment
        backtest = experiment.backtest(player, workers, [experiment.settings[s] for s in group])
        how = self.agent, experiment.sample.bids, True, self.steps, hints
        rows = search_and_measure(experiment, backtest, *how)
        return [row | {"agent": agent_name(self.agent, len(player.keys))} for row in rows]

    def _small_copy(
        self, market: Experiment, whole: Player, hints: list[dict[str, float]], workers: int
    ) -> list[Row]:
        experiment = market.with_small(whole.label)
        backtest = experiment.backtest(experiment.player(whole.label, whole.bounds), workers)
        agent = self._plain_agent()
        rows = search_and_measure(experiment, backtest, agent, experiment.sample.bids, hints=hints)
        return [row | {"agent": agent_name(agent, len(whole.keys))} for row in rows]
