"""Solving a linear Pyomo model, and choosing among its optima and its optimal multipliers.

The model is put into the textbook's form, in which even a variable's bound is a row:

    primal    minimise c x   subject to   A x >= b, with equality in some rows
    dual      maximise b y   subject to   A'y = c, and y >= 0 on the inequalities

The multipliers y are the duals. Both choices are lexicographic: each preference is minimised among
the optima of those before it. The dispatch is chosen on the primal's optimal face. The multipliers
are chosen in a second LP, whose solutions are the dual's optimal face.

A price is a linear form in the multipliers. That is a vector `form` with a coefficient for each
row, so that the price is `form @ y`. Forms can be added and scaled before y is known.

The model's objective must be called `cost`. Each constraint must be an equation or have one bound.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.live_lp import LiveLp
from tlmp_gym.scenario.terms import AT_LIMIT


class _Row(NamedTuple):
    """The row `sign * body >= sign * bound`. A sign of -1 makes the bound an upper one."""

    body: Any
    sign: int
    bound: float
    is_equation: bool = False


class Optimum:
    """A model that has been solved once, and whose ties are still to be broken.

    Attributes:
        feasible: Whether the model has a solution.
        cost: The least cost, which is infinite if it has none.
    """

    def __init__(self, model: pyo.ConcreteModel) -> None:
        """Solve the `model`. Its variables get no values until `choose_dispatch` is called."""
        self._variables = list(model.component_data_objects(pyo.Var))
        constraints = list(model.component_data_objects(pyo.Constraint))
        # Pyomo's `==` builds an equation, so its objects are looked up by their identity.
        self._column_of = {id(variable): column for column, variable in enumerate(self._variables)}
        self._row_of = {id(constraint): row for row, constraint in enumerate(constraints)}

        rows = _rows_of(constraints, self._variables)
        self._matrix, self._right_side = self._matrix_form(rows)  # A and b
        self._costs = self._coefficients(model.cost.expr)  # c
        self._is_equation = np.array([row.is_equation for row in rows])

        column_count = len(self._variables)
        unlimited = np.full(column_count, np.inf)
        row_upper = np.where(self._is_equation, self._right_side, np.inf)
        self._primal = LiveLp(self._matrix)
        self.feasible = self._primal.solve(
            self._costs,
            lower=np.concatenate([-unlimited, self._right_side]),
            upper=np.concatenate([unlimited, row_upper]),
        )
        self._solution = self._primal.values[:column_count]  # x
        self.cost = float(self._costs @ self._solution) if self.feasible else np.inf

    def choose_dispatch(self, preferences: Iterable[Any]) -> None:
        """Set the model's variables to the optimum that minimises each expression in turn."""
        costs = (self._coefficients(expression) for expression in preferences)
        values = self._primal.minimise_in_turn(costs, self._primal.optimal_face())
        for variable, value in zip(self._variables, values, strict=True):
            variable.set_value(value, skip_validation=True)

    def multiplier(self, family: pyo.Constraint, *index: Any) -> Floats:
        """Return the form for the multiplier of `family[index]`, or zero if there is none such."""
        form = np.zeros(len(self._right_side))
        if index in family:
            form[self._row_of[id(family[index])]] = 1
        return form

    def multiplier_sum(self, families: Iterable[pyo.Constraint]) -> Floats:
        """Return the form for the sum of all the multipliers of some `families` of constraints."""
        form = np.zeros(len(self._right_side))
        for family in families:
            rows = [self._row_of[id(constraint)] for constraint in family.values()]
            form[rows] = 1
        return form

    def paid_by(self, family: pyo.Constraint, variable: Any) -> Floats:
        """Return the form for what a `family` pays for a unit of the `variable`.

        That is the sum of its constraints' multipliers, each times the variable's entry there.
        """
        column = self._matrix @ self._coefficients(variable)
        return self.multiplier_sum([family]) * column

    def choose_multipliers(self, preferences: list[Floats]) -> Floats:
        """Return the optimal multipliers, by row, that minimise each form in turn.

        By complementary slackness, the multipliers are optimal if they are feasible in the dual,
        and are zero on every row that the solution leaves off its bound.
        """
        is_off_bound = self._matrix @ self._solution - self._right_side > AT_LIMIT
        lowest = np.where(self._is_equation, -np.inf, 0)
        highest = np.where(is_off_bound, 0, np.inf)
        # This LP's columns are y, and its rows are A'y, which both bounds hold at c.
        dual = LiveLp(self._matrix.T)
        dual.solve_again(
            preferences[0],
            lower=np.concatenate([lowest, self._costs]),
            upper=np.concatenate([highest, self._costs]),
        )
        return dual.minimise_in_turn(preferences[1:], dual.optimal_face())

    def _matrix_form(self, rows: list[_Row]) -> tuple[sparse.csr_array, Floats]:
        """The matrix A and the right side b of the `rows`."""
        coefficients = []
        row_numbers = []
        column_numbers = []
        right_side = []
        for number, row in enumerate(rows):
            entries, constant = self._linear(row.body)
            for column, coefficient in entries.items():
                coefficients.append(row.sign * coefficient)
                row_numbers.append(number)
                column_numbers.append(column)
            right_side.append(row.sign * (row.bound - constant))
        shape = (len(rows), len(self._variables))
        matrix = sparse.csr_array((coefficients, (row_numbers, column_numbers)), shape=shape)
        return matrix, np.array(right_side, dtype=float)

    def _linear(self, expression: Any) -> tuple[dict[int, float], float]:
        """A linear expression's coefficient by column, and its constant."""
        standard = generate_standard_repn(expression, quadratic=False)
        entries = {}
        for variable, coefficient in zip(standard.linear_vars, standard.linear_coefs, strict=True):
            entries[self._column_of[id(variable)]] = float(coefficient)
        return entries, standard.constant

    def _coefficients(self, expression: Any) -> Floats:
        """A linear expression as a dense vector by column, without its constant."""
        entries, _ = self._linear(expression)
        vector = np.zeros(len(self._variables))
        vector[list(entries)] = list(entries.values())
        return vector


def _rows_of(constraints: list[Any], variables: list[Any]) -> list[_Row]:
    """A row for each constraint, then for each lower bound, and then for each upper bound."""
    rows = []
    for constraint in constraints:
        if constraint.lb is None:
            row = _Row(constraint.body, sign=-1, bound=constraint.ub)
        else:
            row = _Row(
                constraint.body, sign=1, bound=constraint.lb, is_equation=constraint.equality
            )
        rows.append(row)
    for variable in variables:
        if variable.lb is not None:
            rows.append(_Row(variable, sign=1, bound=variable.lb))
    for variable in variables:
        if variable.ub is not None:
            rows.append(_Row(variable, sign=-1, bound=variable.ub))
    return rows
