"""The picture of a grid: its buses with their prices, and its lines with those that are full."""

from collections.abc import Mapping

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tlmp_agents.plots.figures import new_figure
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.labels import plain
from tlmp_gym.envs.network_picture import BINDING_PRICE
from tlmp_gym.settlement.day import Day

MOST_BUSES = 300
MOST_LABELLED_BUSES = 15
FULL_COLOUR = "C3"
FREE_COLOUR = "0.7"
COLOUR_MAP = "YlGnBu"
LEAST_PRICE_RANGE = 1.0  # $/MWh that the colour scale spans, so that noise gets no colour

Places = Mapping[str, Floats]


def grid_figure(days: Mapping[str, Day], unit: str, title: str) -> Figure:
    """Draw the grid once for each day, with the buses coloured by their mean LMP.

    A scenario has no coordinates, so the places of the buses only follow from the lines.

    Args:
        days: Days of one scenario, by the heading of their panel.
        unit: The unit whose bus is marked. Of a large grid, only the buses nearest it are drawn.
        title: The figure's title.
    """
    scenario = next(iter(days.values())).scenario
    graph = nx.Graph()
    graph.add_nodes_from(scenario.buses)
    graph.add_edges_from(line.ends for line in scenario.lines.values())
    home = scenario.units[unit].bus or ""
    nearest = list(nx.single_source_shortest_path_length(graph, home))[:MOST_BUSES]
    if len(nearest) < len(graph):
        title += f"\nThe {len(nearest)} buses nearest to it, of {len(graph):,}"
    # A view of a subgraph lists its buses in an order that differs from run to run.
    graph.remove_nodes_from(set(graph) - set(nearest))
    places = nx.kamada_kawai_layout(graph)

    prices = [day.buses[bus].lmp.mean() for day in days.values() for bus in places]
    lowest = min(prices)
    scale = Normalize(lowest, max(*prices, lowest + LEAST_PRICE_RANGE))
    figure, (panels,) = new_figure(1, len(days), size=(9.8, 4.9))
    for axes, (heading, day) in zip(panels, days.items(), strict=True):
        _draw_lines(axes, day, places)
        _draw_buses(axes, day, places, scale, home)
        axes.set_title(heading, fontsize=10)
        axes.margins(0.13)
        axes.set_axis_off()

    colours = ScalarMappable(scale, COLOUR_MAP)
    figure.colorbar(colours, ax=panels, label=r"mean LMP, \$/MWh", shrink=0.8)
    marks = {
        "line that is full at some time": Line2D([], [], color=FULL_COLOUR, linewidth=3),
        "other line": Line2D([], [], color=FREE_COLOUR),
        plain(f"bus of {unit}"): Line2D([], [], marker="s", ms=9, color="k", mfc="w", ls=""),
    }
    figure.legend(marks.values(), marks, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(plain(title), fontsize=11)
    return figure


def _draw_lines(axes: Axes, day: Day, places: Places) -> None:
    for name, line in day.scenario.lines.items():
        if not all(end in places for end in line.ends):
            continue
        ends = np.array([places[end] for end in line.ends])
        is_full = day.lines[name].price > BINDING_PRICE
        if not is_full.any():
            axes.plot(*ends.T, color=FREE_COLOUR, linewidth=1, zorder=1)
            continue
        axes.plot(*ends.T, color=FULL_COLOUR, linewidth=3, zorder=2)
        if len(places) <= MOST_LABELLED_BUSES:
            text = f"full in {is_full.sum()} of\n{len(is_full)} intervals"
            _label(axes, ends.mean(axis=0), text, color=FULL_COLOUR)


def _draw_buses(axes: Axes, day: Day, places: Places, scale: Normalize, home: str) -> None:
    is_labelled = len(places) <= MOST_LABELLED_BUSES
    for bus, place in places.items():
        price = day.buses[bus].lmp.mean()
        is_home = bus == home
        axes.scatter(
            x=place[0],
            y=place[1],
            c=[price],
            norm=scale,
            cmap=COLOUR_MAP,
            s=260 if is_labelled else 110 if is_home else 35,
            marker="s" if is_home else "o",
            edgecolors="black",
            linewidths=0.7,
            zorder=3,
        )
        if is_labelled:
            _label(axes, place, f"{bus}: ${price:,.2f}", color="black", points_above=19)


def _label(axes: Axes, place: Floats, text: str, color: str, points_above: float = 0) -> None:
    axes.annotate(
        plain(text),
        xy=(place[0], place[1]),
        xytext=(0, points_above),
        textcoords="offset points",
        ha="center",
        va="center",
        fontsize=9,
        color=color,
        bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1},
        zorder=4,
    )
