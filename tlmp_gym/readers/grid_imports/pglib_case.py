"""The JSON of a pglib-uc case, read and checked."""

import json
from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.text import read_text
from tlmp_gym.readers.grid_imports.cost_curves import TOLERANCE_MW

Number = Annotated[float, Field(allow_inf_nan=False, gt=-1e15, lt=1e15)]
Megawatts = Annotated[Number, Field(ge=0)]
# The format's other keys: a unit's name again, and the state of its commitment before the day.
_NO_BEARING = {"name", "unit_on_t0", "time_up_t0", "time_down_t0"}


class CostPoint(BaseModel):
    mw: Megawatts
    cost: Number
    """$ per hour at this output."""


class StartUp(BaseModel):
    cost: Number


class Thermal(BaseModel, extra="allow"):
    must_run: bool = False
    power_output_minimum: Megawatts
    power_output_maximum: Megawatts
    piecewise_production: list[CostPoint] = Field(min_length=1)
    ramp_up_limit: Megawatts | None = None
    ramp_down_limit: Megawatts | None = None
    ramp_startup_limit: Number | None = None
    ramp_shutdown_limit: Number | None = None
    power_output_t0: Megawatts | None = None
    time_up_minimum: Number = 0
    time_down_minimum: Number = 0
    startup: list[StartUp] = []

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.power_output_minimum > self.power_output_maximum:
            raise ValueError("power_output_minimum is above power_output_maximum")
        outputs = [point.mw for point in self.piecewise_production]
        if (
            min(outputs) > self.power_output_minimum + TOLERANCE_MW
            or max(outputs) < self.power_output_maximum - TOLERANCE_MW
        ):
            raise ValueError("piecewise_production must reach from the minimum to the maximum")
        return self


class Renewable(BaseModel, extra="allow"):
    power_output_minimum: list[Megawatts] = []
    power_output_maximum: list[Megawatts]

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        limits = zip(self.power_output_minimum, self.power_output_maximum, strict=False)
        for period, (least, most) in enumerate(limits, start=1):
            if least > most:
                raise ValueError(f"the minimum is above the maximum in period {period}")
        return self


class PglibCase(BaseModel, extra="allow"):
    """A unit-commitment case, with the keys of its JSON file."""

    time_periods: int = Field(gt=0)
    demand: list[Number]
    reserves: list[Number] = []
    thermal_generators: dict[str, Thermal]
    renewable_generators: dict[str, Renewable] = {}

    @property
    def unknown_keys(self) -> list[str]:
        """The keys of the case and of its units that the format does not have."""
        parts = [self, *self.thermal_generators.values(), *self.renewable_generators.values()]
        return sorted({key for part in parts for key in part.model_extra or ()} - _NO_BEARING)

    @model_validator(mode="after")
    def _check_lengths_and_names(self) -> Self:
        series = {"demand": self.demand}
        for name, unit in self.renewable_generators.items():
            if name in self.thermal_generators:
                raise ValueError(f"{name!r} names both a thermal and a renewable generator")
            series[f"power_output_maximum of {name!r}"] = unit.power_output_maximum
            if unit.power_output_minimum:
                series[f"power_output_minimum of {name!r}"] = unit.power_output_minimum
        for what, values in series.items():
            if len(values) != self.time_periods:
                raise ValueError(
                    f"{what} has {len(values)} values, but time_periods is {self.time_periods}"
                )
        return self


def read_case(path: Path) -> PglibCase:
    """Read the case in `path`. If it is not valid, the refusal names the first faulty key."""
    text = read_text(path)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not the JSON of a pglib-uc case: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: is not a pglib-uc case, which is one JSON object")
    try:
        return PglibCase.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        problem = first["msg"].removeprefix("Value error, ")
        if first["type"] == "missing":
            problem = "is missing, and a pglib-uc case needs it"
        message = f"{path}: {key}: {problem}" if key else f"{path}: {problem}"
        raise InputError(" ".join(message.split())) from None


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Refuse a repeated key. JSON lets it replace the first, which would silently lose a unit."""
    json_object: dict[str, object] = {}
    for key, value in pairs:
        if key in json_object:
            raise ValueError(f"the key {key!r} appears twice in one object")
        json_object[key] = value
    return json_object
