"""A comparison for each value of some scenario keys, all on the same days."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any

from tlmp_agents.measurement import summary
from tlmp_agents.measurement.comparison import Comparison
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
        lies: The same for each kind of lie alone.
        small_rows: One for each case, unit's small copy and rule, with its gain per MW.
        screen: Of a large fleet, the units' ranking in the first case, which holds for all.
        cases: Each case's values by swept key, and its own `Comparison`.

    Examples:
        >>> import tlmp_agents
        >>> swept = {"units.G3.cost": [28, 29]}
        >>> found = tlmp_agents.compare("g3", "G3", ["lmp-loc"], sweep=swept, lies=False)
        >>> found.figure().savefig("sweep.png")
        >>> [(values, round(own.rows[0]["gain"], 2)) for values, own in found.cases]
        [({'units.G3.cost': 28}, 1.3), ({'units.G3.cost': 29}, 0.6)]
    """

    cases: list[tuple[Row, Comparison]] = field(default_factory=list)

    @property
    def verdict(self) -> str:
        """Each case's answer in turn."""
        return " ".join(f"With {case_name(values)}: {own.verdict}" for values, own in self.cases)

    def figure(self) -> "Figure":
        """A Matplotlib figure of the gains against the first swept key, with a line by rule."""
        from tlmp_agents.plots.sweep import sweep_figure

        return sweep_figure(self.rows + self.small_rows, list(self.cases[0][0]))

    def _write(self, folder: Folder) -> None:
        from tlmp_agents.plots.figures import png

        super()._write(folder)
        folder.write("sweep.png", png(self.figure()))

    def _repr_html_(self) -> str:
        tables = {"Gains, $ a day": self.rows, "Small units, $ per MW a day": self.small_rows}
        keys, warned = list(self.cases[0][0]), summary.warnings_in(*self.rows, *self.small_rows)
        shown = {title: gain_table(rows, keys) for title, rows in tables.items() if rows}
        return html_of(shown, " ".join(summary.legend(warned)))


def case_name(values: Row) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())


class SweepJob:
    outputs = ("gains.csv", "lies.csv", "small.csv", "sweep.png")

    def __init__(
        self,
        sweep: Mapping[str, Sequence[Any]],
        experiment_with: Callable[[Row], Experiment],
        job_of: Callable[[Experiment], ComparisonJob],
    ) -> None:
        """`experiment_with` is given the values of a case. All cases are checked here."""
        self.sweep = swept_values(sweep)
        check_count("the swept cases", math.prod(map(len, self.sweep.values())), MAX_CASES)
        cases = [dict(zip(self.sweep, own, strict=True)) for own in product(*self.sweep.values())]
        self.jobs = [job_of(experiment_with(values)) for values in cases]
        self.scenarios = [job.experiment.system.given for job in self.jobs]
        self.labels = [{key: shown(value) for key, value in own.items()} for own in cases]
        # The default days depend on the scenario, so all cases get those of the slowest.
        plans = [job.experiment.sample for job in self.jobs]
        drawn = [plan for plan in plans if not plan.exact] or plans
        least = {key: min(getattr(p, key) for p in drawn) for key in ("search_days", "report_days")}
        for job, plan in zip(self.jobs, plans, strict=True):
            plan = plan if plan.exact else plan._replace(**least)
            job.experiment.sample = plan._replace(bids=min(each.bids for each in plans))
        self.typical = max(self.jobs, key=lambda job: not job.experiment.sample.exact)

    def summary(self) -> dict[str, Any]:
        """The bounds are by case, since they may follow a swept value."""
        bounds = [job.summary()["bounds"] for job in self.jobs]
        swept = {key: list(map(shown, values)) for key, values in self.sweep.items()}
        return self.typical.summary() | {"sweep": swept, "bounds": bounds}

    def run(self, runner: Runner) -> Sweep:
        cases: list[tuple[Row, Comparison]] = []
        for number, (label, job) in enumerate(zip(self.labels, self.jobs, strict=True), 1):
            screened = cases[0][1].screen if cases else None
            cases.append((label, job.run(runner.within(f"case {number}"), screened)))
        rows, lies, small_rows = (
            [label | row for label, own in cases for row in getattr(own, name)]
            for name in ("rows", "lies", "small_rows")
        )
        return Sweep(rows, lies, small_rows, cases[0][1].screen, cases)


def swept_values(sweep: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    if not isinstance(sweep, Mapping):
        raise InputError('sweep maps keys to values, as in {"forecast.error": [0.01, 0.03]}')
    found = {}
    for key, given in sweep.items():
        found[key] = values = plain(list(given) if isinstance(given, range) else given)
        if not (isinstance(values, list) and values):
            raise InputError(f"sweep {key} over a list of values, not {given!r}")
        if any(value in values[:i] for i, value in enumerate(values)):
            raise InputError(f"the sweep of {key} has a value twice")
    return found


def shown(value: Any) -> Any:
    """As a cell of a table, or a value that JSON can hold."""
    return str(value) if isinstance(value, list | dict) or value == math.inf else value
