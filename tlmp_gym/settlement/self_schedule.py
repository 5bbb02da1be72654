"""The cheapest schedule that one unit could follow on its own, at given prices.

Lost opportunity cost compares the dispatch with this self-schedule. Only its cost is needed, so the
schedule itself is never traced back.

The method is forward dynamic programming with a convex piecewise-linear value function, also known
as the slope trick. It applies where a single number, the state, links a unit's intervals: its power
if it has ramp limits, or its state of charge (SOC) if it stores energy. The value function, here
called the curve, gives for each state the least cost of all the intervals so far that end in it.
Four operations carry the curve from one interval to the next:

- `_allow_move` lets the state change at a price. This is infimal convolution with a linear piece.
- `_restrict` drops the states that lie outside the interval's limits.
- `_add_hinge` adds a cost that depends on the state itself.
- `_shrink` multiplies the state by a factor, as self-discharge does.

A store whose ramp limits can bind has more than one state, and is left to an LP.

A curve is held in the first `size` entries of an array. Between the operations, these hold:

- Entry 0 is the left end: `x` is the lowest state that can be reached, and `y` is its cost.
- The later entries are the linear pieces from left to right, each with a `length` and a `slope`.
- The slopes never fall, so the curve is convex. That needs a side's blocks in order of rising cost.
- An interval adds at most one piece for each of the unit's blocks, and one for its ramp.

Costs are sums of $/MWh times MW, so they become dollars when multiplied by an interval's hours.
"""

import numpy as np

from tlmp_gym.arrays import Floats, Records, fields
from tlmp_gym.jit import allocating, inlined, kernel, signed
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE, SOC
from tlmp_gym.scenario.fleet import Fleet
from tlmp_gym.scenario.terms import AT_LIMIT, Terms, power_range
from tlmp_gym.settlement.sides import SIDES, revenue_sign

_CURVE_ENTRY = fields("x y length slope")
_NO_FEASIBLE_STATE = 0  # the size of a curve that has lost even its left end
# Self-discharge makes the curve's old pieces short and steep, which costs precision. So a store
# that keeps less than this share of its energy over a day is left to an LP.
_LEAST_DAILY_RETENTION = 1e-4


@allocating
def least_cost(fleet: Fleet, terms: Terms, unit: int, prices: Floats) -> float:
    """Find the least cost, net of revenue, at which a unit can get through one day.

    Args:
        fleet: All the units.
        terms: The day's bid prices and limits, for all the units.
        unit: The unit's index in the fleet.
        prices: What its energy is paid, $/MWh by [side, interval].

    Returns:
        The cost in $/h, summed over the intervals. It is infinite if the unit has no schedule, and
        NaN if finding one takes an LP.
    """
    intervals = prices.shape[1]
    block_count = fleet.first[unit, CHARGE + 1] - fleet.first[unit, DISCHARGE]
    curve = np.empty(intervals * (block_count + 1) + 2, _CURVE_ENTRY)

    stores_energy = fleet.soc_rate[unit, CHARGE] != 0.0
    if not stores_energy:
        # Nothing links the two sides. The casts keep Numba from compiling a copy for each.
        discharging = _least_cost_over_power(fleet, terms, unit, signed(DISCHARGE), prices, curve)
        charging = _least_cost_over_power(fleet, terms, unit, signed(CHARGE), prices, curve)
        return discharging + charging
    loses_too_much = fleet.retention[unit] ** intervals < _LEAST_DAILY_RETENTION
    if loses_too_much or _ramp_can_bind(fleet, terms, unit, intervals):
        return np.nan
    return _least_cost_over_soc(fleet, terms, unit, prices, curve)


@inlined
def _ramp_can_bind(fleet: Fleet, terms: Terms, unit: int, intervals: int) -> bool:
    """Whether some ramp limit is smaller than the highest power that its side can have."""
    for side in range(SIDES):
        highest_power = max(0.0, terms.state[unit, side])
        tightest_ramp = np.inf
        for t in range(intervals):
            _, high = power_range(fleet, terms.blocks, t, unit, side)
            highest_power = max(highest_power, high)
            ramp = terms.limits[t, unit, side]
            tightest_ramp = min(tightest_ramp, -ramp["low"], ramp["high"])
        if tightest_ramp < highest_power:
            return True
    return False


@kernel
def _least_cost_over_power(
    fleet: Fleet, terms: Terms, unit: int, side: int, prices: Floats, curve: Records
) -> float:
    """Solve one side of a unit that stores nothing. The state is that side's power."""
    first_block = fleet.first[unit, side]
    end_block = fleet.first[unit, side + 1]
    if first_block == end_block:
        return 0.0

    initial_power = terms.state[unit, side]
    starts_free = np.isnan(initial_power)
    left_end = curve[0]
    left_end["x"] = 0.0 if starts_free else initial_power
    left_end["y"] = 0.0
    size = 1
    highest_power = left_end["x"]

    for t in range(prices.shape[1]):
        low, high = power_range(fleet, terms.blocks, t, unit, side)

        # No move can exceed the highest power so far, so that stands in for an infinite ramp.
        highest_power = max(highest_power, high)
        ramp_down = highest_power
        ramp_up = highest_power
        if t > 0 or not starts_free:
            ramp_down = min(ramp_down, -terms.limits[t, unit, side]["low"])
            ramp_up = min(ramp_up, terms.limits[t, unit, side]["high"])

        # A ramp is a full step down, and then a move up that costs nothing.
        left_end["x"] -= ramp_down
        size = _allow_move(curve, size, length=ramp_down + ramp_up, slope=0.0)
        size = _restrict(curve, size, low, high)
        if size == _NO_FEASIBLE_STATE:
            return np.inf

        # The interval's own cost has a kink where each block begins.
        kink = low
        previous_net_cost = 0.0
        for b in range(first_block, end_block):
            block = terms.blocks[t, b]
            net_cost = block["cost"] - revenue_sign(side) * prices[side, t]
            left_end["y"] += net_cost * block["low"]
            size = _add_hinge(curve, size, kink, net_cost - previous_net_cost)
            kink = kink + block["high"] - block["low"]
            previous_net_cost = net_cost
    return _minimum(curve, size)


@kernel
def _least_cost_over_soc(
    fleet: Fleet, terms: Terms, unit: int, prices: Floats, curve: Records
) -> float:
    """Solve a store whose ramp limits cannot bind. The state is its SOC."""
    left_end = curve[0]
    left_end["x"] = terms.state[unit, SOC]
    left_end["y"] = 0.0
    size = 1

    retention = fleet.retention[unit]
    for t in range(prices.shape[1]):
        if retention < 1.0:
            _shrink(curve, size, retention)
        for side in range(SIDES):
            soc_rate = fleet.soc_rate[unit, side]
            for b in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
                block = terms.blocks[t, b]
                net_cost = block["cost"] - revenue_sign(side) * prices[side, t]

                # The block starts at the power that leaves the store emptiest, and may move from
                # there to its other limit.
                emptying_power = block["low"] if soc_rate > 0 else block["high"]
                left_end["x"] += soc_rate * emptying_power
                left_end["y"] += net_cost * emptying_power
                soc_range = abs(soc_rate) * (block["high"] - block["low"])
                size = _allow_move(curve, size, length=soc_range, slope=net_cost / soc_rate)

        soc_limits = terms.limits[t, unit, SOC]
        size = _restrict(curve, size, soc_limits["low"], soc_limits["high"])
        if size == _NO_FEASIBLE_STATE:
            return np.inf
    return _minimum(curve, size)


@inlined
def _allow_move(curve: Records, size: int, length: float, slope: float) -> int:
    """Let the state rise by up to `length`, at a cost of `slope` apiece. Returns the new size.

    The cheapest moves are made first, so the new piece goes where it keeps the slopes in order.
    """
    place = 1
    while place < size and curve[place]["slope"] < slope:
        place += 1
    if place < size and curve[place]["slope"] == slope:
        curve[place]["length"] += length
        return size
    return _insert_piece(curve, size, place, length, slope)


@inlined
def _shrink(curve: Records, size: int, factor: float) -> None:
    """Multiply every state by a `factor`, and leave its cost as it is."""
    curve[0]["x"] *= factor
    for piece in range(1, size):
        curve[piece]["length"] *= factor
        curve[piece]["slope"] /= factor


@inlined
def _restrict(curve: Records, size: int, low: float, high: float) -> int:
    """Keep the states from `low` to `high`. Returns the new size, or `_NO_FEASIBLE_STATE`."""
    left_end = curve[0]
    piece_start = left_end["x"]
    if piece_start > high + AT_LIMIT:
        return _NO_FEASIBLE_STATE

    left_end["x"] = max(piece_start, low)
    new_size = 1
    for piece in range(1, size):
        length = curve[piece]["length"]
        slope = curve[piece]["slope"]
        length_below = min(max(low - piece_start, 0.0), length)
        left_end["y"] += slope * length_below
        length_inside = min(piece_start + length, high) - max(piece_start, low)
        if length_inside > 0:
            curve[new_size]["length"] = length_inside
            curve[new_size]["slope"] = slope
            new_size += 1
        piece_start += length

    right_end = piece_start
    return new_size if right_end >= low - AT_LIMIT else _NO_FEASIBLE_STATE


@inlined
def _add_hinge(curve: Records, size: int, kink: float, extra_slope: float) -> int:
    """Add `extra_slope * max(0, state - kink)` to the curve. Returns the new size."""
    left_end = curve[0]
    distance_to_kink = kink - left_end["x"]
    left_end["y"] += extra_slope * max(0.0, -distance_to_kink)

    piece = 1
    while piece < size and distance_to_kink >= curve[piece]["length"]:
        distance_to_kink -= curve[piece]["length"]
        piece += 1

    if piece < size and distance_to_kink > 0:
        # The kink lies inside this piece, which is therefore cut in two.
        curve[piece]["length"] -= distance_to_kink
        size = _insert_piece(curve, size, piece, distance_to_kink, curve[piece]["slope"])
        piece += 1

    for later in range(piece, size):
        curve[later]["slope"] += extra_slope
    return size


@inlined
def _insert_piece(curve: Records, size: int, place: int, length: float, slope: float) -> int:
    """Put a new piece at `place`, and move the later ones along. Returns the new size."""
    for piece in range(size, place, -1):
        curve[piece]["length"] = curve[piece - 1]["length"]
        curve[piece]["slope"] = curve[piece - 1]["slope"]
    curve[place]["length"] = length
    curve[place]["slope"] = slope
    return size + 1


@inlined
def _minimum(curve: Records, size: int) -> float:
    """The curve's lowest value, which is reached by going down all its falling pieces."""
    lowest = curve[0]["y"]
    for piece in range(1, size):
        lowest += curve[piece]["length"] * min(curve[piece]["slope"], 0.0)
    return lowest
