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
from tlmp_agents.rl.training import PolicyTrial, TrainingJob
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


class Task(NamedTuple):
    half: str
    scenario: str
    unit: str
    rule: str
    algorithm: str
    start: str
    seed: int


def run(task: Task) -> dict[str, Any]:
    """What `tlmp-gym train --price-maker` does, but without learning where nothing is to be had."""
    began, experiment = time.process_time(), Experiment(task.scenario, [task.rule], seed=task.seed)
    trial = PolicyTrial(experiment, task.unit, False, None)
    fixed, seeds = trial.problem(1)[1], experiment.sample.report_seeds
    gains = experiment.backtest(trial.player, 1, [trial.setting], seeds).daily_gains(fixed[None])[
        0, 0
    ]
    result = {}
    if daily_mean(gains, experiment.system.calendar, seeds).sign > 0:
        result = (
            TrainingJob(trial, task.algorithm, None, False, None, task.start == "scratch")
            .run(1)
            .result
        )
    found = {key: result.get(key) for key in ("gain", "fixed_gain", "kept", "learner_gain")}
    return task._asdict() | found | {"seconds": time.process_time() - began}


def report(runs: pd.DataFrame) -> str:
    """A run has no share if its best fixed bid's gain cannot be told from zero.

    Where the optimiser's bid was kept, the share is that of the learner's last policy. A run from
    that bid which does not say what was kept has no share either.
    """
    runs = runs.reindex(columns=runs.columns.union(["kept", "learner_gain"]))
    learnt = (runs["start"] == "scratch") | (runs["kept"] == CHECKPOINT)
    own_gain = runs["gain"].where(learnt, runs["learner_gain"])
    runs = runs.assign(share=own_gain / runs["fixed_gain"]).dropna(subset="share")
    groups = runs.groupby(["algorithm", "start", "half"])
    table = groups.agg(
        runs=("share", "size"),
        median=("share", "median"),
        worst=("share", "min"),
        most_seconds=("seconds", "max"),
    )
    weak = runs[runs["share"] < 0.95].sort_values("share")[[*Task._fields, "share", "fixed_gain"]]
    return f"{table.round(2).to_string()}\n\nBelow 95%:\n{weak.round(2).to_string(index=False)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--algo", nargs="+", default=["ppo"])
    parser.add_argument("--start", nargs="+", choices=["scratch", "fixed"], default=["scratch"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--scenarios", nargs="+", help="only these")
    parser.add_argument("--jobs", type=int, default=worker_count(None))
    args = parser.parse_args()
    rows: list[Any] = pd.read_csv(args.out).to_dict("records") if args.out.exists() else []
    done = {tuple(row[key] for key in Task._fields) for row in rows}
    tasks = [
        Task(half, name, unit, rule, algorithm, start, seed)
        for seed, algorithm, start in product(args.seeds, args.algo, args.start)
        for half, names in HALVES.items()
        for name in names
        if name in (args.scenarios or names)
        for unit, rule in product(tlmp_gym.load_scenario(name).units, RULES)
    ]
    args.out.parent.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(args.jobs, multiprocessing.get_context("spawn")) as pool:
        for future in as_completed([pool.submit(run, task) for task in tasks if task not in done]):
            rows.append(future.result())
            write_atomically(args.out, pd.DataFrame(rows).to_csv(index=False))
    print(report(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
