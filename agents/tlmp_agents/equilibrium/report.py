"""The tables and sentences that describe where play ended. They are the parts of an `Equilibrium`.

Wherever `players` is a mapping, it holds the rows of `Equilibrium.players` by name.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tlmp_agents.equilibrium.dynamics import CYCLE, Move
from tlmp_agents.equilibrium.mixtures import Mixture, Profile, draw_bids
from tlmp_agents.equilibrium.table import PayoffTable
from tlmp_agents.measurement.gains import Row
from tlmp_agents.measurement.summary import dollars
from tlmp_agents.search.bidders import greatest_markup
from tlmp_agents.search.statistics import NEGLIGIBLE, daily_mean
from tlmp_gym.arrays import Floats
from tlmp_gym.envs.game import Game
from tlmp_gym.scenario.player import Player
from tlmp_gym.settlement.rules import has_price_to_take, pays_own_bids

# A result's status is one of these, or `CYCLE`.
EQUILIBRIUM = "equilibrium"
NOT_CONVERGED = "not converged"
STATUS_SENTENCES = {
    EQUILIBRIUM: "An approximate equilibrium.",
    CYCLE: "No equilibrium: best responses went round in a cycle, and play did not settle.",
    NOT_CONVERGED: "No equilibrium: where play stopped, too much is left to gain.",
}

PRICE_TAKER_NOTE = (
    "This result leaves out market power, because the players are price takers: each is paid as "
    "if its own bid did not move the price. Players who could hold the price at its cap may "
    "therefore look truthful here. To let them move the price, use --price-maker, or in Python "
    "price_taker=False."
)

# A payoff table has so many evenly spaced markups for a player, and so many of its final bids.
TABLE_MARKUPS = 6
TABLE_FINAL_BIDS = 5
_MARKUP_DECIMALS = 10  # rounding to these takes away the noise of the even spacing

_PATH_COLUMNS = ["round", "method", "gain_found", "player", "parameter", "bid"]


def nash_conv(players: Mapping[str, Row]) -> float:
    """Add up the players' positive remaining gains, in dollars a day."""
    return sum(max(row["gain"], 0.0) for row in players.values())


def verdict(status: str, players: Mapping[str, Row], game: Game) -> str:
    """Say how play ended, what is left to gain, and whether market power was left out."""
    name = max(players, key=lambda name: players[name]["gain"])
    gain = players[name]["gain"]
    upper_end = players[name]["gain_high"]
    greatest = f"{name} can still gain {dollars(max(gain, 0.0))} a day"
    if upper_end is not None and upper_end > gain + NEGLIGIBLE:
        greatest += f", or {dollars(max(upper_end, 0.0))} at the upper end of its interval"
    total = dollars(nash_conv(players))
    sentences = [
        STATUS_SENTENCES[status],
        f"{greatest}.",
        f"The remaining gains add up to {total} a day.",
    ]
    takes_day_ahead_lmp = pays_own_bids(game.rule) and game.system.day_ahead_calendar is not None
    if game.price_taker and (has_price_to_take(game.rule) or takes_day_ahead_lmp):
        sentences.append(PRICE_TAKER_NOTE)
    return " ".join(sentences)


def mean_bid(player: Player, mixture: Mixture) -> dict[str, Any]:
    """Return the mean of a player's mixture, by parameter."""
    # Averaging the differences from one bid keeps a parameter exact if all the bids agree on it.
    first_bid = mixture.bids[0]
    return player.as_bid(first_bid + mixture.weights @ (mixture.bids - first_bid))


def listed_mixture(player: Player, mixture: Mixture) -> list[Row]:
    """List a player's bids with their probabilities, the likeliest first."""
    return [
        {"probability": float(mixture.weights[bid]), "bid": player.as_bid(mixture.bids[bid])}
        for bid in mixture.likeliest_first()
    ]


def market_against_truth(table: PayoffTable, profile: Profile) -> dict[str, Row]:
    """Compare each of the market's totals as played with that of truthful play on the same days."""
    draws = table.report_draws(profile)
    days = draws.days
    played = table.market(draws)
    truthful = table.market(draw_bids({}, days, most_draws=1))
    rows: dict[str, Row] = {}
    for key in played:
        change = daily_mean(played[key] - truthful[key], table.game.system.calendar, days)
        rows[key] = {
            "truthful": float(truthful[key].mean()),
            "played": float(played[key].mean()),
            **change.named("change"),
        }
    return rows


def path_table(path: list[Move], names: Sequence[str], players: Sequence[Player]) -> pd.DataFrame:
    """Tabulate the mean bids along a path, with a row for each round, player and parameter.

    If bids have periods, there is a row for each of those, which a further column numbers from 1.
    """
    rows = []
    for round_number, move in enumerate(path):
        for name, player, mixture in zip(names, players, move.profile, strict=True):
            for parameter, value in mean_bid(player, mixture).items():
                step = (round_number, move.method, move.gain, name, parameter)
                for period, bid in enumerate(np.atleast_1d(value).tolist(), start=1):
                    rows.append((*step, bid, period))
    table = pd.DataFrame(rows, columns=[*_PATH_COLUMNS, "period"])
    return table if players[0].periods > 1 else table.drop(columns="period")


def two_player_tables(
    table: PayoffTable, names: Sequence[str], profile: Profile
) -> tuple[tuple[Floats, Floats], dict[str, list[dict[str, Any]]]]:
    """Tabulate a game of two players over a few bids of each.

    Returns:
        Each player's profit, in dollars a day by [first player's bid, second player's bid], and
        the bids that those axes stand for, by the player's name.
    """
    menus = [_menu(player, mixture) for player, mixture in zip(table.players, profile, strict=True)]
    row_bids, column_bids = menus
    row_payoffs = table.payoffs(player=0, own_bids=row_bids, other_bids=column_bids)
    column_payoffs = table.payoffs(player=1, own_bids=column_bids, other_bids=row_bids).T
    bids_by_name = {
        name: [player.as_bid(bid) for bid in menu]
        for name, player, menu in zip(names, table.players, menus, strict=True)
    }
    return (row_payoffs, column_payoffs), bids_by_name


def _menu(player: Player, final: Mixture) -> Floats:
    """A player's markups from none to the greatest, and its likeliest final bids, each once."""
    markups = np.linspace(player.truthful, greatest_markup(player), TABLE_MARKUPS)
    likeliest = final.bids[final.likeliest_first()[:TABLE_FINAL_BIDS]]
    return Mixture.of([*markups.round(_MARKUP_DECIMALS), *likeliest]).bids
