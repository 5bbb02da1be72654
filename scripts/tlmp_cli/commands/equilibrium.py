"""The `equilibrium` command: let all players adapt, and report where they end."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import pandas as pd

from tlmp_agents.equilibrium.search import Equilibrium, EquilibriumJob, verdict
from tlmp_agents.measurement.bid_text import bid_parts, truth_of
from tlmp_agents.plots.charts import path_figure
from tlmp_agents.plots.figures import png
from tlmp_agents.runs import old_formats
from tlmp_agents.runs.files import csv_text, json_text
from tlmp_agents.runs.folder import Folder
from tlmp_cli import parsing
from tlmp_cli.footnotes import Footnotes
from tlmp_cli.notes import with_notes
from tlmp_cli.output import answer, number, with_interval
from tlmp_cli.running import experiment_of, open_folder, progress_bars
from tlmp_cli.text_table import TextTable
from tlmp_gym.errors import InputError

PAYOFF_FILES = ("payoffs_row.csv", "payoffs_column.csv")
OUTPUTS = (
    "equilibrium.json",
    "path.csv",
    "path.png",
    "mixtures.png",
    "payoff_bids.csv",
    *PAYOFF_FILES,
)


def run(args: SimpleNamespace) -> None:
    owners = {name: [name] for name in args.units or []}
    for text in args.firms or []:
        name, units = parsing.assignment("--firm", text, "NAME=UNIT,UNIT")
        if name in owners:
            raise InputError(f"--firm: there is already a player called {name}")
        owners[name] = [unit.strip() for unit in units.split(",")]
    experiment = experiment_of(args)
    bounds = parsing.bounds(args.bounds, [unit for units in owners.values() for unit in units])
    job = EquilibriumJob(
        experiment,
        units=owners or None,
        price_taker=not args.price_maker,
        bounds=bounds,
        method=args.method,
        start=args.start,
        rounds=args.rounds,
        tolerance=args.tolerance,
        nash_share=args.nash_share,
    )
    folder = open_folder(args, "equilibrium", job.summary(), [experiment.system.scenario], OUTPUTS)
    stored = folder.stored_result("equilibrium.json") if folder else None
    document = stored or _play(job, folder, args.workers)
    answer(args.json, document, _text(job, document))


def _play(job: EquilibriumJob, folder: Folder | None, workers: int | None) -> dict[str, Any]:
    with progress_bars() as progress:
        result = job.run(workers, progress)
    fields = {key: value for key, value in vars(result).items() if key not in ("path", "_title")}
    document = job.summary() | fields
    if result.payoff_tables:
        document["payoff_tables"] = [table.tolist() for table in result.payoff_tables]
    if folder:
        folder.write("equilibrium.json", json_text(with_notes(document)))
        folder.write("path.csv", csv_text(result.path))
        folder.write("path.png", png(path_figure(result.path, job.title(result.status))))
        folder.write("mixtures.png", png(result.figure()))
        _write_payoffs(folder, result)
    return document


def _write_payoffs(folder: Folder, result: Equilibrium) -> None:
    if result.payoff_tables and result.table_bids:
        for name, table in zip(PAYOFF_FILES, result.payoff_tables, strict=True):
            folder.write(name, pd.DataFrame(table).to_csv(header=False, index=False))
        rows = [
            {"player": player, "strategy": i} | bid
            for player, bids in result.table_bids.items()
            for i, bid in enumerate(bids)
        ]
        folder.write("payoff_bids.csv", csv_text(pd.DataFrame(rows)))


def _players_table(job: EquilibriumJob, result: SimpleNamespace) -> TextTable:
    footnotes = Footnotes()
    rows = []
    for (name, row), player in zip(result.players.items(), job.game.players, strict=True):
        bid_count = len(result.mixtures[name])
        bid_lines = bid_parts(
            result.bids[name],
            truth_of(player),
            mean=bid_count > 1,
            period_hours=job.experiment.period_length().get("period_hours"),
        )
        if bid_count > 1:
            bid_lines.insert(0, f"mixes {bid_count} bids,")
        rows.append(
            [
                name,
                number(row["profit"]),
                footnotes.marked(with_interval(row, "gain"), row.get("warnings", [])),
                number(row["allowance"]),
                "\n".join(bid_lines),
            ]
        )
    header = ["player", "profit", "remaining\ngain", "allowance", "misreport"]
    title = f"Players under {job.heading}, in $ a day"
    return TextTable(title, header, rows, left=(0, 4), footnotes=footnotes.lines())


def _market_table(job: EquilibriumJob, result: SimpleNamespace) -> TextTable:
    rows = []
    for key, row in result.market.items():
        if key == "overloaded_mwh" and not job.experiment.system.scenario.lines:
            continue
        figures = [number(row["truthful"]), number(row["played"]), with_interval(row, "change")]
        rows.append([key.replace("_", " "), *figures])
    header = ["", "truthful play", "this play", "change"]
    return TextTable("The market, in $ or MWh a day", header, rows)


def _text(job: EquilibriumJob, document: dict[str, Any]) -> Iterator[TextTable | str]:
    result = SimpleNamespace(**document)
    yield verdict(result.status, result.players, job.game)
    yield _players_table(job, result)
    yield _market_table(job, result)
    yield f"\nRounds: {result.rounds}, the last by {result.method}."
    yield (
        f"The remaining gains add up to a NashConv of {number(result.nash_conv)}, and for truthful "
        "play to "
        f"{number(result.truthful_nash_conv)}. Both are lower bounds, "
        "from a fresh search on fresh days."
    )
    if old_formats.has_nash_conv_limit(document):
        yield (
            "An equilibrium needs the upper end of each remaining gain within its allowance, "
            f"and a NashConv of at most {number(result.nash_conv_limit)}."
        )
    for name, row in result.players.items():
        # Results that were stored by earlier releases do not have a player's days.
        if row.get("days", result.days) != result.days:
            yield (
                f"{result.days:,} days left that test open for {name}, so its profit and remaining "
                f"gain were measured again on {row['days']:,} new days."
            )
    if any(len(mixture) > 1 for mixture in result.mixtures.values()):
        yield "--json lists the bids that are mixed, and --out DIR draws them in mixtures.png."
