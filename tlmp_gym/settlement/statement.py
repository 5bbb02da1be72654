"""One day's settlement, as users see it."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from tlmp_gym.arguments import explained
from tlmp_gym.arrays import Floats
from tlmp_gym.display import html_of, view_name
from tlmp_gym.scenario.fleet import System
from tlmp_gym.settlement.accounts import PROFIT_PARTS, all_accounts, market_totals
from tlmp_gym.settlement.congestion import congestion_rent
from tlmp_gym.settlement.day import Day, batches_of, offers_as_bid
from tlmp_gym.settlement.impact import depends_on_rule
from tlmp_gym.settlement.rules import RuleLike, consumer_price, every_unit, get_rule, quote
from tlmp_gym.settlement.run import Run

if TYPE_CHECKING:
    import pandas as pd

_TOTALS = (
    "consumer_payment",
    "operator_surplus",
    "production_cost",
    "unserved_mwh",
    "overloaded_mwh",
    "congestion_rent",
)
_SUMS = (*_TOTALS, "mitigated_share")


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
        prices: By unit name, the $/MWh of its "discharge" and its "charge" in each interval. Under
            pay-as-bid, that is the price of the last block.
        consumer_price: What demand paid in each interval, $/MWh; on a network, the mean by load.
        bus_prices: On a network, that price by bus.
        overloaded_mwh: The energy that flows beyond the lines' limits, summed over the lines.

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
    prices: dict[str, dict[str, list[float]]] = field(default_factory=dict, repr=False)
    consumer_price: list[float] = field(default_factory=list, repr=False)
    bus_prices: dict[str, list[float]] = field(default_factory=dict, repr=False)
    overloaded_mwh: float = 0.0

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

    def price_frame(self) -> "pd.DataFrame":
        """The prices that were used, $/MWh: a row per interval, with columns named as a `Day`'s."""
        import pandas as pd

        table = {"consumer_price": self.consumer_price}
        for name, sides in self.prices.items():
            table |= {f"{name}.price_{side}": values for side, values in sides.items()}
        table |= {f"buses.{name}.consumer_price": own for name, own in self.bus_prices.items()}
        return pd.DataFrame(table, pd.RangeIndex(1, len(self.consumer_price) + 1, name="interval"))

    def to_dict(self) -> dict[str, Any]:
        """The settlement in JSON's types."""
        return asdict(self)

    def _repr_html_(self) -> str:
        import pandas as pd

        totals = pd.DataFrame([{key: getattr(self, key) for key in _TOTALS}], ["market"])
        if self.mitigated_share:
            totals["mitigated_share"] = self.mitigated_share
        tables = {"Dollars a day": self.to_frame(), "The whole market": totals}
        return html_of(tables | {"Prices, $/MWh": self.price_frame()})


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
    batches, rule, offers = batches_of(day), get_rule(rule), offers_as_bid(day)
    system = batches[0].system
    seeds = batches[0].seeds
    engine = batches[0].engine
    if depends_on_rule(system):
        batches = tuple(Run(system, seeds, engine, None, rule).days(offers))
    prices = [quote(batch, every_unit(batch), rule) for batch in batches]
    for u in np.flatnonzero((offers[0] != system.fleet.truth).any(axis=1)) if price_taker else ():
        honest = offers.copy()
        honest[:, u] = system.fleet.truth[u]
        truthful = Run(system, seeds, engine, None, rule).days(honest)
        for own, batch in zip(prices, truthful, strict=True):
            own[:, :, [u]] = quote(batch, np.array([u]), rule)
    totals, parts, paid, charged = [], [], [], []
    for accounts, own in zip(map(all_accounts, batches), prices, strict=True):
        bill, batch = accounts.bill(rule, own), accounts.batch
        money = accounts.money(rule, bill)
        found = market_totals(accounts, rule, money)
        found |= {"congestion_rent": congestion_rent(batch), "mitigated_share": batch.mitigated}
        totals.append([found[key][0] for key in _SUMS])
        parts.append(np.array([getattr(money, part)[0] for part in PROFIT_PARTS]).T)
        paid.append(bill.prices[0])
        charged.append(consumer_price(batch, rule)[0])

    def statement(which: slice, days: list[Settlement]) -> Settlement:
        rows = zip(system.names, (np.mean(parts[which], axis=0) + 0.0).tolist(), strict=True)
        sums: dict[str, Any] = dict(
            zip(_SUMS, np.mean(totals[which], axis=0).tolist(), strict=True)
        )
        sums |= _listed(system, *(np.concatenate(p[which], axis=-1) + 0.0 for p in (paid, charged)))
        units = {name: UnitSettlement(*row) for name, row in rows}
        return Settlement(rule.name, bool(price_taker), units=units, days=days, **sums)

    days = [statement(slice(day, day + 1), []) for day in range(len(batches))]
    return statement(slice(None), days) if days[1:] else days[0]


def _listed(system: System, paid: Floats, charged: Floats) -> dict[str, Any]:
    """The units' prices, [side, unit, interval], and demand's, [bus, interval], by name."""
    prices: dict[str, dict[str, list[float]]] = {}
    for u, (name, unit) in enumerate(system.scenario.units.items()):
        sides = zip(("discharge", "charge"), (unit.discharges, unit.charges), paid, strict=True)
        prices[name] = {side: own[u].tolist() for side, present, own in sides if present}
    mean = system.network.weights @ charged if system.network else charged[0]
    by_bus = {name: charged[b].tolist() for b, name in enumerate(system.scenario.buses)}
    return {"prices": prices, "consumer_price": mean.tolist(), "bus_prices": by_bus}
