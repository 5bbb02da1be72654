"""The values of a bid at which its gain can jump, which is where the best bids lie.

Profit is piecewise linear in a bid. It jumps where a price passes a rival's, and where a bid or
the price that it causes passes one of mitigation's thresholds.
"""

from typing import NamedTuple

import numpy as np

from tlmp_agents.search.backtest import Backtest
from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.scenario.bid_space import Axis
from tlmp_gym.scenario.channels import DISCHARGE
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.mitigation import Mitigation
from tlmp_gym.scenario.parameters import Markup, Price
from tlmp_gym.scenario.player import Player
from tlmp_gym.settlement.accounts import Accounts
from tlmp_gym.settlement.day_ahead import day_ahead_of
from tlmp_gym.settlement.impact import payment_per_mwh
from tlmp_gym.settlement.rules import Rule
from tlmp_gym.settlement.run import Run

TRUTHFUL_DAYS = 16  # The market's prices are read from this many days.
MOST_RIVAL_PRICES = 24
MOST_MARKET_PRICES = 8


class BidAxis(NamedTuple):
    """One key of a bid. All its values are in that key's own unit of measurement."""

    entries: slice  # its place in a row: one entry, or one for each period
    low: float
    high: float
    least_lie: float  # the value within the bounds that is nearest to the truth
    dollar: float  # the change that moves its price by 1 $/MWh; 0 for a limit
    passing: tuple[float, float]  # the part of the bounds that passes the conduct test
    ties: Floats  # the values within the bounds that tie with a rival's price or a usual LMP
    thresholds: Floats  # those that are right at one of mitigation's thresholds

    @property
    def is_price(self) -> bool:
        """Whether the key is a price, and not a limit."""
        return self.dollar > 0


def bid_axes(backtest: Backtest, setting: int) -> dict[str, BidAxis]:
    """Describe each of the player's keys, from some days on which it is truthful."""
    player = backtest.player
    evaluator = backtest.evaluator
    rule, _ = backtest.settings[setting]
    runs = slice(TRUTHFUL_DAYS)
    run = Run(backtest.system, evaluator.seeds[runs], evaluator.engine, evaluator.reactive, rule)
    days = next(run.days(evaluator.offers[runs]))
    passing = passing_box(backtest.system, player)
    return {key: _bid_axis(player, axis, days, rule, passing) for key, axis in player.axes.items()}


def passing_box(system: System, player: Player) -> tuple[Floats, Floats]:
    """The low and high of each entry that passes the conduct test alone, within its bounds."""
    test = system.scenario.mitigation
    if test is None:
        return player.low, player.high
    hours = system.fleet.hours
    by_key = [axis.parameter.passing(axis.unit, test, hours) for axis in player.axes.values()]
    low, high = np.clip(player.by_entry(np.transpose(by_key)), player.low, player.high)
    return low, high


def _bid_axis(
    player: Player, axis: Axis, days: Batch, rule: Rule, passing: tuple[Floats, Floats]
) -> BidAxis:
    unit = np.array([player.unit_of(axis)])
    first = axis.entries.start
    low = float(player.low[first])
    high = float(player.high[first])
    passing_low, passing_high = (float(end[first]) for end in passing)
    thresholds = np.array([passing_low, passing_high])
    ties = np.empty(0)
    dollar = 0.0

    def inside(values: Floats) -> Floats:
        return values[(low <= values) & (values <= high)]

    parameter = axis.parameter
    if isinstance(parameter, Price):
        dollar = 1 / (abs(axis.unit.peak("cost")) or 1) if isinstance(parameter, Markup) else 1.0
        market = day_ahead_of(days) if parameter.is_day_ahead else days
        rivals = inside(parameter.values_for(axis.unit, _rival_prices(market, player)))
        usual_lmps = market.lmp(days.system.buses_of(unit)).ravel()
        lmps = inside(parameter.values_for(axis.unit, usual_lmps))
        ties = np.union1d(_some_of(rivals, MOST_RIVAL_PRICES), _some_of(lmps, MOST_MARKET_PRICES))
        test = days.system.scenario.mitigation
        if test is not None and parameter.channel == DISCHARGE:
            prices = _uncaught(days, usual_lmps, test, rule, unit)
            uncaught = inside(parameter.values_for(axis.unit, prices))
            uncaught = _some_of(uncaught[uncaught > passing_high], MOST_MARKET_PRICES)
            thresholds = np.concatenate([thresholds, uncaught])
    return BidAxis(
        entries=axis.entries,
        low=low,
        high=high,
        least_lie=float(player.least_lie[first]),
        dollar=dollar,
        passing=(passing_low, passing_high),
        ties=ties,
        thresholds=np.unique(thresholds[(low < thresholds) & (thresholds < high)]),
    )


def _rival_prices(days: Batch, player: Player) -> Floats:
    """Every price that another unit bids for one of its blocks, in $/MWh."""
    first = days.system.fleet.first
    costs = days.terms.blocks["cost"][:, : days.calendar.intervals]
    prices = [np.empty(0)]
    for unit in np.setdiff1d(np.arange(len(first)), player.units):
        discharge_start, charge_start, end = first[unit]
        prices.append(np.unique(costs[..., discharge_start:charge_start]))
        prices.append(-np.unique(costs[..., charge_start:end]))
    return np.unique(np.concatenate(prices))


def _uncaught(days: Batch, lmps: Floats, test: Mitigation, rule: Rule, unit: Ints) -> Floats:
    """The prices to which the unit could raise its own on these days, and pass the impact test."""
    references = []
    if test.tests_payment:
        references.append(payment_per_mwh(Accounts(days, unit), rule).ravel())
    if test.tests_lmp:
        references.append(lmps)
    return test.impact_threshold(np.concatenate(references))


def _some_of(values: Floats, most: int) -> Floats:
    """A few of the values, from the least to the greatest. Those that recur are the likeliest."""
    rounded = values.round(9)
    distinct = np.unique(rounded)
    if len(distinct) <= most:
        return distinct
    return np.unique(np.quantile(rounded, np.linspace(0, 1, most), method="nearest"))
