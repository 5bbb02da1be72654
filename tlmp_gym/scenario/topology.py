"""The buses and lines of a scenario file, and what makes them one network."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, create_model, model_validator

from tlmp_gym.arrays import Floats
from tlmp_gym.errors import unknown
from tlmp_gym.scenario.fields import LARGEST, BusName, Number, Price, Section

MAX_BUSES, MAX_LINES = 10_000, 15_000


class Bus(Section):
    """`load` is the bus's weight in the demand."""

    load: Price = 0.0


def _check_limit(value: float) -> float:
    if not (0 <= value <= LARGEST or value == math.inf):
        raise ValueError(f"must be from 0 to {LARGEST:g} MW, not {value}; leave it out for none")
    return value


# Python would take the key "from" for its own word.
_FROM: Any = {"from": (BusName, ...)}
_Leaving: Any = create_model("Line", __base__=Section, **_FROM)


class Line(_Leaving):
    """Its flow from one bus to the other is their angles' difference / reactance + flow_offset."""

    to: BusName
    reactance: Number
    limit: Annotated[float, AfterValidator(_check_limit)] = math.inf
    flow_offset: Number = 0.0

    @property
    def ends(self) -> tuple[str, str]:
        return getattr(self, "from"), self.to

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.reactance == 0:
            raise ValueError("reactance must not be 0; make its two buses one, or give a small one")
        if self.ends[0] == self.to:
            raise ValueError(f"from and to are both {self.to!r}; a line joins two buses")
        return self


def check_topology(
    buses: Mapping[str, Bus], lines: Mapping[str, Line], units: Mapping[str, str | None]
) -> None:
    """`units` has each one's bus."""
    for kind, count, most in (("buses", len(buses), MAX_BUSES), ("lines", len(lines), MAX_LINES)):
        if count > most:
            raise ValueError(f"{kind}: there are {count:,}, above the limit of {most:,}")
    named = [(f"units.{name}.bus", bus) for name, bus in units.items()]
    for name, line in lines.items():
        named += zip((f"lines.{name}.from", f"lines.{name}.to"), line.ends, strict=True)
    for key, bus in named:
        if bus is None and buses:
            raise ValueError(f"{key}: this key is needed once there are buses")
        if bus is not None and not buses:
            raise ValueError(f"{key}: there is no bus {bus!r}; add [buses] tables or a buses_file")
        if bus is not None and bus not in buses:
            raise ValueError(f"{key}: {unknown('bus', bus, buses)}")
    if buses:
        _check_loads(buses)
        if cut_off := islands(list(buses), [line.ends for line in lines.values()]):
            names = ", ".join(map(repr, cut_off[:12])) + ", ..." * (len(cut_off) > 12)
            raise ValueError(f"buses: an island: no line joins {names} to the rest of the network")


def islands(buses: list[str], ends: list[tuple[str, str]]) -> list[str]:
    """The buses outside the largest connected part."""
    from scipy.sparse import coo_array, csgraph

    place = {name: i for i, name in enumerate(buses)}
    pairs = [place[start] for start, _ in ends], [place[end] for _, end in ends]
    links = coo_array(([1] * len(ends), pairs), (len(buses), len(buses)))
    part = csgraph.connected_components(links, directed=False)[1].tolist()
    main = max(dict.fromkeys(part), key=part.count, default=0)
    return [name for name, own in zip(buses, part, strict=True) if own != main]


def _check_loads(buses: Mapping[str, Bus]) -> None:
    lists = {name: bus.load for name, bus in buses.items() if isinstance(bus.load, list)}
    by_length = {len(loads): name for name, loads in lists.items()}
    if len(by_length) > 1:
        (one, first), (other, second) = list(by_length.items())[:2]
        raise ValueError(
            f"buses.{first}.load has {one} values and buses.{second}.load {other}; "
            "all lists of loads need the same length"
        )
    for t, loads in enumerate(load_table(buses)):
        if loads.any() and not has_net_load(loads):
            where = f" in interval {t + 1}" if lists else ""
            raise ValueError(
                f"buses: the loads add up to {loads.sum():g}{where}, and must be above 0"
            )


def load_table(buses: Mapping[str, Bus]) -> Floats:
    """The weights by [load pattern, bus]: a pattern for each value in the lists, or only one."""
    return np.array(np.broadcast_arrays(*(np.atleast_1d(bus.load) for bus in buses.values()))).T


def has_net_load(loads: Floats) -> bool:
    """Whether one interval's loads add up to enough above 0 to serve as weights."""
    return bool(loads.sum() > 1e-6 * np.abs(loads).sum())
