"""A comparison's answer in one picture."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tlmp_agents.measurement.gains import Row
from tlmp_agents.measurement.summary import Finding, consumer_cost, dollars, pays, warnings_in
from tlmp_agents.plots.figures import PER_DAY, PER_MW, new_figure
from tlmp_gym.envs.labels import plain


class Bar(NamedTuple):
    row: Row  # the one that it rests on
    size: float
    warnings: list[str]
    margin: float = 0.0


def findings_figure(found: Sequence[Finding]) -> Figure:
    """By rule: the small unit's gain, what market power adds, and what consumers pay."""
    panels = {}
    if smalls := [each.small for each in found if each.small]:
        panels["Given away to a small unit", PER_MW] = [
            Bar(r, r["gain_per_mw"], r["warnings"], r["gain_per_mw_high"] - r["gain_per_mw"])
            for r in smalls
        ]
    panels["Added by market power" if smalls else "Gained by a price maker", PER_DAY] = [
        Bar(each.maker, each.market_power, warnings_in(each.maker, each.copy)) for each in found
    ]
    panels["Paid by consumers for that bid", PER_DAY] = [
        Bar(each.maker, consumer_cost(each.maker), warnings_in(each.maker)) for each in found
    ]
    size = 1.3 + 3.0 * len(panels), 1.1 + 0.5 * len(found)
    figure, (row,) = new_figure(1, len(panels), size, sharey=True)
    for axes, ((title, unit), bars), colour in zip(row, panels.items(), "013", strict=False):
        _draw(axes, bars, f"C{colour}")
        axes.set_title(title, fontsize=11, loc="left")
        axes.set_xlabel(unit)
    row[0].set_yticks(range(len(found)), [plain(each.rule) for each in found])
    row[0].set_ylim(len(found) - 0.5, -0.5)
    return figure


def _draw(axes: Axes, bars: Sequence[Bar], colour: str) -> None:
    sizes = [bar.size * pays(bar.row) for bar in bars]
    for place, (bar, size) in enumerate(zip(bars, sizes, strict=True)):
        label, margin = "no gain found", bar.margin if pays(bar.row) else 0.0
        if pays(bar.row):
            label = f"{'-' * (size < -0.005)}{dollars(abs(size))}, {bar.row['unit']}"
            label += f"\nwarning: {', '.join(bar.warnings)}" * bool(bar.warnings)
            hatch = "///" if bar.warnings else None
            style = {"color": colour, "edgecolor": "white", "hatch": hatch}
            axes.barh(place, size, 0.6, xerr=margin or None, **style)  # type: ignore[arg-type]
        end = max(size + margin, 0), place
        axes.annotate(plain(label), end, (4, 0), textcoords="offset points", va="center", size=8)
    # The labels stand to the right of the bars.
    low, high = min(0, *sizes), max(0, *sizes)
    axes.set_xlim(low, high + 0.9 * (high - low if high - low > 1e-6 else 1))
    axes.set_xticks([])
    axes.tick_params(left=False)
    axes.spines[["top", "right", "bottom", "left"]].set_visible(False)
    axes.axvline(0, color="black", linewidth=0.8)
