"""Scoring many candidate bids on many runs, under several rules from one clearing of each.

A run is one seed's joined days. A setting is a rule together with a view: a price maker is paid the
prices that its bid causes, and a price taker those of the same run with itself truthful.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.scenario.fleet import System
from tlmp_gym.settlement.accounts import Accounts, Bill, count_washes
from tlmp_gym.settlement.chunks import days_in_a_chunk, in_chunks
from tlmp_gym.settlement.impact import Known, depends_on_rule
from tlmp_gym.settlement.rules import Rule, has_price_to_take, may_pay_loc, quote, quote_shape
from tlmp_gym.settlement.run import Run, sharing_a_run
from tlmp_gym.threads import worker_count

KEPT_CHUNKS = 8  # Under mitigation, up to this many chunks of truthful days are worth keeping.

Setting = tuple[Rule, bool]  # a rule, and whether the bidder is a price taker

# A function that adds the candidates' bids to the rivals' offers, for some (candidate, run) pairs.
# It is given those offers by [pair, interval, column], each pair's candidate, each pair's run, and
# the number of the day within the run. It returns the whole offers.
Candidates = Callable[[Floats, Ints, Ints, int], Floats]


class Played(NamedTuple):
    """How some candidates did."""

    profits: Floats  # dollars a day by [setting, candidate, run]
    gains: Floats  # the profits less the truthful ones
    mitigated: Floats  # the share of the run's days that were mitigated, laid out likewise
    washes: np.ndarray  # by candidate, whether it adds to some day's wash trades


class _DaySettled(NamedTuple):
    """One day of some runs, settled in one setting."""

    setting: int  # its place in `Evaluator.settings`
    profit: Floats  # the owner's dollars, by run
    mitigated: np.ndarray  # whether mitigation replaced a bid, by run


def both_settings(rules: Iterable[Rule]) -> list[Setting]:
    """List each rule twice: for a price taker, and then for a price maker."""
    return [(rule, price_taker) for rule in rules for price_taker in (True, False)]


class Evaluator:
    """Scores the bids of one owner on fixed runs. The truthful runs are cleared once, at the start.

    Args:
        system: The market.
        units: The indices of the owner's units.
        seeds: The seed of each run.
        offers: By [run, interval, column], with the owner truthful and its rivals as they bid.
        reactive: By unit name, the rivals' policies that make their bids as a run goes.
        settings: The settings in which every bid is scored.
        workers: The most threads to use.
        engine: The name of the engine that clears the runs.

    Attributes:
        truthful: The owner's truthful profit, in dollars a day by [setting, run].
        fallbacks: How many windows the compiled engine has handed to HiGHS so far.
    """

    def __init__(
        self,
        system: System,
        units: Ints,
        seeds: Ints,
        offers: Floats,
        reactive: Mapping[str, Any],
        settings: Sequence[Setting],
        workers: int | None = None,
        engine: str = "auto",
    ) -> None:
        self.system = system
        self.units = units
        self.seeds = seeds
        self.offers = offers
        self.reactive = reactive
        self.settings = settings
        self.workers = worker_count(workers)
        self.engine = engine
        self._every_setting = list(range(len(settings)))
        self._rule_groups = sharing_a_run(system, [rule for rule, _ in settings])

        # Settings with the same price key share their prices and their bills.
        self._price_keys = [_price_key(system, rule) for rule, _ in settings]
        self._price_taker_rules: dict[Hashable, Rule] = {}
        for key, (rule, price_taker) in zip(self._price_keys, settings, strict=True):
            if price_taker:
                self._price_taker_rules[key] = rule

        # Clearing the truthful runs fills these in.
        days = system.joined_days
        prices_shape = (days, len(seeds), *quote_shape(system, units))
        self._truthful_prices = {key: np.empty(prices_shape) for key in self._price_taker_rules}
        self._truthful_washes = np.zeros((days, len(seeds)))
        self._truthful_first_day: Batch | None = None
        self.truthful = np.zeros((len(settings), len(seeds)))

        # Mitigation compares each failing bid with the truthful days. If they are few, they are
        # cleared as one batch, which can then be kept for that.
        if system.scenario.mitigation and len(seeds) <= KEPT_CHUNKS * days_in_a_chunk(system):
            self.fallbacks = self._clear_truthful(slice(None))
        else:
            chunks = in_chunks(self._clear_truthful, system, len(seeds), self.workers, engine)
            self.fallbacks = sum(chunks)
        self.truthful /= days

    def play(
        self,
        candidates: Candidates,
        count: int,
        *,
        policies: Mapping[str, Any] | None = None,
        runs: Ints | None = None,
        setting: int | None = None,
    ) -> Played:
        """Play each of some candidates on some runs, and settle it.

        Args:
            candidates: The function that puts the candidates' bids into the offers.
            count: The number of candidates.
            policies: By unit name, policies that bid for the owner's units as a run goes.
            runs: The indices of the runs to play. By default, all.
            setting: The index of the only setting to settle in. By default, all.
        """
        all_policies = {**self.reactive, **(policies or {})}
        all_runs = np.arange(len(self.seeds)) if runs is None else runs
        settings = self._every_setting if setting is None else [setting]
        run_count = len(all_runs)
        pair_count = count * run_count
        profits = np.zeros((len(settings), pair_count))
        mitigated = np.zeros((len(settings), pair_count))
        adds_washes = np.zeros(count, bool)

        def clear_pairs(pairs: slice) -> int:
            """Fill in the results of some (candidate, run) pairs, and return their fallbacks."""
            pair_candidates, places = np.divmod(np.arange(pairs.start, pairs.stop), run_count)
            runs = all_runs[places]
            offers_on_day = partial(candidates, self.offers[runs], pair_candidates, runs)
            known = Known(self._truthful_first_day, runs) if self._truthful_first_day else None
            fallbacks = 0
            days = self._days(self.seeds[runs], settings, all_policies, offers_on_day, known)
            for run, served in days:
                for settled in self._settle_today(run, served, runs):
                    profits[settings.index(settled.setting), pairs] += settled.profit
                    mitigated[settings.index(settled.setting), pairs] += settled.mitigated
                truthful_washes = self._truthful_washes[run.today.calendar.day, runs]
                washes_more = self._count_washes(run.as_bid) > truthful_washes
                adds_washes[pair_candidates[washes_more]] = True
                fallbacks += int(run.today.fallbacks.sum())
            return fallbacks

        if count > 0:
            chunks = in_chunks(clear_pairs, self.system, pair_count, self.workers, self.engine)
            self.fallbacks += sum(chunks)
        shape = (len(settings), count, run_count)
        days = self.system.joined_days
        mean_profits = profits.reshape(shape) / days
        return Played(
            profits=mean_profits,
            gains=mean_profits - self.truthful[settings][:, None, all_runs],
            mitigated=mitigated.reshape(shape) / days,
            washes=adds_washes,
        )

    def _clear_truthful(self, runs: slice) -> int:
        """Record the truthful prices, profits and wash trades of some runs. Returns fallbacks."""
        fallbacks = 0
        days = self._days(self.seeds[runs], self._every_setting, self.reactive, self.offers[runs])
        for run, served in days:
            day = run.today.calendar.day
            rule_names = {self.settings[setting][0].name for setting in served}
            for key, rule in self._price_taker_rules.items():
                if rule.name in rule_names:
                    self._truthful_prices[key][day, runs] = quote(run.under(rule), self.units, rule)
            for settled in self._settle_today(run, served, runs):
                self.truthful[settled.setting, runs] += settled.profit
            self._truthful_washes[day, runs] = self._count_washes(run.as_bid)
            fallbacks += int(run.today.fallbacks.sum())

            holds_every_run = len(run.seeds) == len(self.seeds)
            if day == 0 and holds_every_run and self.system.scenario.mitigation:
                self._truthful_first_day = run.as_bid
        return fallbacks

    def _days(
        self,
        seeds: Ints,
        settings: list[int],
        policies: Mapping[str, Any],
        offers: Floats | Callable[[int], Floats],
        known: Known | None = None,
    ) -> Iterator[tuple[Run, list[int]]]:
        """Clear a `Run` for each group of rules that some of the `settings` need.

        As each day ends, yield the run and the settings that it serves.
        """
        for rules in self._rule_groups:
            rule_names = [rule.name for rule in rules]
            served = [index for index in settings if self.settings[index][0].name in rule_names]
            if not served:
                continue
            first_rule, _ = self.settings[served[0]]
            run = Run(self.system, seeds, self.engine, policies, rule=first_rule)
            for _ in run.days(offers, known):
                yield run, served

    def _count_washes(self, batch: Batch) -> Floats:
        """How often one of the owner's units charges and discharges at once, by day."""
        return count_washes(batch, self.units)

    def _settle_today(
        self, run: Run, settings: list[int], runs: Ints | slice
    ) -> Iterator[_DaySettled]:
        """Settle the day that has just ended, in some of the settings.

        `runs` says where the run's seeds are among the evaluator's.
        """
        accounts_of: dict[Batch, Accounts] = {}
        bills: dict[tuple[Hashable, bool], Bill] = {}
        keys_with_loc = {
            self._price_keys[setting]
            for setting in settings
            if may_pay_loc(self.settings[setting][0])
        }
        for setting in settings:
            rule, price_taker = self.settings[setting]
            batch = run.under(rule)
            if batch not in accounts_of:
                accounts_of[batch] = Accounts(batch, self.units)
            accounts = accounts_of[batch]

            key = self._price_keys[setting]
            if (key, price_taker) not in bills:
                prices = None
                if price_taker:
                    prices = self._truthful_prices[key][batch.calendar.day, runs]
                with_loc = key in keys_with_loc
                bills[key, price_taker] = accounts.bill(rule, prices, with_loc=with_loc)

            money = accounts.money(rule, bills[key, price_taker])
            yield _DaySettled(setting, money.profit.sum(axis=1), batch.mitigated)


def _price_key(system: System, rule: Rule) -> Hashable:
    """A key that two rules share only if they have the same prices.

    Rules with one price function do, unless the day that stands depends on the rule, or only one
    of them lets a price taker take prices.
    """
    return rule.name if depends_on_rule(system) else (rule.price, has_price_to_take(rule))
