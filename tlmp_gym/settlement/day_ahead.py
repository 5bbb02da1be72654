"""The day-ahead schedule of some days, and what it changes in their settlement.

The schedule is financial. It is paid the day-ahead LMP, and real time settles only the difference:

    revenue = schedule at the day-ahead LMP + (dispatch - schedule) at the rule's price

The rest of this package values the whole dispatch at the rule's price. So all that is needed here
is to add the schedule's day-ahead revenue, and to take off its value at the real-time price.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.clearing.day_ahead import clear_in_one_shot, open_day_ahead
from tlmp_gym.errors import InputError
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE
from tlmp_gym.settlement.day_memory import DayMemory, digest
from tlmp_gym.settlement.sides import DAY_AHEAD_PRICE, SIDES

_ANSWERS = DayMemory()


def has_day_ahead(batch: Batch) -> bool:
    """Whether these are real-time days of a market that also clears a day ahead."""
    return batch.system.day_ahead_calendar is not None and not batch.calendar.is_day_ahead


def day_ahead_of(batch: Batch) -> Batch:
    """Return the day-ahead market of some days. It is cleared when it is first asked for.

    Raises:
        InputError: if the scenario has no such market.
    """
    if not has_day_ahead(batch):
        raise InputError("this needs a day-ahead market; add the table [day_ahead] to the scenario")
    if batch.day_ahead is None:
        batch.day_ahead = _cleared(open_day_ahead(batch))
    return batch.day_ahead


def _cleared(market: Batch) -> Batch:
    """Bids that differ only in real time have the same schedule, so schedules are remembered."""

    def clear(days: Ints) -> Floats:
        some = market.some(days)
        clear_in_one_shot(some)
        return some.answers()

    offers, _ = market.history[0]
    inputs = [market.terms.state, market.run_start, offers]
    keys = [
        (market.engine, market.calendar.day, seed, digest(inputs, day))
        for day, seed in enumerate(market.seeds.tolist())
    ]
    market.take_answers(_ANSWERS.recall(market.system, keys, clear))
    return market


class Blocks:
    """The blocks of some units. Their arrays are by [day, interval, block of those units].

    Attributes:
        numbers: Each block's index in the fleet.
        places: The place of its unit among the units.
        sides: Its side.
        signs: The MW that it injects for each MW of its power: 1, or -1 if it charges.
    """

    def __init__(self, batch: Batch, units: Ints) -> None:
        self._fleet = batch.system.fleet
        self._units = units
        self._intervals = batch.calendar.intervals
        first = self._fleet.first[units]
        self.numbers = np.concatenate([np.arange(start, end) for start, _, end in first])
        counts = np.diff(first).ravel()
        self.places = np.arange(len(units)).repeat(SIDES).repeat(counts)
        self.sides = np.tile([DISCHARGE, CHARGE], len(units)).repeat(counts)
        self.signs = np.where(self.sides == DISCHARGE, 1.0, -1.0)

    def injections(self, power: Floats) -> Floats:
        """Share out the MW of `power`, [day, interval, unit, channel]. Charging is negative."""
        stack = self._fleet.stack[self.numbers]
        of_side = power[:, :, self._units[self.places], self.sides]
        return np.asarray(
            self.signs * (of_side.clip(stack["start"], stack["end"]) - stack["start"])
        )

    def prices(self, costs: Floats) -> Floats:
        """Pick out their prices in $/MWh from all blocks' `costs`, in which charging is negated."""
        return np.asarray(self.signs * costs[:, : self._intervals, self.numbers])

    def real_time_prices(self, quoted: Floats) -> Floats:
        """Give each block the price of its side, from what `quote` gave for the units."""
        return quoted[:, self.sides, self.places].transpose(0, 2, 1)

    def day_ahead_prices(self, quoted: Floats) -> Floats:
        """Give each block the day-ahead LMP of its unit, from what `quote` gave for the units."""
        return quoted[:, DAY_AHEAD_PRICE, self.places].transpose(0, 2, 1)

    def by_unit(self, dollars_per_hour: Floats) -> Floats:
        """Add up each unit's blocks, which gives dollars by [day, interval, unit]."""
        starts = np.searchsorted(self.places, np.arange(len(self._units)))
        return np.asarray(self._fleet.hours * np.add.reduceat(dollars_per_hour, starts, axis=2))

    def by_day(self, dollars_per_hour: Floats) -> Floats:
        """Add up each unit's blocks and intervals, which gives dollars by [day, unit]."""
        # Unlike `sum`, `cumsum` adds in the same order whatever the shape of the batch.
        return self.by_unit(dollars_per_hour).cumsum(axis=1)[:, -1]


class ScheduleValue(NamedTuple):
    """What some units' schedules are paid, in $/h by [day, interval, block of those units]."""

    day_ahead: Floats  # at the day-ahead LMP
    real_time: Floats  # at the rule's real-time price, which is what buying it back would cost


class Schedule:
    """The day-ahead schedule of some units.

    Attributes:
        blocks: Their blocks.
        injections: What is scheduled, in MW by [day, interval, block].
    """

    def __init__(self, batch: Batch, units: Ints) -> None:
        self._batch = batch
        self._market = day_ahead_of(batch)
        self.blocks = Blocks(batch, units)
        self.injections = self.blocks.injections(self._market.dispatch)

    def value(self, quoted: Floats, pays_own_bids: bool) -> ScheduleValue:
        """Value it at the prices from `quote`, or in real time at each block's own bid."""
        blocks = self.blocks
        real_time = self.real_time_bids() if pays_own_bids else blocks.real_time_prices(quoted)
        return ScheduleValue(
            day_ahead=self.injections * blocks.day_ahead_prices(quoted),
            real_time=self.injections * real_time,
        )

    def cost_at(self, prices: Floats) -> Floats:
        """Return its cost at some `prices` of the blocks, in dollars by [day, unit]."""
        return self.blocks.by_day(self.injections * prices)

    def day_ahead_bids(self) -> Floats:
        """Return the blocks' prices as bid a day ahead, in $/MWh."""
        return self.blocks.prices(self._market.terms.blocks["cost"])

    def real_time_bids(self) -> Floats:
        """Return the blocks' prices as bid in real time, in $/MWh. Those still to come are zero."""
        bids = self.blocks.prices(self._batch.terms.blocks["cost"])
        bids[:, self._batch.cleared :] = 0.0
        return bids

    def true_prices(self) -> Floats:
        """Return the blocks' true prices, in $/MWh."""
        return self.blocks.prices(self._batch.true_terms().blocks["cost"])

    def proxy_shortfall(self, quoted: Floats, metered: Floats) -> Floats:
        """Find what real time's changes to it lose at limited bids, in dollars by [day, unit].

        Args:
            quoted: The units' prices from `quote`.
            metered: The MW that were both dispatched and delivered, [day, interval, unit, channel].
        """
        blocks = self.blocks
        lmp = blocks.real_time_prices(quoted)
        references = np.array([blocks.day_ahead_prices(quoted), self.true_prices(), lmp])
        bids = self.real_time_bids()
        change = blocks.injections(metered) - self.injections
        limited_bids = np.where(
            change < 0,
            np.maximum(bids, references.min(axis=0)),
            np.minimum(bids, references.max(axis=0)),
        )
        return blocks.by_day((limited_bids - lmp) * change)
