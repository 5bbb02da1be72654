"""The parts of a user's `Day` that describe its buses, its lines and its day-ahead market."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats


class BusDay(NamedTuple):
    """A bus's day, by interval."""

    lmp: Floats  # $/MWh


class LineDay(NamedTuple):
    """A line's day, by interval."""

    flow: Floats  # MW, from its first bus to its second
    price: Floats  # $/MWh that a MW more of its limit would save
    overload: Floats  # MW beyond its limit


class UnitSchedule(NamedTuple):
    """A unit's day-ahead schedule, by interval. What does not apply to the unit is None."""

    discharge: Floats  # MW
    charge: Floats | None  # MW
    soc: Floats | None  # MWh as the interval ends, counted from the SOC that the unit stated


@dataclass(frozen=True)
class DayAheadDay:
    """The day-ahead market's schedule and prices, by interval. `Day.day_ahead` has it.

    Attributes:
        demand: The demand on which it was cleared, MW.
        lmp: Its LMP in $/MWh, or on a network its energy price.
        shortage: Demand that was not scheduled, MW.
        surplus: Output that was scheduled to be spilt, MW.
        units: Each unit's schedule, by its name.
        buses: Each bus's `lmp` in $/MWh, by its name. Without a network there are none.
    """

    demand: Floats
    lmp: Floats
    shortage: Floats
    surplus: Floats
    units: dict[str, UnitSchedule]
    buses: dict[str, BusDay]

    def series(self) -> dict[str, Floats]:
        """Every series, under the key that its column has in `Day.to_frame` after the prefix."""
        table = self._market_series()
        for name, series in self._unit_series().items():
            table |= {f"{name}.{key}": values for key, values in series.items()}
        return table | {f"buses.{name}.lmp": bus.lmp for name, bus in self.buses.items()}

    def to_dict(self) -> dict[str, Any]:
        """The same in JSON's types."""
        document: dict[str, Any] = as_lists(self._market_series())
        document["units"] = {name: as_lists(each) for name, each in self._unit_series().items()}
        if self.buses:
            document["buses"] = {name: as_lists(bus._asdict()) for name, bus in self.buses.items()}
        return document

    def _market_series(self) -> dict[str, Floats]:
        return {key: getattr(self, key) for key in ("demand", "lmp", "shortage", "surplus")}

    def _unit_series(self) -> dict[str, dict[str, Floats]]:
        return {
            name: {key: values for key, values in unit._asdict().items() if values is not None}
            for name, unit in self.units.items()
        }


def as_lists(series: dict[str, np.ndarray]) -> dict[str, list[Any]]:
    """Turn some series into JSON's types."""
    return {key: values.tolist() for key, values in series.items()}
