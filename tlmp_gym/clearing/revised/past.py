"""All of a day's PMP pricing runs on one basis, for one scenario and one market row.

The LP has a stage for every interval. A stage is empty until a window reaches it. Once it is past,
its price moves from its row into its columns' costs, which leaves the basis optimal.
"""

from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.dense.layout import lp_variable
from tlmp_gym.clearing.dense.simplex import SOLVED
from tlmp_gym.clearing.interval import Interval, entry_range, sum_count
from tlmp_gym.clearing.revised.basis import Basis, holds, rebound
from tlmp_gym.clearing.revised.pivots import release
from tlmp_gym.clearing.revised.problem import (
    load_bids,
    load_initial,
    load_market,
    new_problem,
    read_answer,
    start_cold,
)
from tlmp_gym.clearing.revised.rolling import MOST_IN_CORE, MOST_TERMS, reduced
from tlmp_gym.clearing.revised.simplex import Solver, solve
from tlmp_gym.clearing.revised.tree import Tree, make_tree, row_starts
from tlmp_gym.clearing.window import Record, terms_from
from tlmp_gym.jit import compiled, kernel, signed
from tlmp_gym.scenario.days import Draw, draw_windows


@compiled
def price_days(whole: Interval, record: Record, reached: Ints, end: int) -> None:
    """As `Engine.pay_the_past`."""
    for day in range(len(reached)):
        draw = draw_windows(record.calendar, record.seeds[day], signed(0), end)
        stages = end + draw.depths[end - 1]
        interval, merged = reduced(whole, record, day, signed(0), end, False)
        tree = make_tree(interval, merged, signed(1), stages - 1, signed(1))
        start = row_starts(tree)
        if start[-1] > MOST_TERMS:
            continue
        basis, solver = new_problem(tree, start, signed(MOST_IN_CORE), draw.order)
        # Only the energy price is wanted, so no other tie matters.
        for j in range(len(solver.ties.own)):
            solver.ties.own[j]["amount"] = 0.0
            for level in range(solver.ties.common.shape[1]):
                solver.ties.common[j, level] = 0.0
        solver = Solver(solver.merit, solver.groups, solver.ties, solver.shifts[:1])
        reached[day] = _run(basis, solver, tree, record, day, draw, end)


@kernel
def _run(
    basis: Basis, solver: Solver, tree: Tree, record: Record, day: int, draw: Draw, end: int
) -> int:
    layout, opened = tree.layout, 0
    blocks, limits, state = terms_from(record, day, signed(0), layout.stages)
    start_cold(basis, solver, tree, blocks, record.calendar.weights)
    for stage in range(layout.stages):
        load_market(basis, layout, stage, 0.0, draw.patterns[stage])
    for t in range(end):
        horizon = t + 1 + draw.depths[t]
        if not opened <= horizon <= layout.stages:
            return t
        for stage in range(opened, horizon):
            load_bids(basis, tree, stage, blocks[stage], limits[stage])
        for stage in range(t, horizon):
            demand = draw.forecasts[t, 0, stage - t - 1] if stage > t else draw.demand[t]
            load_market(basis, layout, stage, demand, draw.patterns[stage])
        load_initial(basis, layout, state)
        opened, balance = horizon, lp_variable(layout, t, layout.interval.bid_rows_end)
        solver.shifts[0]["variable"] = balance
        if solve(basis, solver) != SOLVED or not holds(basis):
            return t
        read_answer(basis, layout, t, record.states[day, t], record.results[day, t])
        _settle(basis, balance)
        for v in range(layout.interval.bid_columns_end, layout.interval.columns_end):
            rebound(basis, lp_variable(layout, t, v), 0.0, 0.0)
    return end


@kernel
def _settle(basis: Basis, balance: int) -> None:
    prices = basis.duals[balance]
    for k in entry_range(basis.rows, balance - sum_count(basis.columns)):
        j, coefficient = basis.rows.entries[k]["variable"], basis.rows.entries[k]["coefficient"]
        basis.variables[j]["cost"] -= prices["reduced"] * coefficient
        basis.duals[j]["arbitrary_cost"] -= prices["arbitrary"] * coefficient
    prices["reduced"] = prices["arbitrary"] = 0.0
    release(basis, balance)
