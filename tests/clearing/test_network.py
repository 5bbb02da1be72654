"""The network's laws on seeded random grids, and small ones solved by hand."""

import numpy as np
import pytest

from agreement import difference
from markets import CASES, generator
from random_markets import any_bid, random_bid, random_network
from tlmp_gym import InputError, Rule, clear, evaluate, load_scenario, settle
from window_oracle import window_cost

POCKET = CASES / "networks" / "ramp-behind-line.toml"


def days(count, **options):
    for seed in range(count):
        scenario = random_network(seed, **options)
        yield scenario, clear(scenario, seed=seed)


@pytest.mark.parametrize(("other", "count"), [("highs", 120), ("pyomo", 30)])
def test_the_engines_agree(other, count):
    congested = 0
    for seed in range(count):
        gap, day = difference(seed, other, random_network)
        assert gap < 1e-5, seed
        assert day.fallbacks == 0, seed
        congested += any(line.price.any() for line in day.lines.values())
    assert congested > count / 3


def test_tlmp_leaves_no_lost_opportunity_and_no_price_taker_gains():
    under_lmp = 0
    for seed in range(300):
        scenario = random_network(seed)
        rng = np.random.default_rng(seed)
        name = str(rng.choice(list(scenario.units)))
        bids = [draw(scenario.units[name], rng) for draw in (random_bid, any_bid) * 2]
        settled = settle(clear(scenario, {name: bids[seed % 2]}, seed), "tlmp")
        assert max(unit.loc for unit in settled.units.values()) < 1e-5, seed
        payoffs = evaluate(scenario, name, bids, [seed], ["tlmp", "lmp-loc"])
        assert payoffs.gain("tlmp").max() < 1e-5, seed
        if payoffs.gain("lmp-loc").max() > 1:
            under_lmp += 1
    assert under_lmp > 20


def test_each_lmp_lies_between_the_one_sided_differences_of_cost():
    step = 0.01
    kinks = 0
    apart = 0
    for scenario, day in days(60, ramped_stores=False):
        t = day.seed % 2
        energy = step * scenario.market.interval_minutes / 60
        same = window_cost(scenario, day, t)
        for name, bus in day.buses.items() if same is not None else ():
            less, more = (window_cost(scenario, day, t, move, name) for move in (-step, step))
            left = (same - less) / energy
            right = (more - same) / energy
            assert left - 1e-3 <= bus.lmp[t] <= right + 1e-3, day.seed
            if right - left > 1:
                kinks += 1
            if abs(bus.lmp[t] - day.lmp[t]) > 1:
                apart += 1
    assert kinks > 3
    assert apart > 30


def test_flows_obey_both_of_kirchhoffs_laws():
    for scenario, day in days(200):
        intervals = scenario.market.intervals
        names = list(scenario.buses)
        loads = np.array(np.broadcast_arrays(*(bus.load for bus in scenario.buses.values()))).T
        loads = np.atleast_2d(loads)
        start = scenario.day_starts[day.seed % len(scenario.day_starts)] if len(loads) > 1 else 0
        today = slice(start, start + intervals)
        positive = np.maximum(loads.mean(axis=0), 0)
        net = np.outer(day.shortage - day.surplus, positive / positive.sum())
        net -= (loads / loads.sum(axis=1, keepdims=True))[today] * day.demand[:, None]
        for name, unit in day.units.items():
            taken = 0 if unit.charge is None else unit.charge
            net[:, names.index(scenario.units[name].bus)] += unit.discharge - taken
        lines = scenario.lines.values()
        leaves = np.zeros((len(lines), len(names)))
        for row, line in enumerate(lines):
            leaves[row, names.index(line.ends[0])] = 1
            leaves[row, names.index(line.to)] = -1
        flows = np.array([line.flow for line in day.lines.values()]).T
        assert flows @ leaves == pytest.approx(net, abs=1e-6)
        drops = (flows - [line.flow_offset for line in lines]) * [o.reactance for o in lines]
        angles = np.linalg.lstsq(leaves, drops.T)[0]
        assert leaves @ angles == pytest.approx(drops.T, abs=1e-6)
        for stated, line in zip(lines, day.lines.values(), strict=True):
            assert not line.price[np.abs(line.flow) < stated.limit - 1e-5].any()
            price = scenario.market.overload_price or scenario.market.shortage_price
            assert line.price[line.overload > 0] == pytest.approx(price)


def test_under_lmp_the_surplus_is_the_congestion_rent():
    """Less what spilt energy was paid, as on one bus."""
    positive = 0
    for scenario, day in days(200):
        hours = scenario.market.interval_minutes / 60
        settled = settle(day, "lmp")
        rent = sum(
            hours * day.lines[name].flow @ (day.buses[line.to].lmp - day.buses[line.ends[0]].lmp)
            for name, line in scenario.lines.items()
        )
        assert settled.congestion_rent == pytest.approx(rent, abs=1e-5)
        spilt = hours * day.surplus @ day.lmp
        assert settled.operator_surplus + spilt == pytest.approx(rent, abs=1e-5, rel=1e-9)
        if rent > 1:
            positive += 1
    assert positive > 50


@pytest.mark.parametrize("limit", [np.inf, 1e7])
def test_a_network_without_limits_gives_the_one_bus_results(limit):
    for seed in range(90):
        grid = random_network(seed)
        free = clear(
            load_scenario(grid, {f"lines.{n}.limit": limit for n in grid.lines}), seed=seed
        )
        one_bus = {"buses": {}, "lines": {}} | {f"units.{name}.bus": None for name in grid.units}
        plain = clear(load_scenario(grid, one_bus), seed=seed)
        table = plain.to_frame().astype(float)
        assert free.to_frame()[table.columns].to_numpy(float) == pytest.approx(table.to_numpy())
        for rule in ("lmp-loc", "pmp"):
            found, expected = (settle(day, rule) for day in (free, plain))
            assert found.consumer_payment == pytest.approx(expected.consumer_payment)
            assert found.to_frame().to_numpy() == pytest.approx(expected.to_frame().to_numpy())


def test_congestion_is_no_part_of_the_ramping_price(engine):
    day = clear(POCKET, engine=engine)
    assert day.lmp == pytest.approx([20, 30])
    assert day.units["Far"].ramp_price_discharge == pytest.approx([0, 0])
    # Slow is paid its 30 at an LMP of 20, and then sets its bus's price itself.
    assert day.units["Slow"].ramp_price_discharge == pytest.approx([10, 0])
    assert day.lines["NS"].price == pytest.approx([0, 10])
    assert settle(day, "tlmp").congestion_rent == pytest.approx(10 * 100)


def test_a_rule_sees_each_units_lmp_and_demand_pays_by_bus():
    seen = []
    rule = Rule("own", lambda p: seen.append(p.lmp) or p.lmp, consumer_price=lambda p: p.lmp + 1)
    settled = settle(clear(POCKET), rule)
    assert seen[0].tolist() == [[[20, 20], [20, 30], [20, 30]]]
    assert settled.consumer_payment == pytest.approx(90 * 21 + 125 * 31)


def two_buses(**changes):
    document = {
        "format": 1,
        "market": {"intervals": 2, "window": 2},
        "demand": {"values": [100, 100]},
        "buses": {"N": {}, "S": {"load": 1}},
        "lines": {"NS": {"from": "N", "to": "S", "reactance": 0.1, "limit": 60}},
        "units": {"Far": generator(20, 300, bus="N"), "Near": generator(50, 300, bus="S")},
    }
    return load_scenario(document, changes)


def test_loads_by_interval_follow_the_dates_and_run_through_midnight(engine):
    loads = {"buses.N.load": [0, 1, 3, 0], "demand.values": [100] * 4, "market.joined_days": 2}
    day = clear(two_buses(**loads), engine=engine)
    assert day.lines["NS"].flow == pytest.approx([60, 50, 25, 60])
    assert day.buses["S"].lmp == pytest.approx([50, 20, 20, 50])


def test_a_phase_shifter_moves_flow_onto_a_parallel_line(engine):
    twin = {"from": "N", "to": "S", "reactance": 0.1, "flow_offset": 30}
    day = clear(
        two_buses(**{"lines": {"NS": twin | {"flow_offset": 0, "limit": 30}, "T": twin}}),
        engine=engine,
    )
    # The angles drive 30 MW along each, and the shifter adds its own 30.
    assert [line.flow[0] for line in day.lines.values()] == pytest.approx([30, 60])
    assert day.units["Near"].discharge == pytest.approx([10, 10])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lines": {}}, "island: no line joins 'S'"),
        ({"units.Far.bus": "Nord"}, "units.Far.bus: unknown bus 'Nord'"),
        ({"units.Far.bus": None}, "units.Far.bus: this key is needed"),
        ({"lines.NS.to": "X"}, "lines.NS.to: unknown bus 'X'"),
        ({"lines.NS.to": "N"}, "lines.NS: from and to are both"),
        ({"lines.NS.reactance": 0}, "lines.NS: reactance must not be 0"),
        ({"lines.NS.limit": -1}, "lines.NS.limit: must be from 0"),
        ({"lines.NS.limt": 1}, "did you mean 'limit'"),
        ({"lines.SN.limit": 1}, "unknown line 'SN'"),
        ({"buses.N.load": [0, -1]}, "add up to 0 in interval 2"),
        ({"buses.N.load": [1, 1, 1], "buses.S.load": [1, 1]}, "same length"),
        ({"buses.N.load": [1]}, "buses.N.load: the series is too short"),
        ({"buses": {}, "lines": {}}, "there is no bus 'N'"),
        ({"buses": {str(i): {} for i in range(10_001)}}, "10,001, above the limit"),
    ],
)
def test_a_bad_network_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        two_buses(**changes)


def test_reactances_that_cancel_are_refused():
    line = {"from": "N", "to": "S", "reactance": 0.1}
    with pytest.raises(InputError, match="negative reactance of 'B'"):
        clear(two_buses(lines={"A": line, "B": line | {"reactance": -0.1}}))


def test_a_grid_too_large_for_memory_is_refused():
    buses = {str(i): {"load": 1} for i in range(6000)}
    lines = {
        f"L{i}": {"from": i - 1, "to": i, "reactance": 1, "limit": 9} for i in range(1, len(buses))
    }
    with pytest.raises(InputError, match="take the limits off lines"):
        clear(two_buses(buses=buses, lines=lines, units={"G": generator(1, 1, bus=0)}))


def test_a_grid_of_2000_buses_clears_without_a_setting():
    bus_count = 2000
    ring = [(bus, (bus + 1) % bus_count) for bus in range(bus_count)]
    chords = [(bus, bus + 37) for bus in range(1200)]
    cost_curve = [[10, 20 + block] for block in range(10)]
    document = {
        "format": 1,
        "market": {"intervals": 1, "window": 1},
        "demand": {"values": [10_000]},
        "buses": {f"b{bus}": {"load": 1} for bus in range(bus_count)},
        "lines": {
            f"l{number}": {"from": f"b{start}", "to": f"b{end}", "reactance": 0.1, "limit": 50_000}
            for number, (start, end) in enumerate(ring + chords)
        },
        "units": {f"g{unit}": {"bus": f"b{4 * unit}", "cost": cost_curve} for unit in range(400)},
    }
    day = clear(document)
    # No line can fill, so the 400 units give 4,000 MW at 20, as much at 21, and the rest at 22.
    assert day.lmp == pytest.approx([22])
    assert settle(day, "lmp").production_cost == pytest.approx(4000 * 20 + 4000 * 21 + 2000 * 22)
