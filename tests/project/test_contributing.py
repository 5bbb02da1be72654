"""CONTRIBUTING's recipes work as they are written."""

import re

import pytest

from markets import ROOT, generator, market
from tlmp_gym import clear, settle
from tlmp_gym.clearing import batch, constraints, pyomo_engine
from tlmp_gym.scenario.channels import SOC
from tlmp_gym.settlement import prices, rules

TEXT = (ROOT / "CONTRIBUTING.md").read_text()
CONSTRAINT, TWIN, RULE = re.findall(r"^```py\n(.*?)^```", TEXT, re.MULTILINE | re.DOTALL)


def test_a_constraint_is_one_function_and_its_twin(engine, monkeypatch):
    for module, code in ((constraints, CONSTRAINT), (pyomo_engine, TWIN)):
        exec(code, names := dict(vars(module)))
        families = [*module.MARKET_FAMILIES, names["shared_connection"]]
        monkeypatch.setattr(module, "MARKET_FAMILIES", families)
    units = {"A": generator(10, 500), "B": generator(20, 500), "C": generator(50, 100)}
    day = clear(market([540, 600, 700], units, window=2), engine=engine)
    # B stops at the connection's limit, until C is full and B's 20 + 200 is the cheapest.
    assert day.units["B"].discharge == pytest.approx([40, 50, 100])
    assert day.lmp == pytest.approx([20, 50, 220])
    assert day.units["A"].tlmp_discharge == pytest.approx([20, 20, 20])
    assert day.fallbacks == 0


def test_a_rule_can_have_its_own_pricing_run(engine):
    exec(RULE, names := vars(batch) | vars(prices) | vars(rules) | {"SOC": SOC})
    units = {"Slow": generator(10, 100, ramp=10, initial=0), "Fast": generator(50, 100)}
    day = clear(market([50, 50], units, window=2), engine=engine)
    # Slow gives 10 and then 20 MW. Without its ramp it would give all, and set the price.
    assert day.lmp == pytest.approx([50, 50])
    assert settle(day, names["rule"]).units["Fast"].market_profit == pytest.approx(-40 * (40 + 30))
