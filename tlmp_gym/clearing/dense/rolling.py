"""The compiled rolling loop. It stops at a window it cannot vouch for, and says which."""

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.dense.formulation import read_answer
from tlmp_gym.clearing.dense.self_schedule import least_cost
from tlmp_gym.clearing.dense.simplex import INFEASIBLE, SOLVED
from tlmp_gym.clearing.dense.solver import Solver, new_solver, solve_window
from tlmp_gym.clearing.record import (
    Record,
    chain_of,
    dispatch_window,
    keep_terms,
    own_window,
    take_offers,
)
from tlmp_gym.clearing.terms import own_chain, relieve
from tlmp_gym.clearing.window import LMP, PMP, SYSTEM_COLUMNS, UNIT_COLUMNS, YIELDED, Window
from tlmp_gym.jit import allocating, compiled, kernel
from tlmp_gym.scenario.days import Calendar, Draw, draw_day
from tlmp_gym.scenario.fleet import Fleet


@compiled
def roll_days(
    fleet: Fleet,
    calendar: Calendar,
    record: Record,
    seeds: Ints,
    offers: Floats,
    reached: Ints,
    end: int,
) -> bool:
    """Clear each day from its interval `reached` up to `end`, and move `reached` on.

    `offers` come into force first, unless there are none. True if every day got to the end.
    """
    done = True
    for day in range(len(seeds)):
        if reached[day] < end:
            draw = draw_day(calendar, seeds[day])
            if len(offers):
                take_offers(fleet, record, day, draw, offers[day], reached[day], end)
            reached[day] = _roll(fleet, record, day, draw, calendar.weights, reached[day], end)
            done &= reached[day] == end
    return done


@allocating
def _roll(
    fleet: Fleet, record: Record, day: int, draw: Draw, weights: Floats, t: int, end: int
) -> int:
    while t < end:
        horizon = chain_of(fleet, record, day, t, end + draw.forecasts.shape[2])
        solver = new_solver(dispatch_window(fleet, record, day, draw, weights, t, 0), horizon)
        if not solver.fits:
            break
        stopped = _roll_warm(solver, fleet, record, day, draw, weights, t, end)
        if stopped == t:  # even a cold start failed
            window = own_window(fleet, record, day, draw, weights, t, False)
            if not _solve_relieved(window, record.system[day, t], record.units[day, t]):
                break
            keep_terms(record, day, t, window)
            stopped += 1
        t = stopped
    return t


@kernel
def _roll_warm(
    solver: Solver,
    fleet: Fleet,
    record: Record,
    day: int,
    draw: Draw,
    weights: Floats,
    first: int,
    end: int,
) -> int:
    """Carry one tableau along for as long as the windows keep their shape and solve."""
    for t in range(first, end):
        window = dispatch_window(fleet, record, day, draw, weights, t, 0)
        if draw.depths[t] != draw.depths[first] or solve_window(solver, window, t > first) != SOLVED:
            return t
        read_answer(solver.trunk, solver.layout, window, record.system[day, t], record.units[day, t])
    return end


@allocating
def _solve_relieved(window: Window, system: Floats, units: Floats) -> bool:
    """Solve a window from cold, after easing the limits of any unit that cannot keep them."""
    solver = new_solver(window, window.chain)
    if not solver.fits:
        return False
    status = solve_window(solver, window, False)
    if status == INFEASIBLE:
        for u in range(len(units)):
            if least_cost(own_chain(window.chain, u)) == np.inf:
                units[u, YIELDED] = relieve(window.chain, u)
        solver = new_solver(window, window.chain)
        status = solve_window(solver, window, False)
    if status == SOLVED:
        read_answer(solver.trunk, solver.layout, window, system, units)
    return status == SOLVED


@compiled
def price_days(
    fleet: Fleet, calendar: Calendar, record: Record, seeds: Ints, reached: Ints, end: int
) -> bool:
    """Like `roll_days`, for the pricing run of PMP."""
    system, units = np.empty(SYSTEM_COLUMNS), np.empty((calendar.units, UNIT_COLUMNS))
    done = True
    for day in range(len(seeds)):
        if reached[day] < end:
            draw = draw_day(calendar, seeds[day])
            for t in range(reached[day], end):
                window = own_window(fleet, record, day, draw, calendar.weights, t, True)
                if not _solve_relieved(window, system, units):
                    done = False
                    break
                record.system[day, t, PMP], reached[day] = system[LMP], t + 1
    return done
