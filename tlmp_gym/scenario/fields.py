"""The types of the values in a scenario file, for Pydantic to check."""

import math
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
)

# Beyond this, double precision cannot keep results to the stated 1e-6.
LARGEST = 1e8
# Where a value may take several shapes, its shape picks the type to check it against, by one of
# these tags. So an error speaks only of the shape that the user wrote.
ONE_VALUE = "<number>"
MANY_VALUES = "<list>"
BLOCKS = "<blocks>"


class Section(BaseModel):
    """A table of a scenario file: immutable, and strict about keys and types."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


def _check_ramp(value: float) -> float:
    if math.isnan(value) or value < 0:
        raise ValueError(f"must be 0 or more MW per hour, not {value}; leave it out for no limit")
    return value


def _cost_shape(value: Any) -> str:
    is_blocks = isinstance(value, list) and any(isinstance(item, list) for item in value)
    return BLOCKS if is_blocks else _shape(value)


def _shape(value: Any) -> str:
    return MANY_VALUES if isinstance(value, list) else ONE_VALUE


def _as_name(value: Any) -> Any:
    """Read a whole number as text, which is what the name of a TOML table is."""
    return str(value) if type(value) is int else value


Name = Annotated[str, BeforeValidator(_as_name), Field(min_length=1)]
BusName = Annotated[str, BeforeValidator(_as_name)]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST, allow_inf_nan=False)]
Amount = Annotated[float, Field(ge=0, le=LARGEST, allow_inf_nan=False)]
Fraction = Annotated[float, Field(ge=0, le=1, allow_inf_nan=False)]
Loss = Annotated[float, Field(ge=0, lt=1, allow_inf_nan=False)]
Efficiency = Annotated[float, Field(gt=0, le=1, allow_inf_nan=False)]
Ramp = Annotated[float, AfterValidator(_check_ramp)]
Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]
# Forecasts of a unit's availability, in MW by [interval][scenario][step].
Paths = list[Annotated[list[list[Amount]], Field(min_length=1)]]

_OneAmount = Annotated[Amount, Tag(ONE_VALUE)]
_ManyAmounts = Annotated[list[Amount], Field(min_length=1), Tag(MANY_VALUES)]
_OnePrice = Annotated[Number, Tag(ONE_VALUE)]
_ManyPrices = Annotated[list[Number], Field(min_length=1), Tag(MANY_VALUES)]
_CostBlocks = Annotated[list[Pair], Tag(BLOCKS)]

# Each of these is one number, or a list with one for each interval. A cost may also be a list of
# [MW, $/MWh] blocks.
Limit = Annotated[_OneAmount | _ManyAmounts, Discriminator(_shape)]
Price = Annotated[_OnePrice | _ManyPrices, Discriminator(_shape)]
Cost = Annotated[_OnePrice | _ManyPrices | _CostBlocks, Discriminator(_cost_shape)]
