"""The cheapest schedule of one unit on its own, in time linear in the length of the day.

With only a ramp or only a SOC to link its intervals, the cost so far is a convex piecewise-linear
function of one number, which is carried from interval to interval. With both, it is an LP.
"""

import numpy as np

from tlmp_gym.arrays import Floats, Records, fields
from tlmp_gym.jit import allocating, inlined, kernel, signed
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE, SOC, Fleet
from tlmp_gym.scenario.terms import AT_LIMIT, Terms, power_range

# A curve is its left end, and then its pieces by rising slope.
_PIECE = fields("x y length slope")


@allocating
def least_cost(fleet: Fleet, terms: Terms, unit: int, prices: Floats) -> float:
    """Net of `prices`, [side, interval]. Infinite without a schedule, NaN if it takes an LP."""
    blocks = fleet.first[unit, CHARGE + 1] - fleet.first[unit, DISCHARGE]
    curve = np.empty(prices.shape[1] * (blocks + 1) + 2, _PIECE)
    if fleet.soc_rate[unit, CHARGE] == 0.0:
        cost = _along_ramp(fleet, terms, unit, signed(DISCHARGE), prices, curve)
        return cost + _along_ramp(fleet, terms, unit, signed(CHARGE), prices, curve)
    for side in range(2):
        reach, ramp = max(0.0, terms.state[unit, side]), np.inf
        for t in range(prices.shape[1]):
            reach = max(reach, power_range(fleet, terms.blocks, t, unit, side)[1])
            ramp = min(
                ramp, -terms.limits[t, unit, side]["low"], terms.limits[t, unit, side]["high"]
            )
        if ramp < reach:
            return np.nan
    return _along_soc(fleet, terms, unit, prices, curve)


@kernel
def _along_ramp(
    fleet: Fleet, terms: Terms, unit: int, side: int, prices: Floats, curve: Records
) -> float:
    first, end = fleet.first[unit, side], fleet.first[unit, side + 1]
    if first == end:
        return 0.0
    before, left, size = terms.state[unit, side], curve[0], 1
    left["x"], left["y"] = (0.0 if np.isnan(before) else before), 0.0
    reach = left["x"]
    for t in range(prices.shape[1]):
        low, high = power_range(fleet, terms.blocks, t, unit, side)
        reach = max(reach, high)
        down, up = reach, reach
        if t or not np.isnan(before):
            down = min(down, -terms.limits[t, unit, side]["low"])
            up = min(up, terms.limits[t, unit, side]["high"])
        left["x"] -= down
        size = _clip(curve, _merge(curve, size, down + up, 0.0), low, high)
        if size == 0:
            return np.inf
        kink, slope = low, 0.0
        for b in range(first, end):
            block = terms.blocks[t, b]
            price = block["cost"] - (1 - 2 * side) * prices[side, t]
            left["y"] += price * block["low"]
            size = _steepen(curve, size, kink, price - slope)
            kink, slope = kink + block["high"] - block["low"], price
    return _minimum(curve, size)


@kernel
def _along_soc(fleet: Fleet, terms: Terms, unit: int, prices: Floats, curve: Records) -> float:
    left, size = curve[0], 1
    left["x"], left["y"] = terms.state[unit, SOC], 0.0
    for t in range(prices.shape[1]):
        for side in range(2):
            for b in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
                block, rate = terms.blocks[t, b], fleet.soc_rate[unit, side]
                price = block["cost"] - (1 - 2 * side) * prices[side, t]
                emptiest = block["low"] if rate > 0 else block["high"]
                left["x"] += rate * emptiest
                left["y"] += price * emptiest
                size = _merge(curve, size, abs(rate) * (block["high"] - block["low"]), price / rate)
        limit = terms.limits[t, unit, SOC]
        size = _clip(curve, size, limit["low"], limit["high"])
        if size == 0:
            return np.inf
    return _minimum(curve, size)


@inlined
def _insert(curve: Records, size: int, place: int, length: float, slope: float) -> int:
    for i in range(size, place, -1):
        curve[i]["length"], curve[i]["slope"] = curve[i - 1]["length"], curve[i - 1]["slope"]
    curve[place]["length"], curve[place]["slope"] = length, slope
    return size + 1


@inlined
def _merge(curve: Records, size: int, length: float, slope: float) -> int:
    """Allow a move of up to `length` to the right, at `slope` apiece."""
    place = 1
    while place < size and curve[place]["slope"] < slope:
        place += 1
    if place < size and curve[place]["slope"] == slope:
        curve[place]["length"] += length
        return size
    return _insert(curve, size, place, length, slope)


@inlined
def _steepen(curve: Records, size: int, kink: float, extra: float) -> int:
    """Add `extra` to the slope on the right of `kink`."""
    ahead, i = kink - curve[0]["x"], 1
    curve[0]["y"] += extra * max(0.0, -ahead)
    while i < size and ahead >= curve[i]["length"]:
        ahead -= curve[i]["length"]
        i += 1
    if i < size and ahead > 0:
        curve[i]["length"] -= ahead
        size = _insert(curve, size, i, ahead, curve[i]["slope"])
        i += 1
    for later in range(i, size):
        curve[later]["slope"] += extra
    return size


@inlined
def _clip(curve: Records, size: int, low: float, high: float) -> int:
    """Keep what lies between `low` and `high`. Returns the new size, or 0 if nothing does."""
    x, kept = curve[0]["x"], 1
    if x > high + AT_LIMIT:
        return 0
    curve[0]["x"] = max(x, low)
    for i in range(1, size):
        length, slope = curve[i]["length"], curve[i]["slope"]
        curve[0]["y"] += slope * min(max(low - x, 0.0), length)
        inside = min(x + length, high) - max(x, low)
        if inside > 0:
            curve[kept]["length"], curve[kept]["slope"] = inside, slope
            kept += 1
        x += length
    return kept if x >= low - AT_LIMIT else 0


@inlined
def _minimum(curve: Records, size: int) -> float:
    least = curve[0]["y"]
    for i in range(1, size):
        least += curve[i]["length"] * min(curve[i]["slope"], 0.0)
    return least
