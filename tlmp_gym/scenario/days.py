"""A day's demand, forecasts and tie order, drawn from its seed."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.jit import allocating, compiled, inlined, signed
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.streams import (
    DATE,
    DAY_AHEAD,
    DEMAND,
    FORECAST,
    POINT_FORECAST,
    PRIORITY,
    bits,
    fill_normals,
    scramble,
)


class Calendar(NamedTuple):
    """Everything from which days are drawn, in a form that compiled code can read."""

    profile: Floats  # MW, the whole series
    runs: Ints  # [run, day]: where each of the joined days begins in the series
    day: int  # which of them is drawn
    paths: Floats  # [interval, scenario, step] if spelt out, else empty
    path_depths: Ints
    weights: Floats  # [scenario]
    intervals: int
    window: int
    units: int
    noise: float
    error: float
    day_ahead_error: float
    centre_on_point: bool
    seeded_ties: bool
    patterns: int  # how many ways of splitting the demand among the buses follow each other
    dated_patterns: int  # 1 if they follow the dates, 0 if they start again each day


class Draw(NamedTuple):
    patterns: Ints  # [interval]: its load pattern, as far as the last window looks
    demand: Floats  # [interval], MW
    forecasts: Floats  # [interval, scenario, step], MW
    depths: Ints  # [interval]: how many advisory intervals its window has
    order: Ints  # the units in order of priority


def make_calendar(scenario: Scenario) -> Calendar:
    market, demand, forecast = scenario.market, scenario.demand, scenario.forecast
    profile = np.array(demand.values, dtype=float)
    if demand.scale_to_mean is not None:
        profile *= demand.scale_to_mean / profile.mean()
    # Runs do not overlap, so that search and report share no date. Too few days are repeated.
    starts, joined = scenario.day_starts, market.joined_days
    runs = np.resize(np.array(starts, dtype=np.int64), (max(1, len(starts) // joined), joined))
    if demand.wrap:
        profile = np.resize(profile, len(profile) + market.window - 1)
    spelt = (forecast.paths or [])[: market.intervals]
    depths = np.array([min(len(paths[0]), market.window - 1) for paths in spelt], dtype=np.int64)
    table = np.zeros((len(spelt), forecast.count, market.window - 1))
    for t, paths in enumerate(spelt):
        table[t, :, : depths[t]] = np.array(paths)[:, : depths[t]]
    weights = np.array(forecast.probabilities or [1] * forecast.count, dtype=float)
    loads = [bus.load for bus in scenario.buses.values() if isinstance(bus.load, list)]
    patterns = len(loads[0]) if loads else 1
    return Calendar(
        profile,
        runs,
        0,
        table,
        depths,
        weights / weights.sum(),
        market.intervals,
        market.window,
        len(scenario.units),
        float(demand.noise),
        float(forecast.error),
        float(forecast.day_ahead_error),
        forecast.centre == "point",
        market.tie_break == "seeded",
        patterns,
        int(patterns >= max(starts) + market.intervals),
    )


def days_differ(calendar: Calendar) -> bool:
    """Whether the seed has any bearing on how a day clears."""
    random = calendar.noise or calendar.error or calendar.seeded_ties
    return bool(random) or len(calendar.runs) > 1


@inlined
def run_of(calendar: Calendar, seed: int) -> int:
    """Even seeds draw from the series' first, third, ... runs, and odd seeds from the rest."""
    runs = len(calendar.runs)
    parity = seed & 1 if runs > 1 else 0
    return 2 * (bits(seed, DATE) % ((runs + 1 - parity) // 2)) + parity


@inlined
def position(starts: Ints, intervals: int, t: int, dated: int) -> int:
    """Where interval `t` of a run lies in a series: a `dated` one, or one that starts each day."""
    day = min(t // intervals, len(starts) - 1) if len(starts) > 1 else 0
    return starts[day] * dated + t - day * intervals


@inlined
def _pattern(calendar: Calendar, starts: Ints, t: int) -> int:
    if calendar.patterns == 1:
        return 0
    return min(
        position(starts, calendar.intervals, t, calendar.dated_patterns), calendar.patterns - 1
    )


@compiled
def load_patterns(calendar: Calendar, seeds: Ints) -> Ints:
    """By [day, interval]."""
    patterns = np.empty((len(seeds), calendar.intervals), np.int64)
    for day in range(len(seeds)):
        starts = calendar.runs[run_of(calendar, seeds[day])]
        for t in range(calendar.intervals):
            patterns[day, t] = _pattern(calendar, starts, calendar.day * calendar.intervals + t)
    return patterns


def draw_day(calendar: Calendar, seed: int) -> Draw:
    return draw_windows(calendar, seed, 0, calendar.intervals)


@compiled
def draw_windows(calendar: Calendar, seed: int, start: int, end: int) -> Draw:
    """A day, with the forecasts of at least the windows from `start` up to `end`."""
    starts, intervals = calendar.runs[run_of(calendar, seed)], calendar.intervals
    first, to_come = calendar.day * intervals, (len(starts) - 1 - calendar.day) * intervals
    horizon = min(intervals + calendar.window - 1, to_come + len(calendar.profile) - starts[-1])
    # The noise runs on through midnight, so a window looks ahead to the morning that will come.
    noise = np.empty(first % 2 + horizon)
    fill_normals(scramble(seed, DEMAND), first - first % 2, noise)
    demand = noise[first % 2 :]
    patterns = np.empty(intervals + calendar.window - 1, np.int64)
    for t in range(len(patterns)):
        patterns[t] = _pattern(calendar, starts, first + t)
    for t in range(horizon):
        profile = calendar.profile[position(starts, intervals, first + t, signed(1))]
        demand[t] = profile * (1.0 + calendar.noise * demand[t])
    order, key = np.empty(calendar.units, np.int64), scramble(seed, PRIORITY)
    for i in range(calendar.units):
        j = bits(key, calendar.day * calendar.units + i) % (i + 1) if calendar.seeded_ties else i
        order[i] = order[j]
        order[j] = i
    if len(calendar.paths):
        forecasts, depths = calendar.paths, calendar.path_depths
    else:
        forecasts, depths = _draw_forecasts(calendar, seed, demand, start, end)
    return Draw(patterns, demand[: calendar.intervals], forecasts, depths, order)


@allocating
def _draw_forecasts(
    calendar: Calendar, seed: int, demand: Floats, start: int, end: int
) -> tuple[Floats, Ints]:
    scenarios, steps = len(calendar.weights), calendar.window - 1
    forecasts = np.zeros((calendar.intervals, scenarios, steps))
    depths = np.empty(calendar.intervals, np.int64)
    # Normal draws come in pairs, which two intervals share so that none is wasted.
    shocks, first = np.empty(2 * steps), calendar.day * calendar.intervals
    for t in range(calendar.intervals):
        depths[t] = min(steps, len(demand) - 1 - t)
    for pair in range(start - start % 2, end, 2):
        key = scramble(scramble(seed, FORECAST), first + pair)
        for k in range(scenarios):
            fill_normals(scramble(key, k), signed(0), shocks)
            for t in range(pair, min(pair + 2, calendar.intervals)):
                drift = 0.0
                for step in range(depths[t]):
                    drift += calendar.error * shocks[2 * step + t - pair]
                    forecasts[t, k, step] = demand[t + 1 + step] * (1.0 + drift)
    if calendar.centre_on_point and scenarios > 1:
        # The centre is the very path that K = 1 gets, so the two compare on equal information.
        for t in range(start, end):
            key = scramble(scramble(seed, POINT_FORECAST), first + t)
            for k in range(scenarios - 1, -1, -1):
                fill_normals(scramble(key, k), signed(0), shocks[:steps])
                drift = 0.0
                for step in range(depths[t]):
                    drift += calendar.error * shocks[step]
                    forecasts[t, k, step] = forecasts[t, 0, step] * (1.0 + drift)
    return forecasts, depths


@compiled
def day_ahead_forecasts(calendar: Calendar, seeds: Ints) -> Floats:
    """What a bidder knows of each day, MW: its profile with an error of its own."""
    forecasts = np.empty((len(seeds), calendar.intervals))
    for day in range(len(seeds)):
        start = calendar.runs[run_of(calendar, seeds[day]), calendar.day]
        first = 2 * calendar.day * calendar.intervals
        fill_normals(scramble(seeds[day], DAY_AHEAD), first, forecasts[day])
        for t in range(calendar.intervals):
            miss = calendar.day_ahead_error * forecasts[day, t]
            forecasts[day, t] = calendar.profile[start + t] * (1.0 + miss)
    return forecasts


@compiled
def dates(calendar: Calendar, seeds: Ints) -> Ints:
    """Where in the series each seed's run begins."""
    starts = np.empty_like(seeds)
    for day in range(len(seeds)):
        starts[day] = calendar.runs[run_of(calendar, seeds[day]), 0]
    return starts


@compiled
def window_depths(calendar: Calendar, seeds: Ints, intervals: Ints) -> Ints:
    """How many advisory intervals one window of each day has."""
    depths = np.empty(len(seeds), np.int64)
    for day in range(len(seeds)):
        draw = draw_windows(calendar, seeds[day], signed(0), signed(0))
        depths[day] = draw.depths[intervals[day]]
    return depths
