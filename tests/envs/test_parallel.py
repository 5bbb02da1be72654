import warnings

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from markets import generator, market
from tlmp_gym import InputError, clear, parallel_env, settle


def test_pettingzoos_own_tests_pass_with_generators_and_a_store():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(parallel_env("case3"))
        parallel_seed_test(lambda: parallel_env("case3", {"firm": ["G2", "ESR"], "G1": ["G1"]}))


def test_each_price_taker_takes_the_prices_of_the_day_with_itself_truthful():
    bounds = {"G2": {"cost": (30, 32)}, "G3": {"cost": (28, 29)}}
    env = parallel_env("g3", ["G2", "G3"], "lmp", bounds=bounds)
    env.reset(seed=0)
    rewards = env.step({"G2": [1], "G3": [1]})[1]
    # G2 is paid 25 and 30 for 49 and 99 MW. G3 is paid 25 and G2's 32 for 0.2 and 1 MW.
    assert rewards == pytest.approx({"G2": -5 * 49, "G3": -3 * 0.2 + 4})


def test_a_firm_earns_the_sum_of_its_units():
    env = parallel_env("case3", {"firm": ["G2", "ESR"]}, price_taker=False)
    env.reset(seed=2)
    _, rewards, _, _, infos = env.step({"firm": np.full(8, -0.6)})
    bids = {"G2": {}, "ESR": {}}
    for key, value in infos["firm"]["bid"].items():
        unit, parameter = key.split(".")
        bids[unit][parameter] = value
    units = settle(clear("case3", bids, seed=2), "lmp-loc").units
    assert rewards["firm"] == pytest.approx(units["G2"].profit + units["ESR"].profit)
    assert env.agents == []


def test_twins_earn_the_same_on_average_with_seeded_ties():
    twins = dict.fromkeys("AB", generator(20, 100))
    earned = {}
    for order in ("seeded", "listed"):
        env = parallel_env(market([50], twins, tie_break=order), rule="lmp", price_taker=False)
        env.reset(seed=0)
        days = []
        for _ in range(2000):
            env.reset()
            rewards = env.step(dict.fromkeys("AB", (1, 1)))[1]
            days.append(rewards)
        earned[order] = [np.mean([day[name] for day in days]) for name in "AB"]
    assert earned["listed"] == [1000, 0]  # 50 MW at 40, for a cost of 20
    assert earned["seeded"] == pytest.approx([500, 500], abs=35)  # three standard errors


def test_a_unit_has_one_owner_and_every_agent_must_act():
    with pytest.raises(InputError, match="only one agent"):
        parallel_env("g3", {"a": ["G1", "G2"], "b": ["G2"]})
    env = parallel_env("g3")
    env.reset(seed=0)
    with pytest.raises(InputError, match="one action for each"):
        env.step({"G3": [0, 0]})
