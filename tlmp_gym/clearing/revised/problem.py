"""A window's tree as an LP for the revised dual simplex: its costs, its bounds, and its answer.

A cold start states the costs and builds a dual feasible basis, as a crash procedure does. Each
window then loads its bids, its demands and its initial state.

Invariant: loading changes only bounds, so the basis stays dual feasible. New costs need a new cold
start.
"""

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records
from tlmp_gym.clearing.branches import Branches, fill_node_blocks
from tlmp_gym.clearing.dense.layout import (
    Layout,
    load_demand,
    load_state,
    lp_variable,
    read_quantities,
)
from tlmp_gym.clearing.interval import entry_range, sum_count
from tlmp_gym.clearing.revised.basis import (
    Basis,
    change_bounds,
    has_room,
    mark_candidate,
    new_basis,
    reset_basis,
)
from tlmp_gym.clearing.revised.dispatch_ties import TieBreaker, choose_sides, new_tie_breaker
from tlmp_gym.clearing.revised.leaving import new_candidate_groups
from tlmp_gym.clearing.revised.matrix import matrix_by_column, matrix_by_row
from tlmp_gym.clearing.revised.partial_pricing import new_merit_orders, start_partial_pricing
from tlmp_gym.clearing.revised.pivots import btran, compute_pivot_row, pivot
from tlmp_gym.clearing.revised.price_ties import new_shifts
from tlmp_gym.clearing.revised.ratio_test import BREAKPOINT
from tlmp_gym.clearing.revised.simplex import Solver
from tlmp_gym.clearing.revised.tree import Tree, branch_of, variable_at
from tlmp_gym.jit import allocating, inlined, kernel, signed, unsigned
from tlmp_gym.scenario.days import Draw
from tlmp_gym.scenario.streams import uniform
from tlmp_gym.scenario.terms import Terms

_ARBITRARY_STREAM = 0  # the random numbers in the arbitrary objective are the same on every day


@allocating
def new_problem(
    tree: Tree, row_starts: Ints, most_binding: int, owner_order: Ints
) -> tuple[Basis, Solver]:
    """Build a tree's matrix, and allocate all that solving it needs.

    Args:
        tree: The shape of the LP.
        row_starts: The result of `count_entries` for that tree.
        most_binding: How many binding rows the reduced basis has room for.
        owner_order: The owners in order of priority, for the tie rules.
    """
    layout = tree.layout
    binding_node = tree.trunk - 1
    rows = matrix_by_row(tree, row_starts)
    columns = matrix_by_column(rows, layout.columns)
    groups = new_candidate_groups(tree)
    capacity = min(most_binding, layout.rows + 1) + 1
    basis = new_basis(rows, columns, capacity, candidate_words=groups.first_word[-1])
    solver = Solver(
        merit=new_merit_orders(basis),
        groups=groups,
        ties=new_tie_breaker(layout, binding_node, owner_order),
        breakpoints=np.empty(layout.columns + layout.rows, BREAKPOINT),
        shifts=new_shifts(layout, binding_node, owner_order),
    )
    return basis, solver


@kernel
def start_cold(basis: Basis, solver: Solver, tree: Tree, blocks: Records, weights: Floats) -> None:
    """State the costs, and build a dual feasible basis in which only the equations bind.

    `blocks` is by [stage, block], and `weights` has the scenarios' probabilities.
    """
    reset_basis(basis, solver.groups.bits)
    for node in range(tree.layout.stages):
        weight = 1.0 if node < tree.trunk else weights[branch_of(tree, node)]
        _state_node(basis, solver.ties, tree, node, blocks, weight)
    _bind_market_equations(basis, tree)
    _bind_restating_equations(basis, tree)
    choose_sides(basis, solver.ties)
    start_partial_pricing(basis, solver.merit)


@inlined
def _state_node(
    basis: Basis, ties: TieBreaker, tree: Tree, node: int, blocks: Records, weight: float
) -> None:
    """State what stays the same from window to window in a node of probability `weight`."""
    interval = tree.layout.interval
    stage = tree.stage[node]
    has_market = node >= tree.trunk - 1
    for local in range(interval.carried_end, len(interval.variables)):
        variable = variable_at(tree, node, local)
        if variable < 0:
            continue
        stated = interval.variables[local]
        primal = basis.variables[variable]
        primal["loosening"] = stated["loosening"]
        primal["weight"] = weight**2

        if local < interval.bid_columns_end:
            cost = blocks[stage, stated["source"]]["cost"]
        elif local < interval.columns_end and has_market:
            cost = stated["cost"]
        else:
            # A row has no cost, and the slacks of a stage without a market stay fixed at zero.
            continue
        dual = basis.duals[variable]
        primal["cost"] = weight * cost
        primal["upper"] = stated["high"]
        dual["reduced"] = primal["cost"]
        dual["side"] = 1.0 if tree.merged.can_move[local] else 0.0

        # Like units keep one order in all nodes, or they would swap at their ramp limits.
        level = ties.owner_entries[local - interval.carried_end]["level"]
        position = level + 0.1 * uniform(_ARBITRARY_STREAM, variable)
        dual["arbitrary_cost"] = 1.0 + position
        dual["arbitrary_reduced"] = dual["arbitrary_cost"]


@inlined
def _bind_market_equations(basis: Basis, tree: Tree) -> None:
    """Make each market equation binding, with the second of its two slacks basic.

    From there, the choice of sides alone makes the basis dual feasible.
    """
    layout = tree.layout
    interval = layout.interval
    for node in range(tree.trunk - 1, layout.stages):
        for slack in range(interval.bid_columns_end + 1, interval.columns_end, 2):
            row = interval.variables[slack]["row"]
            is_equation = not interval.variables[row]["loosening"]
            if is_equation:
                _solve_for(basis, lp_variable(layout, node, row), variable_at(tree, node, slack))


@inlined
def _bind_restating_equations(basis: Basis, tree: Tree) -> None:
    """Make each restated state a free basic column, and its equation binding."""
    for i in range(tree.restated):
        column = tree.layout.columns - tree.restated + i
        equation = len(basis.variables) - tree.restated + i
        basis.variables[column]["lower"] = -np.inf
        basis.variables[column]["upper"] = np.inf
        basis.variables[equation]["lower"] = 0.0
        basis.variables[equation]["upper"] = 0.0
        # Without a side, the column would count as fixed and be missing from the pivot row.
        basis.duals[column]["side"] = 1.0
        _solve_for(basis, equation, column)


@kernel
def _solve_for(basis: Basis, equation: int, column: int) -> None:
    """Pivot a column into the basis in place of an equation, which then binds for good."""
    if has_room(basis):
        btran(basis, equation)
        compute_pivot_row(basis, equation, complete=False)
        pivot(basis, leaving=equation, entering=column, side=0.0)


@inlined
def load_window_bids(basis: Basis, tree: Tree, terms: Terms, branches: Branches) -> None:
    """Give every node the bounds that are bid, from a window's flat `terms` and its `branches`."""
    for stage in range(tree.trunk + tree.depth):
        blocks = terms.blocks[stage]
        limits = terms.limits[stage]
        # A stage's first node has the stage's number. Beyond the trunk, each branch has another.
        if stage < tree.trunk:
            load_bids(basis, tree, stage, blocks, limits, node_count=signed(1))
        elif len(branches.blocks) == 0:
            load_bids(basis, tree, stage, blocks, limits, node_count=tree.scenarios)
        else:
            for branch in range(tree.scenarios):
                fill_node_blocks(blocks, branches, branch, stage - tree.trunk, tree.node_blocks)
                node = stage + branch * tree.depth
                load_bids(basis, tree, node, tree.node_blocks, limits, node_count=signed(1))


@kernel
def load_bids(
    basis: Basis, tree: Tree, first_node: int, blocks: Records, limits: Records, node_count: int
) -> None:
    """Give the bounds of these `blocks` and `limits` to a node, and to its like in later branches.

    Few bounds differ from those of the window before, and only those are touched. So all
    `node_count` nodes must have had the same bounds.
    """
    _gather_bounds(tree, first_node, blocks, limits)
    changed_count = _list_changed_bounds(basis, tree, first_node)
    bounds = tree.stage_bounds
    for branch in range(node_count):
        node = first_node + branch * tree.depth
        for i in range(changed_count):
            local = bounds[i]["changed"]
            variable = variable_at(tree, node, local)
            change_bounds(basis, variable, bounds[local]["low"], bounds[local]["high"])


@inlined
def _gather_bounds(tree: Tree, node: int, blocks: Records, limits: Records) -> None:
    """Fill `Tree.stage_bounds`. Beyond the trunk, a lead gets the sum of its columns' bounds."""
    interval = tree.layout.interval
    bounds = tree.stage_bounds
    for local in range(interval.carried_end, interval.bid_rows_end):
        bounds[local]["low"] = 0.0
        bounds[local]["high"] = 0.0
    for local in range(interval.carried_end, interval.bid_columns_end):
        lead = local if node < tree.trunk else tree.merged.lead[local]
        total = bounds[unsigned(lead)]
        block = blocks[local - interval.carried_end]
        total["low"] += block["low"]
        total["high"] += block["high"]
    for local in range(interval.columns_end, interval.bid_rows_end):
        limit = limits[unsigned(interval.variables[local]["source"])]
        bounds[local]["low"] = limit["low"]
        bounds[local]["high"] = limit["high"]


@inlined
def _list_changed_bounds(basis: Basis, tree: Tree, node: int) -> int:
    """List and count the gathered bounds that differ from those that the node has."""
    interval = tree.layout.interval
    bounds = tree.stage_bounds
    count = 0
    for local in range(interval.carried_end, interval.bid_rows_end):
        variable = variable_at(tree, node, local)
        is_slack = interval.bid_columns_end <= local < interval.columns_end
        if variable >= 0 and not is_slack:
            primal = basis.variables[unsigned(variable)]
            # To avoid a branch, each variable is written, and overwritten if it has not changed.
            bounds[unsigned(count)]["changed"] = local
            has_changed = primal["lower"] != bounds[local]["low"]
            has_changed |= primal["upper"] != bounds[local]["high"]
            count += 1 if has_changed else 0
    return count


@inlined
def load_market(basis: Basis, layout: Layout, node: int, demand: float, pattern: int) -> None:
    """Set the bounds of a node's market rows, for a demand in MW and a load pattern."""
    load_demand(basis, layout, node, demand, pattern)
    for local in range(layout.interval.bid_rows_end, len(layout.interval.variables)):
        mark_candidate(basis, lp_variable(layout, node, local))


@inlined
def load_initial_state(basis: Basis, layout: Layout, state: Floats) -> None:
    """Fix the root's carried variables at the state in which the interval before it ended."""
    load_state(basis, layout, state)
    # That only wrote the bounds, so the values have yet to follow.
    for carried in range(layout.interval.carried_end):
        primal = basis.variables[carried]
        change_bounds(basis, carried, primal["lower"], primal["upper"])


@inlined
def demand_at(tree: Tree, draw: Draw, t: int, node: int) -> tuple[float, int]:
    """Return the demand in MW and the load pattern of a node that has a market, in window `t`."""
    step = tree.stage[node] - tree.trunk  # it is -1 for the binding interval
    demand = draw.demand[t] if step < 0 else draw.forecasts[t, branch_of(tree, node), step]
    return demand, draw.patterns[t + 1 + step]


@kernel
def read_answer(
    basis: Basis, layout: Layout, binding_node: int, state: Floats, results: Floats
) -> None:
    """Write the binding interval's final `state`, and its quantities and then prices as `results`.

    The reduced costs must be up to date, as `verify_optimal` leaves them.
    """
    interval = layout.interval
    read_quantities(basis, layout, binding_node, interval.state, state)
    read_quantities(basis, layout, binding_node, interval.quantities, results)
    for price in range(sum_count(interval.prices)):
        total = 0.0
        for k in entry_range(interval.prices, price):
            entry = interval.prices.entries[k]
            variable = lp_variable(layout, binding_node, entry["variable"])
            paid = basis.variables[variable]["cost"] - basis.duals[variable]["reduced"]
            total += entry["coefficient"] * paid
        results[sum_count(interval.quantities) + price] = total
