"""Who bids: a unit, or a firm that owns several, and how its bids enter the offers."""

from collections.abc import Mapping, Sequence

import numpy as np

from tlmp_gym.arrays import Floats, Records, fields
from tlmp_gym.errors import InputError
from tlmp_gym.jit import compiled
from tlmp_gym.scenario.bid_space import Axis, BidSpace, check_periods
from tlmp_gym.scenario.bids import Bounds, check_markets
from tlmp_gym.scenario.bounds import check_bounds, default_bounds, wide_bounds
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.small import megawatts, shrunk_bounds

BoundsLike = Mapping[str, Sequence[float]]

# An `entry` of a bid goes into a `column` of the offers, for the intervals from `start` up to
# `end`. The column's true value is `truth`.
_PLACE = fields(floats="truth", ints="entry column start end")


@compiled
def write_bids(offers: Floats, values: Floats, places: Records) -> None:
    """Write bids, [day, entry], into `offers`, [day, interval, column], at a player's `places`.

    A single row of `values` serves for all days, and NaN stands for the truth.
    """
    for day in range(len(offers)):
        row = min(day, len(values) - 1)
        for place in places:
            value = values[row, place["entry"]]
            if np.isnan(value):
                value = place["truth"]
            for t in range(place["start"], min(place["end"], offers.shape[1])):
                offers[day, t, place["column"]] = value


class Player(BidSpace):
    """A unit or a firm that bids in a system. Its bids are the rows of its `BidSpace`.

    Attributes:
        boxes: The checked bounds of each of its units, by name and at the unit's own size.
        label: The name of its first unit.
        small: Whether a small copy bids in the unit's name.
        names: The names of the units that bid, which are the copies' if it is `small`.
        units: Their places in the system's arrays.
        megawatts: Their total capacity.
        outermost: How far any bounds could go, by [low or high, entry].
        places: Where in the offers each entry of a bid goes.
    """

    def __init__(
        self,
        system: System,
        boxes: Mapping[str, BoundsLike | None],
        wide: bool = False,
        periods: int = 1,
    ) -> None:
        """`boxes` has each unit's bounds at its own size, even if its small copy is what bids.

        None stands for the widest bounds if `wide`, else for its strategy, else for the default.
        """
        self.boxes = {name: _checked_box(system, name, box, wide) for name, box in boxes.items()}
        self.label = next(iter(boxes))
        self.small = self.label in system.small_copies
        bidding_names = {label: system.small_copies.get(label, label) for label in boxes}
        self.names = list(bidding_names.values())
        self.units = np.array([system.index(name) for name in self.names])
        units = {label: system.scenario.units[name] for label, name in bidding_names.items()}
        self.megawatts = sum(megawatts(unit) for unit in units.values())
        if self.small and not self.megawatts:
            raise InputError(f"{self.label} has no capacity, so it has no gain per MW")

        boxes_as_bid = {}
        for label, box in self.boxes.items():
            boxes_as_bid[label] = shrunk_bounds(box) if self.small else box
            lowest_bid = {key: low for key, (low, _) in box.items()}
            system.note_floor(bidding_names[label], lowest_bid)
        periods = check_periods(periods, system.calendar.intervals)
        super().__init__(units, boxes_as_bid, wide=wide, periods=periods)

        outermost_by_key = [
            axis.parameter.outermost(axis.unit, system.market_rules) for axis in self.axes.values()
        ]
        self.outermost = self.by_entry(np.transpose(outermost_by_key))
        self._layout = system.layout
        self.places = self._find_places(system.calendar.intervals)

    def unit_of(self, axis: Axis) -> int:
        """The place in the system's arrays of the unit whose parameter the `axis` is."""
        return int(self.units[list(self.boxes).index(axis.owner)])

    def with_room(self, offers: Floats) -> Floats:
        """A copy of `offers`, [day, interval, column], with enough rows for this player's bids."""
        return self._layout.by_interval(offers) if self.periods > 1 else offers.copy()

    def bidding(self, offers: Floats, values: Floats) -> Floats:
        """A copy of `offers`, [day, interval, column], with this player's bids, [day, entry].

        A single row of `values` serves for all days, and NaN stands for the truth.
        """
        offers = self.with_room(offers)
        values = np.array(self.without_wash(values), dtype=float, order="C")
        write_bids(offers, values, self.places)
        return offers

    def honest(self, offers: Floats) -> Floats:
        """A copy of `offers`, [day, interval, column], with this player truthful."""
        offers = offers.copy()
        for unit in self.units:
            columns = self._layout.unit_columns(unit)
            offers[..., columns] = self._layout.truth[:, columns]
        return offers

    def values_in(self, offers: Floats) -> Floats:
        """The player's bids by [day, entry], read back from `offers`, [day, interval, column]."""
        values = np.empty((len(offers), self.size))
        rows = np.minimum(self.places["start"], offers.shape[1] - 1)
        values[:, self.places["entry"]] = offers[:, rows, self.places["column"]]
        return values

    def _find_places(self, intervals: int) -> Records:
        """A `_PLACE` for each column that an entry sets. An entry of "ramp" sets two."""
        places = []
        for axis in self.axes.values():
            length = intervals // axis.size
            for column in self._layout.columns_of(self.unit_of(axis), axis.parameter.bid_key):
                truth = self._layout.truth[0, column]
                for period in range(axis.size):
                    entry = axis.entries.start + period
                    places.append((truth, entry, column, period * length, (period + 1) * length))
        return np.array(places, dtype=_PLACE)


def _checked_box(system: System, name: str, box: BoundsLike | None, wide: bool) -> Bounds:
    unit = system.given.unit(name)
    cap = system.fleet.shortage_price
    if box is None and wide:
        box = wide_bounds(unit, system.market_rules)
    elif box is None:
        box = system.given.strategy.get(name) or default_bounds(unit, system.market_rules)
    bounds = check_bounds(name, unit, box, cap, wide=wide)
    check_markets(name, bounds, system.market_rules.has_day_ahead)
    return bounds
