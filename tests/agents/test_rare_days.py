"""Gains that are made on rare days: how the search draws days, and its deeper pool."""

import numpy as np
import pytest

from markets import generator, makers_problem, market, row_of
from random_tasks import random_task
from tlmp_agents import compare
from tlmp_agents.measurement.warnings import search_warnings
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.keys import keys_of
from tlmp_agents.search.optimiser import Optimiser
from tlmp_agents.search.pool import Pool, first_probes
from tlmp_agents.search.race import Track
from tlmp_agents.search.survey import Survey
from tlmp_agents.search.tidying import tidied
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


def test_tidying_keeps_a_misreport_that_pays_only_on_rare_days():
    task = random_task(1433)
    problem = makers_problem(task.scenario, task.unit, task.rule).deeper
    bid = problem.truth.copy()
    bid[problem.axes["cost"].entries] = 35.38
    without_the_limit = bid.copy()
    bid[problem.axes["charge_capacity"].entries] = 22.3
    gains, lesser_gains = problem.daily_gains(np.array([bid, without_the_limit]), problem.all_days)
    assert np.count_nonzero(abs(gains - lesser_gains) > 0.01) < 10
    assert gains.mean() > 1.1 * lesser_gains.mean()

    track = Track(makers_problem(task.scenario, task.unit, task.rule), budget=100)
    track.pool.adapt_to(without_the_limit)
    tidy_bid = tidied(track, keys_of(problem), bid, is_noisy=True)
    assert problem.as_bid(tidy_bid)["charge_capacity"] == 22.3


def test_a_gain_that_only_a_probe_saw_is_found(monkeypatch):
    # A charge value just under the true 8.4 pays on one day in twelve, which a survey can miss.
    monkeypatch.setattr(Survey, "found_a_gain", False)
    task = random_task(1442)
    problem = makers_problem(task.scenario, task.unit, task.rule)
    bids = [Optimiser(100).fit(problem), {"charge_value": 8.3}]
    found_gain, known_gain = problem.gains(bids, problem.all_days)
    assert found_gain >= known_gain > 0


def test_a_row_warns_when_its_gain_is_made_on_very_few_days():
    # B runs only if the demand is 3.3 standard deviations high, which is on one day in 2,000.
    units = {"A": generator(20, 133), "B": generator(30, 100), "C": generator(37, 100)}
    scenario = load_scenario(market([100], units), {"demand.noise": 0.1})
    found = compare(scenario, "B", ["lmp"], budget=200, lies=False, small=False)
    assert "rare_days" in row_of(found.rows, "lmp", False)["warnings"]


def test_many_search_days_do_not_turn_off_the_deeper_pool():
    problem = makers_problem("case3", "G3", "lmp", search_days=512)
    assert problem.deeper.all_days == problem.all_days == range(8192)


def test_a_bid_that_loses_keeps_only_the_warning_of_rare_days():
    doubts = {"restarts_disagree": True, "rests_on_rare_days": True}
    assert search_warnings(**doubts, gain=1) == ["restarts_disagree", "rare_days"]
    assert search_warnings(**doubts, gain=-1) == ["rare_days"]
