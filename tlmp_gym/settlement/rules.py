"""Pricing rules: what a unit is paid per MWh, and what uplift it gets on top.

The built-in rules come first. The functions after them look a rule up, call it on a batch of
cleared days, and check what a user's rule gives back.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE
from tlmp_gym.scenario.fleet import System
from tlmp_gym.settlement.day_ahead import day_ahead_of, has_day_ahead
from tlmp_gym.settlement.prices import (
    Account,
    Payment,
    Prices,
    proxy_shortfall,
    source_of,
    system_of,
)
from tlmp_gym.settlement.sides import DAY_AHEAD_PRICE, SIDES
from tlmp_gym.settlement.vcg import vcg_payments

DEFAULT_TLMP_CAP = 10.0  # $/MWh
_NO_BLOCK_PRICES = np.empty((0, 0, 0))


@dataclass(frozen=True)
class Rule:
    """A pricing rule. It goes wherever a rule's name does, and gets all units on many days at once.

    Args:
        name: What results call it. It must not be "pmp" or that of a default rule.
        price: Given `Prices`, it gives $/MWh by [day, unit, interval], or a tuple of two such
            arrays for discharge and charge.
        uplift: Given an `Account`, it gives dollars by [day, unit]. By default there is none.
        consumer_price: Given `Prices`, it gives what demand pays, $/MWh by [day, bus, interval].
            By default that is the LMP.

    Examples:
        >>> import numpy as np, tlmp_gym
        >>> capped = tlmp_gym.Rule("capped", lambda prices: np.minimum(prices.lmp, 29))
        >>> round(tlmp_gym.settle(tlmp_gym.clear("g3"), capped).units["G3"].profit, 2)
        0.4
    """

    name: str
    price: Callable[[Prices], Any]
    uplift: Callable[[Account], Any] | None = None
    consumer_price: Callable[[Prices], Any] | None = None


class _UnitByUnit(Rule):
    """A rule that treats each unit on its own, so that only the units asked about are priced."""


class _MakersOnly(_UnitByUnit):
    """A rule under which there is no price to take, so that a taker is paid as a maker is."""


class _PayAsBid(_MakersOnly):
    """A rule that pays each block its own bid."""


def _lmp(prices: Prices) -> Floats:
    return prices.lmp


def _tlmp(prices: Prices) -> tuple[Floats, Floats]:
    return prices.tlmp_discharge, prices.tlmp_charge


def _own_bid(prices: Prices) -> tuple[Floats, Floats]:
    return prices.bid_discharge, prices.bid_charge


def _pmp(prices: Prices) -> Floats:
    return prices.pmp


def _max_tlmp(prices: Prices) -> Floats:
    """The LMP, raised to the highest TLMP among the units that discharge at the bus."""
    return np.maximum(prices.lmp, prices.highest_at_bus(prices.tlmp_discharge))


def _max_bid(prices: Prices) -> Floats:
    """The LMP, raised to the highest marginal bid among the units that discharge at the bus."""
    return np.maximum(prices.lmp, prices.highest_at_bus(prices.bid_discharge))


def _capped_tlmp(prices: Prices) -> tuple[Floats, ...]:
    """Each side's TLMP, kept within `market.tlmp_cap` of the LMP."""
    system = system_of(prices)
    lmp = prices.lmp
    cap = system.scenario.market.tlmp_cap
    if cap is None:
        cap = DEFAULT_TLMP_CAP
        system.note(
            f"tlmp-capped keeps within {cap:g} $/MWh of the LMP; market.tlmp_cap sets that."
        )
    return tuple(np.clip(tlmp, lmp - cap, lmp + cap) for tlmp in _tlmp(prices))


def _loc(account: Account) -> Floats:
    return account.loc


def _shortfall(account: Account) -> Floats:
    """The make-whole payment: by how much each market's revenue is below its bid cost over the day.

    Real time's part is the change from the day-ahead schedule, or without one the whole dispatch.
    """
    # The schedule is taken off at the real-time bid here, and counts at the day-ahead bid below.
    real_time_cost = account.bid_cost - account.scheduled_bid_cost
    real_time_revenue = account.revenue - account.day_ahead_revenue
    return np.maximum(real_time_cost - real_time_revenue, 0.0) + _day_ahead_shortfall(account)


def _shortfall_at_proxy_bids(account: Account) -> Floats:
    return np.maximum(proxy_shortfall(account), 0.0) + _day_ahead_shortfall(account)


def _day_ahead_shortfall(account: Account) -> Floats:
    return np.maximum(account.day_ahead_bid_cost - account.day_ahead_revenue, 0.0)


def _rest_of_vcg_payment(account: Account) -> Floats:
    """What a unit's VCG payment adds to its revenue at the LMP. It may be negative."""
    prices = account.market
    batch, units = source_of(prices)
    hourly_revenue = prices.lmp * (prices.discharge - prices.charge)
    if has_day_ahead(batch):
        schedule = prices.day_ahead_discharge - prices.day_ahead_charge
        hourly_revenue += (prices.day_ahead_lmp - prices.lmp) * schedule
    # Unlike `sum`, `cumsum` adds in the same order whatever the shape of the batch.
    revenue = batch.system.fleet.hours * hourly_revenue.cumsum(axis=2)[..., -1]
    return vcg_payments(batch, units) - revenue


RULES = {
    rule.name: rule
    for rule in (
        _UnitByUnit("lmp", price=_lmp),
        _UnitByUnit("lmp-loc", price=_lmp, uplift=_loc),
        _UnitByUnit("tlmp", price=_tlmp),
        _UnitByUnit("lmp-make-whole", price=_lmp, uplift=_shortfall),
        _UnitByUnit("lmp-make-whole-proxy", price=_lmp, uplift=_shortfall_at_proxy_bids),
        _PayAsBid("pay-as-bid", price=_own_bid),
        _UnitByUnit("pmp", price=_pmp, uplift=_loc, consumer_price=_pmp),
        Rule("max-tlmp", price=_max_tlmp, uplift=_loc, consumer_price=_max_tlmp),
        Rule("max-bid", price=_max_bid, uplift=_loc, consumer_price=_max_bid),
        _UnitByUnit("tlmp-capped", price=_capped_tlmp, uplift=_loc),
        _MakersOnly("vcg", price=_lmp, uplift=_rest_of_vcg_payment),
    )
}
DEFAULT_RULES = ("lmp", "lmp-loc", "tlmp", "lmp-make-whole", "pay-as-bid")
# Users may not give these names to their own rules. The other built-in names are left free, since
# a user's rule may have had such a name first, and must keep working.
RESERVED = (*DEFAULT_RULES, "pmp")
RuleLike = Rule | str


def is_built_in(rule: Rule) -> bool:
    """Whether it is one of `RULES`, and not a user's."""
    return RULES.get(rule.name) == rule


def pays_own_bids(rule: Rule) -> bool:
    """Whether each block is paid its own bid."""
    return isinstance(rule, _PayAsBid)


def has_price_to_take(rule: Rule) -> bool:
    """Whether a price taker gets its truthful day's real-time prices, and not a maker's."""
    return not isinstance(rule, _MakersOnly)


def may_pay_loc(rule: Rule) -> bool:
    """Whether a rule's uplift may read the lost opportunity cost, which is slow to find."""
    if is_built_in(rule):
        return rule.uplift is _loc
    return rule.uplift is not None


def needs_day_ahead(rule: Rule) -> bool:
    """Whether a rule has a meaning only where there is a day-ahead market."""
    return rule.uplift is _shortfall_at_proxy_bids


def check_rules_fit(rules: Iterable[Rule], system: System) -> None:
    """Refuse a rule that the market cannot be settled under."""
    for rule in rules:
        if needs_day_ahead(rule) and system.day_ahead_calendar is None:
            raise InputError(
                f"the rule {rule.name} needs a day-ahead market; add the table [day_ahead] to the "
                "scenario, or use lmp-make-whole"
            )


def get_rule(rule: RuleLike) -> Rule:
    """Return the built-in rule of a given name, or a given `Rule` itself.

    Raises:
        InputError: if the name is unknown, or a user's rule has a reserved name.
    """
    if isinstance(rule, Rule):
        if rule.name in RESERVED and not is_built_in(rule):
            raise InputError(f"{rule.name!r} is a built-in rule; give yours another name")
        return rule
    if not isinstance(rule, str) or rule not in RULES:
        raise unknown("rule", rule, RULES)
    return RULES[rule]


def get_rules(rules: Iterable[RuleLike] | RuleLike) -> list[Rule]:
    """Apply `get_rule` to one rule or to several.

    Raises:
        InputError: also if there is no rule, or two have the same name.
    """
    if isinstance(rules, Rule | str):
        rules = [rules]
    checked = [get_rule(rule) for rule in rules]
    names = {rule.name for rule in checked}
    if not checked or len(names) < len(checked):
        raise InputError("give at least one rule, and no name twice")
    return checked


def every_unit(batch: Batch) -> Ints:
    """Return the indices of all the market's units."""
    return np.arange(batch.calendar.units)


def is_every(units: Ints, batch: Batch) -> bool:
    """Whether these are all the market's units, in their order."""
    return np.array_equal(units, every_unit(batch))


def quote_shape(system: System, units: Ints) -> tuple[int, int, int]:
    """Return the shape of what `quote` gives for one day."""
    rows = SIDES if system.day_ahead_calendar is None else DAY_AHEAD_PRICE + 1
    return rows, len(units), system.calendar.intervals


def quote(batch: Batch, units: Ints, rule: Rule) -> Floats:
    """Work out a rule's prices for some units, in $/MWh by [day, side, unit, interval].

    With a day-ahead market, its LMP follows the two sides, in the row `DAY_AHEAD_PRICE`.
    """
    needs_every_unit = not isinstance(rule, _UnitByUnit)
    if needs_every_unit and not is_every(units, batch):
        all_prices = quote(batch, every_unit(batch), rule)
        return np.ascontiguousarray(all_prices[:, :, units])

    prices = rule.price(Prices(batch, units))
    quoted = np.empty((len(batch.seeds), *quote_shape(batch.system, units)))
    if has_day_ahead(batch):
        quoted[:, DAY_AHEAD_PRICE] = day_ahead_of(batch).lmp(batch.system.buses_of(units))
    if isinstance(prices, tuple) and len(prices) == SIDES:
        for side, side_prices in enumerate(prices):
            fill_from_rule(quoted[:, side], side_prices, rule, part="price")
    else:
        fill_from_rule(quoted[:, DISCHARGE], prices, rule, part="price")
        quoted[:, CHARGE] = quoted[:, DISCHARGE]
    return quoted


def payment_under(rule: Rule, batch: Batch, units: Ints, taken: Floats | None = None) -> Payment:
    """Work out what some units' energy is paid under a rule.

    Args:
        rule: The pricing rule.
        batch: The cleared days.
        units: The indices of the units.
        taken: Prices from `quote` that a price taker gets in place of the days' own. A rule that
            has no real-time price to take ignores those.
    """
    prices = taken
    if prices is None or not has_price_to_take(rule):
        prices = quote(batch, units, rule)
    if pays_own_bids(rule):
        if taken is not None and has_day_ahead(batch):
            prices[:, DAY_AHEAD_PRICE] = taken[:, DAY_AHEAD_PRICE]
        return Payment(prices, block_prices=batch.terms.blocks["cost"].copy())
    return Payment(prices, block_prices=_NO_BLOCK_PRICES)


def consumer_price(batch: Batch, rule: Rule) -> Floats:
    """Work out what demand pays under a rule, in $/MWh by [day, bus, interval]."""
    every_bus = np.arange(len(batch.system.scenario.buses) or 1)
    prices = Prices(batch, every_unit(batch), every_bus)
    if rule.consumer_price is None:
        return prices.lmp
    # Each reading of `lmp` is a new array of the right shape, so it can be overwritten.
    return fill_from_rule(prices.lmp, rule.consumer_price(prices), rule, part="consumer_price")


def fill_from_rule(out: Floats, values: Any, rule: Rule, part: str) -> Floats:
    """Broadcast what one of a rule's functions gave into an array, and return that array.

    Args:
        out: The array to fill.
        values: What the function gave.
        rule: The rule.
        part: The name of the function, for messages.

    Raises:
        InputError: if the values have the wrong shape, or a user's rule gave some not finite.
    """
    is_users = not is_built_in(rule)
    if is_users and not _has_clear_axes(values, out):
        raise InputError(f"the {part} of rule {rule.name!r} must keep all {out.ndim} axes")
    try:
        out[...] = values
    except (ValueError, TypeError):
        raise InputError(
            f"the {part} of rule {rule.name!r} must fit the shape {out.shape}, "
            f"not {np.shape(values)}"
        ) from None
    if is_users and not np.isfinite(out).all():
        raise InputError(f"the {part} of rule {rule.name!r} must be finite numbers")
    return out


def _has_clear_axes(values: Any, out: Floats) -> bool:
    """Whether `values` is one number, has all the axes of `out`, or has only its intervals.

    An array by [day] or [day, interval] would broadcast along the wrong axis without complaint.
    """
    return np.ndim(values) in (0, out.ndim) or np.shape(values) == out.shape[2:]
