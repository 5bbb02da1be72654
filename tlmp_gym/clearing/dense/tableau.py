"""A linear programme held as a dense tableau, and the check of its answer.

There are `columns` free-standing variables. Every row defines one more as a sum of earlier ones,
and a constraint is a bound on that variable. The first rows are objectives, in order of priority.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.window import AT_LIMIT, SAME_PRICE
from tlmp_gym.jit import allocating, inlined, kernel, unsigned
from tlmp_gym.scenario.streams import uniform

LOWER, UPPER, VALUE, GIVE, PRICE, SCRATCH = range(6)
OBJECTIVES, ROWS, TERMS, SHIFTS = range(4)
ROUNDING = 1e-12  # relative


class Lp(NamedTuple):
    tableau: Floats  # [row, column]: each basic variable in terms of the nonbasic ones
    basic: Ints  # [row]
    nonbasic: Ints  # [column]
    side: Floats  # [column]: 1 at its lower bound, -1 at its upper, 0 if it never moves
    place: Ints  # [variable]: its column, or ~row if it is basic
    data: Floats  # [LOWER ... SCRATCH, variable]; GIVE is how far the tie rules loosen its bounds
    terms: Floats  # [term, 3]: defined variable, summand, coefficient; the LP as it was stated
    shifts: Floats  # [shift, 3]: rank, variable, amount; the tie rules' ever tinier moves of bounds
    tally: Ints  # [OBJECTIVES ... SHIFTS]
    shortlist: Ints  # scratch room for some rows or columns


@allocating
def new_lp(rows: int, columns: int, terms: int, shifts: int) -> Lp:
    return Lp(
        np.empty((rows, columns)),
        np.empty(rows, np.int64),
        np.empty(columns, np.int64),
        np.empty(columns),
        np.empty(columns + rows, np.int64),
        np.empty((6, columns + rows)),
        np.empty((terms, 3)),
        np.empty((shifts, 3)),
        np.empty(4, np.int64),
        np.empty(rows + columns, np.int64),
    )


@kernel
def empty(lp: Lp, objectives: int) -> None:
    """Begin a new problem. The last objective is arbitrary: it ends ties, and so cycling."""
    lp.tally[OBJECTIVES] = objectives
    lp.tally[ROWS] = lp.tally[TERMS] = lp.tally[SHIFTS] = 0
    for _ in range(objectives):
        add_row(lp)
    for j in range(len(lp.nonbasic)):
        lp.nonbasic[j] = lp.place[j] = j
        lp.side[j] = 0.0
        lp.tableau[objectives - 1, j] = 1.0 + uniform(0, j)
        for field in range(SCRATCH):
            lp.data[field, j] = 0.0


@inlined
def add_row(lp: Lp) -> int:
    """A new variable without bounds, to be defined by `add_term`."""
    row = lp.tally[ROWS]
    lp.tally[ROWS] += 1
    variable = len(lp.nonbasic) + row
    lp.basic[row], lp.place[variable] = variable, ~row
    for j in range(len(lp.nonbasic)):
        lp.tableau[row, j] = 0.0
    lp.data[LOWER, variable], lp.data[UPPER, variable] = -np.inf, np.inf
    lp.data[VALUE, variable] = lp.data[GIVE, variable] = lp.data[PRICE, variable] = 0.0
    return variable


@inlined
def add_term(lp: Lp, defined: int, summand: int, coefficient: float) -> None:
    term = lp.tally[TERMS]
    lp.tally[TERMS] += 1
    lp.terms[term, 0], lp.terms[term, 1], lp.terms[term, 2] = defined, summand, coefficient
    accumulate(lp, lp.tableau[~lp.place[defined]], summand, coefficient)


@inlined
def add_cost(lp: Lp, variable: int, price: float) -> None:
    lp.data[PRICE, variable] += price
    accumulate(lp, lp.tableau[0], variable, price)


@inlined
def add_shift(lp: Lp, rank: int, variable: int, amount: float) -> None:
    shift = lp.tally[SHIFTS]
    lp.tally[SHIFTS] += 1
    lp.shifts[shift, 0], lp.shifts[shift, 1], lp.shifts[shift, 2] = rank, variable, amount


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
        total = target[j] + factor * source[j]
        # What cancels must become exactly zero, or rounding noise fills the tableau.
        target[j] = total if abs(total) > ROUNDING * abs(target[j]) else 0.0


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
    return lp.data[UPPER if lp.side[column] < 0 else LOWER, unsigned(lp.nonbasic[column])]


@kernel
def primal_feasible(lp: Lp) -> bool:
    """Whether the values obey the LP as it was stated, worked out without the tableau."""
    values, term = lp.data[VALUE], 0
    while term < lp.tally[TERMS]:
        defined, total, size = lp.terms[term, 0], 0.0, 0.0
        while term < lp.tally[TERMS] and lp.terms[term, 0] == defined:
            part = lp.terms[term, 2] * values[unsigned(lp.terms[term, 1])]
            total += part
            size += abs(part)
            term += 1
        if not abs(total - values[unsigned(defined)]) <= 0.1 * AT_LIMIT + ROUNDING * size:
            return False
    within = True
    for v in range(len(lp.nonbasic) + lp.tally[ROWS]):
        within &= (lp.data[LOWER, v] - AT_LIMIT <= values[v]) & (
            values[v] <= lp.data[UPPER, v] + AT_LIMIT
        )
    return within


@kernel
def dual_feasible(lp: Lp) -> bool:
    """Whether the reduced costs have the right signs and account for every stated price."""
    unexplained, size, holds = lp.data[SCRATCH], 1.0, True
    for v in range(len(lp.nonbasic) + lp.tally[ROWS]):
        unexplained[v] = lp.data[PRICE, v]
    for j in range(len(lp.nonbasic)):
        unexplained[unsigned(lp.nonbasic[j])] -= lp.tableau[0, j]
        holds &= lp.side[j] * lp.tableau[0, j] >= -10 * SAME_PRICE
    for term in range(lp.tally[TERMS] - 1, -1, -1):
        part = lp.terms[term, 2] * unexplained[unsigned(lp.terms[term, 0])]
        unexplained[unsigned(lp.terms[term, 1])] += part
        size = max(size, abs(part))
    for j in range(len(lp.nonbasic)):
        holds &= abs(unexplained[j]) <= 10 * SAME_PRICE + 10 * ROUNDING * size
    return holds
