"""The conduct test: which bids lie too far from the truth."""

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
from tlmp_gym.scenario.fleet import Fleet
from tlmp_gym.scenario.mitigation import Mitigation

CONDUCT_TOLERANCE = 1e-9  # in $/MWh, or as a share of a limit: a bid right at a threshold passes


def failing(day: Batch, test: Mitigation) -> np.ndarray:
    """Whether any of a unit's bids for the day fails, [day, unit]."""
    fleet, today = day.system.fleet, slice(day.calendar.intervals)
    bid, true = (terms.blocks["cost"][:, today] for terms in (day.terms, day.true_terms()))
    dear = (bid > test.conduct_threshold(true) + CONDUCT_TOLERANCE).any(axis=1)
    fails = np.logical_or.reduceat(dear, fleet.first[:, 0], axis=1)
    low, high = limit_thresholds(fleet, test)
    low, high, truth = low * (1 - CONDUCT_TOLERANCE), high * (1 + CONDUCT_TOLERANCE), fleet.truth
    least_room = (
        (1 - CONDUCT_TOLERANCE) * test.conduct_limit * (truth[:, SOC_MAX] - truth[:, SOC_MIN])
    )
    for offers, _ in day.history:
        top = np.minimum(offers[..., SOC_MAX], truth[:, SOC_MAX])
        room = np.maximum(top - np.maximum(offers[..., SOC_MIN], truth[:, SOC_MIN]), 0.0)
        fails |= ((offers < low) | (offers > high)).any(axis=2) | (room < least_room)
    return fails


def limit_thresholds(fleet: Fleet, test: Mitigation) -> tuple[Floats, Floats]:
    """The least and the most of each limit that passes if it alone is false, [unit, parameter]."""
    truth, share = fleet.truth, test.conduct_limit
    low, high = np.full(truth.shape, -np.inf), np.full(truth.shape, np.inf)
    for side in (0, PER_SIDE):
        capacity = truth[:, side + MAXIMUM]
        low[:, side + MAXIMUM] = share * capacity
        high[:, side + MINIMUM] = truth[:, side + MINIMUM] + share * capacity
        for ramp in (side + RAMP_UP, side + RAMP_DOWN):
            # Having no ramp limit is as good as spanning the capacity in one interval.
            true = np.where(np.isinf(truth[:, ramp]), capacity / fleet.hours, truth[:, ramp])
            low[:, ramp] = share * true
    least_room = share * (truth[:, SOC_MAX] - truth[:, SOC_MIN])
    if share:
        low[:, SOC_MAX] = truth[:, SOC_MIN] + least_room
        high[:, SOC_MIN] = truth[:, SOC_MAX] - least_room
    return low, high
