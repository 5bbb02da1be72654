"""What a cleared day does on the network: loads, flows, overloads and the congestion rent."""

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.scenario.channels import CHARGE, DISCHARGE
from tlmp_gym.scenario.days import load_patterns
from tlmp_gym.scenario.network import Network
from tlmp_gym.scenario.terms import AT_LIMIT
from tlmp_gym.settlement.day_ahead import day_ahead_of, has_day_ahead

# A flow that passes its limit by no more than so many MW does so only by rounding.
_OVERLOAD_TOLERANCE = 10 * AT_LIMIT


def served_loads(batch: Batch, unserved: Floats) -> Floats:
    """Find the load that is served, in MW by [day, bus, interval].

    The `unserved` demand, in MW by [day, interval], is shared out by the buses' weights.
    """
    network = batch.system.network
    if network is None:
        return (batch.series("demand") - unserved)[:, None]
    patterns = load_patterns(batch.calendar, batch.seeds)
    bus_shares = network.shares[patterns].transpose(0, 2, 1)
    bus_demand = bus_shares * batch.series("demand")[:, None]
    return bus_demand - network.weights[:, None] * unserved[:, None]


def injections(batch: Batch, network: Network) -> Floats:
    """Find each bus's dispatched output less its load, in MW by [day, bus, interval]."""
    net_shortage = batch.series("shortage") - batch.series("surplus")
    injected = -served_loads(batch, net_shortage)
    net_output = batch.dispatch[..., DISCHARGE] - batch.dispatch[..., CHARGE]
    for unit, bus in enumerate(network.unit_bus):
        injected[:, bus] += net_output[..., unit]
    return injected


def flows(batch: Batch, network: Network) -> Floats:
    """Find the flow from each line's first bus to its second, in MW by [day, line, interval]."""
    return network.shift_factors @ injections(batch, network) + network.loop_flow[:, None]


def overloads(flow: Floats, limit: Floats) -> Floats:
    """Find the MW by which a `flow` in either direction passes its `limit`, apart from rounding."""
    excess = np.abs(flow) - limit
    return np.where(excess > _OVERLOAD_TOLERANCE, excess, 0.0)


def overloaded_mwh(batch: Batch) -> Floats:
    """Find the MWh by day that flow beyond the limits, summed over the lines."""
    network = batch.system.network
    if network is None or len(network.limited) == 0:
        return np.zeros(len(batch.seeds))
    excess = overloads(flows(batch, network), network.limit[:, None])
    return batch.system.fleet.hours * sum_by_day(excess)


def congestion_rent(batch: Batch) -> Floats:
    """Find the dollars by day that withdrawals pay at their LMPs, less what injections earn."""
    network = batch.system.network
    if network is None:
        return np.zeros(len(batch.seeds))
    injected = injections(batch, network)
    if not has_day_ahead(batch):
        return _rent(batch, injected)
    day_ahead = day_ahead_of(batch)
    scheduled = injections(day_ahead, network)
    return _rent(day_ahead, scheduled) + _rent(batch, injected - scheduled)


def _rent(market: Batch, injected: Floats) -> Floats:
    """The congestion rent of some injections at one market's prices, in dollars by day."""
    every_bus = np.arange(injected.shape[1])
    congestion_price = market.lmp(every_bus) - market.series("lmp")[:, None]
    return market.system.fleet.hours * sum_by_day(-congestion_price * injected)


def sum_by_day(values: Floats) -> Floats:
    """Sum an array over all its axes but the first, which is the day.

    NumPy's order of addition depends on the layout in memory. Fixing the layout gives a day the
    same sum, to the last bit, in whatever batch it is cleared.
    """
    return np.ascontiguousarray(values).reshape(len(values), -1).sum(axis=1)
