"""The arrays that hold a batch of days while they are cleared."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.terms import copied, fill_terms
from tlmp_gym.clearing.window import (
    COST,
    DEMAND,
    PMP,
    SYSTEM_COLUMNS,
    UNIT_COLUMNS,
    Chain,
)
from tlmp_gym.jit import compiled, viewing
from tlmp_gym.scenario.days import Calendar, Draw, run_of
from tlmp_gym.scenario.fleet import Fleet


class Record(NamedTuple):
    system: Floats  # [day, interval, column]
    units: Floats  # [day, interval, unit, column]
    blocks: Floats  # [day, stage, ...] as in Chain: the terms in force, and those looked ahead to
    limits: Floats
    fallbacks: Ints  # [day]: windows that the compiled engine handed to HiGHS
    initial: Floats  # [day, unit, channel], or of one day if all begin alike


def new_record(fleet: Fleet, calendar: Calendar, days: int, initial: Floats) -> Record:
    intervals, units = calendar.intervals, calendar.units
    stages = intervals + calendar.window - 1
    return Record(
        np.zeros((days, intervals, SYSTEM_COLUMNS)),
        np.zeros((days, intervals, units, UNIT_COLUMNS)),
        np.empty((days, stages, len(fleet.stack), 3)),
        np.empty((days, stages, units, 3, 2)),
        np.zeros(days, np.int64),
        initial,
    )


@viewing
def state_before(record: Record, day: int, t: int) -> Floats:
    return record.units[day, t - 1] if t else record.initial[min(day, len(record.initial) - 1)]


@viewing
def chain_of(fleet: Fleet, record: Record, day: int, first: int, end: int) -> Chain:
    blocks, limits = record.blocks[day, first:end], record.limits[day, first:end]
    state = state_before(record, day, first)
    return Chain(fleet.first, fleet.soc_rate, blocks, limits, state)


@compiled
def true_chain(fleet: Fleet, calendar: Calendar, record: Record, seeds: Ints, day: int) -> Chain:
    """A day's true costs, and its limits if all are truthful and none yields."""
    blocks = np.empty((calendar.intervals, len(fleet.stack), 3))
    limits = np.empty((calendar.intervals, calendar.units, 3, 2))
    chain = Chain(fleet.first, fleet.soc_rate, blocks, limits, state_before(record, day, 0))
    starts, first = calendar.runs[run_of(calendar, seeds[day])], calendar.day * calendar.intervals
    fill_terms(fleet, fleet.truth, starts, first, -np.inf, chain)
    return chain


@compiled
def take_offers(
    fleet: Fleet, record: Record, day: int, draw: Draw, offers: Floats, first: int, end: int
) -> None:
    """Put `offers` in force for the windows from `first` up to `end`."""
    ahead = chain_of(fleet, record, day, first, end + draw.forecasts.shape[2])
    fill_terms(fleet, offers, draw.starts, draw.first + first, fleet.bid_floor, ahead)
    for t in range(first, end):
        record.system[day, t, DEMAND] = draw.demand[t]


@compiled
def own_terms(fleet: Fleet, record: Record, day: int, draw: Draw, t: int, pricing: bool) -> Chain:
    """A copy of the terms of window `t`.

    For the `pricing` run of PMP, past dispatch is free again and is paid its settled prices.
    """
    view = chain_of(fleet, record, day, 0 if pricing else t, t + 1 + draw.depths[t])
    blocks = copied(view.blocks)
    for s in range(t if pricing else 0):
        for u in range(len(fleet.first)):
            for side in range(2):
                for b in range(fleet.first[u, side], fleet.first[u, side + 1]):
                    blocks[s, b, COST] -= (1 - 2 * side) * record.system[day, s, PMP]
    return Chain(fleet.first, fleet.soc_rate, blocks, copied(view.limits), view.state)


@compiled
def keep_terms(record: Record, day: int, t: int, chain: Chain) -> None:
    """Record the binding interval's terms after some of them gave way."""
    blocks, limits = chain.blocks[0], chain.limits[0]
    for i in range(3):
        for b in range(len(blocks)):
            record.blocks[day, t, b, i] = blocks[b, i]
        for u in range(len(limits)):
            for end in range(2):
                record.limits[day, t, u, i, end] = limits[u, i, end]
