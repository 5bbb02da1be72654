"""A window's tree as an LP for the revised method: its costs, its bounds, and its answer."""

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records
from tlmp_gym.clearing.dense.layout import (
    Layout,
    load_demand,
    load_state,
    lp_variable,
    read_quantities,
    turn_of,
)
from tlmp_gym.clearing.dense.tableau import SHIFT
from tlmp_gym.clearing.interval import entry_range, sum_count
from tlmp_gym.clearing.revised.basis import Basis, empty, has_room, new_basis, rebound, suspect
from tlmp_gym.clearing.revised.merit import fall_asleep, new_merit
from tlmp_gym.clearing.revised.pivots import exchange, express, list_rates
from tlmp_gym.clearing.revised.ratios import choose_sides, new_ties
from tlmp_gym.clearing.revised.simplex import Solver
from tlmp_gym.clearing.revised.tree import Tree, branch_of, groups_of, matrix_of, variable_at
from tlmp_gym.jit import allocating, inlined, kernel, unsigned
from tlmp_gym.scenario.days import Draw
from tlmp_gym.scenario.streams import uniform


@allocating
def new_problem(tree: Tree, start: Ints, room: int, order: Ints) -> tuple[Basis, Solver]:
    """`start` is from `row_starts`, and `room` is for the core."""
    (rows, columns), groups = matrix_of(tree, start), groups_of(tree)
    basis = new_basis(rows, columns, min(room, tree.layout.rows + 1) + 1, groups.start[-1])
    ties = new_ties(tree.layout, tree.trunk - 1, order)
    return basis, Solver(new_merit(basis), groups, ties, _shifts(tree, order))


@allocating
def _shifts(tree: Tree, order: Ints) -> Records:
    ties, used, rank = tree.layout.interval.price_ties, 0, 0
    shifts = np.empty(len(ties.sums.entries), SHIFT)
    for turn in range(-1, len(order)):
        for i in turn_of(ties, order, turn):
            rank += 1
            for k in entry_range(ties.sums, i):
                term, shift = ties.sums.entries[k], shifts[used]
                shift["rank"], shift["amount"] = rank, term["coefficient"]
                shift["variable"] = lp_variable(tree.layout, tree.trunk - 1, term["variable"])
                used += 1
    return shifts


@kernel
def start_cold(basis: Basis, solver: Solver, tree: Tree, blocks: Records, weights: Floats) -> None:
    """State the costs. An equation starts on its last slack, where sides alone make it optimal."""
    layout, interval = tree.layout, tree.layout.interval
    empty(basis, solver.groups.numbers)
    for node in range(layout.stages):
        stage, weight = tree.stage[node], 1.0
        if node >= tree.trunk:
            weight = weights[branch_of(tree, node)]
        for v in range(interval.carried_end, len(interval.variables)):
            stated, j = interval.variables[v], variable_at(tree, node, v)
            if j < 0:
                continue
            own, dual, is_bid = basis.variables[j], basis.duals[j], v < interval.bid_columns_end
            own["loosening"], own["urgency"] = stated["loosening"], weight**2
            if is_bid or (v < interval.columns_end and node >= tree.trunk - 1):
                cost = blocks[stage, stated["source"]]["cost"] if is_bid else stated["cost"]
                own["cost"] = dual["reduced"] = weight * cost
                own["upper"], dual["side"] = stated["high"], tree.merged.moves[v]
                # Like units keep one order in all nodes, or they would swap at their ramp limits.
                turn = solver.ties.own[v - interval.carried_end]["level"] + 0.1 * uniform(0, j)
                dual["arbitrary"] = dual["arbitrary_cost"] = 1.0 + turn
    for node in range(tree.trunk - 1, layout.stages):
        for v in range(interval.bid_columns_end + 1, interval.columns_end, 2):
            row = interval.variables[v]["row"]
            if not interval.variables[row]["loosening"]:
                _solve_for(basis, lp_variable(layout, node, row), variable_at(tree, node, v))
    for i in range(tree.restated):
        column, row = layout.columns - tree.restated + i, len(basis.variables) - tree.restated + i
        own, equation = basis.variables[column], basis.variables[row]
        own["lower"], own["upper"], equation["lower"], equation["upper"] = -np.inf, np.inf, 0.0, 0.0
        basis.duals[column]["side"] = 1.0
        _solve_for(basis, row, column)
    choose_sides(basis, solver.ties)
    fall_asleep(basis, solver.merit)


@kernel
def _solve_for(basis: Basis, equation: int, column: int) -> None:
    if has_room(basis):
        express(basis, equation)
        list_rates(basis, equation, False)
        exchange(basis, equation, column, 0.0)


@inlined
def load_bids(basis: Basis, tree: Tree, stage: int, blocks: Records, limits: Records) -> None:
    """Give a stage's nodes their bounds. Few differ from those of the window before."""
    layout, interval, bounds, changed = tree.layout, tree.layout.interval, tree.bounds, 0
    for v in range(interval.carried_end, interval.bid_rows_end):
        bounds[v]["low"] = bounds[v]["high"] = 0.0
    for v in range(interval.carried_end, interval.bid_columns_end):
        own, block = (
            bounds[unsigned(v if stage < tree.trunk else tree.merged.lead[v])],
            blocks[v - interval.carried_end],
        )
        own["low"], own["high"] = own["low"] + block["low"], own["high"] + block["high"]
    for v in range(interval.columns_end, interval.bid_rows_end):
        limit = limits[unsigned(interval.variables[v]["source"])]
        bounds[v]["low"], bounds[v]["high"] = limit["low"], limit["high"]
    for v in range(interval.carried_end, interval.bid_rows_end):
        j = variable_at(tree, stage, v)
        if j >= 0 and not interval.bid_columns_end <= v < interval.columns_end:
            own, bounds[unsigned(changed)]["variable"] = basis.variables[unsigned(j)], v
            changed += (own["lower"] != bounds[v]["low"]) | (own["upper"] != bounds[v]["high"])
    for node in range(stage, layout.stages, layout.stages if stage < tree.trunk else tree.depth):
        for i in range(changed):
            v = bounds[i]["variable"]
            rebound(basis, variable_at(tree, node, v), bounds[v]["low"], bounds[v]["high"])


@inlined
def load_market(basis: Basis, layout: Layout, node: int, demand: float, pattern: int) -> None:
    load_demand(basis, layout, node, demand, pattern)
    for v in range(layout.interval.bid_rows_end, len(layout.interval.variables)):
        suspect(basis, lp_variable(layout, node, v))


@inlined
def load_initial(basis: Basis, layout: Layout, state: Floats) -> None:
    load_state(basis, layout, state)
    for j in range(layout.interval.carried_end):
        rebound(basis, j, basis.variables[j]["lower"], basis.variables[j]["upper"])


@inlined
def demand_at(tree: Tree, draw: Draw, t: int, node: int) -> tuple[float, int]:
    """A node's demand in window `t`, and its load pattern."""
    step = tree.stage[node] - tree.trunk
    demand = draw.demand[t] if step < 0 else draw.forecasts[t, branch_of(tree, node), step]
    return demand, draw.patterns[t + 1 + step]


@kernel
def read_answer(basis: Basis, layout: Layout, binding: int, state: Floats, results: Floats) -> None:
    interval = layout.interval
    read_quantities(basis, layout, binding, interval.state, state)
    read_quantities(basis, layout, binding, interval.quantities, results)
    for i in range(sum_count(interval.prices)):
        total = 0.0
        for k in entry_range(interval.prices, i):
            v = lp_variable(layout, binding, interval.prices.entries[k]["variable"])
            paid = basis.variables[v]["cost"] - basis.duals[v]["reduced"]
            total += interval.prices.entries[k]["coefficient"] * paid
        results[sum_count(interval.quantities) + i] = total
