"""The main loop of the revised dual simplex method, for variables with bounds.

Each iteration chooses a basic variable that is out of bounds to leave the basis, computes its pivot
row, chooses the entering variable by the ratio test, and pivots. Once all are within their bounds,
the rules for tied prices may name further variables that must leave. The tie rules are the same as
those of `dense/simplex.py`.

Invariant: the basis is always dual feasible, in the cost and in the objectives that break dispatch
ties. New bounds do not disturb that, so one window's optimal basis is a warm start for the next.
"""

from typing import NamedTuple

from tlmp_gym.arrays import Records
from tlmp_gym.clearing.dense.simplex import FAILED, INFEASIBLE, SOLVED
from tlmp_gym.clearing.interval import sum_count
from tlmp_gym.clearing.revised.basis import (
    Basis,
    has_room,
    infeasibility,
    is_row,
    mark_stale,
    update_basic_values,
)
from tlmp_gym.clearing.revised.dispatch_ties import TieBreaker
from tlmp_gym.clearing.revised.leaving import CandidateGroups, most_infeasible
from tlmp_gym.clearing.revised.partial_pricing import (
    MeritOrders,
    add_marginal_columns,
    include_columns_of,
    leave_out_columns_of,
)
from tlmp_gym.clearing.revised.pivots import btran, compute_pivot_row, pivot
from tlmp_gym.clearing.revised.price_ties import next_perturbed_out
from tlmp_gym.clearing.revised.ratio_test import choose_entering
from tlmp_gym.jit import kernel

NO_ROOM = FAILED + 1  # a status: the reduced basis has outgrown its arrays


class Solver(NamedTuple):
    """What the method keeps beside its basis."""

    merit: MeritOrders
    groups: CandidateGroups
    ties: TieBreaker
    breakpoints: Records  # the ratio test's working space
    shifts: Records  # the rules for tied prices


@kernel
def solve(basis: Basis, solver: Solver) -> int:
    """Optimise from the present basis, once the window's bounds are loaded.

    Returns:
        `SOLVED`; `INFEASIBLE` if the ratio test finds no entering variable; `NO_ROOM`; or `FAILED`
        if the iterations run out.
    """
    # The bound of any binding row may have moved since the last solve.
    for row in basis.binding_rows[: basis.inverse.size[0]]:
        if row >= 0:
            mark_stale(basis, row)
    update_basic_values(basis)

    # The two searches for a leaving variable each go on from where they last stopped.
    branch = 0
    cursor = 0
    most_iterations = 1000 + 10 * sum_count(basis.rows)
    for _ in range(most_iterations):
        leaving, branch = most_infeasible(basis, solver.groups, branch)
        if leaving >= 0:
            primal = basis.variables[leaving]
            direction = 1.0 if primal["value"] < primal["lower"] else -1.0
        else:
            leaving, direction, cursor = next_perturbed_out(basis, solver.shifts, cursor)
            if leaving < 0:
                return SOLVED
        if not has_room(basis):
            return NO_ROOM

        btran(basis, leaving)
        if is_row(basis, leaving):
            include_columns_of(basis, solver.merit, leaving)
        compute_pivot_row(basis, leaving, complete=False)
        gap = max(infeasibility(basis, leaving), 0.0)
        add_marginal_columns(basis, solver.merit, leaving, direction, gap)

        entering = choose_entering(basis, solver.ties, solver.breakpoints, direction, gap)
        if entering < 0:
            return INFEASIBLE
        if basis.counts[0]["stale_rows"] > 0:
            # The ratio test has flipped some variables to their other bounds.
            update_basic_values(basis)

        pivot(basis, leaving, entering, side=direction)
        if is_row(basis, entering):
            leave_out_columns_of(basis, solver.merit, entering)
    return FAILED
