"""Units of power and energy, as headers spell them."""

import re
import unicodedata
from typing import NamedTuple

_PREFIXES = {"k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
# Chinese, Japanese and Korean headers write a power of ten before the unit.
_MULTIPLIERS = {
    "": 1.0,
    "千": 1e3,
    "천": 1e3,
    "万": 1e4,
    "萬": 1e4,
    "만": 1e4,
    "百万": 1e6,
    "億": 1e8,
    "亿": 1e8,
}
_SPELLINGS = {
    "квт": "kW",
    "мвт": "MW",
    "гвт": "GW",
    "千瓦": "kW",
    "兆瓦": "MW",
    "瓩": "kW",
    "kilowatt": "kW",
    "megawatt": "MW",
    "gigawatt": "GW",
}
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
    """Every unit of power or energy that a header or a title mentions, in order."""
    text = _with_plain_symbols(text)
    measures = []
    for match in _UNIT.finditer(text):
        multiplier, prefix, hour, hour_without_prefix = match.groups(default="")
        before = text[: match.start()]
        if multiplier not in _MULTIPLIERS or _DOUBTFUL.search(before):
            factor = None
            is_quantity = False
        else:
            factor = _MULTIPLIERS[multiplier] * _PREFIXES.get(prefix.lower(), 1e-6)
            is_quantity = bool(re.search(r"\d ?$", before))
        is_energy = bool(hour or hour_without_prefix)
        measures.append(Measure(match[0].strip(), factor, is_energy, is_quantity))
    return measures


def _with_plain_symbols(text: str) -> str:
    """The text with 'M W', 'megawatts' and 'loadMW' respelt so that 'MW' is a word of its own."""
    text = unicodedata.normalize("NFKC", text)
    text = re.sub(r"(?<![a-zA-Z])([kKMG])[ _]W", r"\1W", text)
    text = _SPELT.sub(_symbol, text)
    return re.sub(r"(?<=[a-z]{2})(?=[kMG]W)", " ", text)


def _symbol(spelt: re.Match[str]) -> str:
    power, hour = spelt.groups()
    symbol = _SPELLINGS[power.lower()]
    return f" {symbol}h" if hour else f" {symbol}"
