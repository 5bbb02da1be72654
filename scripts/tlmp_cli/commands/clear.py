"""The `clear` command: clear one day, and settle it under each rule at its own prices.

The tables are made from the day's JSON document, so that a stored day is shown like a fresh one.
"""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from tlmp_agents.measurement.bid_text import TRUTHFUL, bid_parts, true_values
from tlmp_agents.measurement.summary import percent
from tlmp_agents.runs import old_formats
from tlmp_agents.runs.files import csv_text, json_text
from tlmp_agents.runs.folder import Folder
from tlmp_cli import parsing
from tlmp_cli.network_tables import bus_table, lines_table
from tlmp_cli.notes import with_notes
from tlmp_cli.output import answer, interval_table, number
from tlmp_cli.running import open_folder, rules_of
from tlmp_cli.text_table import TextTable
from tlmp_gym import Rule, Scenario, clear, load_scenario, settle
from tlmp_gym.clearing.batch import check_engine
from tlmp_gym.readers.files.table import listing
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.streams import check_seed
from tlmp_gym.settlement.accounts import PROFIT_PARTS
from tlmp_gym.settlement.rules import check_rules_fit, get_rules

# PMP's pricing runs grow with the day, so beyond this size it must be asked for by name.
PMP_INTERVALS = 48
PMP_UNITS = 12
MOST_UNITS_SHOWN = 6
MOST_UNITS_SETTLED = 40
MOST_INTERVALS_NAMED = 6
OUTPUTS = ("day.csv", "settlements.csv", "prices.csv", "day.json", "day.png")
# These give the key in a unit's JSON for each column of the dispatch table.
SELLING = {"MW": "discharge", "TLMP": "tlmp_discharge"}
BUYING = {"charge": "charge", "charge\nTLMP": "tlmp_charge", "SOC": "soc"}
Document = dict[str, Any]


def run(args: SimpleNamespace) -> None:
    scenario = load_scenario(args.scenario, parsing.changes(args.changes))
    is_small = scenario.market.intervals <= PMP_INTERVALS and len(scenario.units) <= PMP_UNITS
    asked_rules = rules_of(args)
    if is_small and not args.rules:
        asked_rules.append("pmp")
    rules = get_rules(asked_rules)
    bids = parsing.bids(args.bids)
    # Bad input must be refused before the folder is claimed.
    system = System(scenario)
    system.offers(bids)
    check_rules_fit(rules, system)
    summary = {
        "scenario": scenario.name,
        "seed": check_seed(args.seed),
        "engine": check_engine(args.engine),
        "rules": [rule.name for rule in rules],
    }
    folder = open_folder(args, "clear", summary, [scenario], OUTPUTS)
    stored = folder.stored_result("day.json") if folder else None
    document = stored or _clear(scenario, bids, rules, summary, folder)
    parts = list(_tables(scenario, document))
    # A folder of the first release is shown as it was stored, with nothing computed beside it.
    if bids and not (folder and folder.has_earlier_numbers):
        parts.append(_gain_table(scenario, bids, rules, document))
    parts += _flags(document)
    if not is_small and not args.rules:
        parts.append("For a market this large, pmp needs --rule pmp.")
    answer(args.json, document, parts)


def _clear(
    scenario: Scenario, bids: Document, rules: list[Rule], summary: Document, folder: Folder | None
) -> Document:
    """Clear and settle the day, write its files if there is a folder, and return its JSON."""
    only_rule = rules[0] if len(rules) == 1 else None
    day = clear(scenario, bids, summary["seed"], summary["engine"], rule=only_rule)
    settlements = {rule.name: settle(day, rule) for rule in rules}
    document = summary | day.to_dict()
    document["settlements"] = {name: settled.to_dict() for name, settled in settlements.items()}
    if folder:
        from tlmp_agents.plots.figures import png
        from tlmp_gym.envs.picture import day_figure

        money = {name: settled.to_frame() for name, settled in settlements.items()}
        prices = {name: settled.price_frame() for name, settled in settlements.items()}
        folder.write("day.csv", csv_text(day.to_frame().reset_index()))
        folder.write("settlements.csv", csv_text(pd.concat(money, names=["rule"]).reset_index()))
        folder.write("prices.csv", csv_text(pd.concat(prices, names=["rule"]).reset_index()))
        folder.write("day.json", json_text(with_notes(document)))
        title = f"{scenario.name}, seed {summary['seed']}: {_bids_text(scenario, bids)}"
        folder.write("day.png", png(day_figure(day, list(bids) or _shown_units(scenario), title)))
    return document


def _bids_text(scenario: Scenario, bids: Document) -> str:
    """Who bids what, in words."""
    market = scenario.market
    texts = []
    for name, bid in bids.items():
        truth = true_values(scenario.units[name], bid)
        parts = []
        for key, value in bid.items():
            hours = market.intervals / np.size(value) * market.interval_minutes / 60
            parts += bid_parts({key: value}, truth, period_hours=hours, all_keys=bid)
        misreports = [part for part in parts if part != TRUTHFUL]
        texts.append(f"{name} bids {', '.join(misreports) or 'the truth'}")
    return "; ".join(texts) or "all bids are truthful"


def _gain_table(scenario: Scenario, bids: Document, rules: list[Rule], day: Document) -> TextTable:
    """Each bidder's profit beside its profit on the same day with every unit truthful."""
    truthful_day = clear(scenario, seed=day["seed"], engine=day["engine"])
    rows = []
    for rule in rules:
        truthful = settle(truthful_day, rule)
        for name in bids:
            before = truthful.units[name].profit
            after = day["settlements"][rule.name]["units"][name]["profit"]
            amounts = [number(amount, decimals=2) for amount in (before, after, after - before)]
            rows.append([rule.name, name, *amounts])
    header = ["rule", "unit", "profit if all\nare truthful", "profit with\nthe bid", "gain"]
    title = f"What the bid gains, in {_money(scenario)}"
    return TextTable(title, header, rows, left=(0, 1), note=f"{_bids_text(scenario, bids)}.")


def _money(scenario: Scenario) -> str:
    return "$" if scenario.market.joined_days == 1 else "$ a day"


def _shown_units(scenario: Scenario) -> list[str]:
    """The units that get columns of their own: all of a small fleet, and none of a large one."""
    return list(scenario.units) if len(scenario.units) <= MOST_UNITS_SHOWN else []


def _tables(scenario: Scenario, day: Document) -> Iterator[TextTable | str]:
    if "day_ahead" in day:
        yield _dispatch_table(scenario, day["day_ahead"], subject="Day-ahead schedule")
    yield _dispatch_table(scenario, day, subject="Dispatch")
    if scenario.lines:
        yield bus_table(day)
        yield lines_table(scenario, day) or "No line is full."
    yield _other_prices(scenario, day)
    money = _money(scenario)
    yield _settlement_table(scenario, day["settlements"], money)
    if "day_ahead" in day and _shown_units(scenario):
        yield _two_markets_table(day["settlements"], money)
    yield _market_table(scenario, day["settlements"], money)


def _dispatch_table(scenario: Scenario, day: Document, subject: str) -> TextTable:
    title = f"{subject} in MW, prices in $/MWh, SOC in MWh"
    price_heading = "energy\nprice" if scenario.lines else "LMP"
    columns = {"demand": day["demand"], price_heading: day["lmp"]}
    columns |= {key: day[key] for key in ("shortage", "surplus") if any(day[key])}
    for name in _shown_units(scenario):
        unit = day["units"][name]
        keys = (SELLING | BUYING) if scenario.units[name].discharges else BUYING
        for heading, key in keys.items():
            if key in unit:
                columns[f"{name}\n{heading}"] = unit[key]
    note = "" if _shown_units(scenario) else "Each unit's dispatch is in --json and --out."
    return interval_table(title, columns, note)


def _settlement_table(scenario: Scenario, settlements: Document, money: str) -> TextTable:
    """Each unit's profit and its parts. Of a large fleet, the best under the first rule."""
    listed = set(scenario.units)
    note = ""
    if len(listed) > MOST_UNITS_SETTLED:
        units = next(iter(settlements.values()))["units"]
        by_profit = sorted(units, key=lambda name: -units[name]["profit"])
        listed = set(by_profit[:MOST_UNITS_SHOWN])
        note = "These units earn most. All are in --json and --out."
    rows = [
        [rule, name, *(number(unit[part], decimals=2) for part in PROFIT_PARTS)]
        for rule, settled in settlements.items()
        for name, unit in settled["units"].items()
        if name in listed
    ]
    headings = {part: part.replace("_", "\n") for part in PROFIT_PARTS}
    headings["loc"] = "lost\nopportunity"
    header = ["rule", "unit", *headings.values()]
    title = f"Settlement in {money}, at the day's own prices (price maker)"
    return TextTable(title, header, rows, left=(0, 1), note=note)


def _two_markets_table(settlements: Document, money: str) -> TextTable:
    parts = ("day_ahead_profit", "real_time_profit")
    rows = [
        [rule, name, *(number(unit[part], decimals=2) for part in parts)]
        for rule, settled in settlements.items()
        for name, unit in settled["units"].items()
    ]
    header = ["rule", "unit", "day ahead", "real time"]
    return TextTable(f"The market profit's two parts, in {money}", header, rows, left=(0, 1))


def _market_table(scenario: Scenario, settlements: Document, money: str) -> TextTable:
    rows = []
    for rule, settled in settlements.items():
        payment = number(settled["consumer_payment"], decimals=2)
        surplus = number(settled["operator_surplus"], decimals=2)
        rows.append([rule, payment, surplus])
    header = ["rule", "consumer payment", "operator surplus"]
    note = _market_note(scenario, next(iter(settlements.values())))
    return TextTable(f"The market in {money}", header, rows, note=note)


def _market_note(scenario: Scenario, settled: Document) -> str:
    """The congestion rent of a network, and any energy that was unserved or overloaded a line."""
    sentences = []
    if scenario.lines:
        sentences.append(f"Congestion rent: {number(settled['congestion_rent'], 2)}.")
    unit = "MWh" if scenario.market.joined_days == 1 else "MWh a day"
    for name, key in (("Unserved energy", "unserved_mwh"), ("Overload", "overloaded_mwh")):
        if energy := settled.get(key):
            sentences.append(f"{name}: {number(energy, 2)} {unit}.")
    return " ".join(sentences)


def _other_prices(scenario: Scenario, day: Document) -> TextTable | str:
    """The prices that rules paid, apart from the LMPs and TLMPs of the tables before."""
    columns = {}
    for rule, settled in day["settlements"].items():
        consumer_price = old_formats.consumer_price(day, settled)
        if not np.allclose(day["lmp"], consumer_price):
            columns[f"{rule}\nconsumers"] = consumer_price
        if rule == "tlmp" or not old_formats.has_unit_prices(settled):
            continue
        for name in _shown_units(scenario):
            bus = scenario.units[name].bus
            usual_price = day["buses"][bus]["lmp"] if bus else consumer_price
            for side, paid in settled["prices"][name].items():
                if side != "day_ahead" and not np.allclose(paid, usual_price):
                    heading = f"{name}\ncharge" if side == "charge" else f"{name}\noutput"
                    columns[f"{rule}\n{heading}"] = paid
    if not columns:
        return ""
    note = ""
    if _shown_units(scenario) and not scenario.lines:
        note = "A unit that is not listed pays or is paid what consumers do."
    return interval_table("Prices other than the LMP and TLMP, in $/MWh", columns, note)


def _mitigation_flags(settlements: Document) -> Iterator[str]:
    """One sentence for each group of rules under which the same share of days was mitigated."""
    shares = {rule: settled["mitigated_share"] for rule, settled in settlements.items()}
    for share in dict.fromkeys(filter(None, shares.values())):
        rules = [rule for rule in shares if shares[rule] == share]
        days = f" on {percent(share)} of the days" if share < 1 else ""
        under = f" under {', '.join(rules)}" if len(rules) < len(shares) else ""
        yield f"Flag: mitigation replaced the bids that failed by the truth{days}{under}."


def _flags(day: Document) -> Iterator[str]:
    """A sentence for each unusual thing that happened on the day."""
    if "mitigated_share" in day:
        yield from _mitigation_flags(day["settlements"])
    overloaded = [name for name, line in day.get("lines", {}).items() if any(line["overload"])]
    if overloaded:
        yield f"Flag: overloaded, at market.overload_price: {listing(overloaded)}."
    for name, unit in day["units"].items():
        for key, what in (
            ("ramp_yielded", "could not keep all its limits, so one of them gave way"),
            ("wash_trade", "charged and discharged at once"),
        ):
            if any(unit[key]):
                yield f"Flag: in {_intervals_where(unit[key])}, {name} {what}."


def _intervals_where(is_flagged: list[bool]) -> str:
    """Name the flagged intervals as the dispatch table numbers them, or count them if many."""
    numbers = [str(place + 1) for place in np.flatnonzero(is_flagged)]
    if len(numbers) > MOST_INTERVALS_NAMED:
        return f"{len(numbers)} intervals"
    *others, last = numbers
    return f"intervals {', '.join(others)} and {last}" if others else f"interval {last}"
