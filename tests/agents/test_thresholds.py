"""Searching and reporting under mitigation."""

import pytest

from markets import generator, market, pivotal, row_of
from tlmp_agents import compare, find_equilibrium, surface, train
from tlmp_gym import load_scenario
from tlmp_gym.readers.scenario_files.scenario_file import scenario_text


@pytest.mark.parametrize("agent", ["auto", "optimiser"])
@pytest.mark.parametrize(
    ("mitigation", "cost"),
    [
        ({}, 124),
        ({"conduct_factor": 1.5}, 93),
        (
            {"conduct_factor": 1.5, "impact_on": "payment", "impact_factor": 2.7182818},
            31 * 2.7182818,
        ),
    ],
)
def test_the_best_bid_is_right_at_a_threshold(agent, mitigation, cost):
    found = compare(pivotal(**mitigation), "Big", ["lmp"], agent=agent)
    row = row_of(found.rows, "lmp", False)
    assert (row["bid"]["cost"], row["gain"]) == pytest.approx((cost, 90 * (cost - 31)), rel=1e-9)
    assert (row["mitigated_share"], row["no_mitigation"]["gain"]) == (0, pytest.approx(90 * 469))
    assert "at its full size Big gains $42,210" in found.verdict.partition("Without mitigation")[2]


def test_a_wide_search_finds_the_capacity_that_just_passes():
    # With 100 of its 200 MW, Big leaves 1 MW short and the price at 1,000. Truthful, it earns 0.
    scenario = load_scenario(pivotal(), {"demand.values": [140.0001]})
    row = row_of(compare(scenario, "Big", ["lmp"], wide=True, lies=False).rows, "lmp", False)
    assert (row["bid"]["capacity"], row["gain"]) == pytest.approx((100, 100 * 969))


def test_the_share_of_days_is_that_on_which_the_bid_had_an_impact():
    # Big sets the price only when the demand is above Small's 130 MW, which is half of the days.
    units = {"Big": generator(31, 200), "Small": generator(12, 130)}
    scenario = load_scenario(market([130], units), {"demand.noise": 0.1, "mitigation": {}})
    how = {"bounds": {"Big": {"cost": (31, 500)}}, "lies": False, "small": False, "days": 2000}
    row = compare(scenario, "Big", ["lmp"], agent="markup", **how).rows[1]
    assert (row["gain"], row["mitigated_share"]) == (0, pytest.approx(0.5, abs=0.04))


def test_a_surface_a_learner_and_an_equilibrium_are_mitigated_too():
    table = surface(pivotal(), "Big", {"cost": (100, 150, 3)}, ["lmp"]).table
    maker = table[~table["price_taker"]]
    assert (maker["gain"].tolist(), maker["mitigated_share"].tolist()) == ([6210, 0, 0], [0, 1, 1])
    result = train(pivotal(), "Big", "lmp", False, steps=1024).result
    assert (result["gain"], result["mitigated_share"]) == (pytest.approx(8370), 0)
    found = find_equilibrium(pivotal(), ["Big"], "lmp", False)
    assert (found.bids, found.market["mitigated_share"]["played"]) == ({"Big": {"cost": 124}}, 0)


def test_the_commands_show_it(cli, tmp_path):
    (tmp_path / "p.toml").write_text(scenario_text(pivotal(conduct_factor=float("inf"))))
    out = cli("compare", "p.toml", "--unit", "Big", "--rule", "lmp", "--out", "c").out
    for text in (out, (tmp_path / "c" / "report.html").read_text()):
        assert all(part in text for part in ("9,000", "42,210", "mitigated"))
    assert "no_mitigation_gain" in (tmp_path / "c" / "gains.csv").read_text()
    assert "mitigation replaced" in cli("clear", "p.toml", "--bid", "Big.cost=132").out
    assert cli("clear", "p.toml", "--bid", "Big.cost=131", "--json").json["mitigated_share"] == 0
