"""Equilibria in mixed strategies, and the parts that find them.

The duopolies are the capacity-constrained auctions of Fabra, von der Fehr and Harbord (RAND Journal
of Economics 37, 2006). Two units have 60 MW each at a cost of 10, and the price cap is 100.
"""

from pathlib import Path

import numpy as np
import pytest

from markets import generator, market
from tlmp_agents import find_equilibrium
from tlmp_agents.equilibrium.finite_game import few_days
from tlmp_agents.equilibrium.menus import Menus
from tlmp_agents.equilibrium.mixtures import Mixture, draw_bids
from tlmp_agents.equilibrium.nash import nash_equilibrium
from tlmp_agents.equilibrium.reservoir import WeightedDays
from tlmp_gym import load_scenario
from tlmp_gym.readers.scenario_files.scenario_file import scenario_text

CENTS = np.arange(1000, 10001) / 100


def oligopoly(demand, names="AB"):
    scenario = market(demand, dict.fromkeys(names, generator(10, 60)), shortage_price=100)
    return load_scenario(scenario, {f"strategy.{name}.cost": [10, 100] for name in names})


def prices_and_chances(mixture):
    prices = np.array([entry["bid"]["cost"] for entry in mixture])
    return prices, np.array([entry["probability"] for entry in mixture])


def paid_as_bid(own, other, wins):
    return (own - 10) * np.where(wins, 60, 30)


def paid_the_lmp(own, other, wins):
    """The cheaper unit serves the first 50 MW alone. For the 90 MW, the dearer sets the price."""
    return np.where(wins, 50 * (own - 10) + 60 * (other - 10), 30 * (own - 10))


@pytest.mark.parametrize(
    ("rule", "demand", "profit_of", "lowest_bid", "payment"),
    [
        # Either can be sure of 30 MW at the cap. The same profit on 60 MW takes a price of 55.
        ("pay-as-bid", [90], paid_as_bid, 55, None),
        ("lmp", [50, 90], paid_the_lmp, 21.7, 6800),
    ],
)
def test_a_duopoly_has_the_theorys_equilibrium(rule, demand, profit_of, lowest_bid, payment):
    result = find_equilibrium(oligopoly(demand), rule=rule, price_taker=False)
    assert (result.converged, result.method) == (True, "double-oracle")
    for name, rival, wins_ties in (("A", "B", True), ("B", "A", False)):
        assert result.players[name]["profit"] == pytest.approx(2700, rel=0.02)
        prices, _ = prices_and_chances(result.mixtures[name])
        assert (prices.min(), prices.max()) == pytest.approx((lowest_bid, 100), abs=0.5)

        # This check needs neither the engine nor the search, and tries every bid to the cent.
        others, chances = prices_and_chances(result.mixtures[rival])
        own = CENTS[:, None]
        wins = own <= others if wins_ties else own < others
        assert (profit_of(own, others, wins) @ chances).max() < 1.01 * 2700
    if payment:
        assert result.market["consumer_payment"]["played"] == pytest.approx(payment, rel=0.01)
    else:
        (axes,) = result.figure().axes
        assert [line.get_label() for line in axes.lines] == ["A", "B"]
        for line in axes.lines:
            # A bid b earns (b - 10) * (60 - 30 F), which is 2,700 if F = 2 - 90 / (b - 10).
            assert np.interp(70, *line.get_data()) == pytest.approx(0.5, abs=0.02)


def test_three_players_mix_too():
    # The dearest sells 30 MW and the others 60, so again each earns 2,700 and bids from 55 on.
    options = {"method": "double-oracle", "tolerance": 0.1, "nash_share": 0.1, "budget": 200}
    result = find_equilibrium(oligopoly([150], "ABC"), None, "pay-as-bid", False, **options)
    assert result.converged
    for row in result.players.values():
        assert row["profit"] == pytest.approx(2700, rel=0.06)


def test_price_takers_are_told_that_market_power_is_left_out(cli):
    Path("duopoly.toml").write_text(scenario_text(oligopoly([90])))
    takers = cli("equilibrium", "duopoly.toml", "--rule", "lmp", "--out", "takers")
    assert "leaves out market power" in " ".join(takers.out.split())
    assert "--price-maker" in takers.out
    assert Path("takers/mixtures.png").read_bytes().startswith(b"\x89PNG")
    makers = cli("equilibrium", "duopoly.toml", "--rule", "lmp", "--price-maker", "--json").json
    assert "market power" not in makers["verdict"]
    assert makers["market"]["consumer_payment"]["played"] == pytest.approx(90 * 100)


def test_the_three_player_game_of_matching_pennies_has_its_one_equilibrium():
    # The first matches the second, the second matches the third, and the third avoids the first.
    # Each is paid 2 for succeeding with heads and 1 with tails, which takes chances of a third.
    first, second, third = np.indices((2, 2, 2))
    payoffs = [
        (first == second) * (2 - first),
        (second == third) * (2 - second),
        (third != first) * (2 - third),
    ]
    heads = [chances[0] for chances in nash_equilibrium(np.array(payoffs, dtype=float))]
    assert heads == pytest.approx([2 / 3, 1 / 3, 1 / 3], abs=1e-4)


@pytest.mark.parametrize("shape", [(6,), (9, 7), (5, 6, 4), (4, 3, 4, 3)])
def test_no_player_of_a_random_game_can_gain(shape):
    rng = np.random.default_rng(0)
    for has_ties in (False, True) * 3:
        payoffs = rng.random((len(shape), *shape))
        if has_ties:
            payoffs = (3 * payoffs).round()
        chances = nash_equilibrium(payoffs)
        for player, size in enumerate(shape):

            def earned(own, player=player, payoffs=payoffs, chances=chances):
                expected = payoffs[player]
                for each in reversed([*chances[:player], own, *chances[player + 1 :]]):
                    expected = expected @ each
                return expected

            assert max(map(earned, np.eye(size))) < earned(chances[player]) + 1e-4


def test_a_few_days_have_the_means_of_all_and_keep_a_rare_one():
    profits = np.random.default_rng(0).normal(size=(10, 1000))
    profits[0] = np.where(np.arange(1000) == 700, 1e6, 0.0)
    given_weights = np.tile([0.5, 1.5], 500)
    days, weights = few_days(WeightedDays(np.arange(1000), given_weights), profits)
    assert len(days) <= 11
    means = (profits * given_weights).mean(axis=1)
    assert (profits[:, days] * weights).mean(axis=1) == pytest.approx(means)
    assert weights[days == 700] / len(days) == pytest.approx([0.0005])


@pytest.mark.parametrize("most_draws", [6, 4])
def test_draws_have_the_mixtures_proportions(most_draws):
    mixtures = {
        0: Mixture(np.array([[1.0], [2.0]]), np.array([0.3, 0.7])),
        2: Mixture(np.array([[10.0], [20.0], [40.0]]), np.array([0.5, 0.25, 0.25])),
    }
    draws = draw_bids(mixtures, np.arange(500), most_draws)
    products = draws.expected(draws.bids[0][:, 0] * draws.bids[2][:, 0])
    assert draws.expected(draws.bids[0][:, 0]).mean() == pytest.approx(1.7, abs=1e-3)
    assert products.mean() == pytest.approx(1.7 * 20, rel=1e-9 if most_draws == 6 else 0.01)


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"market.joined_days": 2, "demand.noise": 0.02}, {"search_days": 5, "days": 40}),
        ({"mitigation": {}}, {"periods": 2}),
        ({}, {"units": {"firm": ["A", "B"], "C": ["C"]}, "price_taker": True}),
    ],
)
def test_the_double_oracle_works_with_the_other_features(changes, options):
    scenario = load_scenario(oligopoly([150, 140], "ABC"), changes)
    settings = {"price_taker": False, "method": "double-oracle", "rounds": 3, "budget": 20}
    result = find_equilibrium(scenario, rule="pay-as-bid", **settings | options)
    assert result.nash_conv < result.truthful_nash_conv
    assert result.figure().axes


def test_play_stops_after_four_rounds_that_are_no_better(monkeypatch):
    # Menus that never change give the same round again and again.
    renewals = []
    monkeypatch.setattr(Menus, "renew", lambda *_, **__: renewals.append(1))
    options = {"method": "double-oracle", "tolerance": 0, "budget": 40}
    result = find_equilibrium(oligopoly([90]), None, "pay-as-bid", False, **options)
    assert (len(renewals), result.rounds, result.converged) == (4, 1, False)
