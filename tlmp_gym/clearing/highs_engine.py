"""The `highs` engine: one live model a day, and the tie rules as further solves of it."""

import numpy as np
from scipy import sparse

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.clearing.constraints import Formulation
from tlmp_gym.clearing.engine import Engine
from tlmp_gym.clearing.interval import Interval, Ties, can_bind, pruned
from tlmp_gym.clearing.lazy import LazyConstraints, activate_reached, new_lazy_constraints
from tlmp_gym.clearing.sparse_lp import SparseLp, matrix_of, shape_of
from tlmp_gym.clearing.window import Record, Window
from tlmp_gym.jit import compiled
from tlmp_gym.scenario.terms import AT_LIMIT


class HighsEngine(Engine):
    """No warm start crosses days."""

    def __init__(self) -> None:
        self._models: dict[int, tuple[object, np.ndarray, _Model]] = {}

    def clear(self, market: Formulation, record: Record, day: int, t: int, window: Window) -> bool:
        whole, activated = market.interval, record.activated[day]
        while True:
            lp = self._model(whole, day, window, activated)
            cost, lower, upper = lp.data(window)
            if not lp.solve(cost, lower, upper):
                return False
            if _touches(whole, lp, window, lp.values, activated):
                continue
            optimum, face, basic = lp.values, lp.optimal_face(), lp.basic()
            paid = np.append(cost, np.zeros(lp.rows)) - _tied_duals(lp, cost, lower, upper)
            values = np.clip(_tied_dispatch(lp, optimum, face, basic), lower, upper)
            if not _touches(whole, lp, window, values, activated):
                break
        binding = lp.place[window.past]
        record.states[day, t] = lp.state @ values[binding]
        record.results[day, t] = lp.results @ np.concatenate([values[binding], paid[binding]])
        return True

    def least_cost(self, unit: Formulation, window: Window, states: Floats) -> float:
        kept = can_bind(unit.interval, window.terms, np.empty(0, bool))
        lp = SparseLp(pruned(unit.interval, kept), window)
        cost, lower, upper = lp.data(window)
        if not lp.solve(cost, lower, upper):
            return np.inf
        states[:] = lp.values[lp.place] @ matrix_of(lp.interval.state, lp.interval).T
        return float(cost @ lp.values[: lp.columns])

    def _model(
        self, interval: Interval, day: int, window: Window, activated: np.ndarray
    ) -> "_Model":
        """The day's model, made anew only if the window has another shape or needs more rows."""
        kept = can_bind(interval, window.terms, activated)
        shape, had, lp = self._models.get(day, (None, kept, None))
        if lp is None or shape != shape_of(window) or (kept & ~had).any():
            lp = _Model(pruned(interval, kept | had), window)
            self._models[day] = shape_of(window), kept | had, lp
        return lp


def _touches(
    whole: Interval, lp: SparseLp, window: Window, values: Floats, activated: np.ndarray
) -> bool:
    """Whether an answer needs a lazy row that the model lacks."""
    if len(activated) == 1:
        return False
    blocks = values[lp.place[window.past :, lp.interval.carried_end : lp.interval.bid_columns_end]]
    nodes = np.ascontiguousarray(blocks).view(fields("value"))
    return _touch_nodes(new_lazy_constraints(whole), nodes, *lp.demands(window), activated)


@compiled
def _touch_nodes(
    lazy: LazyConstraints, nodes: Records, demands: Floats, patterns: Ints, activated: np.ndarray
) -> bool:
    found = False
    for node in range(len(nodes)):
        found |= activate_reached(lazy, nodes[node], demands[node], patterns[node], activated)
    return found


class _Model(SparseLp):
    def __init__(self, interval: Interval, window: Window) -> None:
        super().__init__(interval, window)
        results = matrix_of(interval.quantities, interval), matrix_of(interval.prices, interval)
        self.state, self.results = matrix_of(interval.state, interval), sparse.block_diag(results)
        self.dispatch_ties = _Ties(self, interval.dispatch_ties, window)
        self.price_ties = _Ties(self, interval.price_ties, window)


class _Ties:
    """The binding interval's ties in their order, with weights that have no simple relation."""

    def __init__(self, lp: SparseLp, ties: Ties, window: Window) -> None:
        owned = (i for owner in window.order for i in range(*ties.start[owner : owner + 2]))
        matrix = matrix_of(ties.sums, lp.interval)[[*range(ties.start[0]), *owned]]
        self.all, self._start, self._size = range(matrix.shape[0]), matrix.indptr, len(lp.values)
        weights = np.random.default_rng(0).uniform(1, 2, len(self.all))  # no result depends on them
        self._places = lp.place[window.past, matrix.indices]
        self._weights = matrix.data * np.repeat(weights, np.diff(matrix.indptr))

    def mix(self, some: range) -> Floats:
        terms = slice(self._start[some.start], self._start[some.stop])
        return np.bincount(self._places[terms], self._weights[terms], self._size).astype(float)


def _tied_duals(lp: _Model, cost: Floats, lower: Floats, upper: Floats) -> Floats:
    """Choose among the optimal duals.

    They are the duals of the LP that keeps only the active bounds. Moving those bounds by whole
    units then has the effect of moving the real ones infinitesimally.
    """
    active = np.abs(lp.values - np.array([lower, upper])) <= AT_LIMIT

    def still_active(shift: Floats, loosening: Floats | float = 0.0) -> np.ndarray:
        moved = np.array([shift - loosening, shift + loosening])
        lp.solve_again(cost, *np.where(active, moved, [[-np.inf], [np.inf]]))
        return active & (np.abs(lp.values - moved) <= AT_LIMIT)

    def unique() -> bool:
        return not active[:, lp.basic()].any()

    def break_ties(ties: range) -> None:
        """If a mix of some moves frees no bound, none of them would on its own."""
        if unique():
            return
        remaining, half = still_active(lp.price_ties.mix(ties)), len(ties) // 2
        if not half:
            active[:] = remaining
        elif (remaining != active).any():
            break_ties(ties[:half])
            break_ties(ties[half:])

    if not unique():
        loosening = np.zeros(len(lower))
        loosening[lp.place] = lp.interval.variables["loosening"]
        active[:] = still_active(np.zeros(len(lower)), loosening)
        break_ties(lp.price_ties.all[:1])  # this one nearly always settles it
        break_ties(lp.price_ties.all[1:])
    return lp.duals


def _tied_dispatch(
    lp: _Model, optimum: Floats, face: tuple[Floats, Floats], basic: np.ndarray
) -> Floats:
    """Choose among the optimal dispatches, which are the solutions within `face`."""
    movable = face[0] < face[1]
    if movable.sum() == movable[basic].sum():
        return optimum
    ties = lp.dispatch_ties
    # If a mix of the ties narrows nothing, the binding interval has none.
    lp.solve_again(ties.mix(ties.all)[: lp.columns], *face)
    if all(map(np.array_equal, lp.optimal_face(), face)):
        return optimum
    lp.minimise_in_turn((ties.mix(range(i, i + 1))[: lp.columns] for i in ties.all), *face)
    return lp.values
