"""The `auto` engine: a tableau for small windows, the revised method for large, and then HiGHS."""

from functools import cached_property

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.constraints import Formulation
from tlmp_gym.clearing.dense import rolling as dense
from tlmp_gym.clearing.dense.alone import fill_schedules
from tlmp_gym.clearing.engine import Engine
from tlmp_gym.clearing.revised import rolling as revised
from tlmp_gym.clearing.revised.past import price_days
from tlmp_gym.clearing.window import Record
from tlmp_gym.scenario.days import Calendar
from tlmp_gym.scenario.terms import Terms

# Where one method overtakes the other, in blocks and market rows over a scenario's stages.
MOST_DENSE = 160
MOST_BRANCHING = 60  # beyond this few scenarios share a basis, unless there are very many
MANY_SCENARIOS = 100


def is_small(market: Formulation, calendar: Calendar, past: int) -> bool:
    """Whether the tableau is the faster method."""
    size = len(market.fleet.stack) + market.interval.per_demand.shape[1] - 1
    scenarios = len(calendar.weights)
    stages = calendar.window + past * (scenarios == 1)
    return size * stages <= (MOST_BRANCHING if 1 < scenarios <= MANY_SCENARIOS else MOST_DENSE)


class CompiledEngine(Engine):
    @cached_property
    def fallback(self) -> Engine:
        from tlmp_gym.clearing.highs_engine import HighsEngine

        return HighsEngine()

    def roll(self, market: Formulation, record: Record, reached: Ints, ends: Ints) -> bool:
        if not is_small(market, record.calendar, record.past):
            return revised.roll_days(market.interval, record, reached, ends)
        branching = len(record.calendar.weights) > 1 or None
        return dense.roll_days(market.interval, record, reached, ends, branching)

    def pay_the_past(self, market: Formulation, record: Record, reached: Ints, end: int) -> None:
        one_path = len(record.calendar.weights) == record.activated.shape[1] == 1
        if one_path and len(market.fleet.stack) * (end + record.calendar.window - 1) > MOST_DENSE:
            price_days(market.interval, record, reached, end)

    def fill_schedules(
        self, unit: Formulation, terms: Terms, stages: Ints, costs: Floats, states: Floats
    ) -> None:
        fill_schedules(unit.interval, terms, stages, costs, states)
        if np.isnan(costs).any():
            self.fallback.fill_schedules(unit, terms, stages, costs, states)
