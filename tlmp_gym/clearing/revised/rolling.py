"""Rolling-horizon dispatch of large windows, each warm-started from the basis of the one before.

Line limits are lazy constraints: they are left out of the LP until an answer reaches one, and the
window is then solved again with it. The LP is also built anew when the window's depth changes, and
when the reduced basis needs more room.

Invariant: an answer is recorded only once it is verified as optimal and has reached no lazy
constraint that was left out. A day stops at the first window for which that cannot be done, and the
caller gives that window to another engine.
"""

from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.branches import Branches, widest_terms
from tlmp_gym.clearing.dense.layout import lp_variable
from tlmp_gym.clearing.dense.simplex import SOLVED
from tlmp_gym.clearing.interval import Interval, can_bind, pruned
from tlmp_gym.clearing.lazy import (
    LazyConstraints,
    activate_reached,
    new_lazy_constraints,
    reset_totals,
)
from tlmp_gym.clearing.revised.basis import Basis, verify_optimal
from tlmp_gym.clearing.revised.matrix import count_entries
from tlmp_gym.clearing.revised.merging import MergedColumns, merge_columns
from tlmp_gym.clearing.revised.problem import (
    demand_at,
    load_initial_state,
    load_market,
    load_window_bids,
    new_problem,
    read_answer,
    start_cold,
)
from tlmp_gym.clearing.revised.simplex import NO_ROOM, Solver, solve
from tlmp_gym.clearing.revised.tree import Tree, make_tree
from tlmp_gym.clearing.window import Record, branches_of, same_costs, terms_from
from tlmp_gym.jit import allocating, compiled, inlined, kernel
from tlmp_gym.scenario.days import Draw, draw_windows

MOST_BINDING_ROWS = 4_000  # the inverse of the reduced basis then takes 128 MB
MOST_ENTRIES = 8_000_000  # the matrix then takes 256 MB

# The reduced basis first gets room for so many binding rows, and doubles it when that runs out.
_BASE_ROOM = 128
_ROOM_PER_NODE = 8

_LAZY_ROW_REACHED = NO_ROOM + 1  # a status, beside those of `solve`


@compiled
def roll_days(whole: Interval, record: Record, reached: Ints, ends: Ints) -> bool:
    """Clear each day's windows from `reached[day]` up to `ends[day]`, as `Engine.roll` does.

    `whole` is the interval with all its rows. The answers go into `record`, and `reached` advances
    to each day's first window that is not cleared. The result is whether all days got to their end.
    """
    lazy = new_lazy_constraints(whole)
    all_cleared = True
    for day in range(len(reached)):
        if reached[day] < ends[day]:
            reached[day] = _roll_day(whole, lazy, record, day, reached[day], ends[day])
            if reached[day] != ends[day]:
                all_cleared = False
    return all_cleared


@allocating
def _roll_day(
    whole: Interval, lazy: LazyConstraints, record: Record, day: int, first: int, end: int
) -> int:
    """Build one LP after another for a day's windows. Return the first that is not cleared."""
    scenarios = len(record.calendar.weights)
    draw = draw_windows(record.calendar, record.seeds[day], first, end)
    # A lazy constraint is checked block by block, so its blocks must not be merged.
    may_merge = not _has_several_market_rows(lazy)
    interval, merged = presolve(whole, record, day, first, end, may_merge)
    reset_totals(lazy)
    room = 0
    t = first
    while t < end:
        tree = make_tree(
            interval, merged, trunk=record.past + 1, depth=draw.depths[t], scenarios=scenarios
        )
        node_count = len(tree.stage)
        if node_count >= MOST_BINDING_ROWS // 2:
            break
        row_starts = count_entries(tree)
        if row_starts[-1] > MOST_ENTRIES:
            break
        room = max(room, _BASE_ROOM + _ROOM_PER_NODE * node_count + tree.restated)
        basis, solver = new_problem(tree, row_starts, min(room, MOST_BINDING_ROWS), draw.order)
        stopped, status = _roll_windows(basis, solver, tree, lazy, record, day, draw, t, end)

        can_grow = status == NO_ROOM and room < MOST_BINDING_ROWS
        if stopped == t and status != _LAZY_ROW_REACHED and not can_grow:
            # The same LP would only fail again.
            break
        t = stopped
        if status == NO_ROOM:
            room *= 2
        elif status == _LAZY_ROW_REACHED:
            interval, merged = presolve(whole, record, day, t, end, may_merge)
    return t


@allocating
def presolve(
    whole: Interval, record: Record, day: int, first: int, end: int, may_merge: bool
) -> tuple[Interval, MergedColumns]:
    """Shrink the interval to what matters in a day's windows from `first` up to `end`.

    Returns:
        The interval without the rows that cannot bind or are still lazy, and its merged columns.
    """
    terms = terms_from(record, day, first, end + record.calendar.window - 1)
    branches = Branches(record.branches.blocks, record.branches.bounds[day, first:end])
    terms = widest_terms(terms, branches, record.past)
    interval = pruned(whole, can_bind(whole, terms, record.activated[day]))
    return interval, merge_columns(interval, terms.blocks, may_merge)


@kernel
def _roll_windows(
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
    """Clear windows with one LP for as long as it serves.

    Returns:
        The first window that is not cleared, and a status. That is `SOLVED` also if the window has
        another depth, or if its answer failed the check.
    """
    layout = tree.layout
    binding_node = record.past
    for t in range(first, end):
        if draw.depths[t] != tree.depth:
            return t, SOLVED
        horizon = t + 1 + tree.depth
        terms = terms_from(record, day, t, horizon)
        if t == first or not same_costs(record, day, t - record.past, horizon):
            start_cold(basis, solver, tree, terms.blocks, record.calendar.weights)
        load_window_bids(basis, tree, terms, branches_of(record, day, t))
        for node in range(binding_node, layout.stages):
            demand, pattern = demand_at(tree, draw, t, node)
            load_market(basis, layout, node, demand, pattern)
        load_initial_state(basis, layout, terms.state)

        status = solve(basis, solver)
        if status != SOLVED or not verify_optimal(basis):
            return t, status
        if _activate_lazy_rows(basis, tree, lazy, record, day, draw, t):
            return t, _LAZY_ROW_REACHED
        read_answer(basis, layout, binding_node, record.states[day, t], record.results[day, t])
    return end, SOLVED


@inlined
def _has_several_market_rows(lazy: LazyConstraints) -> bool:
    """If there is only one, it is the power balance, which is never lazy."""
    return len(lazy.totals) > 1


@inlined
def _activate_lazy_rows(
    basis: Basis, tree: Tree, lazy: LazyConstraints, record: Record, day: int, draw: Draw, t: int
) -> bool:
    """Activate the lazy constraints that the answer reaches in any node. True if one is new."""
    if not _has_several_market_rows(lazy):
        return False
    layout = tree.layout
    any_new = False
    for node in range(record.past, layout.stages):
        first_column = lp_variable(layout, node, layout.interval.carried_end)
        columns = basis.variables[first_column:]
        demand, pattern = demand_at(tree, draw, t, node)
        if activate_reached(lazy, columns, demand, pattern, record.activated[day]):
            any_new = True
    return any_new
