"""Checking an answer against the lazy rows, which its LP left out.

A row that is off its bounds has no price in any optimum, so leaving it out changes nothing.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Table
from tlmp_gym.clearing.interval import Interval, span
from tlmp_gym.jit import compiled, inlined, kernel
from tlmp_gym.scenario.terms import AT_LIMIT

_NEAR = 10 * AT_LIMIT


class Watch(NamedTuple):
    """The market rows at the node that was checked last. The next differs in few columns."""

    rows: Table
    per_demand: Floats
    factors: Floats  # [block, market row]
    blocks: Floats
    totals: Floats


@compiled
def new_watch(whole: Interval) -> Watch:
    rows, first = whole.variables[whole.bid_rows_end :], whole.carried_end
    factors = np.zeros((whole.bid_columns_end - first, len(rows)))
    for i in range(len(rows)):
        for k in span(whole.rows, whole.bid_rows_end - whole.columns_end + i):
            term = whole.rows.terms[k]
            if term["variable"] < whole.bid_columns_end:
                factors[term["variable"] - first, i] = term["coefficient"]
    return Watch(rows, whole.per_demand, factors, np.zeros(len(factors)), np.zeros(len(rows)))


@inlined
def reset(watch: Watch) -> None:
    """So that no rounding carries from one day to another."""
    for values in (watch.blocks, watch.totals):
        for i in range(len(values)):
            values[i] = 0.0


@kernel
def touches(watch: Watch, blocks: Table, demand: float, pattern: int, touched: np.ndarray) -> bool:
    """Mark the lazy rows that the `blocks`' values bring to a bound. True if one is new."""
    totals, found = watch.totals, False
    for j in range(len(watch.blocks)):
        step, watch.blocks[j] = blocks[j]["value"] - watch.blocks[j], blocks[j]["value"]
        if step != 0.0:
            for i in range(len(totals)):
                totals[i] += step * watch.factors[j, i]
    for i in range(len(totals)):
        row, value = watch.rows[i], totals[i] - watch.per_demand[pattern, i] * demand
        if not (row["low"] + _NEAR < value < row["high"] - _NEAR or touched[i]) and row["lazy"]:
            touched[i] = found = True
    return found
