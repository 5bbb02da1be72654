"""How much memory a day needs, and how much it may have."""

import math
import os

from tlmp_gym.errors import InputError
from tlmp_gym.scenario.model import Scenario
from tlmp_gym.scenario.topology import load_pattern_count

LIMIT_VARIABLE = "TLMP_GYM_MEMORY_GB"  # the environment variable that sets the limit
DEFAULT_GB = 4.0
PROGRAM_GB = 1.0  # what the program needs before it clears anything

# These are bytes of address space, measured and rounded up. They allow for any window having to
# go to HiGHS whole. A node is one interval of one forecast scenario, and a factor a shift factor.
PER_ROW_OR_COLUMN = 1800
PER_BLOCK_AND_INTERVAL = 500
PER_FORECAST = 32
PER_LINE_AND_BUS = 48
PER_STATED_FACTOR = 48  # an entry of 16 bytes, kept as stated, as packed, and as pruned
PER_FACTOR_AND_NODE = 64
PER_BUS_AND_INTERVAL = 64


def days_that_fit(scenario: Scenario) -> int:
    """How many days can be cleared at once in the memory allowed.

    A scenario of which not even one day fits is refused with an `InputError`.
    """
    day_gb = _bytes_per_day(scenario) / 1e9
    allowed_gb = _allowed_gb()
    if PROGRAM_GB + day_gb > allowed_gb:
        advice_on_lines = ""
        if _limited_line_count(scenario) > 0:
            advice_on_lines = "take the limits off lines that never fill, "
        raise InputError(
            f"a day may need {PROGRAM_GB + day_gb:.1f} GB of memory, above the limit of "
            f"{allowed_gb:g}; lower market.window, market.intervals or forecast.scenarios, "
            f"{advice_on_lines}or set "
            f"the environment variable {LIMIT_VARIABLE} to what this machine can spare"
        )
    return int((allowed_gb - PROGRAM_GB) / day_gb)


def _bytes_per_day(scenario: Scenario) -> int:
    market = scenario.market
    blocks = _block_count(scenario)
    buses = len(scenario.buses)
    lines = len(scenario.lines)
    limited_lines = _limited_line_count(scenario)
    run_intervals = market.intervals * market.joined_days
    nodes = 1 + (market.window - 1) * scenario.forecast.count
    if scenario.day_ahead is not None:
        # Its window is the whole day, and it keeps a record of its own.
        nodes = max(nodes, market.intervals)
        run_intervals *= 3

    node_bytes = PER_ROW_OR_COLUMN * _rows_and_columns_per_node(scenario)
    node_bytes += PER_FACTOR_AND_NODE * limited_lines * blocks
    factor_bytes = PER_LINE_AND_BUS * lines * buses
    factor_bytes += PER_STATED_FACTOR * limited_lines * (blocks + buses)
    network_intervals = run_intervals + load_pattern_count(scenario.buses)
    network_bytes = PER_BUS_AND_INTERVAL * (buses + lines) * network_intervals
    block_bytes = PER_BLOCK_AND_INTERVAL * (run_intervals + market.window) * blocks
    # The demand is forecast, and so are the bounds of each block of an uncertain unit.
    forecast_kinds = 1 + sum(
        len(unit.stack) for unit in scenario.units.values() if unit.is_uncertain
    )
    forecasts = forecast_kinds * market.intervals * market.window * scenario.forecast.count
    forecast_bytes = PER_FORECAST * forecasts
    return nodes * node_bytes + factor_bytes + network_bytes + block_bytes + forecast_bytes


def _rows_and_columns_per_node(scenario: Scenario) -> int:
    # The power balance, and each line with a limit, has a row and two slack columns.
    count = _block_count(scenario) + 3 + 3 * _limited_line_count(scenario)
    for unit in scenario.units.values():
        if min(unit.ramp_up, unit.ramp_down) < math.inf:
            count += 1
        if min(unit.charge_ramp_up, unit.charge_ramp_down) < math.inf:
            count += 1
        if unit.stores:
            count += 2
    return count


def _block_count(scenario: Scenario) -> int:
    units = scenario.units.values()
    discharge_blocks = sum(len(unit.stack) for unit in units)
    charge_blocks = sum(1 for unit in units if unit.charges)
    return discharge_blocks + charge_blocks


def _limited_line_count(scenario: Scenario) -> int:
    return sum(1 for line in scenario.lines.values() if line.limit < math.inf)


def _allowed_gb() -> float:
    text = os.environ.get(LIMIT_VARIABLE) or str(DEFAULT_GB)
    try:
        gigabytes = float(text)
    except ValueError:
        gigabytes = math.nan
    if not 0 < gigabytes < 1e9:
        raise InputError(f"{LIMIT_VARIABLE} must be a number of gigabytes, not {text!r}")
    return gigabytes
