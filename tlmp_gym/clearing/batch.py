"""Days that are cleared together, on any engine, and their results by name."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.compiled_engine import CompiledEngine
from tlmp_gym.clearing.constraints import formulation_of
from tlmp_gym.clearing.engine import Engine
from tlmp_gym.clearing.relaxation import roll
from tlmp_gym.clearing.window import Record
from tlmp_gym.errors import unknown
from tlmp_gym.jit import compiled
from tlmp_gym.scenario.days import Draw, draw_day
from tlmp_gym.scenario.fleet import CHANNELS, CHARGE, DISCHARGE, Fleet, System
from tlmp_gym.scenario.terms import AT_LIMIT, BLOCK, LIMIT, Terms, take_offers

ENGINES = ("auto", "highs", "pyomo")
_ANSWERS = ("dispatch", "yielded", "_results", "_activated")  # by day


def check_engine(name: str) -> str:
    if name not in ENGINES:
        raise unknown("engine", name, ENGINES)
    return name


def new_engine(name: str) -> Engine:
    if name == "auto":
        return CompiledEngine()
    if name == "pyomo":
        from tlmp_gym.clearing.pyomo_engine import PyomoEngine

        return PyomoEngine()
    from tlmp_gym.clearing.highs_engine import HighsEngine

    return HighsEngine()


class PricingRun(NamedTuple):
    """The dispatch's windows solved again on other terms, only for their prices.

    `adjust(fleet, terms, settled)` changes a copy of the days' terms before each window, given the
    run's prices so far by [day, unit, interval]. One that `looks_back` dispatches the past again,
    without a market. An engine may know a quicker way to one that `is_pmp`.
    """

    adjust: Callable[[Fleet, Terms, Floats], None]
    looks_back: bool = False
    is_pmp: bool = False


class Batch:
    """Each day starts cold, so none depends on its neighbours."""

    def __init__(
        self, system: System, seeds: Ints, engine: str, day: int = 0, initial: Floats | None = None
    ) -> None:
        """It holds that `day` of each seed's run, from the `initial` states of the units."""
        self.system, self.seeds, self.engine = system, seeds, engine
        self.calendar = calendar = system.calendar._replace(day=day) if day else system.calendar
        self.market, fleet = formulation_of(system), system.fleet
        today, units = (len(seeds), calendar.intervals), calendar.units
        ahead = len(seeds), calendar.intervals + calendar.window - 1
        self.terms = Terms(
            np.empty((*ahead, len(fleet.stack)), BLOCK),
            np.empty((*ahead, units, CHANNELS), LIMIT),
            fleet.initial[None].repeat(len(seeds), axis=0) if initial is None else initial,
        )
        self.dispatch = np.zeros((*today, units, CHANNELS))  # MW, and the SOC at the end
        self.yielded = np.zeros((*today, units), bool)  # where a unit's limits were relaxed
        self.fallbacks = np.zeros(len(seeds), np.int64)  # windows that went to HiGHS
        self._results = np.zeros((*today, self.market.size))
        self._activated = np.zeros((len(seeds), self.market.interval.per_demand.shape[1]), bool)
        self.days = fleet, calendar, seeds  # as compiled code takes them
        self.cleared = 0
        self.history: list[tuple[Floats, int]] = []  # the arguments of each `advance`
        self.mitigated = np.zeros(len(seeds), bool)  # where those are not the offers as bid
        self._priced: dict[PricingRun, tuple[Floats, int]] = {}

    @property
    def record(self) -> Record:
        """Views for an engine. They are not kept, since a copy of the batch would part them."""
        terms = self.terms.flat()
        states = self.dispatch.reshape(len(self.seeds), self.calendar.intervals, -1)
        return Record(self.calendar, self.seeds, terms, states, self._results, self._activated, 0)

    def advance(self, offers: Floats, end: int) -> None:
        """Clear the intervals up to `end` under `offers`, [day, unit, parameter]."""
        first, terms = self.cleared, self.terms
        terms = terms._replace(state=self.state().copy()) if first else terms
        take_offers(*self.days, offers, terms, (first, end + self.calendar.window - 1))
        self.history.append((offers, end))
        self._roll(self.record, first, end, self.yielded)
        self.cleared = end

    def result(self, name: str) -> Floats:
        """A quantity or price that `constraints` names, [day, interval, entry]."""
        return self._results[:, :, self.market.places[name]]

    def series(self, name: str) -> Floats:
        """Likewise for one that has a single entry, [day, interval]."""
        return self._results[:, :, self.market.places[name].start]

    def lmp(self, buses: Ints, run: PricingRun | None = None) -> Floats:
        """Those buses' LMPs, or their prices in a pricing `run`, by [day, bus, interval]."""
        return self._lmp_in(self._priced_by(run) if run else self._results, buses)

    def tlmp(self, units: Ints, side: int) -> Floats:
        """By [day, unit, interval]. A side that a unit lacks has its bus's LMP."""
        first, own = self.system.fleet.first, self.result("tlmp")[:, :, 2 * units + side]
        lacks, lmp = (
            first[units, side] == first[units, side + 1],
            self.lmp(self.system.buses_of(units)),
        )
        return np.where(lacks[:, None], lmp, own.transpose(0, 2, 1))

    def state(self) -> Floats:
        """Before the next interval, [day, unit, channel]."""
        return self.dispatch[:, self.cleared - 1] if self.cleared else self.terms.state

    def misreported(self) -> np.ndarray:
        """Whether a unit's offer was ever other than the truth, [day, unit]."""
        lies = [(offers != self.system.fleet.truth).any(axis=2) for offers, _ in self.history]
        return np.any(lies, axis=0)

    def with_truthful(self, units: np.ndarray, days: Ints) -> "Batch":
        """Some of the days cleared again from the same state, with some units' offers true.

        `units` marks those, by unit or by [day, unit].
        """
        start = self.calendar.day, self.terms.state[days]
        again = Batch(self.system, self.seeds[days], self.engine, *start)
        for offers, end in self.history:
            again.advance(np.where(units[..., None], self.system.fleet.truth, offers[days]), end)
        return again

    def some(self, days: Ints) -> "Batch":
        """A copy of some of the days."""
        part = copy.copy(self)
        for name in ("seeds", "fallbacks", "mitigated", *_ANSWERS):
            setattr(part, name, getattr(self, name)[days])
        part.terms = Terms(*(each[days] for each in self.terms))
        part.history = [(offers[days], end) for offers, end in self.history]
        part.days = self.system.fleet, self.calendar, part.seeds
        part._priced = {run: (own[days], done) for run, (own, done) in self._priced.items()}
        return part

    def take_over(self, days: Ints, other: "Batch", places: Ints) -> None:
        """Replace some days by those at `places` in another clearing of them."""
        pairs = [(getattr(self, name), getattr(other, name)) for name in _ANSWERS]
        pairs += zip(self.terms, other.terms, strict=True)
        pairs += [(own[0], new[0]) for own, new in zip(self.history, other.history, strict=True)]
        for own, new in pairs:
            own[days] = new[places]
        self._priced = {}

    def true_terms(self) -> Terms:
        """Those of today's intervals if all units are truthful, before any is relaxed."""
        blocks, limits, state = self.terms
        truth = Terms(np.empty_like(blocks), np.empty_like(limits), state)
        offers = self.system.fleet.truth[None].repeat(len(self.seeds), axis=0)
        take_offers(*self.days, offers, truth, (0, self.calendar.intervals))
        return truth

    def washes(self) -> np.ndarray:
        """Where a unit charges and discharges at once, [day, interval, unit]."""
        return np.minimum(self.dispatch[..., DISCHARGE], self.dispatch[..., CHARGE]) > AT_LIMIT

    def draw(self, day: int) -> Draw:
        return draw_day(self.calendar, self.seeds[day])

    def _lmp_in(self, results: Floats, buses: Ints) -> Floats:
        places, network = self.market.places, self.system.network
        lmp = results[:, None, :, places["lmp"].start].repeat(len(buses), axis=1)
        if network is not None:
            first, factors = places["line_price"].start, network.limited_factors
            add_congestion(lmp, np.ascontiguousarray(results), first, factors, buses)
        return lmp

    def _priced_by(self, run: PricingRun) -> Floats:
        """That run's results. They are worked out on first use."""
        results, done = self._priced.get(run) or (np.zeros_like(self._results), 0)
        buses = np.resize(self.system.buses_of(np.arange(self.calendar.units)), self.calendar.units)
        (blocks, limits, state), known = self.terms, np.full(len(self.seeds), done)
        if run.is_pmp and done == 0 < self.cleared:
            record = self.record._replace(states=self.record.states.copy(), results=results)
            new_engine(self.engine).pay_the_past(self.market, record, known, self.cleared)
        for t in range(known.min(initial=self.cleared), self.cleared):
            seen = slice(t + self.calendar.window)
            terms = Terms(blocks[:, seen].copy(), limits[:, seen].copy(), state.copy())
            run.adjust(self.system.fleet, terms, self._lmp_in(results[:, :t], buses))
            answers = self.record.states.copy(), results, self._activated.copy()
            record = Record(self.calendar, self.seeds, terms.flat(), *answers, t * run.looks_back)
            self._roll(record, t + (known > t), t + 1, self.yielded.copy())
        self._priced[run] = results, self.cleared
        return results

    def _roll(self, record: Record, first: Ints | int, end: int, yielded: np.ndarray) -> None:
        reached, ends = np.empty(len(self.seeds), np.int64), np.empty(len(self.seeds), np.int64)
        reached[:], ends[:] = first, end
        roll(new_engine(self.engine), self.market, record, reached, ends, yielded, self.fallbacks)


@compiled
def add_congestion(lmp: Floats, results: Floats, first: int, factors: Floats, buses: Ints) -> None:
    """To the energy prices, [day, bus, interval]. The lines' prices begin at result `first`."""
    for day in range(len(lmp)):
        for t in range(lmp.shape[2]):
            for line in range(len(factors)):
                price = results[day, t, first + line]
                for i in range(len(buses) if price else 0):
                    lmp[day, i, t] -= factors[line, buses[i]] * price
