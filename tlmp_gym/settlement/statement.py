"""One day's settlement, as users see it."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.settlement.accounts import PROFIT_PARTS, all_accounts, market_totals
from tlmp_gym.settlement.day import Day
from tlmp_gym.settlement.rules import RuleLike, get_rule, quote
from tlmp_gym.settlement.run import Run

if TYPE_CHECKING:
    import pandas as pd

_TOTALS = ("consumer_payment", "operator_surplus", "production_cost", "unserved_mwh")


@dataclass(frozen=True)
class UnitSettlement:
    """Dollars for the day. profit = market_profit + uplift - deviation_charge."""

    market_profit: float
    loc: float
    uplift: float
    deviation_charge: float
    profit: float


@dataclass(frozen=True)
class Settlement:
    """A day under one rule, in dollars. Make one with `settle`."""

    rule: str
    price_taker: bool
    consumer_payment: float
    operator_surplus: float
    production_cost: float
    units: dict[str, UnitSettlement]
    unserved_mwh: float = 0.0  # the shortage, and what was dispatched but not delivered
    days: list["Settlement"] = field(default_factory=list)  # if joined; the rest is then their mean

    def to_frame(self) -> "pd.DataFrame":
        """A row per unit."""
        import pandas as pd

        rows = [vars(unit) for unit in self.units.values()]
        frame = pd.DataFrame(rows, pd.Index(list(self.units), name="unit"))
        frame.attrs = {"rule": self.rule, "price_taker": self.price_taker}
        return frame

    def to_dict(self) -> dict[str, Any]:
        """The settlement in JSON's types."""
        return asdict(self)


def settle(day: Day, rule: RuleLike, price_taker: bool = False) -> Settlement:
    """Settle a day at its own prices. Of joined days, each is settled alone and the mean is given.

    With `price_taker`, each unit that did not bid the truth is paid instead at the prices of the
    same day cleared with that unit truthful.
    """
    batches, rule = day._batches, get_rule(rule)
    system, offers = batches[0].system, batches[0].history[0][0]
    prices = [quote(batch, np.arange(len(system.names)), rule) for batch in batches]
    for u in np.flatnonzero(batches[0].misreported()[0]) if price_taker else ():
        honest = offers.copy()
        honest[:, u] = system.fleet.truth[u]
        truthful = Run(system, batches[0].seeds, batches[0].engine).days(honest)
        for own, batch in zip(prices, truthful, strict=True):
            own[:, :, [u]] = quote(batch, np.array([u]), rule)
    totals, parts = [], []
    for accounts, own in zip(map(all_accounts, batches), prices, strict=True):
        money = accounts.money(rule, accounts.bill(rule, own))
        found = market_totals(accounts, rule, money)
        totals.append([found[key][0] for key in _TOTALS])
        parts.append(np.array([getattr(money, part)[0] for part in PROFIT_PARTS]).T)

    def statement(totals: Any, parts: Floats, days: list[Settlement]) -> Settlement:
        rows = zip(system.names, (parts + 0.0).tolist(), strict=True)
        sums: dict[str, Any] = dict(zip(_TOTALS, map(float, totals), strict=True))
        units = {name: UnitSettlement(*row) for name, row in rows}
        return Settlement(rule.name, bool(price_taker), units=units, days=days, **sums)

    days = [statement(*each, []) for each in zip(totals, parts, strict=True)]
    return statement(np.mean(totals, axis=0), np.mean(parts, axis=0), days) if days[1:] else days[0]
