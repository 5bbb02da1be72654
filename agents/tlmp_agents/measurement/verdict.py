"""A comparison's answer in sentences: a short opening, and an account of each rule."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from tlmp_agents.measurement.bid_text import Truth, misreport_text
from tlmp_agents.measurement.gains import Row, gain_key
from tlmp_agents.measurement.summary import (
    change_text,
    dollars,
    greatest,
    has_one_agent,
    legend,
    pays,
    percent,
    rules_in,
    twins_in,
    warnings_in,
)
from tlmp_agents.search.statistics import NEGLIGIBLE

NOTHING = "nothing that can be told from zero"
HALF_A_CENT = 0.005
# A small copy's warnings are mentioned if it accounts for this share of its original's gain.
NOTABLE_SHARE = 0.01


class Finding(NamedTuple):
    """One rule's greatest gains.

    Attributes:
        rule: The rule's name.
        maker: The row of the price maker that gains most.
        small: The row of the small copy that gains most, or None if none was searched.
        small_without_warning: The same, of the rows that carry no warning.
        market_power: The maker's gain, less its small copy's at full size, in dollars a day.
        makers_copy: That small copy's row, if it accounts for a notable share of the gain.
        unmitigated: Under mitigation, the greatest gains without it: a small copy's and a maker's.
    """

    rule: str
    maker: Row
    small: Row | None
    small_without_warning: Row | None
    market_power: float
    makers_copy: Row | None
    unmitigated: list[Row]


def findings(rows: Sequence[Row], small_rows: Sequence[Row]) -> list[Finding]:
    """Return a finding for each rule of a comparison."""
    found = []
    for rule in rules_in(rows):
        makers = [row for row in rows if row["rule"] == rule and not row["price_taker"]]
        smalls = [row for row in small_rows if row["rule"] == rule]
        found.append(_finding(makers, smalls))
    return found


def _finding(makers: Sequence[Row], smalls: Sequence[Row]) -> Finding:
    maker = greatest(makers)
    assert maker is not None
    copy = next((row for row in smalls if row["unit"] == maker["unit"] and pays(row)), None)
    copys_gain = copy["gain_per_mw"] * copy["unit_mw"] if copy else 0.0
    market_power = maker["gain"] - copys_gain
    if not pays(maker) or market_power <= NEGLIGIBLE * max(1, copys_gain):
        market_power = 0.0
    unmitigated_small = greatest(twins_in(smalls, "no_mitigation"))
    unmitigated_maker = greatest(twins_in(makers, "no_mitigation"))
    return Finding(
        rule=maker["rule"],
        maker=maker,
        small=greatest(smalls),
        small_without_warning=greatest(row for row in smalls if not row["warnings"]),
        market_power=market_power,
        makers_copy=copy if copys_gain > NOTABLE_SHARE * maker["gain"] else None,
        unmitigated=[row for row in (unmitigated_small, unmitigated_maker) if row],
    )


def opening(found: Sequence[Finding], truth: Mapping[str, Truth]) -> str:
    """Return two or three sentences on what a price maker gains under the first two rules.

    Args:
        found: The findings, in the order of the rules.
        truth: The true values of each unit that was searched, by its name.
    """
    first = found[0].maker
    setting = f"Under the rule {first['rule']}"
    if "mitigated_share" in first:
        setting += " with mitigation"
    if pays(first):
        bid = misreport_text(first, truth.get(first["unit"], {}))
        most = " most:" if len(truth) > 1 else ""
        gain = f"the unit {first['unit']} gains{most} {_amount(first)}"
        sentences = [f"{setting}, {gain}, by bidding {bid}."]
    else:
        sentences = [f"{setting}, {_no_gain(first, truth)}."]

    if len(found) > 1:
        sentences.append(_second_rule(found[1].maker, first, truth))
        sentences.append(
            "Other units or bids may favour another rule, so use tlmp-gym rank to rank the rules."
        )
    elif pays(first):
        sentences.append(_who_pays(first))
    return " ".join(sentences)


def _amount(row: Row) -> str:
    warning = " (see its warning)" if warnings_in(row) else ""
    return f"{dollars(row['gain'])} a day{warning}"


def _no_gain(row: Row, truth: Mapping[str, Truth]) -> str:
    who = f"the {len(truth)} units that were searched" if len(truth) > 1 else row["unit"]
    return f"no gain that can be told from zero was found for {who}"


def _second_rule(row: Row, first: Row, truth: Mapping[str, Truth]) -> str:
    if not pays(row):
        return f"Under {row['rule']}, {_no_gain(row, truth)}."
    sentence = f"Under {row['rule']}, {row['unit']} gains"
    if _is_clearly_more(row, first):
        return f"{sentence} more: {_amount(row)}."
    if _is_clearly_more(first, row):
        return f"{sentence} less: {_amount(row)}."
    if dollars(row["gain"]) == dollars(first["gain"]):
        return f"{sentence} the same: {_amount(row)}."
    return f"{sentence} {_amount(row)}, which is not clearly different."


def _is_clearly_more(row: Row, other: Row) -> bool:
    return bool(row["gain_low"] > other["gain_high"] + NEGLIGIBLE)


def _who_pays(row: Row) -> str:
    """Return a sentence on how a row's bid changes the consumers' payment and the surplus."""
    payment = row["consumer_payment_change"]
    surplus = row["operator_surplus_change"]
    cost = payment - surplus
    direction = "less" if cost < -HALF_A_CENT else "more"
    return (
        f"The consumers' payment {change_text(payment)} and the operator's surplus "
        f"{change_text(surplus)}, so in all consumers pay {dollars(abs(cost))} {direction}."
    )


def full_verdict(found: Sequence[Finding], truth: Mapping[str, Truth], screened: int) -> str:
    """Return the opening, an account of each rule, and the meanings of their warnings.

    Args:
        found: The findings, in the order of the rules.
        truth: The true values of each unit that was searched, by its name.
        screened: How many units were screened to choose those, or 0 if there was no screen.
    """
    sentences = [opening(found, truth)]
    if screened:
        sentences.append(
            f"Only the {len(truth)} best of {screened:,} screened units were searched."
        )
    for finding in found:
        account = [
            *_small_unit_sentences(finding, truth),
            *_price_maker_sentences(finding, truth),
            *_mitigation_sentences(finding),
        ]
        sentences.append(f"Under {finding.rule}: {' '.join(account)}")
    sentences += [f"Warning {meaning}" for meaning in legend(_warnings_behind(found))]
    return " ".join(sentences)


def _small_unit_sentences(finding: Finding, truth: Mapping[str, Truth]) -> Iterator[str]:
    small = finding.small
    if small is None:
        return
    if not pays(small):
        yield f"A small unit gains {NOTHING}."
        return
    yield f"A small {_gain_by_bid(small, truth)}."
    runner_up = finding.small_without_warning
    if small["warnings"] and runner_up and pays(runner_up):
        yield f"Without a warning, a small {_gain_by_bid(runner_up, truth)}."


def _price_maker_sentences(finding: Finding, truth: Mapping[str, Truth]) -> Iterator[str]:
    maker = finding.maker
    if not pays(maker):
        yield f"A unit at its full size gains {NOTHING}."
        return
    yield f"At its full size {_gain_by_bid(maker, truth)}."
    if finding.small and has_one_agent(maker):
        power = f"{dollars(finding.market_power)} of that" if finding.market_power else "nothing"
        yield f"Market power adds {power}{_tag(finding.makers_copy)}."
    yield _who_pays(maker)
    if "no_limits" in maker and has_one_agent(maker):
        yield _congestion_sentence(maker)


def _congestion_sentence(row: Row) -> str:
    """Return a sentence on how much of a full-size unit's gain is due to the lines' limits."""
    free = row["no_limits"]
    if not pays(free) and _is_clearly_more(row, free):
        return f"Without line limits {row['unit']} gains {NOTHING}, so the gain is congestion."
    free_gain = dollars(max(free["gain"], 0.0))
    without = f"Without line limits {row['unit']} gains {free_gain}{_tag(free)}"
    if _is_clearly_more(row, free):
        return f"{without}, so {dollars(row['from_congestion'])} of the gain is congestion."
    if _is_clearly_more(free, row):
        return f"{without}, so congestion lowers its gain."
    return f"{without}, which is not clearly different."


def _mitigation_sentences(finding: Finding) -> Iterator[str]:
    if "mitigated_share" in finding.maker and pays(finding.maker):
        yield f"With that bid, {percent(finding.maker['mitigated_share'])} of days are mitigated."
    parts = []
    for row in finding.unmitigated:
        is_small = gain_key(row) != "gain"
        if pays(row):
            who = f"a small {row['unit']}" if is_small else f"at its full size {row['unit']}"
            parts.append(f"{who} gains {_daily_gain(row)}{_tag(row)}")
        else:
            who = "a small unit" if is_small else "at its full size a unit"
            parts.append(f"{who} gains {NOTHING}")
    if parts:
        yield f"Without mitigation {', and '.join(parts)}."


def _gain_by_bid(row: Row, truth: Mapping[str, Truth]) -> str:
    bid = misreport_text(row, truth.get(row["unit"], {}))
    return f"{row['unit']} gains {_daily_gain(row)} by bidding {bid}{_tag(row)}"


def _daily_gain(row: Row) -> str:
    key = gain_key(row)
    return f"{dollars(row[key])} {'a day' if key == 'gain' else 'per MW a day'}"


def _tag(row: Row | None) -> str:
    warnings = warnings_in(row)
    return f" [warning: {', '.join(warnings)}]" if warnings else ""


def _warnings_behind(found: Sequence[Finding]) -> list[str]:
    """The warnings of all rows that the accounts speak of."""
    rows: list[Row | None] = []
    for finding in found:
        rows += [finding.small, finding.maker, finding.makers_copy, *finding.unmitigated]
        if pays(finding.maker):
            rows.append(finding.maker.get("no_limits"))
    return warnings_in(*filter(pays, rows))
