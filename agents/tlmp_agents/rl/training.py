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
from tlmp_agents.measurement.kept import kept_name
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
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike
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
        policy: The `TrainedPolicy` that was kept. Unless the learner beat the optimiser's fixed bid
            or learnt from scratch, it makes that bid.
        curve: The learner's gain on the search days by the number of steps, beside the best fixed
            bid's.
        result: What was `kept`, its `gain` on fresh days, the `fixed_gain`, its `advantage` over
            that, and the `learner_gain` of the learner's last policy. Each figure has the ends of a
            95% interval. The keys are those of the command's JSON.

    Examples:
        >>> import tlmp_agents
        >>> list(tlmp_agents.train("g3", "G3", steps=1024).curve)
        ['steps', 'gain', 'fixed_gain']
    """

    policy: TrainedPolicy
    curve: pd.DataFrame
    result: Row

    def _repr_html_(self) -> str:
        row = self.result
        kept = kept_name(row["kept"], row["algorithm"], row["steps"])
        lines = {
            f"kept: {kept}": ("gain", row["warnings"]),
            f"{row['algorithm'].upper()} at its last step": (
                "learner_gain",
                row["learner_warnings"],
            ),
            "best fixed bid": ("fixed_gain", row["fixed_warnings"]),
            "kept, less best fixed bid": ("advantage", None),
        }
        cells = [
            [row[key], row[f"{key}_low"], row[f"{key}_high"], " ".join(warnings or ())]
            for key, warnings in lines.values()
        ]
        table = pd.DataFrame(cells, list(lines), ["gain", "low", "high", "warnings"])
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

    def result(
        self,
        policy: TrainedPolicy,
        problem: BiddingProblem,
        fixed: np.ndarray,
        last: TrainedPolicy | None = None,
    ) -> Row:
        """The `policy`, the `fixed` bid and a learner's `last` policy, on the same fresh days."""
        experiment = self.experiment
        player = self.player
        searched = problem._backtest.evaluator
        seeds = experiment.sample.report_seeds
        rule, price_taker = self.setting
        fresh = experiment.backtest(player, searched.workers, [self.setting], seeds)
        row: Row = {"unit": problem.unit, "rule": problem.rule.name, "price_taker": price_taker}
        row |= {"algorithm": policy.algorithm, "rebidding": policy.rebidding, "steps": policy.steps}
        row |= {"kept": policy._kept, "truthful_profit": float(fresh.truthful_profits[0])}
        fixed_gains = fresh.daily_gains(fixed[None])[0, 0]
        row |= self._estimate("fixed_gain", fixed_gains) | {"fixed_bid": player.as_bid(fixed)}
        # Each bidder is known by the prefix of its keys.
        policies = {"": policy}
        if last is not None:
            policies["learner_"] = last
            row["learner_steps"] = last.steps
        daily_bids = {"fixed_": fixed}
        for prefix, own in policies.items():
            seated = replace(own, price_taker=price_taker, _rule=rule)
            played = fresh.play_policy(seated)
            gains = played.profits[0, 0] - fresh.evaluator.truthful[0]
            row |= self._estimate(f"{prefix}gain", gains)
            row |= self._estimate(f"{prefix}advantage", gains - fixed_gains)
            bids = fresh.values_of(seated)
            row[f"{prefix}bid"] = player.as_bid(bids[0, 0] + (bids - bids[0, 0]).mean(axis=(0, 1)))
            if experiment.system.scenario.mitigation:
                row[f"{prefix}mitigated_share"] = float(played.mitigated.mean())
            if own.rebidding:  # the warnings are tests of a bid that holds all day
                row |= {f"{prefix}lmp_shift": None, f"{prefix}warnings": None}
            else:
                daily_bids[prefix] = bids
        choices = [(self.setting, bid) for bid in daily_bids.values()]
        tested = measure(experiment, player, choices, searched.workers, explain=False)
        for prefix, found in zip(daily_bids, tested, strict=True):
            row |= {prefix + key: found[key] for key in ("lmp_shift", "warnings")}
        if experiment.system.scenario.mitigation:
            row["fixed_mitigated_share"] = tested[0]["mitigated_share"]
        fallbacks = searched.fallbacks + fresh.evaluator.fallbacks
        return row | {"days": len(seeds), "fallbacks": fallbacks}

    def _estimate(self, key: str, daily: np.ndarray) -> Row:
        """The mean over the fresh days with its interval, and for a small unit also per MW."""
        seeds = self.experiment.sample.report_seeds
        row: Row = daily_mean(daily, self.experiment.system.calendar, seeds).named(key)
        return row | per_megawatt(self.player, row, key)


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
                if course.learning_curve:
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
        result = trial.result(policy, problem, fixed, course.last)
        result["from_scratch"] = self.from_scratch
        return Training(policy, _curve(course, fixed_gain), result)


def _curve(course: "Course", fixed_gain: float) -> pd.DataFrame:
    curve = pd.DataFrame(course.learning_curve, columns=["steps", "gain"])
    return curve.assign(fixed_gain=fixed_gain)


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
        >>> result = tlmp_agents.train("g3", "G3", "lmp-loc", steps=1024).result
        >>> result["kept"], round(result["gain"], 2)
        ('fixed_bid', 1.3)
    """
    experiment = Experiment(scenario, [rule], rivals, seed, days, search_days, None, engine, wide)
    experiment = experiment.with_small(unit) if small else experiment
    trial = PolicyTrial(experiment, unit, takes_prices(price_taker, small), bounds)
    return TrainingJob(trial, algorithm, steps, rebidding, tensorboard, from_scratch).run(workers)
