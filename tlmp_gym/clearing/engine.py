"""What every engine must do. An engine is a way of solving the market's LPs.

It has two jobs:

1. It rolls through days. For each interval in turn it solves that interval's window, applies the
   tie rules, and records the binding stage's dispatch and prices.
2. It finds the cheapest schedule of one unit on its own, with no market. That is asked for by
   `widening.py`, and by `accounts.py` and `delivery.py` in `settlement/`.

It may also offer a shortcut for PMP's pricing runs.

`Engine` has the loops over days for both jobs. The HiGHS and Pyomo engines supply only
`clear` and `least_cost`, which solve one LP each. The compiled engine replaces the loops instead.
"""

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.constraints import Formulation
from tlmp_gym.clearing.window import Record, Window, without_market
from tlmp_gym.errors import ClearingError
from tlmp_gym.scenario.days import draw_day
from tlmp_gym.scenario.terms import Terms


class Engine:
    """The base class of the three engines."""

    @property
    def fallback(self) -> "Engine | None":
        """The engine that takes the windows which this one fails to solve or verify, if any."""
        return None

    def roll(self, market: Formulation, record: Record, reached: Ints, ends: Ints) -> bool:
        """Clear each day's intervals in turn. A day stops at a window that is not solved.

        Args:
            market: The LP of one interval.
            record: The days. The answers are written into it.
            reached: By day, the next interval to clear. It is moved on as windows are solved.
            ends: By day, the interval before which to stop.

        Returns:
            Whether every day reached its end.

        Raises:
            ClearingError: if the solver breaks down. The message names the day and the interval.
        """
        for day in np.flatnonzero(reached < ends).tolist():
            draw = draw_day(record.calendar, record.seeds[day])
            for t in range(reached[day], ends[day]):
                window = record.window(day, draw, t)
                try:
                    is_solved = self.clear(market, record, day, t, window)
                except ClearingError as error:
                    raise failure(record, day, t, cause=str(error)) from None
                if not is_solved:
                    break
                reached[day] = t + 1
        return bool((reached == ends).all())

    def pay_the_past(self, market: Formulation, record: Record, reached: Ints, end: int) -> None:
        """An optional shortcut that records PMP's energy prices for the intervals before `end`.

        PMP, or price-preserving multi-interval pricing, has a pricing run for each interval, in
        which the past is dispatched again and is paid its settled prices. An engine that can do
        those runs together moves each day's `reached` on from 0, as far as it got. The caller
        does the rest one by one, so it is correct to do nothing.
        """

    def schedule(self, unit: Formulation, terms: Terms, stages: Ints) -> tuple[Floats, Floats]:
        """Find a unit's cheapest schedule on each of some days.

        Args:
            unit: The unit's LP with no market, from `Formulation.alone`.
            terms: The unit's own costs, limits and initial state, by day.
            stages: By day, how many stages to schedule.

        Returns:
            By day, the least cost in $/h, summed over the stages. It is infinite with no schedule.
            And the schedules as states, [day, stage, channel].
        """
        flat_terms = terms.flat()
        costs = np.full(len(stages), np.nan)
        states = np.zeros(flat_terms.limits.shape)
        self.fill_schedules(unit, flat_terms, stages, costs, states)
        return costs, states

    def fill_schedules(
        self, unit: Formulation, terms: Terms, stages: Ints, costs: Floats, states: Floats
    ) -> None:
        """Do the work of `schedule` for the days whose `costs` are still NaN, on flat `terms`."""
        for day in np.flatnonzero(np.isnan(costs)):
            end = stages[day]
            day_terms = Terms(terms.blocks[day, :end], terms.limits[day, :end], terms.state[day])
            costs[day] = self.least_cost(unit, without_market(day_terms), states[day, :end])

    def clear(self, market: Formulation, record: Record, day: int, t: int, window: Window) -> bool:
        """Solve one window under the tie rules, and record its answer for interval `t` of `day`.

        Returns False, with no answer recorded, if the window is infeasible.
        """
        raise NotImplementedError

    def least_cost(self, unit: Formulation, window: Window, states: Floats) -> float:
        """Solve one window that has no market, and return its cost, or infinity if infeasible.

        The schedule is written into `states`, [stage, channel].
        """
        raise NotImplementedError


def failure(record: Record, day: int, t: int, cause: str) -> ClearingError:
    """Return the error for a window that was not cleared. It names the day by its seed.

    The message counts intervals from 1, as users do.
    """
    return ClearingError(f"interval {t + 1} of day {record.seeds[day]}: {cause}")
