"""The bound-flipping ratio test, also called the long-step rule, which picks the entering variable.

The leaving variable is a gap away from its bound. Each nonbasic variable that can narrow the gap is
a breakpoint. Its ratio is its reduced cost for each unit of the gap, and its reach is how much of
the gap it closes by going to its other bound. In order of ratio, the breakpoints flip to their
other bounds, until one reaches far enough to close the gap. That one enters the basis.

The breakpoints are never sorted. As in quickselect, they are partitioned around a guess, and the
search goes on in the part that holds the answer.

Invariant: exactly those breakpoints flip that are cheaper than the entering variable, with ties
broken as in `dispatch_ties.py`. The basis therefore stays dual feasible in every objective.
"""

from typing import NamedTuple

from tlmp_gym.arrays import Records, fields
from tlmp_gym.clearing.dense.simplex import SMALLEST_PIVOT
from tlmp_gym.clearing.interval import SAME_PRICE
from tlmp_gym.clearing.revised.basis import Basis, send_to_bound
from tlmp_gym.clearing.revised.dispatch_ties import (
    TieBreaker,
    compute_key,
    find_shared_levels,
    sift_down,
)
from tlmp_gym.jit import inlined, kernel, signed, unsigned
from tlmp_gym.scenario.terms import AT_LIMIT

# The rate is the absolute value of the variable's entry in the pivot row.
BREAKPOINT = fields("ratio rate", "variable")

# So many rounds guess the least ratio. Later ones guess the middle breakpoint, to halve the rest.
_CHEAPEST_FIRST_ROUNDS = 3


class _Partition(NamedTuple):
    """Breakpoints in three parts: cheaper than the guess, tied with it, and dearer."""

    tied_start: int
    tied_end: int
    cheaper_reach: float  # the total reach of the first part
    total_reach: float  # that of the first two parts


@inlined
def choose_entering(
    basis: Basis, ties: TieBreaker, breakpoints: Records, direction: float, gap: float
) -> int:
    """Return the entering variable for the present pivot row, and flip the cheaper ones.

    The leaving variable must rise by `gap` if `direction` is 1, and fall by it if that is -1.
    `breakpoints` is working space. The flips leave rows stale. The result is -1 if nothing closes
    the gap, or if too many variables are tied to be compared.
    """
    first = signed(0)
    end = _list_breakpoints(basis, breakpoints, direction)
    rounds = 0
    while first < end:
        rounds += 1
        guess = (first + end) // 2
        if rounds <= _CHEAPEST_FIRST_ROUNDS:
            guess = _least_ratio(breakpoints, first, end, guess)
        parts = _partition(basis, breakpoints, first, end, guess)

        if parts.tied_start > first and parts.cheaper_reach >= gap - AT_LIMIT:
            # The entering variable is among the cheaper ones.
            end = parts.tied_start
            continue

        is_among_tied = parts.total_reach >= gap - AT_LIMIT
        flipped_end = parts.tied_start if is_among_tied else parts.tied_end
        for i in range(first, flipped_end):
            _flip(basis, breakpoints[i]["variable"])
        if is_among_tied:
            if parts.tied_end == parts.tied_start + 1:
                return breakpoints[parts.tied_start]["variable"]
            tied = breakpoints[parts.tied_start : parts.tied_end]
            return _choose_among_tied(basis, ties, tied, gap - parts.cheaper_reach)

        # It is among the dearer ones. The search advances even if a ratio is not a number.
        first = max(parts.tied_end, first + 1)
        gap -= parts.total_reach
    return -1


@inlined
def _list_breakpoints(basis: Basis, breakpoints: Records, direction: float) -> int:
    """List the pivot row's variables that can narrow the gap, and return their number."""
    count = 0
    for k in range(basis.counts[0]["pivot_row"]):
        variable = basis.pivot_row[k]
        dual = basis.duals[unsigned(variable)]
        # To avoid a branch, each variable is written, and overwritten if it is no breakpoint.
        breakpoints[unsigned(count)]["variable"] = variable
        narrows_gap = direction * dual["side"] * dual["rate"] > SMALLEST_PIVOT
        count += 1 if narrows_gap else 0
    for i in range(unsigned(count)):
        dual = basis.duals[unsigned(breakpoints[i]["variable"])]
        breakpoints[i]["ratio"] = dual["reduced"] / (direction * dual["rate"])
        breakpoints[i]["rate"] = abs(dual["rate"])
    return count


@inlined
def _least_ratio(breakpoints: Records, first: int, end: int, guess: int) -> int:
    """Return the place of the least ratio from `first` up to `end`. `guess` wins a tie."""
    least = breakpoints[guess]["ratio"]
    for i in range(first, end):
        ratio = breakpoints[unsigned(i)]["ratio"]
        guess = i if ratio < least else guess
        least = min(ratio, least)
    return guess


@inlined
def _partition(basis: Basis, breakpoints: Records, first: int, end: int, guess: int) -> _Partition:
    """Reorder the breakpoints from `first` up to `end` around the one at `guess`."""
    guess_ratio = breakpoints[guess]["ratio"]
    guess_rate = breakpoints[guess]["rate"]
    tied_start = first
    tied_end = first
    cheaper_reach = 0.0
    total_reach = 0.0
    for i in range(first, end):
        point = breakpoints[unsigned(i)]
        # Two ratios are tied if the step between them changes neither reduced cost noticeably.
        extra_cost = (point["ratio"] - guess_ratio) * max(guess_rate, point["rate"])
        if extra_cost <= SAME_PRICE:
            reach = _reach(basis, point["variable"])
            _swap(breakpoints, i, tied_end)
            if extra_cost < -SAME_PRICE:
                _swap(breakpoints, tied_end, tied_start)
                tied_start += 1
                cheaper_reach += reach
            tied_end += 1
            total_reach += reach
    return _Partition(tied_start, tied_end, cheaper_reach, total_reach)


@inlined
def _swap(breakpoints: Records, place: int, other_place: int) -> None:
    point = breakpoints[unsigned(place)]
    other = breakpoints[unsigned(other_place)]
    point["ratio"], other["ratio"] = other["ratio"], point["ratio"]
    point["rate"], other["rate"] = other["rate"], point["rate"]
    point["variable"], other["variable"] = other["variable"], point["variable"]


@kernel
def _choose_among_tied(basis: Basis, ties: TieBreaker, tied: Records, gap: float) -> int:
    """Go on with the test among breakpoints of one ratio, in their lexicographic order."""
    shared = find_shared_levels(basis, ties)
    if len(tied) * shared.levels > len(ties.shared_costs):
        return -1
    heap = ties.heap
    heap_size = len(tied)
    for key in range(heap_size):
        heap[key] = key
        variable = tied[key]["variable"]
        scale = basis.duals[variable]["side"] / tied[key]["rate"]
        compute_key(basis, ties, key, variable, scale, shared)
    for place in range(heap_size // 2 - 1, -1, -1):
        sift_down(ties, place, heap_size, shared.levels)
    while True:
        cheapest = tied[heap[0]]["variable"]
        gap -= _reach(basis, cheapest)
        if gap <= AT_LIMIT or heap_size == 1:
            return cheapest
        _flip(basis, cheapest)
        heap_size -= 1
        heap[0] = heap[heap_size]
        sift_down(ties, place=signed(0), size=heap_size, level_count=shared.levels)


@inlined
def _reach(basis: Basis, variable: int) -> float:
    """How far the leaving variable moves when this one goes from one bound to the other."""
    primal = basis.variables[variable]
    return abs(basis.duals[variable]["rate"]) * (primal["upper"] - primal["lower"])


@inlined
def _flip(basis: Basis, variable: int) -> None:
    basis.duals[variable]["side"] = -basis.duals[variable]["side"]
    send_to_bound(basis, variable)
