import json
import tomllib

import pytest
import tomli_w

from markets import RTS_GMLC
from tlmp_gym.errors import InputError
from tlmp_gym.readers.grid_imports.pglib import import_case


def thermal(points, **keys):
    return {
        "must_run": 0,
        "power_output_minimum": points[0][0],
        "power_output_maximum": points[-1][0],
        "ramp_up_limit": 15,
        "ramp_down_limit": 25,
        "power_output_t0": 0,
        "time_up_minimum": 3,
        "time_down_minimum": 1,
        "startup": [{"lag": 1, "cost": 500}],
        "piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in points],
    } | keys


def case_with(unit, **keys):
    wind = {"power_output_minimum": [0, 0], "power_output_maximum": [5, 9]}
    hydro = {"power_output_minimum": [2, 3], "power_output_maximum": [2, 3]}
    case = {"time_periods": 2, "demand": [30, 40], "reserves": [0, 4]}
    case |= {"thermal_generators": {"G": unit}, "renewable_generators": {"W": wind, "H": hydro}}
    return json.dumps(case | keys)


def test_a_small_case(write):
    scenario, notes = import_case(write(case_with(thermal([(10, 300), (20, 400), (30, 700)]))))
    assert tomllib.loads(tomli_w.dumps(scenario)) == {
        "format": 1,
        "market": {"intervals": 2, "interval_minutes": 60, "window": 4},
        "demand": {"values": [30, 40]},
        "units": {
            "G": {"cost": [[20, 20], [10, 30]], "capacity": 30}
            | {"ramp_up": 15, "ramp_down": 25, "initial_output": 0},
            "W": {"cost": 0, "capacity": [5, 9]},
            "H": {"cost": 0, "capacity": [2, 3], "min_output": [2, 3]},
        },
    }
    for phrase in (
        "start-up costs of 1 unit",
        "down times of 1 unit",
        "minimum output of 1 unit to",
    ):
        assert any(phrase in note for note in notes)
    assert notes[-1] == "Dropped the reserve requirement of 1 hour, up to 4 MW."


@pytest.mark.parametrize(
    ("points", "must_run", "cost", "phrase"),
    [
        ([(10, 100), (20, 300)], 0, [[10, 10], [10, 20]], "Relaxed"),
        ([(10, 100), (20, 400), (30, 500)], 0, [[10, 10], [20, 20]], "non-convex"),
        ([(0, 50), (10, 150), (20, 350)], 0, [[10, 10], [10, 20]], "Dropped the no-load"),
        ([(10, 300), (20, 400), (30, 700)], 1, [[20, 10], [10, 30]], "Dropped the no-load"),
        ([(10, 100), (20, 300)], 1, [[10, 10], [10, 20]], "must run"),
        ([(10, 250)], 0, 25, "Relaxed"),
        ([(10, 250)], 1, 25, "must run"),
    ],
)
def test_cost_curves(write, points, must_run, cost, phrase):
    scenario, notes = import_case(write(case_with(thermal(points, must_run=must_run))))
    unit = scenario["units"]["G"]
    assert unit["cost"] == cost
    assert unit.get("min_output", 0) == unit["initial_output"] == 10 * must_run
    assert any(phrase in note for note in notes)


@pytest.mark.parametrize(
    ("cost", "key", "price"), [(12_000, "shortage_price", 3000), (-2000, "surplus_price", -400)]
)
def test_market_prices_enclose_every_cost(write, cost, key, price):
    scenario, notes = import_case(write(case_with(thermal([(10, cost)]))))
    assert scenario["market"][key] == price
    assert key in notes[-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{", "is not the JSON"),
        ("[]", "one JSON object"),
        ('{"demand": [], "demand": []}', "appears twice"),
        ("{}", "time_periods: is missing"),
        (case_with(thermal([(10, 1)]), demand=[1]), "demand has 1 values"),
        (case_with(thermal([(10, 1)]), demand=[1, float("nan")]), "demand.1"),
        (
            case_with(thermal([(10, 1)], power_output_minimum=11)),
            "G: power_output_minimum is above",
        ),
        (case_with(thermal([(10, 1)], power_output_maximum=20)), "G: piecewise_production must"),
        (case_with(thermal([(10, 1)], ramp_up_limit=-1)), "G.ramp_up_limit"),
        (case_with(thermal([(0, 0)]), renewable_generators={}), "no generator"),
    ],
)
def test_malformed_cases(write, content, cause):
    with pytest.raises(InputError, match=cause) as caught:
        import_case(write(content))
    assert "\n" not in str(caught.value)


def test_a_misspelt_key_is_named(write):
    _, notes = import_case(write(case_with(thermal([(10, 1)], ramp_limit=3), storage={})))
    assert "Dropped keys that pglib-uc does not have: 'ramp_limit', 'storage'." in notes


def test_rts_gmlc():
    scenario, notes = import_case(RTS_GMLC)
    assert not any("Dropped keys" in note for note in notes)
    assert (scenario["market"]["intervals"], len(scenario["units"])) == (48, 73 + 81)
    assert max(scenario["demand"]["values"]) == pytest.approx(6459.71)
    stacked = [unit for unit in scenario["units"].values() if isinstance(unit["cost"], list)]
    assert stacked
    for unit in stacked:
        widths, prices = zip(*unit["cost"], strict=True)
        assert sum(widths) == pytest.approx(unit["capacity"], abs=1e-6)
        assert list(prices) == sorted(prices)
