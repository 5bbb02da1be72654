"""How much each unit can gain under each rule."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tlmp_agents.bidders import agent_name, check_agent, make_bidder
from tlmp_agents.contest import Contest
from tlmp_agents.effort import check_count
from tlmp_agents.optimiser import Optimiser
from tlmp_agents.problem import Bidder, BiddingProblem, daily_values
from tlmp_agents.rl import ALGORITHMS
from tlmp_agents.runs.runner import Runner
from tlmp_agents.verdicts import Row, flat, measure
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.bids import PRICE_KEYS
from tlmp_gym.scenario.loading import ScenarioLike
from tlmp_gym.scenario.player import BoundsLike, Player
from tlmp_gym.scenario.rivals import Strategy
from tlmp_gym.scenario.unit import SOC_KEYS
from tlmp_gym.settlement.rules import DEFAULT_RULES, RuleLike

LIES = {
    "cost": PRICE_KEYS,
    "ramp": ("ramp", "ramp_up", "ramp_down", "charge_ramp", "charge_ramp_up", "charge_ramp_down"),
    "capacity": ("capacity", "min_output", "charge_capacity", "min_charge"),
    "soc": SOC_KEYS,
}
LOWER_BOUND = "Each gain is a lower bound: a better search may find more."


@dataclass(frozen=True)
class Comparison:
    """Dollars a day. `rows` has a row per unit, rule and taker or maker; `lies` one per lie too."""

    rows: list[Row]
    lies: list[Row]

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(flat(self.rows))

    @property
    def fallbacks(self) -> int:
        """How many windows the compiled engine handed to HiGHS."""
        singles = [row for row in self.lies if row["lie"] != "all"]
        return sum(row["fallbacks"] for row in self.rows + singles)

    @property
    def verdict(self) -> str:
        """The result in a sentence."""
        clauses = []
        for price_taker, who in ((True, "price taker"), (False, "price maker")):
            rows = [row for row in self.rows if row["price_taker"] == price_taker]
            paying = [row for row in rows if row["significant"] and row["gain"] > 0]
            if not paying:
                clauses.append(f"no gain was found for a {who} under any rule")
                continue
            top = max(paying, key=lambda row: round(row["gain"], 6))
            amount = f"${top['gain']:,.{0 if top['gain'] >= 100 else 2}f}"
            clause = f"a {who} gains most under {top['rule']} ({top['unit']}, {amount} a day)"
            paid = {row["rule"] for row in paying}
            if safe := [
                rule for rule in dict.fromkeys(r["rule"] for r in rows) if rule not in paid
            ]:
                clause += f" and nothing that can be told from zero under {' or '.join(safe)}"
            clauses.append(clause)
        sentence = "; ".join(clauses)
        return f"{sentence[0].upper()}{sentence[1:]}."


class ComparisonJob:
    def __init__(
        self,
        contest: Contest,
        units: Sequence[str] | str | None,
        bounds: Mapping[str, BoundsLike] | None,
        agent: str | Bidder,
        steps: int | None,
        lies: bool,
    ) -> None:
        check_agent(agent)
        check_count("steps", steps, 10**9)
        if agent in ALGORITHMS or not isinstance(agent, str):
            contest.expect_policies()
        self.contest, self.agent, self.steps, self.lies = contest, agent, steps, lies
        if units is None:
            units = [name for name in contest.system.names if name not in contest.strategies]
        names = [units] if isinstance(units, str) else list(dict.fromkeys(units))
        if not names:
            raise InputError("there is no unit to compare")
        self.players = [Player(contest.system, {name: (bounds or {}).get(name)}) for name in names]
        for name in bounds or {}:
            if name not in names:
                raise unknown("compared unit in bounds", name, names)
        for player in self.players:
            contest.rivals(player)

    def summary(self) -> dict[str, Any]:
        return self.contest.summary() | {
            "bounds": {player.names[0]: player.bounds for player in self.players},
            "agents": {p.names[0]: agent_name(self.agent, len(p.keys)) for p in self.players},
            "budget": self.contest.effort.bids,
            "steps": self.steps,
            "single_lies": self.lies,
        }

    def run(self, runner: Runner) -> Comparison:
        singles = {
            (i, lie): partial(self._one_lie, player, lie)
            for i, player in enumerate(self.players)
            for lie in LIES
            if self.lies and any(key in LIES[lie] for key in player.keys)
        }
        alone = runner.run("single lies", singles)
        # Learners share nothing between rules, so each of theirs is a piece of its own.
        everything = list(range(len(self.contest.settings)))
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
        return Comparison(rows, lies)

    def _one_lie(self, whole: Player, lie: str, workers: int) -> list[Row]:
        contest = self.contest
        box = {key: ends for key, ends in whole.bounds.items() if key in LIES[lie]}
        player = Player(contest.system, {whole.names[0]: box})
        arena = contest.arena(player, workers)
        optimiser = Optimiser(contest.effort.bids * min(len(box), 4) // 4)
        choices = [
            (setting, optimiser.best(BiddingProblem(arena, s, contest.effort.seed)))
            for s, setting in enumerate(contest.settings)
        ]
        rows = measure(contest, player, choices, workers, explain=False)
        rows[0]["fallbacks"] += arena.evaluator.fallbacks
        return [{"unit": player.names[0], "lie": lie} | row for row in rows]

    def _all_lies(
        self, player: Player, group: list[int], hints: list[dict[str, float]], workers: int
    ) -> list[Row]:
        contest, effort = self.contest, self.contest.effort
        settings = [contest.settings[s] for s in group]
        arena = contest.arena(player, workers, settings)
        if self.agent in ("auto", "optimiser"):
            arena.gains(np.array([player.as_values(bid) for bid in hints]))
        bidder = make_bidder(self.agent, len(player.keys), effort.bids, self.steps)
        choices = []
        for s, setting in enumerate(settings):
            strategy = bidder.fit(BiddingProblem(arena, s, effort.seed, contest.strategies))
            choices.append(
                (setting, daily_values(contest.system, player, strategy, effort.report_seeds))
            )
        rows = measure(contest, player, choices, workers, explain=True)
        rows[0]["fallbacks"] += arena.evaluator.fallbacks
        return [row | {"agent": agent_name(self.agent, len(player.keys))} for row in rows]


def compare(
    scenario: ScenarioLike,
    units: Sequence[str] | str | None = None,
    rules: Iterable[RuleLike] = DEFAULT_RULES,
    *,
    agent: str | Bidder = "auto",
    bounds: Mapping[str, BoundsLike] | None = None,
    rivals: Mapping[str, Strategy] | None = None,
    lies: bool = True,
    seed: int = 0,
    days: int | None = None,
    search_days: int | None = None,
    budget: int | None = None,
    steps: int | None = None,
    workers: int | None = None,
    engine: str = "auto",
) -> Comparison:
    """Search for each unit's best bid under each rule, and measure its gain on fresh days.

    `bounds` maps a unit's name to its box. The other arguments are those of `tlmp-gym compare`.
    """
    contest = Contest(scenario, rules, rivals, seed, days, search_days, budget, engine)
    return ComparisonJob(contest, units, bounds, agent, steps, lies).run(Runner(workers))
