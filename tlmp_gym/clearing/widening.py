"""Widening the limits of the units that have no schedule in a window.

`winding_down.py` gives such a unit a schedule of last resort, and its limits are widened just
enough to hold that. If the forecast scenarios differ in availability, it needs one schedule for
each. A path is the window as one scenario has it. A window has a single path if its scenarios
differ only in demand.

Invariant: a unit that has some schedule within its limits keeps those limits, unless no engine can
then solve the window.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.branches import Branches, blocks_by_scenario
from tlmp_gym.clearing.constraints import Formulation
from tlmp_gym.clearing.engine import Engine
from tlmp_gym.clearing.winding_down import wind_all_down
from tlmp_gym.clearing.window import without_market
from tlmp_gym.scenario.terms import Terms, unit_terms


class WindowTerms(NamedTuple):
    """The prices and limits of some windows. Every array has an axis for the window in front."""

    terms: Terms  # by stage, with separate axes for the unit and the channel
    branches: Branches
    past: int  # how many stages come before the binding one


def widened(
    engine: Engine,
    market: Formulation,
    as_bid: WindowTerms,
    stage_counts: Ints,
    *,
    trust_own_schedules: bool = True,
) -> tuple[WindowTerms, Floats]:
    """Find limits that every unit can meet in some windows.

    Args:
        engine: The engine that looks for a unit's schedules.
        market: The LP of one interval.
        as_bid: The windows' terms, which are left as they are.
        stage_counts: By window, how many stages it has.
        trust_own_schedules: Whether a unit keeps its limits if its own LP finds a schedule within
            them. If not, all limits are widened to hold the schedules of last resort.

    Returns:
        The new terms, and the MW by which they are wider, [window, stage, unit].
    """
    fleet = market.fleet
    paths_as_bid = _by_path(as_bid)
    window_count, path_count = paths_as_bid.state.shape[:2]
    paths = Terms(*(table.copy() for table in paths_as_bid))
    widening = wind_all_down(fleet, _paths_as_windows(paths), stage_counts.repeat(path_count))
    widening = widening.reshape(window_count, path_count, *widening.shape[1:]).max(axis=1)
    if not trust_own_schedules:
        return _joined(paths, as_bid), widening

    # A unit that cannot wind down within its limits may have some other schedule within them.
    # An LP decides that, and in the windows where it finds one, the unit gets its bid limits back.
    for unit in np.flatnonzero(widening.any(axis=(0, 1))).tolist():
        windows = np.flatnonzero(widening[..., unit].any(axis=1))
        has_schedule = _has_schedule(
            engine, market, as_bid, paths_as_bid, stage_counts, windows, unit
        )
        feasible = windows[has_schedule]
        its_blocks = np.s_[feasible, ..., fleet.first[unit, 0] : fleet.first[unit, -1]]
        paths.blocks[its_blocks] = paths_as_bid.blocks[its_blocks]
        paths.limits[feasible, :, :, unit] = paths_as_bid.limits[feasible, :, :, unit]
        widening[feasible, :, unit] = 0.0
    return _joined(paths, as_bid), widening


def _by_path(windows: WindowTerms) -> Terms:
    """The windows' terms with a second axis, for the path."""
    blocks, limits, state = windows.terms
    if len(windows.branches.blocks) == 0:
        return Terms(blocks[:, None], limits[:, None], state[:, None])
    blocks = blocks_by_scenario(blocks, windows.branches, windows.past)
    path_count = blocks.shape[1]
    return Terms(
        blocks=blocks,
        limits=limits[:, None].repeat(path_count, axis=1),
        state=state[:, None].repeat(path_count, axis=1),
    )


def _paths_as_windows(paths: Terms) -> Terms:
    """A view of terms by window and path, in which each path counts as a window."""
    return Terms(*(table.reshape(-1, *table.shape[2:]) for table in paths))


def _joined(paths: Terms, as_bid: WindowTerms) -> WindowTerms:
    """Undo `_by_path`. Whatever limit the paths of a window share is the widest that any needs."""
    limits = paths.limits[:, 0].copy()
    limits["low"] = paths.limits["low"].min(axis=1)
    limits["high"] = paths.limits["high"].max(axis=1)
    blocks = paths.blocks[:, 0].copy()
    blocks["low"] = paths.blocks["low"].min(axis=1)

    # The bounds that the branches hold are not shared, so each keeps the minimum of its own path.
    branches = Branches(as_bid.branches.blocks, as_bid.branches.bounds.copy())
    branches.bounds["low"] = paths.blocks["low"][:, :, as_bid.past + 1 :, branches.blocks]
    return WindowTerms(Terms(blocks, limits, as_bid.terms.state), branches, as_bid.past)


def _has_schedule(
    engine: Engine,
    market: Formulation,
    as_bid: WindowTerms,
    paths: Terms,
    stage_counts: Ints,
    windows: Ints,
    unit: int,
) -> np.ndarray:
    """Whether a unit can keep its limits as bid in each of some `windows`.

    `paths` holds the same terms as `as_bid`, laid out by `_by_path`.
    """
    fleet = market.fleet
    all_paths = paths.state.shape[1]
    is_uncertain = fleet.first[unit, 0] in as_bid.branches.blocks
    path_count = all_paths if is_uncertain else 1
    rows = np.add.outer(windows * all_paths, np.arange(path_count)).ravel()
    own_terms = unit_terms(fleet, _paths_as_windows(paths), rows, unit)
    stages = stage_counts[windows].repeat(path_count)
    costs, _ = engine.schedule(market.alone(unit), own_terms, stages)
    has_schedule: np.ndarray = costs.reshape(len(windows), path_count).max(axis=1) < np.inf
    if path_count > 1:
        for place in np.flatnonzero(has_schedule):
            window = windows[place]
            has_schedule[place] = _paths_agree(market, as_bid, window, stage_counts[window], unit)
    return has_schedule


def _paths_agree(
    market: Formulation, as_bid: WindowTerms, window: int, stage_count: int, unit: int
) -> bool:
    """Whether a unit has schedules for all scenarios that are the same up to the binding stage.

    That takes an LP over the whole tree. It is seldom asked for, so HiGHS serves every engine.
    """
    from tlmp_gym.clearing.highs_engine import is_feasible

    first_block, _, end_block = market.fleet.first[unit]
    blocks, limits, state = unit_terms(market.fleet, as_bid.terms, np.array([window]), unit).flat()
    terms = Terms(blocks[0, :stage_count], limits[0, :stage_count], state[0])
    is_own = (first_block <= as_bid.branches.blocks) & (as_bid.branches.blocks < end_block)
    branches = Branches(
        blocks=as_bid.branches.blocks[is_own] - first_block,
        bounds=np.ascontiguousarray(as_bid.branches.bounds[window][..., is_own]),
    )
    scenario_count, step_count, _ = branches.bounds.shape
    tree = without_market(terms)._replace(
        past=as_bid.past,
        forecasts=np.zeros((scenario_count, step_count)),
        weights=np.ones(scenario_count),
        patterns=np.zeros(1 + step_count, np.int64),
        branches=branches,
    )
    return is_feasible(market.alone(unit), tree)
