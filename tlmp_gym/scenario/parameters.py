"""The parameters that a unit may bid. Each is declared here, in one place.

Each kind of parameter is a class. It states the unit of measurement, the true value, the default
and the widest bounds, and the range that passes mitigation's conduct test. `PARAMETERS` then gives
each parameter its key, and names the field of an offer that it sets. The fields are listed in
`offers.py`, and what each does to the market is stated in `terms.py`. True values come from `Unit`.

With a day-ahead market every parameter has a twin, whose key begins with "day_ahead_". It replaces
the parameter in that market.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE, SOC
from tlmp_gym.scenario.mitigation import Mitigation
from tlmp_gym.scenario.unit import Unit
from tlmp_gym.scenario.wash_trades import break_even_charge_value, round_trip_efficiency

Range = tuple[float, float]  # a low and a high
# Given a key, this gives its true value: one number, or an array if it is wanted by interval.
Truth = Callable[[str], Any]

DAY_AHEAD_PREFIX = "day_ahead_"
_MIN_PRICE_RANGE = 10  # $/MWh that the default bounds give a price that is near zero
_CHANNEL_NAMES = {DISCHARGE: "discharge side", CHARGE: "charge side", SOC: "state of charge"}


class MarketRules(NamedTuple):
    """What a parameter's bounds need to know of the market."""

    floor: float  # the lowest price that a bid counts at, $/MWh
    cap: float  # the highest price that may be bid, $/MWh
    hours: float  # the length of an interval
    has_day_ahead: bool


@dataclass(frozen=True)
class Parameter:
    """Something that a unit may misreport.

    Attributes:
        key: Its name in a bid, without any day-ahead prefix.
        channel: The side of the unit that it belongs to, or the state of charge.
        field: The field of that channel's offer that it sets. It is empty if it only sets `parts`.
        is_day_ahead: Whether it holds only in the day-ahead market.
        unit_of_measure: What its values are measured in.
        lie: The kind of lie that it counts as, when each kind is searched alone.
        is_price: Whether it is a price. Otherwise it is a limit, and shrinks with a small unit.
        may_be_negative: Whether a value below zero means anything.
        may_be_infinite: Whether infinity may be bid, to say that there is no limit.
        may_be_list: Whether a bid may give it a value for each interval.
    """

    key: str
    channel: int
    field: str
    _: KW_ONLY
    is_day_ahead: bool = False

    unit_of_measure: ClassVar[str]
    lie: ClassVar[str]
    is_price: ClassVar[bool] = False
    may_be_negative: ClassVar[bool] = False
    may_be_infinite: ClassVar[bool] = False
    may_be_list: ClassVar[bool] = True

    @property
    def bid_key(self) -> str:
        """Its name in a bid."""
        return DAY_AHEAD_PREFIX + self.key if self.is_day_ahead else self.key

    @property
    def parts(self) -> tuple["Parameter", ...]:
        """The parameters that a bid of this one sets. For most, that is only itself."""
        return (self,)

    def lacking(self, unit: Unit) -> str | None:
        """Name what the unit would need in order to bid this, or return None if it can."""
        has_channel = {DISCHARGE: unit.discharges, CHARGE: unit.charges, SOC: unit.stores}
        return None if has_channel[self.channel] else _CHANNEL_NAMES[self.channel]

    def true_series(self, unit: Unit) -> list[float]:
        """The true value by interval. The list has one value if that is constant."""
        return unit.series(self.key)

    def true_value(self, unit: Unit) -> float:
        """The one number that stands for the truth. For a series it is the peak."""
        return max(self.true_series(unit))

    def default_bounds(self, unit: Unit, cap: float) -> Range | None:
        """Bounds within which the unit can only withhold, or None if there are none."""
        return None

    def wide_bounds(self, unit: Unit, market: MarketRules) -> Range | None:
        """Bounds that hold all that the unit can still deliver, or None if there are none."""
        return None

    def outermost(self, unit: Unit, market: MarketRules) -> Range:
        """The low and high beyond which a bid is refused, or has no more effect."""
        return 0.0, math.inf

    def passing(self, unit: Unit, test: Mitigation, hours: float) -> Range:
        """The range of one number for the day that passes the conduct test, if all else is true."""
        raise NotImplementedError


class Price(Parameter):
    """A parameter that sets the price of one or more blocks.

    Several of them can act on one block, so the conduct test is made on the blocks' prices.
    """

    unit_of_measure = "$/MWh"
    lie = "cost"
    is_price = True
    may_be_negative = True

    def outermost(self, unit: Unit, market: MarketRules) -> Range:
        return market.floor, market.cap

    def values_for(self, unit: Unit, prices: Floats) -> Floats:
        """The values of this parameter that put one of the unit's blocks at one of the `prices`."""
        return prices


class Cost(Price):
    """The price of the first block of output. The later blocks move with it."""

    def true_series(self, unit: Unit) -> list[float]:
        return unit.series("cost") if unit.discharges else [0.0]

    def default_bounds(self, unit: Unit, cap: float) -> Range:
        cost = self.true_value(unit)
        dearest = cost + _stack_rise(unit)
        rise = min(max(abs(cost), _MIN_PRICE_RANGE), cap - dearest)
        return cost, cost + rise

    def wide_bounds(self, unit: Unit, market: MarketRules) -> Range:
        low, high = self.outermost(unit, market)
        if unit.charges:
            # A charge value is at least the floor, and at most the cost times the round-trip
            # efficiency, or there would be a wash trade. A lower cost would leave it no room.
            low = min(max(low, low / round_trip_efficiency(unit)), high)
        return low, high

    def outermost(self, unit: Unit, market: MarketRules) -> Range:
        return market.floor, market.cap - _stack_rise(unit)

    def passing(self, unit: Unit, test: Mitigation, hours: float) -> Range:
        fall, rise = _passing_shifts(_true_block_prices(unit), test)
        return self.true_value(unit) - fall, self.true_value(unit) + rise

    def values_for(self, unit: Unit, prices: Floats) -> Floats:
        premiums = _true_block_prices(unit) - self.true_value(unit)
        return np.subtract.outer(prices, premiums).ravel()


@dataclass(frozen=True)
class BlockCost(Price):
    """The price of one later block of output. Its `number` counts from 1."""

    number: int

    def lacking(self, unit: Unit) -> str | None:
        return None if self.number <= len(unit.stack) else f"cost block {self.number}"

    def true_series(self, unit: Unit) -> list[float]:
        _, price = unit.stack[self.number - 1]
        return [price]

    def passing(self, unit: Unit, test: Mitigation, hours: float) -> Range:
        lowest, highest = test.passing_costs(self.true_value(unit))
        return float(lowest), float(highest)


class Markup(Price):
    """A factor on the price of every block of output."""

    unit_of_measure = "times the cost"
    may_be_negative = False

    def true_series(self, unit: Unit) -> list[float]:
        return [1.0]

    def outermost(self, unit: Unit, market: MarketRules) -> Range:
        dearest = unit.peak("cost") + _stack_rise(unit)
        return 0.0, market.cap / dearest if dearest > 0 else math.inf

    def passing(self, unit: Unit, test: Mitigation, hours: float) -> Range:
        costs = _true_block_prices(unit)
        costs = costs[costs != 0]
        # A smaller factor makes a negative price dearer, so each block's two ends are sorted.
        least, greatest = np.sort(np.array(test.passing_costs(costs)) / costs, axis=0)
        return least.max(initial=-np.inf), greatest.min(initial=np.inf)

    def values_for(self, unit: Unit, prices: Floats) -> Floats:
        costs = _true_block_prices(unit)
        return np.divide.outer(prices, costs[costs != 0]).ravel()


class ChargeValue(Price):
    """The most that the unit will pay for what it takes."""

    def default_bounds(self, unit: Unit, cap: float) -> Range:
        value = self.true_value(unit)
        if unit.discharges:
            value = min(value, float(break_even_charge_value(unit, unit.peak("cost"))))
        fall = max(abs(value), _MIN_PRICE_RANGE)
        return value - fall, value

    def wide_bounds(self, unit: Unit, market: MarketRules) -> Range:
        return self.outermost(unit, market)

    def passing(self, unit: Unit, test: Mitigation, hours: float) -> Range:
        # The cost of charging is the negative of its value, so the value falls as that cost rises.
        cost_fall, cost_rise = _passing_shifts(-np.array(self.true_series(unit)), test)
        return self.true_value(unit) - cost_rise, self.true_value(unit) + cost_fall


class Limit(Parameter):
    """A parameter that limits power, its change, or the state of charge."""

    def thresholds(self, truth: Truth, share: float, hours: float) -> tuple[Any, Any]:
        """The least and the greatest value that pass the conduct test.

        `share` is the test's `conduct_limit`, and an interval lasts `hours`.
        """
        raise NotImplementedError

    def passing(self, unit: Unit, test: Mitigation, hours: float) -> Range:
        low, high = self.thresholds(unit.peak, test.conduct_limit, hours)
        return float(low), float(high)

    @property
    def _maximum_key(self) -> str:
        return "capacity" if self.channel == DISCHARGE else "charge_capacity"


class Maximum(Limit):
    """The most power of one side."""

    unit_of_measure = "MW"
    lie = "capacity"

    def default_bounds(self, unit: Unit, cap: float) -> Range:
        peak = self.true_value(unit)
        return peak * max(0.5, self._must_run_share(unit)), peak

    def wide_bounds(self, unit: Unit, market: MarketRules) -> Range:
        peak = self.true_value(unit)
        return peak * self._must_run_share(unit), peak

    def thresholds(self, truth: Truth, share: float, hours: float) -> tuple[Any, Any]:
        return share * truth(self.key), math.inf

    def _must_run_share(self, unit: Unit) -> float:
        """The largest share of the maximum that the side's minimum takes up in any interval."""
        minimum_key = "min_output" if self.channel == DISCHARGE else "min_charge"
        low, high = unit.limit_pair(minimum_key, self.key)
        if self.channel == DISCHARGE and unit.capacity_noise and low.any():
            # The availability may fall to the minimum, which then takes up all of it.
            return 1.0
        available = high > 0
        return float(np.max(low[available] / high[available], initial=0))


class Minimum(Limit):
    """The least power of one side."""

    unit_of_measure = "MW"
    lie = "capacity"

    def wide_bounds(self, unit: Unit, market: MarketRules) -> Range:
        return self.true_value(unit), unit.peak(self._maximum_key)

    def thresholds(self, truth: Truth, share: float, hours: float) -> tuple[Any, Any]:
        return -math.inf, truth(self.key) + share * truth(self._maximum_key)


class Ramp(Limit):
    """How fast one side's power may move in one direction."""

    unit_of_measure = "MW/h"
    lie = "ramp"
    may_be_infinite = True

    def default_bounds(self, unit: Unit, cap: float) -> Range | None:
        limit = self.true_value(unit)
        return (limit / 2, limit) if math.isfinite(limit) else None

    def wide_bounds(self, unit: Unit, market: MarketRules) -> Range | None:
        return 0.0, self._finite_limit(unit.peak, market.hours)

    def thresholds(self, truth: Truth, share: float, hours: float) -> tuple[Any, Any]:
        return share * self._finite_limit(truth, hours), math.inf

    def _finite_limit(self, truth: Truth, hours: float) -> float:
        """Having no ramp limit is as good as spanning the capacity in one interval."""
        limit = truth(self.key)
        return limit if math.isfinite(limit) else truth(self._maximum_key) / hours


class RampBothWays(Ramp):
    """One value for a side's ramp limits in both directions. Its true value is the lesser."""

    @property
    def parts(self) -> tuple[Parameter, ...]:
        return parameter_of(f"{self.bid_key}_up"), parameter_of(f"{self.bid_key}_down")

    def true_series(self, unit: Unit) -> list[float]:
        return [min(part.true_value(unit) for part in self.parts)]

    def default_bounds(self, unit: Unit, cap: float) -> Range | None:
        up, down = self.parts
        if up.true_value(unit) != down.true_value(unit):
            return None
        return super().default_bounds(unit, cap)

    def wide_bounds(self, unit: Unit, market: MarketRules) -> None:
        return None

    def passing(self, unit: Unit, test: Mitigation, hours: float) -> Range:
        ranges = [part.passing(unit, test, hours) for part in self.parts]
        return max(low for low, _ in ranges), math.inf


class SocLimit(Limit):
    """The least or the most energy in a store.

    A bid is one number. If the true limit is a list, the bid replaces its peak, and the other
    values are scaled in proportion.
    """

    unit_of_measure = "MWh"
    lie = "soc"
    may_be_list = False

    def default_bounds(self, unit: Unit, cap: float) -> Range | None:
        if self.field == "minimum":
            return None
        least, soc_max = self._leaving(unit, share=0.0)
        return (least + soc_max) / 2, soc_max

    def wide_bounds(self, unit: Unit, market: MarketRules) -> Range:
        return self._leaving(unit, share=0.0)

    def passing(self, unit: Unit, test: Mitigation, hours: float) -> Range:
        if test.conduct_limit == 0:
            return -math.inf, math.inf
        low, high = self._leaving(unit, share=test.conduct_limit)
        return (-math.inf, high) if self.field == "minimum" else (low, math.inf)

    def shares_of_bid(self, unit: Unit) -> Floats:
        """By interval, the share of a bid that becomes the limit."""
        minimums, maximums = unit.limit_pair("soc_min", "soc_max")
        series = minimums if self.field == "minimum" else maximums
        return series / series.max() if series.any() else np.ones(len(series))

    def _leaving(self, unit: Unit, share: float) -> Range:
        """The bids that tighten this limit, but leave a `share` of every interval's true range."""
        minimums, maximums = unit.limit_pair("soc_min", "soc_max")
        least_ranges = share * (maximums - minimums)
        shares = self.shares_of_bid(unit)
        is_moved = shares > 0
        if self.field == "minimum":
            bids = (maximums - least_ranges)[is_moved] / shares[is_moved]
            return self.true_value(unit), max(float(bids.min()), self.true_value(unit))
        bids = (minimums + least_ranges)[is_moved] / shares[is_moved]
        return min(float(bids.max()), self.true_value(unit)), self.true_value(unit)


class InitialSoc(Limit):
    """The energy with which a store tells the day-ahead market that it will begin the day."""

    unit_of_measure = "MWh"
    lie = "soc"
    may_be_list = False

    def true_series(self, unit: Unit) -> list[float]:
        return [unit.first_soc]

    def wide_bounds(self, unit: Unit, market: MarketRules) -> Range:
        truth = self.true_value(unit)
        return min(*unit.series("soc_min"), truth), max(unit.peak("soc_max"), truth)

    def outermost(self, unit: Unit, market: MarketRules) -> Range:
        return 0.0, max(unit.peak("soc_max"), self.true_value(unit))

    def passing(self, unit: Unit, test: Mitigation, hours: float) -> Range:
        leeway = self.leeway(unit, test)
        return self.true_value(unit) - leeway, self.true_value(unit) + leeway

    def leeway(self, unit: Unit, test: Mitigation) -> float:
        """The MWh by which it may miss the real SOC. A store may withhold as much of its range."""
        if test.conduct_limit == 0 or not unit.stores:
            return math.inf
        return (1 - test.conduct_limit) * (unit.peak("soc_max") - min(unit.series("soc_min")))


SOC_MIN = SocLimit("soc_min", SOC, field="minimum")
SOC_MAX = SocLimit("soc_max", SOC, field="maximum")
INITIAL_SOC = InitialSoc("initial_soc", SOC, field="", is_day_ahead=True)

# The default bounds list their keys in this order, so it is part of the public interface.
PARAMETERS: dict[str, Parameter] = {
    parameter.key: parameter
    for parameter in (
        Cost("cost", DISCHARGE, field="price"),
        Markup("markup", DISCHARGE, field="markup"),
        RampBothWays("ramp", DISCHARGE, field=""),
        Ramp("ramp_up", DISCHARGE, field="ramp_up"),
        Ramp("ramp_down", DISCHARGE, field="ramp_down"),
        Maximum("capacity", DISCHARGE, field="maximum"),
        Minimum("min_output", DISCHARGE, field="minimum"),
        ChargeValue("charge_value", CHARGE, field="price"),
        RampBothWays("charge_ramp", CHARGE, field=""),
        Ramp("charge_ramp_up", CHARGE, field="ramp_up"),
        Ramp("charge_ramp_down", CHARGE, field="ramp_down"),
        Maximum("charge_capacity", CHARGE, field="maximum"),
        Minimum("min_charge", CHARGE, field="minimum"),
        SOC_MIN,
        SOC_MAX,
    )
}
_BLOCK_KEY = re.compile(r"cost_([2-9]|[1-9][0-9]{1,5})")


@cache
def parameter_of(key: str) -> Parameter:
    """The parameter with this key: one of `PARAMETERS`, a block's, or a day-ahead one.

    Raises:
        KeyError: if there is none.
    """
    if key == INITIAL_SOC.bid_key:
        return INITIAL_SOC
    plain_key = str(key).removeprefix(DAY_AHEAD_PREFIX)
    parameter = _plain_parameter(plain_key)
    return parameter if plain_key == key else replace(parameter, is_day_ahead=True)


def _plain_parameter(key: str) -> Parameter:
    block_key = _BLOCK_KEY.fullmatch(key)
    if block_key:
        return BlockCost(key, DISCHARGE, field="price", number=int(block_key[1]))
    return PARAMETERS[key]


def is_day_ahead_key(key: object) -> bool:
    """Whether a key of a bid is one for the day-ahead market alone."""
    return str(key).startswith(DAY_AHEAD_PREFIX)


def day_ahead_part(bid: Mapping[str, Any]) -> dict[str, Any]:
    """The day-ahead keys of a bid or of bounds, without their prefix."""
    return {
        key.removeprefix(DAY_AHEAD_PREFIX): value
        for key, value in bid.items()
        if is_day_ahead_key(key)
    }


def block_keys(unit: Unit) -> list[str]:
    """The keys of the unit's cost blocks after the first."""
    return [f"cost_{number}" for number in range(2, len(unit.stack) + 1)]


def true_value(unit: Unit, key: str) -> float:
    """The one number that stands for the truth in a bid of `key`."""
    return parameter_of(key).true_value(unit)


def _stack_rise(unit: Unit) -> float:
    """How much dearer the last block of output is than the first, in $/MWh."""
    _, first_price = unit.stack[0]
    _, last_price = unit.stack[-1]
    return last_price - first_price


def _passing_shifts(costs: Floats, test: Mitigation) -> tuple[float, float]:
    """How far all these true `costs` may fall together, and rise, and pass the conduct test."""
    lowest, highest = test.passing_costs(costs)
    return float((costs - lowest).min()), float((highest - costs).min())


def _true_block_prices(unit: Unit) -> Floats:
    """Every price that a block of output truly has in some interval."""
    return np.unique(np.add.outer([price for _, price in unit.stack], unit.dips("cost")))
