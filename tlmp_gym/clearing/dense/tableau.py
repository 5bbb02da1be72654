"""A linear programme at one basis, held as a dense simplex tableau.

The LP is in the bounded-variable form. Its first variables are its structural ones, one for each
column. Every row defines one more variable as a sum of earlier ones, and a constraint is a bound on
that variable. Row i is stated to define variable `columns + i`, but pivots change which variable
each row and column of the tableau holds. The first rows are lexicographic objectives: the cost,
then those of the dispatch tie rule, and last an arbitrary one that leaves no tie.

Invariants:

- Each row of the tableau gives one basic variable as a linear function of the nonbasic ones, with
  no constant. The objectives never leave the basis, so their rows hold the reduced costs.
- `place` is the inverse of `basic` and `nonbasic`.
- No pivot changes `entries` or the variables' costs. They are the LP as it was stated, against
  which `checks` verifies an answer. A row's entries are consecutive.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.jit import allocating, inlined, kernel, unsigned
from tlmp_gym.scenario.streams import uniform

RELATIVE_ERROR = 1e-12  # a sum this small beside its parts is taken to be rounding error
COST_ROW = 0  # the first objective

# A nonbasic variable's side is the bound that holds it. The value is the sign of its allowed move.
AT_LOWER = 1.0
AT_UPPER = -1.0
FIXED = 0.0  # it never enters the basis

# The directions in which a basic variable may have to move, to its lower or to its upper bound.
UP = 1.0
DOWN = -1.0

# lower, upper, value  in MW
# loosening            how far the symbolic perturbation moves each bound outward, in infinitesimals
# cost                 in $/MWh
# per_demand           how far its bounds move for a MW of demand; set only for a market row
_VARIABLE = fields("lower upper value loosening cost per_demand")
# A matrix entry says that the variable `defined` includes `coefficient` times the `summand`.
_ENTRY = fields(floats="coefficient", ints="defined summand")
# A shift moves both bounds of a `variable` by `amount` times an infinitesimal. Each `rank` has its
# own infinitesimal, which is infinitely smaller than that of the rank before.
SHIFT = fields(floats="amount", ints="rank variable")
_USED = fields(ints="rows entries shifts")


class Lp(NamedTuple):
    """An LP and its present basis. The arrays are allocated once, and filled as it is stated."""

    tableau: Floats  # [row, column]: each basic variable as a function of the nonbasic ones
    basic: Ints  # [row]: its variable
    nonbasic: Ints  # [column]: its variable
    side: Floats  # [column]: AT_LOWER, AT_UPPER or FIXED
    place: Ints  # [variable]: its column, or if it is basic the negative number ~row
    variables: Records
    entries: Records  # the matrix as it was stated
    shifts: Records  # in order of rank
    used: Records  # one record: how many rows, entries and shifts have been stated
    objectives: int  # how many of the first rows are objectives
    scratch: Floats  # [variable]: working space, since compiled kernels cannot allocate
    indices: Ints  # working space for a list of rows or columns


@allocating
def new_lp(objectives: int, rows: int, columns: int, entries: int, shifts: int) -> Lp:
    """Allocate an LP with room for so many of each part. The objectives count among the rows.

    Its arrays are uninitialised until `reset` is called.
    """
    return Lp(
        tableau=np.empty((rows, columns)),
        basic=np.empty(rows, np.int64),
        nonbasic=np.empty(columns, np.int64),
        side=np.empty(columns),
        place=np.empty(columns + rows, np.int64),
        variables=np.empty(columns + rows, _VARIABLE),
        entries=np.empty(entries, _ENTRY),
        shifts=np.empty(shifts, SHIFT),
        used=np.empty(1, _USED),
        objectives=objectives,
        scratch=np.empty(columns + rows),
        indices=np.empty(rows + columns, np.int64),
    )


@kernel
def reset(lp: Lp) -> None:
    """Begin a new LP, in which every structural variable is nonbasic and fixed at zero.

    Its only rows are the objectives. All are zero but the last, whose arbitrary coefficients leave
    no tie in the ratio test and so prevent cycling.
    """
    used = lp.used[0]
    used["rows"] = 0
    used["entries"] = 0
    used["shifts"] = 0
    for _ in range(lp.objectives):
        add_row(lp)
    for column in range(len(lp.nonbasic)):
        lp.nonbasic[column] = column
        lp.place[column] = column
        lp.side[column] = FIXED
        lp.tableau[lp.objectives - 1, column] = 1.0 + uniform(0, column)
        _reset_variable(lp, column, lower=0.0, upper=0.0)


@inlined
def _reset_variable(lp: Lp, variable: int, lower: float, upper: float) -> None:
    set_bounds(lp, variable, lower, upper)
    record = lp.variables[variable]
    record["value"] = 0.0
    record["loosening"] = 0.0
    record["cost"] = 0.0


@inlined
def row_count(lp: Lp) -> int:
    """Return how many rows have been stated, including the objectives."""
    return lp.used[0]["rows"]


@inlined
def add_row(lp: Lp) -> int:
    """Add a row of zeros for `add_entry` to fill. Return its variable, which is basic and free."""
    row = row_count(lp)
    lp.used[0]["rows"] += 1
    variable = len(lp.nonbasic) + row
    lp.basic[row] = variable
    lp.place[variable] = ~row
    for column in range(len(lp.nonbasic)):
        lp.tableau[row, column] = 0.0
    _reset_variable(lp, variable, lower=-np.inf, upper=np.inf)
    return variable


@inlined
def add_entry(lp: Lp, defined: int, summand: int, coefficient: float) -> None:
    """Append `coefficient * summand` to the definition of `defined`, the newest row's variable."""
    entry = lp.entries[lp.used[0]["entries"]]
    lp.used[0]["entries"] += 1
    entry["defined"] = defined
    entry["summand"] = summand
    entry["coefficient"] = coefficient
    accumulate(lp, lp.tableau[~lp.place[defined]], summand, coefficient)


@inlined
def add_cost(lp: Lp, variable: int, price: float) -> None:
    """Raise a variable's cost by `price` $/MWh, and update the reduced costs."""
    lp.variables[variable]["cost"] += price
    accumulate(lp, lp.tableau[COST_ROW], variable, price)


@inlined
def add_shift(lp: Lp, rank: int, variable: int, amount: float) -> None:
    """Add a `SHIFT` to the symbolic perturbation. Shifts must be added in order of rank."""
    shift = lp.shifts[lp.used[0]["shifts"]]
    lp.used[0]["shifts"] += 1
    shift["rank"] = rank
    shift["variable"] = variable
    shift["amount"] = amount


@inlined
def set_bounds(lp: Lp, variable: int, lower: float, upper: float) -> None:
    """Set a variable's bounds, in MW. Its value follows at the next solve."""
    lp.variables[variable]["lower"] = lower
    lp.variables[variable]["upper"] = upper


@inlined
def accumulate(lp: Lp, target: Floats, variable: int, coefficient: float) -> None:
    """Add `coefficient * variable` to `target`, which has a coefficient for each nonbasic one.

    A basic variable is replaced by its row of the tableau.
    """
    place = lp.place[variable]
    if place >= 0:
        target[place] += coefficient
    else:
        add_multiple(target, lp.tableau[~place], coefficient)


@inlined
def add_multiple(target: Floats, source: Floats, factor: float) -> None:
    """Add `factor` times `source` to `target`. Both are by column."""
    for column in range(len(target)):
        target[column] = plus(target[column], factor * source[column])


@inlined
def plus(before: float, amount: float) -> float:
    """Return `before + amount`, or exactly zero if the two cancel to within rounding error.

    Without this drop tolerance, rounding noise would fill the zeros of a matrix.
    """
    total = before + amount
    return total if abs(total) > RELATIVE_ERROR * abs(before) else 0.0


@inlined
def sensitivity(lp: Lp, variable: int, cause: int) -> float:
    """Return how far `variable` moves when the bounds of the variable `cause` rise by one.

    A basic cause is not held by its bounds, and so moves nothing.
    """
    if lp.place[cause] < 0:
        return 0.0
    if lp.place[variable] >= 0:
        return 1.0 if variable == cause else 0.0
    return lp.tableau[~lp.place[variable], lp.place[cause]]


@inlined
def reduced_cost(lp: Lp, variable: int) -> float:
    """Return a variable's reduced cost in $/MWh, which is zero if it is basic."""
    place = lp.place[variable]
    return lp.tableau[COST_ROW, place] if place >= 0 else 0.0


@inlined
def active_bound(lp: Lp, column: int) -> float:
    """Return the bound at which the basis holds a column's nonbasic variable, in MW."""
    record = lp.variables[unsigned(lp.nonbasic[column])]
    return record["upper"] if lp.side[column] < 0 else record["lower"]
