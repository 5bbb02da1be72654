"""The batch call: many bids by many days, under several rules from one clearing each."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import check_engine, clear_days
from tlmp_gym.clearing.chunks import in_chunks
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.bids import Bid
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.loading import ScenarioLike, load_scenario
from tlmp_gym.scenario.rivals import Rivals, Strategy
from tlmp_gym.scenario.streams import check_seed
from tlmp_gym.settlement.accounts import Bill, Ledger
from tlmp_gym.settlement.prices import quote
from tlmp_gym.settlement.rules import DEFAULT_RULES, Rule, RuleLike, get_rule, get_rules
from tlmp_gym.threads import worker_count

Setting = tuple[Rule, bool]  # a rule, and whether the bidder is a price taker
# Given the others' offers for some (candidate, day) pairs, and those pairs, make the whole offers.
Candidates = Callable[[Floats, Ints, Ints], Floats]


def both_settings(rules: Iterable[Rule]) -> list[Setting]:
    return [(rule, price_taker) for rule in rules for price_taker in (True, False)]


class Evaluator:
    """Scores the bids of one owner on fixed days. The truthful days are cleared once, here."""

    def __init__(
        self,
        system: System,
        units: Ints,
        seeds: Ints,
        offers: Floats,
        settings: Sequence[Setting],
        workers: int | None = None,
        engine: str = "auto",
    ) -> None:
        """`offers`, [day, unit, parameter], has the owner truthful and its rivals as they bid."""
        self.system, self.units, self.seeds, self.offers = system, units, seeds, offers
        self.settings, self.workers, self.engine = settings, worker_count(workers), engine
        self.fallbacks = 0
        taken = {rule.price: rule for rule, price_taker in settings if price_taker}
        shape = (len(seeds), 2, len(units), system.calendar.intervals)
        self._truthful_prices = {price: np.empty(shape) for price in taken}
        self.truthful = np.empty((len(settings), len(seeds)))
        self._truthful_washes = np.empty(len(seeds))

        def clear_truthful(days: slice) -> int:
            ledger = self._ledger(seeds[days], np.ascontiguousarray(offers[days]))
            for price, rule in taken.items():
                self._truthful_prices[price][days] = quote(ledger.batch, units, rule)
            self.truthful[:, days] = self._profits(ledger, days)
            self._truthful_washes[days] = self._washes(ledger)
            return int(ledger.batch.record.fallbacks.sum())

        self.fallbacks += sum(in_chunks(clear_truthful, system, len(seeds), self.workers, engine))

    def profits(self, candidates: Candidates, count: int, washes: Floats | None = None) -> Floats:
        """Dollars by [setting, candidate, day].

        `washes`, by candidate, is set to 1 where the bid adds to some day's wash trades.
        """
        profits = np.empty((len(self.settings), count * len(self.seeds)))

        def clear_pairs(pairs: slice) -> int:
            which, days = np.divmod(np.arange(pairs.start, pairs.stop), len(self.seeds))
            ledger = self._ledger(self.seeds[days], candidates(self.offers[days], which, days))
            profits[:, pairs] = self._profits(ledger, days)
            if washes is not None:
                washes[which[self._washes(ledger) > self._truthful_washes[days]]] = 1
            return int(ledger.batch.record.fallbacks.sum())

        if count:
            pairs = profits.shape[1]
            self.fallbacks += sum(
                in_chunks(clear_pairs, self.system, pairs, self.workers, self.engine)
            )
        return profits.reshape(len(self.settings), count, len(self.seeds))

    def _ledger(self, seeds: Ints, offers: Floats) -> Ledger:
        return Ledger(clear_days(self.system, seeds, offers, self.engine), self.units)

    def _washes(self, ledger: Ledger) -> Floats:
        return ledger.batch.washes()[..., self.units].sum(axis=(1, 2))

    def _profits(self, ledger: Ledger, days: Ints | slice) -> list[Floats]:
        bills: dict[Any, Bill] = {}
        profits = []
        for rule, price_taker in self.settings:
            key = rule.price, price_taker and not rule._pays_bids
            if key not in bills:
                prices = self._truthful_prices[rule.price][days] if price_taker else None
                bills[key] = ledger.bill(rule, prices)
            profits.append(ledger.money(rule, bills[key]).profit.sum(axis=1))
        return profits


@dataclass(frozen=True)
class Payoffs:
    """What `evaluate` found, in dollars. `fallbacks` counts the windows that went to HiGHS."""

    _settings: list[tuple[str, bool]]
    _profits: Floats
    _truthful: Floats
    fallbacks: int

    def profit(self, rule: RuleLike, price_taker: bool = True) -> Floats:
        """By [bid, day]."""
        return self._profits[self._place(rule, price_taker)]

    def truthful_profit(self, rule: RuleLike) -> Floats:
        """By day."""
        return self._truthful[self._place(rule, True)]

    def gain(self, rule: RuleLike, price_taker: bool = True) -> Floats:
        """Profit less the truthful profit of the same day, by [bid, day]."""
        return self.profit(rule, price_taker) - self.truthful_profit(rule)

    def _place(self, rule: RuleLike, price_taker: bool) -> int:
        name = rule if isinstance(rule, str) else get_rule(rule).name
        if (name, price_taker) not in self._settings:
            raise unknown("evaluated rule", name, dict(self._settings))
        return self._settings.index((name, price_taker))


def evaluate(
    scenario: ScenarioLike,
    unit: str,
    bids: Sequence[Bid],
    seeds: Iterable[int],
    rules: Iterable[RuleLike] = DEFAULT_RULES,
    *,
    rivals: Mapping[str, Strategy] | None = None,
    workers: int | None = None,
    engine: str = "auto",
) -> Payoffs:
    """Settle each of a unit's `bids` on each day of `seeds`, as price taker and as price maker."""
    system = System(load_scenario(scenario))
    days = np.array([check_seed(seed) for seed in seeds], dtype=np.int64)
    if not len(days):
        raise InputError("give at least one seed")
    u, settings = system.index(unit), both_settings(get_rules(rules))
    rows = np.array([system.offers({unit: bid})[u].copy() for bid in bids])
    others = Rivals(system, rivals, [unit]).offers(days)
    evaluator = Evaluator(
        system, np.array([u]), days, others, settings, workers, check_engine(engine)
    )

    def candidates(offers: Floats, which: Ints, _: Ints) -> Floats:
        offers[:, u] = rows[which]
        return offers

    profits = evaluator.profits(candidates, len(rows))
    names = [(rule.name, price_taker) for rule, price_taker in settings]
    return Payoffs(names, profits, evaluator.truthful, evaluator.fallbacks)
