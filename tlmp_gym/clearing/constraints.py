"""The market's LP for one interval, with a function for each family of constraints.

Each function adds its rows to a `Builder`, with the results that it reports and the ties that it
breaks. None holds a bid or a demand, since an engine fills those in for each window. The model is
that of Chen and Tong, and docs/model.md explains it. In the equations, gD and gC are a unit's
discharge and charge, and E is its state of charge (SOC).

With intervals of h hours, power is in MW, the SOC is in MWh / h, a ramp limit is in MW an interval,
and the objective is divided by h. So every dual is in $/MWh, and h appears nowhere.

A sum is written as {variable: coefficient}, and `|` joins two that share no variable. In
`lp.prices` and `lp.price_ties`, a variable stands for what the rows pay for it: its cost less its
reduced cost. A row has no cost, so for a row that is the negative of its dual.
"""

from collections.abc import Callable, Iterator
from weakref import WeakKeyDictionary

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.builder import Builder, Sum, nonzero
from tlmp_gym.scenario.channels import CHANNELS, CHARGE, DISCHARGE, SOC
from tlmp_gym.scenario.fleet import Fleet, System
from tlmp_gym.scenario.network import SMALLEST_SHIFT_FACTOR

SIDES = 2  # discharge and charge


def dispatch(lp: Builder, fleet: Fleet) -> None:
    """State each side's power and its TLMP.

        g = the sum of the side's blocks,   with low <= block <= high as bid

    TLMP is the price at which a unit's own power bounds explain its dispatch. That is what the
    rows pay for any one of the side's blocks. A charging unit pays, so its price has the other
    sign.

    On a tie, stores and other units with two sides first do as little as they can. Then each unit
    in turn gets the most power, the lowest discharge TLMP and the highest charge TLMP.
    """
    idle_on_a_tie: Sum = {}
    lp.prices["tlmp"] = [{} for _ in range(SIDES * len(fleet.first))]
    for unit, side in sides(fleet):
        lp.state[place(unit, side)] = power(fleet, unit, side)

        has_both_sides = _has_side(fleet, unit, DISCHARGE) and _has_side(fleet, unit, CHARGE)
        if has_both_sides or _is_store(fleet, unit):
            idle_on_a_tie |= power(fleet, unit, side)
        lp.dispatch_ties[unit].append(power(fleet, unit, side, factor=-1.0))

        first_block = int(fleet.first[unit, side])
        sign = 1.0 if side == DISCHARGE else -1.0
        lp.prices["tlmp"][SIDES * unit + side] = {first_block: sign}
        lp.price_ties[unit].append({first_block: 1.0})
    lp.dispatch_ties[None].append(idle_on_a_tie)


def ramp_limits(lp: Builder, fleet: Fleet) -> None:
    """Limit how far each side's power may move from one interval to the next.

        -ramp_down <= g - g_before <= ramp_up,   for gD and for gC

    The limits are bid, so they are not stated here.
    """
    for unit, side in sides(fleet):
        side_place = place(unit, side)
        power_before = lp.before(side_place)
        change = power(fleet, unit, side) | {power_before: -1.0}
        lp.bid_row(side_place, change)


def state_of_charge(lp: Builder, fleet: Fleet) -> None:
    """Track the energy in each store, and keep it within the limits that are bid.

        E = retention * E_before + charge_efficiency * gC - gD / discharge_efficiency
        soc_min <= E <= soc_max

    The retention is the share of the energy that self-discharge leaves after an interval. The SOC
    price, the paper's phi, is what the rows pay for a MWh that is left. On a tie it is the lowest.
    """
    lp.prices["soc_price"] = [{} for _ in fleet.first]
    for unit in range(len(fleet.first)):
        if not _is_store(fleet, unit):
            continue
        soc_place = place(unit, SOC)
        soc_before = lp.before(soc_place)
        retention = float(fleet.retention[unit])
        discharged = power(fleet, unit, DISCHARGE, factor=fleet.soc_rate[unit, DISCHARGE])
        charged = power(fleet, unit, CHARGE, factor=fleet.soc_rate[unit, CHARGE])
        soc = lp.bid_row(soc_place, {soc_before: retention} | discharged | charged)
        lp.state[soc_place] = {soc: 1.0}
        soc_price = {soc_before: 1 / retention}
        lp.prices["soc_price"][unit] = soc_price
        lp.price_ties[unit].append(soc_price)


def power_balance(lp: Builder, system: System) -> None:
    """Make supply meet demand, or pay for the difference.

        sum over units of (gD - gC) + shortage - surplus = demand

    Its dual is the LMP, or on a network the energy price. On a tie, shortage and surplus are the
    least, and the LMP is the lowest.
    """
    fleet = system.fleet
    supply = dict(enumerate(injects(fleet).tolist()))
    balance, shortage, surplus = lp.market_row(
        supply,
        low=0,
        high=0,
        penalties=(fleet.shortage_price, -fleet.surplus_price),
        per_demand=np.ones(system.calendar.patterns),
        is_limit=False,
    )
    lp.quantities["demand"] = [{balance: 1.0}]
    lp.quantities["shortage"] = [{shortage: 1.0}]
    lp.quantities["surplus"] = [{surplus: 1.0}]
    lp.prices["lmp"] = [{balance: -1.0}]
    lp.dispatch_ties[None].append({shortage: 1.0, surplus: 1.0})
    lp.price_ties[None].append({balance: -1.0})


def line_limits(lp: Builder, system: System) -> None:
    """Keep the DC flow on each line within its limit, or pay for the overload.

        flow = loop_flow + sum over buses of shift_factor * (gD - gC - the bus's share of demand)
        -limit - overload <= flow <= limit + overload

    A shift factor is the flow from a MW that enters at a bus, and leaves where a shortage would
    fall. So shortage and surplus move no flow, and are not in these rows. The lines' prices give
    each bus its own:

        LMP at a bus = energy price - sum over lines of shift_factor * line_price

    On a tie, the overload is the least. Each bus's LMP is the lowest, and then each line's price.
    """
    network = system.network
    if network is None:
        return
    fleet = system.fleet
    blocks_per_unit = fleet.first[:, -1] - fleet.first[:, 0]
    bus_of_block = np.repeat(network.unit_bus, blocks_per_unit)
    injection = injects(fleet)
    blocks = np.arange(len(injection))

    rows = []
    overload: Sum = {}
    for line, shift_factors in zip(network.limited, network.limited_factors, strict=True):
        flow_from_units = nonzero(blocks, shift_factors[bus_of_block] * injection)
        per_demand = network.shares @ shift_factors
        per_demand[np.abs(per_demand) < SMALLEST_SHIFT_FACTOR] = 0.0
        row, below, above = lp.market_row(
            flow_from_units,
            low=-network.limit[line] - network.loop_flow[line],
            high=network.limit[line] - network.loop_flow[line],
            penalties=(network.overload_price, network.overload_price),
            per_demand=per_demand,
        )
        rows.append(row)
        overload |= {below: 1.0, above: 1.0}

    lp.prices["line_price"] = [{row: 1.0} for row in rows]
    lp.dispatch_ties[None].append(overload)
    line_rows = np.array(rows, np.int64)
    for factors_of_bus in network.limited_factors.T:
        congestion_price = nonzero(line_rows, -factors_of_bus)
        lp.price_ties[None].append(congestion_price)
    lp.price_ties[None] += lp.prices["line_price"]


# Ties are broken in the order in which they are added, so the order of these lists matters.
UNIT_FAMILIES: list[Callable[[Builder, Fleet], None]] = [dispatch, ramp_limits, state_of_charge]
MARKET_FAMILIES: list[Callable[[Builder, System], None]] = [power_balance, line_limits]


def sides(fleet: Fleet) -> Iterator[tuple[int, int]]:
    """Yield (unit, side) for each side that a unit has."""
    for unit in range(len(fleet.first)):
        for side in (DISCHARGE, CHARGE):
            if _has_side(fleet, unit, side):
                yield unit, side


def power(fleet: Fleet, unit: int, side: int, factor: float = 1.0) -> Sum:
    """Return `factor` times a side's power, as a sum of blocks. A missing side gives no entries."""
    blocks = range(fleet.first[unit, side], fleet.first[unit, side + 1])
    return dict.fromkeys(blocks, factor)


def injects(fleet: Fleet) -> Floats:
    """Return, by block, the MW that a MW of it supplies: 1 for discharge and -1 for charge."""
    sign_of_side = np.tile([1.0, -1.0], len(fleet.first))
    blocks_per_side = np.diff(fleet.first).ravel()
    return np.repeat(sign_of_side, blocks_per_side)


def place(unit: int, channel: int) -> int:
    """Return where a unit's channel is in the state, and among the limits that are bid."""
    return CHANNELS * unit + channel


def _has_side(fleet: Fleet, unit: int, side: int) -> bool:
    return fleet.first[unit, side + 1] > fleet.first[unit, side]


def _is_store(fleet: Fleet, unit: int) -> bool:
    return fleet.soc_rate[unit, CHARGE] != 0.0


class Formulation:
    """The LP that the families above state for some units, and the names of its results.

    Attributes:
        fleet: The units.
        network: The grid, or None if there is one bus or no market.
        interval: The LP of one interval.
        places: By name, where a quantity or a price is among an interval's results.
        size: How many results an interval has.
    """

    def __init__(self, fleet: Fleet, system: System | None) -> None:
        """State the LP. Without a `system` it has the units' own constraints and no market."""
        unit_count = len(fleet.first)
        block_count = int(fleet.first[-1, -1])
        lp = Builder(blocks=block_count, state=CHANNELS * unit_count, owners=unit_count)
        for unit_family in UNIT_FAMILIES:
            unit_family(lp, fleet)
        if system is not None:
            for market_family in MARKET_FAMILIES:
                market_family(lp, system)

        self.fleet = fleet
        self.network = None if system is None else system.network
        self.interval = lp.finish()
        self.size = 0
        self.places: dict[str, slice] = {}
        for name, sums in (lp.quantities | lp.prices).items():
            self.places[name] = slice(self.size, self.size + len(sums))
            self.size += len(sums)
        self._alone: dict[tuple[int, int | None], Formulation] = {}

    def alone(self, unit: int, blocks: int | None = None) -> "Formulation":
        """Return the formulation of one unit with no market, in which it schedules itself.

        If `blocks` is given, the unit has that many on each side, in place of its own.
        """
        if (unit, blocks) not in self._alone:
            # These are the first discharge block, the first charge block, and the end.
            if blocks is None:
                first = self.fleet.first[unit] - self.fleet.first[unit, 0]
            else:
                first = blocks * np.arange(SIDES + 1)
            one_unit = self.fleet._replace(
                first=first[None],
                soc_rate=self.fleet.soc_rate[[unit]],
                retention=self.fleet.retention[[unit]],
            )
            self._alone[unit, blocks] = Formulation(one_unit, system=None)
        return self._alone[unit, blocks]


_FORMULATIONS: WeakKeyDictionary[System, Formulation] = WeakKeyDictionary()


def formulation_of(system: System) -> Formulation:
    """Return the system's formulation, which is stated once and kept as long as the system is."""
    formulation = _FORMULATIONS.get(system)
    if formulation is None:
        formulation = Formulation(system.fleet, system)
        _FORMULATIONS[system] = formulation
    return formulation
