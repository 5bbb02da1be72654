"""Environments, searches and commands in a market that also clears a day ahead."""

from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from markets import ROOT, generator, market, with_day_ahead
from tlmp_agents import as_policy, compare, find_equilibrium, load_policy, measure_policy, train
from tlmp_gym import InputError, clear, day_seeds, load_scenario, parallel_env, settle
from tlmp_gym.settlement.day import net_power

HEDGED = ROOT / "tests" / "cases-with-bids" / "day-ahead-hedged.toml"
EMPTY = ROOT / "tests" / "cases-with-bids" / "day-ahead-buy-back.toml"
QUICK = {"lies": False, "small": False}


def bounds_of(**options):
    return gym.make("tlmp_gym/Bidding-v0", scenario=EMPTY, unit="S", **options).unwrapped.bounds


def test_prices_are_chosen_apart_and_with_wide_bounds_every_key():
    default = bounds_of()
    assert [key for key in default if "day_ahead" in key] == [
        "day_ahead_cost",
        "day_ahead_charge_value",
    ]
    assert default["day_ahead_cost"] == default["cost"] == (25, 50)
    wide = bounds_of(wide=True)
    real_time = [key for key in wide if "day_ahead" not in key]
    twins = [f"day_ahead_{key}" for key in real_time]
    assert list(wide) == [*real_time, *twins, "day_ahead_initial_soc"]
    assert bounds_of(bounds={"cost": (25, 30)}) == {"cost": (25, 30)}
    with pytest.raises(InputError, match="S a day ahead allow a wash trade"):
        bounds_of(bounds={"day_ahead_cost": (0, 30)})


@pytest.mark.parametrize("price_taker", [True, False])
@pytest.mark.parametrize("rule", ["tlmp", "pay-as-bid", "lmp-make-whole-proxy", "vcg"])
def test_every_environment_pays_what_settle_does(rule, price_taker):
    changes = {"market.joined_days": 2, "mitigation": {"impact_on": "both"}}
    for seed, scenario in enumerate(["two-settlement", load_scenario("two-settlement", changes)]):
        options = {"rule": rule, "price_taker": price_taker, "wide": True}
        single = options | {"scenario": scenario, "unit": "Battery"}
        daily = gym.make("tlmp_gym/Bidding-v0", **single)
        action = np.random.default_rng(seed).uniform(-1, 1, daily.action_space.shape)
        daily.reset(seed=seed)
        info = daily.step(action)[4]
        settled = settle(clear(scenario, {"Battery": info["bid"]}, seed), rule, price_taker)
        expected = (settled.days or [settled])[0].units["Battery"]
        for key in ("profit", "day_ahead_profit", "real_time_profit"):
            assert info[key] == pytest.approx(getattr(expected, key), abs=1e-6)

        vector = gym.make_vec("tlmp_gym/Bidding-v0", 2, **single)
        vector.reset(seed=seed)
        assert vector.step([action, -action])[1][0] == pytest.approx(expected.profit, abs=1e-6)
        rebidding = gym.make("tlmp_gym/Rebidding-v0", **single)
        rebidding.reset(seed=seed)
        rewards = [rebidding.step(action)[1] for _ in range(24)]
        assert sum(rewards) == pytest.approx(expected.profit, abs=1e-6)
        parallel = parallel_env(scenario, ["Battery"], rebidding=True, **options)
        parallel.reset(seed=seed)
        assert parallel.step({"Battery": action})[1]["Battery"] == pytest.approx(rewards[0])


def test_an_agent_that_rebids_sees_its_schedule_and_is_paid_both_markets_by_interval():
    bounds = {"cost": (31, 500), "day_ahead_cost": (31, 43)}
    options = {"scenario": HEDGED, "unit": "Big", "bounds": bounds, "price_taker": False}
    env = gym.make("tlmp_gym/Rebidding-v0", rule="lmp", **options)
    assert env.reset(seed=0)[0][-3:] == pytest.approx([0, 0, 0])
    seen, reward, *_ = env.step([1, 1])
    # Prices are in units of the mean cost, which is 21.5.
    assert seen[-3:] == pytest.approx([90 / 200, 0, 43 / 21.5])
    assert reward == pytest.approx(90 * (43 - 31) + 10 * (500 - 31))
    # The day-ahead market has closed, so only the first of these two numbers counts.
    assert env.step([-1, -1])[1] == pytest.approx(90 * (43 - 31))


def test_an_own_agent_that_rebids_is_measured_as_its_environment_pays_it():
    options = {"scenario": "two-settlement", "unit": "Battery", "reward": "gain", "rule": "tlmp"}
    env = gym.make("tlmp_gym/Rebidding-v0", **options)
    shape = (*env.action_space.shape, *env.observation_space.shape)
    weights = np.random.default_rng(0).normal(scale=0.3, size=shape)
    total = 0.0
    for seed in day_seeds(0, 3, "report"):
        seen, _ = env.reset(seed=seed)
        for _ in range(24):
            seen, reward, *_ = env.step(weights @ seen)
            total += reward
    policy = as_policy(lambda seen: weights @ seen, env)
    rows = compare("two-settlement", None, ["tlmp"], agent=policy, days=3, **QUICK).rows
    assert rows[0]["gain"] == pytest.approx(total / 3)


def test_a_key_that_is_pinned_at_the_truth_leaves_only_real_time():
    gains = []
    for day_ahead in ({"day_ahead_cost": (31, 31)}, {}):
        bounds = {"Big": {"cost": (31, 500)} | day_ahead}
        row = compare(HEDGED, "Big", ["lmp"], bounds=bounds, **QUICK).rows[1]
        gains.append([row[key] for key in ("gain", "from_day_ahead", "from_real_time")])
    assert gains == [pytest.approx([2345, 0, 2345]), pytest.approx([86_765, 84_420, 2345])]


class Sixty:
    def bids(self, forecasts):
        return {"cost": np.full(len(forecasts), 60.0)}


@pytest.mark.parametrize("strategy", [{"cost": 60}, Sixty()])
def test_a_bidders_key_holds_in_both_markets_too(strategy):
    bidder = SimpleNamespace(fit=lambda problem: strategy)
    row = compare(HEDGED, "Big", ["lmp"], agent=bidder, days=2, **QUICK).rows[1]
    assert (row["gain"], row["bid"]["day_ahead_cost"]) == pytest.approx((185 * (60 - 31), 60))


@pytest.mark.parametrize(
    ("periods", "least_uplift"),
    [
        # It buys 10 MWh at a bid of 900, and sells them back in real time at 60.
        (1, 10 * (900 - 60)),
        # With a bid for each hour, it can also sell energy and buy that back at a bid of -150.
        (2, 10 * (900 - 60) + 2100),
    ],
)
def test_compare_finds_the_buy_back_unaided(periods, least_uplift):
    rules = ["lmp-make-whole", "lmp-make-whole-proxy"]
    _, plain, _, proxy = compare(EMPTY, "S", rules, wide=True, periods=periods, **QUICK).rows
    day = clear(EMPTY, {"S": plain["bid"]})
    reversed_mw = net_power(day.day_ahead.units["S"]) - net_power(day.units["S"])
    assert np.abs(reversed_mw).max() > 9
    assert plain["from_uplift"] >= 0.95 * least_uplift
    assert plain["gain"] > proxy["gain"]


def test_a_gain_from_the_spread_is_told_apart():
    units = {"A": generator(20, 100), "B": generator(50, 100), "X": generator(10, 5)}
    scenario = with_day_ahead(market([150], units), demand=[50])
    bounds = {"X": {"day_ahead_cost": (10, 30)}}
    row = compare(scenario, "X", ["lmp"], bounds=bounds, **QUICK).rows[1]
    # It leaves the day-ahead market, which pays 20, for real time, which pays 50.
    assert (row["gain"], row["from_spread"]) == pytest.approx((150, 150))
    assert "spread" in row["warnings"]


def test_a_saved_policy_and_an_equilibrium_have_the_day_ahead_keys(tmp_path):
    train(HEDGED, "Big", "lmp-make-whole-proxy", False, steps=1024, days=2).policy.save(tmp_path)
    # Both prices double to 62, and Big sells 185 MWh in all.
    assert measure_policy(load_policy(tmp_path), days=2)["gain"] >= 185 * 31
    bounds = {"Big": {"day_ahead_cost": (31, 50)}}
    result = find_equilibrium(HEDGED, ["Big"], "lmp", False, bounds=bounds)
    assert (result.converged, result.bids["Big"]) == (True, {"day_ahead_cost": 50})


def test_the_commands_show_both_markets(short_searches, cli):
    shown = cli(
        "clear", HEDGED, "--bid", "Big.cost=500", "--bid", "Big.day_ahead_cost=31", "--out", "day"
    ).out
    assert "Day-ahead schedule in MW" in shown
    assert "Big bids real-time cost 31 → 500" in shown
    assert "day_ahead.Big.discharge" in Path("day/day.csv").read_text()
    options = ("--rule", "lmp-make-whole", "--budget", 200)
    shown = cli("compare", EMPTY, "--unit", "S", "--wide", *options, "--details", "--out", "c").out
    assert "S: the gain by market" in shown
    assert "in the day-ahead market" in Path("c/report.html").read_text()
    study = cli("study", HEDGED, "--rule", "lmp", "--json").json
    assert study["rows"][0]["consumer_payment"] == pytest.approx(265 * 31)
    surface = cli(
        "surface",
        HEDGED,
        "--unit",
        "Big",
        "--vary",
        "day_ahead_cost=31:41:2",
        "--rule",
        "lmp",
        "--json",
    )
    assert surface.json["rows"][1]["gain"] == pytest.approx(1800)
    ranking = cli("rank", EMPTY, *options, "--out", "r", "--json").json
    assert any("day_ahead" in key for row in ranking["rows"] for key in row["bid"])
