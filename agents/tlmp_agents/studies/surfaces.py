"""A unit's profit over a grid of bids."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tlmp_agents.measurement.gains import Row, flat, gain_table, measure
from tlmp_agents.runs.files import csv_text
from tlmp_agents.runs.folder import Folder
from tlmp_agents.runs.opening import FolderLike, runner_for
from tlmp_agents.runs.runner import PIECE_WORK, Runner
from tlmp_agents.search.bidders import grid_points
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.problem import Backtest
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

    def figure(self) -> "Figure":
        """A Matplotlib figure of the rules side by side, on one colour scale."""
        from tlmp_agents.plots.surface import surface_figure

        return surface_figure(self.unit, self.truth, self.table, self.best)

    def _write(self, folder: Folder) -> None:
        from tlmp_agents.plots.figures import png

        folder.write("surface.csv", csv_text(self.table))
        folder.write("best.csv", csv_text(pd.DataFrame(flat(self.best))))
        folder.write("surface.png", png(self.figure()))

    def _repr_html_(self) -> str:
        return html_of({"The grid's best bids, and their gains in $ a day": gain_table(self.best)})


def leading_axes(player: Player, steps: int) -> Axes:
    """A grid over the first two parameters that can vary."""
    box = player.boxes[player.label]
    varying = {key: ends for key, ends in box.items() if ends[0] < ends[1]}
    return {key: (*ends, steps) for key, ends in list((varying or box).items())[:2]}


class SurfaceJob:
    def __init__(self, experiment: Experiment, unit: str, vary: Axes | None) -> None:
        vary = vary or leading_axes(experiment.player(unit), DEFAULT_STEPS)
        for key, axis in vary.items():
            if len(axis) != 3 or not (axis[2] >= 1 and float(axis[2]).is_integer()):
                raise InputError(f"vary {key} by low, high and a whole number of steps, not {axis}")
            if axis[2] == 1 and axis[0] != axis[1]:
                raise InputError(f"{key} needs at least 2 steps to get from {axis[0]} to {axis[1]}")
        self.experiment = experiment
        self.player = experiment.player(unit, {key: axis[:2] for key, axis in vary.items()})
        self.steps = [int(axis[2]) if axis[0] < axis[1] else 1 for axis in vary.values()]
        if (points := math.prod(self.steps)) > MAX_POINTS:
            raise InputError(f"the grid has {points:,} points, above the limit of {MAX_POINTS:,}")
        self._backtest: Backtest | None = None

    def summary(self) -> dict[str, Any]:
        axes = zip(self.player.bounds.items(), self.steps, strict=True)
        vary = [[key, *ends, steps] for (key, ends), steps in axes]
        return self.experiment.summary() | {"unit": self.player.label, "vary": vary}

    def run(self, runner: Runner, label: str = "grid") -> Surface:
        experiment, player, points = self.experiment, self.player, self._points()
        if (player.without_wash(points) != points).any():
            warn("Where the grid's charge_value would invite a wash trade, it is lowered.")
        size = max(1, PIECE_WORK // (run_work(experiment.system) * experiment.sample.search_days))
        tasks = {
            (first,): partial(self._score, points[first : first + size], first == 0)
            for first in range(0, len(points), size)
        }
        pieces = list(runner.run(label, tasks).values())
        gains = np.concatenate([piece["gains"] for piece in pieces])
        leaders = np.round(gains / NEGLIGIBLE).argmax(axis=0)
        best = np.where(gains.max(axis=0)[:, None] > NEGLIGIBLE, points[leaders], player.truthful)
        (rows,) = runner.run(f"{label} best bids", {(0,): partial(self._report, best)}).values()
        rows[0]["fallbacks"] += sum(piece["fallbacks"] for piece in pieces)
        tables = [
            pd.DataFrame(points, columns=player.keys).assign(
                rule=rule.name,
                price_taker=price_taker,
                profit=gains[:, s] + pieces[0]["truthful"][s],
                gain=gains[:, s],
            )
            for s, (rule, price_taker) in enumerate(experiment.settings)
        ]
        truth = dict(zip(player.keys, player.true_values.tolist(), strict=True))
        table = pd.concat(tables, ignore_index=True)
        if "mitigated" in pieces[0]:
            table["mitigated_share"] = np.concatenate([p["mitigated"] for p in pieces]).T.ravel()
        if player.small:
            table["gain_per_mw"] = table["gain"] / player.megawatts
        return Surface(player.label, truth, table, rows)

    def _points(self) -> Floats:
        axes = zip(self.player.boxes[self.player.label].items(), self.steps, strict=True)
        # Without rounding, 30.000000000000004 would miss the tie at 30 that the user asked for.
        values = {key: np.linspace(*ends, steps).round(10) for (key, ends), steps in axes}
        return grid_points([shrunk(k, v) if self.player.small else v for k, v in values.items()])

    def _score(self, points: Floats, is_first: bool, workers: int) -> dict[str, Any]:
        self._backtest = backtest = self._backtest or self.experiment.backtest(self.player, workers)
        backtest.refuses_washes = False  # a surface shows what every point pays
        # The first piece also counts the truthful days, which every piece shares.
        before = 0 if is_first else backtest.evaluator.fallbacks
        piece: dict[str, Any] = {"gains": backtest.gains(points).tolist()}
        piece["truthful"] = backtest.truthful_profits.tolist()
        if self.experiment.system.scenario.mitigation:
            piece["mitigated"] = backtest.mitigated_shares(points).tolist()
        return piece | {"fallbacks": backtest.evaluator.fallbacks - before}

    def _report(self, best: Floats, workers: int) -> list[Row]:
        choices = list(zip(self.experiment.settings, best, strict=True))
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
        scenario, rules, rivals, seed, days, search_days or days, None, engine, wide
    )
    job = SurfaceJob(experiment.with_small(unit) if small else experiment, unit, vary)
    settings = {"kind": "surface", **job.summary()}
    run = [experiment.system.given], OUTPUTS, experiment.rules, experiment.strategies
    with runner_for(settings, *run, workers, out, cluster, spot_check) as runner:
        result = job.run(runner)
        if runner.folder:
            result._write(runner.folder)
    return result
