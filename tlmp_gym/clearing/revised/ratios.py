"""The ratio test, with dispatch ties worked out only for the columns that are tied."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.clearing.dense.layout import Layout, lp_variable, turn_of
from tlmp_gym.clearing.dense.simplex import SMALLEST_PIVOT
from tlmp_gym.clearing.interval import SAME_PRICE, entry_range, sum_count
from tlmp_gym.clearing.revised.basis import (
    Basis,
    rest,
)
from tlmp_gym.clearing.revised.pivots import effect_on
from tlmp_gym.jit import allocating, inlined, kernel, signed, unsigned
from tlmp_gym.scenario.terms import AT_LIMIT

_MOVER = fields("ratio rate", "variable")
_OWN = fields("amount", "level")  # a column's one term in its owner's tie
# A mover's cost per MW: in the tie of its own that no basic column shares, and in the arbitrary one
_KEY = fields("amount arbitrary tolerance", "level")
MOST_KEYS = 2_000_000
STEPS = 3  # after so many of the cheapest ratios in turn, the rest are halved


class Ties(NamedTuple):
    """The dispatch ties, by column of the binding node."""

    first: int  # that node's first column
    common: Floats  # [column, tie]
    own: Records  # [column]
    levels: Ints  # the ties in which basic columns have terms, in order
    place: Ints  # [tie]: where it is among those, or -1
    slots: Ints  # those columns' slots
    keys: Records  # [mover]
    shared: Floats  # by mover and then level: its cost per MW there
    movers: Records
    order: Ints  # a heap of movers


@allocating
def new_ties(layout: Layout, binding: int, order: Ints) -> Ties:
    interval, ties = layout.interval, layout.interval.dispatch_ties
    width, levels = interval.columns_end - interval.carried_end, sum_count(ties.sums)
    common, own, level = np.zeros((width, ties.start[0])), np.zeros(width, _OWN), 0
    for turn in range(-1, len(order)):
        for i in turn_of(ties, order, turn):
            for k in entry_range(ties.sums, i):
                j, amount = (
                    ties.sums.entries[k]["variable"] - interval.carried_end,
                    ties.sums.entries[k]["coefficient"],
                )
                if turn < 0:
                    common[j, level] = amount
                else:
                    own[j]["level"], own[j]["amount"] = level, amount
            level += 1
    size = layout.columns + layout.rows
    return Ties(
        lp_variable(layout, binding, interval.carried_end),
        common,
        own,
        np.empty(levels, np.int64),
        np.empty(levels, np.int64),
        np.empty(width, np.int64),
        np.empty(size, _KEY),
        np.empty(min(size * levels, MOST_KEYS)),
        np.empty(size, _MOVER),
        np.empty(size, np.int64),
    )


@inlined
def choose_entrant(basis: Basis, ties: Ties, direction: float, gap: float) -> int:
    """The variable that closes the `gap`, or -1. Cheaper ones cross to their other bound."""
    movers, first, end = ties.movers, 0, 0
    for i in range(basis.used[0]["listed"]):
        dual = basis.duals[unsigned(basis.listed[i])]
        movers[unsigned(end)]["variable"] = basis.listed[i]
        end += direction * dual["side"] * dual["rate"] > SMALLEST_PIVOT
    for i in range(unsigned(end)):
        dual = basis.duals[unsigned(movers[i]["variable"])]
        movers[i]["ratio"] = dual["reduced"] / (direction * dual["rate"])
        movers[i]["rate"] = abs(dual["rate"])
    steps = 0
    while first < end:
        guess, steps = (first + end) // 2, steps + 1
        least = movers[guess]["ratio"]
        for i in range(first, end if steps <= STEPS else first):
            ratio = movers[unsigned(i)]["ratio"]
            guess, least = (i if ratio < least else guess), min(ratio, least)
        # Those that are cheaper than the guess go first, and then those that tie with it.
        rate, tied, dearer, below, level = movers[guess]["rate"], first, first, 0.0, 0.0
        for i in range(first, end):
            mover = movers[unsigned(i)]
            more = (mover["ratio"] - least) * max(rate, mover["rate"])
            if more <= SAME_PRICE:
                reach = _reach(basis, mover["variable"])
                _swap(movers, i, dearer)
                if more < -SAME_PRICE:
                    _swap(movers, dearer, tied)
                    tied, below = tied + 1, below + reach
                dearer, level = dearer + 1, level + reach
        if tied > first and below >= gap - AT_LIMIT:
            end = tied
            continue
        enough = level >= gap - AT_LIMIT
        for i in range(first, tied if enough else dearer):
            _cross(basis, movers[i]["variable"])
        if enough and dearer == tied + 1:
            return movers[tied]["variable"]
        if enough:
            return _among_tied(basis, ties, movers[tied:dearer], gap - below)
        first, gap = max(dearer, first + 1), gap - level
    return -1


@inlined
def _swap(movers: Records, i: int, j: int) -> None:
    a, b = movers[unsigned(i)], movers[unsigned(j)]
    a["ratio"], b["ratio"] = b["ratio"], a["ratio"]
    a["rate"], b["rate"] = b["rate"], a["rate"]
    a["variable"], b["variable"] = b["variable"], a["variable"]


@kernel
def _among_tied(basis: Basis, ties: Ties, tied: Records, gap: float) -> int:
    levels, slots = _shared_levels(basis, ties)
    if len(tied) * levels > len(ties.shared):
        return -1
    order, left = ties.order, len(tied)
    for i in range(left):
        v, order[i] = tied[i]["variable"], i
        _state_key(basis, ties, i, v, basis.duals[v]["side"] / tied[i]["rate"], levels, slots)
    for i in range(left // 2 - 1, -1, -1):
        _sink(ties, i, left, levels)
    while True:
        cheapest = tied[order[0]]
        gap -= _reach(basis, cheapest["variable"])
        if gap <= AT_LIMIT or left == 1:
            return cheapest["variable"]
        _cross(basis, cheapest["variable"])
        left -= 1
        order[0] = order[left]
        _sink(ties, signed(0), left, levels)


@kernel
def choose_sides(basis: Basis, ties: Ties) -> None:
    """Put each movable nonbasic column on the bound that the objectives prefer."""
    levels, slots = _shared_levels(basis, ties)
    for j in range(sum_count(basis.columns)):
        dual = basis.duals[j]
        if dual["side"] != 0.0 and abs(dual["reduced"]) > SAME_PRICE:
            dual["side"] = 1.0 if dual["reduced"] > 0 else -1.0
        elif dual["side"] != 0.0:
            _state_key(basis, ties, signed(0), j, 1.0, levels, slots)
            _state_key(basis, ties, signed(1), j, -1.0, levels, slots)
            dual["side"] = -1.0 if _cheaper(ties, signed(0), signed(1), levels) else 1.0


@inlined
def _reach(basis: Basis, v: int) -> float:
    own = basis.variables[v]
    return abs(basis.duals[v]["rate"]) * (own["upper"] - own["lower"])


@inlined
def _cross(basis: Basis, v: int) -> None:
    basis.duals[v]["side"] = -basis.duals[v]["side"]
    rest(basis, v)


@kernel
def _shared_levels(basis: Basis, ties: Ties) -> tuple[int, int]:
    """List the binding node's basic columns and the ties that they enter, and count both."""
    levels = slots = 0
    for level in range(len(ties.place)):
        ties.place[level] = 0 if level < ties.common.shape[1] else -1
    for slot in range(basis.inverse.size[0]):
        j = basis.basic[slot] - ties.first
        if 0 <= j < len(ties.own):
            ties.slots[slots], ties.place[ties.own[j]["level"]] = slot, 0
            slots += 1
    for level in range(len(ties.place)):
        if ties.place[level] == 0:
            ties.levels[levels], ties.place[level] = level, levels
            levels += 1
    return levels, slots


@kernel
def _state_key(
    basis: Basis, ties: Ties, i: int, v: int, scale: float, levels: int, slots: int
) -> None:
    key, shared = ties.keys[i], ties.shared[i * levels : (i + 1) * levels]
    key["level"], key["amount"], key["tolerance"] = len(ties.place), 0.0, SAME_PRICE * abs(scale)
    key["arbitrary"] = scale * basis.duals[v]["arbitrary"]
    for level in range(levels):
        shared[level] = 0.0
    for moved in range(-1, slots):
        j = (v if moved < 0 else basis.basic[ties.slots[moved]]) - ties.first
        factor = scale if moved < 0 else scale * effect_on(basis, ties.slots[moved], v)
        if 0 <= j < len(ties.own) and factor != 0.0:
            for level in range(ties.common.shape[1]):
                shared[level] += factor * ties.common[j, level]
            own = ties.own[j]
            if ties.place[own["level"]] >= 0:
                shared[ties.place[own["level"]]] += factor * own["amount"]
            else:
                key["level"], key["amount"] = own["level"], factor * own["amount"]


@kernel
def _cheaper(ties: Ties, first: int, second: int, levels: int) -> bool:
    a, b = ties.keys[first], ties.keys[second]
    tolerance, alone = min(a["tolerance"], b["tolerance"]), min(a["level"], b["level"])
    own = a["amount"] * (a["level"] == alone) - b["amount"] * (b["level"] == alone)
    for level in range(levels):
        if ties.levels[level] > alone and abs(own) > tolerance:
            break
        more = ties.shared[first * levels + level] - ties.shared[second * levels + level]
        if abs(more) > tolerance:
            return bool(more < 0)
    return bool(own < 0 if abs(own) > tolerance else a["arbitrary"] < b["arbitrary"])


@inlined
def _sink(ties: Ties, i: int, size: int, levels: int) -> None:
    heap = ties.order
    while 2 * i + 1 < size:
        child = 2 * i + 1
        child += child + 1 < size and _cheaper(ties, heap[child + 1], heap[child], levels)
        if not _cheaper(ties, heap[child], heap[i], levels):
            break
        heap[i], heap[child] = heap[child], heap[i]
        i = child
