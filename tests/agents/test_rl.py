import json
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from markets import ROOT
from tlmp_agents import compare, load_policy, train
from tlmp_agents.contest import Contest
from tlmp_agents.rl.learner import Learner
from tlmp_agents.rl.training import PolicyTrial, TrainingJob
from tlmp_agents.runs.folder import Folder
from tlmp_gym import InputError, day_seeds


@pytest.mark.parametrize("algorithm", ["ppo", "sac", "td3"])
def test_each_algorithm_learns_g3_with_its_defaults(algorithm):
    result = train("g3", "G3", algorithm=algorithm).result
    assert result["fixed_gain"] == pytest.approx(1.3)
    assert result["gain"] >= 0.9 * 1.3


def test_ppo_finds_nothing_for_a_price_taker_under_tlmp():
    assert train("g3", "G3", "tlmp", steps=10_000).curve["gain"].max() < 1e-6


def test_a_policy_that_reads_the_forecast_beats_the_best_fixed_bid():
    assert train("mild-and-peak", "Seller", "lmp", False, steps=60_000).result["advantage_low"] > 0


def test_training_does_not_depend_on_the_number_of_workers():
    one, two = (train("case3", "G2", steps=2048, days=8, workers=n) for n in (1, 2))
    assert one.result == two.result


@pytest.mark.parametrize("algorithm", ["ppo", "sac", "td3"])
def test_the_saved_network_acts_as_the_model_does(algorithm):
    trial = PolicyTrial(Contest("case3", ["lmp-loc"], days=2, budget=60), "ESR", True, None)
    *_, last = Learner(algorithm, 2100).checkpoints(trial.problem(1)[0])
    observations = np.random.default_rng(0).normal(size=(20, 27)).astype(np.float32)
    expected = last.model.predict(observations, deterministic=True)[0]
    assert last.policy.act(observations) == pytest.approx(expected, abs=1e-5)


def test_a_saved_policy_is_evaluated_elsewhere_without_torch_and_plays_a_rival(cli):
    common = "--days", 40, "--json"
    trained = cli(
        "train",
        "mild-and-peak",
        "--unit",
        "Seller",
        "--price-maker",
        "--steps",
        8000,
        "--out",
        "p",
        "--tensorboard",
        "logs",
        *common,
    ).json
    no_torch = "import sys; sys.modules['torch'] = None; from tlmp_cli.main import main; main()"
    command = [sys.executable, "-c", no_torch, "evaluate", "p", *map(str, common)]
    again = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert again["gain"] == trained["gain"] > 0
    rivals = {"Seller": load_policy("p")}
    alone, against = (
        compare(
            "mild-and-peak", "Base", ["lmp"], rivals=each, agent="truthful", lies=False, days=20
        )
        for each in (None, rivals)
    )
    assert against.rows[0]["truthful_profit"] > alone.rows[0]["truthful_profit"]
    with pytest.raises(InputError, match="observes 7 numbers"):
        compare("g3", "G3", rivals={"G2": rivals["Seller"]})


def test_tensorboard_gets_the_curve(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    curve = train("g3", "G3", steps=3072, tensorboard=tmp_path).curve
    logged = EventAccumulator(str(tmp_path)).Reload().Scalars("search_days/gain")
    assert [event.value for event in logged] == pytest.approx(curve["gain"].tolist(), abs=1e-6)


def test_an_interrupt_leaves_the_last_checkpoint(tmp_path):
    def interrupt(label, done, total):
        if done:
            raise KeyboardInterrupt

    job = TrainingJob(
        PolicyTrial(Contest("g3", ["lmp-loc"]), "G3", True, None), "ppo", None, False, None
    )
    with pytest.raises(KeyboardInterrupt):
        job.run(1, Folder(tmp_path, {}, ()), interrupt)
    assert load_policy(tmp_path).steps > 0
    assert len((tmp_path / "curve.csv").read_text().splitlines()) == 3


def test_a_finished_training_is_not_run_again(cli, monkeypatch):
    command = "train", "g3", "--unit", "G3", "--steps", 1024, "--out", "p", "--json"
    first = cli(*command).json
    monkeypatch.setattr(TrainingJob, "run", lambda *_: pytest.fail("trained again"))
    assert cli(*command).json == first


def test_a_rebidding_policy_trains_and_plays():
    training = train("g3", "G3", rebidding=True, steps=4000, days=1)
    env = gym.make("tlmp_gym/Rebidding-v0", scenario="g3", reward="gain")
    observation, total = env.reset(seed=int(day_seeds(0, 1, "report")[0]))[0], 0
    for _ in range(2):
        observation, reward, *_ = env.step(training.policy.act(observation))
        total += reward
    assert total == pytest.approx(training.result["gain"])
    with pytest.raises(InputError, match="rebids"):
        training.policy.bids(np.zeros((1, 2)))


def test_a_policy_stored_in_format_1_still_opens():
    # By hand: (600 - 510) / 90 = 1, so the action is (0.5, -1).
    policy = load_policy(ROOT / "tests" / "stored" / "policy-1.json")
    assert policy.bids(np.array([[420.0, 600.0]])) == pytest.approx({"cost": 29.5, "ramp": 0.5})


@pytest.mark.parametrize(
    ("text", "message"), [("[]", "not a saved policy"), ('{"format": 9}', "format 9")]
)
def test_a_file_that_is_no_policy_is_refused(tmp_path, text, message):
    (tmp_path / "policy.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load_policy(tmp_path)


def test_a_damaged_number_in_a_policy_is_named(tmp_path):
    text = (ROOT / "tests" / "stored" / "policy-1.json").read_text()
    (tmp_path / "policy.json").write_text(text.replace("510.0", "NaN"))
    with pytest.raises(InputError, match=r"normalisation\.mean: must be a finite number"):
        load_policy(tmp_path)


def test_a_small_wide_policy_is_saved_and_evaluated_as_it_was_trained(cli):
    common = "--days", 8, "--json"
    command = "train", "case3", "--unit", "ESR", "--rule", "tlmp", "--small", "--wide"
    trained = cli(*command, "--steps", 1024, "--out", "p", *common).json
    again = cli("evaluate", "p", *common).json
    assert (trained["price_taker"], trained["unit_mw"]) == (False, 10)
    assert again["gain_per_mw"] == trained["gain_per_mw"] == pytest.approx(trained["gain"] / 0.01)
    bids = load_policy("p").bids(np.full((1, 24), 500.0))
    assert bids["capacity"] <= 0.01
    assert bids["charge_value"] <= 0.95 * bids["cost"]
    assert "is no rival" in cli("compare", "case3", "--rival", "p", code=2).err
