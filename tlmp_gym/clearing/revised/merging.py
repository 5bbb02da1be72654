"""Merging duplicate columns, a presolve step for the advisory nodes of a tree.

Columns are duplicates if all that they do is supply the one market row, either at the same price or
each at a fixed amount. One of them, the lead, then stands for all, with the sum of their bounds.

Invariant: only advisory nodes use the merged columns. How those share their total is never read.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Ints, Records
from tlmp_gym.clearing.interval import Interval, entry_range, sum_count
from tlmp_gym.clearing.revised.partial_pricing import STEP, sort_steps
from tlmp_gym.jit import allocating


class MergedColumns(NamedTuple):
    """How an interval's columns are merged. The arrays are by column of the interval."""

    lead: Ints  # the column that stands for it, which may be itself
    place: Ints  # that lead's place among an advisory node's columns
    can_move: np.ndarray  # whether its two bounds ever differ
    width: int  # how many columns an advisory node has


@allocating
def merge_columns(interval: Interval, blocks: Records, may_merge: bool) -> MergedColumns:
    """Find the columns that are duplicates in every stage of `blocks`, which is [stage, block].

    Unless `may_merge` is true, each column is its own lead.
    """
    end = interval.columns_end
    only_supplies = _only_supplies(interval)
    can_move = np.ones(end, np.bool_)
    mergeable = np.empty(end, STEP)
    count = 0
    for column in range(interval.carried_end, interval.bid_columns_end):
        by_stage = blocks[:, interval.variables[column]["source"]]
        has_range = False
        has_one_cost = True
        for stage in range(len(by_stage)):
            has_range |= by_stage[stage]["low"] != by_stage[stage]["high"]
            has_one_cost &= by_stage[stage]["cost"] == by_stage[0]["cost"]
        can_move[column] = has_range
        if may_merge and has_one_cost and only_supplies[column]:
            mergeable[count]["column"] = column
            # The cost of a fixed column does not matter, so all of those get the same price.
            mergeable[count]["price"] = by_stage[0]["cost"] if has_range else np.inf
            count += 1

    sort_steps(mergeable[:count])
    lead = np.arange(end)
    for k in range(1, count):
        if mergeable[k]["price"] == mergeable[k - 1]["price"]:
            lead[mergeable[k]["column"]] = lead[mergeable[k - 1]["column"]]

    place = np.empty(end, np.int64)
    width = 0
    for column in range(interval.carried_end, end):
        if lead[column] == column:
            place[column] = width
            width += 1
    for column in range(interval.carried_end, end):
        place[column] = place[lead[column]]
    return MergedColumns(lead=lead, place=place, can_move=can_move, width=width)


@allocating
def _only_supplies(interval: Interval) -> np.ndarray:
    """By column, whether its only entry is a 1 in the market row, and no later stage reads it."""
    rows = interval.rows
    market_row = sum_count(rows) - 1
    only_supplies = np.zeros(interval.columns_end, np.bool_)
    # The market row is the last. Going backwards lets an entry in any other row overrule it.
    for row in range(market_row, -1, -1):
        for k in entry_range(rows, row):
            entry = rows.entries[k]
            only_supplies[entry["variable"]] = row == market_row and entry["coefficient"] == 1.0
    for carried in range(interval.carried_end):
        for k in entry_range(interval.state, interval.variables[carried]["source"]):
            summand = interval.state.entries[k]["variable"]
            if summand < interval.columns_end:
                only_supplies[summand] = False
    return only_supplies
