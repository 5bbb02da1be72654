"""A unit's profit over a grid of bids."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tlmp_agents.measurement.gains import Row, flat, gain_table, measure
from tlmp_agents.measurement.warnings import Choice
from tlmp_agents.runs.files import csv_text
from tlmp_agents.runs.folder import Folder
from tlmp_agents.runs.opening import FolderLike, runner_for
from tlmp_agents.runs.runner import PIECE_WORK, Runner
from tlmp_agents.search.backtest import Backtest
from tlmp_agents.search.bidders import grid_points
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.arguments import explained
from tlmp_gym.arrays import Floats
from tlmp_gym.display import html_of
from tlmp_gym.errors import InputError, warn
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike
from tlmp_gym.scenario.player import Player
from tlmp_gym.scenario.rivals import Strategy
from tlmp_gym.scenario.small import shrunk
from tlmp_gym.settlement.chunks import run_work
from tlmp_gym.settlement.rules import DEFAULT_RULES, RuleLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Axes = Mapping[str, Sequence[float]]  # key: low, high, and the number of steps
OUTPUTS = ("surface.csv", "best.csv", "surface.png")
DEFAULT_STEPS = 21
MAX_POINTS = 1_000_000


@dataclass(frozen=True)
class Surface:
    """What `surface` found, in mean dollars a day.

    Attributes:
        unit: The name of the unit that bid.
        truth: The true value of each parameter that was varied.
        table: The profit and gain of each bid, rule and view, on the search days.
        best: For each rule and view, the best bid and its gain on fresh days.
        market: The name of the scenario.

    Examples:
        >>> import tlmp_agents
        >>> found = tlmp_agents.surface("g3", "G3", rules=["lmp-loc"])
        >>> found.figure().savefig("g3.png")
        >>> found.best[0]["bid"]
        {'cost': 29.9, 'ramp': 0.5}
    """

    unit: str
    truth: dict[str, float]
    table: pd.DataFrame
    best: list[Row]
    market: str = "The market"

    def figure(self) -> "Figure":
        """A Matplotlib figure of the rules side by side, on one colour scale."""
        from tlmp_agents.plots.surface import surface_figure

        return surface_figure(self.market, self.unit, self.truth, self.table, self.best)

    def _repr_html_(self) -> str:
        return html_of({"The grid's best bids, and their gains in $ a day": gain_table(self.best)})


def write_surface(result: Surface, folder: Folder) -> None:
    """Write the grid, its best bids and its picture."""
    from tlmp_agents.plots.figures import png

    folder.write("surface.csv", csv_text(result.table))
    folder.write("best.csv", csv_text(pd.DataFrame(flat(result.best))))
    folder.write("surface.png", png(result.figure()))


def leading_axes(player: Player, steps: int) -> Axes:
    """A grid over the first two parameters that can vary."""
    box = player.boxes[player.label]
    varying = [key for key, (low, high) in box.items() if low < high]
    keys = varying or list(box)
    return {key: (*box[key], steps) for key in keys[:2]}


def _check_axis(key: str, axis: Sequence[float]) -> None:
    if len(axis) != 3 or not (axis[2] >= 1 and float(axis[2]).is_integer()):
        raise InputError(f"vary {key} by low, high and a whole number of steps, not {axis}")
    low, high, steps = axis
    if steps == 1 and low != high:
        raise InputError(f"{key} needs at least 2 steps to get from {low} to {high}")


class SurfaceJob:
    """Scores a grid of one unit's bids on the search days, and measures the best on fresh days."""

    def __init__(self, experiment: Experiment, unit: str, vary: Axes | None) -> None:
        experiment = experiment.with_daily_bids()
        vary = vary or leading_axes(experiment.player(unit), DEFAULT_STEPS)
        for key, axis in vary.items():
            _check_axis(key, axis)
        self.experiment = experiment
        self.player = experiment.player(unit, {key: axis[:2] for key, axis in vary.items()})
        self.steps = [int(steps) if low < high else 1 for low, high, steps in vary.values()]
        points = math.prod(self.steps)
        if points > MAX_POINTS:
            raise InputError(f"the grid has {points:,} points, above the limit of {MAX_POINTS:,}")
        self._backtest: Backtest | None = None

    def summary(self) -> dict[str, Any]:
        """The run's settings."""
        axes = zip(self.player.bounds.items(), self.steps, strict=True)
        vary = [[key, *ends, steps] for (key, ends), steps in axes]
        return self.experiment.summary() | {"unit": self.player.label, "vary": vary}

    def run(self, runner: Runner, label: str = "grid") -> Surface:
        """Score the grid and measure its best bids. The stored pieces are named after `label`."""
        player = self.player
        points = self._points()
        if (player.without_wash(points) != points).any():
            warn("Where the grid's charge_value would invite a wash trade, it is lowered.")
        work_per_point = run_work(self.experiment.system) * self.experiment.sample.search_days
        size = max(1, PIECE_WORK // work_per_point)
        tasks = {
            (first,): partial(self._score, points[first : first + size], first == 0)
            for first in range(0, len(points), size)
        }
        pieces = list(runner.run(label, tasks).values())
        gains = np.concatenate([piece["gains"] for piece in pieces])  # [point, setting]
        # The gains are rounded so that the first of equally good points wins, whatever the noise.
        leaders = np.round(gains / NEGLIGIBLE).argmax(axis=0)
        some_point_pays = gains.max(axis=0) > NEGLIGIBLE
        best = np.where(some_point_pays[:, None], points[leaders], player.truthful)
        (rows,) = runner.run(f"{label} best bids", {(0,): partial(self._report, best)}).values()
        rows[0]["fallbacks"] += sum(piece["fallbacks"] for piece in pieces)
        truth = dict(zip(player.keys, player.true_values.tolist(), strict=True))
        table = self._table(points, gains, pieces)
        return Surface(player.label, truth, table, rows, market=self.experiment.system.given.name)

    def _table(self, points: Floats, gains: Floats, pieces: list[dict[str, Any]]) -> pd.DataFrame:
        """A row for each setting and point."""
        truthful_profits = pieces[0]["truthful"]
        tables = [
            pd.DataFrame(points, columns=self.player.keys).assign(
                rule=rule.name,
                price_taker=price_taker,
                profit=gains[:, setting] + truthful_profits[setting],
                gain=gains[:, setting],
            )
            for setting, (rule, price_taker) in enumerate(self.experiment.settings)
        ]
        table = pd.concat(tables, ignore_index=True)
        if "mitigated" in pieces[0]:
            shares = np.concatenate([piece["mitigated"] for piece in pieces])
            table["mitigated_share"] = shares.T.ravel()
        if self.player.small:
            table["gain_per_mw"] = table["gain"] / self.player.megawatts
        return table

    def _points(self) -> Floats:
        """The grid's bids, by [point, parameter]."""
        box = self.player.boxes[self.player.label]
        axes = []
        for (key, (low, high)), steps in zip(box.items(), self.steps, strict=True):
            # Without rounding, 30.000000000000004 would miss the tie at 30 that the user asked for.
            values = np.linspace(low, high, steps).round(10)
            axes.append(shrunk(key, values) if self.player.small else values)
        return grid_points(axes)

    def _score(self, points: Floats, is_first: bool, workers: int) -> dict[str, Any]:
        """One piece of the grid: the gains of some points on the search days."""
        if self._backtest is None:
            self._backtest = self.experiment.backtest(self.player, workers)
        backtest = self._backtest
        # The first piece also counts the truthful days, which every piece shares.
        counted_before = 0 if is_first else backtest.evaluator.fallbacks
        means = backtest.means(points)
        piece: dict[str, Any] = {"gains": means.gains.tolist()}
        piece["truthful"] = backtest.truthful_profits.tolist()
        if self.experiment.system.scenario.mitigation:
            piece["mitigated"] = means.mitigated.tolist()
        piece["fallbacks"] = backtest.evaluator.fallbacks - counted_before
        return piece

    def _report(self, best: Floats, workers: int) -> list[Row]:
        choices = [Choice(*pair) for pair in zip(self.experiment.settings, best, strict=True)]
        return measure(self.experiment, self.player, choices, workers, explain=False)


@explained(
    vary="The low, high and number of steps of each parameter, in $/MWh, MW, MW/h or MWh at the "
    "unit's own size. By default, the first two parameters of its bounds.",
    search_days="How many other days the grid is scored on. By default `days`, or up to 64.",
)
def surface(
    scenario: ScenarioLike,
    unit: str,
    vary: Axes | None = None,
    rules: Iterable[RuleLike] = DEFAULT_RULES,
    *,
    rivals: Mapping[str, Strategy] | None = None,
    small: bool = False,
    wide: bool = False,
    seed: int = 0,
    days: int | None = None,
    search_days: int | None = None,
    workers: int | None = None,
    engine: str = "auto",
    out: FolderLike | None = None,
    cluster: str | None = None,
    spot_check: bool = False,
) -> Surface:
    """Score a grid of bids, all on the same days.

    Returns:
        The `Surface`. A small copy's bids are at its own size there.

    Examples:
        >>> import tlmp_agents
        >>> table = tlmp_agents.surface("g3", "G3", {"cost": (28, 29, 3)}, ["lmp-loc"]).table
        >>> table[table.price_taker].gain.round(2).tolist()
        [0.0, 0.2, 0.4]
    """
    experiment = Experiment(
        scenario,
        rules,
        rivals=rivals,
        seed=seed,
        days=days,
        search_days=search_days or days,
        engine=engine,
        wide=wide,
    )
    job = SurfaceJob(experiment.with_small(unit) if small else experiment, unit, vary)
    settings = {"kind": "surface", **job.summary()}
    with runner_for(
        settings,
        scenarios=[experiment.system.given],
        outputs=OUTPUTS,
        rules=experiment.rules,
        rivals=experiment.strategies,
        workers=workers,
        out=out,
        cluster=cluster,
        spot_check=spot_check,
    ) as runner:
        result = job.run(runner)
        if runner.folder:
            write_surface(result, runner.folder)
    return result
