"""What uncertain units can really give on a seed's day, and what the operator foresees of that.

Both are drawn as the demand and its forecasts are in `days.py`, and then clipped to lie between 0
and the unit's nameplate. A unit's draws depend only on the seed and on the name of its weather.
"""

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.jit import compiled, inlined, kernel, signed
from tlmp_gym.scenario.channels import DISCHARGE
from tlmp_gym.scenario.days import Calendar, run_of
from tlmp_gym.scenario.fleet import Fleet
from tlmp_gym.scenario.streams import (
    AVAILABILITY,
    AVAILABILITY_FORECAST,
    AVAILABILITY_POINT_FORECAST,
    fill_normals,
    scramble,
)
from tlmp_gym.scenario.terms import series_value
from tlmp_gym.scenario.weather import DRAWN, Weather


@compiled
def fill_availability(
    fleet: Fleet, weather: Weather, calendar: Calendar, seeds: Ints, available: Floats
) -> None:
    """Write the real availability in MW into `available`, [day, 1 + interval, uncertain unit].

    Row 0 is for the interval before the day. Before a run's first day, that is the forecast with
    which the day begins.
    """
    midnight = calendar.day * calendar.intervals
    row_count = available.shape[1]
    # The noise runs on through midnight. Normal draws come in pairs, so the first is an even one.
    first_draw = max(midnight - 1, 0) // 2 * 2
    shocks = np.empty(row_count + 1)
    for day, seed in enumerate(seeds):
        starts = calendar.runs[run_of(calendar, seed)]
        for place in range(len(weather.units)):
            uncertain = weather.units[place]
            series = fleet.series_of[uncertain["unit"], DISCHARGE]["maximum"]
            key = scramble(scramble(seed, AVAILABILITY), uncertain["stream"])
            fill_normals(key, first_draw, shocks)
            for row in range(row_count):
                t = midnight + row - 1
                forecast = series_value(fleet, series, starts, max(t, 0))
                shock = shocks[t - first_draw] if t >= 0 else 0.0
                real = forecast * (1.0 + uncertain["noise"] * shock)
                available[day, row, place] = _clipped(real, uncertain["nameplate"])


@kernel
def fill_forecasts(
    weather: Weather,
    calendar: Calendar,
    seed: int,
    place: int,
    t: int,
    available: Floats,
    forecasts: Floats,
) -> None:
    """Write what window `t` foresees of one unit's availability.

    Args:
        weather: The uncertain units.
        calendar: The calendar of the day.
        seed: The day's seed.
        place: The unit's place in `weather.units`.
        t: The window's binding interval.
        available: The day's real availability, as `fill_availability` lays it out.
        forecasts: It gets the MW by [scenario, step], and needs a spare row as working space.
    """
    uncertain = weather.units[place]
    nameplate = uncertain["nameplate"]
    scenario_count = len(calendar.weights)
    steps = range(forecasts.shape[1])
    if uncertain["paths"] != DRAWN:
        given = weather.paths[uncertain["paths"], t]
        for scenario in range(scenario_count):
            for step in steps:
                forecasts[scenario, step] = _clipped(given[scenario, step], nameplate)
        return

    centre = forecasts[scenario_count]
    for step in steps:
        interval = t + 1 + step
        centre[step] = available[1 + interval, place]
    t_in_run = calendar.day * calendar.intervals + t
    key = _window_key(seed, signed(AVAILABILITY_FORECAST), uncertain["stream"], t_in_run)
    if calendar.centre_on_point and scenario_count > 1:
        # The centre becomes the very path that a market with one scenario gets.
        _fill_random_walk(scramble(key, 0), centre, uncertain["error"], nameplate, forecasts[0])
        for step in steps:
            centre[step] = forecasts[0, step]
        key = _window_key(seed, signed(AVAILABILITY_POINT_FORECAST), uncertain["stream"], t_in_run)
    for scenario in range(scenario_count):
        path = forecasts[scenario]
        _fill_random_walk(scramble(key, scenario), centre, uncertain["error"], nameplate, path)


@inlined
def _window_key(seed: int, purpose: int, stream: int, t: int) -> int:
    return scramble(scramble(scramble(seed, purpose), stream), t)


@inlined
def _fill_random_walk(
    key: int, centre: Floats, error: float, nameplate: float, path: Floats
) -> None:
    """Write a `path` whose relative distance from the `centre` is a random walk."""
    # The path holds the normal draws until each is overwritten by its availability.
    fill_normals(key, signed(0), path)
    drift = 0.0
    for step in range(len(path)):
        drift += error * path[step]
        path[step] = _clipped(centre[step] * (1.0 + drift), nameplate)


@inlined
def _clipped(megawatts: float, nameplate: float) -> float:
    return min(max(megawatts, 0.0), nameplate)
