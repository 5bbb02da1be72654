"""The `compare` command: what each unit can gain under each rule, in one market or a sweep."""

from collections.abc import Iterator
from types import SimpleNamespace

import pandas as pd

from tlmp_agents.measurement.comparison import Comparison, write_comparison
from tlmp_agents.measurement.gains import Row
from tlmp_agents.measurement.summary import rules_in
from tlmp_agents.measurement.verdict import findings, opening
from tlmp_agents.runs.files import csv_text
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.studies.comparison_job import LOWER_BOUND, ComparisonJob
from tlmp_agents.studies.report_surfaces import leading_surfaces, winning_surfaces
from tlmp_agents.studies.sweeps import SweepJob, write_sweep
from tlmp_cli import gain_tables, parsing
from tlmp_cli.output import answer
from tlmp_cli.overview_tables import overview_table
from tlmp_cli.policy_tables import learner_table
from tlmp_cli.running import experiment_of, runner_of
from tlmp_cli.sweep_tables import sweep_tables
from tlmp_cli.text_table import TextTable


def run(args: SimpleNamespace) -> None:
    agent = parsing.plugin(args.agent)
    bounds = parsing.bounds(args.bounds, args.units)

    def experiment_with(values: Row) -> Experiment:
        return experiment_of(args, swept=values)

    def job_of(experiment: Experiment) -> ComparisonJob:
        bidder = agent() if isinstance(agent, type) else agent
        return ComparisonJob(
            experiment,
            units=args.units,
            bounds=bounds,
            agent=bidder,
            steps=args.steps,
            lies=args.lies,
            small=args.small,
            top=args.top,
        )

    sweep = parsing.sweep(args.sweep)
    if sweep:
        _sweep(args, SweepJob(sweep, experiment_with, job_of))
    else:
        _compare(args, job_of(experiment_of(args)))


def _sweep(args: SimpleNamespace, job: SweepJob) -> None:
    settings = job.summary() | {"agent": parsing.plugin_name(args.agent)}
    with runner_of(args, "compare", settings, job.scenarios, job.outputs) as runner:
        result = job.run(runner)
    if runner.folder:
        write_sweep(result, runner.folder)
    where = f"The picture is {args.out / 'sweep.png'}." if args.out else "--out DIR draws them."
    notes = _notes(args, job.typical, result, details_hint="--details shows each case's bids.")
    parts = [*sweep_tables(result, args.details), *notes, where]
    answer(args.json, _document(settings, result), parts)


def _compare(args: SimpleNamespace, job: ComparisonJob) -> None:
    settings = job.summary() | {"agent": parsing.plugin_name(args.agent)}
    with runner_of(args, "compare", settings, job.scenarios, job.outputs) as runner:
        result = job.run(runner)
        if runner.folder:
            leading = leading_surfaces(job, runner)
            winning = winning_surfaces(job, result.rows, leading, runner)
    if not result.screen:
        # The rows cover every unit, even if a screen was asked for and the folder has none.
        settings.pop("top", None)
    if runner.folder:
        from tlmp_cli.report import report_page

        tables = {unit: surface.table for unit, surface in leading.items()}
        grids = pd.concat(tables, names=["unit"])
        write_comparison(result, runner.folder)
        runner.folder.write("surfaces.csv", csv_text(grids.reset_index("unit")))
        runner.folder.write(
            "report.html", report_page(job, settings, result, winning, args.workers)
        )
    answer(args.json, _document(settings, result), _text(args, job, result))


def _document(settings: Row, result: Comparison) -> Row:
    """What --json prints."""
    document = settings | {
        "verdict": result.verdict,
        "note": LOWER_BOUND,
        "rows": result.rows,
        "small_rows": result.small_rows,
        "lies": result.lies,
    }
    if result.screen:
        document["screen"] = result.screen
    document["fallbacks"] = result.fallbacks
    return document


def _text(
    args: SimpleNamespace, job: ComparisonJob, result: Comparison
) -> Iterator[TextTable | str]:
    """The answer and its table, then whatever else was asked for, and the notes."""
    yield opening(findings(result.rows, result.small_rows), result.truth)
    yield overview_table(result)
    for unit, truth in result.truth.items():
        rows = gain_tables.unit_rows(result, unit, rules_in(result.rows))
        if args.details:
            yield gain_tables.gains_table(rows, truth)
            yield from gain_tables.detail_tables(result, unit)
        yield learner_table(rows)
    hint = "--details shows each unit, and where its gain comes from."
    yield from _notes(args, job, result, details_hint=hint)
    if args.out:
        yield f"The report, which shows why the bids pay, is {args.out / 'report.html'}."
    else:
        yield "--out DIR writes a report that shows why the bids pay."


def _notes(
    args: SimpleNamespace, job: ComparisonJob, result: Comparison, details_hint: str
) -> Iterator[str]:
    """How to read the tables, and what else can be asked for."""
    yield f"\n{gain_tables.VIEWS_NOTE}"
    yield f"{gain_tables.days_note(job.experiment)} {gain_tables.GAIN_NOTE}"
    yield gain_tables.screen_note(result, job.candidates)
    yield " "  # This is a blank line, since empty parts are not printed.
    if not args.wide:
        yield gain_tables.WIDE_NOTE
    if not args.details:
        yield details_hint
