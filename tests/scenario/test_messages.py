import pytest

from tlmp_gym import InputError, load_scenario
from tlmp_gym.errors import unknown


def refusal(changes):
    with pytest.raises(InputError) as caught:
        load_scenario("case3", changes)
    return str(caught.value)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("Capacity", "capacity"), ("capcity", "capacity"), ("cots", "cost"), ("max_soc", "soc_max")],
)
def test_a_slip_gets_a_hint(typed, meant):
    assert f"did you mean '{meant}'?" in refusal({f"units.ESR.{typed}": 1})


@pytest.mark.parametrize(
    "key", ["final_soc", "max_output", "discharge_capacity", "ramp_up_per_min", "efficiency"]
)
def test_a_key_that_means_something_else_gets_the_list(key):
    message = refusal({f"units.ESR.{key}": 1})
    assert "did you mean" not in message
    assert "choose from 'bus', 'cost'" in message


@pytest.mark.parametrize(
    ("typed", "choices", "meant"),
    [
        ("TLMP", ["lmp", "tlmp"], "tlmp"),
        ("Wind Farm", ["windfarms", "wind_farm"], "wind_farm"),
        ("Gas_A", ["gas-a", "gas_a"], "gas_a"),
        ("north south", ["south-north", "north-south"], "north-south"),
    ],
)
def test_the_smallest_slip_wins(typed, choices, meant):
    assert str(unknown("name", typed, choices)).endswith(f"did you mean {meant!r}?")


def test_two_equally_near_names_get_the_list():
    assert "choose from" in str(unknown("unit", "coal", ["coat", "goal"]))


def test_every_fault_is_named_at_once():
    message = refusal({"units.G1.fuel": 1, "units.G1.zone": 2, "market.window": 0})
    assert "units.G1: unknown keys 'fuel', 'zone'" in message
    assert "market.window: must be greater" in message


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("demand.values=" + "[" * 5000 + "]" * 5000, "nested"),
        ("demand.values=" + "[" * 200 + "]" * 200, "nested"),
        ("market.window=" + "9" * 5000, "digits"),
        ("market.window=0x" + "f" * 5000, "digits"),
        (".".join("a" * 5000) + "=1", "nested"),
    ],
    ids=["very deep", "deep", "long", "hexadecimal", "dotted"],
)
def test_absurd_input_gets_one_line(cli, tmp_path, change, cause):
    (tmp_path / "s.toml").write_text(change)
    for command in (
        ["clear", "g3", "--set", change],
        ["clear", "s.toml"],
        ["study", "g3", "--sweep", change],
    ):
        error = cli(*command, code=2).err
        assert (cause in error, error.count("\n"), len(error) < 200) == (True, 1, True)
