"""What all pictures share. They use Matplotlib's objects only, so they need no display."""

import io
from typing import Any

from matplotlib.figure import Figure

from tlmp_gym.envs.labels import drawable

PER_DAY = r"\$ a day"
PER_MW = r"\$ per MW a day"
_UNITS = {"cost": r"\$/MWh", "charge_value": r"\$/MWh", "markup": "factor", "soc": "MWh"}


class Picture(Figure):
    """A notebook shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return png(self)


def new_figure(
    rows: int, columns: int, size: tuple[float, float], **shared: Any
) -> tuple[Figure, Any]:
    drawable()
    figure = Picture(size, dpi=110, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def png(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png", metadata={"Software": None})
    return buffer.getvalue()


def parameter_label(key: str) -> str:
    unit = "MW/h" if "ramp" in key else _UNITS.get("soc" if "soc" in key else key, "MW")
    return f"bid {key}, {unit}"
