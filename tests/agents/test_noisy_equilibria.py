"""Equilibria whose profits are too noisy for the usual days: the reservoir, and the second test."""

from pathlib import Path

import numpy as np
import pytest

from markets import generator, market
from tlmp_agents import find_equilibrium
from tlmp_agents.equilibrium.reservoir import Reservoir
from tlmp_agents.equilibrium.search_days import SearchDays
from tlmp_gym import load_scenario
from tlmp_gym.readers.scenario_files.scenario_file import scenario_text


def test_a_sample_of_the_reservoir_stands_for_it_even_for_a_bid_that_is_no_probe():
    rng = np.random.default_rng(0)
    size = 100_000
    usual = rng.normal(10_000, 2_000, size)
    shortage = np.where(rng.random(size) < 0.01, rng.uniform(100_000, 200_000, size), 0.0)
    probe = usual + shortage
    other_bid = 0.9 * usual + shortage * rng.uniform(0.5, 1.5, size)
    reservoir = Reservoir(np.arange(size))
    reservoir.add_probe(np.array([probe, usual]))

    errors = []
    for _ in range(20):
        days, weights = reservoir.sample(1000, rng)
        assert weights.mean() == pytest.approx(1)
        assert np.mean(probe[days] * weights) == pytest.approx(probe.mean())
        errors.append(np.mean(other_bid[days] * weights) - other_bid.mean())
    # A plain sample would have a standard error of 160,000 * sqrt(0.01 / 1,000), or about 500.
    assert np.sqrt(np.mean(np.square(errors))) < 50


def test_a_reservoir_whose_probe_varies_only_by_rounding_is_sampled_evenly():
    reservoir = Reservoir(np.arange(100))
    reservoir.add_probe(np.array([np.zeros(100), 500 + 1e-12 * (np.arange(100) == 7)]))
    days, weights = reservoir.sample(10, np.random.default_rng(0))
    assert (len(set(days)), weights.tolist()) == (10, pytest.approx([1] * 10))


def test_a_duopoly_with_noisy_demand_is_solved_on_a_reservoir(monkeypatch):
    # Demand averages 90 MW, so either unit can still be sure of 30 MW at the cap on average.
    units = dict.fromkeys("AB", generator(10, 60))
    scenario = load_scenario(market([90], units, shortage_price=100), {"demand.noise": 0.1})
    probes = []
    probe = SearchDays.probe

    def watched_probe(days, cells):
        probes.extend(cells)
        probe(days, cells)

    monkeypatch.setattr(SearchDays, "probe", watched_probe)
    result = find_equilibrium(
        scenario,
        rule="pay-as-bid",
        price_taker=False,
        bounds={name: {"cost": (10, 100)} for name in "AB"},
        method="double-oracle",
        tolerance=0.02,
        search_days=4,
        days=200,
        budget=60,
    )
    assert probes
    assert result.converged
    for row in result.players.values():
        assert row["profit"] == pytest.approx(2700, rel=0.04)


# B serves what A leaves of 130 MW, and sets the LMP. It earns 20 $/MWh on its first 10 MW.
# It can add 0.67 $/MWh to all its 30 MW, which gains a tenth of that profit.
NOISY_MARKET = load_scenario(
    market([130], {"A": generator(5, 100), "B": generator([[10, 10], [90, 30]], 100)}),
    {"demand.noise": 0.04, "strategy.B.cost": [10, 10 + 2 / 3]},
)


def truthful_play_tested(tolerance, scenario=NOISY_MARKET):
    return find_equilibrium(
        scenario,
        ["B"],
        rule="lmp",
        price_taker=False,
        rounds=0,
        tolerance=tolerance,
        nash_share=1,
        days=30,
        budget=40,
    )


@pytest.mark.parametrize(
    ("tolerance", "is_measured_again", "converged"),
    [(0.05, False, False), (0.097, True, False), (0.103, True, True), (0.2, False, True)],
)
def test_a_gain_is_measured_again_if_its_interval_lies_across_the_allowance(
    tolerance, is_measured_again, converged
):
    result = truthful_play_tested(tolerance)
    row = result.players["B"]
    assert (row["days"] > 30, result.converged) == (is_measured_again, converged)
    if is_measured_again:
        assert (row["profit"], row["gain"]) == pytest.approx((200, 20), rel=0.02)


def test_days_that_are_drawn_from_a_few_dates_get_no_second_test():
    dated = load_scenario(NOISY_MARKET, {"demand.values": [120, 120, 130, 130, 140, 140]})
    row = truthful_play_tested(tolerance=0.1, scenario=dated).players["B"]
    assert row["gain_low"] < row["allowance"] < row["gain_high"]
    assert row["days"] == 30


def test_the_upper_end_of_a_remaining_gain_must_be_within_the_allowance():
    row = truthful_play_tested(tolerance=0.1).players["B"]
    half_width = row["gain_high"] - row["gain"]
    for margin, converged in ((0.5 * half_width, False), (1.5 * half_width, True)):
        result = truthful_play_tested(tolerance=(row["gain"] + margin) / row["profit"])
        assert result.converged == converged


def test_the_command_says_on_how_many_days_a_gain_was_measured_again(cli):
    Path("market.toml").write_text(scenario_text(NOISY_MARKET))
    options = "--unit B --rule lmp --price-maker --rounds 0 --days 30 --budget 40 --tolerance 0.1"
    text = " ".join(cli("equilibrium", "market.toml", *options.split()).out.split())
    assert "30 days left that test open for B" in text
    assert "measured again on 480 new days" in text
