"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def option(name: str, metavar: str | None, text: str) -> Any:
    return Option(name, metavar=metavar, help=text, show_default=False)


Scenario = Annotated[
    str, Argument(metavar="SCENARIO", help="A built-in name or a TOML file.", show_default=False)
]
Unit = Annotated[str, option("--unit", "NAME", "The unit that bids.")]
Set = Annotated[
    list[str] | None,
    option("--set", "KEY=VALUE", "Change the scenario, as in forecast.error=0.03. Repeatable."),
]
Sweep = Annotated[
    list[str] | None,
    option("--sweep", "KEY=A,B", "Values to try, as in forecast.error=0.01,0.03. Repeatable."),
]
Bids = Annotated[
    list[str] | None,
    option(
        "--bid",
        "UNIT.KEY=VALUE",
        "A fixed bid, as in G3.cost=29.5, or by period G3.cost=[28,30]. Repeatable.",
    ),
]
Policies = Annotated[
    list[Path] | None,
    option(
        "--rival", "POLICY", "A saved policy or FILE.py:NAME that bids for its unit. Repeatable."
    ),
]
Bounds = Annotated[
    list[str] | None,
    option(
        "--bound", "[UNIT.]KEY=LOW:HIGH", "What may be bid, in place of the strategy. Repeatable."
    ),
]
Wide = Annotated[
    bool,
    option("--wide", None, "Allow all that can be bid and delivered, in place of the strategy."),
]
Periods = Annotated[
    int, Option("--periods", metavar="N", help="Bid a value for each of N equal parts of the day.")
]
Small = Annotated[
    bool, option("--small", None, "Bid for a copy of the unit that is too small to move prices.")
]
_RULE = (
    "lmp, lmp-loc, tlmp, lmp-make-whole, lmp-make-whole-proxy, pay-as-bid, pmp, max-tlmp, "
    "max-bid, tlmp-capped, vcg, "
    "or FILE.py:NAME for your own."
)
Rule = Annotated[str, Option("--rule", metavar="RULE", help=_RULE)]
Rules = Annotated[
    list[str] | None, option("--rule", "RULE", f"{_RULE} Repeatable; by default the first five.")
]
RankedRules = Annotated[
    list[str] | None,
    option("--rule", "RULE", f"{_RULE} Repeatable; by default the first five and vcg."),
]
PriceMaker = Annotated[bool, option("--price-maker", None, "Pay bidders at the prices they cause.")]
Seed = Annotated[int, Option("--seed", metavar="N", help="Chooses the days.")]
Days = Annotated[
    int | None, option("--days", "N", "Fresh days to report on; by default up to 1,000.")
]
SearchDays = Annotated[
    int | None, option("--search-days", "N", "Days to search on; by default up to 64.")
]
Budget = Annotated[
    int | None,
    option(
        "--budget",
        "N",
        "The most bids in a search; by default up to 2,000, or 10,000 with periods.",
    ),
]
Steps = Annotated[int | None, option("--steps", "N", "Training steps; by default the preset's.")]
Engine = Annotated[str, Option("--engine", metavar="NAME", help="auto, highs or pyomo.")]
Workers = Annotated[int | None, option("--workers", "N", "Threads; by default one for each core.")]
Cluster = Annotated[str | None, option("--cluster", "ADDRESS", "Run on this Dask scheduler.")]
Out = Annotated[Path | None, option("--out", "DIR", "Write tables, pictures and settings here.")]
Json = Annotated[bool, option("--json", None, "Print one JSON document and nothing else.")]
SpotCheck = Annotated[
    bool,
    option(
        "--spot-check",
        None,
        "To resume with your own code, compute one stored piece again, not all.",
    ),
]
