"""Like columns of an advisory node count as one, since how they share their total is never read.

They are alike if all that they do is supply the one market row, at one price or at a fixed amount.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Ints, Records
from tlmp_gym.clearing.interval import Interval, entry_range, sum_count
from tlmp_gym.clearing.revised.merit import STEP, sort_steps
from tlmp_gym.jit import allocating


class Merged(NamedTuple):
    """By the interval's columns."""

    lead: Ints  # the column that stands for it
    place: Ints  # that one's place among an advisory node's columns
    moves: np.ndarray  # whether its bounds ever differ
    width: int  # how many columns such a node has


@allocating
def merge(interval: Interval, blocks: Records, may_merge: bool) -> Merged:
    """For as long as the `blocks` run."""
    end, rows = interval.columns_end, interval.rows
    lead, place = np.arange(end), np.empty(end, np.int64)
    moves, alone = np.ones(end, np.bool_), np.zeros(end, np.bool_)
    for i in range(sum_count(rows) - 1, -1, -1):  # the market row is the last
        for k in entry_range(rows, i):
            term = rows.entries[k]
            alone[term["variable"]] = i == sum_count(rows) - 1 and term["coefficient"] == 1.0
    for v in range(interval.carried_end):
        for k in entry_range(interval.state, interval.variables[v]["source"]):
            if interval.state.entries[k]["variable"] < end:
                alone[interval.state.entries[k]["variable"]] = False
    steps, alike = np.empty(end, STEP), 0
    for v in range(interval.carried_end, interval.bid_columns_end):
        own, steady, moves[v] = blocks[:, interval.variables[v]["source"]], True, False
        for s in range(len(own)):
            moves[v] |= own[s]["low"] != own[s]["high"]
            steady &= own[s]["cost"] == own[0]["cost"]
        steps[alike]["variable"], steps[alike]["price"] = v, own[0]["cost"] if moves[v] else np.inf
        alike += may_merge and steady and alone[v]
    sort_steps(steps[:alike])
    for k in range(1, alike):
        if steps[k]["price"] == steps[k - 1]["price"]:
            lead[steps[k]["variable"]] = lead[steps[k - 1]["variable"]]
    width = 0
    for v in range(interval.carried_end, end):
        place[v], width = width, width + (lead[v] == v)
    for v in range(interval.carried_end, end):
        place[v] = place[lead[v]]
    return Merged(lead, place, moves, width)
