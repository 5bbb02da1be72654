"""Where each stage's variables are in a window's LP, and moving numbers in and out by that map.

A window's LP is a staircase: it has one copy of an `Interval`, called a stage, for each interval
that it covers. Its variables are numbered in this order:

1. the carried variables, which hold the state before the first stage;
2. each stage's columns, which are its blocks and then its slacks;
3. any spare columns, such as the two that the L-shaped method needs;
4. the objectives;
5. each stage's rows, which are its bid rows and then its market rows.

Invariant: loading changes only bounds, never an entry or a cost, so a basis stays dual feasible.

The revised method numbers its variables with a `Layout` too. A function whose `lp` is annotated
`Any` uses only `lp.variables`, and so serves both methods.
"""

from typing import Any, NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records
from tlmp_gym.clearing.dense.tableau import Lp, reduced_cost, set_bounds
from tlmp_gym.clearing.interval import Interval, Sums, Ties, entry_range, sum_count
from tlmp_gym.jit import inlined, unsigned, viewing
from tlmp_gym.scenario.terms import Terms


class Layout(NamedTuple):
    """The shape of an LP that repeats an interval over some stages."""

    interval: Interval
    stages: int
    objectives: int
    rows: int  # including the objectives, but not any rows that are added after the stages'
    columns: int  # including the spare ones


@viewing
def make_layout(interval: Interval, stages: int, with_ties: bool, spare_columns: int) -> Layout:
    """Lay out so many stages of an interval.

    There are always two objectives, the cost and the arbitrary last one. `with_ties` makes room
    between them for those of the dispatch tie rule.
    """
    tie_objectives = sum_count(interval.dispatch_ties.sums) if with_ties else 0
    objectives = 2 + tie_objectives
    stage_columns = interval.columns_end - interval.carried_end
    return Layout(
        interval=interval,
        stages=stages,
        objectives=objectives,
        rows=objectives + stages * sum_count(interval.rows),
        columns=interval.carried_end + stages * stage_columns + spare_columns,
    )


@inlined
def lp_variable(layout: Layout, stage: int, v: int) -> int:
    """Return the LP's number for the interval's variable `v` in a stage.

    Only the first stage has carried variables, so for those the stage makes no difference.
    """
    interval = layout.interval
    if v >= interval.columns_end:
        first_row = layout.columns + layout.objectives + stage * sum_count(interval.rows)
        return first_row + v - interval.columns_end
    stage_columns = interval.columns_end - interval.carried_end
    offset = stage * stage_columns if v >= interval.carried_end else 0
    return v + offset


@inlined
def turn_of(ties: Ties, order: Ints, turn: int) -> range:
    """Return the numbers of the sums that a tie rule minimises in one turn.

    Turn -1 has the sums that are common to all. Turn i has those of the owner `order[i]`.
    """
    if turn < 0:
        return range(0, ties.start[0])
    owner = order[turn]
    return range(ties.start[owner], ties.start[owner + 1])


@inlined
def load_terms(lp: Lp, layout: Layout, terms: Terms) -> None:
    """Set every bound that a window's flat `terms` give: the stages' bids and the first state."""
    for stage in range(layout.stages):
        load_limits(lp, layout, stage, terms.blocks[stage], terms.limits[stage])
    load_state(lp, layout, terms.state)


@inlined
def load_limits(lp: Lp, layout: Layout, stage: int, blocks: Records, limits: Records) -> None:
    """Set the bounds that are bid for one stage, from its `blocks` and its flat `limits`."""
    interval = layout.interval
    bid_columns = interval.variables[interval.carried_end : interval.bid_columns_end]
    bid_rows = interval.variables[interval.columns_end : interval.bid_rows_end]
    first_column = unsigned(lp_variable(layout, stage, interval.carried_end))
    for i in range(unsigned(len(bid_columns))):
        set_bounds(lp, first_column + i, blocks[i]["low"], blocks[i]["high"])
    first_row = unsigned(lp_variable(layout, stage, interval.columns_end))
    for i in range(unsigned(len(bid_rows))):
        limit = limits[unsigned(bid_rows[i]["source"])]
        set_bounds(lp, first_row + i, limit["low"], limit["high"])


@inlined
def load_state(lp: Any, layout: Layout, state: Floats) -> None:
    """Fix the carried variables at the flat `state` before the first stage.

    NaN stands for an unknown state, such as an initial output that is not given. The row that
    would read it is then freed, so the limits must be loaded before the state.
    """
    for v in range(layout.interval.carried_end):
        carried = layout.interval.variables[v]
        value = state[carried["source"]]
        if np.isnan(value):
            set_bounds(lp, lp_variable(layout, 0, carried["row"]), -np.inf, np.inf)
            value = 0.0
        set_bounds(lp, v, value, value)


@inlined
def load_demand(lp: Any, layout: Layout, stage: int, demand: float, pattern: int) -> None:
    """Set the bounds of a stage's market rows for `demand` MW, spread by that load `pattern`."""
    interval = layout.interval
    for v in range(interval.bid_rows_end, len(interval.variables)):
        stated = interval.variables[v]
        row = lp.variables[lp_variable(layout, stage, v)]
        row["per_demand"] = interval.per_demand[pattern, stated["source"]]
        row["lower"] = stated["low"] + row["per_demand"] * demand
        row["upper"] = stated["high"] + row["per_demand"] * demand


@inlined
def read_quantities(lp: Any, layout: Layout, stage: int, sums: Sums, totals: Floats) -> None:
    """Write into `totals`, [sum], the value of each of the `sums` in a stage, in MW.

    Each variable is clipped to its bounds, which it may pass by the feasibility tolerance.
    """
    for i in range(sum_count(sums)):
        total = 0.0
        for k in entry_range(sums, i):
            entry = sums.entries[unsigned(k)]
            record = lp.variables[unsigned(lp_variable(layout, stage, entry["variable"]))]
            clipped = min(max(record["value"], record["lower"]), record["upper"])
            total += entry["coefficient"] * clipped
        totals[i] = total


@inlined
def read_prices(lp: Lp, layout: Layout, stage: int, totals: Floats) -> None:
    """Write into `totals`, [price], each of the interval's prices in a stage, in $/MWh.

    A price is a sum of what the rows pay for some variables: their costs less their reduced costs.
    """
    prices = layout.interval.prices
    for i in range(sum_count(prices)):
        total = 0.0
        for k in entry_range(prices, i):
            entry = prices.entries[unsigned(k)]
            variable = unsigned(lp_variable(layout, stage, entry["variable"]))
            paid = lp.variables[variable]["cost"] - reduced_cost(lp, variable)
            total += entry["coefficient"] * paid
        totals[i] = total
