"""Gain surfaces: a column for each rule, takers above makers, on one colour scale."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tlmp_agents.measurement.gains import Row
from tlmp_agents.plots.figures import PER_DAY, PER_MW, new_figure, parameter_label
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.display import view_name
from tlmp_gym.envs.labels import plain
from tlmp_gym.scenario.small import unshrunk


def surface_figure(
    market: str, unit: str, truth: dict[str, float], table: pd.DataFrame, best: list[Row]
) -> Figure:
    """Draw a `Surface` from its attributes.

    One varied parameter gives curves, and two give maps. Any further ones are taken at their best.
    """
    varied = [key for key in truth if table[key].nunique() > 1] or list(truth)[:1]
    keys = varied[:2]
    is_map = len(keys) == 2
    rules = list(table["rule"].unique())
    views = list(table["price_taker"].unique())
    small = "gain_per_mw" in table
    money = PER_MW if small else PER_DAY
    if small:
        unit = f"a small {unit}"
        # A small copy's bids are drawn at its original's size, as tables write them.
        enlarged = {key: unshrunk(key, table[key]) for key in truth}
        table = table.assign(gain=table["gain_per_mw"], **enlarged)
        truth = _enlarged(truth)
        best = [row | {"bid": _enlarged(row["bid"])} for row in best]
    size = 2.0 + 2.7 * len(rules), 1.4 + 2.2 * len(views)
    figure, grid = new_figure(len(views), len(rules), size, sharex=True, sharey=True)
    least, most = _colour_range(table["gain"])
    scale = TwoSlopeNorm(vcenter=0, vmin=least, vmax=most)
    for row in best:
        axes = grid[views.index(row["price_taker"]), rules.index(row["rule"])]
        in_panel = (table["rule"] == row["rule"]) & (table["price_taker"] == row["price_taker"])
        gains = table[in_panel].groupby(keys)["gain"].max()
        true_point = [truth[key] for key in keys]
        # A parameter that the bid lacks gets no mark, since infinity is not drawn.
        best_point = [row["bid"].get(key, np.inf) for key in keys]
        if is_map:
            mesh = _draw_map(axes, gains, scale)
        else:
            axes.plot(gains.index, gains, color="C3")
            axes.axhline(0, color="0.7", linewidth=0.8, zorder=0)
            true_point.append(0.0)
            best_point.append(max(float(gains.max()), 0.0))
        _mark(axes, true_point, marker="o", size=12, colour="white", label="truthful bid")
        _mark(axes, best_point, marker="*", size=11, colour="gold", label="best bid")
        view = "" if small else f", {view_name(row['price_taker'])}"
        axes.set_title(plain(row["rule"]) + view, fontsize=10)
    for axes in grid[-1]:
        axes.set_xlabel(parameter_label(keys[0]))
    for axes in grid[:, 0]:
        axes.set_ylabel(parameter_label(keys[1]) if is_map else f"gain, {money}")
    if is_map:
        label = f"gain, {money}" if small else f"gain over the truthful bid, {money}"
        figure.colorbar(mesh, ax=grid, label=label, ticks=_colour_ticks(least, most))
    hidden = f", at its best {' and '.join(varied[2:])}" if len(varied) > 2 else ""
    title = f"{market}: what {unit} gains by misreporting {' and '.join(keys)}{hidden}"
    figure.suptitle(plain(title), wrap=True)
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _enlarged(bid: dict[str, float]) -> dict[str, float]:
    return {key: unshrunk(key, value) for key, value in bid.items()}


def _colour_range(gains: pd.Series) -> tuple[float, float]:
    """The ends of the colour scale, whose middle is zero.

    Losses can dwarf the gains, which are what is being compared, so each gets half the scale.
    """
    least = gains.min()
    most = gains.max()
    if most <= NEGLIGIBLE:
        most = -least
    most = max(most, 0.01)
    return min(least, -most), most


def _colour_ticks(least: float, most: float) -> np.ndarray:
    """A few ticks for each half of the colour scale."""
    ticks = [*MaxNLocator(3).tick_values(least, 0), *MaxNLocator(3).tick_values(0, most)]
    return np.unique([tick for tick in ticks if least <= tick <= most])


def _draw_map(axes: Axes, gains: pd.Series, scale: TwoSlopeNorm) -> QuadMesh:
    cells = gains.unstack().T
    return axes.pcolormesh(cells.columns, cells.index, cells, cmap="RdBu_r", norm=scale)


def _mark(
    axes: Axes, point: list[float], *, marker: str, size: int, colour: str, label: str
) -> None:
    x, y = point
    axes.plot(
        x,
        y,
        marker,
        clip_on=False,
        zorder=5,
        markersize=size,
        color=colour,
        markeredgecolor="black",
        label=label,
    )
