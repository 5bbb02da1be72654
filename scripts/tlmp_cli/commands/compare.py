from collections.abc import Iterator
from types import SimpleNamespace

import pandas as pd

from tlmp_agents.comparison import LOWER_BOUND, Comparison, ComparisonJob
from tlmp_agents.runs.files import csv_text
from tlmp_agents.surfaces import SurfaceJob, leading_axes
from tlmp_agents.verdicts import flat
from tlmp_cli import parsing
from tlmp_cli.gain_tables import GAIN_NOTE, days_note, unit_tables
from tlmp_cli.output import Table, answer, fallback_note
from tlmp_cli.running import contest_of, runner_of

OUTPUTS = ("gains.csv", "lies.csv", "surfaces.csv", "report.html")
REPORT_GRID_STEPS = 13


def run(args: SimpleNamespace) -> None:
    contest, agent = contest_of(args), parsing.plugin(args.agent)
    bounds = parsing.bounds(args.bounds, args.units)
    agent = agent() if isinstance(agent, type) else agent
    job = ComparisonJob(contest, args.units, bounds, agent, args.steps, args.lies)
    settings = job.summary() | {"agent": args.agent.rpartition(":")[2]}
    with runner_of(args, "compare", settings, [contest.system.scenario], OUTPUTS) as runner:
        result, surfaces = job.run(runner), []
        for i, player in enumerate(job.players if runner.folder else [], 1):
            grid = SurfaceJob(contest, player.names[0], leading_axes(player, REPORT_GRID_STEPS))
            surfaces.append(grid.run(runner, f"surface {i}"))
    if folder := runner.folder:
        from tlmp_cli.report import report_page

        grids = pd.concat(
            [s.table for s in surfaces], keys=[s.unit for s in surfaces], names=["unit"]
        )
        folder.write("gains.csv", csv_text(result.to_frame()))
        folder.write("surfaces.csv", csv_text(grids.reset_index("unit")))
        if result.lies:
            folder.write("lies.csv", csv_text(pd.DataFrame(flat(result.lies))))
        folder.write("report.html", report_page(job, result, surfaces))
    document = settings | {"verdict": result.verdict, "note": LOWER_BOUND}
    document |= {"rows": result.rows, "lies": result.lies, "fallbacks": result.fallbacks}
    answer(args.json, document, _text(args, job, result))


def _text(args: SimpleNamespace, job: ComparisonJob, result: Comparison) -> Iterator[Table | str]:
    for player in job.players:
        yield from unit_tables(result, player)
    yield f"\n{result.verdict}\n"
    yield GAIN_NOTE
    yield days_note(job.contest)
    yield fallback_note(result.fallbacks, args.engine)
    yield f"The report is {args.out / 'report.html'}." if args.out else ""
