"""Where --set and --sweep split a key from its value, when either may hold "="."""

import pytest

from tlmp_cli import parsing
from tlmp_gym import InputError, load_scenario

NEW = {"cost": 5, "capacity": 9}


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        ("units.New={cost=5,capacity=9}", "units.New", NEW),
        ("units.New = { cost = 5, capacity = 9 }", "units.New", NEW),
        ("units.a=b={cost=5,capacity=9}", "units.a=b", NEW),
        ("units.a=b.cost=5", "units.a=b.cost", 5),
        ("units.a=5.cost=.5", "units.a=5.cost", 0.5),
        ("units.a=1 #2.cost=5", "units.a=1 #2.cost", 5),
        ("units.a.cost=b.capacity=[1, 2]", "units.a.cost=b.capacity", [1, 2]),
        ('lines.L.from="x=1"', "lines.L.from", "x=1"),
        ("units.a=b.bus=x=y", "units.a=b.bus", "x=y"),
        ("strategy.a=b.cost=[1,2]", "strategy.a=b.cost", [1, 2]),
        ("strategy.G1={cost=[1,2]}", "strategy.G1", {"cost": [1, 2]}),
        ("demand.filter={Zone='a=b'}", "demand.filter", {"Zone": "a=b"}),
        ("units.New={cost=five}", "units.New", "{cost=five}"),
    ],
)
def test_set_splits_after_the_key(text, key, value):
    assert parsing.changes([text]) == {key: value}


def test_sweep_splits_after_the_key():
    texts = ["units.New={cost=5,capacity=9},{cost=6}", "units.a=b.cost=1,2", "units.G.bus=x,y"]
    assert parsing.sweep(texts) == {
        "units.New": [NEW, {"cost": 6}],
        "units.a=b.cost": [1, 2],
        "units.G.bus": ["x", "y"],
    }


@pytest.mark.parametrize("text", ["units.G1.cost", "units.G1.cost=", "=5"])
def test_a_missing_half_is_refused(text):
    with pytest.raises(InputError, match="write it as KEY=VALUE"):
        parsing.changes([text])


@pytest.mark.parametrize("name", ["New", "St. Mary", "a=b"])
def test_a_table_adds_a_unit_of_any_name(name):
    changes = parsing.changes([f"units.{name}={{cost=5,capacity=9}}"])
    assert load_scenario("g3", changes).units[name].capacity == 9
