"""A pivot of a `Basis`: the leaver's row, the entrant's column, and their exchange."""

import numpy as np

from tlmp_gym.clearing.dense.tableau import RELATIVE_ERROR
from tlmp_gym.clearing.interval import entry_range, sum_count
from tlmp_gym.clearing.revised.basis import (
    Basis,
    core_size,
    is_row,
    move_column,
    move_core,
    resting_value,
)
from tlmp_gym.clearing.revised.square import (
    COLUMN,
    ROW,
    add_entries,
    add_line,
    grow,
    put,
    take_total,
)
from tlmp_gym.jit import inlined, kernel, signed, unsigned


@inlined
def release(basis: Basis, row: int) -> None:
    """Free a tight row that has no price in any objective, so that no reduced cost changes."""
    _trace(basis, row)
    leaver, largest = -1, 0.0
    for moved in basis.moved[: basis.used[0]["moved"]]:
        j = basis.basic[moved["place"]]
        if abs(moved["value"]) > largest and basis.variables[j]["lower"] > -np.inf:
            leaver, largest = j, abs(moved["value"])
    express(basis, leaver)
    list_rates(basis, leaver, False)
    exchange(basis, leaver, row, 1.0)
    basis.variables[row]["lower"], basis.variables[row]["upper"] = -np.inf, np.inf
    # The leaver is now tied in everything, and the last objective must end all ties.
    basis.duals[leaver]["arbitrary"] += 1.0
    basis.duals[leaver]["arbitrary_cost"] += 1.0


@inlined
def _trace(basis: Basis, v: int) -> None:
    """Find how a nonbasic variable moves the basic columns."""
    if is_row(basis, v):
        add_line(basis.inverse, ROW, basis.duals[unsigned(v)]["slot"], 1.0)
    else:
        for k in entry_range(basis.columns, v):
            term = basis.columns.entries[unsigned(k)]
            slot = basis.duals[unsigned(term["variable"])]["slot"]
            if slot >= 0:
                add_line(basis.inverse, ROW, slot, -term["coefficient"])
    basis.used[0]["moved"] = take_total(basis.inverse, basis.moved)


@kernel
def express(basis: Basis, v: int) -> None:
    """Find how the tight rows move a basic variable."""
    inverse = basis.inverse
    if is_row(basis, v):
        for k in entry_range(basis.rows, v - sum_count(basis.columns)):
            term = basis.rows.entries[unsigned(k)]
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
        i = unsigned(row - sum_count(basis.columns))
        terms = entry_range(basis.rows, signed(i))
        for place in range(terms.start, terms.stop if every else basis.awake_end[i]):
            term = basis.rows.entries[unsigned(place)]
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
    for k in entry_range(basis.columns, v):
        term = basis.columns.entries[unsigned(k)]
        tight = basis.duals[unsigned(term["variable"])]["slot"]
        if tight >= 0:
            part = term["coefficient"] * basis.inverse.values[tight, slot]
            total, size = total - part, size + abs(part)
    return total if abs(total) > RELATIVE_ERROR * size else 0.0


@inlined
def exchange(basis: Basis, leaver: int, entrant: int, side: float) -> None:
    """Pivot, after `list_rates` of the leaver, which comes to rest on `side`.

    A side of 0 is for an equation at the start, while all values are zero.
    """
    duals, coming, going = basis.duals, basis.duals[entrant], basis.duals[leaver]
    own, rate = basis.variables[leaver], coming["rate"]
    going["side"] = side
    step = (resting_value(basis, leaver) - own["value"]) / rate if side else 0.0
    _trace(basis, entrant)
    move_core(basis, step)
    if not is_row(basis, entrant):
        move_column(basis, entrant, step)
    if not is_row(basis, leaver):
        own["value"] = resting_value(basis, leaver)
    reduced, arbitrary = coming["reduced"] / rate, coming["arbitrary"] / rate
    for i in range(basis.used[0]["listed"]):
        dual = duals[unsigned(basis.listed[i])]
        dual["reduced"] -= reduced * dual["rate"]
        dual["arbitrary"] -= arbitrary * dual["rate"]
        dual["rate"], dual["listed"] = 0.0, 0
    basis.used[0]["listed"] = 0
    coming["reduced"] = coming["arbitrary"] = coming["side"] = 0.0
    going["reduced"], going["arbitrary"] = reduced, arbitrary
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
