"""Units whose availability is uncertain: the draws, the dispatch and the money."""

import warnings

import gymnasium as gym
import numpy as np
import pytest

from markets import RTS_GMLC, generator, market, store, with_day_ahead
from tlmp_gym import InputError, InputWarning, clear, evaluate, load_scenario, settle
from tlmp_gym.readers.scenario_files.scenario_file import scenario_text
from tlmp_gym.scenario.fleet import System
from tlmp_gym.settlement.day import batches_of

BACKUP = {"B": generator(50, 500)}


def wind(capacity=100, **more):
    return generator(0, capacity, **{"nameplate": 1000} | more)


def foreseen(day, batch=0):
    """The MW that the operator expects of the first uncertain unit, by [window, scenario, step]."""
    return batches_of(day)[batch].branches.bounds["high"][0, ..., 0]


def test_the_noise_and_the_error_have_the_stated_sizes_and_are_independent():
    unit = wind(capacity_noise=0.1, capacity_error=0.05)
    scenario = market([400] * 3000, {"W": unit} | BACKUP, window=4, forecast={"scenarios": 2})
    day = clear(load_scenario(scenario, {"demand.noise": 0.1}))
    real = day.units["W"].availability
    assert real.mean() == pytest.approx(100, abs=0.6)
    assert real.std() == pytest.approx(10, rel=0.05)
    errors = [foreseen(day)[:-3, :, step] / real[1 + step :][:2997, None] - 1 for step in range(3)]
    assert np.std(errors, axis=(1, 2)) == pytest.approx(0.05 * np.sqrt([1, 2, 3]), rel=0.05)
    draws = [real[:-3], real[1:-2], day.demand[:-3], *errors[0].T, np.roll(errors[0][:, 0], 1)]
    assert np.abs(np.corrcoef(draws) - np.eye(len(draws))).max() < 0.07


def test_scenarios_spread_around_the_path_that_one_scenario_gets():
    def forecasts(count):
        forecast = {"scenarios": count, "centre": "point"}
        units = {"W": wind(capacity_error=0.1)} | BACKUP
        return foreseen(clear(market([400] * 6, units, window=2, forecast=forecast)))[:-1, :, 0]

    alone = forecasts(1)[:, 0]
    assert np.abs(alone - 100).max() > 5
    assert forecasts(2000).mean(axis=1) == pytest.approx(alone, abs=1)


def test_draws_depend_on_the_seed_and_the_name_or_weather_alone():
    def availability(units, name, seed=3, **settings):
        return clear(market([400] * 5, units, **settings), seed=seed).units[name].availability

    farm = wind(capacity_noise=0.1)
    alone = availability({"W": farm} | BACKUP, "W")
    crowd = {"V": farm, "U": wind(50, capacity_noise=0.1, weather="W"), **BACKUP, "W": farm}
    assert availability(crowd, "W", window=3).tolist() == alone.tolist()
    assert availability(crowd, "U") == pytest.approx(alone / 2)
    assert not np.isclose(availability(crowd, "V"), alone).any()
    assert not np.isclose(availability(crowd, "W", seed=4), alone).any()


def test_weather_leaves_the_draws_of_demand_as_they_were():
    plain = load_scenario("case3")
    windy = load_scenario(plain, {"units.W": wind(capacity_noise=0.1, capacity_error=0.1)})
    assert clear(windy, seed=5).demand.tolist() == clear(plain, seed=5).demand.tolist()
    assert np.array_equal(clear(windy, seed=5).forecasts, clear(plain, seed=5).forecasts)


def test_a_window_looks_past_midnight_to_the_wind_that_comes():
    units = {"W": wind(capacity_noise=0.2, capacity_error=1e-12)} | BACKUP
    day = clear(market([400] * 3, units, window=3, joined_days=3))
    real = day.units["W"].availability
    assert len(set(real)) == 9
    assert foreseen(day, batch=0)[-1, 0] == pytest.approx(real[3:5])
    assert foreseen(day, batch=1)[-1, 0] == pytest.approx(real[6:8])


def test_clipping_is_noted_where_it_biases_the_mean():
    scenario = market([400] * 4000, {"W": generator(0, 100, capacity_noise=0.1)} | BACKUP)
    # The mean of min(z, 0) is -1 / sqrt(2 pi), so a tenth of it is -4.0%.
    with pytest.warns(InputWarning, match=r"availability of W is clipped.* -4\.0%"):
        real = clear(scenario).units["W"].availability
    assert real.max() == 100
    assert real.mean() == pytest.approx(96, abs=0.3)
    with pytest.warns(InputWarning, match=r"\+8\.3%"):
        real = clear(load_scenario(scenario, {"units.W": wind(capacity_noise=1)})).units["W"]
    assert real.availability.min() == 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        System(load_scenario(scenario, {"units.W.nameplate": 110}))
        System(load_scenario("windy"))


def test_a_minimum_gives_way_in_each_scenario(engine):
    # The farm is dear, so it gives only its minimum: 40 MW, or the 10 of the second scenario.
    # Slow then needs 60 or 90 MW. Starting it at 70 spills 10 MW at 160 each, and with
    # probability 0.5 spares the peaker 10 MW at 890.
    farm = generator(999, 60, min_output=40, capacity_paths=[[[60], [10]], [[]]])
    units = {"W": farm, "Slow": generator(10, 200, 20, 60), "Peak": generator(900, 200)}
    scenario = market([100, 100], units, window=2, forecast={"scenarios": 2})
    day = clear(scenario, engine=engine)
    assert day.units["Slow"].discharge == pytest.approx([70, 60])
    assert day.surplus == pytest.approx([10, 0])
    assert not day.units["W"].ramp_yielded.any()


def test_a_ramp_limit_is_hedged_against_a_lull_and_yields_to_one_unforeseen(engine):
    farm = generator(0, [80, 10], 20, 60, capacity_paths=[[[80], [30]], [[]]])
    scenario = market([200] * 2, {"W": farm} | BACKUP, window=2, forecast={"scenarios": 2})
    day = clear(scenario, engine=engine)
    assert day.units["W"].discharge == pytest.approx([50, 10])
    assert day.units["W"].ramp_yielded.tolist() == [False, True]
    assert settle(day, "tlmp").units["W"].deviation_charge == 0


def test_scenarios_that_want_different_starts_do_not_stop_the_day(engine):
    # One scenario needs at least 50 MW now to reach its minimum, and the other at most 20.
    paths = [[[100], [10]], [[]]]
    farm = generator(0, 100, 10, min_output=[0, 60], capacity_paths=paths)
    scenario = market([200] * 2, {"W": farm} | BACKUP, window=2, forecast={"scenarios": 2})
    day = clear(scenario, engine=engine)
    assert day.units["W"].discharge == pytest.approx([20, 60])
    assert day.units["W"].ramp_yielded.tolist() == [False, True]


def test_a_unit_that_can_ramp_up_in_time_for_every_scenario_keeps_its_limits(engine):
    farm = generator(99, 100, 10, min_output=[0, 60], capacity_paths=[[[100], [55]], [[]]])
    # This store cannot keep its limits, so the window is relaxed.
    empty = generator(60, 10, min_output=5, soc_max=10)
    units = {"W": farm, "S": empty} | BACKUP
    day = clear(market([200] * 2, units, window=2, forecast={"scenarios": 2}), engine=engine)
    assert day.units["W"].discharge == pytest.approx([50, 60])
    assert not day.units["W"].ramp_yielded.any()


@pytest.mark.parametrize(
    ("bid", "shares"), [(40, [0.5, 0.5]), ([80, 10], [1, 0.25]), ([80, 40], [1, 1])]
)
def test_a_capacity_bid_scales_the_availability_and_its_forecasts(bid, shares):
    units = {"W": wind([80, 40], capacity_noise=0.2, capacity_error=0.1)} | BACKUP
    scenario = market([400] * 2, units, window=2)
    truthful = clear(scenario)
    day = clear(scenario, {"W": {"capacity": bid}})
    assert day.units["W"].discharge == pytest.approx(truthful.units["W"].availability * shares)
    assert foreseen(day)[0] == pytest.approx(foreseen(truthful)[0] * shares[1])


def test_each_seed_of_one_date_delivers_its_own_wind(engine):
    scenario = market([400] * 3, {"W": wind(capacity_noise=0.2)} | BACKUP)
    seeds = [1, 2, 3]
    mwh = np.array([clear(scenario, seed=seed).units["W"].availability.sum() for seed in seeds])
    payoffs = evaluate(scenario, "W", [{"capacity": 110}, {}], seeds, engine=engine)
    # A tenth more is dispatched and paid 50, and is charged 1,000 since it is not there.
    expected = np.array([mwh * (1.1 * 50 - 0.1 * 1000), mwh * 50])
    assert payoffs.profit("lmp-loc", False) == pytest.approx(expected)


def test_lost_opportunity_is_of_the_real_wind(engine):
    # The price is -20 and then 50. Alone, the farm would have got ready for the wind that came.
    farm = wind(15, capacity_noise=0.1, ramp_up=10, initial_output=0)
    units = {"W": farm, "A": generator(-20, 100)} | BACKUP
    day = clear(market([50, 400], units), seed=1, engine=engine)
    real = day.units["W"].availability[1]
    assert day.units["W"].discharge == pytest.approx([0, 10])
    assert abs(real - 15) > 0.1
    assert settle(day, "lmp-loc").units["W"].loc == pytest.approx((real - 10) * (50 - 20))


def test_the_day_ahead_market_sees_only_the_forecast(engine):
    units = {"W": wind([80, 40], capacity_noise=0.2, capacity_error=0.1)} | BACKUP
    day = clear(with_day_ahead(market([400] * 2, units, window=2)), engine=engine)
    real = day.units["W"].availability
    assert day.day_ahead.units["W"].discharge == pytest.approx([80, 40])
    assert day.units["W"].discharge == pytest.approx(real)
    assert settle(day, "lmp").units["W"].profit == pytest.approx(50 * real.sum())


def test_an_observation_does_not_depend_on_the_wind():
    def first_observation(name, noise):
        scenario = load_scenario("windy", {"units.Wind.capacity_noise": noise})
        return gym.make(name, scenario=scenario, unit="Wind").reset(seed=0)[0].tolist()

    for name in ("tlmp_gym/Bidding-v0", "tlmp_gym/Rebidding-v0"):
        assert first_observation(name, noise=0.1) == first_observation(name, noise=0)


@pytest.mark.parametrize("unit", ["Wind", "Battery"])
@pytest.mark.parametrize("name", ["tlmp_gym/Bidding-v0", "tlmp_gym/Rebidding-v0"])
def test_an_environment_pays_what_settle_does(name, unit):
    changes = {"forecast.scenarios": 3, "units.Wind.ramp_down": 15, "market.joined_days": 2}
    scenario = load_scenario("windy", changes)
    bounds = {"cost": (50, 60)}
    env = gym.make(name, scenario=scenario, unit=unit, bounds=bounds, price_taker=False)
    _, info = env.reset(seed=0)
    rewards = []
    is_over = False
    while not is_over:
        _, reward, is_over, _, _ = env.step(np.zeros(1, np.float32))
        rewards.append(reward)
    day = clear(scenario, {unit: {"cost": 55}}, seed=info["day"])
    assert sum(rewards) == pytest.approx(2 * settle(day, "lmp-loc").units[unit].profit)


def test_a_small_copy_has_its_originals_weather():
    system = System(load_scenario("windy"), small=["Wind", "Battery"])
    units = clear(system.scenario, seed=2).units
    assert units["Wind (small)"].availability * 1000 == pytest.approx(units["Wind"].availability)
    assert system.scenario.units["Battery (small)"].self_discharge == 0.002


def test_mitigation_gives_a_farm_its_real_wind_back():
    units = {"W": wind(capacity_noise=0.1, capacity_error=0.1), "Peak": generator(900, 500)}
    scenario = load_scenario(market([50] * 4, units, window=2), {"mitigation": {}})
    day = clear(scenario, {"W": {"capacity": 10}})
    assert day.mitigated_share == 1
    assert day.units["W"].discharge == pytest.approx([50] * 4)
    assert foreseen(day) == pytest.approx(foreseen(clear(scenario)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"nameplate": 90}, "nameplate 90 is below capacity 100"),
        ({"capacity_noise": 10}, "capacity_noise: must be less than or equal to 1"),
        ({"capacity_paths": [[[5]], [[]]], "capacity_error": 0.1}, "either capacity_paths or"),
        ({"capacity_paths": [[[5], [6]], [[]]]}, "set forecast.scenarios = 2"),
        ({"capacity_paths": [[[5]]]}, "capacity_paths: the series is too short"),
        ({"capacity_paths": [[[]], [[]]]}, r"paths\[0\] looks 0 intervals ahead, but its window"),
        ({"capacity_paths": [[[-5]], [[]]]}, r"paths\[0\]\[0\]\[0\]: must be greater than or"),
        ({"self_discharge": 0.1}, "self_discharge is given, so soc_max is needed"),
        ({"weather": ""}, "weather"),
    ],
)
def test_bad_keys_are_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        market([100] * 2, {"W": generator(0, 100, **keys)}, window=2)


def test_the_new_keys_are_read_from_a_table_and_survive_being_stored(tmp_path):
    (tmp_path / "units.csv").write_text(
        "name,cost,capacity,Capacity noise (%),weather,Nameplate (GW),"
        "soc_max,self discharge (%/h)\n"
        "W,0,100,10,007,0.2,,\n"
        "S,9,10,,,,40,0.5\n"
    )
    document = {"format": 1, "market": {"intervals": 1, "window": 1}, "demand": {"values": [5]}}
    scenario = load_scenario(document | {"units_file": str(tmp_path / "units.csv")})
    farm = scenario.units["W"]
    assert (farm.capacity_noise, farm.weather, farm.nameplate) == (0.1, "007", 200)
    assert scenario.units["S"].self_discharge == 0.005
    (tmp_path / "stored.toml").write_text(scenario_text(scenario))
    assert load_scenario(tmp_path / "stored.toml") == scenario


def test_one_key_gives_every_renewable_unit_of_an_import_an_error(cli):
    changes = ["renewables.capacity_error=0.05", "units.309_WIND_1.capacity_error=0.2"]
    notes = cli("import", RTS_GMLC, "--out", "s.toml", *(f"--set={c}" for c in changes)).out
    errors = {name: unit.capacity_error for name, unit in load_scenario("s.toml").units.items()}
    assert (errors["309_WIND_1"], errors["317_WIND_1"], errors["101_PV_1"]) == (0.2, 0.05, 0.05)
    assert not any(error for name, error in errors.items() if "_CT_" in name or "STEAM" in name)
    assert "count as renewable" in notes


def test_that_key_is_refused_where_it_would_do_nothing():
    scenario = market([5, 5], {"S": store(5, 1, [10, 5], 20)} | BACKUP)
    with pytest.raises(InputError, match="none counts as renewable"):
        load_scenario(scenario, {"renewables.capacity_error": 0.1})
    with pytest.raises(InputError, match="capacity_error"):
        load_scenario("windy", {"renewables.capacity_eror": 0.1})


@pytest.mark.parametrize("capacity_bid", [100, 50])
def test_a_ramp_limit_never_lifts_output_above_the_availability(engine, capacity_bid):
    farm = wind(capacity_noise=0.3, ramp=10, initial=150)
    scenario = market([400] * 4, {"W": farm} | BACKUP, window=2)
    for seed in range(5):
        unit = clear(scenario, {"W": {"capacity": capacity_bid}}, seed, engine).units["W"]
        assert (unit.discharge <= unit.availability + 1e-9).all()


def test_nor_does_it_lift_the_day_ahead_schedule_above_the_forecast():
    farm = wind(capacity_noise=0.3, ramp=10, initial=150)
    day = clear(with_day_ahead(market([400] * 4, {"W": farm} | BACKUP)))
    assert day.day_ahead.units["W"].discharge == pytest.approx([100] * 4)


def test_pmp_does_not_foresee_that_a_ramp_limit_will_yield(engine):
    # The operator expects 60 MW next, so the farm gives 80 now. With Mid's 60, B is still needed
    # for 10. Knowing that the ramp would yield, the farm could give 100, and Mid would be marginal.
    farm = generator(0, [100, 10], capacity_paths=[[[60]], [[]]], ramp_down=20)
    units = {"W": farm, "Mid": generator(30, 60)} | BACKUP
    day = clear(market([150, 150], units, window=2), engine=engine)
    assert day.units["W"].discharge == pytest.approx([80, 10])
    assert settle(day, "pmp").units["W"].market_profit == pytest.approx(50 * 90)


def test_nor_does_the_compiled_engines_quick_way_to_pmp():
    # With so much noise and a look-ahead of one hour, the farm's ramp limit yields every day.
    changes = {"capacity_error": 0, "capacity_noise": 0.25, "ramp_up": 25, "ramp_down": 25}
    overrides = {f"units.Wind.{key}": value for key, value in changes.items()}
    scenario = load_scenario("windy", overrides | {"market.window": 2, "units.Wind.nameplate": 999})
    # On these days, foreseeing that would move a price by about 15 $/MWh.
    for seed in (5, 13, 16):
        quick, plain = (clear(scenario, seed=seed, engine=engine) for engine in ("auto", "highs"))
        assert quick.units["Wind"].ramp_yielded.any()
        profits = [settle(day, "pmp").units["Wind"].profit for day in (quick, plain)]
        assert profits[0] == pytest.approx(profits[1])


def test_paths_for_more_than_a_day_get_a_note():
    scenario = market([200] * 2, {"W": wind(capacity_paths=[[[100]]] * 4)} | BACKUP, window=2)
    with pytest.warns(
        InputWarning, match="W.capacity_paths has 4 windows.*Every day uses the first 2"
    ):
        clear(scenario)


@pytest.mark.parametrize("wide", [False, True])
def test_a_farm_with_a_minimum_may_not_bid_a_share_that_it_could_not_deliver(wide):
    scenario = market([200] * 4, {"W": wind(capacity_noise=0.2, min_output=60)} | BACKUP)
    env = gym.make("tlmp_gym/Bidding-v0", scenario=scenario, unit="W", wide=wide)
    assert env.unwrapped.bounds.get("capacity", (100, 100)) == (100, 100)
