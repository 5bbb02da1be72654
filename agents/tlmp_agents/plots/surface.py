"""Gain surfaces: a column for each rule, takers above makers, on one colour scale."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tlmp_agents.measurement.gains import Row
from tlmp_agents.plots.figures import PER_DAY, PER_MW, new_figure, parameter_label
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.display import view_name
from tlmp_gym.envs.labels import plain


def surface_figure(
    unit: str, truth: dict[str, float], table: pd.DataFrame, best: list[Row]
) -> Figure:
    varied = [key for key in truth if table[key].nunique() > 1] or list(truth)[:1]
    keys, rules = varied[:2], list(table["rule"].unique())
    small, stances = "gain_per_mw" in table, list(table["price_taker"].unique())
    money = PER_MW if small else PER_DAY
    if small:
        unit, table = f"a small {unit}", table.assign(gain=table["gain_per_mw"])
    size = 2.0 + 2.7 * len(rules), 1.4 + 2.2 * len(stances)
    figure, grid = new_figure(len(stances), len(rules), size, sharex=True, sharey=True)
    # Losses can dwarf the gains, which are what is being compared, so each gets half the scale.
    least, most = table["gain"].min(), table["gain"].max()
    most = max(most if most > NEGLIGIBLE else -least, 0.01)
    least = min(least, -most)
    scale = TwoSlopeNorm(0, least, most)
    for row in best:
        axes = grid[stances.index(row["price_taker"]), rules.index(row["rule"])]
        own = table[(table["rule"] == row["rule"]) & (table["price_taker"] == row["price_taker"])]
        gains = own.groupby(keys)["gain"].max()
        if len(keys) == 2:
            cells = gains.unstack().T
            mesh = axes.pcolormesh(cells.columns, cells.index, cells, cmap="RdBu_r", norm=scale)
            marks = [[bid.get(key, np.inf) for key in keys] for bid in (truth, row["bid"])]
        else:
            axes.plot(gains.index, gains, color="C3")
            axes.axhline(0, color="0.7", linewidth=0.8, zorder=0)
            top = max(float(gains.max()), 0.0)
            marks = [[truth[keys[0]], 0.0], [row["bid"].get(keys[0], np.inf), top]]
        _mark(axes, marks)
        view = "" if small else f", {view_name(row['price_taker'])}"
        axes.set_title(plain(row["rule"]) + view, fontsize=10)
    for axes in grid[-1]:
        axes.set_xlabel(parameter_label(keys[0]))
    for axes in grid[:, 0]:
        axes.set_ylabel(parameter_label(keys[1]) if len(keys) == 2 else f"gain, {money}")
    if len(keys) == 2:
        halves = (MaxNLocator(3).tick_values(*ends) for ends in ((least, 0), (0, most)))
        ticks = [tick for half in halves for tick in half if least <= tick <= most]
        label = f"gain, {money}" if small else f"gain over the truthful bid, {money}"
        figure.colorbar(mesh, ax=grid, label=label, ticks=np.unique(ticks))
    hidden = f", at its best {' and '.join(varied[2:])}" if varied[2:] else ""
    figure.suptitle(f"What {plain(unit)} gains by its bid{hidden}")
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _mark(axes: Axes, marks: list[list[float]]) -> None:
    for point, marker, size, colour, label in zip(
        marks, "o*", (12, 11), ("white", "gold"), ("truthful bid", "best bid"), strict=True
    ):
        style = {"markersize": size, "color": colour, "markeredgecolor": "black", "label": label}
        axes.plot(*point, marker, clip_on=False, zorder=5, **style)  # type: ignore[arg-type]
