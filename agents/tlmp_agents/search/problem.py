"""What a bidder is given, and what it gives back."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from tlmp_agents.search.sampling import deep_seeds
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.errors import InputError
from tlmp_gym.scenario.bids import Bid, columns
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.player import Player
from tlmp_gym.scenario.rivals import Policy, Rivals, Strategy, policy_bids, reacts, rebids
from tlmp_gym.settlement.chunks import in_chunks
from tlmp_gym.settlement.evaluator import Evaluator, Played, Setting
from tlmp_gym.settlement.run import Run

MOST_PROFITS_AT_ONCE = 2_000_000


class Backtest:
    """A player's search days. Each bid is cleared once, scored in every setting, and remembered."""

    def __init__(
        self,
        system: System,
        player: Player,
        seeds: Ints,
        offers: Floats,
        reactive: Mapping[str, Any],
        settings: Sequence[Setting],
        workers: int | None,
        engine: str,
    ) -> None:
        self.player, self.settings = player, list(settings)
        market = offers, reactive, settings, workers, engine
        self.evaluator = Evaluator(system, player.units, seeds, *market)
        self.truthful_profits = self.evaluator.truthful.mean(axis=1)
        # Limits can force a wash trade as prices can, and no box of bounds keeps those out.
        self.refuses_washes = player.wide
        self._tried = {player.truthful.tobytes(): np.zeros(len(settings))}
        self._mitigated: dict[bytes, Floats] = {}
        self._parts: dict[int, list[Backtest]] = {}

    def gains(self, bids: Floats) -> Floats:
        """The mean gain of each row of values, [bid, setting]. A refused bid gains nothing."""
        keys = [row.tobytes() for row in bids]
        fresh = [key for key in dict.fromkeys(keys) if key not in self._tried]
        step = max(1, MOST_PROFITS_AT_ONCE // self.evaluator.truthful.size)
        for first in range(0, len(fresh), step):
            some = fresh[first : first + step]
            played = self.play(np.array([np.frombuffer(key) for key in some]))
            gains = (played.profits - self.evaluator.truthful[:, None]).mean(axis=2)
            if self.refuses_washes:
                gains = np.where(played.washes, np.minimum(gains, 0.0), gains)
            self._tried.update(zip(some, gains.T, strict=True))
            if self.evaluator.system.scenario.mitigation:
                self._mitigated.update(zip(some, played.mitigated.mean(axis=2).T, strict=True))
        return np.array([self._tried[key] for key in keys]).reshape(len(keys), len(self.settings))

    def parts(self, count: int) -> list["Backtest"]:
        """The days dealt out into up to `count` sets, of two or more each."""
        whole = self.evaluator
        count = min(count, len(whole.seeds) // 2)
        if count < 2:
            return [self]
        if count not in self._parts:
            days = (np.arange(i, len(whole.seeds), count) for i in range(count))
            self._parts[count] = [self.on(whole.seeds[own], whole.offers[own]) for own in days]
        return self._parts[count]

    def on(self, seeds: Ints, offers: Floats) -> "Backtest":
        """The same on other days, where the rivals make those `offers`."""
        whole = self.evaluator
        market = whole.reactive, self.settings, whole.workers, whole.engine
        return Backtest(whole.system, self.player, seeds, offers, *market)

    def mitigated_shares(self, bids: Floats) -> Floats:
        """The share of days on which mitigation replaced a bid, [bid, setting]."""
        for row in (row for row in bids if row.tobytes() not in self._mitigated):
            self._mitigated[row.tobytes()] = self.play(row[None]).mitigated.mean(axis=2)[:, 0]
        return np.array([self._mitigated[row.tobytes()] for row in bids])

    def daily_gains(self, bids: Floats) -> Floats:
        """The gain by [setting, candidate, run]."""
        return self.play(bids).profits - self.evaluator.truthful[:, None]

    def play(self, bids: Floats) -> Played:
        """Bids are by [candidate, key], or by [candidate, run, day, key]."""
        if bids.ndim == 2:
            days = len(self.evaluator.seeds), self.evaluator.system.joined_days
            bids = np.broadcast_to(bids[:, None, None], (len(bids), *days, bids.shape[1]))

        def candidates(offers: Floats, which: Ints, runs: Ints, day: int) -> Floats:
            return self.player.bidding(offers, bids[which, runs, day])

        return self.evaluator.play(candidates, len(bids))

    def policy_gains(self, policy: Policy) -> Floats:
        """The gain of a single unit's policy, by [setting, run]."""
        return self.play_policy(policy).profits[:, 0] - self.evaluator.truthful

    def play_policy(self, policy: Policy) -> Played:
        return self.evaluator.play(lambda offers, *_: offers, 1, {self.player.names[0]: policy})

    def values_of(self, strategy: Strategy) -> Floats:
        """What a single unit's strategy bids, [run, day, key]; if it rebids, on average."""
        evaluator, player = self.evaluator, self.player
        system, seeds, name = evaluator.system, evaluator.seeds, player.names[0]
        shape = len(seeds), system.joined_days, len(player.keys)
        if isinstance(strategy, Mapping):
            return np.broadcast_to(checked_values(system, player, strategy), shape)
        if not isinstance(strategy, Policy):
            raise InputError(f"a bidder must give a bid or a policy, not {strategy!r}")
        keys = list(getattr(strategy, "bounds", ()) if rebids(strategy) else ())
        first_day = {} if keys else policy_bids(system, name, strategy, seeds)
        values = np.tile(player.as_values(dict.fromkeys(keys or first_day, 0.0)), (*shape[:2], 1))
        if not reacts(system, strategy):
            for key, by_run in first_day.items():
                values[:, 0, player.keys.index(key)] = by_run
            return values

        def play(runs: slice) -> None:
            policies = {**evaluator.reactive, name: strategy}
            run = Run(system, seeds[runs], evaluator.engine, policies, self.settings[0][0])
            for day, _ in enumerate(run.days(evaluator.offers[runs])):
                made = np.array([offers[:, player.units[0]] for offers, _ in run.as_bid.history])
                made = made.mean(axis=0) if rebids(strategy) else made[0]
                for key in keys or first_day:
                    values[runs, day, player.keys.index(key)] = made[:, columns(key)[0]]

        list(in_chunks(play, system, len(seeds), evaluator.workers, evaluator.engine))
        return values

    def ranked(self, setting: int) -> Floats:
        """All bids tried so far, the best first. Of equal ones the earliest wins, so the truth."""
        gains = np.array([gains[setting] for gains in self._tried.values()])
        order = np.argsort(-np.round(gains / NEGLIGIBLE), kind="stable")
        return np.array([np.frombuffer(key) for key in self._tried])[order]


class BiddingProblem:
    """What a `Bidder` is given: one unit under one rule, on the search days only.

    Attributes:
        scenario: The `Scenario`.
        unit: The name of the unit that bids.
        rule: The `Rule` that pays it.
        price_taker: Whether it is paid at the prices of its truthful day.
        bounds: The low and high of each parameter that it may bid, in $/MWh, MW, MW/h or MWh.
        seed: For the bidder's own random choices.

    Examples:
        >>> import tlmp_agents
        >>> class Steps:
        ...     def fit(self, problem):
        ...         bids = [{"cost": cost} for cost in (28, 28.5, 29)]
        ...         return bids[problem.gains(bids).argmax()]
        >>> found = tlmp_agents.compare("g3", "G3", ["lmp-loc"], agent=Steps(), lies=False)
        >>> found.rows[0]["bid"]["cost"]
        29.0
    """

    def __init__(
        self,
        backtest: Backtest,
        setting: int,
        seed: int,
        rivals: Mapping[str, Strategy] | None = None,
    ) -> None:
        self._backtest, self._setting, self._rivals = backtest, setting, rivals
        self.scenario = backtest.evaluator.system.given
        self.unit = backtest.player.label
        self.rule, self.price_taker = backtest.settings[setting]
        self.bounds = dict(backtest.player.bounds)
        self.seed = seed

    def gains(self, bids: Sequence[Bid]) -> Floats:
        """The mean gain of each of `bids`, in dollars a day. What a bid leaves out is true."""
        system, player = self._backtest.evaluator.system, self._backtest.player
        return self._score(np.array([checked_values(system, player, bid) for bid in bids]))

    def make_env(self, **options: Any) -> gym.Env[np.ndarray, np.ndarray]:
        """`Bidding-v0` on search days only, rewarding the gain unless `options` say otherwise."""
        return gym.make("tlmp_gym/Bidding-v0", **self._env_options() | options)

    def _on_deep_days(self) -> "BiddingProblem":
        backtest = self._backtest
        seeds = deep_seeds(self.seed, len(backtest.evaluator.seeds))
        rivals = Rivals(backtest.evaluator.system, self._rivals, backtest.player.names)
        more = backtest.on(seeds, rivals.offers(seeds))
        return BiddingProblem(more, self._setting, self.seed, self._rivals)

    def _score(self, values: Floats) -> Floats:
        return self._backtest.gains(values)[:, self._setting]

    def _best_tried(self) -> Floats:
        return self._backtest.ranked(self._setting)[0]

    def _env_options(self) -> dict[str, Any]:
        shared = {key: getattr(self, key) for key in ("scenario", "unit", "rule", "price_taker")}
        player = self._backtest.player
        own = {"bounds": player.boxes[self.unit], "small": player.small, "wide": player.wide}
        shared |= {"bids": self._rivals, "engine": self._backtest.evaluator.engine}
        return shared | own | {"reward": "gain", "days": "search"}


class Bidder(Protocol):
    """A way to search for a good bid: any object with the method `fit`.

    Examples:
        >>> import tlmp_agents
        >>> class Dearest:
        ...     def fit(self, problem):
        ...         return {"cost": problem.bounds["cost"][1]}
        >>> found = tlmp_agents.compare("g3", "G3", ["lmp-loc"], agent=Dearest(), lies=False)
        >>> round(found.rows[0]["gain"], 2)
        0.76
    """

    def fit(self, problem: BiddingProblem) -> Strategy:
        """A bid for the `problem`, or a policy whose `bids(forecasts)` gives bids by day."""


def checked_values(system: System, player: Player, bid: Bid) -> Floats:
    """A user's bid for a single unit as a row of values."""
    system.offers({player.names[0]: bid})
    return player.as_values(bid)
