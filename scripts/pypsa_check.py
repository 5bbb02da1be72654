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

# Shortage and surplus have no limit, but PyPSA wants a capacity for every generator.
UNLIMITED_MW = 1e6
# The check fails if the two costs differ by more than this share.
TOLERANCE = 1e-7


def pypsa_network(scenario: tlmp_gym.Scenario, demand: Floats) -> Any:
    """Return the same market in PyPSA. It may have generators, and stores without ramp limits."""
    import pypsa

    if scenario.lines:
        raise SystemExit("this script has no model of a network")
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    market = scenario.market
    network = pypsa.Network()
    hours = market.interval_minutes / 60
    network.set_snapshots(range(len(demand)))
    network.snapshot_weightings.loc[:, :] = hours
    network.add("Bus", "grid")
    network.add("Load", "demand", bus="grid", p_set=demand)
    network.add(
        "Generator", "shortage", bus="grid", p_nom=UNLIMITED_MW, marginal_cost=market.shortage_price
    )
    # A generator whose output can only be negative takes up any surplus.
    network.add(
        "Generator",
        "spill",
        bus="grid",
        p_nom=UNLIMITED_MW,
        marginal_cost=market.surplus_price,
        p_min_pu=-1,
        p_max_pu=0,
    )
    for name, unit in scenario.units.items():
        if unit.stores:
            _add_store(network, name, unit)
        elif unit.charges:
            raise SystemExit(f"{name}: this script has no model of an elastic load or a DERA")
        else:
            _add_generator(network, name, unit, hours=hours, intervals=len(demand))
    return network


def _add_generator(network: Any, name: str, unit: Unit, hours: float, intervals: int) -> None:
    """Add a generator, for a day of this many `intervals`, each of which lasts `hours`.

    Its cost blocks feed a bus of their own, which a link with the unit's limits joins to the grid.
    """
    min_output = np.resize(unit.series("min_output"), intervals)
    capacity = np.resize(unit.series("capacity"), intervals)
    # PyPSA takes limits as shares of a nominal power, which therefore must not be zero.
    nominal_mw = max(capacity.max(), 1.0)
    min_share = min_output / nominal_mw
    max_share = capacity / nominal_mw
    if unit.initial_output is not None:
        # PyPSA's ramp limits begin at the second snapshot, so the first gets them as bounds.
        min_share[0] = max(min_output[0], unit.initial_output - unit.ramp_down * hours) / nominal_mw
        max_share[0] = min(capacity[0], unit.initial_output + unit.ramp_up * hours) / nominal_mw
    limits: dict[str, Any] = {"p_nom": nominal_mw, "p_min_pu": min_share, "p_max_pu": max_share}
    if np.isfinite(unit.ramp_up):
        limits["ramp_limit_up"] = unit.ramp_up * hours / nominal_mw
    if np.isfinite(unit.ramp_down):
        limits["ramp_limit_down"] = unit.ramp_down * hours / nominal_mw

    network.add("Bus", name)
    network.add("Link", name, bus0=name, bus1="grid", **limits)
    for block, (width, price) in enumerate(unit.stack):
        block_mw = min(width, nominal_mw)
        network.add("Generator", f"{name} {block}", bus=name, p_nom=block_mw, marginal_cost=price)


def _add_store(network: Any, name: str, unit: Unit) -> None:
    """Add a store on a bus of its own, with one link to discharge and another to charge.

    The links have the limits of the first interval, and the first block's price.
    """
    assert isinstance(unit.soc_min, float)
    assert unit.self_discharge == 0 and unit.charge_value is not None
    soc_max = unit.peak("soc_max")
    network.add("Bus", name)
    network.add(
        "Store",
        name,
        bus=name,
        e_nom=soc_max,
        e_min_pu=unit.soc_min / soc_max,
        e_initial=unit.first_soc,
    )
    # PyPSA measures a link's power where it enters, but the unit's is measured at the grid.
    efficiency = unit.discharge_efficiency
    _width, discharge_cost = unit.stack[0]
    network.add(
        "Link",
        f"{name} out",
        bus0=name,
        bus1="grid",
        efficiency=efficiency,
        p_nom=unit.series("capacity")[0] / efficiency,
        marginal_cost=discharge_cost * efficiency,
    )
    network.add(
        "Link",
        f"{name} in",
        bus0="grid",
        bus1=name,
        efficiency=unit.charge_efficiency,
        p_nom=unit.series("charge_capacity")[0],
        marginal_cost=-unit.series("charge_value")[0],
    )


def _has_varying_prices(unit: Unit) -> bool:
    """Return whether the unit's cost or its charge value changes within the day."""
    return any(unit.dips(key).any() for key in ("cost", "charge_value"))


def main(source: str) -> int:
    """Print both costs for the scenario, and return the exit status: 1 if they differ, else 0."""
    market = tlmp_gym.load_scenario(source).market
    # With the whole day in view and no forecast error, rolling windows give the one-shot optimum.
    foresight = {"market.window": market.intervals, "forecast": {}, "demand.wrap": False}
    scenario = tlmp_gym.load_scenario(source, foresight)
    if market.joined_days > 1 or any(_has_varying_prices(unit) for unit in scenario.units.values()):
        raise SystemExit("this check is for single days with constant prices")

    day = tlmp_gym.clear(scenario)
    last_forecast = day.forecasts[-1]
    if last_forecast.size > 0:
        raise SystemExit("the demand series must end with the day")
    shortage_cost = market.shortage_price * day.shortage.sum()
    surplus_value = market.surplus_price * day.surplus.sum()
    imbalance_cost = (shortage_cost - surplus_value) * market.interval_minutes / 60
    our_cost = tlmp_gym.settle(day, "lmp").production_cost + imbalance_cost

    network = pypsa_network(scenario, day.demand)
    network.optimize(solver_name="highs", solver_options={"output_flag": False}, progress=False)
    difference = abs(our_cost / network.objective - 1)
    print(
        f"tlmp-gym ${our_cost:,.4f}, PyPSA ${network.objective:,.4f}, "
        f"relative difference {difference:.1e}"
    )
    return 1 if difference > TOLERANCE else 0


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    sys.exit(main(sys.argv[1]))
