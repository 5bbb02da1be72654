"""A comparison's answer in one picture."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tlmp_agents.measurement.gains import Row
from tlmp_agents.measurement.summary import Finding, consumer_cost, dollars, pays, warnings_in
from tlmp_agents.plots.figures import PER_DAY, PER_MW, new_figure
from tlmp_gym.envs.labels import plain

COLOURS = ("C0", "C1", "C3")


class Bar(NamedTuple):
    """One rule's bar in a panel. It is drawn only if the bid of its `row` pays."""

    row: Row
    size: float
    warnings: list[str]
    margin: float = 0.0


class Panel(NamedTuple):
    title: str
    unit: str
    bars: list[Bar]


def findings_figure(findings: Sequence[Finding]) -> Figure:
    """By rule: the small unit's gain, what market power adds, and what consumers pay."""
    panels = _panels(findings)
    size = 1.3 + 3.0 * len(panels), 1.1 + 0.5 * len(findings)
    figure, (row,) = new_figure(1, len(panels), size, sharey=True)
    for axes, panel, colour in zip(row, panels, COLOURS, strict=False):
        _draw(axes, panel.bars, colour)
        axes.set_title(panel.title, fontsize=11, loc="left")
        axes.set_xlabel(panel.unit)
    row[0].set_yticks(range(len(findings)), [plain(finding.rule) for finding in findings])
    row[0].set_ylim(len(findings) - 0.5, -0.5)
    return figure


def _panels(findings: Sequence[Finding]) -> list[Panel]:
    small_bars = []
    power_bars = []
    consumer_bars = []
    for finding in findings:
        small = finding.small
        maker = finding.maker
        if small:
            margin = small["gain_per_mw_high"] - small["gain_per_mw"]
            small_bars.append(Bar(small, small["gain_per_mw"], small["warnings"], margin))
        power_bars.append(Bar(maker, finding.market_power, warnings_in(maker, finding.copy)))
        consumer_bars.append(Bar(maker, consumer_cost(maker), warnings_in(maker)))
    consumers = Panel("Paid by consumers for that bid", PER_DAY, consumer_bars)
    if not small_bars:
        return [Panel("Gained by a price maker", PER_DAY, power_bars), consumers]
    return [
        Panel("Given away to a small unit", PER_MW, small_bars),
        Panel("Added by market power", PER_DAY, power_bars),
        consumers,
    ]


def _label(bar: Bar) -> str:
    if not pays(bar.row):
        return "no gain found"
    sign = "-" if bar.size < -0.005 else ""
    label = f"{sign}{dollars(abs(bar.size))}, {bar.row['unit']}"
    if bar.warnings:
        label += f"\nwarning: {', '.join(bar.warnings)}"
    return label


def _draw(axes: Axes, bars: Sequence[Bar], colour: str) -> None:
    for place, bar in enumerate(bars):
        end = 0.0
        if pays(bar.row):
            hatch = "///" if bar.warnings else None
            axes.barh(
                place,
                bar.size,
                height=0.6,
                xerr=bar.margin or None,
                color=colour,
                edgecolor="white",
                hatch=hatch,
            )
            end = max(bar.size + bar.margin, 0)
        axes.annotate(
            plain(_label(bar)),
            xy=(end, place),
            xytext=(4, 0),
            textcoords="offset points",
            va="center",
            size=8,
        )
    sizes = [bar.size if pays(bar.row) else 0.0 for bar in bars]
    low = min(0, *sizes)
    high = max(0, *sizes)
    span = high - low if high - low > 1e-6 else 1
    # The labels stand to the right of the bars, and need room there.
    axes.set_xlim(low, high + 0.9 * span)
    axes.set_xticks([])
    axes.tick_params(left=False)
    axes.spines[["top", "right", "bottom", "left"]].set_visible(False)
    axes.axvline(0, color="black", linewidth=0.8)
