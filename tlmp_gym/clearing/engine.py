"""An engine's two jobs: rolling windows through days, and scheduling a unit on its own."""

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.constraints import Formulation
from tlmp_gym.clearing.window import Record, Window, without_market
from tlmp_gym.errors import ClearingError
from tlmp_gym.scenario.days import draw_day
from tlmp_gym.scenario.terms import Terms


class Engine:
    """A solver in Python only has to give `clear` and `least_cost`."""

    @property
    def fallback(self) -> "Engine | None":
        """The engine that takes the windows which this one cannot vouch for."""
        return None

    def roll(self, market: Formulation, record: Record, reached: Ints, ends: Ints) -> bool:
        """Clear each day from its interval `reached` up to its end, and move `reached` on.

        A day stops at a window that is not solved. True if none did.
        """
        for day in np.flatnonzero(reached < ends).tolist():
            draw = draw_day(record.calendar, record.seeds[day])
            for t in range(reached[day], ends[day]):
                try:
                    if not self.clear(market, record, day, t, record.window(day, draw, t)):
                        break
                except ClearingError as error:
                    raise failure(record, day, t, str(error)) from None
                reached[day] = t + 1
        return bool((reached == ends).all())

    def pay_the_past(self, market: Formulation, record: Record, reached: Ints, end: int) -> None:
        """Record the energy prices of PMP's pricing runs up to `end`, if there is a quick way.

        It moves each day's `reached` on from 0 as far as it got.
        """

    def schedule(self, unit: Formulation, terms: Terms, stages: Ints) -> tuple[Floats, Floats]:
        """A unit's cheapest schedule over so many `stages` of each day's `terms`.

        Returns the costs, infinite if there is none, and the states, [day, stage, channel].
        """
        terms = terms.flat()
        costs, states = np.full(len(stages), np.nan), np.zeros(terms.limits.shape)
        self.fill_schedules(unit, terms, stages, costs, states)
        return costs, states

    def fill_schedules(
        self, unit: Formulation, terms: Terms, stages: Ints, costs: Floats, states: Floats
    ) -> None:
        """Those whose cost is not known yet."""
        for day in np.flatnonzero(np.isnan(costs)):
            own = day, slice(stages[day])
            window = without_market(Terms(terms.blocks[own], terms.limits[own], terms.state[day]))
            costs[day] = self.least_cost(unit, window, states[own])

    def clear(self, market: Formulation, record: Record, day: int, t: int, window: Window) -> bool:
        """Record the binding interval's answer under the tie rules; False if there is none."""
        raise NotImplementedError

    def least_cost(self, unit: Formulation, window: Window, states: Floats) -> float:
        raise NotImplementedError


def failure(record: Record, day: int, t: int, cause: str) -> ClearingError:
    return ClearingError(f"interval {t + 1} of day {record.seeds[day]}: {cause}")
