"""The market's data: units, the network, bids, and random days.

`model.py` states the scenario format, with `unit.py`, `topology.py` and `mitigation.py` for its
tables. `fleet.py` and `network.py` turn a scenario into arrays, and `days.py` draws its days.

A bid passes through these modules, in this order:

    parameters.py         declares each thing that can be bid
    bids.py, bounds.py    check a user's bid, and the bounds that an agent bids within
    bid_space.py          holds the bids within some bounds as rows of numbers
    player.py, rivals.py  say who bids what
    offers.py             holds everyone's bids as one array
    terms.py              turns that into the prices and limits that the engines clear
"""
