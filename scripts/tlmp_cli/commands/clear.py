from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from tlmp_agents.measurement.summary import percent
from tlmp_agents.runs.files import csv_text, json_text
from tlmp_agents.runs.folder import Folder
from tlmp_cli import parsing
from tlmp_cli.network_tables import bus_table, lines_table
from tlmp_cli.notes import with_notes
from tlmp_cli.output import TextTable, answer, fallback_note, number
from tlmp_cli.running import open_folder, rules_of
from tlmp_gym import Rule, Scenario, clear, load_scenario, settle
from tlmp_gym.clearing.batch import check_engine
from tlmp_gym.readers.files.table import listing
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.streams import check_seed
from tlmp_gym.settlement.accounts import PROFIT_PARTS
from tlmp_gym.settlement.rules import get_rules

# PMP's pricing runs grow with the day, so beyond this size it must be asked for by name.
PMP_INTERVALS, PMP_UNITS = 48, 12
MOST_UNITS_SHOWN, MOST_UNITS_SETTLED = 6, 40
OUTPUTS = ("day.csv", "settlements.csv", "prices.csv", "day.json", "day.png")
SELLING = (("MW", "discharge"), ("TLMP", "tlmp_discharge"))
BUYING = (("charge", "charge"), ("TLMP in", "tlmp_charge"), ("SOC", "soc"))
Document = dict[str, Any]


def run(args: SimpleNamespace) -> None:
    scenario = load_scenario(args.scenario, parsing.changes(args.changes))
    small = scenario.market.intervals <= PMP_INTERVALS and len(scenario.units) <= PMP_UNITS
    rules = get_rules(rules_of(args) + ["pmp"] * (small and not args.rules))
    bids = parsing.bids(args.bids)
    System(scenario).offers(bids)  # bad input must be refused before the folder is claimed
    summary = {"scenario": scenario.name, "seed": check_seed(args.seed)}
    summary |= {"engine": check_engine(args.engine), "rules": [rule.name for rule in rules]}
    folder = open_folder(args, "clear", summary, [scenario], OUTPUTS)
    stored = folder and folder.stored_result("day.json")
    document = stored or _clear(scenario, bids, rules, summary, folder)
    notes = ["" if small or args.rules else "For a market this large, pmp needs --rule pmp."]
    notes.append(fallback_note(document["fallbacks"], args.engine))
    answer(args.json, document, [*_tables(scenario, document), *_flags(document), *notes])


def _clear(
    scenario: Scenario, bids: Document, rules: list[Rule], summary: Document, folder: Folder | None
) -> Document:
    only = None if rules[1:] else rules[0]
    day = clear(scenario, bids, summary["seed"], summary["engine"], rule=only)
    settlements = {rule.name: settle(day, rule) for rule in rules}
    document = summary | day.to_dict()
    document["settlements"] = {name: each.to_dict() for name, each in settlements.items()}
    if folder:
        from tlmp_agents.plots.figures import png
        from tlmp_gym.envs.picture import day_figure

        frames = {name: each.to_frame() for name, each in settlements.items()}
        folder.write("day.csv", csv_text(day.to_frame().reset_index()))
        folder.write("settlements.csv", csv_text(pd.concat(frames, names=["rule"]).reset_index()))
        frames = {name: each.price_frame() for name, each in settlements.items()}
        folder.write("prices.csv", csv_text(pd.concat(frames, names=["rule"]).reset_index()))
        folder.write("day.json", json_text(with_notes(document)))
        folder.write("day.png", png(day_figure({"": day}, list(bids) or _shown(scenario))))
    return document


def _shown(scenario: Scenario) -> list[str]:
    return list(scenario.units) if len(scenario.units) <= MOST_UNITS_SHOWN else []


def _tables(scenario: Scenario, day: Document) -> Iterator[TextTable | str]:
    columns = {"demand": day["demand"], "energy\nprice" if scenario.lines else "LMP": day["lmp"]}
    columns |= {key: day[key] for key in ("shortage", "surplus") if any(day[key])}
    for name in _shown(scenario):
        unit, keys = day["units"][name], SELLING * scenario.units[name].discharges + BUYING
        columns |= {f"{name}\n{heading}": unit[key] for heading, key in keys if key in unit}
    rows = [
        [str(t + 1), *(number(values[t], 2) for values in columns.values())]
        for t in range(len(day["lmp"]))
    ]
    note = "" if _shown(scenario) else "Each unit's dispatch is in --json and --out."
    yield TextTable("Dispatch in MW, prices in $/MWh, SOC in MWh", ["t", *columns], rows, (), note)
    if scenario.lines:
        yield bus_table(day)
        yield lines_table(scenario, day) or "No line binds."
    settlements = day["settlements"]
    yield _other_prices(scenario, day)
    listed = set(scenario.units)
    if len(listed) > MOST_UNITS_SETTLED:
        profits = next(iter(settlements.values()))["units"]
        listed = set(sorted(profits, key=lambda name: -profits[name]["profit"])[:MOST_UNITS_SHOWN])
    rows = [
        [rule, name, *(number(unit[part], 2) for part in PROFIT_PARTS)]
        for rule, each in settlements.items()
        for name, unit in each["units"].items()
        if name in listed
    ]
    header = ["rule", "unit", *(part.replace("_", " ") for part in PROFIT_PARTS)]
    money = "$" if scenario.market.joined_days == 1 else "$ a day"
    yield TextTable(
        f"Settlement in {money}, at the day's own prices (price maker)",
        header,
        rows,
        (0, 1),
        "These units earn most. All are in --json and --out." * (len(listed) < len(scenario.units)),
    )
    rows = [
        [rule, number(each["consumer_payment"], 2), number(each["operator_surplus"], 2)]
        for rule, each in settlements.items()
    ]
    note = _market_note(scenario, next(iter(settlements.values())))
    yield TextTable(
        f"The market in {money}", ["rule", "consumer payment", "operator surplus"], rows, note=note
    )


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
        # A folder of 0.1.0 has no prices.
        shown = [day["lmp"], settled.get("consumer_price", day["lmp"])]
        if not np.allclose(*shown):
            columns[f"{rule}\nconsumers"] = shown[1]
        for name in _shown(scenario) if "prices" in settled else ():
            bus = scenario.units[name].bus
            usual = day["buses"][bus]["lmp"] if bus else shown[1]
            for side, paid in settled["prices"][name].items():
                if rule != "tlmp" and not np.allclose(paid, usual):
                    columns[f"{rule}\n{name}{' in' * (side == 'charge')}"] = paid
    rows = [
        [str(t + 1), *(number(values[t], 2) for values in columns.values())]
        for t in range(len(day["lmp"]))
    ]
    note = "A unit that is not listed pays or is paid what consumers do." * bool(_shown(scenario))
    note = "" if scenario.lines else note
    title = "Prices other than the LMP and TLMP, in $/MWh"
    return TextTable(title, ["t", *columns], rows, (), note) if columns else ""


def _flags(day: Document) -> Iterator[str]:
    if "mitigated_share" in day:
        shares = {rule: each["mitigated_share"] for rule, each in day["settlements"].items()}
        for share in dict.fromkeys(filter(None, shares.values())):
            rules = [rule for rule in shares if shares[rule] == share]
            days = f" on {percent(share)} of the days" * (share < 1)
            under = f" under {', '.join(rules)}" * (len(rules) < len(shares))
            yield f"Flag: mitigation replaced the bids that failed by the truth{days}{under}."
    if over := [name for name, line in day.get("lines", {}).items() if any(line["overload"])]:
        yield f"Flag: overloaded, at market.overload_price: {listing(over)}."
    for name, unit in day["units"].items():
        for key, what in (
            ("ramp_yielded", "had its ramp or minimum yield to another limit"),
            ("wash_trade", "charged and discharged at once"),
        ):
            if any(unit[key]):
                yield f"Flag: {name} {what} in {sum(unit[key])} of the intervals."
