"""`clear`, which clears one day for a user, and the `Day` that shows its dispatch and prices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tlmp_gym.arguments import explained
from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.batch import Batch, check_engine
from tlmp_gym.display import html_of
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike, load_scenario
from tlmp_gym.scenario.bids import Bid
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.streams import check_seed
from tlmp_gym.scenario.weather import CERTAIN
from tlmp_gym.settlement.congestion import flows, overloads
from tlmp_gym.settlement.day_ahead import day_ahead_of
from tlmp_gym.settlement.day_parts import BusDay, DayAheadDay, LineDay, UnitSchedule, as_lists
from tlmp_gym.settlement.impact import depends_on_rule
from tlmp_gym.settlement.prices import Prices
from tlmp_gym.settlement.rules import RuleLike, every_unit, get_rule
from tlmp_gym.settlement.run import Run

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class UnitDay:
    """A unit's day, by interval. `Day.units` has them. What does not apply to the unit is None.

        tlmp_discharge = LMP - soc_price / discharge_efficiency + ramp_price_discharge
        tlmp_charge = LMP - soc_price * charge_efficiency - ramp_price_charge

    On a network that LMP is its bus's.

    Attributes:
        discharge: Its output, MW.
        tlmp_discharge: Its temporal LMP for that, $/MWh.
        ramp_price_discharge: The part of that price which is due to its ramp limits, $/MWh.
        charge: What it takes, MW.
        tlmp_charge: Its temporal LMP for that, $/MWh.
        ramp_price_charge: The part due to the ramp limits on charging, $/MWh.
        soc: Its state of charge as the interval ends, MWh.
        soc_price: The value of stored energy, $/MWh.
        ramp_yielded: Whether its limits had to be relaxed, since they left it no schedule.
        wash_trade: Whether it charges and discharges at once.
        availability: The most that it could really give, MW, if that is uncertain.

    Examples:
        >>> import tlmp_gym
        >>> tlmp_gym.clear("g3").units["G3"].tlmp_discharge
        array([28., 30.])
    """

    discharge: Floats
    tlmp_discharge: Floats
    ramp_price_discharge: Floats
    charge: Floats | None
    tlmp_charge: Floats | None
    ramp_price_charge: Floats | None
    soc: Floats | None
    soc_price: Floats | None
    ramp_yielded: NDArray[np.bool_]
    wash_trade: NDArray[np.bool_]
    availability: Floats | None = None

    def _repr_html_(self) -> str:
        import pandas as pd

        intervals = pd.RangeIndex(1, len(self.discharge) + 1, name="interval")
        return html_of({"MW, MWh and $/MWh": pd.DataFrame(self._series(), intervals)})

    def _series(self) -> dict[str, np.ndarray]:
        """The fields that apply to the unit, by name."""
        series = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: values for name, values in series.items() if values is not None}


class Day:
    """The dispatch and prices of a day, by interval. Make one with `clear`.

    With `market.joined_days`, its intervals run through all those days.

    Attributes:
        scenario: The `Scenario` that was cleared.
        seed: The seed that drew the day.
        demand: The inelastic demand, MW.
        lmp: The locational marginal price, $/MWh. On a network it is the energy price: the mean
            of the buses' LMPs, weighted by load.
        shortage: Demand that is not met, MW.
        surplus: Output that is spilt, MW.
        notes: What bears on the numbers, such as a bid that was raised to the floor.
        mitigated_share: 1 if mitigation replaced the bids that failed, else 0. Of joined days, the
            share on which it did.

    Examples:
        >>> import tlmp_gym
        >>> tlmp_gym.clear("g3").to_frame()[["demand", "lmp", "G3.discharge"]].round(2)
                  demand   lmp  G3.discharge
        interval
        1          420.0  25.0           0.2
        2          600.0  30.0           1.0
    """

    def __init__(self, *batches: Batch, offers: Floats | None = None) -> None:
        """Join the `batches`, one for each joined day. `offers` are those before mitigation."""
        batch = batches[0]
        self._batches = batches
        self._batch = batch
        if offers is None:
            offers, _ = batch.history[0]
        self._offers = offers
        self.mitigated_share = float(np.mean([day.mitigated[0] for day in batches]))
        self.scenario = batch.system.scenario
        self.seed = int(batch.seeds[0])
        self.notes = list(batch.system.notes)
        self.demand: Floats = self._joined(lambda day: day.series("demand"))
        self.lmp: Floats = self._joined(lambda day: day.series("lmp"))
        self.shortage: Floats = self._joined(lambda day: day.series("shortage"))
        self.surplus: Floats = self._joined(lambda day: day.series("surplus"))

    @cached_property
    def units(self) -> dict[str, UnitDay]:
        """Each unit's dispatch and prices, by its name."""
        discharge = self._by_unit(lambda prices: prices.discharge)
        tlmp_discharge = self._by_unit(lambda prices: prices.tlmp_discharge)
        ramp_price_discharge = self._by_unit(lambda prices: prices.ramp_part_discharge)
        charge = self._by_unit(lambda prices: prices.charge)
        tlmp_charge = self._by_unit(lambda prices: prices.tlmp_charge)
        # Subtracting from zero, unlike negating, makes no negative zeros.
        ramp_price_charge = 0.0 - self._by_unit(lambda prices: prices.ramp_part_charge)
        soc = self._by_unit(lambda prices: prices.soc)
        soc_price = self._by_unit(lambda prices: prices.soc_price)
        ramp_yielded = self._joined(lambda day: day.yielded).T > 0
        wash_trade = self._joined(lambda day: day.washes()).T > 0

        return {
            name: UnitDay(
                discharge=discharge[index],
                tlmp_discharge=tlmp_discharge[index],
                ramp_price_discharge=ramp_price_discharge[index],
                charge=charge[index] if unit.charges else None,
                tlmp_charge=tlmp_charge[index] if unit.charges else None,
                ramp_price_charge=ramp_price_charge[index] if unit.charges else None,
                soc=soc[index] if unit.stores else None,
                soc_price=soc_price[index] if unit.stores else None,
                ramp_yielded=ramp_yielded[index],
                wash_trade=wash_trade[index],
                availability=self._availability(index),
            )
            for index, (name, unit) in enumerate(self.scenario.units.items())
        }

    @cached_property
    def buses(self) -> dict[str, BusDay]:
        """Each bus's `lmp` in $/MWh, by its name. Without a network there are none."""
        every_bus = np.arange(len(self.scenario.buses))
        lmps = self._joined(lambda day: day.lmp(every_bus).transpose(0, 2, 1))
        return {name: BusDay(lmps[:, bus]) for bus, name in enumerate(self.scenario.buses)}

    @cached_property
    def lines(self) -> dict[str, LineDay]:
        """Each line's `flow` and `overload` in MW and its `price` in $/MWh, by its name."""
        network = self._batch.system.network
        if network is None:
            return {}
        flow = self._joined(lambda day: flows(day, network).transpose(0, 2, 1))
        price = np.zeros(flow.shape)
        price[:, network.limited] = np.abs(self._joined(lambda day: day.result("line_price")))
        overload = overloads(flow, network.limit)
        return {
            name: LineDay(flow[:, line], price[:, line], overload[:, line])
            for line, name in enumerate(self.scenario.lines)
        }

    @cached_property
    def day_ahead(self) -> DayAheadDay | None:
        """The day-ahead market's `demand`, `lmp`, `units` and `buses`; None if there is none."""
        if self.scenario.day_ahead is None:
            return None
        market = Day(*map(day_ahead_of, self._batches))
        units = {
            name: UnitSchedule(unit.discharge, unit.charge, unit.soc)
            for name, unit in market.units.items()
        }
        return DayAheadDay(**market._market_series(), units=units, buses=market.buses)

    @property
    def fallbacks(self) -> int:
        """How many windows the compiled engine handed to HiGHS."""
        return sum(int(day.fallbacks[0]) for day in self._batches)

    @property
    def forecasts(self) -> list[Floats]:
        """For each interval, its window's advisory demands, MW by [scenario, step]."""
        forecasts = []
        for day in self._batches:
            draw = day.draw(0)
            for t, depth in enumerate(draw.depths):
                forecasts.append(draw.forecasts[t, :, :depth].copy())
        return forecasts

    def to_frame(self) -> "pd.DataFrame":
        """A row per interval. Columns are named UNIT.KEY, buses.BUS.KEY and lines.LINE.KEY.

        Those of the day-ahead market begin with "day_ahead.".
        """
        import pandas as pd

        table = self._market_series()
        for name, unit in self.units.items():
            table |= {f"{name}.{key}": values for key, values in unit._series().items()}
        for kind, parts in self._network_series().items():
            for name, series in parts.items():
                table |= {f"{kind}.{name}.{key}": values for key, values in series.items()}
        if self.day_ahead:
            table |= {f"day_ahead.{key}": values for key, values in self.day_ahead.series().items()}
        return pd.DataFrame(table, pd.RangeIndex(1, len(self.lmp) + 1, name="interval"))

    def to_dict(self) -> dict[str, Any]:
        """The day in JSON's types."""
        document: dict[str, Any] = {"seed": self.seed}
        document |= as_lists(self._market_series())
        document["forecasts"] = [paths.tolist() for paths in self.forecasts]
        document["units"] = {name: as_lists(unit._series()) for name, unit in self.units.items()}
        for kind, parts in self._network_series().items():
            document[kind] = {name: as_lists(series) for name, series in parts.items()}
        if self.day_ahead:
            document["day_ahead"] = self.day_ahead.to_dict()
        if self.scenario.mitigation:
            document["mitigated_share"] = self.mitigated_share
        document["fallbacks"] = self.fallbacks
        document["notes"] = self.notes
        return document

    def __repr__(self) -> str:
        return f"<Day {self.seed} of {self.scenario.name!r}, {len(self.lmp)} intervals>"

    def _repr_html_(self) -> str:
        return html_of(
            {f"Day {self.seed} of {self.scenario.name}: MW, MWh, $/MWh": self.to_frame()}
        )

    def _availability(self, unit: int) -> Floats | None:
        """A unit's real availability by interval. The day-ahead market has only the forecast."""
        place = self._batch.system.fleet.weather_places[unit]
        if place == CERTAIN or self._batch.calendar.is_day_ahead:
            return None
        today = slice(1, 1 + self._batch.calendar.intervals)
        return self._joined(lambda day: day.available[:, today, place])

    def _market_series(self) -> dict[str, np.ndarray]:
        return {key: getattr(self, key) for key in ("demand", "lmp", "shortage", "surplus")}

    def _network_series(self) -> dict[str, dict[str, dict[str, np.ndarray]]]:
        """The series of "buses" and of "lines", by the name of the bus or line and then by key."""
        if not self.buses:
            return {}
        return {
            "buses": {name: bus._asdict() for name, bus in self.buses.items()},
            "lines": {name: line._asdict() for name, line in self.lines.items()},
        }

    def _joined(self, read: Callable[[Batch], np.ndarray]) -> Floats:
        """Read an array by [day, interval, ...] from each batch, and join them by interval."""
        # Each batch holds a single day. Adding zero takes away negative zeros.
        return np.concatenate([read(day)[0] for day in self._batches]) + 0.0

    def _by_unit(self, read: Callable[[Prices], Floats]) -> Floats:
        """Read one of the arrays of `Prices` through all the joined days, by [unit, interval]."""
        units = every_unit(self._batch)
        return self._joined(lambda day: read(Prices(day, units)).transpose(0, 2, 1)).T


@explained(
    bids='By unit name, the parameters that it misreports, as in {"G3": {"cost": 29.5}}. Prices '
    "are in $/MWh, power in MW, ramps in MW/h and SOC in MWh. A list gives a value for each "
    "interval, or for each of some equal periods. All else is the truth.",
    seed="It draws the day: its date, demand, forecasts and order on ties.",
    rule="Where mitigation tests the payment, the `Rule` or its name that decides which day "
    "stands. Without one the day is shown as bid, and `settle` applies the test.",
)
def clear(
    scenario: ScenarioLike,
    bids: Mapping[str, Bid] | None = None,
    seed: int = 0,
    engine: str = "auto",
    *,
    rule: RuleLike | None = None,
) -> Day:
    """Clear one day, window by window.

    Returns:
        The `Day`, which `settle` turns into money.

    Examples:
        >>> import tlmp_gym
        >>> day = tlmp_gym.clear("g3", bids={"G3": {"cost": 29.5, "ramp": 0.5}})
        >>> day.lmp, day.units["G3"].discharge
        (array([25., 30.]), array([0.5, 1. ]))
    """
    system = System(load_scenario(scenario))
    seeds = np.array([check_seed(seed)])
    offers = system.offers(bids)[None]
    run = Run(system, seeds, check_engine(engine), rule=None if rule is None else get_rule(rule))
    day = Day(*run.days(offers), offers=offers)
    if rule is None and depends_on_rule(system) and bids:
        system.note(
            "Mitigation tests the payment, which depends on the rule. So the dispatch and LMP are "
            "shown as bid, and each settlement is of the day that stands under its rule."
        )
        day.notes = list(system.notes)
    return day


# Users get a `Day`, so what only the package needs of it is kept out of its attributes.
def net_power(unit: UnitDay | UnitSchedule) -> Floats:
    """Return a unit's output less its charge, in MW by interval."""
    return unit.discharge if unit.charge is None else unit.discharge - unit.charge


def batches_of(day: Day) -> tuple[Batch, ...]:
    """Return the clearings behind a `day`, one for each joined day."""
    return day._batches


def offers_as_bid(day: Day) -> Floats:
    """Return the offers of a `day` before any mitigation, by [1, interval, column]."""
    return day._offers
