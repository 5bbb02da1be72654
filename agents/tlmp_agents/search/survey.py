"""A quick, wide look at all the bids, which tells a climb where to begin.

A climb keeps one leader, so it stops on the first peak that it meets, and the best peak is often
the narrowest. A survey keeps many. It cuts each key's range into stretches (see `keys.py`), and
for each stretch it keeps the best bid that has a value there. Those bids are the elites, and new
bids are moves from them. So a lie that loses money alone is still kept, until a move finds the
second lie that makes it pay. This is the idea of MAP-Elites (Mouret and Clune, 2015).

All of a survey's bids play the same few days. Its gains are therefore rough, and races decide.
"""

import numpy as np

from tlmp_agents.search.moves import Moves
from tlmp_agents.search.race import FIRST_DAYS, Track
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.arrays import Floats

SEARCH_DAYS_PER_SURVEY_DAY = 8
FIRST_GENERATION_SHARE = 0.25  # of a survey's bids
LATER_GENERATIONS = 16
SMALLEST_GENERATION = 16
# In the later generations, these shares of the bids are leaps and blends of two elites.
LEAP_SHARE = 0.2
BLEND_SHARE = 0.15
FAVOURED_ELITES = 4  # The best elite is chosen twice as often as the one this many places behind.


class Survey:
    """One survey, on days of its own."""

    def __init__(self, track: Track, moves: Moves) -> None:
        self._track = track
        self._keys = moves.keys
        self._moves = moves
        self._rng = moves.rng
        day_count = len(track.problem.search_days) // SEARCH_DAYS_PER_SURVEY_DAY
        self._days = track.pool.draw(max(FIRST_DAYS, day_count))
        self._bids: list[Floats] = []
        self._scores: list[float] = []
        # For each key and stretch, this is the place of its elite in `_bids`.
        self._elite_of: dict[tuple[int, int], int] = {}

    def run(self, start: Floats | None, max_tried: int) -> Floats:
        """Survey the bids, and return the elites, the best first.

        Args:
            start: The bid from which the first generation is made. Without one, that generation
                is of random schedules.
            max_tried: The survey ends when the track has tried this many bids in all.
        """
        track = self._track
        count = max_tried - track.bids_tried
        first_count = max(1, round(FIRST_GENERATION_SHARE * count))
        self._score(track.admit(self._first_generation(start, first_count), max_tried))
        # Leaps seldom hit the right few among many limits, so random bids join them. Random
        # schedules get restarts of their own instead.
        if self._moves.has_many_limits and not self._moves.switching:
            self._score(track.admit(self._moves.random_bids(first_count), max_tried))

        size = max(SMALLEST_GENERATION, count // LATER_GENERATIONS)
        for _ in range(LATER_GENERATIONS):
            if track.bids_tried >= max_tried:
                break
            self._score(track.admit(self._offspring(size), max_tried))
        return np.array(self._elites())

    @property
    def found_a_gain(self) -> bool:
        """Whether any bid has gained on the survey's days."""
        return max(self._scores) > NEGLIGIBLE

    def neutral_bids(self, count: int) -> Floats:
        """Up to `count` misreports, drawn at random, that made no difference on its days."""
        truth = self._track.problem.truth
        neutral = [
            bid
            for bid, score in zip(self._bids, self._scores, strict=True)
            if abs(score) <= NEGLIGIBLE and not np.array_equal(bid, truth, equal_nan=True)
        ]
        drawn = self._rng.sample(neutral, min(count, len(neutral)))
        return np.array(drawn).reshape(-1, len(truth))

    def _first_generation(self, start: Floats | None, count: int) -> Floats:
        truth = self._track.problem.truth
        if start is None:
            return np.vstack([truth, self._moves.random_bids(count)])
        # Up to two thirds pair one tight limit with false prices, and the rest are leaps.
        pairs = self._moves.pairs()[: 2 * count // 3]
        pairs_and_leaps = self._moves.propose(start, first_bids=pairs, count=count, leap_share=1.0)
        return np.vstack([start, truth, pairs_and_leaps])

    def _elites(self) -> list[Floats]:
        """The elites, the best first. Of those that gain the same, only one is listed."""
        by_score: dict[int, Floats] = {}
        for place in sorted(set(self._elite_of.values())):
            by_score.setdefault(round(self._scores[place] / NEGLIGIBLE), self._bids[place])
        return [by_score[score] for score in sorted(by_score, reverse=True)]

    def _offspring(self, count: int) -> Floats:
        rng = self._rng
        elites = self._elites()
        weights = [1 / (FAVOURED_ELITES + rank) for rank in range(len(elites))]
        offspring: list[Floats] = []
        for parent in rng.choices(elites, weights, k=count):
            first_bids = []
            if rng.random() < BLEND_SHARE:
                first_bids.append(self._blend(parent, *rng.choices(elites, weights)))
            offspring.extend(
                self._moves.propose(parent, first_bids, count=1, leap_share=LEAP_SHARE)
            )
        return np.array(offspring)

    def _blend(self, bid: Floats, other: Floats) -> Floats:
        """`bid` with about half of its keys from the `other`. Its prices all go together."""
        blend = bid.copy()
        takes_prices = self._rng.random() < 0.5
        for key in self._keys:
            is_taken = takes_prices if key.axis.is_price else self._rng.random() < 0.5
            if is_taken:
                blend[key.axis.entries] = other[key.axis.entries]
        return blend

    def _score(self, bids: Floats) -> None:
        """Play the bids, and make each the elite of those of its stretches in which it is best."""
        if len(bids) == 0:
            return
        gains = self._track.pool.play(bids, self._days).mean(axis=1)
        scores = self._track.scores(bids, gains)
        for bid, score in zip(bids, scores.tolist(), strict=True):
            place = len(self._bids)
            self._bids.append(bid)
            self._scores.append(score)
            for number, key in enumerate(self._keys):
                for stretch in key.stretches_of(bid):
                    elite = self._elite_of.setdefault((number, stretch), place)
                    if score > self._scores[elite] + NEGLIGIBLE:
                        self._elite_of[number, stretch] = place
