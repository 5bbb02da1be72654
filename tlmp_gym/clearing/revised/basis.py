"""A basis of a large LP, held as the inverse of its small core.

Few rows are at a bound, and just as many columns are off theirs. Only the square where those two
meet is inverted, so a slack row or a column at a bound costs next to nothing.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Table, fields
from tlmp_gym.clearing.dense.tableau import ROUNDING, add_multiple
from tlmp_gym.clearing.interval import SAME_PRICE, Sums, count, span
from tlmp_gym.jit import allocating, inlined, kernel, unsigned
from tlmp_gym.scenario.terms import AT_LIMIT

_VARIABLE = fields("lower upper value loosening cost per_demand", "suspected")
# reduced, arbitrary  its reduced cost, and that of the objective which ends all ties
# side                if it is nonbasic, 1 at its lower bound, -1 at its upper, 0 if it never moves
# rate                how far it moves the variable that was last expressed
# slot                its place in the core, or -1
_DUAL = fields("reduced arbitrary side rate", "slot listed")
_USED = fields("", "core listed suspects")
_OFF_BOUND = 1e-3 * AT_LIMIT


class Basis(NamedTuple):
    rows: Sums
    columns: Sums
    variables: Table  # the columns, then the rows
    duals: Table  # likewise
    basic: Ints  # the core's columns
    tight: Ints  # the core's rows
    inverse: Floats  # [tight, basic]: how far the column moves with the row
    used: Table
    core_rates: Floats  # [tight]: those of the variable that was last expressed
    core_steps: Floats  # [basic]
    listed: Ints  # the variables that have a rate
    suspects: Ints  # those that may be out of bounds
    nonzero: Ints


@allocating
def new_basis(rows: Sums, columns: Sums, room: int) -> Basis:
    size = count(rows) + count(columns)
    return Basis(
        rows,
        columns,
        np.empty(size, _VARIABLE),
        np.empty(size, _DUAL),
        np.empty(room + 1, np.int64),
        np.empty(room + 1, np.int64),
        np.empty((room + 1, room + 1)),
        np.empty(1, _USED),
        np.empty(room + 1),
        np.empty(room + 1),
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty(room + 1, np.int64),
    )


@kernel
def empty(basis: Basis) -> None:
    """Every column fixed at zero, and every row free."""
    used = basis.used[0]
    used["core"] = used["listed"] = used["suspects"] = 0
    for v in range(len(basis.variables)):
        own, dual, reach = basis.variables[v], basis.duals[v], np.inf if is_row(basis, v) else 0.0
        own["lower"], own["upper"], own["suspected"] = -reach, reach, 0
        own["value"] = own["loosening"] = own["cost"] = 0.0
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
    if excess(basis, v) > AT_LIMIT and not basis.variables[unsigned(v)]["suspected"]:
        basis.variables[v]["suspected"], basis.suspects[basis.used[0]["suspects"]] = 1, v
        basis.used[0]["suspects"] += 1


@inlined
def move_column(basis: Basis, j: int, value: float) -> None:
    """The rows follow, and tight ones are left off their bounds until `restore`."""
    step, basis.variables[j]["value"] = value - basis.variables[j]["value"], value
    for k in span(basis.columns, j):
        term = basis.columns.terms[unsigned(k)]
        basis.variables[unsigned(term["variable"])]["value"] += term["coefficient"] * step
        suspect(basis, term["variable"])


@kernel
def restore(basis: Basis) -> None:
    """Move the basic columns so that each tight row is on its bound."""
    steps, off = basis.core_steps[: core_size(basis)], False
    for i in range(len(steps)):
        steps[i] = 0.0
    for k in range(len(steps)):
        row = unsigned(basis.tight[k])
        gap = resting_value(basis, row) - basis.variables[row]["value"]
        if abs(gap) > _OFF_BOUND:
            off = True
            add_multiple(steps, basis.inverse[k], gap)
    for i in range(len(steps) if off else 0):
        if steps[i] != 0.0:
            move_column(basis, basis.basic[i], basis.variables[basis.basic[i]]["value"] + steps[i])
            suspect(basis, basis.basic[i])


@kernel
def express(basis: Basis, v: int) -> None:
    """Find how the tight rows move a basic variable."""
    rates, slot = basis.core_rates[: core_size(basis)], basis.duals[v]["slot"]
    for k in range(len(rates)):
        rates[k] = 0.0 if slot < 0 else basis.inverse[k, unsigned(slot)]
    if is_row(basis, v):
        for k in span(basis.rows, v - count(basis.columns)):
            term = basis.rows.terms[unsigned(k)]
            slot = basis.duals[unsigned(term["variable"])]["slot"]
            if slot >= 0:
                add_multiple(rates, basis.inverse[:, slot], term["coefficient"])


@kernel
def list_rates(basis: Basis, v: int) -> None:
    """After `express`, give every nonbasic variable its rate."""
    duals, listed = basis.duals, 0
    for i in range(basis.used[0]["listed"]):
        dual = duals[unsigned(basis.listed[i])]
        dual["rate"], dual["listed"] = 0.0, 0
    for k in range(-1 if is_row(basis, v) else 0, core_size(basis)):
        row, factor = (v, 1.0) if k < 0 else (basis.tight[k], -basis.core_rates[k])
        if factor == 0.0:
            continue
        if k >= 0:
            basis.listed[listed], duals[row]["rate"] = row, -factor
            listed += 1
        for place in span(basis.rows, row - count(basis.columns)):
            term = basis.rows.terms[unsigned(place)]
            dual = duals[unsigned(term["variable"])]
            if dual["slot"] < 0:
                dual["rate"] += factor * term["coefficient"]
                basis.listed[unsigned(listed)] = term["variable"]
                listed += 1 - dual["listed"]
                dual["listed"] = 1
    basis.used[0]["listed"] = listed


@inlined
def effect_on(basis: Basis, slot: int, v: int) -> float:
    """How far the basic column in that `slot` moves when the nonbasic `v` rises by one."""
    if is_row(basis, v):
        return basis.inverse[basis.duals[v]["slot"], slot]
    total = size = 0.0
    for k in span(basis.columns, v):
        term = basis.columns.terms[unsigned(k)]
        tight = basis.duals[unsigned(term["variable"])]["slot"]
        if tight >= 0:
            part = term["coefficient"] * basis.inverse[unsigned(tight), slot]
            total, size = total - part, size + abs(part)
    return total if abs(total) > ROUNDING * size else 0.0


@kernel
def exchange(basis: Basis, leaver: int, entrant: int, side: float) -> None:
    """Pivot, after `list_rates` of the leaver, which comes to rest on `side`."""
    duals, inverse, size = basis.duals, basis.inverse, core_size(basis)
    rate, coming = duals[entrant]["rate"], duals[entrant]
    reduced, arbitrary = coming["reduced"] / rate, coming["arbitrary"] / rate
    for i in range(basis.used[0]["listed"]):
        dual = duals[unsigned(basis.listed[i])]
        dual["reduced"] -= reduced * dual["rate"]
        dual["arbitrary"] -= arbitrary * dual["rate"]
    coming["reduced"] = coming["arbitrary"] = coming["side"] = 0.0
    duals[leaver]["reduced"], duals[leaver]["arbitrary"], duals[leaver]["side"] = (
        reduced,
        arbitrary,
        side,
    )
    # The core gets a border for whichever of the two is not in it, and is pivoted as a tableau.
    coming_at, leaving_at, tight, basic = coming["slot"], duals[leaver]["slot"], size, size
    if not is_row(basis, entrant):
        coming_at, tight = size, size + 1
        _border_with_column(basis, entrant)
    if is_row(basis, leaver):
        leaving_at, basic = size, size + 1
        for k in range(size):
            inverse[k, size] = 0.0
    source, filled = inverse[coming_at], 0
    source[leaving_at] = 0.0
    for i in range(basic):
        source[i] /= rate
        basis.nonzero[unsigned(filled)] = i
        filled += source[i] != 0.0
    for k in range(size):
        factor, target = basis.core_rates[k], inverse[k]
        if factor != 0.0 and k != coming_at:
            for place in range(filled):
                i = unsigned(basis.nonzero[place])
                total = target[i] - factor * source[i]
                target[i] = total if abs(total) > ROUNDING * abs(target[i]) else 0.0
            target[leaving_at] = -factor / rate
    source[leaving_at] = 1.0 / rate
    basis.basic[leaving_at], coming["slot"] = entrant, leaving_at
    basis.tight[coming_at], duals[leaver]["slot"] = leaver, coming_at
    if not is_row(basis, leaver):
        tight -= 1
        for i in range(basic):
            source[i] = inverse[tight, i]
        _take_out(basis.tight, coming_at, tight, duals)
    if is_row(basis, entrant):
        for k in range(tight if leaving_at != basic - 1 else 0):
            inverse[k, leaving_at] = inverse[k, basic - 1]
        _take_out(basis.basic, leaving_at, basic - 1, duals)
    basis.used[0]["core"] = tight


@inlined
def _border_with_column(basis: Basis, j: int) -> None:
    border = basis.inverse[core_size(basis), : core_size(basis)]
    for i in range(len(border)):
        border[i] = 0.0
    for k in span(basis.columns, j):
        term = basis.columns.terms[k]
        slot = basis.duals[term["variable"]]["slot"]
        if slot >= 0:
            add_multiple(border, basis.inverse[slot], -term["coefficient"])


@inlined
def _take_out(members: Ints, slot: int, last: int, duals: Table) -> None:
    gone, members[slot] = members[slot], members[last]
    duals[members[slot]]["slot"] = slot
    duals[gone]["slot"] = -1


@kernel
def holds(basis: Basis) -> bool:
    """Whether the answer is optimal in the LP as stated. That also clears rounding errors."""
    variables, duals, columns, good = basis.variables, basis.duals, count(basis.columns), True
    for j in range(columns):
        duals[j]["reduced"] = variables[j]["cost"]
        good &= excess(basis, j) <= AT_LIMIT
    for i in range(count(basis.rows)):
        total, row, price = 0.0, columns + i, duals[columns + i]["reduced"]
        for k in span(basis.rows, i):
            term = basis.rows.terms[unsigned(k)]
            total += term["coefficient"] * variables[unsigned(term["variable"])]["value"]
        variables[row]["value"] = total
        good &= excess(basis, row) <= AT_LIMIT
        if price != 0.0:
            good &= abs(total - resting_value(basis, row)) <= AT_LIMIT
            good &= duals[row]["side"] * price >= -10 * SAME_PRICE
            for k in span(basis.rows, i):
                term = basis.rows.terms[unsigned(k)]
                duals[unsigned(term["variable"])]["reduced"] -= price * term["coefficient"]
    for j in range(columns):
        dual = duals[j]
        if dual["slot"] >= 0:
            good &= abs(dual["reduced"]) <= 10 * SAME_PRICE
            dual["reduced"] = 0.0
        good &= dual["side"] * dual["reduced"] >= -10 * SAME_PRICE
    return good
