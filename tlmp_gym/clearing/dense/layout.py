"""Some stages of an `Interval` as a dense LP.

Columns: the state before the first stage, each stage's columns, then two spare ones for cuts.
Rows: the objectives, then each stage's rows.
"""

from typing import Any, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records
from tlmp_gym.clearing.dense.simplex import choose_sides, pivot
from tlmp_gym.clearing.dense.tableau import (
    Lp,
    accumulate,
    add_cost,
    add_row,
    add_shift,
    add_term,
    empty,
    new_lp,
    reduced_cost,
    set_bounds,
)
from tlmp_gym.clearing.interval import Interval, Sums, Ties, entry_range, sum_count
from tlmp_gym.jit import allocating, inlined, kernel, unsigned, viewing
from tlmp_gym.scenario.terms import Terms

MAX_ENTRIES = 1_500_000  # beyond this a sparse solver is faster


class Layout(NamedTuple):
    interval: Interval
    stages: int
    objectives: int
    rows: int
    columns: int


@viewing
def make_layout(interval: Interval, stages: int, ties: bool, spare: int) -> Layout:
    """`ties` makes room for the objectives of the dispatch tie rule."""
    objectives = 2 + ties * sum_count(interval.dispatch_ties.sums)
    columns = interval.carried_end + stages * (interval.columns_end - interval.carried_end)
    rows = objectives + stages * sum_count(interval.rows)
    return Layout(interval, stages, objectives, rows, columns + spare)


@allocating
def allocate(layout: Layout, extra_rows: int, shifts: int) -> Lp:
    interval = layout.interval
    terms = layout.stages * len(interval.rows.entries) + extra_rows * (interval.carried_end + 2)
    for v in range(interval.carried_end):
        terms += layout.stages * len(entry_range(interval.state, interval.variables[v]["source"]))
    return new_lp(layout.objectives, layout.rows + extra_rows, layout.columns, terms, shifts)


@inlined
def lp_variable(layout: Layout, stage: int, v: int) -> int:
    """The LP's variable for one of a stage's. The carried ones are those of the first stage."""
    interval = layout.interval
    if v >= interval.columns_end:
        first_row = layout.columns + layout.objectives + stage * sum_count(interval.rows)
        return first_row + v - interval.columns_end
    return v + stage * (interval.columns_end - interval.carried_end) * (v >= interval.carried_end)


@inlined
def add_carried(lp: Lp, layout: Layout, row: int, stage: int, v: int, factor: float) -> None:
    """Add to a row a multiple of what that stage carries over from the one before."""
    state = layout.interval.state
    for k in entry_range(state, layout.interval.variables[v]["source"]):
        summand = lp_variable(layout, stage - 1, state.entries[k]["variable"])
        add_term(lp, row, summand, factor * state.entries[k]["coefficient"])


@kernel
def state_problem(lp: Lp, layout: Layout, blocks: Records) -> None:
    """State the rows, and the costs of the `blocks` that are bid."""
    interval = layout.interval
    empty(lp)
    for s in range(layout.stages):
        for i in range(sum_count(interval.rows)):
            row = add_row(lp)
            lp.variables[row]["loosening"] = interval.variables[interval.columns_end + i][
                "loosening"
            ]
            for k in entry_range(interval.rows, i):
                v, factor = (
                    interval.rows.entries[k]["variable"],
                    interval.rows.entries[k]["coefficient"],
                )
                if s and v < interval.carried_end:
                    add_carried(lp, layout, row, s, v, factor)
                else:
                    add_term(lp, row, lp_variable(layout, s, v), factor)
        for v in range(interval.carried_end, interval.bid_columns_end):
            lp.side[lp_variable(layout, s, v)] = 1.0
            add_cost(
                lp, lp_variable(layout, s, v), blocks[s, interval.variables[v]["source"]]["cost"]
            )


@kernel
def open_markets(lp: Lp, layout: Layout, first_stage: int) -> None:
    """Price the slacks. An equation starts on its last one, where sides alone make it optimal."""
    interval = layout.interval
    for s in range(first_stage, layout.stages):
        for v in range(interval.bid_columns_end, interval.columns_end):
            slack, stated = lp_variable(layout, s, v), interval.variables[v]
            add_cost(lp, slack, stated["cost"])
            lp.variables[slack]["upper"], lp.side[slack] = stated["high"], 1.0
            is_last = interval.variables[v - 1]["row"] == stated["row"]
            if is_last and not interval.variables[stated["row"]]["loosening"]:
                pivot(lp, ~lp.place[lp_variable(layout, s, stated["row"])], slack, 0.0, 0.0)
    choose_sides(lp)


@kernel
def state_tie_rules(lp: Lp, layout: Layout, binding: int, order: Ints) -> None:
    """Dispatch ties become further objectives, and price ties become shifts of bounds."""
    dispatch, prices = layout.interval.dispatch_ties, layout.interval.price_ties
    level = rank = 0
    for turn in range(-1, len(order)):
        for i in turn_of(dispatch, order, turn):
            level += 1
            for k in entry_range(dispatch.sums, i):
                term = dispatch.sums.entries[k]
                variable = lp_variable(layout, binding, term["variable"])
                accumulate(lp, lp.tableau[level], variable, term["coefficient"])
        for i in turn_of(prices, order, turn):
            rank += 1
            for k in entry_range(prices.sums, i):
                term = prices.sums.entries[k]
                add_shift(
                    lp, rank, lp_variable(layout, binding, term["variable"]), term["coefficient"]
                )


@inlined
def turn_of(ties: Ties, order: Ints, turn: int) -> range:
    if turn < 0:
        return range(0, ties.start[0])
    return range(ties.start[order[turn]], ties.start[order[turn] + 1])


@inlined
def load_limits(lp: Lp, layout: Layout, stage: int, blocks: Records, limits: Records) -> None:
    """Set a stage's bounds that are bid."""
    interval = layout.interval
    columns = interval.variables[interval.carried_end : interval.bid_columns_end]
    rows = interval.variables[interval.columns_end : interval.bid_rows_end]
    start = unsigned(lp_variable(layout, stage, interval.carried_end))
    for j in range(unsigned(len(columns))):
        set_bounds(lp, start + j, blocks[j]["low"], blocks[j]["high"])
    start = unsigned(lp_variable(layout, stage, interval.columns_end))
    for j in range(unsigned(len(rows))):
        limit = limits[unsigned(rows[j]["source"])]
        set_bounds(lp, start + j, limit["low"], limit["high"])


@inlined
def load_terms(lp: Lp, layout: Layout, terms: Terms) -> None:
    for s in range(layout.stages):
        load_limits(lp, layout, s, terms.blocks[s], terms.limits[s])
    load_state(lp, layout, terms.state)


@inlined
def load_state(lp: Any, layout: Layout, state: Floats) -> None:
    """Like the two functions that follow, it needs only `lp.variables`, so both methods use it."""
    for v in range(layout.interval.carried_end):
        stated = layout.interval.variables[v]
        before = state[stated["source"]]
        if np.isnan(before):
            set_bounds(lp, lp_variable(layout, 0, stated["row"]), -np.inf, np.inf)
            before = 0.0
        set_bounds(lp, v, before, before)


@inlined
def load_demand(lp: Any, layout: Layout, stage: int, demand: float, pattern: int) -> None:
    for v in range(layout.interval.bid_rows_end, len(layout.interval.variables)):
        row, own = layout.interval.variables[v], lp.variables[lp_variable(layout, stage, v)]
        own["per_demand"] = layout.interval.per_demand[pattern, row["source"]]
        own["lower"] = row["low"] + own["per_demand"] * demand
        own["upper"] = row["high"] + own["per_demand"] * demand


@inlined
def read_quantities(lp: Any, layout: Layout, stage: int, sums: Sums, totals: Floats) -> None:
    for i in range(sum_count(sums)):
        total = 0.0
        for k in entry_range(sums, i):
            term = sums.entries[unsigned(k)]
            own = lp.variables[unsigned(lp_variable(layout, stage, term["variable"]))]
            total += term["coefficient"] * min(max(own["value"], own["lower"]), own["upper"])
        totals[i] = total


@inlined
def read_prices(lp: Lp, layout: Layout, stage: int, totals: Floats) -> None:
    sums = layout.interval.prices
    for i in range(sum_count(sums)):
        total = 0.0
        for k in entry_range(sums, i):
            term = sums.entries[unsigned(k)]
            v = unsigned(lp_variable(layout, stage, term["variable"]))
            total += term["coefficient"] * (lp.variables[v]["cost"] - reduced_cost(lp, v))
        totals[i] = total
