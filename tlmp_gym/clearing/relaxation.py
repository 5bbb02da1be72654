"""Rolling on through windows in which a unit's own limits leave it no schedule."""

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records
from tlmp_gym.clearing.constraints import Formulation
from tlmp_gym.clearing.engine import Engine, failure
from tlmp_gym.clearing.window import Record
from tlmp_gym.jit import compiled, inlined, kernel
from tlmp_gym.scenario.days import window_depths
from tlmp_gym.scenario.fleet import CHANNELS, CHARGE, DISCHARGE, SOC, Fleet
from tlmp_gym.scenario.terms import AT_LIMIT, Terms, power_range, terms_of_day, unit_terms


def roll(
    engine: Engine,
    market: Formulation,
    record: Record,
    reached: Ints,
    ends: Ints,
    yielded: np.ndarray,
    fallbacks: Ints,
) -> None:
    """As `Engine.roll`, but to the end. A binding interval keeps the limits that it was relaxed to.

    `yielded`, [day, interval, unit], marks those, and `fallbacks` counts by day.
    """
    blocks, limits, _ = record.terms
    while not engine.roll(market, record, reached, ends):
        days = np.flatnonzero(reached < ends)
        first, following = reached[days] - record.past, np.minimum(reached + 1, ends)
        stages = days[:, None], first[:, None] + np.arange(record.past + record.calendar.window)
        by_unit = len(days), len(market.fleet.first), CHANNELS
        state = record.state_before(days, first).reshape(by_unit)
        bid = Terms(blocks[stages], limits[stages].reshape(len(days), -1, *by_unit[1:]), state)
        depths = window_depths(record.calendar, record.seeds[days], reached[days])
        relaxed, widened = _relaxed(engine, market, bid, record.past + 1 + depths)
        yielded[days, reached[days]] |= widened[:, 0] > AT_LIMIT
        blocks[stages], limits[stages], _ = relaxed.flat()
        if not (widened.any() and engine.roll(market, record, reached, following)):
            if engine.fallback is None:
                day = int(np.argmax(reached < following))
                cause = "the window has no solution, even with its ramp limits relaxed"
                raise failure(record, day, reached[day], cause)
            fallbacks += following - reached
            roll(engine.fallback, market, record, reached, following, yielded, fallbacks)
        advisory = stages[0], stages[1][:, 1:]
        blocks[advisory], limits[advisory] = (each[:, 1:] for each in bid.flat()[:2])


def _relaxed(
    engine: Engine, market: Formulation, bid: Terms, lengths: Ints
) -> tuple[Terms, Floats]:
    """The windows' terms as they can be met, and the MW that yielded, [day, stage, unit]."""
    fleet, terms = market.fleet, Terms(bid.blocks.copy(), bid.limits.copy(), bid.state.copy())
    widened = _wind_all_down(fleet, terms, lengths)
    for unit in np.flatnonzero(widened.any(axis=(0, 1))).tolist():
        # A unit that cannot wind down may have some other schedule, and then nothing yields.
        days = np.flatnonzero(widened[..., unit].any(axis=1))
        own = unit_terms(fleet, bid, days, unit)
        days = days[engine.schedule(market.alone(unit), own, lengths[days])[0] < np.inf]
        stack = slice(fleet.first[unit, 0], fleet.first[unit, -1])
        terms.blocks[days, :, stack] = bid.blocks[days, :, stack]
        terms.limits[days, :, unit], widened[days, :, unit] = bid.limits[days, :, unit], 0.0
    return terms, widened


@compiled
def _wind_all_down(fleet: Fleet, terms: Terms, lengths: Ints) -> Floats:
    widened, power = np.zeros(terms.limits.shape[:3]), np.empty(2)
    for day in range(len(lengths)):
        for stage in range(lengths[day]):
            for unit in range(len(fleet.first)):
                own = terms_of_day(terms, day)
                widened[day, stage, unit] = _wind_down(fleet, own, stage, unit, power)
    return widened


@kernel
def _wind_down(fleet: Fleet, terms: Terms, stage: int, unit: int, power: Floats) -> float:
    """Move the unit's state on by a stage, in which it winds down as fast as it may.

    Where even that breaks a power or SOC limit, the ramp yields, and then the minimum output, by
    just enough. Returns by how much.
    """
    before, rate, limits = terms.state[unit], fleet.soc_rate[unit], terms.limits[stage, unit]
    for side in range(2):
        low, high = power_range(fleet, terms.blocks, stage, unit, side)
        slowest = low if np.isnan(before[side]) else before[side] + limits[side]["low"]
        power[side] = min(max(slowest, low), high)
    if rate[CHARGE] != 0.0:
        soc = before[SOC] + rate[DISCHARGE] * power[DISCHARGE] + rate[CHARGE] * power[CHARGE]
        excess = soc - min(max(soc, limits[SOC]["low"]), limits[SOC]["high"])
        culprit = CHARGE if excess > 0 else DISCHARGE
        power[culprit] = max(0.0, power[culprit] - excess / rate[culprit])
        before[SOC] += rate[DISCHARGE] * power[DISCHARGE] + rate[CHARGE] * power[CHARGE]
    widened = _admit(limits, SOC, before[SOC])
    for side in range(2):
        widened += _admit(limits, side, power[side] - before[side])
        before[side] = remaining = power[side]
        for b in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
            block = terms.blocks[stage, b]
            widened += max(0.0, block["low"] - remaining)
            block["low"] = min(block["low"], remaining)
            remaining -= block["low"]
    return widened


@inlined
def _admit(limits: Records, channel: int, value: float) -> float:
    """Widen a limit to hold `value` (NaN fits anywhere), and return by how much."""
    limit = limits[channel]
    if not (value < limit["low"] or value > limit["high"]):
        return 0.0
    excess = max(limit["low"] - value, value - limit["high"])
    limit["low"], limit["high"] = min(limit["low"], value), max(limit["high"], value)
    return excess
