"""Training a policy, and measuring it against the best fixed bid on fresh days."""

import contextlib
import io
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tlmp_agents.measurement.gains import Row, measure, per_megawatt
from tlmp_agents.rl import ALGORITHMS, require_rl
from tlmp_agents.rl.policy import FILE_NAME, TrainedPolicy
from tlmp_agents.runs.files import csv_text
from tlmp_agents.runs.folder import Folder
from tlmp_agents.runs.runner import Progress, silent
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.optimiser import Optimiser
from tlmp_agents.search.problem import BiddingProblem
from tlmp_agents.search.sampling import check_count
from tlmp_agents.search.statistics import daily_mean
from tlmp_agents.search.trust import BidCheck
from tlmp_gym.arguments import explained
from tlmp_gym.display import html_of, view_name
from tlmp_gym.envs.game import takes_prices
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.readers.scenario_file import ScenarioLike
from tlmp_gym.scenario.player import BoundsLike
from tlmp_gym.scenario.rivals import Strategy
from tlmp_gym.settlement.rules import RuleLike

if TYPE_CHECKING:
    from tlmp_agents.rl.learner import Course

CHECKPOINT = "checkpoint.pt"


@dataclass(frozen=True)
class Training:
    """What `train` found, in dollars a day.

    Attributes:
        policy: The `TrainedPolicy`.
        curve: Its gain on the search days by the number of steps, beside the best fixed bid's.
        result: Its `gain`, the `fixed_gain` and its `advantage` over that on fresh days, each with
            the ends of a 95% interval. The keys are those of the command's JSON.

    Examples:
        >>> import tlmp_agents
        >>> list(tlmp_agents.train("g3", "G3", steps=1024).curve)
        ['steps', 'gain', 'fixed_gain']
    """

    policy: TrainedPolicy
    curve: pd.DataFrame
    result: Row

    def _repr_html_(self) -> str:
        row, ends = self.result, ("", "_low", "_high")
        names = {"gain": "policy", "fixed_gain": "best fixed bid", "advantage": "difference"}
        cells = [[row[key + end] for end in ends] for key in names]
        table = pd.DataFrame(cells, list(names.values()), ["gain", "low", "high"])
        table["warnings"] = [" ".join(row[k] or ()) for k in ("warnings", "fixed_warnings")] + [""]
        who = "small unit" if self.policy.small else view_name(row["price_taker"])
        return html_of({f"{row['unit']} under {row['rule']} as a {who}, $ a day": table})


class PolicyTrial:
    """A unit under one rule: its best fixed bid, and how a policy does beside it."""

    def __init__(
        self, experiment: Experiment, unit: str, price_taker: bool, bounds: BoundsLike | None
    ) -> None:
        experiment.expect_policies()
        self.experiment, self.player = experiment, experiment.player(unit, bounds)
        self.setting = experiment.rules[0], price_taker
        self._solved: tuple[BiddingProblem, np.ndarray] | None = None

    def problem(self, workers: int | None) -> tuple[BiddingProblem, np.ndarray]:
        """The problem on the search days, and its best fixed bid."""
        if self._solved is None:
            experiment = self.experiment
            backtest = experiment.backtest(self.player, workers, [self.setting])
            problem = BiddingProblem(backtest, 0, experiment.sample.seed, experiment.strategies)
            best = Optimiser(experiment.sample.bids).best(problem)
            check = BidCheck(experiment, backtest)
            self._solved = problem, check.confirmed(0, check.trusted(0, best))
        return self._solved

    def result(self, policy: TrainedPolicy, problem: BiddingProblem, fixed: np.ndarray) -> Row:
        experiment, player, searched = self.experiment, self.player, problem._backtest.evaluator
        system, seeds = experiment.system, experiment.sample.report_seeds
        fresh = experiment.backtest(player, searched.workers, [self.setting], seeds)
        policy = replace(policy, price_taker=self.setting[1], _rule=self.setting[0])
        played, bids = fresh.play_policy(policy), fresh.values_of(policy)
        gains = played.profits[0, 0] - fresh.evaluator.truthful[0]
        choices = [fixed] if policy.rebidding else [fixed, bids]
        fixed_gains = fresh.daily_gains(fixed[None])[0, 0]
        row: Row = {"unit": problem.unit, "rule": problem.rule.name, "price_taker": self.setting[1]}
        row |= {"algorithm": policy.algorithm, "rebidding": policy.rebidding, "steps": policy.steps}
        row["truthful_profit"] = float(fresh.truthful_profits[0])
        measures = {"gain": gains, "fixed_gain": fixed_gains, "advantage": gains - fixed_gains}
        for name, daily in measures.items():
            row |= daily_mean(daily, system.calendar, seeds).named(name)
        row |= per_megawatt(player, row, *measures)
        row |= {
            "bid": player.as_bid(bids[0, 0] + (bids - bids[0, 0]).mean(axis=(0, 1))),
            "fixed_bid": player.as_bid(fixed),
        }
        tested = measure(
            experiment, player, [(self.setting, bid) for bid in choices], searched.workers, False
        )
        for key in ("lmp_shift", "warnings"):
            row |= {key: tested[1][key] if tested[1:] else None, f"fixed_{key}": tested[0][key]}
        if system.scenario.mitigation:
            row["mitigated_share"] = float(played.mitigated.mean())
            row["fixed_mitigated_share"] = tested[0]["mitigated_share"]
        fallbacks = searched.fallbacks + fresh.evaluator.fallbacks
        return row | {"days": len(seeds), "fallbacks": fallbacks}


class TrainingJob:
    def __init__(
        self,
        trial: PolicyTrial,
        algorithm: str,
        steps: int | None,
        rebidding: bool,
        tensorboard: str | os.PathLike[str] | None,
        from_scratch: bool = False,
    ) -> None:
        if algorithm not in ALGORITHMS:
            raise unknown("algorithm", algorithm, ALGORITHMS)
        check_count("steps", steps, 10**9)
        require_rl()
        if tensorboard is not None and not find_spec("tensorboard"):
            raise InputError("logging to TensorBoard needs it installed: pip install tensorboard")
        from tlmp_agents.rl.learner import Learner

        self.trial, self.tensorboard, self.from_scratch = trial, tensorboard, from_scratch
        self.learner = Learner(algorithm, steps, rebidding)

    def summary(self) -> dict[str, Any]:
        trial, learner = self.trial, self.learner
        return trial.experiment.summary() | {
            "unit": trial.player.label,
            "price_taker": trial.setting[1],
            "bounds": trial.player.bounds,
            "algorithm": learner.algorithm,
            "most_steps": learner.total_steps(trial.experiment.system, self.from_scratch),
            "rebidding": learner.rebidding,
            "asked_steps": learner.steps,
            "from_scratch": self.from_scratch,
        }

    def run(
        self, workers: int | None, folder: Folder | None = None, progress: Progress = silent
    ) -> Training:
        """Train, going on from the folder's checkpoint if it has one."""
        from stable_baselines3.common.logger import Logger, make_output_format

        from tlmp_agents.rl.learner import Course

        trial, experiment = self.trial, self.trial.experiment
        problem, fixed = trial.problem(workers)
        logs = [str(Path(self.tensorboard))] if self.tensorboard else []
        logger = Logger(None, [make_output_format("tensorboard", path) for path in logs])
        course = Course(self.learner, problem, None if self.from_scratch else fixed, logger)
        fixed_gain = float(course.problem._score(fixed[None])[0])
        if folder and (saved := folder.load_sealed(CHECKPOINT)):
            course.resume(saved)
            if course.gain_of(course.best) != max(gain for _, gain in course.curve):
                raise folder.outdated()
        with contextlib.closing(logger):
            for _ in course.lessons():
                steps, gain = course.curve[-1]
                logger.record("search_days/gain", gain)
                logger.record("search_days/fixed_gain", fixed_gain)
                logger.dump(steps)
                if folder:
                    _store(folder, course, fixed_gain)
                progress("training", min(steps, course.total), course.total)
        policy = course.kept(BidCheck(experiment, course.problem._backtest))
        if folder:
            _store(folder, course, fixed_gain)
            policy.save(folder.path / FILE_NAME)
        result = trial.result(policy, problem, fixed) | {"from_scratch": self.from_scratch}
        return Training(policy, _curve(course, fixed_gain), result)


def _curve(course: "Course", fixed_gain: float) -> pd.DataFrame:
    return pd.DataFrame(course.curve, columns=["steps", "gain"]).assign(fixed_gain=fixed_gain)


def _store(folder: Folder, course: "Course", fixed_gain: float) -> None:
    folder.save_sealed(CHECKPOINT, course.save())
    course.best.save(folder.path / FILE_NAME)
    folder.write("curve.csv", csv_text(_curve(course, fixed_gain)))
    if course.model is not None:
        course.model.save(archive := io.BytesIO())
        folder.write("model.zip", archive.getvalue())


@explained(
    algorithm='"ppo", "sac" or "td3", from Stable-Baselines3.',
    rebidding="Bid before every interval, and not once a day.",
    from_scratch="Do not start from the best fixed bid.",
    tensorboard="A folder to log the learning curve to.",
)
def train(
    scenario: ScenarioLike,
    unit: str,
    rule: RuleLike = "lmp-loc",
    price_taker: bool | None = None,
    *,
    algorithm: str = "ppo",
    rebidding: bool = False,
    from_scratch: bool = False,
    small: bool = False,
    wide: bool = False,
    bounds: BoundsLike | None = None,
    rivals: Mapping[str, Strategy] | None = None,
    steps: int | None = None,
    seed: int = 0,
    days: int | None = None,
    search_days: int | None = None,
    tensorboard: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    engine: str = "auto",
) -> Training:
    """Train a policy for one unit, and measure it against the best fixed bid on fresh days.

    Returns:
        The `Training`.

    Examples:
        >>> import tlmp_agents
        >>> round(tlmp_agents.train("g3", "G3", "lmp-loc", steps=1024).result["gain"], 2)
        1.3
    """
    experiment = Experiment(scenario, [rule], rivals, seed, days, search_days, None, engine, wide)
    experiment = experiment.with_small(unit) if small else experiment
    trial = PolicyTrial(experiment, unit, takes_prices(price_taker, small), bounds)
    return TrainingJob(trial, algorithm, steps, rebidding, tensorboard, from_scratch).run(workers)
