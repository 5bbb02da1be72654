"""How the players of an equilibrium mix their bids."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tlmp_agents.measurement.gains import Row
from tlmp_agents.plots.charts import MOST_LINES
from tlmp_agents.plots.figures import new_figure, parameter_label
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.labels import plain

LINE_STYLES = ("-", "--", "-.", ":")  # Players may mix alike, and their lines then coincide.


class _Distribution(NamedTuple):
    """The values that one player bids for one parameter."""

    label: str
    player: int
    values: Floats
    probabilities: Floats


def mixture_figure(mixtures: Mapping[str, Sequence[Row]], title: str) -> Figure:
    """Draw each player's cumulative distribution of bids, with a panel for each parameter.

    `mixtures` are those of an `Equilibrium`. A schedule is drawn as its mean over the day. If any
    player mixes, a parameter that none of them varies is left out.
    """
    by_key = _distributions(mixtures)
    varied = {
        key: distributions
        for key, distributions in by_key.items()
        if any(np.ptp(each.values) > 0 for each in distributions)
    }
    panels = varied or by_key
    figure, grid = new_figure(len(panels), 1, (8, 1 + 2.4 * len(panels)))
    for (axes,), (key, distributions) in zip(grid, panels.items(), strict=True):
        _draw_panel(axes, distributions[:MOST_LINES])
        axes.set_xlabel(parameter_label(key))
    bids = (entry["bid"] for mixture in mixtures.values() for entry in mixture)
    if any(isinstance(value, list) for bid in bids for value in bid.values()):
        title += "\nEach bid is the mean over its periods"
    figure.suptitle(plain(title))
    return figure


def _distributions(mixtures: Mapping[str, Sequence[Row]]) -> dict[str, list[_Distribution]]:
    """Every player's distributions, by the parameter's key. A firm has one for each unit."""
    by_key = defaultdict(list)
    for player, (name, mixture) in enumerate(mixtures.items()):
        for parameter in dict.fromkeys(key for entry in mixture for key in entry["bid"]):
            # A bid leaves out a limit that is true and has no single number.
            stated = [entry for entry in mixture if parameter in entry["bid"]]
            values = np.array([np.mean(entry["bid"][parameter]) for entry in stated])
            probabilities = np.array([entry["probability"] for entry in stated])
            unit, _, key = parameter.rpartition(".")
            label = f"{name}: {unit}" if unit else name
            by_key[key].append(_Distribution(label, player, values, probabilities))
    return dict(by_key)


def _draw_panel(axes: Axes, distributions: Sequence[_Distribution]) -> None:
    all_values = np.concatenate([each.values for each in distributions])
    margin = 0.05 * (np.ptp(all_values) or max(abs(all_values[0]), 1.0))
    left = all_values.min() - margin
    right = all_values.max() + margin
    for place, each in enumerate(distributions):
        order = np.argsort(each.values)
        cumulative = each.probabilities[order].cumsum()
        axes.step(
            [left, *each.values[order], right],
            [0.0, *cumulative, cumulative[-1]],
            where="post",
            label=plain(each.label),
            color=f"C{each.player}",
            linestyle=LINE_STYLES[place % len(LINE_STYLES)],
        )
    axes.set(xlim=(left, right), ylim=(-0.03, 1.03), ylabel="chance of bidding\nthis or less")
    axes.yaxis.set_major_formatter(PercentFormatter(xmax=1))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
