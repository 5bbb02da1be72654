"""The `highs` engine, which gives each window to the simplex method of the HiGHS solver.

It is also the compiled engine's fallback. A window is cleared in four steps:

1. Presolve drops the rows that cannot matter, and the lazy rows that the day has not needed. Those
   are the line limits that no dispatch has reached yet.
2. HiGHS solves what is left, as one LP over the whole scenario tree (`sparse_lp.py`).
3. Further solves of that model apply the tie rules (`highs_ties.py`).
4. If the answer of step 2 or 3 reaches a lazy row that was left out, the row is activated and the
   window starts again.

Invariants:
    - Each day has its own model. Its windows warm-start each other, but no warm start crosses days.
    - A day's model never loses a row, so it is seldom rebuilt.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.clearing.constraints import Formulation
from tlmp_gym.clearing.engine import Engine
from tlmp_gym.clearing.highs_ties import OrderedTies, Vertex, choose_dispatch, choose_duals
from tlmp_gym.clearing.interval import Interval, can_bind, pruned
from tlmp_gym.clearing.lazy import LazyConstraints, activate_reached, new_lazy_constraints
from tlmp_gym.clearing.sparse_lp import SparseLp, WindowShape, matrix_of, shape_of
from tlmp_gym.clearing.window import Record, Window, terms_for_presolve
from tlmp_gym.jit import compiled


class _MarketLp(SparseLp):
    """A window's LP with its ties, and the matrices that turn a node's solution into answers.

    Attributes:
        state: It takes a node's values to the state in which the node ends.
        results: It takes a node's values, followed by what the rows pay for each variable, to the
            quantities followed by the prices.
    """

    def __init__(self, interval: Interval, window: Window) -> None:
        super().__init__(interval, window)
        self.state = matrix_of(interval.state, interval)
        quantities = matrix_of(interval.quantities, interval)
        prices = matrix_of(interval.prices, interval)
        self.results = sparse.block_diag((quantities, prices))
        self.dispatch_ties = OrderedTies(self, interval.dispatch_ties, window)
        self.price_ties = OrderedTies(self, interval.price_ties, window)


class _DayModel(NamedTuple):
    """A day's LP, and what it was built for."""

    lp: _MarketLp
    shape: WindowShape
    kept: np.ndarray  # by variable of the whole interval, whether the LP has it


class HighsEngine(Engine):
    """The engine that keeps one live HiGHS model for each day."""

    def __init__(self) -> None:
        self._models: dict[int, _DayModel] = {}

    def clear(self, market: Formulation, record: Record, day: int, t: int, window: Window) -> bool:
        """Solve a window and record its binding stage. Return False if it is infeasible."""
        whole = market.interval
        activated = record.activated[day]
        while True:
            lp = self._lp_for(whole, day, window, activated)
            data = lp.data(window)
            if not lp.solve(data.cost, data.lower, data.upper):
                return False
            if _activate_lazy_rows(whole, lp, window, lp.values, activated):
                continue

            optimum = Vertex(values=lp.values, face=lp.optimal_face(), basic=lp.basic())
            duals = choose_duals(lp, lp.price_ties, data)
            values = choose_dispatch(lp, lp.dispatch_ties, optimum)
            # HiGHS may leave a value outside its bounds by its tolerance.
            values = np.clip(values, data.lower, data.upper)
            if not _activate_lazy_rows(whole, lp, window, values, activated):
                break

        # The rows pay a variable its cost less its reduced cost, and a row's own cost is zero.
        paid = np.append(data.cost, np.zeros(lp.rows)) - duals
        binding = lp.position[window.past]
        record.states[day, t] = lp.state @ values[binding]
        record.results[day, t] = lp.results @ np.concatenate([values[binding], paid[binding]])
        return True

    def least_cost(self, unit: Formulation, window: Window, states: Floats) -> float:
        """Write a unit's cheapest schedule into `states`, and return its cost, or infinity."""
        lp = _lp_without_market(unit, window)
        cost, lower, upper = lp.data(window)
        if not lp.solve(cost, lower, upper):
            return np.inf
        values_by_stage = lp.values[lp.position]
        states[:] = values_by_stage @ matrix_of(lp.interval.state, lp.interval).T
        return float(cost @ lp.values[: lp.columns])

    def _lp_for(
        self, whole: Interval, day: int, window: Window, activated: np.ndarray
    ) -> _MarketLp:
        """The day's LP, made anew only if the window has another shape or needs more rows."""
        kept = can_bind(whole, terms_for_presolve(window), activated)
        shape = shape_of(window)
        model = self._models.get(day)
        if model is not None:
            needs_more_rows = (kept & ~model.kept).any()
            if shape == model.shape and not needs_more_rows:
                return model.lp
            kept |= model.kept
        lp = _MarketLp(pruned(whole, kept), window)
        self._models[day] = _DayModel(lp, shape, kept)
        return lp


def is_feasible(unit: Formulation, window: Window) -> bool:
    """Return whether a unit with no market can keep its limits in all the nodes of a window."""
    lp = _lp_without_market(unit, window)
    return lp.solve(*lp.data(window))


def _lp_without_market(unit: Formulation, window: Window) -> SparseLp:
    no_market_rows = np.empty(0, bool)
    kept = can_bind(unit.interval, terms_for_presolve(window), no_market_rows)
    return SparseLp(pruned(unit.interval, kept), window)


def _activate_lazy_rows(
    whole: Interval, lp: SparseLp, window: Window, values: Floats, activated: np.ndarray
) -> bool:
    """Activate the lazy rows that the LP's `values` reach. Return whether any of them is new."""
    has_only_the_balance = len(activated) == 1
    if has_only_the_balance:
        return False
    bid_columns = slice(lp.interval.carried_end, lp.interval.bid_columns_end)
    blocks = values[lp.position[window.past :, bid_columns]]
    # The check reads a table with a field "value", as the compiled solvers keep one.
    block_table = np.ascontiguousarray(blocks).view(fields("value"))
    demands, patterns = lp.demands(window)
    lazy = new_lazy_constraints(whole)
    return _activate_at_nodes(lazy, block_table, demands, patterns, activated)


@compiled
def _activate_at_nodes(
    lazy: LazyConstraints, blocks: Records, demands: Floats, patterns: Ints, activated: np.ndarray
) -> bool:
    """Check every node of `blocks`, [node, block], so that one pass finds all the rows reached."""
    any_new = False
    for node in range(len(blocks)):
        if activate_reached(lazy, blocks[node], demands[node], patterns[node], activated):
            any_new = True
    return any_new
