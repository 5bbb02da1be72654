"""The share of the best fixed bid's gain that learners reach, on every built-in unit that has one.

python scripts/learning_benchmark.py OUT.csv [--algo ppo] [--seeds 0 1 2] [--start scratch] ...

A task is a unit as a price maker under `lmp-loc` or `tlmp`. Runs are added to OUT.csv as they end,
and those already in it are skipped. Each run has one core, and its processor time is reported.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import tlmp_gym
from tlmp_agents.measurement.kept import CHECKPOINT
from tlmp_agents.rl.training import TrainingJob
from tlmp_agents.rl.trial import PolicyTrial
from tlmp_agents.runs.files import write_atomically
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.statistics import daily_mean
from tlmp_gym.threads import worker_count

# The presets may be tuned on the first half only.
HALVES = {
    "tuning": ("g3", "case3", "case4", "flexible-demand"),
    "held out": ("case1", "case2", "solar-ramp", "mild-and-peak", "pjm5"),
}
RULES = ("lmp-loc", "tlmp")
# The report lists every run that reaches less than this share of the best fixed bid's gain.
WEAK_SHARE = 0.95


class LearningTask(NamedTuple):
    """One training run. Its fields are the first columns of the CSV file."""

    half: str  # This is a key of HALVES.
    scenario: str
    unit: str
    rule: str
    algorithm: str
    start: str  # The learner starts from "scratch", or from the best "fixed" bid.
    seed: int


def fixed_bid_pays(experiment: Experiment, trial: PolicyTrial) -> bool:
    """Return whether the best fixed bid's gain on the report days is clearly above zero."""
    fixed_bid = trial.problem(workers=1).fixed.bid
    seeds = experiment.sample.report_seeds
    backtest = experiment.backtest(trial.player, workers=1, settings=[trial.setting], seeds=seeds)
    # The gains come by [setting, candidate, run], and there is one setting and one candidate.
    ((gains,),) = backtest.daily_gains(fixed_bid[None])
    return daily_mean(gains, experiment.system.calendar, seeds).sign > 0


def run_task(task: LearningTask) -> dict[str, Any]:
    """Train as `tlmp-gym train --price-maker` does, and return the task's row of the CSV file.

    Where the best fixed bid gains nothing, training is skipped and the results are left empty.
    """
    began = time.process_time()
    experiment = Experiment(task.scenario, rules=[task.rule], seed=task.seed)
    trial = PolicyTrial(experiment, task.unit, price_taker=False, bounds=None)
    result: dict[str, Any] = {}
    if fixed_bid_pays(experiment, trial):
        job = TrainingJob(
            trial,
            algorithm=task.algorithm,
            steps=None,
            rebidding=False,
            tensorboard=None,
            from_scratch=task.start == "scratch",
        )
        result = job.run(workers=1).result
    row = task._asdict()
    for column in ("gain", "fixed_gain", "kept", "learner_gain"):
        row[column] = result.get(column)
    row["seconds"] = time.process_time() - began
    return row


def report(runs: pd.DataFrame) -> str:
    """Return a table of the shares that the runs reached, and a list of the weak runs.

    A run's share is the learner's gain divided by the best fixed bid's. Where training kept the
    optimiser's bid, the learner's gain is that of its last policy.

    A run has no share if the best fixed bid's gain cannot be told from zero. Nor has a run that
    started from that bid and does not say what was kept.
    """
    # A file that lacks these two columns gets them, empty.
    runs = runs.reindex(columns=runs.columns.union(["kept", "learner_gain"]))
    kept_learner = (runs["start"] == "scratch") | (runs["kept"] == CHECKPOINT)
    learner_gain = runs["gain"].where(kept_learner, other=runs["learner_gain"])
    runs = runs.assign(share=learner_gain / runs["fixed_gain"]).dropna(subset="share")
    groups = runs.groupby(["algorithm", "start", "half"])
    table = groups.agg(
        runs=("share", "size"),
        median=("share", "median"),
        worst=("share", "min"),
        most_seconds=("seconds", "max"),
    )
    weak_runs = runs[runs["share"] < WEAK_SHARE].sort_values("share")
    weak_runs = weak_runs[[*LearningTask._fields, "share", "fixed_gain"]]
    table_text = table.round(2).to_string()
    weak_text = weak_runs.round(2).to_string(index=False)
    return f"{table_text}\n\nBelow {WEAK_SHARE:.0%}:\n{weak_text}"


def all_tasks(args: argparse.Namespace) -> list[LearningTask]:
    """Return the tasks that the command line asks for, one seed after another."""
    tasks = []
    for seed, algorithm, start in product(args.seeds, args.algo, args.start):
        for half, scenarios in HALVES.items():
            for scenario in scenarios:
                if args.scenarios and scenario not in args.scenarios:
                    continue
                for unit, rule in product(tlmp_gym.load_scenario(scenario).units, RULES):
                    tasks.append(LearningTask(half, scenario, unit, rule, algorithm, start, seed))
    return tasks


def main() -> None:
    """Run the tasks that are not yet in the CSV file, and print the report on all of its runs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--algo", nargs="+", default=["ppo"])
    parser.add_argument("--start", nargs="+", choices=["scratch", "fixed"], default=["scratch"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--scenarios", nargs="+", help="only these")
    parser.add_argument("--jobs", type=int, default=worker_count(None))
    args = parser.parse_args()

    rows: list[Any] = []
    if args.out.exists():
        rows = pd.read_csv(args.out).to_dict("records")
    done = {LearningTask(*(row[field] for field in LearningTask._fields)) for row in rows}
    pending = [task for task in all_tasks(args) if task not in done]

    args.out.parent.mkdir(parents=True, exist_ok=True)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(max_workers=args.jobs, mp_context=context) as pool:
        futures = [pool.submit(run_task, task) for task in pending]
        for future in as_completed(futures):
            rows.append(future.result())
            # The file is saved after every run, so that an interrupted benchmark can go on.
            write_atomically(args.out, pd.DataFrame(rows).to_csv(index=False))
    print(report(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
