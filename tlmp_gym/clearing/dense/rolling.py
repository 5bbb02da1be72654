"""The compiled rolling loop. It stops at a window it cannot vouch for, and says which."""

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.dense.cuts import (
    MAX_CUTS,
    Branches,
    new_branches,
    prepare_branches,
    solve_with_cuts,
    state_first_cut,
)
from tlmp_gym.clearing.dense.formulation import (
    MAX_ENTRIES,
    Layout,
    allocate,
    balance,
    find_links,
    fix,
    load_limits,
    load_state,
    make_layout,
    read_answer,
    row_count,
    start_balances,
    state_problem,
    state_tie_rules,
)
from tlmp_gym.clearing.dense.self_schedule import least_cost
from tlmp_gym.clearing.dense.simplex import FAILED, SOLVED, solve
from tlmp_gym.clearing.dense.tableau import Lp, dual_feasible, primal_feasible
from tlmp_gym.clearing.record import Record, chain_of, keep_terms, own_terms, take_offers
from tlmp_gym.clearing.terms import own_chain, relieve
from tlmp_gym.clearing.window import LMP, PMP, YIELDED, Chain, Window
from tlmp_gym.jit import compiled, kernel, signed
from tlmp_gym.scenario.days import Calendar, Draw, draw_day
from tlmp_gym.scenario.fleet import Fleet

MAX_BRANCH_ENTRIES = 40_000  # beyond this the pool holds too few bases


@compiled
def roll_days(
    fleet: Fleet,
    calendar: Calendar,
    record: Record,
    seeds: Ints,
    offers: Floats,
    reached: Ints,
    end: int,
    pricing: bool,
    branching: bool | None,
) -> bool:
    """Clear each day from its interval `reached` up to `end`, and move `reached` on.

    `offers` come into force first, unless there are none. With `pricing` this is the pricing run
    of PMP. `branching` is None for a single scenario. True if every day got to the end.
    """
    done, weights = True, calendar.weights
    for day in range(len(seeds)):
        t, stuck = reached[day], False
        if t >= end:
            continue
        draw, system, units = draw_day(calendar, seeds[day]), record.system[day], record.units[day]
        if pricing:
            system, units = np.empty(system.shape), np.empty(units.shape)
        if len(offers):
            take_offers(fleet, record, day, draw, offers[day], t, end)
        while t < end:
            chain, last = chain_of(fleet, record, day, t, end + calendar.window - 1), end
            if pricing or stuck:
                chain, last = own_terms(fleet, record, day, draw, t, pricing), t + 1
            for u in range(calendar.units if stuck else 0):
                if least_cost(own_chain(chain, u)) == np.inf:
                    units[t, u, YIELDED] = relieve(chain, u)
            links, link_of = find_links(chain)
            stages = (t if pricing else 0) + 1 + draw.depths[t]
            advisory = draw.depths[t] if len(weights) > 1 else 0
            trunk = make_layout(chain, links, link_of, stages - advisory, True, 2 * (advisory > 0))
            branch = make_layout(chain, links, link_of, advisory, False, 0)
            cut_rows, ranks = (len(links) + MAX_CUTS) * (advisory > 0), 2 + 3 * calendar.units
            too_large = (row_count(trunk) + cut_rows) * trunk.columns > MAX_ENTRIES
            if too_large or row_count(branch) * branch.columns > MAX_BRANCH_ENTRIES:
                break
            lp = allocate(trunk, cut_rows, ranks)
            branches = new_branches(branch, len(weights), ranks, branching)
            stopped = _run(lp, trunk, branches, fleet, chain, draw, weights, t, last, system, units)
            if stopped == t and stuck:
                break
            if stopped > t and pricing:
                record.system[day, t, PMP] = system[t, LMP]
            elif stopped > t and stuck:
                keep_terms(record, day, t, chain)
            t, stuck = stopped, stopped == t
        reached[day] = t
        done &= t == end
    return done


@kernel
def _run(
    lp: Lp,
    layout: Layout,
    branches: Branches | None,
    fleet: Fleet,
    terms: Chain,
    draw: Draw,
    weights: Floats,
    first: int,
    end: int,
    system: Floats,
    units: Floats,
) -> int:
    """Carry one tableau along while the windows keep their shape and their answers check out."""
    depth, zero = draw.depths[first], signed(0)
    two_stage = len(weights) > 1 and depth > 0
    past = layout.stages - 1 - (0 if two_stage else depth)
    for t in range(first, end):
        if draw.depths[t] != depth:
            return t
        warm = t > first
        blocks, limits = terms.blocks[t - first :], terms.limits[t - first :]
        chain = Chain(
            terms.first, terms.soc_rate, blocks, limits, units[t - 1] if warm else terms.state
        )
        prices = fleet.shortage_price, fleet.surplus_price
        window = Window(
            chain, past, draw.demand[t], draw.forecasts[t], weights, draw.order, *prices
        )
        same_costs = warm and not fleet.prices_vary
        if two_stage or not same_costs:
            state_problem(lp, layout, chain, zero)
            state_tie_rules(lp, layout, window)
            if branches is not None and two_stage:
                if not prepare_branches(branches, window, same_costs):
                    return t
                state_first_cut(lp, layout, branches, window)
            start_balances(lp, layout, window, past)
        load_limits(lp, layout, chain, zero)
        load_state(lp, layout, chain)
        fix(lp, balance(layout, past), window.demand)
        status = FAILED
        if not two_stage:
            for step in range(depth):
                fix(lp, balance(layout, past + 1 + step), window.forecasts[0, step])
            status = solve(lp)
        elif branches is not None:
            status = solve_with_cuts(lp, layout, branches, window)
        if status != SOLVED or not (primal_feasible(lp) and dual_feasible(lp)):
            return t
        read_answer(lp, layout, window, system[t], units[t])
    return end
