"""The market's LP, a function for each family of constraints. docs/model.md has the equations.

Power is in MW and the SOC in MWh / h, and the objective is divided by h. So every multiplier is in
$/MWh, and h appears nowhere.
"""

from collections.abc import Callable, Iterator
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from tlmp_gym.clearing.builder import Builder, Sum
from tlmp_gym.scenario.fleet import CHANNELS, CHARGE, DISCHARGE, SOC, Fleet, System

Family = Callable[[Builder, Fleet], None]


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


def power_balance(lp: Builder, fleet: Fleet) -> None:
    """sum(gD - gC) + shortage - surplus = demand."""
    supply: Sum = {}
    for unit, side in sides(fleet):
        supply |= power(fleet, unit, side, 1.0 if side == DISCHARGE else -1.0)
    penalties = fleet.shortage_price, -fleet.surplus_price
    balance, shortage, surplus = lp.market_row(supply, 0, 0, penalties, 1.0, is_limit=False)
    for name, v in (("demand", balance), ("shortage", shortage), ("surplus", surplus)):
        lp.quantities[name] = [{v: 1.0}]
    lp.prices["lmp"] = [{balance: -1.0}]
    lp.dispatch_ties[None].append({shortage: 1.0, surplus: 1.0})
    lp.price_ties[None].append({balance: -1.0})


# Their order is that of the tie rules.
UNIT_FAMILIES: list[Family] = [dispatch, ramp_limits, state_of_charge]
MARKET_FAMILIES: list[Family] = [power_balance]


def sides(fleet: Fleet) -> Iterator[tuple[int, int]]:
    """Each unit, with each side that it has."""
    return ((unit, side) for unit, side in np.argwhere(np.diff(fleet.first) > 0).tolist())


def power(fleet: Fleet, unit: int, side: int, factor: float = 1.0) -> Sum:
    """A multiple of a side's power, which is the sum of its blocks."""
    return dict.fromkeys(range(fleet.first[unit, side], fleet.first[unit, side + 1]), factor)


def place(unit: int, channel: int) -> int:
    """Where a unit's channel is in the state, and among the limits that are bid."""
    return CHANNELS * unit + channel


class Formulation:
    """A fleet's interval, and where in an engine's results each named one is."""

    def __init__(self, fleet: Fleet, families: list[Family]) -> None:
        units = len(fleet.first)
        lp = Builder(int(fleet.first[-1, -1]), CHANNELS * units, units)
        for family in families:
            family(lp, fleet)
        self.fleet, self.interval, self.size = fleet, lp.finish(), 0
        self.places: dict[str, slice] = {}
        for name, sums in (lp.quantities | lp.prices).items():
            self.places[name] = slice(self.size, self.size + len(sums))
            self.size += len(sums)
        self.alone = cache(self._alone)

    def _alone(self, unit: int, blocks: int | None = None) -> "Formulation":
        """That of one unit with no market, and if given with so many `blocks` on each side."""
        first = self.fleet.first[unit] - self.fleet.first[unit, 0]
        first = first if blocks is None else blocks * np.arange(3)
        own = self.fleet._replace(first=first[None], soc_rate=self.fleet.soc_rate[[unit]])
        return Formulation(own, UNIT_FAMILIES)


_STATED: WeakKeyDictionary[System, Formulation] = WeakKeyDictionary()


def formulation_of(system: System) -> Formulation:
    if (stated := _STATED.get(system)) is None:
        stated = _STATED[system] = Formulation(system.fleet, UNIT_FAMILIES + MARKET_FAMILIES)
    return stated
