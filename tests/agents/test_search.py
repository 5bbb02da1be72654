"""The optimiser, on gains that are known from a hand calculation or from another search."""

from random import Random

import numpy as np
import pytest

from markets import ROOT, generator, makers_problem, market, row_of
from random_tasks import random_task
from tlmp_agents import compare
from tlmp_agents.search import optimiser
from tlmp_agents.search.backtest import Backtest
from tlmp_agents.search.keys import keys_of
from tlmp_agents.search.moves import Moves
from tlmp_agents.search.optimiser import Optimiser
from tlmp_agents.search.race import Track
from tlmp_agents.search.tidying import tidied
from tlmp_gym import InputError, Rule

CASES = ROOT / "tests" / "search-cases"
ALONE = {"lies": False, "small": False}
WIDE_BUDGET = 12_000  # the default
STEPS = {"A": generator(20, 100), "B": generator(30, 100), "C": generator(37, 100)}


def test_a_bid_below_cost_is_found_beside_a_rivals_price():
    rows = compare(CASES / "underbid.toml", "X", ["lmp-loc", "tlmp"], **ALONE).rows
    under_uplift = row_of(rows, "lmp-loc", False)
    assert (under_uplift["bid"]["cost"], under_uplift["agent"]) == (30.01, "optimiser")
    assert under_uplift["gain"] == pytest.approx(1.04, rel=0.02)
    assert row_of(rows, "tlmp", False)["gain"] == pytest.approx(0.81, rel=0.02)


def test_a_supremum_is_approached():
    row = row_of(compare(CASES / "withholding.toml", "S", ["lmp"], **ALONE).rows, "lmp", False)
    assert row["truthful_profit"] + row["gain"] == pytest.approx(20_000, rel=0.001)


def test_a_limit_that_pays_only_within_one_stretch_of_prices_is_found():
    # A store that may not start to charge loses money at most prices, and so does each half of
    # the known bid, which differential evolution led to. The easy peak is a seventh as high.
    task = random_task(1049)
    problem = makers_problem(task.scenario, task.unit, task.rule, wide=True, search_days=16)
    known = {"cost": 40, "charge_value": 36.4, "charge_ramp_up": 0}
    halves = [{"charge_ramp_up": 0}, {"cost": 40, "charge_value": 36.4}]
    found = Optimiser(WIDE_BUDGET).fit(problem)
    found_gain, known_gain, *half_gains = problem.gains([found, known, *halves], problem.check_days)
    assert max(half_gains) < 0
    assert found_gain > 0.7 * known_gain > 0


def test_a_gain_that_needs_three_of_twelve_keys_is_found():
    # The store forces its charging, bids a negative value for it, and is made whole. The known
    # bid is that of differential evolution, without the misreports that make no difference.
    task = random_task(1568)
    problem = makers_problem(task.scenario, task.unit, task.rule, wide=True, search_days=16)
    known = {"charge_value": -10.6, "capacity": 0, "min_charge": 42.3}
    without_one = [{key: known[key] for key in known if key != left_out} for left_out in known]
    found = Optimiser(WIDE_BUDGET).fit(problem)
    gains = problem.gains([found, known, *without_one], problem.check_days)
    found_gain, known_gain, *partial_gains = gains
    assert max(partial_gains) < 0.5 * known_gain
    assert found_gain > 0.9 * known_gain > 0


@pytest.mark.parametrize(("budget", "restarts"), [(2000, 3), (7500, 5), (100_000, 8)])
def test_a_larger_budget_buys_more_restarts_even_if_the_first_agree(monkeypatch, budget, restarts):
    numbers = []
    restart = optimiser._Search._restart

    def counting(search, start, number, max_tried):
        numbers.append(number)
        return restart(search, start, number, max_tried)

    monkeypatch.setattr(optimiser._Search, "_restart", counting)
    problem = makers_problem(market([150], STEPS), "B", "lmp", {"cost": (30, 60)})
    assert Optimiser(budget).fit(problem) == {"cost": 36.99}
    assert len(numbers) == restarts


def test_the_long_gap_up_to_the_price_cap_is_cut_into_stretches():
    problem = makers_problem(market([150], STEPS), "B", "lmp", {"cost": (37, 637)})
    (cost,) = keys_of(problem)
    assert cost.stretches == [(37, 187), (187, 337), (337, 487), (487, 637)]


def test_a_tiny_units_limit_moves_in_steps_that_the_solvers_can_resolve():
    units = STEPS | {"Tiny": generator(25, 0.05)}
    problem = makers_problem(market([150], units), "Tiny", "lmp", {"min_output": (0, 0.05)})
    (minimum,) = keys_of(problem)
    assert minimum.on_grid(3e-7) == 0
    assert minimum.on_grid(1.2e-5) == 1e-5


def test_the_higher_of_two_noisy_peaks_is_kept():
    # A day's gain varies by ten times its mean, so a few days cannot tell which peak is higher.
    task = random_task(1306)
    problem = makers_problem(task.scenario, task.unit, task.rule)
    peaks = [{"cost": 34.4, "capacity": 190}, {"cost": 30, "capacity": 138}]
    found = Optimiser(2000).fit(problem)
    deeper = problem.deeper
    found_gain, lower_gain, higher_gain = deeper.gains([found, *peaks], deeper.all_days)
    assert lower_gain < 0.7 * higher_gain
    assert found_gain > 0.95 * higher_gain


def test_a_narrow_peak_between_breakpoints_is_found():
    # The lower peak is a cent under a usual LMP. Differential evolution found the higher one.
    task = random_task(1429)
    problem = makers_problem(task.scenario, task.unit, task.rule)
    found = Optimiser(2000).search(problem)
    bids = [problem.as_bid(found.bid), {"cost": 27.67}, {"cost": 25.05}]
    found_gain, lower_gain, higher_gain = problem.deeper.gains(bids, problem.deeper.all_days)
    assert lower_gain < 0.95 * higher_gain < found_gain
    assert not found.rests_on_rare_days


def test_later_restarts_begin_from_random_schedules(monkeypatch):
    made = []
    random_bids = Moves.random_bids

    def recording(moves, count):
        made.append(random_bids(moves, count))
        return made[-1]

    monkeypatch.setattr(Moves, "random_bids", recording)
    monkeypatch.setattr("tlmp_agents.search.climb.SCHEDULE_PATIENCE", 1)
    problem = makers_problem(market([150] * 8, STEPS), "B", "lmp", {"cost": (30, 60)}, periods=8)
    Optimiser(2000).fit(problem)
    costs = np.vstack(made)
    assert costs.min() == 30
    assert costs.max() == 60
    switch_counts = np.count_nonzero(np.diff(costs), axis=1)
    assert switch_counts.max() == 5


def test_a_stores_two_prices_are_tidied_to_one_lie_if_only_their_gap_matters():
    problem = makers_problem("case3", "ESR", "pay-as-bid", search_days=16)
    # The true prices are 15.7 and 13.6. The cost is raised by 0.05, and the charge value with it.
    both = problem.truth.copy()
    both[problem.axes["cost"].entries] = 15.75
    both[problem.axes["charge_value"].entries] = 6.97
    bid = problem.as_bid(tidied(Track(problem, budget=100), keys_of(problem), both))
    assert (bid["cost"], bid["charge_value"]) == (15.7, 6.92)


def test_a_schedule_is_found_and_is_as_simple_as_its_gain_allows():
    # B sets the price in all four hours. In the last two C is full, and only the cap is above it.
    scenario = market([150, 150, 250, 250], STEPS)
    bounds = {"B": {"cost": (30, 500), "ramp": (90, 100)}}
    found = compare(scenario, "B", ["lmp"], bounds=bounds, periods=4, **ALONE)
    row = row_of(found.rows, "lmp", False)
    assert row["bid"] == {"cost": [36.99, 36.99, 500, 500]}
    assert row["gain"] == pytest.approx(2 * 50 * 6.99 + 2 * (50 * 470 - 100 * 7))
    assert "cost 30 → (hours 1 to 2: 36.99; then 500)" in found.verdict


def test_a_daily_bid_stays_where_no_schedule_does_better():
    row = row_of(
        compare(market([150] * 4, STEPS), "B", ["lmp"], periods=4, **ALONE).rows, "lmp", False
    )
    assert (row["bid"]["cost"], row["misreported"]) == ([36.99] * 4, ["cost"])


def test_a_small_unit_finds_the_schedule_that_games_uplift():
    # With this seed and so small a budget, the survey's leaps alone find only 2,318 per MW.
    options = {"wide": True, "periods": 24, "seed": 1, "search_days": 16}
    problem = makers_problem("case3", "G1", "lmp-loc", small=True, **options)
    (gain,) = problem.gains([Optimiser(2500).fit(problem)], problem.check_days)
    assert gain / 0.45 > 0.95 * 17_598


def test_a_schedules_first_bids_tighten_a_limit_before_the_price_switches_to_an_extreme():
    bounds = {"cost": (10, 60), "capacity": (0, 100)}
    problem = makers_problem(market([150] * 8, STEPS), "B", "lmp", bounds, periods=8)
    moves = Moves(problem, keys_of(problem), Random(0), switching=True, from_truth_too=True)
    bids = np.array(moves.pairs())
    costs = bids[:, problem.axes["cost"].entries]
    capacities = bids[:, problem.axes["capacity"].entries]
    assert set(costs[:, -1]) == {10, 60}
    assert costs[:, 0].min() < 20
    assert costs[:, 0].max() > 37
    # The capacity is already zero in the last period that has the first price.
    has_first_price = costs == costs[:, :1]
    assert ((capacities == 0) & has_first_price).any(axis=1).all()
    assert (capacities[:, -1] == 0).all()


@pytest.mark.parametrize(
    ("agent", "periods", "budget"),
    [("auto", 24, 500), ("auto", 24, 7), ("auto", 1, 2), ("auto", 1, 60), ("grid", 1, 60)],
)
def test_the_budget_is_honoured(monkeypatch, agent, periods, budget):
    played = {}
    searched_gains = Backtest.searched_gains

    def counting(backtest, bids, runs, setting):
        played.setdefault(setting, set()).update(bid.tobytes() for bid in bids)
        return searched_gains(backtest, bids, runs, setting)

    monkeypatch.setattr(Backtest, "searched_gains", counting)
    options = {"wide": True, "days": 4, "periods": periods, "budget": budget}
    rows = compare("case3", "ESR", ["tlmp"], agent=agent, **options, **ALONE).rows
    assert 0 < max(map(len, played.values())) <= budget
    assert all(row.get("bids_tried", 0) <= budget for row in rows)


def test_a_row_warns_when_only_one_restart_finds_the_gain(monkeypatch):
    def warnings():
        return row_of(compare(market([150], STEPS), "B", ["lmp"], **ALONE).rows, "lmp", False)[
            "warnings"
        ]

    assert warnings() == []
    restart = optimiser._Search._restart

    def only_the_first_climbs(search, start, number, max_tried):
        return restart(search, start, number, max_tried) if number == 0 else start

    monkeypatch.setattr(optimiser._Search, "_restart", only_the_first_climbs)
    assert warnings() == ["restarts_disagree"]


@pytest.mark.parametrize(("late_price", "warns"), [(38, True), (43, False)])
def test_doubt_about_the_daily_bid_holds_for_a_schedule_that_adds_little(
    monkeypatch, late_price, warns
):
    def only_daily_restarts_disagree(search, best, leaders):
        return not search._switching

    monkeypatch.setattr(optimiser._Search, "_disagree", only_daily_restarts_disagree)
    # B bids just under C's price. A daily bid gains 7 a MWh in both hours, which is 14 / 15 of
    # what a schedule gains if C's late price is 38, and 14 / 20 if that is 43.
    units = STEPS | {"C": generator([37, late_price], 100)}
    problem = makers_problem(market([150] * 2, units), "B", "lmp", {"cost": (30, 60)}, periods=2)
    found = Optimiser(2000).search(problem)
    assert found.bid == pytest.approx([36.99, late_price - 0.01])
    assert found.restarts_disagree == warns


def test_a_rules_result_does_not_depend_on_the_other_rules():
    options = {"days": 20, "budget": 200} | ALONE
    alone = compare("case3", "ESR", ["tlmp"], **options).rows
    together = compare("case3", "ESR", ["lmp-loc", "tlmp"], **options).rows
    assert row_of(alone, "tlmp", False)["bid"] == row_of(together, "tlmp", False)["bid"]


def test_a_block_is_searched_if_the_bounds_name_it():
    scenario = market([90], {"A": {"cost": [[60, 20], [40, 20]]}, "B": generator(45, 10)})
    bounds = {"A": {"cost_2": (20, 300)}}
    row = row_of(compare(scenario, "A", ["lmp"], bounds=bounds).rows, "lmp", False)
    assert (row["bid"], row["gain"]) == ({"cost_2": 300}, pytest.approx(22_400))


def test_a_problem_scores_mappings_rows_and_policies_alike():
    class ByPeriod:
        def bids(self, forecasts):
            return {"cost": np.tile([31, 35], (len(forecasts), 1))}

    rule = Rule("own", lambda prices: prices.lmp)
    problem = makers_problem(market([150] * 2, STEPS), "B", rule, {"cost": (30, 40)}, periods=2)
    gains = [*problem.gains([{"cost": [31, 35]}, ByPeriod()]), *problem.gains(np.array([[31, 35]]))]
    assert gains == pytest.approx([50 * 1 + 50 * 5] * 3)
    assert problem.as_bid(np.array([31, 35])) == {"cost": [31, 35]}
    for rows, message in (([[31]], "a row has 2"), ([[31, np.nan]], "NaN"), ([[31, 2e3]], "1000")):
        with pytest.raises(InputError, match=message):
            problem.gains(np.array(rows))
    with pytest.raises(InputError, match="from 0 to 0"):
        problem.gains([{}], days=[1])


def test_a_grid_refuses_periods():
    with pytest.raises(InputError, match='"grid" tries only daily bids'):
        compare("g3", "G3", agent="grid", periods=2)
