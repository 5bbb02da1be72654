"""Stating an `Interval` a constraint at a time."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Floats, Ints
from tlmp_gym.clearing.interval import ENTRY, VARIABLE, Interval, Sums, Ties
from tlmp_gym.clearing.supported import check_supported

Sum = dict[int, float]  # a coefficient by variable
_CARRIED, _BID_COLUMN, _SLACK, _BID_ROW, _MARKET_ROW = range(5)


class ArraySum(NamedTuple):
    """A sum held as two arrays.

    A grid's sums have millions of coefficients, which as dictionaries would take gigabytes.
    """

    variables: Ints
    coefficients: Floats


AnySum = Sum | ArraySum


def nonzero(variables: Ints, coefficients: Floats) -> ArraySum:
    """The sum of `coefficients` times `variables`, without those whose coefficient is zero."""
    kept = coefficients != 0.0
    return ArraySum(variables[kept], coefficients[kept])


class Builder:
    """Variables 0, 1, ... are the blocks. Each method that makes another returns its number.

    `finish` refuses what an engine could not solve, by the rules in `supported.py`.
    """

    def __init__(self, blocks: int, state: int, owners: int) -> None:
        self._variables = [(_BID_COLUMN, {"source": b, "row": -1.0}) for b in range(blocks)]
        self._block_count = blocks
        self._rows: dict[int, ArraySum] = {}
        self._per_demand: list[Floats] = []
        self.state: list[AnySum] = [{} for _ in range(state)]
        self.quantities: dict[str, list[AnySum]] = {}
        self.prices: dict[str, list[AnySum]] = {}
        # The ties that are common to all come first, under None.
        everyone = (None, *range(owners))
        self.dispatch_ties: dict[int | None, list[AnySum]] = {owner: [] for owner in everyone}
        self.price_ties: dict[int | None, list[AnySum]] = {owner: [] for owner in everyone}

    def before(self, place: int) -> int:
        """That entry of the state as the interval begins, for use in one bid row."""
        return self._add(_CARRIED, source=place)

    def bid_row(self, place: int, total: AnySum) -> int:
        """A sum that must keep within the limit that is bid in that place."""
        return self._add_row(_BID_ROW, _as_arrays(total), source=place, loosening=1.0)

    def market_row(
        self,
        total: AnySum,
        low: float,
        high: float,
        penalties: tuple[float, float],
        per_demand: float | Floats = 0.0,
        is_limit: bool = True,
    ) -> tuple[int, int, int]:
        """`low <= total - per_demand * demand <= high`, but for a penalty a MW below and above.

        `per_demand` may be by load pattern. A limit is left out of a window until it is needed.
        Returns the row, and the MW by which the total falls below and goes above.
        """
        below, above = (self._add(_SLACK, high=np.inf, cost=price) for price in penalties)
        given = _as_arrays(total)
        with_slacks = ArraySum(
            variables=np.append(given.variables, [below, above]),
            coefficients=np.append(given.coefficients, [1.0, -1.0]),
        )
        row = self._add_row(
            _MARKET_ROW,
            with_slacks,
            low=low,
            high=high,
            loosening=is_limit,
            lazy=is_limit,
            source=len(self._per_demand),
        )
        self._per_demand.append(np.atleast_1d(per_demand))
        return row, below, above

    def finish(self) -> Interval:
        """The interval, with its variables sorted by kind.

        Raises:
            ValueError: if it holds something that an engine cannot solve.
        """
        kinds = np.array([kind for kind, _ in self._variables])
        variables = np.zeros(len(kinds), VARIABLE)
        for name in VARIABLE.names or ():
            variables[name] = [given.get(name, 0) for _, given in self._variables]
        order = np.lexsort((variables["source"], kinds))
        new_number = np.argsort(order)
        variables = variables[order]
        variables["row"] = np.where(variables["row"] < 0, -1, new_number[variables["row"]])

        def sums(groups: Iterable[Sequence[AnySum]]) -> Sums:
            return _packed(list(chain(*groups)), new_number)

        def ties(owned: dict[int | None, list[AnySum]]) -> Ties:
            return Ties(sums(owned.values()), np.cumsum([len(own) for own in owned.values()]))

        def end_of(kind: int) -> int:
            return int((kinds <= kind).sum())

        interval = Interval(
            variables=variables,
            carried_end=end_of(_CARRIED),
            bid_columns_end=end_of(_BID_COLUMN),
            columns_end=end_of(_SLACK),
            bid_rows_end=end_of(_BID_ROW),
            per_demand=np.array(np.broadcast_arrays(*self._per_demand), float, ndmin=2).T.copy(),
            rows=sums([[self._rows[row] for row in order[end_of(_SLACK) :]]]),
            state=sums([self.state]),
            quantities=sums(self.quantities.values()),
            prices=sums(self.prices.values()),
            dispatch_ties=ties(self.dispatch_ties),
            price_ties=ties(self.price_ties),
        )
        check_supported(interval)
        return interval

    def _add(self, kind: int, **given: float) -> int:
        self._variables.append((kind, given))
        return len(self._variables) - 1

    def _add_row(self, kind: int, total: ArraySum, **given: float) -> int:
        row = self._add(kind, **given)
        # The revised simplex divides by a row's coefficients.
        total = nonzero(total.variables, total.coefficients)
        self._rows[row] = total
        only_for_this_row = total.variables[total.variables >= self._block_count]
        for variable in (row, *only_for_this_row.tolist()):
            _, attributes = self._variables[variable]
            attributes.setdefault("row", row)
        return row


def _as_arrays(total: AnySum) -> ArraySum:
    if isinstance(total, ArraySum):
        return total
    return ArraySum(np.fromiter(total, np.int64), np.fromiter(total.values(), float))


def _packed(totals: list[AnySum], new_number: Ints) -> Sums:
    """The `totals` end to end, with their variables renumbered."""
    parts = [_as_arrays(total) for total in totals]
    start = np.cumsum([0, *(len(part.variables) for part in parts)])
    terms = np.empty(start[-1], ENTRY)
    variables = terms["variable"]
    coefficients = terms["coefficient"]
    for part, first, end in zip(parts, start[:-1], start[1:], strict=True):
        variables[first:end] = new_number[part.variables]
        coefficients[first:end] = part.coefficients
    return Sums(start, terms)
