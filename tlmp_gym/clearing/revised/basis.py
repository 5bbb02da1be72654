"""A basis of a large LP, held as the inverse of its small core.

Few rows are at a bound, and just as many columns are off theirs. Only the square where those two
meet is inverted, so a slack row or a column at a bound costs next to nothing.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Ints, Table, fields
from tlmp_gym.clearing.dense.tableau import ROUNDING
from tlmp_gym.clearing.interval import SAME_PRICE, Sums, count, span
from tlmp_gym.clearing.revised.bits import bit, word_of
from tlmp_gym.clearing.revised.square import (
    COLUMN,
    ENTRY,
    ROW,
    Square,
    add_entries,
    add_line,
    grow,
    new_square,
    put,
    take_total,
)
from tlmp_gym.jit import allocating, inlined, kernel, signed, unsigned
from tlmp_gym.scenario.terms import AT_LIMIT

# urgency  what its excess counts for: the trunk goes first, since all scenarios must follow it
_VARIABLE = fields("lower upper value loosening cost per_demand urgency", "number shaken")
# reduced, arbitrary  its reduced cost, and that of the objective which ends all ties
# side                if it is nonbasic, 1 at its lower bound, -1 at its upper, 0 if it never moves
# rate                how far it moves the variable that was last expressed
# slot                its place in the core, or -1
_DUAL = fields("reduced arbitrary side rate arbitrary_cost", "slot listed links")
_USED = fields("", "core rated moved listed shaken")
_OFF_BOUND = 1e-3 * AT_LIMIT


class Basis(NamedTuple):
    rows: Sums
    columns: Sums
    awake_end: Ints  # [row]: the terms from here on are of columns that `merit` keeps asleep
    variables: Table  # the columns, then the rows
    duals: Table  # likewise
    basic: Ints  # [slot]: the core's columns, or -1
    tight: Ints  # [slot]: its rows
    vacant: Ints  # [ROW | COLUMN, i]: from the core's size on, the slots that are not in use
    inverse: Square  # [tight, basic]: how far the column moves with the row
    used: Table
    rated: Table  # the tight rows that move the variable that was last expressed
    moved: Table  # the basic columns that some rows move
    listed: Ints  # the variables that have a rate
    suspects: np.ndarray  # bits, by the variables' numbers: those that may be out of bounds
    shaken: Ints  # the rows that may have left their bounds


@allocating
def new_basis(rows: Sums, columns: Sums, room: int, words: int) -> Basis:
    size = count(rows) + count(columns)
    return Basis(
        rows,
        columns,
        np.empty(count(rows), np.int64),
        np.empty(size, _VARIABLE),
        np.empty(size, _DUAL),
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.empty((2, room), np.int64),
        new_square(room),
        np.empty(1, _USED),
        np.empty(room, ENTRY),
        np.empty(room, ENTRY),
        np.empty(size + 1, np.int64),
        np.empty(words, np.uint64),
        np.empty(size, np.int64),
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
    for i in range(count(basis.rows)):
        basis.awake_end[i] = basis.rows.start[i + 1]
    for v in range(len(basis.variables)):
        own, dual, reach = basis.variables[v], basis.duals[v], np.inf if is_row(basis, v) else 0.0
        own["lower"], own["upper"], own["number"], own["shaken"] = -reach, reach, numbers[v], 0
        own["value"] = own["loosening"] = own["cost"] = own["urgency"] = 0.0
        dual["reduced"] = dual["arbitrary"] = dual["side"] = dual["rate"] = 0.0
        dual["slot"], dual["listed"] = -1, 0


@inlined
def core_size(basis: Basis) -> int:
    return basis.used[0]["core"]


@inlined
def is_row(basis: Basis, v: int) -> bool:
    return v >= count(basis.columns)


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
    if not basis.variables[unsigned(row)]["shaken"]:
        basis.variables[row]["shaken"], basis.shaken[basis.used[0]["shaken"]] = 1, row
        basis.used[0]["shaken"] += 1


@inlined
def rest_column(basis: Basis, j: int) -> None:
    """Move a nonbasic column to its bound. Tight rows are left off theirs until `restore`."""
    own, value = basis.variables[j], resting_value(basis, j)
    step, own["value"] = value - own["value"], value
    for k in span(basis.columns, j):
        term = basis.columns.terms[unsigned(k)]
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
        rest_column(basis, v)


@kernel
def restore(basis: Basis) -> None:
    """Move the basic columns so that each tight row is on its bound."""
    for i in range(basis.used[0]["shaken"]):
        row = basis.shaken[i]
        own, slot = basis.variables[unsigned(row)], basis.duals[unsigned(row)]["slot"]
        own["shaken"] = 0
        gap = resting_value(basis, row) - own["value"]
        if slot < 0:
            suspect(basis, row)
        elif abs(gap) > _OFF_BOUND:
            add_line(basis.inverse, ROW, slot, gap)
    basis.used[0]["shaken"], basis.used[0]["moved"] = 0, take_total(basis.inverse, basis.moved)
    move_core(basis, 1.0)


@inlined
def move_core(basis: Basis, step: float) -> None:
    for i in range(basis.used[0]["moved"]):
        moved = basis.moved[i]
        move_column(basis, basis.basic[unsigned(moved["place"])], step * moved["value"])


@inlined
def move_column(basis: Basis, j: int, step: float) -> None:
    basis.variables[unsigned(j)]["value"] += step
    suspect(basis, j)
    for k in span(basis.columns, j):
        term = basis.columns.terms[unsigned(k)]
        basis.variables[unsigned(term["variable"])]["value"] += term["coefficient"] * step
        suspect(basis, term["variable"])


@inlined
def trace(basis: Basis, v: int) -> None:
    """Find how a nonbasic variable moves the basic columns."""
    if is_row(basis, v):
        add_line(basis.inverse, ROW, basis.duals[unsigned(v)]["slot"], 1.0)
    else:
        for k in span(basis.columns, v):
            term = basis.columns.terms[unsigned(k)]
            slot = basis.duals[unsigned(term["variable"])]["slot"]
            if slot >= 0:
                add_line(basis.inverse, ROW, slot, -term["coefficient"])
    basis.used[0]["moved"] = take_total(basis.inverse, basis.moved)


@kernel
def express(basis: Basis, v: int) -> None:
    """Find how the tight rows move a basic variable."""
    inverse = basis.inverse
    if is_row(basis, v):
        for k in span(basis.rows, v - count(basis.columns)):
            term = basis.rows.terms[unsigned(k)]
            slot = basis.duals[unsigned(term["variable"])]["slot"]
            if slot >= 0:
                add_line(inverse, COLUMN, slot, term["coefficient"])
    else:
        add_line(inverse, COLUMN, basis.duals[v]["slot"], 1.0)
    basis.used[0]["rated"] = take_total(inverse, basis.rated)


@kernel
def list_rates(basis: Basis, v: int, every: bool) -> None:
    """After `express`, give the nonbasic variables their rates.

    A pivot does not need `every` one: no fixed column's, and none that is asleep.
    """
    duals, listed = basis.duals, 0
    for k in range(basis.used[0]["listed"]):
        dual = duals[unsigned(basis.listed[k])]
        dual["rate"], dual["listed"] = 0.0, 0
    for k in range(-1 if is_row(basis, v) else 0, basis.used[0]["rated"]):
        row, factor = v, 1.0
        if k >= 0:
            row, factor = basis.tight[basis.rated[k]["place"]], -basis.rated[k]["value"]
            basis.listed[listed], duals[row]["rate"] = row, -factor
            listed += 1
        i = unsigned(row - count(basis.columns))
        terms = span(basis.rows, signed(i))
        for place in range(terms.start, terms.stop if every else basis.awake_end[i]):
            term = basis.rows.terms[unsigned(place)]
            dual = duals[unsigned(term["variable"])]
            if dual["slot"] < 0 if every else dual["side"] != 0.0:
                dual["rate"] += factor * term["coefficient"]
                basis.listed[unsigned(listed)] = term["variable"]
                listed += 1 - dual["listed"]
                dual["listed"] = 1
    basis.used[0]["listed"] = listed


@inlined
def effect_on(basis: Basis, slot: int, v: int) -> float:
    """How far the basic column in that `slot` moves when the nonbasic `v` rises by one."""
    if is_row(basis, v):
        return basis.inverse.values[basis.duals[v]["slot"], slot]
    total = size = 0.0
    for k in span(basis.columns, v):
        term = basis.columns.terms[unsigned(k)]
        tight = basis.duals[unsigned(term["variable"])]["slot"]
        if tight >= 0:
            part = term["coefficient"] * basis.inverse.values[tight, slot]
            total, size = total - part, size + abs(part)
    return total if abs(total) > ROUNDING * size else 0.0


@inlined
def exchange(basis: Basis, leaver: int, entrant: int, side: float) -> None:
    """Pivot, after `list_rates` of the leaver, which comes to rest on `side`."""
    duals = basis.duals
    rate, coming, going = duals[entrant]["rate"], duals[entrant], basis.variables[leaver]
    trace(basis, entrant)
    bound = going["upper"] if side < 0 else going["lower"]
    step = (bound - going["value"]) / rate if side else 0.0
    move_core(basis, step)
    if not is_row(basis, entrant):
        move_column(basis, entrant, step)
    if side and not is_row(basis, leaver):
        going["value"] = bound
    reduced, arbitrary = coming["reduced"] / rate, coming["arbitrary"] / rate
    for i in range(basis.used[0]["listed"]):
        dual = duals[unsigned(basis.listed[i])]
        dual["reduced"] -= reduced * dual["rate"]
        dual["arbitrary"] -= arbitrary * dual["rate"]
        dual["rate"], dual["listed"] = 0.0, 0
    basis.used[0]["listed"] = 0
    coming["reduced"] = coming["arbitrary"] = coming["side"] = 0.0
    duals[leaver]["reduced"], duals[leaver]["arbitrary"], duals[leaver]["side"] = (
        reduced,
        arbitrary,
        side,
    )
    _pivot_core(basis, leaver, entrant, rate)


@inlined
def _pivot_core(basis: Basis, leaver: int, entrant: int, rate: float) -> None:
    """As a tableau, with a line for whichever of the two is not in it."""
    duals, inverse, moved, rated = basis.duals, basis.inverse, basis.moved, basis.rated
    row, column, core = duals[entrant]["slot"], duals[leaver]["slot"], core_size(basis)
    if core == inverse.size[0]:
        basis.basic[core] = basis.tight[core] = -1
        grow(inverse)
    row = row if is_row(basis, entrant) else basis.vacant[ROW, core]
    column = basis.vacant[COLUMN, core] if is_row(basis, leaver) else column
    moved = moved[: basis.used[0]["moved"]]
    # The pivot's own row comes last. It is left out if a column leaves, and is then no row's.
    for k in range(basis.used[0]["rated"] + is_row(basis, leaver)):
        target, factor = row, 1.0 / rate
        if k < basis.used[0]["rated"]:
            target, factor = rated[k]["place"], -rated[k]["value"] / rate
        add_entries(inverse, target, moved, factor)
        put(inverse, target, column, 0.0 if is_row(basis, entrant) else factor)
    basis.basic[column] = -1 if is_row(basis, entrant) else entrant
    basis.tight[row] = leaver if is_row(basis, leaver) else -1
    duals[entrant]["slot"] = -1 if is_row(basis, entrant) else column
    duals[leaver]["slot"] = row if is_row(basis, leaver) else -1
    basis.used[0]["core"] += signed(is_row(basis, leaver)) - signed(is_row(basis, entrant))
    if core_size(basis) < core:
        basis.vacant[ROW, core - 1], basis.vacant[COLUMN, core - 1] = row, column


@kernel
def holds(basis: Basis) -> bool:
    """Whether the answer is optimal in the LP as stated. That also clears rounding errors."""
    variables, duals, columns, good = basis.variables, basis.duals, count(basis.columns), True
    for row in range(columns, len(variables)):
        variables[row]["value"] = 0.0
    for j in range(columns):
        own, dual = variables[j], duals[j]
        reduced, value = own["cost"], own["value"]
        for k in span(basis.columns, j):
            row, coefficient = (
                unsigned(basis.columns.terms[unsigned(k)]["variable"]),
                basis.columns.terms[unsigned(k)]["coefficient"],
            )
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
