"""Scoring bids, and searching for the best one.

What a bidder is given:
    problem.py      `BiddingProblem`, which is all that any bidder sees, built in or not
    backtest.py     clears bids on some days, for the problem and for the studies
    breakpoints.py  the values at which a gain can jump, such as a rival's price
    sampling.py     how many days and bids there are
    experiment.py   a study's market, rivals, rules and days

The optimiser:
    optimiser.py    the method as a whole; start here
    keys.py         the values that each key of a bid may take
    moves.py        proposes bids near a given one
    survey.py       tries many bids on a few days, to find where to climb
    climb.py        improves one bid by local search
    polish.py       compares a noisy bid with its neighbours on far more days
    race.py         plays bids against each other on common days
    pool.py         draws those days, and favours the unusual ones
    tidying.py      makes the winner simple, and takes its prices off ties

`bidders.py` has the other built-in bidders, and `statistics.py` the intervals.
"""
