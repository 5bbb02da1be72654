"""Pricing rules: what a unit is paid per MWh, and what uplift it gets on top."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError, unknown

if TYPE_CHECKING:
    from tlmp_gym.settlement.accounts import Account
    from tlmp_gym.settlement.prices import Prices


@dataclass(frozen=True)
class Rule:
    """A pricing rule. Its functions work on arrays of many days at once.

    price: gives $/MWh by [day, unit, interval], or a tuple of those for discharge and charge.
    uplift: gives dollars by [day, unit]; none by default.
    consumer_price: gives what demand pays, $/MWh by [day, 1, interval]; the LMP by default.
    """

    name: str
    price: Callable[["Prices"], Any]
    uplift: Callable[["Account"], Any] | None = None
    consumer_price: Callable[["Prices"], Any] | None = None
    _pays_bids: ClassVar[bool] = False


class _PayAsBid(Rule):
    """Each block gets its own bid, so there is no market price for a price taker to take."""

    _pays_bids = True


def _lmp(prices: "Prices") -> Floats:
    return prices.lmp


def _tlmp(prices: "Prices") -> tuple[Floats, Floats]:
    return prices.tlmp_discharge, prices.tlmp_charge


def _own_bid(prices: "Prices") -> tuple[Floats, Floats]:
    return prices.bid_discharge, prices.bid_charge


def _pmp(prices: "Prices") -> Floats:
    return prices.pmp


def _loc(account: "Account") -> Floats:
    return account.loc


def _shortfall(account: "Account") -> Floats:
    return np.maximum(account.bid_cost - account.revenue, 0.0)


RULES = {
    rule.name: rule
    for rule in (
        Rule("lmp", _lmp),
        Rule("lmp-loc", _lmp, _loc),
        Rule("tlmp", _tlmp),
        Rule("lmp-make-whole", _lmp, _shortfall),
        _PayAsBid("pay-as-bid", _own_bid),
        Rule("pmp", _pmp, _loc, _pmp),
    )
}
# PMP needs a pricing run that costs far more than the dispatch.
DEFAULT_RULES = tuple(name for name in RULES if name != "pmp")
RuleLike = Rule | str


def get_rule(rule: RuleLike) -> Rule:
    if isinstance(rule, Rule):
        if RULES.get(rule.name, rule) != rule:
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


def fill_from_rule(out: Floats, values: Any, rule: Rule, part: str) -> Floats:
    """Broadcast what a rule's function gave into `out`, refusing what would be a wrong number."""
    own = rule.name not in RULES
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
