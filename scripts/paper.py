"""Repeat the study of Chen and Tong: run it, draw its figures, and test its claims.

python scripts/paper.py OUT [DAYS]
"""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

import tlmp_agents
import tlmp_gym
from tlmp_agents.plots.charts import STUDY_PANELS, draw_means
from tlmp_agents.plots.figures import new_figure, png
from tlmp_agents.runs.files import write_atomically
from tlmp_agents.search.statistics import NEGLIGIBLE, Estimate, mean_of
from tlmp_cli.output import number, with_interval
from tlmp_gym.arrays import Floats

CASES = ("case1", "case2", "case3", "case4")
ERRORS = (0.001, 0.005, 0.01, 0.03)
RULES = ("lmp-loc", "tlmp")
BY_DISPATCH = (("case1", "case2"), ("case3", "case4"))  # deterministic, then stochastic
BY_STORE = (("case1", "case3"), ("case2", "case4"))  # without, then with


class Days:
    """The study's daily figures. Every case has the same days, so differences are paired."""

    def __init__(self, table: pd.DataFrame) -> None:
        shortage_price = tlmp_gym.load_scenario("case1").market.shortage_price
        table = table.assign(cost=table["production_cost"] + shortage_price * table["unserved_mwh"])
        self._groups = table.groupby(["scenario", "forecast.error", "forecast.centre", "rule"])

    def of(self, measure: str, case: str, error: float, rule: str, centre: str = "truth") -> Floats:
        return self._groups.get_group((case, error, centre, rule))[measure].to_numpy()

    def levels(self, measure: str, rule: str, cases: Sequence[str] = CASES) -> list[Estimate]:
        return [mean_of(self.of(measure, case, error, rule)) for case in cases for error in ERRORS]

    def rises(self, measure: str, rule: str, pairs: Sequence[tuple[str, str]]) -> list[Estimate]:
        return [
            mean_of(self.of(measure, second, error, rule) - self.of(measure, first, error, rule))
            for first, second in pairs
            for error in ERRORS
        ]


def judge(estimates: list[Estimate], claimed_sign: int) -> str:
    signs = [estimate.sign * claimed_sign for estimate in estimates]
    verdict = "does not hold" if -1 in signs else "cannot tell" if 0 in signs else "holds"
    means = [estimate.mean for estimate in estimates]
    counts = f"{signs.count(1)} / {signs.count(0)} / {signs.count(-1)}"
    return f"{number(min(means))} to {number(max(means))} | {counts} | {verdict}"


def claims(days: Days, units: pd.DataFrame) -> Iterator[str]:
    yield "| The paper's claim | Measured, $ a day | For / unclear / against | Verdict |"
    yield "|---|---|---|---|"
    units = units[units["forecast.centre"] == "truth"]
    tlmp, lmp = (units[units["rule"] == rule] for rule in ("tlmp", "lmp-loc"))
    for claim, rows, agrees in (
        ("LOC is zero under TLMP", tlmp, tlmp["days_with_loc"] == 0),
        ("Every unit has LOC under LMP", lmp, lmp["loc"] > NEGLIGIBLE),
    ):
        exceptions = ", ".join(rows.loc[~agrees, "unit"].unique())
        verdict = f"does not hold for {exceptions}" if exceptions else "holds"
        span = f"{number(rows['loc'].min())} to {number(rows['loc'].max())}"
        yield f"| {claim} | {span} | {agrees.sum()} / 0 / {(~agrees).sum()} | {verdict} |"
    surplus, stochastic = "operator_surplus", "Stochastic dispatch"
    for claim, estimates, sign in (
        (
            f"{stochastic} lowers generators' LOC",
            days.rises("generator_loc", "lmp-loc", BY_DISPATCH),
            -1,
        ),
        (
            f"{stochastic} lowers the store's LOC",
            days.rises("store_loc", "lmp-loc", BY_DISPATCH[1:]),
            -1,
        ),
        ("Operator surplus is negative under LMP", days.levels(surplus, "lmp-loc"), -1),
        ("Operator surplus is positive under TLMP", days.levels(surplus, "tlmp"), 1),
        ("The store raises TLMP's surplus", days.rises(surplus, "tlmp", BY_STORE), 1),
        (f"{stochastic} raises TLMP's surplus", days.rises(surplus, "tlmp", BY_DISPATCH), 1),
        (f"{stochastic} shrinks LMP's deficit", days.rises(surplus, "lmp-loc", BY_DISPATCH), 1),
    ):
        yield f"| {claim} | {judge(estimates, sign)} |"


def advantage(days: Days) -> Iterator[str]:
    """What K = 300 saves over K = 1 with the store, for each way of centring the scenarios."""
    yield "| Saved, $ a day | Forecast error | Centred on the truth | On a point forecast | Left |"
    yield "|---|---:|---:|---:|---:|"
    for name, measure in (("LOC uplift", "uplift"), ("True cost", "cost")):
        for error in ERRORS:
            one = days.of(measure, "case3", error, "lmp-loc")
            truth, point = (
                mean_of(one - days.of(measure, "case4", error, "lmp-loc", centre))
                for centre in ("truth", "point")
            )
            left = f"{point.mean / truth.mean:.0%}" if truth.sign > 0 else "none to keep"
            cells = " | ".join(with_interval(each.named("x"), "x") for each in (truth, point))
            yield f"| {name} | {error:.1%} | {cells} | {left} |"


def draw(out: Path, summary: pd.DataFrame, days: int) -> None:
    figure, ((axes,),) = new_figure(1, 1, (6.5, 3.6))
    for seed in tlmp_gym.day_seeds(0, days):
        demand = tlmp_gym.clear("case1", seed=seed).demand
        axes.plot(range(1, 25), demand, color="C0", alpha=0.06, linewidth=0.6)
    axes.set(xlabel="hour ending", ylabel="demand, MW", title=f"The study's {days:,} days")
    write_atomically(out / "demand.png", png(figure))

    summary = summary[summary["forecast.centre"] == "truth"]
    panels = [
        (measure, "lmp-loc") for measure in ("generator_loc", "store_loc", "operator_surplus")
    ]
    figure, grid = new_figure(2, 2, (9.5, 6.5))
    for axes, (measure, rule) in zip(
        grid.flat, [*panels, ("operator_surplus", "tlmp")], strict=True
    ):
        draw_means(axes, summary[summary["rule"] == rule], measure, ["forecast.error"])
        axes.set(title=rule, ylabel=STUDY_PANELS[measure], xlabel="forecast error")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    write_atomically(out / "metrics.png", png(figure))
    write_atomically(out / "g3.png", png(tlmp_agents.surface("g3", "G3", rules=RULES).figure()))


def main(out: Path, days: int = 1000) -> None:
    options = [f"--sweep=forecast.error={','.join(map(str, ERRORS))}"]
    options += ["--sweep=forecast.centre=truth,point", *(f"--rule={rule}" for rule in RULES)]
    options += [f"--days={days}", f"--out={out / 'study'}"]
    command = [sys.executable, "-m", "tlmp_cli", "study", *CASES, *options]
    if code := subprocess.run(command, stdout=subprocess.DEVNULL).returncode:
        sys.exit(code)
    daily, summary, units = (
        pd.read_csv(out / "study" / f"{n}.csv") for n in ("days", "summary", "units")
    )
    draw(out, summary, days)
    text = "\n".join([*claims(Days(daily), units), "", *advantage(Days(daily)), ""])
    write_atomically(out / "claims.md", text)
    print(f"{text}\nThe figures and tables are in {out}.")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
