"""A ranking's HTML page, and its picture of a day."""

from tlmp_agents.measurement.bid_text import truth_of
from tlmp_agents.measurement.gains import Row
from tlmp_agents.measurement.paying_day import PayingDay, paying_day
from tlmp_agents.measurement.ranking import TESTS, Ranking, main_test, rows_of_test, tests_of
from tlmp_agents.measurement.summary import pays, rules_in
from tlmp_agents.plots.figures import png
from tlmp_agents.plots.paying_day import paying_day_figure
from tlmp_agents.plots.ranking import trade_off_figure
from tlmp_agents.runs.folder import Folder
from tlmp_agents.studies.ranking_job import RankingJob
from tlmp_cli import rank_tables
from tlmp_cli.day_story import day_story
from tlmp_cli.pages import embedded, page
from tlmp_cli.rule_words import TERMS, rule_meanings


def write_report(job: RankingJob, ranking: Ranking, folder: Folder) -> None:
    """Write the report of a job that has been run, and the first of its days as a picture."""
    days = {test: _paying_days(job, ranking, test) for test in tests_of(ranking)}
    folder.write("report.html", _page(job, ranking, days))
    main_days = days[main_test(ranking)]
    if main_days:
        folder.write("day.png", png(paying_day_figure(main_days[0])))


def _paying_days(job: RankingJob, ranking: Ranking, test: str) -> list[PayingDay]:
    """A day for each rule under which some bid pays in this test."""
    rows = {row["rule"]: row for row in rows_of_test(ranking, test) if pays(row)}
    return [_paying_day(job, rows[rule]) for rule in rules_in(rows.values())]


def _paying_day(job: RankingJob, row: Row) -> PayingDay:
    experiment = job.entrant_of(row).experiment
    return paying_day(experiment, experiment.player(row["unit"]), row, row["day"])


def _page(job: RankingJob, ranking: Ranking, days: dict[str, list[PayingDay]]) -> str:
    settings = job.summary()
    truth = {each.unit: truth_of(each.experiment.player(each.unit)) for each in job.entrants}
    tests = {
        test: {
            "name": test,
            "meaning": TESTS[test],
            "winners": rank_tables.winners_table(ranking, test, truth),
            "stories": [day_story(day) for day in its_days],
        }
        for test, its_days in days.items()
    }
    return page(
        "rank.html",
        settings,
        job.scenarios[0],
        lead=ranking.verdict,
        table=rank_tables.ranking_table(ranking),
        table_notes=list(rank_tables.table_notes(job, ranking)),
        words=TERMS | rule_meanings(job.market.rules),
        trade_off=embedded(trade_off_figure(ranking, settings["scenario"])),
        truthful=rank_tables.truthful_table(ranking),
        test_units=rank_tables.added_units_table(ranking),
        main_test=tests[main_test(ranking)],
        other_tests=[each for name, each in tests.items() if name != main_test(ranking)],
    )
