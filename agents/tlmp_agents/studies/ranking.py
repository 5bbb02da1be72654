"""Which rule can be gamed least in a market."""

from collections.abc import Iterable

from tlmp_agents.measurement.ranking import Ranking, write_ranking
from tlmp_agents.runs.opening import FolderLike, runner_for
from tlmp_agents.studies.ranking_job import RANKED_RULES, RankingJob
from tlmp_gym.arguments import explained
from tlmp_gym.readers.scenario_files.scenario_file import ScenarioLike
from tlmp_gym.settlement.rules import RuleLike, get_rules


@explained(
    rules='Each a `Rule` or its name. By default "lmp", "lmp-loc", "tlmp", "lmp-make-whole", '
    '"pay-as-bid" and "vcg".',
    tests='Some of "daily", "hourly", "hourly-mitigated" and "fleet-mitigated". By default, all.',
    small_only="Leave out the test of the market's own units.",
    search_days="How many other days bids are searched on. By default up to 16.",
    budget="The most bids that one search may try. By default up to 2,000 in the daily test, and "
    "6,000 in the others.",
)
def rank(
    scenario: ScenarioLike,
    rules: Iterable[RuleLike] = RANKED_RULES,
    *,
    tests: Iterable[str] | str | None = None,
    small_only: bool = False,
    seed: int = 0,
    days: int | None = None,
    search_days: int | None = None,
    budget: int | None = None,
    workers: int | None = None,
    engine: str = "auto",
    out: FolderLike | None = None,
    cluster: str | None = None,
    spot_check: bool = False,
) -> Ranking:
    """Rank the rules by the most that a unit can gain under each, in each of four tests.

    Three tests add a unit that is too small to move prices. It makes one bid a day, or one for each
    hour, or one for each hour under mitigation. In the fourth, the market's own units bid under
    mitigation. Every run begins with a warm-up.

    Returns:
        The `Ranking`.

    Examples:
        >>> import tlmp_agents
        >>> ranking = tlmp_agents.rank("g3", ["vcg", "pay-as-bid"], tests=["hourly"], budget=100)
        >>> {row["rule"]: row["rank"] for row in ranking.rows}
        {'vcg': 1, 'pay-as-bid': 2}
    """
    rules = get_rules(rules)
    job = RankingJob(
        scenario,
        rules,
        tests=tests,
        small_only=bool(small_only),
        seed=seed,
        days=days,
        search_days=search_days,
        budget=budget,
        engine=engine,
    )
    with runner_for(
        {"kind": "rank", **job.summary()},
        scenarios=job.scenarios,
        outputs=job.outputs,
        rules=rules,
        rivals={},
        workers=workers,
        out=out,
        cluster=cluster,
        spot_check=spot_check,
    ) as runner:
        ranking = job.run(runner)
        if runner.folder:
            write_ranking(ranking, runner.folder)
    return ranking
