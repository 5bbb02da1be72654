"""The ratio test, with dispatch ties worked out only for the columns that are tied."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Table, fields
from tlmp_gym.clearing.dense.layout import Layout, at, turn_of
from tlmp_gym.clearing.dense.simplex import SMALLEST_PIVOT
from tlmp_gym.clearing.interval import SAME_PRICE, count, span
from tlmp_gym.clearing.revised.basis import (
    Basis,
    core_size,
    effect_on,
    is_row,
    move_column,
    resting_value,
)
from tlmp_gym.jit import allocating, inlined, kernel, signed, unsigned
from tlmp_gym.scenario.terms import AT_LIMIT

_MOVER = fields("ratio", "variable")
_OWN = fields("amount", "level")  # a column's one term in its owner's tie
# A mover's cost per MW: in the tie of its own that no basic column shares, and in the arbitrary one
_KEY = fields("amount arbitrary tolerance", "level")
MOST_KEYS = 2_000_000


class Ties(NamedTuple):
    """The dispatch ties, by column of the binding node."""

    first: int  # that node's first column
    common: Floats  # [column, tie]
    own: Table  # [column]
    levels: Ints  # the ties in which basic columns have terms, in order
    place: Ints  # [tie]: where it is among those, or -1
    slots: Ints  # those columns' slots
    keys: Table  # [mover]
    shared: Floats  # by mover and then level: its cost per MW there
    movers: Table
    order: Table


@allocating
def new_ties(layout: Layout, binding: int, order: Ints) -> Ties:
    interval, ties = layout.interval, layout.interval.dispatch_ties
    width, levels = interval.columns_end - interval.carried_end, count(ties.sums)
    common, own, level = np.zeros((width, ties.start[0])), np.zeros(width, _OWN), 0
    for turn in range(-1, len(order)):
        for i in turn_of(ties, order, turn):
            for k in span(ties.sums, i):
                j, amount = (
                    ties.sums.terms[k]["variable"] - interval.carried_end,
                    ties.sums.terms[k]["coefficient"],
                )
                if turn < 0:
                    common[j, level] = amount
                else:
                    own[j]["level"], own[j]["amount"] = level, amount
            level += 1
    size = layout.columns + layout.rows
    return Ties(
        at(layout, binding, interval.carried_end),
        common,
        own,
        np.empty(levels, np.int64),
        np.empty(levels, np.int64),
        np.empty(width, np.int64),
        np.empty(size, _KEY),
        np.empty(min(size * levels, MOST_KEYS)),
        np.empty(size, _MOVER),
        np.empty(size, _MOVER),
    )


@kernel
def choose_entrant(basis: Basis, ties: Ties, direction: float, gap: float) -> int:
    """The variable that closes the `gap`, or -1. Cheaper ones cross to their other bound."""
    movers, left = ties.movers, 0
    for i in range(basis.used[0]["listed"]):
        dual, mover = basis.duals[unsigned(basis.listed[i])], movers[unsigned(left)]
        mover["variable"], mover["ratio"] = (
            basis.listed[i],
            dual["reduced"] / (direction * dual["rate"]),
        )
        left += direction * dual["side"] * dual["rate"] > SMALLEST_PIVOT
    for i in range(left // 2 - 1, -1, -1):
        _sink(movers, i, left, ties, signed(-1))
    while left:
        # The cheapest and all that tie with it go to the end of the heap.
        end, price, reach = left, movers[0]["ratio"], 0.0
        rate = abs(basis.duals[movers[0]["variable"]]["rate"])
        while left:
            own_rate = abs(basis.duals[movers[0]["variable"]]["rate"])
            if left < end and (movers[0]["ratio"] - price) * max(rate, own_rate) > SAME_PRICE:
                break
            reach += _reach(basis, movers[0]["variable"])
            left = _pop(movers, left, ties, signed(-1))
        tied = movers[left:end]
        if reach >= gap - AT_LIMIT:
            return _among_tied(basis, ties, tied, gap)
        gap -= reach
        for i in range(len(tied)):
            _cross(basis, tied[i]["variable"])
    return -1


@kernel
def _among_tied(basis: Basis, ties: Ties, tied: Table, gap: float) -> int:
    if len(tied) == 1:
        return tied[0]["variable"]
    levels, slots = _shared_levels(basis, ties)
    if len(tied) * levels > len(ties.shared):
        return -1
    order, left = ties.order, len(tied)
    for i in range(left):
        dual = basis.duals[tied[i]["variable"]]
        _state_key(
            basis, ties, i, tied[i]["variable"], dual["side"] / abs(dual["rate"]), levels, slots
        )
        order[i]["variable"] = i
    for i in range(left // 2 - 1, -1, -1):
        _sink(order, i, left, ties, levels)
    while True:
        v = tied[order[0]["variable"]]["variable"]
        gap -= _reach(basis, v)
        if gap <= AT_LIMIT or left == 1:
            return v
        _cross(basis, v)
        left = _pop(order, left, ties, levels)


@kernel
def choose_sides(basis: Basis, ties: Ties) -> None:
    """Put each movable nonbasic column on the bound that the objectives prefer."""
    levels, slots = _shared_levels(basis, ties)
    for j in range(count(basis.columns)):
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
    if not is_row(basis, v):
        move_column(basis, v, resting_value(basis, v))


@kernel
def _shared_levels(basis: Basis, ties: Ties) -> tuple[int, int]:
    """List the binding node's basic columns and the ties that they enter, and count both."""
    levels = slots = 0
    for level in range(len(ties.place)):
        ties.place[level] = 0 if level < ties.common.shape[1] else -1
    for slot in range(core_size(basis)):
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
def _before(heap: Table, i: int, j: int, ties: Ties, levels: int) -> bool:
    """By ratio, or if there are `levels` by key."""
    if levels < 0:
        return bool(heap[unsigned(i)]["ratio"] < heap[unsigned(j)]["ratio"])
    return _cheaper(ties, heap[i]["variable"], heap[j]["variable"], levels)


@inlined
def _sink(heap: Table, i: int, size: int, ties: Ties, levels: int) -> None:
    while 2 * i + 1 < size:
        child = 2 * i + 1
        child += child + 1 < size and _before(heap, child + 1, child, ties, levels)
        if not _before(heap, child, i, ties, levels):
            break
        _swap(heap, i, child)
        i = child


@inlined
def _pop(heap: Table, size: int, ties: Ties, levels: int) -> int:
    _swap(heap, signed(0), size - 1)
    _sink(heap, signed(0), size - 1, ties, levels)
    return size - 1


@inlined
def _swap(heap: Table, i: int, j: int) -> None:
    a, b = heap[unsigned(i)], heap[unsigned(j)]
    a["ratio"], b["ratio"] = b["ratio"], a["ratio"]
    a["variable"], b["variable"] = b["variable"], a["variable"]
