"""What every summary of measured gains needs: which rows count, and how amounts are written."""

from collections.abc import Iterable

from tlmp_agents.measurement.gains import Row, gain_key
from tlmp_agents.measurement.warnings import WARNINGS

# The paper compares these two rules, so a summary names them first.
FIRST_RULES = ("lmp-loc", "tlmp")
LEAST_SHOWN = 5e-5  # dollars
# These agents also search for small copies and twins. For any other, the optimiser does that.
PLAIN_AGENTS = ("auto", "optimiser", "grid", "truthful", "markup")


def pays(row: Row | None) -> bool:
    """Return whether there is a row, and the 95% interval of its gain lies above zero."""
    return row is not None and row["significant"] and row[gain_key(row)] > 0


def greatest(rows: Iterable[Row]) -> Row | None:
    """Return the row with the greatest gain. One that pays comes before any that does not."""
    return max(rows, key=lambda row: (pays(row), round(row[gain_key(row)], 6)), default=None)


def rules_in(rows: Iterable[Row]) -> list[str]:
    """Return the names of the rows' rules, in the order in which a summary gives them."""
    rules = list(dict.fromkeys(row["rule"] for row in rows))
    first = [rule for rule in FIRST_RULES if rule in rules]
    return first + [rule for rule in rules if rule not in first]


def twins_in(rows: Iterable[Row], twin: str) -> list[Row]:
    """Return the results that the rows hold under the key `twin`, each with its unit's name."""
    return [row[twin] | {"unit": row["unit"]} for row in rows if twin in row]


def has_one_agent(row: Row) -> bool:
    """Whether a row's small copy and twins have its own agent, so that gains can be subtracted."""
    return row["agent"] in PLAIN_AGENTS


def consumer_cost(row: Row) -> float:
    """The change in what consumers pay, if the operator's surplus or deficit is passed to them."""
    return row["consumer_payment_change"] - row["operator_surplus_change"]


def warnings_in(*rows: Row | None) -> list[str]:
    """Return the warnings that any of these rows has, in their usual order."""
    # The oldest output folders have rows without this key.
    given = {name for row in rows if row for name in row.get("warnings", ())}
    return [name for name in WARNINGS if name in given]


def legend(warnings: Iterable[str]) -> list[str]:
    """Return what each of these warnings means."""
    used = set(warnings)
    return [f"{name}: {meaning}." for name, meaning in WARNINGS.items() if name in used]


def dollars(amount: float) -> str:
    """Write an amount that is at least zero, with more decimals the smaller it is."""
    if amount >= 100:
        return f"${amount:,.0f}"
    if LEAST_SHOWN <= amount < 0.01:
        return f"${amount:.4f}"
    return f"${amount:.2f}"


def change_text(amount: float, per: str = "") -> str:
    """Write how an amount of money changes, as in "rises by $5.00", followed by `per`."""
    if abs(amount) < LEAST_SHOWN:
        return "stays the same"
    direction = "rises" if amount > 0 else "falls"
    return f"{direction} by {dollars(abs(amount))}{per}"


def percent(share: float) -> str:
    """Write a share, so that only none is 0% and only all is 100%."""
    if 0 < share < 0.01:
        return "under 1%"
    if 0.99 < share < 1:
        return "over 99%"
    return f"{share:.0%}"
