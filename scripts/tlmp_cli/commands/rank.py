"""The `rank` command: which rule can be gamed least in a market."""

from collections.abc import Iterator
from types import SimpleNamespace

from tlmp_agents.measurement.ranking import Ranking, write_ranking
from tlmp_agents.studies.comparison_job import LOWER_BOUND
from tlmp_agents.studies.ranking_job import RANKED_RULES, RankingJob
from tlmp_cli import parsing
from tlmp_cli.output import answer
from tlmp_cli.rank_tables import ranking_table, table_notes
from tlmp_cli.running import runner_of
from tlmp_cli.text_table import TextTable
from tlmp_gym.readers.scenario_files.scenario_file import load_scenario


def run(args: SimpleNamespace) -> None:
    job = RankingJob(
        load_scenario(args.scenario, parsing.changes(args.changes)),
        [parsing.plugin(text) for text in args.rules or RANKED_RULES],
        tests=args.tests,
        small_only=args.small_only,
        seed=args.seed,
        days=args.days,
        search_days=args.search_days,
        budget=args.budget,
        engine=args.engine,
    )
    settings = job.summary()
    with runner_of(args, "rank", settings, job.scenarios, job.outputs) as runner:
        ranking = job.run(runner)
    if runner.folder:
        from tlmp_cli.rank_report import write_report

        write_ranking(ranking, runner.folder)
        write_report(job, ranking, runner.folder)

    document = settings | {
        "verdict": ranking.verdict,
        "note": LOWER_BOUND,
        "rows": ranking.rows,
        "unit_rows": ranking.unit_rows,
        "truthful": ranking.truthful,
    }
    answer(args.json, document, _text(args, job, ranking))


def _text(args: SimpleNamespace, job: RankingJob, ranking: Ranking) -> Iterator[TextTable | str]:
    yield ranking.verdict
    yield ranking_table(ranking)
    yield " "  # This is a blank line, since empty parts are not printed.
    yield from table_notes(job, ranking)
    if args.out:
        yield f"The report, which shows why the bids pay, is {args.out / 'report.html'}."
    else:
        yield "--out DIR writes a report that shows why the bids pay."
