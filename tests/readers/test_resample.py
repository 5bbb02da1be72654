import numpy as np
import pytest

from tlmp_gym.errors import InputError
from tlmp_gym.readers.load_series.load import LoadSeries, resample


def series_of(values, minutes, clocks=None):
    starts = clocks and np.array([f"2024-11-03T{clock}" for clock in clocks], "datetime64[s]")
    return LoadSeries(np.array(values, dtype=float), minutes, "load", starts, ())


@pytest.mark.parametrize(
    ("values", "old", "new", "expected"),
    [
        ([10, 20, 30, 50], 30, 60, [15, 40]),
        ([10, 20], 60, 20, [10, 10, 10, 20, 20, 20]),
        ([30, 60, 90], 10, 15, [40, 80]),
        ([30, 60], 15, 10, [30, 45, 60]),
    ],
)
def test_energy_is_preserved(values, old, new, expected):
    result = resample(series_of(values, old), new)
    assert result.values == pytest.approx(expected)
    assert result.interval_minutes == new


def test_intervals_follow_the_clock_and_partial_ones_are_dropped():
    result = resample(series_of([1, 10, 20, 1], 30, ["05:30", "06:00", "06:30", "07:00"]), 60)
    assert result.values.tolist() == [15]
    assert result.starts.astype(str).tolist() == ["2024-11-03T06:00:00"]
    assert "Dropped 60 minutes" in result.notes[-1]


def test_starts_keep_a_repeated_hour():
    result = resample(series_of([10, 20], 60, ["01:00", "01:00"]), 30)
    assert [f"{start:%H:%M}" for start in result.starts.tolist()] == ["01:00", "01:30"] * 2


@pytest.mark.parametrize("minutes", [None, 5])
def test_a_series_with_no_interval_or_the_right_one_is_unchanged(minutes):
    series = series_of([10, 20], minutes)
    assert resample(series, 5) is series


@pytest.mark.parametrize("minutes", [60, 1e-9, 0])
def test_impossible_intervals_are_refused(minutes):
    with pytest.raises(InputError, match=r"market\.interval_minutes"):
        resample(series_of([10, 20], 5), minutes)
