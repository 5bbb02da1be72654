"""Mitigation's first step, the conduct test, which finds the bids that lie too far from the truth.

A bid fails if a price is too high, or if a limit withholds too much, in any interval of the day.
With `conduct_both_ways`, a price that is too low fails as well. `parameters.py` states each limit's
thresholds. `impact.py` then decides whether the failing bids are replaced.
"""

from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.scenario.channels import DISCHARGE, SOC
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.mitigation import Mitigation
from tlmp_gym.scenario.offers import NOT_STATED
from tlmp_gym.scenario.parameters import INITIAL_SOC, PARAMETERS, SOC_MAX, SOC_MIN, Limit
from tlmp_gym.scenario.terms import series_by_day
from tlmp_gym.settlement.day_ahead import day_ahead_of, has_day_ahead

# This lets a bid right at a threshold pass. It is in $/MWh for a price, and a share of a limit.
CONDUCT_TOLERANCE = 1e-9

_LIMITS = [limit for limit in PARAMETERS.values() if isinstance(limit, Limit) and limit.field]
_POWER_LIMITS = [limit for limit in _LIMITS if limit.unit_of_measure == "MW"]
_THRESHOLDS: WeakKeyDictionary[System, tuple[Floats, Floats]] = WeakKeyDictionary()


def failing(day: Batch, test: Mitigation) -> np.ndarray:
    """Find whether any of a unit's bids for the day fails the conduct test, by [day, unit]."""
    fails = _price_fails(day, test) | _limit_fails(day, test)
    if has_day_ahead(day):
        fails |= failing(day_ahead_of(day), test) | _initial_soc_fails(day, test)
    return fails


def _initial_soc_fails(day: Batch, test: Mitigation) -> np.ndarray:
    """Whether a store misleads the day-ahead market too far about its SOC, by [day, unit]."""
    system = day.system
    misstated = day_ahead_of(day).terms.state[..., SOC] - day.terms.state[..., SOC]
    leeways = np.array([INITIAL_SOC.leeway(unit, test) for unit in system.scenario.units.values()])
    return np.asarray(system.fleet.hours * np.abs(misstated) > leeways + CONDUCT_TOLERANCE)


def _price_fails(day: Batch, test: Mitigation) -> np.ndarray:
    """Whether any block's price is beyond a threshold in any interval, by [day, unit]."""
    today = slice(day.calendar.intervals)
    bid_cost = day.terms.blocks["cost"][:, today]
    true_cost = day.true_terms().blocks["cost"][:, today]
    lowest, highest = test.passing_costs(true_cost)
    too_low = bid_cost < lowest - CONDUCT_TOLERANCE
    too_high = bid_cost > highest + CONDUCT_TOLERANCE
    block_fails = (too_low | too_high).any(axis=1)
    first_block_of_unit = day.system.fleet.first[:, DISCHARGE]
    return np.logical_or.reduceat(block_fails, first_block_of_unit, axis=1)


def _limit_fails(day: Batch, test: Mitigation) -> np.ndarray:
    """Whether any of the offers made during the day withholds too much, by [day, unit]."""
    system = day.system
    if system not in _THRESHOLDS:
        _THRESHOLDS[system] = _column_thresholds(system, test)
    low, high = _THRESHOLDS[system]
    fails = np.zeros((len(day.seeds), len(system.names)), bool)
    for offers, _ in day.history:
        fails |= system.layout.any_by_unit(_is_outside(offers, low, high))
        fails |= _soc_range_fails(system, offers, test)
        fails |= _stated_limit_fails(day, offers, test)
    return fails


def _column_thresholds(system: System, test: Mitigation) -> tuple[Floats, Floats]:
    """The least and the greatest passing value of each column. They are infinite for a price."""
    low = np.full(system.layout.truth.shape[1], -np.inf)
    high = np.full(system.layout.truth.shape[1], np.inf)
    for index, unit in enumerate(system.scenario.units.values()):
        for limit in _LIMITS:
            columns = system.layout.columns_of(index, limit.key)
            low[columns], high[columns] = limit.passing(unit, test, system.fleet.hours)
    return low, high


def _is_outside(values: Floats, low: Floats, high: Floats) -> np.ndarray:
    return (values < low * (1 - CONDUCT_TOLERANCE)) | (values > high * (1 + CONDUCT_TOLERANCE))


def _soc_range_fails(system: System, offers: Floats, test: Mitigation) -> np.ndarray:
    """The two SOC limits may each pass, and still leave too little between them."""
    fails = np.zeros((len(offers), len(system.names)), bool)
    soc_min_bids = system.layout.values(offers[:, 0], "soc_min")
    soc_max_bids = system.layout.values(offers[:, 0], "soc_max")
    raises_minimum = soc_min_bids > system.layout.values(system.layout.truth, "soc_min")
    for index in np.flatnonzero(raises_minimum.any(axis=0)).tolist():
        unit = system.scenario.units[system.names[index]]
        true_mins, true_maxes = unit.limit_pair("soc_min", "soc_max")
        least_ranges = (1 - CONDUCT_TOLERANCE) * test.conduct_limit * (true_maxes - true_mins)
        # These are by [day, interval].
        mins = np.outer(soc_min_bids[:, index], SOC_MIN.shares_of_bid(unit))
        maxes = np.outer(soc_max_bids[:, index], SOC_MAX.shares_of_bid(unit))
        ranges = np.minimum(maxes, true_maxes) - np.maximum(mins, true_mins)
        fails[:, index] = (np.maximum(ranges, 0.0) < least_ranges).any(axis=1)
    return fails


def _stated_limit_fails(day: Batch, offers: Floats, test: Mitigation) -> np.ndarray:
    """A list that replaces a true series is tested against that series, interval by interval."""
    system = day.system
    fails = np.zeros((len(day.seeds), len(system.names)), bool)
    for limit in _POWER_LIMITS:
        columns = system.layout.columns[f"stated_{limit.field}"][:, limit.channel]
        is_stated = offers[:, 0, columns] != NOT_STATED  # [day, unit]
        for unit in np.flatnonzero(is_stated.any(axis=0)).tolist():
            truth = partial(_true_limit, day, unit)
            low, high = limit.thresholds(truth, test.conduct_limit, system.fleet.hours)
            outside = _is_outside(offers[:, :, columns[unit]], low, high)
            fails[:, unit] |= is_stated[:, unit] & outside.any(axis=1)
    return fails


def _true_limit(day: Batch, unit: int, key: str) -> Floats:
    """A unit's true limit on power, in MW by [day, interval]."""
    parameter = PARAMETERS[key]
    fleet, calendar, seeds = day.days
    place = fleet.series_of[parameter.field][[unit], parameter.channel]
    return series_by_day(fleet, calendar, seeds, place)
