"""Self-discharge, and SOC limits that change by interval."""

import gymnasium as gym
import pytest

from markets import generator, market, store
from tlmp_gym import InputError, clear, load_scenario, settle
from tlmp_gym.settlement.conduct import failing
from tlmp_gym.settlement.day import batches_of

BACKUP = {"B": generator(50, 500)}


def idle_battery(**more):
    """At a price of 50 it neither buys nor sells, unless a limit makes it."""
    return {"S": store(90, 1, 10, 100, **more)} | BACKUP


def test_the_initial_soc_decays_from_the_first_interval_on(engine):
    scenario = market([99] * 3, idle_battery(initial_soc=64, self_discharge=0.75))
    half_hours = load_scenario(scenario, {"market.interval_minutes": 30})
    assert clear(half_hours, engine=engine).units["S"].soc == pytest.approx([32, 16, 8])


def test_a_minimum_is_held_by_charging(engine):
    units = idle_battery(soc_min=40, self_discharge=0.1)
    battery = clear(market([99] * 3, units), engine=engine).units["S"]
    assert battery.charge == pytest.approx([4, 4, 4])
    assert not battery.ramp_yielded.any()


@pytest.mark.parametrize(
    ("keys", "window", "soc", "flagged"),
    [
        # It is in time, and charges as late as it may.
        ({"soc_min": [0, 0, 15]}, 3, [0, 5, 15], []),
        # It charges at full power from when the operator sees the target.
        ({"soc_min": [0, 0, 50]}, 3, [10, 20, 30], [2]),
        ({"soc_min": [0, 0, 50]}, 2, [0, 10, 20], [2]),
        # A ramp limit does not yield to a target.
        ({"soc_min": [0, 0, 50], "charge_ramp_up": 4, "initial_charge": 0}, 3, [4, 12, 22], [2]),
        # A list is not widened to hold the initial SOC.
        ({"soc_min": [15, 15, 15], "initial_soc": 0}, 1, [10, 15, 15], [0]),
        ({"soc_max": [25, 25, 25], "initial_soc": 40}, 1, [30, 25, 25], [0]),
        ({"soc_max": [90, 90, 5], "initial_soc": 40}, 3, [30, 20, 10], [2]),
        # Half is lost in each hour, and only 10 MWh can be put back.
        ({"soc_min": 40, "self_discharge": 0.5}, 2, [30, 25, 22.5], [0, 1, 2]),
    ],
)
def test_a_limit_out_of_reach_yields_by_just_what_is_needed(engine, keys, window, soc, flagged):
    units = idle_battery()
    units["S"] |= keys
    day = clear(market([99] * 3, units, window=window), engine=engine)
    assert day.units["S"].soc == pytest.approx(soc)
    assert day.units["S"].ramp_yielded.nonzero()[0].tolist() == flagged
    settled = settle(day, "tlmp").units["S"]
    assert (settled.loc, settled.deviation_charge) == pytest.approx((0, 0), abs=1e-6)


def test_a_list_of_one_interval_is_a_target_too():
    day = clear(market([99], idle_battery(soc_min=[4], initial_soc=0)))
    assert day.units["S"].soc == pytest.approx([4])


def test_a_bid_scales_a_list_and_a_missed_target_is_charged(engine):
    scenario = market([99] * 3, idle_battery(soc_min=[0, 4, 8]), window=3)
    raised = clear(scenario, {"S": {"soc_min": 16}}, engine=engine)
    assert raised.units["S"].soc == pytest.approx([0, 8, 16])
    assert settle(raised, "lmp").units["S"].deviation_charge == 0
    for dodge in ({"soc_min": 0}, {"charge_capacity": 0}):
        day = clear(scenario, {"S": dodge}, engine=engine)
        assert settle(day, "lmp").units["S"].deviation_charge == pytest.approx(8 * 1000)


@pytest.mark.parametrize("loss", [0.2, 0.98])
def test_lost_opportunity_allows_for_self_discharge(engine, loss):
    # With a window of 1 it never buys. Alone, it would buy 10 MWh at -20 and sell what is left.
    supply = {"A": generator(-20, 100), "B": generator(900, 100)}
    units = {"S": store(5, -30, 10, 10, self_discharge=loss)} | supply
    day = clear(market([150, 50, 150], units), engine=engine)
    expected = 10 * (20 - 30) + 10 * (1 - loss) * (900 - 5)
    assert settle(day, "lmp-loc").units["S"].loc == pytest.approx(expected)


def test_each_joined_day_has_the_target():
    units = {"S": store(5, 1, 10, 100, soc_min=[0, 6])} | BACKUP
    day = clear(market([99] * 2, units, window=1, joined_days=2))
    assert day.units["S"].soc == pytest.approx([0, 6, 0, 6])


def test_energy_that_was_not_taken_is_missing_at_midnight_less_its_losses():
    # It claims to take 20 MW and takes 10, so it really ends the day with 10 / 2 = 5 MWh.
    units = {"S": store(900, [60, 1], 10, 100, self_discharge=0.5)} | BACKUP
    day = clear(market([99] * 2, units, joined_days=2), {"S": {"charge_capacity": 20}})
    assert day.units["S"].soc == pytest.approx([20, 10, 5 / 2 + 20, 11.25])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"soc_min": [0, 101]}, "soc_min 101 is above soc_max 100 in interval 2"),
        ({"soc_min": [0]}, "soc_min: the series is too short"),
        ({"soc_min": [0, 5], "initial_soc": 101}, "initial_soc 101 must lie between"),
        ({"self_discharge": 1}, "self_discharge: must be less than 1"),
        ({"self_discharge": 0.999}, "leaves less than 1% after an interval"),
    ],
)
def test_bad_keys_are_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        market([99] * 2, idle_battery(**keys))


def test_a_soc_limit_with_time_stamps_is_not_resampled(tmp_path):
    rows = [f"2030-01-07 {hour:02}:00,99,{4 * (hour == 23)}" for hour in range(24)]
    (tmp_path / "series.csv").write_text("\n".join(["time,demand.values,units.S.soc_min", *rows]))
    document = {"format": 1, "series_file": str(tmp_path / "series.csv"), "units": idle_battery()}
    hourly = load_scenario(document | {"market": {"intervals": 24, "window": 1}})
    assert hourly.units["S"].soc_min == [0] * 23 + [4]
    with pytest.raises(InputError, match="SOC limit, which cannot be resampled"):
        load_scenario(
            document | {"market": {"intervals": 12, "window": 1, "interval_minutes": 120}}
        )


@pytest.mark.parametrize(
    ("targets", "named"),
    [
        ([0, 9, 0], "in interval 2, "),
        ([9, 9, 9], "in intervals 1, 2 and 3, "),
        ([9] * 7, "in 7 intervals, "),
    ],
)
def test_clear_names_the_intervals_in_which_a_limit_gave_way(cli, tmp_path, targets, named):
    # The battery starts empty and charges 1 MWh an hour, so it misses every target of 9.
    (tmp_path / "s.toml").write_text(
        f"format = 1\nmarket = {{ intervals = {len(targets)}, window = 1 }}\n"
        f"demand = {{ values = {[10] * len(targets)} }}\n"
        "units.G = { cost = 20, capacity = 50 }\n"
        "[units.B]\ncost = 30\ncharge_value = 0\ncapacity = 1\ncharge_capacity = 1\n"
        f"soc_max = 10\ninitial_soc = 0\nsoc_min = {targets}\n"
    )
    text = " ".join(cli("clear", "s.toml").out.split())
    assert f"{named}B could not keep all its limits" in text


def test_an_unknown_key_of_a_unit_lists_all_the_others():
    with pytest.raises(InputError, match="final_soc") as refusal:
        load_scenario("windy", {"units.Battery.final_soc": 40})
    for key in ("soc_min", "initial_soc", "self_discharge", "charge_efficiency", "weather"):
        assert repr(key) in str(refusal.value)


def test_losses_do_not_drag_a_minimum_down_from_day_to_day(engine):
    # It cannot charge in the last two hours, so every day ends below its minimum.
    battery = store(60, 0, 10, 52, soc_min=50, initial_soc=50, self_discharge=0.05)
    battery["charge_capacity"] = [10, 10, 0, 0]
    scenario = market([200] * 4, {"S": battery} | BACKUP, window=4, joined_days=3)
    soc = clear(scenario, engine=engine).units["S"].soc.reshape(3, 4)
    assert (soc[:, 0] >= 50 - 1e-6).all()
    assert soc[:, -1] == pytest.approx([soc[0, -1]] * 3)


def test_bidding_the_truth_anew_does_not_excuse_a_battery_from_its_minimum():
    battery = store(60, 0, 10, 52, soc_min=50, initial_soc=50, self_discharge=0.05)
    battery["charge_capacity"] = [0, 0, 10, 10]
    scenario = market([200] * 4, {"S": battery} | BACKUP, window=2)
    bounds = {"cost": (60, 70)}
    env = gym.make(
        "tlmp_gym/Rebidding-v0", scenario=scenario, unit="S", bounds=bounds, reward="gain"
    )
    env.reset(seed=0)
    rewards = [env.step(env.action_space.low)[1] for _ in range(4)]
    assert sum(rewards) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("bid", "fails"),
    [
        # In the first hours the true range is 60 to 80, of which half must be left.
        ({"soc_min": 70}, False),
        ({"soc_min": 71}, True),
        ({"soc_max": 175}, False),
        ({"soc_max": 174}, True),
        ({"soc_min": 65, "soc_max": 188}, False),
        ({"soc_min": 65, "soc_max": 187}, True),
    ],
)
def test_the_conduct_test_looks_at_the_soc_range_of_every_interval(bid, fails):
    battery = store(90, 1, 10, [80, 80, 200, 200], soc_min=[60, 60, 0, 0], initial_soc=70)
    scenario = load_scenario(market([200] * 4, {"S": battery} | BACKUP), {"mitigation": {}})
    (batch,) = batches_of(clear(scenario, {"S": bid}))
    assert failing(batch, scenario.mitigation)[0, 0] == fails


def test_default_bounds_keep_a_scaled_maximum_above_the_minimum():
    # A bid of 64 would scale the last maximum down to its minimum of 40. Halfway to that is 72.
    battery = store(90, 1, 10, [80, 80, 80, 50], soc_min=[0, 0, 0, 40], initial_soc=40)
    scenario = market([200] * 4, {"S": battery} | BACKUP)
    for wide, bounds in [(False, (72, 80)), (True, (64, 80))]:
        env = gym.make("tlmp_gym/Bidding-v0", scenario=scenario, unit="S", wide=wide)
        assert env.unwrapped.bounds["soc_max"] == pytest.approx(bounds)
