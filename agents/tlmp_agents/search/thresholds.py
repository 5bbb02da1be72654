"""The bids just inside mitigation's thresholds, which is where the best ones lie."""

import numpy as np

from tlmp_agents.search.problem import Backtest
from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.parameters import true_value
from tlmp_gym.scenario.bids import PRICE_KEYS, columns
from tlmp_gym.scenario.mitigation import Mitigation
from tlmp_gym.scenario.unit import Unit
from tlmp_gym.settlement.accounts import Accounts
from tlmp_gym.settlement.conduct import limit_thresholds
from tlmp_gym.settlement.impact import payment_per_mwh
from tlmp_gym.settlement.run import Run

MOST_IMPACT_PRICES, MOST_DAYS = 8, 16


def passing_box(backtest: Backtest) -> tuple[Floats, Floats]:
    """The low and high of each parameter that passes the conduct test alone, within its bounds."""
    player, system = backtest.player, backtest.evaluator.system
    if (test := system.scenario.mitigation) is None:
        return player.low, player.high
    least, most = limit_thresholds(system.fleet, test)
    ends = []
    for name, key in player.targets:
        own = system.index(name), columns(key)
        if key in PRICE_KEYS:
            ends.append(_passing_prices(system.scenario.units[name], key, test))
        else:
            ends.append((least[own].max(), most[own].min()))
    low, high = np.clip(np.transpose(ends), player.low, player.high)
    return low, high


def at_thresholds(backtest: Backtest, setting: int) -> list[Floats]:
    """For each parameter, the values inside its bounds that are right at a threshold."""
    player, test = backtest.player, backtest.evaluator.system.scenario.mitigation
    if test is None:
        return [np.empty(0) for _ in player.keys]
    found, passing = [], np.transpose(passing_box(backtest))
    for axis, (name, key) in enumerate(player.targets):
        values = passing[axis]
        if key in ("cost", "markup"):
            unit = backtest.evaluator.system.scenario.units[name]
            prices, blocks = _impact_prices(backtest, setting, name, test), _true_prices(unit)
            # Any of the unit's blocks may be the one that sets the price.
            if key == "cost":
                bids = prices[:, None] - (blocks - true_value(unit, "cost"))
            else:
                bids = prices[:, None] / blocks[blocks > 0]
            values = np.r_[values, _spread(bids[bids > values[1]])]
        found.append(np.unique(values[(values > player.low[axis]) & (values < player.high[axis])]))
    return found


def _passing_prices(unit: Unit, key: str, test: Mitigation) -> tuple[float, float]:
    if key == "charge_value":
        costs = -np.array(unit.series(key))
        return true_value(unit, key) - (test.conduct_threshold(costs) - costs).min(), np.inf
    costs = _true_prices(unit)
    highest = test.conduct_threshold(costs)
    if key == "cost":
        return -np.inf, true_value(unit, key) + (highest - costs).min()
    shares = highest / np.where(costs == 0, 1.0, costs)
    return shares[costs < 0].max(initial=-np.inf), shares[costs > 0].min(initial=np.inf)


def _true_prices(unit: Unit) -> Floats:
    return np.unique(np.add.outer([price for _, price in unit.stack], unit.dips("cost")))


def _impact_prices(backtest: Backtest, setting: int, name: str, test: Mitigation) -> Floats:
    """What the unit could raise its price to on some truthful search days, and not be caught."""
    days, rule = backtest.evaluator, backtest.settings[setting][0]
    unit, some = np.array([days.system.index(name)]), slice(MOST_DAYS)
    run = Run(days.system, days.seeds[some], days.engine, days.reactive, rule)
    day = next(run.days(days.offers[some]))
    if test.impact_on == "payment":
        return _spread(test.impact_threshold(payment_per_mwh(Accounts(day, unit), rule)))
    return _spread(test.impact_threshold(day.lmp(days.system.buses_of(unit))))


def _spread(values: Floats) -> Floats:
    """A few of them, from the least to the greatest. Those that recur are the likeliest."""
    if len(distinct := np.unique(values.round(9))) <= MOST_IMPACT_PRICES:
        return distinct
    shares = np.linspace(0, 1, MOST_IMPACT_PRICES)
    return np.unique(np.quantile(values.round(9), shares, method="nearest"))
