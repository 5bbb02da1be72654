"""The four test units that a ranking adds to a market, one at a time.

They are too small to move prices, so what they gain is the rule's flaw and not market power. Unlike
a small copy, a test unit ties with no other unit, and owes nothing to another's initial output.
"""

from typing import Any

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.streams import day_seeds
from tlmp_gym.settlement.chunks import in_chunks
from tlmp_gym.settlement.run import Run

SHARE_OF_DEMAND = 1e-4
GENERATOR_PERCENTILES = {"test-low": 10, "test-median": 50, "test-high": 90}
RAMP_SHARE = 0.25  # of the capacity in an hour
BATTERY = "test-battery"
BATTERY_HOURS = 4
ROUND_TRIP_EFFICIENCY = 0.9
# The battery's two prices lie this share of the median LMP above and below it.
BATTERY_SPREAD = 0.1
LEAST_BATTERY_SPREAD = 1.0  # $/MWh
GREATEST_MOVE = 0.25  # A price is moved by at most this many $/MWh, to take it off ties.
PRICE_DIGITS = 3

UnitKeys = dict[str, Any]  # a unit as a scenario file states it


def make_test_units(system: System, days: int, engine: str) -> dict[str, UnitKeys]:
    """Return the test units of a market, by names that none of its own units has.

    Args:
        system: The market.
        days: How many truthful days its prices are read from. They are the same days for every
            seed, so that rankings with different seeds are of the same units.
        engine: The name of the engine that clears those days.

    Raises:
        InputError: if the market has no demand to size the units by.
    """
    megawatts = _size(system)
    lmps_by_bus, offered_prices = _truthful_prices(system, days, engine)
    # Rounding lets the order of the buses decide between those with the same prices.
    bus = int(lmps_by_bus.mean(axis=1).round(6).argmax())
    lmps = lmps_by_bus[bus]
    prices = _FreePrices(system, taken=np.union1d(lmps, offered_prices))

    percentiles = np.percentile(lmps, list(GENERATOR_PERCENTILES.values()))
    # Equal percentiles are moved to either side, so they are put in order again.
    costs = sorted(prices.take_near(percentile) for percentile in percentiles)
    units = {
        name: _generator(cost, megawatts)
        for name, cost in zip(GENERATOR_PERCENTILES, costs, strict=True)
    }
    units[BATTERY] = _battery(float(np.median(lmps)), megawatts, prices)

    named = {}
    for name, unit in units.items():
        if system.scenario.buses:
            unit["bus"] = list(system.scenario.buses)[bus]
        free_name = name
        while free_name in system.names:
            free_name += "'"
        named[free_name] = unit
    return named


class _FreePrices:
    """Hands out prices that tie with none in the market, and with none handed out before."""

    def __init__(self, system: System, taken: Floats) -> None:
        self._floor = system.fleet.bid_floor
        self._cap = system.fleet.shortage_price
        self._taken = np.union1d(taken, [self._floor, self._cap])

    def take_near(self, wanted: float) -> float:
        """Return the price near the `wanted` one that is farthest from all that are taken."""
        wanted = float(np.clip(wanted, self._floor, self._cap))
        step = 10.0**-PRICE_DIGITS
        moves = np.arange(-GREATEST_MOVE, GREATEST_MOVE + step / 2, step)
        candidates = (wanted + moves).round(PRICE_DIGITS)
        candidates = candidates[(self._floor < candidates) & (candidates < self._cap)]

        above = np.searchsorted(self._taken, candidates)
        room = np.minimum(self._taken[above] - candidates, candidates - self._taken[above - 1])
        # Of prices with equal room, the lowest is taken.
        price = float(candidates[room.round(6).argmax()])
        self._taken = np.union1d(self._taken, [price])
        return price


def _size(system: System) -> float:
    """A test unit's capacity in MW."""
    scenario = system.scenario
    positions = np.add.outer(scenario.day_starts, np.arange(scenario.market.intervals))
    mean_demand = float(system.calendar.profile[positions].mean())
    if mean_demand <= 0:
        raise InputError(
            "rank sizes its test units by the mean demand, which must be above 0 and is "
            f"{mean_demand:g} MW"
        )
    # Rounding takes away the noise in the mean's last digits.
    return float(f"{SHARE_OF_DEMAND * mean_demand:.10g}")


def _truthful_prices(system: System, days: int, engine: str) -> tuple[Floats, Floats]:
    """The LMPs of some truthful days by [bus, observation], and every price offered on them."""
    seeds = day_seeds(0, days, "search")
    buses = np.arange(len(system.scenario.buses) or 1)
    # The cost of a block that charges is the negative of its price.
    signs = np.repeat(np.tile([1.0, -1.0], len(system.names)), np.diff(system.fleet.first).ravel())

    def clear(runs: slice) -> list[tuple[Floats, Floats]]:
        offers = system.fleet.truth[None].repeat(len(seeds[runs]), axis=0)
        return [
            (np.hstack(list(day.lmp(buses))), np.unique(signs * day.terms.blocks["cost"]))
            for day in Run(system, seeds[runs], engine).days(offers)
        ]

    chunks = in_chunks(clear, system, days, workers=1, engine=engine)
    lmps, offered_prices = zip(*(day for chunk in chunks for day in chunk), strict=True)
    return np.hstack(lmps), np.concatenate(offered_prices)


def _generator(cost: float, megawatts: float) -> UnitKeys:
    ramp = RAMP_SHARE * megawatts
    return {"cost": cost, "capacity": megawatts, "ramp_up": ramp, "ramp_down": ramp}


def _battery(median_lmp: float, megawatts: float, prices: _FreePrices) -> UnitKeys:
    spread = max(BATTERY_SPREAD * abs(median_lmp), LEAST_BATTERY_SPREAD)
    cost = prices.take_near(median_lmp + spread)
    # With a higher value than this, it would pay to charge and discharge at once.
    highest_value = ROUND_TRIP_EFFICIENCY * cost - GREATEST_MOVE
    return {
        "cost": cost,
        "capacity": megawatts,
        "charge_value": prices.take_near(min(median_lmp - spread, highest_value)),
        "charge_capacity": megawatts,
        "soc_max": BATTERY_HOURS * megawatts,
        "charge_efficiency": ROUND_TRIP_EFFICIENCY,
    }
