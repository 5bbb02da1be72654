"""A window as a sparse LP over its whole scenario tree.

The columns are the state before the first stage, and then each node's. A node is a trunk stage, or
a scenario's advisory stage. A row that the next node reads gets a column too, and an equation.
"""

import numpy as np
from scipy import sparse

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.interval import Interval, Sums
from tlmp_gym.clearing.live_lp import LiveLp
from tlmp_gym.clearing.window import Window


def matrix_of(sums: Sums, interval: Interval) -> sparse.csr_array:
    """By [sum, variable]."""
    entries = sums.entries["coefficient"].copy(), sums.entries["variable"].copy(), sums.start.copy()
    return sparse.csr_array(entries, (len(sums.start) - 1, len(interval.variables)))


def shape_of(window: Window) -> tuple[int, int, int]:
    """Windows of one interval with the same shape can share a model."""
    return len(window.terms.blocks), window.past, len(window.weights)


class SparseLp(LiveLp):
    """`place[node, variable]` is where a variable is among the bounds, values and duals."""

    def __init__(self, interval: Interval, window: Window) -> None:
        self.interval, stages = interval, len(window.terms.blocks)
        self.trunk = min(window.past + 1, stages)
        self.depth = stages - self.trunk
        branches = np.tile(np.arange(self.trunk, stages), len(window.weights))
        self.stage = np.r_[0 : self.trunk, branches]
        carried, end, nodes = interval.carried_end, interval.columns_end, len(self.stage)
        rows = matrix_of(interval.rows, interval)
        handed_on = matrix_of(interval.state, interval)[interval.variables["source"][:carried]]
        read = np.unique(handed_on.indices[handed_on.indices >= end])
        own, height = np.r_[carried:end, read], rows.shape[0]
        equations = sparse.csr_array((np.ones(len(read)), (read - end, read)), rows.shape)
        child = np.arange(1, nodes)
        parent = np.where(self.stage[1:] == self.trunk, self.trunk - 1, child - 1)
        follows = sparse.csr_array((np.ones(len(child)), (child, parent)), (nodes, nodes))
        self.start = start = sparse.kron(sparse.eye_array(nodes, 1), rows[:, :carried], "csr")
        tree = sparse.kron(sparse.eye_array(nodes), (rows - equations)[:, own], "csr")
        tree += sparse.kron(follows, rows[:, :carried] @ handed_on[:, own], "csr")
        super().__init__(sparse.hstack([start, tree]))
        self.place = np.empty((nodes, len(interval.variables)), np.int64)
        self.place[:, :carried] = np.arange(carried)
        self.place[:, end:] = self.columns + np.arange(self.rows).reshape(nodes, height)
        self.place[:, own] = np.arange(carried, self.columns).reshape(nodes, len(own))

    def demands(self, window: Window) -> tuple[Floats, Ints]:
        """The demand and the load pattern of each node that has a market."""
        patterns = window.patterns[self.stage[window.past :] - window.past]
        return np.append(window.demand, window.forecasts[:, : self.depth])[
            : len(patterns)
        ], patterns

    def data(self, window: Window) -> tuple[Floats, Floats, Floats]:
        """The cost, the lower bounds and the upper bounds."""
        interval, (blocks, limits, state) = self.interval, window.terms
        source, carried = interval.variables["source"], interval.carried_end
        columns = slice(carried, interval.bid_columns_end)
        slacks = slice(interval.bid_columns_end, interval.columns_end)
        rows = slice(interval.columns_end, interval.bid_rows_end)
        blocks, limits = blocks[self.stage][:, source[columns]], limits[self.stage][:, source[rows]]
        before, past = state[source[:carried]], window.past
        demands, patterns = self.demands(window)
        moved = interval.per_demand[patterns[:, None], source[rows.stop :]] * demands[:, None]
        cost, low, high = np.zeros((3, self.columns + self.rows))
        cost[self.place[:, columns]] = blocks["cost"]
        cost[self.place[:, slacks]] = interval.variables["cost"][slacks]
        weights = np.repeat(window.weights, self.depth)[:, None]
        cost[self.place[self.trunk :, carried : slacks.stop]] *= weights
        for bounds, end, unlimited in ((low, "low", -np.inf), (high, "high", np.inf)):
            found = interval.variables[end][None].repeat(len(self.stage), axis=0)
            found[past:, rows.stop :] += moved
            found[:past, slacks], found[:past, rows.stop :] = 0.0, unlimited
            found[:, :carried] = np.where(np.isnan(before), 0.0, before)
            found[:, columns], found[:, rows] = blocks[end], limits[end]
            found[0, interval.variables["row"][:carried][np.isnan(before)]] = unlimited
            bounds[self.place] = found
        return cost[: self.columns], low, high
