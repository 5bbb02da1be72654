"""Many bids on many days, settled under several rules from one clearing each."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.scenario.fleet import System
from tlmp_gym.settlement.accounts import Accounts, Bill
from tlmp_gym.settlement.chunks import days_in_a_chunk, in_chunks
from tlmp_gym.settlement.impact import Known, depends_on_rule
from tlmp_gym.settlement.rules import Rule, quote
from tlmp_gym.settlement.run import Run, sharing_a_run
from tlmp_gym.threads import worker_count

Setting = tuple[Rule, bool]  # a rule, and whether the bidder is a price taker
# Given the others' offers for some (candidate, run) pairs, those pairs, and the day of the run,
# make the whole offers.
Candidates = Callable[[Floats, Ints, Ints, int], Floats]


class Played(NamedTuple):
    profits: Floats  # dollars a day by [setting, candidate, run]
    mitigated: Floats  # likewise, the share of the run's days
    washes: np.ndarray  # by candidate, whether it adds to some day's wash trades


def both_settings(rules: Iterable[Rule]) -> list[Setting]:
    return [(rule, price_taker) for rule in rules for price_taker in (True, False)]


class Evaluator:
    """Scores the bids of one owner on fixed runs. The truthful runs are cleared once, here."""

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
        """`offers`, [run, unit, parameter], has the owner truthful and its rivals as they bid.

        The `reactive` rivals are policies that make their bids as a run goes.
        """
        self.system, self.units, self.seeds, self.offers = system, units, seeds, offers
        self.settings, self.workers, self.engine = settings, worker_count(workers), engine
        self.reactive, self.fallbacks, days = reactive, 0, system.joined_days
        self._groups = sharing_a_run(system, (rule for rule, _ in settings))
        # Rules with the same prices share them, unless the day that stands depends on the rule.
        self._priced_as = [r.name if depends_on_rule(system) else r.price for r, _ in settings]
        pairs = list(zip(self._priced_as, settings, strict=True))
        shape = (days, len(seeds), 2, len(units), system.calendar.intervals)
        self._truthful_prices = {key: np.empty(shape) for key, (_, taker) in pairs if taker}
        self._with_uplift = {key for key, (rule, _) in pairs if rule.uplift}
        self._truthful_washes = np.zeros((days, len(seeds)))
        self._truthful_day: Batch | None = None
        self.truthful = np.zeros((len(settings), len(seeds)))

        def clear_truthful(runs: slice) -> int:
            fallbacks = 0
            for run, rules in self._days(seeds[runs], reactive, offers[runs]):
                day = run.today.calendar.day
                for key, rule in {key: r for key, (r, taker) in pairs if taker}.items():
                    if rule.name in rules:
                        self._truthful_prices[key][day, runs] = quote(run.under(rule), units, rule)
                for s, profit, _ in self._profits(run, rules, runs):
                    self.truthful[s, runs] += profit
                self._truthful_washes[day, runs] = self._washes(run.as_bid)
                fallbacks += int(run.today.fallbacks.sum())
                if not day and len(run.seeds) == len(seeds) and system.scenario.mitigation:
                    self._truthful_day = run.as_bid
            return fallbacks

        # Mitigation compares each failing bid with these days, so a few of them are kept.
        if system.scenario.mitigation and len(seeds) <= days_in_a_chunk(system):
            self.fallbacks += clear_truthful(slice(None))
        else:
            chunks = in_chunks(clear_truthful, system, len(seeds), self.workers, engine)
            self.fallbacks += sum(chunks)
        self.truthful /= days

    def play(
        self, candidates: Candidates, count: int, policies: Mapping[str, Any] | None = None
    ) -> Played:
        """Play `count` candidates on every run. `policies` bid for the owner's units."""
        system, reactive = self.system, {**self.reactive, **(policies or {})}
        profits, mitigated = np.zeros((2, len(self.settings), count * len(self.seeds)))
        washes = np.zeros(count, bool)

        def clear_pairs(pairs: slice) -> int:
            which, runs = np.divmod(np.arange(pairs.start, pairs.stop), len(self.seeds))
            offers, fallbacks = partial(candidates, self.offers[runs], which, runs), 0
            known = Known(self._truthful_day, runs) if self._truthful_day else None
            for run, rules in self._days(self.seeds[runs], reactive, offers, known):
                for s, profit, caught in self._profits(run, rules, runs):
                    profits[s, pairs] += profit
                    mitigated[s, pairs] += caught
                before = self._truthful_washes[run.today.calendar.day, runs]
                washes[which[self._washes(run.as_bid) > before]] = True
                fallbacks += int(run.today.fallbacks.sum())
            return fallbacks

        if count:
            pairs = profits.shape[1]
            self.fallbacks += sum(in_chunks(clear_pairs, system, pairs, self.workers, self.engine))
        shape, days = (len(self.settings), count, len(self.seeds)), system.joined_days
        return Played(profits.reshape(shape) / days, mitigated.reshape(shape) / days, washes)

    def _days(
        self, seeds: Ints, reactive: Mapping[str, Any], offers: Any, known: Known | None = None
    ) -> Iterator[tuple[Run, list[str]]]:
        """A run at the end of each of its days, with the names of the rules that it serves."""
        for rules in self._groups:
            run = Run(self.system, seeds, self.engine, reactive, rules[0])
            for _ in run.days(offers, known):
                yield run, [rule.name for rule in rules]

    def _washes(self, batch: Batch) -> Floats:
        return batch.washes()[..., self.units].sum(axis=(1, 2))

    def _profits(
        self, run: Run, rules: list[str], runs: Ints | slice
    ) -> Iterator[tuple[int, Floats, np.ndarray]]:
        """For each setting of those rules: its place, today's profits, and which were mitigated."""
        books, bills = dict[Batch, Accounts](), dict[Any, Bill]()
        for s, (rule, price_taker) in enumerate(self.settings):
            if rule.name not in rules:
                continue
            batch, key = run.under(rule), self._priced_as[s]
            accounts = books[batch] = books.get(batch) or Accounts(batch, self.units)
            if (key, price_taker) not in bills:
                taken = (
                    self._truthful_prices[key][batch.calendar.day, runs] if price_taker else None
                )
                bills[key, price_taker] = accounts.bill(rule, taken, key in self._with_uplift)
            profit = accounts.money(rule, bills[key, price_taker]).profit.sum(axis=1)
            yield s, profit, batch.mitigated
