"""Checking an answer against the lazy rows, which its LP left out."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.dense.cuts import Branches
from tlmp_gym.clearing.dense.layout import Layout, at
from tlmp_gym.clearing.dense.pool import at_basis, basis_count, demand_effect, gather, row_value
from tlmp_gym.clearing.dense.tableau import Lp, row_count
from tlmp_gym.clearing.interval import Interval, touch_rows
from tlmp_gym.clearing.window import Window
from tlmp_gym.jit import kernel, signed


class Watch(NamedTuple):
    whole: Interval
    touched: np.ndarray  # [market row]
    values: Floats  # room for one stage of the whole, with zeros for its slacks


@kernel
def stage_touches(
    watch: Watch, lp: Lp, layout: Layout, stage: int, demand: float, pattern: int
) -> bool:
    whole, first = watch.whole, at(layout, stage, layout.interval.carried_end)
    for j in range(whole.bid_columns_end - whole.carried_end):
        watch.values[whole.carried_end + j] = lp.variables[first + j]["value"]
    return touch_rows(whole, watch.values, demand, pattern, watch.touched)


@kernel
def branches_touch(watch: Watch, branches: Branches, window: Window) -> bool:
    """Scenarios at one basis differ only in the rows that demand moves."""
    pool, lp, layout, found = branches.pool, branches.lp, branches.layout, False
    for basis in range(basis_count(pool)):
        view, first = at_basis(pool, lp, basis), True
        for k in range(len(pool.home)):
            if pool.home[k] != basis:
                continue
            if first:
                gather(view)
                for j in range(len(view.nonbasic)):
                    lp.variables[view.nonbasic[j]]["value"] = view.scratch[j]
                for row in range(lp.objectives, row_count(lp)):
                    lp.variables[view.basic[row]]["value"] = row_value(view, row)
                first = False
            for i in range(pool.notes[basis]["watched"]):
                moved = pool.watched[basis, i]
                value = moved["value"] + demand_effect(pool, basis, i, window.forecasts, k)
                lp.variables[view.basic[moved["row"]]]["value"] = value
            for s in range(layout.stages):
                market = window.forecasts[k, s], window.patterns[1 + s]
                found |= stage_touches(watch, lp, layout, signed(s), market[0], market[1])
    return found
