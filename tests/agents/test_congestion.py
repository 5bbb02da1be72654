"""Comparisons, observations and policies on a network, and the screen of a large fleet."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import tlmp_gym
from markets import generator, market, row_of
from tlmp_agents import compare, load_policy, train
from tlmp_gym import load_scenario

# Behind the line, Near serves 40 MW and can ask up to Peak's 70. Without a limit Far serves all.
POCKET = {
    "format": 1,
    "market": {"intervals": 2, "window": 2},
    "demand": {"values": [100, 100]},
    "forecast": {"day_ahead_error": 0},
    "buses": {"N": {}, "S": {"load": 1}},
    "lines": {"NS": {"from": "N", "to": "S", "reactance": 0.1, "limit": 60}},
    "units": {
        "Far": generator(20, 300, bus="N"),
        "Near": generator(50, 300, bus="S"),
        "Peak": generator(70, 300, bus="S"),
    },
    "strategy": {"Near": {"cost": [50, 65]}, "Far": {"cost": [20, 30]}},
}


def test_a_gain_in_a_pocket_is_all_congestion():
    found = compare(POCKET, "Near", ["lmp"])
    row = row_of(found.rows, "lmp", False)
    assert (row["gain"], row["from_congestion"]) == pytest.approx((2 * 40 * 15, 2 * 40 * 15))
    assert row["lmp_shift"] == pytest.approx(15)
    assert "so the gain is congestion" in found.verdict
    assert found.to_frame()["no_limits_gain"].tolist() == [0, 0]


def test_a_full_line_can_also_lower_a_gain():
    found = compare(POCKET, "Far", ["lmp"])
    row = row_of(found.rows, "lmp", False)
    assert (row["gain"], row["no_limits"]["gain"]) == pytest.approx((2 * 60 * 10, 2 * 100 * 10))
    assert row["lmp_shift"] == pytest.approx(10)  # at its own bus; the energy price stays at 50
    assert "congestion lowers its gain" in found.verdict


def test_a_gain_from_the_overload_price_carries_a_warning():
    weak = load_scenario(POCKET, {"units.Peak.capacity": 0.0, "market.overload_price": 500})
    found = compare(weak, "Near", ["lmp"], bounds={"Near": {"capacity": (30, 300)}}, small=False)
    assert "shortage" in row_of(found.rows, "lmp", False)["warnings"]


def test_the_commands_show_the_network(short_searches, cli):
    assert "Lines that are full" in cli("clear", "pjm5", "--out", "day").out
    assert "lines.DE.flow" in Path("day/day.csv").read_text()
    few = "--days", 4, "--rule", "tlmp", "--budget", 20
    assert "line limits" in cli("compare", "pjm5", "--unit", "D", *few, "--out", "c").out
    assert '<td class="words">E to D</td>' in Path("c/report.html").read_text()
    cli("surface", "pjm5", "--unit", "Store", "--days", 2, "--small")
    cli("equilibrium", "pjm5", "--unit", "C", "--unit", "D", *few, "--rounds", 1)
    assert cli("study", "pjm5", "--sweep", "lines.DE.limit=240,inf", "--days", 3, "--json").json


def shifting():
    return load_scenario(POCKET, {"buses.N.load": [0, 1]})


def test_a_bidder_sees_its_own_buss_load_and_prices():
    # S has all of the load and then half: 4/3 and 2/3 of its mean.
    env = gym.make("tlmp_gym/Bidding-v0", scenario=shifting(), unit="Near")
    assert env.reset(seed=0)[0][5:] == pytest.approx([1 / 3, -1 / 3])
    env = gym.make("tlmp_gym/Rebidding-v0", scenario=shifting(), unit="Far", price_taker=False)
    env.reset(seed=0)
    observation = env.step([-1])[0]
    scale = (20 + 50 + 70) / 3
    # The energy price is (20 / 2 + 50) / 1.5 = 40, and N then has twice its mean load.
    assert observation[[4, 10]] * scale == pytest.approx([20, -20])
    assert observation[-1] == pytest.approx(1)
    assert observation in env.observation_space
    many = tlmp_gym.parallel_env(shifting(), {"firm": ["Near", "Peak"], "Far": ["Far"]})
    assert many.reset(seed=0)[0]["firm"] in many.observation_space("firm")
    assert many.state() in many.state_space


def test_a_saved_policy_sees_what_its_environment_shows(tmp_path):
    train(shifting(), "Near", steps=64, days=2).policy.save(tmp_path)
    policy = load_policy(tmp_path)
    weights = np.random.default_rng(0).normal(0, 0.3, (1, 7))
    policy._layers[:] = [policy._layers[0]._replace(weight=weights, bias=np.zeros(1))]
    env = gym.make("tlmp_gym/Bidding-v0", scenario=shifting(), unit="Near")
    cost = env.step(policy.act(env.reset(seed=0)[0]))[4]["bid"]["cost"]
    as_rival, as_bid = (
        tlmp_gym.evaluate(shifting(), "Far", [{"cost": 54}], [0], ["lmp"], rivals={"Near": rival})
        for rival in (policy, {"cost": cost})
    )
    assert policy.bids(np.full((1, 2), 100.0), bus_load=np.array([[100.0, 50]]))["cost"] == cost
    assert as_rival.profit("lmp", False) == pytest.approx(as_bid.profit("lmp", False))


@pytest.mark.parametrize("work", [10**9, 1])
def test_a_large_fleet_is_screened_and_says_so(monkeypatch, work):
    monkeypatch.setattr("tlmp_agents.studies.screening.WORK", work)
    # Only the marginal unit can raise the price: to 60, the top of its bounds, on 50 MW.
    units = {f"Idle{i}": generator(70 + i, 10) for i in range(12)} | {
        "Marginal": generator(30, 200)
    }
    found = compare(market([50], units), rules=["lmp"], lies=False, small=False)
    assert found.screen[0] == {"unit": "Marginal", "gain": pytest.approx(50 * 30)}
    assert len({row["unit"] for row in found.rows}) == 5
    assert f"Only the 5 best of {13 if work > 1 else 10} screened units" in found.verdict
    whole = compare(market([50], units), rules=["lmp"], lies=False, small=False, top=13)
    assert (len(whole.rows), whole.screen) == (26, [])
