"""Days that are cleared together, on any engine, and their results by name.

A `Batch` is how the rest of tlmp-gym uses this package. It holds one day for each of some seeds:

    batch = Batch(system, seeds, engine="auto")
    batch.advance(offers, end=system.calendar.intervals)
    shortage = batch.series("shortage")  # MW, by [day, interval]

`advance` turns the offers into terms, which are the prices and limits in force in each interval,
and has an engine solve the windows. It may be called again with new offers and a later end, which
is how a unit bids anew during a day.
"""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.branches import fill_branches, new_branches
from tlmp_gym.clearing.compiled_engine import CompiledEngine
from tlmp_gym.clearing.constraints import SIDES, formulation_of, injects
from tlmp_gym.clearing.engine import Engine
from tlmp_gym.clearing.relaxation import roll
from tlmp_gym.clearing.window import Record
from tlmp_gym.errors import unknown
from tlmp_gym.jit import compiled
from tlmp_gym.scenario.availability import fill_availability
from tlmp_gym.scenario.channels import CHANNELS, CHARGE, DISCHARGE
from tlmp_gym.scenario.days import Calendar, Draw, draw_day
from tlmp_gym.scenario.fleet import Fleet, System
from tlmp_gym.scenario.terms import AT_LIMIT, BLOCK, LIMIT, Terms, take_offers

ENGINES = ("auto", "highs", "pyomo")
# The attributes of a batch that clearing fills in. Each is an array whose first axis is the day.
_ANSWERS = ("dispatch", "yielded", "_results", "_activated")


def check_engine(name: str) -> str:
    """Return the `name` if it is an engine's, and raise an `InputError` if it is not."""
    if name not in ENGINES:
        raise unknown("engine", name, ENGINES)
    return name


def new_engine(name: str) -> Engine:
    """Return a fresh engine of that name. Pyomo and HiGHS are imported only if they are used."""
    if name == "auto":
        return CompiledEngine()
    if name == "pyomo":
        from tlmp_gym.clearing.pyomo_engine import PyomoEngine

        return PyomoEngine()
    from tlmp_gym.clearing.highs_engine import HighsEngine

    return HighsEngine()


class PricingRun(NamedTuple):
    """The dispatch's windows solved again on other terms, only for their prices.

    Attributes:
        adjust: It is called as `adjust(fleet, terms, settled)` before each window, and changes a
            copy of the days' terms. `settled` holds the run's prices so far, [day, unit, interval].
        looks_back: Whether each window also dispatches the day's past again, without a market.
        is_pmp: Whether this is the run of price-preserving multi-interval pricing (PMP), to which
            an engine may know a quicker way.
        has_hindsight: Whether a window sees the terms that were finally in force in its advisory
            stages. Otherwise it sees those that the dispatch's window saw, before any later bid
            or relaxed limit.
    """

    adjust: Callable[[Fleet, Terms, Floats], None]
    looks_back: bool = False
    is_pmp: bool = False
    has_hindsight: bool = False


def _pay_the_past(fleet: Fleet, terms: Terms, settled: Floats) -> None:
    """Take the `settled` prices, [day, unit, interval], off the blocks' costs in past intervals."""
    blocks_per_unit = fleet.first[:, -1] - fleet.first[:, 0]
    block_prices = np.repeat(settled, blocks_per_unit, axis=1).transpose(0, 2, 1)
    past_intervals = settled.shape[2]
    terms.blocks["cost"][:, :past_intervals] -= block_prices * injects(fleet)


PMP = PricingRun(_pay_the_past, looks_back=True, is_pmp=True)


class Advance(NamedTuple):
    """The arguments of one call of `Batch.advance`."""

    offers: Floats  # [day, interval, column]
    end: int


class _RunResults(NamedTuple):
    """What a pricing run has worked out so far."""

    results: Floats  # [day, interval, result]
    priced: int  # how many intervals it covers


class Batch:
    """Some days of one system, all cleared up to the same interval.

    No warm start passes from one day to another, so a day's answer does not depend on which others
    share its batch.

    Attributes:
        market: The LP of one interval, and the names of its results.
        terms: The bids in force, by day. They run on as far as the last window looks.
        available: The uncertain units' real availability in MW, by [day, 1 + interval, uncertain
            unit]. It has no units in the day-ahead market, which sees only their forecasts.
        branches: Their bounds in each window's advisory stages.
        dispatch: By [day, interval, unit, channel], discharge and charge in MW, and the SOC at the
            interval's end in MWh / h, where an interval has h hours.
        yielded: By [day, interval, unit], whether the unit's limits had to be relaxed.
        fallbacks: By day, how many windows the compiled engine left to HiGHS.
        days: The fleet, the calendar and the seeds, as compiled functions take them.
        cleared: How many intervals of each day have been cleared.
        history: The offers and the end of each `advance`, so that it can be repeated.
        mitigated: By day, whether mitigation replaced the offers that were bid.
        day_ahead: The same days' day-ahead market, once `day_ahead_of` has cleared it.
    """

    def __init__(
        self,
        system: System,
        seeds: Ints,
        engine: str,
        day: int = 0,
        initial: Floats | None = None,
        run_start: Floats | None = None,
        calendar: Calendar | None = None,
    ) -> None:
        """Prepare the days, with nothing cleared yet.

        Args:
            system: The market and its units.
            seeds: One seed for each day of the batch.
            engine: One of `ENGINES`.
            day: Where a seed stands for a run of joined days, which day of the run this is.
            initial: The state in which each day begins, [day, unit, channel]. By default it is the
                scenario's.
            run_start: The state in which each day's run began, laid out likewise. A bid's SOC
                limits are widened to include it. By default it is `initial`.
            calendar: What the days are drawn from. By default it is that of the real-time market.
        """
        fleet = system.fleet
        calendar = calendar or system.calendar
        if day:
            calendar = calendar._replace(day=day)
        self.system = system
        self.seeds = seeds
        self.engine = engine
        self.calendar = calendar
        self.market = formulation_of(system)
        self.days = (fleet, calendar, seeds)

        day_count = len(seeds)
        intervals_seen = calendar.intervals + calendar.window - 1
        if initial is None:
            initial = fleet.initial[None].repeat(day_count, axis=0)
        self.run_start = initial if run_start is None else run_start
        self.terms = Terms(
            blocks=np.empty((day_count, intervals_seen, len(fleet.stack)), BLOCK),
            limits=np.empty((day_count, intervals_seen, calendar.units, CHANNELS), LIMIT),
            state=initial,
        )

        uncertain_count = len(system.weather.units)
        branching_blocks = system.branching_blocks
        if calendar.is_day_ahead:
            uncertain_count = 0
            branching_blocks = branching_blocks[:0]
        self.available = np.empty((day_count, 1 + intervals_seen, uncertain_count))
        if uncertain_count > 0:
            fill_availability(fleet, system.weather, calendar, seeds, self.available)
        self.branches = new_branches(branching_blocks, calendar, day_count)

        market_row_count = self.market.interval.per_demand.shape[1]
        self.dispatch = np.zeros((day_count, calendar.intervals, calendar.units, CHANNELS))
        self.yielded = np.zeros((day_count, calendar.intervals, calendar.units), bool)
        self.fallbacks = np.zeros(day_count, np.int64)
        self._results = np.zeros((day_count, calendar.intervals, self.market.size))
        self._activated = np.zeros((day_count, market_row_count), bool)

        self.cleared = 0
        self.history: list[Advance] = []
        self.mitigated = np.zeros(day_count, bool)
        self.day_ahead: Batch | None = None
        self._priced: dict[PricingRun, _RunResults] = {}

    @property
    def record(self) -> Record:
        """The batch's arrays as an engine takes them. What it writes there lands in the batch.

        The views are made anew each time. Stored views would be cut off from their arrays when
        the batch is copied.
        """
        return Record(
            calendar=self.calendar,
            seeds=self.seeds,
            terms=self.terms.flat(),
            branches=self.branches,
            states=self.dispatch.reshape(len(self.seeds), self.calendar.intervals, -1),
            results=self._results,
            activated=self._activated,
            past=0,
        )

    def advance(self, offers: Floats, end: int) -> None:
        """Clear the next intervals, up to `end`, under the `offers`, [day, interval, column]."""
        self.put_in_force(offers, end)
        self.clear_until(end)

    def put_in_force(self, offers: Floats, end: int) -> None:
        """Do the first half of `advance`: write the terms that the next windows will see."""
        first = self.cleared
        terms = self.terms
        if first > 0:
            # The limits in force depend on the state in which the new offers find each unit.
            terms = terms._replace(state=self.state().copy())
        span = (first, end + self.calendar.window - 1)
        take_offers(*self.days, offers, self.available, self.run_start, terms, span)
        if len(self.branches.blocks) > 0:
            weather = self.system.weather
            windows = (first, end)
            fill_branches(
                *self.days, weather, offers, self.available, terms, self.branches, windows
            )
        self.history.append(Advance(offers, end))

    def clear_until(self, end: int) -> None:
        """Do the second half of `advance`: solve the windows up to `end`."""
        self._roll(self.record, self.cleared, end, self.yielded)
        self.cleared = end

    def adopt_prices_of(self, run: PricingRun) -> None:
        """Make a pricing run's energy and line prices the days' own."""
        results = self._results_of(run)
        for name in self.market.places.keys() & {"lmp", "line_price"}:
            self.result(name)[:] = results[:, :, self.market.places[name]]

    def answers(self) -> Floats:
        """Return the dispatch and the results of days that are cleared, as one row for each."""
        parts = (self.dispatch, self._results, self.fallbacks)
        return np.hstack([part.reshape(len(self.seeds), -1) for part in parts])

    def take_answers(self, answers: Floats) -> None:
        """Clear whole days by copying what `answers` gave for the same days and offers."""
        dispatch, results, fallbacks = np.split(answers, [self.dispatch[0].size, -1], axis=1)
        self.dispatch[:] = dispatch.reshape(self.dispatch.shape)
        self._results[:] = results.reshape(self._results.shape)
        self.fallbacks[:] = fallbacks[:, 0]
        self.cleared = self.calendar.intervals

    def result(self, name: str) -> Floats:
        """Return a quantity or a price that `constraints.py` names, by [day, interval, item].

        The items are those that it lists under the name, such as the lines for "line_price".
        """
        return self._results[:, :, self.market.places[name]]

    def series(self, name: str) -> Floats:
        """Return a result that has a single item, such as "shortage", by [day, interval]."""
        return self._results[:, :, self.market.places[name].start]

    def lmp(self, buses: Ints, run: PricingRun | None = None) -> Floats:
        """Return the LMPs of some `buses` in $/MWh, by [day, bus, interval].

        They are those of the dispatch, unless a pricing `run` is given.
        """
        results = self._results if run is None else self._results_of(run)
        return self._lmp_in(results, buses)

    def tlmp(self, units: Ints, side: int) -> Floats:
        """Return the TLMPs of one side of some `units` in $/MWh, by [day, unit, interval].

        A unit that lacks the side gets its bus's LMP.
        """
        first_block = self.system.fleet.first
        lacks_side = first_block[units, side] == first_block[units, side + 1]
        tlmp = self.result("tlmp")[:, :, SIDES * units + side].transpose(0, 2, 1)
        lmp = self.lmp(self.system.buses_of(units))
        return np.where(lacks_side[:, None], lmp, tlmp)

    def state(self) -> Floats:
        """Return the state in which the next interval begins, by [day, unit, channel]."""
        if self.cleared == 0:
            return self.terms.state
        return self.dispatch[:, self.cleared - 1]

    def misreported(self) -> np.ndarray:
        """Return whether a unit's offer was ever other than the truth, by [day, unit]."""
        by_advance = [self.system.layout.misreporting(offers) for offers, _ in self.history]
        return np.any(by_advance, axis=0)

    def with_truthful(self, units: np.ndarray, days: Ints) -> "Batch":
        """Return some `days` cleared again from the same state, with some units' offers true.

        `units` is a mask of those units, by unit or by [day, unit].
        """
        again = Batch(
            self.system,
            self.seeds[days],
            self.engine,
            day=self.calendar.day,
            initial=self.terms.state[days],
            run_start=self.run_start[days],
        )
        for offers, end in self.history:
            again.advance(self.system.layout.with_truthful(offers[days], units), end)
        return again

    def some(self, days: Ints) -> "Batch":
        """Return a new batch with a copy of some of the `days`, cleared as far as they are."""
        part = copy.copy(self)
        for name in ("seeds", "run_start", "available", "fallbacks", "mitigated", *_ANSWERS):
            setattr(part, name, getattr(self, name)[days])
        blocks, limits, state = self.terms
        part.terms = Terms(blocks[days], limits[days], state[days])
        part.branches = self.branches._replace(bounds=self.branches.bounds[days])
        part.history = [Advance(offers[days], end) for offers, end in self.history]
        part.days = (self.system.fleet, self.calendar, part.seeds)
        part.day_ahead = self.day_ahead and self.day_ahead.some(days)
        part._priced = {
            run: _RunResults(results[days], priced)
            for run, (results, priced) in self._priced.items()
        }
        return part

    def take_over(self, days: Ints, other: "Batch", places: Ints) -> None:
        """Replace some `days` by another clearing of them, which `other` holds at `places`.

        Their offers, terms and answers are replaced, and all pricing runs are forgotten. So is the
        day-ahead market.
        """
        for name in _ANSWERS:
            getattr(self, name)[days] = getattr(other, name)[places]
        for table, other_table in zip(self.terms, other.terms, strict=True):
            table[days] = other_table[places]
        self.branches.bounds[days] = other.branches.bounds[places]
        for (offers, _), (other_offers, _) in zip(self.history, other.history, strict=True):
            offers[days] = other_offers[places]
        self.day_ahead = None
        self._priced = {}

    def true_terms(self) -> Terms:
        """Return the terms that truthful offers put in force, before any limit is relaxed.

        Only the day's own intervals are filled in, and not those past midnight.
        """
        fleet = self.system.fleet
        blocks, limits, state = self.terms
        terms = Terms(np.empty_like(blocks), np.empty_like(limits), state)
        offers = fleet.truth[None].repeat(len(self.seeds), axis=0)
        span = (0, self.calendar.intervals)
        take_offers(*self.days, offers, self.available, self.run_start, terms, span)
        return terms

    def washes(self) -> np.ndarray:
        """Return whether a unit charges and discharges at once, by [day, interval, unit]."""
        return np.minimum(self.dispatch[..., DISCHARGE], self.dispatch[..., CHARGE]) > AT_LIMIT

    def draw(self, day: int) -> Draw:
        """Return the demand, the forecasts and the order of priority of one of the batch's days."""
        return draw_day(self.calendar, self.seeds[day])

    def _lmp_in(self, results: Floats, buses: Ints) -> Floats:
        """The LMPs by [day, bus, interval] that follow from `results`, [day, interval, result]."""
        energy_price = results[:, None, :, self.market.places["lmp"].start]
        lmp = energy_price.repeat(len(buses), axis=1)
        network = self.system.network
        if network is not None:
            first_line = self.market.places["line_price"].start
            results = np.ascontiguousarray(results)
            add_congestion(lmp, results, first_line, network.limited_factors, buses)
        return lmp

    def _results_of(self, run: PricingRun) -> Floats:
        """A pricing run's results. Each interval's are worked out when they are first needed."""
        if run in self._priced:
            results, priced = self._priced[run]
        else:
            results = np.zeros_like(self._results)
            priced = 0
        reached = np.full(len(self.seeds), priced)
        if run.is_pmp and priced == 0 and self.cleared > 0:
            reached = self._price_quickly(run, results)

        # Without a network there is a single bus, which is repeated here for every unit.
        unit_count = self.calendar.units
        unit_buses = np.resize(self.system.buses_of(np.arange(unit_count)), unit_count)
        for t in range(reached.min(initial=self.cleared), self.cleared):
            record = self._pricing_record(run, t, results, unit_buses)
            # A day that the quick way has already priced starts at its end, and so is skipped.
            first = np.where(reached > t, t + 1, t)
            self._roll(record, first, end=t + 1, yielded=self.yielded.copy())
        self._priced[run] = _RunResults(results, self.cleared)
        return results

    def _price_quickly(self, run: PricingRun, results: Floats) -> Ints:
        """Let the engine take its quick way to PMP. Return by day the first window left unpriced.

        That way gives all of a day's windows the terms that were finally in force. So unless the
        run has hindsight, its answer is not used for a day on which some window saw other terms.
        It writes only to the states and the results.
        """
        reached = np.zeros(len(self.seeds), np.int64)
        record = self.record._replace(states=self.record.states.copy(), results=results)
        new_engine(self.engine).pay_the_past(self.market, record, reached, self.cleared)
        if not run.has_hindsight:
            reached[self._terms_changed_after(0)] = 0
        return reached

    def _terms_changed_after(self, t: int) -> np.ndarray:
        """By day, whether a new bid or a relaxed limit has changed the terms since window `t`."""
        has_bid_anew = any(t < end for _, end in self.history[:-1])
        return np.asarray(self.yielded[:, t + 1 :].any(axis=(1, 2)) | has_bid_anew)

    def _restore_advisory_terms(self, terms: Terms, t: int) -> None:
        """Write into `terms` what window `t` had in its advisory stages when it was cleared."""
        # The offers in force at window `t` were made at interval `first`.
        first = max((end for _, end in self.history if end <= t), default=0)
        offers = next(offers for offers, end in self.history if end > t)
        state = self.dispatch[:, first - 1].copy() if first > 0 else self.terms.state
        as_bid = Terms(np.empty_like(self.terms.blocks), np.empty_like(self.terms.limits), state)
        window_end = t + self.calendar.window
        span = (first, window_end)
        take_offers(*self.days, offers, self.available, self.run_start, as_bid, span)
        advisory = np.s_[:, t + 1 : window_end]
        terms.blocks[advisory] = as_bid.blocks[advisory]
        terms.limits[advisory] = as_bid.limits[advisory]

    def _pricing_record(self, run: PricingRun, t: int, results: Floats, unit_buses: Ints) -> Record:
        """The record for window `t` of a pricing run.

        All that an engine writes to is a copy, but for the run's own `results`. So a pricing run
        never changes the dispatch. The branches need no copy, since any that are relaxed for a
        window are restored after it.
        """
        blocks, limits, state = self.terms
        end = t + self.calendar.window
        terms = Terms(blocks[:, :end].copy(), limits[:, :end].copy(), state.copy())
        if not run.has_hindsight and self._terms_changed_after(t).any():
            self._restore_advisory_terms(terms, t)
        settled = self._lmp_in(results[:, :t], unit_buses)
        run.adjust(self.system.fleet, terms, settled)
        return Record(
            calendar=self.calendar,
            seeds=self.seeds,
            terms=terms.flat(),
            branches=self.branches,
            states=self.record.states.copy(),
            results=results,
            activated=self._activated.copy(),
            past=t if run.looks_back else 0,
        )

    def _roll(self, record: Record, first: Ints | int, end: int, yielded: np.ndarray) -> None:
        """Solve the windows from `first`, which may differ by day, up to `end`."""
        # This is quicker than np.full, and an environment comes here at every step.
        reached = np.empty(len(self.seeds), np.int64)
        reached[:] = first
        ends = np.empty(len(self.seeds), np.int64)
        ends[:] = end
        roll(new_engine(self.engine), self.market, record, reached, ends, yielded, self.fallbacks)


@compiled
def add_congestion(lmp: Floats, results: Floats, first: int, factors: Floats, buses: Ints) -> None:
    """Turn energy prices into the buses' LMPs, in place.

        LMP at a bus = energy price - sum over lines of shift factor * line price

    Args:
        lmp: By [day, bus, interval], the energy price in $/MWh, repeated for each of the `buses`.
        results: An engine's results, [day, interval, result].
        first: The result at which the lines' prices begin.
        factors: The shift factors of the lines that have limits, [line, bus of the network].
        buses: The network's number for each bus of `lmp`.
    """
    for day in range(len(lmp)):
        for t in range(lmp.shape[2]):
            for line in range(len(factors)):
                line_price = results[day, t, first + line]
                if line_price != 0.0:
                    for position in range(len(buses)):
                        lmp[day, position, t] -= factors[line, buses[position]] * line_price
