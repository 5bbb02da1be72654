"""The L-shaped method: how the trunk learns the expected cost of many scenarios.

The trunk is the stages up to the binding one, and each scenario's advisory stages are a branch.
Cuts carry the tie rules' loosening too, so the rules hold exactly across scenarios.
"""

from typing import Any, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.dense.layout import (
    Layout,
    add_carried,
    allocate,
    load_demand,
    load_limits,
    lp_variable,
    open_markets,
    state_problem,
)
from tlmp_gym.clearing.dense.pool import (
    BROKEN,
    Pool,
    at_basis,
    basis_count,
    demand_effect,
    demand_slope,
    gather,
    new_pool,
    restart,
    row_value,
    walk,
)
from tlmp_gym.clearing.dense.simplex import FAILED, SOLVED, choose_sides, drift, solve
from tlmp_gym.clearing.dense.tableau import (
    RELATIVE_ERROR,
    Lp,
    add_cost,
    add_row,
    add_shift,
    add_term,
    row_count,
    sensitivity,
    set_bounds,
)
from tlmp_gym.clearing.interval import sum_count
from tlmp_gym.clearing.lazy import LazyConstraints, activate_reached
from tlmp_gym.clearing.window import Window
from tlmp_gym.jit import allocating, inlined, kernel, signed, unsigned

MAX_CUTS = 200


class Branches(NamedTuple):
    lp: Lp
    layout: Layout
    pool: Pool
    first_slopes: Floats  # of the first cut, by carried variable
    slopes: Floats  # of the latest
    shares: Floats  # [basis]: the probability of the scenarios that are at it
    demand_prices: Floats  # [basis, stage]


@allocating
def new_branches(layout: Layout, scenarios: int, branching: bool | None) -> Any:
    """Branches, or None if `branching` is: Numba then compiles nothing of this method."""
    if branching is None:
        return None
    links = layout.interval.carried_end
    lp = allocate(layout, signed(0), (1 + sum_count(layout.interval.price_ties.sums)) * links)
    pool = new_pool(lp, layout.stages, scenarios)
    shares, prices = np.empty(len(pool.notes)), np.empty((len(pool.notes), layout.stages))
    return Branches(lp, layout, pool, np.empty(links), np.empty(links), shares, prices)


@kernel
def solve_with_cuts(lp: Lp, layout: Layout, branches: Branches, window: Window, warm: bool) -> int:
    """Solve a trunk that has just been stated. If `warm`, the branches' costs are as they were."""
    if not _load_branches(branches, window, warm):
        return FAILED
    # Any bases give a valid cut. It goes into the cost, and a spare column holds the excess.
    first_slopes, slopes = branches.first_slopes, branches.slopes
    first_constant, first_loosening = _expected_cost(branches, window, first_slopes)
    for v in range(len(slopes)):
        row = add_row(lp)
        add_carried(lp, layout, row, layout.stages, v, 1.0)
        add_cost(lp, row, first_slopes[v])
    # The excess is scaled by K, so that one scenario's kink stands well clear of the tolerances.
    scale, excess, one = float(len(window.weights)), layout.columns - 2, layout.columns - 1
    add_cost(lp, excess, 1.0 / scale)
    lp.side[excess], latest = 1.0, excess
    set_bounds(lp, excess, 0.0, np.inf)
    set_bounds(lp, one, 1.0, 1.0)
    choose_sides(lp)
    while row_count(lp) + 2 <= len(lp.basic):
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
            constant, loosening = _expected_cost(branches, window, slopes)
            for v in range(len(slopes)):
                slopes[v] = scale * _less(first_slopes[v], slopes[v])
            constant = scale * _less(first_constant, constant)
            loosening = scale * _less(first_loosening, loosening)
            # Its value comes from the walk's own sum, which has no large terms to cancel.
            room = lp.variables[latest]["value"] - scale * rise
            latest = _add_cut(lp, layout, slopes, constant, loosening, room)
            add_term(lp, latest, excess, 1.0)
        if dead_basis >= 0:
            _forbid_state(lp, layout, branches, dead_basis, dead_step)
    return FAILED


@inlined
def _less(first: float, second: float) -> float:
    return first - second if abs(first - second) > RELATIVE_ERROR * abs(first) else 0.0


@inlined
def _end_state(layout: Layout, v: int) -> int:
    """The trunk's variable for the state that it hands to the branches."""
    return layout.columns + layout.rows + v


@kernel
def _load_branches(branches: Branches, window: Window, warm: bool) -> bool:
    lp, layout, pool = branches.lp, branches.layout, branches.pool
    blocks, limits = window.terms.blocks[window.past + 1 :], window.terms.limits[window.past + 1 :]
    if not warm or 2 * basis_count(pool) > len(pool.notes):
        state_problem(lp, layout, blocks)
        open_markets(lp, layout, signed(0))
        if not restart(pool, lp):
            return False
    for s in range(layout.stages):
        load_limits(lp, layout, s, blocks[s], limits[s])
        load_demand(lp, layout, s, 0.0, window.patterns[1 + s])
    return True


@kernel
def _add_cut(
    lp: Lp, layout: Layout, slopes: Floats, constant: float, loosening: float, room: float
) -> int:
    """Add the row `slopes * state + constant >= 0`, whose present value is `room`."""
    row = add_row(lp)
    for v in range(len(slopes)):
        if slopes[v] != 0.0:
            add_term(lp, row, _end_state(layout, v), slopes[v])
    add_term(lp, row, layout.columns - 1, constant)
    own = lp.variables[row]
    own["lower"], own["loosening"], own["value"] = 0.0, loosening, room
    return row


@kernel
def _hand_over_state(trunk: Lp, layout: Layout, branch: Lp) -> None:
    """Fix the branches' initial state, and pass on how each tie rule moves it."""
    links, shifts = layout.interval.carried_end, trunk.shifts[: trunk.used[0]["shifts"]]
    branch.used[0]["shifts"] = first = 0
    for v in range(links):
        state = _end_state(layout, v)
        set_bounds(branch, v, trunk.variables[state]["value"], trunk.variables[state]["value"])
        add_shift(branch, 0, v, drift(trunk, ~trunk.place[state]))
    for end in range(1, len(shifts) + 1):
        if end == len(shifts) or shifts[end]["rank"] != shifts[first]["rank"]:
            for v in range(links):
                amount = 0.0
                for i in range(first, end):
                    rate = sensitivity(trunk, _end_state(layout, v), shifts[i]["variable"])
                    amount += rate * shifts[i]["amount"]
                if amount != 0.0:
                    add_shift(branch, shifts[first]["rank"], v, amount)
            first = end


@kernel
def _expected_cost(branches: Branches, window: Window, slopes: Floats) -> tuple[float, float]:
    """The cut that the scenarios' present bases give: `slopes`, its constant and its loosening."""
    pool, layout, shares = branches.pool, branches.layout, branches.shares
    for basis in range(basis_count(pool)):
        shares[basis] = 0.0
    for k in range(len(pool.home)):
        shares[unsigned(pool.home[k])] += window.weights[k]
    for v in range(len(slopes)):
        slopes[v] = 0.0
    constant = loosening = 0.0
    for basis in range(basis_count(pool)):
        if shares[basis] != 0.0:
            view = at_basis(pool, branches.lp, basis)
            constant += _add_slopes(view, signed(0), shares[basis], slopes)
            loosening += shares[basis] * drift(view, 0)
            for s in range(layout.stages):
                branches.demand_prices[basis, s] = demand_slope(view, layout, 0, s)
    for k in range(len(pool.home)):
        basis, cost = unsigned(pool.home[k]), 0.0
        for s in range(layout.stages if window.weights[k] else 0):
            cost += branches.demand_prices[basis, s] * window.forecasts[k, s]
        constant += window.weights[k] * cost
    return constant, loosening


@kernel
def _add_slopes(view: Lp, row: int, factor: float, slopes: Floats) -> float:
    """Add a multiple of a row's slopes in the state, and return that of its constant."""
    gather(view)
    constant = row_value(view, row)
    for v in range(len(slopes)):
        slopes[v] += factor * view.tableau[row, v]
        constant -= view.tableau[row, v] * view.variables[v]["lower"]
    return factor * constant


@kernel
def _forbid_state(lp: Lp, layout: Layout, branches: Branches, basis: int, step: int) -> None:
    """A row that no advisory decision can bring within bounds becomes a limit on the trunk."""
    view, slopes = at_basis(branches.pool, branches.lp, basis), branches.slopes
    row, direction = step // 2, 1.0 - 2.0 * (step % 2)
    own = view.variables[view.basic[row]]
    bound = own["lower"] if direction > 0 else own["upper"]
    for v in range(len(slopes)):
        slopes[v] = 0.0
    constant = _add_slopes(view, row, direction, slopes) - direction * bound
    loosening = own["loosening"] + direction * drift(view, row)
    _add_cut(lp, layout, slopes, constant, loosening, direction * (row_value(view, row) - bound))


@kernel
def branches_touch(
    lazy: LazyConstraints, branches: Branches, window: Window, activated: np.ndarray
) -> bool:
    """Scenarios at one basis differ only in the rows that demand moves."""
    pool, lp, layout, found = branches.pool, branches.lp, branches.layout, False
    for basis in range(basis_count(pool)):
        view, first = at_basis(pool, lp, basis), True
        for k in range(len(pool.home)):
            if pool.home[k] != basis:
                continue
            if first:
                gather(view)
                for j in range(len(view.nonbasic)):
                    lp.variables[view.nonbasic[j]]["value"] = view.scratch[j]
                for row in range(lp.objectives, row_count(lp)):
                    lp.variables[view.basic[row]]["value"] = row_value(view, row)
                first = False
            for i in range(pool.notes[basis]["watched"]):
                moved = pool.watched[basis, i]
                value = moved["value"] + demand_effect(pool, basis, i, window.forecasts, k)
                lp.variables[view.basic[moved["row"]]]["value"] = value
            for s in range(layout.stages):
                blocks = lp.variables[lp_variable(layout, s, layout.interval.carried_end) :]
                found |= activate_reached(
                    lazy, blocks, window.forecasts[k, s], window.patterns[1 + s], activated
                )
    return found
