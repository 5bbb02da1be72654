"""The bounds that differ between the branches of a scenario tree.

A day's terms hold an uncertain unit's real availability, which a window meets in its binding stage.
In the advisory stages the operator has only forecasts, which differ by window and by scenario. So
there the bounds of that unit's blocks come from `Branches`, and not from the terms.

A branch is one forecast scenario's way through the advisory stages. Its steps count those stages
from 0, and a node is one step of one branch.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records
from tlmp_gym.jit import compiled, inlined, kernel
from tlmp_gym.scenario.availability import fill_forecasts
from tlmp_gym.scenario.channels import DISCHARGE
from tlmp_gym.scenario.days import Calendar, run_of
from tlmp_gym.scenario.fleet import Fleet
from tlmp_gym.scenario.terms import AT_LIMIT, LIMIT, Terms, block_share, power_limits, power_range
from tlmp_gym.scenario.weather import Weather


class Branches(NamedTuple):
    """The advisory bounds of the uncertain units' discharge blocks.

    The axes below are those of one window. A `Record` has axes for the day and the window in front.
    If the operator's forecasts of availability have no error, there are no blocks.
    """

    blocks: Ints  # their numbers in the fleet, in rising order
    bounds: Records  # [scenario, advisory step, place in `blocks`], MW


def new_branches(blocks: Ints, calendar: Calendar, day_count: int) -> Branches:
    """Return room for the bounds of these `blocks` in all the windows of some days."""
    tree_shape = (len(calendar.weights), calendar.window - 1)
    return Branches(
        blocks, np.empty((day_count, calendar.intervals, *tree_shape, len(blocks)), LIMIT)
    )


@compiled
def fill_branches(
    fleet: Fleet,
    calendar: Calendar,
    seeds: Ints,
    weather: Weather,
    offers: Floats,
    available: Floats,
    terms: Terms,
    branches: Branches,
    span: tuple[int, int],
) -> None:
    """Write the bounds of some days' windows from `span[0]` up to `span[1]`.

    Args:
        fleet: All the units.
        calendar: The calendar of the days.
        seeds: Each day's seed.
        weather: The uncertain units.
        offers: The offers by [day, interval, column].
        available: The days' real availability, from `fill_availability`.
        terms: The terms by day, in which those offers are already in force.
        branches: The bounds by day and window, which are written.
        span: The first window, and the one after the last.
    """
    first, end = span
    forecasts = np.empty((len(calendar.weights) + 1, calendar.window - 1))
    for day, seed in enumerate(seeds):
        for t in range(first, end):
            for place in range(len(weather.units)):
                fill_forecasts(weather, calendar, seed, place, t, available[day], forecasts)
                _fill_unit_bounds(
                    fleet,
                    calendar,
                    calendar.runs[run_of(calendar, seed)],
                    offers[day],
                    terms.blocks[day],
                    weather.units[place]["unit"],
                    t,
                    available[day, :, place],
                    forecasts,
                    Branches(branches.blocks, branches.bounds[day, t]),
                )


@kernel
def _fill_unit_bounds(
    fleet: Fleet,
    calendar: Calendar,
    starts: Ints,
    offers: Floats,
    blocks: Records,
    unit: int,
    t: int,
    available: Floats,
    forecasts: Floats,
    branches: Branches,
) -> None:
    """Turn one unit's `forecasts` in window `t` into the bounds that its offers give its blocks."""
    first_block = fleet.first[unit, DISCHARGE]
    end_block = fleet.first[unit, DISCHARGE + 1]
    first_place = np.searchsorted(branches.blocks, first_block)
    scenario_count, step_count, _ = branches.bounds.shape
    for step in range(step_count):
        interval = t + 1 + step
        in_run = calendar.day * calendar.intervals + interval

        # A limit that is in force differs from the bid only while the unit is still ramping towards
        # it. The limit then gives way in every scenario, as far as the availability allows.
        real = available[1 + interval]
        low_as_bid, high_as_bid = power_limits(fleet, offers, unit, DISCHARGE, starts, in_run, real)
        low_in_force, high_in_force = power_range(fleet, blocks, interval, unit, DISCHARGE)
        is_still_below = low_in_force < low_as_bid - AT_LIMIT
        is_still_above = high_in_force > high_as_bid + AT_LIMIT

        for scenario in range(scenario_count):
            foreseen = forecasts[scenario, step]
            low, high = power_limits(fleet, offers, unit, DISCHARGE, starts, in_run, foreseen)
            if is_still_below:
                low = min(low, low_in_force)
            if is_still_above:
                high = max(high, min(high_in_force, foreseen))
            for block in range(first_block, end_block):
                bounds = branches.bounds[scenario, step, first_place + block - first_block]
                bounds["low"] = block_share(fleet, block, low)
                bounds["high"] = block_share(fleet, block, high)


@inlined
def fill_node_blocks(
    stage_blocks: Records, branches: Branches, scenario: int, step: int, node_blocks: Records
) -> None:
    """Write an advisory node's bounds, [block], from those of its stage and those of its branch."""
    for block in range(len(stage_blocks)):
        node_blocks[block]["low"] = stage_blocks[block]["low"]
        node_blocks[block]["high"] = stage_blocks[block]["high"]
    for place, block in enumerate(branches.blocks):
        node_blocks[block]["low"] = branches.bounds[scenario, step, place]["low"]
        node_blocks[block]["high"] = branches.bounds[scenario, step, place]["high"]


@compiled
def widest_terms(terms: Terms, branches: Branches, past: int) -> Terms:
    """Return terms whose bounds hold those of every node in some consecutive windows.

    Presolve drops the limits that cannot bind. It must be given these terms, or it would drop
    one that binds only in some scenario.

    Args:
        terms: The flat terms of all those windows' stages.
        branches: The windows' bounds, with an axis for the window in front.
        past: How many stages come before a window's binding one.
    """
    if len(branches.blocks) == 0:
        return terms
    blocks = terms.blocks.copy()
    window_count, scenario_count, step_count, _ = branches.bounds.shape
    for window in range(window_count):
        first_advisory = window + past + 1
        for step in range(min(step_count, len(blocks) - first_advisory)):
            for scenario in range(scenario_count):
                for place, block in enumerate(branches.blocks):
                    widest = blocks[first_advisory + step, block]
                    bounds = branches.bounds[window, scenario, step, place]
                    widest["low"] = min(widest["low"], bounds["low"])
                    widest["high"] = max(widest["high"], bounds["high"])
    return Terms(blocks, terms.limits, terms.state)


def blocks_by_scenario(blocks: Records, branches: Branches, past: int) -> Records:
    """Return a window's `blocks`, [stage, block], as each scenario has them.

    The result is by [scenario, stage, block]. With an axis for windows in front of the `blocks`
    and the `branches`, it has that axis too. The binding stage comes after `past` others.
    """
    scenario_count = branches.bounds.shape[-3]
    by_scenario = blocks[..., None, :, :].repeat(scenario_count, axis=-3)
    advisory = by_scenario[..., past + 1 :, :]
    depth = advisory.shape[-2]
    for field in ("low", "high"):
        advisory[field][..., branches.blocks] = branches.bounds[field][..., :depth, :]
    return by_scenario
