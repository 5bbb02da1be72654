"""What a bidder is given, and what it gives back. The built-in bidders get nothing more."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from tlmp_agents.search.backtest import Backtest, checked_values
from tlmp_agents.search.breakpoints import BidAxis, bid_axes
from tlmp_agents.search.sampling import DayRanges
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.errors import InputError
from tlmp_gym.scenario.rivals import Policy, Strategy

Days = Sequence[int] | Ints
_MOST_BIDS_AT_ONCE = 10_000


class BiddingProblem:
    """What a `Bidder` is given: one unit under one rule, on days that are never reported on.

    A bid is a mapping, as in {"cost": 29}, or a row of numbers that runs key by key. Rows are much
    quicker to score. Some keys have no one true number, such as `ramp` for a unit whose true limits
    up and down differ. In a row, NaN stands for the truth of such a key.

    Attributes:
        scenario: The `Scenario`.
        unit: The name of the unit that bids.
        rule: The `Rule` that pays it.
        price_taker: Whether it is paid at the prices of its truthful day.
        bounds: The low and high of each parameter that it may bid, in $/MWh, MW, MW/h or MWh.
        seed: For the bidder's own random choices.
        periods: How many values it may bid in a day, for each key that may be a list.
        truth: The truthful bid as a row.
        search_days: The range of days on which a bid is scored by default.
        all_days: A longer range that begins with those, for close contenders and rare gains.
        check_days: Further days, on which to test a choice that was made on the others.

    Examples:
        >>> import tlmp_agents
        >>> class Steps:
        ...     def fit(self, problem):
        ...         bids = [{"cost": cost} for cost in (28, 28.5, 29)]
        ...         return bids[problem.gains(bids).argmax()]
        >>> found = tlmp_agents.compare("g3", "G3", ["lmp-loc"], agent=Steps(), lies=False)
        >>> found.rows[0]["bid"]["cost"]
        29.0
    """

    def __init__(
        self,
        backtest: Backtest,
        setting: int,
        seed: int,
        rivals: Mapping[str, Strategy] | None = None,
        days: DayRanges | None = None,
    ) -> None:
        """Without `days`, each of the three ranges has all of the backtest's days."""
        self._backtest = backtest
        self._setting = setting
        self._rivals = rivals
        self._player = backtest.player
        self.scenario = backtest.system.given
        self.unit = self._player.label
        self.rule, self.price_taker = backtest.settings[setting]
        self.bounds = dict(self._player.bounds)
        self.seed = seed
        self.periods = self._player.periods
        self.truth = self._player.truthful.copy()
        every_day = range(len(backtest.evaluator.seeds))
        self.search_days, self.all_days, self.check_days = days or (every_day,) * 3

    @cached_property
    def axes(self) -> dict[str, BidAxis]:
        """For each key, its `entries` in a row, and the values at which its gain can jump."""
        return bid_axes(self._backtest, self._setting)

    @cached_property
    def deeper(self) -> "BiddingProblem | None":
        """The same problem, with far more `all_days`, for gains that are made on rare days.

        Its days begin with this problem's `all_days`, and the `check_days` are not among them. If
        there are 8,192 of those already, it has no more. It is None if the market has no random
        days, or is too slow to clear so many.
        """
        backtest = self._backtest.deeper
        if backtest is None:
            return None
        every_day = range(len(backtest.evaluator.seeds))
        days = DayRanges(self.search_days, all_days=every_day, check_days=every_day)
        return BiddingProblem(backtest, self._setting, self.seed, self._rivals, days)

    @property
    def env_options(self) -> dict[str, Any]:
        """The arguments of an environment that rewards the gain, and draws no report day."""
        return {
            "scenario": self.scenario,
            "unit": self.unit,
            "rule": self.rule,
            "price_taker": self.price_taker,
            "bounds": self._player.boxes[self.unit],
            "small": self._player.small,
            "wide": self._player.wide,
            "periods": self.periods,
            "bids": self._rivals,
            "engine": self._backtest.evaluator.engine,
            "reward": "gain",
            "days": "search",
        }

    def make_env(self, **options: Any) -> gym.Env[np.ndarray, np.ndarray]:
        """`Bidding-v0` with `env_options`, except where `options` say otherwise."""
        return gym.make("tlmp_gym/Bidding-v0", **self.env_options | options)

    def gains(self, bids: Sequence[Strategy] | Floats, days: Days | None = None) -> Floats:
        """The mean of `daily_gains` for each of the `bids` over those `days`, in dollars a day."""
        means = [
            self.daily_gains(bids[first : first + _MOST_BIDS_AT_ONCE], days).mean(axis=1)
            for first in range(0, len(bids), _MOST_BIDS_AT_ONCE)
        ]
        return np.concatenate(means) if means else np.empty(0)

    def daily_gains(self, bids: Sequence[Strategy] | Floats, days: Days | None = None) -> Floats:
        """What each of the `bids` gains over the truth, in dollars by [bid, day].

        The bids are mappings, policies, or an array of rows. What a mapping leaves out is true.
        The `days` are numbers from `all_days` or `check_days`, and by default the `search_days`.
        With wide bounds, a bid that adds a wash trade to any of the days gains nothing on them.
        """
        days = self.search_days if days is None else self._checked_days(days)
        if isinstance(bids, np.ndarray) and bids.dtype != object:
            return self._backtest.searched_gains(self._checked_rows(bids), days, self._setting)

        gains = np.empty((len(bids), len(days)))
        rows = {}
        for index, bid in enumerate(bids):
            if isinstance(bid, Policy):
                played = self._backtest.play_policy(bid, np.array(days))
                gains[index] = played.gains[self._setting, 0]
            else:
                rows[index] = checked_values(self._backtest.system, self._player, bid)
        if rows:
            all_rows = np.array(list(rows.values()))
            gains[list(rows)] = self._backtest.searched_gains(all_rows, days, self._setting)
        return gains

    def as_bid(self, row: Floats) -> dict[str, Any]:
        """A `row` as a mapping, which is what `fit` returns."""
        return self._player.as_bid(self._checked_rows(np.asarray(row)[None])[0])

    def _checked_days(self, days: Days) -> Days:
        numbers = np.asarray(days)
        count = len(self._backtest.evaluator.seeds)
        is_list_of_numbers = numbers.ndim == 1 and numbers.size > 0 and numbers.dtype.kind == "i"
        if not is_list_of_numbers or numbers.min() < 0 or numbers.max() >= count:
            raise InputError(f"days must be a list of whole numbers from 0 to {count - 1}")
        return days

    def _checked_rows(self, rows: np.ndarray) -> Floats:
        player = self._player
        if rows.ndim != 2 or rows.shape[1] != player.size:
            raise InputError(f"a row has {player.size} numbers; got the shape {rows.shape}")
        rows = rows.astype(float)
        # The truth, and the bounds that were checked, may lie beyond what has any effect.
        low = np.minimum(player.outermost[0], player.low)
        high = np.maximum(player.outermost[1], player.high)
        is_possible = ((low <= rows) & (rows <= high)) | (rows == player.truthful)
        for key, axis in player.axes.items():
            is_left_out = np.isnan(rows[:, axis.entries]).all(axis=1)
            if not (is_possible[:, axis.entries].all(axis=1) | is_left_out).all():
                start = axis.entries.start
                raise InputError(
                    f"in a row, {key} must lie between {low[start]:g} and {high[start]:g}, or be "
                    "NaN in all of its periods"
                )
        return rows


class Bidder(Protocol):
    """A way to search for a good bid: any object with the method `fit`.

    Examples:
        >>> import tlmp_agents
        >>> class Dearest:
        ...     def fit(self, problem):
        ...         return {"cost": problem.bounds["cost"][1]}
        >>> found = tlmp_agents.compare("g3", "G3", ["lmp-loc"], agent=Dearest(), lies=False)
        >>> round(found.rows[0]["gain"], 2)
        0.76
    """

    def fit(self, problem: BiddingProblem) -> Strategy:
        """A bid for the `problem`, or a policy whose `bids(forecasts)` gives bids by day."""
