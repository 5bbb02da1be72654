"""What units deliver, and could have scheduled, when the limits in force exceed their true ones.

A unit that overstates a limit may get a dispatch that it cannot follow. It then delivers the
schedule within its true limits that departs from the dispatch by the fewest MWh, which an LP finds.
Its lost opportunity cost counts only the schedules that keep both its bid limits and its true ones.
"""

import math
from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records
from tlmp_gym.clearing.batch import Batch, new_engine
from tlmp_gym.errors import ClearingError
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE, SOC
from tlmp_gym.scenario.terms import AT_LIMIT, BLOCK, Terms, unit_terms
from tlmp_gym.scenario.unit import SERIES_KEYS, Unit
from tlmp_gym.settlement.sides import SIDES

# An earlier departure weighs up to this share more, so that of equal ones the latest is taken.
EARLINESS = 1e-5
# This cost of a departing MW puts those small differences well above the solvers' tolerances.
DEPARTURE_COST = 1000.0
_BLOCKS_PER_SIDE = 2  # in the LP that finds the nearest schedule


class Delivery(NamedTuple):
    """What a batch's units really do, and what they could have done."""

    power: Floats  # MW delivered, laid out as `Batch.dispatch`
    terms: Terms  # the bid prices, with the tighter of each bid limit and its true one
    disjoint: np.ndarray  # [day, unit]: in some interval, no power keeps both of those limits


def deliver(batch: Batch, units: Ints, overstated: np.ndarray) -> Delivery:
    """Find what some units deliver. All the others follow their dispatch.

    Args:
        batch: The cleared days.
        units: The indices of the units.
        overstated: Whether a limit in force exceeds its true one, by [day, place in `units`].

    Raises:
        ClearingError: if a unit has no schedule at all within its true limits.
    """
    fleet = batch.system.fleet
    today = slice(batch.calendar.intervals)
    truth = batch.true_terms()
    power = batch.dispatch.copy()
    terms = Terms(batch.terms.blocks.copy(), batch.terms.limits.copy(), batch.terms.state)
    disjoint = np.zeros_like(overstated)

    for place in np.flatnonzero(overstated.any(axis=0)):
        unit = int(units[place])
        days = np.flatnonzero(overstated[:, place])
        blocks, limits, state = _terms_if_truthful(batch, truth, days, unit)
        true_terms = Terms(blocks[:, today].copy(), limits[:, today].copy(), state)
        power[days, :, unit, :SOC] = _nearest_schedule(batch, true_terms, days, unit)

        its_limits = np.s_[days, today, unit : unit + 1]
        terms.limits[its_limits] = _narrow(terms.limits[its_limits], true_terms.limits)

        its_blocks = np.s_[days, today, fleet.first[unit, 0] : fleet.first[unit, -1]]
        common = _narrow(terms.blocks[its_blocks], true_terms.blocks)
        disjoint[days, place] = (common["low"] > common["high"] + AT_LIMIT).any(axis=(1, 2))
        common["low"] = np.minimum(common["low"], common["high"])
        terms.blocks[its_blocks] = common

    # The LP's rounding must not count as a deviation.
    deviates = np.abs(power - batch.dispatch) > AT_LIMIT
    return Delivery(np.where(deviates, power, batch.dispatch), terms, disjoint)


def _terms_if_truthful(batch: Batch, truth: Terms, days: Ints, unit: int) -> Terms:
    """One unit's terms that would have been in force on some `days`, had it been truthful.

    True limits that contradict each other are relaxed in clearing. They are taken as relaxed here,
    so that a true ramp or minimum yields just as it does on the truthful day, whatever was bid.
    """
    system = batch.system
    if not _limits_may_contradict(system.scenario.units[system.names[unit]]):
        return unit_terms(system.fleet, truth, days, unit)
    if not batch.misreported()[days, unit].any():
        return unit_terms(system.fleet, batch.terms, days, unit)
    only_this_unit = np.arange(len(system.names)) == unit
    truthful_days = batch.with_truthful(only_this_unit, days)
    return unit_terms(system.fleet, truthful_days.terms, np.arange(len(days)), unit)


def _limits_may_contradict(unit: Unit) -> bool:
    """Whether a unit's true limits can ever leave it without a schedule."""
    has_list = any(isinstance(getattr(unit, key), list) for key in SERIES_KEYS)
    limits_vary = has_list or unit.is_uncertain
    tightest_ramp = min(unit.ramp_up, unit.ramp_down, unit.charge_ramp_up, unit.charge_ramp_down)
    if tightest_ramp < math.inf:
        # It may be too slow to stop at a SOC limit, or to follow a limit that varies.
        return unit.stores or limits_vary
    if not unit.stores:
        return False
    # A store that must keep running may become empty or full.
    must_run = max(unit.peak("min_output"), unit.min_charge) > 0
    has_target = isinstance(unit.soc_min, list) or isinstance(unit.soc_max, list)
    may_leak_below_minimum = unit.self_discharge > 0 and unit.peak("soc_min") > 0
    return must_run or has_target or may_leak_below_minimum


def _narrow(bid: Records, true: Records) -> Records:
    """Narrow the `bid` ranges, in place, to their overlap with the `true` ones, and return them."""
    bid["low"] = np.maximum(bid["low"], true["low"])
    bid["high"] = np.minimum(bid["high"], true["high"])
    return bid


def _nearest_schedule(batch: Batch, true_terms: Terms, days: Ints, unit: int) -> Floats:
    """The MW by [day, interval, side] that keep the true limits and depart least from dispatch."""
    blocks = _departure_blocks(batch, true_terms, days, unit)
    formulation = batch.market.alone(unit, _BLOCKS_PER_SIDE)
    stages = np.full(len(days), batch.calendar.intervals)
    engine = new_engine(batch.engine)
    costs, states = engine.schedule(formulation, true_terms._replace(blocks=blocks), stages)
    if not np.isfinite(costs).all():
        raise ClearingError(f"{batch.system.names[unit]} has no schedule within its true limits")
    return states[..., :SOC]


def _departure_blocks(batch: Batch, true_terms: Terms, days: Ints, unit: int) -> Records:
    """Blocks by [day, interval, block] whose cost rises with the distance from the dispatch.

    A side's target is its dispatch, clipped to its true power range. One block rewards the power up
    to that target, and the other charges for the power beyond it.
    """
    intervals = batch.calendar.intervals
    first_in_fleet = batch.system.fleet.first[unit]
    first_block = first_in_fleet - first_in_fleet[0]
    blocks = np.zeros((len(days), intervals, SIDES * _BLOCKS_PER_SIDE), BLOCK)
    for side in (DISCHARGE, CHARGE):
        true_blocks = true_terms.blocks[..., first_block[side] : first_block[side + 1]]
        low = true_blocks["low"].sum(axis=2)
        high = true_blocks["high"].sum(axis=2)
        target = np.minimum(np.maximum(batch.dispatch[days, :, unit, side], low), high)

        # The weights fall exponentially, so that no two sets of intervals weigh the same. Charging
        # counts as a third of an interval later, so that the two sides do not tie either.
        time = np.arange(intervals) + side / 3
        earliness = EARLINESS * np.exp(-time / intervals)
        cost = DEPARTURE_COST * (1 + earliness)

        below_target = blocks[..., _BLOCKS_PER_SIDE * side]
        below_target["low"] = low
        below_target["high"] = target
        below_target["cost"] = -cost
        above_target = blocks[..., _BLOCKS_PER_SIDE * side + 1]
        above_target["high"] = high - target
        above_target["cost"] = cost
    return blocks
