"""Environments in which an action has a value for each period."""

import gymnasium as gym
import numpy as np
import pytest

import tlmp_gym
from markets import generator, market, store
from tlmp_gym import InputError, clear, load_scenario, settle

BIDDING = "tlmp_gym/Bidding-v0"


def test_an_action_runs_key_by_key():
    bounds = {"cost": (30, 40), "ramp": (15, 25)}
    env = gym.make(BIDDING, scenario="case3", unit="G2", bounds=bounds, periods=3)
    env.reset(seed=0)
    *_, info = env.step([-1, 0, 1, 1, 1, -1])
    assert info["bid"] == {"cost": [30, 35, 40], "ramp": [25, 25, 15]}
    assert env.unwrapped.bounds == bounds


def test_a_soc_limit_and_a_true_series_keep_their_one_number():
    units = {"S": store([5, 6], 1, 10, 20), "B": generator(50, 500)}
    env = gym.make(BIDDING, scenario=market([100] * 2, units), unit="S", periods=2)
    env.reset(seed=0)
    *_, info = env.step(env.action_space.sample())
    sizes = {key: np.size(value) for key, value in info["bid"].items()}
    assert sizes == {
        "cost": 1,
        "capacity": 2,
        "charge_value": 2,
        "charge_capacity": 2,
        "soc_max": 1,
    }


@pytest.mark.parametrize(
    ("name", "changes", "unit", "options"),
    [
        ("case3", {}, "G2", {}),
        ("case3", {}, "ESR", {"wide": True}),
        ("case3", {"market.joined_days": 2}, "ESR", {}),
        ("case3", {"mitigation": {}}, "G1", {"wide": True}),
        ("pjm5", {}, "E", {"bids": {"C": {"cost": [30, 35, 33]}}}),
    ],
)
@pytest.mark.parametrize("price_taker", [False, True])
def test_a_schedule_is_paid_what_clear_and_settle_pay_it(name, changes, unit, options, price_taker):
    scenario = load_scenario(name, changes)
    env = gym.make(
        BIDDING, scenario=scenario, unit=unit, periods=4, price_taker=price_taker, **options
    )
    env.action_space.seed(0)
    for seed in range(4):
        env.reset(seed=seed)
        action = env.action_space.sample()
        steps = [env.step(action) for _ in range(scenario.market.joined_days)]
        *_, info = steps[0]
        day = clear(scenario, options.get("bids", {}) | {unit: info["bid"]}, seed)
        profit = settle(day, "lmp-loc", price_taker).units[unit].profit
        assert np.mean([reward for _, reward, *_ in steps]) == pytest.approx(profit)


def test_the_vector_environment_equals_gymnasiums_own():
    results = []
    for mode in ("sync", "vector_entry_point"):
        envs = gym.make_vec(BIDDING, 3, mode, scenario="case3", unit="ESR", periods=2)
        envs.reset(seed=0)
        envs.action_space.seed(0)
        _, rewards, _, _, info = envs.step(envs.action_space.sample())
        results.append((rewards.tolist(), info["bid"]["cost"].tolist()))
    assert results[0] == results[1]


def test_each_player_of_the_parallel_environment_gets_the_periods():
    scenario = market([10, 10], {"A": generator(20, 100), "B": generator(30, 100)})
    bounds = {"A": {"cost": (25, 35)}, "B": {"cost": (32, 40)}}
    env = tlmp_gym.parallel_env(scenario, rule="lmp", price_taker=False, bounds=bounds, periods=2)
    env.reset(seed=0)
    _, rewards, *_ = env.step({"A": [-1, 1], "B": [1, -1]})
    assert rewards == pytest.approx({"A": 10 * 5, "B": 10 * 2})


def test_a_wide_charge_value_is_capped_by_the_cost_of_its_own_period():
    scenario = market([100] * 2, {"S": store(5, 1, 10, 20), "B": generator(50, 500)})
    bounds = {"cost": (10, 30), "charge_value": (0, 40)}
    env = gym.make(BIDDING, scenario=scenario, unit="S", bounds=bounds, wide=True, periods=2)
    env.reset(seed=0)
    *_, info = env.step([-1, 1, 1, 1])
    assert info["bid"]["charge_value"] == [10, 30]


def test_a_block_enters_only_bounds_that_name_it():
    scenario = market([90], {"A": {"cost": [[60, 20], [40, 20]]}, "B": generator(45, 10)})
    for wide in (False, True):
        assert "cost_2" not in tlmp_gym.BiddingEnv(scenario, "A", wide=wide).bounds
    env = tlmp_gym.BiddingEnv(scenario, "A", "lmp", False, bounds={"cost_2": (20, 300)})
    env.reset(seed=0)
    _, reward, *_ = env.step([1])
    assert reward == pytest.approx(22_400)


@pytest.mark.parametrize("periods", [0, 5, 48, 2.0, True, "3"])
def test_periods_must_divide_the_day(periods):
    with pytest.raises(InputError, match="must divide the day's 24 intervals"):
        tlmp_gym.BiddingEnv("case3", "G2", periods=periods)


def test_rebidding_takes_no_periods():
    with pytest.raises(InputError, match="Rebidding-v0 takes no periods"):
        tlmp_gym.RebiddingEnv("case3", "G2", periods=2)
