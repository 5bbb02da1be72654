"""Pricing rules: what a unit is paid per MWh, and what uplift it gets on top."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.settlement.prices import Account, Payment, Prices, system_of

DEFAULT_TLMP_CAP = 10.0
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
    """It treats each unit on its own, so it is worked out only for those that are asked about."""


class _PayAsBid(_UnitByUnit):
    """Each block gets its own bid, so there is no market price for a price taker to take."""


def _lmp(prices: Prices) -> Floats:
    return prices.lmp


def _tlmp(prices: Prices) -> tuple[Floats, Floats]:
    return prices.tlmp_discharge, prices.tlmp_charge


def _own_bid(prices: Prices) -> tuple[Floats, Floats]:
    return prices.bid_discharge, prices.bid_charge


def _pmp(prices: Prices) -> Floats:
    return prices.pmp


def _max_tlmp(prices: Prices) -> Floats:
    return np.maximum(prices.lmp, prices.highest_at_bus(prices.tlmp_discharge))


def _max_bid(prices: Prices) -> Floats:
    return np.maximum(prices.lmp, prices.highest_at_bus(prices.bid_discharge))


def _capped_tlmp(prices: Prices) -> tuple[Floats, ...]:
    system, lmp = system_of(prices), prices.lmp
    if (cap := system.scenario.market.tlmp_cap) is None:
        cap = DEFAULT_TLMP_CAP
        system.note(
            f"tlmp-capped keeps within {cap:g} $/MWh of the LMP; market.tlmp_cap sets that."
        )
    return tuple(np.clip(side, lmp - cap, lmp + cap) for side in _tlmp(prices))


def _loc(account: Account) -> Floats:
    return account.loc


def _shortfall(account: Account) -> Floats:
    return np.maximum(account.bid_cost - account.revenue, 0.0)


RULES = {
    rule.name: rule
    for rule in (
        _UnitByUnit("lmp", _lmp),
        _UnitByUnit("lmp-loc", _lmp, _loc),
        _UnitByUnit("tlmp", _tlmp),
        _UnitByUnit("lmp-make-whole", _lmp, _shortfall),
        _PayAsBid("pay-as-bid", _own_bid),
        _UnitByUnit("pmp", _pmp, _loc, _pmp),
        Rule("max-tlmp", _max_tlmp, _loc, _max_tlmp),
        Rule("max-bid", _max_bid, _loc, _max_bid),
        _UnitByUnit("tlmp-capped", _capped_tlmp, _loc),
    )
}
DEFAULT_RULES = ("lmp", "lmp-loc", "tlmp", "lmp-make-whole", "pay-as-bid")
# A later rule's name may already be that of a user's, which must keep working.
RESERVED = (*DEFAULT_RULES, "pmp")
RuleLike = Rule | str


def is_built_in(rule: Rule) -> bool:
    """Whether it is one of `RULES`, and not a user's."""
    return RULES.get(rule.name) == rule


def pays_own_bids(rule: Rule) -> bool:
    """Whether each block is paid its own bid, so that there is no market price to take."""
    return isinstance(rule, _PayAsBid)


def get_rule(rule: RuleLike) -> Rule:
    if isinstance(rule, Rule):
        if rule.name in RESERVED and not is_built_in(rule):
            raise InputError(f"{rule.name!r} is a built-in rule; give yours another name")
        return rule
    if not isinstance(rule, str) or rule not in RULES:
        raise unknown("rule", rule, RULES)
    return RULES[rule]


def get_rules(rules: Iterable[RuleLike] | RuleLike) -> list[Rule]:
    found = [get_rule(rule) for rule in ([rules] if isinstance(rules, Rule | str) else rules)]
    if not found or len({rule.name for rule in found}) < len(found):
        raise InputError("give at least one rule, and no name twice")
    return found


def every_unit(batch: Batch) -> Ints:
    return np.arange(batch.calendar.units)


def is_every(units: Ints, batch: Batch) -> bool:
    """Whether these are all the market's units, in their order."""
    return np.array_equal(units, every_unit(batch))


def quote(batch: Batch, units: Ints, rule: Rule) -> Floats:
    """The rule's prices for some units, [day, side, unit, interval]."""
    if not isinstance(rule, _UnitByUnit) and not is_every(units, batch):
        return np.ascontiguousarray(quote(batch, every_unit(batch), rule)[:, :, units])
    prices = rule.price(Prices(batch, units))
    quoted = np.empty((len(batch.seeds), 2, len(units), batch.system.calendar.intervals))
    if isinstance(prices, tuple) and len(prices) == 2:
        for side, values in enumerate(prices):
            fill_from_rule(quoted[:, side], values, rule, "price")
    else:
        quoted[:, 1] = fill_from_rule(quoted[:, 0], prices, rule, "price")
    return quoted


def payment_under(rule: Rule, batch: Batch, units: Ints, taken: Floats | None = None) -> Payment:
    """What the `units` are paid: the days' own prices, or those `taken` from other days."""
    if pays_own_bids(rule):
        return Payment(quote(batch, units, rule), batch.terms.blocks["cost"].copy())
    prices = quote(batch, units, rule) if taken is None else taken
    return Payment(prices, _NO_BLOCK_PRICES)


def consumer_price(batch: Batch, rule: Rule) -> Floats:
    """What demand pays, [day, bus, interval]."""
    prices = Prices(batch, every_unit(batch), np.arange(len(batch.system.scenario.buses) or 1))
    if rule.consumer_price is None:
        return prices.lmp
    return fill_from_rule(prices.lmp, rule.consumer_price(prices), rule, "consumer_price")


def fill_from_rule(out: Floats, values: Any, rule: Rule, part: str) -> Floats:
    """Broadcast what a rule's function gave into `out`, refusing what would be a wrong number."""
    own = not is_built_in(rule)
    # A [day] or [day, interval] array would broadcast along the wrong axis without complaint.
    if own and np.ndim(values) not in (0, out.ndim) and np.shape(values) != out.shape[2:]:
        raise InputError(f"the {part} of rule {rule.name!r} must keep all {out.ndim} axes")
    try:
        out[...] = values
    except (ValueError, TypeError):
        raise InputError(
            f"the {part} of rule {rule.name!r} must fit the shape {out.shape}, "
            f"not {np.shape(values)}"
        ) from None
    if own and not np.isfinite(out).all():
        raise InputError(f"the {part} of rule {rule.name!r} must be finite numbers")
    return out
