"""One window by the compiled engine: a single LP for one scenario, the L-shaped method for more.

With more, the trunk (the stages up to the binding one) learns the expected cost of the branches
from cuts. Cuts carry the tie rules' loosening too, so the rules hold exactly across scenarios.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.dense import branches
from tlmp_gym.clearing.dense.branches import BASES, BROKEN, Pool, at_basis, row_value
from tlmp_gym.clearing.dense.formulation import (
    MAX_ENTRIES,
    Layout,
    add_power,
    allocate,
    balance,
    find_links,
    fix,
    link_row,
    load_limits,
    load_state,
    make_layout,
    row_count,
    start_balances,
    state_problem,
    state_tie_rules,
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
    dual_feasible,
    new_lp,
    primal_feasible,
    sensitivity,
)
from tlmp_gym.clearing.window import Chain, Window
from tlmp_gym.jit import allocating, inlined, kernel, signed, unsigned
from tlmp_gym.scenario.fleet import SOC

MAX_CUTS = 200
CONSTANT, LOOSENING = -2, -1  # a cut is a slope for each link, then these


class Solver(NamedTuple):
    trunk: Lp
    layout: Layout
    branch: Lp
    branch_layout: Layout  # without stages if there is one scenario
    pool: Pool
    cuts: Floats  # [3, link + 2]: the first cut, the latest, and room for one more
    shares: Floats  # [basis]: the probability of the scenarios that are at it
    fits: bool


@allocating
def new_solver(window: Window, horizon: Chain) -> Solver:
    """Room for windows of this shape. `horizon` covers them all, to tell which limits can bind."""
    chain, scenarios = window.chain, len(window.weights)
    links, link_of = find_links(horizon)
    advisory = len(chain.blocks) - window.past - 1 if scenarios > 1 else 0
    trunk = make_layout(chain, links, link_of, len(chain.blocks) - advisory, True, 2 * (advisory > 0))
    branch = make_layout(chain, links, link_of, advisory, False, 0)
    extra_rows, ranks = (len(links) + MAX_CUTS) * (advisory > 0), 2 + 3 * len(chain.first)
    fits = (row_count(trunk) + extra_rows) * trunk.columns <= MAX_ENTRIES
    fits &= row_count(branch) * branch.columns <= branches.MAX_BRANCH_ENTRIES
    unused = new_lp(1, 1, 0, 0)
    branch_lp = allocate(branch, 0, ranks * len(links)) if fits and advisory else unused
    pool = branches.new_pool(branch_lp, advisory, scenarios if fits and advisory else 0)
    trunk_lp = allocate(trunk, extra_rows, ranks) if fits else unused
    cuts, shares = np.empty((3, len(links) + 2)), np.empty(len(pool.notes))
    return Solver(trunk_lp, trunk, branch_lp, branch, pool, cuts, shares, fits)


@kernel
def solve_window(solver: Solver, window: Window, warm: bool) -> int:
    """Leave a checked answer in the trunk. `warm`: the last window had this shape and these costs."""
    lp, layout = solver.trunk, solver.layout
    two_stage = solver.branch_layout.stages > 0
    if two_stage and not _prepare_branches(solver, window, warm):
        return FAILED
    if two_stage or not warm:
        state_problem(lp, layout, window.chain, 0)
        state_tie_rules(lp, layout, window)
        if two_stage:
            _state_first_cut(solver, window)
        start_balances(lp, layout, window, window.past)
    load_limits(lp, layout, window.chain, 0)
    load_state(lp, layout, window.chain)
    fix(lp, balance(layout, window.past), window.demand)
    for step in range(layout.stages - window.past - 1):
        fix(lp, balance(layout, window.past + 1 + step), window.forecasts[0, step])
    status = _add_cuts(solver, window) if two_stage else solve(lp)
    if status == SOLVED and not (primal_feasible(lp) and dual_feasible(lp)):
        return FAILED
    return status


@inlined
def _end_state(layout: Layout, link: int) -> int:
    """The trunk's variable for the state that it hands to the branches."""
    return link_row(layout, layout.stages, link)


@kernel
def _prepare_branches(solver: Solver, window: Window, warm: bool) -> bool:
    lp, layout, pool = solver.branch, solver.branch_layout, solver.pool
    if not warm or 2 * pool.count[BASES] > len(pool.notes):
        state_problem(lp, layout, window.chain, window.past + 1)
        start_balances(lp, layout, window, 0)
        for s in range(layout.stages):
            fix(lp, balance(layout, s), 0.0)
        if not branches.restart(pool, lp):
            return False
    load_limits(lp, layout, window.chain, window.past + 1)
    return True


@kernel
def _state_first_cut(solver: Solver, window: Window) -> None:
    """Any bases give a valid cut. It goes into the cost, and a spare column holds the excess."""
    lp, layout, last = solver.trunk, solver.layout, solver.layout.stages - 1
    _expected_cost(solver, window, solver.cuts[0])
    for link in range(len(layout.links)):
        u, channel, row = layout.links[link, 0], layout.links[link, 1], add_row(lp)
        if channel == SOC:
            add_term(lp, row, link_row(layout, last, link), 1.0)
        else:
            add_power(lp, layout, window.chain.first[u], row, last, channel, 1.0)
        add_cost(lp, row, solver.cuts[0, link])
    excess, one = layout.columns - 2, layout.columns - 1
    # The excess is scaled by K, so that one scenario's kink stands well clear of the tolerances.
    add_cost(lp, excess, 1.0 / len(window.weights))
    lp.side[excess], lp.data[UPPER, excess] = 1.0, np.inf
    fix(lp, one, 1.0)


@kernel
def _add_cuts(solver: Solver, window: Window) -> int:
    lp, scale = solver.trunk, float(len(window.weights))
    first, cut = solver.cuts[0], solver.cuts[1]
    latest = excess = solver.layout.columns - 2
    while lp.count[ROWS] + 2 <= len(lp.basic):
        status = solve(lp)
        if status != SOLVED:
            return status
        _hand_over_state(solver)
        steps, rise, dead_basis, dead_step = branches.walk(
            solver.pool, solver.branch, solver.branch_layout, window.forecasts, window.weights
        )
        if steps == BROKEN:
            return FAILED
        if steps == 0 and dead_basis < 0:
            return SOLVED
        if steps:
            _expected_cost(solver, window, cut)
            for i in range(len(cut)):
                change = first[i] - cut[i]
                cut[i] = scale * change if abs(change) > ROUNDING * abs(first[i]) else 0.0
            # Its value comes from the walk's own sum, which has no large terms to cancel.
            room = lp.data[VALUE, latest] - scale * rise
            latest = _add_cut(solver, cut, room)
            add_term(lp, latest, excess, 1.0)
        if dead_basis >= 0:
            _forbid_state(solver, dead_basis, dead_step)
    return FAILED


@kernel
def _add_cut(solver: Solver, cut: Floats, room: float) -> int:
    """Add the row `cut >= 0`, whose present value is `room`."""
    lp, layout = solver.trunk, solver.layout
    row = add_row(lp)
    for link in range(len(layout.links)):
        if cut[link] != 0.0:
            add_term(lp, row, _end_state(layout, link), cut[link])
    add_term(lp, row, layout.columns - 1, cut[CONSTANT])
    lp.data[LOWER, row], lp.data[GIVE, row], lp.data[VALUE, row] = 0.0, cut[LOOSENING], room
    return row


@kernel
def _hand_over_state(solver: Solver) -> None:
    """Fix the branches' initial state, and pass on how each tie rule moves it."""
    trunk, branch, links = solver.trunk, solver.branch, len(solver.layout.links)
    branch.count[SHIFTS] = 0
    for link in range(links):
        state = _end_state(solver.layout, link)
        fix(branch, link, trunk.data[VALUE, state])
        add_shift(branch, 0, link, drift(trunk, ~trunk.place[state]))
    for i in range(trunk.count[SHIFTS]):
        for link in range(links):
            rate = sensitivity(trunk, _end_state(solver.layout, link), signed(trunk.shifts[i, 1]))
            if rate != 0.0:
                add_shift(branch, signed(trunk.shifts[i, 0]), link, rate * trunk.shifts[i, 2])


@kernel
def _expected_cost(solver: Solver, window: Window, cut: Floats) -> None:
    """The cut that the scenarios' present bases give."""
    pool, layout = solver.pool, solver.branch_layout
    for basis in range(pool.count[BASES]):
        solver.shares[basis] = 0.0
    for i in range(len(cut)):
        cut[i] = 0.0
    demand_cost = 0.0
    for k in range(len(pool.home)):
        basis, cost = unsigned(pool.home[k]), 0.0
        solver.shares[basis] += window.weights[k]
        for s in range(layout.stages):
            # A balance never leaves the column that it was first pivoted to.
            place = unsigned(solver.branch.place[unsigned(balance(layout, s))])
            cost += pool.tableau[basis, 0, place] * window.forecasts[k, s]
        demand_cost += window.weights[k] * cost
    cut[CONSTANT] = demand_cost
    for basis in range(pool.count[BASES]):
        if solver.shares[basis] != 0.0:
            _add_row_to_cut(at_basis(pool, solver.branch, basis), 0, solver.shares[basis], cut)


@kernel
def _add_row_to_cut(view: Lp, row: int, factor: float, cut: Floats) -> None:
    constant = row_value(view, row)
    for link in range(len(cut) - 2):
        cut[link] += factor * view.tableau[row, link]
        constant -= view.tableau[row, link] * view.data[LOWER, link]
    cut[CONSTANT] += factor * constant
    cut[LOOSENING] += factor * drift(view, row)


@kernel
def _forbid_state(solver: Solver, basis: int, step: int) -> None:
    """A row that no advisory decision can bring within bounds becomes a limit on the trunk."""
    view, cut = at_basis(solver.pool, solver.branch, basis), solver.cuts[2]
    row, direction = step // 2, 1.0 - 2.0 * (step % 2)
    bound = view.data[LOWER if direction > 0 else UPPER, view.basic[row]]
    for i in range(len(cut)):
        cut[i] = 0.0
    cut[CONSTANT], cut[LOOSENING] = -direction * bound, view.data[GIVE, view.basic[row]]
    _add_row_to_cut(view, row, direction, cut)
    _add_cut(solver, cut, direction * (row_value(view, row) - bound))
