"""Local search: one leader is raced, round after round, against bids near it."""

import math
from collections.abc import Sequence

import numpy as np

from tlmp_agents.search.keys import Key, with_changes
from tlmp_agents.search.moves import Moves
from tlmp_agents.search.race import FIRST_DAYS, Track
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.arrays import Floats

BIDS_PER_KEY = 16  # in a round
LARGEST_ROUND = 64
SCHEDULE_ROUND = 48
SMALLEST_ROUND = 16
FEWEST_ROUNDS = 6  # A small budget makes the rounds smaller, to leave a climb this many.
# These are the shares of a round's moves that are leaps, before and after a gain is found.
LEAPS_WITHOUT_GAIN = 0.6
LEAPS_WITH_GAIN = 0.25
MOST_RUNNERS_UP = 6

REAL_IMPROVEMENT = 0.005  # of the gain
# A climb ends after this many idle rounds in a row. A daily bid with more keys gets one for each.
PATIENCE = 3
SCHEDULE_PATIENCE = 20

# A scan's steps are shares of a key's scale.
COARSE_STEPS = (0.003, 0.006, 0.012, 0.025, 0.05, 0.1)
FINE_STEPS = (0.0001, 0.0003, 0.0007, 0.0015)
MOST_SCANS = 3
LARGEST_SCAN = 48


def climb(
    track: Track,
    moves: Moves,
    leader: Floats,
    *,
    max_tried: int,
    last_days: int,
    first_bids: Sequence[Floats] = (),
) -> Floats:
    """Race until several rounds in a row bring no real improvement, and return the last leader.

    Args:
        track: Where the races are run.
        moves: What proposes the challengers.
        leader: The bid to begin with.
        max_tried: The climb also ends when the track has tried this many bids in all.
        last_days: The most days that a close race goes on to.
        first_bids: Bids that run in the first round.
    """
    is_truthful = np.array_equal(leader, track.problem.truth, equal_nan=True)
    leap_share = LEAPS_WITHOUT_GAIN if is_truthful else LEAPS_WITH_GAIN
    round_size = _round_size(moves, bids_left=max_tried - track.bids_tried)
    patience = SCHEDULE_PATIENCE if moves.switching else max(PATIENCE, len(moves.keys))
    # Many breakpoints take more rounds to try.
    patience = max(patience, math.ceil(2 * moves.breakpoint_count / round_size))

    idle_rounds = 0
    while idle_rounds < patience and track.bids_tried < max_tried:
        proposed = moves.propose(leader, first_bids, round_size, leap_share=leap_share)
        challengers = track.admit(proposed, max_tried)
        if len(challengers) == 0:
            break
        outcome = track.race(leader, challengers, last_days=last_days)
        is_real = outcome.improvement > REAL_IMPROVEMENT * abs(outcome.gain)
        idle_rounds = 0 if is_real else idle_rounds + 1
        first_bids = _combined(moves.keys, outcome.winner, outcome.runners_up, since=leader)
        leader = outcome.winner
        leap_share = LEAPS_WITH_GAIN if outcome.gain > NEGLIGIBLE else LEAPS_WITHOUT_GAIN
    return leader


def scan(track: Track, moves: Moves, leader: Floats, *, max_tried: int) -> Floats:
    """Race the leader against its nearest neighbours, and return the best.

    A neighbour may differ from it on only a few days, and so be dropped by a climb's short first
    stage. These races begin with more days, and with far more if the gain rests on rare ones.
    """
    first_days = 2 * track.fewest_days if track.pool.is_deep else track.fewest_days // 4
    first_days = max(FIRST_DAYS, first_days)
    # Where luck decides much of the gain, fine steps would only follow the luck.
    step_sets = [COARSE_STEPS] if track.pool.is_deep else [COARSE_STEPS, FINE_STEPS]
    for steps in step_sets:
        for _ in range(MOST_SCANS):
            challengers = track.admit(moves.neighbours(leader, steps, LARGEST_SCAN), max_tried)
            if len(challengers) == 0:
                break
            winner = track.race(leader, challengers, first_days, last_days=track.most_days).winner
            if winner is leader:
                break
            leader = winner
    return leader


def _round_size(moves: Moves, bids_left: int) -> int:
    size = min(BIDS_PER_KEY * len(moves.keys), LARGEST_ROUND)
    if moves.switching:
        size = SCHEDULE_ROUND
    return max(SMALLEST_ROUND, min(size, bids_left // FEWEST_ROUNDS))


def _combined(keys: list[Key], winner: Floats, runners_up: Floats, since: Floats) -> list[Floats]:
    """The winner with the change of each runner-up, alone and on top of those before it."""
    bids = []
    with_all = winner
    for runner_up in runners_up[:MOST_RUNNERS_UP]:
        with_all = with_changes(keys, with_all, runner_up, since)
        bids += [with_changes(keys, winner, runner_up, since), with_all]
    return bids
