"""Who bids: a unit, or a firm that owns several, and the box it chooses from."""

from collections.abc import Mapping, Sequence
from typing import Any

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


@compiled
def onto_box(actions: Floats, low: Floats, high: Floats) -> Floats:
    """Map [-1, 1] linearly onto a box, [bid, key], clipping what lies outside."""
    values = np.empty(actions.shape)
    for i in range(len(actions)):
        for key in range(len(low)):
            share = (min(max(actions[i, key], -1.0), 1.0) + 1.0) / 2.0
            # In this form both ends come out exactly, and the truth is usually one of them.
            values[i, key] = low[key] * (1.0 - share) + high[key] * share
    return values


@compiled
def write_bids(offers: Floats, values: Floats, places: Records) -> None:
    for day in range(len(offers)):
        for place in places:
            value = values[min(day, len(values) - 1), place["key"]]
            offers[day, place["unit"], place["column"]] = (
                place["truth"] if np.isnan(value) else value
            )


class Player:
    """A bid is a row of values, one for each of `keys`. A firm's keys read UNIT.KEY."""

    def __init__(
        self, system: System, boxes: Mapping[str, BoundsLike | None], wide: bool = False
    ) -> None:
        """`boxes` has each unit's bounds at its own size, even if its small copy is what bids.

        None stands for the widest bounds if `wide`, else for its strategy, else for the default.
        """
        self.boxes = {name: _box(system, name, box, wide) for name, box in boxes.items()}
        self.label, self.wide = next(iter(boxes)), wide
        self.small = self.label in system.small_copies
        self.names = [system.small_copies.get(name, name) for name in boxes]
        self.units = np.array([system.index(name) for name in self.names])
        scenario = system.scenario
        self.megawatts = sum(megawatts(scenario.units[name]) for name in self.names)
        if self.small and not self.megawatts:
            raise InputError(f"{self.label} has no capacity, so it has no gain per MW")
        prices_allowed = system.fleet.bid_floor, system.fleet.shortage_price
        self.bounds: Bounds = {}
        self.targets: list[tuple[str, str]] = []
        self._capped: list[tuple[Unit, int, int]] = []
        for name, (label, box) in zip(self.names, self.boxes.items(), strict=True):
            for key, ends in (shrunk_bounds(box) if self.small else box).items():
                self.bounds[key if len(boxes) == 1 else f"{label}.{key}"] = ends
                self.targets.append((name, key))
            system.note_floor(name, {key: low for key, (low, _) in box.items()})
            if caps_charge_value(box, wide):
                cost, value = (self.targets.index((name, key)) for key in ("cost", "charge_value"))
                self._capped.append((scenario.units[name], cost, value))
        self.keys = list(self.bounds)
        self.low, self.high = np.array(list(self.bounds.values())).T.copy()
        self.width = np.where(self.high > self.low, self.high - self.low, 1.0)
        truth = np.array([true_value(scenario.units[name], key) for name, key in self.targets])
        self.true_values, self.least_lie = truth, np.clip(truth, self.low, self.high)
        # [low | high, key]: how far any bounds could go
        self.outermost = np.array(
            [outermost(scenario.units[name], key, *prices_allowed) for name, key in self.targets]
        ).T
        self._truth = system.fleet.truth
        places = [
            (self._truth[system.index(name), column], i, system.index(name), column)
            for i, (name, key) in enumerate(self.targets)
            for column in columns(key)
        ]
        self.places = np.array(places, fields("truth", "key unit column"))
        # Where no one number is the truth (no ramp limit, or two unequal), NaN stands for it.
        self.truthful = np.where(np.isfinite(truth), truth, np.nan)
        keys = self.places["key"]
        self.truthful[keys[self.places["truth"] != truth[keys]]] = np.nan

    def decode(self, actions: Any, count: int = 1) -> Floats:
        """`count` actions in [-1, 1] as bids, [count, key]. Actions outside it are clipped."""
        try:
            actions = np.array(actions, float, order="C")
        except (TypeError, ValueError):
            raise InputError(f"an action is {len(self.keys)} numbers, not {actions!r}") from None
        if actions.size != count * len(self.keys) or actions.shape[-1:] not in ((), self.low.shape):
            raise InputError(
                f"an action has one number for each of {', '.join(self.keys)}; "
                f"got the shape {actions.shape}"
            )
        if np.count_nonzero(np.isnan(actions)):
            raise InputError("an action must not hold NaN")
        return self.without_wash(onto_box(actions.reshape(count, -1), self.low, self.high))

    def without_wash(self, values: Floats) -> Floats:
        """Bids, [..., key], with each charge value lowered as far as wide bounds need."""
        for unit, cost, value in self._capped:
            values, ceiling = values.copy(), highest_charge_value(unit, values[..., cost])
            values[..., value] = np.minimum(values[..., value], ceiling)
        return values

    def bidding(self, offers: Floats, values: Floats) -> Floats:
        """A copy of `offers`, [day, unit, parameter], with this player's bids. NaN is the truth."""
        offers = offers.copy()
        write_bids(offers, np.array(self.without_wash(values), float, order="C"), self.places)
        return offers

    def honest(self, offers: Floats) -> Floats:
        """A copy of `offers` with this player truthful."""
        offers = offers.copy()
        offers[:, self.units] = self._truth[self.units]
        return offers

    def is_truthful(self, values: Floats) -> bool:
        """Whether all of these bids, [..., key], are the truth."""
        values = self.without_wash(values)
        return bool((np.isnan(values) | (values == self.truthful)).all())

    def lies(self, values: Floats) -> list[int]:
        """The places in one row of values that are not the truth."""
        values = self.without_wash(values)
        return np.flatnonzero(~np.isnan(values) & (values != self.truthful)).tolist()

    def as_bid(self, values: Floats) -> dict[str, float]:
        """One row of values by key, leaving out those that stand for the truth."""
        pairs = zip(self.keys, self.without_wash(values).tolist(), strict=True)
        return {key: value for key, value in pairs if value == value}

    def as_values(self, bid: Mapping[str, float]) -> Floats:
        """A bid as a row of values. What it leaves out is truthful."""
        for key in bid:
            if key not in self.bounds:
                raise unknown("parameter (it needs bounds)", key, self.bounds)
        pairs = zip(self.keys, self.truthful, strict=True)
        return np.array([bid.get(key, truth) for key, truth in pairs], dtype=float)


def _box(system: System, name: str, box: BoundsLike | None, wide: bool) -> Bounds:
    unit, fleet = system.given.unit(name), system.fleet
    if box is None and wide:
        box = wide_bounds(unit, fleet.bid_floor, fleet.shortage_price, fleet.hours)
    elif box is None:
        box = system.given.strategy.get(name) or default_bounds(unit, fleet.shortage_price)
    return check_bounds(name, unit, box, fleet.shortage_price, wide)
