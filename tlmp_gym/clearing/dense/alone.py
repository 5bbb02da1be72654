"""The cheapest schedule of stages that have no market."""

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.dense.layout import (
    MAX_ENTRIES,
    allocate,
    load_terms,
    make_layout,
    read_quantities,
    state_problem,
)
from tlmp_gym.clearing.dense.simplex import INFEASIBLE, SOLVED, choose_sides, solve
from tlmp_gym.clearing.dense.tableau import dual_feasible, primal_feasible
from tlmp_gym.clearing.interval import Interval, can_bind, pruned, sum_count, total_of
from tlmp_gym.jit import compiled, kernel, signed
from tlmp_gym.scenario.terms import AT_LIMIT, Terms


@compiled
def fill_schedules(
    whole: Interval, days: Terms, stages: Ints, costs: Floats, states: Floats
) -> None:
    """As `Engine.fill_schedules`. A cost stays NaN where this engine cannot tell."""
    values = np.empty(len(whole.variables))
    for day, end in enumerate(stages):
        terms = Terms(days.blocks[day, :end], days.limits[day, :end], days.state[day])
        costs[day] = _at_cheaper_bounds(whole, terms, values, states[day])
        if not np.isnan(costs[day]):
            continue
        interval = pruned(whole, can_bind(whole, terms, np.empty(0, np.bool_)))
        layout = make_layout(interval, end, False, 0)
        if layout.rows * layout.columns > MAX_ENTRIES // 10:
            continue
        lp = allocate(layout, signed(0), signed(0))
        state_problem(lp, layout, terms.blocks)
        choose_sides(lp)
        load_terms(lp, layout, terms)
        status = solve(lp)
        if status == INFEASIBLE:
            costs[day] = np.inf
        elif status == SOLVED and primal_feasible(lp) and dual_feasible(lp):
            costs[day] = 0.0
            for v in range(layout.columns):
                costs[day] += lp.variables[v]["cost"] * lp.variables[v]["value"]
            for s in range(end):
                read_quantities(lp, layout, s, interval.state, states[day, s])


@kernel
def _at_cheaper_bounds(interval: Interval, terms: Terms, values: Floats, states: Floats) -> float:
    """The cost with each column at its cheaper bound, or NaN if that breaks a row."""
    cost, variables = 0.0, interval.variables
    for s in range(len(terms.blocks)):
        for v in range(len(variables)):
            source = variables[v]["source"]
            if v < interval.carried_end:
                values[v] = states[s - 1, source] if s else terms.state[source]
            elif v < interval.columns_end:
                block = terms.blocks[s, source]
                values[v] = block["high"] if block["cost"] < 0 else block["low"]
                cost += block["cost"] * values[v]
            else:
                limit = terms.limits[s, source]
                values[v] = total_of(interval.rows, v - interval.columns_end, values)
                if values[v] < limit["low"] - AT_LIMIT or values[v] > limit["high"] + AT_LIMIT:
                    return np.nan
        for i in range(sum_count(interval.state)):
            states[s, i] = total_of(interval.state, i, values)
    return cost
