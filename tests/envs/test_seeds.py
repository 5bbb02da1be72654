"""A NumPy integer is the same seed as the Python integer."""

import json

import gymnasium as gym
import numpy as np
import pytest

import tlmp_agents
from tlmp_gym import BiddingVectorEnv, InputError, clear, day_seeds, evaluate, parallel_env

KINDS = (np.int8, np.uint8, np.int16, np.int32, np.uint32, np.int64, np.uint64)
# The largest of each kind, to which nothing can be added without overflow.
SEEDS = [kind(np.iinfo(kind).max) for kind in KINDS]


def day_of(seed):
    return int(seed) % 2**63


@pytest.mark.parametrize("seed", SEEDS, ids=repr)
@pytest.mark.parametrize("name", ["Bidding-v0", "Rebidding-v0"])
def test_in_a_single_environment(name, seed):
    env = gym.make(f"tlmp_gym/{name}")
    assert env.reset(seed=seed)[1] == {"day": day_of(seed)}
    assert env.np_random_seed == int(seed)


@pytest.mark.parametrize("seed", SEEDS, ids=repr)
def test_in_the_parallel_environment(seed):
    assert parallel_env("g3").reset(seed=seed)[1]["G3"]["day"] == day_of(seed)


@pytest.mark.parametrize("seed", SEEDS, ids=repr)
def test_in_the_vector_environment(seed):
    envs = BiddingVectorEnv(2)
    assert envs.reset(seed=seed)[1]["day"].tolist() == [day_of(seed), day_of(int(seed) + 1)]
    assert envs.reset(seed=np.full(2, seed))[1]["day"].tolist() == [day_of(seed)] * 2
    assert envs.reset(seed=[None, seed])[1]["day"][1] == day_of(seed)


def test_in_the_functions_and_in_a_stored_run(tmp_path):
    seed = np.uint8(255)
    assert clear("g3", seed=seed).seed == 255
    assert day_seeds(seed, 3).tolist() == day_seeds(255, 3).tolist()
    payoffs = [evaluate("case3", "G2", [{}], [each]) for each in (seed, 255)]
    assert payoffs[0].profit("lmp-loc").tolist() == payoffs[1].profit("lmp-loc").tolist()
    tlmp_agents.study(["g3"], rules=["lmp"], seed=seed, days=2, out=tmp_path)
    assert json.loads((tmp_path / "settings.json").read_text())["settings"]["seed"] == 255


def test_a_seed_that_is_not_whole_is_refused():
    for env in (gym.make("tlmp_gym/Bidding-v0"), parallel_env("g3"), BiddingVectorEnv(2)):
        with pytest.raises(InputError, match=r"a seed is a whole number, not 1\.5"):
            env.reset(seed=1.5)
