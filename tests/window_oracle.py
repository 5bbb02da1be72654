"""A window's least cost from the scenario's own numbers. It shares no code with the engines."""

import numpy as np
from scipy.optimize import linprog


def window_cost(scenario, day, t, extra_demand=0.0, at_bus=None):
    market = scenario.market
    hours = scenario.market.interval_minutes / 60
    midnight = scenario.day_starts[day.seed % len(scenario.day_starts)]  # of one or two days
    paths = day.forecasts[t]
    weights = scenario.forecast.probabilities or [1 / len(paths)] * len(paths)
    costs = []
    bounds = []
    equal = []
    at_most = []

    def variable(cost, low, high):
        costs.append(cost)
        bounds.append((low, high))
        return {len(costs) - 1: 1.0}

    def combine(*parts):
        """Linear forms are {column: coefficient}, with the constant under None."""
        total = {}
        for factor, form in parts:
            for column, coefficient in form.items():
                total[column] = total.get(column, 0.0) + factor * coefficient
        return total

    def interval(step, demand, weight, before, branch=None):
        def limit(unit, key):
            series = unit.series(key)
            return series[min(midnight + t + step, len(series) - 1)]

        def available(name, unit):
            if step > 0 and unit.capacity_paths is not None:
                return unit.capacity_paths[t][branch][step - 1]
            if step == 0 and unit.is_uncertain:
                return day.units[name].availability[t]
            return limit(unit, "capacity")

        short = variable(weight * hours * market.shortage_price, 0, None)
        spill = variable(-weight * hours * market.surplus_price, 0, None)
        loads = {name: np.atleast_1d(bus.load) for name, bus in scenario.buses.items()}
        loads = loads or {None: np.ones(1)}
        weights = {bus: own[min(midnight + t + step, len(own) - 1)] for bus, own in loads.items()}
        positive = {bus: max(own.mean(), 0) for bus, own in loads.items()}
        supplies = {}
        after = {}
        for bus in loads:
            share = positive[bus] / sum(positive.values())
            load = demand * weights[bus] / sum(weights.values())
            if bus == at_bus and step == 0:
                load += extra_demand
            supplies[bus] = [(share, short), (-share, spill), (-load, {None: 1})]
        angles = {bus: variable(0, None, None) for bus in loads}
        for line in scenario.lines.values():
            start, end = line.ends
            b = 1 / line.reactance
            flow = combine((b, angles[start]), (-b, angles[end]), (line.flow_offset, {None: 1}))
            supplies[start].append((-1, flow))
            supplies[end].append((1, flow))
            for way in (1, -1) if np.isfinite(line.limit) else ():
                price = market.overload_price or market.shortage_price
                overload = variable(weight * hours * price, 0, None)
                at_most.append(combine((way, flow), (-1, overload), (-line.limit, {None: 1})))
        for name, unit in scenario.units.items():
            most = available(name, unit)
            out = variable(0, min(limit(unit, "min_output"), most), most)
            blocks = [variable(weight * hours * price, 0, width) for width, price in unit.stack]
            if blocks:
                # Power beyond the last block has that block's price.
                bounds[-1] = (0, None)
            equal.append(combine((-1, out), *((1, block) for block in blocks)))
            value = -weight * hours * (unit.charge_value or 0)
            taken = variable(value, unit.min_charge, limit(unit, "charge_capacity"))
            supplies[unit.bus] += [(1, out), (-1, taken)]
            ramps = (unit.ramp_up, unit.ramp_down), (unit.charge_ramp_up, unit.charge_ramp_down)
            for now, earlier, (up, down) in zip((out, taken), before[name], ramps, strict=False):
                for sign, ramp in ((1, up), (-1, down)):
                    if earlier is not None and np.isfinite(ramp):
                        at_most.append(
                            combine((sign, now), (-sign, earlier), (-hours * ramp, {None: 1}))
                        )
            soc = None
            if unit.stores:
                soc = variable(0, limit(unit, "soc_min"), limit(unit, "soc_max"))
                kept = (1 - unit.self_discharge) ** hours
                flows = (
                    (hours * unit.charge_efficiency, taken),
                    (-hours / unit.discharge_efficiency, out),
                )
                equal.append(combine((-1, soc), (kept, before[name][2]), *flows))
            after[name] = out, taken, soc
        equal.extend(combine(*supply) for supply in supplies.values())
        return after

    state = {}
    for name, unit in scenario.units.items():
        done = day.units[name]
        known = unit.initial_output, unit.initial_charge, unit.initial_soc
        if t:
            known = [
                None if s is None else s[t - 1] for s in (done.discharge, done.charge, done.soc)
            ]
        state[name] = [None if value is None else {None: value} for value in known]
    binding = interval(0, day.demand[t], 1.0, state)
    for branch, (weight, path) in enumerate(zip(weights, paths, strict=True)):
        state = binding
        for step, demand in enumerate(path, 1):
            state = interval(step, demand, weight, state, branch)

    def matrix(forms):
        rows = np.array([[form.get(j, 0.0) for j in (*range(len(costs)), None)] for form in forms])
        return (rows[:, :-1], -rows[:, -1]) if forms else (None, None)

    result = linprog(costs, *matrix(at_most), *matrix(equal), bounds)
    return result.fun if result.status == 0 else None
