"""The scenario format, version 1: its tables, and the checks that span several of them."""

from typing import Annotated, Literal, Self
from unicodedata import category

import numpy as np
from pydantic import Field, model_validator

from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.bids import check_markets, lowest_prices
from tlmp_gym.scenario.bounds import check_bounds
from tlmp_gym.scenario.fields import Amount, Fraction, Number, Pair, Section
from tlmp_gym.scenario.mitigation import Mitigation
from tlmp_gym.scenario.topology import Bus, Line, check_topology, load_table
from tlmp_gym.scenario.unit import SERIES_KEYS, Unit

FORMAT = 1
MAX_WINDOW_SIZE = 2_000_000  # units x window x scenarios
MAX_FORECASTS = 50_000_000  # intervals x window x scenarios
MAX_DAY_SIZE = 10_000_000  # intervals x joined days x units
MAX_JOINED_DAYS = 10_000
# A store must keep this share of its energy over an interval, or its LP would lose precision.
LEAST_RETENTION = 0.01

Count = Annotated[int, Field(ge=1)]


class Market(Section):
    """The `[market]` table: the intervals, the window, and the market's own prices in $/MWh."""

    intervals: Count
    interval_minutes: Annotated[float, Field(gt=0, le=1440)] = 60.0
    window: Count
    joined_days: Annotated[int, Field(ge=1, le=MAX_JOINED_DAYS)] = 1
    warm_up: bool = False
    shortage_price: Annotated[Number, Field(gt=0)] = 1000.0
    surplus_price: Number = -150.0
    deviation_price: Amount | None = None
    overload_price: Annotated[Number, Field(gt=0)] | None = None
    bid_floor: Number | None = None
    tlmp_cap: Amount | None = None
    tie_break: Literal["listed", "seeded"] = "listed"

    @property
    def start_varies(self) -> bool:
        """Whether a day may begin in another state than the units' initial one."""
        return self.warm_up or self.joined_days > 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.surplus_price >= self.shortage_price:
            raise ValueError("surplus_price must be below shortage_price")
        if self.bid_floor is not None and self.bid_floor >= self.shortage_price:
            raise ValueError("bid_floor must be below shortage_price")
        return self


class Demand(Section):
    """The `[demand]` table, in MW.

    A load file's values and day starts are copied in, so a scenario stands on its own.
    """

    values: Annotated[list[Number], Field(min_length=1)]
    day_starts: Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=1)] | None = None
    scale_to_mean: Annotated[Number, Field(gt=0)] | None = None
    noise: Fraction = 0.0
    wrap: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale_to_mean is not None and sum(self.values) <= 0:
            raise ValueError("scale_to_mean needs a series whose own mean is above 0")
        return self


class Forecast(Section):
    """The `[forecast]` table. Its `paths`, if given, are MW by [interval][scenario][step]."""

    error: Fraction = 0.0
    scenarios: Count = 1
    centre: Literal["truth", "point"] = "truth"
    day_ahead_error: Fraction = 0.03
    paths: list[Annotated[list[list[Number]], Field(min_length=1)]] | None = None
    probabilities: list[Fraction] | None = None

    @property
    def count(self) -> int:
        """K, the number of forecast scenarios, whether they are drawn or spelt out."""
        if self.paths:
            return max(len(paths) for paths in self.paths)
        return self.scenarios

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.paths is not None and (self.error or self.scenarios not in (1, self.count)):
            raise ValueError("give either paths, or error and scenarios, but not both")
        _check_paths("paths", self.paths or [], self.count)
        if self.probabilities is not None:
            if len(self.probabilities) != self.count:
                raise ValueError(f"probabilities needs {self.count} values, one per scenario")
            if abs(sum(self.probabilities) - 1) > 1e-6:
                raise ValueError(f"probabilities add up to {sum(self.probabilities):g}, not 1")
        return self


def _check_paths(key: str, by_interval: list[list[list[float]]], count: int) -> None:
    """Each interval must have `count` scenarios of one length, or one that stands for all."""
    for t, paths in enumerate(by_interval):
        if len(paths) not in (1, count):
            raise ValueError(f"{key}[{t}] has {len(paths)} scenarios; give {count} or 1")
        if len({len(path) for path in paths}) > 1:
            raise ValueError(f"the scenarios of {key}[{t}] must all have the same length")


class DayAhead(Section):
    """The `[day_ahead]` table. Its `demand`, if given, is in MW."""

    demand: Annotated[list[Number], Field(min_length=1)] | None = None


class Scenario(Section):
    """A checked market, which cannot be changed. Make one with `load_scenario`.

    Each table of the file is an attribute, and so is each key in it.

    Attributes:
        format: The version of the file format.
        name: What results call it.
        description: A line about it.
        market: The intervals, the window, and the prices of shortage and surplus in $/MWh.
        demand: The inelastic demand in MW, and its noise.
        forecast: The operator's forecast scenarios, and their error.
        buses: Each bus's weight in the demand, by its name. Without any, there is one bus.
        lines: Each line's ends, reactance and limit in MW, by its name.
        units: Each unit's true prices in $/MWh, and limits in MW, MW/h and MWh, by its name.
        strategy: By unit name, the low and high of each parameter that it may bid.
        mitigation: The thresholds of the conduct and impact tests, or None if there are none.
        day_ahead: The day-ahead market and its demand in MW, or None if there is none.

    Examples:
        >>> import tlmp_gym
        >>> scenario = tlmp_gym.load_scenario("case3")
        >>> scenario.market.window, list(scenario.units)
        (4, ['G1', 'G2', 'G3', 'ESR'])
    """

    format: Literal[1]
    name: str = "scenario"
    description: str = ""
    market: Market
    demand: Demand
    forecast: Forecast = Forecast()
    buses: dict[str, Bus] = Field(default_factory=dict)
    lines: dict[str, Line] = Field(default_factory=dict)
    units: Annotated[dict[str, Unit], Field(min_length=1)]
    strategy: dict[str, dict[str, Pair]] = Field(default_factory=dict)
    mitigation: Mitigation | None = None
    day_ahead: DayAhead | None = None

    @property
    def day_starts(self) -> list[int]:
        """Where the days begin in the demand series: `demand.day_starts`, or its default."""
        if self.demand.day_starts:
            return self.demand.day_starts
        intervals = self.market.intervals
        last_possible_start = len(self.demand.values) - intervals
        return list(range(0, last_possible_start + 1, intervals))

    @property
    def bid_floor(self) -> float:
        """The lowest price that a bid counts at, $/MWh: `market.bid_floor`, or its default."""
        if self.market.bid_floor is not None:
            return self.market.bid_floor
        # The default raises no truthful bid.
        prices = [self.market.surplus_price]
        for unit in self.units.values():
            prices.extend(lowest_prices(unit, bid={}).values())
        return min(prices)

    def unit(self, name: str) -> Unit:
        """The unit called `name`. If there is none, the error suggests the nearest."""
        if name not in self.units:
            raise unknown("unit", name, self.units)
        return self.units[name]

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_size()
        self._check_lengths()
        self._check_days()
        self._check_day_ahead_demand()
        self._check_capacity_paths()
        self._check_names()
        unit_buses = {name: unit.bus for name, unit in self.units.items()}
        check_topology(self.buses, self.lines, unit_buses)
        if self.buses:
            self._check_demand_has_a_bus()
        self._check_prices()
        self._check_self_discharge()
        self._check_strategies()
        return self

    def _check_names(self) -> None:
        for kind in ("units", "buses", "lines"):
            for name in getattr(self, kind):
                has_control_character = any(category(letter) == "Cc" for letter in name)
                if not name.strip() or has_control_character:
                    raise ValueError(f"{kind}: the name {name!r} must be visible text on one line")

    def _check_prices(self) -> None:
        ceiling = self.market.shortage_price
        for name, unit in self.units.items():
            highest_prices = {}
            if unit.discharges:
                _, last_price = unit.stack[-1]
                highest_prices["cost"] = last_price
            highest_prices["charge_value"] = max(unit.series("charge_value"))
            for key, price in highest_prices.items():
                if price > ceiling:
                    raise ValueError(
                        f"units.{name}.{key}: {price:g} is beyond market.shortage_price "
                        f"{ceiling:g}; lower it or raise the shortage price"
                    )

    def _check_self_discharge(self) -> None:
        minutes = self.market.interval_minutes
        for name, unit in self.units.items():
            if unit.retention(hours=minutes / 60) < LEAST_RETENTION:
                raise ValueError(
                    f"units.{name}.self_discharge: losing {unit.self_discharge:g} of the energy "
                    f"in each hour leaves less than {LEAST_RETENTION:.0%} after an interval of "
                    f"{minutes:g} minutes; give it as a share, such as 0.002"
                )

    def _check_strategies(self) -> None:
        for name, bounds in self.strategy.items():
            try:
                check_bounds(name, self.unit(name), bounds, self.market.shortage_price)
                check_markets(name, bounds, has_day_ahead=self.day_ahead is not None)
            except InputError as error:
                raise ValueError(f"strategy.{name}: {error}") from None

    def _check_day_ahead_demand(self) -> None:
        if self.day_ahead is None or self.day_ahead.demand is None:
            return
        length = len(self.day_ahead.demand)
        intervals = self.market.intervals
        all_dates = max(self.day_starts) + intervals
        if not (length == intervals or all_dates <= length <= len(self.demand.values)):
            choices = f"{intervals}, one for each interval of a day"
            if all_dates > intervals:
                choices += f", or {len(self.demand.values)}, as many as demand.values has"
            raise ValueError(f"day_ahead.demand has {length} values; give {choices}")

    def _check_capacity_paths(self) -> None:
        count = self.forecast.count
        for name, unit in self.units.items():
            if unit.capacity_paths is None:
                continue
            key = f"units.{name}.capacity_paths"
            most = max(len(paths) for paths in unit.capacity_paths)
            if most > count and self.forecast.paths is None:
                raise ValueError(f"{key} has {most} scenarios, so set forecast.scenarios = {most}")
            _check_paths(key, unit.capacity_paths, count)
            for t, paths in enumerate(unit.capacity_paths[: self.market.intervals]):
                given = len(paths[0])
                needed = self._most_steps_ahead(t)
                if given < needed:
                    raise ValueError(
                        f"{key}[{t}] looks {given} intervals ahead, but its window looks {needed}"
                    )

    def _most_steps_ahead(self, t: int) -> int:
        """The most advisory intervals that the window of interval `t` has on any day."""
        steps = self.market.window - 1
        if self.forecast.paths is not None:
            return min(steps, len(self.forecast.paths[t][0]))
        if self.demand.wrap or self.market.joined_days > 1:
            return steps
        return min(steps, len(self.demand.values) - min(self.day_starts) - 1 - t)

    def _check_demand_has_a_bus(self) -> None:
        """Every bus's load may be 0 only in an interval that has no demand to split."""
        unloaded = np.count_nonzero(load_table(self.buses), axis=1) == 0  # [load pattern]
        if not unloaded.any():
            return
        steps = np.arange(self.market.intervals)
        positions = np.add.outer(self.day_starts, steps)  # [day, interval], in the demand series
        # Lists of loads follow the dates if they cover every day, and otherwise start each day.
        patterns = positions if len(unloaded) > positions.max() else steps
        patterns = np.broadcast_to(np.minimum(patterns, len(unloaded) - 1), positions.shape)
        has_demand = np.array(self.demand.values)[positions] != 0
        stranded = unloaded[patterns] & has_demand
        if stranded.any():
            first_stranded = patterns[stranded][0]
            where = f" in interval {first_stranded + 1}" if len(unloaded) > 1 else ""
            raise ValueError(
                f"buses: the loads add up to 0{where}, and must be above 0 where there is demand"
            )

    def _check_size(self) -> None:
        market = self.market
        unit_count = len(self.units)
        tree_size = market.window * self.forecast.count
        _check_product(
            "units x market.window x forecast.scenarios",
            size=unit_count * tree_size,
            limit=MAX_WINDOW_SIZE,
        )
        _check_product(
            "market.intervals x window x forecast.scenarios",
            size=market.intervals * tree_size,
            limit=MAX_FORECASTS,
        )
        if self.day_ahead is not None:
            _check_product(
                "with a day-ahead market, units x market.intervals x market.intervals",
                size=unit_count * market.intervals**2,
                limit=MAX_FORECASTS,
            )
        _check_product(
            "market.intervals x joined_days x units",
            size=market.intervals * market.joined_days * unit_count,
            limit=MAX_DAY_SIZE,
        )

    def _series_lengths(self) -> dict[str, int]:
        """The length of everything that is given by interval, by its dotted key."""
        lengths = {"demand.values": len(self.demand.values)}
        if self.forecast.paths is not None:
            lengths["forecast.paths"] = len(self.forecast.paths)
        for name, unit in self.units.items():
            if unit.capacity_paths is not None:
                lengths[f"units.{name}.capacity_paths"] = len(unit.capacity_paths)
            keys = [*SERIES_KEYS, "charge_value"]
            if not unit.has_blocks:
                keys.append("cost")
            for key in keys:
                if isinstance(getattr(unit, key), list):
                    lengths[f"units.{name}.{key}"] = len(unit.series(key))
        for name, bus in self.buses.items():
            if isinstance(bus.load, list):
                lengths[f"buses.{name}.load"] = len(bus.load)
        return lengths

    def _check_lengths(self) -> None:
        intervals = self.market.intervals
        for key, length in self._series_lengths().items():
            if length < intervals:
                raise ValueError(
                    f"{key}: the series is too short, with {length} values for "
                    f"market.intervals = {intervals}"
                )

    def _check_days(self) -> None:
        starts = self.demand.day_starts or [0]
        overruns = max(starts) + self.market.intervals > len(self.demand.values)
        repeats = len(set(starts)) < len(starts)
        if overruns or repeats:
            raise ValueError("demand.day_starts must be distinct and each leave a whole day")
        day_count = len(self.day_starts)
        joined_days = self.market.joined_days
        if 1 < day_count < joined_days and not self.demand.wrap:
            raise ValueError(
                f"market.joined_days is {joined_days}, but the demand has only {day_count} days; "
                "lower it, or set demand.wrap = true to repeat them"
            )


def _check_product(factors: str, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"{factors} is {size:,}, above the limit of {limit:,}; lower one")
