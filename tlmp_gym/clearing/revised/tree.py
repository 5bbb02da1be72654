"""A window's scenario tree as one sparse matrix.

Its nodes are the trunk's stages and then each scenario's. They are numbered as a `Layout`'s stages
are, but for the columns that are merged. Every row is stated in columns alone, so a state that
accumulates, as a SOC does, would grow with the window. Now and then it is restated as a column of
its own, with an equation. Those come last among the columns and the rows.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Ints, Records, fields
from tlmp_gym.clearing.dense.layout import Layout, lp_variable
from tlmp_gym.clearing.interval import ENTRY, Interval, Sums, entry_range, sum_count
from tlmp_gym.clearing.revised.merging import Merged
from tlmp_gym.jit import allocating, inlined, kernel

RESTATED_EVERY = 12  # stages
MOST_RESTATED = 1_000  # each takes a place in the core, so beyond this none is
_BOUNDS = fields("low high", "variable")


class Tree(NamedTuple):
    layout: Layout
    stage: Ints  # [node]
    trunk: int  # how many stages all scenarios share
    depth: int  # and how many each has of its own
    scenarios: int
    restated: int  # how many states
    merged: Merged
    bounds: Records  # room for a stage's


@allocating
def make_tree(interval: Interval, merged: Merged, trunk: int, depth: int, scenarios: int) -> Tree:
    nodes = trunk + depth * scenarios
    stage, restated = np.empty(nodes, np.int64), 0
    for node in range(nodes):
        stage[node] = node if node < trunk else trunk + (node - trunk) % depth
        for v in range(interval.carried_end):
            restated += _is_due(interval, stage[node], v)
    restated *= restated <= MOST_RESTATED
    columns = interval.carried_end + trunk * (interval.columns_end - interval.carried_end)
    columns += depth * scenarios * merged.width
    layout = Layout(
        interval, nodes, 0, nodes * sum_count(interval.rows) + restated, columns + restated
    )
    bounds = np.empty(interval.bid_rows_end, _BOUNDS)
    return Tree(layout, stage, trunk, depth, scenarios, restated, merged, bounds)


@inlined
def _is_due(interval: Interval, stage: int, v: int) -> bool:
    if stage and stage % RESTATED_EVERY == 0:
        for k in entry_range(interval.state, interval.variables[v]["source"]):
            if interval.state.entries[k]["variable"] >= interval.columns_end:
                return True
    return False


@inlined
def variable_at(tree: Tree, node: int, v: int) -> int:
    """The number of a node's variable in the whole tree; -1 if it is merged into another."""
    interval, merged = tree.layout.interval, tree.merged
    if node < tree.trunk or not interval.carried_end <= v < interval.columns_end:
        return lp_variable(tree.layout, node, v)
    first = (
        lp_variable(tree.layout, tree.trunk, interval.carried_end)
        + (node - tree.trunk) * merged.width
    )
    return first + merged.place[v] if merged.lead[v] == v else -1


@inlined
def branch_of(tree: Tree, node: int) -> int:
    return (node - tree.trunk) // tree.depth


class Groups(NamedTuple):
    """The variables numbered so that the trunk's, then each branch's, fill whole words of bits."""

    start: Ints  # [group]: its first word
    numbers: Ints  # [variable]
    variables: Ints  # [number]


@allocating
def groups_of(tree: Tree) -> Groups:
    layout, interval, groups = tree.layout, tree.layout.interval, tree.scenarios + 1
    start = np.empty(groups + 1, np.int64)
    numbers = np.empty(layout.columns + layout.rows, np.int64)
    variables, start[0] = np.empty(len(numbers) + 64 * groups, np.int64), 0
    for group in range(groups):
        number, end = 64 * start[group], tree.trunk + group * tree.depth
        for node in range(end - tree.depth if group else 0, end):
            for v in range(interval.carried_end if node else 0, len(interval.variables)):
                j = variable_at(tree, node, v)
                if j >= 0:
                    numbers[j], variables[number], number = number, j, number + 1
        for i in range(0 if group else tree.restated):
            for v in (layout.columns - 1 - i, len(numbers) - 1 - i):
                numbers[v], variables[number] = number, v
                number += 1
        start[group + 1] = (number + 63) // 64
    return Groups(start, numbers, variables)


@allocating
def row_starts(tree: Tree) -> Ints:
    """Where each row's terms begin."""
    start = np.empty(tree.layout.rows + 1, np.int64)
    _fill_rows(tree, Sums(start, np.empty(0, ENTRY)))
    return start


@allocating
def matrix_of(tree: Tree, start: Ints) -> tuple[Sums, Sums]:
    """By row and by column. A column's terms name the rows by their variables."""
    layout = tree.layout
    rows = Sums(start, np.empty(start[-1], ENTRY))
    _fill_rows(tree, rows)
    columns = Sums(np.zeros(layout.columns + 1, np.int64), np.empty(start[-1], ENTRY))
    for k in range(len(rows.entries)):
        columns.start[rows.entries[k]["variable"]] += 1
    for j in range(layout.columns):
        columns.start[j + 1] += columns.start[j]
    for i in range(layout.rows - 1, -1, -1):
        for k in entry_range(rows, i):
            j = rows.entries[k]["variable"]
            columns.start[j] -= 1
            _put(columns, columns.start[j], layout.columns + i, rows.entries[k]["coefficient"])
    return rows, columns


@kernel
def _fill_rows(tree: Tree, rows: Sums) -> None:
    """Without room for the terms, it only counts them."""
    layout, interval = tree.layout, tree.layout.interval
    used = row = rows.start[0] = 0
    column = layout.columns - tree.restated
    for node in range(layout.stages):
        for i in range(sum_count(interval.rows)):
            for k in entry_range(interval.rows, i):
                term = interval.rows.entries[k]
                v, factor = term["variable"], term["coefficient"]
                if node == 0 or v >= interval.carried_end:
                    j = variable_at(tree, node, v)
                    used = _put(rows, used, j, factor) if j >= 0 else used
                elif tree.restated and _is_due(interval, tree.stage[node], v):
                    used, column = _put(rows, used, column, factor), column + 1
                else:
                    used = _put_carried(tree, rows, used, node, v, factor)
            row += 1
            rows.start[row] = used
    for node in range(layout.stages):
        for k in range(len(interval.rows.entries) if tree.restated else 0):
            v = interval.rows.entries[k]["variable"]
            if v < interval.carried_end and _is_due(interval, tree.stage[node], v):
                used = _put_carried(tree, rows, used, node, v, 1.0)
                used = _put(rows, used, layout.columns - layout.rows + row, -1.0)
                row += 1
                rows.start[row] = used


@inlined
def _put_carried(tree: Tree, rows: Sums, used: int, node: int, v: int, factor: float) -> int:
    """A multiple of what a node carries over from its parent."""
    layout, state = tree.layout, tree.layout.interval.state
    parent = tree.trunk - 1 if tree.stage[node] == tree.trunk else node - 1
    for part in entry_range(state, layout.interval.variables[v]["source"]):
        summand = variable_at(tree, parent, state.entries[part]["variable"])
        scale = factor * state.entries[part]["coefficient"]
        if summand < layout.columns:
            used = _put(rows, used, summand, scale)
            continue
        earlier = entry_range(rows, summand - layout.columns)
        for own in range(len(earlier) if len(rows.entries) else 0):
            term = rows.entries[earlier.start + own]
            _put(rows, used + own, term["variable"], scale * term["coefficient"])
        used += len(earlier)
    return used


@inlined
def _put(sums: Sums, place: int, variable: int, coefficient: float) -> int:
    if len(sums.entries):
        sums.entries[place]["variable"], sums.entries[place]["coefficient"] = variable, coefficient
    return place + 1
