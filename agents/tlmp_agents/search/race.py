"""Racing bids against the best one so far, on common days.

This is successive halving with paired tests. All bids play a few days, and most are then dropped.
The rest play four times as many, and so on, until one is clearly ahead or the days run out.

Some bids pay only on rare days, which a few days drawn evenly would miss. So days are drawn by
importance sampling. Each key is first taken to its extreme on all days, and the days on which that
has an unusual effect are drawn more often. A day's gain is weighted by the inverse of how often it
is drawn, which keeps every mean unbiased.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.arrays import Floats, Ints

FIRST_DAYS = 4
GROWTH = 4  # From one stage to the next, days are multiplied by this, and bids divided by it.
CLEAR = 2.0  # standard errors
EVEN_SHARE = 0.6  # of the draws; the rest go to unusual days
# These are shares of the leader's gain. A challenger must add the first, and the second for each
# further piece of its bid. So of two bids that gain about the same, the simpler wins.
LEAST_IMPROVEMENT = 0.0001
PRICE_OF_A_PIECE = 0.001


class Draw(NamedTuple):
    """Some days, and the weights that make their mean stand for that of all days."""

    days: Ints
    weights: Floats


class Outcome(NamedTuple):
    """The result of a race. Its money is estimated, in dollars a day."""

    winner: Floats  # the very array that was given as the leader, if that stays
    gain: float  # the winner's
    improvement: float  # over the leader; 0 if the leader stays
    runners_up: Floats  # the other challengers that looked better than the leader, the best first


class Track:
    """Where races are run. It draws the days, and counts the bids against a budget.

    Attributes:
        usual_days: The length of a race's last stage, unless the race is thorough.
    """

    def __init__(self, problem: BiddingProblem, budget: int) -> None:
        self.problem = problem
        self.budget = budget
        self.usual_days = min(GROWTH * len(problem.search_days), len(problem.all_days))
        self._tried = {problem.truth.tobytes()}
        self._rng = np.random.default_rng([problem.seed, 1])
        # A bid's gain is NaN on each day that it has not played yet.
        day_count = len(problem.all_days)
        self._remembered: dict[bytes, Floats] = defaultdict(lambda: np.full(day_count, np.nan))
        self._remembered[problem.truth.tobytes()] = np.zeros(day_count)
        self._starts = [axis.entries.start for axis in problem.axes.values()]
        self._chances = self._chances_of_days()

    @property
    def bids_tried(self) -> int:
        """How many different bids have been played, with the truth."""
        return len(self._tried)

    def admit(self, bids: Floats, limit: int | None = None) -> Floats:
        """Count the `bids` as tried, and return them without any that would pass the budget.

        A `limit` stands in for the budget, for a part of the search.
        """
        limit = self.budget if limit is None else min(limit, self.budget)
        kept = {}
        for bid in bids:
            identity = bid.tobytes()
            if identity in self._tried or len(self._tried) < limit:
                self._tried.add(identity)
                kept[identity] = bid
        return np.array(list(kept.values())).reshape(-1, len(self.problem.truth))

    def draw(self, count: int) -> Draw:
        """Draw `count` days afresh. If there are no more than that, each is taken once."""
        available = len(self._chances)
        if count >= available:
            return Draw(np.arange(available), np.ones(available))
        # Systematic sampling spreads the draws out, so that few days come up twice.
        positions = (np.arange(count) + self._rng.random()) / count
        order = self._rng.permutation(available)
        days = order[np.searchsorted(np.cumsum(self._chances[order])[:-1], positions)]
        return Draw(days, 1 / (available * self._chances[days]))

    def play(self, bids: Floats, draw: Draw) -> Floats:
        """The weighted gains of the `bids`, in dollars by [bid, day of the `draw`]."""
        days, places = np.unique(draw.days, return_inverse=True)
        if len(days) < len(self.problem.search_days) // 2:
            gains = self.problem.daily_gains(bids, days)
        else:
            gains = self._remembered_gains(bids, days)
        return np.asarray(gains.reshape(len(bids), len(days))[:, places] * draw.weights)

    def _remembered_gains(self, bids: Floats, days: Ints) -> Floats:
        """The few bids that get many days come up again and again, so no day is cleared twice."""
        records = [self._remembered[bid.tobytes()] for bid in bids]

        # Bids that lack the same days are played in one call, which can then use all cores.
        bids_lacking = defaultdict(list)
        for number, record in enumerate(records):
            new_days = tuple(days[np.isnan(record[days])].tolist())
            if new_days:
                bids_lacking[new_days].append(number)
        for new_days, numbers in bids_lacking.items():
            new_gains = self.problem.daily_gains(bids[numbers], new_days)
            for number, gains in zip(numbers, new_gains, strict=True):
                records[number][list(new_days)] = gains
        return np.array([record[days] for record in records])

    def pieces(self, bids: Floats) -> Ints:
        """How complex each bid is: its misreported keys, and its switches between periods."""
        is_lie = ~np.isnan(bids) & (bids != self.problem.truth)
        switches = np.diff(np.nan_to_num(bids), axis=1, prepend=0) != 0
        switches[:, self._starts] = False
        lies = np.logical_or.reduceat(is_lie, self._starts, axis=1)
        return np.asarray(lies.sum(axis=1) + switches.sum(axis=1))

    def race(
        self,
        leader: Floats,
        challengers: Floats,
        first_days: int = FIRST_DAYS,
        thorough: bool = False,
    ) -> Outcome:
        """Find whether any of the `challengers` beats the `leader`.

        Args:
            leader: The best bid so far, which stays unless it is beaten.
            challengers: By [bid, entry].
            first_days: The length of the first stage.
            thorough: Whether a close race goes on to all days, and not only to the usual ones.
        """
        last_days = len(self.problem.all_days) if thorough else self.usual_days
        bids = np.vstack([leader, challengers])
        pieces = self.pieces(bids)
        extra_pieces = pieces - pieces[0]
        running = np.arange(len(bids))  # The leader is always the first.
        gains = np.empty((len(bids), 0))
        # Each bid's latest lead ranks the runners-up. The first stage is too short to count.
        latest_lead = np.zeros(len(bids))
        for day_count in _stages(first_days, last_days):
            if day_count == len(self._chances):
                gains = self.play(bids[running], self.draw(day_count))
            else:
                more = self.play(bids[running], self.draw(day_count - gains.shape[1]))
                gains = np.hstack([gains, more])

            leader_gain = gains[0].mean()
            required = LEAST_IMPROVEMENT + PRICE_OF_A_PIECE * extra_pieces[running]
            handicap = required * abs(leader_gain) + NEGLIGIBLE
            leads = gains - gains[0]
            lead = leads.mean(axis=1) - handicap
            error = _standard_error(leads)
            if day_count > first_days or day_count == last_days:
                latest_lead[running] = lead

            if day_count == last_days:
                # No more days will come, so the greatest lead that is likely to be real wins.
                best = int(np.argmax(np.where(lead > error, lead, -np.inf)))
                has_won = lead[best] > error[best]
            else:
                best = int(np.argmax(lead))
                has_won = lead[best] > CLEAR * error[best]
            if has_won and day_count >= len(self.problem.search_days):
                latest_lead[running[best]] = 0.0
                ranking = np.argsort(-latest_lead, kind="stable")
                runners_up = ranking[latest_lead[ranking] > 0]
                improvement = float(leads[best].mean())
                winner = bids[running[best]]
                return Outcome(winner, leader_gain + improvement, improvement, bids[runners_up])
            kept = [0, *_survivors(lead, error)]
            if len(kept) == 1:
                break
            running = running[kept]
            gains = gains[kept]
        return Outcome(leader, leader_gain, improvement=0.0, runners_up=bids[:0])

    def _chances_of_days(self) -> Floats:
        """The probability with which each of `all_days` is drawn."""
        days = self.problem.all_days
        even = np.full(len(days), 1 / len(days))
        if len(days) <= FIRST_DAYS:
            return even
        probes = self.admit(self._extreme_bids(), limit=self.budget // 4)
        if len(probes) == 0:
            return even
        gains = self.problem.daily_gains(probes, days)
        surprise = (gains - np.median(gains, axis=1, keepdims=True)) ** 2 + NEGLIGIBLE
        unusual = (surprise / surprise.sum(axis=1, keepdims=True)).max(axis=0)
        return np.asarray(EVEN_SHARE * even + (1 - EVEN_SHARE) * unusual / unusual.sum())

    def _extreme_bids(self) -> Floats:
        """For each key, the truth with that key as far off as the conduct test lets it be."""
        bids = []
        for axis in self.problem.axes.values():
            bid = self.problem.truth.copy()
            low, high = axis.passing
            bid[axis.entries] = low if axis.least_lie - low > high - axis.least_lie else high
            bids.append(bid)
        return np.array(bids)


def _stages(first_days: int, last_days: int) -> list[int]:
    """The number of days that a bid has played by the end of each stage."""
    stages = []
    day_count = first_days
    while day_count < last_days:
        stages.append(day_count)
        day_count *= GROWTH
    return [*stages, last_days]


def _standard_error(leads: Floats) -> Floats:
    day_count = leads.shape[1]
    if day_count == 1:
        return np.zeros(len(leads))
    return np.asarray(leads.std(axis=1, ddof=1) / np.sqrt(day_count))


def _survivors(lead: Floats, error: Floats) -> list[int]:
    """The challengers that go on to the next stage, out of those that may still be ahead.

    The greatest leads are often the noisiest. So half of the places go to the surest leads instead.
    """
    hopeful = np.flatnonzero(lead + CLEAR * error > 0)
    places = max(1, len(lead) // (2 * GROWTH))
    greatest = hopeful[np.argsort(-lead[hopeful], kind="stable")[:places]]
    others = np.setdiff1d(hopeful, greatest)
    surest = others[np.argsort(-(lead - error)[others], kind="stable")[:places]]
    return sorted([*greatest.tolist(), *surest.tolist()])
