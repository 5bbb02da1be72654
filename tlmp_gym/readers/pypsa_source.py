"""A PyPSA network's components, and notes on what could not be taken from them."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError
from tlmp_gym.readers.table import listing

Keys = dict[str, Any]
# What is read, or has no bearing on a dispatch. Any other input that is set gets a note.
_KNOWN = """name bus bus0 bus1 type control carrier active sign weight q_set efficiency
    build_year lifetime capital_cost overnight_cost discount_rate fom_cost
    p_nom p_nom_mod p_nom_min p_nom_max p_min_pu p_max_pu marginal_cost
    s_nom s_nom_mod s_nom_min s_nom_max s_max_pu x r g b length terrain_factor num_parallel
    model tap_ratio tap_side tap_position phase_shift up_time_before down_time_before"""
_READ = {
    "Generator": "p_set p_init marginal_cost_quadratic ramp_limit_up ramp_limit_down",
    "StorageUnit": "max_hours efficiency_store efficiency_dispatch state_of_charge_initial",
    "Load": "p_set",
    "Line": "",
    "Transformer": "",
}
_LABELS = ("Bus", "Carrier", "LineType", "TransformerType", "Shape", "SubNetwork")
_MEANINGS = {
    "p_nom_extendable": "extendable capacity (it stays at p_nom)",
    "s_nom_extendable": "extendable capacity (it stays at s_nom)",
    "committable": "commitment (the minimum output is relaxed to 0)",
    "standing_loss": "standing losses",
}


class Source:
    def __init__(self, given: Any) -> None:
        network = type(given)()
        network.set_snapshots(given.snapshots)
        self._changes = defaultdict[tuple[str, str], list[str]](list)
        weights = given.snapshot_weightings
        if weights["stores"].nunique() > 1:
            raise InputError("its snapshots stand for different lengths of time; resample them")
        self.hours, self._given = float(weights["stores"].iloc[0]), given
        # Reactances are worked out in place, so on a copy of the branches.
        for kind in ("Bus", "LineType", "TransformerType", "Line", "Transformer"):
            network.components[kind].static = given.components[kind].static.copy()
        network.calculate_dependent_values()
        self._rows = {kind: given.components[kind].static.to_dict("index") for kind in _READ}
        for kind in ("Line", "Transformer"):
            self._rows[kind] = network.components[kind].static.to_dict("index")
        self.buses = given.components["Bus"].static["carrier"].to_dict()
        self._uneven = weights["objective"].nunique() > 1
        for component in given.components.values():
            if component.name in _READ:
                self._note_unread(component)
            elif component.name not in _LABELS:
                for name in component.static.index:
                    self.note("Dropped, as we cannot model them", component.name, name)

    def active(self, kind: str) -> list[str]:
        return [name for name, row in self._rows[kind].items() if row["active"]]

    def row(self, kind: str, name: str) -> Keys:
        return dict(self._rows[kind][name])

    def series(self, kind: str, key: str, name: str) -> Floats:
        """By snapshot, whether or not it varies."""
        varying = self._given.components[kind].dynamic.get(key)
        if varying is not None and name in varying.columns:
            return np.asarray(varying[name].reindex(self._given.snapshots), float)
        return np.full(len(self._given.snapshots), float(self._rows[kind][name].get(key, np.nan)))

    def steady(self, kind: str, key: str, name: str) -> float:
        """A value that cannot vary here."""
        values = self.series(kind, key, name)
        if len(np.unique(values)) > 1:
            self.note(f"Took the mean of {key}, which varies", kind, name)
            return float(np.nanmean(values))
        return float(values[0])

    def note(self, change: str, kind: str, name: str) -> None:
        self._changes[change, self._given.components[kind].list_name.replace("_", " ")].append(name)

    def notes(self) -> list[str]:
        uneven = ["Dropped the snapshots' unequal weights in the objective."] * self._uneven
        changes = self._changes.items()
        return uneven + [
            f"{what}: {kind} {listing(sorted(names), 5)}." for (what, kind), names in changes
        ]

    def _note_unread(self, component: Any) -> None:
        known, table = f"{_KNOWN} {_READ[component.name]}".split(), component.static
        for name in table.index[~table["active"]]:
            self.note("Left out, as they are not active", component.name, name)
        inputs = component.defaults[component.defaults["status"].str.startswith("Input")]
        for key, default in inputs["default"].drop(known, errors="ignore").items():
            is_set = table[key].notna() & (table[key] != default)
            varying = component.dynamic.get(key, pd.DataFrame())
            is_set |= table.index.isin(
                varying.columns[(varying.notna() & (varying != default)).any()]
            )
            for name in table.index[is_set & table["active"]]:
                self.note(f"Dropped {_MEANINGS.get(key, key)}", component.name, name)
