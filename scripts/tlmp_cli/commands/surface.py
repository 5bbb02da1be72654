"""The `surface` command: a unit's gain over a grid of bids."""

from types import SimpleNamespace

from tlmp_agents.measurement.bid_text import truth_of
from tlmp_agents.studies.surfaces import DEFAULT_STEPS, OUTPUTS, SurfaceJob, write_surface
from tlmp_cli import parsing
from tlmp_cli.gain_tables import GAIN_NOTE, gains_table
from tlmp_cli.output import answer
from tlmp_cli.running import experiment_of, runner_of


def run(args: SimpleNamespace) -> None:
    if args.search_days is None:
        args.search_days = args.days
    experiment = experiment_of(args)
    if args.small:
        experiment = experiment.with_small(args.unit)
    job = SurfaceJob(experiment, args.unit, parsing.axes(args.vary, DEFAULT_STEPS))
    with runner_of(args, "surface", job.summary(), [experiment.system.given], OUTPUTS) as runner:
        surface = job.run(runner)
    if runner.folder:
        write_surface(surface, runner.folder)
        where = f"The grid is in {args.out}."
    else:
        where = "Add --out DIR for the grid and its picture."
    fallbacks = sum(row["fallbacks"] for row in surface.best)
    table = gains_table(surface.best, truth_of(job.player))
    document = job.summary() | {"rows": surface.best, "fallbacks": fallbacks}
    answer(args.json, document, [table, GAIN_NOTE, where])
