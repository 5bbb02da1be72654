"""What units deliver, and could have scheduled, when the limits in force exceed their true ones."""

import math
from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch, python_engine
from tlmp_gym.clearing.dense.self_schedule import by_simplex
from tlmp_gym.clearing.record import Record, chain_of, true_chain
from tlmp_gym.clearing.terms import own_chain, power_range
from tlmp_gym.clearing.window import AT_LIMIT, COST, HIGH, LOW, Chain
from tlmp_gym.errors import ClearingError
from tlmp_gym.jit import compiled, kernel
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE, SOC, Fleet
from tlmp_gym.scenario.unit import SERIES_KEYS, Unit

# An earlier departure weighs up to this share more, so that of equal ones the latest is taken.
EARLINESS = 1e-5
DEPARTURE_COST = 1000.0  # puts those differences well above the solvers' tolerances


class Delivery(NamedTuple):
    power: Floats  # laid out as `Record.units`
    record: Record  # with only the limits that are both bid and true
    disjoint: np.ndarray  # [day, unit]: the two have no power in common in some interval


def deliver(batch: Batch, units: Ints, overstated: np.ndarray) -> Delivery:
    """`overstated`, [day, unit], marks where the limits in force exceed the true ones."""
    fleet, record = batch.system.fleet, batch.record
    truth, power = _true_limits(batch, units, overstated), record.units.copy()
    blocks, limits, disjoint = record.blocks.copy(), record.limits.copy(), np.zeros_like(overstated)
    for i in np.flatnonzero(overstated.any(axis=0)):
        days, u = np.flatnonzero(overstated[:, i]), int(units[i])
        solved = _follow(fleet, truth, days, u, batch.engine == "auto", power)
        for day in days[~solved]:
            _follow_in_python(batch, truth, day, u, power)
        own_blocks, own_limits = _places(batch, days, u)
        limits[own_limits] = _overlap(limits[own_limits], truth.limits[own_limits])
        common = _overlap(blocks[own_blocks], truth.blocks[own_blocks])
        disjoint[days, i] = (common[..., LOW] > common[..., HIGH] + AT_LIMIT).any(axis=(1, 2))
        common[..., LOW] = np.minimum(common[..., LOW], common[..., HIGH])
        blocks[own_blocks] = common
    power = np.where(np.abs(power - record.units) > AT_LIMIT, power, record.units)
    return Delivery(power, record._replace(blocks=blocks, limits=limits), disjoint)


def _true_limits(batch: Batch, units: Ints, overstated: np.ndarray) -> Record:
    """The limits that would have been in force had each unit been truthful.

    So a true ramp or minimum yields just as it does on the truthful day, whatever was bid.
    """
    system, record, intervals = batch.system, batch.record, batch.system.calendar.intervals
    blocks, limits = np.empty_like(record.blocks), np.empty_like(record.limits)
    for day in np.flatnonzero(overstated.any(axis=1)).tolist():
        chain = true_chain(*batch.days, day)
        blocks[day, :intervals], limits[day, :intervals] = chain.blocks, chain.limits
    for i in np.flatnonzero(overstated.any(axis=0)):
        days, u = np.flatnonzero(overstated[:, i]), int(units[i])
        if not _may_contradict(system.scenario.units[system.names[u]]):
            continue
        honest, rows = record, days
        if batch.misreported()[days, u].any():
            honest, rows = batch.with_truthful(u, days).record, np.arange(len(days))
        to, source = _places(batch, days, u), _places(batch, rows, u)
        blocks[to[0]], limits[to[1]] = honest.blocks[source[0]], honest.limits[source[1]]
    return record._replace(blocks=blocks, limits=limits)


def _may_contradict(unit: Unit) -> bool:
    """Whether a unit's true limits can ever leave it without a schedule."""
    ramps = unit.ramp_up, unit.ramp_down, unit.charge_ramp_up, unit.charge_ramp_down
    if min(ramps) < math.inf:
        return unit.stores or any(len(unit.series(key)) > 1 for key in SERIES_KEYS)
    return unit.stores and max(*unit.series("min_output"), unit.min_charge) > 0


def _places(batch: Batch, days: Ints, unit: int) -> tuple[tuple, tuple]:
    """Where a unit's day lies in a record's blocks, and in its limits."""
    first, today = batch.system.fleet.first[unit], slice(batch.system.calendar.intervals)
    return (days, today, slice(first[0], first[2])), (days, today, slice(unit, unit + 1))


def _overlap(bid: Floats, true: Floats) -> Floats:
    bid[..., LOW] = np.maximum(bid[..., LOW], true[..., LOW])
    bid[..., HIGH] = np.minimum(bid[..., HIGH], true[..., HIGH])
    return bid


@compiled
def _follow(
    fleet: Fleet, truth: Record, days: Ints, unit: int, solve: bool, power: Floats
) -> np.ndarray:
    """Bring the unit's `power` within its true limits. Returns the days on which it could."""
    solved, schedule = np.ones(len(days), np.bool_), np.empty((power.shape[1], 2))
    for i, day in enumerate(days):
        chain = _departure_chain(fleet, truth, day, unit)
        for t in range(len(schedule)):
            for side in range(2):
                schedule[t, side] = chain.blocks[t, 2 * side, HIGH]
        if not _keeps_ramps_and_soc(chain, schedule):
            solved[i] = solve and np.isfinite(by_simplex(chain, schedule))
        for t in range(len(schedule)):
            for side in range(2):
                power[day, t, unit, side] = schedule[t, side]
    return solved


def _follow_in_python(batch: Batch, truth: Record, day: int, unit: int, power: Floats) -> None:
    chain, schedule = _departure_chain(batch.system.fleet, truth, day, unit), power[day, :, unit]
    if not np.isfinite(python_engine(batch.engine).least_cost(chain, schedule)):
        raise ClearingError(f"{batch.system.names[unit]} has no schedule within its true limits")


@compiled
def _departure_chain(fleet: Fleet, truth: Record, day: int, unit: int) -> Chain:
    """A problem whose cheapest schedule departs least from the dispatch.

    Each side has a block up to the nearest power that it can have, and a block beyond.
    """
    intervals = truth.units.shape[1]
    own = own_chain(chain_of(fleet, truth, day, 0, intervals), unit)
    first, blocks = np.empty((1, 3), np.int64), np.zeros((intervals, 4, 3))
    first[0, 0], first[0, 1], first[0, 2] = 0, 2, 4
    for t in range(intervals):
        for side in range(2):
            low, high = power_range(own, t, 0, side)
            nearest = min(max(truth.units[day, t, unit, side], low), high)
            # Exponential, so that no two sets of intervals weigh the same.
            cost = DEPARTURE_COST * (1 + EARLINESS * math.exp(-(t + side / 3) / intervals))
            below, above = blocks[t, 2 * side], blocks[t, 2 * side + 1]
            below[LOW], below[HIGH], below[COST] = low, nearest, -cost
            above[HIGH], above[COST] = high - nearest, cost
    return Chain(first, own.soc_rate, blocks, own.limits, own.state)


@kernel
def _keeps_ramps_and_soc(chain: Chain, schedule: Floats) -> bool:
    soc, rate = chain.state[0, SOC], chain.soc_rate[0]
    for t in range(len(schedule)):
        soc += rate[DISCHARGE] * schedule[t, DISCHARGE] + rate[CHARGE] * schedule[t, CHARGE]
        for channel in range(3):
            value, limit = soc, chain.limits[t, 0, channel]
            if channel != SOC:
                before = schedule[t - 1, channel] if t else chain.state[0, channel]
                value = schedule[t, channel] - before
            if value < limit[LOW] - AT_LIMIT or value > limit[HIGH] + AT_LIMIT:
                return False
    return True
