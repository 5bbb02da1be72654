"""The comparison as one HTML page that needs no other file."""

from typing import Any

from matplotlib.figure import Figure

from tlmp_agents.measurement import summary
from tlmp_agents.measurement.bid_text import lies_text
from tlmp_agents.measurement.comparison import Comparison
from tlmp_agents.measurement.gains import Row
from tlmp_agents.plots.findings import findings_figure
from tlmp_agents.studies.comparison_job import ComparisonJob
from tlmp_agents.studies.surfaces import Surface
from tlmp_cli import gain_tables
from tlmp_cli.network_tables import lines_table
from tlmp_cli.pages import embedded, page
from tlmp_cli.policy_tables import learner_table
from tlmp_gym.display import view_name
from tlmp_gym.envs.picture import day_figure, network_figure
from tlmp_gym.scenario.player import Player
from tlmp_gym.settlement.day import Day
from tlmp_gym.settlement.run import Run


def report_page(
    job: ComparisonJob, settings: Row, result: Comparison, surfaces: list[Surface]
) -> str:
    """Return the report. There is one of the `surfaces` for each of the job's players."""
    findings = summary.findings(result.rows, result.small_rows)
    rules = [finding.rule for finding in findings]
    units = [
        _unit_section(job, result, player, surface, rules)
        for player, surface in zip(job.players, surfaces, strict=True)
    ]
    answer_notes = summary.legend(summary.warnings_behind(findings))
    answer_notes.append(gain_tables.CONSUMERS_NOTE)
    if result.screen:
        answer_notes.append(gain_tables.screen_note(result, job.candidates))
    if not job.experiment.wide:
        answer_notes.append(gain_tables.WIDE_NOTE)
    return page(
        "compare.html",
        settings,
        job.experiment.system.scenario,
        lead=summary.lead(findings, result.rows, result.screen),
        picture=embedded(findings_figure(findings)),
        accounts={finding.rule: summary.account_of(finding) for finding in findings},
        answer_notes=answer_notes,
        network=_network(job),
        how=[gain_tables.VIEWS_NOTE, gain_tables.GAIN_NOTE, gain_tables.days_note(job.experiment)],
        warnings=gain_tables.warning_notes(result.rows + result.small_rows + result.lies),
        units=units,
        fallbacks=result.fallbacks,
    )


def _unit_section(
    job: ComparisonJob, result: Comparison, player: Player, surface: Surface, rules: list[str]
) -> dict[str, Any]:
    """What the template shows of one unit."""
    name = player.names[0]
    full_size_rows = [row for row in result.rows if row["unit"] == name]
    all_rows = gain_tables.unit_rows(result, name, rules)
    day, caption = _one_day(job, player, full_size_rows)
    return {
        "name": name,
        "bounds": [f"{key} {low:g} to {high:g}" for key, (low, high) in player.bounds.items()],
        "agent": full_size_rows[0]["agent"],
        "gains": gain_tables.gains_table(all_rows),
        "learner": learner_table(all_rows),
        "details": gain_tables.detail_tables(result, name),
        "surface": embedded(surface.figure()),
        "day": embedded(day),
        "day_caption": caption,
    }


def _network(job: ComparisonJob) -> dict[str, Any] | None:
    """The first report day, with the units under study truthful."""
    experiment = job.experiment
    seeds = experiment.sample.report_seeds[:1]
    if not experiment.system.scenario.lines:
        return None
    rivals = experiment.rivals(job.players[0])
    run = Run(experiment.system, seeds, experiment.engine, rivals.reactive)
    day = Day(*run.days(rivals.offers(seeds)))
    figure = network_figure(day, [player.label for player in job.players])
    table = lines_table(day.scenario, day.to_dict())
    return {"picture": embedded(figure), "lines": table, "seed": seeds[0]}


def _one_day(job: ComparisonJob, player: Player, rows: list[Row]) -> tuple[Figure, str]:
    """The first report day, truthful and under the bid that gains most."""
    experiment = job.experiment
    # Of equal gains, a price maker's is shown.
    top = max(rows, key=lambda row: (round(row["gain"], 6), not row["price_taker"]))
    seeds = experiment.sample.report_seeds[:1]
    honest = player.honest(experiment.rivals(player).offers(seeds))
    offers: dict[str, Any] = {"truthful bid": honest}
    offers["best bid"] = player.bidding(honest, player.as_values(top["bid"])[None])
    rule = next(rule for rule in experiment.rules if rule.name == top["rule"])
    policies = experiment.rivals(player).reactive
    days = {}
    for title, offered in offers.items():
        run = Run(experiment.system, seeds, experiment.engine, policies=policies, rule=rule)
        days[title] = Day(*run.days(offered))
    bid = lies_text(top)
    which = "the policy's mean bid" if top["bid_varies"] else "the bid that gains most"
    caption = (
        f"The first report day (seed {seeds[0]}). On the right is {which}: {bid}, "
        f"found under {top['rule']} for a {view_name(top['price_taker'])}."
    )
    if share := days["best bid"].mitigated_share:
        caption += " Mitigation replaced it" + ("." if share == 1 else " on some of these days.")
    return day_figure(days, player.names), caption
