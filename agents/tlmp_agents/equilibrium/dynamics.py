"""How the players adapt: by best responses in turn, or by fictitious play.

Each method returns its path, with one `Move` for each round, and how it ended.
"""

from typing import NamedTuple

from tlmp_agents.equilibrium.mixtures import Mixture, Profile
from tlmp_agents.equilibrium.table import PayoffTable
from tlmp_agents.runs.runner import Progress
from tlmp_agents.search.keys import FINEST
from tlmp_gym.arrays import Floats

# These are the ways in which a method can end.
AT_REST = "at rest"
CYCLE = "cycle"
OUT_OF_ROUNDS = "out of rounds"

COARSEST = 1  # the significant digits with which best responses begin
# With more significant digits, fictitious play spends its rounds on undercutting by a tick.
FICTITIOUS_DIGITS = 2


class Move(NamedTuple):
    """One round of play."""

    method: str
    profile: Profile  # how the players bid after the round
    gain: float  # the sum of what they found to gain during it, in dollars a day


def best_responses(
    table: PayoffTable, profile: Profile, rounds: int, progress: Progress
) -> tuple[list[Move], str]:
    """Let each player in turn move to its best response, if that gains enough to be worth a move.

    Bids start out with one significant digit, and get another whenever play comes to rest. With
    fine bids from the start, undercutting would take millions of rounds.

    Args:
        table: The game.
        profile: How the players bid at the start.
        rounds: The most rounds to play.
        progress: It is told of each round.

    Returns:
        The path, and its ending. That is `AT_REST` if nobody moves even with the finest bids.
        Otherwise it is `CYCLE` if play ever came back to earlier bids, and else `OUT_OF_ROUNDS`.
    """
    path = []
    ending = OUT_OF_ROUNDS
    digits = COARSEST
    states_seen = set()
    for rounds_done in range(rounds):
        progress("best responses", rounds_done, rounds)
        move, anyone_moved = _respond_in_turn(table, profile, digits)
        path.append(move)
        profile = move.profile
        state = (digits, b"".join(mixture.bids.tobytes() for mixture in profile))

        if not anyone_moved:
            if digits == FINEST:
                return path, AT_REST
            digits += 1
        elif state in states_seen:
            ending = CYCLE
            if digits > COARSEST:
                break
            # A cycle among the coarsest bids may be only an effect of their coarseness.
            digits += 1
        states_seen.add(state)
    return path, ending


def _respond_in_turn(table: PayoffTable, profile: Profile, digits: int) -> tuple[Move, bool]:
    """Play one round of best responses. Returns the round, and whether anyone moved."""
    profile = list(profile)
    gain_found = 0.0
    anyone_moved = False
    for player in range(len(profile)):
        response = table.respond(player, profile, digits)
        gain_found += max(response.gain, 0.0)
        if table.worth_a_move(response):
            profile[player] = Mixture.of([response.bid])
            anyone_moved = True
    return Move("best-response", profile, gain_found), anyone_moved


def fictitious_play(
    table: PayoffTable, profile: Profile, rounds: int, progress: Progress
) -> tuple[list[Move], str]:
    """Let each player in turn respond to how often the others have made each bid so far.

    Args:
        table: The game.
        profile: How the players bid at the start. It is not counted among the bids made so far.
        rounds: The most rounds to play.
        progress: It is told of each round.

    Returns:
        The path, and its ending. That is `AT_REST` after a round in which no response was worth a
        move, and otherwise `OUT_OF_ROUNDS`.
    """
    bids_made: list[list[Floats]] = [[] for _ in profile]
    path = []
    for rounds_done in range(rounds):
        progress("fictitious play", rounds_done, rounds)
        previous_profile = profile
        profile = list(profile)
        gain_found = 0.0
        at_rest = True
        for player in range(len(profile)):
            response = table.respond(player, profile, FICTITIOUS_DIGITS)
            gain_found += max(response.gain, 0.0)
            if table.worth_a_move(response):
                at_rest = False
            bids_made[player].append(response.bid)
            profile[player] = Mixture.of(bids_made[player])

        if at_rest:
            # Nobody had a reason to move, so play ends where this round began.
            path.append(Move("fictitious-play", previous_profile, gain_found))
            return path, AT_REST
        path.append(Move("fictitious-play", profile, gain_found))
    return path, OUT_OF_ROUNDS
