"""A comparison's answer: what each rule gives away, what market power adds, and who pays."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from tlmp_agents.measurement.bid_text import lies_text
from tlmp_agents.measurement.gains import Row, gain_key
from tlmp_agents.measurement.warnings import WARNINGS
from tlmp_agents.search.statistics import NEGLIGIBLE

FIRST_RULES = ("lmp-loc", "tlmp")
BEARS_ON = 0.01  # of a maker's gain
NOTHING = "nothing that can be told from zero"


class Finding(NamedTuple):
    """One rule's greatest gains. A row is None where no small unit was searched."""

    rule: str
    small: Row | None
    clean_small: Row | None  # the greatest that carries no warning
    maker: Row
    market_power: float  # the maker's gain, less its small copy's at full size; dollars a day
    copy: Row | None  # that small copy's row, if it bears on the difference
    unmitigated: list[Row]  # under mitigation, the small unit's and the maker's greatest without it


def pays(row: Row | None) -> bool:
    return row is not None and row["significant"] and row[gain_key(row)] > 0


def warnings_in(*rows: Row | None) -> list[str]:
    """Rows that release 0.1.0 stored were not tested for any."""
    return [
        name for name in WARNINGS if any(row and name in row.get("warnings", ()) for row in rows)
    ]


def findings(rows: Sequence[Row], small_rows: Sequence[Row]) -> list[Finding]:
    """One for each rule, `lmp-loc` and `tlmp` first."""
    rules = dict.fromkeys(row["rule"] for row in rows)
    found = []
    for rule in sorted(rules, key=lambda rule: (*FIRST_RULES, rule).index(rule)):
        smalls = [row for row in small_rows if row["rule"] == rule]
        makers = [row for row in rows if row["rule"] == rule and not row["price_taker"]]
        maker = greatest(makers)
        assert maker is not None
        copy = next((row for row in smalls if row["unit"] == maker["unit"] and pays(row)), None)
        given = copy["gain_per_mw"] * copy["unit_mw"] if copy else 0.0
        power = maker["gain"] - given
        power = power if pays(maker) and power > NEGLIGIBLE * max(1, given) else 0.0
        copy = copy if given > BEARS_ON * maker["gain"] else None
        clean = greatest(row for row in smalls if not row["warnings"])
        small, free = (
            greatest(smalls),
            [*_unmitigated(smalls), *_unmitigated(makers)],
        )
        found.append(Finding(rule, small, clean, maker, power, copy, free))
    return found


def _unmitigated(rows: Sequence[Row]) -> list[Row]:
    twins = [row["no_mitigation"] | {"unit": row["unit"]} for row in rows if "no_mitigation" in row]
    best = greatest(twins)
    return [best] if best else []


def greatest(rows: Iterable[Row]) -> Row | None:
    return max(rows, key=lambda row: (pays(row), round(row[gain_key(row)], 6)), default=None)


def lead(found: Sequence[Finding], rows: Sequence[Row], screen: Sequence[Row] = ()) -> str:
    """The first two rules against each other, and where the paper's price taker gains nothing."""
    sentences = []
    if len(found) > 1:
        first, second = found[:2]
        sentences.append(_against(first.maker, second.maker))
    paid = {row["rule"] for row in rows if row["price_taker"] and pays(row)}
    if safe := [each.rule for each in found if each.rule not in paid]:
        sentences.append(f"a price taker gains {NOTHING} under {' or '.join(safe)}.")
    opened = [f"Within the bounds searched, {text}" for text in sentences[:1]]
    if found[0].unmitigated:
        opened.insert(0, "Bids that fail the conduct and impact tests are replaced by the truth.")
    if screen:
        searched = len({row["unit"] for row in rows})
        opened.insert(
            0, f"Only the {searched} best of {len(screen):,} screened units were searched."
        )
    later = [text[0].upper() + text[1:] for text in sentences[1:]]
    if len(found) > 1:
        later.append("These gains do not rank the rules; tlmp-gym rank does that.")
    return " ".join(opened + later)


def _against(first: Row, second: Row) -> str:
    """Two price makers' rows against each other."""
    who = "a unit at its full size"
    if not (pays(first) or pays(second)):
        return f"{who} gains {NOTHING} under {first['rule']} or {second['rule']}."
    more, less = sorted((first, second), key=lambda row: (not pays(row), -round(row["gain"], 6)))
    amounts = [
        f"{dollars(row['gain'])} a day{_tag(warnings_in(row))}" if pays(row) else NOTHING
        for row in (more, less)
    ]
    rules = more["rule"], less["rule"]
    if more["gain_low"] > less["gain_high"] + NEGLIGIBLE:
        relation = f"more under {rules[0]} than under {rules[1]}"
        return f"{who} gains {relation}: {amounts[0]}, against {amounts[1]}."
    both = f"{amounts[0]} under {rules[0]} and {amounts[1]} under {rules[1]}"
    return f"{who} gains {both}, with no clear difference."


def account_of(finding: Finding) -> str:
    """One rule in a few sentences, without its name."""
    return " ".join([_gains(finding), *_without_mitigation(finding)])


def _without_mitigation(finding: Finding) -> Iterator[str]:
    if (share := finding.maker.get("mitigated_share")) is not None and pays(finding.maker):
        yield f"That bid is mitigated on {percent(share)} of days."
    parts = []
    for row in finding.unmitigated:
        small = gain_key(row) != "gain"
        amount = f"{dollars(row[gain_key(row)])}{' per MW' * small} a day{_tag(row['warnings'])}"
        who, amount = (
            (row["unit"], amount) if pays(row) else ("unit" if small else "a unit", NOTHING)
        )
        parts.append(
            f"a small {who} gains {amount}" if small else f"at its full size {who} gains {amount}"
        )
    if parts:
        yield f"Without mitigation {', and '.join(parts)}."


def _gains(finding: Finding) -> str:
    small, clean, maker = finding.small, finding.clean_small, finding.maker
    sentences = []
    if small and pays(small):
        sentences.append(f"A small {_small_gain(small)}.")
        if small["warnings"] and clean and pays(clean):
            sentences.append(f"Without a warning, a small {_small_gain(clean)}.")
    elif small:
        sentences.append(f"A small unit gains {NOTHING}.")
    if not pays(maker):
        return " ".join([*sentences, f"A unit at its full size gains {NOTHING}."])
    gain = f"{dollars(maker['gain'])} a day by bidding {lies_text(maker)}"
    sentences.append(f"At its full size {maker['unit']} gains {gain}{_tag(warnings_in(maker))}.")
    cost = consumer_cost(maker)
    if small:
        power = f"{dollars(finding.market_power)} of that" if finding.market_power else "nothing"
        sentences.append(f"Market power adds {power}{_tag(warnings_in(finding.copy))}.")
    direction = "less" if cost < -0.005 else "more"
    sentences.append(f"Consumers pay {dollars(abs(cost))} {direction}.")
    if free := maker.get("no_limits"):
        sentences.append(_congestion(maker, free))
    return " ".join(sentences)


def _congestion(row: Row, free: Row) -> str:
    if not pays(free):
        return f"Without line limits {row['unit']} gains {NOTHING}, so the gain is congestion."
    without = (
        f"Without line limits {row['unit']} gains {dollars(free['gain'])}{_tag(free['warnings'])}"
    )
    if row["gain_low"] > free["gain_high"] + NEGLIGIBLE:
        return f"{without}, so {dollars(row['from_congestion'])} of the gain is congestion."
    if row["gain_high"] < free["gain_low"] - NEGLIGIBLE:
        return f"{without}, so congestion lowers its gain."
    return f"{without}, which is not clearly different."


def consumer_cost(row: Row) -> float:
    """The change in what consumers pay, if the operator's surplus or deficit is passed to them."""
    return row["consumer_payment_change"] - row["operator_surplus_change"]


def legend(warnings: Iterable[str]) -> list[str]:
    """What each of these warnings means."""
    used = set(warnings)
    return [f"{name}: {meaning}." for name, meaning in WARNINGS.items() if name in used]


def warnings_behind(found: Sequence[Finding]) -> list[str]:
    """Those of the rows that the sentences rest on."""
    rows = (row for each in found for row in (each.small, each.maker, each.copy))
    free = (each.maker.get("no_limits") for each in found if pays(each.maker))
    unmitigated = (row for each in found for row in each.unmitigated)
    return warnings_in(*filter(pays, (*rows, *free, *unmitigated)))


def _small_gain(row: Row) -> str:
    amount = f"{dollars(row['gain_per_mw'])} per MW a day"
    return f"{row['unit']} gains {amount} by bidding {lies_text(row)}{_tag(row['warnings'])}"


def _tag(warnings: Sequence[str]) -> str:
    return f" [warning: {', '.join(warnings)}]" if warnings else ""


def dollars(amount: float) -> str:
    return f"${amount:,.{0 if amount >= 100 else 2 if amount >= 0.01 or amount < 5e-5 else 4}f}"


def percent(share: float) -> str:
    """Only none is 0%, and only all is 100%."""
    return "under 1%" if 0 < share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"
