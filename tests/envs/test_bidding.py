import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_sb3
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from random_markets import CHARGE_KEYS, DISCHARGE_KEYS, SOC_KEYS
from tlmp_gym import InputError, clear, load_scenario, settle
from tlmp_gym.clearing.batch import Batch

IDS = ["tlmp_gym/Bidding-v0", "tlmp_gym/Rebidding-v0"]


def make(**options):
    env = gym.make(IDS[0], **{"scenario": "case3", "unit": "G2"} | options)
    env.reset(seed=0)
    return env


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize(("scenario", "unit"), [("g3", "G3"), ("case3", "ESR")])
def test_the_checkers_have_nothing_to_say(name, scenario, unit):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = gym.make(name, scenario=scenario, unit=unit, render_mode="rgb_array")
        check_env(env.unwrapped)
        check_sb3(env)


@pytest.mark.parametrize(
    ("rule", "price_taker", "profit", "truthful"),
    [("lmp-loc", True, 2.5, 1.6), ("tlmp", True, 2.0, 2.0), ("tlmp", False, 2.75, 2.0)],
)
def test_g3_earns_its_closed_form(rule, price_taker, profit, truthful):
    options = {"scenario": "g3", "unit": "G3", "rule": rule, "price_taker": price_taker}
    options["bounds"] = {"ramp": (0.5, 0.8), "cost": (28, 30)}
    for reward, expected in (("profit", profit), ("gain", profit - truthful)):
        _, earned, terminated, truncated, info = make(**options, reward=reward).step([-1, 0.5])
        assert (earned, terminated, truncated) == (pytest.approx(expected), True, False)
        assert (info["bid"], info["price_taker"]) == ({"ramp": 0.5, "cost": 29.5}, price_taker)
        assert info["market_profit"] + info["uplift"] == pytest.approx(profit)


def test_a_seed_is_the_same_day_as_in_clear_and_rivals_bid_as_told():
    env = make(price_taker=False, bids={"G3": {"cost": 55}})
    env.reset(seed=11)
    _, reward, _, _, info = env.step([0.2, -0.3, 0.9])
    day = clear("case3", {"G2": info["bid"], "G3": {"cost": 55}}, seed=11)
    assert reward == settle(day, "lmp-loc").units["G2"].profit


def test_the_observation_tells_nothing_of_the_days_noise():
    env = make()
    seen = []
    real = []
    for seed in range(400):
        seen.append(env.reset(seed=seed)[0][10])
        real.append(clear("case3", seed=seed).demand[10])
    assert np.std(seen) > 0.1
    assert abs(np.corrcoef(seen, real)[0, 1]) < 0.15


def test_an_action_is_clipped_and_nan_is_refused():
    env = make()
    assert env.step([7, -np.inf, 0])[4]["bid"] == {"cost": 60, "ramp": 12.5, "capacity": 112.5}
    for action, message in (([0, np.nan, 0], "NaN"), ([0, 0], "one number for each")):
        with pytest.raises(InputError, match=message):
            env.step(action)


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_after_a_step_goes_on_alike(name, duplicate, engine):
    env = gym.make(name, scenario="mild-and-peak", unit="Seller", engine=engine)
    env.reset(seed=1)
    over = env.step([0.1])[2]
    twin = duplicate(env)
    if over:
        assert (env.reset()[0] == twin.reset()[0]).all()
    assert env.step([-0.7])[1] == twin.step([-0.7])[1]


def test_spawned_workers_give_what_one_process_gives():
    def maker():
        return gym.make("tlmp_gym:tlmp_gym/Bidding-v0", scenario="case3", unit="ESR")

    actions = np.random.default_rng(0).uniform(-1, 1, (3, 2, 5)).astype(np.float32)
    results = []
    for envs in (DummyVecEnv([maker] * 2), SubprocVecEnv([maker] * 2, start_method="spawn")):
        envs.seed(4)
        envs.reset()
        results.append(np.float32([np.column_stack(envs.step(action)[:2]) for action in actions]))
        envs.close()
    assert (results[0] == results[1]).all()


def test_no_action_on_all_twelve_parameters_fails_to_clear():
    keys = (*DISCHARGE_KEYS, *CHARGE_KEYS, *SOC_KEYS)
    ramps = {f"units.ESR.{key}": 4 for key in keys if "ramp" in key}
    scenario = load_scenario("case3", ramps | {"units.ESR.initial_output": 6})
    bounds = dict.fromkeys(keys, (0, 30)) | {"cost": (15, 60), "charge_value": (0, 14)}
    env = make(scenario=scenario, unit="ESR", rule="tlmp", bounds=bounds, price_taker=False)
    rng = np.random.default_rng(0)
    flagged = 0
    for _ in range(300):
        env.reset()
        _, reward, _, _, info = env.step(rng.uniform(-1.5, 1.5, 12))
        assert np.isfinite(reward)
        assert info["loc"] < 1e-5
        if info["flagged_intervals"] > 0:
            flagged += 1
    assert flagged > 30


@pytest.mark.parametrize(
    ("options", "clearings"),
    [({"price_taker": False}, 2), ({"reward": "gain"}, 4), ({"scenario": "g3", "unit": "G3"}, 3)],
)
def test_the_truthful_day_is_cleared_at_most_once(monkeypatch, options, clearings):
    env = make(**options, render_mode="rgb_array")
    calls = []
    advance = Batch.advance

    def counted(*args, **kwargs):
        calls.append(args)
        return advance(*args, **kwargs)

    monkeypatch.setattr(Batch, "advance", counted)
    for _ in range(2):
        env.reset()
        env.step(env.action_space.sample())
    assert len(calls) == clearings


def test_the_picture_shows_the_day_that_was_played():
    env = make(render_mode="rgb_array")
    before = env.render()
    env.step([1, 1, 1])
    after = env.render()
    assert (after.dtype, after.shape) == (np.uint8, (720, 800, 3))
    assert (before != after).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": None}, "say which unit"),
        ({"reward": "gains"}, "did you mean 'gain'"),
        ({"bounds": {}}, "must name a parameter"),
        ({"bounds": {"cost": (30, 2000)}}, "shortage price"),
        ({"unit": "ESR", "bounds": {"charge_value": (0, 15.5)}}, "wash trade"),
        ({"price_taker": "no"}, "True or False"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        make(**options)
