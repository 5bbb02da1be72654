from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace

import pandas as pd

from tlmp_agents.measurement import summary
from tlmp_agents.measurement.comparison import Comparison
from tlmp_agents.measurement.gains import Row
from tlmp_agents.runs.files import csv_text
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.studies.comparison_job import LOWER_BOUND, ComparisonJob
from tlmp_agents.studies.surfaces import SurfaceJob, leading_axes
from tlmp_agents.studies.sweeps import SweepJob
from tlmp_cli import gain_tables, parsing
from tlmp_cli.output import TextTable, answer, fallback_note
from tlmp_cli.policy_tables import learner_table
from tlmp_cli.running import experiment_of, runner_of
from tlmp_cli.sweep_tables import sweep_tables

REPORT_GRID_STEPS = 13


def run(args: SimpleNamespace) -> None:
    agent, bounds = parsing.plugin(args.agent), parsing.bounds(args.bounds, args.units)

    def job_of(experiment: Experiment) -> ComparisonJob:
        bidder = agent() if isinstance(agent, type) else agent
        how = args.steps, args.lies, args.small, args.top
        return ComparisonJob(experiment, args.units, bounds, bidder, *how)

    if sweep := parsing.sweep(args.sweep):
        _sweep(args, SweepJob(sweep, partial(experiment_of, args, None), job_of))
    else:
        _compare(args, job_of(experiment_of(args)))


def _sweep(args: SimpleNamespace, job: SweepJob) -> None:
    settings = job.summary() | {"agent": args.agent.rpartition(":")[2]}
    with runner_of(args, "compare", settings, job.scenarios, job.outputs) as runner:
        result = job.run(runner)
    if runner.folder:
        result._write(runner.folder)
    where = f"The picture is {args.out / 'sweep.png'}." if args.out else "--out DIR draws them."
    more = "" if args.details else "--details shows each case's bids."
    parts = [*sweep_tables(result, args.details), *_notes(args, job.typical, result, more), where]
    answer(args.json, _document(settings, result), parts)


def _compare(args: SimpleNamespace, job: ComparisonJob) -> None:
    experiment = job.experiment
    settings = job.summary() | {"agent": args.agent.rpartition(":")[2]}
    with runner_of(args, "compare", settings, job.scenarios, job.outputs) as runner:
        result, surfaces = job.run(runner), []
        for i, player in enumerate(job.players if runner.folder else [], 1):
            grid = SurfaceJob(experiment, player.names[0], leading_axes(player, REPORT_GRID_STEPS))
            surfaces.append(grid.run(runner, f"surface {i}"))
    if not result.screen:  # a folder of 0.1.0 has all units
        settings.pop("top", None)
    if folder := runner.folder:
        from tlmp_cli.report import report_page

        grids = pd.concat(
            [s.table for s in surfaces], keys=[s.unit for s in surfaces], names=["unit"]
        )
        result._write(folder)
        folder.write("surfaces.csv", csv_text(grids.reset_index("unit")))
        folder.write("report.html", report_page(job, settings, result, surfaces))
    answer(args.json, _document(settings, result), _text(args, job, result))


def _document(settings: Row, result: Comparison) -> Row:
    document = settings | {"verdict": result.verdict, "note": LOWER_BOUND}
    document |= {"rows": result.rows, "small_rows": result.small_rows, "lies": result.lies}
    document |= {"screen": result.screen} if result.screen else {}
    return document | {"fallbacks": result.fallbacks}


def _text(
    args: SimpleNamespace, job: ComparisonJob, result: Comparison
) -> Iterator[TextTable | str]:
    found = summary.findings(result.rows, result.small_rows)
    yield summary.lead(found, result.rows, result.screen)
    for each in found:
        yield f"\n{each.rule}: {summary.account_of(each)}"
    for player in job.players:
        rows = gain_tables.unit_rows(result, player.label, [each.rule for each in found])
        yield gain_tables.gains_table(rows)
        yield learner_table(rows)
        yield from gain_tables.detail_tables(result, player.label) if args.details else ()
    more = "--details shows which lie pays, and where the money comes from."
    yield from _notes(args, job, result, "" if args.details else more)
    yield f"The report is {args.out / 'report.html'}." if args.out else ""


def _notes(
    args: SimpleNamespace, job: ComparisonJob, result: Comparison, more: str
) -> Iterator[str]:
    yield " "
    shown = result.rows + result.small_rows + result.lies * args.details
    yield from gain_tables.warning_notes(shown)
    yield f"\n{gain_tables.VIEWS_NOTE} {gain_tables.CONSUMERS_NOTE} {gain_tables.GAIN_NOTE}"
    yield "" if args.wide else gain_tables.WIDE_NOTE
    yield more
    yield gain_tables.screen_note(result, job.candidates)
    yield gain_tables.days_note(job.experiment)
    yield fallback_note(result.fallbacks, args.engine)
