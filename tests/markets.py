"""Small markets that can be solved by hand, and paths that the tests share."""

from pathlib import Path

import pytest

from tlmp_gym import load_scenario

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
ENGINES = ("auto", "highs", "pyomo")


def market(demand, units, window=1, forecast=None, **settings):
    """A day of `demand`, with perfect foresight unless `forecast` says otherwise."""
    return load_scenario(
        {
            "format": 1,
            "market": {"intervals": len(demand), "window": window} | settings,
            "demand": {"values": demand},
            "forecast": forecast or {},
            "units": units,
        }
    )


def generator(cost, capacity, ramp=None, initial=None, **more):
    unit = {"cost": cost, "capacity": capacity} | more
    if ramp is not None:
        unit |= {"ramp_up": ramp, "ramp_down": ramp}
    return unit if initial is None else unit | {"initial_output": initial}


def store(cost, value, power, energy, **more):
    return generator(cost, power, charge_value=value, charge_capacity=power, soc_max=energy, **more)


def shared_file(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip("the real input files are not here")
    return path


def row_of(rows, rule, price_taker, **more):
    wanted = {"rule": rule, "price_taker": price_taker} | more
    (row,) = (row for row in rows if wanted.items() <= row.items())
    return row
