from collections.abc import Iterator
from types import SimpleNamespace

import pandas as pd

from tlmp_agents.measurement import summary
from tlmp_agents.runs.files import csv_text
from tlmp_agents.studies.comparison import LOWER_BOUND, OUTPUTS, Comparison, ComparisonJob
from tlmp_agents.studies.surfaces import SurfaceJob, leading_axes
from tlmp_cli import gain_tables, parsing
from tlmp_cli.output import Table, answer, fallback_note
from tlmp_cli.running import experiment_of, runner_of

REPORT_GRID_STEPS = 13


def run(args: SimpleNamespace) -> None:
    experiment, agent = experiment_of(args), parsing.plugin(args.agent)
    bounds = parsing.bounds(args.bounds, args.units)
    agent = agent() if isinstance(agent, type) else agent
    job = ComparisonJob(
        experiment, args.units, bounds, agent, args.steps, args.lies, args.small, args.top
    )
    settings = job.summary() | {"agent": args.agent.rpartition(":")[2]}
    with runner_of(args, "compare", settings, [experiment.system.scenario], OUTPUTS) as runner:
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
    document = settings | {"verdict": result.verdict, "note": LOWER_BOUND}
    document |= {"rows": result.rows, "small_rows": result.small_rows, "lies": result.lies}
    document |= {"screen": result.screen} if result.screen else {}
    document["fallbacks"] = result.fallbacks
    answer(args.json, document, _text(args, job, result))


def _text(args: SimpleNamespace, job: ComparisonJob, result: Comparison) -> Iterator[Table | str]:
    found = summary.findings(result.rows, result.small_rows)
    yield summary.lead(found, result.rows, result.screen)
    for each in found:
        yield f"\n{each.rule}: {summary.account_of(each)}"
    for player in job.players:
        rows = gain_tables.unit_rows(result, player.label, [each.rule for each in found])
        yield gain_tables.gains_table(rows)
        yield from gain_tables.detail_tables(result, player.label) if args.details else ()
    yield " "
    shown = result.rows + result.small_rows + result.lies * args.details
    yield from gain_tables.warning_notes(shown)
    yield f"\n{gain_tables.VIEWS_NOTE} {gain_tables.CONSUMERS_NOTE} {gain_tables.GAIN_NOTE}"
    yield "" if args.wide else gain_tables.WIDE_NOTE
    yield "" if args.details else "--details shows which lie pays, and where the money comes from."
    yield gain_tables.screen_note(result, job.candidates)
    yield gain_tables.days_note(job.experiment)
    yield fallback_note(result.fallbacks, args.engine)
    yield f"The report is {args.out / 'report.html'}." if args.out else ""
