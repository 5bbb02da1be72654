"""The comparison as one HTML page that needs no other file."""

import base64
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from tlmp_agents.measurement import summary
from tlmp_agents.measurement.comparison import Comparison
from tlmp_agents.measurement.gains import Row
from tlmp_agents.plots.figures import png
from tlmp_agents.plots.findings import findings_figure
from tlmp_agents.runs.files import json_text
from tlmp_agents.runs.folder import versions
from tlmp_agents.studies.comparison_job import ComparisonJob
from tlmp_agents.studies.surfaces import Surface
from tlmp_cli import gain_tables
from tlmp_cli.network_tables import lines_table
from tlmp_cli.notes import notes
from tlmp_cli.policy_tables import learner_table
from tlmp_cli.running import command_line
from tlmp_gym.display import view_name
from tlmp_gym.envs.picture import day_figure, network_figure
from tlmp_gym.readers.scenario_files.scenario_file import scenario_text
from tlmp_gym.scenario.player import Player
from tlmp_gym.settlement.day import Day
from tlmp_gym.settlement.run import Run


def report_page(
    job: ComparisonJob, settings: Row, result: Comparison, surfaces: list[Surface]
) -> str:
    found, units = summary.findings(result.rows, result.small_rows), []
    rules = [each.rule for each in found]
    for player, surface in zip(job.players, surfaces, strict=True):
        name = player.names[0]
        rows = [row for row in result.rows if row["unit"] == name]
        day, caption = _one_day(job, player, rows)
        units.append(
            {
                "name": name,
                "bounds": [
                    f"{key} {low:g} to {high:g}" for key, (low, high) in player.bounds.items()
                ],
                "agent": rows[0]["agent"],
                "gains": gain_tables.gains_table(gain_tables.unit_rows(result, name, rules)),
                "learner": learner_table(gain_tables.unit_rows(result, name, rules)),
                "details": gain_tables.detail_tables(result, name),
                "surface": _embedded(surface.figure()),
                "day": _embedded(day),
                "day_caption": caption,
            }
        )
    template = Path(__file__).with_name("report.html").read_text("utf-8")
    pages = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return pages.from_string(template).render(
        summary=settings,
        lead=summary.lead(found, result.rows, result.screen),
        picture=_embedded(findings_figure(found)),
        accounts={each.rule: summary.account_of(each) for each in found},
        answer_notes=[
            *summary.legend(summary.warnings_behind(found)),
            gain_tables.CONSUMERS_NOTE,
            *filter(None, [gain_tables.screen_note(result, job.candidates)]),
            *[gain_tables.WIDE_NOTE] * (not job.experiment.wide),
        ],
        network=_network(job),
        input_notes=notes(),
        how=[gain_tables.VIEWS_NOTE, gain_tables.GAIN_NOTE, gain_tables.days_note(job.experiment)],
        warnings=gain_tables.warning_notes(result.rows + result.small_rows + result.lies),
        units=units,
        fallbacks=result.fallbacks,
        command=command_line(),
        settings=json_text(settings),
        versions=versions(),
        scenario=scenario_text(job.experiment.system.scenario),
    )


def _network(job: ComparisonJob) -> dict[str, Any] | None:
    """The first report day, with the units under study truthful."""
    experiment, seeds = job.experiment, job.experiment.sample.report_seeds[:1]
    if not experiment.system.scenario.lines:
        return None
    rivals = experiment.rivals(job.players[0])
    run = Run(experiment.system, seeds, experiment.engine, rivals.reactive)
    day = Day(*run.days(rivals.offers(seeds)))
    figure = network_figure(day, [player.label for player in job.players])
    table = lines_table(day.scenario, day.to_dict())
    return {"picture": _embedded(figure), "lines": table, "seed": seeds[0]}


def _one_day(job: ComparisonJob, player: Player, rows: list[Row]) -> tuple[Figure, str]:
    """The first report day, truthful and under the bid that gains most."""
    experiment, top = (
        job.experiment,
        max(rows, key=lambda row: (round(row["gain"], 6), -row["price_taker"])),
    )
    seeds = experiment.sample.report_seeds[:1]
    honest = player.honest(experiment.rivals(player).offers(seeds))
    offers: dict[str, Any] = {"truthful bid": honest}
    offers["best bid"] = player.bidding(honest, player.as_values(top["bid"])[None])
    rule = next(rule for rule in experiment.rules if rule.name == top["rule"])
    market = experiment.system, seeds, experiment.engine, experiment.rivals(player).reactive, rule
    days = {title: Day(*Run(*market).days(each)) for title, each in offers.items()}
    bid = summary.lies_text(top)
    which = "the policy's mean bid" if top["bid_varies"] else "the bid that gains most"
    caption = (
        f"The first report day (seed {seeds[0]}). On the right is {which}: {bid}, "
        f"found under {top['rule']} for a {view_name(top['price_taker'])}."
    )
    if share := days["best bid"].mitigated_share:
        caption += " Mitigation replaced it" + ("." if share == 1 else " on some of these days.")
    return day_figure(days, player.names), caption


def _embedded(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(png(figure)).decode()
