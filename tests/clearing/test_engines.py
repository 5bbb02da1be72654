import os
import subprocess
import sys

import numpy as np
import pytest

from agreement import difference, numbers
from markets import RTS_GMLC, generator, market, store
from random_markets import any_bid, large_market, random_market, random_network
from tlmp_gym import InputError, clear, load_scenario, settle
from tlmp_gym.clearing import compiled_engine
from tlmp_gym.readers.grid_imports.pglib import import_case


@pytest.mark.parametrize(("other", "first"), [("highs", 0), ("highs", 150), ("pyomo", 300)])
def test_the_engines_agree_on_random_days(other, first):
    for seed in range(first, first + 100):
        gap, day = difference(seed, other)
        assert gap <= 1e-5, seed
        assert day.fallbacks == 0, seed


@pytest.mark.parametrize("name", ["case3", "case4", "flexible-demand", "solar-ramp"])
def test_the_engines_agree_on_shipped_scenarios(name):
    fast, other = (numbers(clear(name, None, 5, e), ["lmp-loc", "tlmp"]) for e in ("auto", "highs"))
    assert fast == pytest.approx(other, abs=1e-5)


@pytest.mark.parametrize("draw", [random_market, random_network])
def test_the_revised_method_agrees_with_the_tableau(monkeypatch, draw):
    def both(most):
        for limit in ("MOST_DENSE", "MOST_BRANCHING"):
            monkeypatch.setattr(compiled_engine, limit, most)
        day = clear(scenario, bids, seed)
        assert day.fallbacks == 0, seed
        return numbers(day, ["lmp-loc", "pmp"])

    for seed in range(150):
        scenario = draw(seed)
        rng = np.random.default_rng(seed)
        bids = {name: any_bid(unit, rng) for name, unit in scenario.units.items() if seed % 2}
        assert both(0) == pytest.approx(both(10**9), abs=1e-5), seed


def test_the_engines_agree_on_large_days():
    for seed in range(6):
        gap, day = difference(seed, "highs", large_market)
        assert (gap < 1e-5, day.fallbacks) == (True, 0), seed


def test_a_tree_too_large_for_the_compiled_engine_goes_to_highs_and_is_counted():
    units = {f"G{i}": generator(20 + i, 10) for i in range(81)}
    units["G0"] = generator(20, 10, ramp=4, initial=0)
    day = clear(market([6.0, 6.0], units, window=2, forecast={"scenarios": 2000}))
    # The last window has no advisory interval.
    assert day.fallbacks == 1
    assert day.units["G0"].discharge == pytest.approx([4, 6])
    assert day.lmp == pytest.approx([21, 20])


SABOTAGE = """
import numpy as np, tlmp_gym
from tlmp_gym.clearing import compiled_engine
from tlmp_gym.clearing.{method} import rolling
compiled_engine.MOST_DENSE = 99 if "{method}" == "dense" else 0
solve = rolling.solve
def spoiled(lp, *rest):
    status = solve(lp, *rest)
    {fault}
    return status
rolling.solve = spoiled
day = tlmp_gym.clear("g3")
print(day.fallbacks, *day.lmp.round(6), *day.units["G3"].discharge.round(6))
"""


@pytest.mark.parametrize(
    ("method", "fault"),
    [
        ("dense", "lp.variables[4]['value'] += 1e-5"),
        ("dense", "lp.tableau[0, lp.side == 0] += 1e-5"),
        ("revised", "lp.variables[lp.basic_columns[0]]['value'] += 1e-5"),
        ("revised", "lp.duals[lp.binding_rows[0]]['reduced'] += 1e-5"),
    ],
)
def test_a_wrong_answer_fails_its_check_and_is_replaced(method, fault):
    command = [sys.executable, "-c", SABOTAGE.format(method=method, fault=fault)]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["2", "25.0", "30.0", "0.2", "1.0"]


def test_rts_gmlc_clears_in_the_fast_engine_without_loc_under_tlmp():
    scenario = load_scenario(import_case(RTS_GMLC)[0])
    day = clear(scenario)
    assert (len(day.units), day.fallbacks, day.demand.max()) == (154, 0, 6459.71)
    assert settle(day, "tlmp").to_frame()["loc"].max() < 1e-6
    other = clear(scenario, engine="highs")
    assert np.abs(day.to_frame().to_numpy(float) - other.to_frame().to_numpy(float)).max() < 1e-5


def test_an_unknown_engine_is_refused():
    with pytest.raises(InputError, match="did you mean 'highs'"):
        clear("g3", engine="HiGHS")


def long_market(seed, **settings):
    """Forty intervals, so that a window or a pricing run's past outlasts a restated SOC."""
    rng = np.random.default_rng(seed)
    kit = {"charge_value": 22, "charge_capacity": 8, "soc_max": 60, "charge_efficiency": 0.9}
    units = {
        "A": generator(20, 100, ramp=6, initial=60),
        "B": generator(30, 60, ramp=10),
        "C": generator(50, rng.integers(5, 60, 40).tolist()),
        "S": generator(31, 10, initial_soc=20, **kit),
        "T": generator(28, 15, ramp=5, **kit),
    }
    demand = 100 + 50 * np.sin(np.arange(40) / 4) + 8 * rng.integers(-2, 3, 40)
    return market((demand.round() if seed % 2 else demand).tolist(), units, **settings)


@pytest.mark.parametrize(("window", "scenarios"), [(40, 1), (15, 2)])
def test_a_long_window_with_stores_agrees_with_highs(monkeypatch, window, scenarios):
    monkeypatch.setattr(compiled_engine, "MOST_DENSE", 0)
    for seed in range(2):
        forecast = {"scenarios": scenarios, "error": 0.02}
        scenario = long_market(seed, window=window, forecast=forecast)
        fast, other = (clear(scenario, None, seed, engine) for engine in ("auto", "highs"))
        assert fast.fallbacks == 0
        assert numbers(fast, ["tlmp"]) == pytest.approx(numbers(other, ["tlmp"]), abs=1e-5)


@pytest.mark.parametrize("scenarios", [1, 2])
def test_pmp_on_a_long_day_agrees_with_highs(scenarios):
    for seed in range(4 // scenarios**2):
        scenario = long_market(
            seed, window=3, forecast={"scenarios": scenarios, "error": 0.02 if seed < 2 else 0.0}
        )
        fast, other = (clear(scenario, None, seed, engine) for engine in ("auto", "highs"))
        assert numbers(fast, ["pmp"]) == pytest.approx(numbers(other, ["pmp"]), abs=1e-5)
        assert fast.fallbacks == 0


def test_like_units_and_fixed_ones_all_count_in_an_advisory_interval(monkeypatch):
    """The second hour has 20 + 30 MW of wind and 10 + 15 fixed, so Slow must then give 65."""
    monkeypatch.setattr(compiled_engine, "MOST_DENSE", 0)
    units = {"Slow": generator(20, 100, ramp=30), "Dear": generator(90, 100)}
    units |= {"W1": generator(0, [50, 20]), "W2": generator(0, [40, 30])}
    units |= {"F1": generator(7, 10, min_output=10), "F2": generator(99, 15, min_output=15)}
    day = clear(market([100, 140], units, window=2))
    assert day.units["Slow"].discharge == pytest.approx([35, 65])
    assert day.units["W1"].discharge == pytest.approx([40, 20])
    assert (day.lmp[0], day.units["Slow"].tlmp_discharge[0]) == pytest.approx((0, 20))
    assert day.fallbacks == 0


@pytest.mark.parametrize("stores", [120, 340])
def test_a_long_window_may_have_very_many_stores(stores):
    """Each fills its 3 MWh at 20 and sells them at 50. So many SOCs are restated, or none is."""
    units = {"A": generator(20, 2000), "B": generator(50, 5000)}
    units |= {f"S{i}": store(1, 0, 1, 3) for i in range(stores)}
    day = clear(market([1000] * 3 + [3000] * 34, units, window=37))
    assert day.lmp == pytest.approx([20] * 3 + [50] * 34)
    assert sum(day.units[f"S{i}"].discharge.sum() for i in range(stores)) == pytest.approx(
        3 * stores
    )
    assert day.fallbacks == 0
