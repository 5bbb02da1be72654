"""Most columns sleep in a merit order, and a pivot sees only those that are at the margin.

A column sleeps while its node's balance is its only tight row. Its reduced cost then follows from
that row's price, so it is worked out only when it is needed.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Records, fields
from tlmp_gym.clearing.interval import SAME_PRICE, entry_range, sum_count
from tlmp_gym.clearing.revised.basis import Basis, is_row
from tlmp_gym.jit import allocating, inlined, kernel, signed, unsigned

_NEAR = 100 * SAME_PRICE  # all that the ratio test may take for tied are listed together
STEP = fields("price coefficient", "variable")  # the price at which the column is marginal
_SPAN = fields("", "start margin end")
_HOME = fields("", "row place")  # a column's balance or -1, and its place among the rows' terms


class Merit(NamedTuple):
    steps: Records  # each balance's columns by rising price
    spans: Records  # [row]: where those are, and where its price was last
    homes: Records  # [column]


@allocating
def new_merit(basis: Basis) -> Merit:
    columns = sum_count(basis.columns)
    return Merit(
        np.empty(columns, STEP), np.empty(sum_count(basis.rows), _SPAN), np.empty(columns, _HOME)
    )


@kernel
def fall_asleep(basis: Basis, merit: Merit) -> None:
    """Begin from a basis in which all are awake. A column's first tight row is its balance."""
    columns, used = sum_count(basis.columns), 0
    for j in range(columns):
        merit.homes[j]["row"], basis.duals[j]["links"] = -1, -1
    for i in range(sum_count(basis.rows)):
        own = merit.spans[i]
        own["start"] = own["margin"] = used
        for k in (
            entry_range(basis.rows, i) if basis.duals[columns + i]["slot"] >= 0 else range(0, 0)
        ):
            j, coefficient = basis.rows.entries[k]["variable"], basis.rows.entries[k]["coefficient"]
            dual, step = basis.duals[j], merit.steps[min(used, columns - 1)]
            dual["links"] += 1
            if dual["links"] == 0:
                merit.homes[j]["row"], merit.homes[j]["place"] = i, k
                step["price"] = basis.variables[j]["cost"] / coefficient
                step["coefficient"], step["variable"] = coefficient, j
                used += dual["side"] != 0.0 or dual["slot"] >= 0
        own["end"] = used
        sort_steps(merit.steps[own["start"] : used])
    for j in range(columns):
        if basis.duals[j]["links"] == 0:
            _move_term(basis, merit, j, signed(-1))


@kernel
def sort_steps(steps: Records) -> None:
    """By price, with Shell's method, since Numba's own takes seconds to compile."""
    stride = len(steps)
    while stride > 1:
        stride = stride // 3 + 1 if stride > 2 else 1
        for k in range(stride, len(steps)):
            price, coefficient, j = steps[k]["price"], steps[k]["coefficient"], steps[k]["variable"]
            while k >= stride and steps[unsigned(k - stride)]["price"] > price:
                steps[unsigned(k)] = steps[unsigned(k - stride)]
                k -= stride
            step = steps[unsigned(k)]
            step["price"], step["coefficient"], step["variable"] = price, coefficient, j


@inlined
def link(basis: Basis, merit: Merit, v: int, change: int) -> None:
    """A row's columns wake before it becomes tight (1), and may sleep once it no longer is (-1)."""
    i = v - sum_count(basis.columns)
    for k in entry_range(basis.rows, i) if i >= 0 else range(0, 0):
        j = basis.rows.entries[unsigned(k)]["variable"]
        dual, home = basis.duals[unsigned(j)], merit.homes[unsigned(j)]["row"]
        if home >= 0 and home != i:
            dual["links"] += change
            if dual["links"] == (change > 0):
                if change > 0 and dual["side"] != 0.0:
                    term = basis.rows.entries[unsigned(merit.homes[unsigned(j)]["place"])]
                    _price(basis, j, sum_count(basis.columns) + home, term["coefficient"])
                _move_term(basis, merit, j, change)


@inlined
def _move_term(basis: Basis, merit: Merit, j: int, change: int) -> None:
    """Swap a column into its balance's awake terms (1), or out of them (-1)."""
    home = merit.homes[unsigned(j)]
    edge = basis.awake_end[unsigned(home["row"])] - (change < 0)
    basis.awake_end[unsigned(home["row"])] += change
    a, b = basis.rows.entries[unsigned(home["place"])], basis.rows.entries[unsigned(edge)]
    other = merit.homes[unsigned(b["variable"])]
    if other["row"] == home["row"]:
        other["place"] = home["place"]
    home["place"] = edge
    a["variable"], b["variable"] = b["variable"], a["variable"]
    a["coefficient"], b["coefficient"] = b["coefficient"], a["coefficient"]


@inlined
def _price(basis: Basis, j: int, balance: int, coefficient: float) -> None:
    dual, prices = basis.duals[unsigned(j)], basis.duals[unsigned(balance)]
    dual["reduced"] = basis.variables[unsigned(j)]["cost"] - prices["reduced"] * coefficient
    dual["arbitrary"] = dual["arbitrary_cost"] - prices["arbitrary"] * coefficient


@inlined
def list_margins(basis: Basis, merit: Merit, v: int, direction: float, gap: float) -> None:
    """After `list_rates`, add as much of each merit order as would close the `gap` on its own."""
    for k in range(-1 if is_row(basis, v) else 0, basis.used[0]["rated"]):
        row, factor = v, 1.0
        if k >= 0:
            row, factor = basis.tight[basis.rated[k]["place"]], -basis.rated[k]["value"]
        own = merit.spans[unsigned(row - sum_count(basis.columns))]
        if own["start"] < own["end"]:
            _list_margin(basis, merit, row, factor, 1 if direction * factor > 0 else -1, gap)


@inlined
def _list_margin(basis: Basis, merit: Merit, row: int, factor: float, way: int, gap: float) -> None:
    """The row's price rises if `way` is 1, and falls if it is -1."""
    own, steps = merit.spans[unsigned(row - sum_count(basis.columns))], merit.steps
    place, price = own["margin"], basis.duals[unsigned(row)]["reduced"] - way * _NEAR
    while place < own["end"] and steps[unsigned(place)]["price"] < price:
        place += 1
    while place > own["start"] and steps[unsigned(place - 1)]["price"] >= price:
        place -= 1
    own["margin"], last, listed = place, np.inf, basis.used[0]["listed"]
    for k in range(place - (way < 0), own["end"] if way > 0 else own["start"] - 1, way):
        step = steps[unsigned(k)]
        if way * step["price"] > last:
            break
        j, coefficient = step["variable"], step["coefficient"]
        bounds, dual = basis.variables[unsigned(j)], basis.duals[unsigned(j)]
        if way * dual["side"] * coefficient > 0 and dual["links"] == 0:
            _price(basis, j, row, coefficient)
            dual["rate"], basis.listed[unsigned(listed)] = factor * coefficient, j
            listed += 1
            gap -= abs(dual["rate"]) * (bounds["upper"] - bounds["lower"])
            last = min(last, way * step["price"] + _NEAR) if gap < 0 else last
    basis.used[0]["listed"] = listed
