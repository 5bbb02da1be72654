"""The tie rules of the `highs` engine, as further solves of a window's model.

An LP may have many optimal dispatches, and many optimal duals. A tie is a sum that is minimised to
choose among them, and the ties are applied lexicographically: each among the optima that those
before it leave. docs/model.md lists them.

Dispatch ties are the simple case. Each is minimised in turn over the optimal face.

Price ties are minimised over the optimal duals, without stating the dual LP. Keep only the bounds
that are active at the optimum, move them to zero, and drop all others. The feasible duals of that
LP are exactly the window's optimal duals, and its bounds are their objective. So shifting the
bounds by a tie's coefficients selects the duals that minimise the tie. A whole unit here acts as an
infinitesimal perturbation of the real bounds would, with no small number to choose.

Invariant: the set of active bounds only shrinks, and the duals that are zero on all other bounds
are those that the ties so far allow.

Most ties decide nothing. So many are first tested at once, as a sum with generic weights.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.interval import Ties
from tlmp_gym.clearing.live_lp import Bounds
from tlmp_gym.clearing.sparse_lp import LpData, SparseLp, matrix_of
from tlmp_gym.clearing.window import Window
from tlmp_gym.scenario.terms import AT_LIMIT

_NO_BOUNDS = np.array([[-np.inf], [np.inf]])  # [lower or upper, any variable]


class OrderedTies:
    """The binding node's ties, in the order in which they apply, over the variables of an LP.

    Attributes:
        all: The ties' numbers.
    """

    def __init__(self, lp: SparseLp, ties: Ties, window: Window) -> None:
        """Put the common `ties` first, and then each owner's in the window's order of priority."""
        order = list(range(ties.start[0]))
        for owner in window.order:
            order += range(ties.start[owner], ties.start[owner + 1])
        matrix = matrix_of(ties.sums, lp.interval)[order]
        self.all = range(len(order))

        # Random weights have no simple relation, so ties do not cancel in a weighted sum. A
        # positive weight does not change what minimises a tie, so no result depends on them.
        weights = np.random.default_rng(0).uniform(1, 2, len(order))
        self._start = matrix.indptr
        self._variables = lp.position[window.past, matrix.indices]
        self._coefficients = matrix.data * np.repeat(weights, np.diff(matrix.indptr))
        self._variable_count = len(lp.values)

    def weighted_sum(self, numbers: range) -> Floats:
        """Return the weighted sum of some consecutive ties, as a coefficient for each variable."""
        entries = slice(self._start[numbers.start], self._start[numbers.stop])
        total = np.bincount(
            self._variables[entries],
            weights=self._coefficients[entries],
            minlength=self._variable_count,
        )
        return total.astype(float)  # with no entries, bincount gives integers


class Vertex(NamedTuple):
    """An optimal solution as HiGHS first found it, saved before further solves replace it."""

    values: Floats  # by variable of the LP
    face: Bounds  # the bounds that admit exactly the optimal solutions
    basic: np.ndarray  # the variables in its basis


def choose_dispatch(lp: SparseLp, ties: OrderedTies, optimum: Vertex) -> Floats:
    """Return the optimal solution that the dispatch `ties` choose, by variable of the `lp`."""
    face = optimum.face
    # The optimum is unique if the face fixes every nonbasic variable.
    can_move = face.lower < face.upper
    if can_move.sum() == can_move[optimum.basic].sum():
        return optimum.values

    # If the sum of all ties is the same over the whole face, so is each tie. The optima then
    # differ only outside the binding node.
    lp.solve_again(ties.weighted_sum(ties.all)[: lp.columns], face.lower, face.upper)
    narrowed = lp.optimal_face()
    if np.array_equal(narrowed.lower, face.lower) and np.array_equal(narrowed.upper, face.upper):
        return optimum.values

    costs = (ties.weighted_sum(range(tie, tie + 1))[: lp.columns] for tie in ties.all)
    lp.minimise_in_turn(costs, face)
    return lp.values


def choose_duals(lp: SparseLp, ties: OrderedTies, data: LpData) -> Floats:
    """Return the optimal duals that the tie rules choose, by variable of the `lp`.

    The `lp` must just have been solved with `data`. Its solution is lost.
    """
    duals = _OptimalDuals(lp, data)
    if not duals.are_unique():
        duals.minimise_limit_duals()
        # The first tie is the LMP, which nearly always settles the rest, so it goes alone.
        duals.minimise_in_turn(ties, ties.all[:1])
        duals.minimise_in_turn(ties, ties.all[1:])
    return lp.duals


class _OptimalDuals:
    """The duals that are still allowed, described by the bounds on which they may be nonzero."""

    def __init__(self, lp: SparseLp, data: LpData) -> None:
        self._lp = lp
        self._cost = data.cost
        bounds = np.array([data.lower, data.upper])
        self._active = np.abs(lp.values - bounds) <= AT_LIMIT  # [lower or upper, variable]

    def are_unique(self) -> bool:
        """Whether the basis is nondegenerate, with no basic variable at an active bound."""
        return not self._active[:, self._lp.basic()].any()

    def minimise_limit_duals(self) -> None:
        """Apply the first rule: keep the duals with the least sum over all the limits."""
        lp = self._lp
        loosening = np.zeros(len(lp.values))
        loosening[lp.position] = lp.interval.variables["loosening"]
        no_shift = np.zeros(len(lp.values))
        self._active = self._active_after(no_shift, loosening=loosening)

    def minimise_in_turn(self, ties: OrderedTies, numbers: range) -> None:
        """Apply the ties with those `numbers` in order. Bisection finds the few that matter."""
        if self.are_unique():
            return
        still_active = self._active_after(shift=ties.weighted_sum(numbers))
        if len(numbers) <= 1:
            self._active = still_active
            return
        # If the ties' weighted sum frees no bound, none of them would on its own.
        if (still_active != self._active).any():
            half = len(numbers) // 2
            self.minimise_in_turn(ties, numbers[:half])
            self.minimise_in_turn(ties, numbers[half:])

    def _active_after(self, shift: Floats, loosening: Floats | float = 0.0) -> np.ndarray:
        """Solve with only the active bounds, and return those at which the solution still is.

        Both of a variable's bounds are put at its `shift`, and moved apart by its `loosening`.
        """
        moved = np.array([shift - loosening, shift + loosening])
        lower, upper = np.where(self._active, moved, _NO_BOUNDS)
        self._lp.solve_again(self._cost, lower, upper)
        return self._active & (np.abs(self._lp.values - moved) <= AT_LIMIT)
