"""Proposing challengers: bids that differ from the leader in a few keys.

A move changes keys over a span of periods. There are four kinds:

- A jump moves one key to a breakpoint, which is how a new kind of gain is found.
- A leap moves several keys to breakpoints at once, since some lies pay only together.
- A step moves one or two keys a little, which is how a gain is refined.
- In a schedule, a switch from one value to the next may move to another period.

For a daily bid the span is the whole day. For a schedule it may begin or end at any period, and so
adds one or two switches.
"""

import math
import random
from collections.abc import Iterator
from itertools import chain, cycle, islice

import numpy as np

from tlmp_agents.search.breakpoints import BidAxis
from tlmp_agents.search.problem import BiddingProblem
from tlmp_gym.arrays import Floats

CENT = 0.01  # $/MWh. Markets take prices to the cent, so this is a price's usual tick.
FINEST = 6  # significant digits of a key's range
EVEN_POINTS = 5  # Evenly spaced values count as breakpoints too, in case the others miss a gain.
MOST_LIMITS_IN_A_LEAP = 3
Span = tuple[int, int]  # the first period, and the one after the last


class Key:
    """One key of a bid, with the values that it may move to.

    Attributes:
        tick: The smallest step that it takes.
        extremes: Its bounds and the ends of the range that passes the conduct test, if untrue.
        breakpoints: Those, the truth, its thresholds, a tick beside each tie, and an even grid.
    """

    def __init__(self, axis: BidAxis, truth: float, digits: int) -> None:
        self.axis = axis
        self.truth = truth
        self.width = axis.high - axis.low or 1.0
        finest = self.width / 10 ** (digits - 1)
        if axis.is_price and digits >= FINEST:
            finest = min(finest, CENT * axis.dollar)
        self.tick = _power_of_ten(max(finest, min(CENT * axis.dollar, self.width / 100)))

        self.extremes = sorted({axis.low, axis.high, *axis.passing} - {truth})
        beside_ties = [self.on_grid(tie + way * self.tick) for tie in axis.ties for way in (-1, 1)]
        evenly = np.linspace(axis.low, axis.high, EVEN_POINTS)[1:-1]
        between = {*axis.thresholds.tolist(), *beside_ties, *map(self.on_grid, evenly)}
        self.breakpoints = [*self.extremes, truth, *sorted(between - {*self.extremes, truth})]

    def on_grid(self, value: float, step: float = 0.0) -> float:
        """Round a value to a tick, or more coarsely after a large `step`, and keep it in bounds."""
        grid = max(self.tick, _power_of_ten(abs(step) / 3 or self.tick))
        rounded = round(float(value), -round(math.log10(grid))) + 0.0
        return min(max(rounded, self.axis.low), self.axis.high)

    def values(self, bid: Floats) -> Floats:
        """A copy of its entries in a bid, with a number in place of NaN."""
        values = bid[self.axis.entries]
        return np.full(len(values), self.axis.least_lie) if np.isnan(values[0]) else values.copy()

    def put(self, bid: Floats, span: Span, value: float | list[float]) -> None:
        """Change a bid in place over a span. A key without periods changes for the whole day."""
        values = self.values(bid)
        values[slice(*span) if len(values) > 1 else slice(None)] = value
        bid[self.axis.entries] = values
        self.fill_gaps(bid)

    def fill_gaps(self, bid: Floats) -> None:
        """A list cannot leave single periods out, so they get the nearest number to the truth."""
        values = bid[self.axis.entries]
        is_left_out = np.isnan(values)
        if not is_left_out.all():
            values[is_left_out] = self.axis.least_lie


def keys_of(problem: BiddingProblem, digits: int = FINEST) -> list[Key]:
    """The problem's keys, whose ticks resolve their ranges to that number of `digits`."""
    return [
        Key(axis, truth=float(problem.truth[axis.entries.start]), digits=digits)
        for axis in problem.axes.values()
    ]


def level_spans(values: np.ndarray) -> list[Span]:
    """Cut a key's values into the spans over which they stay the same."""
    switches = (np.flatnonzero(values[1:] != values[:-1]) + 1).tolist()
    return list(zip([0, *switches], [*switches, len(values)], strict=True))


def with_changes(keys: list[Key], bid: Floats, other: Floats, since: Floats) -> Floats:
    """`bid`, with the entries in which `other` differs from the bid that both came from."""
    is_changed = (other != since) & ~(np.isnan(other) & np.isnan(since))
    blend = np.where(is_changed, other, bid)
    for key in keys:
        key.fill_gaps(blend)
    return blend


class Moves:
    """One climb's source of challengers. It never proposes a bid twice."""

    def __init__(
        self,
        problem: BiddingProblem,
        keys: list[Key],
        rng: random.Random,
        *,
        switching: bool,
        from_truth_too: bool,
    ) -> None:
        """Set the moves up.

        Args:
            problem: What is searched.
            keys: The problem's keys.
            rng: The source of all choices.
            switching: Whether a move may add switches. If not, it holds for the whole day.
            from_truth_too: Whether half of the leaps begin at the truth, and not at the leader.
        """
        self._truth = problem.truth
        self._keys = keys
        self._prices = [key for key in keys if key.axis.is_price]
        self._limits = [key for key in keys if not key.axis.is_price]
        self._rng = rng
        self._from_truth_too = from_truth_too
        self._switching = switching
        self._periods = problem.periods
        self._proposed: set[bytes] = set()
        self._jumps = [(key, value) for key in keys for value in key.breakpoints]
        rng.shuffle(self._jumps)
        self._next_jump = cycle(self._jumps)

    @property
    def breakpoint_count(self) -> int:
        """How many jumps it takes to try every breakpoint of every key."""
        return len(self._jumps)

    def propose(
        self, leader: Floats, hunches: list[Floats], count: int, leap_share: float
    ) -> Floats:
        """Return up to `count` new bids, by [bid, entry].

        Args:
            leader: The best bid so far.
            hunches: Bids that come before any move.
            count: How many are wanted.
            leap_share: The share of the moves that are leaps.
        """
        self._proposed.add(leader.tobytes())
        fresh: list[Floats] = []
        # Where few moves are possible, most are repeats, so the attempts have to end somewhere.
        for bid in chain(hunches, islice(self._moves(leader, leap_share), 2 * count)):
            if bid.tobytes() not in self._proposed:
                self._proposed.add(bid.tobytes())
                fresh.append(bid)
            if len(fresh) == count:
                break
        return np.array(fresh).reshape(-1, len(leader))

    def _moves(self, leader: Floats, leap_share: float) -> Iterator[Floats]:
        refinements = [self._jump, self._step]
        if self._switching:
            refinements.append(self._move_switch)
        while True:
            bid = leader.copy()
            if self._rng.random() < leap_share:
                self._leap(bid)
            else:
                self._rng.choice(refinements)(bid)
            yield bid

    def _jump(self, bid: Floats) -> None:
        """Move one key to a breakpoint. The keys and their breakpoints take turns."""
        key, value = next(self._next_jump)
        key.put(bid, self._span(bid, key), value)

    def _step(self, bid: Floats) -> None:
        """Move one key a little, or two at once, since a gain may lie along a ridge."""
        rng = self._rng
        first = rng.choice(self._keys)
        span = self._span(bid, first)
        step = self._step_size(first)
        self._shift(bid, first, span, step)
        if len(self._keys) == 1 or rng.random() < 0.7:
            return
        second = rng.choice([key for key in self._keys if key is not first])
        if first.axis.is_price and second.axis.is_price:
            # What a store does depends on the gap between its prices, so that gap is kept.
            self._shift(bid, second, span, step / first.axis.dollar * second.axis.dollar)
        else:
            self._shift(bid, second, span, self._step_size(second))

    def _move_switch(self, bid: Floats) -> None:
        """Move a switch to an earlier or a later period."""
        rng = self._rng
        keys = [rng.choice(self._keys)]
        switches = [start for start, _ in level_spans(keys[0].values(bid))[1:]]
        if not switches:
            self._jump(bid)
            return
        switch = rng.choice(switches)
        shift = rng.choice([-1, 1]) * rng.choice([1, 1, 1, 2, 3, rng.randint(1, self._periods)])
        radius = 0
        if rng.random() < 0.4:
            # Switches often work together, so those of all keys within some radius move alike.
            keys = self._keys
            radius = rng.choice([0, rng.randint(1, self._periods)])
        for key in keys:
            _slide(bid[key.axis.entries], switch - radius, switch + radius, shift)

    def _leap(self, bid: Floats) -> None:
        """Move several keys to breakpoints at once, since some lies pay only together."""
        rng = self._rng
        if self._from_truth_too and rng.random() < 0.5:
            bid[:] = self._truth
        prices = [key for key in self._prices if rng.random() < 0.75]
        limit_count = min(len(self._limits), rng.randint(0, MOST_LIMITS_IN_A_LEAP))
        keys = [*prices, *rng.sample(self._limits, limit_count)] or self._keys
        values = {key: self._leap_value(key) for key in keys}
        if len(prices) > 1 and rng.random() < 0.5:
            # A store moves its whole day only if it moves both of its prices to the same level.
            first = rng.choice(prices)
            level = values[first] / first.axis.dollar
            values |= {
                key: key.on_grid(level * key.axis.dollar) for key in prices if key is not first
            }
        for (key, value), span in zip(values.items(), self._leap_spans(len(values)), strict=True):
            key.put(bid, span, value)

    def _leap_spans(self, count: int) -> list[Span]:
        """A span for each key of a leap. They overlap, so that the keys can work together."""
        rng = self._rng
        periods = self._periods
        whole_day = (0, periods)
        if not self._switching:
            return [whole_day] * count
        start, end = self._one_switch() if rng.random() < 0.7 else self._two_switches()
        spans = []
        for _ in range(count):
            # The operator looks ahead, so one lie may have to be in force before another begins.
            wider = (rng.randint(0, start), rng.randint(end, periods))
            spans.append(rng.choice([(start, end), (start, end), wider, wider, whole_day]))
        return spans

    def _leap_value(self, key: Key) -> float:
        rng = self._rng
        kind = rng.random()
        if kind < 0.5:
            return rng.choice(key.extremes or [key.truth])
        if kind < 0.85:
            return rng.choice(key.breakpoints)
        return key.on_grid(rng.uniform(key.axis.low, key.axis.high), step=key.width / 10)

    def _span(self, bid: Floats, key: Key) -> Span:
        """The whole day, or for a schedule one of the key's levels, or a span with new switches."""
        periods = self._periods
        if not self._switching:
            return 0, periods
        rng = self._rng
        kind = rng.random()
        if kind < 0.3:
            values = key.values(bid)
            return rng.choice(level_spans(values)) if len(values) > 1 else (0, periods)
        return self._one_switch() if kind < 0.55 else self._two_switches()

    def _one_switch(self) -> Span:
        """The periods before some boundary, or those after it."""
        switch = self._rng.randint(1, self._periods - 1)
        return self._rng.choice([(0, switch), (switch, self._periods)])

    def _two_switches(self) -> Span:
        """A span anywhere in the day. Short ones are the likeliest."""
        length = int(_log_uniform(self._rng, 1, self._periods))
        start = self._rng.randint(0, self._periods - length)
        return start, start + length

    def _step_size(self, key: Key) -> float:
        """Steps of all sizes are tried, but the finest less often."""
        least = key.tick if self._rng.random() < 0.3 else max(key.tick, key.width / 1000)
        size = _log_uniform(self._rng, least, max(least, key.width / 2))
        return self._rng.choice([-size, size])

    @staticmethod
    def _shift(bid: Floats, key: Key, span: Span, step: float) -> None:
        values = key.values(bid)
        in_span = values[slice(*span)] if len(values) > 1 else values
        moved = {value: key.on_grid(value + step, step) for value in set(in_span.tolist())}
        key.put(bid, span, [moved[value] for value in in_span.tolist()])


def _slide(values: Floats, first: int, last: int, shift: int) -> None:
    """Move all switches from period `first` to period `last` by `shift` periods, in place."""
    periods = np.arange(len(values))
    is_changed = (first + min(shift, 0) <= periods) & (periods < last + max(shift, 0))
    sources = np.clip(periods - shift, first - 1, last).clip(0, len(values) - 1)
    values[is_changed] = values[sources[is_changed]]


def _power_of_ten(value: float) -> float:
    """The greatest power of ten that is no more than `value`."""
    return float(10.0 ** math.floor(math.log10(value) + 1e-9))


def _log_uniform(rng: random.Random, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())
