"""A HiGHS model that stays alive while its bounds and costs change.

    minimise cost @ x   subject to   lower <= (x, matrix @ x) <= upper

The matrix never changes, so each solve is warm-started from the basis of the one before. The tie
rules need many such solves, and `minimise_in_turn` does the usual lexicographic optimisation:
minimise one cost, restrict the bounds to its optimal face, and go on to the next cost.

Invariant: the costs and bounds that a `LiveLp` remembers are always those that HiGHS holds.
"""

from collections.abc import Iterable
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.interval import SAME_PRICE
from tlmp_gym.errors import ClearingError

_STATUS = highspy.HighsModelStatus
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "small_matrix_value": 1e-12,  # shift factors can be that small
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-10,
}


class Bounds(NamedTuple):
    """The bounds of all variables: first the columns', and then the rows'."""

    lower: Floats
    upper: Floats


class LiveLp:
    """An LP with a fixed matrix, and its latest solution.

    A row counts as a variable. So bounds, values and duals are each one vector, with the columns
    first and then the rows. Only columns have costs.

    Attributes:
        rows: The number of rows.
        columns: The number of columns.
        highs: The solver.
        values: By variable, its value in the last solve that succeeded.
        duals: By variable, its reduced cost in that solve. A row's reduced cost is its dual.
    """

    def __init__(self, matrix: sparse.sparray) -> None:
        """Load the `matrix`, [row, column], with all costs and bounds at zero."""
        self.rows, self.columns = matrix.shape
        variable_count = self.columns + self.rows
        self._cost = np.zeros(self.columns)
        self._lower = np.zeros(variable_count)
        self._upper = np.zeros(variable_count)
        self.values = np.zeros(variable_count)
        self.duals = np.zeros(variable_count)

        self.highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            self.highs.setOptionValue(option, value)
        self.highs.addVars(self.columns, self._lower[: self.columns], self._upper[: self.columns])
        by_row = sparse.csr_array(matrix)
        self.highs.addRows(
            self.rows,
            self._lower[self.columns :],
            self._upper[self.columns :],
            by_row.nnz,
            by_row.indptr[:-1],
            by_row.indices,
            by_row.data,
        )

    def solve(self, cost: Floats, lower: Floats, upper: Floats) -> bool:
        """Minimise the `cost` within the bounds, and return whether the problem is feasible.

        Raises:
            ClearingError: if HiGHS neither finds an optimum nor proves that there is no solution.
        """
        self._send_costs(cost)
        self._send_bounds(lower, upper)
        self.highs.run()
        if self.highs.getModelStatus() != _STATUS.kOptimal:
            # The failure may be the warm start's, so only one from a cold start is believed.
            self.highs.clearSolver()
            self.highs.run()

        status = self.highs.getModelStatus()
        if status == _STATUS.kInfeasible:
            return False
        if status != _STATUS.kOptimal:
            raise ClearingError(f"HiGHS ended with {self.highs.modelStatusToString(status)}")
        solution = self.highs.getSolution()
        self.values = np.array(solution.col_value + solution.row_value)
        self.duals = np.array(solution.col_dual + solution.row_dual)
        return True

    def solve_again(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        """Solve a problem that is known to be feasible, and raise `ClearingError` if it is not."""
        if not self.solve(cost, lower, upper):
            raise ClearingError("HiGHS lost the optimum while applying the tie rules")

    def optimal_face(self) -> Bounds:
        """Return the bounds that admit all the optima of the last solve, and nothing else.

        By complementary slackness, a variable with a reduced cost is at its bound in every
        optimum. So it is fixed there, and the others keep their bounds.
        """
        fixed_at_lower = (self.duals > SAME_PRICE) & np.isfinite(self._lower)
        fixed_at_upper = (self.duals < -SAME_PRICE) & np.isfinite(self._upper)
        return Bounds(
            lower=np.where(fixed_at_upper, self._upper, self._lower),
            upper=np.where(fixed_at_lower, self._lower, self._upper),
        )

    def minimise_in_turn(self, costs: Iterable[Floats], bounds: Bounds) -> Floats:
        """Minimise each cost among the optima of those before it, and return the columns' values.

        The last solution must be within the `bounds`, since it stands if no cost can move it.
        """
        lower, upper = bounds
        for cost in costs:
            can_move = (lower < upper)[: self.columns]
            if cost[can_move].any():
                self.solve_again(cost, lower, upper)
                lower, upper = self.optimal_face()
        return self.values[: self.columns]

    def basic(self) -> np.ndarray:
        """Return the numbers of the variables that are in the basis."""
        _, numbers = self.highs.getBasicVariables()
        # HiGHS gives row i as -1 - i.
        return np.where(numbers >= 0, numbers, self.columns - 1 - numbers)

    def _send_costs(self, cost: Floats) -> None:
        """Give HiGHS the costs that differ from those it has."""
        changed = np.flatnonzero(cost != self._cost).astype(np.int32)
        self.highs.changeColsCost(len(changed), changed, cost[changed])
        self._cost = cost.copy()

    def _send_bounds(self, lower: Floats, upper: Floats) -> None:
        """Give HiGHS the bounds that differ from those it has."""
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper)).astype(np.int32)
        first_row = np.searchsorted(changed, self.columns)
        columns = changed[:first_row]
        rows = changed[first_row:]
        self.highs.changeColsBounds(len(columns), columns, lower[columns], upper[columns])
        self.highs.changeRowsBounds(len(rows), rows - self.columns, lower[rows], upper[rows])
        self._lower = lower.copy()
        self._upper = upper.copy()
