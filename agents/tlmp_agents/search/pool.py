"""The pool of days on which a search plays its bids, and how days are drawn from it.

Some bids pay only on rare days, which a few days drawn evenly would miss. So days are drawn by
importance sampling. A few bids, the probes, play the whole pool, and the days on which one of them
has an unusual effect are drawn more often. A day's gain is weighted by the inverse of how often it
is drawn, which keeps every mean unbiased.

The pool may hold so few of the rare days that a search would fit its bid to those very days. It is
then exchanged for a deeper pool, which has many more.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.statistics import NEGLIGIBLE, systematic_sample
from tlmp_gym.arrays import Floats, Ints

NUDGE = 0.1  # $/MWh
STANDS_OUT = 4  # A day is unusual if its squared deviation is this many times the mean one.
MOST_UNUSUAL_SHARE = 0.4  # of the draws go to unusual days
MUCH_LUCK = 0.08  # The pool is too shallow if luck can move a mean by this share of the gain.


class Draw(NamedTuple):
    """Some days, and the weights that make their mean stand for that of the whole pool."""

    days: Ints
    weights: Floats


class Pool:
    """The days of one search, with what its bids have gained on them so far.

    Attributes:
        is_deep: Whether it has been exchanged for the problem's deeper pool.
        gaining_probes: Those of the first probes that gain on the pool, by [bid, entry].
    """

    def __init__(self, problem: BiddingProblem, probes: Floats) -> None:
        """Play the `probes`, which are rows, on all of the problem's days."""
        self.is_deep = False
        self._problem = problem
        self._rng = np.random.default_rng([problem.seed, 1])
        # A bid's gain is NaN on each day that it has not played yet.
        self._remembered: dict[bytes, Floats] = {}
        # A day's unusualness is the greatest that any probe has shown.
        self._unusualness = np.zeros(len(problem.all_days))
        # This is the most that a single day has moved a probe's mean, in dollars a day.
        self._greatest_pull = 0.0
        self._chances = _chances(self._unusualness)
        probe_gains = problem.daily_gains(probes, problem.all_days)
        for gains in probe_gains:
            self._note_unusual_days(gains)
        self.gaining_probes = probes[probe_gains.mean(axis=1) > NEGLIGIBLE]

    def __len__(self) -> int:
        return len(self._unusualness)

    def draw(self, count: int) -> Draw:
        """Draw `count` days afresh. If there are no more than that, each is taken once."""
        size = len(self)
        if count >= size:
            return Draw(np.arange(size), np.ones(size))
        # Systematic sampling spreads the draws out, so that few days come up twice. With the
        # unusual days side by side, even a short draw also gets its due share of them.
        order = self._rng.permutation(size)
        order = order[np.argsort(self._unusualness[order] > 0, kind="stable")]
        days = systematic_sample(order, self._chances, count=count, rng=self._rng)
        return Draw(days, 1 / (size * self._chances[days]))

    def play(self, bids: Floats, draw: Draw) -> Floats:
        """The weighted gains of the `bids`, in dollars by [bid, day of the `draw`]."""
        days, places = np.unique(draw.days, return_inverse=True)
        if len(days) < len(self._problem.search_days) // 2:
            gains = self._problem.daily_gains(bids, days)
        else:
            gains = self._remembered_gains(bids, days)
        return np.asarray(gains.reshape(len(bids), len(days))[:, places] * draw.weights)

    def adapt_to(self, bid: Floats, most_luck: float = MUCH_LUCK) -> None:
        """Make a good bid a probe, and go to the deeper pool if this one is too shallow for it.

        It is too shallow if the bid's `luck` is more than `most_luck`. Probing the deeper pool is
        costly, so this does nothing once the pool is deep.
        """
        if self.is_deep:
            return
        self.probe(bid)
        if self.luck(bid) <= most_luck or self._problem.deeper is None:
            return
        self._deepen(self._problem.deeper)
        self.probe(bid)

    def luck(self, bid: Floats) -> float:
        """Return the share of a bid's gain by which luck can move a mean over the pool."""
        (gains,) = self._remembered_gains(bid[None], np.arange(len(self)))
        gain = abs(gains.mean())
        if gain == 0:
            return 0.0
        standard_error = gains.std() / np.sqrt(len(gains))
        return float(max(standard_error, _pull(gains), self._greatest_pull) / gain)

    def _deepen(self, deeper: BiddingProblem) -> None:
        """The deeper pool begins with this one's days, so all that is known of them still holds."""
        new_days = (0, len(deeper.all_days) - len(self))
        self.is_deep = True
        self._problem = deeper
        # The known unusual days are only a part of the deeper pool's, so they get fewer draws.
        old_share = len(self) / len(deeper.all_days)
        self._unusualness = np.pad(old_share * self._unusualness, new_days)
        for identity, record in self._remembered.items():
            self._remembered[identity] = np.pad(record, new_days, constant_values=np.nan)

    def probe(self, bid: Floats) -> Floats:
        """Return a bid's gain on every day. The days that stand out are then drawn more often."""
        (gains,) = self._remembered_gains(bid[None], np.arange(len(self)))
        self._note_unusual_days(gains)
        return np.asarray(gains)

    def _note_unusual_days(self, gains: Floats) -> None:
        """Raise the chances of the days that stand out among one probe's `gains`."""
        deviations = np.abs(gains - np.median(gains))
        self._greatest_pull = max(self._greatest_pull, _pull(gains))
        squares = deviations**2 + NEGLIGIBLE**2
        # Ordinary scatter is left out, so that it takes no draws from the days that stand out.
        excess = (squares - STANDS_OUT * squares.mean()) / squares.sum()
        self._unusualness = np.maximum(self._unusualness, excess)
        self._chances = _chances(self._unusualness)

    def _remembered_gains(self, bids: Floats, days: Ints) -> Floats:
        """The few bids that get many days come up again and again, so no day is cleared twice."""
        records = [self._record_of(bid) for bid in bids]

        # Bids that lack the same days are played in one call, which can then use all cores.
        bids_lacking = defaultdict(list)
        for number, record in enumerate(records):
            new_days = tuple(days[np.isnan(record[days])].tolist())
            if new_days:
                bids_lacking[new_days].append(number)
        for new_days, numbers in bids_lacking.items():
            new_gains = self._problem.daily_gains(bids[numbers], new_days)
            for number, gains in zip(numbers, new_gains, strict=True):
                records[number][list(new_days)] = gains
        return np.array([record[days] for record in records])

    def _record_of(self, bid: Floats) -> Floats:
        identity = bid.tobytes()
        if identity == self._problem.truth.tobytes():
            return np.zeros(len(self))
        return self._remembered.setdefault(identity, np.full(len(self), np.nan))


def first_probes(problem: BiddingProblem) -> Floats:
    """For each key, the truth with that key as far off as the conduct test lets it be.

    A price is also moved just a little, since a unit that never runs cannot reveal unusual days.
    """
    bids = []
    for axis in problem.axes.values():
        low, high = axis.passing
        farthest = low if axis.least_lie - low > high - axis.least_lie else high
        values = [farthest]
        if axis.is_price:
            nudge = np.sign(farthest - axis.least_lie) * NUDGE * axis.dollar
            values.append(np.clip(axis.least_lie + nudge, low, high))
        for value in values:
            bid = problem.truth.copy()
            bid[axis.entries] = value
            bids.append(bid)
    return np.array(bids)


def _pull(gains: Floats) -> float:
    """The most that a single day moves the mean of these `gains`, in dollars a day."""
    return float(np.abs(gains - np.median(gains)).max()) / len(gains)


def _chances(unusualness: Floats) -> Floats:
    """The probability with which each day is drawn.

    Unusual days get their full share of the draws once they hold half of a probe's variance.
    """
    even = np.full(len(unusualness), 1 / len(unusualness))
    total = float(unusualness.sum())
    if total == 0:
        return even
    unusual_share = MOST_UNUSUAL_SHARE * min(1.0, 2 * total)
    return (1 - unusual_share) * even + unusual_share * unusualness / total
