"""The `pyomo` engine: the paper's equations, written to be checked by eye.

This is the slow reference against which the other engines are tested. So it does not use the rows
of `constraints.py`, and has no presolve and no lazy constraints. It states each window afresh as a
Pyomo model, in extensive form: with variables for every node, which is one interval in one forecast
scenario. `pyomo_ties.py` solves the model, and applies the tie rules lexicographically.

The file has three parts: the model, the dispatch, and the prices. The equations have the symbols of
Chen and Tong, which docs/model.md lists, and a constraint's multiplier is named before it. Unit i
discharges g^D and charges g^C, with efficiencies xi^D and xi^C, and its state of charge (SOC) is E.

With intervals of h hours, power is in MW, the SOC is in MWh / h, and the objective is divided by h.
So every multiplier is in $/MWh, and h appears nowhere.
"""

import math
from typing import Any, NamedTuple

import pyomo.environ as pyo

from tlmp_gym.arrays import Floats
from tlmp_gym.clearing.constraints import Formulation
from tlmp_gym.clearing.engine import Engine
from tlmp_gym.clearing.pyomo_ties import Optimum
from tlmp_gym.clearing.window import Record, Window
from tlmp_gym.scenario.channels import CHANNELS, CHARGE, DISCHARGE, SOC

SHARED = -1  # stands for the scenario in a stage that all scenarios share
FORWARD = 1  # along a line, from its first bus to its second
BACKWARD = -1


class Node(NamedTuple):
    """One stage of a window in one forecast scenario. Pyomo's indices begin with these two."""

    stage: int
    scenario: int


class PyomoEngine(Engine):
    """The engine that builds a new Pyomo model for every window."""

    def clear(self, market: Formulation, record: Record, day: int, t: int, window: Window) -> bool:
        """Solve a window and record its binding stage. Return False if it is infeasible."""
        model = WindowModel(market, window)
        optimum = Optimum(model.lp)
        if not optimum.feasible:
            return False
        optimum.choose_dispatch(_dispatch_preferences(model))
        results = _quantities(model) | _prices(model, optimum)
        record.states[day, t] = _state(model, model.binding)
        for name, place in market.places.items():
            record.results[day, t, place] = results[name]
        return True

    def least_cost(self, unit: Formulation, window: Window, states: Floats) -> float:
        """Write a unit's cheapest schedule into `states`, and return its cost, or infinity."""
        model = WindowModel(unit, window)
        optimum = Optimum(model.lp)
        if optimum.feasible:
            optimum.choose_dispatch(preferences=[])
            states[:] = [_state(model, node) for node in model.nodes]
        return optimum.cost


# The model


class WindowModel:
    """The two-stage dispatch problem of Chen and Tong, section II-C.

        minimise  F_t(g[t]) + sum over k of epsilon_k * sum over t' > t of F_t'(g_k[t'])

    Interval t is binding, and the later ones are advisory. Scenario k has probability epsilon_k.

    Attributes:
        lp: The Pyomo model. Each family of constraints has a name there, to find its multipliers.
        nodes: All nodes, stage by stage.
        binding: The node whose dispatch and prices are kept.
        units: The units' numbers.
        stores: The numbers of the units that have a SOC.
        blocks: The numbers of all units' blocks of power.
        limits: The bid limits on ramps and on the SOC, [stage, unit, channel].
        state: The state before the first stage, [unit, channel].
    """

    def __init__(self, market: Formulation, window: Window) -> None:
        """State the `window`. Only the units and the network are taken from the `market`."""
        self.fleet = market.fleet
        self.network = market.network
        self.window = window
        stage_count, block_count = window.terms.blocks.shape
        self.binding = Node(stage=window.past, scenario=SHARED)
        self.nodes: list[Node] = []
        for stage in range(stage_count):
            if stage <= self.binding.stage:
                self.nodes.append(Node(stage, SHARED))
            else:
                self.nodes += [Node(stage, scenario) for scenario in range(len(window.weights))]
        self.units = range(len(self.fleet.first))
        self.stores = [unit for unit in self.units if self.fleet.soc_rate[unit].any()]
        self.blocks = range(block_count)
        self.limits = window.terms.limits.reshape(stage_count, -1, CHANNELS)
        self.state = window.terms.state.reshape(-1, CHANNELS)

        self.lp = self._declare_components()
        expected_cost = 0
        for node in self.nodes:
            cost = self._add_node(node)
            if node.scenario == SHARED:
                expected_cost += cost
            else:
                expected_cost += window.weights[node.scenario] * cost
        self.lp.cost = pyo.Objective(expr=expected_cost)

    def power(self, node: Node, unit: int, side: int) -> Any:
        """Return the expression for a unit's discharge or charge in MW: the sum of its blocks."""
        blocks = range(self.fleet.first[unit, side], self.fleet.first[unit, side + 1])
        return sum(self.lp.block[*node, block] for block in blocks)

    def injection(self, node: Node, unit: int) -> Any:
        """Return the expression for a unit's discharge less its charge, in MW."""
        return self.power(node, unit, DISCHARGE) - self.power(node, unit, CHARGE)

    def sides(self, unit: int) -> list[int]:
        """Return those of DISCHARGE and CHARGE that the unit has."""
        first_block = self.fleet.first[unit]
        return [side for side in (DISCHARGE, CHARGE) if first_block[side + 1] > first_block[side]]

    def demand(self, node: Node) -> float:
        """Return the binding node's demand, or an advisory node's forecast, in MW."""
        if node.scenario == SHARED:
            return self.window.demand
        advisory_step = node.stage - self.binding.stage - 1
        return self.window.forecasts[node.scenario, advisory_step]

    def _declare_components(self) -> pyo.ConcreteModel:
        """A model with no constraints yet. A component indexed by `Any` grows as it is used."""
        lp = pyo.ConcreteModel()
        lp.block = pyo.Var(self.nodes, self.blocks)
        lp.soc = pyo.Var(self.nodes, self.stores)
        lp.slack = pyo.Var(pyo.Any, dense=False, bounds=(0, None))
        lp.angle = pyo.Var(pyo.Any, dense=False)
        lp.balance = pyo.Constraint(pyo.Any)
        lp.bus_balance = pyo.Constraint(pyo.Any)
        lp.transition = pyo.Constraint(pyo.Any)
        lp.ramp_up = pyo.Constraint(pyo.Any)
        lp.ramp_down = pyo.Constraint(pyo.Any)
        lp.soc_max = pyo.Constraint(pyo.Any)
        lp.soc_min = pyo.Constraint(pyo.Any)
        lp.limit = pyo.Constraint(pyo.Any)  # the lines' limits, and any others of the market's
        return lp

    def _add_node(self, node: Node) -> Any:
        """State all of a node's constraints, and return its cost. A past stage has no market."""
        cost = self._add_bids(node)
        for unit in self.units:
            self._add_ramp_limits(node, unit)
            if unit in self.stores:
                self._add_state_of_charge(node, unit)
        if node.stage >= self.binding.stage:
            cost += sum(family(self, node) for family in MARKET_FAMILIES)
        return cost

    def _parent(self, node: Node) -> Node:
        stage = node.stage - 1
        is_advisory = stage > self.binding.stage
        return Node(stage, node.scenario if is_advisory else SHARED)

    def _add_bids(self, node: Node) -> Any:
        """Bound each block as it was bid, and return the bid cost.

            F_t = sum over i of f^D_it(g^D_it) - f^C_it(g^C_it),   with g_min <= g <= g_max

        A charge block's cost is the negative of its value, so the sum has no minus sign here. In an
        advisory node, an uncertain unit has the bounds of that node's scenario.
        """
        bids = self.window.terms.blocks[node.stage]
        for block in self.blocks:
            self.lp.block[*node, block].bounds = (bids[block]["low"], bids[block]["high"])
        branches = self.window.branches
        if branches is not None and node.scenario != SHARED:
            advisory_step = node.stage - self.binding.stage - 1
            foreseen = branches.bounds[node.scenario, advisory_step]
            for block, bounds in zip(branches.blocks, foreseen, strict=True):
                self.lp.block[*node, block].bounds = (bounds["low"], bounds["high"])
        return sum(bids[block]["cost"] * self.lp.block[*node, block] for block in self.blocks)

    def _add_ramp_limits(self, node: Node, unit: int) -> None:
        """Limit the change in each side's power.

        mu:  -r_down <= g_it - g_i(t-1) <= r_up,   for g^D and for g^C
        """
        for side in self.sides(unit):
            if node.stage > 0:
                before = self.power(self._parent(node), unit, side)
            else:
                before = self.state[unit, side]
                if math.isnan(before):
                    continue  # with no initial power, the first stage has no ramp limit
            change = self.power(node, unit, side) - before
            limit = self.limits[node.stage, unit, side]
            if math.isfinite(limit["high"]):
                self.lp.ramp_up[*node, unit, side] = change <= limit["high"]
            if math.isfinite(limit["low"]):
                self.lp.ramp_down[*node, unit, side] = change >= limit["low"]

    def _add_state_of_charge(self, node: Node, unit: int) -> None:
        """Track a store's energy, and keep it within its limits.

            phi:    retention * E_i(t-1) + xi^C * g^C_it - g^D_it / xi^D = E_it
            delta:  E_min <= E_it <= E_max

        The paper has no self-discharge, so its retention is 1.
        """
        lp = self.lp
        soc = lp.soc[*node, unit]
        before = lp.soc[*self._parent(node), unit] if node.stage > 0 else self.state[unit, SOC]
        soc_rate = self.fleet.soc_rate[unit]  # -1 / xi^D for discharge, and xi^C for charge
        charge = self.power(node, unit, CHARGE)
        discharge = self.power(node, unit, DISCHARGE)
        stored = soc_rate[CHARGE] * charge + soc_rate[DISCHARGE] * discharge
        lp.transition[*node, unit] = self.fleet.retention[unit] * before + stored - soc == 0

        limit = self.limits[node.stage, unit, SOC]
        lp.soc_max[*node, unit] = soc <= limit["high"]
        lp.soc_min[*node, unit] = soc >= limit["low"]


def power_balance(model: WindowModel, node: Node) -> Any:
    """Make supply meet demand at a node, and return the cost of any shortage and surplus.

        lambda:  sum over i of (g^D_it - g^C_it) + shortage - surplus = d_t

    The paper has no shortage or surplus. They are added so that every bid clears.
    """
    supply = sum(model.injection(node, unit) for unit in model.units)
    shortage = model.lp.slack[*node, "shortage"]
    surplus = model.lp.slack[*node, "surplus"]
    model.lp.balance[*node] = supply + shortage - surplus == model.demand(node)
    return model.fleet.shortage_price * shortage - model.fleet.surplus_price * surplus


def line_limits(model: WindowModel, node: Node) -> Any:
    """State the DC network at a node, and return the cost of any overload.

        flow = (angle_from - angle_to) / reactance + flow_offset
        at each bus, injection - flows out + flows in = 0
        flow - overload <= limit,   in each direction

    This uses voltage angles, and so checks the shift factors that the other engines use.
    """
    network = model.network
    if network is None:
        return 0
    lp = model.lp
    bus_count = len(network.weights)

    # Each bus takes its share of the demand, less its share of what goes unserved.
    pattern = model.window.patterns[node.stage - model.binding.stage]
    unserved = lp.slack[*node, "shortage"] - lp.slack[*node, "surplus"]
    imbalance = [
        weight * unserved - share * model.demand(node)
        for share, weight in zip(network.shares[pattern], network.weights, strict=True)
    ]
    for unit, bus in enumerate(network.unit_bus):
        imbalance[bus] += model.injection(node, unit)

    # Bus 0 is the reference, with an angle of zero.
    angle = [0] + [lp.angle[*node, bus] for bus in range(1, bus_count)]
    cost = 0
    for line, (from_bus, to_bus) in enumerate(network.ends):
        # Only the reactances' ratios matter, and sizes near 1 keep the LP well scaled.
        reactance = network.reactance[line] / abs(network.reactance).mean()
        flow = (angle[from_bus] - angle[to_bus]) / reactance + network.flow_offset[line]
        imbalance[from_bus] = imbalance[from_bus] - flow
        imbalance[to_bus] = imbalance[to_bus] + flow
        if line not in network.limited:
            continue
        for direction in (FORWARD, BACKWARD):
            overload = lp.slack[*node, "overload", line, direction]
            within_limit = direction * flow - overload <= network.limit[line]
            lp.limit[*node, "line", line, direction] = within_limit
            cost += network.overload_price * overload

    # Bus 0 needs no balance of its own, since these and the system's balance imply it.
    for bus in range(1, bus_count):
        lp.bus_balance[*node, bus] = imbalance[bus] == 0
    return cost


# Each of these states its constraints for one node, and returns what its slacks cost.
MARKET_FAMILIES = [power_balance, line_limits]


# The dispatch


def _dispatch_preferences(model: WindowModel) -> list[Any]:
    """The tie rules for the dispatch: the expressions to minimise, in turn."""
    binding = model.binding
    slack = model.lp.slack
    order = model.window.order.tolist()

    # A store or a unit with both sides is idle if it gains nothing.
    activity = sum(
        model.power(binding, unit, DISCHARGE) + model.power(binding, unit, CHARGE)
        for unit in order
        if unit in model.stores or model.sides(unit) == [DISCHARGE, CHARGE]
    )
    imbalance = slack[*binding, "shortage"] + slack[*binding, "surplus"]
    overload_prefix = (*binding, "overload")
    overload = sum(variable for index, variable in slack.items() if index[:3] == overload_prefix)
    preferences = [activity, imbalance, overload]

    # Then each unit in order gets as much power as it can.
    for unit in order:
        for side in model.sides(unit):
            preferences.append(-model.power(binding, unit, side))
    return preferences


def _quantities(model: WindowModel) -> dict[str, Any]:
    """The binding node's quantities in MW, under the names that `constraints.py` gives them."""
    return {
        "demand": model.demand(model.binding),
        "shortage": pyo.value(model.lp.slack[*model.binding, "shortage"]),
        "surplus": pyo.value(model.lp.slack[*model.binding, "surplus"]),
    }


def _state(model: WindowModel, node: Node) -> list[float]:
    """Each unit's discharge, charge and SOC as the node ends, in one flat list."""
    state = []
    for unit in model.units:
        discharge = model.power(node, unit, DISCHARGE)
        charge = model.power(node, unit, CHARGE)
        soc = model.lp.soc[*node, unit] if unit in model.stores else 0
        state += [pyo.value(discharge), pyo.value(charge), pyo.value(soc)]
    return state


# The prices


class UnitPriceForms(NamedTuple):
    """One unit's prices, as linear forms in the multipliers."""

    discharge_tlmp: Floats
    charge_tlmp: Floats
    soc_price: Floats


class PriceForms(NamedTuple):
    """The binding node's prices as linear forms, so that each price is `form @ multipliers`."""

    energy: Floats
    buses: list[Floats]  # each bus's LMP; there are none without a network
    lines: list[Floats]  # the price of each line that has a limit
    units: list[UnitPriceForms]


def price_forms(model: WindowModel, optimum: Optimum) -> PriceForms:
    """Return each of the binding node's prices as a linear form in the multipliers."""
    lp = model.lp
    binding = model.binding
    network = model.network
    balance = optimum.multiplier(lp.balance, *binding)
    if network is None:
        units = [_unit_price_forms(model, optimum, unit, lmp=balance) for unit in model.units]
        return PriceForms(energy=balance, buses=[], lines=[], units=units)

    buses = [
        balance + optimum.multiplier(lp.bus_balance, *binding, bus)
        for bus in range(len(network.weights))
    ]
    lines = []
    for line in network.limited:
        forward = optimum.multiplier(lp.limit, *binding, "line", line, FORWARD)
        backward = optimum.multiplier(lp.limit, *binding, "line", line, BACKWARD)
        lines.append(forward - backward)
    units = [
        _unit_price_forms(model, optimum, unit, lmp=buses[network.unit_bus[unit]])
        for unit in model.units
    ]
    return PriceForms(energy=network.weights @ buses, buses=buses, lines=lines, units=units)


def _unit_price_forms(
    model: WindowModel, optimum: Optimum, unit: int, lmp: Floats
) -> UnitPriceForms:
    """A unit's TLMPs and SOC price, where lambda is the `lmp` at its bus.

        pi^D = lambda - phi / xi^D + Delta^D
        pi^C = lambda - xi^C * phi - Delta^C

    A further limit of the market's on the unit's power enters as Delta does.
    """
    soc_rate = model.fleet.soc_rate[unit]  # -1 / xi^D for discharge, and xi^C for charge
    soc_price = optimum.multiplier(model.lp.transition, *model.binding, unit)
    discharge_tlmp = (
        lmp
        + soc_rate[DISCHARGE] * soc_price
        + _ramping_price(model, optimum, unit, DISCHARGE)
        + _limit_price(model, optimum, unit, DISCHARGE)
    )
    charge_tlmp = (
        lmp
        - soc_rate[CHARGE] * soc_price
        - _ramping_price(model, optimum, unit, CHARGE)
        - _limit_price(model, optimum, unit, CHARGE)
    )
    return UnitPriceForms(discharge_tlmp, charge_tlmp, soc_price)


def _ramping_price(model: WindowModel, optimum: Optimum, unit: int, side: int) -> Floats:
    """What the ramp limits into and out of the binding interval pay for a MW of a side's power.

    Delta_it = -mu_it + sum over k of mu_i(t+1)k
    """

    def mu(node: Node) -> Floats:
        up = optimum.multiplier(model.lp.ramp_up, *node, unit, side)
        down = optimum.multiplier(model.lp.ramp_down, *node, unit, side)
        return up - down

    next_nodes = [node for node in model.nodes if node.stage == model.binding.stage + 1]
    return -mu(model.binding) + sum(mu(node) for node in next_nodes)


def _limit_price(model: WindowModel, optimum: Optimum, unit: int, side: int) -> Floats:
    """What the constraints in `lp.limit` pay for a MW of a side's power.

    The lines' limits hold only angles, so this is zero unless another family has been added.
    """
    # If the unit lacks the side, this is some other side's block, and the price is never used.
    block = min(model.fleet.first[unit, side], len(model.blocks) - 1)
    return optimum.paid_by(model.lp.limit, model.lp.block[*model.binding, block])


def price_preferences(model: WindowModel, optimum: Optimum, forms: PriceForms) -> list[Floats]:
    """Return the tie rules for prices: the linear forms to minimise, in turn."""
    lp = model.lp
    limits = [lp.ramp_up, lp.ramp_down, lp.soc_max, lp.soc_min, lp.limit]
    preferences = [optimum.multiplier_sum(limits), forms.energy, *forms.buses]
    for unit in model.window.order:
        unit_forms = forms.units[unit]
        if DISCHARGE in model.sides(unit):
            preferences.append(unit_forms.discharge_tlmp)
        if CHARGE in model.sides(unit):
            preferences.append(-unit_forms.charge_tlmp)
        preferences.append(unit_forms.soc_price)
    return preferences + forms.lines


def _prices(model: WindowModel, optimum: Optimum) -> dict[str, Any]:
    """The binding node's prices in $/MWh, under the names that `constraints.py` gives them."""
    forms = price_forms(model, optimum)
    multipliers = optimum.choose_multipliers(price_preferences(model, optimum, forms))
    tlmps = []
    for unit_forms in forms.units:
        tlmps.append(unit_forms.discharge_tlmp @ multipliers)
        tlmps.append(unit_forms.charge_tlmp @ multipliers)
    return {
        "lmp": forms.energy @ multipliers,
        "line_price": [line @ multipliers for line in forms.lines],
        "tlmp": tlmps,
        "soc_price": [unit_forms.soc_price @ multipliers for unit_forms in forms.units],
    }
