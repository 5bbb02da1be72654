"""Rolling through whole days, past the windows at which an engine stops.

Every market row gives way at a price. So a window is infeasible only if some unit's own limits
contradict each other, as when a store would run empty before it can ramp down. Such a unit is
wound down: it lowers its power as fast as it may. Where even that breaks a limit, its ramp limit
yields, and then its minimum output, each by just enough. A limit is widened and not given a
penalty price, because that price would enter TLMP, and a bidder could collect it.

An engine also stops at a window whose answer it cannot vouch for. That goes to its fallback.

Invariants:
    - A unit that has some schedule within its limits is never relaxed.
    - Only the binding interval keeps its relaxed limits. The next window starts from the bids.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records
from tlmp_gym.clearing.constraints import Formulation
from tlmp_gym.clearing.engine import Engine, failure
from tlmp_gym.clearing.window import Record
from tlmp_gym.jit import compiled, inlined, kernel
from tlmp_gym.scenario.channels import CHANNELS, CHARGE, DISCHARGE, SOC
from tlmp_gym.scenario.days import window_depths
from tlmp_gym.scenario.fleet import Fleet
from tlmp_gym.scenario.terms import AT_LIMIT, Terms, power_range, terms_of_day, unit_terms


class _Windows(NamedTuple):
    """One window in each of some days. The pair indexes a record's blocks or limits."""

    days: Ints  # [window, 1]
    intervals: Ints  # [window, stage]


def roll(
    engine: Engine,
    market: Formulation,
    record: Record,
    reached: Ints,
    ends: Ints,
    yielded: np.ndarray,
    fallbacks: Ints,
) -> None:
    """Clear each day up to its end, as `Engine.roll` does, but without stopping on the way.

    Args:
        engine: The engine to try first.
        market: The LP of one interval.
        record: The days. The answers and any relaxed limits are written into it.
        reached: By day, the next interval to clear. It is moved on to `ends`.
        ends: By day, the interval before which to stop.
        yielded: By [day, interval, unit]. It is set where a unit's limits are relaxed.
        fallbacks: By day. It is raised by one for each window that goes to the engine's fallback.

    Raises:
        ClearingError: if no engine can solve a window, even after it is relaxed.
    """
    while not engine.roll(market, record, reached, ends):
        _clear_stopped_windows(engine, market, record, reached, ends, yielded, fallbacks)


def _clear_stopped_windows(
    engine: Engine,
    market: Formulation,
    record: Record,
    reached: Ints,
    ends: Ints,
    yielded: np.ndarray,
    fallbacks: Ints,
) -> None:
    """Take each day that stopped short of its end through the one window at which it stopped."""
    days = np.flatnonzero(reached < ends)
    binding = reached[days]
    one_further = np.minimum(reached + 1, ends)
    first = binding - record.past
    stages = np.arange(record.past + record.calendar.window)
    windows = _Windows(days=days[:, None], intervals=first[:, None] + stages)

    as_bid = _copy_terms(record, windows, unit_count=len(market.fleet.first))
    advisory_counts = window_depths(record.calendar, record.seeds[days], binding)
    stage_counts = record.past + 1 + advisory_counts
    relaxed, widening = _relaxed(engine, market, as_bid, stage_counts)
    # Stage 0 is the binding one, except in a pricing run, whose terms and marks are thrown away.
    yielded[days, binding] |= widening[:, 0] > AT_LIMIT
    _write_terms(record, windows, relaxed, first_stage=0)

    # If nothing was relaxed, the same engine would only stop again.
    is_solved = widening.any() and engine.roll(market, record, reached, one_further)
    if not is_solved:
        if engine.fallback is None:
            day = int(np.argmax(reached < one_further))
            cause = "the window has no solution, even with its ramp limits relaxed"
            raise failure(record, day, reached[day], cause)
        fallbacks += one_further - reached
        roll(engine.fallback, market, record, reached, one_further, yielded, fallbacks)

    _write_terms(record, windows, as_bid, first_stage=1)


def _copy_terms(record: Record, windows: _Windows, unit_count: int) -> Terms:
    """A copy of the windows' terms, with separate axes for the unit and the channel."""
    window_count, stage_count = windows.intervals.shape
    limits = record.terms.limits[windows]
    state = record.state_before(days=windows.days[:, 0], first=windows.intervals[:, 0])
    return Terms(
        blocks=record.terms.blocks[windows],
        limits=limits.reshape(window_count, stage_count, unit_count, CHANNELS),
        state=state.reshape(window_count, unit_count, CHANNELS),
    )


def _write_terms(record: Record, windows: _Windows, terms: Terms, first_stage: int) -> None:
    """Put the windows' `terms` in force in the record, from their `first_stage` on."""
    blocks, limits, _ = terms.flat()
    intervals = windows.intervals[:, first_stage:]
    record.terms.blocks[windows.days, intervals] = blocks[:, first_stage:]
    record.terms.limits[windows.days, intervals] = limits[:, first_stage:]


def _relaxed(
    engine: Engine, market: Formulation, as_bid: Terms, stage_counts: Ints
) -> tuple[Terms, Floats]:
    """Terms that every unit can meet, and the MW by which they are wider, [day, stage, unit]."""
    fleet = market.fleet
    terms = Terms(as_bid.blocks.copy(), as_bid.limits.copy(), as_bid.state.copy())
    widening = _wind_all_down(fleet, terms, stage_counts)

    # A unit that cannot wind down within its limits may have some other schedule within them.
    # An LP decides that, and on the days when it finds one, the unit gets its bid limits back.
    for unit in np.flatnonzero(widening.any(axis=(0, 1))).tolist():
        widened_days = np.flatnonzero(widening[..., unit].any(axis=1))
        unit_as_bid = unit_terms(fleet, as_bid, widened_days, unit)
        costs, _ = engine.schedule(market.alone(unit), unit_as_bid, stage_counts[widened_days])
        feasible_days = widened_days[costs < np.inf]
        blocks = slice(fleet.first[unit, 0], fleet.first[unit, -1])
        terms.blocks[feasible_days, :, blocks] = as_bid.blocks[feasible_days, :, blocks]
        terms.limits[feasible_days, :, unit] = as_bid.limits[feasible_days, :, unit]
        widening[feasible_days, :, unit] = 0.0
    return terms, widening


@compiled
def _wind_all_down(fleet: Fleet, terms: Terms, stage_counts: Ints) -> Floats:
    """Widen `terms` until every unit can wind down, and return the MW, [day, stage, unit].

    `terms.state` is overwritten as the units move through the stages.
    """
    widening = np.zeros(terms.limits.shape[:3])
    power = np.empty(2)  # working space by side, since a kernel cannot allocate
    for day in range(len(stage_counts)):
        day_terms = terms_of_day(terms, day)
        for stage in range(stage_counts[day]):
            for unit in range(len(fleet.first)):
                widening[day, stage, unit] = _wind_down(fleet, day_terms, stage, unit, power)
    return widening


@kernel
def _wind_down(fleet: Fleet, terms: Terms, stage: int, unit: int, power: Floats) -> float:
    """Move the unit's state on by a stage, in which it lowers its power as fast as it may.

    Each limit that the move breaks is widened to hold it. Returns the MW of all that widening.
    """
    state = terms.state[unit]
    soc_rate = fleet.soc_rate[unit]
    limits = terms.limits[stage, unit]

    # Each side falls as far as its ramp allows, but stays within its power bounds.
    for side in (DISCHARGE, CHARGE):
        low, high = power_range(fleet, terms.blocks, stage, unit, side)
        has_no_ramp_limit = np.isnan(state[side])
        lowest_by_ramp = low if has_no_ramp_limit else state[side] + limits[side]["low"]
        power[side] = min(max(lowest_by_ramp, low), high)

    is_store = soc_rate[CHARGE] != 0.0
    if is_store:
        _cut_power_to_fit_soc(power, state[SOC], soc_rate, limits)
        state[SOC] += soc_rate[DISCHARGE] * power[DISCHARGE] + soc_rate[CHARGE] * power[CHARGE]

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
def _cut_power_to_fit_soc(
    power: Floats, soc_before: float, soc_rate: Floats, limits: Records
) -> None:
    """Lower the charge if it would overfill the store, or the discharge if it would overdraw it."""
    soc = soc_before + soc_rate[DISCHARGE] * power[DISCHARGE] + soc_rate[CHARGE] * power[CHARGE]
    nearest_allowed = min(max(soc, limits[SOC]["low"]), limits[SOC]["high"])
    excess = soc - nearest_allowed
    side = CHARGE if excess > 0 else DISCHARGE
    power[side] = max(0.0, power[side] - excess / soc_rate[side])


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
