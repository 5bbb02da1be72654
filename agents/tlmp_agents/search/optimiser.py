"""The search for the best bid: local search with racing, from independent restarts.

1. A climb keeps one leader. In each round, `moves.py` proposes challengers near it, and `race.py`
   plays them against it. The climb ends when several rounds in a row bring no real improvement.
2. Several climbs run as restarts, each with its own moves and days. The first begins at the truth,
   and the others at random bids. The best of their leaders climbs on with longer races and the
   budget that is left, and `tidying.py` makes the result simple.
3. If fewer than two restarts came near that result, it was found by luck, and a better one may
   exist. The restarts are then said to disagree.
4. With several periods, all of that is done again from the best daily bid, with moves that add
   switches. The schedule replaces the daily bid only if it does better on the check days.
"""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tlmp_agents.search.moves import FINEST, Key, Moves, keys_of, with_changes
from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.race import CLEAR, FIRST_DAYS, Track
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_agents.search.tidying import tidied
from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.bids import Bid

FEWEST_RESTARTS = 3
RESTARTS_PER_KEY = 2  # More keys hide more peaks, so they get more restarts if the budget lasts.
SCATTERED_BIDS = 8  # A later restart begins at the best of this many random bids.
# These are shares of a search's budget. What they leave is for tidying.
RESTARTS_SHARE = 0.7
CLIMBS_SHARE = 0.92
DAILY_SHARE = 0.2  # of the whole budget, if schedules are searched too

BIDS_PER_KEY = 16  # in a round
LARGEST_ROUND = 64
SCHEDULE_ROUND = 96
FEWEST_ROUNDS = 6  # A small budget makes the rounds smaller, to leave a climb this many.
# These are the shares of a round's moves that are leaps, before and after a gain is found.
LEAPS_WITHOUT_GAIN = 0.6
LEAPS_WITH_GAIN = 0.25

REAL_IMPROVEMENT = 0.005  # of the gain
PATIENCE = 3  # rounds without one, for a daily bid
SCHEDULE_PATIENCE = 12
AGREEMENT = 0.8  # A restart agrees with the result if it has this share of its gain.


class Found(NamedTuple):
    """What the optimiser found."""

    bid: Floats  # a row
    restarts_disagree: bool
    bids_tried: int


@dataclass(frozen=True)
class Optimiser:
    """The built-in search.

    Attributes:
        budget: The most bids that it may try.
        digits: The significant digits of a key's range in which it moves.
        known_bids: Rows that are known to be good. They race against the restarts' leaders.
    """

    budget: int
    digits: int = FINEST
    known_bids: Sequence[Floats] = ()

    def fit(self, problem: BiddingProblem) -> Bid:
        """Return the best bid that it finds."""
        return problem.as_bid(self.search(problem).bid)

    def search(self, problem: BiddingProblem) -> Found:
        """Return the best bid that it finds, and how far that can be trusted."""
        track = Track(problem, self.budget)
        has_periods = len(problem.truth) > len(problem.axes)
        if not has_periods:
            daily = _Search(self, track, switching=False)
            return daily.run(problem.truth, self.budget, self.known_bids)

        daily_budget = math.ceil(DAILY_SHARE * self.budget)
        best_daily = _Search(self, track, switching=False).run(problem.truth, daily_budget)
        schedules = _Search(self, track, switching=True)
        best_schedule = schedules.run(best_daily.bid, self.budget, self.known_bids)
        if _does_better_on_check_days(problem, best_schedule.bid, than=best_daily.bid):
            return best_schedule
        return best_daily._replace(bids_tried=track.bids_tried)


class _Search:
    """The restarts for daily bids, or with `switching` for schedules."""

    def __init__(self, optimiser: Optimiser, track: Track, switching: bool) -> None:
        self._track = track
        self._problem = track.problem
        self._switching = switching
        self._keys = keys_of(track.problem, optimiser.digits)

    def run(self, start: Floats, limit: int, known_bids: Sequence[Floats] = ()) -> Found:
        """Search from `start`, until the track has tried `limit` bids in all."""
        track = self._track
        known = track.admit(np.array(known_bids), limit)
        tried_before = track.bids_tried

        def after(share: float) -> int:
            return tried_before + math.ceil(share * (limit - tried_before))

        leaders = self._restarts(start, limit=after(RESTARTS_SHARE))
        finalists = track.admit(np.array([*leaders, *known]))
        best = track.race(start, finalists, first_days=track.usual_days, thorough=True).winner

        # What the other finalists found may add to the best one's gain.
        blends = [with_changes(self._keys, best, other, since=start) for other in finalists]
        moves = self._moves("final", from_truth_too=True)
        best = self._climb(best, moves, after(CLIMBS_SHARE), hunches=blends, thorough=True)
        best = tidied(track, self._keys, best)
        return Found(best, self._disagree(best, leaders), track.bids_tried)

    def _restarts(self, start: Floats, limit: int) -> list[Floats]:
        """Return each restart's last leader. A climb that ends early leaves room for another."""
        track = self._track
        share = math.ceil((limit - track.bids_tried) / FEWEST_RESTARTS)
        leaders = []
        for number in range(max(FEWEST_RESTARTS, RESTARTS_PER_KEY * len(self._keys))):
            if number >= FEWEST_RESTARTS and limit - track.bids_tried < share / 3:
                break
            leaders.append(self._restart(start, number, min(limit, track.bids_tried + share)))
        return leaders

    def _restart(self, start: Floats, number: int, limit: int) -> Floats:
        """The first climbs from `start`. The others begin far from it, to reach other peaks."""
        track = self._track
        moves = self._moves(f"restart {number}", from_truth_too=number == 0 or self._switching)
        if number > 0:
            leaps = moves.propose(start, hunches=[], count=SCATTERED_BIDS, leap_share=1.0)
            scattered = track.admit(leaps, limit)
            if len(scattered) > 0:
                gains = track.play(scattered, track.draw(FIRST_DAYS)).mean(axis=1)
                start = scattered[gains.argmax()]
        return self._climb(start, moves, limit)

    def _moves(self, name: str, from_truth_too: bool) -> Moves:
        """The moves of one climb. Its `name` gives it random numbers of its own."""
        rng = random.Random(f"{self._problem.seed} {name} {self._switching}")
        return Moves(
            self._problem, self._keys, rng, switching=self._switching, from_truth_too=from_truth_too
        )

    def _climb(
        self,
        leader: Floats,
        moves: Moves,
        limit: int,
        hunches: Sequence[Floats] = (),
        thorough: bool = False,
    ) -> Floats:
        """Race round after round, and return the last leader. The `hunches` run in the first."""
        track = self._track
        is_truthful = np.array_equal(leader, self._problem.truth, equal_nan=True)
        leap_share = LEAPS_WITHOUT_GAIN if is_truthful else LEAPS_WITH_GAIN
        round_size = self._round_size(limit - track.bids_tried)
        patience = SCHEDULE_PATIENCE if self._switching else PATIENCE
        # Many breakpoints take more rounds to try.
        patience = max(patience, math.ceil(2 * moves.breakpoint_count / round_size))

        idle_rounds = 0
        while idle_rounds < patience and track.bids_tried < limit:
            proposed = moves.propose(leader, list(hunches), round_size, leap_share=leap_share)
            challengers = track.admit(proposed, limit)
            if len(challengers) == 0:
                break
            outcome = track.race(leader, challengers, thorough=thorough)
            is_real = outcome.improvement > REAL_IMPROVEMENT * abs(outcome.gain)
            idle_rounds = 0 if is_real else idle_rounds + 1
            hunches = _combined(self._keys, outcome.winner, outcome.runners_up, since=leader)
            leader = outcome.winner
            leap_share = LEAPS_WITH_GAIN if outcome.gain > NEGLIGIBLE else LEAPS_WITHOUT_GAIN
        return leader

    def _round_size(self, bids_left: int) -> int:
        size = min(BIDS_PER_KEY * len(self._keys), LARGEST_ROUND)
        if self._switching:
            size = SCHEDULE_ROUND
        return max(4, min(size, bids_left // FEWEST_ROUNDS))

    def _disagree(self, best: Floats, leaders: list[Floats]) -> bool:
        """Whether fewer than two of the restarts' `leaders` come near the `best` bid's gain."""
        track = self._track
        gains = track.play(np.array([best, *leaders]), track.draw(track.usual_days))
        shortfalls = AGREEMENT * gains[0] - gains[1:]
        errors = shortfalls.std(axis=1) / np.sqrt(shortfalls.shape[1])
        agrees = shortfalls.mean(axis=1) <= CLEAR * errors + NEGLIGIBLE
        return bool(np.count_nonzero(agrees) < 2)


def _combined(keys: list[Key], winner: Floats, runners_up: Floats, since: Floats) -> list[Floats]:
    """The winner with the change of each runner-up, alone and on top of those before it."""
    bids = []
    with_all = winner
    for runner_up in runners_up[:6]:
        with_all = with_changes(keys, with_all, runner_up, since)
        bids += [with_changes(keys, winner, runner_up, since), with_all]
    return bids


def _does_better_on_check_days(problem: BiddingProblem, bid: Floats, than: Floats) -> bool:
    gains, rival_gains = problem.daily_gains(np.array([bid, than]), problem.check_days)
    lead = gains - rival_gains
    return bool(lead.mean() > NEGLIGIBLE)
