"""A ranking as an HTML page."""

from typing import Any

import numpy as np

from tlmp_agents.measurement.bid_text import lies_text
from tlmp_agents.measurement.gains import Row
from tlmp_agents.measurement.ranking import TESTS, Ranking, main_test, rows_of_test, tests_of
from tlmp_agents.measurement.summary import pays
from tlmp_agents.plots.ranking import paying_day_figure, trade_off_figure
from tlmp_agents.studies.ranking_job import RankingJob
from tlmp_cli import rank_tables
from tlmp_cli.gain_tables import days_note
from tlmp_cli.output import number
from tlmp_cli.pages import embedded, page
from tlmp_gym.arrays import Floats
from tlmp_gym.settlement.day import Day, batches_of, clear
from tlmp_gym.settlement.prices import Prices
from tlmp_gym.settlement.statement import settle


def rank_report(job: RankingJob, ranking: Ranking) -> str:
    """Return the report of a job that has been run."""
    settings = job.summary()
    tests = [
        {
            "name": test,
            "meaning": TESTS[test],
            "is_main": test == main_test(ranking),
            "winners": rank_tables.winners_table(ranking, test),
            "days": [_paying_day(job, row) for row in rows_of_test(ranking, test) if pays(row)],
        }
        for test in tests_of(ranking)
    ]
    return page(
        "rank.html",
        settings,
        job.scenarios[0],
        lead=ranking.verdict,
        table=rank_tables.ranking_table(ranking),
        table_notes=[*rank_tables.table_notes(ranking), days_note(job.market)],
        trade_off=embedded(trade_off_figure(ranking, settings["scenario"])),
        truthful=rank_tables.truthful_table(ranking),
        test_units=rank_tables.added_units_table(ranking),
        tests=tests,
    )


def _paying_day(job: RankingJob, row: Row) -> dict[str, Any]:
    """The picture of a day on which a row's bid gains about its mean, and its caption."""
    experiment = job.entrant_of(row).experiment
    rule = next(rule for rule in experiment.rules if rule.name == row["rule"])
    unit = row["unit"]
    scenario = experiment.system.given
    days = {}
    bid_prices = {}
    profits = []
    for heading, bid in (("truthful", {}), ("with the winning bid", row["bid"])):
        day = clear(scenario, {unit: bid}, seed=row["day"], engine=experiment.engine, rule=rule)
        settlement = settle(day, rule)
        days[heading] = day, settlement
        bid_prices[heading] = _bid_prices(day, unit)
        money = settlement.units[unit]
        profits.append(f"${number(money.profit)}, of which ${number(money.uplift)} is uplift")

    truthful_profit, profit = profits
    title = f"{scenario.name}, test {row['test']}: {unit} under {rule.name}"
    caption = (
        f"{unit} bids {lies_text(row)}. On this day, that of seed {row['day']}, its profit is then "
        f"{profit}. Truthful, it is {truthful_profit}."
    )
    picture = embedded(paying_day_figure(days, unit, bid_prices, title))
    return {"rule": rule.name, "picture": picture, "caption": caption}


def _bid_prices(day: Day, unit: str) -> Floats:
    """The price that a unit bids for its last MW of output, in each interval of the joined days."""
    batches = batches_of(day)
    units = np.array([batches[0].system.index(unit)])
    return np.concatenate([Prices(batch, units).bid_discharge[0, 0] for batch in batches])
