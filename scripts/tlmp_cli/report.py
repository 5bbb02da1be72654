"""The comparison as one HTML page that needs no other file."""

import base64
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from tlmp_agents.comparison import Comparison, ComparisonJob
from tlmp_agents.plots.charts import gains_figure
from tlmp_agents.plots.figures import png, stance
from tlmp_agents.runs.files import json_text
from tlmp_agents.runs.folder import versions
from tlmp_agents.surfaces import Surface
from tlmp_agents.verdicts import Row
from tlmp_cli.gain_tables import (
    GAIN_NOTE,
    days_note,
    gain_text,
    unit_tables,
)
from tlmp_cli.output import Table, bid_text
from tlmp_cli.running import command_line
from tlmp_gym.clearing.batch import clear_days
from tlmp_gym.clearing.day import Day
from tlmp_gym.envs.picture import day_figure
from tlmp_gym.scenario.loading import scenario_text
from tlmp_gym.scenario.player import Player


def report_page(job: ComparisonJob, result: Comparison, surfaces: list[Surface]) -> str:
    units = []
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
                "tables": unit_tables(result, player),
                "gains": _embedded(gains_figure(rows)),
                "surface": _embedded(surface.figure()),
                "day": _embedded(day),
                "day_caption": caption,
            }
        )
    template = Path(__file__).with_name("report.html").read_text("utf-8")
    pages = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return pages.from_string(template).render(
        summary=job.summary(),
        verdict=result.verdict,
        note=GAIN_NOTE,
        days_note=days_note(job.contest),
        overview=[_overview(result.rows, price_taker) for price_taker in (True, False)],
        units=units,
        fallbacks=result.fallbacks,
        command=command_line(),
        settings=json_text(job.summary()),
        versions=versions(),
        scenario=scenario_text(job.contest.system.scenario),
    )


def _overview(rows: list[Row], price_taker: bool) -> Table:
    by_unit: dict[str, dict[str, str]] = {}
    for row in rows:
        if row["price_taker"] == price_taker:
            by_unit.setdefault(row["unit"], {})[row["rule"]] = gain_text(row)
    cells = [[unit, *gains.values()] for unit, gains in by_unit.items()]
    header = ["unit", *next(iter(by_unit.values()))]
    return Table(f"Gain of a {stance(price_taker)}, in $ a day", header, cells)


def _one_day(job: ComparisonJob, player: Player, rows: list[Row]) -> tuple[Figure, str]:
    """The first report day, truthful and under the bid that gains most."""
    contest, top = job.contest, max(rows, key=lambda row: round(row["gain"], 6))
    seeds = contest.effort.report_seeds[:1]
    honest = player.honest(contest.rivals(player).offers(seeds))
    offers: dict[str, Any] = {"truthful bid": honest}
    offers["best bid"] = player.bidding(honest, player.as_values(top["bid"])[None])
    days = {
        title: Day(clear_days(contest.system, seeds, each, contest.engine))
        for title, each in offers.items()
    }
    bid = bid_text(top["bid"], player.as_bid(player.truthful))
    which = "the policy's mean bid" if top["bid_varies"] else "the bid that gains most"
    caption = (
        f"The first report day (seed {seeds[0]}). On the right is {which}: {bid}, "
        f"found under {top['rule']} for a {stance(top['price_taker'])}."
    )
    return day_figure(days, player.names), caption


def _embedded(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(png(figure)).decode()
