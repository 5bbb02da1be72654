"""The headers of a unit table: which key each names, and what turns its values into our units."""

import re
import unicodedata
from typing import NamedTuple

from tlmp_gym.readers.files.numbers import Cell, as_text
from tlmp_gym.readers.files.table import Table, listing

_MONEY = r"(?:[$€£¥₹]|us\$|usd|eur|gbp|cad|aud|nzd|chf|[dn][ko]k|sek|jpy|cny|inr)"
_UNIT = rf"{_MONEY}/[kmg]wh|[kmg]w(?:h|/(?:h|hr|hour|min|minute|s|sec))?|%|p\.?u\.?"
_SUFFIX = re.compile(rf"[ _]*[(\[](.*)[)\]]$|[ _,]+(?:in )?({_UNIT})$")
_SIZES = {"k": 1e-3, "m": 1.0, "g": 1e3}
_IN_AN_HOUR = {"": 1, "h": 1, "m": 60, "s": 3600}


class Header(NamedTuple):
    key: str
    unit: str  # in lower case, or empty


def read_header(cell: Cell) -> Header:
    text = _tight(as_text(cell).strip("# "))
    suffix = _SUFFIX.search(text)
    name, unit = (text[: suffix.start()], suffix[1] or suffix[2] or "") if suffix else (text, "")
    return Header(re.sub(r"[\s_-]+", "_", name), unit.removeprefix("in ").strip())


def unit_in(cell: Cell) -> str | None:
    """The unit in a cell that holds nothing else; empty for a dash or a blank."""
    text = _tight(as_text(cell)).strip("()[]")
    return text if re.fullmatch(_UNIT, text) else "" if text in ("", "-") else None


def _tight(text: str) -> str:
    return re.sub(r" ?/ ?|[ _]per[ _]", "/", unicodedata.normalize("NFKC", text).lower())


def factor_of(table: Table, column: int, key: str, units: set[str]) -> float:
    """What turns a column's values into MW, MWh, MW per hour, $/MWh or a share."""
    factors = {unit: _factor(key, unit) for unit in sorted(units - {""})}
    header = table.headers[column]
    if None in factors.values():
        raise table.error(
            f"column {header!r} is in {listing(factors)}, which is no unit that {key} can have; "
            f"give it in {_own_unit(key)}"
        )
    if len(set(factors.values())) > 1:
        raise table.error(f"column {header!r} is said to be in both {listing(factors)}; keep one")
    return next(iter(factors.values()), None) or 1.0


def _own_unit(key: str) -> str:
    if "efficiency" in key:
        return "% or as a share"
    if key in ("cost", "charge_value"):
        return "$/MWh"
    return "MW/h" if "ramp" in key else "MWh" if "soc" in key else "MW"


def _factor(key: str, unit: str) -> float | None:
    own = _own_unit(key)
    if key == "reactance":  # any one unit will do
        return 1.0
    if "efficiency" in key:
        return 0.01 if unit == "%" else 1.0 if re.fullmatch(r"p\.?u\.?|-", unit) else None
    if key == "load" and re.fullmatch(r"%|p\.?u\.?", unit):  # only a weight
        return 1.0
    if own == "$/MWh":
        price = re.fullmatch(rf"{_MONEY}(?:/([kmg])wh)?", unit)
        return 1 / _SIZES[price[1] or "m"] if price else None
    tail = {"MW": "()", "MWh": "h()", "MW/h": "(?:/(h(?:r|our)?|min(?:ute)?|s(?:ec)?))?"}[own]
    amount = re.fullmatch(rf"([kmg])w{tail}", unit)
    return _SIZES[amount[1]] * _IN_AN_HOUR[(amount[2] or "")[:1]] if amount else None
