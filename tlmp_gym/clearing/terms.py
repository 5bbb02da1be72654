"""From offers to the prices and limits in force in each interval, so that every bid clears."""

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.window import AT_LIMIT, COST, HIGH, LOW, Chain
from tlmp_gym.jit import allocating, compiled, inlined, kernel, signed
from tlmp_gym.scenario.bids import (
    MARKUP,
    MAXIMUM,
    MINIMUM,
    PER_SIDE,
    PRICE,
    RAMP_DOWN,
    RAMP_UP,
    SOC_MAX,
    SOC_MIN,
)
from tlmp_gym.scenario.days import position
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE, SOC, Fleet


@kernel
def fill_terms(
    fleet: Fleet, offers: Floats, starts: Ints, t: int, bid_floor: float, chain: Chain
) -> None:
    """Write into `chain` the terms of intervals t, t + 1, ... of the run with those `starts`."""
    state, blocks, limits = chain.state, chain.blocks, chain.limits
    for u in range(len(offers)):
        floor, ceiling = -np.inf, np.inf
        if fleet.soc_rate[u, CHARGE] != 0.0:
            held = fleet.initial[u, SOC], state[u, SOC]
            floor = min(offers[u, SOC_MIN] / fleet.hours, *held)
            ceiling = max(offers[u, SOC_MAX] / fleet.hours, *held)
        for s in range(len(limits)):
            limits[s, u, SOC, LOW], limits[s, u, SOC, HIGH] = floor, ceiling
        for side in range(2):
            up = offers[u, side * PER_SIDE + RAMP_UP] * fleet.hours
            down = offers[u, side * PER_SIDE + RAMP_DOWN] * fleet.hours
            for s in range(len(limits)):
                limits[s, u, side, LOW], limits[s, u, side, HIGH] = -down, up
            if fleet.first[u, side] == fleet.first[u, side + 1]:
                continue
            # A limit that excludes the present output is reached as fast as the ramp allows.
            before = state[u, side]
            low, high = _power_limits(fleet, offers, u, side, starts, max(t - 1, 0))
            above, below = before > high + AT_LIMIT, before < low - AT_LIMIT
            varies = fleet.series_place[u, side, 0, 1] + fleet.series_place[u, side, 1, 1] > 2
            dip, dips = 0.0, fleet.series_place[u, side, COST, 1] > 1
            for s in range(len(blocks)):
                if dips:
                    dip = series_value(fleet, u, side, signed(COST), starts, t + s)
                if varies:
                    low, high = _power_limits(fleet, offers, u, side, starts, t + s)
                above = above and before - (s + 1) * down > high
                below = below and before + (s + 1) * up < low
                least = before + (s + 1) * up if below else low
                most = before - (s + 1) * down if above else high
                for b in range(fleet.first[u, side], fleet.first[u, side + 1]):
                    blocks[s, b, LOW] = block_share(fleet, b, least)
                    blocks[s, b, HIGH] = block_share(fleet, b, most)
                    price = max(block_price(fleet, offers, u, side, b, dip), bid_floor)
                    blocks[s, b, COST] = -price if side == CHARGE else price


@inlined
def block_share(fleet: Fleet, block: int, power: float) -> float:
    """How much of `power` falls in a block, the stack being filled from the cheapest."""
    return max(0.0, min(power, fleet.stack[block, 1]) - fleet.stack[block, 0])


@inlined
def block_price(
    fleet: Fleet, offers: Floats, unit: int, side: int, block: int, dip: float
) -> float:
    """A bid on a price that varies by interval sets its peak, and shifts the rest with it."""
    if side == CHARGE:
        return offers[unit, PER_SIDE + PRICE] + dip
    return (offers[unit, PRICE] + fleet.stack[block, 2] + dip) * offers[unit, MARKUP]


@inlined
def _power_limits(
    fleet: Fleet, offers: Floats, unit: int, side: int, starts: Ints, t: int
) -> tuple[float, float]:
    low = _as_bid(fleet, offers, unit, side, LOW, starts, t)
    high = _as_bid(fleet, offers, unit, side, HIGH, starts, t)
    return min(low, high), high


@inlined
def _as_bid(
    fleet: Fleet, offers: Floats, unit: int, side: int, end: int, starts: Ints, t: int
) -> float:
    """A bid on a limit that varies by interval sets its peak, and scales the rest with it."""
    parameter = side * PER_SIDE + (MAXIMUM if end == HIGH else MINIMUM)
    value = series_value(fleet, unit, side, signed(end), starts, t)
    bid, peak = offers[unit, parameter], fleet.truth[unit, parameter]
    return bid if value == peak else value * (bid / peak)


@inlined
def series_value(fleet: Fleet, unit: int, side: int, which: int, starts: Ints, t: int) -> float:
    """In interval `t` of a run, a side's true LOW or HIGH limit, or the dip of its COST."""
    place = fleet.series_place[unit, side, which]
    return fleet.series[
        place[0] + min(position(starts, fleet.intervals, t, place[2]), place[1] - 1)
    ]


@inlined
def power_range(chain: Chain, stage: int, unit: int, side: int) -> tuple[float, float]:
    low = high = 0.0
    for b in range(chain.first[unit, side], chain.first[unit, side + 1]):
        low += chain.blocks[stage, b, LOW]
        high += chain.blocks[stage, b, HIGH]
    return low, high


@kernel
def can_bind(chain: Chain, unit: int, channel: int) -> bool:
    """False for a limit too wide to matter; the tie rules give such a limit no price."""
    if channel == SOC:
        return chain.soc_rate[unit, CHARGE] != 0.0
    before = chain.state[unit, channel]
    reach, ramp = (0.0 if np.isnan(before) else before), np.inf
    for s in range(len(chain.blocks)):
        reach = max(reach, power_range(chain, s, unit, channel)[1])
        ramp = min(ramp, -chain.limits[s, unit, channel, LOW], chain.limits[s, unit, channel, HIGH])
    return ramp < reach


@allocating
def copied(values: Floats) -> Floats:
    """`values.copy()` for a contiguous array, in a form that compiles far faster."""
    copy = np.empty(values.shape)
    source, target = values.reshape(values.size), copy.reshape(values.size)
    for i in range(len(source)):
        target[i] = source[i]
    return copy


@compiled
def own_chain(chain: Chain, unit: int) -> Chain:
    """A copy of one unit's part of the chain."""
    offset, stages = chain.first[unit, 0], len(chain.blocks)
    first = np.empty((1, 3), np.int64)
    blocks = np.empty((stages, chain.first[unit, 2] - offset, 3))
    limits = np.empty((stages, 1, 3, 2))
    for i in range(3):
        first[0, i] = chain.first[unit, i] - offset
        for s in range(stages):
            for b in range(blocks.shape[1]):
                blocks[s, b, i] = chain.blocks[s, offset + b, i]
            for end in range(2):
                limits[s, 0, i, end] = chain.limits[s, unit, i, end]
    return Chain(
        first, chain.soc_rate[unit : unit + 1], blocks, limits, chain.state[unit : unit + 1]
    )


@compiled
def relieve(chain: Chain, unit: int) -> bool:
    """Widen the limits of a unit that has no feasible schedule; True if the first stage's gave way.

    The unit winds down as fast as it may. Where even that breaks a power or SOC limit, the ramp
    yields, and then the minimum output, by just enough.
    """
    power = np.empty(2)
    before, rate = copied(chain.state[unit]), chain.soc_rate[unit]
    first_gave_way = False
    for s in range(len(chain.blocks)):
        limits = chain.limits[s, unit]
        for side in range(2):
            low, high = power_range(chain, s, unit, side)
            slowest = low if np.isnan(before[side]) else before[side] + limits[side, LOW]
            power[side] = min(max(slowest, low), high)
        if rate[CHARGE] != 0.0:
            soc = before[SOC] + rate[DISCHARGE] * power[DISCHARGE] + rate[CHARGE] * power[CHARGE]
            excess = soc - min(max(soc, limits[SOC, LOW]), limits[SOC, HIGH])
            culprit = CHARGE if excess > 0 else DISCHARGE
            power[culprit] = max(0.0, power[culprit] - excess / rate[culprit])
            before[SOC] += rate[DISCHARGE] * power[DISCHARGE] + rate[CHARGE] * power[CHARGE]
        widened = admit(limits[SOC], before[SOC])
        for side in range(2):
            widened += admit(limits[side], power[side] - before[side])
            before[side] = remaining = power[side]
            for b in range(chain.first[unit, side], chain.first[unit, side + 1]):
                widened += max(0.0, chain.blocks[s, b, LOW] - remaining)
                chain.blocks[s, b, LOW] = min(chain.blocks[s, b, LOW], remaining)
                remaining -= chain.blocks[s, b, LOW]
        first_gave_way |= s == 0 and widened > AT_LIMIT
    return first_gave_way


@inlined
def admit(limit: Floats, value: float) -> float:
    """Widen a limit to hold `value` (NaN fits anywhere), and return by how much."""
    for end, sign in ((LOW, -1.0), (HIGH, 1.0)):
        excess = sign * (value - limit[end])
        if excess > 0:
            limit[end] = value
            return excess
    return 0.0
