"""The market's LP, a function for each family of constraints. docs/model.md has the equations.

Power is in MW and the SOC in MWh / h, and the objective is divided by h. So every multiplier is in
$/MWh, and h appears nowhere.
"""

from collections.abc import Callable, Iterator
from weakref import WeakKeyDictionary

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.builder import Builder, Sum, nonzero
from tlmp_gym.scenario.fleet import CHANNELS, CHARGE, DISCHARGE, SOC, Fleet, System
from tlmp_gym.scenario.network import SMALLEST_SHIFT_FACTOR


def dispatch(lp: Builder, fleet: Fleet) -> None:
    """Each side's power, its TLMP, and who is dispatched on a tie."""
    idle: Sum = {}
    lp.prices["tlmp"] = [{} for _ in range(2 * len(fleet.first))]
    for unit, side in sides(fleet):
        lp.state[place(unit, side)] = power(fleet, unit, side)
        if fleet.soc_rate[unit, CHARGE] or power(fleet, unit, 1 - side):
            idle |= power(fleet, unit, side)
        lp.dispatch_ties[unit].append(power(fleet, unit, side, -1.0))
        # TLMP is the price at which the unit's own bounds explain its dispatch.
        block = int(fleet.first[unit, side])
        lp.prices["tlmp"][2 * unit + side] = {block: 1.0 if side == DISCHARGE else -1.0}
        lp.price_ties[unit].append({block: 1.0})
    lp.dispatch_ties[None].append(idle)


def ramp_limits(lp: Builder, fleet: Fleet) -> None:
    """-ramp_down <= g - g_before <= ramp_up, for discharge and for charge."""
    for unit, side in sides(fleet):
        own = place(unit, side)
        lp.bid_row(own, power(fleet, unit, side) | {lp.before(own): -1.0})


def state_of_charge(lp: Builder, fleet: Fleet) -> None:
    """soc_min <= E_before + charge_efficiency * gC - gD / discharge_efficiency <= soc_max."""
    lp.prices["soc_price"] = [{} for _ in fleet.first]
    for unit in np.flatnonzero(fleet.soc_rate[:, CHARGE]).tolist():
        own, rate = place(unit, SOC), fleet.soc_rate[unit]
        before = {lp.before(own): 1.0}
        stored = power(fleet, unit, DISCHARGE, rate[DISCHARGE])
        stored |= power(fleet, unit, CHARGE, rate[CHARGE])
        lp.state[own] = {lp.bid_row(own, before | stored): 1.0}
        lp.prices["soc_price"][unit] = before
        lp.price_ties[unit].append(before)


def power_balance(lp: Builder, system: System) -> None:
    """sum(gD - gC) + shortage - surplus = demand."""
    fleet = system.fleet
    supply = dict(enumerate(injects(fleet).tolist()))
    penalties = fleet.shortage_price, -fleet.surplus_price
    all_of_it = np.ones(system.calendar.patterns)
    balance, shortage, surplus = lp.market_row(supply, 0, 0, penalties, all_of_it, is_limit=False)
    for name, v in (("demand", balance), ("shortage", shortage), ("surplus", surplus)):
        lp.quantities[name] = [{v: 1.0}]
    lp.prices["lmp"] = [{balance: -1.0}]
    lp.dispatch_ties[None].append({shortage: 1.0, surplus: 1.0})
    lp.price_ties[None].append({balance: -1.0})


def line_limits(lp: Builder, system: System) -> None:
    """-limit <= loop_flow + shift factors * the buses' injections <= limit, but for an overload.

    Shortage and surplus are spread as the shift factors' own counterweight is, so move no flow.
    """
    if (network := system.network) is None:
        return
    first, penalty = system.fleet.first, network.overload_price
    at_bus, sign = np.repeat(network.unit_bus, first[:, -1] - first[:, 0]), injects(system.fleet)
    rows, overload = [], dict[int, float]()
    for line, factors in zip(network.limited, network.limited_factors, strict=True):
        limit, loop_flow = network.limit[line], network.loop_flow[line]
        flow = nonzero(np.arange(len(sign)), factors[at_bus] * sign)
        per_demand = network.shares @ factors
        per_demand[np.abs(per_demand) < SMALLEST_SHIFT_FACTOR] = 0.0
        bounds = -limit - loop_flow, limit - loop_flow
        row, below, above = lp.market_row(flow, *bounds, (penalty, penalty), per_demand)
        rows.append(row)
        overload |= {below: 1.0, above: 1.0}
    # A bus's LMP is the energy price, less its shift factors times the lines' prices.
    lp.prices["line_price"] = [{row: 1.0} for row in rows]
    lp.dispatch_ties[None].append(overload)
    line_rows = np.array(rows, np.int64)
    lp.price_ties[None] += [nonzero(line_rows, -factors) for factors in network.limited_factors.T]
    lp.price_ties[None] += lp.prices["line_price"]


# Their order is that of the tie rules.
UNIT_FAMILIES: list[Callable[[Builder, Fleet], None]] = [dispatch, ramp_limits, state_of_charge]
MARKET_FAMILIES: list[Callable[[Builder, System], None]] = [power_balance, line_limits]


def sides(fleet: Fleet) -> Iterator[tuple[int, int]]:
    """Each unit, with each side that it has."""
    return ((unit, side) for unit, side in np.argwhere(np.diff(fleet.first) > 0).tolist())


def power(fleet: Fleet, unit: int, side: int, factor: float = 1.0) -> Sum:
    """A multiple of a side's power, which is the sum of its blocks."""
    return dict.fromkeys(range(fleet.first[unit, side], fleet.first[unit, side + 1]), factor)


def injects(fleet: Fleet) -> Floats:
    """By block, 1 for discharge and -1 for charge."""
    return np.repeat(np.tile([1.0, -1.0], len(fleet.first)), np.diff(fleet.first).ravel())


def place(unit: int, channel: int) -> int:
    """Where a unit's channel is in the state, and among the limits that are bid."""
    return CHANNELS * unit + channel


class Formulation:
    """A fleet's interval, and where in an engine's results each named one is."""

    def __init__(self, fleet: Fleet, system: System | None) -> None:
        """Without a `system` there is no market."""
        units = len(fleet.first)
        lp = Builder(int(fleet.first[-1, -1]), CHANNELS * units, units)
        for family in UNIT_FAMILIES:
            family(lp, fleet)
        self.network = system.network if system else None
        if system:
            for market_family in MARKET_FAMILIES:
                market_family(lp, system)
        self.fleet, self.interval, self.size = fleet, lp.finish(), 0
        self.places: dict[str, slice] = {}
        for name, sums in (lp.quantities | lp.prices).items():
            self.places[name] = slice(self.size, self.size + len(sums))
            self.size += len(sums)
        self._alone: dict[tuple[int, int | None], Formulation] = {}

    def alone(self, unit: int, blocks: int | None = None) -> "Formulation":
        """That of one unit with no market, and if given with so many `blocks` on each side."""
        if (unit, blocks) not in self._alone:
            first = self.fleet.first[unit] - self.fleet.first[unit, 0]
            first = first if blocks is None else blocks * np.arange(3)
            own = self.fleet._replace(first=first[None], soc_rate=self.fleet.soc_rate[[unit]])
            self._alone[unit, blocks] = Formulation(own, None)
        return self._alone[unit, blocks]


_STATED: WeakKeyDictionary[System, Formulation] = WeakKeyDictionary()


def formulation_of(system: System) -> Formulation:
    if (stated := _STATED.get(system)) is None:
        stated = _STATED[system] = Formulation(system.fleet, system)
    return stated
