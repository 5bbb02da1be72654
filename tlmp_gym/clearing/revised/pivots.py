"""The linear algebra of one pivot of the revised simplex method.

`btran` and then `compute_pivot_row` find the pivot row, which says how far the leaving variable
moves with each nonbasic one. `_ftran` finds the pivot column, which says how far each basic column
moves with the entering variable. `pivot` updates the values, the reduced costs and the inverse.

Invariants:
    - A variable's rate is zero unless the variable is listed in `Basis.pivot_row`.
    - A free slot's row or column of the inverse is all zeros.
"""

import numpy as np

from tlmp_gym.clearing.dense.tableau import RELATIVE_ERROR
from tlmp_gym.clearing.interval import entry_range
from tlmp_gym.clearing.revised.basis import (
    Basis,
    column_count,
    is_row,
    move_basic_columns,
    move_column,
    nonbasic_value,
)
from tlmp_gym.clearing.revised.sparse_inverse import (
    COLUMN,
    ROW,
    add_line,
    add_to_row,
    grow,
    set_entry,
    take_sum,
)
from tlmp_gym.jit import inlined, kernel, signed, unsigned


@kernel
def btran(basis: Basis, variable: int) -> None:
    """Find how far a basic variable moves with each binding row, and store it in `Basis.btran`."""
    inverse = basis.inverse
    if is_row(basis, variable):
        for k in entry_range(basis.rows, variable - column_count(basis)):
            entry = basis.rows.entries[unsigned(k)]
            slot = basis.duals[unsigned(entry["variable"])]["slot"]
            if slot >= 0:
                add_line(inverse, COLUMN, slot, entry["coefficient"])
    else:
        add_line(inverse, COLUMN, basis.duals[variable]["slot"], factor=1.0)
    basis.counts[0]["btran"] = take_sum(inverse, basis.btran)


@inlined
def _ftran(basis: Basis, variable: int) -> None:
    """Find how far each basic column moves with a nonbasic variable: its pivot column."""
    if is_row(basis, variable):
        add_line(basis.inverse, ROW, basis.duals[unsigned(variable)]["slot"], factor=1.0)
    else:
        # The basic columns must undo what this column does to the binding rows.
        for k in entry_range(basis.columns, variable):
            entry = basis.columns.entries[unsigned(k)]
            slot = basis.duals[unsigned(entry["variable"])]["slot"]
            if slot >= 0:
                add_line(basis.inverse, ROW, slot, -entry["coefficient"])
    basis.counts[0]["pivot_column"] = take_sum(basis.inverse, basis.pivot_column)


@inlined
def pivot_column_entry(basis: Basis, slot: int, variable: int) -> float:
    """Return how far the basic column in `slot` moves when a nonbasic variable rises by one."""
    if is_row(basis, variable):
        return basis.inverse.values[basis.duals[variable]["slot"], slot]
    total = 0.0
    magnitude = 0.0
    for k in entry_range(basis.columns, variable):
        entry = basis.columns.entries[unsigned(k)]
        row_slot = basis.duals[unsigned(entry["variable"])]["slot"]
        if row_slot >= 0:
            product = entry["coefficient"] * basis.inverse.values[row_slot, slot]
            total -= product
            magnitude += abs(product)
    # What cancels must be exactly zero, or rounding would decide a tie.
    return total if abs(total) > RELATIVE_ERROR * magnitude else 0.0


@kernel
def compute_pivot_row(basis: Basis, variable: int, complete: bool) -> None:
    """List the nonbasic variables that move a basic one, and give each of them its rate.

    `btran` must have been called for the same variable. Unless the row is to be `complete`, it
    omits what a pivot does not need: fixed columns, and those that partial pricing leaves out.
    """
    for k in range(basis.counts[0]["pivot_row"]):
        dual = basis.duals[unsigned(basis.pivot_row[k])]
        dual["rate"] = 0.0
        dual["listed"] = 0
    count = signed(0)
    if is_row(basis, variable):
        count = _add_to_pivot_row(basis, variable, factor=1.0, count=count, complete=complete)
    for k in range(basis.counts[0]["btran"]):
        row = basis.binding_rows[basis.btran[k]["slot"]]
        rate = basis.btran[k]["value"]
        basis.duals[row]["rate"] = rate
        basis.pivot_row[count] = row
        # The basic columns undo whatever a nonbasic column adds to this row, hence the sign.
        count = _add_to_pivot_row(basis, row, factor=-rate, count=count + 1, complete=complete)
    basis.counts[0]["pivot_row"] = count


@inlined
def _add_to_pivot_row(basis: Basis, row: int, factor: float, count: int, complete: bool) -> int:
    """Add a multiple of a row's entries to the rates. Return the new `count` of those listed."""
    row_index = unsigned(row - column_count(basis))
    entries = entry_range(basis.rows, signed(row_index))
    end = entries.stop if complete else basis.priced_end[row_index]
    for k in range(entries.start, end):
        entry = basis.rows.entries[unsigned(k)]
        dual = basis.duals[unsigned(entry["variable"])]
        is_wanted = dual["slot"] < 0 if complete else dual["side"] != 0.0
        if is_wanted:
            dual["rate"] += factor * entry["coefficient"]
            # To avoid a branch, a column that is listed already is written but not counted.
            basis.pivot_row[unsigned(count)] = entry["variable"]
            count += 1 - dual["listed"]
            dual["listed"] = 1
    return count


@inlined
def pivot(basis: Basis, leaving: int, entering: int, side: float) -> None:
    """Make `entering` basic and `leaving` nonbasic. The pivot row must be that of `leaving`.

    The leaving variable goes to its lower bound if `side` is 1, and to its upper if it is -1. A
    side of 0 is for an equation in a cold start, while all values are zero.
    """
    pivot_element = basis.duals[entering]["rate"]
    basis.duals[leaving]["side"] = side
    _ftran(basis, entering)
    _update_values(basis, leaving, entering, pivot_element)
    _update_reduced_costs(basis, leaving, entering, pivot_element)
    basis.duals[entering]["side"] = 0.0
    _update_reduced_basis(basis, leaving, entering, pivot_element)


@inlined
def _update_values(basis: Basis, leaving: int, entering: int, pivot_element: float) -> None:
    """Take the primal step, which brings the leaving variable to its bound."""
    step = 0.0
    if basis.duals[leaving]["side"] != 0.0:
        gap = nonbasic_value(basis, leaving) - basis.variables[leaving]["value"]
        step = gap / pivot_element
    move_basic_columns(basis, step)
    if not is_row(basis, entering):
        move_column(basis, entering, step)
    if not is_row(basis, leaving):
        # The step reaches the bound only up to rounding.
        basis.variables[leaving]["value"] = nonbasic_value(basis, leaving)


@inlined
def _update_reduced_costs(basis: Basis, leaving: int, entering: int, pivot_element: float) -> None:
    """Take the dual step in the cost and in the arbitrary objective, and clear the pivot row."""
    entering_dual = basis.duals[entering]
    step = entering_dual["reduced"] / pivot_element
    arbitrary_step = entering_dual["arbitrary_reduced"] / pivot_element
    for i in range(basis.counts[0]["pivot_row"]):
        dual = basis.duals[unsigned(basis.pivot_row[i])]
        dual["reduced"] -= step * dual["rate"]
        dual["arbitrary_reduced"] -= arbitrary_step * dual["rate"]
        dual["rate"] = 0.0
        dual["listed"] = 0
    basis.counts[0]["pivot_row"] = 0
    entering_dual["reduced"] = 0.0
    entering_dual["arbitrary_reduced"] = 0.0
    basis.duals[leaving]["reduced"] = step
    basis.duals[leaving]["arbitrary_reduced"] = arbitrary_step


@inlined
def _update_reduced_basis(basis: Basis, leaving: int, entering: int, pivot_element: float) -> None:
    """Pivot the inverse as if it were a tableau, and hand on the slots.

    An entering row and a leaving column have slots, which they give up. An entering column and a
    leaving row have none, so a free slot stands in for the row or the column of the pivot.
    """
    row_enters = is_row(basis, entering)
    row_leaves = is_row(basis, leaving)
    size = basis.counts[0]["binding"]
    if size == basis.inverse.size[0]:
        basis.basic_columns[size] = -1
        basis.binding_rows[size] = -1
        grow(basis.inverse)
    row_slot = basis.duals[entering]["slot"] if row_enters else basis.free_slots[ROW, size]
    column_slot = basis.free_slots[COLUMN, size] if row_leaves else basis.duals[leaving]["slot"]

    for k in range(basis.counts[0]["btran"]):
        factor = -basis.btran[k]["value"] / pivot_element
        _update_inverse_row(basis, basis.btran[k]["slot"], column_slot, factor, row_enters)

    if row_leaves:
        # The newly binding row comes last, since the loop may only just have cleared its slot.
        _update_inverse_row(basis, row_slot, column_slot, 1.0 / pivot_element, row_enters)
        basis.binding_rows[row_slot] = leaving
        basis.duals[leaving]["slot"] = row_slot
    else:
        basis.binding_rows[row_slot] = -1
        basis.duals[leaving]["slot"] = -1

    if row_enters:
        basis.basic_columns[column_slot] = -1
        basis.duals[entering]["slot"] = -1
    else:
        basis.basic_columns[column_slot] = entering
        basis.duals[entering]["slot"] = column_slot

    if row_leaves and not row_enters:
        basis.counts[0]["binding"] = size + 1
    elif row_enters and not row_leaves:
        basis.counts[0]["binding"] = size - 1
        basis.free_slots[ROW, size - 1] = row_slot
        basis.free_slots[COLUMN, size - 1] = column_slot


@inlined
def _update_inverse_row(
    basis: Basis, row_slot: int, column_slot: int, factor: float, row_enters: bool
) -> None:
    """Add a multiple of the pivot column to a row of the inverse.

    `column_slot` passes to the entering column, or is left free if a row enters.
    """
    pivot_column = basis.pivot_column[: basis.counts[0]["pivot_column"]]
    add_to_row(basis.inverse, row_slot, pivot_column, factor)
    set_entry(basis.inverse, row_slot, column_slot, 0.0 if row_enters else factor)


@inlined
def free_row(basis: Basis, row: int) -> None:
    """Make a binding row basic, and remove its bounds.

    The row must have no price in any objective, so that the pivot changes no reduced cost.
    """
    # The column with the largest pivot element leaves, of those that have a bound to go to.
    _ftran(basis, row)
    leaving = -1
    largest = 0.0
    for nonzero in basis.pivot_column[: basis.counts[0]["pivot_column"]]:
        column = basis.basic_columns[nonzero["slot"]]
        if abs(nonzero["value"]) > largest and basis.variables[column]["lower"] > -np.inf:
            leaving = column
            largest = abs(nonzero["value"])
    btran(basis, leaving)
    compute_pivot_row(basis, leaving, complete=False)
    pivot(basis, leaving, entering=row, side=1.0)
    basis.variables[row]["lower"] = -np.inf
    basis.variables[row]["upper"] = np.inf
    # The column that left is now tied in every objective, but the last one must end all ties.
    basis.duals[leaving]["arbitrary_reduced"] += 1.0
    basis.duals[leaving]["arbitrary_cost"] += 1.0
