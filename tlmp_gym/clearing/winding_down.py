"""The schedule of last resort, for a unit whose own limits contradict each other.

The unit winds down: it lowers its power as fast as it may. A store departs from that only where its
state of charge (SOC) would miss a present or a coming limit. It then charges or discharges towards
that limit as fast as it may.

Each limit that this schedule breaks is widened to hold it:

- A store is never overfilled or overdrawn by its own power. If need be it stops at once, which
  breaks its limit on ramping down, and perhaps its minimum power.
- It is never driven harder than it may go. So a SOC limit that is out of its reach is broken.
"""

from typing import Any

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records
from tlmp_gym.jit import compiled, inlined, kernel
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE, SOC
from tlmp_gym.scenario.fleet import Fleet
from tlmp_gym.scenario.terms import AT_LIMIT, LIMIT, Terms, power_range, terms_of_day


@compiled
def wind_all_down(fleet: Fleet, terms: Terms, stage_counts: Ints) -> Floats:
    """Widen some windows' `terms` until every unit can wind down.

    Args:
        fleet: All the units.
        terms: The terms by window. Their state is overwritten as the units move through the stages.
        stage_counts: By window, how many stages it has.

    Returns:
        By [window, stage, unit], the sum of what its limits were widened by. A limit on power
        counts in MW, and one on the SOC in MW-intervals.
    """
    widening = np.zeros(terms.limits.shape[:3])
    # These two are working space, since a kernel cannot allocate.
    power = np.empty(2)
    aims = np.empty(terms.limits.shape[1], LIMIT)
    for window, stage_count in enumerate(stage_counts):
        own_terms = terms_of_day(terms, window)
        for unit in range(len(fleet.first)):
            _fill_aims(fleet, own_terms.limits, unit, aims[:stage_count])
            for stage in range(stage_count):
                _choose_power(fleet, own_terms, stage, unit, aims, power)
                widening[window, stage, unit] = _move_on(fleet, own_terms, stage, unit, power)
    return widening


@kernel
def _fill_aims(fleet: Fleet, limits: Records, unit: int, aims: Records) -> None:
    """Write a store's aim for each stage: the SOCs from which it could idle and keep later limits.

    An aim is cut to the stage's own limits. If nothing of it is left, it is the nearer of those.
    """
    low = -np.inf
    high = np.inf
    for stage in range(len(aims) - 1, -1, -1):
        limit = limits[stage, unit, SOC]
        low = min(max(low / fleet.retention[unit], limit["low"]), limit["high"])
        high = min(max(high / fleet.retention[unit], limit["low"]), limit["high"])
        aims[stage]["low"] = low
        aims[stage]["high"] = high


@kernel
def _choose_power(
    fleet: Fleet, terms: Terms, stage: int, unit: int, aims: Records, power: Floats
) -> None:
    """Write into `power`, [side], the MW of a unit in a stage of its schedule of last resort."""
    # An endless move is cut short by the ramp limit, so each side falls as far as it may.
    for side in (DISCHARGE, CHARGE):
        power[side] = _power_after_move(fleet, terms, stage, unit, side, move=-np.inf)
    is_store = fleet.soc_rate[unit, CHARGE] != 0.0
    if not is_store:
        return
    soc_rate = fleet.soc_rate[unit]

    # It charges less if it would overfill, and discharges less if it would overdraw.
    soc = _soc_after(fleet, terms, unit, power)
    excess = _excess_over(terms.limits[stage, unit, SOC], soc)
    side = CHARGE if excess > 0 else DISCHARGE
    power[side] = max(0.0, power[side] - excess / soc_rate[side])

    # If that leaves it fuller than its aim it discharges more, and if emptier it charges more.
    excess = _excess_over(aims[stage], _soc_after(fleet, terms, unit, power))
    if abs(excess) > AT_LIMIT:
        side = DISCHARGE if excess > 0 else CHARGE
        most = _power_after_move(fleet, terms, stage, unit, side, move=np.inf)
        power[side] = min(most, power[side] - excess / soc_rate[side])


@inlined
def _excess_over(limit: Any, value: float) -> float:
    """How far a `value` lies above a range. It is negative below the range, and zero within it."""
    return value - min(max(value, limit["low"]), limit["high"])


@inlined
def _soc_after(fleet: Fleet, terms: Terms, unit: int, power: Floats) -> float:
    """The SOC to which a stage with this `power`, [side], takes a unit from its present state."""
    soc_rate = fleet.soc_rate[unit]
    stored = soc_rate[DISCHARGE] * power[DISCHARGE] + soc_rate[CHARGE] * power[CHARGE]
    return float(fleet.retention[unit] * terms.state[unit, SOC] + stored)


@inlined
def _power_after_move(
    fleet: Fleet, terms: Terms, stage: int, unit: int, side: int, move: float
) -> float:
    """A side's MW if it tries to `move` by so many, but stays within its ramp limits and bounds.

    Where those two contradict each other, the bounds prevail.
    """
    low, high = power_range(fleet, terms.blocks, stage, unit, side)
    before = terms.state[unit, side]
    ramp = terms.limits[stage, unit, side]
    has_no_ramp_limit = np.isnan(before)
    wanted = move if has_no_ramp_limit else before + min(max(move, ramp["low"]), ramp["high"])
    return min(max(wanted, low), high)


@kernel
def _move_on(fleet: Fleet, terms: Terms, stage: int, unit: int, power: Floats) -> float:
    """Move a unit's state on by a stage with this `power`, and widen the limits that it breaks.

    Returns the MW of all that widening.
    """
    state = terms.state[unit]
    limits = terms.limits[stage, unit]
    state[SOC] = _soc_after(fleet, terms, unit, power)
    widening = _widen_to_hold(limits, SOC, state[SOC])
    for side in (DISCHARGE, CHARGE):
        widening += _widen_to_hold(limits, side, power[side] - state[side])
        state[side] = power[side]
        # The blocks' minimums are lowered until together they are no more than the power.
        remaining = power[side]
        for number in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
            block = terms.blocks[stage, number]
            widening += max(0.0, block["low"] - remaining)
            block["low"] = min(block["low"], remaining)
            remaining -= block["low"]
    return widening


@inlined
def _widen_to_hold(limits: Records, channel: int, value: float) -> float:
    """Widen a channel's limit to hold `value`, and return by how much. NaN fits any limit."""
    limit = limits[channel]
    is_outside = value < limit["low"] or value > limit["high"]
    if not is_outside:
        return 0.0
    excess = max(limit["low"] - value, value - limit["high"])
    limit["low"] = min(limit["low"], value)
    limit["high"] = max(limit["high"], value)
    return excess
