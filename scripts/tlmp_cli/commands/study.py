"""The `study` command: means over many truthful days, for each case and rule."""

import math
from types import SimpleNamespace
from typing import Any

from tlmp_agents.plots.charts import STUDY_PANELS, study_figure
from tlmp_agents.plots.figures import png
from tlmp_agents.runs.old_formats import NOT_STORED_NOTE
from tlmp_agents.studies.monte_carlo import TABLES, StudyJob, write_study
from tlmp_cli import parsing
from tlmp_cli.output import answer, with_interval
from tlmp_cli.running import rules_of, runner_of
from tlmp_cli.text_table import TextTable
from tlmp_gym import Scenario

OUTPUTS = (*(f"{name}.csv" for name in TABLES), *(f"{name}.png" for name in STUDY_PANELS))
SHOWN = ("generator_loc", "store_loc", "operator_surplus", "consumer_payment", "price_volatility")
SHOWN_ON_A_NETWORK = (*SHOWN, "unserved_mwh", "overloaded_mwh")


def run(args: SimpleNamespace) -> None:
    sweep = parsing.sweep(args.sweep)
    changes = parsing.changes(args.changes)
    job = StudyJob(
        args.scenarios,
        sweep=sweep,
        rules=rules_of(args),
        seed=args.seed,
        days=args.days,
        engine=args.engine,
        overrides=changes,
    )
    scenarios = [case.system.scenario for case in job.cases]
    with runner_of(args, "study", job.summary(), scenarios, OUTPUTS) as runner:
        study = job.run(runner)
    if runner.folder:
        write_study(study, runner.folder)
        for measure in STUDY_PANELS:
            figure = study_figure(study.summary, measure, list(sweep))
            runner.folder.write(f"{measure}.png", png(figure))
    rows: list[Any] = study.summary.to_dict("records")
    case_columns = ["scenario", *sweep]
    table = _means_table(rows, [*case_columns, "rule"], scenarios, args.days)
    # A case's rules share its clearings, so those are counted once for each case.
    fallbacks = int(study.summary.groupby(case_columns)["fallbacks"].max().sum())
    document = job.summary() | {"rows": rows, "fallbacks": fallbacks}
    answer(args.json, document, [table])


def _means_table(
    rows: list[dict[str, Any]], labels: list[str], scenarios: list[Scenario], days: int
) -> TextTable:
    """The main measures, after the `labels` columns that say whose they are."""
    on_network = any(scenario.lines for scenario in scenarios)
    measures = SHOWN_ON_A_NETWORK if on_network else SHOWN
    cells = []
    for row in rows:
        names = [str(row[label]) for label in labels]
        cells.append(names + [with_interval(row, measure) for measure in measures])
    header = [*labels, *(name.replace("_", "\n").replace("mwh", "MWh") for name in measures)]
    note = "± is a 95% interval. Volatility is in $/MWh. --json and --out have profits and more."
    if on_network and any(math.isnan(row["overloaded_mwh"]) for row in rows):
        note += f" {NOT_STORED_NOTE}"
    joined = any(scenario.market.joined_days > 1 for scenario in scenarios)
    unit = "runs of joined days, in $ a day" if joined else "days, in $"
    title = f"Means of {days:,} {unit}"
    return TextTable(title, header, cells, left=tuple(range(len(labels))), note=note)
