"""Agents that users train themselves, measured through `as_policy`."""

import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from markets import generator, market
from random_markets import random_network
from tlmp_agents import as_policy, compare, make_sb3_vec_env, measure_policy
from tlmp_agents.search import sampling
from tlmp_gym import InputError, InputWarning, Rule, day_seeds, load_scenario, parallel_env

DAYS = 6
G2 = {"scenario": "case3", "unit": "G2", "price_taker": False, "reward": "gain"}
JOINED = load_scenario("case3", {"market.joined_days": 2, "market.warm_up": True})
MITIGATED = load_scenario("case3", {"mitigation": {"impact_on": "both"}})
NETWORK = random_network(1)


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    """The best fixed bid is not what is tested here."""
    monkeypatch.setattr(sampling, "DAILY_BUDGET", 1)
    monkeypatch.setattr(sampling, "BUDGET_FACTOR", 1)
    monkeypatch.setattr(sampling, "SCHEDULE_FACTOR", 1)
    monkeypatch.setattr(sampling, "DEEPER", 1)


def bidding(**options):
    return gym.make("tlmp_gym/Bidding-v0", **G2 | options)


def sensitive_agent(env):
    """An agent whose action depends on every entry of its observation."""
    shape = (*env.action_space.shape, *env.observation_space.shape)
    weights = np.random.default_rng(0).normal(scale=0.3, size=shape)
    return lambda observation: np.tanh(weights @ observation - 0.5)


def mean_reward(agent, env, joined_days=1):
    """What the environment itself pays in a day, on the report days."""
    total = 0.0
    for seed in day_seeds(0, DAYS, "report"):
        observation, _ = env.reset(seed=seed)
        over = False
        while not over:
            observation, reward, over, _, _ = env.step(agent(observation))
            total += reward
    return total / DAYS / joined_days


@pytest.mark.parametrize("env_id", ["Bidding-v0", "Rebidding-v0"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"unit": "ESR", "rule": "tlmp", "price_taker": True},
        {"scenario": JOINED, "unit": "ESR"},
        {"scenario": MITIGATED, "wide": True},
        {"scenario": NETWORK, "unit": next(iter(NETWORK.units)), "rule": "pay-as-bid"},
        {"bids": {"G3": {"cost": 60}}},
        {"unit": "G1", "small": True},
    ],
    ids=["plain", "taker", "joined", "mitigated", "network", "rival", "small"],
)
def test_the_measured_gain_is_the_environments_own_reward(env_id, options):
    env = gym.make(f"tlmp_gym/{env_id}", **G2 | options)
    agent = sensitive_agent(env)
    policy = as_policy(agent, env)
    expected = mean_reward(agent, env, policy.scenario.market.joined_days)
    assert abs(expected) > 0.01
    assert measure_policy(policy, days=DAYS)["gain"] == pytest.approx(expected, rel=1e-6)
    if not policy.small:
        quick = {"lies": False, "small": False, "days": DAYS, "budget": 4}
        rivals = options.get("bids")
        rows = compare(
            policy.scenario, None, [policy.rule], agent=policy, rivals=rivals, **quick
        ).rows
        (row,) = (row for row in rows if row["price_taker"] == policy.price_taker)
        assert (row["gain"], row["bid_varies"]) == (pytest.approx(expected, rel=1e-6), True)


def test_a_policy_brings_its_periods():
    env = bidding(periods=3)
    agent = sensitive_agent(env)
    policy = as_policy(agent, env)
    expected = mean_reward(agent, env)
    assert measure_policy(policy, days=DAYS)["gain"] == pytest.approx(expected)
    result = compare("case3", rules=["lmp-loc"], agent=policy, lies=False, small=False, days=DAYS)
    assert result.rows[1]["gain"] == pytest.approx(expected)
    assert len(result.rows[1]["bid"]["cost"]) == 3


def test_gymnasiums_wrappers_are_followed_and_left_as_they_were():
    env = wrappers.TransformObservation(bidding(), lambda seen: seen[::-1] + 1, None)
    env = normalising = wrappers.NormalizeObservation(env)
    env = wrappers.RescaleAction(env, np.float32(0), np.float32(4))
    env = wrappers.TransformAction(env, lambda action: 2 * action + 2, None)
    env = wrappers.RecordEpisodeStatistics(env)
    agent = sensitive_agent(env)
    mean_reward(agent, env)
    count = normalising.obs_rms.count

    gain = measure_policy(as_policy(agent, env), days=DAYS)["gain"]
    assert (normalising.obs_rms.count, normalising.update_running_mean) == (count, True)
    normalising.update_running_mean = False
    assert gain == pytest.approx(mean_reward(agent, env))
    assert gain != pytest.approx(mean_reward(agent, bidding()), rel=0.01)


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_vector_wrappers_are_followed(mode):
    envs = gym.make_vec("tlmp_gym/Bidding-v0", DAYS, vectorization_mode=mode, **G2)
    envs = normalising = wrappers.vector.NormalizeObservation(envs)
    envs = wrappers.vector.RescaleAction(envs, np.float32(-2), np.float32(2))
    agent = sensitive_agent(bidding())
    envs.reset(seed=5)
    normalising.update_running_mean = False
    observations, _ = envs.reset(seed=day_seeds(0, DAYS, "report").tolist())
    rewards = envs.step(np.array([agent(seen) for seen in observations]))[1]
    gain = measure_policy(as_policy(agent, envs), days=DAYS)["gain"]
    assert gain == pytest.approx(rewards.mean(), rel=1e-4)


@pytest.mark.parametrize("native", [False, True])
def test_a_model_of_stable_baselines_is_followed_through_vec_normalize(native, tmp_path):
    plain = make_sb3_vec_env(2, **G2) if native else make_vec_env(bidding, n_envs=2)
    envs = VecNormalize(plain)
    model = PPO("MlpPolicy", envs, n_steps=32, seed=0).learn(64)

    def in_the_environment(observation):
        return model.predict(envs.normalize_obs(observation), deterministic=True)[0]

    expected = mean_reward(in_the_environment, bidding())
    policy = as_policy(model, envs)
    result = measure_policy(policy, days=DAYS)
    assert result["gain"] == pytest.approx(expected)
    assert (result["kept"], result["algorithm"], result["steps"]) == ("own_agent", "PPO", None)

    model.save(tmp_path / "model.zip")
    envs.save(tmp_path / "scaling.pkl")
    loaded = PPO.load(tmp_path / "model.zip")
    reloaded = as_policy(loaded.predict, VecNormalize.load(tmp_path / "scaling.pkl", plain))
    assert measure_policy(reloaded, days=DAYS)["gain"] == result["gain"]
    with pytest.raises(InputError, match="trained under VecNormalize"):
        as_policy(loaded, bidding())
    with pytest.raises(InputError, match="VecNormalize has seen no observation"):
        as_policy(loaded, VecNormalize(plain))


@pytest.mark.parametrize("rebidding", [False, True])
def test_a_player_of_the_parallel_environment_bids_as_a_rival(rebidding):
    bounds = {"A": {"cost": (20, 40)}, "B": {"cost": (10, 10)}}
    scenario = market([150, 150], {"A": generator(20, 100), "B": generator(10, 100)})
    env = parallel_env(scenario, rule="lmp", bounds=bounds, rebidding=rebidding)
    rival = as_policy(lambda observation: [1], env, player="A")
    options = {"agent": "truthful", "lies": False, "small": False, "days": 2}
    row = compare(scenario, "B", ["lmp"], rivals={"A": rival}, **options).rows[0]
    assert row["truthful_profit"] == pytest.approx(2 * 100 * (40 - 10))


@pytest.mark.parametrize("name", ["mine", "max-bid"])
def test_a_rebidder_watches_its_own_rule_while_another_pays_it(name):
    rule = Rule(name, lambda prices: prices.lmp + 100)
    env = gym.make("tlmp_gym/Rebidding-v0", scenario="g3", unit="G3", rule=rule)
    seen = []

    def agent(observation):
        seen.append(observation)
        return [1, -1]

    assert measure_policy(as_policy(agent, env), rule="lmp-loc", days=2)["gain"] == pytest.approx(
        1.3
    )
    lmp, own_price = seen[-1][[4, 7]]
    assert own_price / lmp == pytest.approx((25 + 100) / 25)


class Noisy(gym.ObservationWrapper):
    def observation(self, observation):
        return observation + np.random.default_rng().normal()


class Reversing(gym.Wrapper):
    def step(self, action):
        return super().step(-action)


class Recurrent:
    def predict(self, observation, state=None):
        return np.zeros(3), (np.zeros(4), np.zeros(4))


def idle(observation):
    return np.zeros(3)


@pytest.mark.parametrize(
    ("agent", "make_env", "message"),
    [
        (idle, lambda: wrappers.FrameStackObservation(bidding(), 2), "FrameStackObservation"),
        (idle, lambda: wrappers.StickyAction(bidding(), 0.5), "StickyAction"),
        (idle, lambda: wrappers.DelayObservation(bidding(), 1), "DelayObservation"),
        (idle, lambda: VecFrameStack(DummyVecEnv([bidding]), 2), "VecFrameStack"),
        (idle, lambda: Reversing(bidding()), r"Reversing, which has its own step\(\)"),
        (idle, lambda: Noisy(bidding()), "Noisy gave two different answers"),
        (idle, lambda: wrappers.NormalizeObservation(bidding()), "has seen no observation"),
        (idle, lambda: gym.make("Pendulum-v1"), "cannot follow PendulumEnv"),
        (idle, lambda: DummyVecEnv([bidding, lambda: bidding(unit="G3")]), "differ in their"),
        (
            idle,
            lambda: DummyVecEnv([bidding, lambda: bidding(bids={"G1": {"cost": 26}})]),
            "rivals",
        ),
        (idle, lambda: parallel_env("case3"), "say which player"),
        (idle, lambda: parallel_env("case3", {"F": ["G1", "G2"]}), "F owns several"),
        (lambda seen: np.random.default_rng().random(3), bidding, "the agent gave two different"),
        (lambda seen: [0, 0], bidding, "one number for each of cost, ramp, capacity"),
        (lambda seen: [np.nan] * 3, bidding, "NaN"),
        (lambda seen: seen[99], bidding, "the agent failed in this environment .IndexError"),
        (Recurrent(), bidding, "recurrent"),
        ("model.zip", bidding, "str is neither"),
    ],
)
def test_what_cannot_be_followed_is_refused_by_name(agent, make_env, message):
    with pytest.raises(InputError, match=message):
        as_policy(agent, make_env())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": ["G2", "G3"]}, "bids for G2"),
        ({"bounds": {"G2": {"cost": (30, 31)}}}, "within the bounds of its training"),
        ({"wide": True}, "within the bounds of its training"),
        ({"periods": 2}, "periods=1"),
        ({"agent": idle}, "as_policy"),
    ],
)
def test_compare_refuses_what_does_not_fit_a_policy(options, message):
    with pytest.raises(InputError, match=message):
        compare("case3", **{"agent": as_policy(idle, bidding())} | options)


def test_training_on_the_report_dates_gets_a_note(recwarn):
    scenario = load_scenario("case3", {"demand": {"values": [400.0, 500.0] * 48}})
    as_policy(idle, bidding(scenario=scenario, days="search"))
    assert not [each for each in recwarn if "overstated" in str(each.message)]
    with pytest.warns(InputWarning, match='days="search"'):
        as_policy(idle, bidding(scenario=scenario))


def test_a_policy_can_be_sent_to_a_cluster():
    import cloudpickle

    env = wrappers.RescaleAction(bidding(), np.float32(0), np.float32(1))
    policy = pickle.loads(cloudpickle.dumps(as_policy(lambda seen: np.full(3, 0.75), env)))
    assert policy.act(np.zeros(27)) == pytest.approx([0.5] * 3)


@pytest.mark.parametrize("env_id", ["Bidding-v0", "Rebidding-v0"])
def test_the_commands_take_a_policy_from_a_python_file(cli, env_id):
    code = (
        "import gymnasium as gym, tlmp_agents, tlmp_gym\n"
        f"env = gym.make('tlmp_gym/{env_id}', scenario='g3', unit='G3')\n"
        "policy = tlmp_agents.as_policy(lambda observation: [1, -1], env)\n"
    )
    Path("mine.py").write_text(code)
    # The paper's G3 gains 1.30 by bidding as dear and as slow as it may.
    assert cli("evaluate", "mine.py:policy", "--days", 2, "--json").json["gain"] == pytest.approx(
        1.3
    )
    assert "your agent" in cli("evaluate", "mine.py:policy", "--days", 2).out

    options = ("--rule", "lmp-loc", "--days", 2, "--no-lies", "--no-small")
    compared = cli("compare", "g3", "--agent", "mine.py:policy", *options, "--out", "c", "--json")
    assert [row["gain"] for row in compared.json["rows"]] == pytest.approx([1.3, 1.3])

    as_rival = (
        "compare",
        "g3",
        "--unit",
        "G2",
        "--rival",
        "mine.py:policy",
        *options,
        "--out",
        "r",
    )
    cli(*as_rival)
    Path("mine.py").write_text(code.replace("[1, -1]", "[0, 0]"))
    assert "another" in cli(*as_rival, code=2).err

    assert "as_policy" in cli("evaluate", "mine.py:env", code=2).err
    Path("model.zip").write_bytes(b"PK\x03\x04\x00")
    assert "FILE.py:NAME" in cli("evaluate", "model.zip", code=2).err
