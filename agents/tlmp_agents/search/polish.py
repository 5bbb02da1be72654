"""The last step for a noisy gain: comparing a bid with its neighbours on the whole pool.

Where a few days make much of a gain, a race is often decided by which of those days it drew. Its
standard errors do not show that, since they know nothing of the days that were not drawn. So here
no bid wins early. The best few play every day of the pool, and the best score wins.
"""

import numpy as np

from tlmp_agents.search.moves import Moves
from tlmp_agents.search.race import CLEAR, GROWTH, Track, standard_error
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.arrays import Floats

# These are shares of a gain by which luck can move its mean over the usual pool.
NOISY = 0.01  # Beyond this, a bid is polished.
VERY_NOISY = 0.03  # Beyond this, it is polished on the deeper pool.
STEPS = (0.001, 0.003, 0.01, 0.025, 0.05, 0.1, 0.2, 0.4)  # shares of a key's scale
LARGEST_ROUND = 64
MOST_ROUNDS = 4
FINALISTS = 3
WORTH_ANOTHER_ROUND = 0.01  # of the gain


def polished(
    track: Track, moves: Moves, leader: Floats, *, contenders: Floats, max_tried: int
) -> Floats:
    """Move one key at a time while that gains more on the whole pool, and return the last leader.

    Args:
        track: Where the bids are played.
        moves: What proposes the leader's neighbours.
        leader: The best bid so far.
        contenders: Other good bids, which have been tried already. They may lie on other peaks,
            and a few days say little of bids that differ so much. So all play the whole pool.
        max_tried: The rounds also end when the track has tried this many bids in all.
    """
    for _ in range(MOST_ROUNDS):
        neighbours = moves.neighbours(leader, STEPS, LARGEST_ROUND, true_keys_too=True)
        challengers = track.admit(neighbours, max_tried)
        bids = np.vstack([leader, contenders, _finalists(track, leader, challengers)])
        gains = np.array([track.pool.probe(bid).mean() for bid in bids])
        best = int(np.argmax(track.scores(bids, gains)))
        leader = bids[best]
        if gains[best] - gains[0] <= WORTH_ANOTHER_ROUND * abs(gains[best]):
            break
    return leader


def _finalists(track: Track, leader: Floats, challengers: Floats) -> Floats:
    """Narrow the challengers down in two stages, to the few that may be ahead of the leader."""
    if len(challengers) == 0:
        return challengers

    leads = _leads(track, leader, challengers, day_count=track.usual_days)
    # The draws favour the rare days. So a bid that matches the leader on all of them most likely
    # always does, and would only take the place of a real contender.
    differs = np.abs(leads).max(axis=1) > NEGLIGIBLE
    count = max(len(challengers) // GROWTH, FINALISTS)
    challengers = _best(challengers[differs], leads[differs].mean(axis=1), count)
    if len(challengers) == 0:
        return challengers

    leads = _leads(track, leader, challengers, day_count=track.most_days)
    lead = leads.mean(axis=1)
    may_be_ahead = lead + CLEAR * standard_error(leads) > 0
    return _best(challengers[may_be_ahead], lead[may_be_ahead], FINALISTS)


def _best(bids: Floats, leads: Floats, count: int) -> Floats:
    return bids[np.argsort(-leads, kind="stable")[:count]]


def _leads(track: Track, leader: Floats, challengers: Floats, day_count: int) -> Floats:
    """What the challengers gain over the leader on a fresh draw of days, by [bid, day]."""
    gains = track.pool.play(np.vstack([leader, challengers]), track.pool.draw(day_count))
    return np.asarray(gains[1:] - gains[0])
