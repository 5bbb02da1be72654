"""Partial pricing: a pivot sees only the columns that are near the margin or at a binding limit.

To price a column is to compute its reduced cost. A column's balance row is the first equation that
holds it: its node's power balance, or the equation that defines a restated state. For most columns
no other binding row holds them. Their reduced costs then follow from that row's dual alone, so
pivots leave them out, and they are priced only when they are needed.

Each balance row keeps its columns in a merit order, sorted by their break-even prices. The ratio
test is given the part of that order that begins at the row's present dual and is just long enough.

Invariants:
    - A column that has a balance row is left out exactly when no other binding row holds it.
      `other_binding` counts those rows.
    - In a balance row, the entries of the columns that are left out come last, from
      `Basis.priced_end` on.
    - The stored reduced costs of a column that is left out may be out of date.
"""

from typing import NamedTuple

import numpy as np

from tlmp_gym.arrays import Records, fields
from tlmp_gym.clearing.interval import SAME_PRICE, entry_range, sum_count
from tlmp_gym.clearing.revised.basis import Basis, column_count, is_row
from tlmp_gym.jit import allocating, inlined, kernel, unsigned

# Prices this close are listed together, so the ratio test sees all that it might treat as tied.
_NEAR = 100 * SAME_PRICE

# A step of a merit order is one column, with its break-even price and its balance coefficient.
STEP = fields("price coefficient", "column")
# Where a row's steps start and end, and where among them its price was last found.
_SPAN = fields("", "start margin end")
# A column's balance row, or -1, and the place of its entry there among `Basis.rows.entries`.
_BALANCE = fields("", "row_index place")


class MeritOrders(NamedTuple):
    """The merit orders of all balance rows. Any other row has an empty span."""

    steps: Records  # each balance row's movable columns in turn, by rising price
    spans: Records  # [row index]
    balances: Records  # [column]


@allocating
def new_merit_orders(basis: Basis) -> MeritOrders:
    """Allocate the merit orders, which `start_partial_pricing` fills."""
    return MeritOrders(
        steps=np.empty(column_count(basis), STEP),
        spans=np.empty(sum_count(basis.rows), _SPAN),
        balances=np.empty(column_count(basis), _BALANCE),
    )


@kernel
def start_partial_pricing(basis: Basis, merit: MeritOrders) -> None:
    """Build the merit orders, from a basis in which no column is left out yet.

    The first binding row that holds a column is taken as its balance row.
    """
    for column in range(column_count(basis)):
        merit.balances[column]["row_index"] = -1
        # The count starts at -1, so that the first binding row, the balance, is not counted.
        basis.duals[column]["other_binding"] = -1
    step_count = 0
    for row_index in range(sum_count(basis.rows)):
        span = merit.spans[row_index]
        span["start"] = step_count
        span["margin"] = step_count
        # A row has a slot in the reduced basis if it is binding, and a column if it is basic.
        is_binding = basis.duals[column_count(basis) + row_index]["slot"] >= 0
        if is_binding:
            step_count = _add_steps(basis, merit, row_index, step_count)
        span["end"] = step_count
        sort_steps(merit.steps[span["start"] : step_count])
    for column in range(column_count(basis)):
        if basis.duals[column]["other_binding"] == 0:
            _leave_out(basis, merit, column)


@inlined
def _add_steps(basis: Basis, merit: MeritOrders, row_index: int, step_count: int) -> int:
    """Count a binding row for each of its columns, and return the new step count.

    It becomes the balance row of those columns that have none yet.
    """
    for k in entry_range(basis.rows, row_index):
        column = basis.rows.entries[k]["variable"]
        coefficient = basis.rows.entries[k]["coefficient"]
        dual = basis.duals[column]
        dual["other_binding"] += 1
        if dual["other_binding"] > 0:
            continue
        merit.balances[column]["row_index"] = row_index
        merit.balances[column]["place"] = k
        can_move = dual["side"] != 0.0 or dual["slot"] >= 0
        if can_move:
            step = merit.steps[step_count]
            step["price"] = basis.variables[column]["cost"] / coefficient
            step["coefficient"] = coefficient
            step["column"] = column
            step_count += 1
    return step_count


@kernel
def sort_steps(steps: Records) -> None:
    """Sort steps in place by rising price.

    This is Shell's sort, since Numba's own sort takes seconds to compile.
    """
    stride = len(steps)
    while stride > 1:
        stride = stride // 3 + 1 if stride > 2 else 1
        for k in range(stride, len(steps)):
            price = steps[k]["price"]
            coefficient = steps[k]["coefficient"]
            column = steps[k]["column"]
            place = k
            while place >= stride and steps[unsigned(place - stride)]["price"] > price:
                steps[unsigned(place)] = steps[unsigned(place - stride)]
                place -= stride
            step = steps[unsigned(place)]
            step["price"] = price
            step["coefficient"] = coefficient
            step["column"] = column


@inlined
def include_columns_of(basis: Basis, merit: MeritOrders, row: int) -> None:
    """Price the columns of a row that is about to become binding, and show them to pivots."""
    row_index = row - column_count(basis)
    for k in entry_range(basis.rows, row_index):
        column = basis.rows.entries[unsigned(k)]["variable"]
        balance = merit.balances[unsigned(column)]
        if balance["row_index"] < 0 or balance["row_index"] == row_index:
            continue
        dual = basis.duals[unsigned(column)]
        dual["other_binding"] += 1
        if dual["other_binding"] == 1:
            if dual["side"] != 0.0:
                coefficient = basis.rows.entries[unsigned(balance["place"])]["coefficient"]
                _price(basis, column, column_count(basis) + balance["row_index"], coefficient)
            _include(basis, merit, column)


@inlined
def leave_out_columns_of(basis: Basis, merit: MeritOrders, row: int) -> None:
    """After a row has ceased to bind, leave out its columns that now have only their balance."""
    row_index = row - column_count(basis)
    for k in entry_range(basis.rows, row_index):
        column = basis.rows.entries[unsigned(k)]["variable"]
        balance = merit.balances[unsigned(column)]
        if balance["row_index"] < 0 or balance["row_index"] == row_index:
            continue
        dual = basis.duals[unsigned(column)]
        dual["other_binding"] -= 1
        if dual["other_binding"] == 0:
            _leave_out(basis, merit, column)


@inlined
def _include(basis: Basis, merit: MeritOrders, column: int) -> None:
    row_index = unsigned(merit.balances[unsigned(column)]["row_index"])
    _swap_entry(basis, merit, column, basis.priced_end[row_index])
    basis.priced_end[row_index] += 1


@inlined
def _leave_out(basis: Basis, merit: MeritOrders, column: int) -> None:
    row_index = unsigned(merit.balances[unsigned(column)]["row_index"])
    basis.priced_end[row_index] -= 1
    _swap_entry(basis, merit, column, basis.priced_end[row_index])


@inlined
def _swap_entry(basis: Basis, merit: MeritOrders, column: int, place: int) -> None:
    """Swap a column's entry in its balance row with the entry of that row that is at `place`."""
    balance = merit.balances[unsigned(column)]
    entry = basis.rows.entries[unsigned(balance["place"])]
    other = basis.rows.entries[unsigned(place)]
    other_balance = merit.balances[unsigned(other["variable"])]
    # The other column may have a different balance row.
    if other_balance["row_index"] == balance["row_index"]:
        other_balance["place"] = balance["place"]
    balance["place"] = place
    entry["variable"], other["variable"] = other["variable"], entry["variable"]
    entry["coefficient"], other["coefficient"] = other["coefficient"], entry["coefficient"]


@inlined
def _price(basis: Basis, column: int, balance_row: int, coefficient: float) -> None:
    """Compute the reduced costs of a column whose only binding row is its balance."""
    dual = basis.duals[unsigned(column)]
    prices = basis.duals[unsigned(balance_row)]
    dual["reduced"] = basis.variables[unsigned(column)]["cost"] - prices["reduced"] * coefficient
    dual["arbitrary_reduced"] = dual["arbitrary_cost"] - prices["arbitrary_reduced"] * coefficient


@inlined
def add_marginal_columns(
    basis: Basis, merit: MeritOrders, leaving: int, direction: float, gap: float
) -> None:
    """Add to the pivot row those columns, of the ones left out, that the ratio test may reach.

    The leaving variable must rise by `gap` if `direction` is 1, and fall by it if that is -1. Each
    merit order that affects it adds columns until their combined range closes the gap, and then
    those that are nearly tied with the last.
    """
    if is_row(basis, leaving):
        _add_from_row(basis, merit, leaving, factor=1.0, direction=direction, gap=gap)
    for k in range(basis.counts[0]["btran"]):
        row = basis.binding_rows[basis.btran[k]["slot"]]
        _add_from_row(basis, merit, row, -basis.btran[k]["value"], direction, gap)


@inlined
def _add_from_row(
    basis: Basis, merit: MeritOrders, row: int, factor: float, direction: float, gap: float
) -> None:
    """Walk one row's merit order from its price, and add columns to the pivot row.

    The leaving variable moves by `factor` for each unit of this row's sum. So a column's `rate`,
    which is its entry in the pivot row, is `factor` times its coefficient here.
    """
    row_index = unsigned(row - column_count(basis))
    span = merit.spans[row_index]
    if span["start"] == span["end"]:
        return
    # The dual step raises the row's price if `way` is 1, and lowers it if `way` is -1.
    way = 1 if direction * factor > 0 else -1
    margin = _find_margin(merit, row_index, basis.duals[unsigned(row)]["reduced"] - way * _NEAR)
    first = margin if way > 0 else margin - 1
    stop = span["end"] if way > 0 else span["start"] - 1

    # Prices are compared after multiplying by `way`, so that they always rise along the walk.
    last_price = np.inf
    count = basis.counts[0]["pivot_row"]
    for k in range(first, stop, way):
        step = merit.steps[unsigned(k)]
        if way * step["price"] > last_price:
            break
        column = step["column"]
        coefficient = step["coefficient"]
        dual = basis.duals[unsigned(column)]
        # This holds if moving the column off its bound takes the leaving variable to its own.
        narrows_gap = way * dual["side"] * coefficient > 0
        if narrows_gap and dual["other_binding"] == 0:
            _price(basis, column, row, coefficient)
            dual["rate"] = factor * coefficient
            basis.pivot_row[unsigned(count)] = column
            count += 1
            primal = basis.variables[unsigned(column)]
            gap -= abs(dual["rate"]) * (primal["upper"] - primal["lower"])
            if gap < 0:
                last_price = min(last_price, way * step["price"] + _NEAR)
    basis.counts[0]["pivot_row"] = count


@inlined
def _find_margin(merit: MeritOrders, row_index: int, price: float) -> int:
    """Return the index of a row's first step at or above `price`, or else its span's end.

    The search starts where the last one ended.
    """
    span = merit.spans[row_index]
    place = span["margin"]
    while place < span["end"] and merit.steps[unsigned(place)]["price"] < price:
        place += 1
    while place > span["start"] and merit.steps[unsigned(place - 1)]["price"] >= price:
        place -= 1
    span["margin"] = place
    return place
