"""Measuring a remaining gain again, on far more days, if the report days leave the test open.

The days of the first measurement are not used again. How many new ones are played depends only on
the width of their interval, and never on where it lies. So the test cannot stop at a lucky moment.
"""

import math

import numpy as np

from tlmp_agents.equilibrium.mixed_backtest import MixedBacktest
from tlmp_agents.equilibrium.mixtures import Profile, draw_bids, rivals_of
from tlmp_agents.equilibrium.table import PayoffTable, RemainingGain
from tlmp_agents.search.statistics import daily_mean
from tlmp_gym.scenario.streams import day_seeds

# Days are played in batches, each of this many times the report days, until there are enough.
BATCH_FACTOR = 16
MOST_BATCHES = 32
MOST_DAYS_IN_A_BATCH = 32_000
# There are enough days when the interval's half-width is this share of the allowance.
NARROW_ENOUGH = 0.25


def needs_second_test(table: PayoffTable, remaining: RemainingGain) -> bool:
    """Return whether a gain's interval lies across its allowance, and more days could settle that.

    They could not if even the most that may be played would leave a half-width above the allowance.
    Nor could they if demand is drawn from the dates of a series, since a date counts only once.
    """
    if not table.sample.may_go_deeper or len(table.game.system.calendar.runs) > 1:
        return False
    gain = remaining.gain
    allowance = table.allowance(remaining.profit)
    if not gain.low <= allowance < gain.high:
        return False
    most_days = MOST_BATCHES * _batch_size(table)
    narrowest = (gain.high - gain.mean) * math.sqrt(remaining.days / most_days)
    return narrowest < allowance


def measured_again(
    table: PayoffTable, player: int, profile: Profile, remaining: RemainingGain
) -> RemainingGain:
    """Measure a player's profit, and the gain of its better bid, on new report days.

    Args:
        table: The game.
        player: The player's place in the profile.
        profile: How all the players bid.
        remaining: The first measurement, which `needs_second_test`.
    """
    assert remaining.better_bid is not None
    first_days = table.sample.report_days
    day_count = first_days + MOST_BATCHES * _batch_size(table)
    new_days = day_seeds(table.sample.seed, day_count, pool="report")[first_days:]

    profits = []
    gains = np.empty(0)
    for days in np.split(new_days, MOST_BATCHES):
        # The days differ more than the draws do, so each day gets a single draw of the bids.
        draws = draw_bids(rivals_of(player, profile), days, most_draws=1)
        backtest = MixedBacktest(table.game, player, draws, table.workers)
        profit, new_gains = backtest.gains_over(profile[player], remaining.better_bid, most_draws=1)
        table.fallbacks += backtest.evaluator.fallbacks
        profits.append(profit)
        gains = np.concatenate([gains, new_gains])

        mean_profit = float(np.mean(profits))
        gain = daily_mean(gains, table.game.system.calendar, new_days[: len(gains)])
        if gain.high - gain.mean <= NARROW_ENOUGH * table.allowance(mean_profit):
            break
    return remaining._replace(gain=gain, profit=mean_profit, days=len(gains))


def _batch_size(table: PayoffTable) -> int:
    return min(BATCH_FACTOR * table.sample.report_days, MOST_DAYS_IN_A_BATCH)
