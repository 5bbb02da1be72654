"""How much each unit can gain under each rule."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tlmp_agents.measurement.comparison import Comparison, write_comparison
from tlmp_agents.runs.opening import FolderLike, runner_for
from tlmp_agents.search.experiment import Experiment
from tlmp_agents.studies.agents import AGENTS, Agent
from tlmp_agents.studies.comparison_job import ComparisonJob
from tlmp_agents.studies.screening import LARGE_FLEET, TOP
from tlmp_agents.studies.sweeps import Sweep, SweepJob, write_sweep
from tlmp_gym.arguments import PLAYERS, explained
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike, load_scenario
from tlmp_gym.scenario.player import BoundsLike
from tlmp_gym.scenario.rivals import Strategy
from tlmp_gym.settlement.rules import DEFAULT_RULES, RuleLike, get_rules


@explained(
    units="The units to search for, one at a time. By default, all that are not among `rivals`.",
    agent=f"A `Bidder`, or the name of one: {', '.join(AGENTS)}. It may also be a policy from "
    "`as_policy` or `load_policy`, which brings its own unit, bounds and periods.",
    bounds=PLAYERS["bounds"],
    top=f"Search only so many units, the best of a cheap screen. By default {TOP}, if `units` is "
    f"not given and there are over {LARGE_FLEET}.",
    sweep='Lists of values by dotted key, as in {"forecast.error": [0.01, 0.03]}. The comparison '
    "is made for each combination, on the same days.",
    lies="Also search each kind of misreport alone: cost, ramp, capacity and SOC.",
    small="Also search for each unit's small copy, which has no market power.",
)
def compare(
    scenario: ScenarioLike,
    units: Sequence[str] | str | None = None,
    rules: Iterable[RuleLike] = DEFAULT_RULES,
    *,
    agent: Agent = "auto",
    bounds: Mapping[str, BoundsLike] | None = None,
    rivals: Mapping[str, Strategy] | None = None,
    lies: bool = True,
    small: bool = True,
    top: int | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    wide: bool = False,
    periods: int = 1,
    seed: int = 0,
    days: int | None = None,
    search_days: int | None = None,
    budget: int | None = None,
    steps: int | None = None,
    workers: int | None = None,
    engine: str = "auto",
    out: FolderLike | None = None,
    cluster: str | None = None,
    spot_check: bool = False,
) -> Comparison:
    """Search for each unit's best bid under each rule, and measure its gain on fresh days.

    Returns:
        The `Comparison`, which with `sweep` is a `Sweep`.

    Examples:
        >>> import tlmp_agents
        >>> best = tlmp_agents.compare("g3", "G3", ["lmp-loc"]).rows[0]
        >>> best["bid"], round(best["gain"], 2)
        ({'cost': 29.9, 'ramp': 0.5}, 1.3)
    """
    rules = get_rules(rules)

    def experiment_with(values: Mapping[str, Any]) -> Experiment:
        return Experiment(
            load_scenario(scenario, values),
            rules,
            rivals=rivals,
            seed=seed,
            days=days,
            search_days=search_days,
            budget=budget,
            engine=engine,
            wide=wide,
            periods=periods,
        )

    def job_of(experiment: Experiment) -> ComparisonJob:
        return ComparisonJob(
            experiment,
            units=units,
            bounds=bounds,
            agent=agent,
            steps=steps,
            lies=lies,
            small=small,
            top=top,
        )

    job = SweepJob(sweep, experiment_with, job_of) if sweep else job_of(experiment_with({}))
    settings = {"kind": "compare", **job.summary()}
    settings["agent"] = agent if isinstance(agent, str) else ""
    with runner_for(
        settings,
        scenarios=job.scenarios,
        outputs=job.outputs,
        rules=rules,
        rivals=dict(rivals or {}),
        workers=workers,
        out=out,
        cluster=cluster,
        spot_check=spot_check,
        bidder=agent,
    ) as runner:
        result = job.run(runner)
        if runner.folder and isinstance(result, Sweep):
            write_sweep(result, runner.folder)
        elif runner.folder:
            write_comparison(result, runner.folder)
    return result
