"""A HiGHS model that stays alive while its bounds and costs change."""

from collections.abc import Iterable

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


class LiveLp:
    """Bounds, values and duals are each one vector: the columns, then the rows."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self.rows, self.columns = matrix.shape
        matrix = sparse.csr_array(matrix)
        self.highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            self.highs.setOptionValue(option, value)
        self._cost = np.zeros(self.columns)
        self._lower, self._upper = np.zeros((2, self.columns + self.rows))
        self.highs.addVars(self.columns, self._cost, self._cost)
        zeros = np.zeros(self.rows)
        self.highs.addRows(
            self.rows, zeros, zeros, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        self.values = self.duals = np.zeros(self.columns + self.rows)

    def solve(self, cost: Floats, lower: Floats, upper: Floats) -> bool:
        """Minimise, sending HiGHS only what has changed. False if the problem is infeasible."""
        changed = np.flatnonzero(cost != self._cost).astype(np.int32)
        self.highs.changeColsCost(len(changed), changed, cost[changed])
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper)).astype(np.int32)
        columns, rows = np.split(changed, [np.searchsorted(changed, self.columns)])
        self.highs.changeColsBounds(len(columns), columns, lower[columns], upper[columns])
        self.highs.changeRowsBounds(len(rows), rows - self.columns, lower[rows], upper[rows])
        self._cost, self._lower, self._upper = cost.copy(), lower.copy(), upper.copy()
        self.highs.run()
        if self.highs.getModelStatus() != _STATUS.kOptimal:
            self.highs.clearSolver()  # a warm start is not believed when it fails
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
        """Solve a problem that is known to be feasible."""
        if not self.solve(cost, lower, upper):
            raise ClearingError("HiGHS lost the optimum while applying the tie rules")

    def optimal_face(self) -> tuple[Floats, Floats]:
        """The bounds that admit exactly the optima of the last solve."""
        at_lower, at_upper = self.duals > SAME_PRICE, self.duals < -SAME_PRICE
        return (
            np.where(at_upper & np.isfinite(self._upper), self._upper, self._lower),
            np.where(at_lower & np.isfinite(self._lower), self._lower, self._upper),
        )

    def minimise_in_turn(self, costs: Iterable[Floats], lower: Floats, upper: Floats) -> Floats:
        """Minimise each cost among the optima of those before it, from a solution within bounds."""
        for cost in costs:
            if cost[(lower < upper)[: self.columns]].any():
                self.solve_again(cost, lower, upper)
                lower, upper = self.optimal_face()
        return self.values[: self.columns]

    def basic(self) -> np.ndarray:
        """The places of the basic variables."""
        found = self.highs.getBasicVariables()[1]
        return np.where(found >= 0, found, self.columns - 1 - found)
