"""A window as one sparse LP for HiGHS: the extensive form of the two-stage problem.

The `Interval` is repeated at each node of the scenario tree, where a node is one stage in one
forecast scenario. The nodes of the trunk, which all scenarios share, are numbered first. Each
scenario's advisory nodes follow, so with two scenarios and three stages the tree is:

    0 --+-- 1 --- 2
        +-- 3 --- 4

The LP's columns are the state before the first stage, which is fixed, and then each node's own.
Its rows are each node's rows. Only node 0 needs carried variables. In any other node's rows they
are replaced by the sums that give its parent's state.

A row that is part of the state, as a SOC is, has to be read by the next node's rows. So it gets a
column that takes its bounds, and the row itself becomes the equation `sum - column = 0`.

Invariant: the matrix depends only on the interval and on the window's shape. The bids, the demand
and the state enter through costs and bounds alone, so one model serves many windows.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tlmp_gym.arrays import Floats, Ints, Records
from tlmp_gym.clearing.branches import blocks_by_scenario
from tlmp_gym.clearing.interval import Interval, Sums
from tlmp_gym.clearing.live_lp import LiveLp
from tlmp_gym.clearing.window import Window


class WindowShape(NamedTuple):
    """All that a window's matrix depends on, apart from the interval."""

    stages: int
    past: int
    scenarios: int


class LpData(NamedTuple):
    """What a window puts into its LP."""

    cost: Floats  # [column]
    lower: Floats  # the columns' bounds, and then the rows'
    upper: Floats


def matrix_of(sums: Sums, interval: Interval) -> sparse.csr_array:
    """Return a copy of some of the `interval`'s `sums` as a matrix, [sum, variable]."""
    coefficients = sums.entries["coefficient"].copy()
    variables = sums.entries["variable"].copy()
    shape = (len(sums.start) - 1, len(interval.variables))
    return sparse.csr_array((coefficients, variables, sums.start.copy()), shape=shape)


def shape_of(window: Window) -> WindowShape:
    """Return the window's shape. Windows with the same interval and shape can share a model."""
    return WindowShape(
        stages=len(window.terms.blocks), past=window.past, scenarios=len(window.weights)
    )


class SparseLp(LiveLp):
    """The LP of all windows that have one shape.

    Attributes:
        interval: The LP of one node.
        trunk: How many stages all scenarios share. They are the past ones and the binding one.
        depth: How many advisory stages each scenario has.
        stage: By node, its stage.
        start: The part of the matrix that multiplies the state before the first stage.
        position: By [node, variable of the interval], where that variable is among the LP's bounds,
            values and duals. For a carried variable, it is meaningful only at node 0.
    """

    def __init__(self, interval: Interval, window: Window) -> None:
        """Build the matrix for windows that are shaped like this one."""
        shape = shape_of(window)
        self.interval = interval
        self.trunk = min(shape.past + 1, shape.stages)
        self.depth = shape.stages - self.trunk
        branch_stages = np.tile(np.arange(self.trunk, shape.stages), shape.scenarios)
        self.stage = np.concatenate([np.arange(self.trunk), branch_stages])
        node_count = len(self.stage)

        # `carried_sums` gives each carried variable as a sum of the parent node's variables.
        carried_end = interval.carried_end
        columns_end = interval.columns_end
        carried_places = interval.variables["source"][:carried_end]
        carried_sums = matrix_of(interval.state, interval)[carried_places]
        state_rows = np.unique(carried_sums.indices[carried_sums.indices >= columns_end])
        node_columns = np.concatenate([np.arange(carried_end, columns_end), state_rows])

        # One node's rows have entries in its own columns, and in its parent's or the start's.
        rows = matrix_of(interval.rows, interval)
        state_row_columns = sparse.csr_array(
            (np.ones(len(state_rows)), (state_rows - columns_end, state_rows)), shape=rows.shape
        )
        on_own_columns = (rows - state_row_columns)[:, node_columns]
        on_carried = rows[:, :carried_end]
        on_parent_columns = on_carried @ carried_sums[:, node_columns]

        # A Kronecker product puts a copy of its second matrix wherever its first has a 1.
        self.start = sparse.kron(sparse.eye_array(node_count, 1), on_carried, format="csr")
        tree = sparse.kron(sparse.eye_array(node_count), on_own_columns, format="csr")
        tree += sparse.kron(self._parent_matrix(), on_parent_columns, format="csr")
        super().__init__(sparse.hstack([self.start, tree]))

        row_positions = self.columns + np.arange(self.rows)
        column_positions = np.arange(carried_end, self.columns)
        self.position = np.empty((node_count, len(interval.variables)), np.int64)
        self.position[:, :carried_end] = np.arange(carried_end)
        self.position[:, columns_end:] = row_positions.reshape(node_count, rows.shape[0])
        # This comes last, so that a row of the state is found at its column.
        self.position[:, node_columns] = column_positions.reshape(node_count, len(node_columns))

    def demands(self, window: Window) -> tuple[Floats, Ints]:
        """Return the demand in MW and the load pattern of each node, from the binding one on."""
        steps_ahead = self.stage[window.past :] - window.past
        demands = np.append(window.demand, window.forecasts[:, : self.depth])
        # A window without a market has no binding node, and so no demand at all.
        return demands[: len(steps_ahead)], window.patterns[steps_ahead]

    def data(self, window: Window) -> LpData:
        """Return the costs and the bounds that make this model the LP of the `window`."""
        interval = self.interval
        carried = slice(0, interval.carried_end)
        bid_columns = slice(interval.carried_end, interval.bid_columns_end)
        slacks = slice(interval.bid_columns_end, interval.columns_end)
        bid_rows = slice(interval.columns_end, interval.bid_rows_end)
        market_rows = slice(interval.bid_rows_end, None)

        # These three are by [node, variable of that kind]. Past nodes have no demand.
        source = interval.variables["source"]
        blocks = self._blocks_by_node(window)[:, source[bid_columns]]
        limits = window.terms.limits[self.stage][:, source[bid_rows]]
        demands, patterns = self.demands(window)
        per_demand = interval.per_demand[patterns[:, None], source[market_rows]]
        moved_by_demand = per_demand * demands[:, None]

        # An advisory node's costs are weighted by its scenario's probability.
        cost = np.zeros(self.columns)
        cost[self.position[:, bid_columns]] = blocks["cost"]
        cost[self.position[:, slacks]] = interval.variables["cost"][slacks]
        probabilities = np.repeat(window.weights, self.depth)[:, None]
        cost[self.position[self.trunk :, bid_columns.start : slacks.stop]] *= probabilities

        # A state of NaN means that the first stage has no ramp limit there.
        state = window.terms.state[source[carried]]
        is_unknown = np.isnan(state)
        free_rows = interval.variables["row"][carried][is_unknown]

        def bounds(field: str, unlimited: float) -> Floats:
            by_node = interval.variables[field][None].repeat(len(self.stage), axis=0)
            by_node[:, carried] = np.where(is_unknown, 0.0, state)
            by_node[:, bid_columns] = blocks[field]
            by_node[:, bid_rows] = limits[field]
            by_node[0, free_rows] = unlimited
            by_node[window.past :, market_rows] += moved_by_demand
            # Past stages have no market, so their market rows are free and their slacks unused.
            by_node[: window.past, market_rows] = unlimited
            by_node[: window.past, slacks] = 0.0
            # The equations that define the state rows' columns keep these bounds of zero.
            in_lp = np.zeros(self.columns + self.rows)
            in_lp[self.position] = by_node
            return in_lp

        return LpData(
            cost=cost,
            lower=bounds("low", unlimited=-np.inf),
            upper=bounds("high", unlimited=np.inf),
        )

    def _blocks_by_node(self, window: Window) -> Records:
        """The blocks' costs and bounds, [node, block]."""
        blocks = window.terms.blocks
        if window.branches is None:
            return blocks[self.stage]
        by_scenario = blocks_by_scenario(blocks, window.branches, window.past)
        return np.concatenate([blocks[: self.trunk], *by_scenario[:, self.trunk :]])

    def _parent_matrix(self) -> sparse.csr_array:
        """The scenario tree as a matrix, with a 1 at [node, its parent]."""
        node_count = len(self.stage)
        children = np.arange(1, node_count)
        begins_a_branch = self.stage[children] == self.trunk
        parents = np.where(begins_a_branch, self.trunk - 1, children - 1)
        ones = np.ones(len(children))
        return sparse.csr_array((ones, (children, parents)), shape=(node_count, node_count))
