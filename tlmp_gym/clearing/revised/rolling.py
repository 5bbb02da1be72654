"""Rolling large windows through days. It stops at one that it cannot vouch for."""

from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.dense.layout import lp_variable
from tlmp_gym.clearing.dense.simplex import SOLVED
from tlmp_gym.clearing.interval import Interval, can_bind, pruned
from tlmp_gym.clearing.lazy import (
    LazyConstraints,
    activate_reached,
    new_lazy_constraints,
    reset_totals,
)
from tlmp_gym.clearing.revised.basis import Basis, holds
from tlmp_gym.clearing.revised.merging import Merged, merge
from tlmp_gym.clearing.revised.problem import (
    demand_at,
    load_bids,
    load_initial,
    load_market,
    new_problem,
    read_answer,
    start_cold,
)
from tlmp_gym.clearing.revised.simplex import NO_ROOM, Solver, solve
from tlmp_gym.clearing.revised.tree import Tree, make_tree, row_starts
from tlmp_gym.clearing.window import Record, same_costs, terms_from
from tlmp_gym.jit import allocating, compiled, kernel
from tlmp_gym.scenario.days import Draw, draw_windows

MOST_IN_CORE = 4_000  # its inverse then takes 128 MB
MOST_TERMS = 8_000_000  # 256 MB
_TOUCHED = NO_ROOM + 1


@compiled
def roll_days(whole: Interval, record: Record, reached: Ints, ends: Ints) -> bool:
    """As `Engine.roll`."""
    done, lazy, scenarios = True, new_lazy_constraints(whole), len(record.calendar.weights)
    alone = len(lazy.totals) == 1  # a lazy row is checked block by block, so nothing may merge
    for day in range(len(reached)):
        t, end = reached[day], ends[day]
        if t >= end:
            continue
        draw = draw_windows(record.calendar, record.seeds[day], t, end)
        (interval, merged), status, room = reduced(whole, record, day, t, end, alone), SOLVED, 0
        reset_totals(lazy)
        while t < end:
            if status == _TOUCHED:
                interval, merged = reduced(whole, record, day, t, end, alone)
            tree = make_tree(interval, merged, record.past + 1, draw.depths[t], scenarios)
            usual = 128 + 8 * len(tree.stage) + tree.restated
            room = max(2 * room if status == NO_ROOM else room, usual)
            if len(tree.stage) >= MOST_IN_CORE // 2:
                break
            start = row_starts(tree)
            if start[-1] > MOST_TERMS:
                break
            basis, solver = new_problem(tree, start, min(room, MOST_IN_CORE), draw.order)
            stopped, status = _run(basis, solver, tree, lazy, record, day, draw, t, end)
            may_grow = status == NO_ROOM and room < MOST_IN_CORE
            if stopped == t and status != _TOUCHED and not may_grow:
                break
            t = stopped
        reached[day] = t
        done &= t == end
    return done


@allocating
def reduced(
    whole: Interval, record: Record, day: int, t: int, end: int, may_merge: bool
) -> tuple[Interval, Merged]:
    """What matters in the windows from `t` up to `end`."""
    ahead = terms_from(record, day, t, end + record.calendar.window - 1)
    interval = pruned(whole, can_bind(whole, ahead, record.activated[day]))
    return interval, merge(interval, ahead.blocks, may_merge)


@kernel
def _run(
    basis: Basis,
    solver: Solver,
    tree: Tree,
    lazy: LazyConstraints,
    record: Record,
    day: int,
    draw: Draw,
    first: int,
    end: int,
) -> tuple[int, int]:
    """Carry one basis along while it can be. Returns the window at which it stopped, and why."""
    past, layout = record.past, tree.layout
    for t in range(first, end):
        if draw.depths[t] != tree.depth:
            return t, SOLVED
        terms, activated = terms_from(record, day, t, t + 1 + tree.depth), False
        if t == first or not same_costs(record, day, t - past, t + 1 + tree.depth):
            start_cold(basis, solver, tree, terms.blocks, record.calendar.weights)
        for stage in range(past + 1 + tree.depth):
            load_bids(basis, tree, stage, terms.blocks[stage], terms.limits[stage])
        for node in range(past, layout.stages):
            demand, pattern = demand_at(tree, draw, t, node)
            load_market(basis, layout, node, demand, pattern)
        load_initial(basis, layout, terms.state)
        status = solve(basis, solver)
        if status != SOLVED or not holds(basis):
            return t, status
        for node in range(past, layout.stages if len(lazy.totals) > 1 else 0):
            columns = basis.variables[lp_variable(layout, node, layout.interval.carried_end) :]
            demand, pattern = demand_at(tree, draw, t, node)
            activated |= activate_reached(lazy, columns, demand, pattern, record.activated[day])
        if activated:
            return t, _TOUCHED
        read_answer(basis, layout, past, record.states[day, t], record.results[day, t])
    return end, SOLVED
