"""The dual simplex method on a `Basis`, with the tie rules that `dense.simplex` describes."""

import numpy as np

from tlmp_gym.arrays import Table
from tlmp_gym.clearing.dense.simplex import FAILED, INFEASIBLE, SOLVED
from tlmp_gym.clearing.interval import count
from tlmp_gym.clearing.revised.basis import (
    Basis,
    core_size,
    excess,
    exchange,
    express,
    is_basic,
    list_rates,
    rest,
    restore,
    shake,
    suspect,
)
from tlmp_gym.clearing.revised.merit import Merit, link, list_margins
from tlmp_gym.clearing.revised.ratios import Ties, choose_entrant
from tlmp_gym.jit import inlined, kernel, signed, unsigned
from tlmp_gym.scenario.terms import AT_LIMIT

NO_ROOM = FAILED + 1


@kernel
def solve(basis: Basis, merit: Merit, ties: Ties, shifts: Table) -> int:
    """Optimise from the present basis, whatever has happened to the rows' bounds since."""
    place = 0
    for row in range(count(basis.columns), len(basis.variables)):
        shake(basis, row)
    restore(basis)
    for _ in range(1000 + 10 * count(basis.rows)):
        leaver, direction = _furthest_out(basis)
        if leaver < 0:
            place, leaver, direction = _next_crossing(basis, shifts, place)
        if leaver < 0:
            return SOLVED
        if core_size(basis) + 1 == len(basis.basic):
            return NO_ROOM
        express(basis, leaver)
        link(basis, merit, leaver, 1)
        list_rates(basis, leaver, False)
        gap = max(excess(basis, leaver), 0.0)
        list_margins(basis, merit, leaver, direction, gap)
        entrant = choose_entrant(basis, ties, direction, gap)
        if entrant < 0:
            return INFEASIBLE
        exchange(basis, leaver, entrant, direction)
        link(basis, merit, entrant, -1)
        rest(basis, leaver)
        restore(basis)
        suspect(basis, entrant)
    return FAILED


@inlined
def _furthest_out(basis: Basis) -> tuple[int, float]:
    """The basic variable furthest beyond a bound and the way it must go; -1 if there is none."""
    used, suspects = basis.used[0], basis.suspects
    chosen = _worst_from(basis, used["waiting"])
    if chosen < 0 and used["waiting"] or used["waiting"] == 0:
        chosen = _worst_from(basis, signed(0))
        branch, used["waiting"] = basis.duals[chosen]["branch"], 0
        for i in range(used["suspects"] if branch >= 0 else 0):
            v, other = suspects[i], suspects[used["waiting"]]
            suspects[i], suspects[used["waiting"]] = other, v
            own = basis.duals[unsigned(v)]["branch"]
            used["waiting"] += (own != branch) & (own >= 0)
    own = basis.variables[chosen]
    return chosen, 1.0 if own["value"] < own["lower"] else -1.0


@inlined
def _worst_from(basis: Basis, first: int) -> int:
    worst, chosen, kept = -np.inf, -1, first
    for i in range(first, basis.used[0]["suspects"]):
        v = basis.suspects[unsigned(i)]
        own, gap = basis.variables[unsigned(v)], excess(basis, v)
        basis.suspects[unsigned(kept)] = v
        if gap <= AT_LIMIT:
            own["suspected"] = 0
            continue
        kept += 1
        if gap * own["urgency"] > worst and is_basic(basis, v):
            worst, chosen = gap * own["urgency"], v
    basis.used[0]["suspects"] = kept
    return chosen


@kernel
def _next_crossing(basis: Basis, shifts: Table, place: int) -> tuple[int, int, float]:
    """Going round from `place`, a basic variable on a bound that the tie rules push over it."""
    core, rows = basis.used[0]["slots"], count(basis.rows)
    for _ in range(core + rows):
        place = place + 1 if place + 1 < core + rows else 0
        v = count(basis.columns) + place if place < rows else basis.basic[place - rows]
        if v >= 0 and excess(basis, v) >= -AT_LIMIT and is_basic(basis, v):
            own = basis.variables[v]
            for direction, bound in ((1.0, own["lower"]), (-1.0, own["upper"])):
                if abs(own["value"] - bound) <= AT_LIMIT and _crosses(basis, shifts, v, direction):
                    return place, v, direction
    return place, -1, 0.0


@kernel
def _crosses(basis: Basis, shifts: Table, v: int, direction: float) -> bool:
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
