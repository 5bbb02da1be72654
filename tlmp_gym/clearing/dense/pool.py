"""The advisory problems of all forecast scenarios, solved together.

They share one matrix and one cost, and differ only in their demands. A dual simplex step depends on
neither demand nor bounds, so each basis is computed once and remembers where its steps lead. A
scenario is then solved by walking through known bases.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.dense.formulation import Layout, balance
from tlmp_gym.clearing.dense.simplex import crosses, list_movers, pivot, take_cheapest
from tlmp_gym.clearing.dense.tableau import (
    LOWER,
    OBJECTIVES,
    ROWS,
    SCRATCH,
    TERMS,
    UPPER,
    Lp,
    accumulate,
    dual_feasible,
    resting_value,
)
from tlmp_gym.clearing.window import AT_LIMIT
from tlmp_gym.jit import allocating, inlined, kernel, signed, unsigned, viewing
from tlmp_gym.scenario.streams import scramble

POOL_ENTRIES = 4_000_000
UNKNOWN, DEAD_END, BROKEN = -1, -2, -3
BASES, ROUND = range(2)
KEY, SEEN, FORCED, WATCHED = range(4)


class Pool(NamedTuple):
    """Bases of the advisory LP. A step is a row and a direction: 2 * row, plus 1 for downwards."""

    tableau: Floats
    basic: Ints
    nonbasic: Ints
    side: Floats
    place: Ints
    leads_to: Ints  # [basis, step]
    step_price: Floats  # [basis, step]: the rise in cost per MW that the row is out of bounds
    notes: Ints  # [basis, KEY | SEEN | FORCED | WATCHED]
    forced_gap: Floats  # [basis]
    watched: Ints  # [basis, i]: the rows that demand moves
    margins: Floats  # [basis, i, 2 + stage]: their bounds at zero demand, then their slopes
    home: Ints  # [scenario]: its present basis
    tally: Ints  # [BASES | ROUND]


@allocating
def new_pool(lp: Lp, stages: int, scenarios: int) -> Pool:
    rows, columns = lp.tableau.shape
    size = min(POOL_ENTRIES // (rows * columns), 256 + 32 * scenarios, 4096)
    return Pool(
        np.empty((size, rows, columns)),
        np.empty((size, rows), np.int64),
        np.empty((size, columns), np.int64),
        np.empty((size, columns)),
        np.empty((size, rows + columns), np.int64),
        np.empty((size, 2 * rows), np.int64),
        np.empty((size, 2 * rows)),
        np.empty((size, 4), np.int64),
        np.empty(size),
        np.empty((size, rows), np.int64),
        np.empty((size, rows, 2 + stages)),
        np.empty(scenarios, np.int64),
        np.empty(2, np.int64),
    )


@viewing
def at_basis(pool: Pool, lp: Lp, i: int) -> Lp:
    tableau, basic, nonbasic = pool.tableau[i], pool.basic[i], pool.nonbasic[i]
    side, place = pool.side[i], pool.place[i]
    return Lp(
        tableau, basic, nonbasic, side, place, lp.data, lp.terms, lp.shifts, lp.tally, lp.shortlist
    )


@kernel
def restart(pool: Pool, lp: Lp) -> bool:
    """Forget every basis but that of `lp`."""
    pool.tally[BASES] = pool.tally[ROUND] = 0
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
    pool.tally[ROUND] += 1
    steps, rise, dead_basis, dead_step = 0, 0.0, -1, -1
    for k in range(len(pool.home)):
        basis = unsigned(pool.home[k])
        for attempt in range(1000):
            if pool.notes[basis, SEEN] != pool.tally[ROUND]:
                _prepare(pool, lp, layout, signed(basis))
            step, gap = pool.notes[basis, FORCED], pool.forced_gap[basis]
            if step < 0:
                gap = -np.inf
                for i in range(pool.notes[basis, WATCHED]):
                    value = _demand_effect(pool, basis, i, forecasts, k)
                    below = pool.margins[basis, i, 0] - value
                    above = value - pool.margins[basis, i, 1]
                    if max(below, above) > gap:
                        gap, step = max(below, above), 2 * pool.watched[basis, i] + (above > below)
                if gap < -AT_LIMIT:
                    break
                if gap <= AT_LIMIT:
                    step, gap = _tied_step(pool, lp, signed(basis), forecasts, k), 0.0
                    if step < 0:
                        break
            if pool.leads_to[basis, step] == UNKNOWN:
                _explore(pool, lp, signed(basis), step)
            following = pool.leads_to[basis, step]
            if following == BROKEN or attempt == 999:
                return BROKEN, 0.0, -1, -1
            if following == DEAD_END:
                dead_basis, dead_step = signed(basis), step
                break
            steps += 1
            rise += weights[k] * gap * pool.step_price[basis, step]
            basis = unsigned(following)
        pool.home[k] = basis
    return steps, rise, dead_basis, dead_step


@inlined
def _demand_effect(pool: Pool, basis: int, i: int, forecasts: Floats, k: int) -> float:
    value = 0.0
    for s in range(pool.margins.shape[2] - 2):
        value += pool.margins[basis, i, 2 + s] * forecasts[k, s]
    return value


@inlined
def gather(view: Lp) -> None:
    """Set out the values of the nonbasic variables for `row_value`."""
    for j in range(len(view.nonbasic)):
        view.data[SCRATCH, j] = resting_value(view, j)


@inlined
def row_value(view: Lp, row: int) -> float:
    """A row's value at zero demand, where the balances are kept fixed. Call `gather` first."""
    value = 0.0
    for j in range(len(view.nonbasic)):
        value += view.tableau[unsigned(row), j] * view.data[SCRATCH, j]
    return value


@kernel
def _prepare(pool: Pool, lp: Lp, layout: Layout, basis: int) -> None:
    """Do the part of a basis's check that is the same for all scenarios."""
    view, watched, forced, worst = at_basis(pool, lp, basis), 0, -1, 0.0
    gather(view)
    for row in range(lp.tally[OBJECTIVES], lp.tally[ROWS]):
        value, variable, moves = row_value(view, row), view.basic[row], False
        margins = pool.margins[basis, watched]
        margins[0], margins[1] = lp.data[LOWER, variable] - value, lp.data[UPPER, variable] - value
        for s in range(layout.stages):
            margins[2 + s] = view.tableau[row, view.place[balance(layout, s)]]
            moves |= margins[2 + s] != 0.0
        if moves:
            pool.watched[basis, watched] = row
            watched += 1
            continue
        for down in range(2):
            gap = -margins[1] if down else margins[0]
            if gap > max(worst, AT_LIMIT):
                forced, worst = 2 * row + down, gap
            elif forced < 0 and gap >= -AT_LIMIT and crosses(view, row, 1.0 - 2.0 * down):
                forced = 2 * row + down
    pool.notes[basis, SEEN], pool.notes[basis, WATCHED] = pool.tally[ROUND], watched
    pool.notes[basis, FORCED], pool.forced_gap[basis] = forced, worst


@kernel
def _tied_step(pool: Pool, lp: Lp, basis: int, forecasts: Floats, k: int) -> int:
    view = at_basis(pool, lp, basis)
    for i in range(pool.notes[basis, WATCHED]):
        row, value = pool.watched[basis, i], _demand_effect(pool, unsigned(basis), i, forecasts, k)
        for down in range(2):
            touches = abs(value - pool.margins[basis, i, down]) <= AT_LIMIT
            if touches and crosses(view, row, 1.0 - 2.0 * down):
                return 2 * row + down
    return -1


@kernel
def _explore(pool: Pool, lp: Lp, basis: int, step: int) -> None:
    view, row, direction = at_basis(pool, lp, basis), step // 2, 1.0 - 2.0 * (step % 2)
    movers = list_movers(view, row, direction)
    pool.leads_to[basis, step] = BROKEN if movers else DEAD_END
    if not movers:
        return
    column = take_cheapest(view, row, movers)
    pool.step_price[basis, step] = abs(view.tableau[0, column] / view.tableau[row, column])
    # A basis is known by its variables, and by the sides that the nonbasic ones rest on.
    key = pool.notes[basis, KEY] ^ scramble(view.basic[row], signed(direction) + 1)
    key ^= scramble(view.nonbasic[column], signed(view.side[column]) + 1)
    for known in range(pool.tally[BASES]):
        if pool.notes[known, KEY] == key:
            pool.leads_to[basis, step] = known
            return
    if pool.tally[BASES] < len(pool.notes):
        fresh = at_basis(pool, lp, pool.tally[BASES])
        _copy_basis(view, fresh)
        pivot(fresh, row, column, direction)
        pool.leads_to[basis, step] = _adopt(pool, lp, key)


@kernel
def _adopt(pool: Pool, lp: Lp, key: int) -> int:
    """Take in the basis in the next free place, if it holds up against the LP as stated."""
    basis = pool.tally[BASES]
    view = at_basis(pool, lp, basis)
    if not (dual_feasible(view) and _solves_the_rows(view)):
        return BROKEN
    pool.tally[BASES] += 1
    pool.notes[basis, KEY], pool.notes[basis, SEEN] = key, -1
    for step in range(pool.leads_to.shape[1]):
        pool.leads_to[basis, step] = UNKNOWN
    return basis


@kernel
def _solves_the_rows(view: Lp) -> bool:
    """Whether the tableau satisfies each stated row for any values of the nonbasic variables."""
    residual, term, holds = view.data[SCRATCH, : len(view.nonbasic)], 0, True
    while term < view.tally[TERMS]:
        defined = view.terms[term, 0]
        for j in range(len(residual)):
            residual[j] = 0.0
        accumulate(view, residual, signed(defined), -1.0)
        while term < view.tally[TERMS] and view.terms[term, 0] == defined:
            accumulate(view, residual, signed(view.terms[term, 1]), view.terms[term, 2])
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
