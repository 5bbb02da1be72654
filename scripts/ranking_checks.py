"""Try to overturn a ranking: repeat its hourly test with changes that should matter little.

It prints a Markdown table of how far each rule's gain moves. Each run is stored under the output
folder, so the script can be stopped and resumed.
"""

import argparse
from pathlib import Path
from typing import Any

import tlmp_agents
import tlmp_gym
from tlmp_agents.measurement.summary import pays
from tlmp_cli.output import number

JOINED_DAYS = 3


def reversed_units(scenario: tlmp_gym.Scenario) -> tlmp_gym.Scenario:
    """Return the market with its units listed in the opposite order."""
    units = dict(reversed(scenario.units.items()))
    return scenario.model_copy(update={"name": f"{scenario.name}-reversed", "units": units})


def half_full(scenario: tlmp_gym.Scenario) -> tlmp_gym.Scenario:
    """Return the market with its generators starting at half output and its storage half full."""
    changes: dict[str, Any] = {"name": f"{scenario.name}-initial"}
    for name, unit in scenario.units.items():
        if unit.stores:
            changes[f"units.{name}.initial_soc"] = unit.peak("soc_max") / 2
        else:
            changes[f"units.{name}.initial_output"] = unit.peak("capacity") / 2
    return tlmp_gym.load_scenario(scenario, changes)


def hourly_gains(ranking: tlmp_agents.Ranking) -> dict[str, float]:
    """Return each rule's gain in the hourly test. One that cannot be told from zero is zero."""
    rows = [row for row in ranking.rows if row["test"] == "hourly"]
    return {row["rule"]: row["gain_per_mw"] if pays(row) else 0.0 for row in rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", help="a built-in name, or a file")
    parser.add_argument("out", type=Path, help="the folder that holds all runs")
    args = parser.parse_args()

    scenario = tlmp_gym.load_scenario(args.scenario)
    joined = tlmp_gym.load_scenario(scenario, {"market.joined_days": JOINED_DAYS})
    checks = {
        "Seed 1": ("seed1", scenario, 1),
        "Units reversed": ("reversed", reversed_units(scenario), 0),
        "Other start": ("initial", half_full(scenario), 0),
        f"{JOINED_DAYS} joined days": ("joined", joined, 0),
    }
    published = hourly_gains(tlmp_agents.rank(scenario, out=args.out / scenario.name))
    lines = {rule: [f"`{rule}`"] for rule in published}
    for suffix, market, seed in checks.values():
        folder = args.out / f"{scenario.name}-{suffix}"
        ranking = tlmp_agents.rank(market, tests="hourly", seed=seed, out=folder)
        for rule, gain in hourly_gains(ranking).items():
            cell = number(gain)
            if published[rule]:
                cell += f" ({round(100 * (gain / published[rule] - 1)):+d}%)"
            lines[rule].append(cell)

    print(f"| `{scenario.name}` | {' | '.join(checks)} |")
    print("|---" + "|---:" * len(checks) + "|")
    for cells in lines.values():
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
