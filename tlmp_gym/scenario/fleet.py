"""A scenario as arrays, which is how the engines read it."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.errors import InputError, warn
from tlmp_gym.scenario.bids import PARAMETERS, Bid, check_bid, columns, lowest_prices, true_value
from tlmp_gym.scenario.days import make_calendar
from tlmp_gym.scenario.memory import days_that_fit
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.network import Network
from tlmp_gym.scenario.small import with_small_copy
from tlmp_gym.scenario.unit import Unit

# A unit's state has these three channels, and so have its limits from interval to interval.
DISCHARGE, CHARGE, SOC, CHANNELS = range(4)
_BLOCK = fields("start end premium")  # MW, MW, and $/MWh above the side's first block
_PLACE = fields("", "start length dated")  # in `Fleet.series`; one without dates starts each day
_PLACES = np.dtype([(name, _PLACE) for name in ("minimum", "maximum", "price_dip")], align=True)
_ONE_BUS = np.zeros(1, np.int64)
_SERIES = (("min_output", "capacity", "cost"), ("min_charge", "charge_capacity", "charge_value"))


class Fleet(NamedTuple):
    """All units. Power comes in blocks: a unit's cost stack, then one block for its charge side.

    Energy is in MW-intervals (MWh / hours), which takes the interval's length out of every LP.
    """

    first: Ints  # [unit, 3]: side s has the blocks first[u, s] up to first[u, s + 1]
    stack: Records  # [block]
    soc_rate: Floats  # [unit, side]: SOC gained per MW; zeros without a SOC
    initial: Floats  # [unit, channel]; NaN where the first interval has no ramp limit
    truth: Floats  # [unit, parameter]: the truthful offers
    series: Floats  # all true power limits, and the prices' dips from their peaks, end to end
    series_of: Records  # [unit, side]
    intervals: int
    hours: float
    shortage_price: float
    surplus_price: float
    deviation_price: float
    bid_floor: float


class System:
    """A scenario prepared for clearing."""

    def __init__(
        self, scenario: Scenario, small: Iterable[str] = (), reverse: bool = False
    ) -> None:
        """Each unit in `small` gets a small copy, which then bids in its name.

        With `reverse`, all units, copies too, are listed in the opposite order.
        """
        self.days_that_fit = days_that_fit(scenario)
        self.given, self.small_copies = scenario, dict[str, str]()
        for name in small:
            scenario, self.small_copies[name] = with_small_copy(scenario, name)
        if reverse:
            scenario = scenario.model_copy(update={"units": dict(reversed(scenario.units.items()))})
        self.scenario = scenario
        self.names = list(scenario.units)
        self.calendar = make_calendar(scenario)
        self.fleet = _make_fleet(scenario, max(scenario.day_starts))
        self.network = Network(scenario) if scenario.buses else None
        self.joined_days = scenario.market.joined_days
        # A measure that depends on the scenario alone, never on the machine.
        size = len(self.fleet.stack) + (len(self.network.limited) if self.network else 0)
        advisory = (self.calendar.window - 1) * len(self.calendar.weights) ** 0.8
        self.day_work = int(self.calendar.intervals * size * (1 + advisory))
        self.notes: list[str] = []
        if self.fleet.deviation_price < self.fleet.shortage_price:
            self.note(
                f"market.deviation_price ({self.fleet.deviation_price:g}) is below the shortage "
                f"price ({self.fleet.shortage_price:g}), so a unit that does not deliver is "
                "charged less than the shortage costs, and overstating a limit may pay."
            )
        for name in self.names if scenario.market.bid_floor is not None else ():
            self.note_floor(name, {})

    def note(self, text: str) -> None:
        """Warn, once, of something that changes the numbers."""
        if text not in self.notes:
            self.notes.append(text)
            warn(text)

    def note_floor(self, name: str, bid: Bid) -> None:
        """Say so if the floor will raise a price of this bid."""
        floor = self.fleet.bid_floor
        for key, price in lowest_prices(self.scenario.units[name], bid).items():
            if price < floor:
                self.note(f"A bid of {name}.{key} below market.bid_floor is raised to {floor:g}.")

    def buses_of(self, units: Ints) -> Ints:
        """Without a network, all units share one entry."""
        return _ONE_BUS if self.network is None else self.network.unit_bus[units]

    def index(self, name: str) -> int:
        self.scenario.unit(name)
        return self.names.index(name)

    def offers(self, bids: Mapping[str, Bid] | None) -> Floats:
        """Every unit's offer, [unit, parameter]: truthful, but for the checked `bids`."""
        if not isinstance(bids, Mapping | None):
            raise InputError("bids map unit names to bids, as in {'G3': {'cost': 29.5}}")
        offers = self.fleet.truth.copy()
        for name, bid in (bids or {}).items():
            check_bid(name, self.scenario.unit(name), bid, self.fleet.shortage_price)
            self.note_floor(name, bid)
            for key, value in bid.items():
                offers[self.index(name), columns(key)] = value
        return offers


def _make_fleet(scenario: Scenario, last_start: int) -> Fleet:
    market, units = scenario.market, list(scenario.units.values())
    hours = market.interval_minutes / 60
    first, places = [], []
    stack: list[tuple[float, float, float]] = []
    series: list[float] = []
    for unit in units:
        charge_block = len(stack) + len(unit.stack)
        first.append((len(stack), charge_block, charge_block + unit.charges))
        stack += _blocks(unit)
        for values in (
            each
            for low, high, price in _SERIES
            for each in (unit.series(low), unit.series(high), unit.dips(price).tolist())
        ):
            places.append((len(series), len(values), len(values) >= last_start + market.intervals))
            series += values
    return Fleet(
        np.array(first, dtype=np.int64),
        np.array(stack, _BLOCK),
        np.array([_soc_rate(unit) for unit in units], dtype=float),
        np.array([_initial_state(unit, hours) for unit in units], dtype=float),
        np.array([[true_value(unit, key) for key in PARAMETERS] for unit in units], dtype=float),
        np.array(series, dtype=float),
        np.array(places, _PLACE).view(_PLACES).reshape(len(units), 2),
        market.intervals,
        hours,
        float(market.shortage_price),
        float(market.surplus_price),
        float(market.shortage_price if market.deviation_price is None else market.deviation_price),
        float(scenario.bid_floor),
    )


def _blocks(unit: Unit) -> list[tuple[float, float, float]]:
    """The last block of a side has no end, so that an overstated capacity has a price."""
    blocks, start = [], 0.0
    for number, (width, price) in enumerate(unit.stack, 1):
        end = np.inf if number == len(unit.stack) else start + width
        blocks.append((start, end, price - unit.stack[0][1]))
        start = end
    return blocks + [(0.0, np.inf, 0.0)] * unit.charges


def _soc_rate(unit: Unit) -> tuple[float, float]:
    return (-1 / unit.discharge_efficiency, unit.charge_efficiency) if unit.stores else (0, 0)


def _initial_state(unit: Unit, hours: float) -> tuple[float | None, float | None, float]:
    soc = unit.soc_min if unit.initial_soc is None else unit.initial_soc
    return unit.initial_output, unit.initial_charge, soc / hours
