"""What units deliver, and could have scheduled, when the limits in force exceed their true ones."""

import math
from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records
from tlmp_gym.clearing.batch import Batch, new_engine
from tlmp_gym.errors import ClearingError
from tlmp_gym.scenario.fleet import SOC
from tlmp_gym.scenario.terms import AT_LIMIT, BLOCK, Terms, unit_terms
from tlmp_gym.scenario.unit import SERIES_KEYS, Unit

# An earlier departure weighs up to this share more, so that of equal ones the latest is taken.
EARLINESS = 1e-5
DEPARTURE_COST = 1000.0  # puts those differences well above the solvers' tolerances


class Delivery(NamedTuple):
    power: Floats  # laid out as `Batch.dispatch`
    terms: Terms  # with only the limits that are both bid and true
    disjoint: np.ndarray  # [day, unit]: the two have no power in common in some interval


def deliver(batch: Batch, units: Ints, overstated: np.ndarray) -> Delivery:
    """`overstated`, [day, unit], marks where the limits in force exceed the true ones."""
    fleet, today = batch.system.fleet, slice(batch.calendar.intervals)
    power, disjoint = batch.dispatch.copy(), np.zeros_like(overstated)
    terms = Terms(batch.terms.blocks.copy(), batch.terms.limits.copy(), batch.terms.state)
    truth = batch.true_terms()
    for i in np.flatnonzero(overstated.any(axis=0)):
        days, u = np.flatnonzero(overstated[:, i]), int(units[i])
        blocks, limits, state = _true_limits(batch, truth, days, u)
        true = Terms(blocks[:, today].copy(), limits[:, today].copy(), state)
        power[days, :, u, :SOC] = _nearest_schedule(batch, true, days, u)
        own = days, today, slice(u, u + 1)
        terms.limits[own] = _overlap(terms.limits[own], true.limits)
        own = days, today, slice(fleet.first[u, 0], fleet.first[u, -1])
        common = _overlap(terms.blocks[own], true.blocks)
        disjoint[days, i] = (common["low"] > common["high"] + AT_LIMIT).any(axis=(1, 2))
        common["low"] = np.minimum(common["low"], common["high"])
        terms.blocks[own] = common
    power = np.where(np.abs(power - batch.dispatch) > AT_LIMIT, power, batch.dispatch)
    return Delivery(power, terms, disjoint)


def _true_limits(batch: Batch, truth: Terms, days: Ints, unit: int) -> Terms:
    """A unit's limits that would have been in force had it been truthful.

    So a true ramp or minimum yields just as it does on the truthful day, whatever was bid.
    """
    system = batch.system
    if _may_contradict(system.scenario.units[system.names[unit]]):
        truth = batch.terms
        if batch.misreported()[days, unit].any():
            alone = np.arange(len(system.names)) == unit
            truth, days = batch.with_truthful(alone, days).terms, np.arange(len(days))
    return unit_terms(system.fleet, truth, days, unit)


def _may_contradict(unit: Unit) -> bool:
    """Whether a unit's true limits can ever leave it without a schedule."""
    ramps = unit.ramp_up, unit.ramp_down, unit.charge_ramp_up, unit.charge_ramp_down
    if min(ramps) < math.inf:
        return unit.stores or any(len(unit.series(key)) > 1 for key in SERIES_KEYS)
    return unit.stores and max(*unit.series("min_output"), unit.min_charge) > 0


def _overlap(bid: Records, true: Records) -> Records:
    bid["low"], bid["high"] = (
        np.maximum(bid["low"], true["low"]),
        np.minimum(bid["high"], true["high"]),
    )
    return bid


def _nearest_schedule(batch: Batch, true: Terms, days: Ints, unit: int) -> Floats:
    """The power within the `true` limits that departs least from the dispatch.

    Each side has a block up to the nearest power that it can have, and a block beyond.
    """
    intervals, first = batch.calendar.intervals, batch.system.fleet.first[unit]
    blocks = np.zeros((len(days), intervals, 4), BLOCK)
    for side in range(2):
        stack = true.blocks[..., first[side] - first[0] : first[side + 1] - first[0]]
        low, high = stack["low"].sum(axis=2), stack["high"].sum(axis=2)
        nearest = np.minimum(np.maximum(batch.dispatch[days, :, unit, side], low), high)
        # Exponential, so that no two sets of intervals weigh the same.
        earliness = EARLINESS * np.exp(-(np.arange(intervals) + side / 3) / intervals)
        below, above, cost = (
            blocks[..., 2 * side],
            blocks[..., 2 * side + 1],
            DEPARTURE_COST * (1 + earliness),
        )
        below["low"], below["high"], below["cost"] = low, nearest, -cost
        above["high"], above["cost"] = high - nearest, cost
    problem = (
        batch.market.alone(unit, 2),
        true._replace(blocks=blocks),
        np.full(len(days), intervals),
    )
    costs, states = new_engine(batch.engine).schedule(*problem)
    if not np.isfinite(costs).all():
        raise ClearingError(f"{batch.system.names[unit]} has no schedule within its true limits")
    return states[..., :SOC]
