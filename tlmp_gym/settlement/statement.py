"""One day's settlement, as users see it."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from tlmp_gym.arguments import explained
from tlmp_gym.arrays import Floats
from tlmp_gym.display import html_of, view_name
from tlmp_gym.settlement.accounts import PROFIT_PARTS, all_accounts, market_totals
from tlmp_gym.settlement.congestion import congestion_rent
from tlmp_gym.settlement.day import Day
from tlmp_gym.settlement.impact import depends_on_rule
from tlmp_gym.settlement.rules import RuleLike, get_rule, quote
from tlmp_gym.settlement.run import Run

if TYPE_CHECKING:
    import pandas as pd

_TOTALS = (
    "consumer_payment",
    "operator_surplus",
    "production_cost",
    "unserved_mwh",
    "congestion_rent",
)


@dataclass(frozen=True)
class UnitSettlement:
    """One unit's dollars for the day. `Settlement.units` has them.

    Attributes:
        market_profit: The payment for its dispatch, less the true cost of what it delivers.
        loc: Its lost opportunity cost at the rule's prices, whether or not the rule pays that.
        uplift: What the rule pays it outside the market.
        deviation_charge: What it is charged for not following its dispatch.
        profit: market_profit + uplift - deviation_charge.

    Examples:
        >>> import tlmp_gym
        >>> g3 = tlmp_gym.settle(tlmp_gym.clear("g3"), "lmp-loc").units["G3"]
        >>> round(g3.market_profit, 2), round(g3.uplift, 2)
        (1.4, 0.2)
    """

    market_profit: float
    loc: float
    uplift: float
    deviation_charge: float
    profit: float


@dataclass(frozen=True)
class Settlement:
    """A day under one rule, in dollars. Make one with `settle`.

    Attributes:
        rule: The rule's name.
        price_taker: The view: True if units that lied were paid the prices of their truthful days.
        consumer_payment: What demand pays for what is served.
        operator_surplus: That and the deviation charges, less all that is paid to units.
        production_cost: The units' true cost, less the true value of what they charge.
        units: Each `UnitSettlement`, by unit name.
        unserved_mwh: The shortage, and what was dispatched but not delivered.
        days: If days are joined, each one's settlement. The rest is then their mean.
        congestion_rent: What the lines' flows are worth between their buses' LMPs.
        mitigated_share: The share of its days on which mitigation replaced the bids that failed.

    Examples:
        >>> import tlmp_gym
        >>> settled = tlmp_gym.settle(tlmp_gym.clear("g3"), "tlmp")
        >>> settled.view, round(settled.units["G3"].profit, 2)
        ('price maker', 2.0)
    """

    rule: str
    price_taker: bool
    consumer_payment: float
    operator_surplus: float
    production_cost: float
    units: dict[str, UnitSettlement]
    unserved_mwh: float = 0.0
    days: list["Settlement"] = field(default_factory=list)
    congestion_rent: float = 0.0
    mitigated_share: float = 0.0

    @property
    def view(self) -> str:
        """Whose prices were paid: "price taker" or "price maker"."""
        return view_name(self.price_taker)

    def to_frame(self) -> "pd.DataFrame":
        """A row per unit. The heading of its columns gives the rule and the view."""
        import pandas as pd

        rows = [vars(unit) for unit in self.units.values()]
        frame = pd.DataFrame(rows, pd.Index(list(self.units), name="unit"))
        frame.columns.name = f"{self.rule}, {self.view}"
        frame.attrs = {"rule": self.rule, "price_taker": self.price_taker}
        return frame

    def to_dict(self) -> dict[str, Any]:
        """The settlement in JSON's types."""
        return asdict(self)

    def _repr_html_(self) -> str:
        import pandas as pd

        totals = pd.DataFrame([{key: getattr(self, key) for key in _TOTALS}], ["market"])
        return html_of({"Dollars a day": self.to_frame(), "The whole market": totals})


@explained(
    day="A `Day` from `clear`.",
    price_taker="False pays every unit at the day's own prices. True pays each unit that lied at "
    "the prices of the same day cleared with that unit truthful.",
)
def settle(day: Day, rule: RuleLike, price_taker: bool = False) -> Settlement:
    """Settle a day under a rule. By default all are price makers, unlike in `Payoffs.profit`.

    Returns:
        The `Settlement`. Of joined days, each is settled alone and the mean is given.

    Examples:
        >>> import tlmp_gym
        >>> day = tlmp_gym.clear("g3", {"G3": {"cost": 29.5, "ramp": 0.5}})
        >>> for price_taker in (False, True):
        ...     settled = tlmp_gym.settle(day, "tlmp", price_taker)
        ...     print(settled.view, round(settled.units["G3"].profit, 2))
        price maker 2.75
        price taker 2.0
    """
    batches, rule, offers = day._batches, get_rule(rule), day._offers
    system, seeds, engine = day._batch.system, day._batch.seeds, day._batch.engine
    if depends_on_rule(system):
        batches = tuple(Run(system, seeds, engine, None, rule).days(offers))
    prices = [quote(batch, np.arange(len(system.names)), rule) for batch in batches]
    for u in np.flatnonzero((offers[0] != system.fleet.truth).any(axis=1)) if price_taker else ():
        honest = offers.copy()
        honest[:, u] = system.fleet.truth[u]
        truthful = Run(system, seeds, engine, None, rule).days(honest)
        for own, batch in zip(prices, truthful, strict=True):
            own[:, :, [u]] = quote(batch, np.array([u]), rule)
    totals, parts = [], []
    for accounts, own in zip(map(all_accounts, batches), prices, strict=True):
        money = accounts.money(rule, accounts.bill(rule, own))
        found = market_totals(accounts, rule, money)
        found["congestion_rent"] = congestion_rent(accounts.batch)
        totals.append([*(found[key][0] for key in _TOTALS), accounts.batch.mitigated[0]])
        parts.append(np.array([getattr(money, part)[0] for part in PROFIT_PARTS]).T)

    def statement(totals: Any, parts: Floats, days: list[Settlement]) -> Settlement:
        rows = zip(system.names, (parts + 0.0).tolist(), strict=True)
        sums: dict[str, Any] = dict(
            zip((*_TOTALS, "mitigated_share"), map(float, totals), strict=True)
        )
        units = {name: UnitSettlement(*row) for name, row in rows}
        return Settlement(rule.name, bool(price_taker), units=units, days=days, **sums)

    days = [statement(*each, []) for each in zip(totals, parts, strict=True)]
    return statement(np.mean(totals, axis=0), np.mean(parts, axis=0), days) if days[1:] else days[0]
