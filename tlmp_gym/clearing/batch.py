"""The rolling loop over a batch of days, on any engine."""

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.dense.rolling import roll_days
from tlmp_gym.clearing.record import keep_terms, new_record, own_terms, take_offers
from tlmp_gym.clearing.terms import own_chain, relieve
from tlmp_gym.clearing.window import AT_LIMIT, LMP, PMP, YIELDED, Engine, Window
from tlmp_gym.errors import ClearingError, unknown
from tlmp_gym.scenario.days import Draw, draw_day
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE, SOC, System

ENGINES = ("auto", "highs", "pyomo")
_NO_NEW_OFFERS = np.empty((0, 0, 0))


def check_engine(name: str) -> str:
    if name not in ENGINES:
        raise unknown("engine", name, ENGINES)
    return name


def python_engine(name: str) -> Engine:
    """The named engine, or for "auto" the one it falls back on."""
    if name == "pyomo":
        from tlmp_gym.clearing.pyomo_engine import PyomoEngine

        return PyomoEngine()
    from tlmp_gym.clearing.highs_engine import HighsEngine

    return HighsEngine()


class Batch:
    """Days that are cleared together. Each starts cold, so none depends on its neighbours."""

    def __init__(
        self, system: System, seeds: Ints, engine: str, day: int = 0, initial: Floats | None = None
    ) -> None:
        """It holds that `day` of each seed's run, from the `initial` states of the units."""
        self.system, self.seeds, self.engine = system, seeds, engine
        self.calendar = system.calendar._replace(day=day) if day else system.calendar
        initial = system.fleet.initial[None] if initial is None else initial
        self.record = new_record(system.fleet, self.calendar, len(seeds), initial)
        self.days = system.fleet, self.calendar, self.record, seeds  # as compiled code takes them
        self.cleared = self._priced = 0
        self.history: list[tuple[Floats, int]] = []  # the arguments of each `advance`

    def advance(self, offers: Floats, end: int) -> None:
        """Clear the intervals up to `end` under `offers`, [day, unit, parameter]."""
        first, self.cleared = self.cleared, end
        self.history.append((offers, end))
        self._roll(first, offers, pricing=False)

    def state(self) -> Floats:
        """Before the next interval, [day, unit, channel]."""
        if self.cleared:
            return self.record.units[:, self.cleared - 1, :, : SOC + 1]
        return np.broadcast_to(
            self.record.initial, (len(self.seeds), *self.record.initial.shape[1:])
        )

    def misreported(self) -> np.ndarray:
        """Whether a unit's offer was ever other than the truth, [day, unit]."""
        lies = [(offers != self.system.fleet.truth).any(axis=2) for offers, _ in self.history]
        return np.any(lies, axis=0)

    def with_truthful(self, unit: int, days: Ints) -> "Batch":
        """Some of the days cleared again from the same state, with only that unit's offers true."""
        initial = self.record.initial
        initial = initial[days] if len(initial) > 1 else initial
        again = Batch(self.system, self.seeds[days], self.engine, self.calendar.day, initial)
        for offers, end in self.history:
            offers = offers[days]
            offers[:, unit] = self.system.fleet.truth[unit]
            again.advance(offers, end)
        return again

    def pmp(self) -> Floats:
        """The price-preserving prices, [day, interval]. They are worked out on first use."""
        if self._priced < self.cleared:
            self._roll(self._priced, _NO_NEW_OFFERS, pricing=True)
            self._priced = self.cleared
        return self.record.system[:, :, PMP]

    def washes(self) -> np.ndarray:
        """Where a unit charges and discharges at once, [day, interval, unit]."""
        power = self.record.units
        return np.minimum(power[..., DISCHARGE], power[..., CHARGE]) > AT_LIMIT

    def draw(self, day: int) -> Draw:
        return draw_day(self.calendar, self.seeds[day])

    def window(self, day: int, draw: Draw, t: int, pricing: bool) -> Window:
        """Window `t` of the dispatch, or of PMP's `pricing` run."""
        fleet = self.system.fleet
        return Window(
            own_terms(fleet, self.record, day, draw, t, pricing),
            t if pricing else 0,
            draw.demand[t],
            draw.forecasts[t],
            self.system.calendar.weights,
            draw.order,
            fleet.shortage_price,
            fleet.surplus_price,
        )

    def _roll(self, first: int, offers: Floats, pricing: bool) -> None:
        reached = np.full(len(self.seeds), first)
        if self.engine == "auto" and self._roll_compiled(reached, offers, pricing):
            return
        for day in np.flatnonzero(reached < self.cleared).tolist():
            engine, draw = python_engine(self.engine), self.draw(day)
            if self.engine != "auto" and len(offers):
                fleet = self.system.fleet
                take_offers(fleet, self.record, day, draw, offers[day], first, self.cleared)
            only_this = np.full(len(self.seeds), self.cleared)
            only_this[day] = reached[day]
            while only_this[day] < self.cleared:
                self._solve(engine, day, draw, int(only_this[day]), pricing)
                only_this[day] += 1
                if self.engine == "auto":
                    self.record.fallbacks[day] += 1
                    self._roll_compiled(only_this, _NO_NEW_OFFERS, pricing)

    def _roll_compiled(self, reached: Ints, offers: Floats, pricing: bool) -> bool:
        branching = len(self.calendar.weights) > 1 or None
        return roll_days(*self.days, offers, reached, self.cleared, pricing, branching)

    def _solve(self, engine: Engine, day: int, draw: Draw, t: int, pricing: bool) -> None:
        record, window = self.record, self.window(day, draw, t, pricing)
        system, units = record.system[day, t], record.units[day, t]
        if pricing:
            system, units = system.copy(), units.copy()
        try:
            _solve_relieved(engine, window, system, units)
        except ClearingError as error:
            raise ClearingError(f"interval {t + 1} of day {self.seeds[day]}: {error}") from None
        if pricing:
            record.system[day, t, PMP] = system[LMP]
        else:
            keep_terms(record, day, t, window.chain)


def _solve_relieved(engine: Engine, window: Window, system: Floats, units: Floats) -> None:
    if engine.clear(window, system, units):
        return
    for u in range(len(units)):
        if engine.least_cost(own_chain(window.chain, u)) == np.inf:
            units[u, YIELDED] = relieve(window.chain, u)
    if not engine.clear(window, system, units):
        raise ClearingError("the window has no solution, even with its ramp limits eased")
