"""What a bidder knows before a day or an interval, scaled for a neural network."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.jit import compiled
from tlmp_gym.scenario.channels import CHANNELS, DISCHARGE, SOC
from tlmp_gym.scenario.days import day_ahead_forecasts
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.network import bus_forecasts
from tlmp_gym.settlement.day_ahead import day_ahead_of
from tlmp_gym.settlement.sides import DAY_AHEAD_PRICE, SIDES
from tlmp_gym.settlement.warm_up import starting_states

# Every entry of an observation is clipped to this size.
EXTENT = 10.0
# The demand's spread counts as at least this share of its mean size, so a flat day can be scaled.
LEAST_SPREAD = 0.05
# An agent that rebids sees the prices of this many intervals.
RECENT = 3
# The series of recent prices. The last is seen only on a network.
_LMP, _PAID_PRICE, _CONGESTION = range(3)


class UsualLoad(NamedTuple):
    """What is taken off a bus's load, and what it is then divided by, in MW."""

    mean: float
    scale: float


class Scaling(NamedTuple):
    """All that is needed to turn forecasts into observations. A saved policy keeps it."""

    mean: float  # of the demand, in MW
    spread: float  # of the demand, in MW
    state: list[float]  # the units' initial state, scaled

    def demand(self, megawatts: Floats) -> Floats:
        """Return a demand as its distance from the mean, in spreads."""
        return (megawatts - self.mean) / self.spread

    def usual_load(self, shares: Floats) -> UsualLoad:
        """Return the usual load of a bus, given its `shares` of the demand."""
        scale = float(np.abs(shares).mean()) * self.mean
        return UsualLoad(mean=shares.mean() * self.mean, scale=scale or 1.0)

    def observations(self, forecasts: Floats, state: Floats) -> np.ndarray:
        """Return observations by [run, entry].

        The `forecasts` are in MW by [run, interval]. The `state` is scaled, by [run, entry].
        """
        forecasts = np.array(forecasts, float, order="C")
        state = np.array(state, float, order="C")
        return _scaled(forecasts, self.mean, self.spread, state)


@compiled
def _scaled(forecasts: Floats, mean: float, spread: float, state: Floats) -> np.ndarray:
    """Put the scaled forecasts before the `state`, and clip. One row of state serves all runs."""
    runs, intervals = forecasts.shape
    observations = np.empty((runs, intervals + state.shape[1]), np.float32)
    for run in range(runs):
        for entry in range(observations.shape[1]):
            if entry < intervals:
                value = (forecasts[run, entry] - mean) / spread
            else:
                value = state[min(run, len(state) - 1), entry - intervals]
            observations[run, entry] = min(max(value, -EXTENT), EXTENT)
    return observations


def _clipped(observations: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(observations, -EXTENT), EXTENT)


def _observation_space(size: int) -> spaces.Box:
    return spaces.Box(-EXTENT, EXTENT, (size,), np.float32)


class Observer:
    """What the owner of some units knows before a day.

    An observation has the day-ahead forecast of the demand, then the state of each unit, and on a
    network then the day-ahead forecast of each bus that the units are at.
    """

    def __init__(self, system: System, units: Ints) -> None:
        self._system = system
        self._calendar = system.calendar
        self._network = system.network
        self._units = units

        maxima = _true_values(system, keys=("capacity", "charge_capacity", "soc_max"))[units]
        maxima[:, SOC] /= system.fleet.hours  # A run's state holds the SOC in MW intervals.
        self._maxima = np.where(maxima > 0, maxima, 1.0)

        profile = system.calendar.profile
        spread = max(float(profile.std()), LEAST_SPREAD * float(np.abs(profile).mean()))
        initial_state = self.state(system.fleet.initial[None])[0].tolist()
        self.scaling = Scaling(float(profile.mean()), spread or 1.0, initial_state)
        self._initial_state = np.array([initial_state])

        self._usual_loads = {}  # by bus
        if system.network:
            for bus in system.buses_of(units):
                self._usual_loads[bus] = self.scaling.usual_load(system.network.shares[:, bus])
        forecast_size = (1 + len(self._usual_loads)) * system.calendar.intervals
        self.space = _observation_space(forecast_size + len(initial_state))

    def state(self, states: Floats) -> Floats:
        """Return the units' output, charge and SOC as shares of their true maxima, by [run, entry].

        `states` has those of all units, by [run, unit, channel].
        """
        shares = np.nan_to_num(states[:, self._units] / self._maxima)
        return np.ascontiguousarray(shares).reshape(len(states), -1)

    def observe(self, seeds: Ints, today: Batch | None = None) -> np.ndarray:
        """Return the observations before `today`, or before the first day, by [run, entry]."""
        calendar = self._calendar
        if today is not None:
            calendar = today.calendar
            state = self.state(today.terms.state)
        elif self._system.scenario.market.warm_up:
            # The engines agree on the dispatch, so the quickest one serves for any game.
            state = self.state(starting_states(self._system, seeds, engine="auto"))
        else:
            state = self._initial_state
        forecasts = day_ahead_forecasts(calendar, seeds)
        if self._network:
            parts = [state.repeat(len(seeds) // len(state), axis=0)]
            for bus, usual in self._usual_loads.items():
                load = bus_forecasts(self._network, calendar, seeds, forecasts, bus)
                parts.append((load - usual.mean) / usual.scale)
            state = np.concatenate(parts, axis=1)
        return _scaled(forecasts, self.scaling.mean, self.scaling.spread, state)


class IntervalObserver:
    """What the owner of some units knows before an interval, in each of some runs.

    An observation has the share of the day that has passed, each unit's state, each unit's recent
    prices with the latest first, and the coming demand. On a network the coming load of each bus
    that the units are at follows. With a day-ahead market, it ends with each unit's scheduled
    output and charge in the coming interval, and then each unit's day-ahead LMP.
    """

    def __init__(self, system: System, units: Ints, runs: int) -> None:
        self._daily = Observer(system, units)
        self._look_ahead = max(system.calendar.window - 1, 1)
        self._buses = system.buses_of(units)
        self._on_network = system.network is not None

        price_series = 3 if self._on_network else 2
        self._recent_prices = np.zeros((runs, len(units), price_series, RECENT))
        true_prices = np.abs(_true_values(system, keys=("cost", "charge_value")))
        self._price_scale = float(true_prices.max(axis=1).mean()) or 1.0

        self._bus_count = len(np.unique(self._buses)) if self._on_network else 0
        entries_per_unit = CHANNELS + price_series * RECENT
        size = 1 + len(units) * entries_per_unit + self._look_ahead + self._bus_count
        self._day_ahead_lmps: Floats | None = None  # scaled, by [run, unit, interval]
        self._day_ahead_size = 0
        if system.day_ahead_calendar is not None:
            self._day_ahead_size = len(units) * (SIDES + 1)
        self.space = _observation_space(size + self._day_ahead_size)

    def see(self, priced: Batch, prices: Floats, t: int) -> None:
        """Note interval `t` of the day `priced`, whose `prices` the units are paid.

        The `prices` are in $/MWh by [run, side, unit, interval].
        """
        self._recent_prices = np.roll(self._recent_prices, 1, axis=-1)
        latest = self._recent_prices[..., 0]
        latest[..., _LMP] = priced.lmp(self._buses)[..., t]
        latest[..., _PAID_PRICE] = prices[:, DISCHARGE, :, t]
        if self._on_network:
            latest[..., _CONGESTION] = latest[..., _LMP] - priced.series("lmp")[:, t, None]
        if self._day_ahead_size:
            self._day_ahead_lmps = prices[:, DAY_AHEAD_PRICE] / self._price_scale

    def observe(self, today: Batch) -> np.ndarray:
        """Return the observations before the next interval, by [run, entry].

        Each day must be observed from its start.
        """
        t = today.cleared
        runs = len(today.seeds)
        if t == 0:
            self._forecasts = self._forecasts_of(today)
        parts = (
            np.full((runs, 1), t / today.calendar.intervals),
            self._daily.state(today.state()),
            self._recent_prices.reshape(runs, -1) / self._price_scale,
            self._forecasts[:, t],
            self._day_ahead_entries(today),
        )
        return _clipped(np.concatenate(parts, axis=1, dtype=np.float32))

    def _day_ahead_entries(self, today: Batch) -> Floats:
        """They are zero before a day's first bid, since that bid is what clears the market."""
        runs = len(today.seeds)
        if today.cleared == 0 or self._day_ahead_lmps is None:
            return np.zeros((runs, self._day_ahead_size))
        t = min(today.cleared, today.calendar.intervals - 1)
        scheduled_state = self._daily.state(day_ahead_of(today).dispatch[:, t])
        scheduled_power = scheduled_state.reshape(runs, -1, CHANNELS)[..., :SIDES]
        return np.hstack([scheduled_power.reshape(runs, -1), self._day_ahead_lmps[..., t]])

    def _forecasts_of(self, today: Batch) -> np.ndarray:
        """Return the coming demand as it is known before each interval, by [run, interval, step].

        Bids close before a window's forecasts are drawn, so a bidder has those of the window
        before. Where they do not reach, it has the day-ahead forecast.
        """
        intervals = today.calendar.intervals
        coming = np.arange(intervals + 1)[:, None] + np.arange(self._look_ahead)
        coming = np.minimum(coming, intervals - 1)
        day_ahead = self._daily.observe(today.seeds, today)
        forecasts = day_ahead[:, coming]
        for run, run_forecasts in enumerate(forecasts):
            draw = today.draw(run)
            expected = self._daily.scaling.demand(today.calendar.weights @ draw.forecasts)
            steps = expected.shape[1]
            in_window = np.arange(steps) < draw.depths[:, None]
            np.copyto(run_forecasts[1:, :steps], expected, where=in_window)
        if not self._on_network:
            return forecasts
        # The day-ahead observation ends with the whole day's load of each bus in turn.
        bus_loads = np.split(day_ahead[:, -self._bus_count * intervals :], self._bus_count, axis=1)
        coming_loads = [load[:, coming[:, :1]] for load in bus_loads]
        return np.concatenate([forecasts, *coming_loads], axis=2)


def _true_values(system: System, keys: tuple[str, ...]) -> Floats:
    """The true values of some parameters, by [unit, key]."""
    layout = system.layout
    return np.column_stack([layout.values(layout.truth[0], key) for key in keys])
