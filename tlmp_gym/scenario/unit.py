"""The paper's general resource: a generator, a store, an elastic load or a DERA.

A unit has a discharge side, a charge side, or both, and it may have a state of charge (SOC). A DERA
is an aggregator of distributed energy resources, which has both sides and no SOC.
"""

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
    Fraction,
    Limit,
    Loss,
    Name,
    Paths,
    Price,
    Ramp,
    Section,
)

# These limits may vary by interval.
SERIES_KEYS = ("capacity", "min_output", "charge_capacity", "soc_min", "soc_max")
_AVAILABILITY_KEYS = ("capacity_noise", "capacity_error", "capacity_paths", "nameplate", "weather")
_WIDTH_TOLERANCE = 1e-5  # MW by which the cost blocks may fall short of the capacity


class Unit(Section):
    """A unit's true parameters, in MW, MWh, MW per hour and $/MWh."""

    bus: BusName | None = None
    cost: Cost | None = None
    capacity: Limit | None = None
    capacity_noise: Fraction = 0.0
    capacity_error: Fraction = 0.0
    capacity_paths: Paths | None = None
    nameplate: Amount | None = None
    weather: Name | None = None
    min_output: Limit = 0.0
    ramp_up: Ramp = math.inf
    ramp_down: Ramp = math.inf
    initial_output: Amount | None = None
    charge_value: Price | None = None
    charge_capacity: Limit | None = None
    min_charge: Amount = 0.0
    charge_ramp_up: Ramp = math.inf
    charge_ramp_down: Ramp = math.inf
    initial_charge: Amount | None = None
    soc_min: Limit = 0.0
    soc_max: Limit | None = None
    initial_soc: Amount | None = None
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    self_discharge: Loss = 0.0

    @property
    def discharges(self) -> bool:
        """Whether it has a discharge side."""
        only_charges = self._is_filler_zero("capacity") and self.charges
        return self.cost is not None and not only_charges

    @property
    def charges(self) -> bool:
        """Whether it has a charge side."""
        only_discharges = self._is_filler_zero("charge_capacity") and self.cost is not None
        return self.charge_value is not None and not only_discharges

    @property
    def stores(self) -> bool:
        """Whether it has a state of charge."""
        return self.soc_max is not None

    @property
    def is_uncertain(self) -> bool:
        """Whether its `capacity` is only a forecast of what will be available."""
        has_keys = self.capacity_noise or self.capacity_error or self.capacity_paths is not None
        return bool(has_keys) and self.peak("capacity") > 0

    @property
    def most_available(self) -> float:
        """The MW to which its availability is clipped: `nameplate`, or else its peak capacity."""
        return self.peak("capacity") if self.nameplate is None else self.nameplate

    @property
    def first_soc(self) -> float:
        """The MWh with which it begins: `initial_soc`, or else the first interval's minimum."""
        return self.series("soc_min")[0] if self.initial_soc is None else self.initial_soc

    def retention(self, hours: float) -> float:
        """The share of its stored energy that self-discharge leaves after so many `hours`."""
        return float((1 - self.self_discharge) ** hours)

    @property
    def has_blocks(self) -> bool:
        """Whether its cost is given as a list of [MW, $/MWh] blocks."""
        return isinstance(self.cost, list) and isinstance(self.cost[0], list)

    @property
    def stack(self) -> list[list[float]]:
        """The cost as [MW, $/MWh] blocks. There are none without a discharge side.

        A cost that is not given in blocks makes one endless block, at the price of its peak.
        """
        if self.cost is None or not self.discharges:
            return []
        if not self.has_blocks:
            return [[math.inf, max(self.series("cost"))]]
        blocks: Any = self.cost
        return list(blocks)

    def dips(self, key: str) -> np.ndarray:
        """How far a price lies from its peak in each interval: zero or less, $/MWh."""
        prices = np.array(self.series(key))
        return prices - prices.max()

    def series(self, key: str) -> list[float]:
        """A limit or a price as a list by interval, which has one value if it is constant.

        A cost in blocks gives the first block's price. A capacity that is left out is the blocks'
        total width, and anything else that is left out is zero.
        """
        value = getattr(self, key)
        if key == "cost" and self.has_blocks:
            _, first_price = value[0]
            return [first_price]
        if value is None and key == "capacity":
            return [sum(width for width, _ in self.stack)]
        if value is None:
            return [0.0]
        return value if isinstance(value, list) else [value]

    def peak(self, key: str) -> float:
        """The highest value in the `series` of a limit or a price."""
        return max(self.series(key))

    def limit_pair(self, low_key: str, high_key: str) -> tuple[np.ndarray, np.ndarray]:
        """A minimum and its maximum by interval. The shorter is repeated to match the longer."""
        low = self.series(low_key)
        high = self.series(high_key)
        length = max(len(low), len(high))
        return np.resize(low, length), np.resize(high, length)

    def _is_filler_zero(self, key: str) -> bool:
        """Tables often fill the side that a unit lacks with zeros. That does not make it a DERA."""
        return getattr(self, key) == 0 and not self.stores

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_keys_go_together()
        if self.has_blocks and self.discharges:
            self._check_stack()
        elif self.discharges and self.capacity is None:
            raise ValueError("cost is given, so capacity is needed too")
        self._check_limit_order("min_output", "capacity")
        self._check_limit_order("min_charge", "charge_capacity")
        self._check_limit_order("soc_min", "soc_max")
        self._check_initial_soc()
        self._check_availability()
        return self

    def _check_keys_go_together(self) -> None:
        self._require(
            "cost", if_given=("capacity", "min_output", "ramp_up", "ramp_down", "initial_output")
        )
        self._require("cost", if_given=_AVAILABILITY_KEYS)
        self._require(
            "charge_value",
            if_given=(
                "charge_capacity",
                "min_charge",
                "charge_ramp_up",
                "charge_ramp_down",
                "initial_charge",
            ),
        )
        if self.charge_value is not None and self.charge_capacity is None:
            raise ValueError("charge_value is given, so charge_capacity is needed too")
        self._require(
            "soc_max",
            if_given=(
                "soc_min",
                "initial_soc",
                "charge_efficiency",
                "discharge_efficiency",
                "self_discharge",
            ),
        )
        if not (self.discharges or self.charges):
            raise ValueError("give it cost and capacity, or charge_value and charge_capacity")

    def _require(self, needed: str, if_given: tuple[str, ...]) -> None:
        """A key counts as given if its value is neither its default nor zero."""
        if getattr(self, needed) is not None:
            return
        for key in if_given:
            if getattr(self, key) not in (Unit.model_fields[key].default, 0):
                raise ValueError(f"{key} is given, so {needed} is needed too")

    def _check_stack(self) -> None:
        widths = [width for width, _ in self.stack]
        prices = [price for _, price in self.stack]
        if min(widths) <= 0:
            raise ValueError("each cost block is [MW, $/MWh], with a width above 0 MW")
        if any(later < earlier for earlier, later in pairwise(prices)):
            raise ValueError("cost blocks must be convex: list them from cheapest to dearest")
        peak = max(self.series("capacity"))
        if peak > sum(widths) + _WIDTH_TOLERANCE:
            raise ValueError(f"capacity is {peak:g} MW, but the cost blocks cover {sum(widths):g}")

    def _check_limit_order(self, low_key: str, high_key: str) -> None:
        low, high = self.limit_pair(low_key, high_key)
        crossed = low > high
        if crossed.any():
            t = int(np.argmax(crossed))
            where = f" in interval {t + 1}" if len(low) > 1 else ""
            raise ValueError(f"{low_key} {low[t]:g} is above {high_key} {high[t]:g}{where}")

    def _check_availability(self) -> None:
        peak = self.peak("capacity")
        if self.most_available < peak:
            raise ValueError(f"nameplate {self.most_available:g} is below capacity {peak:g}")
        if self.capacity_paths is None:
            return
        if self.capacity_error:
            raise ValueError("give either capacity_paths or capacity_error, but not both")
        if peak == 0:
            raise ValueError("capacity_paths needs a capacity that is above 0 in some interval")

    def _check_initial_soc(self) -> None:
        """A limit that is a list holds as each interval ends, so a day may begin outside it."""
        if self.initial_soc is None or self.soc_max is None:
            return
        low = 0.0 if isinstance(self.soc_min, list) else self.soc_min
        high = math.inf if isinstance(self.soc_max, list) else self.soc_max
        if not low <= self.initial_soc <= high:
            raise ValueError(
                f"initial_soc {self.initial_soc:g} must lie between soc_min "
                f"{min(self.series('soc_min')):g} and soc_max {self.peak('soc_max'):g}"
            )
