"""The comparison as one HTML page that needs no other file."""

from collections.abc import Mapping
from typing import Any

from tlmp_agents.measurement.comparison import Comparison
from tlmp_agents.measurement.gains import Row
from tlmp_agents.measurement.paying_day import PayingDay, gains_by_day, paying_day, typical_day
from tlmp_agents.measurement.summary import pays, rules_in
from tlmp_agents.measurement.verdict import findings, opening
from tlmp_agents.plots.grid import grid_figure
from tlmp_agents.plots.paying_day import paying_day_title
from tlmp_agents.search.statistics import NEGLIGIBLE
from tlmp_agents.studies.comparison_job import ComparisonJob
from tlmp_agents.studies.surfaces import Surface
from tlmp_cli import gain_tables
from tlmp_cli.day_story import day_story
from tlmp_cli.network_tables import lines_table
from tlmp_cli.overview_tables import overview_table, who_pays_table
from tlmp_cli.pages import embedded, page
from tlmp_cli.policy_tables import learner_table
from tlmp_cli.rule_words import TERMS, rule_meanings
from tlmp_gym.scenario.parameters import parameter_of
from tlmp_gym.scenario.player import Player
from tlmp_gym.settlement.day import Day
from tlmp_gym.settlement.run import Run


def report_page(
    job: ComparisonJob,
    settings: Row,
    result: Comparison,
    surfaces: Mapping[str, Surface],
    workers: int | None,
) -> str:
    """Return the report.

    Args:
        job: The comparison, after it has been run.
        settings: What the output folder records of it.
        result: What it found.
        surfaces: The surface to draw for each unit that was searched, by its name.
        workers: The most threads to use.
    """
    found = findings(result.rows, result.small_rows)
    makers = [finding.maker for finding in found if pays(finding.maker)]
    smalls = [finding.small for finding in found if finding.small and pays(finding.small)]
    typical_days = [_typical_paying_day(job, row, workers) for row in makers + smalls]
    days = [day for day in typical_days if day]
    notes = [gain_tables.days_note(job.experiment), gain_tables.GAIN_NOTE]
    notes.append(gain_tables.screen_note(result, job.candidates))
    if not job.experiment.wide:
        notes.append(gain_tables.WIDE_NOTE)
    return page(
        "compare.html",
        settings,
        job.experiment.system.scenario,
        lead=opening(found, result.truth),
        overview=overview_table(result),
        description=job.experiment.system.scenario.description,
        views=gain_tables.VIEWS_NOTE,
        notes=" ".join(filter(None, notes)),
        words=TERMS | rule_meanings(job.experiment.rules),
        stories=[day_story(day) for day in days],
        who_pays=who_pays_table(found),
        network=_network(job, days),
        units=[_unit_section(result, player, surfaces[player.label]) for player in job.players],
    )


def _typical_paying_day(job: ComparisonJob, row: Row, workers: int | None) -> PayingDay | None:
    """The day that shows a row best. A policy's mean bid may gain on none."""
    (whole,) = (player for player in job.players if player.label == row["unit"])
    is_small_copy = "unit_mw" in row
    experiment = job.experiment.with_small(whole.label) if is_small_copy else job.experiment
    player = experiment.player(whole.label, whole.bounds)
    gains = gains_by_day(experiment, player, row, workers)
    if gains.max() <= NEGLIGIBLE:
        return None
    seed = int(experiment.sample.report_seeds[typical_day(gains)])
    return paying_day(experiment, player, row, seed)


def _unit_section(result: Comparison, player: Player, surface: Surface) -> dict[str, Any]:
    """What the template shows of one unit."""
    name = player.label
    rows = gain_tables.unit_rows(result, name, rules_in(result.rows))
    bounds = [
        f"{key} {low:g} to {high:g} {parameter_of(key).unit_of_measure}"
        for key, (low, high) in player.bounds.items()
    ]
    return {
        "name": name,
        "bounds": bounds,
        "agent": next(row["agent"] for row in result.rows if row["unit"] == name),
        "gains": gain_tables.gains_table(rows, result.truth[name]),
        "learner": learner_table(rows),
        "details": gain_tables.detail_tables(result, name),
        "surface": embedded(surface.figure()),
    }


def _network(job: ComparisonJob, paying_days: list[PayingDay]) -> dict[str, Any] | None:
    """The grid on the first of the days that the report shows, or else on a truthful day."""
    scenario = job.experiment.system.scenario
    if not scenario.lines:
        return None
    if paying_days:
        first = paying_days[0]
        days = {"truthful": first.truthful.day, "with the bid": first.misreporting.day}
        figure = grid_figure(days, first.player.names[0], paying_day_title(first))
    else:
        days = {"truthful": _first_truthful_day(job)}
        title = f"{scenario.name}, with the units under study truthful"
        figure = grid_figure(days, job.players[0].label, title)

    tables = {heading: lines_table(day.scenario, day.to_dict()) for heading, day in days.items()}
    return {"picture": embedded(figure), "tables": tables}


def _first_truthful_day(job: ComparisonJob) -> Day:
    experiment = job.experiment
    seeds = experiment.sample.report_seeds[:1]
    rivals = experiment.rivals(job.players[0])
    run = Run(experiment.system, seeds, experiment.engine, policies=rivals.reactive)
    return Day(*run.days(rivals.offers(seeds)))
