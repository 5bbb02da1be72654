"""A PyPSA network's components, and notes on what could not be taken from them."""

from collections import defaultdict
from typing import Any

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.table import listing
from tlmp_gym.readers.grid_imports import pypsa_attributes as attributes
from tlmp_gym.readers.grid_imports.cost_curves import price_error_note
from tlmp_gym.readers.grid_imports.pypsa_snapshots import interval_hours

Keys = dict[str, Any]


class Source:
    """Reads a network without changing it, and collects what the import changes."""

    def __init__(self, network: Any) -> None:
        self._network = network
        self._general_notes: list[str] = []
        self._changes = defaultdict[tuple[str, str], set[str]](set)
        self.price_error = 0.0  # $/MWh: the most that a block misses a quadratic cost's slope by
        self.snapshots = len(network.snapshots)
        self.hours = interval_hours(network, self._general_notes)
        self.bus_carriers = network.components["Bus"].static["carrier"].to_dict()
        tables = {kind: network.components[kind].static for kind in attributes.CONVERTED}
        for kind, table in tables.items():
            if not table.index.is_unique:
                twice = table.index[table.index.duplicated()][0]
                raise self.refusal(kind, str(twice), "this name is given more than once")
        tables |= _branches_with_reactances(network)
        self._rows = {kind: table.to_dict("index") for kind, table in tables.items()}
        for component in network.components.values():
            if component.name in attributes.CONVERTED:
                self._note_unread(component)
            elif component.name not in attributes.DESCRIPTIONS:
                for name in component.static.index:
                    self.note("Dropped, as we cannot model them", component.name, name)

    def active(self, kind: str) -> list[str]:
        """The names of the active components of a `kind`, such as 'Generator'."""
        return [name for name, row in self._rows[kind].items() if row.get("active", True)]

    def row(self, kind: str, name: str) -> Keys:
        """A copy of a component's static attributes."""
        return dict(self._rows[kind][name])

    def series(self, kind: str, key: str, name: str) -> Floats:
        """An attribute's value in each snapshot, even if it is static. It is NaN where unset."""
        varying = self._network.components[kind].dynamic.get(key)
        if varying is not None and name in varying.columns:
            return np.asarray(varying[name].reindex(self._network.snapshots), float)
        return np.full(self.snapshots, float(self._rows[kind][name].get(key, np.nan)))

    def complete_series(self, kind: str, key: str, name: str) -> Floats:
        """A series that needs a value in every snapshot."""
        values = self.series(kind, key, name)
        if (missing := np.isnan(values)).any():
            raise self.refusal(kind, name, f"{key} has no value in snapshot {missing.argmax() + 1}")
        return values

    def steady(self, kind: str, key: str, name: str) -> float:
        """One value for an attribute that cannot vary in a scenario: its mean, if it does."""
        values = self.series(kind, key, name)
        if len(np.unique(values)) > 1:
            self.note(f"Took the mean of {key}, which varies", kind, name)
            return float(np.nanmean(values))
        return float(values[0])

    def piecewise_cost(self, kind: str, name: str) -> Floats | None:
        """Rows of an output per unit of `p_nom`, and the marginal cost up to that output."""
        curves = self._network.components[kind].piecewise.get("marginal_cost")
        if curves is None or name not in curves.columns.unique("name"):
            return None
        points = curves[name].dropna()
        outputs = points.drop(columns="marginal_cost")
        return np.c_[outputs, points["marginal_cost"]].astype(float) if len(points) else None

    def note(self, change: str, kind: str, name: str) -> None:
        """Record that the import made a `change` to a component."""
        self._changes[change, self._plural(kind)].add(str(name))

    def refusal(self, kind: str, name: str, problem: str) -> InputError:
        """An error that names the component which has the `problem`."""
        return InputError(f"{kind} {listing([name])}: {problem}")

    def notes(self) -> list[str]:
        """A sentence for each change that was recorded, with the components that it touched."""
        notes = self._general_notes + [
            f"{change}: {kind} {listing(sorted(names), 5)}."
            for (change, kind), names in self._changes.items()
        ]
        if self.price_error:
            notes.append(price_error_note(self.price_error))
        return notes

    def _plural(self, kind: str) -> str:
        return str(self._network.components[kind].list_name).replace("_", " ")

    def _note_unread(self, component: Any) -> None:
        kind = component.name
        active = set(self.active(kind))
        for name in self._rows[kind].keys() - active:
            self.note("Left out, as they are not active", kind, name)
        for what, name in attributes.unread_inputs(component):
            if name in active:
                self.note(f"Dropped {what}", kind, name)
        for key, name in attributes.orphan_series(component):
            self.note(f"Dropped {key} for names that the network lacks", kind, name)
        if foreign := attributes.foreign_columns(component):
            self._general_notes.append(
                f"Dropped what PyPSA does not read of {self._plural(kind)}: {listing(foreign)}."
            )


def _branches_with_reactances(network: Any) -> Keys:
    """The lines and transformers with reactances, which PyPSA works out in place on a copy."""
    copy = type(network)()
    copy.set_snapshots(network.snapshots)
    for kind in ("Bus", "LineType", "TransformerType", "Line", "Transformer"):
        copy.components[kind].static = network.components[kind].static.copy()
    try:
        copy.calculate_dependent_values()
    except ValueError as error:
        raise InputError(f"PyPSA cannot work out its reactances: {error}") from None
    return {kind: copy.components[kind].static for kind in ("Line", "Transformer")}


def compact(values: Floats) -> Any:
    """A list, or a number if it does not vary. Adding zero turns -0.0 into 0.0."""
    return (values + 0.0).tolist() if (values != values[0]).any() else float(values[0]) + 0.0


def scaled(size: float, per_unit: Floats) -> Floats:
    """Per-unit values times `size`. As in PyPSA, 0 times an infinite size is 0."""
    return np.where(per_unit == 0, 0.0, size) * per_unit
