"""The `train` command: train a learner, and measure it against the best fixed bid."""

from types import SimpleNamespace

from tlmp_agents.measurement.bid_text import truth_of
from tlmp_agents.measurement.gains import Row
from tlmp_agents.plots.charts import curve_figure
from tlmp_agents.plots.figures import png
from tlmp_agents.rl.env_policy import kept_kind
from tlmp_agents.rl.policy import FILE_NAME, load_policy
from tlmp_agents.rl.training import TrainingJob
from tlmp_agents.rl.trial import PolicyTrial
from tlmp_agents.runs import old_formats
from tlmp_agents.runs.files import json_text
from tlmp_agents.runs.folder import Folder
from tlmp_cli import parsing
from tlmp_cli.notes import with_notes
from tlmp_cli.output import answer
from tlmp_cli.policy_tables import policy_tables
from tlmp_cli.running import experiment_of, open_folder, own_code, progress_bars

OUTPUTS = (FILE_NAME, "model.zip", "curve.csv", "curve.png", "result.json")
RECHECKED = ("truthful_profit", "gain", "gain_low", "fixed_gain", "fixed_bid")
FIXED_START_NOTE = "Learning started from the best fixed bid; --from-scratch does without."


def run(args: SimpleNamespace) -> None:
    experiment = experiment_of(args)
    bounds = parsing.bounds(args.bounds, [args.unit])
    if args.small:
        experiment = experiment.with_small(args.unit)
    price_taker = not (args.price_maker or args.small)
    trial = PolicyTrial(experiment, args.unit, price_taker, bounds.get(args.unit))
    job = TrainingJob(
        trial, args.algo, args.steps, args.rebidding, args.tensorboard, args.from_scratch
    )
    folder = open_folder(args, "train", job.summary(), [experiment.system.given], OUTPUTS)
    # Training again would give the same policy, and an interrupt would replace it with a worse one.
    stored = _stored_result(args, trial, folder) if folder else None
    result = stored or _train(job, folder, args.workers)
    parts = policy_tables(result, truth_of(trial.player))
    if not old_formats.has_last_policy(result):
        parts.append(old_formats.NO_LAST_POLICY_NOTE)
    if old_formats.started_from_fixed_bid(result):
        parts.append(FIXED_START_NOTE)
    parts.append(f"The policy is in {args.out}." if folder else "Add --out DIR to keep the policy.")
    answer(args.json, result, parts)


def _stored_result(args: SimpleNamespace, trial: PolicyTrial, folder: Folder) -> Row | None:
    """The result of a training that finished in this folder, or None if it is still to be done."""
    has_policy = (folder.path / FILE_NAME).exists()
    stored = folder.load_piece("result") if has_policy else None
    if not stored:
        folder.check_resumable()
        return None
    if own_code(args) and not folder.has_earlier_numbers:
        again = trial.result(load_policy(folder.path), args.workers)
        if any(json_text(again[key]) != json_text(stored[key]) for key in RECHECKED):
            raise folder.outdated()
    return old_formats.with_kept(stored, read_kept=lambda: kept_kind(load_policy(folder.path)))


def _train(job: TrainingJob, folder: Folder | None, workers: int | None) -> Row:
    with progress_bars() as progress:
        training = job.run(workers, folder, progress)
    result = with_notes(job.summary() | training.result)
    if folder:
        folder.write("curve.png", png(curve_figure(training.curve, result)))
        folder.write("result.json", json_text(result))
        folder.save_piece("result", result)
    return result
