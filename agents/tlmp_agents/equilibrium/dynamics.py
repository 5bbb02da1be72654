"""How the players adapt: by best responses in turn, or by fictitious play."""

from typing import NamedTuple

from tlmp_agents.equilibrium.table import Mixture, PayoffTable, Profile
from tlmp_agents.runs.runner import Progress
from tlmp_agents.search.optimiser import FINEST

AT_REST, CYCLE, OUT_OF_ROUNDS = "at rest", "cycle", "out of rounds"
FICTITIOUS_DIGITS = 2  # finer bids spend the rounds on undercutting by a tick


class Move(NamedTuple):
    """The state of play after a round, and what the players found to gain during it."""

    method: str
    profile: Profile
    gain: float


def best_responses(
    table: PayoffTable, profile: Profile, rounds: int, progress: Progress
) -> tuple[list[Move], str]:
    """Each player in turn moves to its best response, if that is worth a move.

    Bids start out with one significant digit, and get another whenever play comes to rest. With
    fine bids from the start, undercutting would take millions of rounds.
    """
    path, digits, seen, ending = [], 1, set(), OUT_OF_ROUNDS
    for done in range(rounds):
        progress("best responses", done, rounds)
        profile, moved, found = list(profile), False, 0.0
        for i in range(len(profile)):
            response = table.respond(i, profile, digits)
            found += max(response.gain, 0.0)
            if table.worth_a_move(response):
                profile[i], moved = Mixture.of([response.bid]), True
        path.append(Move("best-response", profile, found))
        state = digits, b"".join(mixture.bids.tobytes() for mixture in profile)
        if not moved and digits == FINEST:
            return path, AT_REST
        if moved and state in seen:
            ending = CYCLE
            if digits > 1:  # a cycle among the coarsest bids may be an effect of their coarseness
                break
        digits += not moved or state in seen
        seen.add(state)
    return path, ending


def fictitious_play(
    table: PayoffTable, profile: Profile, rounds: int, progress: Progress
) -> tuple[list[Move], str]:
    """Each player in turn responds to how often the others have made each bid so far."""
    played: list[list] = [[] for _ in profile]
    path = []
    for done in range(rounds):
        progress("fictitious play", done, rounds)
        profile, found, content = list(profile), 0.0, True
        before = list(profile)
        for i in range(len(profile)):
            response = table.respond(i, profile, FICTITIOUS_DIGITS)
            found += max(response.gain, 0.0)
            content &= not table.worth_a_move(response)
            played[i].append(response.bid)
            profile[i] = Mixture.of(played[i])
        path.append(Move("fictitious-play", before if content else profile, found))
        if content:
            return path, AT_REST
    return path, OUT_OF_ROUNDS
