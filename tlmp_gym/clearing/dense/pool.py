"""The advisory problems of all forecast scenarios, solved together.

They share one matrix and one cost, and differ only in their demands. A dual simplex step depends on
neither demand nor bounds, so each basis is computed once and remembers where its steps lead. A
scenario is then solved by walking through known bases.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.clearing.dense.layout import Layout, lp_variable
from tlmp_gym.clearing.dense.simplex import crosses, list_movers, pivot, take_cheapest
from tlmp_gym.clearing.dense.tableau import Lp, accumulate, dual_feasible, resting_value, row_count
from tlmp_gym.jit import allocating, inlined, kernel, signed, unsigned, viewing
from tlmp_gym.scenario.streams import scramble
from tlmp_gym.scenario.terms import AT_LIMIT

POOL_ENTRIES = 4_000_000
UNKNOWN, DEAD_END, BROKEN = -1, -2, -3
# The round in which a basis was last `seen`, a step that is `forced` on all its scenarios by that
# `gap`, and how many of its rows are `watched` because demand moves them.
_NOTE = fields("gap", "key seen forced watched")
_WATCH = fields("value lower upper", "row")  # at zero demand, and how far demand may move it
_STEP = fields("price", "leads_to")  # the rise in cost per MW that the row is out of bounds
_USED = fields("", "bases rounds")


class Pool(NamedTuple):
    """Bases of the advisory LP. A step is a row and a direction: 2 * row, plus 1 for downwards."""

    tableau: Floats
    basic: Ints
    nonbasic: Ints
    side: Floats
    place: Ints
    steps: Records  # [basis, step]
    notes: Records  # [basis]
    watched: Records  # [basis, i]
    slopes: Floats  # [basis, i, stage]: of the watched rows, per MW of demand
    home: Ints  # [scenario]: its present basis
    used: Records


@allocating
def new_pool(lp: Lp, stages: int, scenarios: int) -> Pool:
    rows, columns = lp.tableau.shape
    size = min(POOL_ENTRIES // max(rows * columns, 1), 256 + 32 * scenarios, 4096)
    return Pool(
        np.empty((size, rows, columns)),
        np.empty((size, rows), np.int64),
        np.empty((size, columns), np.int64),
        np.empty((size, columns)),
        np.empty((size, rows + columns), np.int64),
        np.empty((size, 2 * rows), _STEP),
        np.empty(size, _NOTE),
        np.empty((size, rows), _WATCH),
        np.empty((size, rows, stages)),
        np.empty(scenarios, np.int64),
        np.empty(1, _USED),
    )


@inlined
def basis_count(pool: Pool) -> int:
    return pool.used[0]["bases"]


@viewing
def at_basis(pool: Pool, lp: Lp, i: int) -> Lp:
    own = pool.tableau[i], pool.basic[i], pool.nonbasic[i], pool.side[i], pool.place[i]
    stated = lp.variables, lp.terms, lp.shifts, lp.used, lp.objectives, lp.scratch, lp.shortlist
    return Lp(*(own + stated))


@kernel
def restart(pool: Pool, lp: Lp) -> bool:
    """Forget every basis but that of `lp`."""
    pool.used[0]["bases"] = pool.used[0]["rounds"] = 0
    for k in range(len(pool.home)):
        pool.home[k] = 0
    _copy_basis(lp, at_basis(pool, lp, 0))
    return _adopt(pool, lp, signed(0)) == 0


@kernel
def walk(
    pool: Pool, lp: Lp, layout: Layout, forecasts: Floats, weights: Floats
) -> tuple[int, float, int, int]:
    """Bring every scenario to its optimal basis for the state that is fixed in `lp`.

    Returns the steps taken (or BROKEN), the expected cost they added, and the basis and step at
    which some scenario proved infeasible (or -1).
    """
    pool.used[0]["rounds"] += 1
    steps, rise, dead_basis, dead_step = 0, 0.0, -1, -1
    for k in range(len(pool.home)):
        basis = unsigned(pool.home[k])
        for attempt in range(1000):
            if pool.notes[basis]["seen"] != pool.used[0]["rounds"]:
                _prepare(pool, lp, layout, signed(basis))
            step, gap = pool.notes[basis]["forced"], pool.notes[basis]["gap"]
            if step < 0:
                gap = -np.inf
                for i in range(pool.notes[basis]["watched"]):
                    value = demand_effect(pool, basis, i, forecasts, k)
                    watch = pool.watched[basis, i]
                    below, above = watch["lower"] - value, value - watch["upper"]
                    if max(below, above) > gap:
                        gap, step = max(below, above), 2 * watch["row"] + (above > below)
                if gap < -AT_LIMIT:
                    break
                if gap <= AT_LIMIT:
                    step, gap = _tied_step(pool, lp, signed(basis), forecasts, k), 0.0
                    if step < 0:
                        break
            if pool.steps[basis, step]["leads_to"] == UNKNOWN:
                _explore(pool, lp, signed(basis), step)
            following = pool.steps[basis, step]["leads_to"]
            if following == BROKEN or attempt == 999:
                return BROKEN, 0.0, -1, -1
            if following == DEAD_END:
                dead_basis, dead_step = signed(basis), step
                break
            steps += 1
            rise += weights[k] * gap * pool.steps[basis, step]["price"]
            basis = unsigned(following)
        pool.home[k] = basis
    return steps, rise, dead_basis, dead_step


@inlined
def demand_effect(pool: Pool, basis: int, i: int, forecasts: Floats, k: int) -> float:
    value = 0.0
    for s in range(pool.slopes.shape[2]):
        value += pool.slopes[basis, i, s] * forecasts[k, s]
    return value


@inlined
def gather(view: Lp) -> None:
    """Set out the values of the nonbasic variables for `row_value`."""
    for j in range(len(view.nonbasic)):
        view.scratch[j] = resting_value(view, j)


@inlined
def row_value(view: Lp, row: int) -> float:
    """A row's value at zero demand, at which the bounds are kept. Call `gather` first."""
    value = 0.0
    for j in range(len(view.nonbasic)):
        value += view.tableau[unsigned(row), j] * view.scratch[j]
    return value


@inlined
def demand_slope(view: Lp, layout: Layout, row: int, stage: int) -> float:
    """How far a row moves against its bounds for each MW of a stage's demand."""
    slope, first = 0.0, lp_variable(layout, stage, layout.interval.bid_rows_end)
    for v in range(first, first + len(layout.interval.variables) - layout.interval.bid_rows_end):
        place, per_demand = view.place[unsigned(v)], view.variables[unsigned(v)]["per_demand"]
        if place >= 0:
            slope += view.tableau[row, unsigned(place)] * per_demand
        elif place == ~row:
            slope -= per_demand
    return slope


@kernel
def _prepare(pool: Pool, lp: Lp, layout: Layout, basis: int) -> None:
    """Do the part of a basis's check that is the same for all scenarios."""
    view, watched, forced, worst = at_basis(pool, lp, basis), 0, -1, 0.0
    gather(view)
    for row in range(lp.objectives, row_count(lp)):
        value, own, moves = row_value(view, row), lp.variables[view.basic[row]], False
        watch = pool.watched[basis, watched]
        watch["lower"], watch["upper"] = own["lower"] - value, own["upper"] - value
        for s in range(layout.stages):
            pool.slopes[basis, watched, s] = demand_slope(view, layout, row, s)
            moves |= pool.slopes[basis, watched, s] != 0.0
        if moves:
            watch["row"], watch["value"] = row, value
            watched += 1
            continue
        for down in range(2):
            gap = -watch["upper"] if down else watch["lower"]
            if gap > max(worst, AT_LIMIT):
                forced, worst = 2 * row + down, gap
            elif forced < 0 and gap >= -AT_LIMIT and crosses(view, row, 1.0 - 2.0 * down):
                forced = 2 * row + down
    note = pool.notes[basis]
    note["seen"], note["watched"] = pool.used[0]["rounds"], watched
    note["forced"], note["gap"] = forced, worst


@kernel
def _tied_step(pool: Pool, lp: Lp, basis: int, forecasts: Floats, k: int) -> int:
    view = at_basis(pool, lp, basis)
    for i in range(pool.notes[basis]["watched"]):
        watch, value = (
            pool.watched[basis, i],
            demand_effect(pool, unsigned(basis), i, forecasts, k),
        )
        for down in range(2):
            touches = abs(value - (watch["upper"] if down else watch["lower"])) <= AT_LIMIT
            if touches and crosses(view, watch["row"], 1.0 - 2.0 * down):
                return 2 * watch["row"] + down
    return -1


@kernel
def _explore(pool: Pool, lp: Lp, basis: int, step: int) -> None:
    view, row, direction = at_basis(pool, lp, basis), step // 2, 1.0 - 2.0 * (step % 2)
    movers = list_movers(view, row, direction)
    pool.steps[basis, step]["leads_to"] = BROKEN if movers else DEAD_END
    if not movers:
        return
    column = take_cheapest(view, row, movers)
    pool.steps[basis, step]["price"] = abs(view.tableau[0, column] / view.tableau[row, column])
    # A basis is known by its variables, and by the sides that the nonbasic ones rest on.
    key = pool.notes[basis]["key"] ^ scramble(view.basic[row], signed(direction) + 1)
    key ^= scramble(view.nonbasic[column], signed(view.side[column]) + 1)
    for known in range(basis_count(pool)):
        if pool.notes[known]["key"] == key:
            pool.steps[basis, step]["leads_to"] = known
            return
    if basis_count(pool) < len(pool.notes):
        fresh = at_basis(pool, lp, basis_count(pool))
        _copy_basis(view, fresh)
        pivot(fresh, row, column, direction, 0.0)
        pool.steps[basis, step]["leads_to"] = _adopt(pool, lp, key)


@kernel
def _adopt(pool: Pool, lp: Lp, key: int) -> int:
    """Take in the basis in the next free place, if it holds up against the LP as stated."""
    basis = basis_count(pool)
    view = at_basis(pool, lp, basis)
    if not (dual_feasible(view) and _solves_the_rows(view)):
        return BROKEN
    pool.used[0]["bases"] += 1
    pool.notes[basis]["key"], pool.notes[basis]["seen"] = key, -1
    for step in range(pool.steps.shape[1]):
        pool.steps[basis, step]["leads_to"] = UNKNOWN
    return basis


@kernel
def _solves_the_rows(view: Lp) -> bool:
    """Whether the tableau satisfies each stated row for any values of the nonbasic variables."""
    residual, term, holds = view.scratch[: len(view.nonbasic)], 0, True
    while term < view.used[0]["terms"]:
        defined = view.terms[term]["defined"]
        for j in range(len(residual)):
            residual[j] = 0.0
        accumulate(view, residual, defined, -1.0)
        while term < view.used[0]["terms"] and view.terms[term]["defined"] == defined:
            accumulate(view, residual, view.terms[term]["summand"], view.terms[term]["coefficient"])
            term += 1
        for j in range(len(residual)):
            holds &= abs(residual[j]) <= 1e-11
    return holds


@kernel
def _copy_basis(source: Lp, target: Lp) -> None:
    for row in range(len(source.basic)):
        target.basic[row] = source.basic[row]
        for j in range(len(source.nonbasic)):
            target.tableau[row, j] = source.tableau[row, j]
    for j in range(len(source.nonbasic)):
        target.nonbasic[j], target.side[j] = source.nonbasic[j], source.side[j]
    for v in range(len(source.place)):
        target.place[v] = source.place[v]
