"""Which games the shortcut serves. It serves only the keys and options that are named here.

Any other key or option must be at its default. So a new market feature goes to the general path
until someone has checked that the shortcut gives the same bits for it, and has named it.
"""

from typing import Any

from tlmp_gym.clearing.compiled_engine import is_small
from tlmp_gym.clearing.constraints import formulation_of
from tlmp_gym.envs.game import Game
from tlmp_gym.scenario.fields import Section
from tlmp_gym.settlement.rules import is_built_in

RULES = ("lmp", "lmp-loc", "lmp-make-whole", "tlmp")

# The keys that may have any value, by the path of their section. `serves` narrows a few of them.
SERVED_KEYS = {
    "scenario": {
        "format",
        "name",
        "description",
        "market",
        "demand",
        "forecast",
        "buses",
        "lines",
        "units",
        "strategy",
    },
    "scenario.market": {
        "intervals",
        "interval_minutes",
        "window",
        "shortage_price",
        "surplus_price",
        "deviation_price",
        "overload_price",
        "bid_floor",
        "tlmp_cap",
        "tie_break",
    },
    "scenario.demand": {"values", "day_starts", "scale_to_mean", "noise", "wrap"},
    "scenario.forecast": {
        "error",
        "scenarios",
        "centre",
        "day_ahead_error",
        "paths",
        "probabilities",
    },
    "scenario.buses": {"load"},
    "scenario.lines": {"from", "to", "reactance", "limit", "flow_offset"},
    "scenario.units": {
        "bus",
        "cost",
        "capacity",
        "min_output",
        "ramp_up",
        "ramp_down",
        "initial_output",
        "charge_value",
        "charge_capacity",
        "min_charge",
        "charge_ramp_up",
        "charge_ramp_down",
        "initial_charge",
        "soc_min",
        "soc_max",
        "initial_soc",
        "charge_efficiency",
        "discharge_efficiency",
        "self_discharge",
    },
}
SERVED_OPTIONS = {"rule", "price_taker", "reward", "bids", "days", "small", "wide", "periods"}

# These are left to the general path on purpose, each with any keys inside it. Only a test reads
# them, to tell them from those that nobody has considered.
DECLINED_KEYS = {
    "scenario.day_ahead",
    "scenario.mitigation",
    "scenario.market.joined_days",
    "scenario.market.warm_up",
    "scenario.units.capacity_error",
    "scenario.units.capacity_noise",
    "scenario.units.capacity_paths",
    "scenario.units.nameplate",
    "scenario.units.weather",
}
DECLINED_OPTIONS = {"engine"}


def serves(game: Game) -> bool:
    """Return whether the shortcut can play a game of one unit."""
    system = game.system
    # An episode clears such a reference only once, where the shortcut would at every step.
    reuses_reference = game.needs_reference and game.reference_repeats
    return (
        game.options.changed() <= SERVED_OPTIONS
        and _sets_only_served_keys(system.scenario, path="scenario")
        and game.rule.name in RULES
        and is_built_in(game.rule)
        and not game.rivals.policies
        and system.scenario.forecast.count == 1
        and is_small(formulation_of(system), system.calendar, past=0)
        and not reuses_reference
    )


def _sets_only_served_keys(section: Section, path: str) -> bool:
    """Return whether each key of a section, at any depth, is served or at its default."""
    served = SERVED_KEYS.get(path, set())
    for key, field in type(section).model_fields.items():
        value = getattr(section, key)
        if key in served:
            for inner in _sections_in(value):
                if not _sets_only_served_keys(inner, path=f"{path}.{key}"):
                    return False
        elif value != field.get_default(call_default_factory=True):
            return False
    return True


def _sections_in(value: Any) -> list[Section]:
    """Return the sections that a key's value is or holds."""
    if isinstance(value, Section):
        return [value]
    if isinstance(value, dict):
        value = list(value.values())
    if not isinstance(value, list):
        return []
    # A series can be very long, so its numbers are passed over without a call.
    items = (item for item in value if not isinstance(item, float))
    return [section for item in items for section in _sections_in(item)]
