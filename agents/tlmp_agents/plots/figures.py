"""What all pictures share. They use Matplotlib's objects only, so they need no display."""

import io
from typing import Any

from matplotlib.figure import Figure

from tlmp_gym.envs.labels import drawable, plain
from tlmp_gym.scenario.parameters import parameter_of

PER_DAY = r"\$ a day"
PER_MW = r"\$ per MW a day"
WITH_COMMAS = "{x:,.10g}"  # the format of an axis's numbers


class Picture(Figure):
    """A notebook shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return png(self)


def blank_figure(size: tuple[float, float]) -> Figure:
    """A figure of `size` inches that has no axes yet."""
    drawable()
    return Picture(size, dpi=110, layout="constrained")


def new_figure(
    rows: int, columns: int, size: tuple[float, float], **shared: Any
) -> tuple[Figure, Any]:
    """A figure of `size` inches, and its axes by [row, column]. `shared` goes to `subplots`."""
    figure = blank_figure(size)
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def png(figure: Figure) -> bytes:
    """The figure as a PNG file, without Matplotlib's version, so that it can be reproduced."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def parameter_label(key: str) -> str:
    """The label of an axis for a bid's parameter, with its unit."""
    return plain(f"bid {key}, {parameter_of(key).unit_of_measure}")
