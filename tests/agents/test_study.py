import numpy as np
import pytest

from tlmp_agents import study
from tlmp_gym import InputError, clear, load_scenario, settle


def test_g3_gives_its_hand_figures():
    rows = study(["g3"], rules=["lmp-loc", "tlmp"], days=2).summary.set_index("rule")
    keys = ["generator_loc", "operator_surplus", "consumer_payment", "generator_profit"]
    assert rows.loc["lmp-loc", keys].tolist() == pytest.approx([245.2, -245.2, 28_500, 2501.6])
    assert rows.loc["tlmp", keys].tolist() == pytest.approx([0, -245.6, 28_500, 2502])
    # Prices move by 5 for every unit under LMP; under TLMP by 5, 0 and 2.
    assert rows["price_volatility"].tolist() == pytest.approx([2.5, (2.5 + 0 + 1) / 3])


def test_every_case_has_the_same_days_and_any_day_can_be_cleared_again():
    result = study(["case1", "case3"], {"forecast.error": [0.01, 0.03]}, ["lmp-loc"], days=5)
    assert len(result.summary) == 4
    assert (np.ptp(result.days["day"].to_numpy().reshape(4, 5), axis=0) == 0).all()
    last = result.days.iloc[-1]
    day = clear(load_scenario("case3", {"forecast.error": 0.03}), seed=last["day"])
    assert last["store_loc"] == settle(day, "lmp-loc").units["ESR"].loc


def test_two_cases_with_one_name_are_refused():
    with pytest.raises(InputError, match="its own name"):
        study(["g3", "g3"])
