"""The market's properties on random markets with uncertain units and real batteries."""

import numpy as np
import pytest

from agreement import difference
from markets import REAL_TIME_RULES, assert_tlmp_leaves_no_loc, with_day_ahead
from random_markets import (
    any_bid,
    large_market,
    random_bid,
    random_market,
    random_network,
    scheduled_bid,
    with_weather_and_losses,
)
from tlmp_gym import clear, evaluate, load_scenario, settle
from window_oracle import window_cost


def weather_market(seed, draw_market=random_market):
    return with_weather_and_losses(draw_market(seed), seed)


@pytest.mark.parametrize(
    ("other", "draw_market", "lists", "count"),
    [
        ("highs", random_market, False, 40),
        ("highs", random_market, True, 15),
        ("highs", random_network, False, 15),
        ("highs", large_market, False, 1),
        ("pyomo", random_market, False, 12),
    ],
)
def test_the_engines_agree(other, draw_market, lists, count):
    for seed in range(1, count + 1):
        gap, _ = difference(seed, other, draw_market, lists=lists, weather=True)
        assert gap < 1e-5, seed


@pytest.mark.parametrize(("seed", "lists"), [(1504, False), (260, True)])
def test_a_store_clears_when_each_scenario_relaxes_its_minimum_differently(seed, lists):
    gap, day = difference(seed, "highs", lists=lists, weather=True)
    assert any(any(unit["ramp_yielded"]) for unit in day.to_dict()["units"].values())
    assert gap < 1e-5


def test_every_bid_clears_and_tlmp_leaves_no_lost_opportunity():
    def day_with_bids(seed):
        scenario = weather_market(seed, random_network if seed % 5 == 0 else random_market)
        rng = np.random.default_rng(seed)
        bids = {}
        for name, unit in scenario.units.items():
            if seed % 4 == 1:
                bids[name] = any_bid(unit, rng)
            elif seed % 4 == 2:
                bids[name] = scheduled_bid(unit, rng, scenario.market.intervals)
        return clear(scenario, bids, seed)

    assert_tlmp_leaves_no_loc(day_with_bids, days=200, lmp_days_above=40)


def test_no_price_taker_gains_under_tlmp():
    gains_under_lmp = 0
    for seed in range(80):
        scenario = weather_market(seed)
        rng = np.random.default_rng(seed)
        for name, unit in scenario.units.items():
            bids = [random_bid(unit, rng, overstate=False) for _ in range(4)]
            payoffs = evaluate(scenario, name, bids, [seed], rules=["tlmp", "lmp-loc"])
            assert payoffs.gain("tlmp", True).max() < 1e-5, (seed, name)
            gains_under_lmp += payoffs.gain("lmp-loc", True).max() > 1
    assert gains_under_lmp > 10


def test_the_lmp_is_the_marginal_cost_in_an_independent_model():
    step = 0.01
    checked = 0
    for seed in range(45):
        scenario = with_weather_and_losses(random_market(seed), seed, by_hand=True)
        day = clear(scenario, seed=seed)
        t = scenario.market.intervals - 2
        less, same, more = (window_cost(scenario, day, t, move) for move in (-step, 0, step))
        if same is None:  # Some limit had to be relaxed.
            continue
        energy = step * scenario.market.interval_minutes / 60
        assert (same - less) / energy - 1e-3 <= day.lmp[t] <= (more - same) / energy + 1e-3, seed
        checked += 1
    assert checked > 20


@pytest.mark.parametrize("changes", [{"market.joined_days": 2}, {"market.warm_up": True}, {}])
def test_a_truthful_unit_is_never_charged_under_any_rule(changes):
    for seed in range(12):
        scenario = load_scenario(weather_market(seed), changes)
        day = clear(scenario if changes else with_day_ahead(scenario), seed=seed)
        for rule in REAL_TIME_RULES:
            assert not any(unit.deviation_charge for unit in settle(day, rule).units.values())
