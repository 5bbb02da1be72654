"""Seeded random markets and bids for the property and agreement tests."""

import numpy as np

from tlmp_gym.readers.scenario_files.scenario_file import load_scenario
from tlmp_gym.scenario.parameters import true_value

DISCHARGE_KEYS = ("cost", "capacity", "min_output", "ramp_up", "ramp_down")
CHARGE_KEYS = (
    "charge_value",
    "charge_capacity",
    "min_charge",
    "charge_ramp_up",
    "charge_ramp_down",
)
SOC_KEYS = ("soc_min", "soc_max")
KINDS = ("smooth", "round", "wide")


def random_market(seed, ramped_stores=True):
    """A small market. A third have round numbers, which tie, and a third span 0.1 MW to 50 GW."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % 3]
    intervals = int(rng.integers(2, 9))
    window = int(rng.integers(1, 5))
    minutes = float(rng.choice([5, 15, 30, 60, 60]))
    length = intervals + int(rng.integers(0, window))

    def number(low, high, step):
        value = rng.uniform(low, high)
        return float(round(value / step) * step) if kind == "round" else value

    def side(size, ramp_prefix, minimum, initial, ramped):
        keys = {}
        if ramped and rng.random() < 0.7:
            for way in ("up", "down"):
                step = 0.0 if rng.random() < 0.08 else number(0.1, 0.7, 0.1) * size
                if rng.random() < 0.9:
                    keys[f"{ramp_prefix}ramp_{way}"] = step * 60 / minutes
        if rng.random() < 0.8:
            keys[initial] = number(0, 1, 0.1) * size
        if ramped and rng.random() < 0.15:
            keys[minimum] = number(0, 0.3, 0.1) * size
        return keys

    units = {}
    total = 0.0
    roles = ["generator"] * int(rng.integers(1, 4))
    roles += list(rng.choice(["store", "store", "load", "dera", "wind"], rng.integers(0, 3)))
    for i, role in enumerate(rng.permutation(roles)):
        size = number(50, 150, 50) if role == "generator" else number(10, 50, 10)
        if kind == "wide":
            size = float(rng.choice([0.1, 5e4, 10 ** rng.uniform(-1, 4.7)]))
        ramped = role != "store" or (ramped_stores and rng.random() < 0.4)
        unit = {}
        cost = number(10, 60, 10)
        if role != "load":
            unit = {"cost": cost, "capacity": size}
            unit |= side(size, "", "min_output", "initial_output", ramped)
            total += size
        if role == "generator" and rng.random() < 0.25:
            unit["cost"] = [[size / 2, cost], [size / 2, cost + number(0, 30, 10)]]
        if role == "wind":
            unit |= {"cost": 0.0, "capacity": [number(0, 1, 0.2) * size for _ in range(length)]}
            unit.pop("min_output", None)
            if not ramped_stores:
                unit.pop("ramp_down", None)
        if role == "store":
            top = size * number(0.5, 3, 0.5) * minutes / 60
            unit |= {"soc_max": top, "soc_min": top * rng.choice([0, 0.2])}
            unit["initial_soc"] = min(top, max(unit["soc_min"], top * number(0, 1, 0.5)))
            for key in ("charge_efficiency", "discharge_efficiency"):
                unit[key] = float(rng.choice([1, 1, 0.8, number(0.8, 1, 0.1)]))
        if role in ("store", "load", "dera"):
            trip = unit.get("charge_efficiency", 1) * unit.get("discharge_efficiency", 1)
            value = cost if role == "load" else cost * trip - number(0, 12, 10)
            unit |= {"charge_value": value, "charge_capacity": size}
            unit |= side(size, "charge_", "min_charge", "initial_charge", ramped)
        units[f"{role}{i}"] = unit

    def demand():
        return number(0.15 * total, 1.05 * total, 10)

    count = int(rng.choice([1, 1, 1, 2, 3, 8]))
    forecast = {"scenarios": count, "error": float(rng.choice([0, 0.02, 0.2]))}
    if kind == "round":
        paths = [
            [[demand() for _ in range(min(window, length - t) - 1)] for _ in range(count)]
            for t in range(intervals)
        ]
        forecast = {"paths": paths}
    if count > 1 and rng.random() < 0.3:
        weights = rng.integers(0, 4, count) + np.eye(count)[0]
        forecast["probabilities"] = weights / weights.sum()
    market = {"intervals": intervals, "window": window, "interval_minutes": minutes}
    market["tie_break"] = str(rng.choice(["listed", "seeded"]))
    market["surplus_price"] = float(rng.choice([-150, -150, 0, 5]))
    values = [demand() for _ in range(length)]
    return load_scenario(
        {
            "format": 1,
            "market": market,
            "demand": {"values": values, "noise": 0 if kind == "round" else 0.03},
            "forecast": forecast,
            "units": units,
        }
    )


def random_network(seed, **options):
    """A `random_market` on 2 to 6 buses, with loops, parallel lines and some phase shifters."""
    document = random_market(seed, **options).model_dump(exclude_defaults=True)
    rng = np.random.default_rng([seed, 1])
    is_round = KINDS[seed % 3] == "round"
    names = [f"B{i}" for i in range(rng.integers(2, 7))]
    demand = document["demand"]["values"]

    def number(low, high, step):
        value = rng.uniform(low, high)
        return float(round(value / step) * step) if is_round else value

    varying = rng.random() < 0.3
    loads = np.array([[number(0, 3, 1) for _ in demand] for _ in names])
    loads[rng.random(len(names)) < 0.3] = 0
    loads[0] += 1
    if rng.random() < 0.15:
        loads[-1] = -0.5
    document["buses"] = {
        name: {"load": own.tolist() if varying else own[0]}
        for name, own in zip(names, loads, strict=True)
    }
    pairs = [(rng.integers(i), i) for i in range(1, len(names))]
    pairs += [rng.choice(len(names), 2, replace=False) for _ in range(rng.integers(0, 4))]
    document["lines"] = {}
    for i, (start, end) in enumerate(pairs):
        line = {"from": names[start], "to": names[end], "reactance": number(0.1, 0.2, 0.1)}
        if rng.random() < 0.7:
            line["limit"] = number(0, 0.6 * max(demand), 10)
        if rng.random() < 0.1:
            line["flow_offset"] = number(-0.1 * max(demand), 0.1 * max(demand), 10)
        document["lines"][f"L{i}"] = line
    for unit in document["units"].values():
        unit["bus"] = str(rng.choice(names))
    if rng.random() < 0.3:
        document["market"]["overload_price"] = float(rng.choice([20, 500, 3000]))
    return load_scenario(document)


def with_weather_and_losses(scenario, seed, by_hand=False):
    """The market with uncertain units, self-discharge and SOC limits by interval.

    With `by_hand`, all forecasts of availability are spelt out.
    """
    rng = np.random.default_rng([seed, 3])
    document = scenario.model_dump(exclude_defaults=True)
    market = scenario.market
    is_round = KINDS[seed % 3] == "round"

    def shares(*shape):
        return rng.integers(0, 6, shape) / 5 if is_round else rng.random(shape)

    sellers = [name for name, unit in scenario.units.items() if unit.discharges]
    surely_uncertain = rng.choice(sellers)
    for name, unit in scenario.units.items():
        keys = document["units"][name]
        if name == surely_uncertain or (unit.discharges and rng.random() < 0.3):
            peak = unit.peak("capacity")
            keys["nameplate"] = peak * float(rng.choice([1, 1.5]))
            keys["capacity_noise"] = 0.0 if is_round else float(rng.choice([0, 0.1, 0.5]))
            if (is_round or by_hand) and peak > 0:
                shape = (market.intervals, scenario.forecast.count, market.window - 1)
                keys["capacity_paths"] = (peak * shares(*shape)).tolist()
            else:
                keys["capacity_error"] = float(rng.choice([0, 0.05, 0.4]))
            if rng.random() < 0.3:
                keys["weather"] = "shared"
        if unit.stores:
            keys["self_discharge"] = float(rng.choice([0, 0.002, 0.2]))
            if rng.random() < 0.6:
                has_target = rng.random(market.intervals) < 0.4
                keys["soc_min"] = (unit.soc_max * shares(market.intervals) * has_target).tolist()
            if rng.random() < 0.3:
                ceilings = unit.soc_max * shares(market.intervals)
                keys["soc_max"] = np.maximum(ceilings, keys.get("soc_min", 0)).tolist()
    return load_scenario(document)


def large_market(seed):
    """The units of some 20 random markets on one day, and every other time on a meshed grid."""
    rng = np.random.default_rng([seed, 2])
    parts = [random_market(3 * int(s) + seed % 3 % 2) for s in rng.integers(0, 10**6, 20)]
    units = {}
    intervals = 8
    for unit in (unit for part in parts for unit in part.units.values()):
        keys = unit.model_dump(exclude_defaults=True)
        if isinstance(unit.capacity, list):
            keys["capacity"] = np.resize(unit.capacity, intervals).tolist()
        units[f"U{len(units)}"] = keys
    total = sum(true_value(unit, "capacity") for part in parts for unit in part.units.values())
    document = {"format": 1, "market": {"intervals": intervals, "window": 4}, "units": units}
    document["demand"] = {"values": (total * rng.uniform(0.3, 0.9, intervals)).round(-1)}
    document["forecast"] = {"scenarios": int(rng.choice([1, 1, 5, 15])), "error": 0.03}
    if seed % 2:
        document["buses"] = {str(b): {"load": int(rng.integers(1, 4))} for b in range(20)}
        pairs = [(b, (b + 1) % 20) for b in range(20)]
        pairs += [rng.choice(20, 2, replace=False).tolist() for _ in range(10)]
        document["lines"] = {
            f"L{i}": {"from": a, "to": b, "reactance": rng.choice([0.1, 0.2]), "limit": total // 30}
            for i, (a, b) in enumerate(pairs)
        }
        for keys in units.values():
            keys["bus"] = int(rng.integers(20))
    return load_scenario(document)


def biddable(unit):
    keys = ()
    if unit.discharges:
        keys += DISCHARGE_KEYS
    if unit.charges:
        keys += CHARGE_KEYS
    if unit.stores:
        keys += SOC_KEYS
    return keys


def random_bid(unit, rng, overstate=True):
    """A bid on about half of the unit's parameters, in round multiples so that it can tie."""
    size = max(true_value(unit, "capacity"), true_value(unit, "charge_capacity"))
    bid = {}
    for key in biddable(unit):
        truth = true_value(unit, key)
        if rng.random() < 0.5:
            continue
        if key in ("cost", "charge_value"):
            bid[key] = truth + float(rng.choice([-10, 10, rng.uniform(-10, 30)]))
        elif key in ("min_output", "min_charge", "soc_min"):
            if overstate:
                bid[key] = float(rng.choice([0, 0.2, 1.2])) * size
        else:
            scale = float(rng.choice([0, 0.5, rng.random(), 1.5 if overstate else 1]))
            bid[key] = scale * (truth if np.isfinite(truth) else size)
    return bid


def any_bid(unit, rng):
    """As `random_bid`, but also overstated many times, contradictory, at the cap or negative."""
    size = max(true_value(unit, "capacity"), true_value(unit, "charge_capacity"))
    bid = {}
    spread = unit.stack[-1][1] - unit.stack[0][1] if unit.discharges else 0
    for key, value in random_bid(unit, rng).items():
        if key in ("cost", "charge_value"):
            wild = rng.choice([-1e6, -150, 0, 999 - spread, rng.uniform(-200, 900)])
        else:
            wild = rng.choice([0, 0.01, 1, 2, 100]) * size
        bid[key] = float(wild) if rng.random() < 0.6 else value
    return bid


def scheduled_bid(unit, rng, intervals):
    """As `random_bid` or `any_bid`, but most keys change by period, and a block may be priced."""
    draw = any_bid if rng.random() < 0.3 else random_bid
    periods = int(
        rng.choice([count for count in range(1, intervals + 1) if intervals % count == 0])
    )
    by_period = [draw(unit, rng) for _ in range(periods)]
    bid = dict(by_period[0])
    for key in biddable(unit):
        if key not in SOC_KEYS and any(key in each for each in by_period) and rng.random() < 0.7:
            bid[key] = [each.get(key, true_value(unit, key)) for each in by_period]
    if len(unit.stack) > 1 and rng.random() < 0.5:
        bid["cost_2"] = rng.choice([0, 30, 60, 900], periods).tolist()
    return bid


def two_market_bid(unit, rng, intervals):
    """A scheduled bid for real time, and another that replaces parts of it a day ahead."""
    bid = scheduled_bid(unit, rng, intervals)
    day_ahead = scheduled_bid(unit, rng, intervals)
    if "markup" in bid:
        # The other bid's cost times this one's markup could pass the price cap.
        day_ahead.setdefault("markup", 1.0)
    if unit.stores and rng.random() < 0.5:
        day_ahead["initial_soc"] = rng.uniform(0, unit.peak("soc_max"))
    return bid | {f"day_ahead_{key}": value for key, value in day_ahead.items()}
