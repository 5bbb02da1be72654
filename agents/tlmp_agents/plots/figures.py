"""What all pictures share. They use Matplotlib's objects only, so they need no display."""

import io
from typing import Any

from matplotlib.figure import Figure

from tlmp_gym.envs.labels import drawable

PER_DAY = r"\$ a day"
PER_MW = r"\$ per MW a day"
_UNITS = {"cost": r"\$/MWh", "charge_value": r"\$/MWh", "markup": "factor"}


class Picture(Figure):
    """A notebook shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return png(self)


def new_figure(
    rows: int, columns: int, size: tuple[float, float], **shared: Any
) -> tuple[Figure, Any]:
    """A figure of `size` inches, and its axes by [row, column]. `shared` goes to `subplots`."""
    drawable()
    figure = Picture(size, dpi=110, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def png(figure: Figure) -> bytes:
    """The figure as a PNG file, without Matplotlib's version, so that it can be reproduced."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def parameter_label(key: str) -> str:
    """The label of an axis for a bid's parameter, with its unit."""
    if "ramp" in key:
        unit = "MW/h"
    elif "soc" in key:
        unit = "MWh"
    else:
        unit = _UNITS.get(key, "MW")
    return f"bid {key}, {unit}"
