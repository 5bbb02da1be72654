"""The `auto` engine: a tableau for small windows, the revised method for large, and then HiGHS."""

from functools import cached_property

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.constraints import Formulation
from tlmp_gym.clearing.dense import rolling as dense
from tlmp_gym.clearing.dense.alone import fill_schedules
from tlmp_gym.clearing.engine import Engine
from tlmp_gym.clearing.revised import rolling as revised
from tlmp_gym.clearing.window import Record
from tlmp_gym.scenario.terms import Terms

MOST_DENSE_BLOCKS = 160  # in all the stages of one scenario
MOST_BRANCHING_BLOCKS = 60  # beyond this, too few scenarios share a basis


class CompiledEngine(Engine):
    @cached_property
    def fallback(self) -> Engine:
        from tlmp_gym.clearing.highs_engine import HighsEngine

        return HighsEngine()

    def roll(self, market: Formulation, record: Record, reached: Ints, ends: Ints) -> bool:
        blocks, calendar = len(market.fleet.stack), record.calendar
        branching = len(calendar.weights) > 1 or None
        large = blocks * (record.past + calendar.window) > MOST_DENSE_BLOCKS
        if blocks * calendar.window > MOST_BRANCHING_BLOCKS if branching else large:
            return revised.roll_days(market.interval, record, reached, ends)
        return dense.roll_days(market.interval, record, reached, ends, branching)

    def fill_schedules(
        self, unit: Formulation, terms: Terms, stages: Ints, costs: Floats, states: Floats
    ) -> None:
        fill_schedules(unit.interval, terms, stages, costs, states)
        if np.isnan(costs).any():
            self.fallback.fill_schedules(unit, terms, stages, costs, states)
