"""A scenario as arrays, which is how the engines read it."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.errors import InputError, warn
from tlmp_gym.scenario.bids import Bid, check_markets, checked_bid, lowest_prices
from tlmp_gym.scenario.channels import CHANNELS, CHARGE, DISCHARGE
from tlmp_gym.scenario.days import make_calendar, make_day_ahead_calendar
from tlmp_gym.scenario.memory import days_that_fit
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.network import Network
from tlmp_gym.scenario.offers import OfferLayout
from tlmp_gym.scenario.parameters import MarketRules, day_ahead_part, true_value
from tlmp_gym.scenario.small import with_small_copy
from tlmp_gym.scenario.unit import Unit
from tlmp_gym.scenario.weather import (
    CERTAIN,
    clipping_notes,
    has_forecast_errors,
    make_weather,
    unused_path_notes,
    weather_places,
)

# A block covers the power from `start` to `end` MW, at `premium` $/MWh above its side's first.
# `stated_price` is the column of the offers in which a bid may state its price outright.
_BLOCK = fields(floats="start end premium", ints="stated_price")
# Where one series lies in `Fleet.series`. If it is not `dated`, it starts again each day.
# `is_list` is 0 if the scenario gives it as one number.
_SERIES_PLACE = fields(ints="start length dated is_list")
_CHANNEL_SERIES = np.dtype(
    [("minimum", _SERIES_PLACE), ("maximum", _SERIES_PLACE), ("price_dip", _SERIES_PLACE)],
    align=True,
)
_ONE_BUS = np.zeros(1, np.int64)


class Fleet(NamedTuple):
    """All units. Power comes in blocks: a unit's cost stack, then one block for its charge side.

    Energy is in MW-intervals (MWh / hours), which takes the interval's length out of every LP.
    """

    first: Ints  # [unit, 3]: side s has the blocks first[u, s] up to first[u, s + 1]
    stack: Records  # [block]
    soc_rate: Floats  # [unit, side]: SOC gained per MW; zeros without a SOC
    retention: Floats  # [unit]: the share of its SOC that self-discharge leaves after an interval
    initial: Floats  # [unit, channel]: the first state; NaN leaves the first ramp free
    columns: Records  # [unit, channel]: the column of the offers that holds each field
    truth: Floats  # [1, column]: the truthful offers of a day
    series: Floats  # all true limits, and the prices' dips from their peaks, end to end
    series_of: Records  # [unit, channel]: the places of its minimum, maximum and price dip
    weather_places: Ints  # [unit]: its place among the uncertain units, or `CERTAIN`
    intervals: int  # in a day
    hours: float  # the length of an interval
    shortage_price: float  # $/MWh, as are the prices below
    surplus_price: float
    deviation_price: float
    bid_floor: float


class System:
    """A scenario prepared for clearing.

    Attributes:
        given: The scenario as it was given.
        scenario: The scenario that is cleared, with any small copies and in any reversed order.
        small_copies: The name of each small copy, by the name of the unit that it copies.
        names: The units' names, in the order of the arrays.
        day_ahead_calendar: The days of the day-ahead market, or None if there is none.
        layout: Which column of the offers holds what.
        weather: The units whose availability is uncertain.
        branching_blocks: The blocks whose bounds differ between the forecast scenarios.
        market_rules: What the bounds of a bid depend on.
        days_that_fit: How many days can be cleared at once in the memory allowed.
        day_work: A rough measure of the work of clearing one day.
        notes: The warnings given so far.
    """

    def __init__(
        self, scenario: Scenario, small: Iterable[str] = (), reverse: bool = False
    ) -> None:
        """Each unit in `small` gets a small copy, which then bids in its name.

        With `reverse`, all units, copies too, are listed in the opposite order.
        """
        self.days_that_fit = days_that_fit(scenario)
        self.given = scenario
        self.small_copies: dict[str, str] = {}
        for name in small:
            scenario, copy_name = with_small_copy(scenario, name)
            self.small_copies[name] = copy_name
        if reverse:
            reversed_units = dict(reversed(scenario.units.items()))
            scenario = scenario.model_copy(update={"units": reversed_units})
        self.scenario = scenario
        self.names = list(scenario.units)
        self.calendar = make_calendar(scenario)
        self.day_ahead_calendar = make_day_ahead_calendar(scenario, self.calendar)
        has_day_ahead = scenario.day_ahead is not None
        self.layout = OfferLayout(
            list(scenario.units.values()), scenario.market.intervals, has_day_ahead=has_day_ahead
        )
        self.fleet = _make_fleet(scenario, self.layout)
        self.weather = make_weather(scenario)
        self.branching_blocks = self._find_branching_blocks()
        self.market_rules = MarketRules(
            floor=self.fleet.bid_floor,
            cap=self.fleet.shortage_price,
            hours=self.fleet.hours,
            has_day_ahead=has_day_ahead,
        )
        self.network = Network(scenario) if scenario.buses else None
        self.joined_days = scenario.market.joined_days
        self.day_work = self._estimate_day_work()
        self.notes: list[str] = []
        self._note_market_prices()
        for text in [*clipping_notes(self.given), *unused_path_notes(self.given)]:
            self.note(text)

    def _find_branching_blocks(self) -> Ints:
        """They are the uncertain units' discharge blocks, unless every forecast is right."""
        blocks: list[int] = []
        if has_forecast_errors(self.weather):
            for first in self.fleet.first[self.fleet.weather_places != CERTAIN]:
                blocks += range(first[DISCHARGE], first[DISCHARGE + 1])
        return np.array(blocks, dtype=np.int64)

    def _estimate_day_work(self) -> int:
        """The estimate depends on the scenario alone, and never on the machine."""
        interval_size = len(self.fleet.stack)
        if self.network is not None:
            interval_size += len(self.network.limited)
        scenario_count = len(self.calendar.weights)
        advisory_work = (self.calendar.window - 1) * scenario_count**0.8
        intervals = self.calendar.intervals
        # On average, a window of the day-ahead market covers half of the day, and is solved twice.
        day_ahead_work = 0 if self.day_ahead_calendar is None else intervals
        return int(intervals * interval_size * (1 + advisory_work + day_ahead_work))

    def _note_market_prices(self) -> None:
        if self.fleet.deviation_price < self.fleet.shortage_price:
            self.note(
                f"market.deviation_price ({self.fleet.deviation_price:g}) is below the shortage "
                f"price ({self.fleet.shortage_price:g}), so a unit that does not deliver is "
                "charged less than the shortage costs, and overstating a limit may pay."
            )
        if self.scenario.market.bid_floor is not None:
            for name in self.names:
                self.note_floor(name, bid={})

    def note(self, text: str) -> None:
        """Warn, once, of something that changes the numbers."""
        if text not in self.notes:
            self.notes.append(text)
            warn(text)

    def note_floor(self, name: str, bid: Bid) -> None:
        """Warn if the market's bid floor will raise a price in this bid of the unit `name`."""
        floor = self.fleet.bid_floor
        unit = self.scenario.units[name]
        for bid_in_market in (bid, {**bid, **day_ahead_part(bid)}):
            for key, price in lowest_prices(unit, bid_in_market).items():
                if price < floor:
                    self.note(
                        f"A bid of {name}.{key} below market.bid_floor is raised to {floor:g}."
                    )

    def buses_of(self, units: Ints) -> Ints:
        """The index of each unit's bus. Without a network, one entry stands for all units."""
        return _ONE_BUS if self.network is None else self.network.unit_bus[units]

    def index(self, name: str) -> int:
        """The place of the unit called `name` in the arrays."""
        self.scenario.unit(name)  # This refuses an unknown name with a clear message.
        return self.names.index(name)

    def offers(self, bids: Mapping[str, Bid] | None) -> Floats:
        """Check `bids`, by unit name, and return the offers of one day, [interval, column].

        Whatever the bids leave out is truthful.
        """
        if not isinstance(bids, Mapping | None):
            raise InputError("bids map unit names to bids, as in {'G3': {'cost': 29.5}}")
        offers = self.fleet.truth[None].copy()
        for name, bid in (bids or {}).items():
            checked = self.check_bid(name, bid)
            for_one_day = {key: np.array([value], dtype=float) for key, value in checked.items()}
            offers = self.layout.with_bid(offers, self.index(name), for_one_day)
        return offers[0]

    def check_bid(self, name: str, bid: Bid) -> dict[str, Any]:
        """Return what `checked_bid` does for the unit `name`, and note a price below the floor."""
        unit = self.scenario.unit(name)
        checked = checked_bid(name, unit, bid, self.fleet.shortage_price, self.calendar.intervals)
        check_markets(name, checked, self.market_rules.has_day_ahead)
        self.note_floor(name, checked)
        return checked


def _make_fleet(scenario: Scenario, layout: OfferLayout) -> Fleet:
    market = scenario.market
    units = list(scenario.units.values())
    hours = market.interval_minutes / 60
    first, stack = _pack_blocks(units, layout)
    series, series_of = _pack_series(
        units, dated_length=max(scenario.day_starts) + market.intervals
    )
    deviation_price = market.deviation_price
    if deviation_price is None:
        deviation_price = market.shortage_price
    return Fleet(
        first=first,
        stack=stack,
        soc_rate=np.array([_soc_rates(unit) for unit in units], dtype=float),
        retention=np.array([unit.retention(hours) for unit in units]),
        initial=np.array([_initial_state(unit, hours) for unit in units], dtype=float),
        columns=layout.columns,
        truth=layout.truth,
        series=series,
        series_of=series_of,
        weather_places=weather_places(scenario),
        intervals=market.intervals,
        hours=hours,
        shortage_price=float(market.shortage_price),
        surplus_price=float(market.surplus_price),
        deviation_price=float(deviation_price),
        bid_floor=float(scenario.bid_floor),
    )


def _pack_blocks(units: list[Unit], layout: OfferLayout) -> tuple[Ints, Records]:
    """`Fleet.first` and `Fleet.stack`."""
    first = []
    stack: list[tuple[float, float, float, int]] = []
    for unit, stated_prices in zip(units, layout.stated_prices, strict=True):
        discharge_start = len(stack)
        for block, column in zip(_discharge_blocks(unit), stated_prices[DISCHARGE], strict=True):
            stack.append((*block, column))
        charge_start = len(stack)
        for column in stated_prices[CHARGE]:
            stack.append((0.0, np.inf, 0.0, column))
        first.append((discharge_start, charge_start, len(stack)))
    return np.array(first, dtype=np.int64), np.array(stack, dtype=_BLOCK)


def _discharge_blocks(unit: Unit) -> list[tuple[float, float, float]]:
    """The last block of a side has no end, so that an overstated capacity has a price."""
    first_price = true_value(unit, "cost")
    blocks = []
    start = 0.0
    for number, (width, price) in enumerate(unit.stack, start=1):
        end = np.inf if number == len(unit.stack) else start + width
        blocks.append((start, end, price - first_price))
        start = end
    return blocks


def _pack_series(units: list[Unit], dated_length: int) -> tuple[Floats, Records]:
    """`Fleet.series` and `Fleet.series_of`. A series of `dated_length` covers every date."""
    packed: list[float] = []
    places = []
    for unit in units:
        for values, is_list in _series_of_unit(unit):
            is_dated = len(values) >= dated_length
            places.append((len(packed), len(values), is_dated, is_list))
            packed += values
    series_of = np.array(places, dtype=_SERIES_PLACE).view(_CHANNEL_SERIES)
    return np.array(packed, dtype=float), series_of.reshape(len(units), CHANNELS)


def _series_of_unit(unit: Unit) -> list[tuple[list[float], bool]]:
    """Each channel's series in the order of `_CHANNEL_SERIES`, each with whether it is a list."""

    def limit(key: str) -> tuple[list[float], bool]:
        return unit.series(key), isinstance(getattr(unit, key), list)

    def price_dip(key: str) -> tuple[list[float], bool]:
        dips = unit.dips(key).tolist()
        return dips, len(dips) > 1

    no_price = ([0.0], False)
    return [
        limit("min_output"),
        limit("capacity"),
        price_dip("cost"),
        limit("min_charge"),
        limit("charge_capacity"),
        price_dip("charge_value"),
        limit("soc_min"),
        limit("soc_max"),
        no_price,
    ]


def _soc_rates(unit: Unit) -> tuple[float, float]:
    """The SOC gained per MW discharged, and per MW charged."""
    if not unit.stores:
        return 0.0, 0.0
    return -1 / unit.discharge_efficiency, unit.charge_efficiency


def _initial_state(unit: Unit, hours: float) -> tuple[float | None, float | None, float]:
    """The unit's state by channel. None becomes NaN in the array."""
    return unit.initial_output, unit.initial_charge, unit.first_soc / hours
