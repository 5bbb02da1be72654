"""Stating a window's LP in a tableau: its rows, its costs, its tie rules and its starting basis.

A cold start calls `state_problem`, `state_tie_rules` and `open_markets`, in that order. The result
is a crash basis that is already dual feasible, so the dual simplex method needs no first phase.

Invariant: nothing here depends on the demand or on a bound that is bid. `layout` loads those, and
an LP that has been stated serves every window of the same shape, once `change_costs` is called.
"""

import numpy as np

from tlmp_gym.arrays import Ints, Records
from tlmp_gym.clearing.dense.layout import Layout, lp_variable, turn_of
from tlmp_gym.clearing.dense.simplex import choose_sides, pivot
from tlmp_gym.clearing.dense.tableau import (
    AT_LOWER,
    COST_ROW,
    FIXED,
    Lp,
    accumulate,
    active_bound,
    add_cost,
    add_entry,
    add_row,
    add_shift,
    new_lp,
    reset,
)
from tlmp_gym.clearing.interval import entry_range, sum_count
from tlmp_gym.jit import allocating, inlined, kernel

MAX_TABLEAU_ENTRIES = 1_500_000  # beyond this a sparse solver is faster


@allocating
def allocate(layout: Layout, extra_rows: int, shifts: int) -> Lp:
    """Allocate an LP for a layout, with room for so many `shifts` and `extra_rows` for cuts."""
    interval = layout.interval
    stage_entries = len(interval.rows.entries)
    for v in range(interval.carried_end):
        # After the first stage, a carried variable is replaced by the sum that it stands for.
        stage_entries += len(entry_range(interval.state, interval.variables[v]["source"]))
    cut_entries = interval.carried_end + 2  # the state, and the two spare columns
    return new_lp(
        objectives=layout.objectives,
        rows=layout.rows + extra_rows,
        columns=layout.columns,
        entries=layout.stages * stage_entries + extra_rows * cut_entries,
        shifts=shifts,
    )


@kernel
def state_problem(lp: Lp, layout: Layout, blocks: Records) -> None:
    """Start the LP afresh with every stage's rows and the costs of the `blocks`, [stage, block].

    All rows are basic. The market rows are free and their slacks are fixed at zero, so a stage has
    no market until it is opened and given a demand.
    """
    interval = layout.interval
    reset(lp)
    for stage in range(layout.stages):
        for i in range(sum_count(interval.rows)):
            _state_row(lp, layout, stage, i)
        for v in range(interval.carried_end, interval.bid_columns_end):
            column = lp_variable(layout, stage, v)
            block = blocks[stage, interval.variables[v]["source"]]
            lp.side[column] = AT_LOWER
            add_cost(lp, column, block["cost"])


@inlined
def _state_row(lp: Lp, layout: Layout, stage: int, i: int) -> None:
    """Add a stage's copy of the interval's row `i`."""
    interval = layout.interval
    defined = add_row(lp)
    lp.variables[defined]["loosening"] = interval.variables[interval.columns_end + i]["loosening"]
    for k in entry_range(interval.rows, i):
        v = interval.rows.entries[k]["variable"]
        coefficient = interval.rows.entries[k]["coefficient"]
        if stage > 0 and v < interval.carried_end:
            add_carried(lp, layout, defined, stage, v, coefficient)
        else:
            add_entry(lp, defined, lp_variable(layout, stage, v), coefficient)


@inlined
def add_carried(lp: Lp, layout: Layout, defined: int, stage: int, v: int, factor: float) -> None:
    """Add to the row `defined` a multiple of a stage's carried variable `v`.

    That variable is written out as a sum of the variables of the stage before.
    """
    state = layout.interval.state
    for k in entry_range(state, layout.interval.variables[v]["source"]):
        summand = lp_variable(layout, stage - 1, state.entries[k]["variable"])
        add_entry(lp, defined, summand, factor * state.entries[k]["coefficient"])


@kernel
def state_tie_rules(lp: Lp, layout: Layout, binding_stage: int, order: Ints) -> None:
    """State the tie rules of the binding stage, with the owners in that `order` of priority.

    Each sum of the dispatch rule becomes a lexicographic objective. Each sum of the price rule
    becomes a rank of the symbolic perturbation.
    """
    dispatch_ties = layout.interval.dispatch_ties
    price_ties = layout.interval.price_ties
    objective = COST_ROW
    rank = 0
    for turn in range(-1, len(order)):
        for i in turn_of(dispatch_ties, order, turn):
            objective += 1
            for k in entry_range(dispatch_ties.sums, i):
                entry = dispatch_ties.sums.entries[k]
                variable = lp_variable(layout, binding_stage, entry["variable"])
                accumulate(lp, lp.tableau[objective], variable, entry["coefficient"])
        for i in turn_of(price_ties, order, turn):
            rank += 1
            for k in entry_range(price_ties.sums, i):
                entry = price_ties.sums.entries[k]
                variable = lp_variable(layout, binding_stage, entry["variable"])
                add_shift(lp, rank, variable, entry["coefficient"])


@kernel
def open_markets(lp: Lp, layout: Layout, first_stage: int) -> None:
    """Give the market rows' slacks their prices from `first_stage` on, and set the starting basis.

    An equation, which is the power balance, starts with its second slack basic: the surplus. The
    choice of sides is then enough to make the basis dual feasible.
    """
    interval = layout.interval
    for stage in range(first_stage, layout.stages):
        for v in range(interval.bid_columns_end, interval.columns_end):
            stated = interval.variables[v]
            # No pivot has touched this slack yet, so its number is also its column.
            slack = lp_variable(layout, stage, v)
            add_cost(lp, slack, stated["cost"])
            lp.variables[slack]["upper"] = stated["high"]
            lp.side[slack] = AT_LOWER
            is_second_slack = interval.variables[v - 1]["row"] == stated["row"]
            is_equation = interval.variables[stated["row"]]["loosening"] == 0.0
            if is_second_slack and is_equation:
                row = ~lp.place[lp_variable(layout, stage, stated["row"])]
                pivot(lp, row, slack, side=FIXED, step=0.0)
    choose_sides(lp)


@kernel
def change_costs(lp: Lp, layout: Layout, blocks: Records) -> bool:
    """Give the LP the costs of other `blocks`, [stage, block], and keep its basis.

    A nonbasic variable whose reduced cost changes sign flips to its other bound, which makes the
    basis dual feasible again. Returns False if that bound is infinite, and the LP must start cold.
    """
    interval = layout.interval
    for stage in range(layout.stages):
        for v in range(interval.carried_end, interval.bid_columns_end):
            variable = lp_variable(layout, stage, v)
            cost = blocks[stage, interval.variables[v]["source"]]["cost"]
            change = cost - lp.variables[variable]["cost"]
            if change != 0.0:
                lp.variables[variable]["cost"] = cost
                accumulate(lp, lp.tableau[COST_ROW], variable, change)
    choose_sides(lp)
    all_finite = True
    for column in range(len(lp.nonbasic)):
        all_finite &= abs(active_bound(lp, column)) < np.inf
    return all_finite
