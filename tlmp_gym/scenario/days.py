"""A day's demand, forecasts and tie order, drawn from its seed.

A seed picks a run: as many days of the demand series as the market joins, which is usually one.
A window is one binding interval and the advisory intervals that the operator looks ahead to.
A load pattern is one way of splitting the demand among the buses.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.jit import allocating, compiled, inlined, signed
from tlmp_gym.scenario.model import Forecast, Market, Scenario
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
from tlmp_gym.scenario.topology import load_pattern_count


class Calendar(NamedTuple):
    """Everything from which days are drawn, in a form that compiled code can read."""

    profile: Floats  # MW, the whole series
    runs: Ints  # [run, day]: where each of the joined days begins in the series
    day: int  # which day of the run is drawn
    paths: Floats  # [interval, scenario, step], MW: the forecasts if they are spelt out, else empty
    path_depths: Ints  # [interval]: how many steps of `paths` are in use
    weights: Floats  # [scenario]: the probabilities of the forecast scenarios
    intervals: int  # in a day
    window: int  # its length in intervals, the binding one included
    units: int  # how many there are
    noise: float  # the demand's standard deviation, as a share of the profile
    error: float  # the same for each step of the operator's forecasts
    day_ahead_error: float  # the same for a bidder's forecast
    centre_on_point: bool  # whether scenarios spread around a point forecast, or around the truth
    seeded_ties: bool  # whether the order of priority is drawn, or is as listed
    patterns: int  # how many load patterns follow each other
    dated_patterns: int  # 1 if they follow the dates, 0 if they start again each day
    is_day_ahead: bool  # whether these are the days of the day-ahead market
    day_ahead_noise: float  # the `noise` of that market's demand; 0 if there is no such market
    draws_weather: bool  # whether some unit's availability, or a forecast of it, is drawn


class Draw(NamedTuple):
    """All that a seed decides about one day."""

    patterns: Ints  # [interval]: its load pattern, as far as the last window looks
    demand: Floats  # [interval], MW
    forecasts: Floats  # [interval, scenario, step], MW
    depths: Ints  # [interval]: how many advisory intervals its window has
    order: Ints  # the units in order of priority


def make_calendar(scenario: Scenario) -> Calendar:
    """The scenario's calendar, set to the first day of a run."""
    market = scenario.market
    forecast = scenario.forecast
    paths, path_depths = _given_forecasts(forecast, market)
    weights = np.array(forecast.probabilities or [1] * forecast.count, dtype=float)
    patterns = load_pattern_count(scenario.buses)
    patterns_cover_all_days = patterns >= max(scenario.day_starts) + market.intervals
    clears_on_forecast = scenario.day_ahead is not None and scenario.day_ahead.demand is None
    return Calendar(
        profile=_profile(scenario),
        runs=_runs(scenario.day_starts, market.joined_days),
        day=0,
        paths=paths,
        path_depths=path_depths,
        weights=weights / weights.sum(),
        intervals=market.intervals,
        window=market.window,
        units=len(scenario.units),
        noise=float(scenario.demand.noise),
        error=float(forecast.error),
        day_ahead_error=float(forecast.day_ahead_error),
        centre_on_point=forecast.centre == "point",
        seeded_ties=market.tie_break == "seeded",
        patterns=patterns,
        dated_patterns=1 if patterns_cover_all_days else 0,
        is_day_ahead=False,
        day_ahead_noise=float(forecast.day_ahead_error) if clears_on_forecast else 0.0,
        draws_weather=any(
            unit.capacity_noise or unit.capacity_error for unit in scenario.units.values()
        ),
    )


def make_day_ahead_calendar(scenario: Scenario, real_time: Calendar) -> Calendar | None:
    """The same days as the day-ahead market sees them, or None if there is no such market.

    Its window is the whole day, and it takes its demand and the forecasts of availability for
    certain.
    """
    if scenario.day_ahead is None:
        return None
    intervals = real_time.intervals
    given = scenario.day_ahead.demand
    return real_time._replace(
        profile=real_time.profile if given is None else np.array(given, dtype=float),
        paths=np.zeros((0, 1, intervals - 1)),
        path_depths=np.zeros(0, np.int64),
        weights=np.ones(1),
        window=intervals,
        noise=real_time.day_ahead_noise,
        error=0.0,
        is_day_ahead=True,
    )


def _profile(scenario: Scenario) -> Floats:
    demand = scenario.demand
    profile = np.array(demand.values, dtype=float)
    if demand.scale_to_mean is not None:
        profile *= demand.scale_to_mean / profile.mean()
    if demand.wrap:
        # The last windows look ahead into the beginning of the series.
        profile = np.resize(profile, len(profile) + scenario.market.window - 1)
    return profile


def _runs(day_starts: list[int], joined_days: int) -> Ints:
    """Group the days into runs, [run, day]. If they are too few for one run, they are repeated.

    Runs do not overlap, so that the search days and the report days share no date.
    """
    run_count = max(1, len(day_starts) // joined_days)
    return np.resize(np.array(day_starts, dtype=np.int64), (run_count, joined_days))


def _given_forecasts(forecast: Forecast, market: Market) -> tuple[Floats, Ints]:
    """`Calendar.paths` and `Calendar.path_depths`."""
    by_interval = (forecast.paths or [])[: market.intervals]
    steps = market.window - 1
    depths = np.array([min(len(paths[0]), steps) for paths in by_interval], dtype=np.int64)
    table = np.zeros((len(by_interval), forecast.count, steps))
    for t, paths in enumerate(by_interval):
        table[t, :, : depths[t]] = np.array(paths)[:, : depths[t]]
    return table, depths


def days_differ(calendar: Calendar) -> bool:
    """Whether the seed has any bearing on how a day clears."""
    has_noise = any((calendar.noise, calendar.error, calendar.day_ahead_noise))
    has_noise |= calendar.draws_weather
    return has_noise or calendar.seeded_ties or len(calendar.runs) > 1


@inlined
def run_of(calendar: Calendar, seed: int) -> int:
    """The row of `calendar.runs` that a seed picks.

    Even seeds pick from the rows 0, 2, 4 and so on, and odd seeds from the rest.
    """
    run_count = len(calendar.runs)
    parity = seed & 1 if run_count > 1 else 0
    runs_of_parity = (run_count + 1 - parity) // 2
    return 2 * (bits(seed, DATE) % runs_of_parity) + parity


@inlined
def position(starts: Ints, intervals: int, t: int, dated: int) -> int:
    """Where interval `t` of a run lies in a series.

    The run's days begin at `starts`, and have `intervals` each. `dated` is 1 for a series that
    follows the dates, and 0 for one that starts again each day. An interval beyond the run counts
    on from its last day.
    """
    day = min(t // intervals, len(starts) - 1) if len(starts) > 1 else 0
    day_start = starts[day] if dated else 0
    return day_start + t - day * intervals


@inlined
def _load_pattern(calendar: Calendar, starts: Ints, t: int) -> int:
    """The load pattern of interval `t` of a run. The last pattern holds once they run out."""
    if calendar.patterns == 1:
        return 0
    pattern = position(starts, calendar.intervals, t, calendar.dated_patterns)
    return min(pattern, calendar.patterns - 1)


@compiled
def load_patterns(calendar: Calendar, seeds: Ints) -> Ints:
    """The load pattern of each interval of each seed's day, [day, interval]."""
    patterns = np.empty((len(seeds), calendar.intervals), np.int64)
    midnight = calendar.day * calendar.intervals
    for day in range(len(seeds)):
        starts = calendar.runs[run_of(calendar, seeds[day])]
        for t in range(calendar.intervals):
            patterns[day, t] = _load_pattern(calendar, starts, midnight + t)
    return patterns


def draw_day(calendar: Calendar, seed: int) -> Draw:
    """The day of a seed, with the forecasts of all its windows."""
    return draw_windows(calendar, seed, 0, calendar.intervals)


@compiled
def draw_windows(calendar: Calendar, seed: int, start: int, end: int) -> Draw:
    """The day of a seed, with the forecasts of at least the windows from `start` up to `end`."""
    starts = calendar.runs[run_of(calendar, seed)]
    intervals = calendar.intervals
    midnight = calendar.day * intervals  # the interval of the run with which this day begins
    in_view = intervals + calendar.window - 1  # how far the day's last window looks

    patterns = np.empty(in_view, np.int64)
    for t in range(in_view):
        patterns[t] = _load_pattern(calendar, starts, midnight + t)

    if calendar.is_day_ahead:
        demand = np.empty(intervals)
        _fill_day_ahead_demand(calendar, seed, calendar.noise, demand)
    else:
        demand = _real_time_demand(calendar, seed, starts)

    order = np.empty(calendar.units, np.int64)
    _fill_priority_order(calendar, seed, order)

    if len(calendar.paths) > 0:
        forecasts = calendar.paths
        depths = calendar.path_depths
    else:
        forecasts, depths = _draw_forecasts(calendar, seed, demand, start, end)
    return Draw(patterns, demand[:intervals], forecasts, depths, order)


@allocating
def _real_time_demand(calendar: Calendar, seed: int, starts: Ints) -> Floats:
    """The MW in each interval of a seed's day, and on as far as its last window looks."""
    intervals = calendar.intervals
    midnight = calendar.day * intervals
    # No window looks beyond the end of the series.
    until_last_day = (len(starts) - 1 - calendar.day) * intervals
    in_view = intervals + calendar.window - 1
    horizon = min(in_view, until_last_day + len(calendar.profile) - starts[-1])
    # The noise runs on through midnight, so a window looks ahead to the morning that will come.
    # Normal draws come in pairs, so after an odd number of intervals the first one is skipped.
    skipped = midnight % 2
    shocks = np.empty(skipped + horizon)
    fill_normals(scramble(seed, DEMAND), midnight - skipped, shocks)
    demand = shocks[skipped:]  # Each shock is overwritten by its demand, which saves an array.
    for t in range(horizon):
        expected = calendar.profile[position(starts, intervals, midnight + t, dated=signed(1))]
        demand[t] = expected * (1.0 + calendar.noise * shocks[skipped + t])
    return demand


@inlined
def _fill_day_ahead_demand(calendar: Calendar, seed: int, error: float, demand: Floats) -> None:
    """Write the MW by interval that are expected a day ahead, with this relative `error`."""
    start = calendar.runs[run_of(calendar, seed), calendar.day]
    if len(calendar.profile) == calendar.intervals:
        # A profile of a single day holds on every date.
        start = 0
    first_draw = 2 * calendar.day * calendar.intervals  # doubled, because it must be even
    # The array holds the normal draws until each is overwritten by its demand.
    fill_normals(scramble(seed, DAY_AHEAD), first_draw, demand)
    for t in range(calendar.intervals):
        demand[t] = calendar.profile[start + t] * (1.0 + error * demand[t])


@inlined
def _fill_priority_order(calendar: Calendar, seed: int, order: Ints) -> None:
    """List the units as they are, or with seeded ties by an inside-out Fisher-Yates shuffle."""
    key = scramble(seed, PRIORITY)
    for unit in range(calendar.units):
        place = unit
        if calendar.seeded_ties:
            place = bits(key, calendar.day * calendar.units + unit) % (unit + 1)
        order[unit] = order[place]
        order[place] = unit


@allocating
def _draw_forecasts(
    calendar: Calendar, seed: int, demand: Floats, start: int, end: int
) -> tuple[Floats, Ints]:
    """`Draw.forecasts` and `Draw.depths`. A forecast's relative error is a random walk."""
    scenario_count = len(calendar.weights)
    steps = calendar.window - 1
    midnight = calendar.day * calendar.intervals
    forecasts = np.zeros((calendar.intervals, scenario_count, steps))
    depths = np.empty(calendar.intervals, np.int64)
    for t in range(calendar.intervals):
        depths[t] = min(steps, len(demand) - 1 - t)

    # Normal draws come in pairs, which two intervals share so that none is wasted.
    shocks = np.empty(2 * steps)
    for pair_start in range(start - start % 2, end, 2):
        key = scramble(scramble(seed, FORECAST), midnight + pair_start)
        for scenario in range(scenario_count):
            fill_normals(scramble(key, scenario), signed(0), shocks)
            for t in range(pair_start, min(pair_start + 2, calendar.intervals)):
                drift = 0.0
                for step in range(depths[t]):
                    drift += calendar.error * shocks[2 * step + t - pair_start]
                    forecasts[t, scenario, step] = demand[t + 1 + step] * (1.0 + drift)

    if calendar.centre_on_point and scenario_count > 1:
        # The centre is scenario 0 as drawn above. That is the very path that a market with one
        # scenario gets, so the two markets compare on equal information.
        for t in range(start, end):
            key = scramble(scramble(seed, POINT_FORECAST), midnight + t)
            # Going backwards overwrites the centre last.
            for scenario in range(scenario_count - 1, -1, -1):
                fill_normals(scramble(key, scenario), signed(0), shocks[:steps])
                drift = 0.0
                for step in range(depths[t]):
                    drift += calendar.error * shocks[step]
                    forecasts[t, scenario, step] = forecasts[t, 0, step] * (1.0 + drift)
    return forecasts, depths


@compiled
def day_ahead_forecasts(calendar: Calendar, seeds: Ints) -> Floats:
    """What a bidder knows of each seed's demand, in MW by [day, interval].

    It is the day's profile with an error that is independent of the demand's noise.
    """
    forecasts = np.empty((len(seeds), calendar.intervals))
    for day in range(len(seeds)):
        _fill_day_ahead_demand(calendar, seeds[day], calendar.day_ahead_error, forecasts[day])
    return forecasts


@compiled
def dates(calendar: Calendar, seeds: Ints) -> Ints:
    """Where in the demand series each seed's run begins."""
    starts = np.empty_like(seeds)
    for day in range(len(seeds)):
        starts[day] = calendar.runs[run_of(calendar, seeds[day]), 0]
    return starts


@compiled
def window_depths(calendar: Calendar, seeds: Ints, intervals: Ints) -> Ints:
    """For each seed's day, how many advisory intervals the window of `intervals[day]` has."""
    depths = np.empty(len(seeds), np.int64)
    for day in range(len(seeds)):
        # An empty range of windows gives the depths without drawing any forecast.
        draw = draw_windows(calendar, seeds[day], signed(0), signed(0))
        depths[day] = draw.depths[intervals[day]]
    return depths
