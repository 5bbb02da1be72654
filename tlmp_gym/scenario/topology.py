"""The buses and lines of a scenario file, and what makes them one network."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, create_model, model_validator

from tlmp_gym.arrays import Floats
from tlmp_gym.errors import unknown
from tlmp_gym.scenario.fields import LARGEST, BusName, Number, Price, Section

MAX_BUSES = 10_000
MAX_LINES = 15_000
_MAX_BUSES_LISTED = 12  # in an error message


class Bus(Section):
    """A bus of the network. Its `load` is its weight in the demand, or a weight by interval."""

    load: Price = 0.0


def _check_limit(value: float) -> float:
    if not (0 <= value <= LARGEST or value == math.inf):
        raise ValueError(f"must be from 0 to {LARGEST:g} MW, not {value}; leave it out for none")
    return value


# "from" is a keyword of Python, so a class body cannot declare a field of that name.
_FROM_FIELD: Any = {"from": (BusName, ...)}
_WithFromField: Any = create_model("Line", __base__=Section, **_FROM_FIELD)


class Line(_WithFromField):
    """A line between the buses `from` and `to`, with its `limit` in MW.

    Its flow in that direction is the difference of their angles / `reactance` + `flow_offset`.
    """

    to: BusName
    reactance: Number
    limit: Annotated[float, AfterValidator(_check_limit)] = math.inf
    flow_offset: Number = 0.0

    @property
    def ends(self) -> tuple[str, str]:
        """The names of the buses that it runs from and to."""
        return getattr(self, "from"), self.to

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.reactance == 0:
            raise ValueError("reactance must not be 0; make its two buses one, or give a small one")
        from_bus, to_bus = self.ends
        if from_bus == to_bus:
            raise ValueError(f"from and to are both {self.to!r}; a line joins two buses")
        return self


def check_topology(
    buses: Mapping[str, Bus], lines: Mapping[str, Line], unit_buses: Mapping[str, str | None]
) -> None:
    """Raise a `ValueError` unless the buses, lines and units make one network, or there is none.

    `unit_buses` has the name of each unit's bus, by the unit's name.
    """
    _check_count("buses", len(buses), limit=MAX_BUSES)
    _check_count("lines", len(lines), limit=MAX_LINES)
    for name, bus in unit_buses.items():
        _check_bus_name(f"units.{name}.bus", bus, buses)
    for name, line in lines.items():
        from_bus, to_bus = line.ends
        _check_bus_name(f"lines.{name}.from", from_bus, buses)
        _check_bus_name(f"lines.{name}.to", to_bus, buses)
    if buses:
        _check_loads(buses)
        _check_connected(buses, lines)


def _check_count(kind: str, count: int, limit: int) -> None:
    if count > limit:
        raise ValueError(f"{kind}: there are {count:,}, above the limit of {limit:,}")


def _check_bus_name(key: str, bus: str | None, buses: Mapping[str, Bus]) -> None:
    if bus is None:
        if buses:
            raise ValueError(f"{key}: this key is needed once there are buses")
    elif not buses:
        raise ValueError(f"{key}: there is no bus {bus!r}; add [buses] tables or a buses_file")
    elif bus not in buses:
        raise ValueError(f"{key}: {unknown('bus', bus, buses)}")


def _check_connected(buses: Mapping[str, Bus], lines: Mapping[str, Line]) -> None:
    cut_off = islands(list(buses), [line.ends for line in lines.values()])
    if not cut_off:
        return
    names = ", ".join(repr(name) for name in cut_off[:_MAX_BUSES_LISTED])
    if len(cut_off) > _MAX_BUSES_LISTED:
        names += ", ..."
    raise ValueError(f"buses: an island: no line joins {names} to the rest of the network")


def islands(buses: list[str], ends: list[tuple[str, str]]) -> list[str]:
    """The buses outside the largest connected part, given the two `ends` of each line."""
    from scipy.sparse import coo_array, csgraph

    bus_index = {name: i for i, name in enumerate(buses)}
    from_buses = [bus_index[from_bus] for from_bus, _ in ends]
    to_buses = [bus_index[to_bus] for _, to_bus in ends]
    links = coo_array(([1] * len(ends), (from_buses, to_buses)), shape=(len(buses), len(buses)))
    _, labels = csgraph.connected_components(links, directed=False)
    part_of_bus = labels.tolist()
    # Of equally large parts, the one with the earliest bus is taken.
    largest_part = max(dict.fromkeys(part_of_bus), key=part_of_bus.count, default=0)
    return [name for name, part in zip(buses, part_of_bus, strict=True) if part != largest_part]


def _check_loads(buses: Mapping[str, Bus]) -> None:
    load_lists = {name: bus.load for name, bus in buses.items() if isinstance(bus.load, list)}
    bus_by_length = {len(loads): name for name, loads in load_lists.items()}
    if len(bus_by_length) > 1:
        length, other_length = list(bus_by_length)[:2]
        raise ValueError(
            f"buses.{bus_by_length[length]}.load has {length} values and "
            f"buses.{bus_by_length[other_length]}.load {other_length}; "
            "all lists of loads need the same length"
        )
    for t, loads in enumerate(load_table(buses)):
        if loads.any() and not has_net_load(loads):
            where = f" in interval {t + 1}" if load_lists else ""
            raise ValueError(
                f"buses: the loads add up to {loads.sum():g}{where}, and must be above 0"
            )


def load_pattern_count(buses: Mapping[str, Bus]) -> int:
    """How many load patterns there are: one for each value in the lists of loads, or only one."""
    lengths = [len(bus.load) for bus in buses.values() if isinstance(bus.load, list)]
    return max(lengths, default=1)


def load_table(buses: Mapping[str, Bus]) -> Floats:
    """The buses' weights in the demand, [load pattern, bus]."""
    loads_by_bus = [np.atleast_1d(bus.load) for bus in buses.values()]
    return np.array(np.broadcast_arrays(*loads_by_bus)).T


def has_net_load(loads: Floats) -> bool:
    """Whether one interval's loads add up to enough above 0 to serve as weights."""
    return bool(loads.sum() > 1e-6 * np.abs(loads).sum())
