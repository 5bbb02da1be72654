"""The paper's general resource: a generator, a store, an elastic load or a DERA."""

import math
from itertools import pairwise
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from tlmp_gym.scenario.fields import (
    Amount,
    BusName,
    Cost,
    Efficiency,
    PowerLimit,
    Price,
    Ramp,
    Section,
)

DISCHARGE_KEYS = ("cost", "capacity", "min_output", "ramp_up", "ramp_down")
CHARGE_KEYS = (
    "charge_value",
    "charge_capacity",
    "min_charge",
    "charge_ramp_up",
    "charge_ramp_down",
)
SOC_KEYS = ("soc_min", "soc_max")
SERIES_KEYS = ("capacity", "min_output", "charge_capacity")


class Unit(Section):
    """A unit's true parameters, in MW, MWh, MW per hour and $/MWh."""

    bus: BusName | None = None
    cost: Cost | None = None
    capacity: PowerLimit | None = None
    min_output: PowerLimit = 0.0
    ramp_up: Ramp = math.inf
    ramp_down: Ramp = math.inf
    initial_output: Amount | None = None
    charge_value: Price | None = None
    charge_capacity: PowerLimit | None = None
    min_charge: Amount = 0.0
    charge_ramp_up: Ramp = math.inf
    charge_ramp_down: Ramp = math.inf
    initial_charge: Amount | None = None
    soc_min: Amount = 0.0
    soc_max: Amount | None = None
    initial_soc: Amount | None = None
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0

    @property
    def discharges(self) -> bool:
        only_charges = self._is_zero("capacity") and self.charges
        return self.cost is not None and not only_charges

    @property
    def charges(self) -> bool:
        only_discharges = self._is_zero("charge_capacity") and self.cost is not None
        return self.charge_value is not None and not only_discharges

    @property
    def stores(self) -> bool:
        return self.soc_max is not None

    @property
    def has_blocks(self) -> bool:
        return isinstance(self.cost, list) and isinstance(self.cost[0], list)

    @property
    def stack(self) -> list[list[float]]:
        """The cost as [MW, $/MWh] blocks, at its peak; empty without a discharge side."""
        if self.cost is None or not self.discharges:
            return []
        blocks: Any = self.cost if self.has_blocks else [[math.inf, max(self.series("cost"))]]
        return list(blocks)

    def dips(self, key: str) -> np.ndarray:
        """How far a price lies from its peak in each interval: zero or less, $/MWh."""
        prices = np.array(self.series(key))
        return prices - prices.max()

    def series(self, key: str) -> list[float]:
        """A limit or a price as a list: of one value if it is constant. Of blocks, the first."""
        value = getattr(self, key)
        if key == "cost" and self.has_blocks:
            value = value[0][1]
        if value is None:
            value = sum(width for width, _ in self.stack) if key == "capacity" else 0.0
        return value if isinstance(value, list) else [value]

    def limit_pair(self, low_key: str, high_key: str) -> tuple[np.ndarray, np.ndarray]:
        """A minimum and its maximum, interval by interval, the shorter one repeated."""
        low, high = self.series(low_key), self.series(high_key)
        length = max(len(low), len(high))
        return np.resize(low, length), np.resize(high, length)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._needs("cost", "capacity", "min_output", "ramp_up", "ramp_down", "initial_output")
        self._needs(*CHARGE_KEYS, "initial_charge")
        if self.charge_value is not None and self.charge_capacity is None:
            raise ValueError("charge_value is given, so charge_capacity is needed too")
        self._needs(
            "soc_max", "soc_min", "initial_soc", "charge_efficiency", "discharge_efficiency"
        )
        if not (self.discharges or self.charges):
            raise ValueError("give it cost and capacity, or charge_value and charge_capacity")
        if self.has_blocks and self.discharges:
            self._check_stack()
        elif self.discharges and self.capacity is None:
            raise ValueError("cost is given, so capacity is needed too")
        pairs = ("min_output", "capacity"), ("min_charge", "charge_capacity"), SOC_KEYS
        for low_key, high_key in pairs:
            low, high = self.limit_pair(low_key, high_key)
            if (low > high).any():
                t = int(np.argmax(low > high))
                where = f" in interval {t + 1}" if len(low) > 1 else ""
                raise ValueError(f"{low_key} {low[t]:g} is above {high_key} {high[t]:g}{where}")
        start, top = self.initial_soc, self.soc_max
        if start is not None and top is not None and not self.soc_min <= start <= top:
            raise ValueError(
                f"initial_soc {start:g} must lie between soc_min {self.soc_min:g} "
                f"and soc_max {top:g}"
            )
        return self

    def _is_zero(self, key: str) -> bool:
        """Tables often fill the side that a unit lacks with zeros. That does not make it a DERA."""
        return getattr(self, key) == 0 and not self.stores

    def _needs(self, needed: str, *keys: str) -> None:
        if getattr(self, needed) is None:
            for key in keys:
                if getattr(self, key) not in (Unit.model_fields[key].default, 0):
                    raise ValueError(f"{key} is given, so {needed} is needed too")

    def _check_stack(self) -> None:
        widths, prices = zip(*self.stack, strict=True)
        if min(widths) <= 0:
            raise ValueError("each cost block is [MW, $/MWh], with a width above 0 MW")
        if any(later < earlier for earlier, later in pairwise(prices)):
            raise ValueError("cost blocks must be convex: list them from cheapest to dearest")
        peak = max(self.series("capacity"))
        if peak > sum(widths) + 1e-5:
            raise ValueError(f"capacity is {peak:g} MW, but the cost blocks cover {sum(widths):g}")
