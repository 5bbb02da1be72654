"""From offers to the prices and limits in force in each interval."""

from typing import Any, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.jit import compiled, inlined, kernel, viewing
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
from tlmp_gym.scenario.days import Calendar, position, run_of
from tlmp_gym.scenario.fleet import CHARGE, SOC, Fleet

AT_LIMIT = 1e-7  # MW: this close to a limit counts as at it
BLOCK = fields("low high cost")  # MW and $/MWh; charging costs the negative of its value
LIMIT = fields("low high")


class Terms(NamedTuple):
    """The prices and limits in force over consecutive intervals, of one day or by day."""

    blocks: Records  # [interval, block]
    limits: Records  # [interval, unit, channel]: on the change in power, and on the SOC
    state: Floats  # [unit, channel] before the first interval; NaN leaves a ramp free

    def flat(self) -> "Terms":
        """As engines take them, with one axis for unit and channel."""
        limits, state = self.limits, self.state
        limits, state = limits.reshape(*limits.shape[:-2], -1), state.reshape(*state.shape[:-2], -1)
        return Terms(self.blocks, limits, state)


@compiled
def take_offers(
    fleet: Fleet,
    calendar: Calendar,
    seeds: Ints,
    offers: Floats,
    terms: Terms,
    span: tuple[int, int],
) -> None:
    """Put `offers` in force over a `span` of intervals, which each day begins in `terms.state`."""
    every = np.arange(len(fleet.first))
    for day in range(len(seeds)):
        blocks, limits = terms.blocks[day, span[0] : span[1]], terms.limits[day, span[0] : span[1]]
        starts = calendar.runs[run_of(calendar, seeds[day])]
        first, own = (
            calendar.day * calendar.intervals + span[0],
            Terms(blocks, limits, terms.state[day]),
        )
        fill_terms(fleet, every, offers[day], starts, first, fleet.bid_floor, own)


@kernel
def fill_terms(
    fleet: Fleet,
    units: Ints,
    offers: Floats,
    starts: Ints,
    t: int,
    floor_price: float,
    terms: Terms,
) -> None:
    """Write the `units`' terms of intervals t, t + 1, ... of the run with those `starts`."""
    blocks, limits, state = terms
    for u in units:
        floor, ceiling = -np.inf, np.inf
        if fleet.soc_rate[u, CHARGE] != 0.0:
            held = fleet.initial[u, SOC], state[u, SOC]
            floor = min(offers[u, SOC_MIN] / fleet.hours, *held)
            ceiling = max(offers[u, SOC_MAX] / fleet.hours, *held)
        for s in range(len(limits)):
            limits[s, u, SOC]["low"], limits[s, u, SOC]["high"] = floor, ceiling
        for side in range(2):
            up = offers[u, side * PER_SIDE + RAMP_UP] * fleet.hours
            down = offers[u, side * PER_SIDE + RAMP_DOWN] * fleet.hours
            for s in range(len(limits)):
                limits[s, u, side]["low"], limits[s, u, side]["high"] = -down, up
            if fleet.first[u, side] == fleet.first[u, side + 1]:
                continue
            # A limit that excludes the present output is reached as fast as the ramp allows.
            before, series = state[u, side], fleet.series_of[u, side]
            low, high = _power_limits(fleet, offers, u, side, starts, max(t - 1, 0))
            above, below = before > high + AT_LIMIT, before < low - AT_LIMIT
            varies = series["minimum"]["length"] > 1 or series["maximum"]["length"] > 1
            dip, dips = 0.0, series["price_dip"]["length"] > 1
            for s in range(len(blocks)):
                if dips:
                    dip = series_value(fleet, series["price_dip"], starts, t + s)
                if varies:
                    low, high = _power_limits(fleet, offers, u, side, starts, t + s)
                above = above and before - (s + 1) * down > high
                below = below and before + (s + 1) * up < low
                least = before + (s + 1) * up if below else low
                most = before - (s + 1) * down if above else high
                for b in range(fleet.first[u, side], fleet.first[u, side + 1]):
                    block = blocks[s, b]
                    block["low"] = block_share(fleet, b, least)
                    block["high"] = block_share(fleet, b, most)
                    price = max(block_price(fleet, offers, u, side, b, dip), floor_price)
                    block["cost"] = -price if side == CHARGE else price


@inlined
def block_share(fleet: Fleet, block: int, power: float) -> float:
    """How much of `power` falls in a block, the stack being filled from the cheapest."""
    return max(0.0, min(power, fleet.stack[block]["end"]) - fleet.stack[block]["start"])


@inlined
def block_price(
    fleet: Fleet, offers: Floats, unit: int, side: int, block: int, dip: float
) -> float:
    """A bid on a price that varies by interval sets its peak, and shifts the rest with it."""
    if side == CHARGE:
        return offers[unit, PER_SIDE + PRICE] + dip
    return (offers[unit, PRICE] + fleet.stack[block]["premium"] + dip) * offers[unit, MARKUP]


@inlined
def _power_limits(
    fleet: Fleet, offers: Floats, unit: int, side: int, starts: Ints, t: int
) -> tuple[float, float]:
    series, at = fleet.series_of[unit, side], side * PER_SIDE
    low = series_value(fleet, series["minimum"], starts, t)
    high = series_value(fleet, series["maximum"], starts, t)
    low = _as_bid(low, offers[unit, at + MINIMUM], fleet.truth[unit, at + MINIMUM])
    high = _as_bid(high, offers[unit, at + MAXIMUM], fleet.truth[unit, at + MAXIMUM])
    return min(low, high), high


@inlined
def _as_bid(value: float, bid: float, peak: float) -> float:
    """A bid on a limit that varies by interval sets its peak, and scales the rest with it."""
    return bid if value == peak else value * (bid / peak)


@inlined
def series_value(fleet: Fleet, series: Any, starts: Ints, t: int) -> float:
    """The true value of one of `fleet.series_of` in interval `t` of a run."""
    at = position(starts, fleet.intervals, t, series["dated"])
    return fleet.series[series["start"] + min(at, series["length"] - 1)]


@inlined
def power_range(fleet: Fleet, blocks: Records, t: int, unit: int, side: int) -> tuple[float, float]:
    low = high = 0.0
    for b in range(fleet.first[unit, side], fleet.first[unit, side + 1]):
        low += blocks[t, b]["low"]
        high += blocks[t, b]["high"]
    return low, high


@viewing
def terms_of_day(terms: Terms, day: int) -> Terms:
    return Terms(terms.blocks[day], terms.limits[day], terms.state[day])


def unit_terms(fleet: Fleet, terms: Terms, days: Ints, unit: int) -> Terms:
    """A copy of one unit's part of some days' terms."""
    stack, own = slice(fleet.first[unit, 0], fleet.first[unit, -1]), slice(unit, unit + 1)
    return Terms(terms.blocks[days, :, stack], terms.limits[days, :, own], terms.state[days, own])
