"""Checking an answer against the lazy rows, which its LP left out.

A row that is off its bounds has no price in any optimum, so leaving it out changes nothing.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Records
from tlmp_gym.clearing.interval import Interval, entry_range
from tlmp_gym.jit import compiled, inlined, kernel
from tlmp_gym.scenario.terms import AT_LIMIT

_NEAR = 10 * AT_LIMIT


class LazyConstraints(NamedTuple):
    """The market rows at the node that was checked last. The next differs in few columns."""

    rows: Records
    per_demand: Floats
    factors: Floats  # [block, market row]
    blocks: Floats
    totals: Floats


@compiled
def new_lazy_constraints(whole: Interval) -> LazyConstraints:
    rows, first = whole.variables[whole.bid_rows_end :], whole.carried_end
    factors = np.zeros((whole.bid_columns_end - first, len(rows)))
    for i in range(len(rows)):
        for k in entry_range(whole.rows, whole.bid_rows_end - whole.columns_end + i):
            term = whole.rows.entries[k]
            if term["variable"] < whole.bid_columns_end:
                factors[term["variable"] - first, i] = term["coefficient"]
    return LazyConstraints(
        rows, whole.per_demand, factors, np.zeros(len(factors)), np.zeros(len(rows))
    )


@inlined
def reset_totals(lazy: LazyConstraints) -> None:
    """So that no rounding carries from one day to another."""
    for values in (lazy.blocks, lazy.totals):
        for i in range(len(values)):
            values[i] = 0.0


@kernel
def activate_reached(
    lazy: LazyConstraints, blocks: Records, demand: float, pattern: int, activated: np.ndarray
) -> bool:
    """Mark the lazy rows that the `blocks`' values bring to a bound. True if one is new."""
    totals, found = lazy.totals, False
    for j in range(len(lazy.blocks)):
        step, lazy.blocks[j] = blocks[j]["value"] - lazy.blocks[j], blocks[j]["value"]
        if step != 0.0:
            for i in range(len(totals)):
                totals[i] += step * lazy.factors[j, i]
    for i in range(len(totals)):
        row, value = lazy.rows[i], totals[i] - lazy.per_demand[pattern, i] * demand
        if not (row["low"] + _NEAR < value < row["high"] - _NEAR or activated[i]) and row["lazy"]:
            activated[i] = found = True
    return found
