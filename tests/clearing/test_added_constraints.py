"""A constraint that a contributor adds is either solved rightly or refused by name."""

import numpy as np
import pytest

from markets import generator, market
from random_markets import random_market
from tlmp_gym import clear
from tlmp_gym.clearing import compiled_engine, constraints

PENALTIES = (200, 200)


def add_family(monkeypatch, family):
    families = [constraints.power_balance, constraints.line_limits, family]
    monkeypatch.setattr(constraints, "MARKET_FAMILIES", families)


def limit(lp, total, penalties=PENALTIES):
    return lp.market_row(total, low=-np.inf, high=50, penalties=penalties)


def row_of_a_row(lp, system):
    row, _, _ = limit(lp, {0: 1.0})
    limit(lp, {row: 1.0, 1: 1.0})


def row_of_a_foreign_slack(lp, system):
    _, _, above = limit(lp, {0: 1.0})
    limit(lp, {above: 1.0, 1: 1.0})


def market_row_across_intervals(lp, system):
    limit(lp, {0: 1.0, lp.before(0): -1.0})


def before_in_two_rows(lp, system):
    before = lp.before(0)
    lp.bid_row(0, {0: 1.0, before: -1.0})
    lp.bid_row(1, {1: 1.0, before: -1.0})


def range_that_is_no_limit(lp, system):
    lp.market_row({0: 1.0}, low=0, high=50, penalties=PENALTIES, is_limit=False)


def limit_without_a_price(lp, system):
    limit(lp, {0: 1.0}, penalties=(np.inf, np.inf))


def state_of_a_market_row(lp, system):
    row, _, _ = limit(lp, {0: 1.0})
    lp.state[0] = {row: 1.0}


def column_in_two_ties(lp, system):
    lp.dispatch_ties[0].append({0: 1.0})


def tie_of_a_row(lp, system):
    row, _, _ = limit(lp, {0: 1.0})
    lp.dispatch_ties[None].append({row: 1.0})


@pytest.mark.parametrize(
    ("family", "cause"),
    [
        (row_of_a_row, "refers to another row"),
        (row_of_a_foreign_slack, "the slack of another row"),
        (market_row_across_intervals, "only a bid row can link two intervals"),
        (before_in_two_rows, "exactly one row"),
        (range_that_is_no_limit, "must be an equation"),
        (limit_without_a_price, "penalties must be finite"),
        (state_of_a_market_row, "the state may hold only"),
        (column_in_two_ties, "in two dispatch ties"),
        (tie_of_a_row, "a dispatch tie may hold only"),
    ],
)
def test_what_a_solver_cannot_take_is_refused(family, cause, monkeypatch):
    add_family(monkeypatch, family)
    scenario = market([120], {"A": generator(10, 100), "B": generator(20, 100)})
    with pytest.raises(ValueError, match=cause):
        clear(scenario)


def random_rows(seed):
    """A family of up to three limits and equations, some of whose coefficients are zero."""

    def family(lp, system):
        rng = np.random.default_rng(seed)
        block_count = len(system.fleet.stack)
        for _ in range(rng.integers(1, 4)):
            total = dict(enumerate(rng.choice([0.0, 0.0, 1.0, -1.0, 0.5], block_count)))
            is_limit = rng.random() < 0.7
            high = rng.uniform(0, 60)
            row, below, above = lp.market_row(
                total,
                low=-high if is_limit else high,
                high=high,
                penalties=tuple(rng.uniform(5, 300, 2)),
                is_limit=is_limit,
            )
            lp.dispatch_ties[None].append({below: 1.0, above: 1.0})
            lp.price_ties[None].append({row: 1.0})

    return family


@pytest.mark.parametrize("method", ["dense", "revised"])
def test_both_compiled_methods_solve_added_rows_as_highs_does(method, monkeypatch):
    monkeypatch.setattr(compiled_engine, "is_small", lambda *_: method == "dense")
    for seed in range(30):
        add_family(monkeypatch, random_rows(seed))
        found = clear(random_market(seed), seed=seed).to_frame()
        expected = clear(random_market(seed), seed=seed, engine="highs").to_frame()
        assert found.to_numpy(float) == pytest.approx(expected.to_numpy(float), abs=1e-5), seed
