"""A learner is never credited with the optimiser's bid."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tlmp_agents import train
from tlmp_agents.plots.charts import curve_figure
from tlmp_agents.rl import learner
from tlmp_agents.rl.policy import Layer

# As a price taker under lmp-loc, G3 gains 0.4 + (1 - ramp) * (2 * cost - 58).
BEST_GAIN = 1.3  # at a cost of 29.9 and a ramp of 0.5
POOR_GAIN = 0.76  # at a cost of 29.9 and a ramp of 0.8


@pytest.fixture
def poor_learner(monkeypatch):
    """Whatever it practises, its network bids the highest cost and the true ramp."""

    def layers(model):
        size = model.observation_space.shape[0]
        return [Layer(np.zeros((2, size)), np.array([50.0, 50.0]), "tanh")]

    monkeypatch.setattr(learner, "actor_layers", layers)


def test_train_and_evaluate_say_that_the_optimisers_bid_was_kept(cli, poor_learner):
    command = "train", "g3", "--unit", "G3", "--steps", 1024, "--days", 4, "--out", "p"
    result = cli(*command, "--json").json
    assert (result["kept"], result["steps"]) == ("fixed_bid", 0)
    assert result["gain"] == pytest.approx(BEST_GAIN)
    assert result["learner_gain"] == pytest.approx(POOR_GAIN)
    assert result["learner_advantage"] == pytest.approx(POOR_GAIN - BEST_GAIN)
    assert result["learner_bid"] == pytest.approx({"cost": 29.9, "ramp": 0.8})
    assert pd.read_csv("p/curve.csv")["gain"].max() == pytest.approx(POOR_GAIN)
    text = " ".join(cli(*command).out.split())
    assert "kept: the optimiser's bid 1.30" in text
    assert "PPO at its last step 0.76" in text
    assert "kept: the optimiser's bid" in cli("evaluate", "p", "--days", 4).out
    assert cli("evaluate", "p", "--days", 4, "--json").json["kept"] == "fixed_bid"


def test_the_picture_and_the_notebook_say_what_was_kept(poor_learner):
    trained = train("g3", "G3", steps=1024, days=4)
    settings = {"small": False, "scenario": "g3"}
    (axes,) = curve_figure(trained.curve, trained.result | settings).axes
    heights = {line.get_label(): max(line.get_ydata()) for line in axes.lines}
    assert heights["PPO"] == pytest.approx(POOR_GAIN)
    assert heights["kept: the optimiser's bid"] == pytest.approx(BEST_GAIN)
    assert "kept: the optimiser" in trained._repr_html_()


def test_a_network_that_never_improved_is_called_untrained(poor_learner):
    result = train("g3", "G3", algorithm="sac", from_scratch=True, steps=64, days=4).result
    assert result["kept"] == "untrained"


def test_compare_gives_what_was_kept_and_the_last_policy(cli, poor_learner):
    command = "compare g3 --unit G3 --rule lmp-loc --agent ppo --steps 3000 --search-days 2"
    command = *command.split(), "--days", 4, "--no-lies", "--no-small", "--out", "c"
    for row in cli(*command, "--json").json["rows"]:
        assert row["kept"] == "learnt_bid"
        assert row["gain"] > row["learner_gain"] == pytest.approx(POOR_GAIN)
    assert "PPO's bid for all days" in cli(*command).out
    assert "what PPO learnt" in Path("c/report.html").read_text()
    assert pd.read_csv("c/gains.csv")["learner_gain"].tolist() == pytest.approx([POOR_GAIN] * 2)
