"""Charts of learning curves, paths of play and studies."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from tlmp_agents.measurement.gains import Row
from tlmp_agents.measurement.kept import FIXED_BID, kept_name
from tlmp_agents.plots.figures import PER_DAY, new_figure, parameter_label
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.display import view_name
from tlmp_gym.envs.labels import plain

MOST_LINES = 10
STUDY_PANELS = {
    "generator_loc": f"generators' LOC, {PER_DAY}",
    "store_loc": f"storage units' LOC, {PER_DAY}",
    "operator_surplus": f"operator surplus, {PER_DAY}",
    "consumer_payment": f"consumer payment, {PER_DAY}",
    "generator_profit": f"generators' profit, {PER_DAY}",
    "price_volatility": r"price volatility, \$/MWh",
}


def curve_figure(curve: pd.DataFrame, result: Row) -> Figure:
    """A learner's gain by training step, with the best fixed bid and a star at what was kept."""
    figure, ((axes,),) = new_figure(1, 1, (7, 4))
    axes.plot(curve["steps"], curve["gain"], marker=".", label=result["algorithm"].upper())
    fixed_gain = curve["fixed_gain"].iloc[0]
    axes.axhline(fixed_gain, color="C1", linestyle="--", label="best fixed bid")
    steps = result["steps"]
    gain = fixed_gain if result["kept"] == FIXED_BID else curve.set_index("steps")["gain"][steps]
    label = f"kept: {kept_name(result['kept'], result['algorithm'], steps)}"
    axes.plot(steps, gain, "*", color="gold", mec="black", ms=12, label=label)
    axes.axhline(0, color="0.5", linestyle=":", label="truthful bid")
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set(xlabel="training steps", ylabel=f"gain on the search days, {PER_DAY}")
    who = f"a small {result['unit']}" if result["small"] else result["unit"]
    setting = f"under {result['rule']}, as a {view_name(result['price_taker'])}"
    axes.set_title(plain(f"{result['scenario']}: {who} learns to bid {setting}"), wrap=True)
    axes.legend()
    return figure


def path_figure(path: pd.DataFrame, title: str) -> Figure:
    """Each parameter that moved, and the gains that the players found, round by round.

    A schedule is drawn as its mean over the day.
    """
    if "period" in path:
        steps = ["round", "method", "player", "parameter"]
        path = path.groupby(steps, sort=False)[["bid", "gain_found"]].mean().reset_index()
        title += "\nEach bid is the mean over its periods"
    path = path.assign(key=path["parameter"].str.rsplit(".", n=1).str[-1])
    moving = path.groupby(["player", "parameter"])["bid"].transform("nunique") > 1
    keys = list(path.loc[moving, "key"].unique()) or list(path["key"].unique()[:1])
    rounds = path.drop_duplicates("round")
    searched = bool(rounds["gain_found"].notna().any())
    rows = len(keys) + 1 if searched else len(keys)
    figure, grid = new_figure(rows, 1, (8, 1 + 1.7 * rows), sharex=True)
    colours = {player: f"C{i}" for i, player in enumerate(path["player"].unique())}
    for (axes,), key in zip(grid, keys, strict=False):
        lines = list(path[path["key"] == key].groupby(["player", "parameter"], sort=False))
        for (player, parameter), line in lines[:MOST_LINES]:
            label = plain(str(player if parameter == key else f"{player}: {parameter}"))
            axes.plot(
                line["round"], line["bid"], ".-", markersize=3, label=label, color=colours[player]
            )
        axes.set_ylabel(parameter_label(key).replace(", ", ",\n"))
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=8)
    last = grid[-1, 0]
    if searched:
        last.plot(rounds["round"], rounds["gain_found"], ".-", markersize=3, color="black")
        last.set(ylabel=f"gains found,\n{PER_DAY}", ylim=(0, None))
    mixing = rounds.loc[rounds["method"].isin(["double-oracle", "fictitious-play"]), "round"]
    if mixing.empty:
        last.set_xlabel("round")
    else:
        for (axes,) in grid:
            axes.axvspan(mixing.min() - 0.5, mixing.max() + 0.5, color="0.93", zorder=0)
        last.set_xlabel("round (where shaded, the players mix, and their mean bids are drawn)")
    last.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.suptitle(plain(title))
    return figure


def study_figure(summary: pd.DataFrame, measure: str, swept: Sequence[str]) -> Figure:
    """A panel for each rule: the measure against the first swept setting, or by scenario."""
    rules = list(summary["rule"].unique())
    figure, (row,) = new_figure(1, len(rules), (2.2 + 3.0 * len(rules), 3.6), sharey=True)
    for axes, rule in zip(row, rules, strict=True):
        draw_means(axes, summary[summary["rule"] == rule], measure, swept)
        axes.set_title(plain(rule))
    row[0].set_ylabel(STUDY_PANELS[measure])
    markets = ", ".join(summary["scenario"].unique())
    figure.suptitle(plain(f"{markets}: means with truthful bids, and 95% intervals"), wrap=True)
    if swept:
        row[-1].legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=8)
    return figure


def draw_means(axes: Axes, rows: pd.DataFrame, measure: str, swept: Sequence[str]) -> None:
    """Draw a measure's means and 95% intervals from one rule's `rows` of a study's summary."""
    across = swept[0] if swept else "scenario"
    line_keys = ["scenario", *swept[1:]] if swept else ["rule"]
    for name, line in rows.groupby(line_keys, sort=False):
        places = line[across]
        if places.dtype.kind not in "if":
            places = places.map(lambda value: plain(str(value)))
        # Rounding noise must not be blown up into a picture.
        means = line[measure].where(line[measure].abs() > NEGLIGIBLE, 0.0)
        margins = (line[f"{measure}_high"] - line[measure]).fillna(0).round(6)
        label = plain(", ".join(map(str, name)))
        axes.errorbar(
            places, means, margins, fmt="o-" if swept else "o", ms=3, capsize=2, label=label
        )
    if rows[across].dtype.kind in "if":
        axes.locator_params(axis="x", nbins=4)
    axes.set_xlabel(plain(across))
    axes.margins(x=0.05 if swept else 0.3)
    axes.grid(alpha=0.3)
