"""Lexicographic tie-breaking between equally valid prices, by symbolic perturbation of the bounds.

When a basic variable is exactly on a bound, several bases may be optimal, with different prices.
The tie rules choose among them as if bounds had moved, each time infinitely less than before: first
every limit is loosened, and then come the shifts, by rank. A basic variable that these moves would
push over its bound must leave the basis. `dense/simplex.py` applies the same rules.

Invariant: no bound is ever changed, so the perturbation leaves no trace in the answer.
"""

import numpy as np

from tlmp_gym.arrays import Ints, Records
from tlmp_gym.clearing.dense.layout import Layout, lp_variable, turn_of
from tlmp_gym.clearing.dense.tableau import SHIFT
from tlmp_gym.clearing.interval import entry_range, sum_count
from tlmp_gym.clearing.revised.basis import Basis, column_count, infeasibility, is_basic
from tlmp_gym.clearing.revised.pivots import btran, compute_pivot_row
from tlmp_gym.jit import allocating, kernel
from tlmp_gym.scenario.terms import AT_LIMIT


@allocating
def new_shifts(layout: Layout, binding_node: int, owner_order: Ints) -> Records:
    """Return the price ties as shifts of bounds in the binding interval's node, by rising rank.

    `owner_order` has the owners in order of priority.
    """
    ties = layout.interval.price_ties
    shifts = np.empty(len(ties.sums.entries), SHIFT)
    count = 0
    rank = 0
    # Turn -1 is that of the ties which are common to all owners.
    for turn in range(-1, len(owner_order)):
        for tie in turn_of(ties, owner_order, turn):
            rank += 1
            for k in entry_range(ties.sums, tie):
                entry = ties.sums.entries[k]
                shift = shifts[count]
                shift["rank"] = rank
                shift["amount"] = entry["coefficient"]
                shift["variable"] = lp_variable(layout, binding_node, entry["variable"])
                count += 1
    return shifts


@kernel
def next_perturbed_out(basis: Basis, shifts: Records, cursor: int) -> tuple[int, float, int]:
    """Find a basic variable that is on a bound, and that the perturbation pushes over it.

    The search goes once round the rows and then the basic columns' slots, beginning after `cursor`.

    Returns:
        The variable, or -1 if there is none; 1 if it must rise, or -1 if it must fall; and the
        cursor for the next search.
    """
    row_count = sum_count(basis.rows)
    places = row_count + basis.inverse.size[0]
    for _ in range(places):
        cursor = cursor + 1 if cursor + 1 < places else 0
        if cursor < row_count:
            variable = column_count(basis) + cursor
        else:
            variable = basis.basic_columns[cursor - row_count]
        is_at_bound = variable >= 0 and infeasibility(basis, variable) >= -AT_LIMIT
        if is_at_bound and is_basic(basis, variable):
            primal = basis.variables[variable]
            is_at_lower = abs(primal["value"] - primal["lower"]) <= AT_LIMIT
            if is_at_lower and _is_pushed_out(basis, shifts, variable, direction=1.0):
                return variable, 1.0, cursor
            is_at_upper = abs(primal["value"] - primal["upper"]) <= AT_LIMIT
            if is_at_upper and _is_pushed_out(basis, shifts, variable, direction=-1.0):
                return variable, -1.0, cursor
    return -1, 0.0, cursor


@kernel
def _is_pushed_out(basis: Basis, shifts: Records, variable: int, direction: float) -> bool:
    """Whether the first move that affects a basic variable takes it beyond its bound.

    `direction` is 1 for the lower bound, and -1 for the upper.
    """
    # The slack is how far within its bound a move leaves the variable. The loosening comes first.
    btran(basis, variable)
    slack = basis.variables[variable]["loosening"]
    for k in range(basis.counts[0]["btran"]):
        row = basis.binding_rows[basis.btran[k]["slot"]]
        loosening = basis.duals[row]["side"] * basis.variables[row]["loosening"]
        slack -= direction * basis.btran[k]["value"] * loosening

    # The shifts are reached only if the loosening decides nothing, and only they need the rates.
    if abs(slack) <= AT_LIMIT:
        compute_pivot_row(basis, variable, complete=True)
    rank = 0
    for i in range(len(shifts)):
        shift = shifts[i]
        if shift["rank"] != rank:
            if abs(slack) > AT_LIMIT:
                break
            slack = 0.0
            rank = shift["rank"]
        # A shift of the variable's own bound is like an opposite move of its value.
        rate = -1.0 if shift["variable"] == variable else basis.duals[shift["variable"]]["rate"]
        slack += direction * shift["amount"] * rate
    return bool(slack < -AT_LIMIT)
