"""The keys of a bid as a search sees them: the values that each may take, and changing them."""

import math
import random
from bisect import bisect
from itertools import pairwise

import numpy as np

from tlmp_agents.search.breakpoints import BidAxis
from tlmp_agents.search.problem import BiddingProblem
from tlmp_gym.arrays import Floats

CENT = 0.01  # $/MWh. Markets take prices to the cent, so this is a price's usual tick.
# This is in MW or MWh. It is a hundred times the solvers' tolerance, near which clearing can fail.
LEAST_LIMIT_TICK = 1e-5
FINEST = 6  # significant digits of a key's range
EVEN_POINTS = 5  # Evenly spaced values count as breakpoints too, in case the others miss a gain.
GRID_STEPS = 100  # The grid around a bid cuts a key's scale into so many steps.
USUAL_PRICE = 50  # $/MWh. Wide bounds reach far beyond the prices at which a market clears.
LONGEST_STRETCH = 3  # No stretch of a price's range is longer than this many times its scale.
Span = tuple[int, int]  # the first period, and the one after the last


class Key:
    """One key of a bid, with the values that it may move to.

    Attributes:
        scale: A large step: the width of its bounds, but for a price no more than a usual one.
        tick: The smallest step of a move.
        extremes: Its bounds and the ends of the range that passes the conduct test, but not
            its true value.
        breakpoints: Its extremes, the truth, mitigation's thresholds, an even grid, and the values
            a tick beside each tie. A tie is a price that a rival bids, or a usual LMP.
        stretches: The low and high of each part into which its range is cut. A price's range is
            cut at the ties and within long gaps between them, and a limit's is cut evenly. Both
            are also cut where the conduct test fails.
    """

    def __init__(self, axis: BidAxis, truth: float, digits: int) -> None:
        self.axis = axis
        self.truth = truth
        self.width = axis.high - axis.low or 1.0
        self.scale = min(self.width, USUAL_PRICE * axis.dollar) if axis.is_price else self.width
        self.tick = _tick(axis, self.width, digits)

        self.extremes = sorted({axis.low, axis.high, *axis.passing} - {truth})
        beside_ties = [self.on_grid(tie + way * self.tick) for tie in axis.ties for way in (-1, 1)]
        evenly = np.linspace(axis.low, axis.high, EVEN_POINTS)[1:-1]
        between = {*axis.thresholds.tolist(), *beside_ties, *map(self.on_grid, evenly)}
        self.breakpoints = [*self.extremes, truth, *sorted(between - {*self.extremes, truth})]

        # A limit that is right at a bound, such as no ramp at all, is a case of its own.
        beside_bounds = [axis.low + self.tick / 2, axis.high - self.tick / 2]
        edges = self._price_edges() if axis.is_price else [*beside_bounds, *evenly]
        self._edges = sorted({*edges, *axis.passing} - {axis.low, axis.high})
        self.stretches = list(pairwise([axis.low, *self._edges, axis.high]))

    def _price_edges(self) -> list[float]:
        """The ties, and even cuts of any long gap between them, such as that up to a price cap."""
        axis = self.axis
        edges = []
        for low, high in pairwise([axis.low, *axis.ties, axis.high]):
            parts = max(1, math.ceil((high - low) / (LONGEST_STRETCH * self.scale)))
            edges += np.linspace(low, high, parts + 1).tolist()
        return edges

    def stretches_of(self, bid: Floats) -> set[int]:
        """The numbers of the stretches of its range in which a bid has values."""
        return {bisect(self._edges, value) for value in set(self.values(bid).tolist())}

    def value_in(self, stretch: tuple[float, float], rng: random.Random) -> float:
        """A random value in one of its stretches."""
        low, high = stretch
        return self.on_grid(rng.uniform(low, high), step=(high - low) / 5)

    def on_grid(self, value: float, step: float = 0.0) -> float:
        """Round a value to a tick, or more coarsely after a large `step`, and keep it in bounds."""
        grid = max(self.tick, _power_of_ten(abs(step) / 3 or self.tick))
        rounded = round(float(value), -round(math.log10(grid))) + 0.0
        return min(max(rounded, self.axis.low), self.axis.high)

    def values(self, bid: Floats) -> Floats:
        """A copy of its entries in a bid, with a number in place of NaN."""
        values = bid[self.axis.entries]
        return np.full(len(values), self.axis.least_lie) if np.isnan(values[0]) else values.copy()

    def is_misreported(self, bid: Floats) -> bool:
        """Whether a bid departs from the truth in this key."""
        entries = bid[self.axis.entries]
        return not (np.isnan(entries[0]) or (entries == self.truth).all())

    def grid_around(self, bid: Floats) -> list[float]:
        """Closely and evenly spaced values, to half of its scale on each side of a daily bid's."""
        spacing = self.scale / GRID_STEPS
        offsets = np.linspace(-self.scale / 2, self.scale / 2, GRID_STEPS + 1)
        return [self.on_grid(value, step=spacing) for value in self.values(bid)[0] + offsets]

    def put(self, bid: Floats, span: Span, value: float | list[float]) -> None:
        """Change a bid in place over a span. A key without periods changes for the whole day."""
        values = self.values(bid)
        values[slice(*span) if len(values) > 1 else slice(None)] = value
        bid[self.axis.entries] = values
        self.fill_gaps(bid)

    def fill_gaps(self, bid: Floats) -> None:
        """A schedule needs a number in every period, so NaN becomes the nearest to the truth."""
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


def _tick(axis: BidAxis, width: float, digits: int) -> float:
    """Return a key's tick, which resolves its `width` to so many significant `digits`.

    It is coarser where so fine a step would be of no use, or would trouble the solvers.
    """
    step = width / 10 ** (digits - 1)
    if not axis.is_price:
        return _power_of_ten(max(step, LEAST_LIMIT_TICK))

    cent = CENT * axis.dollar
    if digits >= FINEST:
        # However wide its bounds are, a price must be able to stand a cent beside a rival's.
        step = min(step, cent)
    # Steps under a cent are of use only within bounds that are less than a dollar apart.
    least_useful = min(cent, width / 100)
    return _power_of_ten(max(step, least_useful))


def _power_of_ten(value: float) -> float:
    """The greatest power of ten that is no more than `value`."""
    return float(10.0 ** math.floor(math.log10(value) + 1e-9))
