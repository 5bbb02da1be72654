"""The payments of the Vickrey-Clarke-Groves (VCG) rule.

A unit is paid the cost that its presence saves the others:

    payment = the day's cost without the unit - (the day's cost with it - its own bid cost)

A day's cost is at bid prices, and includes the penalties for shortage, surplus and overload. The
day without the unit is a rolling dispatch too, with the same draws and the same starting state.
"""

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Advance, Batch
from tlmp_gym.scenario.channels import SOC
from tlmp_gym.settlement.congestion import overloaded_mwh, sum_by_day
from tlmp_gym.settlement.day_memory import DayMemory, digest
from tlmp_gym.settlement.sides import SIDES

_COSTS_WITHOUT_A_UNIT = DayMemory()


def vcg_payments(batch: Batch, units: Ints) -> Floats:
    """Return the whole payment to some `units` for a cleared day, in dollars by [day, unit]."""
    block_costs = _block_costs(batch)
    cost_with_all = sum_by_day(block_costs) + _penalties(batch)
    payments = np.empty((len(batch.seeds), len(units)))
    for place, unit in enumerate(units.tolist()):
        first_block, *_, end_block = batch.system.fleet.first[unit]
        own_cost = sum_by_day(block_costs[..., first_block:end_block])
        payments[:, place] = _cost_without(batch, unit) - (cost_with_all - own_cost)
    return payments


def _block_costs(batch: Batch) -> Floats:
    """The bid cost of each block's dispatch, in dollars by [day, interval, block]."""
    fleet = batch.system.fleet
    intervals = batch.calendar.intervals
    power_by_side = batch.dispatch[..., :SIDES].reshape(len(batch.seeds), intervals, -1)
    side_power = power_by_side.repeat(np.diff(fleet.first).ravel(), axis=2)
    start = fleet.stack["start"]
    block_power = np.clip(side_power, start, fleet.stack["end"]) - start
    return fleet.hours * batch.terms.blocks["cost"][:, :intervals] * block_power


def _penalties(batch: Batch) -> Floats:
    """The cost of shortage, surplus and overload, in dollars by day."""
    fleet = batch.system.fleet
    shortage = fleet.shortage_price * batch.series("shortage")
    surplus = -fleet.surplus_price * batch.series("surplus")
    penalties = fleet.hours * sum_by_day(shortage + surplus)
    network = batch.system.network
    if network is not None:
        penalties += network.overload_price * overloaded_mwh(batch)
    return penalties


def _cost_without(batch: Batch, unit: int) -> Floats:
    """The cost of the same days if one unit were absent, in dollars by day.

    The unit stays in the market with no power to offer. Taking it out would change the order
    that is drawn for ties.
    """
    layout = batch.system.layout
    history = [Advance(layout.with_absent(offers, unit), end) for offers, end in batch.history]
    state = batch.terms.state.copy()
    # Starting at no power, the unit need not ramp down. Its stored energy then has no effect.
    state[:, unit] = 0.0
    run_start = batch.run_start.copy()
    run_start[:, unit, SOC] = 0.0

    def clear_without(days: Ints) -> Floats:
        without = Batch(
            batch.system,
            batch.seeds[days],
            batch.engine,
            day=batch.calendar.day,
            initial=state[days],
            run_start=run_start[days],
        )
        for offers, end in history:
            without.advance(offers[days], end)
        return sum_by_day(_block_costs(without)) + _penalties(without)

    # Nothing of the unit's own bid is left in these, so all its bids for a day share one key.
    inputs = [state, run_start, *(offers for offers, _ in history)]
    ends = tuple(end for _, end in history)
    keys = [
        (batch.engine, batch.calendar.day, ends, seed, digest(inputs, day))
        for day, seed in enumerate(batch.seeds.tolist())
    ]
    return _COSTS_WITHOUT_A_UNIT.recall(batch.system, keys, clear_without)
