"""Proposing challengers: bids that differ from the leader in a few keys.

A move changes keys over a span of periods. There are four kinds:

- A jump moves one key, or all prices, to a breakpoint, which is how a new kind of gain is found.
- A leap moves several keys to breakpoints at once, since some lies pay only together.
- A step moves one or two keys a little, which is how a gain is refined.
- In a schedule, a switch from one value to the next may move to another period.

A leap, and a jump of all prices, sometimes takes a random value between breakpoints instead.

For a daily bid the span is the whole day. For a schedule it may begin or end at any period, and so
adds one or two switches.
"""

import random
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, cycle, islice, pairwise, product

import numpy as np

from tlmp_agents.search.keys import Key, Span, level_spans
from tlmp_agents.search.problem import BiddingProblem
from tlmp_gym.arrays import Floats

LIMITS_IN_A_LEAP = (0, 1, 1, 2, 3)  # One of these counts is drawn.
MOST_RANDOM_SWITCHES = 5  # in a random schedule
# In each span of a random bid, a price and a limit have these chances of a random value.
RANDOM_PRICE_CHANCE = 0.75
RANDOM_LIMIT_CHANCE = 0.5


class Moves:
    """A source of new bids for one survey or climb. It never proposes a bid twice.

    Attributes:
        keys: The keys that it moves.
        switching: Whether a move may add switches. If not, it holds for the whole day.
        rng: The source of all its choices.
    """

    def __init__(
        self,
        problem: BiddingProblem,
        keys: list[Key],
        rng: random.Random,
        *,
        switching: bool,
        from_truth_too: bool,
    ) -> None:
        """With `from_truth_too`, half of the leaps begin at the truth, and not at the leader."""
        self._truth = problem.truth
        self.keys = keys
        self._prices = [key for key in keys if key.axis.is_price]
        self._limits = [key for key in keys if not key.axis.is_price]
        self.rng = rng
        self._from_truth_too = from_truth_too
        self.switching = switching
        self._periods = problem.periods
        self._proposed: set[bytes] = set()
        self._jumps = [(key, value) for key in keys for value in key.breakpoints]
        rng.shuffle(self._jumps)
        self._next_jump = cycle(self._jumps)

    @property
    def breakpoint_count(self) -> int:
        """How many jumps it takes to try every breakpoint of every key."""
        return len(self._jumps)

    @property
    def has_many_limits(self) -> bool:
        """Whether there are more limits than a leap chooses at once."""
        return len(self._limits) > max(LIMITS_IN_A_LEAP)

    def propose(
        self, leader: Floats, first_bids: Sequence[Floats], count: int, leap_share: float
    ) -> Floats:
        """Return up to `count` new bids, by [bid, entry].

        Args:
            leader: The best bid so far.
            first_bids: Bids that come before any move.
            count: How many are wanted.
            leap_share: The share of the moves that are leaps.
        """
        # Where few moves are possible, most are repeats, so the attempts have to end somewhere.
        attempts = islice(self._moves(leader, leap_share), 2 * count)
        return self._new_among(chain(first_bids, attempts), leader, count)

    def neighbours(self, leader: Floats, steps: Sequence[float], count: int) -> Floats:
        """Up to `count` new bids, each with one of the leader's lies moved up or down.

        The `steps` are shares of the key's scale.
        """
        bids = []
        for key in self.keys:
            entries = leader[key.axis.entries]
            for span in level_spans(key.values(leader)):
                value = entries[span[0]]
                if not (np.isnan(value) or value == key.truth):
                    bids += self._stepped(leader, [key], span, steps)
        self.rng.shuffle(bids)
        return self._new_among(bids, leader, count)

    def steps_and_jumps(self, leader: Floats, steps: Sequence[float], count: int) -> Floats:
        """Up to `count` new daily bids, each a step or a jump away from the leader.

        Any key may step or jump to a breakpoint, and all prices may step together. The `steps` are
        shares of a key's scale. A misreported key also jumps to values between its breakpoints,
        since a mean over many days can have narrow peaks there.
        """
        whole_day = (0, self._periods)
        bids = []
        for key in self.keys:
            bids += self._stepped(leader, [key], whole_day, steps)
        if len(self._prices) > 1:
            bids += self._stepped(leader, self._prices, whole_day, steps)
        lies = [key for key in self.keys if key.is_misreported(leader)]
        grid = [(key, value) for key in lies for value in key.grid_around(leader)]
        for key, value in [*self._jumps, *grid]:
            bid = leader.copy()
            key.put(bid, whole_day, value)
            bids.append(bid)
        self.rng.shuffle(bids)
        return self._new_among(bids, leader, count)

    def pairs(self) -> list[Floats]:
        """Bids with one limit at an extreme and the prices in one stretch, for each such pair.

        A tight limit often pays only at the right price, and chance alone seldom finds the two.
        All prices take the level of the first price key. In a schedule, they later switch to one
        of that key's extremes.
        """
        if not self._prices:
            return []
        whole_day = (0, self._periods)
        price = self._prices[0]
        # A daily bid has no later price.
        later_prices: Sequence[float | None] = price.extremes if self.switching else [None]
        bids = []
        for limit in self._limits:
            for extreme, stretch, later in product(limit.extremes, price.stretches, later_prices):
                bid = self._truth.copy()
                self._put_prices(bid, whole_day, price.value_in(stretch, self.rng), like=price)
                limit_start = 0
                if later is not None:
                    switch = self.rng.randint(1, self._periods - 1)
                    self._put_prices(bid, (switch, self._periods), later, like=price)
                    # The operator looks ahead, so the limit has to be in force before the switch.
                    limit_start = self.rng.randrange(switch)
                limit.put(bid, (limit_start, self._periods), extreme)
                bids.append(bid)
        self.rng.shuffle(bids)
        return bids

    def random_bids(self, count: int) -> Floats:
        """Bids in which many keys take random values. A schedule takes new ones in each span.

        Some gains need several misreports at once, and most other misreports do them no harm. A
        bid that misreports many keys therefore tries many combinations at a time.
        """
        bids = np.tile(self._truth, (count, 1))
        for bid in bids:
            for span in self._random_spans():
                self._put_random_values(bid, span)
        return bids

    def _random_spans(self) -> list[Span]:
        """The whole day, which for a schedule is cut at random into a few spans."""
        switches = []
        if self.switching:
            switch_count = self.rng.randint(1, min(MOST_RANDOM_SWITCHES, self._periods - 1))
            switches = sorted(self.rng.sample(range(1, self._periods), switch_count))
        return list(pairwise([0, *switches, self._periods]))

    def _put_random_values(self, bid: Floats, span: Span) -> None:
        rng = self.rng
        for key in self.keys:
            chance = RANDOM_PRICE_CHANCE if key.axis.is_price else RANDOM_LIMIT_CHANCE
            if rng.random() < chance:
                key.put(bid, span, self._leap_value(key))
        if len(self._prices) > 1 and rng.random() < 0.5:
            # A store moves its whole day only if it moves both of its prices to the same level.
            price = rng.choice(self._prices)
            self._put_prices(bid, span, self._leap_value(price), like=price)

    def _stepped(
        self, leader: Floats, keys: list[Key], span: Span, steps: Sequence[float]
    ) -> list[Floats]:
        """The leader with the `keys` moved up and down together, by each of the `steps`."""
        bids = []
        for share, way in product(steps, (-1, 1)):
            bid = leader.copy()
            for key in keys:
                self._shift(bid, key, span, way * share * key.scale)
            bids.append(bid)
        return bids

    def _new_among(self, bids: Iterable[Floats], leader: Floats, count: int) -> Floats:
        """The first `count` of the `bids` that are not the leader, and have not been proposed."""
        self._proposed.add(leader.tobytes())
        fresh: list[Floats] = []
        for bid in bids:
            if bid.tobytes() not in self._proposed:
                self._proposed.add(bid.tobytes())
                fresh.append(bid)
            if len(fresh) == count:
                break
        return np.array(fresh).reshape(-1, len(leader))

    def _moves(self, leader: Floats, leap_share: float) -> Iterator[Floats]:
        refinements = [self._jump, self._step]
        if len(self._prices) > 1 and self.rng.random() < 0.5:
            refinements.append(self._jump_prices)
        if self.switching:
            refinements.append(self._move_switch)
        while True:
            bid = leader.copy()
            if self.rng.random() < leap_share:
                self._leap(bid)
            else:
                self.rng.choice(refinements)(bid)
            yield bid

    def _jump(self, bid: Floats) -> None:
        """Move one key to a breakpoint. The keys and their breakpoints take turns."""
        key, value = next(self._next_jump)
        key.put(bid, self._span(bid, key), value)

    def _jump_prices(self, bid: Floats) -> None:
        """Move all prices to one breakpoint, since a store shifts its day only with both."""
        price = self.rng.choice(self._prices)
        self._put_prices(bid, self._span(bid, price), self._leap_value(price), like=price)

    def _put_prices(self, bid: Floats, span: Span, value: float, like: Key) -> None:
        """Set all prices to the level in $/MWh that `value` stands for in the key `like`."""
        level = value / like.axis.dollar
        for key in self._prices:
            key.put(bid, span, key.on_grid(level * key.axis.dollar))

    def _step(self, bid: Floats) -> None:
        """Move one key a little, or two at once, since a gain may lie along a ridge."""
        rng = self.rng
        first = rng.choice(self.keys)
        span = self._span(bid, first)
        step = self._step_size(first)
        self._shift(bid, first, span, step)
        if len(self.keys) == 1 or rng.random() < 0.7:
            return
        second = rng.choice([key for key in self.keys if key is not first])
        if first.axis.is_price and second.axis.is_price:
            # What a store does depends on the gap between its prices, so that gap is kept.
            self._shift(bid, second, span, step / first.axis.dollar * second.axis.dollar)
        else:
            self._shift(bid, second, span, self._step_size(second))

    def _move_switch(self, bid: Floats) -> None:
        """Move a switch to an earlier or a later period."""
        rng = self.rng
        keys = [rng.choice(self.keys)]
        switches = [start for start, _ in level_spans(keys[0].values(bid))[1:]]
        if not switches:
            self._jump(bid)
            return
        switch = rng.choice(switches)
        shift = rng.choice([-1, 1]) * rng.choice([1, 1, 1, 2, 3, rng.randint(1, self._periods)])
        radius = 0
        if rng.random() < 0.4:
            # Switches often work together, so those of all keys within some radius move alike.
            keys = self.keys
            radius = rng.choice([0, rng.randint(1, self._periods)])
        for key in keys:
            _slide(bid[key.axis.entries], switch - radius, switch + radius, shift)

    def _leap(self, bid: Floats) -> None:
        """Move several keys to breakpoints at once, since some lies pay only together."""
        rng = self.rng
        if self._from_truth_too and rng.random() < 0.5:
            bid[:] = self._truth
        prices = [key for key in self._prices if rng.random() < 0.75]
        limit_count = min(len(self._limits), rng.choice(LIMITS_IN_A_LEAP))
        keys = [*prices, *rng.sample(self._limits, limit_count)]
        if not keys:
            # A leap that moves nothing would be wasted.
            keys = self.keys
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
        rng = self.rng
        periods = self._periods
        whole_day = (0, periods)
        if not self.switching:
            return [whole_day] * count
        start, end = self._one_switch() if rng.random() < 0.7 else self._two_switches()
        spans = []
        for _ in range(count):
            # The operator looks ahead, so one lie may have to be in force before another begins.
            wider = (rng.randint(0, start), rng.randint(end, periods))
            spans.append(rng.choice([(start, end), (start, end), wider, wider, whole_day]))
        return spans

    def _leap_value(self, key: Key) -> float:
        """An extreme, any breakpoint, or a value between two. Limits pay most at extremes."""
        rng = self.rng
        kind = rng.random()
        if kind < (0.35 if key.axis.is_price else 0.55):
            return rng.choice(key.extremes or [key.truth])
        if kind < 0.7:
            return rng.choice(key.breakpoints)
        return key.value_in(rng.choice(key.stretches), rng)

    def _span(self, bid: Floats, key: Key) -> Span:
        """The whole day, or for a schedule one of the key's levels, or a span with new switches."""
        periods = self._periods
        if not self.switching:
            return 0, periods
        rng = self.rng
        kind = rng.random()
        if kind < 0.3:
            values = key.values(bid)
            return rng.choice(level_spans(values)) if len(values) > 1 else (0, periods)
        return self._one_switch() if kind < 0.55 else self._two_switches()

    def _one_switch(self) -> Span:
        """The periods before some boundary, or those after it."""
        switch = self.rng.randint(1, self._periods - 1)
        return self.rng.choice([(0, switch), (switch, self._periods)])

    def _two_switches(self) -> Span:
        """A span anywhere in the day. Short ones are the likeliest."""
        length = int(_log_uniform(self.rng, 1, self._periods))
        start = self.rng.randint(0, self._periods - length)
        return start, start + length

    def _step_size(self, key: Key) -> float:
        """Steps of all sizes are tried, but the finest less often."""
        least = key.tick if self.rng.random() < 0.3 else max(key.tick, key.width / 1000)
        size = _log_uniform(self.rng, least, max(least, key.width / 2))
        return self.rng.choice([-size, size])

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


def _log_uniform(rng: random.Random, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())
