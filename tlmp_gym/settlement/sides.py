"""The two sides of a unit: it sells what it discharges, and buys what it charges."""

from tlmp_gym.jit import inlined
from tlmp_gym.scenario.channels import DISCHARGE

SIDES = 2  # DISCHARGE and CHARGE, which are also the first two channels of a unit's state
# A quote has a row of prices for each side. With a day-ahead market, this row has its LMP.
DAY_AHEAD_PRICE = 2


@inlined
def revenue_sign(side: int) -> float:
    """Return the factor that turns a price into a side's revenue per MWh: 1, or -1 for charging."""
    return 1.0 if side == DISCHARGE else -1.0
