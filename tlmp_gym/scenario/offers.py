"""Offers, which are everyone's bids for one market as a single array that compiled code can read.

The array is by [day, interval, column]. If no one bids a list, its interval axis has length one,
and that one row holds all day. Nothing relies on the order of the columns. Python code finds them
by a parameter's key, through `OfferLayout`. Compiled code finds them by a field's name:

    column = fleet.columns[unit, CHARGE]["ramp_up"]

Some values are normally derived from others. A later block's price follows the first block's, and
one number that is bid for a true series sets its peak, with which the other intervals move. Each of
these has a further column for a value that is stated outright. It holds `NOT_STATED` until a bid
names the block, or gives a list in place of the series.

With a day-ahead market, a unit's columns are followed by a twin of each, and by one for the SOC
with which it says that it will begin. These too hold `NOT_STATED` until a bid names them.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tlmp_gym.arrays import Floats, Ints, fields
from tlmp_gym.scenario.channels import CHANNELS, CHARGE, DISCHARGE, SOC
from tlmp_gym.scenario.parameters import INITIAL_SOC, PARAMETERS, BlockCost, Parameter, parameter_of
from tlmp_gym.scenario.unit import Unit

NOT_STATED = -np.inf  # Unlike NaN it equals itself, so offers can be compared.
_FIELDS = fields(
    ints="price markup maximum minimum ramp_up ramp_down stated_maximum stated_minimum"
)


class OfferLayout:
    """Says which column of an offer holds what.

    Attributes:
        columns: Each field's column, by [unit, channel]. It is -1 for a field that has no meaning.
        stated_prices: The column of each block's stated price, by [unit][side][block].
        truth: The truthful offers of one day, by [1, column].
    """

    def __init__(self, units: Sequence[Unit], intervals: int, has_day_ahead: bool) -> None:
        self._units = units
        self._intervals = intervals
        self.columns = np.full((len(units), CHANNELS), -1, dtype=_FIELDS)
        self.stated_prices: list[list[list[int]]] = []
        self._true_values: list[float] = []
        self._twins: dict[int, int] = {}  # the day-ahead column of each real-time one
        self._initial_socs: list[int] = []  # the column by [unit]
        starts = []
        for index, unit in enumerate(units):
            starts.append(len(self._true_values))
            self._add_unit(index, unit)
            if has_day_ahead:
                self._add_day_ahead_columns(first=starts[-1])
        self.truth = np.array([self._true_values], dtype=float)
        self._starts = np.array([*starts, len(self._true_values)])
        self._owner = np.repeat(np.arange(len(units)), np.diff(self._starts))  # by column

    def columns_of(self, unit: int, key: str, is_list: bool = False) -> list[int]:
        """The columns that a unit's bid of `key` sets, given whether that bid `is_list`."""
        parameter = parameter_of(key)
        if parameter == INITIAL_SOC:
            return [self._initial_socs[unit]]
        columns = [self._column(unit, part, is_list) for part in parameter.parts]
        return [self._twins[column] for column in columns] if parameter.is_day_ahead else columns

    def day_ahead_offers(self, offers: Floats) -> Floats:
        """The `offers` as the day-ahead market sees them, in the columns that engines read."""
        columns = list(self._twins)
        twins = offers[..., list(self._twins.values())]
        resolved = np.broadcast_to(self.truth, offers.shape).copy()
        resolved[..., columns] = np.where(twins == NOT_STATED, offers[..., columns], twins)

        # A list that replaces a true series has its own column, which one number must overrule.
        for number_column, list_column in self._number_and_list_columns:
            has_number = offers[..., self._twins[number_column]] != NOT_STATED
            resolved[..., list_column][has_number] = NOT_STATED
        if (resolved == resolved[:, :1]).all():
            return resolved[:, :1].copy()
        return resolved

    def stated_initial_socs(self, offers: Floats) -> Floats:
        """The MWh with which units tell the day-ahead market that they begin, by [day, unit]."""
        return offers[:, 0, self._initial_socs]

    def unit_columns(self, unit: int) -> slice:
        """All the columns of one unit."""
        return slice(self._starts[unit], self._starts[unit + 1])

    def values(self, offers: Floats, key: str) -> Floats:
        """Every unit's value of a parameter, with the units in place of the columns.

        The parameter must have a field of its own, and a value that is stated outright is ignored.
        """
        parameter = PARAMETERS[key]
        return offers[..., self.columns[parameter.field][:, parameter.channel]]

    def by_interval(self, offers: Floats) -> Floats:
        """A copy of the `offers` that has a row for each interval."""
        return offers.repeat(self._intervals // offers.shape[-2], axis=-2)

    def with_bid(self, offers: Floats, unit: int, bid: Mapping[str, Any]) -> Floats:
        """A copy of the `offers` in which a unit makes a `bid` that has been checked.

        A value of the bid is an array by [day], or if it is a list by [day, period].
        """
        has_list = any(values.ndim == 2 for values in bid.values())
        offers = self.by_interval(offers) if has_list else offers.copy()
        for key, values in bid.items():
            by_period = values.reshape(len(values), -1)
            by_row = by_period.repeat(offers.shape[1] // by_period.shape[1], axis=1)
            for column in self.columns_of(unit, key, is_list=values.ndim == 2):
                offers[:, :, column] = by_row
        return offers

    def with_truthful(self, offers: Floats, units: np.ndarray) -> Floats:
        """A copy of the `offers` in which some units are truthful.

        `units` is a mask by [unit], or by [day, unit].
        """
        is_truthful = units[..., None, self._owner]
        return np.ascontiguousarray(np.where(is_truthful, self.truth, offers))

    def with_absent(self, offers: Floats, unit: int) -> Floats:
        """A copy of the `offers` in which a unit has no power to offer, whatever it had bid.

        If no one else's offer changes within the day, the copy has a single row for it.
        """
        offers = self.with_truthful(offers, self.mask_of(unit))
        for side in (DISCHARGE, CHARGE):
            # A maximum prevails over a minimum, so that needs no change.
            offers[..., self.columns[unit, side]["stated_maximum"]] = 0.0
        offers[..., self.columns[unit, SOC]["minimum"]] = 0.0
        if (offers == offers[:, :1]).all():
            return offers[:, :1].copy()
        return offers

    def mask_of(self, units: Ints | int) -> np.ndarray:
        """The mask by [unit] that selects these units."""
        return np.isin(np.arange(len(self._units)), units)

    def any_by_unit(self, flags: np.ndarray) -> np.ndarray:
        """Reduce flags by [day, interval, column] to whether a unit has any, by [day, unit]."""
        return np.logical_or.reduceat(flags.any(axis=1), self._starts[:-1], axis=1)

    def misreporting(self, offers: Floats) -> np.ndarray:
        """Whether a unit may be misreporting, by [day, unit]. If not, work can be skipped.

        A value that is stated outright counts, even if it is true.
        """
        return self.any_by_unit(offers != self.truth)

    def _add_unit(self, index: int, unit: Unit) -> None:
        for parameter in PARAMETERS.values():
            if parameter.field:
                column = self._new_column(parameter.true_value(unit))
                self.columns[index, parameter.channel][parameter.field] = column
        block_counts = {DISCHARGE: len(unit.stack), CHARGE: 1 if unit.charges else 0}
        self.stated_prices.append([])
        for side, block_count in block_counts.items():
            self.columns[index, side]["stated_maximum"] = self._new_column(NOT_STATED)
            self.columns[index, side]["stated_minimum"] = self._new_column(NOT_STATED)
            prices = [self._new_column(NOT_STATED) for _ in range(block_count)]
            self.stated_prices[index].append(prices)

    def _add_day_ahead_columns(self, first: int) -> None:
        """Add those of the unit whose columns run from `first` to the present end."""
        for column in range(first, len(self._true_values)):
            self._twins[column] = self._new_column(NOT_STATED)
        self._initial_socs.append(self._new_column(NOT_STATED))

    @cached_property
    def _number_and_list_columns(self) -> list[tuple[int, int]]:
        """The two columns of each parameter whose list goes elsewhere than its one number."""
        pairs = [
            (
                self._column(unit, parameter, is_list=False),
                self._column(unit, parameter, is_list=True),
            )
            for unit in range(len(self._units))
            for parameter in PARAMETERS.values()
            if parameter.field and parameter.may_be_list
        ]
        return [(number, listed) for number, listed in pairs if number != listed]

    def _new_column(self, true_value: float) -> int:
        self._true_values.append(true_value)
        return len(self._true_values) - 1

    def _column(self, unit: int, parameter: Parameter, is_list: bool) -> int:
        if isinstance(parameter, BlockCost):
            return self.stated_prices[unit][DISCHARGE][parameter.number - 1]
        columns = self.columns[unit, parameter.channel]
        replaces_series = is_list and len(parameter.true_series(self._units[unit])) > 1
        if not replaces_series:
            return int(columns[parameter.field])
        if parameter.is_price:
            # A side whose price is a series has only one block.
            return self.stated_prices[unit][parameter.channel][0]
        return int(columns[f"stated_{parameter.field}"])
