"""The double oracle, which finds equilibria in mixed strategies.

Each player has a menu of bids. A round solves the finite game on those menus, searches for each
player's best response to that solution among all bids, and adds the responses to the menus. Play is
at rest when no response gains enough. The method is that of McMahan, Gordon and Blum (ICML 2003).
"""

from tlmp_agents.equilibrium.dynamics import AT_REST, OUT_OF_ROUNDS, Move
from tlmp_agents.equilibrium.finite_game import FEW_DAYS, finite_equilibrium
from tlmp_agents.equilibrium.menus import Menus
from tlmp_agents.equilibrium.mixtures import Profile
from tlmp_agents.equilibrium.table import PayoffTable
from tlmp_agents.runs.runner import Progress
from tlmp_agents.search.sampling import SMALL_MARKET
from tlmp_gym.settlement.chunks import run_work

# The size of a finite game follows the search's budget of bids. For each of those, it may take as
# much work to fill in as so many days of a market like case3, and may have so many cells.
DAYS_PER_BID = 500
CELLS_PER_BID = 250
MOST_CELLS = 2_000_000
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
        The path, and its ending. That is `AT_REST` after a round in which no response was worth a
        move. Otherwise it is `OUT_OF_ROUNDS`, and the path is cut after the round that left least
        to gain.
    """
    days = table.play_days
    menus = Menus(table.players, start=profile, most_cells=_most_cells(table))
    path: list[Move] = []
    best_round = 0
    for rounds_done in range(rounds):
        progress("double oracle", rounds_done, rounds)
        profile = finite_equilibrium(table.game, menus.bids, days, table.workers)
        responses = [table.respond(player, profile) for player in range(len(profile))]
        gain_found = sum(max(response.gain, 0.0) for response in responses)
        path.append(Move("double-oracle", profile, gain_found))

        movers = [player for player, each in enumerate(responses) if table.worth_a_move(each)]
        if not movers:
            return path, AT_REST
        if gain_found < path[best_round].gain:
            best_round = rounds_done
        if rounds_done - best_round >= PATIENCE:
            break
        movers.sort(key=lambda player: responses[player].gain, reverse=True)
        menus.renew(profile, responses={player: responses[player].bid for player in movers})
    return path[: best_round + 1], OUT_OF_ROUNDS


def _most_cells(table: PayoffTable) -> int:
    budget = table.sample.bids
    work_per_cell = min(len(table.play_days), FEW_DAYS) * run_work(table.game.system)
    affordable = DAYS_PER_BID * budget * SMALL_MARKET // work_per_cell
    return min(affordable, CELLS_PER_BID * budget, MOST_CELLS)
