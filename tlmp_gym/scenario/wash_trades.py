"""The prices at which a wash trade looks worthwhile.

In a wash trade a unit charges and discharges at the same time. The operator orders one if the
unit's charge value is above its cost times its round-trip efficiency.
"""

from typing import Any

import numpy as np

from tlmp_gym.scenario.unit import Unit


def round_trip_efficiency(unit: Unit) -> float:
    """The share of a MWh that is left after it has been charged and discharged again."""
    return unit.charge_efficiency * unit.discharge_efficiency


def break_even_charge_value(unit: Unit, cost: Any, markup: float = 1.0) -> Any:
    """The least charge value at which a wash trade breaks even in some interval, in $/MWh."""
    cost_dips = unit.dips("cost")
    value_dips = unit.dips("charge_value")
    intervals = max(len(cost_dips), len(value_dips))
    cost_dips = np.resize(cost_dips, intervals)
    value_dips = np.resize(value_dips, intervals)
    efficiency = round_trip_efficiency(unit)
    at_peak_prices = cost * markup * efficiency
    shift_by_interval = cost_dips * markup * efficiency - value_dips
    return at_peak_prices + shift_by_interval.min()


def highest_charge_value(unit: Unit, cost: Any, markup: float = 1.0) -> Any:
    """The highest charge value that may be bid with `cost`, in $/MWh. `cost` may be an array.

    It is the value at which a wash trade breaks even. If the unit's true charge value is already
    above the break-even value of its true cost, a bid may be above by as much, and no more.
    """
    true_charge_value = unit.peak("charge_value")
    true_break_even = break_even_charge_value(unit, unit.peak("cost"))
    break_even = break_even_charge_value(unit, cost, markup)
    if true_charge_value > true_break_even:
        return true_charge_value + (break_even - true_break_even)
    return break_even
