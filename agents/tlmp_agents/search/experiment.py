"""What the studies of one bidder against given rivals have in common."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from tlmp_agents.search.problem import Backtest
from tlmp_agents.search.sampling import choose_sample
from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.batch import check_engine
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike, load_scenario
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.player import BoundsLike, Player
from tlmp_gym.scenario.rivals import Rivals, Strategy
from tlmp_gym.settlement.evaluator import Setting, both_settings
from tlmp_gym.settlement.rules import RuleLike, get_rules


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
    ) -> None:
        self.system, self.engine = System(load_scenario(scenario)), check_engine(engine)
        self.rules, self.strategies = get_rules(rules), dict(rivals or {})
        for name, strategy in self.strategies.items():
            if hasattr(strategy, "_among"):  # a trained policy
                self.strategies[name] = strategy._among(self.rules)
        self.settings, self.wide = both_settings(self.rules), bool(wide)
        self._asked = self.system, seed, days, search_days, budget
        self.sample = choose_sample(*self._asked, policies=False)
        if Rivals(self.system, rivals, ()).policies:
            self.expect_policies()

    def expect_policies(self) -> None:
        """A policy reads a noisy forecast, so its days differ even where the market's do not."""
        self.sample = choose_sample(*self._asked, policies=True)

    def with_small(self, unit: str) -> Self:
        """The same days and rivals, with a small copy that bids for `unit` as a price maker."""
        small = copy.copy(self)
        small.system = System(self.system.given, [unit])
        small.settings = [(rule, False) for rule in self.rules]
        return small

    def without_line_limits(self) -> Self:
        """The same days and rivals, on the same network with no limits."""
        lines = self.system.given.lines.items()
        return self._with(
            lines={k: line.model_copy(update={"limit": math.inf}) for k, line in lines}
        )

    def without_mitigation(self) -> Self:
        """The same days and rivals, with every bid standing."""
        return self._with(mitigation=None)

    def _with(self, **changes: Any) -> Self:
        other = copy.copy(self)
        other.system = System(self.system.given.model_copy(update=changes))
        return other

    def in_reverse(self) -> Self:
        """The same, with the units listed in the opposite order."""
        other = copy.copy(self)
        other.system = System(self.system.given, self.system.small_copies, reverse=True)
        return other

    def player(self, unit: str, bounds: BoundsLike | None = None) -> Player:
        """The unit as a bidder, refused if it is among the rivals."""
        player = Player(self.system, {unit: bounds}, self.wide)
        self.rivals(player)
        return player

    def rivals(self, player: Player) -> Rivals:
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
        market = rivals.offers(seeds), rivals.reactive, settings or self.settings
        return Backtest(self.system, player, seeds, *market, workers, self.engine)

    def summary(self) -> dict[str, Any]:
        return {
            "scenario": self.system.scenario.name,
            "rules": [rule.name for rule in self.rules],
            "seed": self.sample.seed,
            "days": self.sample.report_days,
            "search_days": self.sample.search_days,
            "engine": self.engine,
            "small": bool(self.system.small_copies),
            "wide": self.wide,
        }
