"""Several agents that bid interval by interval."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from markets import REAL_TIME_RULES, generator, market
from random_markets import random_market, random_network
from tlmp_gym import InputError, load_scenario, parallel_env

FIRMS = {"firm": ["G2", "ESR"], "G1": ["G1"]}


def test_pettingzoos_own_tests_pass():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(parallel_env("case3", rebidding=True))
        parallel_seed_test(lambda: parallel_env("case3", FIRMS, rebidding=True))


@pytest.mark.parametrize(
    ("price_taker", "expected"),
    [
        # In the first hour A is cheaper and sells 100 MW, and B sets the price at 38. In the second
        # hour they change places, and A sets it at 40.
        (False, [{"A": 100 * 18, "B": 50 * 8}, {"A": 50 * 20, "B": 100 * 10}]),
        # With B truthful the first price is 30, and with A truthful the second is B's 32.
        (True, [{"A": 100 * 18, "B": 0}, {"A": 50 * 12, "B": 100 * 10}]),
    ],
)
def test_each_interval_is_paid_under_the_bids_made_for_it(price_taker, expected):
    scenario = market([150, 150], {"A": generator(20, 100), "B": generator(30, 100)})
    bounds = {"A": {"cost": (25, 40)}, "B": {"cost": (32, 38)}}
    env = parallel_env(scenario, None, "lmp", price_taker, bounds=bounds, rebidding=True)
    env.reset(seed=0)
    _, first, terminated, _, infos = env.step({"A": [-1], "B": [1]})
    assert (terminated["A"], infos["B"]["bid"]) == (False, {"cost": 38})
    _, second, terminated, _, infos = env.step({"A": [1], "B": [-1]})
    assert [first, second] == [pytest.approx(rewards) for rewards in expected]
    assert infos["A"]["profit"] == pytest.approx(expected[0]["A"] + expected[1]["A"])
    assert (terminated["A"], env.agents) == (True, [])


@pytest.mark.parametrize("rule", REAL_TIME_RULES)
def test_constant_actions_earn_what_one_bid_for_the_day_earns(rule):
    changes = {"market.joined_days": 2, "mitigation": {"impact_on": "both"}}
    scenarios = [load_scenario("case3", changes), random_network(1), *map(random_market, range(4))]
    for seed, scenario in enumerate(scenarios):
        first, *others = scenario.units
        units = {"alone": [first], "firm": others} if others else [first]
        options = {"price_taker": seed % 2 == 0, "reward": "gain" if seed % 3 == 0 else "profit"}
        totals = []
        for rebidding in (False, True):
            env = parallel_env(scenario, units, rule, rebidding=rebidding, **options)
            env.reset(seed=seed)
            rng = np.random.default_rng(seed)
            actions = {
                name: rng.uniform(-1, 1, env.action_space(name).shape) for name in env.agents
            }
            total = np.zeros(len(actions))
            while env.agents:
                observations, rewards, *_ = env.step(actions)
                total += list(rewards.values())
                assert all(observations[name] in env.observation_space(name) for name in actions)
                assert env.state() in env.state_space
            totals.append(total)
        assert totals[1] == pytest.approx(totals[0], abs=1e-5), seed


def test_beside_truthful_agents_one_sees_and_earns_what_it_does_alone():
    alone = gym.make("tlmp_gym/Rebidding-v0", scenario="case3", unit="ESR", rule="tlmp")
    truthful = {"G2": {"cost": (30, 30)}}
    together = parallel_env("case3", ["ESR", "G2"], "tlmp", bounds=truthful, rebidding=True)
    assert alone.reset(seed=3)[0] == pytest.approx(together.reset(seed=3)[0]["ESR"])
    for action in np.random.default_rng(0).uniform(-1, 1, (24, *alone.action_space.shape)):
        observation, reward, *_ = alone.step(action)
        observations, rewards, *_ = together.step({"ESR": action, "G2": [0]})
        assert observations["ESR"] == pytest.approx(observation, abs=1e-6)
        assert rewards["ESR"] == pytest.approx(reward, abs=1e-6)


def test_a_firm_sees_each_of_its_units():
    units = {"A": generator(20, 100), "B": generator(40, 200)}
    bounds = {"A": {"cost": (20, 20)}, "B": {"cost": (45, 45)}}
    options = {"price_taker": False, "bounds": bounds, "rebidding": True}
    env = parallel_env(market([150, 50], units), {"firm": ["A", "B"]}, "pay-as-bid", **options)
    env.reset(seed=0)
    seen = env.step({"firm": [0, 0]})[0]["firm"]
    states = [1, 0, 0, 0.25, 0, 0]
    # Each unit has its LMPs and then its own prices, in units of the mean cost, which is 30.
    prices = np.array([45, 0, 0, 20, 0, 0, 45, 0, 0, 45, 0, 0]) / 30
    assert seen[:-1] == pytest.approx([0.5, *states, *prices])


def test_periods_and_a_flag_that_is_no_flag_are_refused():
    with pytest.raises(InputError, match="take no periods"):
        parallel_env("case3", periods=2, rebidding=True)
    with pytest.raises(InputError, match="rebidding must be True or False"):
        parallel_env("case3", rebidding="no")
