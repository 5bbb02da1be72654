"""What every engine is given, and what it must give back."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.jit import inlined, viewing
from tlmp_gym.scenario.days import Calendar, Draw
from tlmp_gym.scenario.terms import Terms


class Window(NamedTuple):
    """One dispatch problem: `past` stages without a market, the binding one, then the advisory."""

    terms: Terms  # flat
    past: int
    demand: float
    forecasts: Floats  # [scenario, step]; steps beyond the last stage are ignored
    weights: Floats
    patterns: Ints  # of load, from the binding interval on
    order: Ints  # the owners in order of priority


class Record(NamedTuple):
    """Days to be cleared window by window, and the answers for their binding intervals."""

    calendar: Calendar
    seeds: Ints
    terms: Terms  # flat, by day; they run on past midnight, as far as the last window looks
    states: Floats  # [day, interval, place]: as each interval ends
    results: Floats  # [day, interval, quantity or price]
    activated: np.ndarray  # [day, market row]: the lazy rows that the day has needed
    past: int  # how many intervals before the binding one a window dispatches again

    def state_before(self, days: Ints | int, first: Ints | int) -> Floats:
        at_start = np.equal(first, 0)[..., None]
        return np.where(at_start, self.terms.state[days], self.states[days, first - 1])

    def window(self, day: int, draw: Draw, t: int) -> Window:
        stages, before = (
            slice(t - self.past, t + 1 + draw.depths[t]),
            self.state_before(day, t - self.past),
        )
        terms = Terms(self.terms.blocks[day, stages], self.terms.limits[day, stages], before)
        market = draw.demand[t], draw.forecasts[t], self.calendar.weights, draw.patterns[t:]
        return Window(terms, self.past, *market, draw.order)


def without_market(terms: Terms) -> Window:
    """The window in which no stage has a market, so that a unit schedules itself."""
    market = 0.0, np.empty((1, 0)), np.ones(1), np.arange(0)
    return Window(terms, len(terms.blocks), *market, np.arange(1))


@viewing
def terms_from(record: Record, day: int, t: int, end: int) -> Terms:
    """From the first stage of window `t` up to interval `end`."""
    first, (blocks, limits, initial) = t - record.past, record.terms
    state = record.states[day, first - 1] if first else initial[day]
    return Terms(blocks[day, first:end], limits[day, first:end], state)


@inlined
def same_costs(record: Record, day: int, first: int, end: int) -> bool:
    """Whether each of these stages costs what it did in the window before."""
    blocks, same = record.terms.blocks[day], True
    for s in range(first, end):
        for b in range(blocks.shape[1]):
            same &= blocks[s, b]["cost"] == blocks[s - 1, b]["cost"]
    return same
