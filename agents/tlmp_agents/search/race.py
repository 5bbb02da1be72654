"""Racing bids against the best one so far, on common days.

This is successive halving with paired tests. All bids play a few days, and most are then dropped.
The rest play four times as many, and so on, until one is clearly ahead or the days run out.
"""

from typing import NamedTuple

import numpy as np

from tlmp_agents.search.pool import Pool, first_probes
from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.arrays import Floats, Ints

FIRST_DAYS = 4
GROWTH = 4  # From one stage to the next, days are multiplied by this, and bids divided by it.
CLEAR = 2.0  # standard errors
LEAST_IMPROVEMENT = 0.0001  # A challenger must add this share of the leader's gain.
# It must add this share more for each further piece of its bid, so that simple bids are favoured.
PRICE_OF_A_PIECE = 0.001


class Outcome(NamedTuple):
    """The result of a race. Its money is estimated, in dollars a day."""

    winner: Floats  # the very array that was given as the leader, if that stays
    gain: float  # the winner's
    improvement: float  # over the leader; 0 if the leader stays
    runners_up: Floats  # the other challengers that looked better than the leader, the best first


class Track:
    """Where races are run. It counts the bids against a budget.

    Attributes:
        pool: The days that they are run on.
        fewest_days: No challenger wins on fewer days than these, which are the search days.
        usual_days: The usual length of a race's last stage.
        most_days: The length of the longest race.
    """

    def __init__(self, problem: BiddingProblem, budget: int) -> None:
        self.problem = problem
        self.budget = budget
        self.fewest_days = len(problem.search_days)
        self.most_days = len(problem.all_days)
        self.usual_days = min(GROWTH * self.fewest_days, self.most_days)
        self._tried = {problem.truth.tobytes()}
        self._starts = [axis.entries.start for axis in problem.axes.values()]
        # A pool that every race plays whole has no need of probes.
        most_probes = budget // 4 if len(problem.all_days) > FIRST_DAYS else 0
        self.pool = Pool(problem, probes=self.admit(first_probes(problem), max_tried=most_probes))

    @property
    def bids_tried(self) -> int:
        """How many different bids have been played, with the truth."""
        return len(self._tried)

    def admit(self, bids: Floats, max_tried: int | None = None) -> Floats:
        """Count the `bids` as tried, and return them without any that would pass the budget.

        For a part of the search, `max_tried` stands in for the budget.
        """
        max_tried = self.budget if max_tried is None else min(max_tried, self.budget)
        kept = {}
        for bid in bids:
            identity = bid.tobytes()
            if identity in self._tried or len(self._tried) < max_tried:
                self._tried.add(identity)
                kept[identity] = bid
        return np.array(list(kept.values())).reshape(-1, len(self.problem.truth))

    def pieces(self, bids: Floats) -> Ints:
        """How complex each bid is: its misreported keys, and its switches between periods."""
        is_lie = ~np.isnan(bids) & (bids != self.problem.truth)
        switches = np.diff(np.nan_to_num(bids), axis=1, prepend=0) != 0
        switches[:, self._starts] = False
        lies = np.logical_or.reduceat(is_lie, self._starts, axis=1)
        return np.asarray(lies.sum(axis=1) + switches.sum(axis=1))

    def scores(self, bids: Floats, gains: Floats) -> Floats:
        """The `gains` of the `bids`, less the price of their pieces, which favours simple bids."""
        return np.asarray(gains - PRICE_OF_A_PIECE * self.pieces(bids) * np.abs(gains))

    def best_on_the_whole_pool(self, bids: Floats) -> tuple[Floats, float]:
        """Make each of the `bids` a probe, and return the one with the best score, and its gain."""
        gains = np.array([self.pool.probe(bid).mean() for bid in bids])
        best = int(np.argmax(self.scores(bids, gains)))
        return bids[best], float(gains[best])

    def race(
        self,
        leader: Floats,
        challengers: Floats,
        first_days: int = FIRST_DAYS,
        last_days: int | None = None,
    ) -> Outcome:
        """Find whether any of the `challengers` beats the `leader`.

        Args:
            leader: The best bid so far, which stays unless it is beaten.
            challengers: By [bid, entry].
            first_days: The length of the first stage.
            last_days: The length of the last stage; by default, the usual days.
        """
        pool = self.pool
        last_days = last_days or self.usual_days
        bids = np.vstack([leader, challengers])
        pieces = self.pieces(bids)
        extra_pieces = pieces - pieces[0]
        running = np.arange(len(bids))  # The leader is always the first.
        gains = np.empty((len(bids), 0))
        # Each bid's latest lead ranks the runners-up. The first stage is too short to count.
        latest_lead = np.zeros(len(bids))
        for day_count in _stages(first_days, last_days):
            if day_count == len(pool):
                gains = pool.play(bids[running], pool.draw(day_count))
            else:
                more = pool.play(bids[running], pool.draw(day_count - gains.shape[1]))
                gains = np.hstack([gains, more])

            leader_gain = gains[0].mean()
            required = LEAST_IMPROVEMENT + PRICE_OF_A_PIECE * extra_pieces[running]
            handicap = required * abs(leader_gain) + NEGLIGIBLE
            leads = gains - gains[0]
            lead = leads.mean(axis=1) - handicap
            error = standard_error(leads)
            if day_count > first_days or day_count == last_days:
                latest_lead[running] = lead

            if day_count == last_days:
                # No more days will come, so the greatest lead that is likely to be real wins.
                best = int(np.argmax(np.where(lead > error, lead, -np.inf)))
                has_won = lead[best] > error[best]
            else:
                best = int(np.argmax(lead))
                has_won = lead[best] > CLEAR * error[best]
            if has_won and day_count >= self.fewest_days:
                latest_lead[running[best]] = 0.0
                ranking = np.argsort(-latest_lead, kind="stable")
                runners_up = ranking[latest_lead[ranking] > 0]
                improvement = float(leads[best].mean())
                winner = bids[running[best]]
                return Outcome(winner, leader_gain + improvement, improvement, bids[runners_up])
            half_of_the_places = max(1, len(lead) // (2 * GROWTH))
            kept = [0, *survivors(lead, error, places=2 * half_of_the_places)]
            if len(kept) == 1:
                break
            running = running[kept]
            gains = gains[kept]
        return Outcome(leader, leader_gain, improvement=0.0, runners_up=bids[:0])


def _stages(first_days: int, last_days: int) -> list[int]:
    """The number of days that a bid has played by the end of each stage."""
    stages = []
    day_count = first_days
    while day_count < last_days:
        stages.append(day_count)
        day_count *= GROWTH
    return [*stages, last_days]


def standard_error(leads: Floats) -> Floats:
    """Return the standard error of each bid's mean lead, from its `leads` by [bid, day]."""
    day_count = leads.shape[1]
    if day_count == 1:
        return np.zeros(len(leads))
    return np.asarray(leads.std(axis=1, ddof=1) / np.sqrt(day_count))


def survivors(lead: Floats, error: Floats, places: int) -> list[int]:
    """Choose challengers for the `places` in the next stage, out of those that may still be ahead.

    The greatest leads are often the noisiest. So half of the places go to the surest leads instead.
    """
    hopeful = np.flatnonzero(lead + CLEAR * error > 0)
    surest_places = places // 2
    greatest = hopeful[np.argsort(-lead[hopeful], kind="stable")[: places - surest_places]]
    others = np.setdiff1d(hopeful, greatest)
    surest = others[np.argsort(-(lead - error)[others], kind="stable")[:surest_places]]
    return sorted([*greatest.tolist(), *surest.tolist()])
