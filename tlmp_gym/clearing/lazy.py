"""Lazy constraints: checking an answer against the market rows that its LP left out.

A grid has many line limits, and few of them ever bind. So an engine solves a window without them,
and then checks each node's dispatch here. A row that the dispatch takes to a bound, or beyond it,
is activated, and the engine solves the window again with it. The method is also called row
generation.

Once the check finds nothing new, every row that is left out is strictly inside its bounds. Such a
row has a dual of zero in every optimum, so leaving it out changes neither dispatch nor prices.

Invariants:
    - `totals` is always `blocks @ factors`, but for rounding.
    - A row that has been activated stays so for the rest of its day.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Records
from tlmp_gym.clearing.interval import Interval, entry_range
from tlmp_gym.jit import compiled, inlined, kernel
from tlmp_gym.scenario.terms import AT_LIMIT

# MW. A row this near a bound is activated, which is well before the tie rules count it as there.
_NEAR_BOUND = 10 * AT_LIMIT


class LazyConstraints(NamedTuple):
    """All the market rows, with their values at the node that was checked last.

    The next node differs from that one in few blocks, so the values are updated, not recomputed.
    """

    rows: Records  # [market row], of type VARIABLE
    per_demand: Floats  # [load pattern, market row]: how far its bounds move for a MW of demand
    factors: Floats  # [block, market row]: the rows' entries, as a dense matrix
    blocks: Floats  # [block]: MW at the last node
    totals: Floats  # [market row]: its sum at the last node, without its slacks


@compiled
def new_lazy_constraints(whole: Interval) -> LazyConstraints:
    """Return the market rows of the `whole` interval, before presolve, with all blocks at zero."""
    rows = whole.variables[whole.bid_rows_end :]
    block_count = whole.bid_columns_end - whole.carried_end
    bid_row_count = whole.bid_rows_end - whole.columns_end
    factors = np.zeros((block_count, len(rows)))
    for row in range(len(rows)):
        for position in entry_range(whole.rows, bid_row_count + row):
            entry = whole.rows.entries[position]
            # A market row holds only blocks and its own slacks, which are numbered after them.
            if entry["variable"] < whole.bid_columns_end:
                block = entry["variable"] - whole.carried_end
                factors[block, row] = entry["coefficient"]
    return LazyConstraints(
        rows=rows,
        per_demand=whole.per_demand,
        factors=factors,
        blocks=np.zeros(block_count),
        totals=np.zeros(len(rows)),
    )


@inlined
def reset_totals(lazy: LazyConstraints) -> None:
    """Forget the last node, so that no rounding carries from one day to another."""
    for block in range(len(lazy.blocks)):
        lazy.blocks[block] = 0.0
    for row in range(len(lazy.totals)):
        lazy.totals[row] = 0.0


@kernel
def activate_reached(
    lazy: LazyConstraints, blocks: Records, demand: float, pattern: int, activated: np.ndarray
) -> bool:
    """Activate the lazy rows that one node's dispatch takes to a bound or beyond it.

    Args:
        lazy: The market rows, whose values are moved on to this node.
        blocks: By block, a table whose field "value" is the node's dispatch in MW.
        demand: The node's demand in MW.
        pattern: The node's load pattern.
        activated: By market row, whether it has been activated. New ones are marked here.

    Returns:
        Whether a row was newly activated, in which case the window must be solved again.
    """
    totals = lazy.totals
    for block in range(len(lazy.blocks)):
        change = blocks[block]["value"] - lazy.blocks[block]
        lazy.blocks[block] = blocks[block]["value"]
        if change != 0.0:
            for row in range(len(totals)):
                totals[row] += change * lazy.factors[block, row]

    any_new = False
    for row in range(len(totals)):
        variable = lazy.rows[row]
        value = totals[row] - lazy.per_demand[pattern, row] * demand
        is_inside = variable["low"] + _NEAR_BOUND < value < variable["high"] - _NEAR_BOUND
        if not is_inside and not activated[row] and variable["lazy"]:
            activated[row] = True
            any_new = True
    return any_new
