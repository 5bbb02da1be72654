"""The three channels of a unit's state, which are also those of its limits between intervals.

The first two are the unit's sides: the power that it gives, and the power that it takes. The third
is its state of charge.
"""

DISCHARGE = 0
CHARGE = 1
SOC = 2
CHANNELS = 3
