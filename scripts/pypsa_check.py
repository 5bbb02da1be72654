"""Check a one-shot dispatch against PyPSA's cost. It needs the extra `pypsa`.

python scripts/pypsa_check.py SCENARIO
"""

import logging
import sys
import warnings
from typing import Any

import numpy as np

import tlmp_gym
from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.unit import Unit


def pypsa_network(scenario: tlmp_gym.Scenario, demand: Floats) -> Any:
    """The same market in PyPSA, for generators, and stores without ramp limits."""
    import pypsa

    if scenario.lines:
        raise SystemExit("this script has no model of a network")
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    market, network = scenario.market, pypsa.Network()
    hours = market.interval_minutes / 60
    network.set_snapshots(range(len(demand)))
    network.snapshot_weightings.loc[:, :] = hours
    network.add("Bus", "grid")
    network.add("Load", "demand", bus="grid", p_set=demand)
    network.add("Generator", "shortage", bus="grid", p_nom=1e6, marginal_cost=market.shortage_price)
    sink = {"p_min_pu": -1, "p_max_pu": 0}
    network.add(
        "Generator", "spill", bus="grid", p_nom=1e6, marginal_cost=market.surplus_price, **sink
    )
    for name, unit in scenario.units.items():
        if unit.stores:
            _add_store(network, name, unit)
        elif unit.charges:
            raise SystemExit(f"{name}: this script has no model of an elastic load or a DERA")
        else:
            _add_generator(network, name, unit, hours, len(demand))
    return network


def _add_generator(network: Any, name: str, unit: Unit, hours: float, intervals: int) -> None:
    """The blocks feed a bus of their own, joined to the grid by a link with the unit's limits."""
    low, high = (np.resize(unit.series(key), intervals) for key in ("min_output", "capacity"))
    size = max(high.max(), 1.0)
    limits: dict[str, Any] = {"p_nom": size, "p_min_pu": low / size, "p_max_pu": high / size}
    for way, ramp in (("up", unit.ramp_up), ("down", unit.ramp_down)):
        if np.isfinite(ramp):
            limits[f"ramp_limit_{way}"] = ramp * hours / size
    if unit.initial_output is not None:  # PyPSA's ramps begin at the second snapshot
        limits["p_min_pu"][0] = max(low[0], unit.initial_output - unit.ramp_down * hours) / size
        limits["p_max_pu"][0] = min(high[0], unit.initial_output + unit.ramp_up * hours) / size
    network.add("Bus", name)
    network.add("Link", name, bus0=name, bus1="grid", **limits)
    for i, (width, price) in enumerate(unit.stack):
        network.add(
            "Generator", f"{name} {i}", bus=name, p_nom=min(width, size), marginal_cost=price
        )


def _add_store(network: Any, name: str, unit: Unit) -> None:
    assert unit.soc_max and unit.charge_value is not None
    network.add("Bus", name)
    initial = unit.soc_min if unit.initial_soc is None else unit.initial_soc
    floor = unit.soc_min / unit.soc_max
    network.add("Store", name, bus=name, e_nom=unit.soc_max, e_min_pu=floor, e_initial=initial)
    rate = unit.discharge_efficiency
    out = {"p_nom": unit.series("capacity")[0] / rate, "marginal_cost": unit.stack[0][1] * rate}
    network.add("Link", f"{name} out", bus0=name, bus1="grid", efficiency=rate, **out)
    back = {
        "p_nom": unit.series("charge_capacity")[0],
        "marginal_cost": -unit.series("charge_value")[0],
    }
    network.add(
        "Link", f"{name} in", bus0="grid", bus1=name, efficiency=unit.charge_efficiency, **back
    )


def main(source: str) -> int:
    market = tlmp_gym.load_scenario(source).market
    foresight = {"market.window": market.intervals, "forecast": {}, "demand.wrap": False}
    scenario = tlmp_gym.load_scenario(source, foresight)
    prices = (
        unit.dips(key) for unit in scenario.units.values() for key in ("cost", "charge_value")
    )
    if market.joined_days > 1 or any(dips.any() for dips in prices):
        raise SystemExit("this check is for single days with constant prices")
    # With the whole day in view and no forecast error, rolling windows give the one-shot optimum.
    day = tlmp_gym.clear(scenario)
    if day.forecasts[-1].size:
        raise SystemExit("the demand series must end with the day")
    slack = market.shortage_price * day.shortage.sum() - market.surplus_price * day.surplus.sum()
    ours = tlmp_gym.settle(day, "lmp").production_cost + slack * market.interval_minutes / 60
    network = pypsa_network(scenario, day.demand)
    network.optimize(solver_name="highs", solver_options={"output_flag": False}, progress=False)
    difference = abs(ours / network.objective - 1)
    print(
        f"tlmp-gym ${ours:,.4f}, PyPSA ${network.objective:,.4f}, "
        f"relative difference {difference:.1e}"
    )
    return int(difference > 1e-7)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
