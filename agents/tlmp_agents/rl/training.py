"""Training a policy, with checkpoints from which it can be resumed."""

import contextlib
import io
import os
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from tlmp_agents.measurement.gains import Row
from tlmp_agents.measurement.kept import kept_name
from tlmp_agents.rl import ALGORITHMS, require_rl
from tlmp_agents.rl.policy import FILE_NAME, TrainedPolicy
from tlmp_agents.rl.trial import PolicyTrial
from tlmp_agents.runs.files import csv_text
from tlmp_agents.runs.folder import Folder
from tlmp_agents.runs.runner import Progress, silent
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.sampling import check_count
from tlmp_gym.arguments import explained
from tlmp_gym.display import html_of, view_name
from tlmp_gym.envs.options import takes_prices
from tlmp_gym.errors import InputError, unknown
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike
from tlmp_gym.scenario.player import BoundsLike
from tlmp_gym.scenario.rivals import Strategy
from tlmp_gym.settlement.rules import RuleLike

# Modules that need PyTorch are imported only to train, since a saved policy is measured without it.
if TYPE_CHECKING:
    from stable_baselines3.common.logger import Logger

    from tlmp_agents.rl.learner import Course

CHECKPOINT_FILE = "checkpoint.pt"
MOST_STEPS = 10**9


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
        result = self.result
        kept = kept_name(result["kept"], result["algorithm"], result["steps"])
        last = f"{result['algorithm'].upper()} at its last step"

        def cells(key: str, warnings: list[str] | None) -> list[Any]:
            low = result[f"{key}_low"]
            high = result[f"{key}_high"]
            return [result[key], low, high, " ".join(warnings or ())]

        rows = {
            f"kept: {kept}": cells("gain", result["warnings"]),
            last: cells("learner_gain", result["learner_warnings"]),
            "best fixed bid": cells("fixed_gain", result["fixed_warnings"]),
            "kept, less best fixed bid": cells("advantage", warnings=None),
        }
        columns = ["gain", "low", "high", "warnings"]
        table = pd.DataFrame(list(rows.values()), index=list(rows), columns=columns)
        view = "small unit" if self.policy.small else view_name(result["price_taker"])
        return html_of({f"{result['unit']} under {result['rule']} as a {view}, $ a day": table})


class TrainingJob:
    """A training whose arguments have been checked, and which can be run or resumed."""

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
        check_count("steps", steps, MOST_STEPS)
        if rebidding and trial.player.periods > 1:
            raise InputError(
                "a policy that rebids takes no periods, since it bids in every interval"
            )
        require_rl()
        if tensorboard is not None and not find_spec("tensorboard"):
            raise InputError("logging to TensorBoard needs it installed: pip install tensorboard")
        from tlmp_agents.rl.learner import Learner

        self.trial = trial
        self.tensorboard = tensorboard
        self.from_scratch = from_scratch
        self.learner = Learner(algorithm, steps, rebidding)

    def summary(self) -> dict[str, Any]:
        """Return the settings of the job, as its folder and its JSON hold them."""
        trial = self.trial
        learner = self.learner
        return trial.experiment.summary() | {
            "unit": trial.player.label,
            "price_taker": trial.price_taker,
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
        """Train and measure a policy, going on from the folder's checkpoint if it has one."""
        from tlmp_agents.rl.learner import Course

        problem, _, fixed = self.trial.problem(workers)
        logger = self._logger()
        start = None if self.from_scratch else fixed.bid
        course = Course(self.learner, problem, fixed=start, workers=workers, logger=logger)
        fixed_gain = float(problem.gains(fixed.bid[None], course.days)[0])
        if folder:
            _resume(folder, course)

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

        policy = course.kept(budget=self.trial.experiment.sample.bids)
        if folder:
            _store(folder, course, fixed_gain)
            policy.save(folder.path / FILE_NAME)
        result = self.trial.result(policy, workers, last=course.last)
        result["from_scratch"] = self.from_scratch
        return Training(policy, _curve(course, fixed_gain), result)

    def _logger(self) -> "Logger":
        """Return a logger that writes to TensorBoard if that was asked for, and else nowhere."""
        from stable_baselines3.common.logger import Logger, make_output_format

        outputs = []
        if self.tensorboard:
            outputs.append(make_output_format("tensorboard", str(Path(self.tensorboard))))
        return Logger(folder=None, output_formats=outputs)


def _resume(folder: Folder, course: "Course") -> None:
    """Take up the folder's checkpoint, but refuse one that no longer scores what it did."""
    saved = folder.load_sealed(CHECKPOINT_FILE)
    if not saved:
        return
    course.resume(saved)
    if course.gain_of(course.best) != max(checkpoint.gain for checkpoint in course.curve):
        raise folder.outdated()


def _curve(course: "Course", fixed_gain: float) -> pd.DataFrame:
    curve = pd.DataFrame(course.learning_curve, columns=["steps", "gain"])
    return curve.assign(fixed_gain=fixed_gain)


def _store(folder: Folder, course: "Course", fixed_gain: float) -> None:
    folder.save_sealed(CHECKPOINT_FILE, course.save())
    course.best.save(folder.path / FILE_NAME)
    folder.write("curve.csv", csv_text(_curve(course, fixed_gain)))
    if course.model is not None:
        archive = io.BytesIO()
        course.model.save(archive)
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
    periods: int = 1,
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
    experiment = Experiment(
        scenario,
        [rule],
        rivals=rivals,
        seed=seed,
        days=days,
        search_days=search_days,
        engine=engine,
        wide=wide,
        periods=periods,
    )
    if small:
        experiment = experiment.with_small(unit)
    trial = PolicyTrial(experiment, unit, takes_prices(price_taker, small), bounds)
    job = TrainingJob(
        trial,
        algorithm=algorithm,
        steps=steps,
        rebidding=rebidding,
        tensorboard=tensorboard,
        from_scratch=from_scratch,
    )
    return job.run(workers)
