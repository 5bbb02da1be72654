"""A window as a sparse LP over its whole scenario tree.

Every node (a trunk stage, or a scenario's advisory stage) has the columns blocks, shortage, surplus
and each store's SOC, and the rows ramps, SOC transitions and balance.
"""

import numpy as np
from scipy import sparse

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.live_lp import LiveLp
from tlmp_gym.clearing.window import COST, HIGH, LOW, Window
from tlmp_gym.scenario.fleet import CHARGE, SOC


def shape_of(window: Window) -> tuple[int, int, int, bytes]:
    """Windows of one market with the same shape can share a model."""
    return len(window.chain.blocks), window.past, len(window.weights), _ramped(window).tobytes()


def _ramped(window: Window) -> np.ndarray:
    """The sides, numbered 2 * unit + side, that have a ramp limit."""
    limited = np.isfinite(window.chain.limits[:, :, :SOC]).any(axis=(0, 3))
    return np.flatnonzero(limited & (np.diff(window.chain.first) > 0))


class SparseLp(LiveLp):
    def __init__(self, window: Window) -> None:
        chain, scenarios = window.chain, len(window.weights)
        stages, self.blocks = chain.blocks.shape[:2]
        self.trunk = min(window.past + 1, stages)
        self.depth = stages - self.trunk
        self.stage = np.r_[0 : self.trunk, np.tile(np.arange(self.trunk, stages), scenarios)]
        self.nodes = len(self.stage)
        self.ramped = _ramped(window)
        self.stores = np.flatnonzero(chain.soc_rate[:, CHARGE])
        self.width = self.blocks + 2 + len(self.stores)
        self.height = len(self.ramped) + len(self.stores) + 1
        side_of_block = np.repeat(np.arange(2 * len(chain.first)), np.diff(chain.first).ravel())
        # [side, node's column]: the sum of a side's blocks
        self.power = sparse.csr_array(
            (np.ones(self.blocks), (side_of_block, np.arange(self.blocks))),
            shape=(2 * len(chain.first), self.width),
        )
        soc = sparse.eye_array(len(self.stores), self.width, k=self.blocks + 2)
        gained = sparse.diags_array(chain.soc_rate.ravel()) @ self.power
        stored = gained[2 * self.stores] + gained[2 * self.stores + 1]
        balance = np.tile([1.0, -1.0], len(chain.first)) @ self.power
        balance[self.blocks : self.blocks + 2] = 1, -1
        ramps = self.power[self.ramped]
        own = sparse.vstack([ramps, soc - stored, sparse.csr_array(balance[None])])
        before = sparse.vstack([-ramps, -soc, sparse.csr_array((1, self.width))])
        child = np.arange(1, self.nodes)
        parent = np.where(self.stage[1:] == self.trunk, self.trunk - 1, child - 1)
        follows = sparse.csr_array((np.ones(len(child)), (child, parent)), (self.nodes,) * 2)
        super().__init__(
            sparse.kron(sparse.eye_array(self.nodes), own, "csr")
            + sparse.kron(follows, before, "csr")
        )

    def split(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views of a vector as [node, column] and [node, row]."""
        columns, rows = vector[: self.columns], vector[self.columns :]
        return columns.reshape(self.nodes, self.width), rows.reshape(self.nodes, self.height)

    def data(self, window: Window) -> tuple[Floats, Floats, Floats]:
        """The cost, the lower bounds and the upper bounds."""
        chain, ramps = window.chain, len(self.ramped)
        blocks, limits = chain.blocks[self.stage], chain.limits[self.stage]
        cost = np.zeros((self.nodes, self.width))
        cost[:, : self.blocks] = blocks[:, :, COST]
        cost[:, self.blocks : self.blocks + 2] = window.shortage_price, -window.surplus_price
        cost[self.trunk :] *= np.repeat(window.weights, self.depth)[:, None]
        before = chain.state[self.ramped // 2, self.ramped % 2]
        demand = np.r_[window.demand, window.forecasts[:, : self.depth].ravel()]
        bounds = np.zeros((2, self.columns + self.rows))
        for end, unlimited in ((LOW, -np.inf), (HIGH, np.inf)):
            columns, rows = self.split(bounds[end])
            columns[:, : self.blocks] = blocks[:, :, end]
            columns[window.past :, self.blocks : self.blocks + 2] = max(0, unlimited)
            columns[:, self.blocks + 2 :] = limits[:, self.stores, SOC, end]
            rows[:, :ramps] = limits[:, self.ramped // 2, self.ramped % 2, end]
            rows[0, :ramps] = np.where(np.isnan(before), unlimited, rows[0, :ramps] + before)
            rows[0, ramps:-1] = chain.state[self.stores, SOC]
            rows[: window.past, -1] = unlimited
            rows[window.past :, -1] = demand
        return cost.ravel(), bounds[LOW], bounds[HIGH]
