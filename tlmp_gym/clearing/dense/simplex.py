"""The bounded dual simplex method, with both tie rules applied symbolically.

Dispatch ties fall to the later objectives. Price ties fall to moves of the bounds, each infinitely
smaller than the one before: first every limit's loosening, then the shifts by rank. No number is
ever perturbed, so nothing shows in the answer.
"""

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.dense.tableau import Lp, add_multiple, resting_value, row_count
from tlmp_gym.clearing.interval import SAME_PRICE
from tlmp_gym.jit import inlined, kernel, signed, unsigned
from tlmp_gym.scenario.terms import AT_LIMIT

SOLVED, INFEASIBLE, FAILED = range(3)
SMALLEST_PIVOT = 1e-9


@kernel
def solve(lp: Lp) -> int:
    """Optimise from the present basis, whatever has happened to the bounds since."""
    for j in range(len(lp.nonbasic)):
        if lp.variables[unsigned(lp.nonbasic[j])]["value"] != resting_value(lp, j):
            _move(lp, j, resting_value(lp, j))
    for _ in range(100 + 10 * row_count(lp) + 2 * len(lp.nonbasic)):
        row, direction = _leaving(lp)
        if row < 0:
            return SOLVED
        leaver = lp.variables[lp.basic[row]]
        bound = leaver["lower"] if direction > 0 else leaver["upper"]
        movers = list_movers(lp, row, direction)
        while True:
            if movers == 0:
                return INFEASIBLE
            column = take_cheapest(lp, row, movers)
            movers -= 1
            entrant, rate = lp.variables[lp.nonbasic[column]], lp.tableau[row, column]
            gap = bound - leaver["value"]
            if abs(rate) * (entrant["upper"] - entrant["lower"]) >= abs(gap) - AT_LIMIT:
                break
            # Its whole range does not close the gap, so it crosses over without a pivot.
            lp.side[column] = -lp.side[column]
            _move(lp, column, resting_value(lp, column))
        entrant["value"] += gap / rate
        leaver["value"] = bound
        pivot(lp, row, column, direction, gap / rate)
    return FAILED


@kernel
def choose_sides(lp: Lp) -> None:
    """Put each movable nonbasic variable on the bound that the objectives prefer."""
    for j in range(len(lp.nonbasic)):
        if lp.side[j] != 0.0:
            for level in range(lp.objectives):
                if abs(lp.tableau[level, j]) > SAME_PRICE:
                    lp.side[j] = 1.0 if lp.tableau[level, j] > 0 else -1.0
                    break


@inlined
def _move(lp: Lp, column: int, value: float) -> None:
    moved = lp.variables[lp.nonbasic[column]]
    step, moved["value"] = value - moved["value"], value
    for row in range(unsigned(lp.objectives), unsigned(row_count(lp))):
        lp.variables[unsigned(lp.basic[row])]["value"] += lp.tableau[row, unsigned(column)] * step


@inlined
def _leaving(lp: Lp) -> tuple[int, float]:
    """The row furthest beyond a bound and the way it must go; -1 if all are within bounds."""
    worst, chosen = -np.inf, -1
    first, end = unsigned(lp.objectives), unsigned(row_count(lp))
    for row in range(first, end):
        own = lp.variables[unsigned(lp.basic[row])]
        gap = max(own["lower"] - own["value"], own["value"] - own["upper"])
        if gap > worst:
            worst, chosen = gap, signed(row)
    if worst > AT_LIMIT:
        own = lp.variables[lp.basic[chosen]]
        return chosen, 1.0 if own["value"] < own["lower"] else -1.0
    if worst >= -AT_LIMIT:
        for row in range(first, end):
            own = lp.variables[unsigned(lp.basic[row])]
            if own["value"] <= own["lower"] + AT_LIMIT and crosses(lp, signed(row), 1.0):
                return signed(row), 1.0
            if own["value"] >= own["upper"] - AT_LIMIT and crosses(lp, signed(row), -1.0):
                return signed(row), -1.0
    return -1, 0.0


@inlined
def drift(lp: Lp, row: int) -> float:
    """How far a row's variable moves when every bound is moved out by its loosening."""
    total = 0.0
    for j in range(len(lp.nonbasic)):
        loosening = lp.variables[unsigned(lp.nonbasic[j])]["loosening"]
        total -= lp.tableau[row, j] * (lp.side[j] * loosening)
    return total


@inlined
def crosses(lp: Lp, row: int, direction: float) -> bool:
    """Whether the tie rules push a variable that sits on its lower (1) or upper (-1) bound over."""
    room, rank = lp.variables[lp.basic[row]]["loosening"] + direction * drift(lp, row), 0
    for i in range(lp.used[0]["shifts"]):
        shift = lp.shifts[i]
        if shift["rank"] != rank:
            if abs(room) > AT_LIMIT:
                break
            room, rank = 0.0, shift["rank"]
        place = lp.place[unsigned(shift["variable"])]
        if place >= 0:
            room += direction * shift["amount"] * lp.tableau[row, unsigned(place)]
        elif place == ~row:
            room -= direction * shift["amount"]
    return room < -AT_LIMIT


@inlined
def list_movers(lp: Lp, row: int, direction: float) -> int:
    """Shortlist the columns that can move the row in `direction`, and return their number."""
    count = 0
    for j in range(len(lp.nonbasic)):
        # Lists are built without a branch, which the processor would often mispredict.
        lp.shortlist[unsigned(count)] = j
        count += direction * lp.side[j] * lp.tableau[unsigned(row), j] > SMALLEST_PIVOT
    return count


@inlined
def take_cheapest(lp: Lp, row: int, count: int) -> int:
    """Of the first `count` on the shortlist, remove the one that moves the row most cheaply."""
    shortlist, rates, costs = lp.shortlist, lp.tableau[unsigned(row)], lp.tableau[0]
    least = second = np.inf
    chosen = 0
    for i in range(count):
        j = unsigned(shortlist[i])
        ratio = lp.scratch[j] = costs[j] * lp.side[j] / abs(rates[j])
        second, chosen = min(second, max(least, ratio)), i if ratio < least else chosen
        least = min(least, ratio)
    best = unsigned(shortlist[unsigned(chosen)])
    near = least + 2 * SAME_PRICE / abs(rates[best])
    for i in range(count if second <= near else 0):
        j = unsigned(shortlist[i])
        if lp.scratch[j] <= near and j != best and _cheaper(lp, rates, j, best):
            chosen, best = i, j
    shortlist[unsigned(chosen)] = shortlist[unsigned(count - 1)]
    return signed(best)


@inlined
def _cheaper(lp: Lp, rates: Floats, j: int, best: int) -> bool:
    """By cost per unit of movement, in each objective in turn."""
    own, other = lp.side[j] * abs(rates[best]), lp.side[best] * abs(rates[j])
    tolerance, excess = SAME_PRICE * min(abs(own), abs(other)), 0.0
    for level in range(lp.objectives):
        excess = lp.tableau[level, j] * own - lp.tableau[level, best] * other
        if abs(excess) > tolerance:
            break
    return excess < -tolerance


@inlined
def pivot(lp: Lp, row: int, column: int, side: float, step: float) -> None:
    """Swap a row's variable with a column's, which has risen by `step`. It rests on `side`."""
    source, column = lp.tableau[unsigned(row)], unsigned(column)
    inverse = 1.0 / source[column]
    for j in range(len(source)):
        source[j] *= -inverse
    source[column], count = 0.0, 0
    for other in range(row_count(lp)):
        lp.shortlist[unsigned(count)] = other
        count += abs(lp.tableau[other, column]) > 0.0
    for i in range(count):
        other = unsigned(lp.shortlist[i])
        target, factor = lp.tableau[other], lp.tableau[other, column]
        lp.variables[unsigned(lp.basic[other])]["value"] += factor * step
        add_multiple(target, source, factor)
        target[column] = factor * inverse
    source[column] = inverse
    leaver, entrant = lp.basic[row], lp.nonbasic[column]
    lp.basic[row], lp.place[entrant] = entrant, ~row
    lp.nonbasic[column], lp.place[leaver] = leaver, column
    lp.side[column] = side
