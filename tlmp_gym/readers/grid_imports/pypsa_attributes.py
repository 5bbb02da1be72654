"""What becomes of each attribute of a PyPSA component.

An input is converted, or has no bearing on a dispatch, or is named in a note wherever it is set.
The last is the default, so an attribute that a later PyPSA adds is never lost in silence.
"""

from collections.abc import Iterator
from typing import Any

import pandas as pd

_UNIT = "name bus active sign p_nom p_min_pu p_max_pu marginal_cost"
# PyPSA works the impedances, and what a standard type implies, into an effective reactance.
_BRANCH = "name bus0 bus1 active type x r num_parallel s_nom s_max_pu"
CONVERTED = {
    "Bus": "name v_nom carrier",
    "Load": "name bus active sign p_set",
    "Generator": f"{_UNIT} p_set p_init marginal_cost_quadratic ramp_limit_up ramp_limit_down",
    "StorageUnit": f"{_UNIT} max_hours efficiency_store efficiency_dispatch "
    "state_of_charge_initial standing_loss",
    "Line": f"{_BRANCH} length",
    "Transformer": f"{_BRANCH} g b model tap_ratio tap_position phase_shift",
}
CONVERTED_PIECEWISE = ("marginal_cost",)

# These count only for an AC power flow, or with something that is itself named or refused:
# extendable capacity, commitment, global constraints and investment periods.
_INVESTMENT = "build_year lifetime capital_cost overnight_cost discount_rate fom_cost"
_ANY_UNIT = f"{_INVESTMENT} type carrier control q_set p_nom_mod p_nom_min p_nom_max"
_ANY_BRANCH = f"{_INVESTMENT} s_nom_mod s_nom_min s_nom_max"
NO_BEARING = {
    "Bus": "type x y unit location v_mag_pu_set v_mag_pu_min v_mag_pu_max",
    "Load": "type carrier q_set",
    "Generator": f"{_ANY_UNIT} efficiency weight up_time_before down_time_before",
    "StorageUnit": _ANY_UNIT,
    "Line": f"{_ANY_BRANCH} carrier g b terrain_factor",
    "Transformer": f"{_ANY_BRANCH} tap_side",
}
# Components that only describe others. Every other kind that is not converted is named.
DESCRIPTIONS = ("Carrier", "LineType", "TransformerType", "Shape", "SubNetwork")

_MEANINGS = {
    "p_nom_extendable": "extendable capacity (it stays at p_nom)",
    "s_nom_extendable": "extendable capacity (it stays at s_nom)",
    "committable": "commitment (any power between 0 and the limits is allowed)",
    "cyclic_state_of_charge": "the cyclic SOC (a day starts at state_of_charge_initial)",
}
# PyPSA adds this column to its lines without listing it among their attributes.
_DERIVED = {"Line": ["v_nom"]}


def unread_inputs(component: Any) -> Iterator[tuple[str, str]]:
    """What is set on a converted kind of component and is lost, and the name that it is set on."""
    harmless = NO_BEARING[component.name].split()
    known = CONVERTED[component.name].split() + harmless
    for key, default in _inputs(component)["default"].drop(known, errors="ignore").items():
        fixed = component.static[key]
        series = component.dynamic.get(key, pd.DataFrame())
        names = {
            *fixed.index[fixed.notna() & (fixed != default)],
            *series.columns[(series.notna() & (series != default)).any()],
        }
        yield from ((_MEANINGS.get(key, key), name) for name in names)
    for key, curves in component.piecewise.items():
        if key not in (*CONVERTED_PIECEWISE, *harmless):
            yield from ((f"the piecewise {key}", name) for name in curves.columns.unique("name"))


def foreign_columns(component: Any) -> list[str]:
    """The columns and series that PyPSA itself does not read. Some may be misspelt attributes."""
    attributes = component.defaults
    known = [*attributes.index, *_DERIVED.get(component.name, ())]
    columns = [str(key) for key in component.static.columns if key not in known]
    return columns + [
        f"a series of {key}"
        for key, series in component.dynamic.items()
        if not series.empty and key not in attributes.index[attributes["varying"]]
    ]


def orphan_series(component: Any) -> Iterator[tuple[str, str]]:
    """Each attribute with a series or a curve for a name that no component has, and the name."""
    inputs = _inputs(component).index
    for key, table in (*component.dynamic.items(), *component.piecewise.items()):
        if key in inputs:
            names = table.columns.unique(0).difference(component.static.index)
            yield from ((key, str(name)) for name in names)


def _inputs(component: Any) -> Any:
    return component.defaults[~component.defaults["status"].str.startswith("Output")]
