"""Units of power and energy, as headers spell them."""

import re
import unicodedata
from typing import NamedTuple

_PREFIXES = {"k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_MULTIPLIERS = {"": 1.0, "千": 1e3, "천": 1e3, "万": 1e4, "萬": 1e4, "만": 1e4, "百万": 1e6}
_MULTIPLIERS |= {"億": 1e8, "亿": 1e8}
_SPELLINGS = {"квт": "kW", "мвт": "MW", "гвт": "GW", "千瓦": "kW", "兆瓦": "MW", "瓩": "kW"}
_SPELLINGS |= {"kilowatt": "kW", "megawatt": "MW", "gigawatt": "GW"}
_SPELT = re.compile(rf"({'|'.join(_SPELLINGS)})(?:[ ·*.-]?(ч\b|时|時|hours?)|s)?", re.IGNORECASE)
_UNIT = re.compile(
    r"(?<![a-z/])([百千万萬億亿천만]*) ?([kmg]|(?-i:T(?=Wh)))w(h?)(?![a-z])"
    r"|(?-i:(?<=[(\[])W(h?)(?=[)\]]))",
    re.IGNORECASE,
)
# What may stand before a unit and multiply it, in ways too many to be sure of.
_DOUBTFUL = re.compile(
    r"(?:(?:[(\[,x\u00d7*]|\bin) ?(?:1[ ,.']?0[0 ,.']*|10(?:\^|\*\*)?\S|1e\d)s?|'?000'?s?"
    r"|\b(?:hundreds?|thousands?|millions?|tsd|tausend|mio|mill?iers?|miles|mil|тыс|млн)\.?)"
    r"(?: of| de)?\)? ?$",
    re.IGNORECASE,
)
# Text that can only be a unit, and so shows which code page a file is in.
TELLING_SPELLINGS = re.compile(r"[万萬만千] ?([kK\uff4b][wW\uff37]|㎾)|千瓦|兆瓦|[кМГ]Вт")


class Measure(NamedTuple):
    """A unit of power, or of energy."""

    text: str
    factor: float | None  # to MW or MWh; None if that is not certain
    is_energy: bool
    is_quantity: bool  # it follows a number, as in "peak 5 GW", so it may not describe a column


def measures_in(text: str) -> list[Measure]:
    """Every unit that a header or a title mentions."""
    text = re.sub(r"(?<![a-zA-Z])([kKMG])[ _]W", r"\1W", unicodedata.normalize("NFKC", text))
    text = _SPELT.sub(lambda m: f" {_SPELLINGS[m[1].lower()]}{'h' * bool(m[2])}", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[kMG]W)", " ", text)
    found = []
    for match in _UNIT.finditer(text):
        multiplier, prefix, hour, plain_hour = match.groups(default="")
        before = text[: match.start()]
        factor = _MULTIPLIERS.get(multiplier)
        if factor is None or _DOUBTFUL.search(before):
            factor, before = None, ""
        else:
            factor *= _PREFIXES.get(prefix.lower(), 1e-6)
        is_quantity = bool(re.search(r"\d ?$", before))
        found.append(Measure(match[0].strip(), factor, bool(hour or plain_hour), is_quantity))
    return found
