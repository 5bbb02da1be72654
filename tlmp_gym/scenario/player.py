"""Who bids: a unit, or a firm that owns several, and the box it chooses from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.bids import Bounds, check_bounds, columns, default_bounds, true_value
from tlmp_gym.scenario.fleet import System

BoundsLike = Mapping[str, Sequence[float]]


def onto_box(actions: Floats, low: Floats, high: Floats) -> Floats:
    """Map [-1, 1] linearly onto a box, clipping what lies outside."""
    share = (np.minimum(np.maximum(actions, -1.0), 1.0) + 1.0) / 2.0
    # In this form both ends come out exactly, and the truth is usually one of them.
    return low * (1.0 - share) + high * share


class Player:
    """A bid is a row of values, one for each of `keys`. A firm's keys read UNIT.KEY."""

    def __init__(self, system: System, boxes: Mapping[str, BoundsLike | None]) -> None:
        """`boxes` has each unit's bounds; None stands for its strategy, or else the default."""
        self.names = list(boxes)
        self.units = np.array([system.index(name) for name in boxes])
        self.bounds: Bounds = {}
        self.targets: list[tuple[str, str]] = []
        scenario, ceiling = system.scenario, system.fleet.shortage_price
        for name, box in boxes.items():
            unit = scenario.units[name]
            if box is None:
                box = scenario.strategy.get(name) or default_bounds(unit, ceiling)
            for key, ends in check_bounds(name, unit, box, ceiling).items():
                self.bounds[key if len(boxes) == 1 else f"{name}.{key}"] = ends
                self.targets.append((name, key))
        self.keys = list(self.bounds)
        self.low, self.high = np.array(list(self.bounds.values())).T.copy()
        self.width = np.where(self.high > self.low, self.high - self.low, 1.0)
        truth = np.array([true_value(scenario.units[name], key) for name, key in self.targets])
        self.least_lie = np.clip(truth, self.low, self.high)
        places = [
            (i, system.index(name), column)
            for i, (name, key) in enumerate(self.targets)
            for column in columns(key)
        ]
        self._source, self._unit, self._column = np.array(places).T.copy()
        self._truth = system.fleet.truth
        # Where no one number is the truth (no ramp limit, or two unequal), NaN stands for it.
        self.truthful = np.where(np.isfinite(truth), truth, np.nan)
        differs = self._truth[self._unit, self._column] != truth[self._source]
        self.truthful[self._source[differs]] = np.nan

    def decode(self, actions: Any, count: int = 1) -> Floats:
        """`count` actions in [-1, 1] as bids, [count, key]. Actions outside it are clipped."""
        try:
            actions = np.asarray(actions, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"an action is {len(self.keys)} numbers, not {actions!r}") from None
        if actions.size != count * len(self.keys) or actions.shape[-1:] not in ((), self.low.shape):
            raise InputError(
                f"an action has one number for each of {', '.join(self.keys)}; "
                f"got the shape {actions.shape}"
            )
        if np.isnan(actions).any():
            raise InputError("an action must not hold NaN")
        return onto_box(actions.reshape(count, -1), self.low, self.high)

    def bidding(self, offers: Floats, values: Floats) -> Floats:
        """A copy of `offers`, [day, unit, parameter], with this player's bids. NaN is the truth."""
        offers, given = offers.copy(), values[:, self._source]
        truth = self._truth[self._unit, self._column]
        offers[:, self._unit, self._column] = np.where(np.isnan(given), truth, given)
        return offers

    def honest(self, offers: Floats) -> Floats:
        """A copy of `offers` with this player truthful."""
        offers = offers.copy()
        offers[:, self.units] = self._truth[self.units]
        return offers

    def as_bid(self, values: Floats) -> dict[str, float]:
        """One row of values by key, leaving out those that stand for the truth."""
        pairs = zip(self.keys, values.tolist(), strict=True)
        return {key: value for key, value in pairs if value == value}

    def as_values(self, bid: Mapping[str, float]) -> Floats:
        """A bid as a row of values. What it leaves out is truthful."""
        for key in bid:
            if key not in self.bounds:
                raise unknown("parameter (it needs bounds)", key, self.bounds)
        pairs = zip(self.keys, self.truthful, strict=True)
        return np.array([bid.get(key, truth) for key, truth in pairs], dtype=float)
