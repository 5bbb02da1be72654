"""Who bids: a unit, or a firm that owns several, and the box it chooses from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError
from tlmp_gym.scenario.bids import Bounds, check_bounds, columns, default_bounds, true_value
from tlmp_gym.scenario.fleet import System

BoundsLike = Mapping[str, Sequence[float]]


class Player:
    """A bid is a row of values, one for each of `keys`. A firm's keys read UNIT.KEY."""

    def __init__(self, system: System, boxes: Mapping[str, BoundsLike | None]) -> None:
        """`boxes` has each unit's bounds; None stands for its strategy, or else the default."""
        self.names = list(boxes)
        self.units = np.array([system.index(name) for name in boxes])
        self.bounds: Bounds = {}
        self._targets: list[tuple[str, str]] = []
        scenario, ceiling = system.scenario, system.fleet.shortage_price
        for name, box in boxes.items():
            unit = scenario.units[name]
            if box is None:
                box = scenario.strategy.get(name) or default_bounds(unit, ceiling)
            for key, ends in check_bounds(name, unit, box, ceiling).items():
                self.bounds[key if len(boxes) == 1 else f"{name}.{key}"] = ends
                self._targets.append((name, key))
        self.keys = list(self.bounds)
        self.low, self.high = np.array(list(self.bounds.values())).T.copy()
        self.truthful = np.array([true_value(scenario.units[n], key) for n, key in self._targets])
        places = [
            (i, system.index(name), column)
            for i, (name, key) in enumerate(self._targets)
            for column in columns(key)
        ]
        self._source, self._unit, self._column = np.array(places).T.copy()
        self._truth = system.fleet.truth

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
        share = (np.minimum(np.maximum(actions, -1.0), 1.0).reshape(count, -1) + 1.0) / 2.0
        # In this form both ends come out exactly, and the truth is usually one of them.
        return self.low * (1.0 - share) + self.high * share

    def encode(self, values: Floats) -> Floats:
        """The actions nearest to some bids."""
        width = np.where(self.high > self.low, self.high - self.low, 1.0)
        return np.clip(2 * (values - self.low) / width - 1, -1, 1)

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
        return np.array([bid.get(key, np.nan) for key in self.keys], dtype=float)
