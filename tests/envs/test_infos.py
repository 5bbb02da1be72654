"""Collectors stack the steps' infos. They can fill in a missing number, but nothing else."""

import itertools

import gymnasium as gym
import pytest

from tlmp_gym import load_scenario, parallel_env

JOINED = load_scenario("g3", {"market.joined_days": 2})
MITIGATED = load_scenario("g3", {"mitigation": {}})
OPTIONS = [
    {"scenario": "g3"},
    {"scenario": "g3", "price_taker": False},
    {"scenario": "g3", "price_taker": False, "wide": True},
    {"scenario": JOINED, "small": True},
    {"scenario": MITIGATED, "reward": "gain"},
]


def layout(info):
    """The keys and their types. No value may be a null."""
    if isinstance(info, dict):
        return {key: layout(value) for key, value in info.items()}
    assert info is not None
    assert info == info  # Only NaN differs from itself.
    return type(info)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("name", ["Bidding-v0", "Rebidding-v0"])
def test_a_key_that_some_steps_lack_is_a_number(name, options):
    env = gym.make(f"tlmp_gym/{name}", unit="G3", **options)
    env.reset(seed=0)
    env.action_space.seed(0)
    layouts = []
    for _ in range(12):
        _, _, over, _, info = env.step(env.action_space.sample())
        layouts.append(layout(info))
        if over:
            layouts_at_reset = layout(env.reset()[1])
            assert layouts_at_reset.items() <= layouts[0].items()
    for one, other in itertools.product(layouts, repeat=2):
        for key, kind in one.items():
            if key in other:
                assert other[key] == kind, key
            else:
                assert kind in (float, int, bool), key


@pytest.mark.parametrize("options", OPTIONS)
def test_every_step_of_the_parallel_environment_has_the_same_keys(options):
    env = parallel_env(units=["G2", "G3"], **options)
    layouts = []
    for step in range(4):
        if not env.agents:
            env.reset(seed=step)
        actions = {agent: env.action_space(agent).high * (-1) ** step for agent in env.agents}
        layouts.append(layout(env.step(actions)[4]))
    assert layouts == [layouts[0]] * 4


def test_a_rebidding_day_is_paid_once_in_its_infos():
    # The day that test_rebidding.py solves by hand: 1.4 in the market and an uplift of 0.4.
    env = gym.make("tlmp_gym/Rebidding-v0", scenario="g3", unit="G3", bounds={"cost": (28, 29)})
    env.reset(seed=5)
    infos = [env.step(action)[4] for action in ([1], [-1])]
    assert "profit" not in infos[0]
    assert infos[1]["profit"] == pytest.approx(1.8)
    assert [(info["rule"], info["day"]) for info in infos] == [("lmp-loc", 5)] * 2
