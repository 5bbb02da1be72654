"""A chain of stages as a dense LP.

Columns: the state before the first stage, each stage's blocks, shortage and surplus, then two
spare ones for cuts. Rows, after the objectives: each stage's links and its balance. A link is a
ramp or SOC limit that can bind; the SOC is a row, defined from the one before.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.dense.simplex import choose_sides, pivot
from tlmp_gym.clearing.dense.tableau import (
    GIVE,
    LOWER,
    UPPER,
    VALUE,
    Lp,
    accumulate,
    add_cost,
    add_row,
    add_shift,
    add_term,
    empty,
    new_lp,
    reduced_cost,
)
from tlmp_gym.clearing.terms import can_bind
from tlmp_gym.clearing.window import (
    COST,
    HIGH,
    LMP,
    LOW,
    SHORTAGE,
    SOC_PRICE,
    SURPLUS,
    TLMP,
    Chain,
    Window,
)
from tlmp_gym.jit import allocating, inlined, kernel, unsigned, viewing
from tlmp_gym.scenario.fleet import SOC

MAX_ENTRIES = 1_500_000  # beyond this a sparse solver is faster


class Layout(NamedTuple):
    links: Ints  # [link, 2]: unit, channel
    link_of: Ints  # [unit, channel]: its link, or -1
    blocks: int
    stages: int
    objectives: int
    columns: int


@allocating
def find_links(chain: Chain) -> tuple[Ints, Ints]:
    units = len(chain.first)
    links, link_of, count = np.empty((3 * units, 2), np.int64), np.empty((units, 3), np.int64), 0
    for u in range(units):
        for channel in range(3):
            link_of[u, channel] = -1
            if can_bind(chain, u, channel):
                links[count, 0], links[count, 1], link_of[u, channel] = u, channel, count
                count += 1
    return links[:count], link_of


@viewing
def make_layout(
    chain: Chain, links: Ints, link_of: Ints, stages: int, ranked: bool, spare: int
) -> Layout:
    """`ranked` makes room for the objectives of the dispatch tie rule."""
    blocks, objectives = chain.blocks.shape[1], 2
    if ranked:
        objectives += 2
        for u in range(len(chain.first)):
            for side in range(2):
                objectives += chain.first[u, side] < chain.first[u, side + 1]
    columns = len(links) + stages * (blocks + 2) + spare
    return Layout(links, link_of, blocks, stages, objectives, columns)


@inlined
def row_count(layout: Layout) -> int:
    return layout.objectives + layout.stages * (len(layout.links) + 1)


@allocating
def allocate(layout: Layout, extra_rows: int, shifts: int) -> Lp:
    links = len(layout.links)
    terms = layout.stages * (4 * layout.blocks + links + 2) + links + layout.blocks
    terms += extra_rows * (links + 2)
    return new_lp(row_count(layout) + extra_rows, layout.columns, terms, shifts)


@inlined
def column(layout: Layout, stage: int, block: int) -> int:
    """Blocks `layout.blocks` and the one after are shortage and surplus."""
    return len(layout.links) + stage * (layout.blocks + 2) + block


@inlined
def link_row(layout: Layout, stage: int, link: int) -> int:
    return layout.columns + layout.objectives + stage * (len(layout.links) + 1) + link


@inlined
def balance(layout: Layout, stage: int) -> int:
    return link_row(layout, stage, len(layout.links))


@kernel
def add_power(
    lp: Lp, layout: Layout, first: Ints, row: int, stage: int, side: int, rate: float
) -> None:
    for b in range(first[side], first[side + 1]):
        add_term(lp, row, column(layout, stage, b), rate)


@kernel
def state_problem(lp: Lp, layout: Layout, chain: Chain, offset: int) -> None:
    """State the rows and the blocks' costs for the chain's stages from `offset` on."""
    empty(lp, layout.objectives)
    for s in range(layout.stages):
        for link in range(len(layout.links)):
            u, channel = layout.links[link, 0], layout.links[link, 1]
            row = add_row(lp)
            lp.data[GIVE, row] = 1.0
            if channel == SOC:
                add_term(lp, row, link_row(layout, s - 1, link) if s else link, 1.0)
                for side in range(2):
                    add_power(lp, layout, chain.first[u], row, s, side, chain.soc_rate[u, side])
            else:
                add_power(lp, layout, chain.first[u], row, s, channel, 1.0)
                if s:
                    add_power(lp, layout, chain.first[u], row, s - 1, channel, -1.0)
                else:
                    add_term(lp, row, link, -1.0)
        row = add_row(lp)
        for u in range(len(chain.first)):
            for side in range(2):
                add_power(lp, layout, chain.first[u], row, s, side, 1.0 - 2.0 * side)
        add_term(lp, row, column(layout, s, layout.blocks), 1.0)
        add_term(lp, row, column(layout, s, layout.blocks + 1), -1.0)
        for b in range(layout.blocks):
            lp.side[column(layout, s, b)] = 1.0
            add_cost(lp, column(layout, s, b), chain.blocks[offset + s, b, COST])


@kernel
def start_balances(lp: Lp, layout: Layout, window: Window, first_stage: int) -> None:
    """Start each balance at the surplus price, where every basis is dual feasible by its sides."""
    for s in range(first_stage, layout.stages):
        short, spill = column(layout, s, layout.blocks), column(layout, s, layout.blocks + 1)
        add_cost(lp, short, window.shortage_price)
        add_cost(lp, spill, -window.surplus_price)
        lp.data[UPPER, short] = lp.data[UPPER, spill] = np.inf
        lp.side[short] = 1.0
        pivot(lp, ~lp.place[balance(layout, s)], spill, 0.0)
    choose_sides(lp)


@kernel
def state_tie_rules(lp: Lp, layout: Layout, window: Window) -> None:
    """Objective 1 keeps stores idle, 2 avoids shortage and surplus, and the rest favour a unit."""
    first, binding = window.chain.first, window.past
    accumulate(lp, lp.tableau[2], column(layout, binding, layout.blocks), 1.0)
    accumulate(lp, lp.tableau[2], column(layout, binding, layout.blocks + 1), 1.0)
    add_shift(lp, 1, balance(layout, binding), -1.0)
    level, rank = 3, 2
    for u in window.order:
        two_sided = first[u, 0] < first[u, 1] < first[u, 2]
        idles = two_sided or layout.link_of[u, SOC] >= 0
        linked = max(layout.link_of[u, 0], layout.link_of[u, 1], layout.link_of[u, SOC]) >= 0
        for side in range(2):
            if first[u, side] < first[u, side + 1]:
                for b in range(first[u, side], first[u, side + 1]):
                    accumulate(lp, lp.tableau[1], column(layout, binding, b), 1.0 if idles else 0.0)
                    accumulate(lp, lp.tableau[level], column(layout, binding, b), -1.0)
                level += 1
                if linked:
                    add_shift(lp, rank, column(layout, binding, first[u, side]), 1.0)
                    rank += 1
        if layout.link_of[u, SOC] >= 0:
            add_shift(lp, rank, layout.link_of[u, SOC], 1.0)
            rank += 1


@kernel
def load_limits(lp: Lp, layout: Layout, chain: Chain, offset: int) -> None:
    """Set the bounds of blocks and links, but not the state or the demand."""
    lower, upper = lp.data[LOWER], lp.data[UPPER]
    for s in range(layout.stages):
        blocks, start = chain.blocks[offset + s], unsigned(column(layout, s, 0))
        for b in range(unsigned(layout.blocks)):
            lower[start + b], upper[start + b] = blocks[b, LOW], blocks[b, HIGH]
        limits, start = chain.limits[offset + s], unsigned(link_row(layout, s, 0))
        for link in range(unsigned(len(layout.links))):
            u, channel = unsigned(layout.links[link, 0]), unsigned(layout.links[link, 1])
            lower[start + link] = limits[u, channel, LOW]
            upper[start + link] = limits[u, channel, HIGH]


@inlined
def fix(lp: Lp, variable: int, value: float) -> None:
    lp.data[LOWER, variable] = lp.data[UPPER, variable] = value


@inlined
def load_state(lp: Lp, layout: Layout, chain: Chain) -> None:
    for link in range(len(layout.links)):
        before = chain.state[layout.links[link, 0], layout.links[link, 1]]
        fix(lp, link, 0.0 if np.isnan(before) else before)
        if np.isnan(before):
            row = link_row(layout, 0, link)
            lp.data[LOWER, row], lp.data[UPPER, row] = -np.inf, np.inf


@kernel
def read_answer(lp: Lp, layout: Layout, window: Window, system: Floats, units: Floats) -> None:
    chain, binding, values = window.chain, window.past, lp.data[VALUE]
    lmp = system[LMP] = reduced_cost(lp, balance(layout, binding))
    system[SHORTAGE] = max(0.0, values[column(layout, binding, layout.blocks)])
    system[SURPLUS] = max(0.0, values[column(layout, binding, layout.blocks + 1)])
    for u in range(len(chain.first)):
        link = layout.link_of[u, SOC]
        units[u, SOC] = values[link_row(layout, binding, link)] if link >= 0 else 0.0
        units[u, SOC_PRICE] = -reduced_cost(lp, link) if link >= 0 else 0.0
        for side in range(2):
            power, price = 0.0, lmp
            for b in range(chain.first[u, side], chain.first[u, side + 1]):
                v = column(layout, binding, b)
                power += min(max(values[v], lp.data[LOWER, v]), lp.data[UPPER, v])
                if b == chain.first[u, side]:
                    # TLMP is the price at which the unit's own bounds explain its dispatch.
                    price = (1 - 2 * side) * (chain.blocks[binding, b, COST] - reduced_cost(lp, v))
            units[u, side], units[u, TLMP + side] = power, price
