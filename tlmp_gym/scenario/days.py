"""A day's demand, forecasts and tie order, drawn from its seed."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.jit import allocating, compiled, inlined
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
    day_starts: Ints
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


class Draw(NamedTuple):
    start: int  # where the day begins in the series
    demand: Floats  # [interval], MW
    forecasts: Floats  # [interval, scenario, step], MW
    depths: Ints  # [interval]: how many advisory intervals its window has
    order: Ints  # the units in order of priority


def make_calendar(scenario: Scenario) -> Calendar:
    market, demand, forecast = scenario.market, scenario.demand, scenario.forecast
    profile = np.array(demand.values, dtype=float)
    if demand.scale_to_mean is not None:
        profile *= demand.scale_to_mean / profile.mean()
    starts = demand.day_starts or range(0, len(profile) - market.intervals + 1, market.intervals)
    if demand.wrap:
        profile = np.resize(profile, len(profile) + market.window - 1)
    spelt = (forecast.paths or [])[: market.intervals]
    depths = np.array([min(len(paths[0]), market.window - 1) for paths in spelt], dtype=np.int64)
    table = np.zeros((len(spelt), forecast.count, market.window - 1))
    for t, paths in enumerate(spelt):
        table[t, :, : depths[t]] = np.array(paths)[:, : depths[t]]
    weights = np.array(forecast.probabilities or [1] * forecast.count, dtype=float)
    return Calendar(
        profile,
        np.array(starts, dtype=np.int64),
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
    )


def days_differ(calendar: Calendar) -> bool:
    """Whether the seed has any bearing on how a day clears."""
    random = calendar.noise or calendar.error or calendar.seeded_ties
    return bool(random) or len(calendar.day_starts) > 1


@inlined
def day_start(calendar: Calendar, seed: int) -> int:
    """Even seeds draw from the series' first, third, ... days, and odd seeds from the rest."""
    days = len(calendar.day_starts)
    parity = seed & 1 if days > 1 else 0
    return calendar.day_starts[2 * (bits(seed, DATE) % ((days + 1 - parity) // 2)) + parity]


@compiled
def draw_day(calendar: Calendar, seed: int) -> Draw:
    start = day_start(calendar, seed)
    horizon = min(calendar.intervals + calendar.window - 1, len(calendar.profile) - start)
    demand = np.empty(horizon)
    fill_normals(scramble(seed, DEMAND), demand)
    for t in range(horizon):
        demand[t] = calendar.profile[start + t] * (1.0 + calendar.noise * demand[t])
    order = np.empty(calendar.units, np.int64)
    for i in range(calendar.units):
        j = bits(scramble(seed, PRIORITY), i) % (i + 1) if calendar.seeded_ties else i
        order[i] = order[j]
        order[j] = i
    if len(calendar.paths):
        forecasts, depths = calendar.paths, calendar.path_depths
    else:
        forecasts, depths = _draw_forecasts(calendar, seed, demand)
    return Draw(start, demand[: calendar.intervals], forecasts, depths, order)


@allocating
def _draw_forecasts(calendar: Calendar, seed: int, demand: Floats) -> tuple[Floats, Ints]:
    scenarios, steps = len(calendar.weights), calendar.window - 1
    forecasts = np.zeros((calendar.intervals, scenarios, steps))
    depths = np.empty(calendar.intervals, np.int64)
    # Normal draws come in pairs, which two intervals share so that none is wasted.
    shocks = np.empty(2 * steps)
    for t in range(calendar.intervals):
        depths[t] = min(steps, len(demand) - 1 - t)
    for pair in range(0, calendar.intervals, 2):
        key = scramble(scramble(seed, FORECAST), pair)
        for k in range(scenarios):
            fill_normals(scramble(key, k), shocks)
            for t in range(pair, min(pair + 2, calendar.intervals)):
                drift = 0.0
                for step in range(depths[t]):
                    drift += calendar.error * shocks[2 * step + t - pair]
                    forecasts[t, k, step] = demand[t + 1 + step] * (1.0 + drift)
    if calendar.centre_on_point and scenarios > 1:
        # The centre is the very path that K = 1 gets, so the two compare on equal information.
        for t in range(calendar.intervals):
            key = scramble(scramble(seed, POINT_FORECAST), t)
            for k in range(scenarios - 1, -1, -1):
                fill_normals(scramble(key, k), shocks[:steps])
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
        start = day_start(calendar, seeds[day])
        fill_normals(scramble(seeds[day], DAY_AHEAD), forecasts[day])
        for t in range(calendar.intervals):
            miss = calendar.day_ahead_error * forecasts[day, t]
            forecasts[day, t] = calendar.profile[start + t] * (1.0 + miss)
    return forecasts


@compiled
def dates(calendar: Calendar, seeds: Ints) -> Ints:
    """Where in the series each day begins."""
    starts = np.empty_like(seeds)
    for day in range(len(seeds)):
        starts[day] = day_start(calendar, seeds[day])
    return starts
