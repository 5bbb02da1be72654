"""How the units that are not under study bid."""

from collections.abc import Collection, Mapping
from inspect import signature
from typing import Any, Protocol, runtime_checkable

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.errors import InputError
from tlmp_gym.scenario.bids import Bid
from tlmp_gym.scenario.days import day_ahead_forecasts
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.network import bus_forecasts


@runtime_checkable
class Policy(Protocol):
    """A way of bidding that depends on the day."""

    def bids(self, forecasts: Floats) -> Mapping[str, Floats]:
        """Each parameter's bid by day, given the day-ahead forecasts in MW, [day, interval].

        A bid that changes within the day is by [day, period].

        If it has a parameter `state`, that gets the unit's output, charge and SOC as each day
        begins: MW, MW and MWh by [day, 3]. On a network, a parameter `bus_load` gets the forecast
        of its own bus.
        """


Strategy = Bid | Policy


def rebids(policy: Any) -> bool:
    """Whether a policy bids again during the day."""
    return getattr(policy, "rebidding", False) is True


def reacts(system: System, policy: Policy) -> bool:
    """Whether a policy's bids depend on how a run goes, and so cannot be known beforehand."""
    return system.scenario.market.start_varies or rebids(policy)


def policy_bids(
    system: System, name: str, policy: Any, seeds: Ints, day: int = 0, state: Floats | None = None
) -> dict[str, Floats]:
    """Ask a policy for the bids of the unit `name`, and check them.

    `day` counts from the start of each seed's run. `state` has the unit's output, charge and SOC
    as that day begins, in MW, MW and MWh by [seed, 3]. By default it is the unit's initial state.

    Returns:
        Each parameter's bid by [seed], or if it is a list by [seed, period].
    """
    if state is None:
        # The fleet holds the SOC in MW-intervals.
        initial = system.fleet.initial[system.index(name)] * [1, 1, system.fleet.hours]
        state = np.tile(initial, (len(seeds), 1))
    calendar = system.calendar._replace(day=day)
    asked_for = signature(policy.bids).parameters
    forecasts = day_ahead_forecasts(calendar, seeds)

    observations = {}
    if "state" in asked_for:
        observations["state"] = np.nan_to_num(state)
    if "bus_load" in asked_for and system.network is not None:
        bus = system.network.unit_bus[system.index(name)]
        observations["bus_load"] = bus_forecasts(system.network, calendar, seeds, forecasts, bus)

    bids = {}
    for key, values in policy.bids(forecasts, **observations).items():
        values = np.asarray(values, dtype=float)
        try:
            bids[key] = np.broadcast_to(values, (len(seeds), *values.shape[1:2]))
        except ValueError:
            raise InputError(
                f"the policy of {name} must give {key} by [day] or by [day, period], for "
                f"{len(seeds)} days; it gave the shape {values.shape}"
            ) from None
    # Checking the lowest and the highest values checks all that lie between.
    for extreme in (np.min, np.max):
        system.check_bid(name, {key: extreme(values, axis=0) for key, values in bids.items()})
    return bids


class Rivals:
    """The bids of all units but the players. Those without a strategy bid the truth.

    Attributes:
        policies: The strategies that are policies, by unit name.
        reactive: Those of them whose bids depend on how a run goes. A `Run` plays these, and
            `offers` leaves their units truthful.
    """

    def __init__(
        self, system: System, strategies: Mapping[str, Strategy] | None, players: Collection[str]
    ) -> None:
        """`strategies` has a bid or a policy by unit name, and must name none of the `players`."""
        if not isinstance(strategies, Mapping | None):
            raise InputError("rivals' bids map unit names to bids, as in {'G1': {'cost': 27}}")
        self._system = system
        self.policies: dict[str, Policy] = {}
        fixed_bids = {}
        for name, strategy in (strategies or {}).items():
            _check_rival(system, name, strategy, players)
            if isinstance(strategy, Policy):
                self.policies[name] = strategy
            else:
                fixed_bids[name] = strategy
        self._fixed_offers = system.offers(fixed_bids)[None]  # [1, interval, column]

        self.reactive: dict[str, Policy] = {}
        self._known_beforehand: dict[str, Policy] = {}
        for name, policy in self.policies.items():
            if reacts(system, policy):
                self.reactive[name] = policy
            else:
                self._known_beforehand[name] = policy

    def offers(self, seeds: Ints) -> Floats:
        """Everyone's offers on the days of `seeds`, [day, interval, column]. Do not write to it."""
        if len(seeds) == 1 and not self._known_beforehand:
            return self._fixed_offers
        offers = np.broadcast_to(self._fixed_offers, (len(seeds), *self._fixed_offers.shape[1:]))
        for name, policy in self._known_beforehand.items():
            bids = policy_bids(self._system, name, policy, seeds)
            offers = self._system.layout.with_bid(offers, self._system.index(name), bids)
        return offers


def _check_rival(system: System, name: str, strategy: Strategy, players: Collection[str]) -> None:
    system.index(name)  # This refuses an unknown name.
    if name in players:
        raise InputError(f"{name} chooses its own bid, so it cannot be given one as a rival")
    if getattr(strategy, "small", False) is True:
        raise InputError(f"the policy of {name} bids for a small copy, so it is no rival")
