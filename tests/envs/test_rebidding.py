import gymnasium as gym
import numpy as np
import pytest

from markets import REAL_TIME_RULES, generator, market
from random_markets import random_market
from tlmp_gym import load_scenario


def play(actions, seed=0, **options):
    env = gym.make("tlmp_gym/Rebidding-v0", **options)
    env.reset(seed=seed)
    steps = [env.step(action) for action in actions]
    assert [step[2] for step in steps] == [False] * (len(steps) - 1) + [True]
    return [step[0] for step in steps], [step[1] for step in steps], steps[-1][4]


@pytest.mark.parametrize("rule", REAL_TIME_RULES)
def test_a_constant_action_earns_what_one_bid_for_the_day_earns(rule):
    for seed in range(60):
        scenario = random_market(seed) if seed > 3 else load_scenario("case3")
        options = {
            "scenario": scenario,
            "unit": list(scenario.units)[-1 - seed % 2 % len(scenario.units)],
            "rule": rule,
            "price_taker": seed % 4 < 2,
            "reward": "gain" if seed % 5 == 0 else "profit",
        }
        daily = gym.make("tlmp_gym/Bidding-v0", **options)
        daily.reset(seed=seed)
        action = np.random.default_rng(seed).uniform(-1, 1, daily.action_space.shape)
        _, rewards, _ = play([action] * scenario.market.intervals, seed, **options)
        assert sum(rewards) == pytest.approx(daily.step(action)[1], abs=1e-6), seed


def test_uplift_comes_last_from_the_bids_in_force_in_each_interval():
    # G3 bids 29 and then 28, and runs 0.2 and 1 at prices of 25 and 30. By its bids that earns
    # -4 x 0.2 + 2 x 1 = 1.2, and 0 then 0.8 would have earned 1.6.
    options = {"scenario": "g3", "unit": "G3", "bounds": {"cost": (28, 29)}}
    _, rewards, info = play([[1], [-1]], **options)
    assert rewards == pytest.approx([-3 * 0.2, 2 + 0.4])
    assert (info["uplift"], info["profit"]) == pytest.approx((0.4, 1.8))


def test_the_agent_sees_time_state_prices_and_the_last_public_forecast():
    units = {"A": generator(20, 100), "B": generator(40, 100)}
    scenario = market([150, 50, 100], units, 2, {"paths": [[[60], [80]], [[100]], [[]]]})
    options = {
        "scenario": scenario,
        "unit": "B",
        "bounds": {"cost": (40, 45)},
        "price_taker": False,
    }
    seen = play([[1]] * 3, **options)[0][0]
    # Prices are in units of the mean cost, 30; demand in standard deviations from its mean.
    assert seen == pytest.approx(
        [1 / 3, 0.5, 0, 0, 1.5, 0, 0, 1.5, 0, 0, -30 / np.std([150, 50, 100])]
    )
