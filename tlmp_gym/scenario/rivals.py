"""How the units that are not under study bid."""

from collections.abc import Collection, Mapping
from typing import Protocol, runtime_checkable

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.errors import InputError
from tlmp_gym.scenario.bids import Bid, columns
from tlmp_gym.scenario.days import day_ahead_forecasts
from tlmp_gym.scenario.fleet import System


@runtime_checkable
class Policy(Protocol):
    """A way of bidding that depends on the day."""

    def bids(self, forecasts: Floats) -> Mapping[str, Floats]:
        """Each parameter's bid by day, given the day-ahead forecasts in MW, [day, interval]."""


Strategy = Bid | Policy


def policy_bids(system: System, name: str, policy: Policy, seeds: Ints) -> dict[str, Floats]:
    """A policy's checked bids for unit `name`, by day."""
    given = policy.bids(day_ahead_forecasts(system.calendar, seeds))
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
        self._system, self.policies = system, {}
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

    def offers(self, seeds: Ints) -> Floats:
        """Everyone's offers on those days, [day, unit, parameter]. Do not write to it."""
        if len(seeds) == 1 and not self.policies:
            return self._offers
        offers = np.broadcast_to(self._offers, (len(seeds), *self._offers.shape[1:]))
        if self.policies:
            offers = offers.copy()
        for name, policy in self.policies.items():
            for key, values in policy_bids(self._system, name, policy, seeds).items():
                offers[:, self._system.index(name), columns(key)] = values[:, None]
        return offers
