"""A window's scenario tree, and the numbering of its variables in the extensive form of its LP.

The trunk is the stages that all scenarios share, and it ends with the binding interval. Each
scenario then has a branch of advisory stages. A node is one stage of the trunk or of a branch, and
has a copy of the `Interval`'s variables. A variable's number within the `Interval` is called local.

Every row is stated in columns alone. A state that accumulates, as a SOC does, would thus make rows
that grow with the window. So every few stages it is restated, as a column of its own with an
equation that defines it.

Invariants:
    - The nodes are numbered along the trunk, and then along each branch in turn.
    - Variables are numbered as a `Layout` with a stage for each node numbers them, except that a
      branch's nodes have only the merged columns.
    - The restated states come last among the columns, and their equations last among the rows.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Ints, Records, fields
from tlmp_gym.clearing.dense.layout import Layout, lp_variable
from tlmp_gym.clearing.interval import Interval, entry_range, sum_count
from tlmp_gym.clearing.revised.merging import MergedColumns
from tlmp_gym.jit import allocating, inlined
from tlmp_gym.scenario.terms import BLOCK

RESTATED_EVERY = 12  # stages
# Each restated state takes a slot in the reduced basis, so if there would be more, there are none.
MOST_RESTATED = 1_000

# The bounds are by local variable. The last field is a separate list of those that have changed.
_STAGE_BOUNDS = fields("low high", "changed")


class Tree(NamedTuple):
    """The shape of a window's LP."""

    layout: Layout  # its stages are the tree's nodes
    stage: Ints  # [node]
    trunk: int  # how many stages all scenarios share
    depth: int  # how many stages each branch has
    scenarios: int
    restated: int  # how many states are restated, over all nodes
    merged: MergedColumns
    stage_bounds: Records  # working space for loading the bounds of one stage
    node_blocks: Records  # working space for the blocks of one advisory node


@allocating
def make_tree(
    interval: Interval, merged: MergedColumns, trunk: int, depth: int, scenarios: int
) -> Tree:
    """Lay out a tree with `trunk` shared stages, and `depth` more for each of the `scenarios`."""
    node_count = trunk + depth * scenarios
    stage = np.empty(node_count, np.int64)
    restated = 0
    for node in range(node_count):
        stage[node] = node if node < trunk else trunk + (node - trunk) % depth
        for carried in range(interval.carried_end):
            if is_due_for_restating(interval, stage[node], carried):
                restated += 1
    if restated > MOST_RESTATED:
        restated = 0

    trunk_columns = trunk * (interval.columns_end - interval.carried_end)
    branch_columns = depth * scenarios * merged.width
    layout = Layout(
        interval=interval,
        stages=node_count,
        objectives=0,
        rows=node_count * sum_count(interval.rows) + restated,
        columns=interval.carried_end + trunk_columns + branch_columns + restated,
    )
    return Tree(
        layout=layout,
        stage=stage,
        trunk=trunk,
        depth=depth,
        scenarios=scenarios,
        restated=restated,
        merged=merged,
        stage_bounds=np.empty(interval.bid_rows_end, _STAGE_BOUNDS),
        node_blocks=np.empty(interval.bid_columns_end - interval.carried_end, BLOCK),
    )


@inlined
def is_due_for_restating(interval: Interval, stage: int, carried: int) -> bool:
    """Return whether a carried variable accumulates, and this stage is one that restates such.

    It accumulates if it is made from a row of the stage before, and not from columns alone.
    """
    if stage > 0 and stage % RESTATED_EVERY == 0:
        for k in entry_range(interval.state, interval.variables[carried]["source"]):
            if interval.state.entries[k]["variable"] >= interval.columns_end:
                return True
    return False


@inlined
def variable_at(tree: Tree, node: int, local: int) -> int:
    """Return the LP's number for a node's local variable, or -1 if it is merged into another."""
    interval = tree.layout.interval
    merged = tree.merged
    if node < tree.trunk or not interval.carried_end <= local < interval.columns_end:
        return lp_variable(tree.layout, node, local)
    first_of_branches = lp_variable(tree.layout, tree.trunk, interval.carried_end)
    first_of_node = first_of_branches + (node - tree.trunk) * merged.width
    return first_of_node + merged.place[local] if merged.lead[local] == local else -1


@inlined
def branch_of(tree: Tree, node: int) -> int:
    """Return the scenario to which a node beyond the trunk belongs."""
    return (node - tree.trunk) // tree.depth
