"""Columns that are in one row only are kept in merit order, and a pivot sees those at the margin.

They come last among their row's terms, by rising cost for what they add to it. Their reduced costs
follow from the row's price, so they are worked out only when they are listed.
"""

import numpy as np

from tlmp_gym.clearing.interval import SAME_PRICE, count, span
from tlmp_gym.clearing.revised.basis import Basis, arbitrary_cost, is_row
from tlmp_gym.jit import inlined, kernel, unsigned

_NEAR = 100 * SAME_PRICE  # all that the ratio test may take for tied are listed together


@kernel
def put_in_order(basis: Basis, row: int) -> None:
    """Once the costs are stated. Columns with other rows too go first, and fixed ones last."""
    own, merit = (
        span(basis.rows, row - count(basis.columns)),
        basis.merit[row - count(basis.columns)],
    )
    terms, keys = basis.rows.terms[own.start : own.stop], basis.keys[own.start : own.stop]
    merit["first"] = own.start
    for k in range(len(keys)):
        j = terms[k]["variable"]
        keys[k] = basis.variables[j]["cost"] / terms[k]["coefficient"]
        if basis.duals[j]["side"] == 0.0:
            keys[k] = np.inf
        elif len(span(basis.columns, j)) > 1:
            keys[k], merit["first"] = -np.inf, merit["first"] + 1
    merit["front"], stride = merit["first"], len(keys)
    while stride > 1:  # Shell's sort, since Numba's own takes seconds to compile
        stride = stride // 3 + 1 if stride > 2 else 1
        for k in range(stride, len(keys)):
            key, j, coefficient, place = keys[k], terms[k]["variable"], terms[k]["coefficient"], k
            while place >= stride and keys[place - stride] > key:
                keys[place], terms[place] = keys[place - stride], terms[place - stride]
                place -= stride
            keys[place], terms[place]["variable"], terms[place]["coefficient"] = key, j, coefficient


@kernel
def list_margins(basis: Basis, v: int, direction: float, gap: float) -> None:
    """After `list_rates`, add as much of each merit order as would close the `gap` on its own."""
    for k in range(-1 if is_row(basis, v) else 0, basis.used[0]["rated"]):
        row, factor = v, 1.0
        if k >= 0:
            row, factor = basis.tight[basis.rated[k]["place"]], -basis.rated[k]["value"]
        i = row - count(basis.columns)
        if basis.merit[unsigned(i)]["first"] < basis.rows.start[unsigned(i + 1)]:
            _list_margin(basis, row, factor, 1 if direction * factor > 0 else -1, gap)


@inlined
def _list_margin(basis: Basis, row: int, factor: float, way: int, gap: float) -> None:
    """The row's price rises if `way` is 1, and falls if it is -1."""
    i, keys, prices = row - count(basis.columns), basis.keys, basis.duals[row]
    first, end, place = basis.merit[i]["first"], basis.rows.start[i + 1], basis.merit[i]["front"]
    price, listed = prices["reduced"], basis.used[0]["listed"]
    while place < end and keys[unsigned(place)] < price - way * _NEAR:
        place += 1
    while place > first and keys[unsigned(place - 1)] >= price - way * _NEAR:
        place -= 1
    basis.merit[i]["front"], last = place, np.inf
    for k in range(place - (way < 0), end if way > 0 else first - 1, way):
        if way * keys[unsigned(k)] > last:
            break
        term = basis.rows.terms[unsigned(k)]
        j, coefficient = unsigned(term["variable"]), term["coefficient"]
        own, dual = basis.variables[j], basis.duals[j]
        if dual["side"] == 0.0:
            continue
        dual["reduced"] = own["cost"] - price * coefficient
        dual["arbitrary"] = arbitrary_cost(term["variable"]) - prices["arbitrary"] * coefficient
        dual["rate"], basis.listed[unsigned(listed)] = factor * coefficient, j
        listed += 1
        if way * dual["side"] * coefficient > 0 and last == np.inf:
            gap -= abs(dual["rate"]) * (own["upper"] - own["lower"])
            last = way * keys[unsigned(k)] + _NEAR if gap < 0 else np.inf
    basis.used[0]["listed"] = listed
