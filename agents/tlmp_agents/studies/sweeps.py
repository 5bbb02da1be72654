"""A comparison for each value of some scenario keys, all on the same days."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any

from tlmp_agents.measurement import summary
from tlmp_agents.measurement.comparison import Comparison, write_comparison
from tlmp_agents.measurement.gains import Row, gain_table
from tlmp_agents.runs.folder import Folder
from tlmp_agents.runs.runner import Runner
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.search.sampling import check_count
from tlmp_agents.studies.comparison_job import ComparisonJob
from tlmp_gym.display import html_of
from tlmp_gym.errors import InputError
from tlmp_gym.readers.scenario_files.toml_file import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_CASES = 1_000


@dataclass(frozen=True)
class Sweep(Comparison):
    """What `compare` found with `sweep`, in dollars a day. Each row also has the swept keys.

    Attributes:
        rows: One for each case, unit, rule, and price taker or maker.
        lies: The same for each kind of misreport alone.
        small_rows: One for each case, unit's small copy and rule, with its gain per MW.
        screen: Of a large fleet, the units' ranking in the first case, which holds for all.
        cases: Each case's values by swept key, and its own `Comparison`.
        market: The name of the scenario.
        truth: That of the first case. Each case has its own.

    Examples:
        >>> import tlmp_agents
        >>> swept = {"units.G3.cost": [28, 29]}
        >>> found = tlmp_agents.compare("g3", "G3", ["lmp-loc"], sweep=swept, lies=False)
        >>> found.figure().savefig("sweep.png")
        >>> [(values, round(own.rows[0]["gain"], 2)) for values, own in found.cases]
        [({'units.G3.cost': 28}, 1.3), ({'units.G3.cost': 29}, 0.6)]
    """

    cases: list[tuple[Row, Comparison]] = field(default_factory=list)
    market: str = "The market"

    @property
    def verdict(self) -> str:
        """Each case's answer in turn."""
        return " ".join(f"With {case_name(values)}: {case.verdict}" for values, case in self.cases)

    def figure(self) -> "Figure":
        """A Matplotlib figure of the gains against the first swept key, with a line by rule."""
        from tlmp_agents.plots.sweep import sweep_figure

        return sweep_figure(self.rows + self.small_rows, swept_keys(self), self.market)

    def _repr_html_(self) -> str:
        tables = {"Gains, $ a day": self.rows, "Small units, $ per MW a day": self.small_rows}
        keys = swept_keys(self)
        titled = {title: gain_table(rows, keys) for title, rows in tables.items() if rows}
        warnings = summary.warnings_in(*self.rows, *self.small_rows)
        return html_of(titled, " ".join(summary.legend(warnings)))


def swept_keys(result: Sweep) -> list[str]:
    """The scenario keys that were swept, in the order in which they were given."""
    first_values, _ = result.cases[0]
    return list(first_values)


def write_sweep(result: Sweep, folder: Folder) -> None:
    """Write the tables of all cases together, and the sweep's picture."""
    from tlmp_agents.plots.figures import png

    write_comparison(result, folder)
    folder.write("sweep.png", png(result.figure()))


def case_name(values: Row) -> str:
    """A case's swept values in words, such as "forecast.error = 0.03"."""
    return ", ".join(f"{key} = {value}" for key, value in values.items())


class SweepJob:
    """A comparison for each combination of swept values. All cases are checked before any runs.

    Args:
        sweep: The values to try, by dotted key.
        experiment_with: Makes a case's experiment from its values.
        job_of: Makes the comparison for an experiment.

    Attributes:
        typical: The job whose settings stand for all: the first with random days, or the first.
    """

    outputs = ("gains.csv", "lies.csv", "small.csv", "sweep.png")

    def __init__(
        self,
        sweep: Mapping[str, Sequence[Any]],
        experiment_with: Callable[[Row], Experiment],
        job_of: Callable[[Experiment], ComparisonJob],
    ) -> None:
        self.sweep = swept_values(sweep)
        check_count("the swept cases", math.prod(map(len, self.sweep.values())), MAX_CASES)
        combinations = product(*self.sweep.values())
        cases = [dict(zip(self.sweep, values, strict=True)) for values in combinations]
        self.jobs = [job_of(experiment_with(case)) for case in cases]
        self.scenarios = [job.experiment.system.given for job in self.jobs]
        self.labels = [{key: shown(value) for key, value in case.items()} for case in cases]
        _equalise_samples([job.experiment for job in self.jobs])
        random_jobs = [job for job in self.jobs if not job.experiment.sample.exact]
        self.typical = random_jobs[0] if random_jobs else self.jobs[0]

    def summary(self) -> dict[str, Any]:
        """The run's settings. The bounds are by case, since they may follow a swept value."""
        bounds = [job.summary()["bounds"] for job in self.jobs]
        swept = {key: list(map(shown, values)) for key, values in self.sweep.items()}
        return self.typical.summary() | {"sweep": swept, "bounds": bounds}

    def run(self, runner: Runner) -> Sweep:
        """Run the cases in turn. The first one's screen chooses the units for all."""
        cases = []
        ranking: list[Row] = []
        for number, (label, job) in enumerate(zip(self.labels, self.jobs, strict=True), start=1):
            case = job.run(runner.within(f"case {number}"), screened=ranking)
            if number == 1:
                ranking = case.screen
            cases.append((label, case))
        _, first_case = cases[0]
        return Sweep(
            rows=[label | row for label, case in cases for row in case.rows],
            lies=[label | row for label, case in cases for row in case.lies],
            small_rows=[label | row for label, case in cases for row in case.small_rows],
            screen=ranking,
            cases=cases,
            market=self.scenarios[0].name,
            truth=first_case.truth,
        )


def _equalise_samples(experiments: Sequence[Experiment]) -> None:
    """Give all cases the days and budget of the slowest, since the defaults depend on the scenario.

    A case in which nothing is random keeps its own days, since they give exact figures.
    """
    samples = [experiment.sample for experiment in experiments]
    random_samples = [sample for sample in samples if not sample.exact]
    bids = min(sample.bids for sample in samples)
    search_days = min(sample.search_days for sample in random_samples or samples)
    report_days = min(sample.report_days for sample in random_samples or samples)
    for experiment in experiments:
        sample = experiment.sample._replace(bids=bids)
        if not sample.exact:
            sample = sample._replace(search_days=search_days, report_days=report_days)
        experiment.sample = sample


def swept_values(sweep: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    """Check a user's sweep, and return each key's values as a plain list."""
    if not isinstance(sweep, Mapping):
        raise InputError('sweep maps keys to values, as in {"forecast.error": [0.01, 0.03]}')
    swept = {}
    for key, given in sweep.items():
        values = plain(list(given) if isinstance(given, range) else given)
        if not (isinstance(values, list) and values):
            raise InputError(f"sweep {key} over a list of values, not {given!r}")
        if any(value in values[:i] for i, value in enumerate(values)):
            raise InputError(f"the sweep of {key} has a value twice")
        swept[key] = values
    return swept


def shown(value: Any) -> Any:
    """A swept value as a table's cell and JSON can hold it: lists, tables and inf become text."""
    return str(value) if isinstance(value, list | dict) or value == math.inf else value
