"""The bids that lie within some bounds, as rows of numbers.

A row runs key by key. A key has one entry, or with several periods one entry for each period:

    bounds {"cost": ..., "soc_max": ...} and 3 periods  ->  [cost, cost, cost, soc_max]

NaN stands for the truth where no one number does, as for a ramp that has no limit. Such a key is
left out of the bid, so a day-ahead key then follows its real-time twin.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.jit import compiled
from tlmp_gym.scenario.bids import Bid, Bounds, is_list
from tlmp_gym.scenario.bounds import caps_charge_value, caps_day_ahead_charge_value
from tlmp_gym.scenario.parameters import (
    DAY_AHEAD_PREFIX,
    INITIAL_SOC,
    BlockCost,
    Parameter,
    parameter_of,
)
from tlmp_gym.scenario.unit import Unit
from tlmp_gym.scenario.wash_trades import highest_charge_value


class Axis(NamedTuple):
    """One key of a bid."""

    owner: str  # the name of the unit whose parameter it is
    unit: Unit
    parameter: Parameter
    entries: slice  # its place in a row

    @property
    def size(self) -> int:
        """How many entries it has."""
        return int(self.entries.stop - self.entries.start)


def check_periods(periods: Any, intervals: int) -> int:
    """Return `periods` if the day's `intervals` can be cut into that many equal periods."""
    is_count = isinstance(periods, int | np.integer) and not isinstance(periods, bool)
    if not is_count or periods < 1 or intervals % periods != 0:
        choices = [str(count) for count in range(1, intervals + 1) if intervals % count == 0]
        raise InputError(
            f"periods must divide the day's {intervals} intervals, so it cannot be {periods!r}; "
            f"choose from {', '.join(choices)}"
        )
    return int(periods)


@compiled
def onto_box(actions: Floats, low: Floats, high: Floats) -> Floats:
    """Map `actions`, [bid, entry], linearly from [-1, 1] onto the box from `low` to `high`.

    Actions outside [-1, 1] are clipped.
    """
    values = np.empty(actions.shape)
    for bid in range(len(actions)):
        for entry in range(len(low)):
            clipped = min(max(actions[bid, entry], -1.0), 1.0)
            share = (clipped + 1.0) / 2.0
            # In this form both ends come out exactly, and the truth is usually one of them.
            values[bid, entry] = low[entry] * (1.0 - share) + high[entry] * share
    return values


class BidSpace:
    """The rows of one unit's bids, or of a firm's.

    Attributes:
        periods: How many values a key has, if it may be a list and its truth is no series.
        bounds: Each key's low and high. A firm's keys read UNIT.KEY.
        axes: Each key's `Axis`.
        size: The number of entries in a row.
        low: Each entry's low bound, and `high` likewise.
        width: Each entry's high less its low, or 1 if those are equal.
        is_price: Whether each entry is a price. The others are limits.
        true_values: Each entry's `Parameter.true_value`.
        least_lie: The row within the bounds that is nearest to `true_values`.
        truthful: The truthful row.
    """

    def __init__(
        self, units: Mapping[str, Unit], boxes: Mapping[str, Bounds], wide: bool, periods: int
    ) -> None:
        """`units` and their checked `boxes` are by name, and both at the size that bids."""
        self.wide = wide
        self.periods = periods
        self.bounds: Bounds = {}
        self.axes: dict[str, Axis] = {}
        self.size = 0
        self._capped: list[tuple[Axis, Axis]] = []  # a cost, and the charge value that it caps
        for name, box in boxes.items():
            prefix = f"{name}." if len(boxes) > 1 else ""
            for key, ends in box.items():
                self.bounds[prefix + key] = ends
                self.axes[prefix + key] = self._new_axis(name, units[name], parameter_of(key))
            if caps_charge_value(box, wide):
                self._cap_charge_value(prefix)
            if caps_day_ahead_charge_value(box, wide):
                self._cap_charge_value(prefix + DAY_AHEAD_PREFIX)

        axes = self.axes.values()
        self.low = self.by_entry([low for low, _ in self.bounds.values()])
        self.high = self.by_entry([high for _, high in self.bounds.values()])
        self.width = np.where(self.high > self.low, self.high - self.low, 1.0)
        self.is_price = self.by_entry([axis.parameter.is_price for axis in axes]) > 0
        self.true_values = self.by_entry([axis.parameter.true_value(axis.unit) for axis in axes])
        self.least_lie = np.clip(self.true_values, self.low, self.high)
        self.truthful = self.by_entry([_truthful_value(axis, boxes[axis.owner]) for axis in axes])

    @property
    def keys(self) -> list[str]:
        """The keys, in order."""
        return list(self.bounds)

    def axis(self, key: str) -> Axis:
        """The axis of a key that a user has named."""
        if key not in self.axes:
            raise unknown("parameter (it needs bounds)", key, self.axes)
        return self.axes[key]

    def by_entry(self, by_key: Any) -> Floats:
        """Repeat values that are by [..., key] for each entry of their key."""
        sizes = [axis.size for axis in self.axes.values()]
        return np.array(by_key, dtype=float).repeat(sizes, axis=-1)

    def decode(self, actions: Any, count: int = 1) -> Floats:
        """Turn `count` actions in [-1, 1] into rows, clipping what lies outside."""
        try:
            actions = np.array(actions, dtype=float, order="C")
        except (TypeError, ValueError):
            raise InputError(f"an action is {self.size} numbers, not {actions!r}") from None
        last_axis_fits = actions.ndim == 0 or actions.shape[-1] == self.size
        if actions.size != count * self.size or not last_axis_fits:
            raise InputError(f"an action has {self._described()}; got the shape {actions.shape}")
        if np.count_nonzero(np.isnan(actions)):
            raise InputError("an action must not hold NaN")
        values = onto_box(actions.reshape(count, -1), self.low, self.high)
        return self.without_wash(values)

    def without_wash(self, values: Floats) -> Floats:
        """These rows, with any charge value lowered until it is no wash trade.

        Only wide bounds need that. The array that is passed in does not change.
        """
        for cost, charge_value in self._capped:
            ceiling = highest_charge_value(cost.unit, values[..., cost.entries])
            if charge_value.size < cost.size:
                ceiling = ceiling.min(axis=-1, keepdims=True)
            values = values.copy()
            capped = values[..., charge_value.entries]
            np.minimum(capped, ceiling, out=capped)
        return values

    def is_truthful(self, values: Floats) -> bool:
        """Whether all of these rows are the truth."""
        return not self._is_lie(values).any()

    def misreported(self, values: Floats) -> list[str]:
        """The keys for which one row is not the truth."""
        is_lie = self._is_lie(values)
        return [key for key, axis in self.axes.items() if is_lie[axis.entries].any()]

    def by_key(self, values: Floats) -> dict[str, Floats]:
        """Rows as an array for each key: by [row], or if it has periods by [row, period]."""
        return {
            key: values[:, axis.entries if axis.size > 1 else axis.entries.start]
            for key, axis in self.axes.items()
        }

    def as_bid(self, values: Floats) -> dict[str, Any]:
        """One row as a bid. A key with periods gets a list, and one that is NaN is left out."""
        numbers = self.without_wash(values).tolist()
        bid = {}
        for key, axis in self.axes.items():
            first = numbers[axis.entries.start]
            if not math.isnan(first):
                bid[key] = numbers[axis.entries] if axis.size > 1 else first
        return bid

    def as_values(self, bid: Bid) -> Floats:
        """A bid as a row. What it leaves out is truthful, or follows its real-time twin."""
        values = self.truthful.copy()
        for key, value in bid.items():
            entries = self.axis(key).entries
            values[entries] = self.by_period(key, value if is_list(value) else [value])
        self.fill_twins(values, stated=bid)
        return values

    def fill_twins(self, values: Floats, stated: Collection[str]) -> None:
        """Make the `stated` keys hold in both markets, except where their twins are stated too.

        The `values` are by [..., entry], and are changed in place.
        """
        for key, twin in self.axes.items():
            if not twin.parameter.is_day_ahead or key in stated:
                continue
            fields = {part.key for part in twin.parameter.parts}
            for axis in map(self.axis, stated):
                if axis.owner != twin.owner or axis.parameter.is_day_ahead:
                    continue
                if axis.parameter.key == twin.parameter.key:
                    values[..., twin.entries] = values[..., axis.entries]
                elif fields & {part.key for part in axis.parameter.parts}:
                    # No one number need fit "ramp" if "ramp_up" is stated, so it is left out.
                    values[..., twin.entries] = np.nan

    def by_period(self, key: str, values: Any) -> Floats:
        """Spread a key's `values`, by [..., period of their own], over its entries."""
        axis = self.axes[key]
        size = axis.size
        values = np.asarray(values, dtype=float)
        given = values.shape[-1]
        if len(axis.parameter.true_series(axis.unit)) > 1 and given > 1:
            raise InputError(f"the true {key} is a series, so a bidder gives it only one number")
        if size % given != 0:
            raise InputError(
                f"{key} has {given} values, which do not fit the {size} that may be bid here; "
                f"set periods to {given}"
            )
        return values.repeat(size // given, axis=-1)

    def _cap_charge_value(self, prefix: str) -> None:
        self._capped.append((self.axes[f"{prefix}cost"], self.axes[f"{prefix}charge_value"]))

    def _new_axis(self, name: str, unit: Unit, parameter: Parameter) -> Axis:
        has_periods = parameter.may_be_list and len(parameter.true_series(unit)) == 1
        start = self.size
        self.size += self.periods if has_periods else 1
        return Axis(name, unit, parameter, entries=slice(start, self.size))

    def _is_lie(self, values: Floats) -> np.ndarray:
        values = self.without_wash(values)
        return np.asarray(~np.isnan(values) & (values != self.truthful))

    def _described(self) -> str:
        if self.periods == 1:
            return f"one number for each of {', '.join(self.axes)}"
        counts = [f"{axis.size} for {key}" for key, axis in self.axes.items()]
        return f"{self.size} numbers: {', '.join(counts)}"


def _truthful_value(axis: Axis, box: Bounds) -> float:
    """The number that is the truth for a key, or NaN if there is none.

    There is none for a ramp without a limit, for two ramp limits that differ, for a later block
    whose price would follow a false `cost`, and for the initial SOC, which may differ by day.
    """
    parameter = axis.parameter
    true_values = {part.true_value(axis.unit) for part in parameter.parts}
    has_cost = "cost" in box or (parameter.is_day_ahead and "day_ahead_cost" in box)
    follows_cost = isinstance(parameter, BlockCost) and has_cost
    if len(true_values) > 1 or np.inf in true_values or follows_cost or parameter == INITIAL_SOC:
        return np.nan
    return true_values.pop()
