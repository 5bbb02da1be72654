"""Choosing among the optima of a linear Pyomo model, and among its optimal multipliers."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.live_lp import LiveLp
from tlmp_gym.scenario.terms import AT_LIMIT


class Optimum:
    """Solves the model as: minimise c x subject to A x >= b, with equality in some rows."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        self._variables = list(model.component_data_objects(pyo.Var))
        self._column = {id(variable): j for j, variable in enumerate(self._variables)}
        constraints = list(model.component_data_objects(pyo.Constraint))
        self._row = {id(constraint): i for i, constraint in enumerate(constraints)}
        sides: list[tuple[Any, Any, Any, bool]] = [
            (c.body, c.lb, c.ub if c.lb is None else None, c.equality) for c in constraints
        ]
        sides += [(v, v.lb, None, False) for v in self._variables if v.lb is not None]
        sides += [(v, None, v.ub, False) for v in self._variables if v.ub is not None]
        entries, floors = [], []
        for i, (body, low, high, _) in enumerate(sides):
            sign, (terms, constant) = (-1 if low is None else 1), self._linear(body)
            entries += [(sign * coefficient, i, j) for j, coefficient in terms.items()]
            floors.append(sign * ((high if low is None else low) - constant))
        data, rows, columns = zip(*entries, strict=True)
        self._a = sparse.csr_array((data, (rows, columns)), (len(sides), len(self._variables)))
        self._b, self._c = np.array(floors, dtype=float), self._vector(model.cost.expr)
        self._equal = np.array([equal for *_, equal in sides])

        self._primal = LiveLp(self._a)
        free = np.full(len(self._c), np.inf)
        self.feasible = self._primal.solve(
            self._c, np.r_[-free, self._b], np.r_[free, np.where(self._equal, self._b, np.inf)]
        )
        self._x = self._primal.values[: len(self._c)]
        self.cost = float(self._c @ self._x) if self.feasible else np.inf

    def choose_dispatch(self, preferences: Iterable[Any]) -> None:
        """Give the variables the optimum that minimises each expression in turn."""
        costs = map(self._vector, preferences)
        values = self._primal.minimise_in_turn(costs, *self._primal.optimal_face())
        for variable, value in zip(self._variables, values, strict=True):
            variable.set_value(value, skip_validation=True)

    def multiplier(self, family: pyo.Constraint, *index: Any) -> Floats:
        """The linear form that picks one constraint's multiplier; zero if there is no such one."""
        form = np.zeros(len(self._b))
        if index in family:
            form[self._row[id(family[index])]] = 1
        return form

    def multiplier_sum(self, families: Iterable[pyo.Constraint]) -> Floats:
        form = np.zeros(len(self._b))
        form[[self._row[id(constraint)] for each in families for constraint in each.values()]] = 1
        return form

    def paid_by(self, family: pyo.Constraint, variable: Any) -> Floats:
        """The linear form of what a family's multipliers pay for a unit of the variable."""
        return self.multiplier_sum([family]) * (self._a @ self._vector(variable))

    def choose_multipliers(self, preferences: list[Floats]) -> Floats:
        """The optimal multipliers that minimise each form in turn.

        Multipliers y are optimal if A'y = c, y >= 0 on inequalities, and y = 0 on slack rows.
        """
        slack = self._a @ self._x - self._b > AT_LIMIT
        lower = np.r_[np.where(self._equal, -np.inf, 0), self._c]
        upper = np.r_[np.where(slack, 0, np.inf), self._c]
        dual = LiveLp(self._a.T)
        dual.solve_again(preferences[0], lower, upper)
        return dual.minimise_in_turn(preferences[1:], *dual.optimal_face())

    def _linear(self, expression: Any) -> tuple[dict[int, float], float]:
        form = generate_standard_repn(expression, quadratic=False)
        terms = zip(form.linear_vars, form.linear_coefs, strict=True)
        return {self._column[id(v)]: float(coefficient) for v, coefficient in terms}, form.constant

    def _vector(self, expression: Any) -> Floats:
        vector, terms = np.zeros(len(self._variables)), self._linear(expression)[0]
        vector[list(terms)] = list(terms.values())
        return vector
