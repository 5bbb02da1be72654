"""A lossless DC network as arrays."""

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.errors import InputError
from tlmp_gym.scenario.days import Calendar, load_patterns
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.topology import load_table

SMALLEST_SHIFT_FACTOR = 1e-11  # a shift factor below this is zero
WIDEST_SPREAD = 1e9  # of reactances; beyond it the shift factors lose the digits that prices need


def load_shares(scenario: Scenario) -> tuple[Floats, Floats]:
    """Each bus's share of the demand, [load pattern, bus], and its share of a shortage.

    A pattern without any load is for an interval without demand, and takes the shares of a
    shortage. Those follow the mean loads, and are equal if the grid never has a load.
    """
    loads = load_table(scenario.buses).T
    positive = np.maximum(loads.mean(axis=1), 0.0)
    if not positive.any():
        positive = np.ones(len(loads))
    loads = np.where(loads.any(axis=0), loads, positive[:, None])
    return np.ascontiguousarray((loads / loads.sum(axis=0)).T), positive / positive.sum()


class Network:
    """Shift factors are for a MW that is taken out where a shortage would be, by `weights`."""

    def __init__(self, scenario: Scenario) -> None:
        market, lines = scenario.market, list(scenario.lines.values())
        place = {name: i for i, name in enumerate(scenario.buses)}
        self.unit_bus: Ints = np.array([place[unit.bus or ""] for unit in scenario.units.values()])
        self.ends: Ints = np.array([place[b] for line in lines for b in line.ends], np.int64)
        self.ends = self.ends.reshape(-1, 2)
        self.reactance, self.limit, self.flow_offset = (
            np.array([getattr(line, key) for line in lines], float)
            for key in ("reactance", "limit", "flow_offset")
        )
        self.limited = np.flatnonzero(np.isfinite(self.limit))
        self.overload_price = float(market.overload_price or market.shortage_price)
        self.shares, self.weights = load_shares(scenario)
        self.shift_factors = self._shift_factors(list(scenario.lines))  # [line, bus]
        leaving = np.zeros(len(place))
        np.add.at(leaving, self.ends, self.flow_offset[:, None] * [1, -1])
        self.loop_flow = self.flow_offset - self.shift_factors @ leaving  # with no injections
        self.limited_factors = np.ascontiguousarray(self.shift_factors[self.limited])

    def _shift_factors(self, names: list[str]) -> Floats:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        lines, buses, size = len(self.ends), len(self.weights), np.abs(self.reactance)
        factors = np.zeros((lines, buses))
        if not lines:
            return factors
        if size.max() > WIDEST_SPREAD * size.min():
            raise InputError(
                f"lines.{names[size.argmin()]}.reactance is over {WIDEST_SPREAD:g} times smaller "
                f"than that of {names[size.argmax()]}; make its two buses one"
            )
        entries = np.tile([1.0, -1.0], lines), (np.arange(lines).repeat(2), self.ends.ravel())
        incidence = sparse.csc_array(entries, (lines, buses))[:, 1:]
        flows = sparse.diags_array(np.median(size) / self.reactance) @ incidence
        try:
            factors[:, 1:] = splu(sparse.csc_array(incidence.T @ flows)).solve(flows.T.toarray()).T
        except RuntimeError:
            factors[:] = np.inf
        if not np.abs(factors).max() < 1e6:
            negative = ", ".join(repr(names[i]) for i in np.flatnonzero(self.reactance < 0)[:12])
            raise InputError(f"lines: the negative reactance of {negative} cancels the others")
        factors -= (factors @ self.weights)[:, None]
        return np.where(np.abs(factors) > SMALLEST_SHIFT_FACTOR, factors, 0.0)


def bus_forecasts(
    network: Network, calendar: Calendar, seeds: Ints, forecasts: Floats, bus: int
) -> Floats:
    """A bus's part of the day-ahead `forecasts`, MW by [day, interval]."""
    patterns = load_patterns(calendar, seeds) if calendar.patterns > 1 else 0
    return forecasts * network.shares[patterns, bus]
