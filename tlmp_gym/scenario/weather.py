"""The units whose availability is uncertain, such as wind farms, as arrays for compiled code.

Such a unit's `capacity` is only the forecast of a day ahead. Its availability is the most that it
can really give. `availability.py` draws that, and the operator's forecasts of it.
"""

import math
from hashlib import blake2b
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.unit import Unit

CERTAIN = -1  # stands for a place in `Weather.units`, if a unit's availability is not uncertain
DRAWN = -1  # stands for a place in `Weather.paths`, if a unit's forecasts are not given by hand
NOTABLE_BIAS = 0.01  # the share by which clipping may move an availability without a note
_MOST_UNITS_NAMED = 4

# `stream` is the number of the unit's random stream, and `paths` is its place in `Weather.paths`.
_UNCERTAIN_UNIT = fields(floats="noise error nameplate", ints="unit stream paths")


class Weather(NamedTuple):
    """Everything from which availabilities are drawn."""

    units: Records  # [uncertain unit]
    paths: Floats  # [unit that has `capacity_paths`, interval, scenario, step], MW


def make_weather(scenario: Scenario) -> Weather:
    """Collect the scenario's uncertain units, in the order in which they are listed."""
    records = []
    tables: list[Floats] = []
    for index, (name, unit) in enumerate(scenario.units.items()):
        if not unit.is_uncertain:
            continue
        paths = DRAWN
        if unit.capacity_paths is not None:
            paths = len(tables)
            tables.append(_table_of(unit.capacity_paths, scenario))
        stream = _stream_number(unit.weather or name)
        records.append(
            (unit.capacity_noise, unit.capacity_error, unit.most_available, index, stream, paths)
        )
    return Weather(
        units=np.array(records, dtype=_UNCERTAIN_UNIT),
        paths=np.array(tables).reshape(len(tables), *_table_shape(scenario)),
    )


def weather_places(scenario: Scenario) -> Ints:
    """Return each unit's place in `Weather.units`, or `CERTAIN`."""
    is_uncertain = np.array([unit.is_uncertain for unit in scenario.units.values()])
    return np.where(is_uncertain, np.cumsum(is_uncertain) - 1, CERTAIN)


def has_forecast_errors(weather: Weather) -> bool:
    """Return whether the operator may foresee another availability than the one that comes."""
    return len(weather.paths) > 0 or bool(weather.units["error"].any())


def _stream_number(name: str) -> int:
    """A number that depends on the name alone, and is the same on every machine."""
    digest = blake2b(name.encode(errors="surrogatepass"), digest_size=7).digest()
    return int.from_bytes(digest, "big")


def _table_shape(scenario: Scenario) -> tuple[int, int, int]:
    return scenario.market.intervals, scenario.forecast.count, scenario.market.window - 1


def _table_of(capacity_paths: list[list[list[float]]], scenario: Scenario) -> Floats:
    """Paths as an array. The steps that are left at zero lie beyond the end of their window."""
    table = np.zeros(_table_shape(scenario))
    intervals, _, steps = table.shape
    for t, paths in enumerate(capacity_paths[:intervals]):
        given = np.array(paths)[:, :steps]
        table[t, :, : given.shape[1]] = given
    return table


def unused_path_notes(scenario: Scenario) -> list[str]:
    """Return notes on the forecasts, given by hand, that are for more windows than a day has."""
    given = {f"{name}.capacity_paths": unit.capacity_paths for name, unit in scenario.units.items()}
    given["forecast.paths"] = scenario.forecast.paths
    intervals = scenario.market.intervals
    return [
        f"{key} has {len(paths)} windows, but does not follow the dates. Every day uses the "
        f"first {intervals}."
        for key, paths in given.items()
        if paths and len(paths) > intervals
    ]


def clipping_notes(scenario: Scenario) -> list[str]:
    """Return notes on the units whose availability is biased by keeping it within its limits."""
    uncertain = {name: unit for name, unit in scenario.units.items() if unit.is_uncertain}
    steps = scenario.market.window - 1
    notes = []
    for name, unit in uncertain.items():
        given = [mw for paths in unit.capacity_paths or [] for path in paths for mw in path]
        if max(given, default=0.0) > unit.most_available:
            notes.append(
                f"{name}.capacity_paths reach {max(given):g} MW, and are clipped to its nameplate "
                f"of {unit.most_available:g}. Give it a higher nameplate to keep them."
            )

    biases = {name: _largest_bias(unit, steps) for name, unit in uncertain.items()}
    biased = [name for name, bias in biases.items() if abs(bias) > NOTABLE_BIAS]
    if biased:
        largest = max(biases.values(), key=abs)
        names = ", ".join(biased[:_MOST_UNITS_NAMED])
        if len(biased) > _MOST_UNITS_NAMED:
            names += f" and {len(biased) - _MOST_UNITS_NAMED} more"
        remedy = "Give a higher nameplate" if largest < 0 else "Give a smaller noise or error"
        notes.append(
            f"The availability of {names} is clipped to lie between 0 and the nameplate. That "
            f"biases it, or its forecasts, by up to {largest:+.1%}. {remedy} to avoid this."
        )
    return notes


def _largest_bias(unit: Unit, steps: int) -> float:
    """The share by which clipping moves the unit's mean availability in its worst interval.

    It is worked out for the forecast that looks so many `steps` ahead, as if that forecast's
    noise and error added up to one normal variable.
    """
    spread = math.sqrt(unit.capacity_noise**2 + steps * unit.capacity_error**2)
    if spread == 0:
        return 0.0
    forecasts = [mw for mw in unit.series("capacity") if mw > 0]
    raised_by_floor = spread * _mean_excess(1 / spread)

    def bias(forecast: float) -> float:
        headroom = unit.most_available / forecast - 1
        return raised_by_floor - spread * _mean_excess(headroom / spread)

    # The bias falls as the forecast rises, so the least or the greatest forecast has the most.
    return max(bias(min(forecasts)), bias(max(forecasts)), key=abs)


def _mean_excess(threshold: float) -> float:
    """The mean of max(z - threshold, 0) for a standard normal z."""
    normal = NormalDist()
    far_enough = min(threshold, 10.0)  # The result is zero beyond this, and infinity would fail.
    return normal.pdf(far_enough) - far_enough * normal.cdf(-far_enough)
