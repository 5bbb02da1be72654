"""The `pyomo` engine: the paper's equations, to be checked by eye. It is the slow reference.

Power is in MW and the SOC in MWh / h, and the objective is divided by h. So every multiplier is in
$/MWh, and h appears nowhere.
"""

import math
from typing import Any, NamedTuple

import pyomo.environ as pyo

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.constraints import Formulation
from tlmp_gym.clearing.engine import Engine
from tlmp_gym.clearing.pyomo_ties import Optimum
from tlmp_gym.clearing.window import Record, Window
from tlmp_gym.scenario.fleet import CHANNELS, SOC
from tlmp_gym.scenario.fleet import CHARGE as C
from tlmp_gym.scenario.fleet import DISCHARGE as D

Node = tuple[int, int]  # interval and scenario
SHARED = -1  # the scenario of an interval that all scenarios share


class WindowModel:
    """The two-stage dispatch problem of Chen and Tong, section II-C. Its multipliers are named."""

    def __init__(self, market: Formulation, window: Window) -> None:
        self.fleet, self.network, self.window, self.t = (
            market.fleet,
            market.network,
            window,
            window.past,
        )
        fleet = self.fleet
        stages, scenarios = range(len(window.terms.blocks)), range(len(window.weights))
        self.nodes = [(s, k) for s in stages for k in ([SHARED] if s <= self.t else scenarios)]
        self.units, self.blocks = range(len(fleet.first)), range(window.terms.blocks.shape[1])
        self.stores = [i for i in self.units if fleet.soc_rate[i].any()]
        self.limits = window.terms.limits.reshape(len(stages), -1, CHANNELS)
        self.state = window.terms.state.reshape(-1, CHANNELS)
        m = self.m = pyo.ConcreteModel()
        m.block, m.E = pyo.Var(self.nodes, self.blocks), pyo.Var(self.nodes, self.stores)
        for name in (
            "balance",
            "bus_balance",
            "transition",
            "ramp_up",
            "ramp_down",
            "soc_max",
            "soc_min",
        ):
            m.add_component(name, pyo.Constraint(pyo.Any))
        m.limit = pyo.Constraint(pyo.Any)  # the lines', and any others that the market sets
        m.slack = pyo.Var(pyo.Any, dense=False, bounds=(0, None))
        m.angle = pyo.Var(pyo.Any, dense=False)
        expected_cost = 0
        for n in self.nodes:
            # F_t(g[t]) + sum over k of epsilon_k * sum over t' of F_t'(g_k[t'])
            cost = self._bid_cost(n)
            for i in self.units:
                self._ramp_limits(n, i)
                self._state_of_charge(n, i)
            if n[0] >= self.t:
                cost += sum(family(self, n) for family in MARKET_FAMILIES)
            expected_cost += cost if n[1] == SHARED else window.weights[n[1]] * cost
        m.cost = pyo.Objective(expr=expected_cost)

    def g(self, n: Node, i: int, side: int) -> Any:
        """Unit i's discharge (D) or charge (C)."""
        return sum(self.m.block[n, b] for b in range(*self.fleet.first[i, side : side + 2]))

    def sides(self, i: int) -> list[int]:
        first = self.fleet.first[i]
        return [side for side in (D, C) if first[side + 1] > first[side]]

    def demand(self, n: Node) -> float:
        step = n[0] - self.t - 1
        return self.window.demand if n[1] == SHARED else self.window.forecasts[n[1], step]

    def _parent(self, n: Node) -> Node:
        return n[0] - 1, n[1] if n[0] - 1 > self.t else SHARED

    def _bid_cost(self, n: Node) -> Any:
        # F_t = sum over i of f^D_it(g^D_it) - f^C_it(g^C_it), with g_min <= g <= g_max
        bids = self.window.terms.blocks[n[0]]
        for b in self.blocks:
            self.m.block[n, b].bounds = (bids[b]["low"], bids[b]["high"])
        return sum(bids[b]["cost"] * self.m.block[n, b] for b in self.blocks)

    def _ramp_limits(self, n: Node, i: int) -> None:
        # mu:  -r_down <= g_it - g_i(t-1) <= r_up, for D and for C
        for side in self.sides(i):
            if n[0] == 0 and math.isnan(self.state[i, side]):
                continue
            before = self.g(self._parent(n), i, side) if n[0] else self.state[i, side]
            change, limit = self.g(n, i, side) - before, self.limits[n[0], i, side]
            if math.isfinite(limit["high"]):
                self.m.ramp_up[*n, i, side] = change <= limit["high"]
            if math.isfinite(limit["low"]):
                self.m.ramp_down[*n, i, side] = change >= limit["low"]

    def _state_of_charge(self, n: Node, i: int) -> None:
        if i not in self.stores:
            return
        m, rate, limit = self.m, self.fleet.soc_rate[i], self.limits[n[0], i, SOC]
        before = m.E[self._parent(n), i] if n[0] else self.state[i, SOC]
        # phi:  E_i(t-1) + xi^C * g^C_it - g^D_it / xi^D = E_it
        stored = rate[C] * self.g(n, i, C) + rate[D] * self.g(n, i, D)
        m.transition[*n, i] = before + stored - m.E[n, i] == 0
        # delta:  E_min <= E_it <= E_max
        m.soc_max[*n, i] = m.E[n, i] <= limit["high"]
        m.soc_min[*n, i] = m.E[n, i] >= limit["low"]


def power_balance(model: WindowModel, n: Node) -> Any:
    """A market family states its rows for a node, and gives what its slacks cost."""
    m, fleet = model.m, model.fleet
    # lambda:  sum over i of g^D_it - g^C_it = d_t, to which we add shortage and surplus
    supply = sum(model.g(n, i, D) - model.g(n, i, C) for i in model.units)
    shortage, surplus = m.slack[*n, "shortage"], m.slack[*n, "surplus"]
    m.balance[n] = supply + shortage - surplus == model.demand(n)
    return fleet.shortage_price * shortage - fleet.surplus_price * surplus


def line_limits(model: WindowModel, n: Node) -> Any:
    """The DC network by voltage angles, where the other engines have shift factors."""
    if (network := model.network) is None:
        return 0
    m, cost, pattern = model.m, 0, model.window.patterns[n[0] - model.t]
    unserved = m.slack[*n, "shortage"] - m.slack[*n, "surplus"]
    loads = zip(network.shares[pattern], network.weights, strict=True)
    left = [weight * unserved - share * model.demand(n) for share, weight in loads]
    for i, bus in enumerate(network.unit_bus):
        left[bus] += model.g(n, i, D) - model.g(n, i, C)
    angle = [0, *(m.angle[*n, bus] for bus in range(1, len(left)))]
    for line, (start, end) in enumerate(network.ends):
        # flow = (theta_from - theta_to) / x + offset, with x of a size near 1
        x = network.reactance[line] / abs(network.reactance).mean()
        flow = (angle[start] - angle[end]) / x + network.flow_offset[line]
        left[start], left[end] = left[start] - flow, left[end] + flow
        for way in (1, -1) if line in network.limited else ():
            overload = m.slack[*n, "overload", line, way]
            m.limit[*n, "line", line, way] = way * flow - overload <= network.limit[line]
            cost += network.overload_price * overload
    for bus in range(1, len(left)):  # with the system's balance, these imply the first bus's
        m.bus_balance[*n, bus] = left[bus] == 0
    return cost


MARKET_FAMILIES = [power_balance, line_limits]


class PyomoEngine(Engine):
    def clear(self, market: Formulation, record: Record, day: int, t: int, window: Window) -> bool:
        model = WindowModel(market, window)
        optimum = Optimum(model.m)
        if not optimum.feasible:
            return False
        found = _dispatch(model, optimum) | _prices(model, optimum)
        record.states[day, t] = _state(model, (model.t, SHARED))
        for name, place in market.places.items():
            record.results[day, t, place] = found[name]
        return True

    def least_cost(self, unit: Formulation, window: Window, states: Floats) -> float:
        model = WindowModel(unit, window)
        optimum = Optimum(model.m)
        if optimum.feasible:
            optimum.choose_dispatch([])
            states[:] = [_state(model, n) for n in model.nodes]
        return optimum.cost


def _state(model: WindowModel, n: Node) -> list[float]:
    g, soc = model.g, {i: model.m.E[n, i] for i in model.stores}
    return [pyo.value(v) for i in model.units for v in (g(n, i, D), g(n, i, C), soc.get(i, 0))]


def _dispatch(model: WindowModel, optimum: Optimum) -> dict[str, Any]:
    g, now, order = model.g, (model.t, SHARED), model.window.order.tolist()
    idlers = [i for i in order if i in model.stores or len(model.sides(i)) == 2]
    slacks = {name: model.m.slack[*now, name] for name in ("shortage", "surplus")}
    overload = sum(v for key, v in model.m.slack.items() if key[:3] == (*now, "overload"))
    optimum.choose_dispatch(
        [sum(g(now, i, D) + g(now, i, C) for i in idlers), sum(slacks.values()), overload]
        + [-g(now, i, side) for i in order for side in model.sides(i)]
    )
    return {"demand": model.demand(now)} | {name: pyo.value(v) for name, v in slacks.items()}


class PriceForms(NamedTuple):
    """Prices as linear forms in the multipliers."""

    energy: Floats
    buses: list[Floats]
    lines: list[Floats]
    units: list[list[Floats]]  # each one's two TLMPs and SOC price


def price_forms(model: WindowModel, optimum: Optimum) -> PriceForms:
    m, now, multiplier = model.m, (model.t, SHARED), optimum.multiplier
    following = [n for n in model.nodes if n[0] == model.t + 1]

    def mu(n: Node, i: int, side: int) -> Floats:
        return multiplier(m.ramp_up, *n, i, side) - multiplier(m.ramp_down, *n, i, side)

    def delta(i: int, side: int) -> Floats:
        # Delta_it = -mu_it + sum over k of mu_i(t+1)k
        return -mu(now, i, side) + sum(mu(n, i, side) for n in following)

    def other(i: int, side: int) -> Floats:
        block = min(model.fleet.first[i, side], len(model.blocks) - 1)
        return optimum.paid_by(m.limit, m.block[now, block])

    network, energy = model.network, multiplier(m.balance, *now)
    buses, lines, units = [energy], [], []
    if network is not None:
        buses = [energy + multiplier(m.bus_balance, *now, b) for b in range(len(network.weights))]
        energy = network.weights @ buses
        for line in network.limited:
            forward, back = (multiplier(m.limit, *now, "line", line, way) for way in (1, -1))
            lines.append(forward - back)
    for i, rate in enumerate(model.fleet.soc_rate):
        # pi^D = lambda - phi / xi^D + Delta^D, and pi^C = lambda - xi^C * phi - Delta^C
        lmp, phi = buses[network.unit_bus[i] if network else 0], multiplier(m.transition, *now, i)
        discharge = lmp + rate[D] * phi + delta(i, D) + other(i, D)
        units.append([discharge, lmp - rate[C] * phi - delta(i, C) - other(i, C), phi])
    return PriceForms(energy, buses[: len(buses) * bool(network)], lines, units)


def price_preferences(model: WindowModel, optimum: Optimum, forms: PriceForms) -> list[Floats]:
    """The tie rule for prices: what to minimise, in turn."""
    m = model.m
    limits = [m.ramp_up, m.ramp_down, m.soc_max, m.soc_min, m.limit]
    preferences = [optimum.multiplier_sum(limits), forms.energy, *forms.buses]
    for i in model.window.order:
        preferences += [(1 if side == D else -1) * forms.units[i][side] for side in model.sides(i)]
        preferences.append(forms.units[i][SOC])
    return preferences + forms.lines


def _prices(model: WindowModel, optimum: Optimum) -> dict[str, Any]:
    forms = price_forms(model, optimum)
    chosen = optimum.choose_multipliers(price_preferences(model, optimum, forms))
    return {
        "lmp": forms.energy @ chosen,
        "line_price": [line @ chosen for line in forms.lines],
        "tlmp": [own[side] @ chosen for own in forms.units for side in (D, C)],
        "soc_price": [own[SOC] @ chosen for own in forms.units],
    }
