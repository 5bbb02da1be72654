"""A linear programme held as a dense tableau, and the check of its answer.

There are `columns` free-standing variables. Every row defines one more as a sum of earlier ones,
and a constraint is a bound on that variable. The first rows are objectives, in order of priority.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.clearing.interval import SAME_PRICE
from tlmp_gym.jit import allocating, inlined, kernel, unsigned
from tlmp_gym.scenario.streams import uniform
from tlmp_gym.scenario.terms import AT_LIMIT

RELATIVE_ERROR = 1e-12  # relative
_VARIABLE = fields("lower upper value loosening cost per_demand")
_TERM = fields("coefficient", "defined summand")
SHIFT = fields("amount", "rank variable")
_USED = fields("", "rows terms shifts")


class Lp(NamedTuple):
    tableau: Floats  # [row, column]: each basic variable in terms of the nonbasic ones
    basic: Ints  # [row]
    nonbasic: Ints  # [column]
    side: Floats  # [column]: 1 at its lower bound, -1 at its upper, 0 if it never moves
    place: Ints  # [variable]: its column, or ~row if it is basic
    variables: Records
    terms: Records  # the LP as it was stated
    shifts: Records  # the tie rules' ever tinier moves of bounds
    used: Records  # one entry: how much of the room for rows, terms and shifts
    objectives: int
    scratch: Floats  # [variable]
    shortlist: Ints  # room for some rows or columns


@allocating
def new_lp(objectives: int, rows: int, columns: int, terms: int, shifts: int) -> Lp:
    return Lp(
        np.empty((rows, columns)),
        np.empty(rows, np.int64),
        np.empty(columns, np.int64),
        np.empty(columns),
        np.empty(columns + rows, np.int64),
        np.empty(columns + rows, _VARIABLE),
        np.empty(terms, _TERM),
        np.empty(shifts, SHIFT),
        np.empty(1, _USED),
        objectives,
        np.empty(columns + rows),
        np.empty(rows + columns, np.int64),
    )


@kernel
def empty(lp: Lp) -> None:
    """Begin a new problem. The last objective is arbitrary: it ends ties, and so cycling."""
    used = lp.used[0]
    used["rows"] = used["terms"] = used["shifts"] = 0
    for _ in range(lp.objectives):
        add_row(lp)
    for j in range(len(lp.nonbasic)):
        lp.nonbasic[j] = lp.place[j] = j
        lp.side[j] = 0.0
        lp.tableau[lp.objectives - 1, j] = 1.0 + uniform(0, j)
        own = lp.variables[j]
        own["lower"] = own["upper"] = own["value"] = own["loosening"] = own["cost"] = 0.0


@inlined
def row_count(lp: Lp) -> int:
    return lp.used[0]["rows"]


@inlined
def add_row(lp: Lp) -> int:
    """A new variable without bounds, to be defined by `add_term`."""
    row = row_count(lp)
    lp.used[0]["rows"] += 1
    variable = len(lp.nonbasic) + row
    lp.basic[row], lp.place[variable] = variable, ~row
    for j in range(len(lp.nonbasic)):
        lp.tableau[row, j] = 0.0
    own = lp.variables[variable]
    own["lower"], own["upper"] = -np.inf, np.inf
    own["value"] = own["loosening"] = own["cost"] = 0.0
    return variable


@inlined
def add_term(lp: Lp, defined: int, summand: int, coefficient: float) -> None:
    term = lp.terms[lp.used[0]["terms"]]
    lp.used[0]["terms"] += 1
    term["defined"], term["summand"], term["coefficient"] = defined, summand, coefficient
    accumulate(lp, lp.tableau[~lp.place[defined]], summand, coefficient)


@inlined
def add_cost(lp: Lp, variable: int, price: float) -> None:
    lp.variables[variable]["cost"] += price
    accumulate(lp, lp.tableau[0], variable, price)


@inlined
def add_shift(lp: Lp, rank: int, variable: int, amount: float) -> None:
    shift = lp.shifts[lp.used[0]["shifts"]]
    lp.used[0]["shifts"] += 1
    shift["rank"], shift["variable"], shift["amount"] = rank, variable, amount


@inlined
def set_bounds(lp: Lp, variable: int, lower: float, upper: float) -> None:
    lp.variables[variable]["lower"], lp.variables[variable]["upper"] = lower, upper


@inlined
def accumulate(lp: Lp, row: Floats, variable: int, coefficient: float) -> None:
    """Add a multiple of a variable to a row that is in terms of the nonbasic variables."""
    place = lp.place[variable]
    if place >= 0:
        row[place] += coefficient
    else:
        add_multiple(row, lp.tableau[~place], coefficient)


@inlined
def add_multiple(target: Floats, source: Floats, factor: float) -> None:
    for j in range(len(target)):
        target[j] = plus(target[j], factor * source[j])


@inlined
def plus(before: float, amount: float) -> float:
    """What cancels must become exactly zero, or rounding noise fills a matrix."""
    total = before + amount
    return total if abs(total) > RELATIVE_ERROR * abs(before) else 0.0


@inlined
def sensitivity(lp: Lp, variable: int, cause: int) -> float:
    """How far `variable` moves when the nonbasic `cause` rises by one; 0 for a basic cause."""
    if lp.place[cause] < 0:
        return 0.0
    if lp.place[variable] >= 0:
        return 1.0 if variable == cause else 0.0
    return lp.tableau[~lp.place[variable], lp.place[cause]]


@inlined
def reduced_cost(lp: Lp, variable: int) -> float:
    return lp.tableau[0, lp.place[variable]] if lp.place[variable] >= 0 else 0.0


@inlined
def resting_value(lp: Lp, column: int) -> float:
    own = lp.variables[unsigned(lp.nonbasic[column])]
    return own["upper"] if lp.side[column] < 0 else own["lower"]


@kernel
def primal_feasible(lp: Lp) -> bool:
    """Whether the values obey the LP as it was stated, worked out without the tableau."""
    variables, terms, k = lp.variables, lp.terms[: lp.used[0]["terms"]], 0
    while k < len(terms):
        defined, total, size = terms[k]["defined"], 0.0, 0.0
        while k < len(terms) and terms[k]["defined"] == defined:
            part = terms[k]["coefficient"] * variables[unsigned(terms[k]["summand"])]["value"]
            total += part
            size += abs(part)
            k += 1
        error = abs(total - variables[unsigned(defined)]["value"])
        if not error <= 0.1 * AT_LIMIT + RELATIVE_ERROR * size:
            return False
    within = True
    for v in range(len(lp.nonbasic) + row_count(lp)):
        own = variables[v]
        within &= own["lower"] - AT_LIMIT <= own["value"]
        within &= own["value"] <= own["upper"] + AT_LIMIT
    return within


@kernel
def dual_feasible(lp: Lp) -> bool:
    """Whether the reduced costs have the right signs and account for every stated cost."""
    unexplained, size, holds = lp.scratch, 1.0, True
    for v in range(len(lp.nonbasic) + row_count(lp)):
        unexplained[v] = lp.variables[v]["cost"]
    for j in range(len(lp.nonbasic)):
        unexplained[unsigned(lp.nonbasic[j])] -= lp.tableau[0, j]
        holds &= lp.side[j] * lp.tableau[0, j] >= -10 * SAME_PRICE
    for k in range(lp.used[0]["terms"] - 1, -1, -1):
        term = lp.terms[unsigned(k)]
        part = term["coefficient"] * unexplained[unsigned(term["defined"])]
        unexplained[unsigned(term["summand"])] += part
        size = max(size, abs(part))
    for j in range(len(lp.nonbasic)):
        holds &= abs(unexplained[j]) <= 10 * SAME_PRICE + 10 * RELATIVE_ERROR * size
    return holds
