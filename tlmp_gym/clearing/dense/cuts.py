"""The L-shaped method: how the trunk learns the expected cost of many scenarios.

The trunk is the stages up to the binding one, and each scenario's advisory stages are a branch.
Cuts carry the tie rules' loosening too, so the rules hold exactly across scenarios.
"""

from typing import Any, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.dense.formulation import (
    Layout,
    add_power,
    allocate,
    balance,
    fix,
    link_row,
    load_limits,
    start_balances,
    state_problem,
)
from tlmp_gym.clearing.dense.pool import (
    BASES,
    BROKEN,
    Pool,
    at_basis,
    gather,
    new_pool,
    restart,
    row_value,
    walk,
)
from tlmp_gym.clearing.dense.simplex import FAILED, SOLVED, drift, solve
from tlmp_gym.clearing.dense.tableau import (
    GIVE,
    LOWER,
    ROUNDING,
    ROWS,
    SHIFTS,
    UPPER,
    VALUE,
    Lp,
    add_cost,
    add_row,
    add_shift,
    add_term,
    sensitivity,
)
from tlmp_gym.clearing.window import Window
from tlmp_gym.jit import allocating, inlined, kernel, signed, unsigned
from tlmp_gym.scenario.fleet import SOC

MAX_CUTS = 200
CONSTANT, LOOSENING = -2, -1  # a cut is a slope for each link, then these


class Branches(NamedTuple):
    lp: Lp
    layout: Layout
    pool: Pool
    cuts: Floats  # [3, link + 2]: the first cut, the latest, and room for one more
    shares: Floats  # [basis]: the probability of the scenarios that are at it


@allocating
def new_branches(layout: Layout, scenarios: int, ranks: int, branching: bool | None) -> Any:
    """Branches, or None if `branching` is: Numba then compiles nothing of this method."""
    if branching is None:
        return None
    lp = allocate(layout, 0, ranks * len(layout.links))
    pool = new_pool(lp, layout.stages, scenarios)
    cuts, shares = np.empty((3, len(layout.links) + 2)), np.empty(len(pool.notes))
    return Branches(lp, layout, pool, cuts, shares)


@inlined
def _end_state(layout: Layout, link: int) -> int:
    """The trunk's variable for the state that it hands to the branches."""
    return link_row(layout, layout.stages, link)


@kernel
def prepare_branches(branches: Branches, window: Window, warm: bool) -> bool:
    lp, layout, pool = branches.lp, branches.layout, branches.pool
    if not warm or 2 * pool.tally[BASES] > len(pool.notes):
        state_problem(lp, layout, window.chain, window.past + 1)
        start_balances(lp, layout, window, signed(0))
        for s in range(layout.stages):
            fix(lp, balance(layout, s), 0.0)
        if not restart(pool, lp):
            return False
    load_limits(lp, layout, window.chain, window.past + 1)
    return True


@kernel
def state_first_cut(lp: Lp, layout: Layout, branches: Branches, window: Window) -> None:
    """Any bases give a valid cut. It goes into the cost, and a spare column holds the excess."""
    last = layout.stages - 1
    _expected_cost(branches, window, branches.cuts[0])
    for link in range(len(layout.links)):
        u, channel, row = layout.links[link, 0], layout.links[link, 1], add_row(lp)
        if channel == SOC:
            add_term(lp, row, link_row(layout, last, link), 1.0)
        else:
            add_power(lp, layout, window.chain.first[u], row, last, channel, 1.0)
        add_cost(lp, row, branches.cuts[0, link])
    excess, one = layout.columns - 2, layout.columns - 1
    # The excess is scaled by K, so that one scenario's kink stands well clear of the tolerances.
    add_cost(lp, excess, 1.0 / len(window.weights))
    lp.side[excess], lp.data[UPPER, excess] = 1.0, np.inf
    fix(lp, one, 1.0)


@kernel
def solve_with_cuts(lp: Lp, layout: Layout, branches: Branches, window: Window) -> int:
    scale = float(len(window.weights))
    first, cut = branches.cuts[0], branches.cuts[1]
    latest = excess = layout.columns - 2
    while lp.tally[ROWS] + 2 <= len(lp.basic):
        status = solve(lp)
        if status != SOLVED:
            return status
        _hand_over_state(lp, layout, branches.lp)
        steps, rise, dead_basis, dead_step = walk(
            branches.pool, branches.lp, branches.layout, window.forecasts, window.weights
        )
        if steps == BROKEN:
            return FAILED
        if steps == 0 and dead_basis < 0:
            return SOLVED
        if steps:
            _expected_cost(branches, window, cut)
            for i in range(len(cut)):
                change = first[i] - cut[i]
                cut[i] = scale * change if abs(change) > ROUNDING * abs(first[i]) else 0.0
            # Its value comes from the walk's own sum, which has no large terms to cancel.
            room = lp.data[VALUE, latest] - scale * rise
            latest = _add_cut(lp, layout, cut, room)
            add_term(lp, latest, excess, 1.0)
        if dead_basis >= 0:
            _forbid_state(lp, layout, branches, dead_basis, dead_step)
    return FAILED


@kernel
def _add_cut(lp: Lp, layout: Layout, cut: Floats, room: float) -> int:
    """Add the row `cut >= 0`, whose present value is `room`."""
    row = add_row(lp)
    for link in range(len(layout.links)):
        if cut[link] != 0.0:
            add_term(lp, row, _end_state(layout, link), cut[link])
    add_term(lp, row, layout.columns - 1, cut[CONSTANT])
    lp.data[LOWER, row], lp.data[GIVE, row], lp.data[VALUE, row] = 0.0, cut[LOOSENING], room
    return row


@kernel
def _hand_over_state(trunk: Lp, layout: Layout, branch: Lp) -> None:
    """Fix the branches' initial state, and pass on how each tie rule moves it."""
    links = len(layout.links)
    branch.tally[SHIFTS] = 0
    for link in range(links):
        state = _end_state(layout, link)
        fix(branch, link, trunk.data[VALUE, state])
        add_shift(branch, 0, link, drift(trunk, ~trunk.place[state]))
    for i in range(trunk.tally[SHIFTS]):
        for link in range(links):
            rate = sensitivity(trunk, _end_state(layout, link), signed(trunk.shifts[i, 1]))
            if rate != 0.0:
                add_shift(branch, signed(trunk.shifts[i, 0]), link, rate * trunk.shifts[i, 2])


@kernel
def _expected_cost(branches: Branches, window: Window, cut: Floats) -> None:
    """The cut that the scenarios' present bases give."""
    pool, layout = branches.pool, branches.layout
    for basis in range(pool.tally[BASES]):
        branches.shares[basis] = 0.0
    for i in range(len(cut)):
        cut[i] = 0.0
    demand_cost = 0.0
    for k in range(len(pool.home)):
        basis, cost = unsigned(pool.home[k]), 0.0
        branches.shares[basis] += window.weights[k]
        for s in range(layout.stages):
            # A balance never leaves the column that it was first pivoted to.
            place = unsigned(branches.lp.place[unsigned(balance(layout, s))])
            cost += pool.tableau[basis, 0, place] * window.forecasts[k, s]
        demand_cost += window.weights[k] * cost
    cut[CONSTANT] = demand_cost
    for basis in range(pool.tally[BASES]):
        if branches.shares[basis] != 0.0:
            _add_row_to_cut(at_basis(pool, branches.lp, basis), 0, branches.shares[basis], cut)


@kernel
def _add_row_to_cut(view: Lp, row: int, factor: float, cut: Floats) -> None:
    gather(view)
    constant = row_value(view, row)
    for link in range(len(cut) - 2):
        cut[link] += factor * view.tableau[row, link]
        constant -= view.tableau[row, link] * view.data[LOWER, link]
    cut[CONSTANT] += factor * constant
    cut[LOOSENING] += factor * drift(view, row)


@kernel
def _forbid_state(lp: Lp, layout: Layout, branches: Branches, basis: int, step: int) -> None:
    """A row that no advisory decision can bring within bounds becomes a limit on the trunk."""
    view, cut = at_basis(branches.pool, branches.lp, basis), branches.cuts[2]
    row, direction = step // 2, 1.0 - 2.0 * (step % 2)
    bound = view.data[LOWER if direction > 0 else UPPER, view.basic[row]]
    for i in range(len(cut)):
        cut[i] = 0.0
    cut[CONSTANT], cut[LOOSENING] = -direction * bound, view.data[GIVE, view.basic[row]]
    _add_row_to_cut(view, row, direction, cut)
    _add_cut(lp, layout, cut, direction * (row_value(view, row) - bound))
