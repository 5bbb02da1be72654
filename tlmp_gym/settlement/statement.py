"""One day's settlement, as users see it."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tlmp_gym.clearing.batch import clear_days
from tlmp_gym.clearing.day import Day
from tlmp_gym.settlement.accounts import PROFIT_PARTS, market_totals, whole_ledger
from tlmp_gym.settlement.prices import quote
from tlmp_gym.settlement.rules import RuleLike, get_rule

if TYPE_CHECKING:
    import pandas as pd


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
    """Settle a day at its own prices.

    With `price_taker`, each unit that did not bid the truth is paid instead at the prices of the
    same day cleared with that unit truthful.
    """
    batch, rule = day._batch, get_rule(rule)
    system, ledger = batch.system, whole_ledger(batch)
    prices = quote(batch, ledger.units, rule)
    if price_taker:
        for u in np.flatnonzero((batch.offers[0] != system.fleet.truth).any(axis=1)):
            offers = batch.offers.copy()
            offers[:, u] = system.fleet.truth[u]
            truthful = clear_days(system, batch.seeds, offers, batch.engine)
            prices[:, :, [u]] = quote(truthful, np.array([u]), rule)
    money = ledger.money(rule, ledger.bill(rule, prices))
    totals = market_totals(ledger, rule, money)
    parts = np.array([getattr(money, part)[0] for part in PROFIT_PARTS]).T + 0.0
    return Settlement(
        rule.name,
        bool(price_taker),
        float(totals["consumer_payment"][0]),
        float(totals["operator_surplus"][0]),
        float(totals["production_cost"][0]),
        {
            name: UnitSettlement(*row)
            for name, row in zip(system.names, parts.tolist(), strict=True)
        },
        float(totals["unserved_mwh"][0]),
    )
