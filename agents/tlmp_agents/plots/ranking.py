"""A ranking's pictures: what each rule gives away and costs, and a day on which a bid pays."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from tlmp_agents.measurement.gains import gain_key
from tlmp_agents.measurement.ranking import Ranking, main_test, rows_of_test
from tlmp_agents.measurement.summary import pays
from tlmp_agents.plots.figures import PER_DAY, PER_MW, new_figure
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.labels import plain
from tlmp_gym.settlement.day import Day
from tlmp_gym.settlement.statement import Settlement

# Rules often lie on top of each other, so each has a hollow marker of its own shape.
MARKERS = "os^vDP<>X*"
WITH_COMMAS = "{x:,.10g}"


def trade_off_figure(ranking: Ranking, market_name: str) -> Figure:
    """Each rule's greatest gain, against what consumers pay if all are truthful and for the bid."""
    test = main_test(ranking)
    rows = rows_of_test(ranking, test)
    key = gain_key(rows[0])
    figure, ((truthful_axes, bid_axes),) = new_figure(1, 2, size=(10, 4))
    for number, (row, marker) in enumerate(zip(rows, cycle(MARKERS))):
        totals = ranking.truthful[row["rule"]]
        truthful_cost = totals["consumer_payment"] - totals["operator_surplus"]
        gain = row[key] if pays(row) else 0.0
        added_cost = row["consumer_cost"] if pays(row) else 0.0
        style = {"marker": marker, "color": f"C{number}", "fillstyle": "none", "markersize": 10}
        truthful_axes.plot(gain, truthful_cost, linestyle="", label=plain(row["rule"]), **style)
        bid_axes.plot(gain, added_cost, linestyle="", **style)

    truthful_axes.set_ylabel(f"consumers pay if all are truthful, {PER_DAY}")
    bid_axes.set_ylabel(f"that bid adds to what they pay, {PER_DAY}")
    for axes in (truthful_axes, bid_axes):
        axes.set_xlabel(f"greatest gain found, {PER_DAY if key == 'gain' else PER_MW}")
        axes.update_datalim([(0, 0)])
        axes.autoscale_view()
        axes.xaxis.set_major_formatter(StrMethodFormatter(WITH_COMMAS))
        axes.yaxis.set_major_formatter(StrMethodFormatter(WITH_COMMAS))
        axes.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    figure.suptitle(plain(f"{market_name}, test {test}: what each rule gives away, and its cost"))
    return figure


def paying_day_figure(
    days: Mapping[str, tuple[Day, Settlement]],
    unit: str,
    bid_prices: Mapping[str, Floats],
    title: str,
) -> Figure:
    """One unit's dispatch and prices on some days, side by side.

    Args:
        days: Each day and its settlement, by the heading of its column.
        unit: The unit's name.
        bid_prices: By the same headings, the price that it bids for output in each interval.
        title: The figure's title.
    """
    figure, axes = new_figure(2, len(days), size=(10, 4.4), sharex=True, sharey="row")
    for column, (heading, (day, settlement)) in enumerate(days.items()):
        power_axes, price_axes = axes[:, column]
        own = day.units[unit]
        net_output = own.discharge if own.charge is None else own.discharge - own.charge
        _steps(power_axes, net_output, fill=True, color="C0", alpha=0.6)
        power_axes.set_title(heading, fontsize=11)

        bus = day.scenario.units[unit].bus
        _steps(price_axes, day.buses[bus].lmp if bus else day.lmp, label="LMP", color="0.5", lw=3)
        for side, prices in settlement.prices[unit].items():
            label = "price paid for output" if side == "discharge" else "price of charging"
            colour = "C1" if side == "discharge" else "C2"
            _steps(price_axes, np.array(prices), label=label, color=colour, lw=1.5)
        if day.scenario.units[unit].discharges:
            _steps(price_axes, bid_prices[heading], label="bid for output", color="black", ls=":")
        price_axes.set_xlabel("interval")

    axes[0, 0].set_ylabel("output less charge, MW")
    axes[1, 0].set_ylabel(r"\$/MWh")
    figure.legend(*axes[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(plain(title))
    return figure


def _steps(axes: Axes, values: Floats, fill: bool = False, **style: object) -> None:
    """Draw a value for each interval, with the intervals counted from 1."""
    edges = np.arange(len(values) + 1) + 0.5
    axes.stairs(values, edges, baseline=0 if fill else None, fill=fill, **style)
