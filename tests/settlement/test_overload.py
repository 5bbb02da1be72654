"""Shortage and overload in a load pocket, worked by hand."""

import re
import tomllib

import pytest

from markets import ROOT
from tlmp_agents import compare, study
from tlmp_gym import clear, load_scenario, settle

WITHHOLDING = {"Near": {"capacity": 40}}


def pocket(changes=None):
    """The manual's case: S has 100 MW of load, 60 MW of its own and two lines of 50 MW in a row."""
    manual = (ROOT / "docs" / "model.md").read_text()
    section = manual.partition("### A shortage behind a full line")[2]
    text = re.search(r"```toml\n(.*?)```", section, re.DOTALL)[1]
    return load_scenario(tomllib.loads(text), changes)


def overloading(changes=None):
    """With 40 MW at S, 10 MW overload each line: 20 MW in all. In the second interval none do."""
    weak = {"market.overload_price": 100, "units.Near.capacity": 40}
    day = {"market.intervals": 2, "demand.values": [200, 100]}
    return pocket(weak | day | (changes or {}))


def test_a_pockets_shortage_is_spread_over_all_loads(engine):
    # Half of a shortage falls on S, which lacks 10 MW. A MW more there costs 2 * 1,000 - 20.
    day = clear(pocket(), WITHHOLDING, engine=engine)
    settled = settle(day, "lmp")
    assert (settled.unserved_mwh, settled.overloaded_mwh) == pytest.approx((20, 0))
    assert (day.buses["S"].lmp[0], day.buses["N"].lmp[0]) == pytest.approx((1980, 20))


def test_a_unit_at_the_shortage_price_sheds_only_the_pockets_load(engine):
    shed = {"units.Shed": {"bus": "S", "cost": 1000, "capacity": 100}}
    day = clear(pocket(shed), WITHHOLDING, engine=engine)
    assert day.units["Shed"].discharge[0] == pytest.approx(10)
    assert settle(day, "lmp").unserved_mwh == pytest.approx(0)
    assert (day.buses["S"].lmp[0], day.buses["N"].lmp[0]) == pytest.approx((1000, 20))


@pytest.mark.parametrize(("minutes", "expected"), [(60, 20), (15, 5)])
def test_overload_is_energy_summed_over_lines_in_either_direction(engine, minutes, expected):
    turned = {"lines.MS.from": "S", "lines.MS.to": "M", "market.interval_minutes": minutes}
    settled = settle(clear(overloading(turned), engine=engine), "tlmp")
    assert (settled.overloaded_mwh, settled.unserved_mwh) == pytest.approx((expected, 0))


def test_the_overload_of_joined_days_is_a_mean_a_day():
    scenario = overloading({"market.joined_days": 3, "market.interval_minutes": 30})
    assert settle(clear(scenario), "lmp").overloaded_mwh == pytest.approx(10)
    found = study([scenario], rules=["lmp", "tlmp"], days=2)
    assert found.days["overloaded_mwh"].tolist() == pytest.approx([10] * 4)
    assert found.summary["overloaded_mwh"].tolist() == pytest.approx([10] * 2)


def test_a_comparison_gives_the_overload_that_a_bid_adds():
    class Withholder:
        def fit(self, problem):
            return WITHHOLDING["Near"]

    scenario = pocket({"market.overload_price": 100, "market.interval_minutes": 15})
    bounds = {"Near": {"capacity": (40, 60)}}
    found = compare(
        scenario, "Near", ["lmp"], agent=Withholder(), bounds=bounds, lies=False, small=False
    )
    assert found.to_frame()["overloaded_mwh_change"].tolist() == pytest.approx([5, 5])
