"""Solving an `Lp` by the bounded dual simplex method, with the bound-flipping ratio test.

Each iteration takes the basic variable that is furthest outside its bounds as the leaving variable.
The ratio test finds the nonbasic variable that can bring it back most cheaply, and a pivot swaps
the two. Both tie rules are exact. Ties in the dispatch fall to the lexicographic objectives, in the
ratio test. Ties in the prices fall to the symbolic perturbation, in the choice of the leaving
variable; see `perturbation`.

Invariants, between iterations:

- The basis is dual feasible: no nonbasic variable can improve the lexicographic objectives by
  leaving its bound. That does not depend on where the bounds are, so one window's optimal basis can
  start the next.
- Each nonbasic variable is at the bound that its side names, and the constraints' basic variables
  have the values that the tableau gives. The objectives' own values are not kept up to date.
"""

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.dense.perturbation import infeasible_if_perturbed
from tlmp_gym.clearing.dense.tableau import (
    AT_LOWER,
    AT_UPPER,
    COST_ROW,
    DOWN,
    FIXED,
    UP,
    Lp,
    active_bound,
    add_multiple,
    row_count,
)
from tlmp_gym.clearing.interval import SAME_PRICE
from tlmp_gym.jit import inlined, kernel, signed, unsigned
from tlmp_gym.scenario.terms import AT_LIMIT

# How a solve ends, in the revised method too. FAILED means that the method gave up, and says
# nothing about the LP.
SOLVED, INFEASIBLE, FAILED = range(3)
SMALLEST_PIVOT = 1e-9  # a smaller entry may be rounding error, and is never pivoted on


@kernel
def solve(lp: Lp) -> int:
    """Optimise from the present basis, and return SOLVED, INFEASIBLE or FAILED.

    The basis must be dual feasible. The bounds may have changed in any way since it was found.
    """
    for column in range(len(lp.nonbasic)):
        if lp.variables[unsigned(lp.nonbasic[column])]["value"] != active_bound(lp, column):
            _move_to_bound(lp, column)

    iteration_limit = 100 + 10 * row_count(lp) + 2 * len(lp.nonbasic)
    for _ in range(iteration_limit):
        row, direction = _choose_leaving(lp)
        if row < 0:
            return SOLVED
        leaving = lp.variables[lp.basic[row]]
        bound = leaving["lower"] if direction > 0 else leaving["upper"]
        column = _bound_flipping_ratio_test(lp, row, direction, bound)
        if column < 0:
            return INFEASIBLE
        entering = lp.variables[lp.nonbasic[column]]
        step = (bound - leaving["value"]) / lp.tableau[row, column]
        entering["value"] += step
        leaving["value"] = bound
        # A variable that had to move UP ends AT_LOWER, so its direction is its new side.
        pivot(lp, row, column, side=direction, step=step)
    return FAILED


@kernel
def choose_sides(lp: Lp) -> None:
    """Make the basis dual feasible, by giving each nonbasic variable the bound that suits it.

    The first objective in which its reduced cost is not zero decides. Fixed variables stay fixed.
    """
    for column in range(len(lp.nonbasic)):
        if lp.side[column] == FIXED:
            continue
        for objective in range(lp.objectives):
            reduced_cost = lp.tableau[objective, column]
            if abs(reduced_cost) > SAME_PRICE:
                lp.side[column] = AT_LOWER if reduced_cost > 0 else AT_UPPER
                break


@inlined
def _move_to_bound(lp: Lp, column: int) -> None:
    """Put a nonbasic variable on its active bound, and let the basic variables follow."""
    bound = active_bound(lp, column)
    moved = lp.variables[lp.nonbasic[column]]
    step = bound - moved["value"]
    moved["value"] = bound
    for row in range(unsigned(lp.objectives), unsigned(row_count(lp))):
        lp.variables[unsigned(lp.basic[row])]["value"] += lp.tableau[row, unsigned(column)] * step


@inlined
def _choose_leaving(lp: Lp) -> tuple[int, float]:
    """Return the leaving variable's row and the way that it must move, or row -1 at the optimum."""
    worst_violation = -np.inf
    worst_row = -1
    for row in range(unsigned(lp.objectives), unsigned(row_count(lp))):
        basic = lp.variables[unsigned(lp.basic[row])]
        violation = max(basic["lower"] - basic["value"], basic["value"] - basic["upper"])
        if violation > worst_violation:
            worst_violation = violation
            worst_row = signed(row)
    if worst_violation > AT_LIMIT:
        basic = lp.variables[lp.basic[worst_row]]
        direction = UP if basic["value"] < basic["lower"] else DOWN
        return worst_row, direction
    if worst_violation >= -AT_LIMIT:
        return _choose_degenerate_leaving(lp)
    return -1, 0.0


@inlined
def _choose_degenerate_leaving(lp: Lp) -> tuple[int, float]:
    """Likewise for the first basic variable on a bound that the perturbation pushes over it."""
    for row in range(unsigned(lp.objectives), unsigned(row_count(lp))):
        basic = lp.variables[unsigned(lp.basic[row])]
        at_lower = basic["value"] <= basic["lower"] + AT_LIMIT
        if at_lower and infeasible_if_perturbed(lp, signed(row), UP):
            return signed(row), UP
        at_upper = basic["value"] >= basic["upper"] - AT_LIMIT
        if at_upper and infeasible_if_perturbed(lp, signed(row), DOWN):
            return signed(row), DOWN
    return -1, 0.0


@inlined
def _bound_flipping_ratio_test(lp: Lp, row: int, direction: float, bound: float) -> int:
    """Return the entering variable's column, or -1 if nothing brings the row to its `bound`.

    The candidates are taken cheapest first. One whose whole range is too short for the job flips
    to its other bound, which saves a pivot.
    """
    leaving = lp.variables[lp.basic[row]]
    count = list_entering_candidates(lp, row, direction)
    while count > 0:
        column = pop_cheapest_candidate(lp, row, count)
        count -= 1
        candidate = lp.variables[lp.nonbasic[column]]
        reach = abs(lp.tableau[row, column]) * (candidate["upper"] - candidate["lower"])
        if reach >= abs(bound - leaving["value"]) - AT_LIMIT:
            return column
        lp.side[column] = -lp.side[column]
        _move_to_bound(lp, column)
    return -1


@inlined
def list_entering_candidates(lp: Lp, row: int, direction: float) -> int:
    """List in `lp.indices` the columns that can move a row in `direction`. Return their number."""
    count = 0
    for column in range(len(lp.nonbasic)):
        rate = direction * lp.side[column] * lp.tableau[unsigned(row), column]
        # Every column is written, and only a candidate is kept. This avoids a branch, which the
        # processor would often mispredict.
        lp.indices[unsigned(count)] = column
        count += 1 if rate > SMALLEST_PIVOT else 0
    return count


@inlined
def pop_cheapest_candidate(lp: Lp, row: int, count: int) -> int:
    """Remove and return the column with the least ratio among the first `count` in `lp.indices`.

    A column's ratio is its cost for each MW by which it moves the row. Ratios that are tied are
    compared in the later objectives.
    """
    candidates = lp.indices
    ratios = lp.scratch
    pivot_row = lp.tableau[unsigned(row)]
    reduced_costs = lp.tableau[COST_ROW]
    least = np.inf
    second_least = np.inf
    best_position = 0
    for position in range(count):
        column = unsigned(candidates[position])
        ratio = reduced_costs[column] * lp.side[column] / abs(pivot_row[column])
        ratios[column] = ratio
        second_least = min(second_least, max(least, ratio))
        best_position = position if ratio < least else best_position
        least = min(least, ratio)

    best = unsigned(candidates[unsigned(best_position)])
    tied_up_to = least + 2 * SAME_PRICE / abs(pivot_row[best])
    if second_least <= tied_up_to:
        for position in range(count):
            column = unsigned(candidates[position])
            is_tied = ratios[column] <= tied_up_to
            if is_tied and column != best and _has_lesser_ratio(lp, pivot_row, column, best):
                best_position = position
                best = column
    candidates[unsigned(best_position)] = candidates[unsigned(count - 1)]
    return signed(best)


@inlined
def _has_lesser_ratio(lp: Lp, pivot_row: Floats, column: int, rival: int) -> bool:
    """Compare two columns' ratios lexicographically: in each objective in turn."""
    # The two fractions are cross-multiplied, which needs no division.
    column_factor = lp.side[column] * abs(pivot_row[rival])
    rival_factor = lp.side[rival] * abs(pivot_row[column])
    tolerance = SAME_PRICE * min(abs(column_factor), abs(rival_factor))
    difference = 0.0
    for objective in range(lp.objectives):
        column_cost = lp.tableau[objective, column] * column_factor
        rival_cost = lp.tableau[objective, rival] * rival_factor
        difference = column_cost - rival_cost
        if abs(difference) > tolerance:
            break
    return difference < -tolerance


@inlined
def pivot(lp: Lp, row: int, column: int, side: float, step: float) -> None:
    """Let the variable of `column` enter the basis, and that of `row` leave it for `side`.

    The entering variable has risen by `step` MW. The caller sets the values of those two, and the
    other basic variables are moved here.
    """
    pivot_column = unsigned(column)
    pivot_row = lp.tableau[unsigned(row)]

    # Solve the pivot row for the entering variable. The pivot's own entry is zero for now, which
    # keeps this row out of the list below.
    inverse = 1.0 / pivot_row[pivot_column]
    for other_column in range(len(pivot_row)):
        pivot_row[other_column] *= -inverse
    pivot_row[pivot_column] = 0.0

    # List the rows that depend on the entering variable, again without a branch.
    count = 0
    for other_row in range(row_count(lp)):
        lp.indices[unsigned(count)] = other_row
        count += 1 if abs(lp.tableau[other_row, pivot_column]) > 0.0 else 0

    # Substitute the pivot row into them. The pivot column then belongs to the leaving variable.
    for position in range(count):
        dependent_row = unsigned(lp.indices[position])
        target = lp.tableau[dependent_row]
        factor = lp.tableau[dependent_row, pivot_column]
        lp.variables[unsigned(lp.basic[dependent_row])]["value"] += factor * step
        add_multiple(target, pivot_row, factor)
        target[pivot_column] = factor * inverse
    pivot_row[pivot_column] = inverse

    leaving = lp.basic[row]
    entering = lp.nonbasic[pivot_column]
    lp.basic[row] = entering
    lp.place[entering] = ~row
    lp.nonbasic[pivot_column] = leaving
    lp.place[leaving] = pivot_column
    lp.side[pivot_column] = side
