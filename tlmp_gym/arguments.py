"""The arguments that many public calls share, explained once for `help()` and the manual."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

Public = TypeVar("Public", bound=Callable[..., Any])

MEANINGS = {
    "scenario": "A built-in name, the path of a TOML file, a dictionary or a `Scenario`.",
    "unit": "The name of the unit that bids.",
    "rule": 'A `Rule`, or the name of one: "lmp", "lmp-loc", "tlmp", "lmp-make-whole", '
    '"lmp-make-whole-proxy", "pay-as-bid", "pmp", "max-tlmp", "max-bid", "tlmp-capped" or "vcg".',
    "rules": 'Each a `Rule` or its name. By default "lmp", "lmp-loc", "tlmp", '
    '"lmp-make-whole" and "pay-as-bid".',
    "price_taker": "True pays the unit at the prices of its truthful day, and False, as a price "
    "maker, at those that its bid causes. By default it is a taker, and a small copy a maker.",
    "bounds": 'The low and high of each parameter that is bid, as in {"cost": (30, 40)}. Prices '
    "are in $/MWh, power in MW, ramps in MW/h and SOC in MWh. By default, the unit's strategy.",
    "rivals": "Other units' bids or policies, by unit name. The rest bid the truth.",
    "bids": "Other units' bids or policies, by unit name. The rest bid the truth.",
    "small": "Let a copy of the unit bid that is 1,000 times smaller, and so has no market power.",
    "wide": "Where no bounds are given, allow every bid that the unit can still deliver.",
    "periods": "Cut the day into so many equal periods, and bid a value for each. A SOC limit, and "
    "a key whose true value is a series, keep their one number.",
    "reward": '"profit", or "gain" to subtract the truthful profit of the same day. In dollars.',
    "render_mode": '"rgb_array" lets `render` draw the day.',
    "seed": "It fixes the days, and every other random choice.",
    "days": "How many fresh days the result is measured on. By default up to 1,000, and fewer for "
    "a market that is slow to clear.",
    "search_days": "How many other days bids are searched on. By default up to 64.",
    "budget": "The most bids that a search may try in one rule and view. By default up to 2,000, "
    "or 10,000 with periods.",
    "steps": "How many environment steps a learner takes. By default, its preset's.",
    "workers": "How many threads to use; by default one a core. No result depends on it.",
    "engine": '"auto" is the compiled engine. "highs" and "pyomo" are slow second opinions.',
    "out": "A folder for the tables. Finished pieces are stored there as the call goes, so the "
    "same call resumes after an interrupt.",
    "cluster": "The address of a Dask scheduler, whose workers then run the pieces.",
    "spot_check": "With a rule, bidder or policy of your own in use, every stored piece is "
    "computed again and compared. True does that only for the first of each stage.",
}
# These arguments mean something else in an environment.
ENVIRONMENT = {
    "unit": "The name of the unit that bids. By default, the only one with a strategy.",
    "days": 'The pool that days are drawn from: "all", or "search" or "report", which share none.',
}
# These are for calls in which several players bid.
PLAYERS = {
    "units": "A list of units that each bid alone, or each firm's units by its name. By default, "
    "every unit that is not given a bid.",
    "bounds": "By unit name, the low and high of each parameter that it bids, in $/MWh, MW, MW/h "
    "or MWh. By default, its strategy.",
}


def explained(**meanings: str) -> Callable[[Public], Public]:
    """A decorator that adds an "Args" section to a docstring, with an entry for each argument.

    An argument's text comes from `meanings` if it is there, and otherwise from `MEANINGS`.
    """

    def explain(public: Public) -> Public:
        section = _args_section(public, MEANINGS | meanings)
        docstring = inspect.cleandoc(public.__doc__ or "")
        # The section goes before the first of these others, or else at the end.
        next_section = re.search(r"\n\n(Returns|Attributes|Examples):|$", docstring)
        assert next_section is not None
        insert_at = next_section.start()
        public.__doc__ = docstring[:insert_at] + section + docstring[insert_at:]
        return public

    return explain


def _args_section(public: Callable[..., Any], meanings: dict[str, str]) -> str:
    entries = [
        textwrap.fill(f"{name}: {meanings[name]}", width=92, subsequent_indent="    ")
        for name in inspect.signature(public).parameters
    ]
    return "\n\nArgs:\n" + textwrap.indent("\n".join(entries), prefix="    ")
