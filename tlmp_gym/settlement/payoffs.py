"""The batch call: many bids by many days, under several rules from one clearing each."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tlmp_gym.arguments import explained
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch, check_engine
from tlmp_gym.display import html_of, labelled, view_name
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.readers.scenario_file import ScenarioLike, load_scenario
from tlmp_gym.scenario.bids import Bid
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.rivals import Rivals, Strategy
from tlmp_gym.scenario.streams import check_seed
from tlmp_gym.settlement.accounts import Accounts, Bill
from tlmp_gym.settlement.chunks import in_chunks
from tlmp_gym.settlement.rules import DEFAULT_RULES, Rule, RuleLike, get_rule, get_rules, quote
from tlmp_gym.settlement.run import Run
from tlmp_gym.threads import worker_count

if TYPE_CHECKING:
    import pandas as pd

Setting = tuple[Rule, bool]  # a rule, and whether the bidder is a price taker
# Given the others' offers for some (candidate, run) pairs, those pairs, and the day of the run,
# make the whole offers.
Candidates = Callable[[Floats, Ints, Ints, int], Floats]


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
        taken = {rule.price: rule for rule, price_taker in settings if price_taker}
        shape = (days, len(seeds), 2, len(units), system.calendar.intervals)
        self._truthful_prices = {price: np.empty(shape) for price in taken}
        self._with_uplift = {rule.price for rule, _ in settings if rule.uplift}
        self._truthful_washes = np.empty((days, len(seeds)))
        self.truthful = np.zeros((len(settings), len(seeds)))

        def clear_truthful(runs: slice) -> int:
            fallbacks = 0
            for day, batch in enumerate(
                Run(system, seeds[runs], engine, reactive).days(offers[runs])
            ):
                for price, rule in taken.items():
                    self._truthful_prices[price][day, runs] = quote(batch, units, rule)
                self.truthful[:, runs] += self._profits(batch, runs)
                self._truthful_washes[day, runs] = self._washes(batch)
                fallbacks += int(batch.fallbacks.sum())
            return fallbacks

        self.fallbacks += sum(in_chunks(clear_truthful, system, len(seeds), self.workers, engine))
        self.truthful /= days

    def profits(
        self,
        candidates: Candidates,
        count: int,
        washes: Floats | None = None,
        policies: Mapping[str, Any] | None = None,
    ) -> Floats:
        """Dollars a day by [setting, candidate, run]. `policies` bid for the owner's units.

        `washes`, by candidate, is set to 1 where the bid adds to some day's wash trades.
        """
        system, reactive = self.system, {**self.reactive, **(policies or {})}
        profits = np.zeros((len(self.settings), count * len(self.seeds)))

        def clear_pairs(pairs: slice) -> int:
            which, runs = np.divmod(np.arange(pairs.start, pairs.stop), len(self.seeds))
            run, fallbacks = Run(system, self.seeds[runs], self.engine, reactive), 0
            for day, batch in enumerate(
                run.days(partial(candidates, self.offers[runs], which, runs))
            ):
                profits[:, pairs] += self._profits(batch, runs)
                if washes is not None:
                    washes[which[self._washes(batch) > self._truthful_washes[day, runs]]] = 1
                fallbacks += int(batch.fallbacks.sum())
            return fallbacks

        if count:
            pairs = profits.shape[1]
            self.fallbacks += sum(in_chunks(clear_pairs, system, pairs, self.workers, self.engine))
        profits /= system.joined_days
        return profits.reshape(len(self.settings), count, len(self.seeds))

    def _washes(self, batch: Batch) -> Floats:
        return batch.washes()[..., self.units].sum(axis=(1, 2))

    def _profits(self, batch: Batch, runs: Ints | slice) -> list[Floats]:
        accounts, day, bills = Accounts(batch, self.units), batch.calendar.day, dict[Any, Bill]()
        profits = []
        for rule, price_taker in self.settings:
            key = rule.price, price_taker
            if key not in bills:
                prices = self._truthful_prices[rule.price][day, runs] if price_taker else None
                bills[key] = accounts.bill(rule, prices, rule.price in self._with_uplift)
            profits.append(accounts.money(rule, bills[key]).profit.sum(axis=1))
        return profits


@dataclass(frozen=True)
class Payoffs:
    """What `evaluate` found, in dollars a day, in both views.

    By default its methods give the price taker's, where `settle` gives the price maker's. Each
    array says which it is when it is shown.

    Attributes:
        fallbacks: How many windows the compiled engine handed to HiGHS.

    Examples:
        >>> import tlmp_gym
        >>> payoffs = tlmp_gym.evaluate("g3", "G3", [{"cost": 29.5, "ramp": 0.5}], [0], ["tlmp"])
        >>> payoffs.profit("tlmp")
        array([[2.]])  # profit under tlmp as a price taker, $ a day
        >>> payoffs.profit("tlmp", price_taker=False)
        array([[2.75]])  # profit under tlmp as a price maker, $ a day
    """

    _settings: list[tuple[str, bool]]
    _profits: Floats
    _truthful: Floats
    fallbacks: int

    def profit(self, rule: RuleLike, price_taker: bool = True) -> Floats:
        """Dollars a day by [bid, day] under a `rule`, as a `price_taker` or else a price maker."""
        place = self._place(rule, price_taker)
        return self._shown("profit", place, self._profits[place])

    def truthful_profit(self, rule: RuleLike) -> Floats:
        """Dollars a day by day under a `rule`. The two views agree on it."""
        return self._truthful[self._place(rule, True)]

    def gain(self, rule: RuleLike, price_taker: bool = True) -> Floats:
        """As `profit` for that `rule` and `price_taker`, less the same day's truthful profit."""
        place = self._place(rule, price_taker)
        return self._shown("gain", place, self._profits[place] - self.truthful_profit(rule))

    def to_frame(self) -> "pd.DataFrame":
        """The means over the days: a row for each bid, by its number, rule and view."""
        import pandas as pd

        profits, truthful = self._profits.mean(axis=2), self._truthful.mean(axis=1)
        rows = [
            (bid, rule, view_name(price_taker), profits[s, bid], profits[s, bid] - truthful[s])
            for bid in range(profits.shape[1])
            for s, (rule, price_taker) in enumerate(self._settings)
        ]
        return pd.DataFrame(rows, columns=["bid", "rule", "view", "profit", "gain"])

    def __repr__(self) -> str:
        return f"Payoffs, mean $ a day:\n{self.to_frame()}"

    def _repr_html_(self) -> str:
        return html_of({"Mean dollars a day": self.to_frame().set_index(["bid", "rule", "view"])})

    def _shown(self, what: str, place: int, values: Floats) -> Floats:
        rule, price_taker = self._settings[place]
        return labelled(values, f"{what} under {rule} as a {view_name(price_taker)}, $ a day")

    def _place(self, rule: RuleLike, price_taker: bool) -> int:
        name = rule if isinstance(rule, str) else get_rule(rule).name
        if (name, price_taker) not in self._settings:
            raise unknown("evaluated rule", name, dict(self._settings))
        return self._settings.index((name, price_taker))


@explained(
    bids='Each has the parameters that the unit misreports, as in {"cost": 29.5}. Prices are in '
    "$/MWh, power in MW, ramps in MW/h and SOC in MWh.",
    seeds="The days, each drawn by its seed.",
)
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
    """Settle each of a unit's bids on each of some days, as a price taker and as a price maker.

    A bid is cleared once a day for all rules.

    Returns:
        The `Payoffs`.

    Examples:
        >>> import tlmp_gym
        >>> bids = [{"cost": 29.0}, {"cost": 29.9, "ramp": 0.5}]
        >>> tlmp_gym.evaluate("g3", "G3", bids, [0]).gain("lmp-loc").mean(axis=1).round(2)
        array([0.4, 1.3])
    """
    system = System(load_scenario(scenario))
    days = np.array([check_seed(seed) for seed in seeds], dtype=np.int64)
    if not len(days):
        raise InputError("give at least one seed")
    u, settings = system.index(unit), both_settings(get_rules(rules))
    rows = np.array([system.offers({unit: bid})[u].copy() for bid in bids])
    others = Rivals(system, rivals, [unit])
    market = others.offers(days), others.reactive, settings, workers, check_engine(engine)
    evaluator = Evaluator(system, np.array([u]), days, *market)

    def candidates(offers: Floats, which: Ints, _runs: Ints, _day: int) -> Floats:
        offers[:, u] = rows[which]
        return offers

    profits = evaluator.profits(candidates, len(rows))
    names = [(rule.name, price_taker) for rule, price_taker in settings]
    return Payoffs(names, profits, evaluator.truthful, evaluator.fallbacks)
