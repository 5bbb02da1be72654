"""The bases that the scenarios' subproblems share, and the dual simplex steps between them.

This is the store behind `bunching`. The subproblems have one matrix and one cost, and differ only
in their bounds. A step is a leaving row and the direction in which it must move. With the plain
ratio test, which flips no bound, the basis that a step leads to does not depend on the bounds. So
each step is pivoted once, and afterwards looked up.

Invariants:

- Every basis in the pool is dual feasible, and its tableau was checked when it was added.
- A basis is in the pool once, under a hash of its nonbasic variables and their sides.
- The pool holds as long as the costs stay the same, so it lasts from window to window.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.clearing.dense.checks import dual_feasible, tableau_satisfies_rows
from tlmp_gym.clearing.dense.simplex import list_entering_candidates, pivot, pop_cheapest_candidate
from tlmp_gym.clearing.dense.tableau import COST_ROW, DOWN, UP, Lp
from tlmp_gym.jit import allocating, inlined, kernel, signed, viewing
from tlmp_gym.scenario.streams import scramble

MAX_POOL_ENTRIES = 4_000_000  # in all its tableaux together
MAX_BASES = 4096

# Where a step leads, if not to a basis of the pool.
UNEXPLORED = -1
DEAD_END = -2  # no variable can enter, so a subproblem that needs the step is infeasible
UNAVAILABLE = -3  # the pool is full, or the new basis failed its check

# price     the rise in cost for each MW by which the leaving variable is out of bounds, in $/MWh
# leads_to  a basis, or one of the three codes above
_STEP = fields("price", "leads_to")
# key               the hash by which the basis is known
# prepared_in       the round in which `bunching` last worked out the fields below
# common_step       a step that all scenarios at this basis must take, or -1
# common_violation  how many MW the row of that step is out of bounds
# demand_rows       how many of its rows move with demand
_BASIS = fields("common_violation", "key prepared_in common_step demand_rows")
# A row that moves with demand has its `value` at zero demand. It is within its bounds while the
# effect of demand on it is between `lower` and `upper`.
_DEMAND_ROW = fields("value lower upper", "row")
_USED = fields("", "bases rounds")


class BasisPool(NamedTuple):
    """Bases of one LP. The first five arrays are those of an `Lp`, with a first axis for basis."""

    tableau: Floats
    basic: Ints
    nonbasic: Ints
    side: Floats
    place: Ints
    steps: Records  # [basis, step]
    bases: Records  # [basis]
    demand_rows: Records  # [basis, i]
    demand_slopes: Floats  # [basis, i, stage]: the effect on that row of a MW of demand
    scenario_basis: Ints  # [scenario]: the basis that it is at
    used: Records  # one record: how many bases there are, and how many rounds of bunching were made


@allocating
def new_pool(lp: Lp, stages: int, scenarios: int) -> BasisPool:
    """Allocate a pool for the bases of `lp`. It holds nothing until `restart_pool` is called."""
    rows, columns = lp.tableau.shape
    affordable = MAX_POOL_ENTRIES // max(rows * columns, 1)
    wanted = 256 + 32 * scenarios
    capacity = min(affordable, wanted, MAX_BASES)
    return BasisPool(
        tableau=np.empty((capacity, rows, columns)),
        basic=np.empty((capacity, rows), np.int64),
        nonbasic=np.empty((capacity, columns), np.int64),
        side=np.empty((capacity, columns)),
        place=np.empty((capacity, rows + columns), np.int64),
        steps=np.empty((capacity, 2 * rows), _STEP),
        bases=np.empty(capacity, _BASIS),
        demand_rows=np.empty((capacity, rows), _DEMAND_ROW),
        demand_slopes=np.empty((capacity, rows, stages)),
        scenario_basis=np.empty(scenarios, np.int64),
        used=np.empty(1, _USED),
    )


@inlined
def basis_count(pool: BasisPool) -> int:
    """Return how many bases the pool holds. It has room for `len(pool.bases)`."""
    return pool.used[0]["bases"]


@viewing
def at_basis(pool: BasisPool, lp: Lp, basis: int) -> Lp:
    """Return a view of `lp` at one of the pool's bases. All views share the bounds and values."""
    return Lp(
        tableau=pool.tableau[basis],
        basic=pool.basic[basis],
        nonbasic=pool.nonbasic[basis],
        side=pool.side[basis],
        place=pool.place[basis],
        variables=lp.variables,
        entries=lp.entries,
        shifts=lp.shifts,
        used=lp.used,
        objectives=lp.objectives,
        scratch=lp.scratch,
        indices=lp.indices,
    )


@inlined
def encode_step(row: int, direction: float) -> int:
    """Return the number of the step in which a row's variable leaves by moving UP or DOWN."""
    return 2 * row if direction > 0 else 2 * row + 1


@inlined
def decode_step(step: int) -> tuple[int, float]:
    """Return a step's row and direction."""
    direction = UP if step % 2 == 0 else DOWN
    return step // 2, direction


@kernel
def restart_pool(pool: BasisPool, lp: Lp) -> bool:
    """Keep only the basis of `lp`, with every scenario at it. Return whether it is sound."""
    pool.used[0]["bases"] = 0
    pool.used[0]["rounds"] = 0
    for scenario in range(len(pool.scenario_basis)):
        pool.scenario_basis[scenario] = 0
    _copy_basis(lp, at_basis(pool, lp, 0))
    return _admit_basis(pool, lp, key=signed(0)) != UNAVAILABLE


@kernel
def explore_step(pool: BasisPool, lp: Lp, basis: int, step: int) -> None:
    """Record the price of a step from a basis and where it leads, pivoting if that basis is new."""
    view = at_basis(pool, lp, basis)
    outcome = pool.steps[basis, step]
    row, direction = decode_step(step)
    candidates = list_entering_candidates(view, row, direction)
    if candidates == 0:
        outcome["leads_to"] = DEAD_END
        return
    column = pop_cheapest_candidate(view, row, candidates)
    outcome["price"] = abs(view.tableau[COST_ROW, column] / view.tableau[row, column])

    # The leaving variable joins the nonbasic ones, and the entering variable quits them.
    key = pool.bases[basis]["key"]
    key ^= _hash_nonbasic(view.basic[row], direction)
    key ^= _hash_nonbasic(view.nonbasic[column], view.side[column])
    for known in range(basis_count(pool)):
        if pool.bases[known]["key"] == key:
            outcome["leads_to"] = known
            return

    if basis_count(pool) >= len(pool.bases):
        outcome["leads_to"] = UNAVAILABLE
        return
    new_view = at_basis(pool, lp, basis_count(pool))
    _copy_basis(view, new_view)
    pivot(new_view, row, column, side=direction, step=0.0)
    outcome["leads_to"] = _admit_basis(pool, lp, key)


@inlined
def _hash_nonbasic(variable: int, side: float) -> int:
    """Return a nonbasic variable's part in a key. Exclusive or both adds and removes a part."""
    return scramble(variable, signed(side) + 1)


@kernel
def _admit_basis(pool: BasisPool, lp: Lp, key: int) -> int:
    """Check the basis in the first free place, and return its number or UNAVAILABLE."""
    basis = basis_count(pool)
    view = at_basis(pool, lp, basis)
    if not (dual_feasible(view) and tableau_satisfies_rows(view)):
        return UNAVAILABLE
    pool.used[0]["bases"] += 1
    pool.bases[basis]["key"] = key
    pool.bases[basis]["prepared_in"] = -1
    for step in range(pool.steps.shape[1]):
        pool.steps[basis, step]["leads_to"] = UNEXPLORED
    return basis


@kernel
def _copy_basis(source: Lp, target: Lp) -> None:
    for row in range(len(source.basic)):
        target.basic[row] = source.basic[row]
        for column in range(len(source.nonbasic)):
            target.tableau[row, column] = source.tableau[row, column]
    for column in range(len(source.nonbasic)):
        target.nonbasic[column] = source.nonbasic[column]
        target.side[column] = source.side[column]
    for variable in range(len(source.place)):
        target.place[variable] = source.place[variable]
