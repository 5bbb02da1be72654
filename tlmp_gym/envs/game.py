"""The bidding game that every environment plays: its market, players, days, rewards and infos.

A run is one seed's day, or its joined days. The seed is also what an info calls the "day".
"""

from collections.abc import Collection, Mapping, Sequence
from functools import singledispatch
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch, check_engine
from tlmp_gym.envs.observation import Observer
from tlmp_gym.envs.options import GameOptions, takes_prices
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike, load_scenario
from tlmp_gym.scenario.days import days_differ
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.player import BoundsLike, Player
from tlmp_gym.scenario.rivals import Rivals
from tlmp_gym.scenario.streams import MAX_SEED, following_seeds, into_pool, plain_seed, pool_parity
from tlmp_gym.settlement.day import Day
from tlmp_gym.settlement.rules import check_rules_fit, get_rule
from tlmp_gym.settlement.run import Run

# Either the units that each bid for themselves, or each firm's units by the firm's name.
Owners = Sequence[str] | Mapping[str, Sequence[str]]
# A player's day, by [run]: the parts of the profit in dollars, COUNTS, and any `truthful_profit`.
Results = dict[str, Floats]
COUNTS = ("flagged_intervals", "fallbacks")
# An environment that is never given a seed draws one below this.
RANDOM_SEED_LIMIT = 2**53
MOST_UNITS_LISTED = 20


class Game:
    """A market in which some players choose bids. An `Episode` plays it.

    Attributes:
        needs_reference: Whether a step also needs the day on which a player bids truthfully.
        reference_repeats: Whether that day is the same in every episode.
        repeating_references: That day if it repeats, once it is cleared, by the number of runs.
        options: The options as they were given.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        owners: Sequence[Mapping[str, BoundsLike | None]],
        options: GameOptions,
    ) -> None:
        """`owners` has, for each player, the bounds of its units by their names."""
        options.check()
        small_units = []
        if options.small:
            small_units = [name for boxes in owners for name in boxes]
        self.system = System(load_scenario(scenario), dict.fromkeys(small_units))
        self.rule = get_rule(options.rule)
        check_rules_fit([self.rule], self.system)
        self.engine = check_engine(options.engine)
        self._pool_parity = pool_parity(options.days)
        self.price_taker = takes_prices(options.price_taker, options.small)
        self.rewards_gain = options.reward == "gain"

        self.players = [
            Player(self.system, boxes, wide=options.wide, periods=options.periods)
            for boxes in owners
        ]
        self._owned = [name for player in self.players for name in player.names]
        _check_owned_once(self._owned)
        self.rivals = Rivals(self.system, options.bids, self._owned)
        self.observers = [Observer(self.system, player.units) for player in self.players]
        self.options = options

        self.needs_reference = self.price_taker or self.rewards_gain or bool(options.small)
        days_vary = days_differ(self.system.calendar) or bool(self.rivals.policies)
        self.reference_repeats = (
            len(self.players) == 1 and self.system.joined_days == 1 and not days_vary
        )
        self.repeating_references: dict[int, Any] = {}

    def action_space(self, player: int) -> spaces.Box:
        """Return a player's actions: a number from -1 to 1 for each entry of its bid."""
        return spaces.Box(-1.0, 1.0, self.players[player].low.shape, np.float32)

    def first_days(self, seeds: Sequence[int]) -> Ints:
        """Return the days that resets with these seeds begin on."""
        days = np.array([plain_seed(seed) & MAX_SEED for seed in seeds])
        return into_pool(days, self._pool_parity)

    def next_days(self, days: Ints) -> Ints:
        """Return the days that resets without a seed go on to from `days`."""
        return into_pool(following_seeds(days), self._pool_parity)

    def new_run(self, seeds: Ints) -> Run:
        """Return the runs of `seeds` at their start, with the rivals that react to them."""
        return Run(self.system, seeds, self.engine, self.rivals.reactive, self.rule)

    def reward(self, results: Results) -> Floats:
        """Return a day's reward in dollars, by [run]."""
        if self.rewards_gain:
            return results["profit"] - results["truthful_profit"]
        return results["profit"]

    def info(self, player: Player, day: int, bid: Floats, results: Results) -> dict[str, Any]:
        """Return the info of a step that ends the day of a single run."""
        numbers = {key: values.item() for key, values in results.items()}
        return self.complete_info(player, day, bid, numbers)

    def complete_info(
        self, player: Player, day: int, bid: Floats, info: dict[str, Any]
    ) -> dict[str, Any]:
        """Complete and return an `info` that has a day's results as plain numbers."""
        for count in COUNTS:
            info[count] = int(info[count])
        if self.needs_reference:
            info["gain"] = info["profit"] - info["truthful_profit"]
            if player.small:
                info["gain_per_mw"] = info["gain"] / player.megawatts
        info.update(self.step_info(player, day, bid))
        return info

    def step_info(self, player: Player, day: int, bid: Floats) -> dict[str, Any]:
        """Return what every step's info has, whether or not the step ends a day.

        A collector that stacks infos can fill in a missing number, but not a missing text.
        """
        return {
            "bid": player.as_bid(bid),
            "day": day,
            "rule": self.rule.name,
            "price_taker": self.price_taker,
        }

    def render(self, played: Batch | None, day: Ints | None) -> np.ndarray:
        """Draw the day `played`, or if there is none, `day` with truthful players."""
        if day is None:
            raise ResetNeeded("call reset() before render()")
        # Matplotlib is slow to import, and most environments never draw.
        from tlmp_gym.envs.picture import render_day

        if played is None:
            played = self.new_run(day).advance(self.rivals.offers(day))
        return render_day(Day(played), self._owned)


@singledispatch
def game_of(env: object) -> Game:
    """Return the game that an environment without wrappers plays. Each class registers here."""
    raise InputError(f"{type(env).__name__} is not one of tlmp-gym's environments")


def single_game(
    scenario: ScenarioLike, unit: str | None, bounds: BoundsLike | None, options: GameOptions
) -> Game:
    """Return the game in which only `unit` chooses its bid, within `bounds`.

    Without a `unit`, it is the only one with a strategy in the scenario, or the only one at all.
    """
    scenario = load_scenario(scenario)
    if unit is None:
        candidates = list(scenario.strategy or scenario.units)
        if len(candidates) > 1:
            listed = ", ".join(candidates[:MOST_UNITS_LISTED])
            raise InputError(f"say which unit bids: one of {listed}")
        unit = candidates[0]
    return Game(scenario, [{unit: bounds}], options)


def owned_units(
    scenario: Scenario,
    units: Owners | None,
    bounds: Mapping[str, BoundsLike] | None = None,
    rivals: Collection[str] = (),
) -> dict[str, dict[str, BoundsLike | None]]:
    """Return the `bounds` of each agent's units, by the agent's name and then the unit's.

    Without `units`, every unit that is not among the `rivals` is an agent.
    """
    if units is None:
        units = [name for name in scenario.units if name not in rivals]
    firms = _as_firms(units)
    if not firms or not all(firms.values()):
        raise InputError("there must be an agent, and each agent must own a unit")
    owned = [name for names in firms.values() for name in names]
    bounds = bounds or {}
    for name in bounds:
        if name not in owned:
            raise unknown("agent's unit in bounds", name, owned)
    return {firm: {name: bounds.get(name) for name in names} for firm, names in firms.items()}


def _as_firms(units: Owners) -> dict[str, Sequence[str]]:
    """Return each firm's units. A unit that is listed alone is a firm of the same name."""
    if isinstance(units, Mapping):
        return {firm: [names] if isinstance(names, str) else names for firm, names in units.items()}
    listed = [units] if isinstance(units, str) else list(units)
    _check_owned_once(listed)
    return {name: [name] for name in listed}


def _check_owned_once(names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        raise InputError("a unit can belong to only one agent")
