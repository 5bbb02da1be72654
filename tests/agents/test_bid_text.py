"""How a bid is written against the truth."""

import math

import pytest

from markets import generator, market
from tlmp_agents.measurement.bid_text import bid_parts, true_values


@pytest.mark.parametrize(
    ("key", "truth", "value", "text"),
    [
        ("capacity", 600, 458.93, "capacity 600 → 459 MW"),
        ("cost", 10, 19.9999, "cost 10 → 20.00 $/MWh"),
        ("cost", 25, 1000, "cost 25 → 1,000 $/MWh"),
        ("cost", 25, 24.999, "cost 25 → 24.999 $/MWh"),
        ("capacity", 600, 599.97, "capacity 600 → 599.97 MW"),
        ("ramp_down", 0.0125, 0, "ramp_down 0.0125 → 0 MW/h"),
        ("ramp_up", math.inf, 30, "ramp_up no limit → 30 MW/h"),
        ("A.soc_max", 25, 12.549, "A.soc_max 25 → 12.5 MWh"),
        ("cost_2", 20, 300, "cost_2 20 → 300 $/MWh"),
        ("cost", 25, 25, "truthful"),
        ("cost", 25, [25, 25], "truthful"),
    ],
)
def test_a_bid_is_rounded_but_never_to_its_true_value(key, truth, value, text):
    assert bid_parts({key: value}, {key: truth}) == [text]


@pytest.mark.parametrize(
    ("bid", "text"),
    [
        ({"capacity": 50}, "peak capacity 100 → 50 MW"),
        ({"capacity": 100}, "truthful"),
        ({"capacity": [0, 100]}, "truthful"),
        ({"capacity": [100]}, "capacity 100 MW"),
        ({"ramp": 10}, "ramp 10 MW/h"),
    ],
)
def test_a_truth_that_is_not_one_number_is_not_taken_for_one(bid, text):
    solar = generator(0, [0, 100], ramp_up=10, ramp_down=50)
    unit = market([5, 5], {"Solar": solar}).units["Solar"]
    assert bid_parts(bid, true_values(unit, bid)) == [text]


def test_a_small_copy_bids_at_the_size_of_its_original():
    bid = {"cost": 12, "ramp": 0.075, "capacity": 0.6}
    truth = {"cost": 10, "ramp": 150, "capacity": 600}
    assert bid_parts(bid, truth, small=True) == ["cost 10 → 12 $/MWh", "ramp 150 → 75 MW/h"]


@pytest.mark.parametrize(
    ("values", "period_hours", "text"),
    [
        ([24] * 5 + [1000] * 19, 1, "(hours 1 to 5: 24; then 1,000)"),
        ([1, 2, 2, 3], 6, "(hours 1 to 6: 1; hours 7 to 18: 2; then 3)"),
        ([1, 2, 2, 3], 0.5, "(period 1: 1; periods 2 to 3: 2; then 3)"),
        ([7, 7], 12, "7"),
        ([5, 9, 1, 2, 3, 4, 6, 7, 8, 8, 8, 8], 2, "(9 steps between 1 and 9)"),
    ],
)
def test_a_schedule_is_shown_as_periods(values, period_hours, text):
    (part,) = bid_parts({"cost": values}, {"cost": 25}, period_hours=period_hours)
    assert part == f"cost 25 → {text} $/MWh"
