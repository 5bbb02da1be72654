"""A basis of a large LP, held as the inverse of its small core.

Few rows are at a bound, and just as many columns are off theirs. Only the square where those two
meet is inverted, so a slack row or a column at a bound costs next to nothing.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Ints, Records, fields
from tlmp_gym.clearing.interval import SAME_PRICE, Sums, entry_range, sum_count
from tlmp_gym.clearing.revised.bits import bit, word_of
from tlmp_gym.clearing.revised.square import (
    COLUMN,
    NONZERO,
    ROW,
    Square,
    add_line,
    new_square,
    take_total,
)
from tlmp_gym.jit import allocating, inlined, kernel, unsigned
from tlmp_gym.scenario.terms import AT_LIMIT

# urgency  what its excess counts for: the trunk goes first, since all scenarios must follow it
# number   its bit among the suspects
# The last four are read most, and share half a cache line.
_VARIABLE = fields("loosening cost per_demand urgency lower upper value", "number")
# reduced, arbitrary  its reduced cost, and that of the objective which ends all ties
# arbitrary_cost      its cost in that objective
# side                if it is nonbasic, 1 at its lower bound, -1 at its upper, 0 if it never moves
# rate                how far it moves the variable that was last expressed
# slot                its place in the core, or -1
# links               how many tight rows it is in, other than its balance
_DUAL = fields("reduced arbitrary side rate arbitrary_cost", "slot listed links")
_USED = fields("", "core rated moved listed shaken")
_OFF_BOUND = 1e-3 * AT_LIMIT


class Basis(NamedTuple):
    rows: Sums
    columns: Sums
    awake_end: Ints  # [row]: the terms from here on are of columns that `merit` keeps asleep
    variables: Records  # the columns, then the rows
    duals: Records  # likewise
    basic: Ints  # [slot]: the core's columns, or -1
    tight: Ints  # [slot]: its rows
    vacant: Ints  # [ROW | COLUMN, i]: from the core's size on, the slots that are not in use
    inverse: Square  # [tight, basic]: how far the column moves with the row
    used: Records
    rated: Records  # the tight rows that move the variable that was last expressed
    moved: Records  # the basic columns that some rows move
    listed: Ints  # the variables that have a rate
    suspects: np.ndarray  # bits, by the variables' numbers: those that may be out of bounds
    shaken: Ints  # the rows that may have left their bounds
    is_shaken: np.ndarray  # [variable]


@allocating
def new_basis(rows: Sums, columns: Sums, room: int, words: int) -> Basis:
    size = sum_count(rows) + sum_count(columns)
    return Basis(
        rows,
        columns,
        np.empty(sum_count(rows), np.int64),
        np.empty(size, _VARIABLE),
        np.empty(size, _DUAL),
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.empty((2, room), np.int64),
        new_square(room),
        np.empty(1, _USED),
        np.empty(room, NONZERO),
        np.empty(room, NONZERO),
        np.empty(size + 1, np.int64),
        np.empty(words, np.uint64),
        np.empty(size, np.int64),
        np.empty(size, np.bool_),
    )


@kernel
def empty(basis: Basis, numbers: Ints) -> None:
    """Every column fixed at zero, and every row free."""
    used = basis.used[0]
    used["core"] = used["listed"] = used["shaken"] = 0
    basis.inverse.size[0] = 0
    for word in range(len(basis.suspects)):
        basis.suspects[word] = 0
    for slot in range(len(basis.basic)):
        basis.vacant[ROW, slot] = basis.vacant[COLUMN, slot] = slot
    for i in range(sum_count(basis.rows)):
        basis.awake_end[i] = basis.rows.start[i + 1]
    for v in range(len(basis.variables)):
        own, dual, reach = basis.variables[v], basis.duals[v], np.inf if is_row(basis, v) else 0.0
        own["lower"], own["upper"], own["number"] = -reach, reach, numbers[v]
        basis.is_shaken[v] = False
        own["value"] = own["loosening"] = own["cost"] = own["urgency"] = 0.0
        dual["reduced"] = dual["arbitrary"] = dual["side"] = dual["rate"] = 0.0
        dual["slot"], dual["listed"] = -1, 0


@inlined
def core_size(basis: Basis) -> int:
    return basis.used[0]["core"]


@inlined
def has_room(basis: Basis) -> bool:
    return core_size(basis) + 1 < len(basis.basic)


@inlined
def is_row(basis: Basis, v: int) -> bool:
    return v >= sum_count(basis.columns)


@inlined
def is_basic(basis: Basis, v: int) -> bool:
    return bool((basis.duals[unsigned(v)]["slot"] >= 0) != is_row(basis, v))


@inlined
def resting_value(basis: Basis, v: int) -> float:
    own = basis.variables[unsigned(v)]
    return own["upper"] if basis.duals[unsigned(v)]["side"] < 0 else own["lower"]


@inlined
def excess(basis: Basis, v: int) -> float:
    own = basis.variables[unsigned(v)]
    return max(own["lower"] - own["value"], own["value"] - own["upper"])


@inlined
def suspect(basis: Basis, v: int) -> None:
    number = basis.variables[unsigned(v)]["number"]
    basis.suspects[word_of(number)] |= bit(number)


@inlined
def shake(basis: Basis, row: int) -> None:
    if not basis.is_shaken[unsigned(row)]:
        basis.is_shaken[unsigned(row)], basis.shaken[basis.used[0]["shaken"]] = True, row
        basis.used[0]["shaken"] += 1


@inlined
def _rest_column(basis: Basis, j: int) -> None:
    """Move a nonbasic column to its bound. Tight rows are left off theirs until `restore`."""
    own, value = basis.variables[j], resting_value(basis, j)
    step, own["value"] = value - own["value"], value
    for k in entry_range(basis.columns, j):
        term = basis.columns.entries[unsigned(k)]
        basis.variables[unsigned(term["variable"])]["value"] += term["coefficient"] * step
        shake(basis, term["variable"])


@inlined
def rebound(basis: Basis, v: int, lower: float, upper: float) -> None:
    own = basis.variables[unsigned(v)]
    own["lower"], own["upper"] = lower, upper
    if is_basic(basis, v):
        suspect(basis, v)
    elif own["value"] != resting_value(basis, v):
        rest(basis, v)


@inlined
def rest(basis: Basis, v: int) -> None:
    """Send a nonbasic row or column to its bound, which `restore` completes."""
    if is_row(basis, v):
        shake(basis, v)
    else:
        _rest_column(basis, v)


@kernel
def restore(basis: Basis) -> None:
    """Move the basic columns so that each tight row is on its bound."""
    for i in range(basis.used[0]["shaken"]):
        row = basis.shaken[i]
        own, slot = basis.variables[unsigned(row)], basis.duals[unsigned(row)]["slot"]
        basis.is_shaken[unsigned(row)] = False
        gap = resting_value(basis, row) - own["value"]
        if slot < 0:
            suspect(basis, row)
        elif abs(gap) > _OFF_BOUND:
            add_line(basis.inverse, ROW, slot, gap)
    basis.used[0]["shaken"], basis.used[0]["moved"] = 0, take_total(basis.inverse, basis.moved)
    move_core(basis, 1.0)


@inlined
def move_core(basis: Basis, step: float) -> None:
    """By a multiple of what is listed in `moved`."""
    for i in range(basis.used[0]["moved"]):
        moved = basis.moved[i]
        move_column(basis, basis.basic[unsigned(moved["place"])], step * moved["value"])


@inlined
def move_column(basis: Basis, j: int, step: float) -> None:
    basis.variables[unsigned(j)]["value"] += step
    suspect(basis, j)
    for k in entry_range(basis.columns, j):
        term = basis.columns.entries[unsigned(k)]
        basis.variables[unsigned(term["variable"])]["value"] += term["coefficient"] * step
        suspect(basis, term["variable"])


@kernel
def holds(basis: Basis) -> bool:
    """Whether the answer is optimal in the LP as stated. That also clears rounding errors."""
    variables, duals, columns, good = basis.variables, basis.duals, sum_count(basis.columns), True
    for row in range(columns, len(variables)):
        variables[row]["value"] = 0.0
    for j in range(columns):
        own, dual = variables[j], duals[j]
        reduced, value = own["cost"], own["value"]
        for k in entry_range(basis.columns, j):
            term = basis.columns.entries[unsigned(k)]
            row, coefficient = unsigned(term["variable"]), term["coefficient"]
            if value != 0.0:
                variables[row]["value"] += coefficient * value
            reduced -= coefficient * duals[row]["reduced"]
        good &= (excess(basis, j) <= AT_LIMIT) & (dual["side"] * reduced >= -10 * SAME_PRICE)
        if dual["slot"] >= 0:
            good &= abs(reduced) <= 10 * SAME_PRICE
            reduced = 0.0
        dual["reduced"] = reduced
    for row in range(columns, len(variables)):
        good &= excess(basis, row) <= AT_LIMIT
        if duals[row]["reduced"] != 0.0:
            good &= abs(variables[row]["value"] - resting_value(basis, row)) <= AT_LIMIT
            good &= duals[row]["side"] * duals[row]["reduced"] >= -10 * SAME_PRICE
    return good
