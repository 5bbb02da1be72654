"""The search for an equilibrium, and the honest report of where it ended."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tlmp_agents.equilibrium.dynamics import AT_REST, CYCLE, Move, best_responses, fictitious_play
from tlmp_agents.equilibrium.result import Equilibrium
from tlmp_agents.equilibrium.table import ONE_CENT, Mixture, PayoffTable, Profile
from tlmp_agents.measurement.gains import Row
from tlmp_agents.measurement.summary import dollars
from tlmp_agents.rl import require_rl
from tlmp_agents.runs.runner import Progress, silent
from tlmp_agents.search.bidders import greatest_markup
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.sampling import check_count
from tlmp_agents.search.statistics import NEGLIGIBLE, daily_mean
from tlmp_gym.arguments import PLAYERS, explained
from tlmp_gym.envs.game import Game, Owners, owned_units
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike
from tlmp_gym.scenario.player import BoundsLike, Player
from tlmp_gym.scenario.rivals import Strategy
from tlmp_gym.settlement.rules import RuleLike
from tlmp_gym.threads import worker_count

METHODS = ("auto", "best-response", "fictitious-play", "rl")
STARTS = ("truthful", "markup")
DEFAULT_ROUNDS, DEFAULT_TOLERANCE, DEFAULT_NASH_SHARE = 60, 0.01, 0.05
TABLE_STEPS, TABLE_FINALISTS = 6, 5
ENDINGS = {
    "equilibrium": "An approximate equilibrium.",
    CYCLE: "No equilibrium: best responses went round in a cycle, and play did not settle.",
    "not converged": "No equilibrium: where play stopped, too much is left to gain.",
}


class EquilibriumJob:
    def __init__(
        self,
        experiment: Experiment,
        units: Owners | None,
        price_taker: bool,
        bounds: Mapping[str, BoundsLike] | None,
        method: str,
        start: str,
        rounds: int,
        tolerance: float,
        nash_share: float = DEFAULT_NASH_SHARE,
    ) -> None:
        for kind, name, choices in (("method", method, METHODS), ("start", start, STARTS)):
            if name not in choices:
                raise unknown(kind, name, choices)
        check_count("rounds", rounds, 100_000, least=0)
        if not 0 <= tolerance <= 1:
            raise InputError(f"tolerance is a share of profit, from 0 to 1, not {tolerance}")
        if not 0 <= nash_share <= 1:
            raise InputError(f"the NashConv share must be from 0 to 1, not {nash_share}")
        if method == "rl":
            require_rl()
        scenario, rivals = experiment.system.scenario, experiment.strategies
        owners = owned_units(scenario, units, bounds, rivals)
        boxes = list(owners.values())
        how = experiment.rules[0], price_taker, "gain", rivals, "search", experiment.engine
        self.game = Game(scenario, boxes, *how, wide=experiment.wide)
        self.experiment, self.names, self.nash_share = experiment, list(owners), nash_share
        self.method, self.start, self.rounds, self.tolerance = method, start, rounds, tolerance

    def summary(self) -> dict[str, Any]:
        players = dict(zip(self.names, self.game.players, strict=True))
        return self.experiment.summary() | {
            "rule": self.game.rule.name,
            "price_taker": self.game.price_taker,
            "owners": {name: player.names for name, player in players.items()},
            "bounds": {name: player.bounds for name, player in players.items()},
            "budget": self.experiment.sample.bids,
            "asked_method": self.method,
            "start": self.start,
            "most_rounds": self.rounds,
            "tolerance": self.tolerance,
            "nash_share": self.nash_share,
        }

    def run(self, workers: int | None, progress: Progress = silent) -> Equilibrium:
        table = PayoffTable(self.game, self.experiment, self.tolerance, worker_count(workers))
        honest = self._check(table, table.truthful(), "checking truthful play", progress)
        # Shortage can inflate profits, and allowances with them, but not this limit.
        limit = max(self.nash_share * _nash_conv(honest), ONE_CENT * len(self.names))
        table.nash_conv_limit = limit
        path, cycled = self._play(table, progress)
        profile = path[-1].profile
        players = self._check(table, profile, "checking the result", progress)
        # Only this check, on days that play never saw, can call the result an equilibrium.
        converged = all(row["gain_high"] <= row["allowance"] for row in players.values())
        converged &= _nash_conv(players) <= limit
        converged &= not (cycled and path[-1].method == "best-response")
        status = "equilibrium" if converged else CYCLE if cycled else "not converged"
        named = list(zip(self.names, table.players, profile, strict=True))
        tables, table_bids = (
            self._payoff_tables(table, profile) if len(named) == 2 else (None, None)
        )
        return Equilibrium(
            converged=converged,
            status=status,
            method=path[-1].method,
            rounds=len(path) - 1,
            bids={name: _mean_bid(player, mixture) for name, player, mixture in named},
            mixtures={name: _listed(player, mixture) for name, player, mixture in named},
            players=players,
            nash_conv=_nash_conv(players),
            truthful_nash_conv=_nash_conv(honest),
            market=_against_truth(table, profile),
            fallbacks=table.fallbacks,
            path=self._path_table(path),
            payoff_tables=tables,
            table_bids=table_bids,
            nash_conv_limit=limit,
            verdict=verdict(status, players),
        )

    def _play(self, table: PayoffTable, progress: Progress) -> tuple[list[Move], bool]:
        """The path, and whether best responses went round in a cycle."""
        start = table.truthful()
        if self.start == "markup":
            start = [Mixture.of([greatest_markup(player)]) for player in table.players]
        path, ending = [Move("start", start, np.nan)], ""
        if self.method == "rl":
            from tlmp_agents.equilibrium.learners import independent_learners

            return path + independent_learners(table, start, self.rounds, progress)[0], False
        if self.method != "fictitious-play":
            moves, ending = best_responses(table, start, self.rounds, progress)
            path += moves
        if self.method != "best-response" and ending != AT_REST:
            path += fictitious_play(table, path[-1].profile, self.rounds, progress)[0]
        return path, ending == CYCLE

    def _check(
        self, table: PayoffTable, profile: Profile, label: str, progress: Progress
    ) -> dict[str, Row]:
        rows: dict[str, Row] = {}
        for i, name in enumerate(self.names):
            progress(label, i, len(self.names))
            gain, profit, bid = table.remaining_gain(i, profile)
            rows[name] = {
                "profit": profit,
                **gain.named("gain"),
                "allowance": table.allowance(profit),
            }
            rows[name]["better_bid"] = None if bid is None else table.players[i].as_bid(bid)
        return rows

    def _path_table(self, path: list[Move]) -> pd.DataFrame:
        rows = []
        for number, (method, profile, gain) in enumerate(path):
            for name, player, mixture in zip(self.names, self.game.players, profile, strict=True):
                head = {"round": number, "method": method, "gain_found": gain, "player": name}
                bid = _mean_bid(player, mixture)
                rows += [head | {"parameter": key, "bid": value} for key, value in bid.items()]
        return pd.DataFrame(
            rows, columns=["round", "method", "gain_found", "player", "parameter", "bid"]
        )

    def _payoff_tables(self, table: PayoffTable, profile: Profile) -> tuple[Any, Any]:
        """Over each player's markups from none to the greatest, and its likeliest final bids."""
        menus = []
        for player, final in zip(table.players, profile, strict=True):
            markups = np.linspace(player.truthful, greatest_markup(player), TABLE_STEPS).round(10)
            likeliest = final.bids[np.argsort(-final.weights, kind="stable")[:TABLE_FINALISTS]]
            menus.append(Mixture.of([*markups, *likeliest]).bids)
        tables = table.payoffs(0, menus[0], menus[1]), table.payoffs(1, menus[1], menus[0]).T
        listed = zip(self.names, table.players, menus, strict=True)
        return tables, {name: list(map(player.as_bid, menu)) for name, player, menu in listed}


def _nash_conv(players: Mapping[str, Row]) -> float:
    return sum(max(row["gain"], 0.0) for row in players.values())


def verdict(status: str, players: Mapping[str, Row]) -> str:
    """How play ended, and the most that a player can still gain."""
    name, row = max(players.items(), key=lambda item: item[1]["gain"])
    most = f"{name} can still gain {dollars(max(row['gain'], 0.0))} a day"
    if row["gain_high"] is not None and row["gain_high"] > row["gain"] + NEGLIGIBLE:
        most += f", or {dollars(max(row['gain_high'], 0.0))} at the upper end of its interval"
    total = dollars(_nash_conv(players))
    return f"{ENDINGS[status]} {most}. The remaining gains add up to {total} a day."


def _mean_bid(player: Player, mixture: Mixture) -> dict[str, float]:
    return player.as_bid(mixture.bids[0] + mixture.weights @ (mixture.bids - mixture.bids[0]))


def _listed(player: Player, mixture: Mixture) -> list[Row]:
    order = np.argsort(-mixture.weights, kind="stable")
    return [
        {"probability": float(mixture.weights[i]), "bid": player.as_bid(mixture.bids[i])}
        for i in order
    ]


def _against_truth(table: PayoffTable, profile: Profile) -> dict[str, Row]:
    days, calendar = table.report_days(profile), table.game.system.calendar
    played, truthful = table.market(profile, days), table.market(table.truthful(), days)
    return {
        key: {"truthful": float(truthful[key].mean()), "played": float(played[key].mean())}
        | daily_mean(played[key] - truthful[key], calendar, days).named("change")
        for key in played
    }


@explained(
    **PLAYERS,
    price_taker="True pays each player at the prices of the day with itself truthful, and False "
    "at those that all the bids cause.",
    method='"best-response", "fictitious-play", "rl", or "auto" for the first and then the second.',
    start='The first bids: "truthful" or "markup".',
    rounds="The most rounds that a method may take.",
    tolerance="The share of its profit that a player may still be able to gain.",
    nash_share="The share of truthful play's sum of gains that may remain.",
)
def find_equilibrium(
    scenario: ScenarioLike,
    units: Owners | None = None,
    rule: RuleLike = "lmp-loc",
    price_taker: bool = True,
    *,
    bounds: Mapping[str, BoundsLike] | None = None,
    rivals: Mapping[str, Strategy] | None = None,
    method: str = "auto",
    start: str = "truthful",
    rounds: int = DEFAULT_ROUNDS,
    tolerance: float = DEFAULT_TOLERANCE,
    nash_share: float = DEFAULT_NASH_SHARE,
    wide: bool = False,
    seed: int = 0,
    days: int | None = None,
    search_days: int | None = None,
    budget: int | None = None,
    workers: int | None = None,
    engine: str = "auto",
) -> Equilibrium:
    """Let the players adapt to each other, and test where they end on fresh days.

    Returns:
        The `Equilibrium`, whether or not one was found.

    Examples:
        >>> import tlmp_agents
        >>> tlmp_agents.find_equilibrium("g3", ["G3"], "lmp-loc").bids
        {'G3': {'cost': 29.9, 'ramp': 0.5}}
    """
    experiment = Experiment(scenario, [rule], rivals, seed, days, search_days, budget, engine, wide)
    how = method, start, rounds, tolerance, nash_share
    return EquilibriumJob(experiment, units, price_taker, bounds, *how).run(workers)
