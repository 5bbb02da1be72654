"""`evaluate`, which settles many bids on many days for a user, and the `Payoffs` that it gives."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tlmp_gym.arguments import explained
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import check_engine
from tlmp_gym.display import html_of, labelled, view_name
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike, load_scenario
from tlmp_gym.scenario.bids import Bid
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.rivals import Rivals, Strategy
from tlmp_gym.scenario.streams import check_seed
from tlmp_gym.settlement.evaluator import Evaluator, both_settings
from tlmp_gym.settlement.rules import DEFAULT_RULES, RuleLike, get_rule, get_rules

if TYPE_CHECKING:
    import pandas as pd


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

    _settings: list[tuple[str, bool]]  # each is a rule's name, and whether for a price taker
    _profits: Floats  # [setting, bid, day]
    _truthful: Floats  # [setting, day]
    fallbacks: int
    _mitigated: Floats | None = None  # [setting, bid, day], if the market has mitigation

    def profit(self, rule: RuleLike, price_taker: bool = True) -> Floats:
        """Dollars a day by [bid, day] under a `rule`, as a `price_taker` or else a price maker."""
        place = self._place(rule, price_taker)
        return self._shown("profit", place, self._profits[place])

    def truthful_profit(self, rule: RuleLike) -> Floats:
        """Dollars a day by day under a `rule`. The two views agree on it."""
        return self._truthful[self._place(rule, price_taker=True)]

    def gain(self, rule: RuleLike, price_taker: bool = True) -> Floats:
        """As `profit` for that `rule` and `price_taker`, less the same day's truthful profit."""
        place = self._place(rule, price_taker)
        return self._shown("gain", place, self._profits[place] - self.truthful_profit(rule))

    def mitigated_share(self, rule: RuleLike) -> Floats:
        """By bid, the share of days on which mitigation replaced a bid under a `rule`."""
        place = self._place(rule, price_taker=True)
        shares = np.zeros(self._profits.shape) if self._mitigated is None else self._mitigated
        return shares[place].mean(axis=1)

    def to_frame(self) -> "pd.DataFrame":
        """The means over the days: a row for each bid, by its number, rule and view."""
        import pandas as pd

        mean_profits = self._profits.mean(axis=2)
        mean_truthful = self._truthful.mean(axis=1)
        rows = []
        for bid in range(mean_profits.shape[1]):
            for place, (rule, price_taker) in enumerate(self._settings):
                profit = mean_profits[place, bid]
                gain = profit - mean_truthful[place]
                rows.append((bid, rule, view_name(price_taker), profit, gain))
        frame = pd.DataFrame(rows, columns=["bid", "rule", "view", "profit", "gain"])
        if self._mitigated is not None:
            frame["mitigated_share"] = self._mitigated.mean(axis=2).T.ravel()
        return frame

    def __repr__(self) -> str:
        return f"Payoffs, mean $ a day:\n{self.to_frame()}"

    def _repr_html_(self) -> str:
        return html_of({"Mean dollars a day": self.to_frame().set_index(["bid", "rule", "view"])})

    def _shown(self, quantity: str, place: int, values: Floats) -> Floats:
        """Label an array, so that it names its quantity, rule and view when it is printed."""
        rule, price_taker = self._settings[place]
        return labelled(values, f"{quantity} under {rule} as a {view_name(price_taker)}, $ a day")

    def _place(self, rule: RuleLike, price_taker: bool) -> int:
        """Where a rule and view are on the axis of the settings."""
        name = rule if isinstance(rule, str) else get_rule(rule).name
        if (name, price_taker) not in self._settings:
            raise unknown("evaluated rule", name, dict(self._settings))
        return self._settings.index((name, price_taker))


@explained(
    bids='Each has the parameters that the unit misreports, as in {"cost": 29.5}. Prices are in '
    "$/MWh, power in MW, ramps in MW/h and SOC in MWh. A list gives a value for each interval, or "
    "for each of some equal periods.",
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
    unit_index = system.index(unit)
    settings = both_settings(get_rules(rules))
    columns = system.layout.unit_columns(unit_index)
    # Its own columns are copied, so that the other units' need not be kept for every bid.
    own_offers = [system.offers({unit: bid})[:, columns].copy() for bid in bids]
    unit_offers = np.array(np.broadcast_arrays(*own_offers))  # [bid, interval, column]
    others = Rivals(system, rivals, [unit])
    evaluator = Evaluator(
        system,
        units=np.array([unit_index]),
        seeds=days,
        offers=others.offers(days),
        reactive=others.reactive,
        settings=settings,
        workers=workers,
        engine=check_engine(engine),
    )

    def add_bids(offers: Floats, bid_numbers: Ints, _runs: Ints, _day: int) -> Floats:
        if unit_offers.shape[1] > offers.shape[1]:
            offers = system.layout.by_interval(offers)
        offers[..., columns] = unit_offers[bid_numbers]
        return offers

    played = evaluator.play(add_bids, count=len(unit_offers))
    return Payoffs(
        _settings=[(rule.name, price_taker) for rule, price_taker in settings],
        _profits=played.profits,
        _truthful=evaluator.truthful,
        fallbacks=evaluator.fallbacks,
        _mitigated=played.mitigated if system.scenario.mitigation else None,
    )
