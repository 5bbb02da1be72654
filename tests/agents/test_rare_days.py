"""Gains that are made on rare days: how the search draws days, and its deeper pool."""

import numpy as np
import pytest

from markets import generator, makers_problem, market
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.optimiser import Optimiser
from tlmp_agents.search.pool import Pool, first_probes
from tlmp_gym import clear, load_scenario

HALF_CAPACITY = np.array([50.0])


def withholding_problem(rivals_capacity):
    """B may offer as little as half of its 100 MW. Demand is 200 MW, with a deviation of 10 MW.

    If that leaves the market short, the price is 1,000. Otherwise it is A's cost.
    """
    units = {"A": generator(31, rivals_capacity), "B": generator(30, 100)}
    scenario = load_scenario(market([200], units), {"demand.noise": 0.05})
    return makers_problem(scenario, "B", "lmp", {"capacity": (50, 100)}, search_days=16)


def pool_of(problem):
    return Pool(problem, first_probes(problem))


def test_a_gain_that_is_made_on_one_day_in_a_hundred_is_found():
    # The market is short only 2.3 standard deviations above the mean demand.
    assert Optimiser(500).fit(withholding_problem(173))["capacity"] < 55


def test_even_a_short_draw_holds_one_of_the_days_on_which_a_probe_pays():
    problem = withholding_problem(173)
    pays = problem.daily_gains(HALF_CAPACITY[None], problem.all_days)[0] > 0
    assert 0 < pays.mean() < 0.03
    pool = pool_of(problem)
    assert all(pays[pool.draw(4).days].any() for _ in range(50))


@pytest.mark.parametrize(("rivals_capacity", "is_deep"), [(173, True), (130, False)])
def test_the_pool_is_deepened_only_for_a_gain_that_rests_on_few_days(rivals_capacity, is_deep):
    # With 130 MW, the market is short on 98 days in a hundred.
    pool = pool_of(withholding_problem(rivals_capacity))
    pool.adapt_to(HALF_CAPACITY)
    assert (pool.is_deep, len(pool)) == (is_deep, 2048 if is_deep else 256)


@pytest.mark.parametrize("deepened", [False, True])
def test_weighted_days_give_an_unbiased_mean(deepened):
    problem = withholding_problem(173)
    pool = pool_of(problem)
    if deepened:
        pool.adapt_to(HALF_CAPACITY)
        problem = problem.deeper
    (plain_mean,) = problem.gains(HALF_CAPACITY[None], problem.all_days)
    means = [pool.play(HALF_CAPACITY[None], pool.draw(16)).mean() for _ in range(1000)]
    assert np.mean(means) == pytest.approx(plain_mean, rel=0.03)


def test_the_deeper_pool_begins_with_the_usual_one_and_has_no_check_or_report_day():
    sample = Experiment("case3", ["lmp"]).sample
    _, all_days, check_days = sample.day_ranges
    deeper = sample.deeper_seeds
    assert len(set(deeper)) == 8192
    assert (deeper[all_days] == sample.problem_seeds[all_days]).all()
    assert not set(deeper) & {*sample.problem_seeds[check_days], *sample.report_seeds}


def test_a_market_without_random_days_has_no_deeper_pool():
    assert makers_problem("g3", "G3", "lmp").deeper is None


def test_a_noisy_bid_is_polished_to_the_best_on_the_whole_deeper_pool():
    # B earns $1 a MWh, or $970 if the market is short. So its best capacity on any days follows
    # from their demands alone, which gives an answer that owes nothing to the search.
    units = {"A": generator(31, 150), "B": generator(30, 100)}
    scenario = load_scenario(market([200], units), {"demand.noise": 0.1})
    problem = makers_problem(scenario, "B", "lmp", {"capacity": (20, 100)}, search_days=8)
    seeds = Experiment(scenario, ["lmp"], search_days=8).sample.deeper_seeds
    needed = np.array([clear(scenario, seed=int(seed)).demand[0] for seed in seeds]) - 150

    def profit(capacity):
        return np.where(needed > capacity, 970, 1).mean() * capacity

    found = Optimiser(500).fit(problem)["capacity"]
    assert profit(found) >= 0.995 * max(map(profit, np.arange(20, 100, 0.01)))
