"""A bid in words, with a schedule shown as its periods."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tlmp_agents.search.keys import level_spans

# A fixed bid keeps the digits that decide a tie. A mean of many bids needs few.
FIXED_DIGITS = 8
MEAN_DIGITS = 4


def bid_text(
    bid: Mapping[str, Any],
    truth: Mapping[str, Any] | None = None,
    mean: bool = False,
    period_hours: float | None = None,
) -> str:
    """Write a bid, as in "cost (hours 1 to 5: 24; then 1,000), ramp_down 0".

    Args:
        bid: Its values by key. Each is a number, or a list by period.
        truth: If this is given, the keys that are true are left out.
        mean: Whether it is the mean of a bid that differs from day to day.
        period_hours: The length of a period. If that is whole hours, a schedule is told in hours.
    """
    digits = MEAN_DIGITS if mean else FIXED_DIGITS
    parts = [
        f"{key} {_value_text(value, digits, period_hours)}"
        for key, value in bid.items()
        if value != (truth or {}).get(key)
    ]
    text = ", ".join(parts) or "truthful"
    return f"on average {text}" if mean else text


def lies_text(row: Mapping[str, Any]) -> str:
    """What a row's bid misreports."""
    misreported = row.get("misreported", row["bid"])
    lies = {key: value for key, value in row["bid"].items() if key in misreported}
    return bid_text(lies, mean=row["bid_varies"], period_hours=row.get("period_hours"))


def _value_text(value: Any, digits: int, period_hours: float | None) -> str:
    texts = np.array([f"{number:,.{digits}g}" for number in np.atleast_1d(value)])
    *earlier, (last_start, _) = level_spans(texts)
    if not earlier:
        return str(texts[0])
    levels = [f"{_span_text(start, end, period_hours)}: {texts[start]}" for start, end in earlier]
    return f"({'; '.join(levels)}; then {texts[last_start]})"


def _span_text(start: int, end: int, period_hours: float | None) -> str:
    """Name the periods from `start` up to `end`. Users count hours and periods from 1."""
    word = "period"
    if period_hours and float(period_hours).is_integer():
        word = "hour"
        start *= int(period_hours)
        end *= int(period_hours)
    return f"{word} {end}" if end == start + 1 else f"{word}s {start + 1} to {end}"
