"""A bid in words, set against the truth. The words are rounded, and JSON and CSV are not."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from tlmp_agents.search.keys import level_spans
from tlmp_gym.scenario.parameters import DAY_AHEAD_PREFIX, Parameter, is_day_ahead_key, parameter_of
from tlmp_gym.scenario.player import Player
from tlmp_gym.scenario.small import unshrunk
from tlmp_gym.scenario.unit import Unit

PRICE_DECIMALS = 2
LIMIT_DIGITS = 3
MOST_EXTRA_DIGITS = 5
MOST_LEVELS = 8  # A schedule with more steps than this is only summed up.
TRUTHFUL = "truthful"

# This has the true value of each key of a bid, at the unit's own size. A series is a list.
Truth = Mapping[str, float | list[float]]


def true_values(unit: Unit, keys: Iterable[str]) -> dict[str, float | list[float]]:
    """Return a unit's `Truth` for these keys.

    It leaves out a key that has no one true value, as "ramp" has none if the two limits differ.
    """
    truth: dict[str, float | list[float]] = {}
    for key in keys:
        series, *others = (part.true_series(unit) for part in parameter_of(key).parts)
        if all(other == series for other in others):
            truth[key] = series[0] if len(set(series)) == 1 else series
    return truth


def truth_of(player: Player) -> dict[str, float | list[float]]:
    """Return the `Truth` for the keys that a player bids. A small copy's is its original's."""
    truth = {}
    for key, axis in player.axes.items():
        for own_key, value in true_values(axis.unit, [axis.parameter.bid_key]).items():
            # Rounding takes away the noise of shrinking a value and enlarging it again.
            truth[key] = np.round(unshrunk(own_key, value), 9).tolist() if player.small else value
    return truth


def bid_parts(
    bid: Mapping[str, Any],
    truth: Truth,
    *,
    small: bool = False,
    mean: bool = False,
    period_hours: float | None = None,
    all_keys: Collection[str] = (),
) -> list[str]:
    """Write each key that a bid misreports, as in "capacity 600 → 459 MW".

    Args:
        bid: Its values by key. Each is a number, or a list by period.
        truth: The true values. A key that it lacks is written without one.
        small: Whether the bid is a small copy's. It is then written at its original's size.
        mean: Whether it is the mean of a bid that differs from day to day.
        period_hours: The length of a period. If that is whole hours, a schedule is told in hours.
        all_keys: If `bid` is only a part of a bid, the keys of the whole.

    Returns:
        A text for each such key, or the one word "truthful" if there is none.
    """
    parts = []
    for key, value in bid.items():
        stated = np.asarray(unshrunk(key, value) if small else value)
        text = _key_text(key, key_label(key, all_keys or bid), stated, truth.get(key), period_hours)
        if text:
            parts.append(text)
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
        all_keys=row["bid"],
    )


def misreport_text(row: Mapping[str, Any], truth: Truth) -> str:
    """Write what a row's bid misreports, for use within a sentence."""
    return ", ".join(misreport_parts(row, truth))


def key_label(key: str, all_keys: Collection[str]) -> str:
    """Return what to call a key. One whose day-ahead twin is among `all_keys` is for real time."""
    unit, dot, own_key = key.rpartition(".")
    if is_day_ahead_key(own_key):
        return f"day-ahead {unit}{dot}{own_key.removeprefix(DAY_AHEAD_PREFIX)}"
    has_twin = f"{unit}{dot}{DAY_AHEAD_PREFIX}{own_key}" in all_keys
    return f"real-time {key}" if has_twin else key


def _key_text(
    key: str,
    label: str,
    stated: np.ndarray,
    true: float | list[float] | None,
    period_hours: float | None,
) -> str:
    """Write one key's number or schedule. The text is empty if that is the truth."""
    # A firm's keys begin with the name of the unit.
    parameter = parameter_of(key.rpartition(".")[2])
    if isinstance(true, list) and stated.ndim == 0:
        # One number sets the peak of a true series, whereas a schedule replaces the series.
        label = f"peak {label}"
        true = max(true)
    values = np.atleast_1d(stated)
    if true is not None and _is_same_schedule(values, np.atleast_1d(true)):
        return ""

    extra_digits = 0
    arrow = ""
    if true is not None and not isinstance(true, list):
        extra_digits = _digits_to_tell_apart(parameter, values, true)
        arrow = f"{_rounded(parameter, true, extra_digits)} → "
    texts = np.array([_rounded(parameter, value, extra_digits) for value in values])
    level_count = len(level_spans(texts))
    if level_count > MOST_LEVELS:
        span = f"{texts[values.argmin()]} and {texts[values.argmax()]}"
        schedule = f"({level_count} steps between {span})"
    else:
        schedule = _schedule_text(texts, period_hours)
    return f"{label} {arrow}{schedule} {parameter.unit_of_measure}"


def _is_same_schedule(values: np.ndarray, true: np.ndarray) -> bool:
    """Whether two lists agree once each is spread over equal periods of the day."""
    length = math.lcm(len(values), len(true))
    spread = [np.repeat(each, length // len(each)) for each in (values, true)]
    return np.allclose(spread[0], spread[1], rtol=1e-9, atol=0)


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
