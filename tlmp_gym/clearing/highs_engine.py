"""The `highs` engine: one live model, and the tie rules as further solves of it."""

from collections.abc import Iterator

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.sparse_lp import SparseLp, shape_of
from tlmp_gym.clearing.window import (
    AT_LIMIT,
    COST,
    LMP,
    SHORTAGE,
    SOC_PRICE,
    SURPLUS,
    TLMP,
    Chain,
    Window,
    without_market,
)
from tlmp_gym.scenario.fleet import SOC


class HighsEngine:
    """Clears the windows of one day. A new day needs a new one, so no warm start crosses days."""

    def __init__(self) -> None:
        self._shape: object = None
        self._lp: SparseLp

    def clear(self, window: Window, system: Floats, units: Floats) -> bool:
        if self._shape != (shape := shape_of(window)):
            self._shape, self._lp = shape, SparseLp(window)
        lp, chain, binding = self._lp, window.chain, window.past
        cost, lower, upper = lp.data(window)
        if not lp.solve(cost, lower, upper):
            return False
        optimum, face, basic = lp.values, lp.optimal_face(), lp.basic()
        column_duals, row_duals = lp.split(_tied_duals(lp, window, cost, lower, upper))
        chosen = _tied_dispatch(lp, window, optimum, face, basic)
        values = np.clip(chosen, lower[: lp.columns], upper[: lp.columns])
        values = values.reshape(lp.nodes, lp.width)[binding]
        system[LMP] = row_duals[binding, -1]
        system[SHORTAGE], system[SURPLUS] = values[lp.blocks : lp.blocks + 2]
        units[:, :SOC] = (lp.power @ values).reshape(-1, 2)
        units[lp.stores, SOC] = values[lp.blocks + 2 :]
        units[lp.stores, SOC_PRICE] = -row_duals[binding, len(lp.ramped) : -1]
        # TLMP is the price at which the unit's own bounds explain its dispatch.
        prices = chain.blocks[binding, :, COST] - column_duals[binding, : lp.blocks]
        first_block = np.minimum(chain.first[:, :2], lp.blocks - 1)
        present = np.diff(chain.first) > 0
        units[:, TLMP : TLMP + 2] = np.where(present, prices[first_block] * [1, -1], system[LMP])
        return True

    def least_cost(self, chain: Chain, schedule: Floats | None = None) -> float:
        window = without_market(chain)
        lp = SparseLp(window)
        cost, lower, upper = lp.data(window)
        if not lp.solve(cost, lower, upper):
            return np.inf
        if schedule is not None:
            schedule[:, :SOC] = (lp.power @ lp.split(lp.values)[0].T).T
        return float(cost @ lp.values[: lp.columns])


def _tied_duals(lp: SparseLp, window: Window, cost: Floats, lower: Floats, upper: Floats) -> Floats:
    """Choose among the optimal duals.

    They are the duals of the LP that keeps only the active bounds. Moving those bounds by whole
    units then has the effect of moving the real ones infinitesimally.
    """
    active = np.abs(lp.values - np.array([lower, upper])) <= AT_LIMIT

    def still_active(shift: Floats, give: Floats | float = 0.0) -> np.ndarray:
        moved = np.array([shift - give, shift + give])
        lp.solve_again(cost, *np.where(active, moved, [[-np.inf], [np.inf]]))
        return active & (np.abs(lp.values - moved) <= AT_LIMIT)

    def unique() -> bool:
        return not active[:, lp.basic()].any()

    give, less_demand = np.zeros((2, len(lower)))
    lp.split(give)[0][:, lp.blocks + 2 :] = 1
    lp.split(give)[1][:, : len(lp.ramped)] = 1
    lp.split(less_demand)[1][window.past, -1] = -1
    if not unique():
        active = still_active(np.zeros_like(give), give)
    if not unique():
        active = still_active(less_demand)
    if unique():
        return lp.duals
    places = list(_price_places(lp, window, active.any(axis=0)))
    # If an arbitrary mix of the remaining moves frees no bound, none of them would on its own.
    duals, shift = lp.duals, np.zeros_like(give)
    shift[places] = _arbitrary(len(places))
    if not places or (still_active(shift) == active).all():
        return duals
    for place in places:
        shift = np.zeros_like(give)
        shift[place] = 1
        active = still_active(shift)
        if unique():
            break
    return lp.duals


def _price_places(lp: SparseLp, window: Window, active: np.ndarray) -> Iterator[int]:
    """The bounds whose duals give each unit's prices, if a ramp or a SOC can move those."""
    first, start = window.chain.first, window.past * lp.width
    held = lp.split(active)[1][window.past :, : len(lp.ramped)].any(axis=0)
    ramp_limited, stores = set(lp.ramped[held] // 2), lp.stores.tolist()
    for u in window.order:
        if u in ramp_limited or u in stores:
            yield from (start + first[u, s] for s in range(2) if first[u, s] < first[u, s + 1])
        if u in stores:
            yield lp.columns + window.past * lp.height + len(lp.ramped) + stores.index(u)


def _tied_dispatch(
    lp: SparseLp, window: Window, optimum: Floats, face: tuple[Floats, Floats], basic: np.ndarray
) -> Floats:
    """Choose among the optimal dispatches, which are the solutions within `face`."""
    movable = face[0] < face[1]
    if movable.sum() == movable[basic].sum():
        return optimum[: lp.columns]

    def on_binding(costs: Floats) -> Floats:
        cost = np.zeros((lp.nodes, lp.width))
        cost[window.past] = costs
        return cost.ravel()

    sides = 2 * len(window.order)
    slack = np.zeros(lp.width)
    slack[lp.blocks : lp.blocks + 2] = 1
    # If an arbitrary cost on the binding interval narrows nothing, that interval has no tie.
    lp.solve_again(on_binding(_arbitrary(sides) @ lp.power + slack), *face)
    if all(map(np.array_equal, lp.optimal_face(), face)):
        return optimum[: lp.columns]

    def priorities() -> Iterator[Floats]:
        chain = window.chain
        idles = (np.diff(chain.first) > 0).all(axis=1) | chain.soc_rate.any(axis=1)
        yield on_binding(np.repeat(idles, 2).astype(float) @ lp.power)
        yield on_binding(slack)
        for u in window.order:
            for side in range(2):
                costs = np.zeros(lp.width)
                costs[chain.first[u, side] : chain.first[u, side + 1]] = -1
                yield on_binding(costs)

    return lp.minimise_in_turn(priorities(), *face)


def _arbitrary(count: int) -> Floats:
    """Numbers with no simple relation between them. No result depends on which."""
    return np.random.default_rng(0).uniform(1, 2, count)
