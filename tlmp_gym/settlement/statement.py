"""`settle`, which turns a user's `Day` into money, and the `Settlement` that it gives."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tlmp_gym.arguments import explained
from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.display import html_of, view_name
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE
from tlmp_gym.scenario.fleet import System
from tlmp_gym.settlement.accounts import PROFIT_PARTS, all_accounts, market_totals
from tlmp_gym.settlement.congestion import congestion_rent
from tlmp_gym.settlement.day import Day, batches_of, offers_as_bid
from tlmp_gym.settlement.impact import depends_on_rule
from tlmp_gym.settlement.rules import Rule, RuleLike, consumer_price, every_unit, get_rule, quote
from tlmp_gym.settlement.run import Run
from tlmp_gym.settlement.sides import DAY_AHEAD_PRICE

if TYPE_CHECKING:
    import pandas as pd

# These fields of a `Settlement` are shown as the whole market's.
_TOTALS = (
    "consumer_payment",
    "operator_surplus",
    "production_cost",
    "unserved_mwh",
    "overloaded_mwh",
    "congestion_rent",
)
# Over joined days, these fields are the means of the days' own.
_AVERAGED = (*_TOTALS, "mitigated_share")


@dataclass(frozen=True)
class UnitSettlement:
    """One unit's dollars for the day. `Settlement.units` has them.

    Attributes:
        market_profit: The payment for its dispatch, less the true cost of what it delivers.
        loc: Its lost opportunity cost at the rule's prices, whether or not the rule pays that.
        uplift: What the rule pays it outside the market.
        deviation_charge: What it is charged for not following its dispatch.
        profit: market_profit + uplift - deviation_charge.
        day_ahead_profit: The day-ahead market's part of market_profit: the payment for its
            schedule, less that schedule's true cost. It is None without such a market.
        real_time_profit: The rest of market_profit, or likewise None.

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
    day_ahead_profit: float | None = None
    real_time_profit: float | None = None


@dataclass(frozen=True)
class Settlement:
    """A day under one rule, in dollars. Make one with `settle`.

    Attributes:
        rule: The rule's name.
        price_taker: True if units that misreported were paid the prices of their truthful days.
        consumer_payment: What demand pays for what is served.
        operator_surplus: That and the deviation charges, less all that is paid to units.
        production_cost: The units' true cost, less the true value of what they charge.
        units: Each `UnitSettlement`, by unit name.
        unserved_mwh: The shortage, and what was dispatched but not delivered.
        days: If days are joined, each one's settlement. The rest is then their mean.
        congestion_rent: What the lines' flows are worth between their buses' LMPs.
        mitigated_share: The share of its days on which mitigation replaced the bids that failed.
        prices: By unit name, the $/MWh of its "discharge" and its "charge" in each interval. Under
            pay-as-bid, that is the price of the last block. "day_ahead" is its day-ahead LMP.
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

        rows = [_without_none(vars(unit).items()) for unit in self.units.values()]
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
        for name, values in self.bus_prices.items():
            table[f"buses.{name}.consumer_price"] = values
        return pd.DataFrame(table, pd.RangeIndex(1, len(self.consumer_price) + 1, name="interval"))

    def to_dict(self) -> dict[str, Any]:
        """The settlement in JSON's types."""
        return asdict(self, dict_factory=_without_none)

    def _repr_html_(self) -> str:
        import pandas as pd

        totals = pd.DataFrame([{key: getattr(self, key) for key in _TOTALS}], ["market"])
        if self.mitigated_share:
            totals["mitigated_share"] = self.mitigated_share
        tables = {"Dollars a day": self.to_frame(), "The whole market": totals}
        return html_of(tables | {"Prices, $/MWh": self.price_frame()})


def _without_none(items: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Leave out the fields that a market without a day-ahead market has no use for."""
    return {key: value for key, value in items if value is not None}


@explained(
    day="A `Day` from `clear`.",
    price_taker="False pays every unit at the day's own prices. True pays each unit that "
    "misreported at the prices of the same day cleared with that unit truthful.",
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
    batches = batches_of(day)
    rule = get_rule(rule)
    offers = offers_as_bid(day)
    system = batches[0].system
    if depends_on_rule(system):
        # The day may have been cleared under another rule, or under none.
        batches = _clear_again(day, offers, rule)

    prices = [quote(batch, every_unit(batch), rule) for batch in batches]
    if price_taker:
        _take_truthful_prices(prices, day, rule)
    settled_days = [
        _settle_batch(batch, rule, day_prices)
        for batch, day_prices in zip(batches, prices, strict=True)
    ]

    daily = [_statement(system, rule, price_taker, [settled], days=[]) for settled in settled_days]
    if len(daily) == 1:
        return daily[0]
    return _statement(system, rule, price_taker, settled_days, days=daily)


class _SettledDay(NamedTuple):
    """The numbers of one of the joined days, before they are given names."""

    totals: list[float]  # in the order of `_AVERAGED`
    profit_parts: Floats  # dollars by [unit, part], in the order of `UnitSettlement`
    unit_prices: Floats  # $/MWh by [side, unit, interval]
    consumer_prices: Floats  # $/MWh by [bus, interval]


def _clear_again(day: Day, offers: Floats, rule: Rule) -> tuple[Batch, ...]:
    """Clear the same joined days under these `offers`, as they stand under this `rule`."""
    first = batches_of(day)[0]
    return tuple(Run(first.system, first.seeds, first.engine, rule=rule).days(offers))


def _take_truthful_prices(prices: list[Floats], day: Day, rule: Rule) -> None:
    """Give each unit that misreports the prices of the same days with itself truthful.

    `prices` has an array from `quote` for each joined day, and is changed in place.
    """
    offers = offers_as_bid(day)
    layout = batches_of(day)[0].system.layout
    for unit in np.flatnonzero(layout.misreporting(offers)[0]).tolist():
        truthful_offers = layout.with_truthful(offers, layout.mask_of(unit))
        truthful_days = _clear_again(day, truthful_offers, rule)
        for day_prices, batch in zip(prices, truthful_days, strict=True):
            day_prices[:, :, [unit]] = quote(batch, np.array([unit]), rule)


def _settle_batch(batch: Batch, rule: Rule, prices: Floats) -> _SettledDay:
    """Settle every unit of a batch that holds a single day, at `prices` from `quote`."""
    accounts = all_accounts(batch)
    bill = accounts.bill(rule, prices)
    money = accounts.money(rule, bill)
    totals = market_totals(accounts, rule, money)
    totals["congestion_rent"] = congestion_rent(batch)
    totals["mitigated_share"] = batch.mitigated
    profit_parts = [getattr(money, part) for part in PROFIT_PARTS]
    if accounts.schedule:
        day_ahead_profit = accounts.day_ahead_profit(bill)
        profit_parts += [day_ahead_profit, money.market_profit - day_ahead_profit]
    return _SettledDay(
        totals=[totals[key][0] for key in _AVERAGED],
        profit_parts=np.array(profit_parts)[:, 0].T,
        unit_prices=bill.prices[0],
        consumer_prices=consumer_price(batch, rule)[0],
    )


def _statement(
    system: System,
    rule: Rule,
    price_taker: bool,
    settled: Sequence[_SettledDay],
    days: list[Settlement],
) -> Settlement:
    """Make the `Settlement` of some days: the mean of their money, and their prices end to end."""
    mean_totals = np.mean([day.totals for day in settled], axis=0)
    totals = dict(zip(_AVERAGED, mean_totals.tolist(), strict=True))

    # Adding zero takes away negative zeros.
    profit_parts = np.mean([day.profit_parts for day in settled], axis=0) + 0.0
    unit_prices = np.concatenate([day.unit_prices for day in settled], axis=-1) + 0.0
    bus_prices = np.concatenate([day.consumer_prices for day in settled], axis=-1) + 0.0

    units = {
        name: UnitSettlement(*parts)
        for name, parts in zip(system.names, profit_parts.tolist(), strict=True)
    }
    by_bus_name = {name: bus_prices[bus].tolist() for bus, name in enumerate(system.scenario.buses)}
    mean_price = system.network.weights @ bus_prices if system.network else bus_prices[0]
    return Settlement(
        rule=rule.name,
        price_taker=bool(price_taker),
        consumer_payment=totals["consumer_payment"],
        operator_surplus=totals["operator_surplus"],
        production_cost=totals["production_cost"],
        units=units,
        unserved_mwh=totals["unserved_mwh"],
        days=days,
        congestion_rent=totals["congestion_rent"],
        mitigated_share=totals["mitigated_share"],
        prices=_prices_by_name(system, unit_prices),
        consumer_price=mean_price.tolist(),
        bus_prices=by_bus_name,
        overloaded_mwh=totals["overloaded_mwh"],
    )


def _prices_by_name(system: System, unit_prices: Floats) -> dict[str, dict[str, list[float]]]:
    """List prices, [side, unit, interval], by the unit's name and the sides that it has."""
    prices: dict[str, dict[str, list[float]]] = {}
    for index, (name, unit) in enumerate(system.scenario.units.items()):
        prices[name] = {}
        if unit.discharges:
            prices[name]["discharge"] = unit_prices[DISCHARGE, index].tolist()
        if unit.charges:
            prices[name]["charge"] = unit_prices[CHARGE, index].tolist()
        if system.scenario.day_ahead is not None:
            prices[name]["day_ahead"] = unit_prices[DAY_AHEAD_PRICE, index].tolist()
    return prices
