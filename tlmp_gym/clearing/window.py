"""What every engine is given, and where it writes its answers.

A `Record` holds whole days: the bids in force, and the answers so far. A `Window` is the data of
one LP, cut from one of those days. With two forecast scenarios and three stages it looks like this:

                      stage 1             stage 2
    stage 0       +-- forecasts[0, 0] --- forecasts[0, 1]     with probability weights[0]
    demand -------+
    (binding)     +-- forecasts[1, 0] --- forecasts[1, 1]     with probability weights[1]
                      (advisory)          (advisory)

Each of those five demands is a node. The bids differ by stage, and an uncertain unit's bounds also
by scenario. Only the binding stage's answer goes into the record, and the next window starts from
its state.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.branches import Branches, widest_terms
from tlmp_gym.jit import inlined, viewing
from tlmp_gym.scenario.days import Calendar, Draw
from tlmp_gym.scenario.terms import Terms


class Window(NamedTuple):
    """One dispatch problem: any past stages, then the binding stage, then the advisory ones.

    The past stages have no market rows, and only a pricing run that looks back has any. So in the
    dispatch `past` is 0.
    """

    terms: Terms  # flat, by stage, with the state before the first stage
    past: int  # the number of past stages, which is also the binding stage's index
    demand: float  # MW in the binding stage
    forecasts: Floats  # [scenario, advisory step], MW; steps beyond the last stage are ignored
    weights: Floats  # [scenario]: its probability
    patterns: Ints  # each stage's load pattern, from the binding stage on
    order: Ints  # the owners, in the order of their priority on a tie
    branches: Branches | None  # the bounds that replace those of `terms` in advisory stages, if any


class Record(NamedTuple):
    """Days to be cleared window by window, and the answers for their binding intervals.

    An engine writes into `states`, `results` and `activated`.
    """

    calendar: Calendar  # with a day's seed, it gives the demand and the forecasts
    seeds: Ints  # [day]
    terms: Terms  # flat, by day; they run on past midnight, as far as the last window looks
    branches: Branches  # by day and window, the advisory bounds of uncertain units
    states: Floats  # [day, interval, place]: the state as each interval ends
    results: Floats  # [day, interval, result]: the `Interval`'s quantities, and then its prices
    activated: np.ndarray  # [day, market row]: the lazy rows that the day has needed
    past: int  # how many intervals before the binding one a window dispatches again

    def state_before(self, days: Ints | int, first: Ints | int) -> Floats:
        """Return the state, by place, in which a day begins its interval `first`.

        Given arrays of days and of intervals, it returns [day, place].
        """
        is_start_of_day = np.equal(first, 0)[..., None]
        return np.where(is_start_of_day, self.terms.state[days], self.states[days, first - 1])

    def window(self, day: int, draw: Draw, t: int) -> Window:
        """Return the window in which interval `t` is binding, given that day's random `draw`."""
        first = t - self.past
        end = t + 1 + draw.depths[t]
        terms = Terms(
            blocks=self.terms.blocks[day, first:end],
            limits=self.terms.limits[day, first:end],
            state=self.state_before(day, first),
        )
        has_branches = len(self.branches.blocks) > 0
        return Window(
            terms=terms,
            past=self.past,
            demand=draw.demand[t],
            forecasts=draw.forecasts[t],
            weights=self.calendar.weights,
            patterns=draw.patterns[t:],
            order=draw.order,
            branches=branches_of(self, day, t) if has_branches else None,
        )


def without_market(terms: Terms) -> Window:
    """Return the window in which one unit schedules itself under its flat `terms`.

    Every stage counts as past, so none has a market.
    """
    return Window(
        terms=terms,
        past=len(terms.blocks),
        demand=0.0,
        forecasts=np.empty((1, 0)),
        weights=np.ones(1),
        patterns=np.arange(0),
        order=np.arange(1),
        branches=None,
    )


def terms_for_presolve(window: Window) -> Terms:
    """Return flat terms whose bounds hold those of all the window's nodes."""
    if window.branches is None:
        return window.terms
    one_window = Branches(window.branches.blocks, window.branches.bounds[None])
    return widest_terms(window.terms, one_window, window.past)


@viewing
def branches_of(record: Record, day: int, t: int) -> Branches:
    """Return a view of the branches of a day's window `t`."""
    return Branches(record.branches.blocks, record.branches.bounds[day, t])


@viewing
def terms_from(record: Record, day: int, t: int, end: int) -> Terms:
    """Return views of a day's flat terms, from the first stage of window `t` to interval `end`.

    Interval `end` itself is left out.
    """
    first = t - record.past
    blocks, limits, initial_states = record.terms
    state = initial_states[day] if first == 0 else record.states[day, first - 1]
    return Terms(blocks[day, first:end], limits[day, first:end], state)


@inlined
def same_costs(record: Record, day: int, first: int, end: int) -> bool:
    """Return whether each interval from `first` up to `end` has the costs of the one before it.

    If so, a window over those intervals costs in each stage what the window before it did.
    """
    blocks = record.terms.blocks[day]
    all_same = True
    for t in range(first, end):
        for block in range(blocks.shape[1]):
            # This runs for every window and seldom fails, so it has no branch to leave early.
            all_same &= blocks[t, block]["cost"] == blocks[t - 1, block]["cost"]
    return all_same
