"""The basis of a large LP with bounded variables, held as the inverse of its reduced basis.

A nonbasic variable sits on one of its bounds, and the basic ones follow from the nonbasic. A row
that is nonbasic is called binding. Most limits are slack, so few rows are binding, and exactly as
many columns are basic. The reduced basis is the square matrix of the binding rows' entries in the
basic columns. Only that is inverted, so a slack row or a nonbasic column costs next to nothing.

Invariants:
    - Each binding row has a slot among the inverse's rows, and each basic column has one among its
      columns. No other variable has a slot.
    - Each row's value is the sum of its entries times the columns' values, up to rounding.
    - Each nonbasic column is on its bound. So is each binding row that is not listed as stale.
    - Each basic variable that is out of bounds is an infeasibility candidate, or a stale row.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Ints, Records, fields
from tlmp_gym.clearing.interval import SAME_PRICE, Sums, entry_range, sum_count
from tlmp_gym.clearing.revised.bits import bit_of, word_of
from tlmp_gym.clearing.revised.sparse_inverse import (
    COLUMN,
    NONZERO,
    ROW,
    SparseInverse,
    add_line,
    new_sparse_inverse,
    take_sum,
)
from tlmp_gym.jit import allocating, inlined, kernel, unsigned
from tlmp_gym.scenario.terms import AT_LIMIT

# A variable's primal data. The last four fields are read most, and share half a cache line.
#   loosening      1 if the first rule for tied prices loosens its bounds
#   cost           its cost, times the probability of its scenario
#   per_demand     how far a market row's bounds move for a MW of demand
#   weight         what its infeasibility counts for when the leaving variable is chosen
#   lower, upper   its bounds
#   value          its value in the present basis
#   candidate_bit  its number in the set of infeasibility candidates
_VARIABLE = fields("loosening cost per_demand weight lower upper value", "candidate_bit")

# A variable's dual data. The arbitrary objective is the last one, and ends all dispatch ties.
#   reduced            its reduced cost, which for a row is the row's price
#   arbitrary_reduced  its reduced cost in the arbitrary objective
#   side               1 if it is nonbasic at its lower bound, and -1 at its upper;
#                      0 if it is basic or can never move
#   rate               its entry in the pivot row: how far the leaving variable moves with it
#   arbitrary_cost     its cost in the arbitrary objective
#   slot               its slot in the reduced basis, or -1
#   listed             1 once `compute_pivot_row` has listed this column, which prevents repeats
#   other_binding      how many binding rows hold this column, other than its balance row
_DUAL = fields("reduced arbitrary_reduced side rate arbitrary_cost", "slot listed other_binding")

# The number of binding rows, and the lengths in use of the lists that have these names.
_COUNTS = fields("", "binding btran pivot_column pivot_row stale_rows")

_OFF_BOUND = 1e-3 * AT_LIMIT  # a binding row that is nearer to its bound is left where it is
_DUAL_TOLERANCE = 10 * SAME_PRICE


class Basis(NamedTuple):
    """The LP, its present basic solution, and the vectors of the pivot that is under way."""

    rows: Sums  # the matrix by row
    columns: Sums  # the matrix by column
    priced_end: Ints  # [row index]: partial pricing leaves out the row's entries from here on
    variables: Records  # [variable]
    duals: Records  # [variable]
    basic_columns: Ints  # [slot]: the column, or -1 if the slot is free
    binding_rows: Ints  # [slot]: the row, or -1 if the slot is free
    free_slots: Ints  # [ROW or COLUMN, i]: a stack, whose top is at the number of binding rows
    inverse: SparseInverse  # [binding row, basic column]: how far the column moves with the row
    counts: Records  # one record
    btran: Records  # by slot, how far the leaving variable moves with each binding row
    pivot_column: Records  # by slot, how far each basic column moves with the entering variable
    pivot_row: Ints  # the nonbasic variables that have a rate
    candidates: np.ndarray  # a bit set of the variables that may be out of bounds
    stale_rows: Ints  # the rows that `update_basic_values` has yet to look at
    is_stale: np.ndarray  # [variable]


@allocating
def new_basis(rows: Sums, columns: Sums, capacity: int, candidate_words: int) -> Basis:
    """Allocate a basis with `capacity` slots for a matrix. It must be reset before use."""
    variable_count = sum_count(rows) + sum_count(columns)
    return Basis(
        rows=rows,
        columns=columns,
        priced_end=np.empty(sum_count(rows), np.int64),
        variables=np.empty(variable_count, _VARIABLE),
        duals=np.empty(variable_count, _DUAL),
        basic_columns=np.empty(capacity, np.int64),
        binding_rows=np.empty(capacity, np.int64),
        free_slots=np.empty((2, capacity), np.int64),
        inverse=new_sparse_inverse(capacity),
        counts=np.empty(1, _COUNTS),
        btran=np.empty(capacity, NONZERO),
        pivot_column=np.empty(capacity, NONZERO),
        pivot_row=np.empty(variable_count + 1, np.int64),
        candidates=np.empty(candidate_words, np.uint64),
        stale_rows=np.empty(variable_count, np.int64),
        is_stale=np.empty(variable_count, np.bool_),
    )


@kernel
def reset_basis(basis: Basis, candidate_bits: Ints) -> None:
    """Start from the slack basis, with every column fixed at zero and every row basic and free.

    `candidate_bits` gives each variable's number in the set of infeasibility candidates.
    """
    counts = basis.counts[0]
    counts["binding"] = 0
    counts["pivot_row"] = 0
    counts["stale_rows"] = 0
    basis.inverse.size[0] = 0
    for word in range(len(basis.candidates)):
        basis.candidates[word] = 0
    for slot in range(len(basis.basic_columns)):
        basis.free_slots[ROW, slot] = slot
        basis.free_slots[COLUMN, slot] = slot
    for row_index in range(sum_count(basis.rows)):
        basis.priced_end[row_index] = basis.rows.start[row_index + 1]
    for variable in range(len(basis.variables)):
        basis.is_stale[variable] = False

        primal = basis.variables[variable]
        bound = np.inf if is_row(basis, variable) else 0.0
        primal["lower"] = -bound
        primal["upper"] = bound
        primal["candidate_bit"] = candidate_bits[variable]
        primal["value"] = 0.0
        primal["loosening"] = 0.0
        primal["cost"] = 0.0
        primal["weight"] = 0.0

        dual = basis.duals[variable]
        dual["reduced"] = 0.0
        dual["arbitrary_reduced"] = 0.0
        dual["side"] = 0.0
        dual["rate"] = 0.0
        dual["slot"] = -1
        dual["listed"] = 0


@inlined
def has_room(basis: Basis) -> bool:
    """Return whether the reduced basis has the free slots that one more pivot may need."""
    return basis.counts[0]["binding"] + 1 < len(basis.basic_columns)


@inlined
def column_count(basis: Basis) -> int:
    """Return the number of columns, which is also the first row's number as a variable."""
    return sum_count(basis.columns)


@inlined
def is_row(basis: Basis, variable: int) -> bool:
    """Return whether a variable is a row rather than a column."""
    return variable >= column_count(basis)


@inlined
def is_basic(basis: Basis, variable: int) -> bool:
    """Return whether a variable is basic: a column with a slot, or a row without one."""
    has_slot = basis.duals[unsigned(variable)]["slot"] >= 0
    return bool(has_slot != is_row(basis, variable))


@inlined
def nonbasic_value(basis: Basis, variable: int) -> float:
    """Return the bound on which a nonbasic variable belongs."""
    primal = basis.variables[unsigned(variable)]
    return primal["upper"] if basis.duals[unsigned(variable)]["side"] < 0 else primal["lower"]


@inlined
def infeasibility(basis: Basis, variable: int) -> float:
    """Return how far a variable is beyond a bound. It is negative strictly within the bounds."""
    primal = basis.variables[unsigned(variable)]
    return max(primal["lower"] - primal["value"], primal["value"] - primal["upper"])


@inlined
def mark_candidate(basis: Basis, variable: int) -> None:
    """Add a variable to the infeasibility candidates, since its value or a bound has changed."""
    number = basis.variables[unsigned(variable)]["candidate_bit"]
    basis.candidates[word_of(number)] |= bit_of(number)


@inlined
def mark_stale(basis: Basis, row: int) -> None:
    """List a row that may have left its bound, for the next `update_basic_values`."""
    if not basis.is_stale[unsigned(row)]:
        basis.is_stale[unsigned(row)] = True
        basis.stale_rows[basis.counts[0]["stale_rows"]] = row
        basis.counts[0]["stale_rows"] += 1


@inlined
def change_bounds(basis: Basis, variable: int, lower: float, upper: float) -> None:
    """Give a variable new bounds. If it is nonbasic, it follows the bound that it is on."""
    primal = basis.variables[unsigned(variable)]
    primal["lower"] = lower
    primal["upper"] = upper
    if is_basic(basis, variable):
        mark_candidate(basis, variable)
    elif primal["value"] != nonbasic_value(basis, variable):
        send_to_bound(basis, variable)


@inlined
def send_to_bound(basis: Basis, variable: int) -> None:
    """Begin to move a nonbasic variable to its bound. `update_basic_values` completes the move."""
    if is_row(basis, variable):
        mark_stale(basis, variable)
    else:
        _send_column_to_bound(basis, variable)


@inlined
def _send_column_to_bound(basis: Basis, column: int) -> None:
    """Move a nonbasic column at once, which takes its binding rows off their bounds for now."""
    primal = basis.variables[column]
    bound = nonbasic_value(basis, column)
    step = bound - primal["value"]
    primal["value"] = bound
    for k in entry_range(basis.columns, column):
        entry = basis.columns.entries[unsigned(k)]
        basis.variables[unsigned(entry["variable"])]["value"] += entry["coefficient"] * step
        mark_stale(basis, entry["variable"])


@kernel
def update_basic_values(basis: Basis) -> None:
    """Move the basic columns so that each stale binding row is on its bound again.

    One FTRAN serves all the rows. It overwrites the pivot column.
    """
    counts = basis.counts[0]
    for i in range(counts["stale_rows"]):
        row = basis.stale_rows[i]
        basis.is_stale[unsigned(row)] = False
        slot = basis.duals[unsigned(row)]["slot"]
        gap = nonbasic_value(basis, row) - basis.variables[unsigned(row)]["value"]
        if slot < 0:
            mark_candidate(basis, row)
        elif abs(gap) > _OFF_BOUND:
            add_line(basis.inverse, ROW, slot, gap)
    counts["stale_rows"] = 0
    counts["pivot_column"] = take_sum(basis.inverse, basis.pivot_column)
    move_basic_columns(basis, step=1.0)


@inlined
def move_basic_columns(basis: Basis, step: float) -> None:
    """Move the basic columns by `step` times the pivot column."""
    for i in range(basis.counts[0]["pivot_column"]):
        nonzero = basis.pivot_column[i]
        column = basis.basic_columns[unsigned(nonzero["slot"])]
        move_column(basis, column, step * nonzero["value"])


@inlined
def move_column(basis: Basis, column: int, step: float) -> None:
    """Add `step` to a column's value, update its rows, and make them all candidates."""
    basis.variables[unsigned(column)]["value"] += step
    mark_candidate(basis, column)
    for k in entry_range(basis.columns, column):
        entry = basis.columns.entries[unsigned(k)]
        basis.variables[unsigned(entry["variable"])]["value"] += entry["coefficient"] * step
        mark_candidate(basis, entry["variable"])


@kernel
def verify_optimal(basis: Basis) -> bool:
    """Return whether the solution is primal feasible, dual feasible and complementary.

    The check uses the LP as it was stated, and not the inverse. It computes the rows' values and
    the columns' reduced costs afresh and stores them, which also clears their rounding errors.
    """
    for row in range(column_count(basis), len(basis.variables)):
        basis.variables[row]["value"] = 0.0
    # These loops visit the whole LP in every window, so they use `&` to avoid branches.
    is_optimal = True
    for column in range(column_count(basis)):
        is_optimal &= _verify_column(basis, column)
    for row in range(column_count(basis), len(basis.variables)):
        is_optimal &= _verify_row(basis, row)
    return is_optimal


@inlined
def _verify_column(basis: Basis, column: int) -> bool:
    """Add a column to its rows' values, renew its reduced cost, and check it."""
    dual = basis.duals[column]
    value = basis.variables[column]["value"]
    reduced_cost = basis.variables[column]["cost"]
    for k in entry_range(basis.columns, column):
        entry = basis.columns.entries[unsigned(k)]
        row = unsigned(entry["variable"])
        coefficient = entry["coefficient"]
        if value != 0.0:
            basis.variables[row]["value"] += coefficient * value
        reduced_cost -= coefficient * basis.duals[row]["reduced"]
    is_optimal = infeasibility(basis, column) <= AT_LIMIT
    is_optimal &= dual["side"] * reduced_cost >= -_DUAL_TOLERANCE
    if dual["slot"] >= 0:
        is_optimal &= abs(reduced_cost) <= _DUAL_TOLERANCE
        reduced_cost = 0.0
    dual["reduced"] = reduced_cost
    return is_optimal


@inlined
def _verify_row(basis: Basis, row: int) -> bool:
    """A row with a price must be on its bound, and the price must have that bound's sign."""
    dual = basis.duals[row]
    is_optimal = infeasibility(basis, row) <= AT_LIMIT
    if dual["reduced"] != 0.0:
        is_optimal &= abs(basis.variables[row]["value"] - nonbasic_value(basis, row)) <= AT_LIMIT
        is_optimal &= dual["side"] * dual["reduced"] >= -_DUAL_TOLERANCE
    return is_optimal
