"""What the solvers assume of an `Interval`, which is one interval's LP as sparse data.

1. A row is a sum of columns. A carried variable or a slack is in exactly one row.
2. A market row holds nothing from the interval before, and gives way at a finite price. It is
   either an equation, or a limit whose penalties are above zero.
3. The state holds only blocks, and running totals such as a store's state of charge (SOC).
4. A dispatch tie holds only blocks and slacks, and no column is in two ties of owners.

Compiled code checks no index, so an interval that broke one of these rules could crash it, or give
a wrong dispatch in silence. Each is refused when the interval is built, whatever the engine.
"""

import numpy as np

from tlmp_gym.arrays import Ints
from tlmp_gym.clearing.interval import Interval, Sums


def check_supported(interval: Interval) -> None:
    """Raise a `ValueError` that names the first rule which the `interval` breaks."""
    _check_rows(interval)
    _check_market_rows(interval)
    _check_state(interval)
    _check_dispatch_ties(interval)


def _check_rows(interval: Interval) -> None:
    """The solvers take rows as sums of columns, and drop a column with the one row it is for."""
    used = _variables_in(interval.rows)
    if (used >= interval.columns_end).any():
        raise ValueError("a row refers to another row of its interval; repeat that row's sum in it")

    rows_per_column = np.bincount(used, minlength=interval.columns_end)
    rows_per_carried = rows_per_column[: interval.carried_end]
    rows_per_slack = rows_per_column[interval.bid_columns_end :]
    if (rows_per_carried != 1).any():
        raise ValueError("a variable from `before` must be in exactly one row; call it for each")
    if (rows_per_slack != 1).any():
        raise ValueError("a row refers to the slack of another row; it may hold only its own")


def _check_market_rows(interval: Interval) -> None:
    """A limit is a lazy constraint, and `lazy.py` checks it from one interval's blocks alone."""
    first_market_row = interval.bid_rows_end - interval.columns_end
    used = _variables_in(interval.rows, first=first_market_row)
    if (used < interval.carried_end).any():
        raise ValueError("a market row refers to `before`; only a bid row can link two intervals")

    rows = interval.variables[interval.bid_rows_end :]
    is_limit = rows["lazy"] == 1
    is_equation = rows["low"] == rows["high"]
    if not (is_limit | is_equation).all():
        raise ValueError("a market row that is no limit must be an equation, with low = high")

    slacks = interval.variables[interval.bid_columns_end : interval.columns_end]
    penalties = slacks["cost"].reshape(-1, 2)  # [market row, below or above]
    if not np.isfinite(penalties).all() or (penalties[is_limit] <= 0).any():
        raise ValueError("a market row's penalties must be finite, and a limit's above zero")


def _check_state(interval: Interval) -> None:
    """The next interval reads the state, so nothing in it may be left out of a window."""
    for variable in _variables_in(interval.state).tolist():
        is_block = interval.carried_end <= variable < interval.bid_columns_end
        if not is_block and not _is_running_total(interval, variable):
            raise ValueError(
                "the state may hold only blocks, and bid rows that add to their own state, "
                "as a SOC does"
            )


def _is_running_total(interval: Interval, variable: int) -> bool:
    """Whether it is a bid row that adds to the earlier state of its own place, as a SOC does.

    Presolve never drops such a row.
    """
    is_bid_row = interval.columns_end <= variable < interval.bid_rows_end
    if not is_bid_row:
        return False
    row = variable - interval.columns_end
    used = _variables_in(interval.rows, first=row, end=row + 1)
    carried = used[used < interval.carried_end]
    places = interval.variables["source"]
    return places[variable] in places[carried]


def _check_dispatch_ties(interval: Interval) -> None:
    """The revised simplex keeps the ties by column, with room for one owner's tie in each."""
    ties = interval.dispatch_ties
    used = _variables_in(ties.sums)
    if ((used < interval.carried_end) | (used >= interval.columns_end)).any():
        raise ValueError("a dispatch tie may hold only blocks and slacks; repeat a row's sum in it")

    common_tie_count = ties.start[0]
    in_owners_ties = _variables_in(ties.sums, first=common_tie_count)
    if len(np.unique(in_owners_ties)) < len(in_owners_ties):
        raise ValueError(
            "a column is in two dispatch ties of owners; keep it in one, "
            "or move the other to the common ties in dispatch_ties[None]"
        )


def _variables_in(sums: Sums, first: int = 0, end: int = -1) -> Ints:
    """The variables of the sums from `first` up to `end`, or by default up to the last."""
    return sums.entries["variable"][sums.start[first] : sums.start[end]]
