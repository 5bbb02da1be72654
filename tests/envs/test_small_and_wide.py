import gymnasium as gym
import numpy as np
import pytest

from markets import generator, market, store
from random_markets import random_market
from tlmp_gym import InputWarning, clear, load_scenario, parallel_env, settle

SMALL_ESR = {
    "cost": 15.7,
    "capacity": 0.01,
    "charge_value": 13.6,
    "charge_capacity": 0.01,
    "soc_min": 0.0001,
    "soc_max": 0.025,
    "initial_soc": 0.0001,
    "charge_efficiency": 0.95,
}


def make(**options):
    return gym.make("tlmp_gym/Bidding-v0", **options).unwrapped


def test_the_small_unit_is_a_copy_added_by_hand():
    bounds = {"cost": (15.7, 20), "soc_max": (5, 25)}
    env = make(scenario="case3", unit="ESR", rule="tlmp", bounds=bounds, small=True)
    assert env.bounds == {"cost": (15.7, 20), "soc_max": (0.005, 0.025)}
    document = load_scenario("case3").model_dump(exclude_defaults=True)
    document["units"]["copy"] = SMALL_ESR
    for seed in range(5):
        env.reset(seed=seed)
        _, reward, _, _, info = env.step([1, 0])
        profit, truthful = (
            settle(clear(document, {"copy": bid}, seed), "tlmp").units["copy"].profit
            for bid in ({"cost": 20, "soc_max": 0.015}, {})
        )
        assert (reward, info["price_taker"]) == (pytest.approx(profit), False)
        assert info["gain_per_mw"] == pytest.approx((profit - truthful) / 0.01)


def test_blocks_and_series_shrink_too():
    # At 50, its blocks earn 30 on 0.04 MW and 20 on the rest of 0.1, then of 0.05.
    units = {"X": generator([[40, 20], [60, 30]], [100, 50]), "B": generator(50, 500)}
    options = {"scenario": market([300, 300], units), "unit": "X", "small": True}
    env = make(**options, bounds={"capacity": (50, 100)})
    env.reset(seed=0)
    info = env.step([-1])[4]
    assert info["truthful_profit"] == pytest.approx(2 * 30 * 0.04 + 20 * (0.06 + 0.01))
    assert info["profit"] == pytest.approx(30 * 0.04 + 20 * 0.01 + 30 * 0.025)


def test_every_environment_takes_small():
    options = {"scenario": "case3", "rule": "tlmp", "small": True}
    single = make(unit="G2", **options)
    rebidding = gym.make("tlmp_gym/Rebidding-v0", unit="G2", **options)
    many = gym.make_vec("tlmp_gym/Bidding-v0", 1, unit="G2", **options)
    players = parallel_env(units=["G2"], **options)
    action = np.array([-0.4, 1, 1])
    for env in (single, rebidding, many, players):
        env.reset(seed=3)
    expected = single.step(action)[4]["gain_per_mw"]
    assert expected != 0
    assert many.step(action[None])[4]["gain_per_mw"] == [expected]
    assert players.step({"G2": action})[4]["G2"]["gain_per_mw"] == expected
    for _ in range(24):
        info = rebidding.step(action)[4]
    assert info["gain_per_mw"] == pytest.approx(expected)


def test_wide_bounds_are_all_that_can_be_delivered():
    units = {
        "G": generator([[50, 20], [50, 30]], 100, 10, min_output=40),
        "S": store(10, 5, 8, 20, soc_min=2),
    }
    scenario = market([100], units, interval_minutes=30)
    assert make(scenario=scenario, unit="G", wide=True).bounds == {
        "cost": (-150, 990),
        "ramp_up": (0, 10),
        "ramp_down": (0, 10),
        "capacity": (40, 100),
        "min_output": (40, 100),
    }
    assert make(scenario=scenario, unit="S", wide=True).bounds == {
        **dict.fromkeys(["cost", "charge_value"], (-150, 1000)),
        **dict.fromkeys(["ramp_up", "ramp_down", "charge_ramp_up", "charge_ramp_down"], (0, 16)),
        **dict.fromkeys(["capacity", "min_output", "charge_capacity", "min_charge"], (0, 8)),
        **dict.fromkeys(["soc_min", "soc_max"], (2, 20)),
    }
    assert make(scenario="g3", wide=True).bounds["cost"] == (-150, 1000)
    assert make(scenario="g3", wide=True, bounds={"cost": (28, 29)}).bounds == {"cost": (28, 29)}


def test_no_wide_bid_has_prices_that_invite_a_wash_trade():
    capped = 0
    for seed in range(150):
        scenario = random_market(seed)
        for name, unit in scenario.units.items():
            env = make(scenario=scenario, unit=name, wide=True, price_taker=False)
            env.reset(seed=seed)
            env.action_space.seed(seed)
            bid = env.step(env.action_space.sample())[4]["bid"]
            if unit.charges and unit.discharges:
                ceiling = bid["cost"] * unit.charge_efficiency * unit.discharge_efficiency
                assert max(bid["charge_value"], scenario.bid_floor) <= ceiling + 1e-9
                if bid["charge_value"] == pytest.approx(ceiling):
                    capped += 1
    assert capped > 10


def test_bounds_that_reach_below_the_floor_get_a_warning():
    with pytest.warns(InputWarning, match="G3.cost below market.bid_floor"):
        make(scenario="g3", bounds={"cost": (-200, 30)})
