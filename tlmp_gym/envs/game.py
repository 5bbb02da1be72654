"""The bidding game that every environment is a face of."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch, check_engine
from tlmp_gym.envs.observation import Observer
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike, load_scenario
from tlmp_gym.scenario.days import days_differ
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.player import BoundsLike, Player
from tlmp_gym.scenario.rivals import Rivals, Strategy
from tlmp_gym.scenario.streams import MAX_SEED, following_seeds, into_pool, plain_seed, pool_parity
from tlmp_gym.settlement.day import Day
from tlmp_gym.settlement.rules import RuleLike, get_rule
from tlmp_gym.settlement.run import Run

Owners = Sequence[str] | Mapping[str, Sequence[str]]
REWARDS = ("profit", "gain")
Results = dict[str, Floats]  # by run: the parts of the profit, COUNTS, and any `truthful_profit`
COUNTS = ("flagged_intervals", "fallbacks")


class Game:
    def __init__(
        self,
        scenario: ScenarioLike,
        owners: Sequence[Mapping[str, BoundsLike | None]],
        rule: RuleLike,
        price_taker: bool | None,
        reward: str,
        bids: Mapping[str, Strategy] | None,
        days: str,
        engine: str,
        small: bool = False,
        wide: bool = False,
    ) -> None:
        """`owners` has, for each player, its units and their bounds."""
        if reward not in REWARDS:
            raise unknown("reward", reward, REWARDS)
        for name, flag in (("price_taker", price_taker), ("small", small), ("wide", wide)):
            if not isinstance(flag, bool | np.bool_ | None):
                raise InputError(f"{name} must be True or False, not {flag!r}")
        shrunk = dict.fromkeys(name for boxes in owners for name in boxes if small)
        self.system = System(load_scenario(scenario), shrunk)
        self.rule, self.engine, self._parity = (
            get_rule(rule),
            check_engine(engine),
            pool_parity(days),
        )
        self.price_taker, self.rewards_gain = takes_prices(price_taker, small), reward == "gain"
        self.needs_reference = self.price_taker or self.rewards_gain or bool(small)
        self.players = [Player(self.system, boxes, wide) for boxes in owners]
        owned = [name for player in self.players for name in player.names]
        if len(set(owned)) < len(owned):
            raise InputError("a unit can belong to only one agent")
        self.rivals = Rivals(self.system, bids, owned)
        self.observers = [Observer(self.system, player.units) for player in self.players]
        varies = days_differ(self.system.calendar) or self.rivals.policies
        self.reference_repeats = len(self.players) == self.system.joined_days == 1 and not varies
        self.repeating_references: dict[int, Any] = {}  # by the number of runs

    def action_space(self, player: int) -> spaces.Box:
        return spaces.Box(-1.0, 1.0, self.players[player].low.shape, np.float32)

    def first_days(self, seeds: Sequence[int]) -> Ints:
        """The days that resets with these seeds begin on."""
        return into_pool(np.array([plain_seed(seed) & MAX_SEED for seed in seeds]), self._parity)

    def next_days(self, days: Ints) -> Ints:
        return into_pool(following_seeds(days), self._parity)

    def new_run(self, seeds: Ints) -> Run:
        return Run(self.system, seeds, self.engine, self.rivals.reactive, self.rule)

    def reward(self, results: Results) -> Floats:
        profit = results["profit"]
        return profit - results["truthful_profit"] if self.rewards_gain else profit

    def info(self, player: Player, day: int, bid: Floats, results: Results) -> dict[str, Any]:
        """The results of a single run's day."""
        return self.info_from(player, day, bid, {key: own.item() for key, own in results.items()})

    def step_info(self, player: Player, day: int, bid: Floats) -> dict[str, Any]:
        """What every step's `info` has, whether or not it ends a day.

        A collector that stacks infos can fill in a missing number, but not a missing text.
        """
        return {
            "bid": player.as_bid(bid),
            "day": day,
            "rule": self.rule.name,
            "price_taker": self.price_taker,
        }

    def info_from(
        self, player: Player, day: int, bid: Floats, info: dict[str, Any]
    ) -> dict[str, Any]:
        """Complete an `info` that has those results as plain numbers."""
        for count in COUNTS:
            info[count] = int(info[count])
        if self.needs_reference:
            info["gain"] = info["profit"] - info["truthful_profit"]
            if player.small:
                info["gain_per_mw"] = info["gain"] / player.megawatts
        info.update(self.step_info(player, day, bid))
        return info

    def render(self, played: Batch | None, day: Ints | None) -> np.ndarray:
        """A picture of the day `played`, or if there is none, of `day` with truthful players."""
        if day is None:
            raise ResetNeeded("call reset() before render()")
        from tlmp_gym.envs.picture import render_day

        batch = played or self.new_run(day).advance(self.rivals.offers(day))
        return render_day(Day(batch), [name for player in self.players for name in player.names])


def takes_prices(price_taker: bool | None, small: bool) -> bool:
    """Unless told otherwise, a unit is a price taker and a small one is paid its own prices."""
    return not small if price_taker is None else bool(price_taker)


def check_render_mode(mode: str | None) -> str | None:
    if mode not in (None, "rgb_array"):
        raise unknown("render mode", mode, ["rgb_array"])
    return mode


def single_game(
    scenario: ScenarioLike = "g3",
    unit: str | None = None,
    rule: RuleLike = "lmp-loc",
    price_taker: bool | None = None,
    bounds: BoundsLike | None = None,
    reward: str = "profit",
    bids: Mapping[str, Strategy] | None = None,
    days: str = "all",
    engine: str = "auto",
    small: bool = False,
    wide: bool = False,
) -> Game:
    """The game of one unit. These are the arguments of the Gymnasium environments."""
    scenario = load_scenario(scenario)
    if unit is None:
        candidates = list(scenario.strategy or scenario.units)
        if len(candidates) > 1:
            raise InputError(f"say which unit bids: one of {', '.join(candidates[:20])}")
        unit = candidates[0]
    return Game(
        scenario, [{unit: bounds}], rule, price_taker, reward, bids, days, engine, small, wide
    )


def owned_units(
    scenario: Scenario,
    units: Owners | None,
    bounds: Mapping[str, BoundsLike] | None = None,
    rivals: Collection[str] = (),
) -> dict[str, dict[str, BoundsLike | None]]:
    """Each agent's units with their bounds, from a list of units or a mapping of firms."""
    if units is None:
        units = [name for name in scenario.units if name not in rivals]
    if not isinstance(units, Mapping):
        listed = [units] if isinstance(units, str) else list(units)
        if len(set(listed)) < len(listed):
            raise InputError("a unit can belong to only one agent")
        units = {name: [name] for name in listed}
    firms = {firm: [names] if isinstance(names, str) else names for firm, names in units.items()}
    if not firms or not all(firms.values()):
        raise InputError("there must be an agent, and each agent must own a unit")
    owned = [name for names in firms.values() for name in names]
    for name in bounds or {}:
        if name not in owned:
            raise unknown("agent's unit in bounds", name, owned)
    return {
        firm: {name: (bounds or {}).get(name) for name in names} for firm, names in firms.items()
    }
