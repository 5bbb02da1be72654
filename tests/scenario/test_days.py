import math

import numpy as np
import pytest

from markets import generator
from tlmp_gym import clear, day_seeds, load_scenario
from tlmp_gym.scenario.days import draw_day, make_calendar


def draws(count, name="case1", **changes):
    overrides = {key.replace("__", "."): value for key, value in changes.items()}
    calendar = make_calendar(load_scenario(name, overrides))
    return [draw_day(calendar, seed) for seed in range(count)]


def splitmix(state, n):
    """Output n of SplitMix64, in Python's own integers."""
    z = (state + (n + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def test_a_seed_means_the_same_day_in_every_release():
    assert splitmix(0, 0) == 0xE220A8397B1DCDAF  # the generator's published first output
    u, v = ((splitmix(splitmix(42, 1), n) >> 11) / 2**53 for n in (0, 1))
    z = math.sqrt(-2 * math.log(1 - u)) * math.cos(2 * math.pi * v)
    assert clear("case1", seed=42).demand[0] == pytest.approx(
        11269 * 500 / (321_311 / 24) * (1 + 0.05 * z)
    )


def test_demand_is_the_profile_with_independent_noise():
    demand = np.array([draw.demand for draw in draws(4000)])
    assert demand.mean() == pytest.approx(500, rel=1e-3)
    assert demand.std(axis=0) / demand.mean(axis=0) == pytest.approx(0.05, rel=0.05)
    assert np.abs(np.corrcoef(demand.T) - np.eye(24)).max() < 0.07


def test_forecast_errors_are_a_random_walk_drawn_anew_in_each_window():
    (draw,) = draws(1, forecast__scenarios=5000)
    errors = draw.forecasts[:2] / [[draw.demand[1:4]], [draw.demand[2:5]]] - 1
    walk = [[1, 1, 1], [1, 2, 2], [1, 2, 3]]
    expected = np.kron(np.eye(2), walk)
    assert np.cov(np.hstack(errors).T) / 0.01**2 == pytest.approx(expected, abs=0.15)


def test_point_centred_scenarios_surround_the_single_forecast():
    (single,) = draws(1)
    (many,) = draws(1, forecast__scenarios=20_000, forecast__centre="point")
    assert many.forecasts.mean(axis=1) == pytest.approx(single.forecasts[:, 0], rel=6e-4)
    assert many.forecasts[:, :, 0].std(axis=1) / single.forecasts[:, 0, 0] == pytest.approx(
        0.01, rel=0.03
    )


def test_the_streams_do_not_depend_on_each_others_settings():
    (base,) = draws(1)
    (other,) = draws(1, forecast__error=0.03, forecast__scenarios=7, market__window=6)
    assert (base.demand == other.demand).all()
    (calm,) = draws(1, demand__noise=0.0)
    assert calm.forecasts[0, 0] / calm.demand[1:4] == pytest.approx(
        base.forecasts[0, 0] / base.demand[1:4]
    )


def test_windows_look_past_the_day_only_where_the_series_goes_on():
    assert draws(1)[0].depths.tolist() == [3] * 24
    assert draws(1, demand__wrap=False)[0].depths.tolist() == [3] * 21 + [2, 1, 0]


def test_search_and_report_days_share_no_date_and_cover_the_series():
    document = {
        "format": 1,
        "market": {"intervals": 2, "window": 1},
        "units": {"G": generator(1, 99)},
    }
    calendar = make_calendar(load_scenario(document | {"demand": {"values": list(range(14))}}))
    search, report = (
        {draw_day(calendar, seed).demand[0] for seed in day_seeds(3, 100, pool)}
        for pool in ("search", "report")
    )
    assert (search, report) == ({0, 4, 8, 12}, {2, 6, 10})
