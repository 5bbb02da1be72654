"""Spreading a mixture between a rival's prices, and sweeping across them."""

import numpy as np
import pytest

from markets import generator, market
from tlmp_agents.equilibrium.mixtures import Mixture
from tlmp_agents.equilibrium.price_war import price_sweep, spread
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.player import Player

# A is listed first, so it wins ties.
SYSTEM = System(market([90, 90], dict.fromkeys("AB", generator(10, 60)), shortage_price=100))
BOUNDS = {"cost": (10, 100), "capacity": (30, 60)}
PLAYERS = [Player(SYSTEM, {name: BOUNDS}) for name in "AB"]


def mixture(chances):
    bids = np.array([[price, 60] for price in chances], dtype=float)
    return Mixture(bids, np.array(list(chances.values())))


def chances_of(mixed):
    return dict(zip(mixed.bids[:, 0].tolist(), mixed.weights.tolist(), strict=True))


def spread_on_played_bids(*profile):
    return spread(PLAYERS, [each.bids for each in profile], list(profile))


def cents(first, last):
    return [cent / 100 for cent in range(first, last + 1)]


def test_a_bid_is_spread_as_far_as_the_rivals_nearest_prices():
    first, second = spread_on_played_bids(
        mixture({50: 0.02, 50.2: 0.98}), mixture({49.9: 0.5, 50.1: 0.02, 70: 0.48})
    )
    # At 49.90 A would be the cheaper of a tie, and at 50.10 it still is. Its highest bid stays.
    assert chances_of(first) == pytest.approx(
        dict.fromkeys(cents(4991, 5010), 0.001) | {50.2: 0.98}
    )
    # B loses ties. Its lowest bid has no rival's price below it, and stays too.
    expected = {49.9: 0.5} | dict.fromkeys(cents(5000, 5019), 0.001) | {70: 0.48}
    assert chances_of(second) == pytest.approx(expected)


def test_spreading_stops_below_the_players_own_next_price_and_falls_by_a_tenth_at_most():
    profile = [mixture({50: 0.5, 90: 0.5}), mixture({20: 0.5, 80: 0.5})]
    menus = [mixture({50: 0, 50.01: 0, 90: 0}).bids, profile[1].bids]
    prices = spread(PLAYERS, menus, profile)[0].bids[:-1, 0]
    # The gap runs from 41 to 50, and each of its 32 parts is played at its middle.
    assert (prices.min(), prices.max()) == pytest.approx((41 + 9 / 64, 50 - 9 / 64), abs=0.011)


@pytest.mark.parametrize("seed", range(5))
def test_spreading_keeps_the_chance_of_being_cheaper_than_each_bid_of_the_rival(seed):
    rng = np.random.default_rng(seed)
    profile = []
    for _ in "AB":
        prices = rng.choice(cents(5000, 5100), size=20, replace=False)
        profile.append(mixture(dict(zip(prices, rng.dirichlet(np.ones(20)), strict=True))))
    spread_profile = spread_on_played_bids(*profile)
    for own, is_cheaper in ((0, np.less_equal), (1, np.less)):
        rival_prices = profile[1 - own].bids[:, :1]
        before, after = (
            is_cheaper(each[own].bids[:, 0], rival_prices) @ each[own].weights
            for each in (profile, spread_profile)
        )
        assert len(spread_profile[own].bids) > 20
        assert after == pytest.approx(before)


def test_a_schedule_is_neither_spread_nor_swept():
    players = [Player(SYSTEM, {name: {"cost": (10, 100)}}, periods=2) for name in "AB"]
    weights = np.array([0.5, 0.5])
    profile = [
        Mixture(np.array([[50.0, 50], [70, 70]]), weights),
        Mixture(np.array([[40.0, 40], [60, 60]]), weights),
    ]
    spread_profile = spread(players, [each.bids for each in profile], profile)
    assert all(after is before for after, before in zip(spread_profile, profile, strict=True))
    assert len(price_sweep(players, profile, player=0, count=8)) == 0


def test_a_sweep_undercuts_the_likeliest_price_and_takes_the_limits_of_the_nearest_bid():
    own = Mixture(np.array([[45.0, 30], [90, 60]]), np.array([0.5, 0.5]))
    sweep = price_sweep(PLAYERS, [mixture({40: 0.1, 63: 0.7, 100: 0.2}), own], player=1, count=8)
    assert sweep[:, 0].tolist() == [40, 50, 60, 62.99, 70, 80, 90, 100]
    assert sweep[:, 1].tolist() == [30, 30, 30, 30, 60, 60, 60, 60]
    assert len(price_sweep(PLAYERS, [mixture({40: 1.0}), own], player=1, count=8)) == 0
