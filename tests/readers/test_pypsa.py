"""PyPSA networks, checked against PyPSA's own optimum."""

import logging
import warnings
from pathlib import Path

import numpy as np
import pypsa
import pytest

from markets import shared_file
from tlmp_gym import InputError, InputWarning, clear, from_pypsa, load_scenario, settle

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
logging.getLogger("pypsa").setLevel(logging.ERROR)


def made_up(seed=0, hours=1.0, buses=5):
    """A ring with a phase shifter, typed lines, wind, a ramp, a flexible load and a store."""
    rng, network = np.random.default_rng(seed), pypsa.Network()
    network.set_snapshots(range(6), default_snapshot_weightings=hours)
    for i in range(buses):
        network.add("Bus", str(i), v_nom=220 if i else 380)
        network.add("Load", str(i), bus=str(i), p_set=rng.uniform(10, 60, 6))
        network.add("Generator", f"peak {i}", bus=str(i), p_nom=150, marginal_cost=70 + i)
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


def test_what_cannot_be_modelled_is_named():
    network = made_up()
    network.add("Bus", "heat", carrier="heat")
    network.add("Link", "pump", bus0="0", bus1="heat", p_nom=5)
    network.add("Store", "tank", bus="heat", e_nom=5)
    network.add("GlobalConstraint", "co2", constant=1)
    network.add("Generator", "new", bus="0", p_nom=1, p_nom_extendable=True)
    network.add("Generator", "lumpy", bus="0", p_nom=9, committable=True, p_min_pu=0.5)
    network.add("Generator", "old", bus="0", p_nom=9, active=False)
    network.add("StorageUnit", "leaky", bus="0", p_nom=1, standing_loss=0.01, inflow=np.ones(6))
    with pytest.warns(InputWarning) as caught:
        scenario = from_pypsa(network)
    notes = [str(warning.message) for warning in caught]
    for what, name in (
        *[("links", "pump"), ("stores", "tank"), ("global", "co2"), ("buses", "heat")],
        *[("extendable", "new"), ("commitment", "lumpy"), ("not active", "old")],
        *[("standing losses", "leaky"), ("inflow", "leaky")],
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


def test_the_first_hours_of_the_real_scigrid_cost_what_pypsas_do():
    network = pypsa.Network(shared_file("networks/scigrid-de"))
    network.set_snapshots(network.snapshots[:3])
    day = clear(from_pypsa(network, window=3))
    assert (len(day.buses), len(day.lines)) == (585, 948)
    assert settle(day, "lmp").production_cost == pytest.approx(optimum(network), rel=1e-7)
