"""Solving the subproblems of all forecast scenarios together, by bunching.

The subproblems differ only in their demands, so one basis is optimal for a whole bunch of them.
Each scenario starts at the basis where it last ended. While a basic variable is out of bounds, it
takes a dual simplex step to another basis of the pool. This form of bunching is known as trickling
down. A round does that for every scenario, at one state of the master problem.

Invariants:

- The LP's bounds are those of zero demand. A scenario's demand is added as a linear effect on the
  few rows that it moves, so all other rows are checked once a round for each basis.
- Every scenario is always at a dual feasible basis, which gives a lower bound on its cost.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.dense.basis_pool import (
    DEAD_END,
    UNAVAILABLE,
    UNEXPLORED,
    BasisPool,
    at_basis,
    encode_step,
    explore_step,
)
from tlmp_gym.clearing.dense.layout import Layout, lp_variable
from tlmp_gym.clearing.dense.perturbation import infeasible_if_perturbed
from tlmp_gym.clearing.dense.tableau import DOWN, UP, Lp, active_bound, row_count
from tlmp_gym.jit import inlined, kernel, signed, unsigned
from tlmp_gym.scenario.terms import AT_LIMIT

MAX_STEPS = 1000  # a scenario that needs so many in one round is given up
_NO_STEP = -1


class Round(NamedTuple):
    """What a round of bunching found."""

    failed: bool  # if so, the other fields mean nothing
    steps: int  # how many the scenarios took in all
    cost_rise: float  # how much those steps added to the expected cost
    dead_end_basis: int  # a basis at which some scenario proved infeasible, or -1
    dead_end_step: int  # the step that it could not take


@kernel
def solve_by_bunching(
    pool: BasisPool, lp: Lp, layout: Layout, forecasts: Floats, weights: Floats
) -> Round:
    """Bring every scenario to its optimal basis, for the initial state that is fixed in `lp`.

    `forecasts` is the demand in MW by [scenario, stage], and `weights` the probability by scenario.
    A scenario that is infeasible stays at the basis that proves it.
    """
    pool.used[0]["rounds"] += 1
    steps = 0
    cost_rise = 0.0
    dead_end_basis = -1
    dead_end_step = _NO_STEP
    for scenario in range(len(pool.scenario_basis)):
        basis = unsigned(pool.scenario_basis[scenario])
        for attempt in range(MAX_STEPS):
            if pool.bases[basis]["prepared_in"] != pool.used[0]["rounds"]:
                _prepare_basis(pool, lp, layout, signed(basis))
            step, violation = _choose_step(pool, lp, basis, forecasts, scenario)
            if step == _NO_STEP:
                break
            if pool.steps[basis, step]["leads_to"] == UNEXPLORED:
                explore_step(pool, lp, signed(basis), step)
            next_basis = pool.steps[basis, step]["leads_to"]
            if next_basis == UNAVAILABLE or attempt == MAX_STEPS - 1:
                return Round(
                    failed=True, steps=0, cost_rise=0.0, dead_end_basis=-1, dead_end_step=_NO_STEP
                )
            if next_basis == DEAD_END:
                dead_end_basis = signed(basis)
                dead_end_step = step
                break
            steps += 1
            cost_rise += weights[scenario] * violation * pool.steps[basis, step]["price"]
            basis = unsigned(next_basis)
        pool.scenario_basis[scenario] = basis
    return Round(
        failed=False,
        steps=steps,
        cost_rise=cost_rise,
        dead_end_basis=dead_end_basis,
        dead_end_step=dead_end_step,
    )


@kernel
def _prepare_basis(pool: BasisPool, lp: Lp, layout: Layout, basis: int) -> None:
    """Do the part of a basis's feasibility check that is the same for all scenarios.

    It lists the rows that move with demand, and looks among the others for a step that every
    scenario must take.
    """
    view = at_basis(pool, lp, basis)
    gather_nonbasic_values(view)
    listed = 0
    common_step = _NO_STEP
    common_violation = 0.0
    for row in range(lp.objectives, row_count(lp)):
        value = row_value(view, row)
        basic = lp.variables[view.basic[row]]
        below = basic["lower"] - value
        headroom = basic["upper"] - value

        moves_with_demand = False
        for stage in range(layout.stages):
            slope = demand_slope(view, layout, row, stage)
            pool.demand_slopes[basis, listed, stage] = slope
            moves_with_demand |= slope != 0.0
        if moves_with_demand:
            demand_row = pool.demand_rows[basis, listed]
            demand_row["row"] = row
            demand_row["value"] = value
            demand_row["lower"] = below
            demand_row["upper"] = headroom
            listed += 1
            continue

        for direction in (UP, DOWN):
            violation = below if direction > 0 else -headroom
            if violation > max(common_violation, AT_LIMIT):
                common_step = encode_step(row, direction)
                common_violation = violation
            elif (
                common_step == _NO_STEP
                and violation >= -AT_LIMIT
                and infeasible_if_perturbed(view, row, direction)
            ):
                common_step = encode_step(row, direction)

    prepared = pool.bases[basis]
    prepared["prepared_in"] = pool.used[0]["rounds"]
    prepared["demand_rows"] = listed
    prepared["common_step"] = common_step
    prepared["common_violation"] = common_violation


@inlined
def _choose_step(
    pool: BasisPool, lp: Lp, basis: int, forecasts: Floats, scenario: int
) -> tuple[int, float]:
    """Return a scenario's next step from a prepared basis, and the MW that its row is out by.

    The step is `_NO_STEP` if the basis is optimal for the scenario.
    """
    prepared = pool.bases[basis]
    if prepared["common_step"] != _NO_STEP:
        return prepared["common_step"], prepared["common_violation"]

    worst_step = _NO_STEP
    worst_violation = -np.inf
    for i in range(prepared["demand_rows"]):
        effect = demand_effect(pool, basis, i, forecasts, scenario)
        demand_row = pool.demand_rows[basis, i]
        below = demand_row["lower"] - effect
        above = effect - demand_row["upper"]
        if max(below, above) > worst_violation:
            worst_violation = max(below, above)
            direction = DOWN if above > below else UP
            worst_step = encode_step(demand_row["row"], direction)
    if worst_violation < -AT_LIMIT:
        return _NO_STEP, 0.0
    if worst_violation <= AT_LIMIT:
        return _choose_degenerate_step(pool, lp, signed(basis), forecasts, scenario), 0.0
    return worst_step, worst_violation


@kernel
def _choose_degenerate_step(
    pool: BasisPool, lp: Lp, basis: int, forecasts: Floats, scenario: int
) -> int:
    """Return the step of the first row on a bound that the perturbation pushes over it, if any."""
    view = at_basis(pool, lp, basis)
    for i in range(pool.bases[basis]["demand_rows"]):
        demand_row = pool.demand_rows[basis, i]
        effect = demand_effect(pool, unsigned(basis), i, forecasts, scenario)
        for direction in (UP, DOWN):
            bound = demand_row["lower"] if direction > 0 else demand_row["upper"]
            is_on_bound = abs(effect - bound) <= AT_LIMIT
            if is_on_bound and infeasible_if_perturbed(view, demand_row["row"], direction):
                return encode_step(demand_row["row"], direction)
    return _NO_STEP


@inlined
def gather_nonbasic_values(view: Lp) -> None:
    """Write the nonbasic variables' values into `view.scratch`, [column], for `row_value`."""
    for column in range(len(view.nonbasic)):
        view.scratch[column] = active_bound(view, column)


@inlined
def row_value(view: Lp, row: int) -> float:
    """Return a row's value at zero demand. `gather_nonbasic_values` must be called first."""
    value = 0.0
    for column in range(len(view.nonbasic)):
        value += view.tableau[unsigned(row), column] * view.scratch[column]
    return value


@inlined
def demand_slope(view: Lp, layout: Layout, row: int, stage: int) -> float:
    """Return how far a row rises, relative to its own bounds, for each MW of a stage's demand."""
    interval = layout.interval
    first_market_row = lp_variable(layout, stage, interval.bid_rows_end)
    market_rows = len(interval.variables) - interval.bid_rows_end
    slope = 0.0
    for variable in range(first_market_row, first_market_row + market_rows):
        place = view.place[unsigned(variable)]
        per_demand = view.variables[unsigned(variable)]["per_demand"]
        if place >= 0:
            slope += view.tableau[row, unsigned(place)] * per_demand
        elif place == ~row:
            slope -= per_demand
    return slope


@inlined
def demand_effect(pool: BasisPool, basis: int, i: int, forecasts: Floats, scenario: int) -> float:
    """Return how many MW a scenario's demand adds to the i-th demand row of a prepared basis."""
    effect = 0.0
    for stage in range(pool.demand_slopes.shape[2]):
        effect += pool.demand_slopes[basis, i, stage] * forecasts[scenario, stage]
    return effect
