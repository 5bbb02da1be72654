"""The day and the surface with which a report shows why a bid pays."""

import numpy as np
import pytest

from markets import generator, market
from tlmp_agents.measurement.paying_day import gain_parts, paying_day, typical_day
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.studies.report_surfaces import winning_keys


@pytest.mark.parametrize(
    ("gains", "day"),
    [
        ([3, 1, 2, 2.5], 3),
        ([0, 0, 0, 900, 0, 1, 1], 3),  # The plain median would gain nothing.
        ([-50, -40, 7], 2),
    ],
)
def test_the_typical_day_is_one_of_those_that_make_the_gain(gains, day):
    assert typical_day(np.array(gains, dtype=float)) == day


def g3_day(rule, bid):
    experiment = Experiment("g3", [rule])
    player = experiment.player("G3", {key: (value, value) for key, value in bid.items()})
    return paying_day(experiment, player, {"rule": rule, "bid": bid}, seed=0)


def test_the_parts_of_a_gain_are_those_of_the_papers_example():
    # G3 truly costs 28. It makes 0.2 MW at 25 and 1 MW at 30, and with the bid 0.5 MW and 1 MW.
    day = g3_day("lmp-loc", {"cost": 29.5, "ramp": 0.5})
    assert day.truthful.market_profits == pytest.approx([-0.6, 2])
    assert day.misreporting.market_profits == pytest.approx([-1.5, 2])
    assert day.misreporting.claimed_profit == pytest.approx(0.5 * (25 - 29.5) + (30 - 29.5))
    assert gain_parts(day) == pytest.approx({"market": -0.9, "uplift": 2 - 0.2})


def test_energy_that_is_not_delivered_is_a_part_of_its_own():
    day = g3_day("lmp", {"capacity": 2})
    parts = gain_parts(day)
    assert parts["undelivered"] < 0
    assert sum(parts.values()) == pytest.approx(day.misreporting.profit - day.truthful.profit)


def test_the_surface_is_over_the_parameter_that_won():
    # With 10 MW less, A lets B set the price at 50. Its cost and its ramp limit change nothing.
    units = {"A": generator(10, 100, ramp_up=100, ramp_down=100), "B": generator(50, 100)}
    experiment = Experiment(market([95], units), ["lmp"])
    player = experiment.player("A")
    row = {
        "rule": "lmp",
        "price_taker": False,
        "significant": True,
        "gain": 90 * 40,
        "bid": {"cost": 11, "ramp": 90, "capacity": 90},
    }
    assert list(player.bounds) == ["cost", "ramp", "capacity"]
    assert winning_keys(experiment, player, [row], workers=1) == ["capacity", "cost"]
    assert winning_keys(experiment, player, [], workers=1) == ["cost", "ramp"]
