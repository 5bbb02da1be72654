"""A bid in words, set against the truth. The words are rounded, and JSON and CSV are not."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tlmp_agents.search.keys import level_spans
from tlmp_gym.scenario.parameters import Parameter, parameter_of, true_value
from tlmp_gym.scenario.player import Player
from tlmp_gym.scenario.small import unshrunk

PRICE_DECIMALS = 2
LIMIT_DIGITS = 3
MOST_EXTRA_DIGITS = 5
TRUTHFUL = "truthful"

Truth = Mapping[str, float]  # the true value of each key of a bid, at the unit's own size


def truth_of(player: Player) -> dict[str, float]:
    """Return the true value of each key that a player bids. A small copy's are its original's."""
    truth = {}
    for key, axis in player.axes.items():
        value = true_value(axis.unit, axis.parameter.key)
        # Rounding takes away the noise of shrinking a value and enlarging it again.
        truth[key] = round(float(unshrunk(key, value)), 9) if player.small else value
    return truth


def bid_parts(
    bid: Mapping[str, Any],
    truth: Truth,
    *,
    small: bool = False,
    mean: bool = False,
    period_hours: float | None = None,
) -> list[str]:
    """Write each key that a bid misreports, as in "capacity 600 → 459 MW".

    Args:
        bid: Its values by key. Each is a number, or a list by period.
        truth: The true values. A key that it lacks is written without one.
        small: Whether the bid is a small copy's. It is then written at its original's size.
        mean: Whether it is the mean of a bid that differs from day to day.
        period_hours: The length of a period. If that is whole hours, a schedule is told in hours.

    Returns:
        A text for each such key, or the one word "truthful" if there is none.
    """
    parts = []
    for key, value in bid.items():
        values = np.atleast_1d(unshrunk(key, value) if small else value)
        is_true = key in truth and np.allclose(values, truth[key], rtol=1e-9, atol=0)
        if not is_true:
            parts.append(_key_text(key, values, truth.get(key), period_hours))
    if not parts:
        return [TRUTHFUL]
    if mean:
        parts[0] = f"on average {parts[0]}"
    return parts


def misreport_parts(row: Mapping[str, Any], truth: Truth) -> list[str]:
    """Return the `bid_parts` of a row's bid."""
    misreported = row.get("misreported", row["bid"])
    return bid_parts(
        {key: value for key, value in row["bid"].items() if key in misreported},
        truth,
        small="unit_mw" in row,
        mean=row["bid_varies"],
        period_hours=row.get("period_hours"),
    )


def misreport_text(row: Mapping[str, Any], truth: Truth) -> str:
    """Write what a row's bid misreports, for use within a sentence."""
    return ", ".join(misreport_parts(row, truth))


def _key_text(key: str, values: np.ndarray, true: float | None, period_hours: float | None) -> str:
    # A firm's keys begin with the name of the unit.
    parameter = parameter_of(key.rpartition(".")[2])
    extra_digits = 0 if true is None else _digits_to_tell_apart(parameter, values, true)
    texts = np.array([_rounded(parameter, value, extra_digits) for value in values])
    stated = _schedule_text(texts, period_hours)
    if true is not None:
        stated = f"{_rounded(parameter, true, extra_digits)} → {stated}"
    return f"{key} {stated} {parameter.unit_of_measure}"


def _digits_to_tell_apart(parameter: Parameter, values: np.ndarray, true: float) -> int:
    """The fewest extra digits with which no false value reads like the true one."""
    false_values = values[~np.isclose(values, true, rtol=1e-9, atol=0)]
    for extra_digits in range(MOST_EXTRA_DIGITS):
        shown_truth = round(true, _decimals(parameter, true, extra_digits))
        shown = [round(value, _decimals(parameter, value, extra_digits)) for value in false_values]
        if shown_truth not in shown:
            return extra_digits
    return MOST_EXTRA_DIGITS


def _decimals(parameter: Parameter, value: float, extra_digits: int) -> int:
    """A price is rounded to the cent, and a limit to a few significant digits."""
    if parameter.is_price:
        return PRICE_DECIMALS + extra_digits
    if value == 0 or math.isinf(value):
        return 0
    digits_before_point = math.floor(math.log10(abs(value))) + 1
    return max(0, LIMIT_DIGITS - digits_before_point) + extra_digits


def _rounded(parameter: Parameter, value: float, extra_digits: int) -> str:
    if math.isinf(value):
        return "no limit"
    if float(value).is_integer():
        return f"{value + 0.0:,.0f}"
    decimals = _decimals(parameter, value, extra_digits)
    text = f"{value:,.{decimals}f}"
    if parameter.is_price or decimals == 0:
        return text
    return text.rstrip("0").rstrip(".")


def _schedule_text(texts: np.ndarray, period_hours: float | None) -> str:
    """Write a value for each period, as in "(hours 1 to 5: 24; then 1,000)"."""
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
