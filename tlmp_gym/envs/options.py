"""The options that all environments share, and the checks of those that need no scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from tlmp_gym.errors import InputError, unknown
from tlmp_gym.scenario.rivals import Strategy
from tlmp_gym.settlement.rules import RuleLike

REWARDS = ("profit", "gain")


@dataclass(frozen=True, kw_only=True)
class GameOptions:
    """How a game is played, whoever its players are.

    Attributes:
        rule: The pricing rule that pays the players.
        price_taker: Whether a player is paid the prices of the day on which it bids truthfully.
            None leaves that to `takes_prices`.
        reward: "profit", or "gain" for the profit less that of a truthful bid.
        bids: The bids or policies of the rivals that are not truthful, by unit name.
        days: The pool that the days are drawn from.
        engine: The engine that clears the market.
        small: Whether a small copy bids in place of each player's unit.
        wide: Whether the default bounds include all that a unit can deliver.
        periods: Into how many equal periods a player's bid divides the day.
    """

    rule: RuleLike = "lmp-loc"
    price_taker: bool | None = None
    reward: str = "profit"
    bids: Mapping[str, Strategy] | None = None
    days: str = "all"
    engine: str = "auto"
    small: bool = False
    wide: bool = False
    periods: int = 1

    def check(self) -> None:
        """Refuse an unknown reward, and a flag that is not True or False."""
        if self.reward not in REWARDS:
            raise unknown("reward", self.reward, REWARDS)
        flags = {"price_taker": self.price_taker, "small": self.small, "wide": self.wide}
        for name, flag in flags.items():
            check_flag(name, flag)

    def changed(self) -> set[str]:
        """Return the names of the options that are not at their defaults."""
        return {field.name for field in fields(self) if getattr(self, field.name) != field.default}


def check_flag(name: str, flag: object) -> None:
    """Refuse a `flag` that is given, but is not True or False."""
    if not isinstance(flag, bool | np.bool_ | None):
        raise InputError(f"{name} must be True or False, not {flag!r}")


def takes_prices(price_taker: bool | None, small: bool) -> bool:
    """Return whether a player is a price taker.

    Unless `price_taker` says otherwise, a unit is one, and a small unit is paid its own prices.
    """
    if price_taker is None:
        return not small
    return bool(price_taker)


def check_render_mode(mode: str | None) -> str | None:
    """Return `mode` if the environments can render in it, and refuse it otherwise."""
    if mode not in (None, "rgb_array"):
        raise unknown("render mode", mode, ["rgb_array"])
    return mode
