import nashpy
import numpy as np
import pytest

from markets import generator, market
from tlmp_agents import find_equilibrium

MAKERS = {"rule": "lmp", "price_taker": False}
COSTS = {name: {"cost": (20, 50)} for name in "AB"}
# Neither can serve the demand alone, and each is paid its own bid: Edgeworth's price war.
PRICE_WAR = market([150], dict.fromkeys("AB", generator(20, 100)))


@pytest.mark.parametrize("tie_break", ["listed", "seeded"])
def test_twins_that_can_each_serve_all_demand_bid_down_to_cost(tie_break):
    twins = market([80], dict.fromkeys("AB", generator(20, 100)), tie_break=tie_break)
    result = find_equilibrium(twins, **MAKERS, bounds=COSTS, start="markup")
    assert result.converged
    # Prices move in cents, and to undercut 20.01 would leave no margin.
    assert all(20 <= bid["cost"] <= 20.01 for bid in result.bids.values())
    assert result.path["bid"].iloc[0] == 50


@pytest.mark.parametrize("method", ["best-response", "double-oracle", "fictitious-play", "rl"])
def test_a_pivotal_supplier_bids_its_upper_bound(method):
    scenario = market([150], {"A": generator(20, 200), "B": generator(20, 20)})
    result = find_equilibrium(scenario, **MAKERS, bounds=COSTS, method=method, rounds=12)
    assert (result.converged, result.bids["A"]["cost"]) == (True, 50)
    assert result.players["A"]["profit"] == pytest.approx(130 * 30)
    assert result.market["consumer_payment"]["change"] == pytest.approx(150 * 30)


@pytest.mark.parametrize(("rule", "nash_conv"), [("tlmp", 0), ("lmp-loc", 1.3)])
def test_truthful_play_is_an_equilibrium_of_price_takers_only_under_tlmp(rule, nash_conv):
    result = find_equilibrium("g3", ["G3"] if nash_conv else None, rule, rounds=0)
    assert (result.nash_conv, result.truthful_nash_conv) == pytest.approx((nash_conv,) * 2)
    assert result.converged == (rule == "tlmp")


def test_a_cycle_is_reported_as_a_cycle():
    result = find_equilibrium(
        PRICE_WAR, None, "pay-as-bid", False, bounds=COSTS, method="best-response"
    )
    assert (result.converged, result.status) == (False, "cycle")
    assert result.nash_conv > 100


def test_running_out_of_rounds_is_not_an_equilibrium():
    options = {"bounds": COSTS, "method": "best-response", "rounds": 1}
    result = find_equilibrium(PRICE_WAR, None, "pay-as-bid", False, **options)
    assert (result.converged, result.status) == (False, "not converged")


def test_fictitious_play_nears_the_mixed_equilibrium():
    # Each can be sure of 50 MW x 30, so in the mixed equilibrium each earns 1,500.
    options = {"bounds": COSTS, "method": "fictitious-play", "budget": 200}
    result = find_equilibrium(PRICE_WAR, None, "pay-as-bid", False, **options)
    assert result.method == "fictitious-play"
    for name, mixture in result.mixtures.items():
        assert len(mixture) > 3
        assert sum(entry["probability"] for entry in mixture) == pytest.approx(1)
        assert result.players[name]["profit"] == pytest.approx(1500, rel=0.2)
    assert result.nash_conv < result.truthful_nash_conv / 3


def test_nashpy_reads_the_payoff_files(cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        "format = 1\n[market]\nintervals = 1\nwindow = 1\n[demand]\nvalues = [150]\n"
        "[units.A]\ncost = 20\ncapacity = 200\n[units.B]\ncost = 20\ncapacity = 20\n"
    )
    bounds = "--bound", "A.cost=20:50", "--bound", "B.cost=20:30"
    cli("equilibrium", "s.toml", "--rule", "lmp", "--price-maker", *bounds, "--out", "e")
    row, column = (np.loadtxt(f"e/payoffs_{side}.csv", delimiter=",") for side in ("row", "column"))
    assert (row[5, 0], column[5, 0], row[1, 5], column[1, 5]) == (130 * 30, 20 * 30, 150 * 6, 0)
    top = np.eye(6)[5]
    truthful = np.eye(6)[0]
    assert all(nashpy.Game(row, column).is_best_response(top, truthful))


def test_a_large_profit_does_not_excuse_a_remaining_gain():
    # An hour of shortage pays B 97,000, beside which the 50 x 6.99 of the other is under 1%.
    units = {"A": generator(20, 100), "B": generator(30, 100), "C": generator(37, 100)}
    options = MAKERS | {"bounds": {"B": {"cost": (30, 37)}}}
    result = find_equilibrium(market([150, 400], units), ["B"], **options, rounds=0)
    assert (result.players["B"]["allowance"], result.nash_conv) == pytest.approx((970, 349.5))
    assert (result.converged, result.nash_conv_limit) == (False, pytest.approx(0.05 * 349.5))
    assert "B can still gain $350 a day" in result.verdict
    played = find_equilibrium(market([150, 400], units), ["B"], **options)
    assert (played.converged, played.bids["B"]) == (True, {"cost": 37})
    assert "can still gain $0.00 a day" in played.verdict
