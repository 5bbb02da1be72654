"""The environments under other people's wrappers."""

import gymnasium as gym
import numpy as np
import pytest
import supersuit
from pettingzoo.test import parallel_api_test

from tlmp_agents import as_policy
from tlmp_gym import load_scenario, parallel_env

JOINED = load_scenario("case3", {"market.joined_days": 3})


@pytest.mark.parametrize(("scenario", "steps"), [("case3", 1), (JOINED, 3)])
def test_torchrl_rolls_out_the_parallel_environment(scenario, steps):
    from torchrl.envs import PettingZooWrapper

    env = PettingZooWrapper(
        parallel_env(scenario, ["G2", "ESR"]), return_state=True, categorical_actions=False
    )
    rollout = env.rollout(5)
    assert rollout["state"].shape == (steps, 24 + 3 * 4)
    assert rollout["next", "done"].flatten().tolist() == [False] * (steps - 1) + [True]


@pytest.mark.parametrize("mode", ["SameStep", "Disabled"])
def test_torchrl_rolls_out_the_vector_environment(mode):
    from torchrl.envs import GymWrapper

    envs = gym.make_vec("tlmp_gym/Bidding-v0", 4, scenario="g3", autoreset_mode=mode)
    rewards = GymWrapper(envs).rollout(3, break_when_any_done=False)["next", "reward"]
    assert rewards.shape == (4, 3, 1)
    # These are the ends of G3's closed form.
    assert (rewards >= 1 - 1e-6).all()
    assert (rewards <= 2.9 + 1e-6).all()


def test_torchrl_rolls_out_agents_that_rebid():
    from torchrl.envs import PettingZooWrapper

    env = parallel_env("case3", ["G2", "ESR"], rebidding=True)
    rollout = PettingZooWrapper(env, return_state=True, categorical_actions=False).rollout(30)
    assert rollout["next", "done"].flatten().tolist() == [False] * 23 + [True]


@pytest.mark.parametrize("env_id", ["tlmp_gym/Bidding-v0", "tlmp_gym/Rebidding-v0"])
def test_tianshou_trains_an_agent_that_becomes_a_policy(env_id):
    import torch
    from tianshou.algorithm import PPO
    from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
    from tianshou.algorithm.optim import AdamOptimizerFactory
    from tianshou.data import Collector, VectorReplayBuffer
    from tianshou.env import DummyVectorEnv
    from tianshou.trainer import OnPolicyTrainerParams
    from tianshou.utils.net.common import Net
    from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic

    def make_env():
        return gym.make(env_id, scenario="g3", unit="G3", reward="gain")

    def network():
        return Net(state_shape=env.observation_space.shape, hidden_sizes=[16])

    torch.manual_seed(0)
    env = make_env()
    policy = ProbabilisticActorPolicy(
        actor=ContinuousActorProbabilistic(preprocess_net=network(), action_shape=2),
        dist_fn=lambda normal: torch.distributions.Independent(
            torch.distributions.Normal(*normal), 1
        ),
        action_space=env.action_space,
        deterministic_eval=True,
    )
    critic = ContinuousCritic(preprocess_net=network())
    learner = PPO(policy=policy, critic=critic, optim=AdamOptimizerFactory(lr=0.01))
    envs = DummyVectorEnv([make_env] * 4)
    envs.seed(0)
    parameters = OnPolicyTrainerParams(
        training_collector=Collector(learner, envs, VectorReplayBuffer(128, 4)),
        max_epochs=1,
        epoch_num_steps=1536,
        collection_step_num_env_steps=128,
        update_step_num_repetitions=5,
        show_progress=False,
        verbose=False,
    )
    learner.run_training(parameters)

    as_measured = as_policy(policy.compute_action, env)
    observation, _ = env.reset(seed=0)
    over = False
    while not over:
        action = policy.compute_action(observation)
        assert as_measured.act(observation) == pytest.approx(action)
        observation, _, over, _, info = env.step(action)
    # The most that one bid for the day can gain is 1.30.
    assert info["gain"] > 1


def test_under_supersuit_a_profit_keeps_its_own_day():
    plain = parallel_env("case3", ["G1", "G2"])
    actions = np.zeros((2, 3), np.float32)
    first = plain.reset(seed=4)[1]["G2"]
    assert (first["day"], first.get("day"), "day" in first, first) == (4, 4, True, {"day": 4})
    expected = plain.step(dict(zip(plain.agents, actions, strict=True)))[4]["G2"]
    wrapped = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env("case3", ["G1", "G2"]))
    wrapped.reset(seed=4)
    assert expected.items() <= wrapped.step(actions)[4][1].items()


def test_the_state_has_the_forecast_and_every_unit():
    env = parallel_env(JOINED, ["ESR"])
    parallel_api_test(env)
    seen = env.reset(seed=0)[0]["ESR"]
    assert env.state()[24:27] == pytest.approx([420 / 450, 0, 0])
    seen = env.step({"ESR": np.array([-1, 1, 1, 1, 1])})[0]["ESR"]
    assert env.state() in env.state_space
    assert env.state()[:24].tolist() == seen[:24].tolist()
    assert env.state()[-3:].tolist() == seen[24:].tolist()
