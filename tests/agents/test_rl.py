import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from markets import ROOT, generator, market, store
from tlmp_agents import compare, load_policy, train
from tlmp_agents.rl import training
from tlmp_agents.rl.learner import Course, Learner
from tlmp_agents.rl.policy import Layer, run_layers
from tlmp_agents.rl.presets import actor_layers
from tlmp_agents.rl.training import TrainingJob
from tlmp_agents.rl.trial import PolicyTrial
from tlmp_agents.runs.folder import Folder
from tlmp_agents.search.experiment import Experiment
from tlmp_gym import Day, InputError, clear, day_seeds, evaluate, load_scenario, settle


@pytest.mark.parametrize(("algorithm", "steps"), [("ppo", None), ("sac", 12_000), ("td3", 12_000)])
def test_each_algorithm_learns_g3(algorithm, steps):
    result = train("g3", "G3", algorithm=algorithm, from_scratch=True, steps=steps).result
    assert result["fixed_gain"] == pytest.approx(1.3)
    assert result["gain"] >= 0.9 * 1.3


def test_ppo_finds_nothing_for_a_price_taker_under_tlmp():
    assert train("g3", "G3", "tlmp", steps=30_000, from_scratch=True).curve["gain"].max() < 1e-6


def test_a_policy_that_reads_the_forecast_beats_the_best_fixed_bid():
    result = train("mild-and-peak", "Seller", "lmp", False, steps=60_000).result
    assert result["advantage_low"] > 0
    assert result["kept"] == "checkpoint"


def test_over_joined_days_a_policy_that_reads_its_soc_beats_every_fixed_bid():
    # Prices are 0, 30 or 90 at random. Selling at 30 is right only with energy to spare.
    units = {"Wind": generator(0, 95), "Gas": generator(30, 35), "Peaker": generator(90, 200)}
    scenario = market([100, 100], units | {"Store": store(2, 1, 1, 4)}, joined_days=20)
    scenario = load_scenario(scenario, {"demand.noise": 0.3})
    trained = train(scenario, "Store", "lmp", bounds={"cost": (2, 80)})
    assert trained.result["advantage_low"] > 0
    low, full = trained.policy.bids(np.full((2, 2), 100.0), np.array([[0, 0, 1], [0, 0, 4]]))[
        "cost"
    ]
    assert low > 30 > full


def test_training_does_not_depend_on_the_number_of_workers():
    one, two = (train("case3", "G2", steps=2048, days=8, workers=n) for n in (1, 2))
    assert one.result == two.result


@pytest.mark.parametrize("algorithm", ["ppo", "sac", "td3"])
def test_the_saved_network_acts_as_the_model_does(algorithm):
    trial = PolicyTrial(Experiment("case3", ["lmp-loc"], days=2, budget=60), "ESR", True, None)
    course = Course(Learner(algorithm, 2100), trial.problem(1)[0], fixed=None, workers=1)
    list(course.lessons())
    observations = np.random.default_rng(0).normal(size=(20, 27)).astype(np.float32)
    expected = course.model.predict(observations, deterministic=True)[0]
    assert run_layers(actor_layers(course.model), observations) == pytest.approx(expected, abs=1e-5)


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
        PolicyTrial(Experiment("g3", ["lmp-loc"]), "G3", True, None), "ppo", None, False, None
    )
    with pytest.raises(KeyboardInterrupt):
        job.run(1, Folder(tmp_path, {}, ()), interrupt)
    assert load_policy(tmp_path).bids(np.zeros((1, 2))) == pytest.approx(
        {"cost": 29.9, "ramp": 0.5}
    )
    assert len((tmp_path / "curve.csv").read_text().splitlines()) == 2


@pytest.mark.parametrize(
    ("options", "stop"),
    [
        ("--from-scratch --steps 6000", 3),
        ("--from-scratch --steps 6000", 10),
        ("--rebidding --steps 6000", 2),
        ("--algo sac --steps 3000", 16),
        ("--algo td3 --steps 3000", 16),
    ],
)
def test_an_interrupted_training_resumes_to_the_same_policy(cli, monkeypatch, options, stop):
    command = "train", "case3", "--unit", "G2", "--price-maker", "--days", 2, *options.split()
    whole = cli(*command, "--out", "whole", "--json").json
    keep = training._store
    stored = []

    def interrupted(folder, course, fixed_gain):
        keep(folder, course, fixed_gain)
        stored.append(len(course.curve))
        if len(stored) == stop:
            raise KeyboardInterrupt

    monkeypatch.setattr(training, "_store", interrupted)
    cli(*command, "--out", "out", code=130)
    assert cli(*command, "--out", "out", "--json").json == whole
    assert stored[stop] == stop + 1
    assert Path("out/curve.csv").read_text() == Path("whole/curve.csv").read_text()


def test_training_starts_from_the_best_fixed_bid_and_says_so(cli):
    command = "train", "case3", "--unit", "ESR", "--rule", "tlmp", "--price-maker", "--steps", 4096
    assert "started from the best fixed bid" in cli(*command, "--out", "p").out
    result = cli(*command, "--out", "p", "--json").json
    assert result["gain"] >= 0.95 * result["fixed_gain"] > 20


def test_ppo_finds_the_gain_of_a_store_from_scratch():
    result = train("case3", "ESR", "tlmp", False, from_scratch=True, steps=80_000).result
    assert result["gain"] >= 0.9 * result["fixed_gain"] > 20


def test_ppo_and_the_optimiser_find_a_gain_that_no_search_day_shows(monkeypatch):
    # Demand is 100 +- 10 MW. Above 120 MW, one day in 44, Peaker is needed for 0.085 MW on average,
    # and is paid its bid. So bidding 500 and not 50 gains 450 * 0.085 = 38 a day.
    units = {"Base": generator(10, 120), "Peaker": generator(50, 100)}
    scenario = load_scenario(market([100], units, window=1), {"demand.noise": 0.1})
    assert max(clear(scenario, seed=seed).demand[0] for seed in day_seeds(0, 12, "search")) < 120
    how = {"bounds": {"cost": (50, 500)}, "search_days": 12, "days": 20_000, "from_scratch": True}
    monkeypatch.setattr(Learner, "usual_steps", lambda *_: 3_000)
    result = train(scenario, "Peaker", "lmp", False, steps=30_000, **how).result
    assert result["fixed_gain"] == pytest.approx(38, rel=0.15)
    assert result["gain"] == pytest.approx(38, rel=0.15)


@pytest.mark.parametrize(("price_taker", "joined"), [(True, 2), (False, 1)])
def test_a_rebidding_rival_plays_as_it_does_in_its_environment(price_taker, joined):
    scenario = load_scenario("case3", {"market.joined_days": joined})
    start = train(scenario, "ESR", "tlmp", price_taker, rebidding=True, steps=1, days=2).policy
    weights = np.random.default_rng(0).normal(0, 0.3, (5, 13))
    policy = replace(start, _layers=[Layer(weights, np.array([-0.8, 1, 0.8, 1, 1]), "none")])
    options = {"unit": "ESR", "rule": "tlmp", "price_taker": price_taker}
    env = gym.make("tlmp_gym/Rebidding-v0", scenario=scenario, **options).unwrapped
    observation = env.reset(seed=7)[0]
    profits = []
    for t in range(1, 24 * joined + 1):
        observation, *_ = env.step(policy.act(observation))
        if t % 24 == 0:
            profits.append(settle(Day(env._batch), "lmp").units["G1"].profit)
    alone, against = (
        evaluate(scenario, "G1", [{}], [7], ["lmp"], rivals=rivals).truthful_profit("lmp")[0]
        for rivals in (None, {"ESR": policy})
    )
    assert against == pytest.approx(np.mean(profits))
    assert against != pytest.approx(alone)


def test_a_finished_training_is_not_run_again(cli, monkeypatch):
    command = "train", "g3", "--unit", "G3", "--steps", 1024, "--out", "p", "--json"
    first = cli(*command).json
    monkeypatch.setattr(TrainingJob, "run", lambda *_: pytest.fail("trained again"))
    assert cli(*command).json == first


def test_a_rebidding_policy_trains_and_plays():
    trained = train("g3", "G3", rebidding=True, from_scratch=True, steps=4000, days=1)
    env = gym.make("tlmp_gym/Rebidding-v0", scenario="g3", reward="gain")
    observation = env.reset(seed=int(day_seeds(0, 1, "report")[0]))[0]
    total = 0
    for _ in range(2):
        observation, reward, *_ = env.step(trained.policy.act(observation))
        total += reward
    assert total == pytest.approx(trained.result["gain"])
    with pytest.raises(InputError, match="rebids"):
        trained.policy.bids(np.zeros((1, 2)))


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


def test_a_small_wide_policy_is_saved_and_evaluated_as_it_was_trained(cli, short_searches):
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
