"""The tie rule for prices, as a symbolic (lexicographic) perturbation of the bounds.

Several sets of prices are optimal when a basic variable lies exactly on a bound. Minimising a sum
of prices among them is the dual of moving some bounds by an infinitesimal amount. So the bounds are
imagined to move by a series of amounts, each infinitely smaller than the one before:

1. Every limit is widened by its `loosening`, which selects the least sum of their multipliers.
2. The `shifts` follow, rank by rank, with one rank for each sum of prices that is to be least.
   Shifts of rank 0 are of the same size as the loosening, and add to it.

A basic variable that this would push over its bound must leave the basis like any infeasible one.

Invariant: no number in the LP is changed, so the perturbation cannot show in an answer.
"""

from tlmp_gym.clearing.dense.tableau import Lp
from tlmp_gym.jit import inlined, unsigned
from tlmp_gym.scenario.terms import AT_LIMIT


@inlined
def loosening_effect(lp: Lp, row: int) -> float:
    """Return how far a row's basic variable rises when every limit is widened by its loosening."""
    total = 0.0
    for column in range(len(lp.nonbasic)):
        loosening = lp.variables[unsigned(lp.nonbasic[column])]["loosening"]
        total -= lp.tableau[row, column] * (lp.side[column] * loosening)
    return total


@inlined
def infeasible_if_perturbed(lp: Lp, row: int, direction: float) -> bool:
    """Return whether the perturbation pushes a row's basic variable over the bound that it is on.

    `direction` is the way back inside: UP for the lower bound, and DOWN for the upper.
    """
    # The margin is the distance inside the bound. The first rank at which it is not zero decides.
    margin = lp.variables[lp.basic[row]]["loosening"] + direction * loosening_effect(lp, row)
    rank = 0
    for i in range(lp.used[0]["shifts"]):
        shift = lp.shifts[i]
        if shift["rank"] != rank:
            if abs(margin) > AT_LIMIT:
                break
            margin = 0.0
            rank = shift["rank"]
        place = lp.place[unsigned(shift["variable"])]
        if place >= 0:
            # A nonbasic variable follows its bound, and takes the basic one along.
            margin += direction * shift["amount"] * lp.tableau[row, unsigned(place)]
        elif place == ~row:
            # The variable's own bound moves, while the variable stays.
            margin -= direction * shift["amount"]
    return margin < -AT_LIMIT
