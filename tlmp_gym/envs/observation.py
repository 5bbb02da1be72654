"""What a bidder knows before the day, scaled for a neural network."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.scenario.bids import MAXIMUM, PER_SIDE, SOC_MAX
from tlmp_gym.scenario.days import day_ahead_forecasts
from tlmp_gym.scenario.fleet import SOC, System

EXTENT = 10.0


class Scaling(NamedTuple):
    """All that is needed to turn forecasts into observations; a saved policy keeps it."""

    mean: float  # MW
    spread: float  # MW
    state: list[float]  # the units' initial state, scaled

    def demand(self, megawatts: Floats) -> Floats:
        return (megawatts - self.mean) / self.spread

    def observations(self, forecasts: Floats) -> np.ndarray:
        intervals = forecasts.shape[1]
        observations = np.empty((len(forecasts), intervals + len(self.state)), np.float32)
        observations[:, :intervals] = self.demand(forecasts)
        observations[:, intervals:] = self.state
        return clipped(observations)


def clipped(observations: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(observations, -EXTENT), EXTENT)


def observation_space(size: int) -> spaces.Box:
    return spaces.Box(-EXTENT, EXTENT, (size,), np.float32)


class Observer:
    def __init__(self, system: System, units: Ints) -> None:
        self._calendar, self._units = system.calendar, units
        full = system.fleet.truth[units][:, [MAXIMUM, PER_SIDE + MAXIMUM, SOC_MAX]]
        full[:, SOC] /= system.fleet.hours
        self._full = np.where(full > 0, full, 1.0)
        profile = system.calendar.profile
        spread = max(float(profile.std()), 0.05 * float(np.abs(profile).mean())) or 1.0
        self.scaling = Scaling(
            float(profile.mean()), spread, self.state(system.fleet.initial).tolist()
        )
        self.space = observation_space(system.calendar.intervals + len(self.scaling.state))

    def state(self, states: Floats) -> Floats:
        """The units' output, charge and SOC, each as a share of its true maximum."""
        return np.nan_to_num(states[self._units, :3] / self._full).ravel()

    def observe(self, days: Ints) -> np.ndarray:
        return self.scaling.observations(day_ahead_forecasts(self._calendar, days))
