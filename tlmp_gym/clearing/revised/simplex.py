"""The dual simplex method on a `Basis`, with the tie rules that `dense.simplex` describes."""

from typing import NamedTuple

from tlmp_gym.arrays import Records
from tlmp_gym.clearing.dense.simplex import FAILED, INFEASIBLE, SOLVED
from tlmp_gym.clearing.interval import sum_count
from tlmp_gym.clearing.revised.basis import (
    Basis,
    excess,
    has_room,
    is_basic,
    restore,
    shake,
)
from tlmp_gym.clearing.revised.bits import lowest
from tlmp_gym.clearing.revised.merit import Merit, link, list_margins
from tlmp_gym.clearing.revised.pivots import exchange, express, list_rates
from tlmp_gym.clearing.revised.ratios import Ties, choose_entrant
from tlmp_gym.clearing.revised.tree import Groups
from tlmp_gym.jit import inlined, kernel, unsigned
from tlmp_gym.scenario.terms import AT_LIMIT

NO_ROOM = FAILED + 1


class Solver(NamedTuple):
    """What the method keeps beside its basis."""

    merit: Merit
    groups: Groups
    ties: Ties
    shifts: Records


@kernel
def solve(basis: Basis, solver: Solver) -> int:
    """Optimise from the present basis, once the bounds are loaded."""
    merit, groups, ties, shifts = solver
    place = branch = 0
    for row in basis.tight[: basis.inverse.size[0]]:
        if row >= 0:
            shake(basis, row)
    restore(basis)
    for _ in range(1000 + 10 * sum_count(basis.rows)):
        leaver, branch = _furthest_out(basis, groups, branch)
        own = basis.variables[leaver]
        direction = 1.0 if own["value"] < own["lower"] else -1.0
        if leaver < 0:
            place, leaver, direction = _next_crossing(basis, shifts, place)
        if leaver < 0:
            return SOLVED
        if not has_room(basis):
            return NO_ROOM
        express(basis, leaver)
        link(basis, merit, leaver, 1)
        list_rates(basis, leaver, False)
        gap = max(excess(basis, leaver), 0.0)
        list_margins(basis, merit, leaver, direction, gap)
        entrant = choose_entrant(basis, ties, direction, gap)
        if entrant < 0:
            return INFEASIBLE
        if basis.used[0]["shaken"]:
            restore(basis)
        exchange(basis, leaver, entrant, direction)
        link(basis, merit, entrant, -1)
    return FAILED


@inlined
def _furthest_out(basis: Basis, groups: Groups, branch: int) -> tuple[int, int]:
    """The most urgent variable beyond a bound, in the trunk or one branch; -1 if there is none.

    A branch is finished before the next is begun, which keeps the search short. Returns it too.
    """
    branches, worst, chosen = len(groups.start) - 2, 0.0, -1
    for turn in range(branches + 1):
        group = 1 + (branch + turn - 1) % branches if turn else 0
        for word in range(groups.start[group], groups.start[group + 1]):
            marks = kept = basis.suspects[unsigned(word)]
            while marks:
                number, left = lowest(word, marks)
                v = groups.variables[number]
                gap = excess(basis, v)
                kept, marks = kept if gap > AT_LIMIT else kept ^ marks ^ left, left
                gap = gap * basis.variables[unsigned(v)]["urgency"] if gap > AT_LIMIT else -1.0
                if gap >= worst and is_basic(basis, v):
                    worst, chosen = gap, v
            basis.suspects[unsigned(word)] = kept
        if turn and chosen >= 0:
            return chosen, group - 1
    return -1, branch


@kernel
def _next_crossing(basis: Basis, shifts: Records, place: int) -> tuple[int, int, float]:
    """Going round from `place`, a basic variable on a bound that the tie rules push over it."""
    core, rows = basis.inverse.size[0], sum_count(basis.rows)
    for _ in range(core + rows):
        place = place + 1 if place + 1 < core + rows else 0
        v = sum_count(basis.columns) + place if place < rows else basis.basic[place - rows]
        if v >= 0 and excess(basis, v) >= -AT_LIMIT and is_basic(basis, v):
            own = basis.variables[v]
            for direction, bound in ((1.0, own["lower"]), (-1.0, own["upper"])):
                if abs(own["value"] - bound) <= AT_LIMIT and _crosses(basis, shifts, v, direction):
                    return place, v, direction
    return place, -1, 0.0


@kernel
def _crosses(basis: Basis, shifts: Records, v: int, direction: float) -> bool:
    express(basis, v)
    room, rank = basis.variables[v]["loosening"], 0
    for k in range(basis.used[0]["rated"]):
        row = basis.tight[basis.rated[k]["place"]]
        loosened = basis.duals[row]["side"] * basis.variables[row]["loosening"]
        room -= direction * basis.rated[k]["value"] * loosened
    if abs(room) <= AT_LIMIT:
        list_rates(basis, v, True)
    for i in range(len(shifts)):
        shift = shifts[i]
        if shift["rank"] != rank:
            if abs(room) > AT_LIMIT:
                break
            room, rank = 0.0, shift["rank"]
        rate = -1.0 if shift["variable"] == v else basis.duals[shift["variable"]]["rate"]
        room += direction * shift["amount"] * rate
    return bool(room < -AT_LIMIT)
