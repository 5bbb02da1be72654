"""Rolling small windows through days. It stops at one that it cannot vouch for."""

from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.dense.cuts import (
    MAX_CUTS,
    Branches,
    branches_touch,
    new_branches,
    solve_with_cuts,
)
from tlmp_gym.clearing.dense.layout import (
    MAX_ENTRIES,
    Layout,
    allocate,
    load_demand,
    load_terms,
    lp_variable,
    make_layout,
    open_markets,
    read_prices,
    read_quantities,
    state_problem,
    state_tie_rules,
)
from tlmp_gym.clearing.dense.simplex import FAILED, SOLVED, solve
from tlmp_gym.clearing.dense.tableau import Lp, dual_feasible, primal_feasible
from tlmp_gym.clearing.interval import Interval, can_bind, pruned, sum_count
from tlmp_gym.clearing.lazy import (
    LazyConstraints,
    activate_reached,
    new_lazy_constraints,
    reset_totals,
)
from tlmp_gym.clearing.window import Record, Window, same_costs, terms_from
from tlmp_gym.jit import compiled, kernel
from tlmp_gym.scenario.days import Draw, draw_windows

MAX_BRANCH_ENTRIES = 40_000  # beyond this the pool holds too few bases


@compiled
def roll_days(
    whole: Interval, record: Record, reached: Ints, ends: Ints, branching: bool | None
) -> bool:
    """As `Engine.roll`. `branching` is None for a single scenario."""
    done, scenarios = True, len(record.calendar.weights)
    lazy = new_lazy_constraints(whole)
    for day in range(len(reached)):
        t, end = reached[day], ends[day]
        if t >= end:
            continue
        draw = draw_windows(record.calendar, record.seeds[day], t, end)
        interval, stale = whole, True
        reset_totals(lazy)
        while t < end:
            if stale:
                ahead = terms_from(record, day, t, end + record.calendar.window - 1)
                interval = pruned(whole, can_bind(whole, ahead, record.activated[day]))
            links, shifts = interval.carried_end, len(interval.price_ties.sums.entries)
            advisory = draw.depths[t] if scenarios > 1 else 0
            stages = record.past + 1 + draw.depths[t] - advisory
            trunk = make_layout(interval, stages, True, 2 * (advisory > 0))
            branch = make_layout(interval, advisory, False, 0)
            cut_rows = (links + MAX_CUTS) * (advisory > 0)
            too_large = (trunk.rows + cut_rows) * trunk.columns > MAX_ENTRIES
            if too_large or branch.rows * branch.columns > MAX_BRANCH_ENTRIES:
                break
            lp, branches = (
                allocate(trunk, cut_rows, shifts),
                new_branches(branch, scenarios, branching),
            )
            stopped, stale = _run(lp, trunk, branches, lazy, record, day, draw, t, end)
            if stopped == t and not stale:
                break
            t = stopped
        reached[day] = t
        done &= t == end
    return done


@kernel
def _run(
    lp: Lp,
    layout: Layout,
    branches: Branches | None,
    lazy: LazyConstraints,
    record: Record,
    day: int,
    draw: Draw,
    first: int,
    end: int,
) -> tuple[int, bool]:
    """Carry one tableau along while the windows keep their shape and their answers check out.

    Returns the window at which it stopped, and whether that needs a row which the LP lacks.
    """
    depth, past, weights = draw.depths[first], record.past, record.calendar.weights
    two_stage, interval = len(weights) > 1 and depth > 0, layout.interval
    for t in range(first, end):
        if draw.depths[t] != depth:
            return t, False
        terms = terms_from(record, day, t, t + 1 + depth)
        warm = t > first and same_costs(record, day, t - past, t + 1 + depth)
        if two_stage or not warm:
            state_problem(lp, layout, terms.blocks)
            state_tie_rules(lp, layout, past, draw.order)
            open_markets(lp, layout, past)
        load_terms(lp, layout, terms)
        patterns = draw.patterns[t:]
        window = Window(
            terms, past, draw.demand[t], draw.forecasts[t], weights, patterns, draw.order
        )
        load_demand(lp, layout, past, window.demand, patterns[0])
        status = FAILED
        if not two_stage:
            for step in range(depth):
                load_demand(
                    lp, layout, past + 1 + step, window.forecasts[0, step], patterns[1 + step]
                )
            status = solve(lp)
        elif branches is not None:
            status = solve_with_cuts(lp, layout, branches, window, warm)
        if status != SOLVED or not (primal_feasible(lp) and dual_feasible(lp)):
            return t, False
        if len(lazy.totals) > 1:
            activated, stale = record.activated[day], False
            for s in range(layout.stages - past):
                demand = window.forecasts[0, s - 1] if s else window.demand
                blocks = lp.variables[lp_variable(layout, past + s, interval.carried_end) :]
                stale |= activate_reached(lazy, blocks, demand, patterns[s], activated)
            if branches is not None and two_stage:
                stale |= branches_touch(lazy, branches, window, activated)
            if stale:
                return t, True
        results = record.results[day, t]
        read_quantities(lp, layout, past, interval.state, record.states[day, t])
        read_quantities(lp, layout, past, interval.quantities, results)
        read_prices(lp, layout, past, results[sum_count(interval.quantities) :])
    return end, False
