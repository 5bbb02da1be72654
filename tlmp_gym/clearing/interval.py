"""One interval of the market's LP as sparse data, and the presolve that makes it smaller.

An `Interval` is all that the compiled engine and the HiGHS engine know of a market. They build a
window by repeating it for every stage and forecast scenario, and fill in the bids and the demand.
`constraints.py` says what goes into it, and the package's docstring defines the words.

Example
-------
A market with one generator, which bids one block, has six variables:

    number  kind        meaning                      bounds
    0       carried     output in the last interval  fixed by the state
    1       bid column  the block's output           as bid
    2       slack       shortage                     0 to infinity
    3       slack       surplus                      0 to infinity
    4       bid row     x1 - x0                      -ramp_down to ramp_up, as bid
    5       market row  x1 + x2 - x3                 both equal to the demand

So `carried_end` is 1, `bid_columns_end` is 2, `columns_end` is 4 and `bid_rows_end` is 5. The two
rows are stored end to end, with each entry written here as (coefficient, variable):

    rows.start    [0, 2, 5]
    rows.entries  [(1, 1), (-1, 0),   (1, 1), (1, 2), (-1, 3)]

The first sum of `state` is x1, which the next interval reads as its x0. The balance has the bounds
0 and 0, and its `per_demand` of 1 moves both to the demand.

Suppose that the block costs 20 $/MWh and meets the demand inside all its limits. Its reduced cost
is then 0, so the rows pay it 20 - 0, which is its TLMP. The balance costs nothing and has a reduced
cost, or dual, of 20, so it is paid 0 - 20. The LMP is therefore stated as -1 times variable 5.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records, fields
from tlmp_gym.jit import allocating, compiled, inlined, unsigned
from tlmp_gym.scenario.terms import Terms

SAME_PRICE = 1e-9  # $/MWh: prices this close count as equal

# One entry of a sum: a coefficient, and the number of the variable that it multiplies.
ENTRY = fields(floats="coefficient", ints="variable")

# What is known of a variable before any bid is made:
#   low, high, cost  Its bounds and its cost, where no bid sets them.
#   loosening        1 for a limit, whose dual the first rule for tied prices keeps small; else 0.
#   source           Where its data is found. That is a place in the state for a carried variable,
#                    a block for a bid column, a place among the limits for a bid row, and a column
#                    of `per_demand` for a market row.
#   row              For a row, its own number. For a carried variable or a slack, the one row that
#                    holds it. For a bid column, which many rows may hold, NO_ROW.
#   lazy             1 for a row that is left out until an answer reaches one of its bounds; else 0.
VARIABLE = fields(floats="low high cost loosening", ints="source row lazy")
NO_ROW = -1


class Sums(NamedTuple):
    """Weighted sums of variables, in compressed sparse row form.

    Sum `i` has the `entries` from `start[i]` up to `start[i + 1]`.
    """

    start: Ints
    entries: Records  # of type ENTRY


class Ties(NamedTuple):
    """Sums that are minimised lexicographically, to choose among equally good answers.

    The ties that are common to all owners come first, and end at `start[0]`. An owner's own run
    from `start[owner]` up to `start[owner + 1]`. Owners take turns in the day's order of priority.
    """

    sums: Sums
    start: Ints


class Interval(NamedTuple):
    """The variables and the sums of one interval.

    The variables are sorted into five kinds, and the four `..._end` fields say where each of the
    first four stops. The first three kinds are the columns.

    1. A carried variable holds one place of the state in which the interval before ended.
    2. A bid column is a block of power, with the cost and the bounds that were bid.
    3. A slack lets a market row be missed at a price. Each market row has two.
    4. A bid row is a sum of columns that must keep within a limit that was bid.
    5. A market row is a sum of columns that must keep within bounds that the market sets.

    The sums in `state`, `quantities` and `dispatch_ties` add up the variables' values. Those in
    `prices` and `price_ties` add up what the rows pay for each variable, which is its cost less
    its reduced cost.
    """

    variables: Records  # of type VARIABLE
    carried_end: int
    bid_columns_end: int
    columns_end: int
    bid_rows_end: int
    per_demand: Floats  # [load pattern, market row]: how far its bounds move for a MW of demand
    rows: Sums  # sum i defines variable columns_end + i
    state: Sums  # by place, the state in which the interval ends
    quantities: Sums  # the amounts that are reported, such as the shortage
    prices: Sums  # the prices that are reported, such as the LMP
    dispatch_ties: Ties
    price_ties: Ties


@inlined
def sum_count(sums: Sums) -> int:
    """Return how many sums there are."""
    return len(sums.start) - 1


@inlined
def entry_range(sums: Sums, i: int) -> range:
    """Return the positions in `sums.entries` that belong to sum `i`."""
    return range(sums.start[i], sums.start[i + 1])


@inlined
def total_of(sums: Sums, i: int, values: Floats) -> float:
    """Return the value of sum `i`, given the `values` by variable."""
    total = 0.0
    for position in entry_range(sums, i):
        entry = sums.entries[unsigned(position)]
        total += entry["coefficient"] * values[unsigned(entry["variable"])]
    return total


# Presolve. `can_bind` finds the rows that cannot matter, and `pruned` removes them.


@compiled
def can_bind(interval: Interval, terms: Terms, activated: np.ndarray) -> np.ndarray:
    """Return, by variable, whether it must stay in the LP.

    A bid row is redundant if the bounds of its columns keep it within its limits in every stage.
    The tie rules give such a limit no price, so dropping it changes no answer. A lazy row is
    needed only once it has been activated. A row takes its carried variables and slacks with it.

    Args:
        interval: The whole interval.
        terms: The flat terms of all the stages for which the answer must hold.
        activated: By market row, whether it is a lazy row that has been activated.
    """
    variables = interval.variables
    low = np.empty(len(variables))
    high = np.empty(len(variables))
    _fill_widest_bounds(interval, terms, low, high)

    is_needed = np.empty(len(variables), np.bool_)
    # The loop runs backwards, so that each row is decided before the columns that depend on it.
    for number in range(len(variables) - 1, -1, -1):
        variable = variables[number]
        if interval.columns_end <= number < interval.bid_rows_end:
            is_needed[number] = _can_pass_limit(interval, number, terms.limits, low, high)
        elif variable["lazy"]:
            is_needed[number] = activated[variable["source"]]
        elif variable["row"] != NO_ROW and variable["row"] != number:
            is_needed[number] = is_needed[variable["row"]]
        else:
            is_needed[number] = True
    return is_needed


@inlined
def _fill_widest_bounds(interval: Interval, terms: Terms, low: Floats, high: Floats) -> None:
    """Write into `low` and `high` a range that holds each variable in every stage."""
    variables = interval.variables
    for number in range(len(variables)):
        low[number] = -np.inf
        high[number] = np.inf

    for column in range(interval.carried_end, interval.bid_columns_end):
        low[column] = np.inf
        high[column] = -np.inf
        for stage in range(len(terms.blocks)):
            block = terms.blocks[stage, variables[column]["source"]]
            low[column] = min(low[column], block["low"])
            high[column] = max(high[column], block["high"])

    # A carried variable holds either the end of an earlier stage or the initial state.
    for column in range(interval.carried_end):
        place = variables[column]["source"]
        low[column], high[column] = _activity_bounds(interval.state, place, low, high)
        initial = terms.state[place]
        if not np.isnan(initial):
            low[column] = min(low[column], initial)
            high[column] = max(high[column], initial)


@inlined
def _can_pass_limit(
    interval: Interval, bid_row: int, limits: Records, low: Floats, high: Floats
) -> bool:
    """Whether columns between `low` and `high` can take the row beyond some stage's limit."""
    least, most = _activity_bounds(interval.rows, bid_row - interval.columns_end, low, high)
    if most == np.inf:
        # This keeps every SOC row, which the next interval reads whatever its limits are.
        return True
    place = interval.variables[bid_row]["source"]
    for stage in range(len(limits)):
        limit = limits[stage, place]
        if least < limit["low"] or most > limit["high"]:
            return True
    return False


@inlined
def _activity_bounds(sums: Sums, i: int, low: Floats, high: Floats) -> tuple[float, float]:
    """The least and the most that sum `i` can be, with its variables between `low` and `high`."""
    least = 0.0
    most = 0.0
    for position in entry_range(sums, i):
        variable = sums.entries[position]["variable"]
        coefficient = sums.entries[position]["coefficient"]
        at_low = coefficient * low[variable]
        at_high = coefficient * high[variable]
        least += min(at_low, at_high)
        most += max(at_low, at_high)
    return least, most


@compiled
def pruned(interval: Interval, kept: np.ndarray) -> Interval:
    """Return the interval with only the variables that are marked in `kept`, numbered afresh.

    The others count as zero in every sum, and have no price. The state, the quantities, the prices
    and the ties keep all their sums, so the answers have the same layout as the whole interval's.
    """
    # A variable's new number is the count of those that are kept before it.
    new_number = np.empty(len(kept) + 1, np.int64)
    kept_count = 0
    for old in range(len(kept)):
        new_number[old] = kept_count
        if kept[old]:
            kept_count += 1
    new_number[len(kept)] = kept_count

    variables = np.empty(kept_count, VARIABLE)
    for old in range(len(kept)):
        if kept[old]:
            new = new_number[old]
            variables[new] = interval.variables[old]
            if variables[new]["row"] != NO_ROW:
                variables[new]["row"] = new_number[variables[new]["row"]]

    kept_rows = kept[interval.columns_end :]
    all_sums = kept[:0]
    dispatch_ties = _renumbered(interval.dispatch_ties.sums, all_sums, new_number)
    price_ties = _renumbered(interval.price_ties.sums, all_sums, new_number)
    return Interval(
        variables=variables,
        carried_end=new_number[interval.carried_end],
        bid_columns_end=new_number[interval.bid_columns_end],
        columns_end=new_number[interval.columns_end],
        bid_rows_end=new_number[interval.bid_rows_end],
        per_demand=interval.per_demand,
        rows=_renumbered(interval.rows, kept_rows, new_number),
        state=_renumbered(interval.state, all_sums, new_number),
        quantities=_renumbered(interval.quantities, all_sums, new_number),
        prices=_renumbered(interval.prices, all_sums, new_number),
        dispatch_ties=Ties(dispatch_ties, interval.dispatch_ties.start),
        price_ties=Ties(price_ties, interval.price_ties.start),
    )


@allocating
def _renumbered(sums: Sums, kept_sums: np.ndarray, new_number: Ints) -> Sums:
    """The sums that `kept_sums` marks, with only the entries of the variables that are kept.

    An empty `kept_sums` stands for all of them. Passing None would compile a second copy.
    """
    keeps_every_sum = len(kept_sums) == 0
    start = np.empty(len(sums.start), np.int64)
    entries = np.empty(len(sums.entries), ENTRY)
    start[0] = 0
    sums_written = 0
    entries_written = 0
    for i in range(sum_count(sums)):
        if keeps_every_sum or kept_sums[i]:
            for position in entry_range(sums, i):
                old = sums.entries[position]["variable"]
                is_kept = new_number[old + 1] > new_number[old]
                if is_kept:
                    entries[entries_written]["variable"] = new_number[old]
                    entries[entries_written]["coefficient"] = sums.entries[position]["coefficient"]
                    entries_written += 1
            sums_written += 1
            start[sums_written] = entries_written
    return Sums(start[: sums_written + 1], entries[:entries_written])
