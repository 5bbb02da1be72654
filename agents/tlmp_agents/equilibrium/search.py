"""The search for an equilibrium, and the test of where it ended.

The players adapt on the search days, by one of the methods in `dynamics.py`, `double_oracle.py` or
`learners.py`. Each then searches afresh for a better bid, whose gain is measured on days that play
never saw. Only that test can call the result an equilibrium. NashConv is the sum of those
remaining gains.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tlmp_agents.equilibrium.double_oracle import double_oracle
from tlmp_agents.equilibrium.dynamics import AT_REST, CYCLE, Move, best_responses, fictitious_play
from tlmp_agents.equilibrium.mixtures import Mixture, Profile
from tlmp_agents.equilibrium.report import (
    EQUILIBRIUM,
    NOT_CONVERGED,
    listed_mixture,
    market_against_truth,
    mean_bid,
    nash_conv,
    path_table,
    two_player_tables,
    verdict,
)
from tlmp_agents.equilibrium.result import Equilibrium
from tlmp_agents.equilibrium.second_test import measured_again, needs_second_test
from tlmp_agents.equilibrium.table import ONE_CENT, PayoffTable
from tlmp_agents.measurement.gains import Row
from tlmp_agents.rl import require_rl
from tlmp_agents.runs.runner import Progress, silent
from tlmp_agents.search.bidders import greatest_markup
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.sampling import check_count
from tlmp_gym.arguments import PLAYERS, explained
from tlmp_gym.display import view_name
from tlmp_gym.envs.game import Game, Owners, owned_units
from tlmp_gym.envs.options import GameOptions
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike
from tlmp_gym.scenario.player import BoundsLike
from tlmp_gym.scenario.rivals import Strategy
from tlmp_gym.settlement.rules import RuleLike
from tlmp_gym.threads import worker_count

METHODS = ("auto", "best-response", "double-oracle", "fictitious-play", "rl")
STARTS = ("truthful", "markup")
DEFAULT_ROUNDS = 60
DEFAULT_TOLERANCE = 0.01
DEFAULT_NASH_SHARE = 0.05
MOST_ROUNDS = 100_000


class EquilibriumJob:
    """A search whose arguments have been checked. `find_equilibrium` explains them.

    Raises:
        InputError: if an argument is not valid.
    """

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
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        if start not in STARTS:
            raise unknown("start", start, STARTS)
        check_count("rounds", rounds, most=MOST_ROUNDS, least=0)
        if not 0 <= tolerance <= 1:
            raise InputError(f"tolerance is a share of profit, from 0 to 1, not {tolerance}")
        if not 0 <= nash_share <= 1:
            raise InputError(f"the NashConv share must be from 0 to 1, not {nash_share}")
        if method == "rl":
            require_rl()
        scenario = experiment.system.scenario
        rivals = experiment.strategies
        owners = owned_units(scenario, units, bounds, rivals)
        boxes = list(owners.values())
        options = GameOptions(
            rule=experiment.rules[0],
            price_taker=price_taker,
            # Only the learners need the truthful day that a reward of "gain" is measured from.
            reward="gain" if method == "rl" else "profit",
            bids=rivals,
            days="search",
            engine=experiment.engine,
            wide=experiment.wide,
            periods=experiment.periods,
        )
        self.game = Game(scenario, boxes, options)
        self.experiment = experiment
        self.names = list(owners)
        self.method = method
        self.start = start
        self.rounds = rounds
        self.tolerance = tolerance
        self.nash_share = nash_share

    def summary(self) -> dict[str, Any]:
        """Describe what was asked for, as it is stored with the result."""
        players = dict(zip(self.names, self.game.players, strict=True))
        return self.experiment.summary() | {
            **self.experiment.period_length(),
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

    @property
    def heading(self) -> str:
        """The rule and the view, as in "tlmp, price makers"."""
        return f"{self.game.rule.name}, {view_name(self.game.price_taker)}s"

    def title(self, status: str) -> str:
        """Return the title of a picture of play that ended with this `status`."""
        return f"The bids in {self.experiment.system.scenario.name} under {self.heading}: {status}"

    def run(self, workers: int | None, progress: Progress = silent) -> Equilibrium:
        """Play, test where play ended, and report it. `workers` is the most threads to use."""
        table = PayoffTable(self.game, self.experiment, self.tolerance, worker_count(workers))
        truthful_players = self._check(table, table.truthful(), "checking truthful play", progress)
        truthful_nash_conv = nash_conv(truthful_players)
        # Shortage can inflate profits, and allowances with them, but not this limit.
        limit = max(self.nash_share * truthful_nash_conv, ONE_CENT * len(self.names))
        table.nash_conv_limit = limit

        path, cycled = self._play(table, progress)
        last_move = path[-1]
        profile = last_move.profile
        players = self._check(table, profile, "checking the result", progress)
        status = _status(players, limit, last_move.method, cycled=cycled)

        payoff_tables = None
        table_bids = None
        if len(self.names) == 2:
            payoff_tables, table_bids = two_player_tables(table, self.names, profile)
        strategies = list(zip(self.names, table.players, profile, strict=True))
        return Equilibrium(
            converged=status == EQUILIBRIUM,
            status=status,
            method=last_move.method,
            rounds=len(path) - 1,
            bids={name: mean_bid(player, mixture) for name, player, mixture in strategies},
            mixtures={
                name: listed_mixture(player, mixture) for name, player, mixture in strategies
            },
            players=players,
            nash_conv=nash_conv(players),
            truthful_nash_conv=truthful_nash_conv,
            market=market_against_truth(table, profile),
            fallbacks=table.fallbacks,
            path=path_table(path, self.names, table.players),
            payoff_tables=payoff_tables,
            table_bids=table_bids,
            nash_conv_limit=limit,
            verdict=verdict(status, players, self.game),
            _title=self.title(status),
        )

    def _play(self, table: PayoffTable, progress: Progress) -> tuple[list[Move], bool]:
        """Return the path from its start, and whether best responses went round in a cycle."""
        if self.start == "markup":
            start = [Mixture.of([greatest_markup(player)]) for player in table.players]
        else:
            start = table.truthful()
        path = [Move("start", start, gain=np.nan)]

        if self.method == "rl":
            # The import waits until here, since the learners need packages that are optional.
            from tlmp_agents.equilibrium.learners import independent_learners

            moves, _ = independent_learners(table, start, self.rounds, progress)
            return path + moves, False

        ending = None
        if self.method in ("auto", "best-response"):
            moves, ending = best_responses(table, start, self.rounds, progress)
            path += moves
        if self.method in ("auto", "double-oracle") and ending != AT_REST:
            moves, _ = double_oracle(table, path[-1].profile, self.rounds, progress)
            path += moves
        if self.method == "fictitious-play":
            moves, _ = fictitious_play(table, path[-1].profile, self.rounds, progress)
            path += moves
        return path, ending == CYCLE

    def _check(
        self, table: PayoffTable, profile: Profile, label: str, progress: Progress
    ) -> dict[str, Row]:
        """Find what each player can still gain, as the rows of `Equilibrium.players`."""
        rows: dict[str, Row] = {}
        for index, name in enumerate(self.names):
            progress(label, index, len(self.names))
            remaining = table.remaining_gain(index, profile)
            if needs_second_test(table, remaining):
                remaining = measured_again(table, index, profile, remaining)
            player = table.players[index]
            better_bid = remaining.better_bid
            rows[name] = {
                "profit": remaining.profit,
                **remaining.gain.named("gain"),
                "allowance": table.allowance(remaining.profit),
                "better_bid": None if better_bid is None else player.as_bid(better_bid),
                "warnings": remaining.warnings,
                "days": remaining.days,
            }
        return rows


def _status(
    players: Mapping[str, Row], nash_conv_limit: float, last_method: str, *, cycled: bool
) -> str:
    """Judge where play ended, from the `players`' remaining gains."""
    within_allowances = all(row["gain_high"] <= row["allowance"] for row in players.values())
    within_limit = nash_conv(players) <= nash_conv_limit
    # The double oracle may still settle after best responses have cycled.
    ended_in_cycle = cycled and last_method == "best-response"
    if within_allowances and within_limit and not ended_in_cycle:
        return EQUILIBRIUM
    return CYCLE if cycled else NOT_CONVERGED


@explained(
    **PLAYERS,
    price_taker="True pays each player at the prices of the day with itself truthful, and False "
    "at those that all the bids cause.",
    method='"best-response", "double-oracle", "fictitious-play" or "rl". "auto" takes the first, '
    "and then the second if play is not at rest.",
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
    periods: int = 1,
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
    experiment = Experiment(
        scenario,
        rules=[rule],
        rivals=rivals,
        seed=seed,
        days=days,
        search_days=search_days,
        budget=budget,
        engine=engine,
        wide=wide,
        periods=periods,
    )
    job = EquilibriumJob(
        experiment,
        units=units,
        price_taker=price_taker,
        bounds=bounds,
        method=method,
        start=start,
        rounds=rounds,
        tolerance=tolerance,
        nash_share=nash_share,
    )
    return job.run(workers)
