"""The subproblems of the L-shaped method, and the Benders cuts that their bases give.

A subproblem is one scenario's advisory stages, which start from the state in which the master
problem ends. All scenarios share one LP, and `bunching` finds each one's basis. At a fixed basis,
every row is a linear function of that state. The expected cost row gives an optimality cut, and a
row that cannot be brought within its bounds gives a feasibility cut.

Invariants: the LP's bounds are those of zero demand. Its first columns are the carried variables,
which are fixed and so stay in those columns at every basis.
"""

from typing import Any, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.dense.basis_pool import (
    BasisPool,
    at_basis,
    basis_count,
    decode_step,
    new_pool,
    restart_pool,
)
from tlmp_gym.clearing.dense.bunching import (
    demand_effect,
    demand_slope,
    gather_nonbasic_values,
    row_value,
)
from tlmp_gym.clearing.dense.layout import Layout, load_demand, load_limits, lp_variable
from tlmp_gym.clearing.dense.perturbation import loosening_effect
from tlmp_gym.clearing.dense.problem import allocate, open_markets, state_problem
from tlmp_gym.clearing.dense.tableau import COST_ROW, Lp, row_count
from tlmp_gym.clearing.interval import sum_count
from tlmp_gym.clearing.lazy import LazyConstraints, activate_reached
from tlmp_gym.clearing.window import Window
from tlmp_gym.jit import allocating, inlined, kernel, signed, unsigned


class Subproblems(NamedTuple):
    """The LP of the advisory stages, the pool of its bases, and working space for the cuts."""

    lp: Lp
    layout: Layout
    pool: BasisPool
    first_slopes: Floats  # [carried variable]: those of the window's first optimality cut
    slopes: Floats  # [carried variable]: those of the cut that is being made
    probabilities: Floats  # [basis]: the total of the scenarios that are at it
    demand_prices: Floats  # [basis, stage]: the cost of a MW of demand, in $/MWh


class Cut(NamedTuple):
    """A linear function of the state, but for its slopes, since a kernel cannot return an array."""

    constant: float
    loosening: float  # how far the function rises when every limit is widened by its loosening


@allocating
def new_subproblems(layout: Layout, scenarios: int, branching: bool | None) -> Any:
    """Allocate the `Subproblems` of so many scenarios, each with the stages of `layout`.

    If `branching` is None the result is None, and Numba compiles nothing of the L-shaped method.
    """
    if branching is None:
        return None
    state_size = layout.interval.carried_end
    ranks = 1 + sum_count(layout.interval.price_ties.sums)  # the loosening comes first
    lp = allocate(layout, extra_rows=signed(0), shifts=ranks * state_size)
    pool = new_pool(lp, layout.stages, scenarios)
    return Subproblems(
        lp=lp,
        layout=layout,
        pool=pool,
        first_slopes=np.empty(state_size),
        slopes=np.empty(state_size),
        probabilities=np.empty(len(pool.bases)),
        demand_prices=np.empty((len(pool.bases), layout.stages)),
    )


@kernel
def load_subproblems(subproblems: Subproblems, window: Window, warm_start: bool) -> bool:
    """Load a window's advisory stages. Return False if their starting basis fails its check.

    `warm_start` says that the costs are those of the window before. The pool is then kept, unless
    it is more than half full.
    """
    lp = subproblems.lp
    layout = subproblems.layout
    pool = subproblems.pool
    blocks = window.terms.blocks[window.past + 1 :]
    limits = window.terms.limits[window.past + 1 :]
    if not warm_start or 2 * basis_count(pool) > len(pool.bases):
        state_problem(lp, layout, blocks)
        open_markets(lp, layout, first_stage=signed(0))
        if not restart_pool(pool, lp):
            return False
    for stage in range(layout.stages):
        load_limits(lp, layout, stage, blocks[stage], limits[stage])
        load_demand(lp, layout, stage, demand=0.0, pattern=window.patterns[1 + stage])
    return True


@kernel
def optimality_cut(subproblems: Subproblems, window: Window, slopes: Floats) -> Cut:
    """Return the lower bound on the expected cost that the scenarios' present bases give.

    Its slopes are written into `slopes`, [carried variable], in $/MWh.
    """
    pool = subproblems.pool
    layout = subproblems.layout
    probabilities = subproblems.probabilities
    demand_prices = subproblems.demand_prices
    for basis in range(basis_count(pool)):
        probabilities[basis] = 0.0
    for scenario in range(len(pool.scenario_basis)):
        probabilities[unsigned(pool.scenario_basis[scenario])] += window.weights[scenario]

    # The cost at zero demand is the same for all scenarios at one basis.
    for v in range(len(slopes)):
        slopes[v] = 0.0
    constant = 0.0
    loosening = 0.0
    for basis in range(basis_count(pool)):
        if probabilities[basis] == 0.0:
            continue
        view = at_basis(pool, subproblems.lp, basis)
        constant += _add_row_slopes(view, signed(COST_ROW), probabilities[basis], slopes)
        loosening += probabilities[basis] * loosening_effect(view, COST_ROW)
        for stage in range(layout.stages):
            demand_prices[basis, stage] = demand_slope(view, layout, COST_ROW, stage)

    # Each scenario adds the cost of its own demand.
    for scenario in range(len(pool.scenario_basis)):
        if window.weights[scenario] == 0.0:
            continue  # The demand prices of its basis may not have been worked out.
        scenario_basis = unsigned(pool.scenario_basis[scenario])
        cost = 0.0
        for stage in range(layout.stages):
            cost += demand_prices[scenario_basis, stage] * window.forecasts[scenario, stage]
        constant += window.weights[scenario] * cost
    return Cut(constant, loosening)


@kernel
def feasibility_cut(subproblems: Subproblems, basis: int, step: int) -> tuple[Cut, float]:
    """Return the cut from a step that is a dead end, and the cut's value at the present state.

    No advisory decision can bring that step's row within its bound, so the state must. The cut is
    the row's distance inside the bound, in MW. Its slopes are written into `subproblems.slopes`.
    """
    view = at_basis(subproblems.pool, subproblems.lp, basis)
    slopes = subproblems.slopes
    row, direction = decode_step(step)
    basic = view.variables[view.basic[row]]
    bound = basic["lower"] if direction > 0 else basic["upper"]
    for v in range(len(slopes)):
        slopes[v] = 0.0
    constant = _add_row_slopes(view, row, direction, slopes) - direction * bound
    loosening = basic["loosening"] + direction * loosening_effect(view, row)
    value = direction * (row_value(view, row) - bound)
    return Cut(constant, loosening), value


@kernel
def _add_row_slopes(view: Lp, row: int, factor: float, slopes: Floats) -> float:
    """Take `factor` times a row as a function of the state, add its slopes and return its constant.

    It leaves the nonbasic values gathered, so that `row_value` may follow.
    """
    gather_nonbasic_values(view)
    constant = row_value(view, row)
    for v in range(len(slopes)):
        slopes[v] += factor * view.tableau[row, v]
        constant -= view.tableau[row, v] * view.variables[v]["lower"]
    return factor * constant


@kernel
def activate_in_subproblems(
    lazy: LazyConstraints, subproblems: Subproblems, window: Window, activated: np.ndarray
) -> bool:
    """Activate the lazy constraints that any scenario's answer reaches. Return whether any is new.

    They are marked in `activated`, [market row]. The scenarios are taken basis by basis, since
    those at one basis differ only in the rows that move with demand.
    """
    pool = subproblems.pool
    lp = subproblems.lp
    layout = subproblems.layout
    any_new = False
    for basis in range(basis_count(pool)):
        view = at_basis(pool, lp, basis)
        has_values = False
        for scenario in range(len(pool.scenario_basis)):
            if pool.scenario_basis[scenario] != basis:
                continue
            if not has_values:
                _set_values_at_zero_demand(view)
                has_values = True
            for i in range(pool.bases[basis]["demand_rows"]):
                demand_row = pool.demand_rows[basis, i]
                effect = demand_effect(pool, basis, i, window.forecasts, scenario)
                lp.variables[view.basic[demand_row["row"]]]["value"] = demand_row["value"] + effect
            for stage in range(layout.stages):
                blocks = lp.variables[lp_variable(layout, stage, layout.interval.carried_end) :]
                demand = window.forecasts[scenario, stage]
                pattern = window.patterns[1 + stage]
                any_new |= activate_reached(lazy, blocks, demand, pattern, activated)
    return any_new


@inlined
def _set_values_at_zero_demand(view: Lp) -> None:
    """Give the variables their values at this basis, which bunching itself never stores."""
    gather_nonbasic_values(view)
    for column in range(len(view.nonbasic)):
        view.variables[view.nonbasic[column]]["value"] = view.scratch[column]
    for row in range(view.objectives, row_count(view)):
        view.variables[view.basic[row]]["value"] = row_value(view, row)
