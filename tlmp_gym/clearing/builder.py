"""Stating an `Interval` one constraint at a time.

The functions in `constraints.py` add variables and rows to a `Builder`, in any order. They write a
weighted sum as a dictionary, so `{0: 1.0, 3: -1.0}` is variable 0 less variable 3. `Builder.finish`
then sorts the variables by kind, renumbers them, and packs the sums into the arrays that the
engines read. `interval.py` shows an example of the outcome.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints, Records
from tlmp_gym.clearing.interval import ENTRY, NO_ROW, VARIABLE, Interval, Sums, Ties
from tlmp_gym.clearing.supported import check_supported

Sum = dict[int, float]  # each variable's coefficient

# The kinds of variable, in the order that they have in an `Interval`.
_CARRIED, _BID_COLUMN, _SLACK, _BID_ROW, _MARKET_ROW = range(5)


class ArraySum(NamedTuple):
    """A sum held as two arrays.

    A grid's sums have millions of entries, which as dictionaries would take gigabytes.
    """

    variables: Ints
    coefficients: Floats


AnySum = Sum | ArraySum
TiesByOwner = dict[int | None, list[AnySum]]  # the key None holds the ties that are common to all


class MarketRow(NamedTuple):
    """The numbers of the three variables that make up a market row."""

    row: int
    below: int  # the slack for the MW by which the sum falls below its lower bound
    above: int  # the slack for the MW by which the sum goes above its upper bound


@dataclass
class _Variable:
    """A variable's kind, and the fields that `interval.VARIABLE` explains."""

    kind: int
    low: float = 0.0
    high: float = 0.0
    cost: float = 0.0
    loosening: float = 0.0
    source: int = 0
    row: int = NO_ROW
    lazy: bool = False


def nonzero(variables: Ints, coefficients: Floats) -> ArraySum:
    """Return the sum of `coefficients` times `variables`, without its entries of zero."""
    kept = coefficients != 0.0
    return ArraySum(variables[kept], coefficients[kept])


class Builder:
    """An interval's LP while it is being stated.

    The blocks exist from the start, as variables 0, 1, and so on. Each method that makes another
    variable returns its number, for use in sums. The attributes are filled in directly.

    Attributes:
        state: By place, the sum that gives the state as the interval ends.
        quantities: By name, the sums of variables' values that are reported.
        prices: By name, the prices that are reported. Each is a sum of what the rows pay for some
            variables, which is their costs less their reduced costs.
        dispatch_ties: By owner, the sums of values that are minimised in turn to choose among
            optimal dispatches. Those under None are common to all, and come first.
        price_ties: Likewise, the sums of what is paid that choose among optimal prices.
    """

    def __init__(self, blocks: int, state: int, owners: int) -> None:
        """Start an LP with so many `blocks`, places in its `state`, and `owners` of ties."""
        self._variables = [_Variable(_BID_COLUMN, source=block) for block in range(blocks)]
        self._block_count = blocks
        self._rows: dict[int, ArraySum] = {}
        self._per_demand: list[Floats] = []  # by market row

        self.state: list[AnySum] = [{} for _ in range(state)]
        self.quantities: dict[str, list[AnySum]] = {}
        self.prices: dict[str, list[AnySum]] = {}
        everyone = (None, *range(owners))
        self.dispatch_ties: TiesByOwner = {owner: [] for owner in everyone}
        self.price_ties: TiesByOwner = {owner: [] for owner in everyone}

    def before(self, place: int) -> int:
        """Add a variable for that `place` of the state as the interval begins.

        It must be used in exactly one bid row.
        """
        return self._add(_Variable(_CARRIED, source=place))

    def bid_row(self, place: int, total: AnySum) -> int:
        """Add a row that keeps the sum `total` within the limit that is bid for that `place`."""
        variable = _Variable(_BID_ROW, source=place, loosening=1.0)
        return self._add_row(variable, _as_arrays(total))

    def market_row(
        self,
        total: AnySum,
        low: float,
        high: float,
        penalties: tuple[float, float],
        per_demand: float | Floats = 0.0,
        is_limit: bool = True,
    ) -> MarketRow:
        """Add a constraint of the market's, with the two slacks that let it give way at a price.

            low <= total + below - above - per_demand * demand <= high

        Args:
            total: A sum of blocks.
            low: The lower bound when there is no demand.
            high: The upper bound when there is no demand.
            penalties: The costs of the slacks `below` and `above`, in $/MWh.
            per_demand: How far both bounds move for a MW of demand. It may be by load pattern.
            is_limit: Whether the row is a limit, as a line's is, or an equation that always holds,
                as the balance is. A limit is a lazy constraint, and the first rule for tied prices
                keeps its dual small.
        """
        below_penalty, above_penalty = penalties
        below = self._add(_Variable(_SLACK, high=np.inf, cost=below_penalty))
        above = self._add(_Variable(_SLACK, high=np.inf, cost=above_penalty))
        given = _as_arrays(total)
        with_slacks = ArraySum(
            variables=np.append(given.variables, [below, above]),
            coefficients=np.append(given.coefficients, [1.0, -1.0]),
        )
        variable = _Variable(
            _MARKET_ROW,
            low=low,
            high=high,
            loosening=1.0 if is_limit else 0.0,
            source=len(self._per_demand),
            lazy=is_limit,
        )
        row = self._add_row(variable, with_slacks)
        self._per_demand.append(np.atleast_1d(per_demand))
        return MarketRow(row, below, above)

    def finish(self) -> Interval:
        """Return the interval, with its variables sorted by kind and then by source.

        Raises:
            ValueError: if it breaks a rule in `supported.py`, so that an engine could not solve it.
        """
        kinds = np.array([variable.kind for variable in self._variables])
        variables = _as_table(self._variables)
        old_number = np.lexsort((variables["source"], kinds))
        new_number = np.argsort(old_number)
        variables = variables[old_number]
        has_row = variables["row"] != NO_ROW
        variables["row"] = np.where(has_row, new_number[variables["row"]], NO_ROW)

        def end_of(kind: int) -> int:
            return int(np.count_nonzero(kinds <= kind))

        columns_end = end_of(_SLACK)
        rows = [self._rows[row] for row in old_number[columns_end:]]
        # A row that was given a single number has it in every load pattern.
        per_demand_by_row = np.array(np.broadcast_arrays(*self._per_demand), float, ndmin=2)
        interval = Interval(
            variables=variables,
            carried_end=end_of(_CARRIED),
            bid_columns_end=end_of(_BID_COLUMN),
            columns_end=columns_end,
            bid_rows_end=end_of(_BID_ROW),
            per_demand=per_demand_by_row.T.copy(),
            rows=_packed(rows, new_number),
            state=_packed(self.state, new_number),
            quantities=_packed(_joined(self.quantities.values()), new_number),
            prices=_packed(_joined(self.prices.values()), new_number),
            dispatch_ties=_packed_ties(self.dispatch_ties, new_number),
            price_ties=_packed_ties(self.price_ties, new_number),
        )
        check_supported(interval)
        return interval

    def _add(self, variable: _Variable) -> int:
        self._variables.append(variable)
        return len(self._variables) - 1

    def _add_row(self, variable: _Variable, total: ArraySum) -> int:
        row = self._add(variable)
        variable.row = row
        # The revised simplex divides by a row's entries, so none may be zero.
        total = nonzero(total.variables, total.coefficients)
        self._rows[row] = total
        # Carried variables and slacks exist for one row, and presolve drops them with it.
        only_for_this_row = total.variables[total.variables >= self._block_count]
        for number in only_for_this_row.tolist():
            column = self._variables[number]
            if column.row == NO_ROW:
                column.row = row
        return row


def _as_table(variables: list[_Variable]) -> Records:
    table = np.zeros(len(variables), VARIABLE)
    for field in VARIABLE.names or ():
        table[field] = [getattr(variable, field) for variable in variables]
    return table


def _as_arrays(total: AnySum) -> ArraySum:
    if isinstance(total, ArraySum):
        return total
    return ArraySum(
        variables=np.fromiter(total.keys(), np.int64),
        coefficients=np.fromiter(total.values(), float),
    )


def _joined(groups: Iterable[Sequence[AnySum]]) -> list[AnySum]:
    return list(chain.from_iterable(groups))


def _packed(totals: Sequence[AnySum], new_number: Ints) -> Sums:
    """The `totals` end to end, with their variables renumbered."""
    parts = [_as_arrays(total) for total in totals]
    lengths = [len(part.variables) for part in parts]
    start = np.cumsum([0, *lengths])
    entries = np.empty(start[-1], ENTRY)
    variables = entries["variable"]
    coefficients = entries["coefficient"]
    for part, first, end in zip(parts, start[:-1], start[1:], strict=True):
        variables[first:end] = new_number[part.variables]
        coefficients[first:end] = part.coefficients
    return Sums(start, entries)


def _packed_ties(ties: TiesByOwner, new_number: Ints) -> Ties:
    # The common ties come first, so the first running count is where owner 0's begin.
    counts = [len(group) for group in ties.values()]
    return Ties(sums=_packed(_joined(ties.values()), new_number), start=np.cumsum(counts))
