"""Mitigation's first step, the conduct test, which finds the bids that lie too far from the truth.

A bid fails if a price is too high, or if a limit withholds too much. `impact.py` then decides
whether the failing bids are replaced.
"""

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.scenario.bids import (
    MAXIMUM,
    MINIMUM,
    PER_SIDE,
    RAMP_DOWN,
    RAMP_UP,
    SOC_MAX,
    SOC_MIN,
)
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE, Fleet
from tlmp_gym.scenario.mitigation import Mitigation

# This lets a bid right at a threshold pass. It is in $/MWh for a price, and a share of a limit.
CONDUCT_TOLERANCE = 1e-9


def failing(day: Batch, test: Mitigation) -> np.ndarray:
    """Find whether any of a unit's bids for the day fails the conduct test, by [day, unit]."""
    return _price_fails(day, test) | _limit_fails(day, test)


def _price_fails(day: Batch, test: Mitigation) -> np.ndarray:
    """Whether any block is too dear in any interval, by [day, unit]."""
    today = slice(day.calendar.intervals)
    bid_cost = day.terms.blocks["cost"][:, today]
    true_cost = day.true_terms().blocks["cost"][:, today]
    block_fails = (bid_cost > test.conduct_threshold(true_cost) + CONDUCT_TOLERANCE).any(axis=1)
    first_block_of_unit = day.system.fleet.first[:, DISCHARGE]
    return np.logical_or.reduceat(block_fails, first_block_of_unit, axis=1)


def _limit_fails(day: Batch, test: Mitigation) -> np.ndarray:
    """Whether any of the offers made during the day withholds too much, by [day, unit]."""
    fleet = day.system.fleet
    low, high = limit_thresholds(fleet, test)
    low = low * (1 - CONDUCT_TOLERANCE)
    high = high * (1 + CONDUCT_TOLERANCE)
    true_soc_min = fleet.truth[:, SOC_MIN]
    true_soc_max = fleet.truth[:, SOC_MAX]
    least_soc_range = (1 - CONDUCT_TOLERANCE) * test.conduct_limit * (true_soc_max - true_soc_min)

    fails = np.zeros((len(day.seeds), len(fleet.truth)), bool)
    for offers, _ in day.history:
        fails |= ((offers < low) | (offers > high)).any(axis=2)

        # The two SOC limits may each pass, and still leave too little between them.
        soc_max = np.minimum(offers[..., SOC_MAX], true_soc_max)
        soc_min = np.maximum(offers[..., SOC_MIN], true_soc_min)
        fails |= np.maximum(soc_max - soc_min, 0.0) < least_soc_range
    return fails


def limit_thresholds(fleet: Fleet, test: Mitigation) -> tuple[Floats, Floats]:
    """Find the range in which each limit passes the test, if it is the only one misreported.

    Returns:
        The least and the greatest passing values, by [unit, parameter] and in the units of an
        offer. They are infinite where the test sets no bound.
    """
    truth = fleet.truth
    share = test.conduct_limit
    low = np.full(truth.shape, -np.inf)
    high = np.full(truth.shape, np.inf)

    for side in (DISCHARGE, CHARGE):
        offset = side * PER_SIDE
        capacity = truth[:, offset + MAXIMUM]
        low[:, offset + MAXIMUM] = share * capacity
        high[:, offset + MINIMUM] = truth[:, offset + MINIMUM] + share * capacity
        for ramp in (offset + RAMP_UP, offset + RAMP_DOWN):
            # Having no ramp limit is as good as spanning the capacity in one interval.
            true_ramp = np.where(np.isinf(truth[:, ramp]), capacity / fleet.hours, truth[:, ramp])
            low[:, ramp] = share * true_ramp

    least_soc_range = share * (truth[:, SOC_MAX] - truth[:, SOC_MIN])
    if share != 0:
        low[:, SOC_MAX] = truth[:, SOC_MIN] + least_soc_range
        high[:, SOC_MIN] = truth[:, SOC_MAX] - least_soc_range
    return low, high
