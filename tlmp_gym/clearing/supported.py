"""What the solvers assume of an `Interval`.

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
    uses = np.bincount(used, minlength=interval.columns_end)
    if (uses[: interval.carried_end] != 1).any():
        raise ValueError("a variable from `before` must be in exactly one row; call it for each")
    if (uses[interval.bid_columns_end :] != 1).any():
        raise ValueError("a row refers to the slack of another row; it may hold only its own")


def _check_market_rows(interval: Interval) -> None:
    """A limit is left out until the blocks of one interval alone bring it to a bound."""
    first_market_row = interval.bid_rows_end - interval.columns_end
    used = _variables_in(interval.rows, first=first_market_row)
    if (used < interval.carried_end).any():
        raise ValueError("a market row refers to `before`; only a bid row can link two intervals")
    rows = interval.variables[interval.bid_rows_end :]
    is_limit = rows["lazy"] == 1
    if (rows["low"] != rows["high"])[~is_limit].any():
        raise ValueError("a market row that is no limit must be an equation, with low = high")
    slacks = interval.variables[interval.bid_columns_end : interval.columns_end]
    penalties = slacks["cost"].reshape(-1, 2)  # [market row, below | above]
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
    """Whether it is a bid row that holds the state of its own place. Those are never dropped."""
    if not interval.columns_end <= variable < interval.bid_rows_end:
        return False
    row = variable - interval.columns_end
    used = _variables_in(interval.rows, first=row, end=row + 1)
    sources = interval.variables["source"]
    return sources[variable] in sources[used[used < interval.carried_end]]


def _check_dispatch_ties(interval: Interval) -> None:
    """The revised simplex keeps the ties by column, with room for one owner's tie in each."""
    ties = interval.dispatch_ties
    used = _variables_in(ties.sums)
    if ((used < interval.carried_end) | (used >= interval.columns_end)).any():
        raise ValueError("a dispatch tie may hold only blocks and slacks; repeat a row's sum in it")
    owned = _variables_in(ties.sums, first=ties.start[0])
    if len(np.unique(owned)) < len(owned):
        raise ValueError(
            "a column is in two dispatch ties of owners; keep it in one, "
            "or move the other to the common ties in dispatch_ties[None]"
        )


def _variables_in(sums: Sums, first: int = 0, end: int = -1) -> Ints:
    """The variables of the sums from `first` up to `end`, or by default up to the last."""
    return sums.entries["variable"][sums.start[first] : sums.start[end]]
