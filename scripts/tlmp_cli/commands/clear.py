from collections.abc import Iterator
from types import SimpleNamespace

import pandas as pd

from tlmp_agents.runs.files import csv_text, json_text
from tlmp_cli import parsing
from tlmp_cli.output import Table, answer, fallback_note, number
from tlmp_cli.running import announce_compiling, open_folder, rules_of
from tlmp_gym import Day, Settlement, clear, load_scenario, settle
from tlmp_gym.clearing.batch import check_engine
from tlmp_gym.scenario.fleet import System
from tlmp_gym.scenario.streams import check_seed
from tlmp_gym.settlement.accounts import PROFIT_PARTS
from tlmp_gym.settlement.rules import get_rules

# PMP's pricing runs grow with the day, so beyond this size it must be asked for by name.
PMP_INTERVALS, PMP_UNITS = 48, 12
MOST_UNITS_SHOWN = 6
OUTPUTS = ("day.csv", "settlements.csv", "day.json", "day.png")


def run(args: SimpleNamespace) -> None:
    scenario = load_scenario(args.scenario, parsing.changes(args.changes))
    small = scenario.market.intervals <= PMP_INTERVALS and len(scenario.units) <= PMP_UNITS
    rules = get_rules(rules_of(args) + ["pmp"] * (small and not args.rules))
    bids = parsing.bids(args.bids)
    System(scenario).offers(bids)  # bad input must be refused before the folder is claimed
    summary = {"scenario": scenario.name, "seed": check_seed(args.seed)}
    summary |= {"engine": check_engine(args.engine), "rules": [rule.name for rule in rules]}
    folder = open_folder(args, "clear", summary, [scenario], OUTPUTS)
    announce_compiling()
    day = clear(scenario, bids, args.seed, args.engine)
    settlements = {rule.name: settle(day, rule) for rule in rules}
    document = summary | day.to_dict()
    document["settlements"] = {name: each.to_dict() for name, each in settlements.items()}
    if folder:
        from tlmp_agents.plots.figures import png
        from tlmp_gym.envs.picture import day_figure

        frames = {name: each.to_frame() for name, each in settlements.items()}
        folder.write("day.csv", csv_text(day.to_frame().reset_index()))
        folder.write("settlements.csv", csv_text(pd.concat(frames, names=["rule"]).reset_index()))
        folder.write("day.json", json_text(document))
        folder.write("day.png", png(day_figure({"": day}, list(bids) or _shown(day))))
    notes = ["" if small or args.rules else "For a market this large, pmp needs --rule pmp."]
    notes.append(fallback_note(day.fallbacks, args.engine))
    answer(args.json, document, [*_tables(day, list(settlements.values())), *_flags(day), *notes])


def _shown(day: Day) -> list[str]:
    return list(day.units) if len(day.units) <= MOST_UNITS_SHOWN else []


def _tables(day: Day, settlements: list[Settlement]) -> Iterator[Table]:
    columns = {"demand": day.demand, "LMP": day.lmp}
    columns |= {
        key: getattr(day, key) for key in ("shortage", "surplus") if getattr(day, key).any()
    }
    for name in _shown(day):
        unit = day.units[name]
        if day.scenario.units[name].discharges:
            columns |= {f"{name}\nMW": unit.discharge, f"{name}\nTLMP": unit.tlmp_discharge}
        extra = {"charge": unit.charge, "TLMP in": unit.tlmp_charge, "SOC": unit.soc}
        columns |= {f"{name}\n{key}": values for key, values in extra.items() if values is not None}
    rows = [
        [str(t + 1), *(number(values[t], 2) for values in columns.values())]
        for t in range(len(day.lmp))
    ]
    note = "" if _shown(day) else "Each unit's dispatch is in --json and --out."
    yield Table("Dispatch in MW, prices in $/MWh, SOC in MWh", ["t", *columns], rows, (), note)
    rows = [
        [each.rule, name, *(number(getattr(unit, part), 2) for part in PROFIT_PARTS)]
        for each in settlements
        for name, unit in each.units.items()
    ]
    header = ["rule", "unit", *(part.replace("_", " ") for part in PROFIT_PARTS)]
    yield Table("Settlement in $, at the day's own prices (price maker)", header, rows, (0, 1))
    rows = [
        [s.rule, number(s.consumer_payment, 2), number(s.operator_surplus, 2)] for s in settlements
    ]
    yield Table("The market in $", ["rule", "consumer payment", "operator surplus"], rows)


def _flags(day: Day) -> Iterator[str]:
    for name, unit in day.units.items():
        for flags, what in (
            (unit.ramp_yielded, "had its ramp or minimum yield to another limit"),
            (unit.wash_trade, "charged and discharged at once"),
        ):
            if flags.any():
                yield f"Flag: {name} {what} in {flags.sum()} of the intervals."
