"""What all policies that were learnt in an environment share, whoever trained them.

Such a policy turns the environment's observations into actions. To bid outside that environment,
it builds the same observations from a market's forecasts and state, and turns actions into bids.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tlmp_agents.rl.seat import RebiddingSeat
from tlmp_agents.search.experiment import among_rules
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.observation import Scaling
from tlmp_gym.errors import InputError
from tlmp_gym.scenario.bid_space import BidSpace
from tlmp_gym.scenario.bids import Bounds
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.network import load_shares
from tlmp_gym.scenario.parameters import true_value
from tlmp_gym.scenario.small import SHRINK, shrunk_bounds
from tlmp_gym.settlement.rules import RESERVED, RULES, Rule, is_built_in
from tlmp_gym.settlement.run import Run, rebidding_seat


@dataclass(frozen=True, eq=False, kw_only=True)
class EnvPolicy(ABC):
    """A deterministic policy for one unit. `TrainedPolicy` explains the attributes."""

    scenario: Scenario
    unit: str
    rule: str
    price_taker: bool
    bounds: Bounds
    rebidding: bool
    algorithm: str
    steps: int | None
    _scaling: Scaling
    small: bool = False
    wide: bool = False
    # This is the rule whose prices it watches. A file holds only the name of a user's own rule.
    _rule: Rule | None = None
    periods: int = 1

    def act(self, observation: np.ndarray) -> np.ndarray:
        """The action, from -1 to 1, for an `observation` of its environment or for a batch."""
        size = self._observation_size
        if np.shape(observation)[-1:] != (size,):
            raise InputError(
                f"the policy of {self.unit} observes {size} numbers, not {np.shape(observation)}; "
                "use it with the intervals, window and network that it was trained on"
            )
        return self._act(observation)

    def bids(
        self, forecasts: Floats, state: Floats | None = None, bus_load: Floats | None = None
    ) -> dict[str, Floats]:
        """Each parameter's bid by day, given day-ahead `forecasts` in MW by [day, interval].

        A key with periods has its bids by [day, period].

        `state` has the unit's output, charge and SOC as each day begins, in MW, MW and MWh by
        [day, 3]. By default it is the initial state of the scenario that it was trained on. On a
        network, `bus_load` is the forecast of its own bus; by default that bus's mean share.
        """
        if self.rebidding:
            raise InputError(f"the policy of {self.unit} rebids, so it has no bid for a whole day")
        # These are the entries of an observation that follow the forecast of the demand.
        entries = np.tile(self._scaling.state, (len(forecasts), 1))
        # A policy that only ever saw one state has learnt nothing about others.
        if state is not None and self.scenario.market.start_varies:
            entries[:] = self._scaled_state(state)
        bus = self.scenario.unit(self.unit).bus
        if bus is not None:
            load = self._scaled_load(bus, forecasts, bus_load)
            entries = np.concatenate([entries, load], axis=1)
        return self._bids_for(self._scaling.observations(forecasts, entries))

    @property
    @abstractmethod
    def _observation_size(self) -> int:
        """How many numbers it observes."""

    @abstractmethod
    def _act(self, observation: np.ndarray) -> np.ndarray:
        """Do what `act` does, for observations of the right size."""

    @property
    @abstractmethod
    def _kind(self) -> str:
        """Where it came from, as one of the kinds in `measurement/kept.py`."""

    def _exact_actions(self, observations: np.ndarray) -> Floats:
        """Return the actions that become its bids, by [run, entry]."""
        return self.act(observations).astype(float)

    def _scaled_state(self, state: Floats) -> Floats:
        """Return the output, charge and SOC as shares of their true maxima, by [day, 3]."""
        unit = self.scenario.unit(self.unit)
        keys = ("capacity", "charge_capacity", "soc_max")
        maxima = np.array([true_value(unit, key) for key in keys])
        shrink = SHRINK if self.small else 1
        return state / np.where(maxima > 0, maxima / shrink, 1.0)

    def _scaled_load(self, bus: str, forecasts: Floats, bus_load: Floats | None) -> Floats:
        """Return the scaled forecast of the load at the unit's `bus`, by [day, interval]."""
        all_shares = load_shares(self.scenario)[0]
        shares = all_shares[:, list(self.scenario.buses).index(bus)]
        if bus_load is None:
            bus_load = forecasts * shares.mean()
        usual = self._scaling.usual_load(shares)
        return (bus_load - usual.mean) / usual.scale

    @cached_property
    def _space(self) -> BidSpace:
        """Its bids, at the size of the unit that bids, which may be the small copy."""
        box = shrunk_bounds(self.bounds) if self.small else self.bounds
        units = {self.unit: self.scenario.unit(self.unit)}
        return BidSpace(units, {self.unit: box}, wide=self.wide, periods=self.periods)

    def _bids_for(self, observations: np.ndarray) -> dict[str, Floats]:
        """Return each parameter's bid by [run], for `observations` by [run, entry]."""
        actions = self._exact_actions(observations)
        return self._space.by_key(self._space.decode(actions, count=len(actions)))


@among_rules.register
def _among_rules(policy: EnvPolicy, rules: Sequence[Rule]) -> EnvPolicy:
    """Return the policy, knowing the user's rule that it was trained under if that is here."""
    if has_built_in_rule(policy):
        return policy
    matches = (rule for rule in rules if rule.name == policy.rule and not is_built_in(rule))
    return replace(policy, _rule=next(matches, policy._rule))


def has_built_in_rule(policy: EnvPolicy) -> bool:
    """Return whether a policy was trained under a built-in rule, and not one of the user's."""
    if policy.rule in RESERVED:
        return True
    rule = policy._rule
    return rule is not None and rule.name == policy.rule and is_built_in(rule)


def kept_kind(policy: EnvPolicy) -> str:
    """Return where a policy came from, as one of the kinds in `measurement/kept.py`."""
    return policy._kind


def own_rule(policy: EnvPolicy) -> Rule | None:
    """Return the rule that a policy was trained under, or None if it knows only the name."""
    return RULES[policy.rule] if has_built_in_rule(policy) else policy._rule


def watching(policy: EnvPolicy, rule: Rule, price_taker: bool) -> EnvPolicy:
    """Return a copy that is a `price_taker` or not, for a study under this `rule`.

    A policy that rebids goes on watching the prices of its own rule. Only if it knows no more than
    that rule's name does it watch those of the study's.
    """
    return replace(policy, price_taker=price_taker, _rule=own_rule(policy) or rule)


@rebidding_seat.register
def _seat(policy: EnvPolicy, run: Run, name: str) -> RebiddingSeat:
    rule = own_rule(policy)
    if rule is None:
        raise InputError(
            f"the policy of {policy.unit} watches the prices of your rule {policy.rule!r}; "
            "add that rule to the run"
        )
    # Its bids are not checked as it makes them, so both ends of its bounds are checked now.
    for end in (policy._space.low, policy._space.high):
        run.system.offers({name: dict(zip(policy.bounds, end.tolist(), strict=True))})
    return RebiddingSeat(run, name, policy._bids_for, rule, policy.price_taker)
