"""All of a day's pricing runs for PMP on one basis, for one scenario and one market row.

PMP prices an interval by a run that dispatches the past again. The past has no power balances, but
is paid the prices that were settled for it, which is a Lagrangian relaxation of those balances.
Here one LP has a stage for every interval of the day, and each run is a warm start of it.

Invariants:
    - A stage that no window has reached yet is empty: its bids and its demand are zero.
    - A stage that is past has a free balance row, and its price is in its columns' costs. Moving
      the price there changes no reduced cost, so the basis stays optimal.
"""

from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.dense.layout import lp_variable
from tlmp_gym.clearing.dense.simplex import SOLVED
from tlmp_gym.clearing.interval import Interval, entry_range
from tlmp_gym.clearing.revised.basis import Basis, change_bounds, column_count, verify_optimal
from tlmp_gym.clearing.revised.dispatch_ties import clear_levels
from tlmp_gym.clearing.revised.matrix import count_entries
from tlmp_gym.clearing.revised.pivots import free_row
from tlmp_gym.clearing.revised.problem import (
    load_bids,
    load_initial_state,
    load_market,
    new_problem,
    read_answer,
    start_cold,
)
from tlmp_gym.clearing.revised.rolling import MOST_BINDING_ROWS, MOST_ENTRIES, presolve
from tlmp_gym.clearing.revised.simplex import Solver, solve
from tlmp_gym.clearing.revised.tree import Tree, make_tree
from tlmp_gym.clearing.window import Record, terms_from
from tlmp_gym.jit import compiled, kernel, signed
from tlmp_gym.scenario.days import Draw, draw_windows

_DAY_START = signed(0)  # the first window


@compiled
def price_days(whole: Interval, record: Record, reached: Ints, end: int) -> None:
    """Do each day's pricing runs up to window `end`, as `Engine.pay_the_past` does.

    `whole` is the interval with all its rows. The answers go into `record`, and `reached[day]`
    becomes the first window that is not priced. A day that is too large is left as it is.
    """
    for day in range(len(reached)):
        draw = draw_windows(record.calendar, record.seeds[day], _DAY_START, end)
        stages = end + draw.depths[end - 1]
        interval, merged = presolve(whole, record, day, _DAY_START, end, may_merge=False)
        tree = make_tree(interval, merged, trunk=signed(1), depth=stages - 1, scenarios=signed(1))
        row_starts = count_entries(tree)
        if row_starts[-1] > MOST_ENTRIES:
            continue
        basis, solver = new_problem(tree, row_starts, signed(MOST_BINDING_ROWS), draw.order)
        # Only the energy price is wanted. Its tie is the first shift, and no other tie matters.
        clear_levels(solver.ties)
        solver = Solver(
            merit=solver.merit,
            groups=solver.groups,
            ties=solver.ties,
            breakpoints=solver.breakpoints,
            shifts=solver.shifts[:1],
        )
        reached[day] = _price_day(basis, solver, tree, record, day, draw, end)


@kernel
def _price_day(
    basis: Basis, solver: Solver, tree: Tree, record: Record, day: int, draw: Draw, end: int
) -> int:
    """Do one day's runs in turn, and return the first window that is not priced."""
    layout = tree.layout
    interval = layout.interval
    terms = terms_from(record, day, _DAY_START, layout.stages)
    start_cold(basis, solver, tree, terms.blocks, record.calendar.weights)
    for stage in range(layout.stages):
        load_market(basis, layout, stage, demand=0.0, pattern=draw.patterns[stage])

    loaded_end = 0  # the stages before this one have their bids
    for t in range(end):
        horizon = t + 1 + draw.depths[t]
        if not loaded_end <= horizon <= layout.stages:
            return t
        for stage in range(loaded_end, horizon):
            load_bids(
                basis, tree, stage, terms.blocks[stage], terms.limits[stage], node_count=signed(1)
            )
        loaded_end = horizon
        for stage in range(t, horizon):
            demand = draw.forecasts[t, 0, stage - t - 1] if stage > t else draw.demand[t]
            load_market(basis, layout, stage, demand, draw.patterns[stage])
        load_initial_state(basis, layout, terms.state)

        # The rule for a tied price now applies to this interval's balance.
        balance_row = lp_variable(layout, t, interval.bid_rows_end)
        solver.shifts[0]["variable"] = balance_row
        if solve(basis, solver) != SOLVED or not verify_optimal(basis):
            return t
        read_answer(basis, layout, t, record.states[day, t], record.results[day, t])

        _relax_balance(basis, balance_row)
        for slack in range(interval.bid_columns_end, interval.columns_end):
            change_bounds(basis, lp_variable(layout, t, slack), lower=0.0, upper=0.0)
    return end


@kernel
def _relax_balance(basis: Basis, balance_row: int) -> None:
    """Move a balance row's price into its columns' costs, and free the row."""
    prices = basis.duals[balance_row]
    for k in entry_range(basis.rows, balance_row - column_count(basis)):
        column = basis.rows.entries[k]["variable"]
        coefficient = basis.rows.entries[k]["coefficient"]
        basis.variables[column]["cost"] -= prices["reduced"] * coefficient
        basis.duals[column]["arbitrary_cost"] -= prices["arbitrary_reduced"] * coefficient
    prices["reduced"] = 0.0
    prices["arbitrary_reduced"] = 0.0
    free_row(basis, balance_row)
