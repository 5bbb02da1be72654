"""What a pricing rule may look at."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch, PricingRun
from tlmp_gym.clearing.constraints import injects
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE, Fleet
from tlmp_gym.scenario.terms import AT_LIMIT, Terms


def _pay_the_past(fleet: Fleet, terms: Terms, settled: Floats) -> None:
    paid = np.repeat(settled, fleet.first[:, -1] - fleet.first[:, 0], axis=1).transpose(0, 2, 1)
    terms.blocks["cost"][:, : settled.shape[2]] -= paid * injects(fleet)


PMP = PricingRun(_pay_the_past, looks_back=True)


class Prices:
    """What a `Rule`'s `price` is given: cleared days, as arrays [day, unit, interval].

    The market's own arrays have one "unit", so that they broadcast. On a network `lmp` and `pmp`
    are those of each unit's bus, or for a `consumer_price` of each bus. Every array is a copy, so
    a rule may change it.

    Examples:
        >>> import tlmp_gym
        >>> halfway = tlmp_gym.Rule("halfway", lambda p: (p.lmp + p.tlmp_discharge) / 2)
        >>> round(tlmp_gym.settle(tlmp_gym.clear("g3"), halfway).units["G3"].profit, 2)
        1.7
    """

    def __init__(self, batch: Batch, units: Ints, buses: Ints | None = None) -> None:
        self._batch, self._units = batch, units
        self._buses = batch.system.buses_of(units) if buses is None else buses

    @property
    def lmp(self) -> Floats:
        """The locational marginal price, $/MWh."""
        return self._batch.lmp(self._buses)

    @property
    def pmp(self) -> Floats:
        """The price-preserving price, $/MWh. Its pricing run takes place when it is first read."""
        return self._from_run(PMP)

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
    def bid_discharge(self) -> Floats:
        """The bid price of the last MW discharged, $/MWh."""
        return self._marginal_cost(DISCHARGE)

    @property
    def bid_charge(self) -> Floats:
        """The bid value of charging, $/MWh."""
        return -self._marginal_cost(CHARGE)

    def _from_run(self, run: PricingRun) -> Floats:
        return self._batch.lmp(self._buses, run)

    def _marginal_cost(self, side: int) -> Floats:
        batch, fleet = self._batch, self._batch.system.fleet
        power = batch.dispatch[:, :, self._units, side].transpose(0, 2, 1)
        costs, marginal = batch.terms.blocks["cost"][:, : batch.cleared], np.zeros(power.shape)
        for i, u in enumerate(self._units):
            first, end = fleet.first[u, side : side + 2]
            for b in range(first, end):
                reached = power[:, i, : batch.cleared] > fleet.stack[b]["start"] + AT_LIMIT
                own = marginal[:, i, : batch.cleared]
                np.copyto(own, costs[..., b], where=reached | (b == first))
        return marginal


class Account(NamedTuple):
    """What a `Rule`'s `uplift` is given: what the operator knows, in dollars by [day, unit].

    It covers only energy that was both dispatched and delivered.

    Attributes:
        revenue: What discharging is paid, less what charging pays.
        bid_cost: What discharging is bid to cost, less what charging is bid to be worth.
        loc: The lost opportunity cost at the rule's prices.

    Examples:
        >>> import tlmp_gym
        >>> half = tlmp_gym.Rule("half", lambda p: p.lmp, uplift=lambda account: account.loc / 2)
        >>> round(tlmp_gym.settle(tlmp_gym.clear("g3"), half).units["G3"].uplift, 2)
        0.1
    """

    revenue: Floats
    bid_cost: Floats
    loc: Floats


class Payment(NamedTuple):
    """What some units' energy is paid, $/MWh."""

    prices: Floats  # [day, side, unit, interval]; a self-schedule is valued at these
    block_prices: Floats  # [day, interval, block], if each block has its own; charging's negated
