"""A unit's profit over a grid of bids."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tlmp_agents.measurement.gains import Row, measure
from tlmp_agents.runs.runner import PIECE_WORK, Runner
from tlmp_agents.search.bidders import grid_points
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.problem import Backtest
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError, warn
from tlmp_gym.readers.scenario_file import ScenarioLike
from tlmp_gym.scenario.player import Player
from tlmp_gym.scenario.rivals import Strategy
from tlmp_gym.scenario.small import shrunk
from tlmp_gym.settlement.chunks import run_work
from tlmp_gym.settlement.rules import DEFAULT_RULES, RuleLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Axes = Mapping[str, Sequence[float]]  # key: low, high, and the number of steps
DEFAULT_STEPS = 21
MAX_POINTS = 1_000_000


@dataclass(frozen=True)
class Surface:
    """Mean dollars a day. `table` is from the search days; `best` has gains from fresh days."""

    unit: str
    truth: dict[str, float]
    table: pd.DataFrame
    best: list[Row]

    def figure(self) -> "Figure":
        """The rules side by side on one colour scale."""
        from tlmp_agents.plots.surface import surface_figure

        return surface_figure(self.unit, self.truth, self.table, self.best)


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
        return {
            "gains": backtest.gains(points).tolist(),
            "truthful": backtest.truthful_profits.tolist(),
            "fallbacks": backtest.evaluator.fallbacks - before,
        }

    def _report(self, best: Floats, workers: int) -> list[Row]:
        choices = list(zip(self.experiment.settings, best, strict=True))
        return measure(self.experiment, self.player, choices, workers, explain=False)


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
) -> Surface:
    """Score a grid of bids, such as `vary={"cost": (28, 29.9, 20)}`, all on the same days.

    With `small`, the unit's small copy bids: `vary` is at the unit's own size, and the result at
    the copy's. With `wide`, the default grid spans the widest bounds.
    """
    experiment = Experiment(
        scenario, rules, rivals, seed, days, search_days or days, None, engine, wide
    )
    return SurfaceJob(experiment.with_small(unit) if small else experiment, unit, vary).run(
        Runner(workers)
    )
