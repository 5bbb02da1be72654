"""The `auto` engine, which chooses between two compiled simplex methods by a window's size.

`dense/` keeps a whole simplex tableau, which is the fastest way for a small window. `revised/` is
the revised simplex method, for a large one. Both solve the same `Interval` under the same tie
rules, so the choice changes only the speed. The dense method takes forecast scenarios to differ
only in demand, so a market with forecast errors in availability goes to the revised one.

Both check their own answers. A day stops at a window that they cannot vouch for, and
`relaxation.py` then gives that window to this engine's fallback, HiGHS.
"""

from functools import cached_property

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.constraints import Formulation
from tlmp_gym.clearing.dense import rolling as dense
from tlmp_gym.clearing.dense.alone import fill_schedules
from tlmp_gym.clearing.engine import Engine
from tlmp_gym.clearing.revised import rolling as revised
from tlmp_gym.clearing.revised.pmp import price_days
from tlmp_gym.clearing.window import Record
from tlmp_gym.scenario.days import Calendar
from tlmp_gym.scenario.terms import Terms

# A window's size is its blocks and line limits, counted over the stages of one forecast scenario.
# Above this size the revised method is the faster.
MOST_DENSE = 160
# With several scenarios the tableau is fast only while many of them share a basis. Above this size
# few do, unless there are more than MANY_SCENARIOS.
MOST_BRANCHING = 60
MANY_SCENARIOS = 100


def is_small(market: Formulation, calendar: Calendar, past: int) -> bool:
    """Return whether the tableau is the faster method for windows with so many `past` stages."""
    block_count = len(market.fleet.stack)
    market_row_count = market.interval.per_demand.shape[1]
    # The power balance is not counted, since every market has it.
    stage_size = block_count + market_row_count - 1

    scenario_count = len(calendar.weights)
    stage_count = calendar.window
    if scenario_count == 1:
        stage_count += past

    has_a_few_scenarios = 1 < scenario_count <= MANY_SCENARIOS
    largest_size = MOST_BRANCHING if has_a_few_scenarios else MOST_DENSE
    return stage_size * stage_count <= largest_size


class CompiledEngine(Engine):
    """The engine whose loops over days and windows are compiled. `Engine` explains the methods."""

    @cached_property
    def fallback(self) -> Engine:
        """HiGHS, which is imported only when a window needs it."""
        from tlmp_gym.clearing.highs_engine import HighsEngine

        return HighsEngine()

    def roll(self, market: Formulation, record: Record, reached: Ints, ends: Ints) -> bool:
        """Clear the days by whichever method suits the size of their windows."""
        has_branches = len(record.branches.blocks) > 0
        if has_branches or not is_small(market, record.calendar, record.past):
            return revised.roll_days(market.interval, record, reached, ends)
        # Given None in place of False, Numba does not compile the code for several scenarios.
        branching = True if len(record.calendar.weights) > 1 else None
        return dense.roll_days(market.interval, record, reached, ends, branching)

    def pay_the_past(self, market: Formulation, record: Record, reached: Ints, end: int) -> None:
        """Do all of a day's PMP runs on one basis, where that is possible and pays."""
        has_one_scenario = len(record.calendar.weights) == 1
        has_only_the_balance = record.activated.shape[1] == 1
        stages_in_last_run = end + record.calendar.window - 1
        is_large = len(market.fleet.stack) * stages_in_last_run > MOST_DENSE
        # Those runs load each stage's bounds once, so a forecast may not change them.
        keeps_its_bounds = len(record.branches.blocks) == 0
        if has_one_scenario and has_only_the_balance and is_large and keeps_its_bounds:
            price_days(market.interval, record, reached, end)

    def fill_schedules(
        self, unit: Formulation, terms: Terms, stages: Ints, costs: Floats, states: Floats
    ) -> None:
        """Schedule the unit on a tableau, and give HiGHS the days that are left unsolved."""
        fill_schedules(unit.interval, terms, stages, costs, states)
        if np.isnan(costs).any():
            self.fallback.fill_schedules(unit, terms, stages, costs, states)
