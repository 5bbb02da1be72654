"""The cheapest schedule of one unit on its own, in time linear in the length of the day.

With only a ramp or only a SOC to link its intervals, the cost so far is a convex piecewise-linear
function of one number, which is carried from interval to interval. With both, it is an LP.
"""

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.dense.formulation import (
    MAX_ENTRIES,
    allocate,
    column,
    find_links,
    load_limits,
    load_state,
    make_layout,
    row_count,
    state_problem,
)
from tlmp_gym.clearing.dense.simplex import INFEASIBLE, SOLVED, choose_sides, solve
from tlmp_gym.clearing.dense.tableau import VALUE, dual_feasible, primal_feasible
from tlmp_gym.clearing.terms import can_bind, power_range
from tlmp_gym.clearing.window import AT_LIMIT, COST, HIGH, LOW, Chain
from tlmp_gym.jit import allocating, compiled, inlined, kernel, signed
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE, SOC

# A curve is rows of [length, slope] by rising slope, after a first row with its left end [x, y].
LENGTH, SLOPE = range(2)


@compiled
def least_cost(chain: Chain) -> float:
    """For a chain of one unit: infinite if it has no schedule, NaN if this engine cannot tell."""
    curve = np.empty((len(chain.blocks) * (chain.blocks.shape[1] + 1) + 2, 2))
    if chain.soc_rate[0, CHARGE] == 0.0:
        return _along_ramp(chain, signed(DISCHARGE), curve) + _along_ramp(
            chain, signed(CHARGE), curve
        )
    if can_bind(chain, 0, DISCHARGE) or can_bind(chain, 0, CHARGE):
        return by_simplex(chain, np.empty((len(chain.blocks), 2)))
    return _along_soc(chain, curve)


@kernel
def _along_ramp(chain: Chain, side: int, curve: Floats) -> float:
    first, end = chain.first[0, side], chain.first[0, side + 1]
    if first == end:
        return 0.0
    before, size = chain.state[0, side], 1
    curve[0, 0], curve[0, 1] = (0.0 if np.isnan(before) else before), 0.0
    reach = curve[0, 0]
    for s in range(len(chain.blocks)):
        low, high = power_range(chain, s, 0, side)
        reach = max(reach, high)
        down, up = reach, reach
        if s or not np.isnan(before):
            down = min(down, -chain.limits[s, 0, side, LOW])
            up = min(up, chain.limits[s, 0, side, HIGH])
        curve[0, 0] -= down
        size = _clip(curve, _merge(curve, size, down + up, 0.0), low, high)
        if size == 0:
            return np.inf
        kink, slope = low, 0.0
        for b in range(first, end):
            price = chain.blocks[s, b, COST]
            curve[0, 1] += price * chain.blocks[s, b, LOW]
            size = _steepen(curve, size, kink, price - slope)
            kink, slope = kink + chain.blocks[s, b, HIGH] - chain.blocks[s, b, LOW], price
    return _minimum(curve, size)


@kernel
def _along_soc(chain: Chain, curve: Floats) -> float:
    curve[0, 0], curve[0, 1], size = chain.state[0, SOC], 0.0, 1
    for s in range(len(chain.blocks)):
        for b in range(chain.blocks.shape[1]):
            rate = chain.soc_rate[0, CHARGE if b >= chain.first[0, CHARGE] else DISCHARGE]
            block = chain.blocks[s, b]
            emptiest = block[LOW] if rate > 0 else block[HIGH]
            curve[0, 0] += rate * emptiest
            curve[0, 1] += block[COST] * emptiest
            size = _merge(curve, size, abs(rate) * (block[HIGH] - block[LOW]), block[COST] / rate)
        size = _clip(curve, size, chain.limits[s, 0, SOC, LOW], chain.limits[s, 0, SOC, HIGH])
        if size == 0:
            return np.inf
    return _minimum(curve, size)


@inlined
def _insert(curve: Floats, size: int, place: int, length: float, slope: float) -> int:
    for i in range(size, place, -1):
        curve[i, LENGTH], curve[i, SLOPE] = curve[i - 1, LENGTH], curve[i - 1, SLOPE]
    curve[place, LENGTH], curve[place, SLOPE] = length, slope
    return size + 1


@inlined
def _merge(curve: Floats, size: int, length: float, slope: float) -> int:
    """Allow a move of up to `length` to the right, at `slope` apiece."""
    place = 1
    while place < size and curve[place, SLOPE] < slope:
        place += 1
    if place < size and curve[place, SLOPE] == slope:
        curve[place, LENGTH] += length
        return size
    return _insert(curve, size, place, length, slope)


@inlined
def _steepen(curve: Floats, size: int, kink: float, extra: float) -> int:
    """Add `extra` to the slope on the right of `kink`."""
    ahead, i = kink - curve[0, 0], 1
    curve[0, 1] += extra * max(0.0, -ahead)
    while i < size and ahead >= curve[i, LENGTH]:
        ahead -= curve[i, LENGTH]
        i += 1
    if i < size and ahead > 0:
        curve[i, LENGTH] -= ahead
        size = _insert(curve, size, i, ahead, curve[i, SLOPE])
        i += 1
    for later in range(i, size):
        curve[later, SLOPE] += extra
    return size


@inlined
def _clip(curve: Floats, size: int, low: float, high: float) -> int:
    """Keep what lies between `low` and `high`. Returns the new size, or 0 if nothing does."""
    x, kept = curve[0, 0], 1
    if x > high + AT_LIMIT:
        return 0
    curve[0, 0] = max(x, low)
    for i in range(1, size):
        length, slope = curve[i, LENGTH], curve[i, SLOPE]
        curve[0, 1] += slope * min(max(low - x, 0.0), length)
        inside = min(x + length, high) - max(x, low)
        if inside > 0:
            curve[kept, LENGTH], curve[kept, SLOPE] = inside, slope
            kept += 1
        x += length
    return kept if x >= low - AT_LIMIT else 0


@inlined
def _minimum(curve: Floats, size: int) -> float:
    least = curve[0, 1]
    for i in range(1, size):
        least += curve[i, LENGTH] * min(curve[i, SLOPE], 0.0)
    return least


@allocating
def by_simplex(chain: Chain, schedule: Floats) -> float:
    """As `least_cost`, and writes the power to `schedule`, [stage, side]."""
    links, link_of = find_links(chain)
    layout = make_layout(chain, links, link_of, len(chain.blocks), False, 0)
    if row_count(layout) * layout.columns > MAX_ENTRIES // 10:
        return np.nan
    lp = allocate(layout, signed(0), signed(0))
    state_problem(lp, layout, chain, signed(0))
    choose_sides(lp)
    load_limits(lp, layout, chain, signed(0))
    load_state(lp, layout, chain)
    status = solve(lp)
    if status != SOLVED or not (primal_feasible(lp) and dual_feasible(lp)):
        return np.inf if status == INFEASIBLE else np.nan
    cost = 0.0
    for s in range(layout.stages):
        for side in range(2):
            schedule[s, side] = 0.0
            for b in range(chain.first[0, side], chain.first[0, side + 1]):
                power = lp.data[VALUE, column(layout, s, b)]
                cost += chain.blocks[s, b, COST] * power
                schedule[s, side] += power
    return cost
