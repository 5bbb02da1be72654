"""A unit of measure is certain, or the file is refused."""

import pytest

from tlmp_gym import InputError, InputWarning, load_scenario
from tlmp_gym.readers.scenario_files.unit_table import read_named_table

ROWS = "\n2016/4/1,0:00,2500\n2016/4/1,1:00,2300\n"


@pytest.mark.parametrize(
    ("header", "code_page", "mean"),
    [
        ("実績(万kW)", "cp932", 24_000),
        ("実績\uff08万\uff4b\uff37\uff09", "cp932", 24_000),
        ("実績(千kW)", "cp932", 2400),
        ("负荷(万千瓦)", "gb18030", 24_000),
        ("负荷(万kW)", "gb18030", 24_000),
        ("負載(萬kW)", "cp950", 24_000),
        ("수요(만kW)", "cp949", 24_000),
        ("Нагрузка (кВт)", "cp1251", 2.4),
        ("Load (W)", "cp1252", 0.0024),
        ("Load in gigawatts", "cp1252", 2_400_000),
        ("Lastgröße (kW)", "cp1252", 2.4),
    ],
)
def test_a_unit_is_the_same_in_unicode_and_in_its_code_page(read, header, code_page, mean):
    for encoding in ("utf-8", code_page):
        text = f"DATE,TIME,{header}{ROWS}"
        assert read(text.encode(encoding)).values.mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    "head",
    [
        "DATE,TIME,Load (1000 kW)",
        "DATE,TIME,Load ('000 kW)",
        "DATE,TIME,Load x10 MW",
        "DATE,TIME,Load (thousand kWh)",
        "DATE,TIME,Load kW (MW)",
        "All values in kW\nDATE,TIME,Load",
        "DATE,TIME,実績(百万kW)".encode("cp932").replace(b"kW", b"W"),
    ],
)
def test_a_doubtful_unit_is_refused_until_it_is_set(read, refusal, head):
    content = head + (ROWS if isinstance(head, str) else ROWS.encode())
    assert "demand.unit" in refusal(content)
    assert read(content, unit="GW").values.mean() == 2_400_000


def test_a_quantity_in_a_title_is_no_unit(read):
    assert read(f"A grid of 5 GW\nDATE,TIME,Load{ROWS}").values.mean() == 2400


def test_energies_without_times_are_hourly_only_in_an_hourly_market(write):
    changes = {"demand.file": write(["MWh", "100", "150"]), "market.interval_minutes": 15}
    with pytest.raises(InputError, match=r"set demand\.interval_minutes"):
        load_scenario("g3", changes)
    assert load_scenario("g3", changes | {"demand.interval_minutes": 15}).demand.values == [
        400,
        600,
    ]


@pytest.mark.parametrize(
    "content",
    [
        "name,cost (€/kWh),capacity [GW],ramp up (MW/min),soc_max_kWh,charge efficiency (%)\n",
        "name,cost,capacity,ramp up,soc max,charge efficiency\n,$/kWh,GW,MW per minute,kWh,%\n",
    ],
)
def test_a_unit_table_converts_its_units_and_says_so(write, content):
    with pytest.warns(InputWarning) as notes:
        units = read_named_table(write(f'{content}A,0.02,"[0.2, 0.1]",2,1500,95\n'))
    expected = {"cost": 20, "capacity": [200, 100], "ramp_up": 120, "soc_max": 1.5}
    assert units == {"A": expected | {"charge_efficiency": 0.95}}
    assert "by 60 to give ramp_up" in str(notes[2].message)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("name,capacity (MWh)\nA,1\n", "no unit that capacity can have; give it in MW"),
        ("name,ramp_up (%/min)\nA,1\n", "give it in MW/h"),
        ("name,cost\n,ct/kWh\nA,1\n", r"give it in \$/MWh"),
        ("name,capacity (MW)\n,kW\nA,1\n", "both 'kw', 'mw'"),
        ('name,cost ($/kWh)\nA,"[[5, 0.02]]"\n', "cost blocks must be in MW"),
    ],
)
def test_a_unit_table_refuses_a_unit_that_it_cannot_convert(write, content, cause):
    with pytest.raises(InputError, match=cause):
        read_named_table(write(content))


def test_a_note_that_bears_on_the_numbers_shows_in_every_command(cli, write):
    write(["time,kW", "2024-01-15 00:00,420000", "2024-01-15 01:00,600000"], "load.csv")
    for line in ("clear g3", "study g3 --days 2", "compare g3 --unit G3 --rule tlmp"):
        found = cli(*line.split(), "--set", "demand.file=load.csv", "--json").json
        assert found["notes"] == ["load.csv: Multiplied kW by 0.001 to give MW (see demand.unit)."]
