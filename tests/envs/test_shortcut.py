"""The single environment's one-call day gives what a whole episode gives."""

import gymnasium as gym
import pytest

from random_markets import random_market, random_network
from tlmp_gym import InputError, Rule, day_seeds, load_scenario
from tlmp_gym.envs.shortcut import PATIENCE
from tlmp_gym.envs.shortcut_scope import RULES, serves


def assert_same(returned, expected):
    """The representations also tell types, the order of keys and the sign of a zero."""
    assert returned[0].tolist() == expected[0].tolist()
    assert repr(returned[1:]) == repr(expected[1:])


def play(episodes, **options):
    """Step with and without the shortcut, which an environment that renders does not take.

    Returns how many more days the shortcut served than it failed on.
    """
    quick = gym.make("tlmp_gym/Bidding-v0", **options).unwrapped
    whole = gym.make("tlmp_gym/Bidding-v0", render_mode="rgb_array", **options).unwrapped
    whole.action_space.seed(0)
    for day in range(episodes):
        seed = 3 if day == 0 else None
        action = whole.action_space.sample()
        assert_same(quick.reset(seed=seed), whole.reset(seed=seed))
        assert_same(quick.step(action), whole.step(action))
    return quick._shortcut.credit - PATIENCE if quick._shortcut else 0


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("scenario", "unit"), [("case3", "ESR"), ("case3", "G2"), ("pjm5", "C")])
@pytest.mark.parametrize(
    "view", [{}, {"price_taker": False}, {"reward": "gain", "small": True, "days": "report"}]
)
def test_shipped_scenarios(scenario, unit, rule, view):
    assert play(10, scenario=scenario, unit=unit, rule=rule, **view) > 0


@pytest.mark.parametrize("draw", [random_market, random_network])
def test_random_markets_with_wide_bids(draw):
    balances = []
    for seed in range(150):
        scenario = draw(seed)
        unit = list(scenario.units)[seed % len(scenario.units)]
        rule = RULES[seed // 2 % 4]
        try:
            options = {"wide": True, "price_taker": bool(seed % 2)}
            balances.append(play(3, scenario=scenario, unit=unit, rule=rule, **options))
        except InputError as error:
            assert "bounds" in str(error)
    assert balances.count(3) > 20
    assert min(balances) < 0


def test_it_is_given_up_where_it_keeps_failing():
    overstated = {"capacity": [200, 300]}
    assert play(2 * PATIENCE, scenario="case3", unit="G2", bounds=overstated) == -PATIENCE


@pytest.mark.parametrize(
    "options",
    [
        {"rule": "pay-as-bid"},
        {"rule": Rule("mine", lambda prices: prices.lmp + 1)},
        {"engine": "highs"},
        {"scenario": "case4"},
        {"scenario": load_scenario("case3", {"market.joined_days": 2})},
        {"scenario": load_scenario("case3", {"mitigation": {}})},
    ],
)
def test_other_games_are_left_to_the_episode(options):
    env = gym.make("tlmp_gym/Bidding-v0", **{"scenario": "case3", "unit": "G2"} | options)
    assert not serves(env.unwrapped._game)


def test_days_that_were_observed_ahead_are_those_of_their_seeds():
    env = gym.make("tlmp_gym/Bidding-v0", scenario="pjm5", unit="C")
    fresh = gym.make("tlmp_gym/Bidding-v0", scenario="pjm5", unit="C")
    for seed in day_seeds(0, 2).tolist():
        env.reset(seed=seed)
        days = [env.reset() for _ in range(40)]
        for observation, info in days:
            assert observation.tolist() == fresh.reset(seed=info["day"])[0].tolist()
        fresh.reset(seed=seed)
        assert [info["day"] for _, info in days] == [fresh.reset()[1]["day"] for _ in days]
        assert len({info["day"] for _, info in days}) == 40
