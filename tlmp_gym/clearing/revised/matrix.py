"""The constraint matrix of a scenario tree, in compressed sparse row and column form.

It is built in two passes of the same code. The first only counts the entries, so that the caller
can refuse a matrix that is too large before it is allocated.

Invariant: a row has entries in columns alone. What a node carries over from its parent is written
out in earlier columns, or is a restated state as `tree.py` describes.
"""

import numpy as np

from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.interval import ENTRY, Sums, entry_range, sum_count
from tlmp_gym.clearing.revised.tree import Tree, is_due_for_restating, variable_at
from tlmp_gym.jit import allocating, inlined, kernel


@allocating
def count_entries(tree: Tree) -> Ints:
    """Return where each row's entries start, and at the end the number of all entries."""
    row_starts = np.empty(tree.layout.rows + 1, np.int64)
    _fill_rows(tree, Sums(row_starts, np.empty(0, ENTRY)))
    return row_starts


@allocating
def matrix_by_row(tree: Tree, row_starts: Ints) -> Sums:
    """Return the matrix with a sum for each row. `row_starts` is from `count_entries`."""
    rows = Sums(row_starts, np.empty(row_starts[-1], ENTRY))
    _fill_rows(tree, rows)
    return rows


@allocating
def matrix_by_column(rows: Sums, column_count: int) -> Sums:
    """Return the transpose of `rows`. Its entries name the rows by their numbers as variables."""
    columns = Sums(np.zeros(column_count + 1, np.int64), np.empty(len(rows.entries), ENTRY))
    for k in range(len(rows.entries)):
        columns.start[rows.entries[k]["variable"]] += 1
    for column in range(column_count):
        columns.start[column + 1] += columns.start[column]
    # Each start is now its column's end. Filling the columns backwards brings it to the beginning.
    for row_index in range(sum_count(rows) - 1, -1, -1):
        row = column_count + row_index
        for k in entry_range(rows, row_index):
            column = rows.entries[k]["variable"]
            columns.start[column] -= 1
            _put_entry(columns, columns.start[column], row, rows.entries[k]["coefficient"])
    return columns


@kernel
def _fill_rows(tree: Tree, rows: Sums) -> None:
    """Write the rows' starts, and also their entries if `rows` has room for any."""
    rows.start[0] = 0
    _fill_node_rows(tree, rows)
    if tree.restated > 0:
        _fill_restating_equations(tree, rows)


@inlined
def _fill_node_rows(tree: Tree, rows: Sums) -> None:
    interval = tree.layout.interval
    place = 0
    row_index = 0
    restated_column = tree.layout.columns - tree.restated
    for node in range(tree.layout.stages):
        for local_row in range(sum_count(interval.rows)):
            for k in entry_range(interval.rows, local_row):
                local = interval.rows.entries[k]["variable"]
                coefficient = interval.rows.entries[k]["coefficient"]
                if node == 0 or local >= interval.carried_end:
                    column = variable_at(tree, node, local)
                    if column >= 0:
                        place = _put_entry(rows, place, column, coefficient)
                elif tree.restated > 0 and is_due_for_restating(interval, tree.stage[node], local):
                    place = _put_entry(rows, place, restated_column, coefficient)
                    restated_column += 1
                else:
                    place = _put_carried(tree, rows, place, node, local, coefficient)
            row_index += 1
            rows.start[row_index] = place


@inlined
def _fill_restating_equations(tree: Tree, rows: Sums) -> None:
    """Write for each restated state a row that is what is carried over, less the state's column.

    The states are met in the same order as in `_fill_node_rows`.
    """
    interval = tree.layout.interval
    row_index = tree.layout.rows - tree.restated
    column = tree.layout.columns - tree.restated
    for node in range(tree.layout.stages):
        for k in range(len(interval.rows.entries)):
            local = interval.rows.entries[k]["variable"]
            is_carried = local < interval.carried_end
            if is_carried and is_due_for_restating(interval, tree.stage[node], local):
                place = _put_carried(tree, rows, rows.start[row_index], node, local, factor=1.0)
                rows.start[row_index + 1] = _put_entry(rows, place, column, coefficient=-1.0)
                row_index += 1
                column += 1


@inlined
def _put_carried(tree: Tree, rows: Sums, place: int, node: int, carried: int, factor: float) -> int:
    """Write a multiple of what a node carries over from its parent, and return the next place."""
    layout = tree.layout
    state = layout.interval.state
    starts_branch = tree.stage[node] == tree.trunk
    parent = tree.trunk - 1 if starts_branch else node - 1
    for k in entry_range(state, layout.interval.variables[carried]["source"]):
        summand = variable_at(tree, parent, state.entries[k]["variable"])
        scale = factor * state.entries[k]["coefficient"]
        if summand < layout.columns:
            place = _put_entry(rows, place, summand, scale)
            continue
        # The summand is one of the parent's rows, so its entries are copied.
        copied = entry_range(rows, summand - layout.columns)
        if len(rows.entries) > 0:
            for i in range(len(copied)):
                entry = rows.entries[copied.start + i]
                _put_entry(rows, place + i, entry["variable"], scale * entry["coefficient"])
        place += len(copied)
    return place


@inlined
def _put_entry(matrix: Sums, place: int, variable: int, coefficient: float) -> int:
    """Write an entry, unless this pass only counts, and return the next place."""
    if len(matrix.entries) > 0:
        matrix.entries[place]["variable"] = variable
        matrix.entries[place]["coefficient"] = coefficient
    return place + 1
