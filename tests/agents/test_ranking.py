"""Ranking the rules. Expected values are worked out by hand."""

import pytest

from markets import generator, market
from tlmp_agents import rank
from tlmp_agents.measurement.ranking import rank_among
from tlmp_agents.studies import ranking_steps
from tlmp_agents.studies.ranking_job import RankingJob, hourly_periods
from tlmp_agents.studies.ranking_units import make_test_units
from tlmp_gym import InputError, Rule, load_scenario
from tlmp_gym.readers.scenario_files.scenario_file import scenario_text
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.model import Market

UNITS = {"Base": generator(20, 150), "Peak": generator(50, 500)}
# The LMP is 20 in every hour, and stays there whatever a test unit does.
FLAT = market([100, 100], UNITS)


def gains_of(ranking, test):
    return {row["rule"]: row["gain_per_mw"] for row in ranking.rows if row["test"] == test}


def test_rules_whose_gains_are_near_share_a_rank():
    ends = (-1, 3), (5, 7), (6, 9), (11, 11), (12, 12)
    rows = [
        {"gain": high, "gain_low": low, "gain_high": high, "significant": low > 0}
        for low, high in ends
    ]
    assert [rank_among(row, rows) for row in rows] == [1, 2, 2, 4, 4]


@pytest.mark.parametrize(
    ("intervals", "minutes", "periods"),
    [(24, 60, 24), (288, 5, 24), (12, 120, 12), (2, 5, 1), (10, 45, 5)],
)
def test_an_hourly_bid_has_a_period_for_each_hour_if_it_can(intervals, minutes, periods):
    day = Market(intervals=intervals, interval_minutes=minutes, window=1)
    assert hourly_periods(day) == periods


def test_the_test_units_are_sized_by_the_demand_and_priced_by_the_lmp():
    # The LMP is 20 in two hours, 30 in six and 50 in two.
    units = UNITS | {"Mid": generator(30, 100), "test-low": generator(900, 1)}
    scenario = market([100] * 2 + [200] * 6 + [300] * 2, units)
    made = make_test_units(System(scenario), days=1, engine="auto")
    assert list(made) == ["test-low'", "test-median", "test-high", "test-battery"]
    *generators, battery = made.values()
    assert generators == [generator(cost, 0.02, ramp=0.005) for cost in (19.75, 29.75, 49.75)]
    assert (battery["cost"], battery["charge_value"]) == pytest.approx((33, 27), abs=0.25)
    assert (battery["soc_max"], battery["charge_efficiency"]) == (0.08, 0.9)


def test_equal_percentiles_give_three_costs_that_tie_with_nothing():
    scenario = load_scenario(FLAT, {"units.Near": generator(19.75, 1)})
    *generators, _ = make_test_units(System(scenario), days=1, engine="auto").values()
    assert [unit["cost"] for unit in generators] == [19.875, 20.125, 20.25]


def test_on_a_network_they_stand_at_the_dearest_bus():
    grid = {
        "buses": {"N": {"load": 1}, "S": {"load": 1}},
        "lines.NS": {"from": "N", "to": "S", "reactance": 0.1, "limit": 10},
        "units.Base.bus": "N",
        "units.Peak.bus": "S",
    }
    made = make_test_units(System(load_scenario(FLAT, grid)), days=1, engine="auto")
    assert {unit["bus"] for unit in made.values()} == {"S"}
    assert made["test-median"]["cost"] == pytest.approx(50, abs=0.25)


@pytest.fixture(scope="module")
def flat():
    return rank(FLAT, ["lmp", "tlmp", "vcg"], tests=["daily", "fleet-mitigated"], budget=400)


@pytest.mark.xdist_group("flat")
def test_a_warm_unit_that_holds_its_output_is_paid_its_bid_under_tlmp(flat):
    # The cheapest test unit ends the warm-up at full output. It holds that for two hours, and is
    # paid 1,000 in place of the LMP of 20. Consumers bear all of that.
    assert gains_of(flat, "daily") == pytest.approx({"lmp": 0, "tlmp": 2 * 980, "vcg": 0}, abs=1e-3)
    lmp, tlmp, vcg = flat.rows[:3]
    assert (lmp["rank"], tlmp["rank"], vcg["rank"]) == (1, 3, 1)
    assert (tlmp["unit"], tlmp["bid"]["cost"], tlmp["bid"]["ramp_down"]) == ("test-low", 1000, 0)
    assert tlmp["consumer_cost"] == pytest.approx(0.01 * 2 * 980)
    assert (
        "$1,960 per MW a day under tlmp. No clear gain was found under lmp or vcg." in flat.verdict
    )


@pytest.mark.xdist_group("flat")
def test_the_fleet_is_held_to_the_conduct_test(flat):
    # Base may bid four times its cost. It must hold its 100 MW to be paid that, above Peak's 50.
    (tlmp,) = (row for row in flat.rows[3:] if row["rule"] == "tlmp")
    assert (tlmp["test"], tlmp["unit"]) == ("fleet-mitigated", "Base")
    assert "gain_per_mw" not in tlmp
    assert 2 * 100 * 29 < tlmp["gain"] <= 2 * 100 * 60


@pytest.mark.xdist_group("flat")
def test_the_truthful_totals_are_those_of_the_market_alone(flat):
    # Without Base, Peak would serve all 200 MWh for 30 more.
    assert flat.truthful["lmp"] == {"consumer_payment": 4000, "uplift": 0, "operator_surplus": 0}
    expected = {"consumer_payment": 4000, "uplift": 6000, "operator_surplus": -6000}
    assert flat.truthful["vcg"] == pytest.approx(expected)


def test_the_scenarios_own_mitigation_is_used_and_only_in_the_mitigated_tests():
    mitigation = {"conduct_factor": 2, "impact_on": "payment", "impact_factor": 1}
    scenario = load_scenario(FLAT, {"mitigation": mitigation})
    ranking = rank(scenario, ["pay-as-bid"], small_only=True, budget=600)
    assert gains_of(ranking, "daily")["pay-as-bid"] == pytest.approx(2 * (1000 - 19.75))
    assert gains_of(ranking, "hourly")["pay-as-bid"] == pytest.approx(2 * (1000 - 19.75))
    # The cheapest test unit may bid twice its cost of 19.75, and a ramp down of an eighth of its
    # capacity. It is then paid that bid while it falls to 7/8 and 6/8 of its capacity.
    cheapest = next(row for row in ranking.unit_rows if row["test"] == "hourly-mitigated")
    assert cheapest["gain_per_mw"] == pytest.approx(19.75 * 13 / 8)


def test_the_default_budget_finds_forced_output_at_a_price_just_under_the_impact_threshold():
    options = {"seed": 0, "days": None, "search_days": None, "budget": None, "engine": "auto"}
    job = RankingJob("case3", ["pay-as-bid"], tests="fleet-mitigated", small_only=False, **options)
    (entrant,) = [each for each in job.entrants if each.unit == "G3"]
    found = ranking_steps.search(entrant, 0, workers=1)
    (row,) = ranking_steps.choose_and_measure(entrant, [found], others=[], workers=1)
    # G3 may be paid three times its cost of 40. It ramps up to 200 MW, and then runs at 300.
    assert row["gain"] == pytest.approx((120 - 40) * (200 + 23 * 300), rel=0.001)


def test_a_bid_that_one_rules_search_finds_is_tried_under_the_others():
    options = {"seed": 0, "days": None, "search_days": None, "budget": None, "engine": "auto"}
    job = RankingJob(FLAT, ["tlmp", "pay-as-bid"], tests="daily", small_only=False, **options)
    found = [
        {"bid": {"cost": 1000, "ramp_down": 0}, "restarts_disagree": False},
        {"bid": {}, "restarts_disagree": False},
    ]
    rows = ranking_steps.choose_and_measure(job.entrants[0], found, others=[], workers=1)
    assert [row["gain_per_mw"] for row in rows] == pytest.approx([2 * 980, 2 * 980.25])


def test_a_users_rule_is_ranked_too():
    bonus = Rule("bonus", lambda prices: prices.lmp, uplift=lambda account: account.bid_cost / 2)
    ranking = rank(FLAT, [bonus], tests="daily", budget=400)
    assert gains_of(ranking, "daily")["bonus"] == pytest.approx(1000 - 19.75)


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        (FLAT, {"tests": ["hourli"]}, "did you mean 'hourly'"),
        (FLAT, {"tests": "fleet-mitigated", "small_only": True}, "no test is left"),
        (FLAT, {"budget": 0}, "the budget must be"),
        ("case3", {"days": 1}, "at least 2 days"),
        (market([0], UNITS), {}, "mean demand"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, scenario, options, message):
    with pytest.raises(InputError, match=message):
        rank(scenario, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_command_screens_a_large_fleet_and_keeps_names_as_text(cli, tmp_path):
    units = {f"Idle {number}": generator(60 + number, 10) for number in range(12)}
    scenario = market([100], units | {"<b>=Base": generator(20, 150)})
    (tmp_path / "large.toml").write_text(scenario_text(scenario))
    options = ["--test", "fleet-mitigated", "--rule", "lmp", "--budget", 100, "--out", "out"]
    found = cli("rank", "large.toml", *options, "--json").json
    assert len(found["unit_rows"]) == 5
    assert found["rows"][0]["unit"] == "<b>=Base"
    report = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;=Base gains" in report
    assert "<b>" not in report
