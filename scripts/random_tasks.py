"""Random bidding tasks for the search benchmark. A task depends only on its number."""

from typing import Any, NamedTuple

import numpy as np

from tlmp_gym import Scenario, load_scenario
from tlmp_gym.settlement.rules import DEFAULT_RULES

INTERVALS = 12
PERIODS = 6


class BiddingTask(NamedTuple):
    """A price maker's search for its best bid."""

    number: int
    scenario: Scenario
    unit: str
    rule: str
    small: bool
    wide: bool
    periods: int

    @property
    def features(self) -> list[str]:
        """What makes the task harder than a generator's on one bus."""
        has = {
            "battery": self.scenario.units[self.unit].stores,
            "network": bool(self.scenario.lines),
            "wide bounds": self.wide,
            "mitigation": self.scenario.mitigation is not None,
            "small unit": self.small,
            "periods": self.periods > 1,
        }
        return [name for name, is_there in has.items() if is_there]


def random_task(number: int) -> BiddingTask:
    """Draw a market, a bidder, a rule and the bounds."""
    rng = np.random.default_rng([2026, number])
    units = {f"G{index + 1}": _generator(rng) for index in range(rng.integers(3, 6))}
    capacity = sum(unit["capacity"] for unit in units.values())
    bidder = str(rng.choice(list(units)))
    if rng.random() < 0.6:
        units["Battery"] = _battery(rng, power=round(capacity * rng.uniform(0.02, 0.1), 1))
        if rng.random() < 0.5:
            bidder = "Battery"

    peak = capacity * rng.uniform(0.65, 0.88)
    phase = 2 * np.pi * (np.arange(INTERVALS) / INTERVALS + rng.random())
    demand = peak * (1 - rng.uniform(0.15, 0.25) * (1 + np.cos(phase)))
    document: dict[str, Any] = {
        "format": 1,
        "market": {"intervals": INTERVALS, "window": int(rng.integers(2, 5))},
        "demand": {"values": demand.tolist(), "wrap": True, "noise": rng.uniform(0.02, 0.06)},
        "forecast": {"error": rng.uniform(0.005, 0.03)},
        "units": units,
    }
    if rng.random() < 0.35:
        _add_network(document, rng, peak)
    if rng.random() < 0.3:
        document["mitigation"] = {"impact_on": str(rng.choice(["lmp", "payment"]))}
    return BiddingTask(
        number=number,
        scenario=load_scenario(document),
        unit=bidder,
        rule=str(rng.choice(DEFAULT_RULES)),
        small=rng.random() < 0.25,
        wide=rng.random() < 0.4,
        periods=PERIODS if rng.random() < 0.12 else 1,
    )


def _generator(rng: np.random.Generator) -> dict[str, Any]:
    capacity = round(rng.uniform(50, 300))
    ramp = round(capacity * rng.uniform(0.15, 0.8))
    cost = round(rng.uniform(12, 60), 1)
    unit: dict[str, Any] = {"cost": cost, "capacity": capacity, "ramp_up": ramp, "ramp_down": ramp}
    if rng.random() < 0.25:
        unit["cost"] = [[capacity / 2, cost], [capacity / 2, round(cost + rng.uniform(1, 15), 1)]]
    if rng.random() < 0.5:
        unit["initial_output"] = round(capacity * rng.uniform(0.3, 0.9))
    return unit


def _battery(rng: np.random.Generator, power: float) -> dict[str, Any]:
    cost = round(rng.uniform(10, 40), 1)
    efficiency = round(rng.uniform(0.85, 0.97), 2)
    return {
        "cost": cost,
        "capacity": power,
        "charge_value": round(cost * efficiency - rng.uniform(0.5, 5), 1),
        "charge_capacity": power,
        "soc_max": power * int(rng.integers(2, 5)),
        "charge_efficiency": efficiency,
    }


def _add_network(document: dict[str, Any], rng: np.random.Generator, peak: float) -> None:
    """Put the market on a ring of buses, whose lines can fill."""
    buses = [f"B{index + 1}" for index in range(rng.integers(3, 5))]
    document["buses"] = {bus: {"load": rng.uniform(0.5, 2)} for bus in buses}
    document["lines"] = {
        f"{start}-{end}": {
            "from": start,
            "to": end,
            "reactance": rng.uniform(0.05, 0.2),
            "limit": round(peak * rng.uniform(0.22, 0.45)),
        }
        for start, end in zip(buses, [*buses[1:], buses[0]], strict=True)
    }
    for unit in document["units"].values():
        unit["bus"] = str(rng.choice(buses))
