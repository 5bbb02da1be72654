"""What a pricing rule may look at."""

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.clearing.window import AT_LIMIT, COST, DEMAND, LMP, TLMP
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE
from tlmp_gym.settlement.rules import Rule, fill_from_rule


class Prices:
    """Cleared days, as arrays [day, unit, interval]; the market's own have one "unit".

    Every array is a copy, so a rule may change it.
    """

    def __init__(self, batch: Batch, units: Ints) -> None:
        self._batch, self._units = batch, units

    @property
    def lmp(self) -> Floats:
        """$/MWh."""
        return self._batch.record.system[:, None, :, LMP].copy()

    @property
    def pmp(self) -> Floats:
        """$/MWh. The pricing run takes place when this is first read."""
        return self._batch.pmp()[:, None].copy()

    @property
    def demand(self) -> Floats:
        """MW."""
        return self._batch.record.system[:, None, :, DEMAND].copy()

    @property
    def tlmp_discharge(self) -> Floats:
        """$/MWh."""
        return self._of_units(TLMP + DISCHARGE)

    @property
    def tlmp_charge(self) -> Floats:
        """$/MWh."""
        return self._of_units(TLMP + CHARGE)

    @property
    def bid_discharge(self) -> Floats:
        """The bid price of the last MW discharged, $/MWh."""
        return self._marginal_cost(DISCHARGE)

    @property
    def bid_charge(self) -> Floats:
        """The bid value of charging, $/MWh."""
        return -self._marginal_cost(CHARGE)

    def _of_units(self, column: int) -> Floats:
        return self._batch.record.units[:, :, self._units, column].transpose(0, 2, 1)

    def _marginal_cost(self, side: int) -> Floats:
        fleet, power = self._batch.system.fleet, self._of_units(side)
        costs = self._batch.record.blocks[:, : self._batch.cleared, :, COST]
        marginal = np.zeros(power.shape)
        for i, u in enumerate(self._units):
            first, end = fleet.first[u, side : side + 2]
            for b in range(first, end):
                reached = power[:, i, : costs.shape[1]] > fleet.stack[b, 0] + AT_LIMIT
                np.copyto(
                    marginal[:, i, : costs.shape[1]], costs[..., b], where=reached | (b == first)
                )
        return marginal


def quote(batch: Batch, units: Ints, rule: Rule) -> Floats:
    """The rule's prices for some units, [day, side, unit, interval]."""
    prices = rule.price(Prices(batch, units))
    quoted = np.empty((len(batch.seeds), 2, len(units), batch.system.calendar.intervals))
    sides = prices if isinstance(prices, tuple) and len(prices) == 2 else (prices, prices)
    for side, values in enumerate(sides):
        fill_from_rule(quoted[:, side], values, rule, "price")
    return quoted


def consumer_price(batch: Batch, rule: Rule) -> Floats:
    """What demand pays, [day, interval]."""
    prices = Prices(batch, np.arange(len(batch.system.names)))
    if rule.consumer_price is None:
        return prices.lmp[:, 0]
    return fill_from_rule(prices.lmp, rule.consumer_price(prices), rule, "consumer_price")[:, 0]
