"""What a pricing rule may look at: `Prices` for its price, and an `Account` for its uplift."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import PMP, Batch, PricingRun
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE, SOC
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.terms import AT_LIMIT
from tlmp_gym.settlement.day_ahead import Schedule, day_ahead_of


class Prices:
    """What a `Rule`'s `price` is given: cleared days, as arrays [day, unit, interval].

    The market's own arrays have one "unit", so that they broadcast. On a network `lmp` and `pmp`
    are those of each unit's bus, or for a `consumer_price` of each bus. A rule of your own gets
    every unit of the market, but any number of days. Every array is a copy, so it may change it.

        tlmp_discharge = lmp + soc_part_discharge + ramp_part_discharge
        tlmp_charge = lmp + soc_part_charge + ramp_part_charge

    Examples:
        >>> import tlmp_gym
        >>> halfway = tlmp_gym.Rule("halfway", lambda p: (p.lmp + p.tlmp_discharge) / 2)
        >>> round(tlmp_gym.settle(tlmp_gym.clear("g3"), halfway).units["G3"].profit, 2)
        1.7
    """

    def __init__(self, batch: Batch, units: Ints, buses: Ints | None = None) -> None:
        self._batch = batch
        self._units = units
        self._buses = batch.system.buses_of(units) if buses is None else buses

    @property
    def names(self) -> list[str]:
        """The units' names, in the order of their axis."""
        return [self._batch.system.names[unit] for unit in self._units]

    @property
    def buses(self) -> list[str | None]:
        """The name of each unit's bus; None without a network."""
        return [self._batch.system.scenario.units[name].bus for name in self.names]

    @property
    def discharge(self) -> Floats:
        """Each unit's dispatched output, MW."""
        return self._dispatch(DISCHARGE)

    @property
    def charge(self) -> Floats:
        """What each unit is dispatched to take, MW."""
        return self._dispatch(CHARGE)

    @property
    def soc(self) -> Floats:
        """Each unit's state of charge as the interval ends, MWh; zero without one."""
        return self._dispatch(SOC) * self._batch.system.fleet.hours

    @property
    def energy_price(self) -> Floats:
        """The market's own part of the LMP, $/MWh. The rest of a bus's is congestion."""
        return self._batch.series("lmp")[:, None].copy()

    @property
    def lmp(self) -> Floats:
        """The locational marginal price, $/MWh."""
        return self._batch.lmp(self._buses)

    @property
    def pmp(self) -> Floats:
        """The price-preserving price, $/MWh. Its pricing run takes place when it is first read."""
        return price_in_run(self, PMP)

    @property
    def day_ahead_lmp(self) -> Floats:
        """The day-ahead market's LMP, $/MWh, laid out as `lmp`. It needs such a market."""
        return day_ahead_of(self._batch).lmp(self._buses)

    @property
    def day_ahead_discharge(self) -> Floats:
        """Each unit's output as scheduled a day ahead, MW."""
        return Prices(day_ahead_of(self._batch), self._units).discharge

    @property
    def day_ahead_charge(self) -> Floats:
        """What each unit is scheduled to take a day ahead, MW."""
        return Prices(day_ahead_of(self._batch), self._units).charge

    @property
    def demand(self) -> Floats:
        """The inelastic demand, MW."""
        return self._batch.series("demand")[:, None].copy()

    @property
    def tlmp_discharge(self) -> Floats:
        """Each unit's temporal LMP for discharging, $/MWh."""
        return self._batch.tlmp(self._units, DISCHARGE)

    @property
    def tlmp_charge(self) -> Floats:
        """Each unit's temporal LMP for charging, $/MWh."""
        return self._batch.tlmp(self._units, CHARGE)

    @property
    def soc_price(self) -> Floats:
        """The value of each unit's stored energy, $/MWh; zero without a state of charge."""
        return self._batch.result("soc_price")[:, :, self._units].transpose(0, 2, 1)

    @property
    def soc_part_discharge(self) -> Floats:
        """The part of `tlmp_discharge` that is due to the state of charge, $/MWh."""
        return self._soc_part(DISCHARGE)

    @property
    def soc_part_charge(self) -> Floats:
        """The part of `tlmp_charge` that is due to the state of charge, $/MWh."""
        return -self._soc_part(CHARGE)

    @property
    def ramp_part_discharge(self) -> Floats:
        """The part of `tlmp_discharge` that is due to the ramp limits, $/MWh."""
        return self.tlmp_discharge - self._lmp_at_units() - self.soc_part_discharge

    @property
    def ramp_part_charge(self) -> Floats:
        """The part of `tlmp_charge` that is due to the ramp limits, $/MWh."""
        return self.tlmp_charge - self._lmp_at_units() - self.soc_part_charge

    @property
    def bid_discharge(self) -> Floats:
        """The bid price of the last MW discharged, $/MWh."""
        return self._marginal_cost(DISCHARGE)

    @property
    def bid_charge(self) -> Floats:
        """The bid value of charging, $/MWh."""
        return -self._marginal_cost(CHARGE)

    def highest_at_bus(self, prices: Floats) -> Floats:
        """The highest of some `prices` among the units that discharge at a bus, laid out as `lmp`.

        Where none does, it is minus infinity.
        """
        system = self._batch.system
        sellers_prices = np.where(self.discharge > AT_LIMIT, prices, -np.inf)
        days, _, intervals = sellers_prices.shape
        bus_count = len(system.scenario.buses) or 1
        highest = np.full((days, bus_count, intervals), -np.inf)
        # Without a network the units share one entry, which is repeated here for each.
        unit_buses = np.resize(system.buses_of(self._units), len(self._units))
        for place, bus in enumerate(unit_buses):
            highest[:, bus] = np.maximum(highest[:, bus], sellers_prices[:, place])
        return highest[:, self._buses]

    def _dispatch(self, channel: int) -> Floats:
        return self._batch.dispatch[:, :, self._units, channel].transpose(0, 2, 1)

    def _lmp_at_units(self) -> Floats:
        """The LMP at each unit's bus, even where `lmp` is by bus for a `consumer_price`."""
        return self._batch.lmp(self._batch.system.buses_of(self._units))

    def _soc_part(self, side: int) -> Floats:
        """The value of the stored energy that a MWh on one side adds, $/MWh."""
        fleet = self._batch.system.fleet
        has_side = fleet.first[self._units, side] < fleet.first[self._units, side + 1]
        soc_rate = fleet.soc_rate[self._units, side] * has_side
        return soc_rate[:, None] * self.soc_price

    def _marginal_cost(self, side: int) -> Floats:
        """The bid cost of the last block in use on one side, or of the first if none is, $/MWh."""
        fleet = self._batch.system.fleet
        cleared = slice(self._batch.cleared)
        block_costs = self._batch.terms.blocks["cost"][:, cleared]
        power = self._dispatch(side)
        marginal_cost = np.zeros(power.shape)
        for place, unit in enumerate(self._units):
            first_block, end_block = fleet.first[unit, side : side + 2]
            for block in range(first_block, end_block):
                in_use = power[:, place, cleared] > fleet.stack[block]["start"] + AT_LIMIT
                np.copyto(
                    marginal_cost[:, place, cleared],
                    block_costs[..., block],
                    where=in_use | (block == first_block),
                )
        return marginal_cost


# Users get `Prices`, so what only built-in rules need is kept out of its methods.
def price_in_run(prices: Prices, run: PricingRun) -> Floats:
    """Return the price in a pricing `run` of the same days, in $/MWh laid out as `prices.lmp`."""
    return prices._batch.lmp(prices._buses, run)


def system_of(prices: Prices) -> System:
    """Return the market that these are the prices of."""
    return prices._batch.system


def source_of(prices: Prices) -> tuple[Batch, Ints]:
    """Return the cleared days and the indices of the units that these are the prices of."""
    return prices._batch, prices._units


class _Sums(NamedTuple):
    """The tuple within an `Account`. Only a subclass can have `market` as a further attribute."""

    revenue: Floats
    bid_cost: Floats
    loc: Floats


class Account(_Sums):
    """What a `Rule`'s `uplift` is given: what the operator knows, in dollars by [day, unit].

    It covers only energy that was both dispatched and delivered. Your own rule gets every unit.

    Attributes:
        revenue: What discharging is paid, less what charging pays, in both markets together.
        bid_cost: What discharging is bid to cost in real time, less what charging is bid to be
            worth.
        loc: The lost opportunity cost at the rule's prices.
        market: The `Prices` of the same days, which have the units' names and dispatch.
        day_ahead_revenue: The part of `revenue` that is paid for the day-ahead schedule. Without
            such a market it is 0, as are the next two.
        day_ahead_bid_cost: The schedule's cost at the day-ahead bid.
        scheduled_bid_cost: The schedule's cost at the real-time bid.

    Examples:
        >>> import tlmp_gym
        >>> half = tlmp_gym.Rule("half", lambda p: p.lmp, uplift=lambda account: account.loc / 2)
        >>> round(tlmp_gym.settle(tlmp_gym.clear("g3"), half).units["G3"].uplift, 2)
        0.1
    """

    market: Prices
    day_ahead_revenue: Floats | float = 0.0
    day_ahead_bid_cost: Floats | float = 0.0
    scheduled_bid_cost: Floats | float = 0.0
    # Only a built-in rule needs this, which takes some work.
    _proxy_shortfall: Callable[[], Floats] | None = None


def add_schedule(account: Account, schedule: Schedule, quoted: Floats, metered: Floats) -> None:
    """Give an account its day-ahead parts. The arguments are those of `proxy_shortfall`."""
    account.day_ahead_revenue = schedule.cost_at(schedule.blocks.day_ahead_prices(quoted))
    account.day_ahead_bid_cost = schedule.cost_at(schedule.day_ahead_bids())
    account.scheduled_bid_cost = schedule.cost_at(schedule.real_time_bids())
    account._proxy_shortfall = partial(schedule.proxy_shortfall, quoted, metered)


def proxy_shortfall(account: Account) -> Floats:
    """Return `Schedule.proxy_shortfall` for an account that `add_schedule` has completed."""
    assert account._proxy_shortfall is not None
    return account._proxy_shortfall()


def copy_of(account: Account) -> Account:
    """Return an account with copies of this one's arrays, which a user's rule may change."""
    copied = Account(*np.array(account))
    for name in ("day_ahead_revenue", "day_ahead_bid_cost", "scheduled_bid_cost"):
        setattr(copied, name, np.zeros_like(copied.revenue) + getattr(account, name))
    return copied


class Payment(NamedTuple):
    """What some units' energy is paid, in $/MWh.

    Attributes:
        prices: By [day, side, unit, interval]. A self-schedule is always valued at these. With a
            day-ahead market, its LMP follows the two sides.
        block_prices: By [day, interval, block] where each block is paid its own price, and
            otherwise empty. Those of charging are negated.
    """

    prices: Floats
    block_prices: Floats
