"""Checks of a basis against the LP as it was stated: primal and dual feasibility.

Rounding error builds up in a tableau, so these checks work from the stated entries and costs. An
answer that passes both is optimal, since its nonbasic variables are at their bounds.

Invariants: a check changes nothing but `lp.scratch`, and a NaN fails it. The loops gather their
verdict with `&=` on purpose: nearly every check passes, and a loop without a branch is faster.
"""

from tlmp_gym.clearing.dense.tableau import COST_ROW, RELATIVE_ERROR, Lp, accumulate, row_count
from tlmp_gym.clearing.interval import SAME_PRICE
from tlmp_gym.jit import inlined, kernel, unsigned
from tlmp_gym.scenario.terms import AT_LIMIT

_ROW_TOLERANCE = 0.1 * AT_LIMIT  # MW
_PRICE_TOLERANCE = 10 * SAME_PRICE  # $/MWh
_ENTRY_TOLERANCE = 1e-11


@kernel
def primal_feasible(lp: Lp) -> bool:
    """Return whether the values satisfy every stated row and bound. The tableau is not used."""
    return _values_satisfy_rows(lp) and _values_within_bounds(lp)


@inlined
def _values_satisfy_rows(lp: Lp) -> bool:
    variables = lp.variables
    entries = lp.entries[: lp.used[0]["entries"]]
    k = 0
    while k < len(entries):
        defined = entries[k]["defined"]
        total = 0.0
        magnitude = 0.0
        while k < len(entries) and entries[k]["defined"] == defined:
            part = entries[k]["coefficient"] * variables[unsigned(entries[k]["summand"])]["value"]
            total += part
            magnitude += abs(part)
            k += 1
        error = abs(total - variables[unsigned(defined)]["value"])
        if not error <= _ROW_TOLERANCE + RELATIVE_ERROR * magnitude:
            return False
    return True


@inlined
def _values_within_bounds(lp: Lp) -> bool:
    within = True
    for variable in range(len(lp.nonbasic) + row_count(lp)):
        record = lp.variables[variable]
        within &= record["lower"] - AT_LIMIT <= record["value"]
        within &= record["value"] <= record["upper"] + AT_LIMIT
    return within


@kernel
def dual_feasible(lp: Lp) -> bool:
    """Return whether the reduced costs have the right signs and account for every stated cost."""
    feasible = True
    residual = lp.scratch  # [variable]: its stated cost less its reduced cost
    for variable in range(len(lp.nonbasic) + row_count(lp)):
        residual[variable] = lp.variables[variable]["cost"]
    for column in range(len(lp.nonbasic)):
        residual[unsigned(lp.nonbasic[column])] -= lp.tableau[COST_ROW, column]
        feasible &= lp.side[column] * lp.tableau[COST_ROW, column] >= -_PRICE_TOLERANCE

    # A row sums only earlier variables, so one backward pass substitutes every row by its entries.
    # If the reduced costs are right, nothing is then left on any structural variable.
    magnitude = 1.0
    for k in range(lp.used[0]["entries"] - 1, -1, -1):
        entry = lp.entries[unsigned(k)]
        part = entry["coefficient"] * residual[unsigned(entry["defined"])]
        residual[unsigned(entry["summand"])] += part
        magnitude = max(magnitude, abs(part))
    tolerance = _PRICE_TOLERANCE + 10 * RELATIVE_ERROR * magnitude
    for variable in range(len(lp.nonbasic)):
        feasible &= abs(residual[variable]) <= tolerance
    return feasible


@kernel
def tableau_satisfies_rows(lp: Lp) -> bool:
    """Return whether the tableau satisfies each stated row, whatever the nonbasic values are.

    This is the primal check for a basis that will serve many different bounds.
    """
    satisfied = True
    residual = lp.scratch[: len(lp.nonbasic)]  # [column]: a row's sum less its variable
    entry_count = lp.used[0]["entries"]
    k = 0
    while k < entry_count:
        defined = lp.entries[k]["defined"]
        for column in range(len(residual)):
            residual[column] = 0.0
        accumulate(lp, residual, defined, coefficient=-1.0)
        while k < entry_count and lp.entries[k]["defined"] == defined:
            accumulate(lp, residual, lp.entries[k]["summand"], lp.entries[k]["coefficient"])
            k += 1
        for column in range(len(residual)):
            satisfied &= abs(residual[column]) <= _ENTRY_TOLERANCE
    return satisfied
