"""Clearing days of small windows on a rolling horizon, with warm starts and lazy constraints.

A window with one scenario is a single LP, which starts from the basis of the window before.
One with several scenarios goes to the L-shaped method. A line's limit is a lazy
constraint: it is left out until an answer reaches it, and that window is then solved again.

Invariants:

- An answer is recorded only if it passes the checks and reaches no lazy constraint that its LP
  lacks. At a window that has no such answer the day stops, and the caller takes over.
- Every day starts cold, so that no result depends on the days that were cleared before it.
"""

import numpy as np

from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.dense.checks import dual_feasible, primal_feasible
from tlmp_gym.clearing.dense.l_shaped import MAX_CUTS, SPARE_COLUMNS, solve_l_shaped
from tlmp_gym.clearing.dense.layout import (
    Layout,
    load_demand,
    load_terms,
    lp_variable,
    make_layout,
    read_prices,
    read_quantities,
)
from tlmp_gym.clearing.dense.problem import (
    MAX_TABLEAU_ENTRIES,
    allocate,
    change_costs,
    open_markets,
    state_problem,
    state_tie_rules,
)
from tlmp_gym.clearing.dense.simplex import FAILED, SOLVED, solve
from tlmp_gym.clearing.dense.subproblems import (
    Subproblems,
    activate_in_subproblems,
    new_subproblems,
)
from tlmp_gym.clearing.dense.tableau import Lp
from tlmp_gym.clearing.interval import Interval, can_bind, pruned, sum_count
from tlmp_gym.clearing.lazy import (
    LazyConstraints,
    activate_reached,
    new_lazy_constraints,
    reset_totals,
)
from tlmp_gym.clearing.window import Record, Window, same_costs, terms_from
from tlmp_gym.jit import compiled, inlined, kernel
from tlmp_gym.scenario.days import Draw, draw_windows

MAX_SUBPROBLEM_ENTRIES = 40_000  # with a larger tableau, the pool holds too few bases


@compiled
def roll_days(
    whole: Interval, record: Record, reached: Ints, ends: Ints, branching: bool | None
) -> bool:
    """Clear each day's windows in turn, as `Engine.roll` does. Return whether all were solved.

    Args:
        whole: the market's interval, before any row is pruned.
        record: the days, and the arrays that receive their answers.
        reached: [day], the first window to clear. It is moved on to the first that was not solved.
        ends: [day], the window before which to stop.
        branching: True if there are several scenarios. Otherwise it is None rather than False,
            because Numba then compiles nothing of the L-shaped method.
    """
    all_solved = True
    scenarios = len(record.calendar.weights)
    lazy = new_lazy_constraints(whole)
    for day in range(len(reached)):
        t = reached[day]
        end = ends[day]
        if t >= end:
            continue
        draw = draw_windows(record.calendar, record.seeds[day], t, end)
        reset_totals(lazy)
        interval = whole
        rows_changed = True
        # Each pass allocates an LP, and clears as many windows as that LP serves.
        while t < end:
            if rows_changed:
                terms_ahead = terms_from(record, day, t, end + record.calendar.window - 1)
                interval = pruned(whole, can_bind(whole, terms_ahead, record.activated[day]))

            # With one scenario the master problem is the whole window, and has no subproblems.
            sub_stages = 0
            spare_columns = 0
            extra_rows = 0
            if scenarios > 1 and draw.depths[t] > 0:
                sub_stages = draw.depths[t]
                spare_columns = SPARE_COLUMNS
                extra_rows = interval.carried_end + MAX_CUTS  # the end state, and the cuts
            stages = record.past + 1 + draw.depths[t] - sub_stages
            layout = make_layout(interval, stages, with_ties=True, spare_columns=spare_columns)
            sub_layout = make_layout(interval, sub_stages, with_ties=False, spare_columns=0)
            if (layout.rows + extra_rows) * layout.columns > MAX_TABLEAU_ENTRIES:
                break
            if sub_layout.rows * sub_layout.columns > MAX_SUBPROBLEM_ENTRIES:
                break

            lp = allocate(layout, extra_rows, shifts=len(interval.price_ties.sums.entries))
            subproblems = new_subproblems(sub_layout, scenarios, branching)
            stopped_at, rows_changed = _clear_windows(
                lp, layout, subproblems, lazy, record, day, draw, t, end
            )
            if stopped_at == t and not rows_changed:
                # The window failed from a cold start, so another attempt would fail too.
                break
            t = stopped_at
        reached[day] = t
        if t != end:
            all_solved = False
    return all_solved


@kernel
def _clear_windows(
    lp: Lp,
    layout: Layout,
    subproblems: Subproblems | None,
    lazy: LazyConstraints,
    record: Record,
    day: int,
    draw: Draw,
    first: int,
    end: int,
) -> tuple[int, bool]:
    """Clear windows from `first` on in one LP, while they keep their shape and pass the checks.

    Returns the window at which it stopped, and whether that one activated a lazy constraint.
    """
    depth = draw.depths[first]  # the number of advisory stages
    past = record.past  # the number of stages before the binding one, and so that one's index
    is_two_stage = len(record.calendar.weights) > 1 and depth > 0
    has_lazy_constraints = len(lazy.totals) > 1  # one market row is the power balance
    for t in range(first, end):
        if draw.depths[t] != depth:
            return t, False
        window = Window(
            terms=terms_from(record, day, t, t + 1 + depth),
            past=past,
            demand=draw.demand[t],
            forecasts=draw.forecasts[t],
            weights=record.calendar.weights,
            patterns=draw.patterns[t:],
            order=draw.order,
            branches=None,
        )

        # A master problem always starts cold, since its cuts hold only for the last window.
        warm_start = t > first and same_costs(record, day, t - past, t + 1 + depth)
        if t > first and not warm_start and not is_two_stage:
            warm_start = change_costs(lp, layout, window.terms.blocks)
        if is_two_stage or not warm_start:
            state_problem(lp, layout, window.terms.blocks)
            state_tie_rules(lp, layout, past, window.order)
            open_markets(lp, layout, past)
        load_terms(lp, layout, window.terms)
        load_demand(lp, layout, past, window.demand, window.patterns[0])

        status = FAILED
        if not is_two_stage:
            for step in range(depth):
                forecast = window.forecasts[0, step]
                load_demand(lp, layout, past + 1 + step, forecast, window.patterns[1 + step])
            status = solve(lp)
        elif subproblems is not None:
            status = solve_l_shaped(lp, layout, subproblems, window, warm_start)
        if status != SOLVED or not (primal_feasible(lp) and dual_feasible(lp)):
            return t, False

        if has_lazy_constraints:
            activated = record.activated[day]
            any_new = _activate_in_stages(lazy, lp, layout, window, activated)
            if subproblems is not None and is_two_stage:
                any_new |= activate_in_subproblems(lazy, subproblems, window, activated)
            if any_new:
                return t, True
        _record_answer(lp, layout, record, day, t)
    return end, False


@inlined
def _activate_in_stages(
    lazy: LazyConstraints, lp: Lp, layout: Layout, window: Window, activated: np.ndarray
) -> bool:
    """Activate the lazy constraints that the LP's answer reaches. Return whether any is new."""
    any_new = False
    for ahead in range(layout.stages - window.past):
        demand = window.forecasts[0, ahead - 1] if ahead > 0 else window.demand
        first_block = lp_variable(layout, window.past + ahead, layout.interval.carried_end)
        blocks = lp.variables[first_block:]
        any_new |= activate_reached(lazy, blocks, demand, window.patterns[ahead], activated)
    return any_new


@inlined
def _record_answer(lp: Lp, layout: Layout, record: Record, day: int, t: int) -> None:
    """Write the binding stage's end state, quantities and prices into the record."""
    interval = layout.interval
    binding_stage = record.past
    results = record.results[day, t]
    read_quantities(lp, layout, binding_stage, interval.state, record.states[day, t])
    read_quantities(lp, layout, binding_stage, interval.quantities, results)
    read_prices(lp, layout, binding_stage, results[sum_count(interval.quantities) :])
