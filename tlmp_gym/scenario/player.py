"""Who bids: a unit, or a firm that owns several, and the box it chooses from."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Records, fields
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.jit import compiled
from tlmp_gym.scenario.bids import Bounds, columns, true_value
from tlmp_gym.scenario.bounds import (
    caps_charge_value,
    check_bounds,
    default_bounds,
    highest_charge_value,
    outermost,
    wide_bounds,
)
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.small import megawatts, shrunk_bounds
from tlmp_gym.scenario.unit import Unit

BoundsLike = Mapping[str, Sequence[float]]

# The value of a bid at index `key` goes into `offers[unit, column]`, whose true value is `truth`.
_PLACE = fields(floats="truth", ints="key unit column")


class _PriceCap(NamedTuple):
    """A unit whose charge value is capped by its cost, and where the two are in a bid."""

    unit: Unit
    cost_index: int
    charge_value_index: int


@compiled
def onto_box(actions: Floats, low: Floats, high: Floats) -> Floats:
    """Map `actions`, [bid, key], linearly from [-1, 1] onto the box from `low` to `high`, [key].

    Actions outside [-1, 1] are clipped.
    """
    values = np.empty(actions.shape)
    for bid in range(len(actions)):
        for key in range(len(low)):
            clipped = min(max(actions[bid, key], -1.0), 1.0)
            share = (clipped + 1.0) / 2.0
            # In this form both ends come out exactly, and the truth is usually one of them.
            values[bid, key] = low[key] * (1.0 - share) + high[key] * share
    return values


@compiled
def write_bids(offers: Floats, values: Floats, places: Records) -> None:
    """Write bids, [day, key], into `offers`, [day, unit, parameter], at a player's `places`.

    A single row of `values` serves for all days, and NaN stands for the truth.
    """
    for day in range(len(offers)):
        row = min(day, len(values) - 1)
        for place in places:
            value = values[row, place["key"]]
            if np.isnan(value):
                value = place["truth"]
            offers[day, place["unit"], place["column"]] = value


class Player:
    """A unit or a firm that bids. Its bid is a row of values, one for each of `keys`.

    Attributes:
        boxes: The checked bounds of each of its units, by name and at the unit's own size.
        label: The name of its first unit.
        small: Whether a small copy bids in the unit's name.
        names: The names of the units that bid, which are the copies' if it is `small`.
        units: Their places in the system's arrays.
        megawatts: Their total capacity.
        keys: The parameters that it bids. A firm's keys read UNIT.KEY.
        targets: The unit's name and the parameter for each key.
        bounds: Each key's low and high at the size that bids. `low` and `high` are the same.
        width: Each key's high less its low, or 1 if those are equal.
        outermost: How far any bounds could go, [low or high, key].
        true_values: Each key's `true_value`.
        least_lie: The bid within the bounds that is nearest to `true_values`.
        truthful: The truthful bid. It has NaN where no one number is the truth.
        places: Where in the offers each value of a bid goes.
    """

    def __init__(
        self, system: System, boxes: Mapping[str, BoundsLike | None], wide: bool = False
    ) -> None:
        """`boxes` has each unit's bounds at its own size, even if its small copy is what bids.

        None stands for the widest bounds if `wide`, else for its strategy, else for the default.
        """
        units = system.scenario.units
        fleet = system.fleet
        self.boxes = {name: _checked_box(system, name, box, wide) for name, box in boxes.items()}
        self.label = next(iter(boxes))
        self.wide = wide
        self.small = self.label in system.small_copies
        self.names = [system.small_copies.get(name, name) for name in boxes]
        self.units = np.array([system.index(name) for name in self.names])
        self.megawatts = sum(megawatts(units[name]) for name in self.names)
        if self.small and not self.megawatts:
            raise InputError(f"{self.label} has no capacity, so it has no gain per MW")

        self.bounds: Bounds = {}
        self.targets: list[tuple[str, str]] = []
        self._price_caps: list[_PriceCap] = []
        for name, label in zip(self.names, self.boxes, strict=True):
            self._add_keys(system, name, label)
        self.keys = list(self.bounds)
        self.low = np.array([low for low, _ in self.bounds.values()])
        self.high = np.array([high for _, high in self.bounds.values()])
        self.width = np.where(self.high > self.low, self.high - self.low, 1.0)
        outermost_by_key = [
            outermost(units[name], key, floor=fleet.bid_floor, cap=fleet.shortage_price)
            for name, key in self.targets
        ]
        self.outermost = np.array(outermost_by_key).T

        self._true_offers = fleet.truth
        self.true_values = np.array([true_value(units[name], key) for name, key in self.targets])
        self.least_lie = np.clip(self.true_values, self.low, self.high)
        self.places = _places(system, self.targets)
        self.truthful = _truthful_bid(self.true_values, self.places)

    def _add_keys(self, system: System, name: str, label: str) -> None:
        """Add the keys of the unit `name`, which is the unit `label` or its small copy."""
        box = self.boxes[label]
        is_firm = len(self.boxes) > 1
        box_as_bid = shrunk_bounds(box) if self.small else box
        for parameter, ends in box_as_bid.items():
            key = f"{label}.{parameter}" if is_firm else parameter
            self.bounds[key] = ends
            self.targets.append((name, parameter))
        lowest_bid = {parameter: low for parameter, (low, _) in box.items()}
        system.note_floor(name, lowest_bid)
        if caps_charge_value(box, self.wide):
            cap = _PriceCap(
                unit=system.scenario.units[name],
                cost_index=self.targets.index((name, "cost")),
                charge_value_index=self.targets.index((name, "charge_value")),
            )
            self._price_caps.append(cap)

    def decode(self, actions: Any, count: int = 1) -> Floats:
        """Turn `count` actions in [-1, 1] into bids, [count, key], clipping what lies outside."""
        try:
            actions = np.array(actions, dtype=float, order="C")
        except (TypeError, ValueError):
            raise InputError(f"an action is {len(self.keys)} numbers, not {actions!r}") from None
        last_axis_fits = actions.ndim == 0 or actions.shape[-1] == len(self.keys)
        if actions.size != count * len(self.keys) or not last_axis_fits:
            raise InputError(
                f"an action has one number for each of {', '.join(self.keys)}; "
                f"got the shape {actions.shape}"
            )
        if np.count_nonzero(np.isnan(actions)):
            raise InputError("an action must not hold NaN")
        values = onto_box(actions.reshape(count, -1), self.low, self.high)
        return self.without_wash(values)

    def without_wash(self, values: Floats) -> Floats:
        """These bids, [..., key], with any charge value lowered until it is no wash trade.

        Only wide bounds need that. The array that is passed in does not change.
        """
        for unit, cost_index, charge_value_index in self._price_caps:
            ceiling = highest_charge_value(unit, values[..., cost_index])
            values = values.copy()
            values[..., charge_value_index] = np.minimum(values[..., charge_value_index], ceiling)
        return values

    def bidding(self, offers: Floats, values: Floats) -> Floats:
        """A copy of `offers`, [day, unit, parameter], with this player's bids, [day, key].

        A single row of `values` serves for all days, and NaN stands for the truth.
        """
        offers = offers.copy()
        values = np.array(self.without_wash(values), dtype=float, order="C")
        write_bids(offers, values, self.places)
        return offers

    def honest(self, offers: Floats) -> Floats:
        """A copy of `offers`, [day, unit, parameter], with this player truthful."""
        offers = offers.copy()
        offers[:, self.units] = self._true_offers[self.units]
        return offers

    def is_truthful(self, values: Floats) -> bool:
        """Whether all of these bids, [..., key], are the truth."""
        values = self.without_wash(values)
        return bool((np.isnan(values) | (values == self.truthful)).all())

    def lies(self, values: Floats) -> list[int]:
        """The indices of the values in one bid that are not the truth."""
        values = self.without_wash(values)
        return np.flatnonzero(~np.isnan(values) & (values != self.truthful)).tolist()

    def as_bid(self, values: Floats) -> dict[str, float]:
        """One row of values as a mapping by key. A NaN, which means the truth, is left out."""
        pairs = zip(self.keys, self.without_wash(values).tolist(), strict=True)
        return {key: value for key, value in pairs if not math.isnan(value)}

    def as_values(self, bid: Mapping[str, float]) -> Floats:
        """A mapping by key as a row of values. What it leaves out is truthful."""
        for key in bid:
            if key not in self.bounds:
                raise unknown("parameter (it needs bounds)", key, self.bounds)
        pairs = zip(self.keys, self.truthful, strict=True)
        return np.array([bid.get(key, truth) for key, truth in pairs], dtype=float)


def _checked_box(system: System, name: str, box: BoundsLike | None, wide: bool) -> Bounds:
    unit = system.given.unit(name)
    fleet = system.fleet
    if box is None and wide:
        box = wide_bounds(unit, floor=fleet.bid_floor, cap=fleet.shortage_price, hours=fleet.hours)
    elif box is None:
        box = system.given.strategy.get(name) or default_bounds(unit, fleet.shortage_price)
    return check_bounds(name, unit, box, fleet.shortage_price, wide=wide)


def _places(system: System, targets: list[tuple[str, str]]) -> Records:
    """A `_PLACE` for each entry of the offers that a bid sets. A key such as "ramp" has two."""
    places = []
    for key_index, (name, parameter) in enumerate(targets):
        unit = system.index(name)
        for column in columns(parameter):
            places.append((system.fleet.truth[unit, column], key_index, unit, column))
    return np.array(places, dtype=_PLACE)


def _truthful_bid(true_values: Floats, places: Records) -> Floats:
    """The true values, with NaN for a ramp that has no limit, or two limits that are unequal."""
    truthful = np.where(np.isfinite(true_values), true_values, np.nan)
    keys = places["key"]
    has_other_truth = places["truth"] != true_values[keys]
    truthful[keys[has_other_truth]] = np.nan
    return truthful
