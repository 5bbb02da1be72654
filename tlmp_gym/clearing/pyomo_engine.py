"""The `pyomo` engine: the paper's equations, to be checked by eye. It is the slow reference.

Power is in MW and the SOC in MWh / h, and the objective is divided by h. So every multiplier is in
$/MWh, and h appears nowhere.
"""

import math
from typing import Any

import pyomo.environ as pyo

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.pyomo_ties import Optimum
from tlmp_gym.clearing.window import (
    COST,
    HIGH,
    LMP,
    LOW,
    SHORTAGE,
    SOC_PRICE,
    SURPLUS,
    TLMP,
    Chain,
    Window,
    without_market,
)
from tlmp_gym.scenario.fleet import CHARGE as C
from tlmp_gym.scenario.fleet import DISCHARGE as D
from tlmp_gym.scenario.fleet import SOC

Node = tuple[int, int]  # interval and scenario
SHARED = -1  # the scenario of an interval that all scenarios share


class WindowModel:
    """The two-stage dispatch problem of Chen and Tong, section II-C."""

    def __init__(self, window: Window) -> None:
        chain, t = window.chain, window.past
        self.chain, self.t = chain, t
        stages, scenarios = range(len(chain.blocks)), range(len(window.weights))
        self.nodes = [(s, k) for s in stages for k in ([SHARED] if s <= t else scenarios)]
        units, blocks = range(len(chain.first)), range(chain.blocks.shape[1])
        self.stores = [i for i in units if chain.soc_rate[i].any()]
        balanced = [(s, k) for s, k in self.nodes if s >= t]

        m = self.m = pyo.ConcreteModel()
        m.block, m.E = pyo.Var(self.nodes, blocks), pyo.Var(self.nodes, self.stores)
        m.short, m.spill = pyo.Var(balanced, bounds=(0, None)), pyo.Var(balanced, bounds=(0, None))
        m.balance, m.transition = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
        m.ramp_up, m.ramp_down = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
        m.soc_max, m.soc_min = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)

        expected_cost = 0
        for n in self.nodes:
            s, k = n
            cost = sum(chain.blocks[s, b, COST] * m.block[n, b] for b in blocks)
            for b in blocks:
                m.block[n, b].bounds = (chain.blocks[s, b, LOW], chain.blocks[s, b, HIGH])
            for i in units:
                self._constrain_unit(n, i)
            if s >= t:
                demand = window.demand if s == t else window.forecasts[k, s - t - 1]
                supply = sum(self.g(n, i, D) - self.g(n, i, C) for i in units)
                m.balance[n] = supply + m.short[n] - m.spill[n] == demand
                cost += window.shortage_price * m.short[n] - window.surplus_price * m.spill[n]
            expected_cost += cost if k == SHARED else window.weights[k] * cost
        m.cost = pyo.Objective(expr=expected_cost)

    def g(self, n: Node, i: int, side: int) -> Any:
        """Unit i's discharge (D) or charge (C)."""
        return sum(self.m.block[n, b] for b in range(*self.chain.first[i, side : side + 2]))

    def sides(self, i: int) -> list[int]:
        return [
            side for side in (D, C) if self.chain.first[i, side + 1] > self.chain.first[i, side]
        ]

    def _constrain_unit(self, n: Node, i: int) -> None:
        m, (s, k) = self.m, n
        limits, state = self.chain.limits[s, i], self.chain.state[i]
        earlier = (s - 1, k if s - 1 > self.t else SHARED)
        for side in self.sides(i):
            if s == 0 and math.isnan(state[side]):
                continue
            change = self.g(n, i, side) - (self.g(earlier, i, side) if s else state[side])
            if math.isfinite(limits[side, HIGH]):
                m.ramp_up[*n, i, side] = change <= limits[side, HIGH]
            if math.isfinite(limits[side, LOW]):
                m.ramp_down[*n, i, side] = change >= limits[side, LOW]
        if i in self.stores:
            rate = self.chain.soc_rate[i]  # -1 / discharge efficiency, and charge efficiency
            stored = rate[C] * self.g(n, i, C) + rate[D] * self.g(n, i, D)
            before = m.E[earlier, i] if s else state[SOC]
            m.transition[*n, i] = before + stored - m.E[n, i] == 0
            m.soc_max[*n, i] = m.E[n, i] <= limits[SOC, HIGH]
            m.soc_min[*n, i] = m.E[n, i] >= limits[SOC, LOW]


class PyomoEngine:
    def clear(self, window: Window, system: Floats, units: Floats) -> bool:
        model = WindowModel(window)
        optimum = Optimum(model.m)
        if optimum.feasible:
            _write_dispatch(model, optimum, list(window.order), system, units)
            _write_prices(model, optimum, list(window.order), system, units)
        return optimum.feasible

    def least_cost(self, chain: Chain, schedule: Floats | None = None) -> float:
        model = WindowModel(without_market(chain))
        optimum = Optimum(model.m)
        if optimum.feasible and schedule is not None:
            optimum.choose_dispatch([])
            for n in model.nodes:
                schedule[n[0], :SOC] = [pyo.value(model.g(n, 0, side)) for side in (D, C)]
        return optimum.cost


def _write_dispatch(
    model: WindowModel, optimum: Optimum, order: list[int], system: Floats, units: Floats
) -> None:
    m, g, now = model.m, model.g, (model.t, SHARED)
    idlers = [i for i in order if i in model.stores or len(model.sides(i)) == 2]
    optimum.choose_dispatch(
        [sum(g(now, i, D) + g(now, i, C) for i in idlers), m.short[now] + m.spill[now]]
        + [-g(now, i, side) for i in order for side in model.sides(i)]
    )
    system[SHORTAGE], system[SURPLUS] = pyo.value(m.short[now]), pyo.value(m.spill[now])
    for i in order:
        units[i, D], units[i, C] = pyo.value(g(now, i, D)), pyo.value(g(now, i, C))
        units[i, SOC] = pyo.value(m.E[now, i]) if i in model.stores else 0.0


def price_forms(model: WindowModel, optimum: Optimum) -> tuple[Floats, list[list[Floats]]]:
    """The LMP, and each unit's two TLMPs and SOC price, as linear forms in the multipliers."""
    m, now, multiplier = model.m, (model.t, SHARED), optimum.multiplier
    following = [n for n in model.nodes if n[0] == model.t + 1]

    def mu(n: Node, i: int, side: int) -> Floats:
        return multiplier(m.ramp_up, *n, i, side) - multiplier(m.ramp_down, *n, i, side)

    def delta(i: int, side: int) -> Floats:
        return -mu(now, i, side) + sum(mu(n, i, side) for n in following)

    lmp, prices = multiplier(m.balance, *now), []
    for i, rate in enumerate(model.chain.soc_rate):
        phi = multiplier(m.transition, *now, i)
        prices.append([lmp + rate[D] * phi + delta(i, D), lmp - rate[C] * phi - delta(i, C), phi])
    return lmp, prices


def price_preferences(
    model: WindowModel, optimum: Optimum, order: list[int], lmp: Floats, prices: list[list[Floats]]
) -> list[Floats]:
    """The tie rule for prices: what to minimise, in turn."""
    m = model.m
    preferences = [optimum.multiplier_sum([m.ramp_up, m.ramp_down, m.soc_max, m.soc_min]), lmp]
    for i in order:
        preferences += [(1 if side == D else -1) * prices[i][side] for side in model.sides(i)]
        preferences.append(prices[i][SOC])
    return preferences


def _write_prices(
    model: WindowModel, optimum: Optimum, order: list[int], system: Floats, units: Floats
) -> None:
    lmp, prices = price_forms(model, optimum)
    chosen = optimum.choose_multipliers(price_preferences(model, optimum, order, lmp, prices))
    system[LMP] = lmp @ chosen
    for i in order:
        for side in (D, C):
            units[i, TLMP + side] = (prices[i][side] if side in model.sides(i) else lmp) @ chosen
        units[i, SOC_PRICE] = prices[i][SOC] @ chosen
