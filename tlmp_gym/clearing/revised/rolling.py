"""Rolling large windows through days. It stops at one that it cannot vouch for."""

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Table
from tlmp_gym.clearing.dense.layout import (
    at,
    load_demand,
    load_state,
    read_quantities,
    turn_of,
)
from tlmp_gym.clearing.dense.simplex import SOLVED
from tlmp_gym.clearing.dense.tableau import SHIFT
from tlmp_gym.clearing.interval import Interval, can_bind, count, pruned, span
from tlmp_gym.clearing.lazy import Watch, new_watch, reset, touches
from tlmp_gym.clearing.revised.basis import (
    Basis,
    empty,
    exchange,
    express,
    holds,
    list_rates,
    new_basis,
    rebound,
    suspect,
)
from tlmp_gym.clearing.revised.merit import Merit, fall_asleep, new_merit
from tlmp_gym.clearing.revised.ratios import Ties, choose_sides, new_ties
from tlmp_gym.clearing.revised.simplex import NO_ROOM, solve
from tlmp_gym.clearing.revised.tree import Groups, Tree, groups_of, make_tree, matrix_of, row_starts
from tlmp_gym.clearing.window import Record, same_costs, terms_from
from tlmp_gym.jit import allocating, compiled, inlined, kernel, signed, unsigned
from tlmp_gym.scenario.days import Draw, draw_day
from tlmp_gym.scenario.streams import uniform

MOST_IN_CORE = 4_000  # its inverse then takes 128 MB
MOST_TERMS = 8_000_000  # 256 MB
_TOUCHED = NO_ROOM + 1


@compiled
def roll_days(whole: Interval, record: Record, reached: Ints, ends: Ints) -> bool:
    """As `Engine.roll`."""
    done, watch = True, new_watch(whole)
    for day in range(len(reached)):
        t, end = reached[day], ends[day]
        if t >= end:
            continue
        draw, interval = draw_day(record.calendar, record.seeds[day]), whole
        status, room = _TOUCHED, 0
        reset(watch)
        while t < end:
            if status == _TOUCHED:
                ahead = terms_from(record, day, t, end + record.calendar.window - 1)
                interval = pruned(whole, can_bind(whole, ahead, record.touched[day]))
            tree = make_tree(
                interval, record.past + 1, draw.depths[t], len(record.calendar.weights)
            )
            room = max(2 * room if status == NO_ROOM else room, 128 + 8 * len(tree.stage))
            if room >= 2 * MOST_IN_CORE or len(tree.stage) >= MOST_IN_CORE // 2:
                break
            start = row_starts(tree)
            if start[-1] > MOST_TERMS:
                break
            rows, columns = matrix_of(tree, start)
            groups = groups_of(tree, len(record.calendar.weights))
            basis = new_basis(
                rows, columns, min(room, MOST_IN_CORE, tree.layout.rows + 1) + 1, groups.start[-1]
            )
            ties, shifts = new_ties(tree.layout, record.past, draw.order), _shifts(tree, draw.order)
            stopped, status = _run(
                basis,
                new_merit(basis),
                groups,
                ties,
                shifts,
                tree,
                watch,
                record,
                day,
                draw,
                t,
                end,
            )
            if stopped == t and status != _TOUCHED and status != NO_ROOM:
                break
            t = stopped
        reached[day] = t
        done &= t == end
    return done


@allocating
def _shifts(tree: Tree, order: Ints) -> Table:
    ties, used, rank = tree.layout.interval.price_ties, 0, 0
    shifts = np.empty(len(ties.sums.terms), SHIFT)
    for turn in range(-1, len(order)):
        for i in turn_of(ties, order, turn):
            rank += 1
            for k in span(ties.sums, i):
                term, shift = ties.sums.terms[k], shifts[used]
                shift["rank"], shift["amount"] = rank, term["coefficient"]
                shift["variable"] = at(tree.layout, tree.trunk - 1, term["variable"])
                used += 1
    return shifts


@kernel
def _run(
    basis: Basis,
    merit: Merit,
    groups: Groups,
    ties: Ties,
    shifts: Table,
    tree: Tree,
    watch: Watch,
    record: Record,
    day: int,
    draw: Draw,
    first: int,
    end: int,
) -> tuple[int, int]:
    """Carry one basis along while it can be. Returns the window at which it stopped, and why."""
    depth, past, layout = draw.depths[first], record.past, tree.layout
    for t in range(first, end):
        if draw.depths[t] != depth:
            return t, SOLVED
        terms, touched = terms_from(record, day, t, t + 1 + depth), False
        cold = t == first or not same_costs(record, day, t - past, t + 1 + depth)
        if cold:
            ahead = terms_from(record, day, t, end + depth).blocks
            empty(basis, groups.numbers)
            _start(basis, ties, tree, ahead, record.calendar.weights)
            fall_asleep(basis, merit)
        for stage in range(past + 1 + depth):
            _load_bids(
                basis,
                tree,
                stage,
                record.terms.blocks[day],
                record.terms.limits[day],
                t - past + stage,
                cold,
            )
        for node in range(past, layout.stages):
            demand, pattern = (
                _demand(tree, draw, t, node),
                draw.patterns[t + tree.stage[node] - past],
            )
            load_demand(basis, layout, node, demand, pattern)
            for v in range(layout.interval.bid_rows_end, len(layout.interval.variables)):
                suspect(basis, at(layout, node, v))
        load_state(basis, layout, terms.state)
        for j in range(layout.interval.carried_end):
            rebound(basis, j, basis.variables[j]["lower"], basis.variables[j]["upper"])
        status = solve(basis, merit, groups, ties, shifts)
        if status != SOLVED or not holds(basis):
            return t, status
        for node in range(past, layout.stages if len(watch.totals) > 1 else 0):
            blocks = basis.variables[at(layout, node, layout.interval.carried_end) :]
            demand, pattern = (
                _demand(tree, draw, t, node),
                draw.patterns[t + tree.stage[node] - past],
            )
            touched |= touches(watch, blocks, demand, pattern, record.touched[day])
        if touched:
            return t, _TOUCHED
        _read(basis, tree, record.states[day, t], record.results[day, t])
    return end, SOLVED


@inlined
def _load_bids(
    basis: Basis, tree: Tree, stage: int, blocks: Table, limits: Table, t: int, cold: bool
) -> None:
    """Give a stage's nodes the bounds of interval `t`. Few differ from the interval before."""
    layout, interval, changed, used = tree.layout, tree.layout.interval, tree.changed, 0
    for v in range(interval.carried_end, interval.bid_rows_end):
        source, own = unsigned(interval.variables[v]["source"]), changed[unsigned(used)]
        if v < interval.bid_columns_end:
            now, before = blocks[t, source], blocks[t - 1, source]
            own["variable"], own["low"], own["high"] = v, now["low"], now["high"]
            used += cold | (now["low"] != before["low"]) | (now["high"] != before["high"])
        elif v >= interval.columns_end:
            limit, earlier = limits[t, source], limits[t - 1, source]
            own["variable"], own["low"], own["high"] = v, limit["low"], limit["high"]
            # The first stage's may have been freed for want of a state.
            used += (
                cold
                | (stage == 0)
                | (limit["low"] != earlier["low"])
                | (limit["high"] != earlier["high"])
            )
    step = tree.stage[-1] + 1 - tree.trunk if stage >= tree.trunk else layout.stages
    for node in range(stage, layout.stages, step):
        for own in changed[:used]:
            rebound(basis, at(layout, node, own["variable"]), own["low"], own["high"])


@kernel
def _demand(tree: Tree, draw: Draw, t: int, node: int) -> float:
    if node < tree.trunk:
        return draw.demand[t]
    return draw.forecasts[t, (node - tree.trunk) // draw.depths[t], tree.stage[node] - tree.trunk]


@kernel
def _start(basis: Basis, ties: Ties, tree: Tree, blocks: Table, weights: Floats) -> None:
    """State the costs. An equation starts on its last slack, where sides alone make it optimal.

    The `blocks` run on as far as this basis may be carried.
    """
    layout, interval = tree.layout, tree.layout.interval
    for node in range(layout.stages):
        stage, weight = tree.stage[node], 1.0
        if node >= tree.trunk:
            weight = weights[(node - tree.trunk) // (tree.stage[-1] + 1 - tree.trunk)]
        for v in range(interval.carried_end, len(interval.variables)):
            stated, j = interval.variables[v], at(layout, node, v)
            own, dual, is_bid = basis.variables[j], basis.duals[j], v < interval.bid_columns_end
            own["loosening"], own["urgency"] = stated["loosening"], weight**2
            if is_bid or (v < interval.columns_end and node >= tree.trunk - 1):
                own["cost"] = weight * (
                    blocks[stage, stated["source"]]["cost"] if is_bid else stated["cost"]
                )
                own["upper"], dual["side"] = stated["high"], 1.0
                if is_bid:
                    first = basis.duals[at(layout, signed(0), v)]
                    dual["side"] = first["side"] if node else _ever_free(blocks, stated["source"])
                # Like units keep one order in all nodes, or they would swap at their ramp limits.
                turn = ties.own[v - interval.carried_end]["level"] + 0.1 * uniform(0, j)
                dual["reduced"] = own["cost"]
                dual["arbitrary"] = dual["arbitrary_cost"] = 1.0 + turn
    for node in range(tree.trunk - 1, layout.stages):
        for v in range(interval.bid_columns_end + 1, interval.columns_end, 2):
            row = interval.variables[v]["row"]
            if not interval.variables[row]["loosening"]:
                express(basis, at(layout, node, row))
                list_rates(basis, at(layout, node, row), False)
                exchange(basis, at(layout, node, row), at(layout, node, v), 0.0)
    choose_sides(basis, ties)


@inlined
def _ever_free(blocks: Table, block: int) -> float:
    for stage in range(len(blocks)):
        if blocks[stage, block]["low"] != blocks[stage, block]["high"]:
            return 1.0
    return 0.0


@kernel
def _read(basis: Basis, tree: Tree, state: Floats, results: Floats) -> None:
    layout, interval, binding = tree.layout, tree.layout.interval, signed(tree.trunk - 1)
    read_quantities(basis, layout, binding, interval.state, state)
    read_quantities(basis, layout, binding, interval.quantities, results)
    for i in range(count(interval.prices)):
        total = 0.0
        for k in span(interval.prices, i):
            v = at(layout, binding, interval.prices.terms[k]["variable"])
            paid = basis.variables[v]["cost"] - basis.duals[v]["reduced"]
            total += interval.prices.terms[k]["coefficient"] * paid
        results[count(interval.quantities) + i] = total
