"""The market's data: units, the network, bids, and random days.

`model.py` states the scenario format, with `unit.py`, `topology.py` and `mitigation.py` for its
tables. `fleet.py` and `network.py` turn a scenario into arrays, and `days.py` draws its days.
`player.py` and `rivals.py` say who bids what, and `terms.py` turns those bids into the prices and
limits that the engines clear.
"""
