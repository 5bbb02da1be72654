"""The words with which a report explains the built-in rules to a reader who is new to them."""

from collections.abc import Iterable

from tlmp_gym.settlement.rules import Rule, is_built_in

TERMS = {
    "LMP": "The locational marginal price: what one more MWh of demand would cost at a place.",
    "uplift": "A payment that a unit gets outside the market, on top of the price.",
    "misreport": "A bid that differs from the unit's true cost or limits, written as truth → bid.",
    "ramp": "How fast a unit's output can change, in MW an hour.",
    "state of charge": "The energy that a battery holds. Keys that begin with soc are its limits.",
    "bus": "A place on the grid.",
    "market power": "A unit's power to move the LMP by its bid.",
    "gain": "The unit's profit with its misreport, less its profit when truthful on the same day.",
}
_MEANINGS = {
    "lmp": "Each unit is paid the LMP, and nothing else.",
    "lmp-loc": "The LMP, and as uplift the lost opportunity cost (LOC): how much more the unit "
    "could have earned by choosing its own output, such as by not running at a loss. The operator "
    "works that out from the bid.",
    "tlmp": "Temporal LMP: each unit has its own price, which is the LMP adjusted for its ramp and "
    "state-of-charge limits. There is no uplift.",
    "lmp-make-whole": "The LMP, and as uplift any loss that the unit's bid shows over the day.",
    "lmp-make-whole-proxy": "The same as lmp-make-whole, but the real-time bid counts only as far "
    "as the unit's true price and the two markets' LMPs make it plausible.",
    "pay-as-bid": "Each unit is paid the price that it bid.",
    "pmp": "One price for all, from a pricing run that also covers the day's past intervals, and "
    "the lost opportunity cost as uplift.",
    "max-tlmp": "One price for all, which is the highest temporal LMP, and the lost opportunity "
    "cost as uplift.",
    "max-bid": "One price for all, which is the highest bid that was dispatched, and the lost "
    "opportunity cost as uplift.",
    "tlmp-capped": "The temporal LMP, kept within a set distance of the LMP, and the lost "
    "opportunity cost as uplift.",
    "vcg": "The Vickrey-Clarke-Groves rule: each unit is paid the cost that its presence saves the "
    "others. It is a yardstick for what truthful bids would cost.",
}


def rule_meanings(rules: Iterable[Rule]) -> dict[str, str]:
    """Return a sentence or two on each of these rules, by its name."""
    return {
        rule.name: _MEANINGS[rule.name] if is_built_in(rule) else "A rule of your own."
        for rule in rules
    }
