"""The double oracle, which finds equilibria in mixed strategies.

Each player has a menu of bids. A round solves the finite game on those menus, searches for each
player's best response to that solution among all bids, and adds the responses to the menus. Play is
at rest when no response gains enough. The method is that of McMahan, Gordon and Blum (ICML 2003).

Two things are added to it. A solution is spread over the prices between those on the menus, so that
it cannot be undercut there (`price_war.py`). And if a response's gain is too noisy to be judged,
play goes on with days that stand for far more (`reservoir.py`).
"""

import math

from tlmp_agents.equilibrium.dynamics import AT_REST, OUT_OF_ROUNDS, Move
from tlmp_agents.equilibrium.finite_game import FEW_DAYS, finite_equilibrium
from tlmp_agents.equilibrium.menus import Menus
from tlmp_agents.equilibrium.mixtures import Profile
from tlmp_agents.equilibrium.price_war import spread
from tlmp_agents.equilibrium.table import MARGIN, PayoffTable, Response
from tlmp_agents.runs.runner import Progress
from tlmp_agents.search.sampling import SMALL_MARKET
from tlmp_gym.arrays import Floats
from tlmp_gym.settlement.chunks import run_work

# A finite game grows with the search's budget. Each bid of that budget allows it the work of
# clearing `DAYS_PER_BID` days of a market like case3, and `CELLS_PER_BID` cells.
DAYS_PER_BID = 500
CELLS_PER_BID = 250
MOST_CELLS = 2_000_000
NOISY = 0.5  # A gain is noisy if its standard error is more than this share of the allowance.
PATIENCE = 4  # Play stops after so many rounds in a row that are no better than an earlier one.


def double_oracle(
    table: PayoffTable, profile: Profile, rounds: int, progress: Progress
) -> tuple[list[Move], str]:
    """Grow the players' menus until an equilibrium on them leaves no player much to gain.

    Args:
        table: The game.
        profile: How the players bid at the start. These bids are on the first menus.
        rounds: The most rounds to play.
        progress: It is told of each round.

    Returns:
        The path, and its ending. That is `AT_REST` after a round whose responses would pass the
        final test with a margin. Otherwise the rounds or the patience ran out. It is then
        `OUT_OF_ROUNDS`, and the path is cut after the round that came nearest to passing.
    """
    menus = Menus(table.players, start=profile, most_cells=_most_cells(table))
    path: list[Move] = []
    best_round = 0  # Rounds are counted from 1.
    least_distance = math.inf
    for rounds_done in range(rounds):
        progress("double oracle", rounds_done, rounds)
        solution = finite_equilibrium(
            table.game, menus.bids, likely=profile, days=table.days.play, workers=table.workers
        )
        profile = spread(table.players, menus.bids, solution)
        responses = [table.respond(player, profile) for player in range(len(profile))]
        gain_found = sum(max(response.gain, 0.0) for response in responses)
        path.append(Move("double-oracle", profile, gain_found))

        noisy_cells = _noisy_cells(table, profile, responses)
        distance = table.distance_from_equilibrium(responses)
        if noisy_cells and not table.days.has_reservoir:
            # The days so far were too few to judge by, so the next round will count as better.
            best_round = len(path)
            least_distance = math.inf
        elif distance <= MARGIN:
            return path, AT_REST
        elif distance < least_distance:
            best_round = len(path)
            least_distance = distance
        if len(path) == rounds or len(path) - best_round >= PATIENCE:
            break

        if noisy_cells:
            table.days.probe(noisy_cells)
        movers = [player for player, each in enumerate(responses) if table.worth_a_move(each)]
        movers.sort(key=lambda player: responses[player].gain, reverse=True)
        menus.renew(solution, responses={player: responses[player].bid for player in movers})
    return path[:best_round], OUT_OF_ROUNDS


def _noisy_cells(
    table: PayoffTable, profile: Profile, responses: list[Response]
) -> list[list[Floats]]:
    """For each response with a noisy gain, its cell with the other players' likeliest bids."""
    if not table.sample.may_go_deeper:
        return []
    likeliest = [mixture.bids[mixture.weights.argmax()] for mixture in profile]
    cells = []
    for player, response in enumerate(responses):
        if response.standard_error > NOISY * table.allowance(response.profit):
            cell = list(likeliest)
            cell[player] = response.bid
            cells.append(cell)
    return cells


def _most_cells(table: PayoffTable) -> int:
    budget = table.sample.bids
    work_per_cell = min(len(table.days.play.seeds), FEW_DAYS) * run_work(table.game.system)
    affordable = DAYS_PER_BID * budget * SMALL_MARKET // work_per_cell
    return min(affordable, CELLS_PER_BID * budget, MOST_CELLS)
