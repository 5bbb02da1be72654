"""What every engine is given, and what it must give back."""

from typing import NamedTuple, Protocol

import numpy as np

from tlmp_gym.arrays import Floats, Ints

LOW, HIGH, COST = range(3)
# Columns of an answer, and of a day's record. The first three of a unit's are its state.
DEMAND, LMP, SHORTAGE, SURPLUS, PMP, SYSTEM_COLUMNS = range(6)
TLMP, SOC_PRICE, YIELDED, UNIT_COLUMNS = 3, 5, 6, 7

AT_LIMIT = 1e-7  # MW: this close to a limit counts as at it
SAME_PRICE = 1e-9  # $/MWh: prices this close are tied


class Chain(NamedTuple):
    """Units over consecutive intervals ("stages"), with the prices and limits they bid."""

    first: Ints  # as in Fleet
    soc_rate: Floats  # as in Fleet
    blocks: Floats  # [stage, block, LOW | HIGH | COST]; charging has the negative of its value
    limits: Floats  # [stage, unit, channel, LOW | HIGH]: on the change in power, and on the SOC
    state: Floats  # [unit, channel] before the first stage


class Window(NamedTuple):
    """One dispatch problem: `past` stages without a balance, the binding one, then the advisory."""

    chain: Chain
    past: int
    demand: float
    forecasts: Floats  # [scenario, step]; steps beyond the chain's last stage are ignored
    weights: Floats
    order: Ints  # the units in order of priority
    shortage_price: float
    surplus_price: float


class Engine(Protocol):
    """An engine in Python. The compiled one has the same two jobs."""

    def clear(self, window: Window, system: Floats, units: Floats) -> bool:
        """Write the binding interval's answer under the tie rules; False if there is none."""

    def least_cost(self, chain: Chain, schedule: Floats | None = None) -> float:
        """The cost of one unit's cheapest schedule within its limits; infinite if none exists.

        Its power is written to `schedule`, [stage, side], if that is given.
        """


def without_market(chain: Chain) -> Window:
    """The window in which no stage has a balance, so that each unit schedules itself."""
    order = np.arange(len(chain.first))
    return Window(chain, len(chain.blocks), 0.0, np.empty((1, 0)), np.ones(1), order, 0.0, 0.0)
