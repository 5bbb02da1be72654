"""What a search for an equilibrium found."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tlmp_agents.measurement.bid_text import bid_parts
from tlmp_agents.measurement.gains import Row
from tlmp_gym.arrays import Floats
from tlmp_gym.display import html_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Equilibrium:
    """Where play ended, which is an equilibrium only if `converged`. Money is in dollars a day.

    Attributes:
        converged: Whether the remaining gains passed their test on fresh days.
        status: "equilibrium", "cycle" or "not converged".
        method: The one that made the last move.
        rounds: How many were played.
        bids: Each player's bid, or the mean of its mixture.
        mixtures: Each player's bids with their probabilities.
        players: Each one's profit, remaining gain with its interval, allowance, better bid, the
            warnings of the search for that bid, and the number of days that its gain rests on.
        nash_conv: The sum of the remaining gains.
        truthful_nash_conv: That sum when all are truthful.
        market: Consumer payment, cost and the like, as played and when all are truthful.
        fallbacks: How many windows the compiled engine handed to HiGHS.
        path: Each player's bid in each round.
        payoff_tables: For two players, their profits; `nashpy.Game(*payoff_tables)` is the game.
        table_bids: The bids that those tables' rows and columns stand for.
        nash_conv_limit: The most that `nash_conv` may be in an equilibrium.
        verdict: The result in a few sentences.

    Examples:
        >>> import tlmp_agents
        >>> found = tlmp_agents.find_equilibrium("g3", ["G3"])
        >>> found.status, round(found.truthful_nash_conv, 2)
        ('equilibrium', 1.3)
    """

    converged: bool
    status: str
    method: str
    rounds: int
    bids: dict[str, dict[str, Any]]
    mixtures: dict[str, list[Row]]
    players: dict[str, Row]
    nash_conv: float
    truthful_nash_conv: float
    market: dict[str, Row]
    fallbacks: int
    path: pd.DataFrame
    payoff_tables: tuple[Floats, Floats] | None
    table_bids: dict[str, list[dict[str, Any]]] | None
    nash_conv_limit: float = np.nan
    verdict: str = ""
    _title: str = ""

    def figure(self) -> "Figure":
        """Draw each player's distribution of bids."""
        # Matplotlib is slow to import, and most results are never drawn.
        from tlmp_agents.plots.mixtures import mixture_figure

        return mixture_figure(self.mixtures, self._title)

    def _repr_html_(self) -> str:
        rows = []
        for name, row in self.players.items():
            rows.append({"bid": ", ".join(bid_parts(self.bids[name], truth={}))} | row)
        table = pd.DataFrame(rows, index=list(self.players)).drop(columns="better_bid")
        return html_of({"Profits and remaining gains, $ a day": table}, self.verdict)
