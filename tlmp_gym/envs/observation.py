"""What a bidder knows before a day or an interval, scaled for a neural network."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.jit import compiled
from tlmp_gym.scenario.bids import MAXIMUM, PER_SIDE, PRICE, SOC_MAX
from tlmp_gym.scenario.days import day_ahead_forecasts
from tlmp_gym.scenario.fleet import DISCHARGE, SOC, System
from tlmp_gym.scenario.network import bus_forecasts

EXTENT = 10.0
RECENT = 3  # intervals whose prices a rebidding agent sees


class Scaling(NamedTuple):
    """All that is needed to turn forecasts into observations; a saved policy keeps it."""

    mean: float  # MW
    spread: float  # MW
    state: list[float]  # the units' initial state, scaled

    def demand(self, megawatts: Floats) -> Floats:
        return (megawatts - self.mean) / self.spread

    def usual_load(self, shares: Floats) -> tuple[float, float]:
        """The mean and the scale of a bus's load in MW, given its `shares` of the demand."""
        return shares.mean() * self.mean, float(np.abs(shares).mean()) * self.mean or 1.0

    def observations(self, forecasts: Floats, state: Floats) -> np.ndarray:
        state = np.array(state, float, order="C")
        return _scaled(np.array(forecasts, float, order="C"), self.mean, self.spread, state)


@compiled
def _scaled(forecasts: Floats, mean: float, spread: float, state: Floats) -> np.ndarray:
    runs, intervals = forecasts.shape
    observations = np.empty((runs, intervals + state.shape[1]), np.float32)
    for run in range(runs):
        for i in range(observations.shape[1]):
            if i < intervals:
                value = (forecasts[run, i] - mean) / spread
            else:
                value = state[min(run, len(state) - 1), i - intervals]
            observations[run, i] = min(max(value, -EXTENT), EXTENT)
    return observations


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
            float(profile.mean()), spread, self.state(system.fleet.initial[None])[0].tolist()
        )
        self._network, self._initial = system.network, np.array([self.scaling.state])
        self._buses = {}
        if network := system.network:
            for bus in system.buses_of(units):
                self._buses[bus] = self.scaling.usual_load(network.shares[:, bus])
        forecasts = (1 + len(self._buses)) * system.calendar.intervals
        self.space = observation_space(forecasts + len(self.scaling.state))

    def state(self, states: Floats) -> Floats:
        """By run, the units' output, charge and SOC, each as a share of its true maximum."""
        shares = np.nan_to_num(states[:, self._units] / self._full)
        return np.ascontiguousarray(shares).reshape(len(states), -1)

    def observe(self, seeds: Ints, today: Batch | None = None) -> np.ndarray:
        """Before `today`, or before the first day."""
        calendar, state = self._calendar, self._initial
        if today is not None and today.calendar.day:
            calendar, state = today.calendar, self.state(today.terms.state)
        forecasts = day_ahead_forecasts(calendar, seeds)
        if network := self._network:
            parts = [state.repeat(len(seeds) // len(state), axis=0)]
            for bus, (mean, scale) in self._buses.items():
                load = bus_forecasts(network, calendar, seeds, forecasts, bus)
                parts.append((load - mean) / scale)
            state = np.concatenate(parts, axis=1)
        return _scaled(forecasts, self.scaling.mean, self.scaling.spread, state)


class IntervalObserver:
    """What one unit that rebids knows in each of some runs."""

    def __init__(self, system: System, units: Ints, runs: int) -> None:
        self._daily, self._ahead = Observer(system, units), max(system.calendar.window - 1, 1)
        self._bus, self._on_network = system.buses_of(units), system.network is not None
        self.space = observation_space(
            4 + 2 * RECENT + self._ahead + (RECENT + 1) * self._on_network
        )
        true_prices = np.abs(system.fleet.truth[:, [PRICE, PER_SIDE + PRICE]])
        self._price_scale = float(true_prices.max(axis=1).mean()) or 1.0
        self._recent = np.zeros((runs, 2 + self._on_network, RECENT))

    def see(self, priced: Batch, prices: Floats, t: int) -> None:
        """Note interval `t` of the day whose `prices` the unit is paid."""
        self._recent = np.roll(self._recent, 1, axis=2)
        self._recent[:, 0, 0] = priced.lmp(self._bus)[:, 0, t]
        self._recent[:, 1, 0] = prices[:, DISCHARGE, 0, t]
        if self._on_network:
            self._recent[:, 2, 0] = self._recent[:, 0, 0] - priced.series("lmp")[:, t]

    def observe(self, today: Batch) -> np.ndarray:
        """Before the next interval. Each day must be observed from its start."""
        t, intervals = today.cleared, today.calendar.intervals
        if not t:
            self._forecasts = self._forecasts_of(today)
        parts = (
            np.full((len(today.seeds), 1), t / intervals),
            self._daily.state(today.state()),
            self._recent.reshape(len(today.seeds), -1) / self._price_scale,
            self._forecasts[:, t],
        )
        return clipped(np.concatenate(parts, axis=1, dtype=np.float32))

    def _forecasts_of(self, today: Batch) -> np.ndarray:
        """By [run, interval, step]. Bids close before a window is drawn, so it is the last's."""
        intervals, weights = today.calendar.intervals, today.calendar.weights
        ahead = np.arange(intervals + 1)[:, None] + np.arange(self._ahead)
        daily, ahead = self._daily.observe(today.seeds, today), np.minimum(ahead, intervals - 1)
        forecasts = daily[:, ahead]
        for run, own in enumerate(forecasts):
            draw = today.draw(run)
            expected = self._daily.scaling.demand(weights @ draw.forecasts)
            seen = np.arange(expected.shape[1]) < draw.depths[:, None]
            np.copyto(own[1:, : expected.shape[1]], expected, where=seen)
        own_bus = daily[:, -intervals:][:, ahead[:, : int(self._on_network)]]
        return np.concatenate([forecasts, own_bus], axis=2)
