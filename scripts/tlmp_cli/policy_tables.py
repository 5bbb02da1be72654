"""The tables that set what a training kept beside the learner's own result."""

from collections.abc import Sequence
from typing import NamedTuple

from tlmp_agents.measurement.bid_text import Truth, bid_parts
from tlmp_agents.measurement.gains import Row
from tlmp_agents.measurement.kept import FIXED_BID, LEARNT_BID, OWN_AGENT, kept_name
from tlmp_agents.measurement.summary import percent
from tlmp_agents.rl import ALGORITHMS
from tlmp_agents.runs.old_formats import NOT_STORED_NOTE, has_last_policy
from tlmp_agents.studies.comparison_job import LOWER_BOUND
from tlmp_cli.footnotes import Footnotes
from tlmp_cli.gain_tables import view_of
from tlmp_cli.output import number, with_interval
from tlmp_cli.text_table import TextTable


class _Line(NamedTuple):
    """One bidder's row of the table."""

    bidder: str
    gain: str
    advantage: str  # over the best fixed bid
    bid: str
    warnings: list[str]


def policy_tables(result: Row, truth: Truth) -> list[TextTable | str]:
    """The result of `train` or `evaluate`, for a unit with these true values."""
    small = "gain_per_mw" in result

    def figure(key: str) -> str:
        return with_interval(result, f"{key}_per_mw" if small else key)

    def warnings(key: str) -> list[str]:
        return result.get(key) or []

    def bid(key: str, mean: bool = False) -> str:
        hours = result.get("period_hours")
        return "\n".join(bid_parts(result[key], truth, small=small, mean=mean, period_hours=hours))

    kept = kept_name(result["kept"], result["algorithm"], result["steps"])
    kept_bid = bid("bid", mean=result["kept"] not in (FIXED_BID, LEARNT_BID))
    fixed_bid = bid("fixed_bid")
    lines = [
        _Line(
            bidder=kept if result["kept"] == OWN_AGENT else f"kept: {kept}",
            gain=figure("gain"),
            advantage=figure("advantage"),
            bid=kept_bid,
            warnings=warnings("warnings"),
        )
    ]
    if has_last_policy(result) and result["learner_steps"] != result["steps"]:
        last = _Line(
            bidder=f"{result['algorithm'].upper()} at its last step",
            gain=figure("learner_gain"),
            advantage=figure("learner_advantage"),
            bid=bid("learner_bid", mean=True),
            warnings=warnings("learner_warnings"),
        )
        lines.append(last)
    # In another market, or on other search days, the best fixed bid may not be the one kept.
    if result["kept"] != FIXED_BID or kept_bid != fixed_bid:
        fixed = _Line(
            bidder="best fixed bid",
            gain=figure("fixed_gain"),
            advantage="",
            bid=fixed_bid,
            warnings=warnings("fixed_warnings"),
        )
        lines.append(fixed)
    header = ["bidder", "gain", "less the best\nfixed bid's", "misreport"]
    footnotes = Footnotes()
    cells = [
        [line.bidder, line.gain, line.advantage, footnotes.marked(line.bid, line.warnings)]
        for line in lines
    ]
    table = TextTable(
        _title(result, small),
        header,
        cells,
        left=(0, 3),
        note=_note(result),
        footnotes=footnotes.lines(),
    )
    return [table, _credit(result)]


def _title(result: Row, small: bool) -> str:
    who = f"A small {result['unit']}" if small else result["unit"]
    view = "price taker" if result["price_taker"] else "price maker"
    rebidding = ", free to rebid" if result["rebidding"] else ""
    money = "$ per MW" if small else "$"
    return f"{who} under {result['rule']}, {view}{rebidding}: gain in {money} a day"


def _note(result: Row) -> str:
    note = (
        f"Truthful profit: ${number(result['truthful_profit'])}. Fresh days: {result['days']:,}. "
        f"± is a 95% interval. {LOWER_BOUND}"
    )
    if "mitigated_share" in result:
        note += (
            f" Days mitigated: {percent(result['mitigated_share'])} with the policy, and "
            f"{percent(result['fixed_mitigated_share'])} with the fixed bid."
        )
    return note


def _credit(result: Row) -> str:
    if result["kept"] != FIXED_BID:
        return ""
    learner = result["algorithm"].upper()
    return (
        f"The policy is the optimiser's fixed bid, not one that {learner} learnt: in training, "
        f"{learner} did not beat that bid beyond noise."
    )


def learner_table(rows: Sequence[Row]) -> TextTable | str:
    """For one unit's rows of a comparison, what its learner kept and where it ended."""
    learnt = [row for row in rows if row.get("agent") in ALGORITHMS]
    if not learnt:
        return ""
    learner = learnt[0]["agent"].upper()
    footnotes = Footnotes()
    cells = []
    for row in learnt:
        stored = has_last_policy(row)
        kept = kept_name(row["kept"], row["agent"], row["steps"]) if stored else "?"
        last = with_interval(row, "learner_gain") if stored else "?"
        last = footnotes.marked(last, row.get("learner_warnings", []))
        cells.append([row["rule"], view_of(row), kept, with_interval(row, "gain"), last])
    header = ["rule", "view", "kept", "its gain", f"{learner} at its\nlast step"]
    note = (
        f"{learner} learnt these from scratch, and its best on the search days was kept. Any other "
        "gain, such as a small unit's, is from a search for a fixed bid."
    )
    if not all(has_last_policy(row) for row in learnt):
        note += f" {NOT_STORED_NOTE}"
    title = f"{learnt[0]['unit']}: what {learner} learnt, in $ a day"
    return TextTable(title, header, cells, left=(0, 1, 2), note=note, footnotes=footnotes.lines())
