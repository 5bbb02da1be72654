from types import SimpleNamespace

from tlmp_agents.measurement.gains import Row
from tlmp_agents.plots.charts import curve_figure
from tlmp_agents.plots.figures import png
from tlmp_agents.rl.policy import FILE_NAME, kept_kind, load_policy
from tlmp_agents.rl.training import PolicyTrial, TrainingJob
from tlmp_agents.runs.files import json_text
from tlmp_agents.runs.folder import Folder
from tlmp_cli import parsing
from tlmp_cli.notes import with_notes
from tlmp_cli.output import answer, fallback_note
from tlmp_cli.policy_tables import policy_tables
from tlmp_cli.running import experiment_of, open_folder, own_code, progress_bars

OUTPUTS = (FILE_NAME, "model.zip", "curve.csv", "curve.png", "result.json")
RECHECKED = ("truthful_profit", "gain", "gain_low", "fixed_gain", "fixed_bid")
UNMEASURED_NOTE = (
    "The release that stored this result did not measure the learner's last policy. For that, "
    "choose another --out."
)


def run(args: SimpleNamespace) -> None:
    experiment, bounds = experiment_of(args), parsing.bounds(args.bounds, [args.unit])
    experiment = experiment.with_small(args.unit) if args.small else experiment
    price_taker = not (args.price_maker or args.small)
    trial = PolicyTrial(experiment, args.unit, price_taker, bounds.get(args.unit))
    job = TrainingJob(
        trial, args.algo, args.steps, args.rebidding, args.tensorboard, args.from_scratch
    )
    folder = open_folder(args, "train", job.summary(), [experiment.system.given], OUTPUTS)
    # Training again would give the same policy, and an interrupt would replace it with a worse one.
    stored = folder.load_piece("result") if folder and (folder.path / FILE_NAME).exists() else None
    if folder and folder.reads_back and not stored:
        raise folder.unfinished()
    if folder and stored and own_code(args) and not folder.reads_back:
        again = trial.result(load_policy(folder.path), *trial.problem(args.workers))
        if any(json_text(again[key]) != json_text(stored[key]) for key in RECHECKED):
            raise folder.outdated()
    if folder and stored and "kept" not in stored:  # an earlier release did not say
        stored["kept"] = kept_kind(load_policy(folder.path))
    result = stored or _train(job, folder, args.workers)
    where = f"The policy is in {args.out}." if folder else "Add --out DIR to keep the policy."
    start = "Learning started from the best fixed bid; --from-scratch does without."
    start *= not result.get("from_scratch", True)
    note = fallback_note(result["fallbacks"], args.engine)
    unmeasured = "" if "learner_gain" in result else UNMEASURED_NOTE
    answer(args.json, result, [*policy_tables(result), unmeasured, start, note, where])


def _train(job: TrainingJob, folder: Folder | None, workers: int | None) -> Row:
    with progress_bars() as progress:
        training = job.run(workers, folder, progress)
    result = with_notes(job.summary() | training.result)
    if folder:
        folder.write("curve.png", png(curve_figure(training.curve, result)))
        folder.write("result.json", json_text(result))
        folder.save_piece("result", result)
    return result
