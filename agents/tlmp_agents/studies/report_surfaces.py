"""The coarse profit surfaces that go with a comparison."""

from collections.abc import Sequence

import numpy as np

from tlmp_agents.measurement.gains import Row
from tlmp_agents.measurement.summary import pays
from tlmp_agents.runs.old_formats import WINNING_SURFACE
from tlmp_agents.runs.runner import Runner
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.studies.comparison_job import ComparisonJob
from tlmp_agents.studies.surfaces import Surface, SurfaceJob, leading_axes
from tlmp_gym.scenario.player import Player

STEPS = 13


def leading_surfaces(job: ComparisonJob, runner: Runner) -> dict[str, Surface]:
    """Return each unit's surface over its first two parameters, by the unit's name."""
    surfaces = {}
    for number, player in enumerate(job.players, start=1):
        surface_job = SurfaceJob(job.experiment, player.label, leading_axes(player, STEPS))
        surfaces[player.label] = surface_job.run(runner, label=f"surface {number}")
    return surfaces


def winning_surfaces(
    job: ComparisonJob, rows: Sequence[Row], leading: dict[str, Surface], runner: Runner
) -> dict[str, Surface]:
    """Return each unit's surface over the two parameters that its gains owe most to.

    Args:
        job: The comparison, after it has been run.
        rows: Its rows for units at their full size.
        leading: The `leading_surfaces`, which are used again where they have those parameters.
        runner: What computes and stores the pieces.
    """
    surfaces = dict(leading)
    if not runner.has_stage(WINNING_SURFACE):
        return surfaces
    for number, player in enumerate(job.players, start=1):
        own_rows = [row for row in rows if row["unit"] == player.label]
        keys = winning_keys(job.experiment, player, own_rows, runner.workers)
        if set(keys) <= set(leading[player.label].truth):
            continue
        axes = {key: (*player.bounds[key], STEPS) for key in keys}
        label = f"{WINNING_SURFACE} {number}"
        surfaces[player.label] = SurfaceJob(job.experiment, player.label, axes).run(runner, label)
    return surfaces


def winning_keys(
    experiment: Experiment, player: Player, rows: Sequence[Row], workers: int | None
) -> list[str]:
    """Return up to two parameters: those without which the price makers' bids would lose most."""
    losses = {key: 0.0 for key, (low, high) in player.bounds.items() if low < high}
    for row in rows:
        if row["price_taker"] or not pays(row):
            continue
        bid = player.as_values(row["bid"])
        keys = [key for key in player.misreported(bid) if key in losses]
        bids = np.tile(bid, (1 + len(keys), 1))
        for variant, key in zip(bids[1:], keys, strict=True):
            entries = player.axes[key].entries
            variant[entries] = player.truthful[entries]
        rule = next(rule for rule in experiment.rules if rule.name == row["rule"])
        backtest = experiment.backtest(player, workers, [(rule, False)])
        gain, *lesser_gains = backtest.means(bids).gains
        for key, lesser_gain in zip(keys, lesser_gains, strict=True):
            losses[key] += max(0.0, (gain - lesser_gain).item())
    # The sort is stable, so parameters that count for nothing stay in the order of the bounds.
    return sorted(losses, key=lambda key: -round(losses[key], 6))[:2]
