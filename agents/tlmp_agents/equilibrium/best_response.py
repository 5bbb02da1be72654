"""The search for one player's best bid against the others' mixtures."""

import numpy as np

from tlmp_agents.equilibrium.mixtures import Mixture
from tlmp_agents.search.optimiser import Found, Optimiser
from tlmp_agents.search.problem import BiddingProblem
from tlmp_gym.arrays import Floats

KNOWN_BIDS = 4


def best_response(
    problem: BiddingProblem, present: Mixture, *, sweep: Floats, budget: int, digits: int
) -> Found:
    """Run the optimiser, and let the best bid of a price sweep compete with it.

    Args:
        problem: The player's problem, against the others' mixtures.
        present: How the player bids now. The likeliest of these bids take part in the search.
        sweep: Bids across the rivals' prices, by [bid, entry]. There may be none.
        budget: The most bids to try, with those of the sweep.
        digits: The significant digits of the bids that the optimiser tries.
    """
    known_bids = list(present.bids[present.likeliest_first()[:KNOWN_BIDS]])
    if len(sweep) == 0:
        return Optimiser(budget, digits=digits, known_bids=known_bids).search(problem)

    best_swept = _best_on_all_days(problem, sweep)
    optimiser = Optimiser(budget - len(sweep), digits=digits, known_bids=[*known_bids, best_swept])
    found = optimiser.search(problem)
    # The optimiser's races may end on too few days to tell such close bids apart.
    return found._replace(bid=_best_on_all_days(problem, np.array([found.bid, best_swept])))


def _best_on_all_days(problem: BiddingProblem, bids: Floats) -> Floats:
    return np.asarray(bids[problem.gains(bids, problem.all_days).argmax()])
