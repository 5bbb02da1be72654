"""PyPSA networks, checked against PyPSA's own optimum."""

import logging
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest

from markets import shared_file
from tlmp_gym import InputError, InputWarning, clear, from_pypsa, load_scenario, settle
from tlmp_gym.readers.grid_imports.pypsa_attributes import CONVERTED, DESCRIPTIONS, NO_BEARING
from tlmp_gym.readers.grid_imports.pypsa_network import convert

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
logging.getLogger("pypsa").setLevel(logging.ERROR)
pypsa.options.general.allow_network_requests = False
GRIDS = Path(__file__).parent / "grids"


def made_up(seed=0, hours=1.0, buses=5):
    """A ring with a phase shifter, typed lines, wind, a ramp, a flexible load and a store."""
    rng = np.random.default_rng(seed)
    network = pypsa.Network()
    network.set_snapshots(range(6), default_snapshot_weightings=hours)
    # Each call of `add` is slow, so one call adds the components of all buses.
    names = [str(i) for i in range(buses)]
    peakers = [f"peak {name}" for name in names]
    loads = pd.DataFrame({name: rng.uniform(10, 60, 6) for name in names}, index=network.snapshots)
    network.add("Bus", names, v_nom=[380] + [220] * (buses - 1))
    network.add("Load", names, bus=names, p_set=loads)
    network.add("Generator", peakers, bus=names, p_nom=150, marginal_cost=70 + np.arange(buses))
    for i in range(1, buses - 1):
        how = {"x": 9.0} if i % 2 else {"type": "Al/St 240/40 2-bundle 220.0", "length": 40}
        network.add("Line", str(i), bus0=str(i), bus1=str(i + 1), s_nom=40, s_max_pu=0.7, **how)
    network.add("Transformer", "1", bus0="0", bus1="1", x=0.1, s_nom=90, tap_ratio=1.1)
    network.add("Transformer", "T", bus0="0", bus1=str(buses - 1), x=0.1, s_nom=99, phase_shift=2)
    network.add("Generator", "wind", bus="0", p_nom=200, p_max_pu=rng.random(6))
    ramps = {"ramp_limit_up": 0.1, "ramp_limit_down": 0.2, "p_min_pu": 0.1}
    network.add(
        "Generator", "coal", bus="2", p_nom=90, marginal_cost=rng.uniform(20, 30, 6), **ramps
    )
    network.add("Generator", "smelter", bus="1", p_nom=20, sign=-1, marginal_cost=-55)
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8, "state_of_charge_initial": 9}
    network.add("StorageUnit", "coal", bus="3", p_nom=25, max_hours=2, marginal_cost=3, **losses)
    return network


def optimum(network):
    network.optimize(solver_options={"output_flag": False}, include_objective_constant=False)
    return network.objective


@pytest.mark.parametrize(("seed", "hours"), [(0, 1.0), (1, 0.5), (3, 2.0)])
def test_a_one_shot_dispatch_costs_what_pypsas_does(seed, hours):
    network = made_up(seed, hours)
    before = network.lines.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        day = clear(from_pypsa(network, window=6))
    assert network.lines.equals(before)
    assert settle(day, "lmp").production_cost == pytest.approx(optimum(network), rel=1e-7)
    assert any(line.price.any() for line in day.lines.values())


@pytest.mark.parametrize("place", ["folder", "network.nc"])
def test_files_give_what_the_network_does(cli, place):
    network = made_up(buses=25)
    (network.export_to_netcdf if "." in place else network.export_to_csv_folder)(place)
    assert len(cli("import", place, "--out", "s.toml", "--json").json["files"]) == 5
    found, expected = (clear(each).to_frame() for each in ("s.toml", from_pypsa(network)))
    assert found.to_numpy(float) == pytest.approx(expected.to_numpy(float))


@pytest.mark.parametrize("name", ["=SUM(A1)", "007", "total", 'a,"b"; c'])
def test_any_name_survives_an_import(cli, name):
    network = made_up(buses=25)
    network.add("StorageUnit", name, bus="3", p_nom=5, p_max_pu=np.linspace(0.5, 1, 6))
    network.export_to_netcdf("n.nc")
    cli("import", "n.nc", "--out", "s.toml")
    assert load_scenario("s.toml").units[name].capacity[0] == 2.5
    assert not any("\n=" in path.read_text() for path in Path().glob("*.csv"))


@pytest.mark.parametrize(("initial_soc", "hours"), [(0, 1), (25, 0.5), (60, 2)])
def test_a_day_with_standing_losses_costs_what_it_does_in_pypsa(initial_soc, hours):
    def with_battery(loss):
        network = made_up()
        network.snapshot_weightings = 0 * network.snapshot_weightings + hours
        network.add(
            "StorageUnit",
            "leaky",
            bus="1",
            p_nom=20,
            max_hours=3,
            standing_loss=loss,
            state_of_charge_initial=initial_soc,
            efficiency_store=0.9,
        )
        return network

    scenario, _ = converted(with_battery(loss=0.05))
    cost = settle(clear(scenario), "lmp").production_cost
    assert scenario.units["leaky"].self_discharge == 0.05
    assert cost == pytest.approx(optimum(with_battery(loss=0.05)), rel=1e-8)
    assert abs(cost - optimum(with_battery(loss=0))) > 1


def test_what_cannot_be_modelled_is_named():
    network = made_up()
    network.add("Bus", "heat", carrier="heat")
    network.add("Link", "pump", bus0="0", bus1="heat", p_nom=5)
    network.add("Store", "tank", bus="heat", e_nom=5)
    network.add("GlobalConstraint", "co2", constant=1)
    network.add("Generator", "new", bus="0", p_nom=1, p_nom_extendable=True)
    network.add("Generator", "lumpy", bus="0", p_nom=9, committable=True, p_min_pu=0.5)
    network.add("Generator", "old", bus="0", p_nom=9, active=False)
    network.add("StorageUnit", "dam", bus="0", p_nom=1, inflow=np.ones(6))
    with pytest.warns(InputWarning) as caught:
        scenario = from_pypsa(network)
    notes = [str(warning.message) for warning in caught]
    for what, name in (
        *[("links", "pump"), ("stores", "tank"), ("global", "co2"), ("buses", "heat")],
        *[("extendable", "new"), ("commitment", "lumpy"), ("not active", "old")],
        ("inflow", "dam"),
    ):
        assert any(what in note and repr(name) in note for note in notes), what
    assert scenario.units["lumpy"].min_output == 0


def test_what_cannot_be_imported_is_refused(cli):
    network = made_up()
    network.snapshot_weightings.iloc[2] = 3
    with pytest.raises(InputError, match="different lengths of time"):
        from_pypsa(network)
    network = made_up()
    network.add("Bus", "isle")
    network.add("Load", "isle", bus="isle", p_set=1)
    network.add("Link", "cable", bus0="0", bus1="isle", p_nom=5)
    with pytest.raises(InputError, match=r"island: no line joins 'isle'.*links"):
        from_pypsa(network)
    Path("empty").mkdir()
    assert "no PyPSA folder" in cli("import", "empty", "--out", "s.toml", code=2).err
    Path("n.nc").write_bytes(b"\x89HDF broken")
    assert "PyPSA cannot read it" in cli("import", "n.nc", "--out", "s.toml", code=2).err


@pytest.mark.parametrize(
    ("name", "minutes", "cost", "said"),
    [
        ("quarter-hours", 15, 4_300, None),
        ("outage-under-minimum", 60, 7_600, "Lowered p_min_pu to p_max_pu"),
        ("switchable-intake", 60, 8_600, "Dropped commitment"),
        ("shedding-1e9", 60, 416_600, "unlimited: generators 'shed'"),
        ("shedding-inf", 60, 136_600, "unlimited: generators 'shed'"),
        ("zero-load-hour", 60, 7_400, None),
    ],
)
def test_ordinary_networks_import(cli, name, minutes, cost, said):
    """The costs are PyPSA's, but for the outage, which PyPSA cannot solve and is done by hand."""
    notes = cli("import", GRIDS / name, "--out", "s.toml", "--json").json["notes"]
    assert load_scenario("s.toml").market.interval_minutes == minutes
    assert settle(clear("s.toml"), "lmp").production_cost == pytest.approx(cost)
    assert said in " ".join(notes) if said else not notes


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("loads-p_set.csv", ",", ";", "loads-p_set.csv: PyPSA needs commas"),
        ("snapshots.csv", ",", "\t", "snapshots.csv: PyPSA needs commas"),
        ("generators.csv", "dear", "cheap", "'cheap': this name is given more than once"),
        ("generators.csv", "p_nom", "P_nom", "does not read of generators: 'P_nom'"),
    ],
)
def test_a_folder_that_pypsa_would_misread_is_refused(cli, table, old, new, message):
    path = Path(shutil.copytree(GRIDS / "quarter-hours", "grid"), table)
    path.write_text(path.read_text().replace(old, new))
    assert message in cli("import", "grid", "--out", "s.toml", code=2).err


def town(load=80, snapshots=1, **generator):
    """One bus with a generator at 60, and another that is called "own"."""
    network = pypsa.Network()
    network.set_snapshots(range(snapshots) if isinstance(snapshots, int) else snapshots)
    network.add("Bus", "town")
    network.add("Load", "homes", bus="town", p_set=load)
    network.add("Generator", "gas", bus="town", p_nom=100, marginal_cost=60)
    network.add("Generator", "own", bus="town", **{"p_nom": 100} | generator)
    return network


def converted(network):
    document, notes = convert(network, blocks=10)
    return load_scenario(document, {"market.window": len(network.snapshots)}), " ".join(notes)


@pytest.mark.parametrize(
    ("generator", "cost", "price", "said"),
    [
        ({"marginal_cost": {0: 0, 0.5: 40, 1: 90}}, 50 * 40 + 30 * 60, 60, ""),
        ({"marginal_cost": {0: 0, 0.5: 50, 1: 30}}, 80 * 40, 40, "lower convex hull"),
        # The block from 75 to 90 MW costs 0.1 * (75 + 90), and the true slope is 16.
        ({"marginal_cost_quadratic": 0.1, "p_nom": 150}, 562.5 + 5 * 16.5, 16.5, "to 1.5 $/MWh"),
        ({"marginal_cost": 70, "p_nom": np.inf, "p_min_pu": -1}, 6000 - 20 * 70, 70, "unlimited"),
        ({"p_nom": 10, "p_set": 30}, 50 * 60, 60, "p_set where it is beyond"),
    ],
)
def test_a_generator_by_hand(generator, cost, price, said):
    scenario, notes = converted(town(**generator))
    day = clear(scenario)
    assert settle(day, "lmp").production_cost == pytest.approx(cost)
    assert day.buses["town"].lmp == pytest.approx([price])
    assert said in notes if said else not notes


@pytest.mark.parametrize(("load", "output"), [([0, 0], [30, 30]), ([-20, 50], [10, 80])])
def test_there_need_be_no_net_load(load, output):
    bidder = {"p_nom": 30, "sign": -1, "marginal_cost": -90}
    day = clear(converted(town(load, snapshots=2, **bidder))[0])
    assert day.units["gas"].discharge == pytest.approx(output)


@pytest.mark.parametrize(
    ("objective", "stores", "has_storage", "minutes", "said"),
    [
        (0.25, 1, False, 15, ""),
        (365, 0.25, False, 15, "PyPSA's are 1460 times ours"),
        (0.25, 1, True, 60, "PyPSA's are 0.25 times ours"),
        (1, 1, False, 60, "time stamps are 15 minutes apart"),
    ],
)
def test_the_length_of_an_interval(objective, stores, has_storage, minutes, said):
    network = town(snapshots=pd.date_range("2030-01-07", periods=4, freq="15min"))
    network.snapshot_weightings["objective"] = objective
    network.snapshot_weightings["stores"] = stores
    network.add("StorageUnit", "battery", bus="town", p_nom=5, active=has_storage)
    scenario, notes = converted(network)
    assert scenario.market.interval_minutes == minutes
    assert said in notes if said else "minutes" not in notes


@pytest.mark.parametrize(
    ("generator", "message"),
    [
        ({"p_max_pu": [1, np.nan]}, "'own': p_max_pu has no value in snapshot 2"),
        ({"sign": 0}, "sign of 0"),
        ({"sign": -1, "marginal_cost": {0: 0, 1: 5}}, "piecewise marginal_cost for power that is"),
    ],
)
def test_a_generator_that_we_cannot_model_is_refused(generator, message):
    with pytest.raises(InputError, match=message):
        from_pypsa(town(snapshots=2, **generator))


def inputs(network, kind):
    """PyPSA's own list of a kind's inputs, with their defaults."""
    listed = network.components[kind].defaults
    return listed["default"][~listed["status"].str.startswith("Output")].to_dict()


def other_than(default):
    if isinstance(default, bool | np.bool_):
        return not default
    return "other" if isinstance(default, str) else 2.0


def test_every_input_that_is_not_read_is_named():
    network = made_up()
    expected = []
    for kind, converted_keys in CONVERTED.items():
        read = {*converted_keys.split(), *NO_BEARING[kind].split()}
        assert read <= inputs(network, kind).keys()
        for key, default in inputs(network, kind).items():
            if key not in read:
                network.components[kind].static[key] = other_than(default)
                expected.append((kind, key))
    for component in network.components.values():
        if component.name not in (*CONVERTED, *DESCRIPTIONS):
            network.add(component.name, "extra")
            expected.append((component.name, "cannot model"))
    _, notes = convert(network, blocks=10)
    in_words = {
        "p_nom_extendable": "stays at p_nom",
        "s_nom_extendable": "stays at s_nom",
        "committable": "commitment",
        "cyclic_state_of_charge": "cyclic SOC",
    }
    assert len(expected) > 40
    for kind, key in expected:
        plural = network.components[kind].list_name.replace("_", " ")
        said = in_words.get(key, key if " " in key else f"Dropped {key}:")
        assert any(said in note and f": {plural} '" in note for note in notes), (kind, key)


def test_what_is_said_to_have_no_bearing_leaves_pypsas_optimum_alone():
    network = made_up()
    ours = settle(clear(converted(network)[0]), "lmp").production_cost
    for kind, keys in NO_BEARING.items():
        for key in keys.split():
            network.components[kind].static[key] = other_than(inputs(network, kind)[key])
    network.generators["control"] = "PV"
    network.storage_units["control"] = "PV"
    assert converted(network)[1] == ""
    assert optimum(network) == pytest.approx(ours, rel=1e-7)


def test_an_attribute_of_a_later_pypsa_and_a_misspelt_one_are_named(monkeypatch):
    network = town(snapshots=2, marginal_costs=30)
    network.loads_t.p_set["hmoes"] = 5.0
    monkeypatch.setitem(CONVERTED, "Generator", CONVERTED["Generator"].replace(" p_nom ", " "))
    notes = converted(network)[1]
    for said in ("Dropped p_nom: generators 'gas', 'own'", "'marginal_costs'", "'hmoes'"):
        assert said in notes


def random_network(seed):
    """A meshed grid whose every bus has a dear unlimited generator, so that it can be solved.

    Odd seeds add ramp limits and storage, which tie the snapshots together.
    """
    rng = np.random.default_rng(seed)
    snapshots = 4
    network = pypsa.Network()
    network.set_snapshots(range(snapshots), default_snapshot_weightings=rng.choice([0.25, 1, 3]))
    buses = [f"bus {i}" for i in range(rng.integers(2, 6))]
    carrier = rng.choice(["AC", "AC", "AC", "DC", "electricity"])

    def number(low, high):
        return rng.uniform(low, high)

    def series(low, high):
        return rng.uniform(low, high, snapshots) if rng.random() < 0.5 else number(low, high)

    def ramps(initial):
        limits = {"ramp_limit_up": number(0.02, 0.5), "ramp_limit_down": number(0.02, 0.5)}
        return limits | {"p_init": rng.choice([initial, np.nan])} if seed % 2 else {}

    def add_unit(name, kind="Generator", **attributes):
        network.add(kind, name, bus=rng.choice(buses), **attributes)

    network.add("Bus", buses, v_nom=rng.choice([110, 220], len(buses)), carrier=carrier)
    loads = rng.uniform(30, 90, (snapshots, len(buses)))
    network.add("Load", buses, bus=buses, p_set=pd.DataFrame(loads, columns=buses))
    sizes = rng.choice([500, 1e9, np.inf], len(buses))
    costs = rng.uniform(90, 120, len(buses))
    network.add("Generator", buses, bus=buses, p_nom=sizes, marginal_cost=costs)
    pairs = [(bus, rng.choice(buses[:i])) for i, bus in enumerate(buses) if i]
    pairs += [rng.choice(buses, 2, replace=False) for _ in range(2)]
    for i, (start, end) in enumerate(pairs):
        branch = {"bus0": start, "bus1": end, "s_nom": number(20, 80), "s_max_pu": number(0.7, 1)}
        if carrier == "AC" and rng.random() < 0.3:
            taps = {"tap_ratio": number(0.9, 1.1), "phase_shift": number(-0.3, 0.3)}
            network.add("Transformer", str(i), x=number(0.05, 0.2), r=0.01, **branch, **taps)
        else:
            network.add("Line", str(i), x=number(5, 30), r=number(1, 5), **branch)
    add_unit("wind", p_nom=number(20, 150), p_max_pu=series(0, 1), marginal_cost=number(-5, 5))
    add_unit("coal", p_nom=80, p_min_pu=series(0, 0.02), marginal_cost=series(20, 40), **ramps(9))
    steps = np.sort(rng.uniform(10, 110, 3))
    curve = {0: 0, number(0.1, 0.4): steps[0], number(0.5, 0.9): steps[1], 1: steps[2]}
    add_unit("stack", p_nom=number(30, 120), p_max_pu=series(0.3, 1), marginal_cost=curve)
    add_unit("halved", p_nom=60, sign=0.5, marginal_cost=series(10, 40), **ramps(4))
    add_unit("smelter", p_nom=30, sign=-1, marginal_cost=series(-130, -40), **ramps(3))
    add_unit(
        "boiler", p_nom=20, p_min_pu=-1, p_max_pu=0, marginal_cost=number(40, 130), **ramps(-3)
    )
    add_unit("border", p_nom=15, p_min_pu=series(-1, 0), marginal_cost=series(30, 100))
    add_unit("mill", p_nom=9, marginal_cost=50, p_set=rng.choice([np.nan, number(0, 9)], snapshots))
    if seed % 2:
        add_unit(
            "battery",
            "StorageUnit",
            p_nom=number(10, 30),
            p_min_pu=series(-1, -0.3),
            p_max_pu=series(0.3, 1),
            max_hours=number(1, 3),
            marginal_cost=curve if rng.random() < 0.3 else series(0, 9),
            efficiency_store=number(0.8, 1),
            efficiency_dispatch=number(0.8, 1),
            state_of_charge_initial=number(0, 10),
        )
    return network


@pytest.mark.parametrize("seed", range(6))
def test_random_networks_have_pypsas_cost_and_prices(seed):
    network = random_network(seed)
    scenario, notes = converted(network)
    assert "Dropped" not in notes
    day = clear(scenario)
    assert settle(day, "lmp").production_cost == pytest.approx(optimum(network), rel=1e-7)
    # Where snapshots are tied, a rolling window's later prices are not those of one dispatch.
    compared = slice(1 if seed % 2 else None)
    for bus, prices in network.buses_t.marginal_price.items():
        assert day.buses[bus].lmp[compared] == pytest.approx(prices.to_numpy()[compared], abs=1e-5)


def test_the_first_hours_of_the_real_scigrid_cost_what_pypsas_do():
    network = pypsa.Network(shared_file("networks/scigrid-de"))
    network.set_snapshots(network.snapshots[:3])
    day = clear(from_pypsa(network, window=3))
    assert (len(day.buses), len(day.lines)) == (585, 948)
    assert settle(day, "lmp").production_cost == pytest.approx(optimum(network), rel=1e-7)
