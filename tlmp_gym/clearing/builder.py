"""Stating an `Interval` a constraint at a time."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.interval import TERM, VARIABLE, Interval, Sums, Ties

Sum = dict[int, float]  # a coefficient by variable
_CARRIED, _BID_COLUMN, _SLACK, _BID_ROW, _MARKET_ROW = range(5)


class Builder:
    """Variables 0, 1, ... are the blocks. Each method that makes another returns its number."""

    def __init__(self, blocks: int, state: int, owners: int) -> None:
        self._variables = [(_BID_COLUMN, {"source": b, "row": -1.0}) for b in range(blocks)]
        self._rows: dict[int, Sum] = {}
        self._per_demand: list[Floats] = []
        self.state: list[Sum] = [{} for _ in range(state)]
        self.quantities: dict[str, list[Sum]] = {}
        self.prices: dict[str, list[Sum]] = {}
        # The ties that are common to all come first, under None.
        self.dispatch_ties: dict[int | None, list[Sum]] = {o: [] for o in (None, *range(owners))}
        self.price_ties: dict[int | None, list[Sum]] = {o: [] for o in (None, *range(owners))}

    def before(self, place: int) -> int:
        """That entry of the state as the interval begins, for use in one row."""
        return self._add(_CARRIED, source=place)

    def bid_row(self, place: int, total: Sum) -> int:
        """A sum that must keep within the limit that is bid in that place."""
        return self._add_row(_BID_ROW, total, source=place, loosening=1.0)

    def market_row(
        self,
        total: Sum,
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
        bounds = {"low": low, "high": high, "loosening": is_limit, "lazy": is_limit}
        bounds["source"] = len(self._per_demand)
        self._per_demand.append(np.atleast_1d(per_demand))
        row = self._add_row(_MARKET_ROW, total | {below: 1.0, above: -1.0}, **bounds)
        return row, below, above

    def finish(self) -> Interval:
        kinds = np.array([kind for kind, _ in self._variables])
        variables = np.zeros(len(kinds), VARIABLE)
        for name in VARIABLE.names or ():
            variables[name] = [given.get(name, 0) for _, given in self._variables]
        order = np.lexsort((variables["source"], kinds))
        new, variables = np.argsort(order), variables[order]
        variables["row"] = np.where(variables["row"] < 0, -1, new[variables["row"]])

        def sums(groups: Iterable[Sequence[Sum]]) -> Sums:
            totals = list(chain(*groups))
            start = np.cumsum([0, *map(len, totals)])
            terms = np.empty(start[-1], TERM)
            terms["variable"] = new[np.fromiter(chain(*totals), np.int64)]
            terms["coefficient"] = np.fromiter(chain(*map(dict.values, totals)), float)
            return Sums(start, terms)

        def ties(owned: dict[int | None, list[Sum]]) -> Ties:
            return Ties(sums(owned.values()), np.cumsum([len(own) for own in owned.values()]))

        carried, bid_columns, columns, bid_rows = (int((kinds <= k).sum()) for k in range(4))
        return Interval(
            *(variables, carried, bid_columns, columns, bid_rows),
            np.array(np.broadcast_arrays(*self._per_demand), float, ndmin=2).T.copy(),
            sums([[self._rows[v] for v in order[columns:]]]),
            sums([self.state]),
            sums(self.quantities.values()),
            sums(self.prices.values()),
            ties(self.dispatch_ties),
            ties(self.price_ties),
        )

    def _add(self, kind: int, **given: float) -> int:
        self._variables.append((kind, given))
        return len(self._variables) - 1

    def _add_row(self, kind: int, total: Sum, **given: float) -> int:
        row = self._add(kind, **given)
        self._rows[row] = total
        for v in (row, *total):
            self._variables[v][1].setdefault("row", row)
        return row
