"""One interval of a rolling LP as sparse data. It is all that an engine knows of a market."""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.jit import allocating, compiled, inlined, unsigned
from tlmp_gym.scenario.terms import Terms

SAME_PRICE = 1e-9  # $/MWh: prices this close are tied

ENTRY = fields("coefficient", "variable")
# low, high, cost  where no bid sets them
# loosening        1 if the first rule for tied prices keeps its multipliers small
# source           its place in the state, or among the blocks, bid limits or market rows
# row              the row that it is, or is only there for; -1 for a bid column
# lazy             1 for a row that is left out until an answer touches one of its bounds
VARIABLE = fields("low high cost loosening", "source row lazy")


class Sums(NamedTuple):
    """Sum i has the entries from `start[i]` up to `start[i + 1]`."""

    start: Ints
    entries: Records


class Ties(NamedTuple):
    """Sums to minimise in turn: the common ones, then each owner's, in the order of priority."""

    sums: Sums
    start: Ints  # [owner]: its first sum


class Interval(NamedTuple):
    """The variables are carried ones, bid columns, slacks, bid rows and market rows, in turn.

    A carried variable is an entry of the state in which the interval before ended. A row is a sum
    of the others, and a constraint is a bound on it. A market row has two slacks, at a price.
    A price is a sum of costs less reduced costs: what the rows pay for those variables.
    """

    variables: Records
    carried_end: int
    bid_columns_end: int
    columns_end: int
    bid_rows_end: int
    per_demand: Floats  # [load pattern, market row]: how far its bounds move for a MW of demand
    rows: Sums
    state: Sums
    quantities: Sums
    prices: Sums
    dispatch_ties: Ties  # sums of quantities
    price_ties: Ties  # sums of prices


@inlined
def sum_count(sums: Sums) -> int:
    return len(sums.start) - 1


@inlined
def entry_range(sums: Sums, i: int) -> range:
    return range(sums.start[i], sums.start[i + 1])


@inlined
def total_of(sums: Sums, i: int, values: Floats) -> float:
    total = 0.0
    for k in entry_range(sums, i):
        term = sums.entries[unsigned(k)]
        total += term["coefficient"] * values[unsigned(term["variable"])]
    return total


@compiled
def can_bind(interval: Interval, terms: Terms, activated: np.ndarray) -> np.ndarray:
    """By variable, whether its row can matter under those flat `terms`.

    A limit that the columns' own bounds imply gets no price from the tie rules, so it can go. A
    lazy row matters once it is among the market rows that were `activated`.
    """
    variables, (blocks, limits, state) = interval.variables, terms
    low, high = np.empty(len(variables)), np.empty(len(variables))
    for v in range(len(variables)):
        low[v], high[v] = -np.inf, np.inf
    for v in range(interval.carried_end, interval.bid_columns_end):
        low[v], high[v] = np.inf, -np.inf
        for s in range(len(blocks)):
            block = blocks[s, variables[v]["source"]]
            low[v], high[v] = min(low[v], block["low"]), max(high[v], block["high"])
    for v in range(interval.carried_end):
        low[v], high[v] = _reach(interval.state, variables[v]["source"], low, high)
        before = state[variables[v]["source"]]
        if not np.isnan(before):
            low[v], high[v] = min(low[v], before), max(high[v], before)
    binds = np.empty(len(variables), np.bool_)
    for v in range(len(variables) - 1, -1, -1):
        binds[v] = True
        if interval.columns_end <= v < interval.bid_rows_end:
            least, most = _reach(interval.rows, v - interval.columns_end, low, high)
            binds[v] = most == np.inf
            for s in range(len(limits)):
                limit = limits[s, variables[v]["source"]]
                binds[v] |= (least < limit["low"]) | (most > limit["high"])
        elif variables[v]["lazy"]:
            binds[v] = activated[variables[v]["source"]]
        elif 0 <= variables[v]["row"] != v:
            binds[v] = binds[variables[v]["row"]]
    return binds


@inlined
def _reach(sums: Sums, i: int, low: Floats, high: Floats) -> tuple[float, float]:
    least = most = 0.0
    for k in entry_range(sums, i):
        v, coefficient = sums.entries[k]["variable"], sums.entries[k]["coefficient"]
        least += min(coefficient * low[v], coefficient * high[v])
        most += max(coefficient * low[v], coefficient * high[v])
    return least, most


@compiled
def pruned(interval: Interval, kept: np.ndarray) -> Interval:
    """The interval with only the `kept` variables. The rest count as zero, and have no price."""
    new = np.empty(len(kept) + 1, np.int64)
    new[0] = 0
    for v in range(len(kept)):
        new[v + 1] = new[v] + kept[v]
    variables = np.empty(new[-1], VARIABLE)
    for v in range(len(kept)):
        if kept[v]:
            variables[new[v]] = interval.variables[v]
            if variables[new[v]]["row"] >= 0:
                variables[new[v]]["row"] = new[variables[new[v]]["row"]]
    every, dispatch_ties, price_ties = kept[:0], interval.dispatch_ties, interval.price_ties
    return Interval(
        variables,
        new[interval.carried_end],
        new[interval.bid_columns_end],
        new[interval.columns_end],
        new[interval.bid_rows_end],
        interval.per_demand,
        _renumbered(interval.rows, kept[interval.columns_end :], new),
        _renumbered(interval.state, every, new),
        _renumbered(interval.quantities, every, new),
        _renumbered(interval.prices, every, new),
        Ties(_renumbered(dispatch_ties.sums, every, new), dispatch_ties.start),
        Ties(_renumbered(price_ties.sums, every, new), price_ties.start),
    )


@allocating
def _renumbered(sums: Sums, kept: np.ndarray, new: Ints) -> Sums:
    start, terms = np.empty(len(sums.start), np.int64), np.empty(len(sums.entries), ENTRY)
    done = used = start[0] = 0
    for i in range(sum_count(sums)):
        if len(kept) == 0 or kept[i]:
            for k in entry_range(sums, i):
                v = sums.entries[k]["variable"]
                terms[used]["variable"] = new[v]
                terms[used]["coefficient"] = sums.entries[k]["coefficient"]
                used += new[v + 1] - new[v]
            done += 1
            start[done] = used
    return Sums(start[: done + 1], terms[:used])
