"""What a cleared day does on the network: loads, flows, overloads and the congestion rent."""

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.batch import Batch
from tlmp_gym.scenario.days import load_patterns
from tlmp_gym.scenario.fleet import CHARGE, DISCHARGE
from tlmp_gym.scenario.network import Network
from tlmp_gym.scenario.terms import AT_LIMIT


def served_loads(batch: Batch, network: Network, unserved: Floats) -> Floats:
    """MW by [day, bus, interval], when that much of the demand goes `unserved`."""
    shares = network.shares[load_patterns(batch.calendar, batch.seeds)].transpose(0, 2, 1)
    return shares * batch.series("demand")[:, None] - network.weights[:, None] * unserved[:, None]


def injections(batch: Batch, network: Network) -> Floats:
    """MW by [day, bus, interval], as dispatched."""
    net = -served_loads(batch, network, batch.series("shortage") - batch.series("surplus"))
    output = batch.dispatch[..., DISCHARGE] - batch.dispatch[..., CHARGE]
    for unit, bus in enumerate(network.unit_bus):
        net[:, bus] += output[..., unit]
    return net


def flows(batch: Batch, network: Network) -> Floats:
    """MW by [day, line, interval], from each line's first bus to its second."""
    return network.shift_factors @ injections(batch, network) + network.loop_flow[:, None]


def overloads(flow: Floats, limit: Floats) -> Floats:
    """The MW by which a `flow` in either direction passes its `limit`, apart from rounding."""
    beyond = np.abs(flow) - limit
    return np.where(beyond > 10 * AT_LIMIT, beyond, 0.0)


def overloaded_mwh(batch: Batch) -> Floats:
    """MWh by day that flow beyond the limits, summed over the lines."""
    network = batch.system.network
    if network is None or not len(network.limited):
        return np.zeros(len(batch.seeds))
    beyond = np.ascontiguousarray(overloads(flows(batch, network), network.limit[:, None]))
    return batch.system.fleet.hours * beyond.reshape(len(beyond), -1).sum(axis=1)


def congestion_rent(batch: Batch) -> Floats:
    """Dollars by day: what is taken out at the buses' LMPs, less what is put in."""
    if (network := batch.system.network) is None:
        return np.zeros(len(batch.seeds))
    congestion = batch.lmp(np.arange(len(network.weights))) - batch.series("lmp")[:, None]
    rent = np.ascontiguousarray(-congestion * injections(batch, network))
    return batch.system.fleet.hours * rent.reshape(len(rent), -1).sum(axis=1)
