"""What no bid can do, on seeded random markets, checked against the scenario's own numbers."""

import numpy as np
import pytest
from scipy.optimize import linprog

from markets import REAL_TIME_RULES
from random_markets import any_bid, random_bid, random_market
from tlmp_gym import clear, evaluate, load_scenario, settle
from tlmp_gym.settlement.day import batches_of
from tlmp_gym.settlement.prices import PMP


def harsh_market(seed):
    """Every other one is often short, and one in three lets a unit deviate for nothing."""
    scenario = random_market(seed)
    changes = {}
    if seed % 2:
        changes["demand.values"] = [1.4 * value for value in scenario.demand.values]
    if seed % 9 < 3:
        changes["market.deviation_price"] = 0
    return load_scenario(scenario, changes)


def test_no_bid_beats_the_truth_for_a_price_taker_under_tlmp():
    pays_under_uplift = undelivered = short = 0
    for seed in range(600):
        scenario = harsh_market(seed)
        rng = np.random.default_rng(seed)
        name = str(rng.choice(list(scenario.units)))
        rivals = {
            n: any_bid(u, rng) for n, u in scenario.units.items() if n != name and seed % 5 == 0
        }
        bids = [any_bid(scenario.units[name], rng) for _ in range(30)]
        payoffs = evaluate(scenario, name, bids, [seed], ["tlmp", "lmp-loc"], rivals=rivals)
        assert payoffs.gain("tlmp").max() < 1e-5 + 1e-12 * abs(payoffs.truthful_profit("tlmp")), (
            seed
        )
        if payoffs.gain("lmp-loc").max() > 1:
            pays_under_uplift += 1
        day = clear(scenario, rivals | {name: bids[0]}, seed)
        if settle(day, "tlmp").units[name].deviation_charge > 0:
            undelivered += 1
        short += day.shortage.any()
    assert min(pays_under_uplift, undelivered, short) > 100


def true_range(scenario, unit, bid, lmp):
    """The least and the most that true limits let a unit earn at its bid prices, or None.

    The least is over its power limits alone. The most is an LP in discharge and charge.
    """
    count = len(lmp)
    hours = scenario.market.interval_minutes / 60
    margins = [
        lmp - max(bid.get("cost", unit.cost or 0), scenario.bid_floor),
        max(bid.get("charge_value", unit.charge_value or 0), scenario.bid_floor) - lmp,
    ]
    lows, highs = (
        np.concatenate([np.resize(unit.series(key), count) for key in keys])
        for keys in (("min_output", "min_charge"), ("capacity", "charge_capacity"))
    )
    rows = [np.zeros(2 * count)]
    limits = [0]
    sides = (unit.ramp_up, unit.ramp_down), (unit.charge_ramp_up, unit.charge_ramp_down)
    for side, start in enumerate((unit.initial_output, unit.initial_charge)):
        steps = np.kron(np.eye(2)[side], np.eye(count) - np.eye(count, k=-1))
        for sign, ramp in zip((1, -1), sides[side], strict=True):
            if not np.isfinite(ramp):
                continue
            first_limited = 1 if start is None else 0
            for t in range(first_limited, count):
                rows.append(sign * steps[t])
                limits.append(hours * ramp + (0 if t else sign * start))
    if unit.stores:
        rates = [-hours / unit.discharge_efficiency, hours * unit.charge_efficiency]
        stored = np.kron(rates, np.tri(count))
        rows += [*stored, *-stored]
        limits += [unit.soc_max - unit.initial_soc] * count
        limits += [unit.initial_soc - unit.soc_min] * count
    margin = hours * np.concatenate(margins)
    best = linprog(-margin, rows, limits, bounds=np.column_stack([lows, highs]))
    return (np.minimum(margin, 0) @ highs, -best.fun) if best.status == 0 else None


def test_overstating_a_limit_never_earns_uplift_on_more_than_the_true_one():
    checked = paid = 0
    for seed in range(900):
        scenario = harsh_market(seed)
        rng = np.random.default_rng(seed)
        name = str(rng.choice(list(scenario.units)))
        unit = scenario.units[name]
        truthful = clear(scenario, seed=seed).units[name]
        if isinstance(unit.cost, list) or truthful.ramp_yielded.any():
            continue
        for bid in (any_bid(unit, rng) for _ in range(4)):
            day = clear(scenario, {name: bid}, seed)
            if (earnings := true_range(scenario, unit, bid, day.lmp)) is None:
                continue
            worst, best = earnings
            own = day.units[name]
            hours = scenario.market.interval_minutes / 60
            floor = scenario.bid_floor
            earned = own.discharge @ (day.lmp - max(bid.get("cost", unit.cost or 0), floor))
            if unit.charges:
                value = max(bid.get("charge_value", unit.charge_value), floor)
                earned += own.charge @ (value - day.lmp)
            slack = 1e-5 + 1e-9 * (abs(best) + abs(worst))
            loc = settle(day, "lmp-loc").units[name].uplift
            assert 0 <= loc <= max(0, best - max(worst, hours * earned)) + slack, (seed, bid)
            assert settle(day, "lmp-make-whole").units[name].uplift <= slack - worst, (seed, bid)
            checked += 1
            if loc > 1:
                paid += 1
    assert checked > 2000
    assert paid > 200


def cost_of(stack, power):
    """Dollars an hour, for blocks of [MW, $/MWh] of which the last has no end."""
    cost = 0.0
    for i, (width, price) in enumerate(stack, 1):
        used = power if i == len(stack) else np.minimum(power, width)
        cost += price * used.sum()
        power = power - used
    return cost


@pytest.mark.parametrize("rule", REAL_TIME_RULES)
def test_the_money_adds_up(rule):
    """Each sum is made again from the day's prices and dispatch, so none is its own residual."""
    checked = 0
    for seed in range(150):
        scenario = random_market(seed)
        rng = np.random.default_rng(seed)
        bids = {n: random_bid(unit, rng, overstate=False) for n, unit in scenario.units.items()}
        day = clear(scenario, bids, seed)
        hours = scenario.market.interval_minutes / 60
        settled = settle(day, rule)
        floor = scenario.bid_floor
        if any(unit.deviation_charge for unit in settled.units.values()):
            continue  # test_delivery.py has these sums
        price = batches_of(day)[0].lmp(np.arange(1), PMP)[0, 0] if rule == "pmp" else day.lmp
        for name, own in day.units.items() if rule.startswith("max-") else ():
            stack = scenario.units[name].stack
            start = 0.0
            offered = own.tlmp_discharge
            for width, true in stack if rule == "max-bid" else ():
                bid = max(true + bids[name].get("cost", stack[0][1]) - stack[0][1], floor)
                offered = np.where(own.discharge > start + 1e-7, bid, offered)
                start += width
            price = np.where(own.discharge > 1e-7, np.maximum(price, offered), price)
        paid_out = production_cost = supply = 0.0
        for name, unit in scenario.units.items():
            own = day.units[name]
            bid = bids[name]
            found = settled.units[name]
            out = own.discharge
            taken = own.charge if unit.charges else 0 * own.discharge
            cost = hours * (cost_of(unit.stack, out) - (unit.charge_value or 0) * taken.sum())
            shift = bid["cost"] - unit.stack[0][1] if "cost" in bid else 0
            asked = cost_of([(mw, max(p + shift, floor)) for mw, p in unit.stack], out)
            asked -= max(bid.get("charge_value", unit.charge_value or 0), floor) * taken.sum()
            revenue = asked if rule == "pay-as-bid" else price @ (out - taken)
            if rule.startswith("tlmp"):
                reach = np.inf if rule == "tlmp" else 10
                sides = own.tlmp_discharge, own.tlmp_charge if unit.charges else price
                sells, buys = np.clip(sides, price - reach, price + reach)
                revenue = sells @ out - buys @ taken
            uplift = 0.0
            if rule in ("lmp-loc", "pmp", "max-tlmp", "max-bid", "tlmp-capped"):
                uplift = found.loc
            elif rule == "lmp-make-whole":
                uplift = hours * max(asked - revenue, 0)
            elif rule == "vcg":
                uplift = found.uplift  # test_vcg.py works this out.
            assert found.profit == pytest.approx(hours * revenue + uplift - cost, abs=1e-5), seed
            paid_out += hours * revenue + uplift
            production_cost += cost
            supply += out - taken
        assert supply + day.shortage - day.surplus == pytest.approx(day.demand, abs=1e-6)
        payment = hours * price @ (day.demand - day.shortage)
        totals = settled.consumer_payment, settled.operator_surplus, settled.production_cost
        assert totals == pytest.approx((payment, payment - paid_out, production_cost), abs=1e-4)
        checked += 1
    assert checked > 100
