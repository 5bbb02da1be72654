"""Repeat the study of Chen and Tong: run it, draw its figures, and test its claims.

python scripts/paper.py OUT [DAYS]
"""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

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
DEFAULT_DAYS = 1000

# Each pair has a case with deterministic dispatch, and then the same with stochastic dispatch.
DISPATCH_PAIR_WITHOUT_STORE = ("case1", "case2")
DISPATCH_PAIR_WITH_STORE = ("case3", "case4")
DISPATCH_PAIRS = (DISPATCH_PAIR_WITHOUT_STORE, DISPATCH_PAIR_WITH_STORE)
# Each pair has a case without the store, and then the same with it.
STORE_PAIRS = (("case1", "case3"), ("case2", "case4"))

POSITIVE = 1
NEGATIVE = -1


class SignClaim(NamedTuple):
    """A claim of the paper that some means all have the same sign."""

    text: str
    estimates: list[Estimate]
    sign: int


class DailyResults:
    """The study's daily figures. Every case has the same days, so differences are paired."""

    def __init__(self, table: pd.DataFrame) -> None:
        shortage_price = tlmp_gym.load_scenario("case1").market.shortage_price
        table = table.assign(cost=table["production_cost"] + shortage_price * table["unserved_mwh"])
        self._groups = table.groupby(["scenario", "forecast.error", "forecast.centre", "rule"])

    def by_day(
        self, measure: str, case: str, error: float, rule: str, centre: str = "truth"
    ) -> Floats:
        """Return a measure on each day, for one case, forecast error and rule."""
        return self._groups.get_group((case, error, centre, rule))[measure].to_numpy()

    def means(self, measure: str, rule: str) -> list[Estimate]:
        """Return a measure's mean for each case and forecast error."""
        return [
            mean_of(self.by_day(measure, case, error, rule)) for case in CASES for error in ERRORS
        ]

    def rises(self, measure: str, rule: str, pairs: Sequence[tuple[str, str]]) -> list[Estimate]:
        """Return a measure's mean rise within each pair of cases, for each forecast error."""
        estimates = []
        for first_case, second_case in pairs:
            for error in ERRORS:
                first = self.by_day(measure, first_case, error, rule)
                second = self.by_day(measure, second_case, error, rule)
                estimates.append(mean_of(second - first))
        return estimates


def sign_claims(daily: DailyResults) -> list[SignClaim]:
    """Return the paper's claims about signs, each with the estimates that test it."""
    return [
        SignClaim(
            "Stochastic dispatch lowers generators' LOC",
            daily.rises("generator_loc", rule="lmp-loc", pairs=DISPATCH_PAIRS),
            sign=NEGATIVE,
        ),
        SignClaim(
            "Stochastic dispatch lowers the battery's LOC",
            daily.rises("store_loc", rule="lmp-loc", pairs=[DISPATCH_PAIR_WITH_STORE]),
            sign=NEGATIVE,
        ),
        SignClaim(
            "Operator surplus is negative under LMP",
            daily.means("operator_surplus", rule="lmp-loc"),
            sign=NEGATIVE,
        ),
        SignClaim(
            "Operator surplus is positive under TLMP",
            daily.means("operator_surplus", rule="tlmp"),
            sign=POSITIVE,
        ),
        SignClaim(
            "The battery raises TLMP's surplus",
            daily.rises("operator_surplus", rule="tlmp", pairs=STORE_PAIRS),
            sign=POSITIVE,
        ),
        SignClaim(
            "Stochastic dispatch raises TLMP's surplus",
            daily.rises("operator_surplus", rule="tlmp", pairs=DISPATCH_PAIRS),
            sign=POSITIVE,
        ),
        SignClaim(
            "Stochastic dispatch shrinks LMP's deficit",
            daily.rises("operator_surplus", rule="lmp-loc", pairs=DISPATCH_PAIRS),
            sign=POSITIVE,
        ),
    ]


def sign_claim_line(claim: SignClaim) -> str:
    """Return the table's line for a claim, which holds only if every estimate clearly agrees."""
    signs = [estimate.sign for estimate in claim.estimates]
    in_favour = signs.count(claim.sign)
    unclear = signs.count(0)
    against = signs.count(-claim.sign)
    if against > 0:
        verdict = "does not hold"
    elif unclear > 0:
        verdict = "cannot tell"
    else:
        verdict = "holds"
    means = [estimate.mean for estimate in claim.estimates]
    span = f"{number(min(means))} to {number(max(means))}"
    return f"| {claim.text} | {span} | {in_favour} / {unclear} / {against} | {verdict} |"


def loc_claim_line(claim: str, units: pd.DataFrame, agrees: pd.Series) -> str:
    """Return the table's line for a claim about every unit's lost opportunity cost (LOC).

    `agrees` says, for each row of `units`, whether it bears the claim out.
    """
    exceptions = ", ".join(units.loc[~agrees, "unit"].unique())
    verdict = f"does not hold for {exceptions}" if exceptions else "holds"
    span = f"{number(units['loc'].min())} to {number(units['loc'].max())}"
    in_favour = len(units[agrees])
    against = len(units[~agrees])
    return f"| {claim} | {span} | {in_favour} / 0 / {against} | {verdict} |"


def claims_table(daily: DailyResults, units: pd.DataFrame) -> Iterator[str]:
    """Yield the lines of a Markdown table with a verdict on each of the paper's claims."""
    yield "| The paper's claim | Measured, $ a day | For / unclear / against | Verdict |"
    yield "|---|---|---|---|"
    units = units[units["forecast.centre"] == "truth"]
    tlmp = units[units["rule"] == "tlmp"]
    lmp = units[units["rule"] == "lmp-loc"]
    yield loc_claim_line("LOC is zero under TLMP", tlmp, agrees=tlmp["days_with_loc"] == 0)
    yield loc_claim_line("Every unit has LOC under LMP", lmp, agrees=lmp["loc"] > NEGLIGIBLE)
    for claim in sign_claims(daily):
        yield sign_claim_line(claim)


def estimate_text(estimate: Estimate) -> str:
    """Write a mean with its 95% interval."""
    return with_interval(estimate.named("mean"), key="mean")


def savings_table(daily: DailyResults) -> Iterator[str]:
    """Yield the lines of a Markdown table of what stochastic dispatch saves, with the store.

    It compares 300 forecast scenarios with one, for each way of centring the scenarios. The last
    column is the share of the saving that is left when they are centred on a point forecast.
    """
    yield "| Saved, $ a day | Forecast error | Centred on the truth | On a point forecast | Left |"
    yield "|---|---:|---:|---:|---:|"
    for name, measure in (("LOC uplift", "uplift"), ("True cost", "cost")):
        for error in ERRORS:
            deterministic = daily.by_day(measure, "case3", error, rule="lmp-loc")
            on_truth = daily.by_day(measure, "case4", error, rule="lmp-loc", centre="truth")
            on_point = daily.by_day(measure, "case4", error, rule="lmp-loc", centre="point")
            saved_on_truth = mean_of(deterministic - on_truth)
            saved_on_point = mean_of(deterministic - on_point)
            if saved_on_truth.sign > 0:
                left = f"{saved_on_point.mean / saved_on_truth.mean:.0%}"
            else:
                left = "none to keep"
            savings = f"{estimate_text(saved_on_truth)} | {estimate_text(saved_on_point)}"
            yield f"| {name} | {error:.1%} | {savings} | {left} |"


def draw_demand(path: Path, days: int) -> None:
    """Draw the demand of each of the study's days as a faint line."""
    figure, grid = new_figure(rows=1, columns=1, size=(6.5, 3.6))
    axes = grid[0, 0]
    for seed in tlmp_gym.day_seeds(seed=0, days=days):
        demand = tlmp_gym.clear("case1", seed=seed).demand
        axes.plot(range(1, 25), demand, color="C0", alpha=0.06, linewidth=0.6)
    axes.set(xlabel="hour ending", ylabel="demand, MW", title=f"The study's {days:,} days")
    write_atomically(path, png(figure))


def draw_metrics(path: Path, summary: pd.DataFrame) -> None:
    """Draw LOC and the operator's surplus against the forecast error."""
    summary = summary[summary["forecast.centre"] == "truth"]
    panels = [
        ("generator_loc", "lmp-loc"),
        ("store_loc", "lmp-loc"),
        ("operator_surplus", "lmp-loc"),
        ("operator_surplus", "tlmp"),
    ]
    figure, grid = new_figure(rows=2, columns=2, size=(9.5, 6.5))
    for axes, (measure, rule) in zip(grid.flat, panels, strict=True):
        draw_means(axes, summary[summary["rule"] == rule], measure, swept=["forecast.error"])
        axes.set(title=rule, ylabel=STUDY_PANELS[measure], xlabel="forecast error")
    # The first panel has every case, so its legend serves for all four.
    first_panel = grid[0, 0]
    handles, labels = first_panel.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4)
    write_atomically(path, png(figure))


def draw_surface(path: Path) -> None:
    """Draw the surface over G3's bids in the scenario `g3`, under both rules."""
    surface = tlmp_agents.surface("g3", "G3", rules=RULES)
    write_atomically(path, png(surface.figure()))


def run_study(folder: Path, days: int) -> None:
    """Run `tlmp-gym study` into the `folder`. If it fails, exit with its status."""
    errors = ",".join(str(error) for error in ERRORS)
    options = [
        f"--sweep=forecast.error={errors}",
        "--sweep=forecast.centre=truth,point",
        *(f"--rule={rule}" for rule in RULES),
        f"--days={days}",
        f"--out={folder}",
    ]
    command = [sys.executable, "-m", "tlmp_cli", "study", *CASES, *options]
    study = subprocess.run(command, stdout=subprocess.DEVNULL)
    if study.returncode != 0:
        sys.exit(study.returncode)


def main(out: Path, days: int) -> None:
    """Run the study on this many `days`, and write its figures and tables into `out`."""
    study_folder = out / "study"
    run_study(study_folder, days=days)
    days_table = pd.read_csv(study_folder / "days.csv")
    summary = pd.read_csv(study_folder / "summary.csv")
    units = pd.read_csv(study_folder / "units.csv")

    draw_demand(out / "demand.png", days=days)
    draw_metrics(out / "metrics.png", summary)
    draw_surface(out / "g3.png")

    daily = DailyResults(days_table)
    text = "\n".join([*claims_table(daily, units), "", *savings_table(daily), ""])
    write_atomically(out / "claims.md", text)
    print(f"{text}\nThe figures and tables are in {out}.")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    day_count = int(sys.argv[2]) if len(sys.argv) == 3 else DEFAULT_DAYS
    main(out=Path(sys.argv[1]), days=day_count)
