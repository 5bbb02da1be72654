"""Lexicographic tie-breaking between variables that are equally cheap.

After the cost, the LP minimises the sums of `Interval.dispatch_ties` over the binding interval's
node, one after another, and last an arbitrary objective that ends all ties. Each of those sums is
called a level. Pivots keep no reduced costs for the levels. They are worked out only for the
variables that are tied, as keys that can be compared.

There are many levels, since every owner has its own, so a key is sparse. A level is shared if it is
common to all owners, or if a basic column has an entry in it. Any variable may have a reduced cost
there. Of the other levels, a column has one in at most its own, which is called its private level.

Invariants:
    - A column has an entry in at most one owner's level, which `supported.py` ensures.
    - Keys can be compared only if they were computed after the same `find_shared_levels`.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.clearing.dense.layout import Layout, lp_variable, turn_of
from tlmp_gym.clearing.interval import SAME_PRICE, entry_range, sum_count
from tlmp_gym.clearing.revised.basis import Basis, column_count
from tlmp_gym.clearing.revised.pivots import pivot_column_entry
from tlmp_gym.jit import allocating, inlined, kernel, signed

MOST_SHARED_COSTS = 2_000_000  # the room for tied variables times shared levels

# A column's one entry in the levels of its owner.
_OWNER_ENTRY = fields("coefficient", "level")
# A tied variable's reduced costs in its private level and in the arbitrary objective, and the
# difference below which two reduced costs are equal. All three are scaled alike.
_KEY = fields("private_cost arbitrary_cost tolerance", "private_level")


class TieBreaker(NamedTuple):
    """The levels by column of the binding interval's node, and room to compare tied variables."""

    first_column: int  # that node's first column in the LP
    common_entries: Floats  # [column of the node, common level]
    owner_entries: Records  # [column of the node]
    shared_levels: Ints  # in rising order
    shared_place: Ints  # [level]: its place among the shared levels, or -1
    basic_slots: Ints  # the slots of the node's basic columns
    keys: Records  # [key]
    shared_costs: Floats  # flat, by key and then shared level: the rest of each key
    heap: Ints  # a binary heap of keys, with the cheapest first


class SharedCounts(NamedTuple):
    """The lengths in use of `TieBreaker.shared_levels` and `TieBreaker.basic_slots`."""

    levels: int
    slots: int


@allocating
def new_tie_breaker(layout: Layout, binding_node: int, owner_order: Ints) -> TieBreaker:
    """Arrange the dispatch ties by column. `owner_order` has the owners in order of priority."""
    interval = layout.interval
    ties = interval.dispatch_ties
    width = interval.columns_end - interval.carried_end
    common_entries = np.zeros((width, ties.start[0]))
    owner_entries = np.zeros(width, _OWNER_ENTRY)
    level = 0
    # Turn -1 is that of the common levels.
    for turn in range(-1, len(owner_order)):
        for tie in turn_of(ties, owner_order, turn):
            for k in entry_range(ties.sums, tie):
                entry = ties.sums.entries[k]
                node_column = entry["variable"] - interval.carried_end
                if turn < 0:
                    common_entries[node_column, level] = entry["coefficient"]
                else:
                    owner_entries[node_column]["level"] = level
                    owner_entries[node_column]["coefficient"] = entry["coefficient"]
            level += 1
    level_count = sum_count(ties.sums)
    variable_count = layout.columns + layout.rows
    return TieBreaker(
        first_column=lp_variable(layout, binding_node, interval.carried_end),
        common_entries=common_entries,
        owner_entries=owner_entries,
        shared_levels=np.empty(level_count, np.int64),
        shared_place=np.empty(level_count, np.int64),
        basic_slots=np.empty(width, np.int64),
        keys=np.empty(variable_count, _KEY),
        shared_costs=np.empty(min(variable_count * level_count, MOST_SHARED_COSTS)),
        heap=np.empty(variable_count, np.int64),
    )


@inlined
def clear_levels(ties: TieBreaker) -> None:
    """Empty every level, so that the arbitrary objective alone breaks dispatch ties."""
    for node_column in range(len(ties.owner_entries)):
        ties.owner_entries[node_column]["coefficient"] = 0.0
        for level in range(ties.common_entries.shape[1]):
            ties.common_entries[node_column, level] = 0.0


@kernel
def choose_sides(basis: Basis, ties: TieBreaker) -> None:
    """Choose for each movable nonbasic column the bound that makes the basis dual feasible."""
    shared = find_shared_levels(basis, ties)
    rising_key = signed(0)
    falling_key = signed(1)
    for column in range(column_count(basis)):
        dual = basis.duals[column]
        if dual["side"] == 0.0:
            continue
        if abs(dual["reduced"]) > SAME_PRICE:
            dual["side"] = 1.0 if dual["reduced"] > 0 else -1.0
        else:
            compute_key(basis, ties, rising_key, column, scale=1.0, shared=shared)
            compute_key(basis, ties, falling_key, column, scale=-1.0, shared=shared)
            prefers_to_rise = _is_cheaper(ties, rising_key, falling_key, shared.levels)
            dual["side"] = -1.0 if prefers_to_rise else 1.0


@kernel
def find_shared_levels(basis: Basis, ties: TieBreaker) -> SharedCounts:
    """List the basic columns of the binding interval's node and the shared levels. Count both."""
    # Until the last loop gives the shared levels their places, a place of 0 marks them.
    for level in range(len(ties.shared_place)):
        is_common = level < ties.common_entries.shape[1]
        ties.shared_place[level] = 0 if is_common else -1
    slot_count = 0
    for slot in range(basis.inverse.size[0]):
        node_column = basis.basic_columns[slot] - ties.first_column
        if 0 <= node_column < len(ties.owner_entries):
            ties.shared_place[ties.owner_entries[node_column]["level"]] = 0
            ties.basic_slots[slot_count] = slot
            slot_count += 1
    level_count = 0
    for level in range(len(ties.shared_place)):
        if ties.shared_place[level] == 0:
            ties.shared_levels[level_count] = level
            ties.shared_place[level] = level_count
            level_count += 1
    return SharedCounts(levels=level_count, slots=slot_count)


@kernel
def compute_key(
    basis: Basis, ties: TieBreaker, key: int, variable: int, scale: float, shared: SharedCounts
) -> None:
    """Store as number `key` what each level changes by when a nonbasic variable moves by `scale`.

    That is the variable's own entry, and those of the basic columns that move with it.
    """
    record = ties.keys[key]
    record["private_level"] = len(ties.shared_place)  # beyond all levels, until one is found
    record["private_cost"] = 0.0
    record["tolerance"] = SAME_PRICE * abs(scale)
    record["arbitrary_cost"] = scale * basis.duals[variable]["arbitrary_reduced"]
    for place in range(shared.levels):
        ties.shared_costs[key * shared.levels + place] = 0.0
    _add_to_key(ties, key, variable, scale, shared.levels)
    for i in range(shared.slots):
        slot = ties.basic_slots[i]
        movement = scale * pivot_column_entry(basis, slot, variable)
        _add_to_key(ties, key, basis.basic_columns[slot], movement, shared.levels)


@inlined
def _add_to_key(
    ties: TieBreaker, key: int, variable: int, movement: float, level_count: int
) -> None:
    """Add what one variable's movement does to the levels. Only the node's columns are in any."""
    node_column = variable - ties.first_column
    if not 0 <= node_column < len(ties.owner_entries) or movement == 0.0:
        return
    costs = ties.shared_costs[key * level_count : (key + 1) * level_count]
    for level in range(ties.common_entries.shape[1]):
        costs[level] += movement * ties.common_entries[node_column, level]
    entry = ties.owner_entries[node_column]
    place = ties.shared_place[entry["level"]]
    if place >= 0:
        costs[place] += movement * entry["coefficient"]
    else:
        ties.keys[key]["private_level"] = entry["level"]
        ties.keys[key]["private_cost"] = movement * entry["coefficient"]


@kernel
def _is_cheaper(ties: TieBreaker, key: int, other_key: int, level_count: int) -> bool:
    """Whether `key` costs less than `other_key` in the first level in which the two differ."""
    record = ties.keys[key]
    other = ties.keys[other_key]
    tolerance = min(record["tolerance"], other["tolerance"])

    # Only the earlier of the two private levels is compared.
    private_level = min(record["private_level"], other["private_level"])
    private_cost = record["private_cost"] if record["private_level"] == private_level else 0.0
    other_private_cost = other["private_cost"] if other["private_level"] == private_level else 0.0
    private_difference = private_cost - other_private_cost
    differs_in_private_level = abs(private_difference) > tolerance

    for place in range(level_count):
        if ties.shared_levels[place] > private_level and differs_in_private_level:
            break
        cost = ties.shared_costs[key * level_count + place]
        other_cost = ties.shared_costs[other_key * level_count + place]
        difference = cost - other_cost
        if abs(difference) > tolerance:
            return bool(difference < 0)
    if differs_in_private_level:
        return bool(private_difference < 0)
    return bool(record["arbitrary_cost"] < other["arbitrary_cost"])


@inlined
def sift_down(ties: TieBreaker, place: int, size: int, level_count: int) -> None:
    """Move the key at `place` down a heap of `size` keys, until neither child is cheaper."""
    heap = ties.heap
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and _is_cheaper(ties, heap[child + 1], heap[child], level_count):
            child += 1
        if not _is_cheaper(ties, heap[child], heap[place], level_count):
            break
        heap[place], heap[child] = heap[child], heap[place]
        place = child
