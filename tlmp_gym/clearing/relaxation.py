"""Rolling through whole days, past the windows at which an engine stops.

Every market row gives way at a price. So a window is infeasible only if some unit's own limits
contradict each other, as when a store would run empty before it can ramp down. `widening.py` then
widens that unit's limits. A limit is widened and not given a penalty price, because that price
would enter TLMP, and a bidder could collect it.

An engine also stops at a window whose answer it cannot vouch for. That goes to its fallback.

Invariant: only the binding interval keeps its relaxed limits. The next window starts from the bids.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.branches import Branches
from tlmp_gym.clearing.constraints import Formulation
from tlmp_gym.clearing.engine import Engine, failure
from tlmp_gym.clearing.widening import WindowTerms, widened
from tlmp_gym.clearing.window import Record
from tlmp_gym.scenario.channels import CHANNELS
from tlmp_gym.scenario.days import window_depths
from tlmp_gym.scenario.terms import AT_LIMIT, Terms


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
    *,
    trust_own_schedules: bool = True,
) -> None:
    """Take each day that stopped short of its end through the one window at which it stopped.

    The last try is made without `trust_own_schedules`. It also widens the limits of a unit whose
    own LP finds a schedule within them.
    """
    days = np.flatnonzero(reached < ends)
    binding = reached[days]
    one_further = np.minimum(reached + 1, ends)
    first = binding - record.past
    stages = np.arange(record.past + record.calendar.window)
    windows = _Windows(days=days[:, None], intervals=first[:, None] + stages)

    as_bid = _copy_terms(record, windows, unit_count=len(market.fleet.first))
    advisory_counts = window_depths(record.calendar, record.seeds[days], binding)
    stage_counts = record.past + 1 + advisory_counts
    relaxed, widening = widened(
        engine, market, as_bid, stage_counts, trust_own_schedules=trust_own_schedules
    )
    # Stage 0 is the binding one, except in a pricing run, whose terms and marks are thrown away.
    yielded[days, binding] |= widening[:, 0] > AT_LIMIT
    _write_terms(record, windows, relaxed, first_stage=0)

    # If nothing was relaxed, the same engine would only stop again.
    is_solved = widening.any() and engine.roll(market, record, reached, one_further)
    if not is_solved:
        if engine.fallback is not None:
            fallbacks += one_further - reached
            roll(engine.fallback, market, record, reached, one_further, yielded, fallbacks)
        elif trust_own_schedules:
            # Within the solver's tolerance, a unit's own LP can be feasible and the market's not.
            _clear_stopped_windows(
                engine,
                market,
                record,
                reached,
                one_further,
                yielded,
                fallbacks,
                trust_own_schedules=False,
            )
        else:
            day = int(np.argmax(reached < one_further))
            cause = "the window has no solution, even with its ramp limits relaxed"
            raise failure(record, day, reached[day], cause)

    _write_terms(record, windows, as_bid, first_stage=1)


def _copy_terms(record: Record, windows: _Windows, unit_count: int) -> WindowTerms:
    """A copy of the windows' terms, with separate axes for the unit and the channel."""
    window_count, stage_count = windows.intervals.shape
    days = windows.days[:, 0]
    binding = windows.intervals[:, record.past]
    limits = record.terms.limits[windows]
    state = record.state_before(days=days, first=windows.intervals[:, 0])
    terms = Terms(
        blocks=record.terms.blocks[windows],
        limits=limits.reshape(window_count, stage_count, unit_count, CHANNELS),
        state=state.reshape(window_count, unit_count, CHANNELS),
    )
    branches = Branches(record.branches.blocks, record.branches.bounds[days, binding])
    return WindowTerms(terms, branches, record.past)


def _write_terms(record: Record, windows: _Windows, source: WindowTerms, first_stage: int) -> None:
    """Put the windows' terms from a `source` in force in the record, from `first_stage` on."""
    blocks, limits, _ = source.terms.flat()
    intervals = windows.intervals[:, first_stage:]
    record.terms.blocks[windows.days, intervals] = blocks[:, first_stage:]
    record.terms.limits[windows.days, intervals] = limits[:, first_stage:]
    binding = windows.intervals[:, record.past]
    record.branches.bounds[windows.days[:, 0], binding] = source.branches.bounds
