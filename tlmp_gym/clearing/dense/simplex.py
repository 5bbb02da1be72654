"""The bounded dual simplex method, with both tie rules applied symbolically.

Dispatch ties fall to the later objectives. Price ties fall to moves of the bounds, each infinitely
smaller than the one before: first every variable's GIVE, then the shifts by rank. No number is
ever perturbed, so nothing shows in the answer.
"""

import numpy as np

from tlmp_gym.clearing.dense.tableau import (
    GIVE,
    LOWER,
    OBJECTIVES,
    ROWS,
    SHIFTS,
    UPPER,
    VALUE,
    Lp,
    add_multiple,
    resting_value,
)
from tlmp_gym.clearing.window import AT_LIMIT, SAME_PRICE
from tlmp_gym.jit import inlined, kernel, signed, unsigned

SOLVED, INFEASIBLE, FAILED = range(3)
SMALLEST_PIVOT = 1e-9


@kernel
def solve(lp: Lp) -> int:
    """Optimise from the present basis, whatever has happened to the bounds since."""
    data = lp.data
    for j in range(len(lp.nonbasic)):
        if data[VALUE, unsigned(lp.nonbasic[j])] != resting_value(lp, j):
            _move(lp, j, resting_value(lp, j))
    for _ in range(100 + 10 * lp.tally[ROWS] + 2 * len(lp.nonbasic)):
        row, direction = _leaving(lp)
        if row < 0:
            return SOLVED
        leaver = lp.basic[row]
        bound = data[LOWER if direction > 0 else UPPER, leaver]
        movers = list_movers(lp, row, direction)
        while True:
            if movers == 0:
                return INFEASIBLE
            column = take_cheapest(lp, row, movers)
            movers -= 1
            entrant, rate = lp.nonbasic[column], lp.tableau[row, column]
            gap = bound - data[VALUE, leaver]
            if abs(rate) * (data[UPPER, entrant] - data[LOWER, entrant]) >= abs(gap) - AT_LIMIT:
                break
            # Its whole range does not close the gap, so it crosses over without a pivot.
            lp.side[column] = -lp.side[column]
            _move(lp, column, resting_value(lp, column))
        _move(lp, column, data[VALUE, entrant] + gap / rate)
        data[VALUE, leaver] = bound
        pivot(lp, row, column, direction)
    return FAILED


@kernel
def choose_sides(lp: Lp) -> None:
    """Put each movable nonbasic variable on the bound that the objectives prefer."""
    for j in range(len(lp.nonbasic)):
        if lp.side[j] != 0.0:
            for level in range(lp.tally[OBJECTIVES]):
                if abs(lp.tableau[level, j]) > SAME_PRICE:
                    lp.side[j] = 1.0 if lp.tableau[level, j] > 0 else -1.0
                    break


@inlined
def _move(lp: Lp, column: int, value: float) -> None:
    values = lp.data[VALUE]
    step = value - values[lp.nonbasic[column]]
    values[lp.nonbasic[column]] = value
    for row in range(unsigned(lp.tally[OBJECTIVES]), unsigned(lp.tally[ROWS])):
        values[unsigned(lp.basic[row])] += lp.tableau[row, unsigned(column)] * step


@inlined
def _leaving(lp: Lp) -> tuple[int, float]:
    """The row furthest beyond a bound and the way it must go; -1 if all are within bounds."""
    worst, chosen = -np.inf, -1
    first, end = unsigned(lp.tally[OBJECTIVES]), unsigned(lp.tally[ROWS])
    data = lp.data
    for row in range(first, end):
        v = unsigned(lp.basic[row])
        gap = max(data[LOWER, v] - data[VALUE, v], data[VALUE, v] - data[UPPER, v])
        if gap > worst:
            worst, chosen = gap, signed(row)
    if worst > AT_LIMIT:
        return chosen, 1.0 if data[VALUE, lp.basic[chosen]] < data[
            LOWER, lp.basic[chosen]
        ] else -1.0
    if worst >= -AT_LIMIT:
        for row in range(first, end):
            v = unsigned(lp.basic[row])
            if data[VALUE, v] <= data[LOWER, v] + AT_LIMIT and crosses(lp, signed(row), 1.0):
                return signed(row), 1.0
            if data[VALUE, v] >= data[UPPER, v] - AT_LIMIT and crosses(lp, signed(row), -1.0):
                return signed(row), -1.0
    return -1, 0.0


@inlined
def drift(lp: Lp, row: int) -> float:
    """How far a row's variable moves when every bound is loosened by its GIVE."""
    total = 0.0
    for j in range(len(lp.nonbasic)):
        total -= lp.tableau[row, j] * (lp.side[j] * lp.data[GIVE, unsigned(lp.nonbasic[j])])
    return total


@inlined
def crosses(lp: Lp, row: int, direction: float) -> bool:
    """Whether the tie rules push a variable that sits on its lower (1) or upper (-1) bound over."""
    variable = lp.basic[row]
    room, rank = lp.data[GIVE, variable] + direction * drift(lp, row), 0.0
    for i in range(lp.tally[SHIFTS]):
        if lp.shifts[i, 0] != rank:
            if abs(room) > AT_LIMIT:
                break
            room, rank = 0.0, lp.shifts[i, 0]
        shifted = unsigned(lp.shifts[i, 1])
        if lp.place[shifted] >= 0:
            room += direction * lp.shifts[i, 2] * lp.tableau[row, unsigned(lp.place[shifted])]
        elif lp.place[shifted] == ~row:
            room -= direction * lp.shifts[i, 2]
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
    tableau, shortlist, rates = lp.tableau, lp.shortlist, lp.tableau[row]
    best = unsigned(shortlist[count - 1])
    for i in range(count - 1):
        j = unsigned(shortlist[i])
        # Cost per unit of movement, compared without a division.
        own, other = lp.side[j] * abs(rates[best]), lp.side[best] * abs(rates[j])
        tolerance, excess = SAME_PRICE * min(abs(own), abs(other)), 0.0
        for level in range(lp.tally[OBJECTIVES]):
            excess = tableau[level, j] * own - tableau[level, best] * other
            if abs(excess) > tolerance:
                break
        cheaper = excess < -tolerance
        shortlist[i] = best if cheaper else j
        best = j if cheaper else best
    return signed(best)


@kernel
def pivot(lp: Lp, row: int, column: int, side: float) -> None:
    """Swap a row's variable with a column's. The leaver comes to rest on `side`."""
    source = lp.tableau[row]
    inverse = 1.0 / source[column]
    for j in range(len(source)):
        source[j] *= -inverse
    source[column] = inverse
    count = 0
    for other in range(lp.tally[ROWS]):
        lp.shortlist[unsigned(count)] = other
        count += (lp.tableau[other, unsigned(column)] != 0.0) & (other != row)
    for i in range(count):
        target = lp.tableau[unsigned(lp.shortlist[i])]
        factor = target[unsigned(column)]
        add_multiple(target, source, factor)
        target[unsigned(column)] = factor * inverse
    leaver, entrant = lp.basic[row], lp.nonbasic[column]
    lp.basic[row], lp.place[entrant] = entrant, ~row
    lp.nonbasic[column], lp.place[leaver] = leaver, column
    lp.side[column] = side
