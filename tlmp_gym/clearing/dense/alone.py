"""The cheapest schedule of a unit on its own: its self-schedule, over stages that have no market.

Putting every block at its cheaper bound is optimal if it breaks no ramp or SOC limit, so that is
tried first. Otherwise the dual simplex method solves the LP, without the tie rules.

Invariant: a day's cost is NaN unless its schedule has been checked or shown not to exist.
"""

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.dense.checks import dual_feasible, primal_feasible
from tlmp_gym.clearing.dense.layout import load_terms, make_layout, read_quantities
from tlmp_gym.clearing.dense.problem import MAX_TABLEAU_ENTRIES, allocate, state_problem
from tlmp_gym.clearing.dense.simplex import INFEASIBLE, SOLVED, choose_sides, solve
from tlmp_gym.clearing.interval import Interval, can_bind, pruned, sum_count, total_of
from tlmp_gym.jit import allocating, compiled, kernel, signed
from tlmp_gym.scenario.terms import AT_LIMIT, Terms

_MAX_SCHEDULE_ENTRIES = MAX_TABLEAU_ENTRIES // 10  # a larger schedule is left to HiGHS


@compiled
def fill_schedules(
    whole: Interval, days: Terms, stages: Ints, costs: Floats, states: Floats
) -> None:
    """Find each day's cheapest schedule, as `Engine.fill_schedules` does.

    Args:
        whole: the unit's interval, before any row is pruned.
        days: the flat terms, by day.
        stages: [day], how many stages to schedule.
        costs: [day], filled with the least cost. It is infinite if there is no schedule, and NaN
            where this engine cannot tell.
        states: [day, stage, channel], filled with the state as each stage ends.
    """
    values = np.empty(len(whole.variables))
    for day, end in enumerate(stages):
        terms = Terms(days.blocks[day, :end], days.limits[day, :end], days.state[day])
        costs[day] = _schedule_at_cheaper_bounds(whole, terms, values, states[day])
        if np.isnan(costs[day]):
            costs[day] = _schedule_by_simplex(whole, terms, end, states[day])


@kernel
def _schedule_at_cheaper_bounds(
    interval: Interval, terms: Terms, values: Floats, states: Floats
) -> float:
    """Return the cost with each block at its cheaper bound, or NaN if that breaks a row.

    It fills `states`, [stage, channel]. `values`, [variable], is working space.
    """
    cost = 0.0
    variables = interval.variables
    for stage in range(len(terms.blocks)):
        for v in range(len(variables)):
            source = variables[v]["source"]
            if v < interval.carried_end:
                values[v] = states[stage - 1, source] if stage > 0 else terms.state[source]
            elif v < interval.columns_end:
                block = terms.blocks[stage, source]
                values[v] = block["high"] if block["cost"] < 0 else block["low"]
                cost += block["cost"] * values[v]
            else:
                limit = terms.limits[stage, source]
                values[v] = total_of(interval.rows, v - interval.columns_end, values)
                if values[v] < limit["low"] - AT_LIMIT or values[v] > limit["high"] + AT_LIMIT:
                    return np.nan
        for channel in range(sum_count(interval.state)):
            states[stage, channel] = total_of(interval.state, channel, values)
    return cost


@allocating
def _schedule_by_simplex(whole: Interval, terms: Terms, stages: int, states: Floats) -> float:
    """Return the least cost, infinity or NaN. If it is finite, `states` holds the schedule."""
    no_market_rows = np.empty(0, np.bool_)
    interval = pruned(whole, can_bind(whole, terms, no_market_rows))
    layout = make_layout(interval, stages, with_ties=False, spare_columns=0)
    if layout.rows * layout.columns > _MAX_SCHEDULE_ENTRIES:
        return np.nan

    lp = allocate(layout, extra_rows=signed(0), shifts=signed(0))
    state_problem(lp, layout, terms.blocks)
    choose_sides(lp)
    load_terms(lp, layout, terms)
    status = solve(lp)
    if status == INFEASIBLE:
        return np.inf
    if status != SOLVED or not (primal_feasible(lp) and dual_feasible(lp)):
        return np.nan

    cost = 0.0
    for variable in range(layout.columns):
        cost += lp.variables[variable]["cost"] * lp.variables[variable]["value"]
    for stage in range(stages):
        read_quantities(lp, layout, stage, interval.state, states[stage])
    return cost
