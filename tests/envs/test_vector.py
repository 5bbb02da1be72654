import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import DummyVecEnv

from tlmp_agents import make_sb3_vec_env
from tlmp_gym import load_scenario
from tlmp_gym.envs.vector import BiddingVectorEnv

ID = "tlmp_gym/Bidding-v0"
OPTIONS = {"scenario": "case3", "unit": "G2", "reward": "gain"}
ACTIONS = np.random.default_rng(0).uniform(-1, 1, (4, 60, 3)).astype(np.float32)


def joining(days):
    return OPTIONS | {"scenario": load_scenario("case3", {"market.joined_days": days})}


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("joined", [1, 2])
def test_it_is_gymnasiums_sync_environment_but_faster(mode, workers, joined):
    options = joining(joined)
    native = gym.make_vec(ID, 60, autoreset_mode=mode, workers=workers, **options)
    sync = gym.make_vec(ID, 60, "sync", vector_kwargs={"autoreset_mode": mode}, **options)
    assert isinstance(native, BiddingVectorEnv)
    assert native.metadata["autoreset_mode"] == mode
    assert data_equivalence(native.reset(seed=5), sync.reset(seed=5), exact=True)
    for actions in ACTIONS:
        assert data_equivalence(native.step(actions), sync.step(actions), exact=True)


def test_without_autoreset_a_second_step_is_refused():
    native = gym.make_vec(ID, 60, autoreset_mode="Disabled", **OPTIONS)
    native.reset(seed=0)
    native.step(ACTIONS[0])
    with pytest.raises(gym.error.ResetNeeded):
        native.step(ACTIONS[1])


@pytest.mark.parametrize("joined", [1, 2])
@pytest.mark.parametrize("more", [{}, {"autoreset_mode": "SameStep"}])
def test_the_sb3_face_is_sb3s_own_dummy_environment(joined, more):
    ours = make_sb3_vec_env(60, **joining(joined), **more)
    theirs = DummyVecEnv([lambda: gym.make(ID, **joining(joined))] * 60)
    ours.seed(3)
    theirs.seed(3)
    assert (ours.reset() == theirs.reset()).all()
    for actions in ACTIONS:
        assert ours.reset_infos == theirs.reset_infos
        assert data_equivalence(ours.step(actions), theirs.step(actions), exact=True)
    for name in ("action_space", "observation_space"):
        assert ours.get_attr(name, [0, 1]) == theirs.get_attr(name, [0, 1])
