"""Solving a window with several scenarios by the L-shaped method, or Benders decomposition.

The master problem is the stages up to the binding one. Each scenario's advisory stages are a
subproblem, which depends on the master only through the state in which the binding stage ends. The
master is solved, the subproblems are solved at its end state, and they return Benders cuts: an
optimality cut bounds their expected cost from below, and a feasibility cut excludes a state that
leaves them no schedule. The method ends when no scenario has to change its basis.

The expected cost is written as the first optimality cut plus an excess. The first cut goes straight
into the master's costs, and each later one is a lower bound on the excess. So the master gains:

- a column for the excess, and one that is fixed at 1 to carry the cuts' constants;
- a row for each carried variable of the end state, and then a row for each cut.

Invariants:

- The master stays dual feasible as cuts are added, so each solve continues from the last.
- The symbolic perturbation passes to the subproblems with the state, and their loosening comes back
  with the cuts. So the tie rules hold exactly across scenarios.
"""

import numpy as np

from tlmp_gym.arrays import Floats, Records
from tlmp_gym.clearing.dense.bunching import solve_by_bunching
from tlmp_gym.clearing.dense.layout import Layout
from tlmp_gym.clearing.dense.perturbation import loosening_effect
from tlmp_gym.clearing.dense.problem import add_carried
from tlmp_gym.clearing.dense.simplex import FAILED, SOLVED, choose_sides, solve
from tlmp_gym.clearing.dense.subproblems import (
    Cut,
    Subproblems,
    feasibility_cut,
    load_subproblems,
    optimality_cut,
)
from tlmp_gym.clearing.dense.tableau import (
    AT_LOWER,
    Lp,
    add_cost,
    add_entry,
    add_row,
    add_shift,
    plus,
    row_count,
    sensitivity,
    set_bounds,
)
from tlmp_gym.clearing.window import Window
from tlmp_gym.jit import inlined, kernel

MAX_CUTS = 200
SPARE_COLUMNS = 2  # the excess, and the constant 1
_MAX_CUTS_IN_A_ROUND = 2  # one of each kind


@kernel
def solve_l_shaped(
    master: Lp, layout: Layout, subproblems: Subproblems, window: Window, warm_start: bool
) -> int:
    """Solve a window, and return SOLVED, INFEASIBLE or FAILED. The answer is left in `master`.

    The master must have just been stated by its `layout`, and its bounds loaded. `warm_start` says
    that the subproblems' costs are those of the window before.
    """
    if not load_subproblems(subproblems, window, warm_start):
        return FAILED
    # Any dual feasible bases give a valid cut, so the first one needs no solve.
    first_cut = optimality_cut(subproblems, window, subproblems.first_slopes)
    # The excess is multiplied by the number of scenarios, so that the kink which one scenario puts
    # in the expected cost stands well clear of the tolerances.
    scale = float(len(window.weights))
    _add_expected_cost(master, layout, subproblems.first_slopes, scale)

    # The row of an optimality cut holds the excess less the bound that the cut puts on it. The
    # first cut's bound is zero, so the excess itself serves as its row.
    latest_cut = _excess(layout)
    while row_count(master) + _MAX_CUTS_IN_A_ROUND <= len(master.basic):
        status = solve(master)
        if status != SOLVED:
            return status
        _pass_state(master, layout, subproblems.lp)
        outcome = solve_by_bunching(
            subproblems.pool, subproblems.lp, subproblems.layout, window.forecasts, window.weights
        )
        if outcome.failed:
            return FAILED
        is_infeasible = outcome.dead_end_basis >= 0
        if outcome.steps == 0 and not is_infeasible:
            return SOLVED

        if outcome.steps > 0:
            cut = _cut_on_excess(subproblems, window, first_cut, scale)
            # Evaluating the new row would cancel large numbers. The sum of the steps' costs gives
            # its value without that loss.
            value = master.variables[latest_cut]["value"] - scale * outcome.cost_rise
            latest_cut = _add_cut(master, layout, subproblems.slopes, cut, value)
            add_entry(master, latest_cut, _excess(layout), coefficient=1.0)
        if is_infeasible:
            cut, value = feasibility_cut(subproblems, outcome.dead_end_basis, outcome.dead_end_step)
            _add_cut(master, layout, subproblems.slopes, cut, value)
    return FAILED


@inlined
def _excess(layout: Layout) -> int:
    """The master's variable for the scaled excess of the expected cost over the first cut."""
    return layout.columns - 2


@inlined
def _constant_one(layout: Layout) -> int:
    """Return the master's variable that is fixed at 1."""
    return layout.columns - 1


@inlined
def _end_state(layout: Layout, v: int) -> int:
    """Return the master's variable that the subproblems receive as their carried variable `v`."""
    return layout.columns + layout.rows + v


@inlined
def _add_expected_cost(master: Lp, layout: Layout, first_slopes: Floats, scale: float) -> None:
    """Add the end state's rows, which cost the first cut's slopes, and set up the spare columns."""
    for v in range(len(first_slopes)):
        end_state = add_row(master)
        add_carried(master, layout, end_state, stage=layout.stages, v=v, factor=1.0)
        add_cost(master, end_state, first_slopes[v])
    excess = _excess(layout)
    add_cost(master, excess, 1.0 / scale)
    master.side[excess] = AT_LOWER
    set_bounds(master, excess, lower=0.0, upper=np.inf)
    set_bounds(master, _constant_one(layout), lower=1.0, upper=1.0)
    choose_sides(master)


@inlined
def _cut_on_excess(subproblems: Subproblems, window: Window, first_cut: Cut, scale: float) -> Cut:
    """Return `scale` times the first optimality cut less the present one.

    The excess plus this may not be negative. Its slopes are written into `subproblems.slopes`.
    """
    slopes = subproblems.slopes
    cut = optimality_cut(subproblems, window, slopes)
    for v in range(len(slopes)):
        slopes[v] = scale * plus(subproblems.first_slopes[v], -slopes[v])
    return Cut(
        constant=scale * plus(first_cut.constant, -cut.constant),
        loosening=scale * plus(first_cut.loosening, -cut.loosening),
    )


@kernel
def _add_cut(master: Lp, layout: Layout, slopes: Floats, cut: Cut, value: float) -> int:
    """Add the row `slopes * end state + constant >= 0`, now at `value`. Return its variable."""
    variable = add_row(master)
    for v in range(len(slopes)):
        if slopes[v] != 0.0:
            add_entry(master, variable, _end_state(layout, v), slopes[v])
    add_entry(master, variable, _constant_one(layout), cut.constant)
    record = master.variables[variable]
    record["lower"] = 0.0
    record["loosening"] = cut.loosening
    record["value"] = value
    return variable


@kernel
def _pass_state(master: Lp, layout: Layout, subproblem: Lp) -> None:
    """Fix the subproblems' initial state, and pass on how the perturbation moves it."""
    subproblem.used[0]["shifts"] = 0
    for v in range(layout.interval.carried_end):
        end_state = _end_state(layout, v)
        value = master.variables[end_state]["value"]
        set_bounds(subproblem, v, value, value)
        # The end state has no bounds, so it is always basic.
        amount = loosening_effect(master, ~master.place[end_state])
        add_shift(subproblem, rank=0, variable=v, amount=amount)

    shifts = master.shifts[: master.used[0]["shifts"]]
    first = 0
    for end in range(1, len(shifts) + 1):
        if end == len(shifts) or shifts[end]["rank"] != shifts[first]["rank"]:
            _pass_rank(master, layout, subproblem, shifts[first:end])
            first = end


@inlined
def _pass_rank(master: Lp, layout: Layout, subproblem: Lp, shifts: Records) -> None:
    """Shift the subproblems' initial state as far as the master's `shifts` of one rank move it."""
    for v in range(layout.interval.carried_end):
        amount = 0.0
        for i in range(len(shifts)):
            rate = sensitivity(master, _end_state(layout, v), cause=shifts[i]["variable"])
            amount += rate * shifts[i]["amount"]
        if amount != 0.0:
            add_shift(subproblem, shifts[0]["rank"], v, amount)
