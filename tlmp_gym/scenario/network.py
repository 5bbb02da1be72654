"""A lossless DC network as arrays."""

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.errors import InputError
from tlmp_gym.scenario.days import Calendar, load_patterns
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.topology import load_table

SMALLEST_SHIFT_FACTOR = 1e-11  # a shift factor below this is zero
WIDEST_SPREAD = 1e9  # of reactances; beyond it the shift factors lose the digits that prices need
_SINGULAR_SHIFT_FACTOR = 1e6  # one this large means that reactances cancel each other
_MAX_LINES_LISTED = 12  # in an error message


def load_shares(scenario: Scenario) -> tuple[Floats, Floats]:
    """Each bus's share of the demand, [load pattern, bus], and its share of a shortage.

    A pattern without any load is for an interval without demand, and takes the shares of a
    shortage. Those follow the mean loads, and are equal if the grid never has a load.
    """
    loads = load_table(scenario.buses).T  # [bus, load pattern]
    mean_loads = np.maximum(loads.mean(axis=1), 0.0)
    if not mean_loads.any():
        mean_loads = np.ones(len(loads))
    loads = np.where(loads.any(axis=0), loads, mean_loads[:, None])
    demand_shares = np.ascontiguousarray((loads / loads.sum(axis=0)).T)
    shortage_shares = mean_loads / mean_loads.sum()
    return demand_shares, shortage_shares


class Network:
    """The buses and lines of a scenario, numbered in the order in which it lists them.

    Attributes:
        unit_bus: Each unit's bus.
        ends: The buses that each line runs from and to, [line, 2].
        reactance: Each line's reactance.
        limit: Each line's limit in MW, which is infinite if it has none.
        flow_offset: Each line's flow in MW when the angles at its ends are equal.
        limited: The lines that have a limit.
        overload_price: The price of a flow beyond a limit, in $/MWh.
        shares: Each bus's share of the demand, [load pattern, bus].
        weights: Each bus's share of a shortage.
        shift_factors: The flow on each line, [line, bus], when one MW is put in at a bus and
            taken out of all buses by `weights`.
        limited_factors: The rows of `shift_factors` for the `limited` lines.
        loop_flow: Each line's flow in MW when no power is put in or taken out anywhere.
    """

    def __init__(self, scenario: Scenario) -> None:
        market = scenario.market
        lines = list(scenario.lines.values())
        bus_index = {name: i for i, name in enumerate(scenario.buses)}
        units = scenario.units.values()
        self.unit_bus: Ints = np.array([bus_index[unit.bus or ""] for unit in units])
        ends = [bus_index[bus] for line in lines for bus in line.ends]
        self.ends: Ints = np.array(ends, dtype=np.int64).reshape(-1, 2)
        self.reactance = np.array([line.reactance for line in lines], dtype=float)
        self.limit = np.array([line.limit for line in lines], dtype=float)
        self.flow_offset = np.array([line.flow_offset for line in lines], dtype=float)
        self.limited = np.flatnonzero(np.isfinite(self.limit))
        self.overload_price = float(market.overload_price or market.shortage_price)
        self.shares, self.weights = load_shares(scenario)
        self.shift_factors = self._shift_factors(list(scenario.lines))
        self.limited_factors = np.ascontiguousarray(self.shift_factors[self.limited])
        # What the offsets carry out of a bus must come back to it through the network.
        offset_outflow = np.zeros(len(bus_index))
        np.add.at(offset_outflow, self.ends, self.flow_offset[:, None] * [1, -1])
        self.loop_flow = self.flow_offset - self.shift_factors @ offset_outflow

    def _shift_factors(self, line_names: list[str]) -> Floats:
        if not line_names:
            return np.zeros((0, len(self.weights)))
        size = np.abs(self.reactance)
        if size.max() > WIDEST_SPREAD * size.min():
            smallest = line_names[size.argmin()]
            largest = line_names[size.argmax()]
            raise InputError(
                f"lines.{smallest}.reactance is over {WIDEST_SPREAD:g} times smaller "
                f"than that of {largest}; make its two buses one"
            )
        factors = self._factors_against_first_bus()
        # Written with `not`, the test catches NaN too.
        if not np.abs(factors).max() < _SINGULAR_SHIFT_FACTOR:
            negative = np.flatnonzero(self.reactance < 0)[:_MAX_LINES_LISTED]
            listed = ", ".join(repr(line_names[line]) for line in negative)
            raise InputError(f"lines: the negative reactance of {listed} cancels the others")
        # Take the MW out by `weights`, and no longer at the first bus.
        factors -= (factors @ self.weights)[:, None]
        return np.where(np.abs(factors) > SMALLEST_SHIFT_FACTOR, factors, 0.0)

    def _factors_against_first_bus(self) -> Floats:
        """The shift factors with the first bus as the slack. They are infinite if none exist."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        line_count = len(self.ends)
        bus_count = len(self.weights)
        signs = np.tile([1.0, -1.0], line_count)
        rows = np.arange(line_count).repeat(2)
        incidence = sparse.csc_array((signs, (rows, self.ends.ravel())), (line_count, bus_count))
        incidence = incidence[:, 1:]  # The slack bus's angle is zero.
        # Only the ratios of the reactances matter, so they are scaled to lie around one.
        susceptance = np.median(np.abs(self.reactance)) / self.reactance
        flow_per_angle = sparse.diags_array(susceptance) @ incidence
        injection_per_angle = sparse.csc_array(incidence.T @ flow_per_angle)
        factors = np.zeros((line_count, bus_count))
        try:
            factors[:, 1:] = splu(injection_per_angle).solve(flow_per_angle.T.toarray()).T
        except RuntimeError:  # The matrix is singular.
            factors[:] = np.inf
        return factors


def bus_forecasts(
    network: Network, calendar: Calendar, seeds: Ints, forecasts: Floats, bus: int
) -> Floats:
    """A bus's part of the day-ahead `forecasts`. Both are in MW by [day, interval]."""
    patterns = load_patterns(calendar, seeds) if calendar.patterns > 1 else 0
    return forecasts * network.shares[patterns, bus]
