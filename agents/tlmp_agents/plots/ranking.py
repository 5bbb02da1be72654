"""A ranking's picture: what each rule gives away, against what it costs consumers."""

from itertools import cycle

from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from tlmp_agents.measurement.gains import gain_key
from tlmp_agents.measurement.ranking import Ranking, main_test, rows_of_test
from tlmp_agents.measurement.summary import pays
from tlmp_agents.plots.figures import PER_DAY, PER_MW, WITH_COMMAS, new_figure
from tlmp_gym.envs.labels import plain

# Rules often lie on top of each other, so each has a hollow marker of its own shape.
MARKERS = "os^vDP<>X*"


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
