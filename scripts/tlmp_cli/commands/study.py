from types import SimpleNamespace
from typing import Any

from tlmp_agents.plots.charts import STUDY_PANELS, study_figure
from tlmp_agents.plots.figures import png
from tlmp_agents.studies.monte_carlo import TABLES, StudyJob
from tlmp_cli import parsing
from tlmp_cli.output import NOT_STORED_NOTE, TextTable, answer, fallback_note, with_interval
from tlmp_cli.running import rules_of, runner_of

OUTPUTS = (*(f"{name}.csv" for name in TABLES), *(f"{name}.png" for name in STUDY_PANELS))
SHOWN = ("generator_loc", "store_loc", "operator_surplus", "consumer_payment", "price_volatility")
SHOWN_ON_A_NETWORK = (*SHOWN, "unserved_mwh", "overloaded_mwh")


def run(args: SimpleNamespace) -> None:
    sweep, changes = parsing.sweep(args.sweep), parsing.changes(args.changes)
    job = StudyJob(
        args.scenarios, sweep, rules_of(args), args.seed, args.days, args.engine, changes
    )
    scenarios = [case.system.scenario for case in job.cases]
    with runner_of(args, "study", job.summary(), scenarios, OUTPUTS) as runner:
        study = job.run(runner)
    if folder := runner.folder:
        study._write(folder)
        for measure in STUDY_PANELS:
            folder.write(f"{measure}.png", png(study_figure(study.summary, measure, list(sweep))))
    rows: list[Any] = study.summary.to_dict("records")
    labels = ["scenario", *sweep, "rule"]
    on_network = any(scenario.lines for scenario in scenarios)
    shown = SHOWN_ON_A_NETWORK if on_network else SHOWN
    cells = [
        [*(str(row[key]) for key in labels), *(with_interval(row, m) for m in shown)]
        for row in rows
    ]
    header = [*labels, *(name.replace("_", "\n").replace("mwh", "MWh") for name in shown)]
    note = "± is a 95% interval. Volatility is in $/MWh. --json and --out have profits and more."
    if on_network and study.summary["overloaded_mwh"].isna().any():
        note += f" {NOT_STORED_NOTE}"
    joined = any(scenario.market.joined_days > 1 for scenario in scenarios)
    unit = "runs of joined days, in $ a day" if joined else "days, in $"
    table = TextTable(
        f"Means of {args.days:,} {unit}", header, cells, tuple(range(len(labels))), note
    )
    fallbacks = int(study.summary.groupby(labels[:-1])["fallbacks"].max().sum())
    document = job.summary() | {"rows": rows, "fallbacks": fallbacks}
    answer(args.json, document, [table, fallback_note(fallbacks, args.engine)])
