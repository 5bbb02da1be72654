"""How the units that are not under study bid."""

from collections.abc import Collection, Mapping
from inspect import signature
from typing import Any, Protocol, runtime_checkable

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.errors import InputError
from tlmp_gym.scenario.bids import Bid, columns
from tlmp_gym.scenario.days import day_ahead_forecasts
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.network import bus_forecasts


@runtime_checkable
class Policy(Protocol):
    """A way of bidding that depends on the day."""

    def bids(self, forecasts: Floats) -> Mapping[str, Floats]:
        """Each parameter's bid by day, given the day-ahead forecasts in MW, [day, interval].

        If it has a parameter `state`, that gets the unit's output, charge and SOC as each day
        begins: MW, MW and MWh by [day, 3]. On a network, a parameter `bus_load` gets the forecast
        of its own bus.
        """


Strategy = Bid | Policy


def rebids(policy: Any) -> bool:
    return getattr(policy, "rebidding", False) is True


def reacts(system: System, policy: Policy) -> bool:
    """Whether a policy's bids depend on how a run goes, and so cannot be known beforehand."""
    return system.joined_days > 1 or rebids(policy)


def policy_bids(
    system: System, name: str, policy: Any, seeds: Ints, day: int = 0, state: Floats | None = None
) -> dict[str, Floats]:
    """A policy's checked bids for unit `name`, by seed, on a `day` that begins in `state`."""
    if state is None:
        initial = system.fleet.initial[system.index(name)] * [1, 1, system.fleet.hours]
        state = np.tile(initial, (len(seeds), 1))
    calendar, asked = system.calendar._replace(day=day), signature(policy.bids).parameters
    forecasts = day_ahead_forecasts(calendar, seeds)
    known = {"state": np.nan_to_num(state)} if "state" in asked else {}
    if "bus_load" in asked and (network := system.network):
        bus = network.unit_bus[system.index(name)]
        known["bus_load"] = bus_forecasts(network, calendar, seeds, forecasts, bus)
    given = policy.bids(forecasts, **known)
    bids = {
        key: np.broadcast_to(np.asarray(v, dtype=float), len(seeds)) for key, v in given.items()
    }
    for extreme in (np.min, np.max):
        bid = {key: float(extreme(values)) for key, values in bids.items()}
        system.offers({name: bid})
    return bids


class Rivals:
    """Truthful, except for the units in `strategies`."""

    def __init__(
        self, system: System, strategies: Mapping[str, Strategy] | None, players: Collection[str]
    ) -> None:
        if not isinstance(strategies, Mapping | None):
            raise InputError("rivals' bids map unit names to bids, as in {'G1': {'cost': 27}}")
        self._system, self.policies = system, dict[str, Policy]()
        fixed = {}
        for name, strategy in (strategies or {}).items():
            system.index(name)
            if name in players:
                raise InputError(
                    f"{name} chooses its own bid, so it cannot be given one as a rival"
                )
            if getattr(strategy, "small", False) is True:
                raise InputError(f"the policy of {name} bids for a small copy, so it is no rival")
            if isinstance(strategy, Policy):
                self.policies[name] = strategy
            else:
                fixed[name] = strategy
        self._offers = system.offers(fixed)[None]
        # A `Run` plays these, and `offers` leaves them truthful.
        self.reactive = {name: p for name, p in self.policies.items() if reacts(system, p)}
        self._foreseen = {name: p for name, p in self.policies.items() if name not in self.reactive}

    def offers(self, seeds: Ints) -> Floats:
        """Everyone's offers on those days, [day, unit, parameter]. Do not write to it."""
        if len(seeds) == 1 and not self._foreseen:
            return self._offers
        offers = np.broadcast_to(self._offers, (len(seeds), *self._offers.shape[1:]))
        if self._foreseen:
            offers = offers.copy()
        for name, policy in self._foreseen.items():
            for key, values in policy_bids(self._system, name, policy, seeds).items():
                offers[:, self._system.index(name), columns(key)] = values[:, None]
        return offers
