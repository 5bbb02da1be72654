"""Scoring bids, and searching for the best one.

What a bidder is given:
    problem.py      `BiddingProblem`, which is all that any bidder sees, built in or not
    backtest.py     clears bids on some days, for the problem and for the studies
    breakpoints.py  the values at which a gain can jump, such as a rival's price
    sampling.py     how many days and bids there are
    experiment.py   a study's market, rivals, rules and days

The optimiser:
    optimiser.py    the method as a whole; start here
    moves.py        proposes bids near the best one so far
    race.py         plays them against it on common days
    tidying.py      makes the winner simple, and takes its prices off ties

`bidders.py` has the other built-in bidders, and `statistics.py` the intervals.
"""
