"""The settings that say what a load file or a table of series cannot say for itself."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

FilterValue = str | int | float | bool
DateOrder = Literal["dmy", "mdy", "ymd"]
TIME_SETTINGS = ("time_column", "date_order", "stamps", "interval_minutes", "gaps")
"""Those that a table of series has too, as the keys of `[series]`."""


class LoadSettings(BaseModel):
    """How to read a load file. Each setting is needed only when a refusal names it."""

    # A sheet or a column called 2024 arrives from the command line as a number.
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    column: str | Annotated[list[str], Field(min_length=1)] | None = None
    """The header of the load column, in any letter case; a list of them is summed."""
    header_row: Annotated[int, Field(ge=0)] | None = None
    """The number of the row that holds the headers, or 0 if there is none."""
    sheet: str | None = None
    """The sheet of a workbook."""
    filter: dict[str, FilterValue | list[FilterValue]] | None = None
    """Keep the rows in which each named column has this value; a list of zones is summed."""
    time_column: str | list[str] | None = None
    """The column or columns that give the time; an empty list reads the rows in file order."""
    date_order: DateOrder | None = None
    """The order of day, month and year in dates such as 01/02/2024."""
    stamps: Literal["beginning", "ending"] | None = None
    """Which end of its interval a time stamp marks."""
    interval_minutes: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    """The length of an interval, where the file does not show it."""
    gaps: Literal["refuse", "interpolate"] = "refuse"
    """What to do about intervals without a value."""
    unit: Literal["kW", "MW", "GW", "kWh", "MWh", "GWh"] | None = None
    """The unit of the values; by default that of the header, or else MW."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    encoding: str | None = None
    """The code page of a file that is not Unicode, such as "cp1251"."""
