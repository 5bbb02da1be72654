"""How much memory a day needs, and how much it may have."""

import math
import os

from tlmp_gym.errors import InputError
from tlmp_gym.scenario.model import Scenario

VARIABLE = "TLMP_GYM_MEMORY_GB"
DEFAULT_GB, PROGRAM_GB = 4.0, 1.0
# Bytes of address space, measured and rounded up. Any window may have to go to HiGHS whole.
PER_ROW_OR_COLUMN, PER_BLOCK_AND_INTERVAL, PER_FORECAST = 1800, 500, 32
PER_LINE_AND_BUS = 48
PER_STATED_FACTOR = 48  # a term of 16 bytes, as it is stated, as it is packed, and as it is pruned
PER_FACTOR_AND_NODE = 64
PER_BUS_AND_INTERVAL = 64


def days_that_fit(scenario: Scenario) -> int:
    """How many days can be cleared at once. A scenario of which none can is refused."""
    market, units, count = scenario.market, scenario.units.values(), scenario.forecast.count
    blocks = sum(len(unit.stack) + unit.charges for unit in units)
    ramps = sum(
        (min(unit.ramp_up, unit.ramp_down) < math.inf)
        + (min(unit.charge_ramp_up, unit.charge_ramp_down) < math.inf)
        for unit in units
    )
    buses, lines = len(scenario.buses), len(scenario.lines)
    limited = sum(line.limit < math.inf for line in scenario.lines.values())
    per_node = blocks + ramps + 2 * sum(unit.stores for unit in units) + 3 + 3 * limited
    patterns = max(
        (len(b.load) for b in scenario.buses.values() if isinstance(b.load, list)), default=1
    )
    needed = (
        (PER_ROW_OR_COLUMN * per_node + PER_FACTOR_AND_NODE * limited * blocks)
        * (1 + (market.window - 1) * count)
        + PER_LINE_AND_BUS * lines * buses
        + PER_STATED_FACTOR * limited * (blocks + buses)
        + PER_BUS_AND_INTERVAL
        * (buses + lines)
        * (market.intervals * market.joined_days + patterns)
        + PER_BLOCK_AND_INTERVAL * (market.intervals * market.joined_days + market.window) * blocks
        + PER_FORECAST * market.intervals * market.window * count
    ) / 1e9
    allowed = _allowed()
    if PROGRAM_GB + needed > allowed:
        raise InputError(
            f"a day may need {PROGRAM_GB + needed:.1f} GB of memory, above the limit of "
            f"{allowed:g}; lower market.window, market.intervals or forecast.scenarios, "
            f"{'take the limits off lines that never fill, ' * bool(limited)}or set "
            f"the environment variable {VARIABLE} to what this machine can spare"
        )
    return int((allowed - PROGRAM_GB) / needed)


def _allowed() -> float:
    text = os.environ.get(VARIABLE) or str(DEFAULT_GB)
    try:
        if 0 < float(text) < 1e9:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{VARIABLE} must be a number of gigabytes, not {text!r}")
