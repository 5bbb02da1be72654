"""The last step for a noisy gain: comparing a bid with its neighbours on the whole pool.

Where a few days make much of a gain, a race is often decided by which of those days it drew. Its
standard errors do not show that, since they know nothing of the days that were not drawn. So here
no bid wins early. The best few play every day of the pool, and the best score wins.

For the same reason, the races that led here may have dropped a far better bid after a few days. So
the neighbours are not only near: they include jumps to breakpoints, and to values between those.
"""

import numpy as np

from tlmp_agents.search.moves import Moves
from tlmp_agents.search.race import CLEAR, FIRST_DAYS, GROWTH, Track, standard_error, survivors
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.arrays import Floats

# These are shares of a gain by which luck can move its mean over the usual pool.
NOISY = 0.01  # Beyond this, a bid is polished.
VERY_NOISY = 0.03  # Beyond this, it is polished on the deeper pool.
STEPS = (0.001, 0.003, 0.01, 0.025, 0.05, 0.1, 0.2, 0.4)  # shares of a key's scale
LARGEST_ROUND = 128
MOST_ROUNDS = 6
PATIENCE = 3  # Polishing ends after this many rounds in a row without a lead worth finding.
HOPELESS = 3.0  # A challenger that is this many standard errors behind is dropped at once.
THINNING = 3  # Each later stage divides the challengers by this.
FINALISTS = 3
WORTH_FINDING = 0.005  # A lead is worth finding if it is this share of the gain.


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
    leader, gain = track.best_on_the_whole_pool(np.vstack([leader, contenders]))
    idle_rounds = 0
    for _ in range(MOST_ROUNDS):
        neighbours = moves.steps_and_jumps(leader, STEPS, LARGEST_ROUND)
        challengers = track.admit(neighbours, max_tried)
        if len(challengers) == 0:
            break
        finalists = _finalists(track, leader, challengers, least_lead=WORTH_FINDING * abs(gain))
        earlier_gain = gain
        leader, gain = track.best_on_the_whole_pool(np.vstack([leader, finalists]))
        has_improved = gain - earlier_gain > WORTH_FINDING * abs(gain)
        idle_rounds = 0 if has_improved else idle_rounds + 1
        if idle_rounds == PATIENCE:
            break
    # The leader may have jumped to a bid that fits a few days of a pool that is too shallow for it.
    track.pool.adapt_to(leader)
    return leader


def _finalists(track: Track, leader: Floats, challengers: Floats, least_lead: float) -> Floats:
    """Narrow the challengers down to the few that are worth playing on the whole pool.

    Such a bid is clearly ahead of the leader, or may be ahead by `least_lead` dollars a day.
    """
    # Most jumps lose on every day, which a short first stage is enough to show.
    first_days = max(FIRST_DAYS, track.fewest_days // 2)
    leads = _leads(track, leader, challengers, day_count=first_days)
    is_hopeful = leads.mean(axis=1) + HOPELESS * standard_error(leads) >= 0
    challengers = challengers[is_hopeful]
    leads = leads[is_hopeful]

    # The stages end before they would take as many days as the whole pool has.
    while len(challengers) > 0 and GROWTH * leads.shape[1] < len(track.pool):
        more = _leads(track, leader, challengers, day_count=(GROWTH - 1) * leads.shape[1])
        leads = np.hstack([leads, more])
        lead = leads.mean(axis=1)
        error = standard_error(leads)
        handicap = np.where(lead > CLEAR * error + NEGLIGIBLE, 0.0, least_lead + NEGLIGIBLE)
        places = max(FINALISTS, len(challengers) // THINNING)
        kept = survivors(lead - handicap, error, places=places)
        challengers = challengers[kept]
        leads = leads[kept]
    return challengers[np.argsort(-leads.mean(axis=1), kind="stable")[:FINALISTS]]


def _leads(track: Track, leader: Floats, challengers: Floats, day_count: int) -> Floats:
    """What the challengers gain over the leader on a fresh draw of days, by [bid, day]."""
    gains = track.pool.play(np.vstack([leader, challengers]), track.pool.draw(day_count))
    return np.asarray(gains[1:] - gains[0])
