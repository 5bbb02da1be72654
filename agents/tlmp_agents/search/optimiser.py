"""The search for the best bid: independent restarts, each of which surveys, races and climbs.

1. A restart begins with a survey (`survey.py`), which tries many bids on a few days, and keeps the
   best in each region. These race on more days (`race.py`), and a climb (`climb.py`) improves the
   winner by local search.
2. Each restart has its own moves and days. The best of their results climbs on with longer races,
   is compared closely with its neighbours, and is made simple by `tidying.py`. If its gain is
   noisy, that comparison is made on far more days (`polish.py`).
3. If fewer than two restarts came near that result, it was found by luck, and a better one may
   exist. The restarts are then said to disagree. They all draw on one pool of days, so their
   agreement says little if the gain is made on very few of those. That is reported too.
4. With several periods, all of that is done again from the best daily bid, with moves that add
   switches. Some restarts begin from random schedules instead. The best schedule replaces the
   daily bid only if it does better on the check days.
"""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tlmp_agents.search.climb import climb, scan
from tlmp_agents.search.keys import FINEST, keys_of, with_changes
from tlmp_agents.search.moves import Moves
from tlmp_agents.search.polish import NOISY, VERY_NOISY, polished
from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.race import CLEAR, FIRST_DAYS, Track, standard_error
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_agents.search.survey import Survey
from tlmp_agents.search.tidying import tidied
from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.bids import Bid

FEWEST_RESTARTS = 3
FEWEST_RANDOM_RESTARTS = 3  # These begin from random schedules, and come next if bids are left.
MOST_RESTARTS = 8
# A restart seldom leaves its peak after this many bids, so a larger budget buys more restarts.
# These count against the part of the budget that comes before `RESTARTS_END`.
ENOUGH_FOR_A_RESTART = 1000
ENOUGH_FOR_A_SCHEDULE_RESTART = 5000
SAME_PEAK = 0.98  # Gains are on the same peak if the lesser is this share of the greater.
# Each step ends when this share of a search's budget is spent. The rest is for tidying.
RESTARTS_END = 0.68
FINAL_CLIMB_END = 0.93
NOISY_CLIMB_END = 0.76  # Polishing a noisy gain takes more bids than a scan does.
SCAN_END = 0.97  # Polishing, which takes the place of the scan, ends here too.
DAILY_SHARE = 0.2  # of the whole budget, if schedules are searched too

# These are the shares of a restart's bids that its survey takes. A schedule is built up switch by
# switch, so its climb needs more of them.
SURVEY_SHARE_PER_KEY = 0.11
MOST_SURVEY_SHARE = 0.6
SCHEDULE_SURVEY_SHARE = 0.4
ELITES_RACED = 16
NEUTRAL_BIDS_RACED = 32
AGREEMENT = 0.8  # A restart agrees with the result if it has this share of its gain.
TOO_UNCERTAIN = 1 / 3  # A gain rests on rare days if its standard error is this share of it.


class Found(NamedTuple):
    """What the optimiser found."""

    bid: Floats  # a row
    restarts_disagree: bool
    rests_on_rare_days: bool  # Even the deeper pool has too few of the days on which it pays.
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
        if not _has_periods(problem):
            daily = _Search(self, track, switching=False)
            return daily.run(problem.truth, self.budget, self.known_bids)

        daily_budget = math.ceil(DAILY_SHARE * self.budget)
        best_daily = _Search(self, track, switching=False).run(problem.truth, daily_budget)
        schedules = _Search(self, track, switching=True)
        best_schedule = schedules.run(best_daily.bid, self.budget, self.known_bids)
        both = np.array([best_daily.bid, best_schedule.bid])
        daily_gain, schedule_gain = problem.gains(both, problem.check_days)
        if schedule_gain - daily_gain <= NEGLIGIBLE:
            return best_daily._replace(bids_tried=track.bids_tried)

        # Restarts that begin at the daily bid agree with any schedule that adds little to it. That
        # is no check, so any doubt about the daily bid then holds for the schedule too.
        if best_daily.restarts_disagree and daily_gain >= AGREEMENT * schedule_gain:
            return best_schedule._replace(restarts_disagree=True)
        return best_schedule


class _Search:
    """The restarts for daily bids, or with `switching` for schedules."""

    def __init__(self, optimiser: Optimiser, track: Track, switching: bool) -> None:
        self._track = track
        self._problem = track.problem
        self._switching = switching
        self._keys = keys_of(track.problem, optimiser.digits)

    def run(self, start: Floats, max_tried: int, known_bids: Sequence[Floats] = ()) -> Found:
        """Search from `start`, until the track has tried `max_tried` bids in all."""
        track = self._track
        known = track.admit(np.array(known_bids), max_tried)
        tried_before = track.bids_tried

        def after(share: float) -> int:
            return tried_before + math.ceil(share * (max_tried - tried_before))

        leaders = self._restarts(start, max_tried=after(RESTARTS_END))
        finalists = track.admit(np.array([*leaders, *known]))
        final = track.race(start, finalists, first_days=track.usual_days, last_days=track.most_days)
        best = final.winner

        # What the other finalists found may add to the best one's gain.
        blends = [with_changes(self._keys, best, other, since=start) for other in finalists]
        moves = self._moves("final", from_truth_too=True)
        climb_end = FINAL_CLIMB_END
        if self._needs_polish(best):
            track.pool.adapt_to(best, most_luck=VERY_NOISY)
            climb_end = NOISY_CLIMB_END
        best = climb(
            track,
            moves,
            best,
            max_tried=after(climb_end),
            last_days=track.most_days,
            first_bids=blends,
        )
        moves = self._moves("scan", from_truth_too=False)
        is_noisy = self._needs_polish(best)
        if is_noisy:
            track.pool.adapt_to(best, most_luck=VERY_NOISY)
            best = polished(track, moves, best, contenders=finalists, max_tried=after(SCAN_END))
        else:
            track.pool.adapt_to(best)
            best = scan(track, moves, best, max_tried=after(SCAN_END))
        best = tidied(track, self._keys, best, is_noisy=is_noisy)
        return Found(
            bid=best,
            restarts_disagree=self._disagree(best, leaders),
            rests_on_rare_days=self._rests_on_rare_days(best),
            bids_tried=track.bids_tried,
        )

    def _needs_polish(self, bid: Floats) -> bool:
        """Return whether the bid's gain is noisy, and can be polished.

        A schedule has too many neighbours to compare on a whole pool, so it is never polished. Nor
        is a bid in a market that is too slow to have a deeper pool.
        """
        if _has_periods(self._problem):
            return False
        pool = self._track.pool
        is_noisy = pool.is_deep or pool.luck(bid) > NOISY
        # The deeper pool is costly to set up, so it is asked for last.
        return is_noisy and self._problem.deeper is not None

    def _restarts(self, start: Floats, max_tried: int) -> list[Floats]:
        """Each restart's result.

        The bids are divided evenly among as many restarts as they are enough for, which are the
        funded ones. A restart often ends early. The bids that it leaves go first to a schedule's
        random restarts, and then to further restarts for as long as the results differ.
        """
        track = self._track
        available = max_tried - track.bids_tried
        funded = self._funded_restarts(available)
        bids_each = math.ceil(available / funded)
        planned = funded
        if self._switching:
            planned = max(funded, FEWEST_RESTARTS + FEWEST_RANDOM_RESTARTS)

        leaders: list[Floats] = []
        for number in range(MOST_RESTARTS):
            bids_left = max_tried - track.bids_tried
            if number >= FEWEST_RESTARTS and bids_left < bids_each / 3:
                break
            if number >= planned and self._is_settled(leaders):
                break
            # Schedules that grow from one daily bid can all miss the same peak.
            is_random = self._switching and FEWEST_RESTARTS <= number < planned
            restart_end = track.bids_tried + min(bids_each, bids_left)
            leaders.append(self._restart(None if is_random else start, number, restart_end))
        return leaders

    def _funded_restarts(self, available: int) -> int:
        """Return the number of restarts for which the `available` bids are enough."""
        enough = ENOUGH_FOR_A_SCHEDULE_RESTART if self._switching else ENOUGH_FOR_A_RESTART
        return min(max(FEWEST_RESTARTS, available // enough), MOST_RESTARTS)

    def _is_settled(self, leaders: list[Floats]) -> bool:
        """Whether enough restarts have reached the greatest gain among the `leaders`."""
        pool = self._track.pool
        gains = pool.play(np.array(leaders), pool.draw(self._track.usual_days)).mean(axis=1)
        is_at_the_top = gains >= SAME_PEAK * gains.max() - NEGLIGIBLE
        return bool(np.count_nonzero(is_at_the_top) >= FEWEST_RESTARTS)

    def _restart(self, start: Floats | None, number: int, max_tried: int) -> Floats:
        """Survey the bids, race the best of the survey's elites, and climb from the winner.

        Without a `start`, the survey begins with random schedules, and the truth leads at first.
        """
        track = self._track
        survey_share = min(SURVEY_SHARE_PER_KEY * len(self._keys), MOST_SURVEY_SHARE)
        if self._switching:
            survey_share = SCHEDULE_SURVEY_SHARE
        survey_end = track.bids_tried + math.ceil(survey_share * (max_tried - track.bids_tried))
        survey = Survey(track, self._moves(f"survey {number}", from_truth_too=True))
        elites = survey.run(start, max_tried=survey_end)

        start = self._problem.truth if start is None else start
        if survey.found_a_gain:
            first_days = max(FIRST_DAYS, track.fewest_days // 4)
            leader = track.race(start, elites[:ELITES_RACED], first_days=first_days).winner
        else:
            leader = self._look_on_rare_days(start, survey)
            if leader is start:
                return start

        moves = self._moves(f"climb {number}", from_truth_too=False)
        leader = climb(track, moves, leader, max_tried=max_tried, last_days=track.usual_days)
        track.pool.adapt_to(leader)
        return leader

    def _look_on_rare_days(self, start: Floats, survey: Survey) -> Floats:
        """After a survey that found nothing, return a bid that pays on rare days, or `start`.

        The candidates are the probes that gained, and bids that made no difference on the survey's
        few days. A problem without a deeper pool has too few days to look for such gains.
        """
        track = self._track
        if self._problem.deeper is None:
            return start
        candidates = np.vstack([track.pool.gaining_probes, survey.neutral_bids(NEUTRAL_BIDS_RACED)])
        winner = track.race(
            start, candidates, first_days=track.fewest_days, last_days=track.most_days
        ).winner
        if winner is not start:
            track.pool.adapt_to(winner)
        return winner

    def _moves(self, name: str, from_truth_too: bool) -> Moves:
        """The moves of one step of the search. Its `name` gives it random numbers of its own."""
        rng = random.Random(f"{self._problem.seed} {name} {self._switching}")
        return Moves(
            self._problem, self._keys, rng, switching=self._switching, from_truth_too=from_truth_too
        )

    def _disagree(self, best: Floats, leaders: list[Floats]) -> bool:
        """Whether fewer than two of the restarts' `leaders` come near the `best` bid's gain."""
        track = self._track
        gains = track.pool.play(np.array([best, *leaders]), track.pool.draw(track.usual_days))
        shortfalls = AGREEMENT * gains[0] - gains[1:]
        errors = shortfalls.std(axis=1) / np.sqrt(shortfalls.shape[1])
        agrees = shortfalls.mean(axis=1) <= CLEAR * errors + NEGLIGIBLE
        return bool(np.count_nonzero(agrees) < 2)

    def _rests_on_rare_days(self, best: Floats) -> bool:
        """Whether even the deeper pool leaves the `best` bid's gain very uncertain."""
        pool = self._track.pool
        if not pool.is_deep:
            return False
        gains = pool.play(best[None], pool.draw(len(pool)))
        return bool(standard_error(gains)[0] > TOO_UNCERTAIN * abs(gains.mean()) + NEGLIGIBLE)


def _has_periods(problem: BiddingProblem) -> bool:
    return len(problem.truth) > len(problem.axes)
