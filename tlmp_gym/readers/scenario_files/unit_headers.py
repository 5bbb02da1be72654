"""The headers of a unit table: which key each names, and what turns its values into our units."""

import re
import unicodedata
from typing import NamedTuple

from tlmp_gym.readers.files.numbers import Cell, as_text
from tlmp_gym.readers.files.table import Table, listing

_MONEY = r"(?:[$€£¥₹]|us\$|usd|eur|gbp|cad|aud|nzd|chf|[dn][ko]k|sek|jpy|cny|inr)"
_UNIT = (
    rf"{_MONEY}/[kmg]wh|[kmg]w(?:h|/(?:h|hr|hour|min|minute|s|sec))?|%(?:/h(?:r|our)?)?|p\.?u\.?"
)
_SUFFIX = re.compile(rf"[ _]*[(\[](.*)[)\]]$|[ _,]+(?:in )?({_UNIT})$")
_SHARE_KEYS = (
    "charge_efficiency",
    "discharge_efficiency",
    "self_discharge",
    "capacity_noise",
    "capacity_error",
)
_SIZES = {"k": 1e-3, "m": 1.0, "g": 1e3}
_IN_AN_HOUR = {"": 1, "h": 1, "m": 60, "s": 3600}  # by the first letter of a unit of time
# For each of a scenario's units, this is the pattern of those that can be converted to it.
_AMOUNTS = {
    "MW": r"(?P<prefix>[kmg])w",
    "MWh": r"(?P<prefix>[kmg])wh",
    "MW/h": r"(?P<prefix>[kmg])w(?:/(?P<time>h(?:r|our)?|min(?:ute)?|s(?:ec)?))?",
}


class Header(NamedTuple):
    key: str
    unit: str  # in lower case, or empty


def read_header(cell: Cell) -> Header:
    """Split a header such as 'Ramp up (MW/min)' into its key and its unit of measure."""
    name = _normalized(as_text(cell).strip("# "))
    unit = ""
    suffix = _SUFFIX.search(name)
    if suffix:
        name = name[: suffix.start()]
        unit = suffix[1] or suffix[2] or ""
    return Header(key=re.sub(r"[\s_-]+", "_", name), unit=unit.removeprefix("in ").strip())


def unit_in(cell: Cell) -> str | None:
    """The unit of measure that is all a cell holds: '' for a dash or a blank, or else None."""
    text = _normalized(as_text(cell)).strip("()[]")
    if re.fullmatch(_UNIT, text):
        return text
    if text in ("", "-"):
        return ""
    return None


def _normalized(text: str) -> str:
    """The text in lower case, with a bare slash for ' / ' and for 'per'."""
    return re.sub(r" ?/ ?|[ _]per[ _]", "/", unicodedata.normalize("NFKC", text).lower())


def factor_of(table: Table, column: int, key: str, units: set[str]) -> float:
    """The factor that turns a column's values into MW, MWh, MW per hour, $/MWh or a share.

    `units` holds the units of measure that the table states for the column. They must agree with
    each other, and suit the `key`.
    """
    factors = {unit: _factor(key, unit) for unit in sorted(units - {""})}
    header = table.headers[column]
    if None in factors.values():
        raise table.error(
            f"column {header!r} is in {listing(factors)}, which is no unit that {key} can have; "
            f"give it in {_scenario_unit(key)}"
        )
    if len(set(factors.values())) > 1:
        raise table.error(f"column {header!r} is said to be in both {listing(factors)}; keep one")
    return next(iter(factors.values()), None) or 1.0


def _scenario_unit(key: str) -> str:
    if key in _SHARE_KEYS:
        return "% or as a share"
    if key in ("cost", "charge_value"):
        return "$/MWh"
    if "ramp" in key:
        return "MW/h"
    if "soc" in key:
        return "MWh"
    return "MW"


def _factor(key: str, unit: str) -> float | None:
    """The factor from `unit` to the scenario's unit for `key`, or None if it does not suit."""
    if key == "reactance":  # Only the ratios of reactances matter, so any one unit will do.
        return 1.0
    if key == "self_discharge":  # It is always by the hour, so a header may say so.
        unit = re.sub(r"/h(r|our)?$", "", unit)
    if key in _SHARE_KEYS:
        if unit == "%":
            return 0.01
        return 1.0 if re.fullmatch(r"p\.?u\.?|-", unit) else None
    if key == "load" and re.fullmatch(r"%|p\.?u\.?", unit):  # A bus's load is only a weight.
        return 1.0
    scenario_unit = _scenario_unit(key)
    if scenario_unit == "$/MWh":
        price = re.fullmatch(rf"{_MONEY}(?:/([kmg])wh)?", unit)
        return 1 / _SIZES[price[1] or "m"] if price else None
    amount = re.fullmatch(_AMOUNTS[scenario_unit], unit)
    if not amount:
        return None
    per_time = amount.groupdict().get("time") or ""
    return _SIZES[amount["prefix"]] * _IN_AN_HOUR[per_time[:1]]
