import numpy as np
import pytest

from markets import generator, market, row_of
from tlmp_agents import compare, surface
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.optimiser import Optimiser
from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.statistics import mean_of
from tlmp_gym import InputError, day_seeds, evaluate, load_scenario
from tlmp_gym.clearing.compiled_engine import CompiledEngine


def test_g3_gains_its_closed_forms_and_the_money_is_traced():
    result = compare("g3", "G3", ["lmp-loc", "tlmp"])
    row = row_of(result.rows, "lmp-loc", True)
    assert row["bid"] == {"cost": 29.9, "ramp": 0.5}
    assert [row[key] for key in ("truthful_profit", "gain_low", "gain_high")] == pytest.approx(
        [1.6, 1.3, 1.3]
    )
    # 0.3 MW more runs in hour 1 at a loss of 3, in place of G1's, and uplift goes from 0.2 to 2.4.
    keys = ("from_price", "from_dispatch", "from_uplift", "production_cost_change")
    assert [row[key] for key in keys] == pytest.approx([0, -0.9, 2.2, 0.9])
    assert (row["consumer_payment_change"], row["operator_surplus_change"]) == pytest.approx(
        (0, -2.2)
    )
    assert row_of(result.rows, "tlmp", False)["from_price"] == pytest.approx(0.95)
    assert not row_of(result.rows, "tlmp", True)["significant"]
    lies = [
        row_of(result.lies, "lmp-loc", True, lie=lie)["gain"] for lie in ("cost", "ramp", "all")
    ]
    assert lies == pytest.approx([0.76, 0, 1.3])
    assert "Under tlmp, G3 gains less: $0.95 a day" in result.verdict


@pytest.mark.parametrize("agent", ["grid", "optimiser", "truthful", "markup", "ppo", "sac", "td3"])
def test_no_agent_finds_a_gain_for_a_price_taker_under_tlmp(agent):
    options = {"days": 20, "budget": 80, "steps": 2200, "lies": False}
    for row in compare("case3", ["G2", "ESR"], ["tlmp"], agent=agent, **options).rows:
        assert not row["price_taker"] or row["gain"] < 1e-6


@pytest.mark.parametrize(("unit", "keys"), [("G2", ("cost", "ramp")), ("ESR", ("cost", "soc_max"))])
def test_the_optimiser_matches_a_fine_grid_on_the_same_days(unit, keys):
    box = {"cost": (30, 60) if unit == "G2" else (15.7, 30), "ramp": (5, 25), "soc_max": (5, 25)}
    bounds = {key: box[key] for key in keys}
    rules = ["lmp-loc", "tlmp"]
    grid = surface("case3", unit, {key: (*box[key], 61) for key in keys}, rules, days=12).table
    experiment = Experiment("case3", rules, days=12)
    backtest = experiment.backtest(experiment.player(unit, bounds), None)
    for setting, (rule, price_taker) in enumerate(experiment.settings):
        bid = Optimiser(2000).fit(BiddingProblem(backtest, setting, seed=0))
        payoffs = evaluate("case3", unit, [bid], day_seeds(0, 12, "search"), rules)
        own = grid[(grid["rule"] == rule.name) & (grid["price_taker"] == price_taker)]
        # The grid may sit on a tie, from which the optimiser keeps a cent away.
        assert payoffs.gain(rule, price_taker).mean() >= 0.99 * own["gain"].max() - 1e-3


def test_a_best_bid_inside_the_bounds_is_found():
    # B sells 50 MW at its own price, until C takes over at 37. It stays a cent clear of that tie.
    units = {"A": generator(20, 100), "B": generator(30, 100), "C": generator(37, 100)}
    row = row_of(compare(market([150], units), "B", ["lmp"]).rows, "lmp", False)
    assert (row["bid"]["cost"], row["gain"]) == pytest.approx((36.99, 349.5))


def test_the_reported_gain_is_the_paired_mean_of_fresh_days():
    row = row_of(
        compare("case3", "G2", ["lmp-loc"], agent="markup", days=30, lies=False).rows,
        "lmp-loc",
        False,
    )
    gains = evaluate("case3", "G2", [{"cost": 60}], day_seeds(0, 30, "report")).gain(
        "lmp-loc", False
    )
    margin = 2.04523 * gains.std(ddof=1) / np.sqrt(30)  # Student's t, 29 degrees of freedom
    assert (row["gain_low"], row["gain_high"]) == pytest.approx(
        (gains.mean() - margin, gains.mean() + margin)
    )


def test_repeats_of_a_date_do_not_narrow_the_interval():
    # Three dates with means 1, 2 and 6: t(2) = 4.30265, and the standard error is sqrt(7 / 3).
    estimate = mean_of(np.repeat([1.0, 2.0, 6.0], 50), np.repeat([0, 24, 48], 50))
    assert (estimate.mean, estimate.high - 3) == pytest.approx(
        (3, 4.30265 * np.sqrt(7 / 3)), rel=1e-5
    )
    assert estimate.sign == 0


class ReadsTheForecast:
    def fit(self, problem):
        assert problem.gains([{}, {"cost": 34}])[0] == 0
        assert problem.make_env().reset(seed=1)[1]["day"] % 2 == 0  # a search day
        return self

    def bids(self, forecasts):
        return {"cost": np.where(forecasts.mean(axis=1) > 610, 79, 35)}


def test_an_own_bidder_may_give_a_policy_that_beats_every_fixed_bid():
    scenario = load_scenario("mild-and-peak")
    own, fixed = (
        row_of(compare(scenario, "Seller", ["lmp"], agent=agent, lies=False).rows, "lmp", False)
        for agent in (ReadsTheForecast(), "optimiser")
    )
    assert own["bid_varies"]
    assert own["gain"] > 1.5 * fixed["gain"] > 0


def test_a_bidder_that_gives_nonsense_is_refused():
    class Careless:
        def fit(self, problem):
            return {"capacity": 0.5}

    with pytest.raises(InputError, match="it needs bounds"):
        compare("g3", "G3", agent=Careless(), lies=False)


def test_each_clearing_counts_its_fallbacks_once_however_many_rules_it_serves(monkeypatch):
    # All of a day's four windows go to HiGHS.
    monkeypatch.setattr(CompiledEngine, "roll", lambda *given: (given[3] == given[4]).all())
    units = {f"G{i}": generator(20 + i, 10, ramp=4, initial=0) for i in range(4)}
    scenario = market([6.0] * 4, units, window=4)
    rules = ["pay-as-bid", "lmp", "tlmp"]
    # The truth is cleared for the search and for the report, and the markup for the report.
    # That loses, so it is tested for no warning. The small copy takes as many clearings again.
    assert compare(scenario, "G0", rules, agent="markup", lies=False).fallbacks == 4 * 3 * 2
    # A grid clears its one untrue bid for the search too. That gains, so it is cleared two steps
    # beyond its bound and in reverse order, each time beside the truth.
    best = surface(scenario, "G0", {"cost": (20, 20.5, 2)}, rules).best
    assert sum(row["fallbacks"] for row in best) == (4 + 3 + 2) * 4


def test_a_wide_search_finds_a_leak_between_the_extreme_prices():
    # Dearer than G3, G1 is ramped down and says that it cannot come back. Shortage follows, and
    # loc pays it for the 420 MW that it could have kept. A scan by hand found over 6 million.
    how = {"wide": True, "lies": False, "small": False, "days": 8}
    assert row_of(compare("case3", "G1", ["lmp-loc"], **how).rows, "lmp-loc", False)["gain"] > 6e6
