"""What the studies of one bidder against given rivals have in common."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial, singledispatch
from typing import Any, Self

from tlmp_agents.search.backtest import Backtest
from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.sampling import choose_sample
from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.batch import check_engine
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike, load_scenario
from tlmp_gym.scenario.bid_space import check_periods
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.player import BoundsLike, Player
from tlmp_gym.scenario.rivals import Rivals, Strategy
from tlmp_gym.settlement.evaluator import Setting, both_settings
from tlmp_gym.settlement.rules import Rule, RuleLike, check_rules_fit, get_rules


@singledispatch
def among_rules(strategy: Any, rules: Sequence[Rule]) -> Any:
    """Return a rival's strategy as it plays in a study of these `rules`.

    A saved policy knows a user's rule only by name, so its class registers a way to find it here.
    """
    return strategy


class Experiment:
    """A scenario, the rivals' bids, the rules, and the days to search and to report on."""

    def __init__(
        self,
        scenario: ScenarioLike,
        rules: Iterable[RuleLike],
        rivals: Mapping[str, Strategy] | None = None,
        seed: int = 0,
        days: int | None = None,
        search_days: int | None = None,
        budget: int | None = None,
        engine: str = "auto",
        wide: bool = False,
        periods: int = 1,
    ) -> None:
        """The arguments are those of `compare`."""
        self.system = System(load_scenario(scenario))
        self.engine = check_engine(engine)
        self.rules = get_rules(rules)
        check_rules_fit(self.rules, self.system)
        self.settings = both_settings(self.rules)
        self.wide = bool(wide)
        self.periods = check_periods(periods, self.system.calendar.intervals)
        self.strategies = {
            name: among_rules(strategy, self.rules) for name, strategy in dict(rivals or {}).items()
        }
        self._choose_sample = partial(
            choose_sample,
            self.system,
            seed=seed,
            days=days,
            search_days=search_days,
            bids=budget,
            periods=self.periods,
            wide=self.wide,
        )
        self.sample = self._choose_sample(policies=False)
        if Rivals(self.system, rivals, ()).policies:
            self.expect_policies()

    def expect_policies(self) -> None:
        """A policy reads a noisy forecast, so its days differ even where the market's do not."""
        self.sample = self._choose_sample(policies=True)

    def with_small(self, unit: str) -> Self:
        """The same days and rivals, with a small copy that bids for `unit` as a price maker."""
        small = copy.copy(self)
        small.system = System(self.system.given, [unit])
        small.settings = [(rule, False) for rule in self.rules]
        return small

    def without_line_limits(self) -> Self:
        """The same days and rivals, on the same network with no limits."""
        lines = {
            name: line.model_copy(update={"limit": math.inf})
            for name, line in self.system.given.lines.items()
        }
        return self._with(lines=lines)

    def without_mitigation(self) -> Self:
        """The same days and rivals, with every bid standing."""
        return self._with(mitigation=None)

    def _with(self, **changes: Any) -> Self:
        other = copy.copy(self)
        other.system = System(self.system.given.model_copy(update=changes))
        return other

    def with_bid_shape(self, periods: int, wide: bool) -> Self:
        """The same market and rivals, with other `periods` and bounds, and the budget for those."""
        other = copy.copy(self)
        other.periods = check_periods(periods, self.system.calendar.intervals)
        other.wide = wide
        other._choose_sample = partial(self._choose_sample, periods=periods, wide=wide)
        other.sample = other._choose_sample(policies=not self.sample.exact)
        return other

    def with_daily_bids(self) -> Self:
        """The same, with one period."""
        other = copy.copy(self)
        other.periods = 1
        return other

    def with_half_the_search_days(self) -> Self:
        """The same, for a quicker search. The report days stay as they are."""
        other = copy.copy(self)
        search_days = math.ceil(self.sample.search_days / 2)
        other.sample = self.sample._replace(search_days=search_days, may_go_deeper=False)
        return other

    def in_reverse(self) -> Self:
        """The same, with the units listed in the opposite order."""
        other = copy.copy(self)
        other.system = System(self.system.given, self.system.small_copies, reverse=True)
        return other

    def player(self, unit: str, bounds: BoundsLike | None = None) -> Player:
        """The unit as a bidder, refused if it is among the rivals."""
        player = Player(self.system, {unit: bounds}, wide=self.wide, periods=self.periods)
        self.rivals(player)
        return player

    def rivals(self, player: Player) -> Rivals:
        """The bids of all other units."""
        return Rivals(self.system, self.strategies, player.names)

    def backtest(
        self,
        player: Player,
        workers: int | None,
        settings: Sequence[Setting] | None = None,
        seeds: Ints | None = None,
    ) -> Backtest:
        """By default for all settings, on the search days."""
        seeds = self.sample.search_seeds if seeds is None else seeds
        rivals = self.rivals(player)
        return Backtest(
            self.system,
            player,
            seeds=seeds,
            offers=rivals.offers(seeds),
            reactive=rivals.reactive,
            settings=settings or self.settings,
            workers=workers,
            engine=self.engine,
        )

    def problems(
        self, player: Player, workers: int | None, settings: Sequence[Setting] | None = None
    ) -> tuple[list[BiddingProblem], Backtest]:
        """The player's problem in each setting, and the backtest that they share."""
        sample = self.sample
        backtest = self.backtest(player, workers, settings, seeds=sample.problem_seeds)
        deeper_seeds = sample.deeper_seeds
        if len(deeper_seeds) > 0:
            backtest.make_deeper = partial(self.backtest, player, workers, settings, deeper_seeds)
        problems = [
            BiddingProblem(backtest, setting, sample.seed, self.strategies, sample.day_ranges)
            for setting in range(len(backtest.settings))
        ]
        return problems, backtest

    def period_length(self) -> dict[str, float]:
        """What a result needs to tell its schedules in hours. It is empty for daily bids."""
        if self.periods == 1:
            return {}
        market = self.system.scenario.market
        return {"period_hours": market.intervals // self.periods * market.interval_minutes / 60}

    def summary(self) -> dict[str, Any]:
        """The settings that results and output folders record."""
        return {
            "scenario": self.system.scenario.name,
            "rules": [rule.name for rule in self.rules],
            "seed": self.sample.seed,
            "days": self.sample.report_days,
            "search_days": self.sample.search_days,
            "engine": self.engine,
            "small": bool(self.system.small_copies),
            "wide": self.wide,
            "periods": self.periods,
        }
