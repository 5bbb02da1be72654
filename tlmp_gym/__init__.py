"""How much can a market participant gain by misreporting, under this pricing rule?

The public interface is what `__all__` lists, with the registered Gymnasium environments.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gymnasium.envs.registration import register

from tlmp_gym.errors import ClearingError, InputError, InputWarning

if TYPE_CHECKING:
    from tlmp_gym.envs.bidding import BiddingEnv
    from tlmp_gym.envs.parallel import parallel_env
    from tlmp_gym.envs.rebidding import RebiddingEnv
    from tlmp_gym.envs.vector import BiddingVectorEnv
    from tlmp_gym.readers.grid_imports.pypsa_network import from_pypsa
    from tlmp_gym.readers.scenario_files.scenario_file import load_scenario
    from tlmp_gym.scenario.model import Scenario
    from tlmp_gym.scenario.streams import day_seeds
    from tlmp_gym.settlement.day import Day, UnitDay, clear
    from tlmp_gym.settlement.payoffs import Payoffs, evaluate
    from tlmp_gym.settlement.prices import Account, Prices
    from tlmp_gym.settlement.rules import Rule
    from tlmp_gym.settlement.statement import Settlement, UnitSettlement, settle

__version__ = "0.3.0"
__all__ = [
    "Account",
    "BiddingEnv",
    "BiddingVectorEnv",
    "ClearingError",
    "Day",
    "InputError",
    "InputWarning",
    "Payoffs",
    "Prices",
    "RebiddingEnv",
    "Rule",
    "Scenario",
    "Settlement",
    "UnitDay",
    "UnitSettlement",
    "clear",
    "day_seeds",
    "evaluate",
    "from_pypsa",
    "load_scenario",
    "parallel_env",
    "settle",
]
# The module of each public name. It is imported on first use, because loading Numba alone would
# make `--help` too slow.
_MODULE_OF = {
    "Account": "settlement.prices",
    "BiddingEnv": "envs.bidding",
    "BiddingVectorEnv": "envs.vector",
    "Day": "settlement.day",
    "Payoffs": "settlement.payoffs",
    "Prices": "settlement.prices",
    "RebiddingEnv": "envs.rebidding",
    "Rule": "settlement.rules",
    "Scenario": "scenario.model",
    "Settlement": "settlement.statement",
    "UnitDay": "settlement.day",
    "UnitSettlement": "settlement.statement",
    "clear": "settlement.day",
    "day_seeds": "scenario.streams",
    "evaluate": "settlement.payoffs",
    "from_pypsa": "readers.grid_imports.pypsa_network",
    "load_scenario": "readers.scenario_files.scenario_file",
    "parallel_env": "envs.parallel",
    "settle": "settlement.statement",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'tlmp_gym' has no attribute {name!r}")
    module = import_module(f"tlmp_gym.{_MODULE_OF[name]}")
    return getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


register(
    "tlmp_gym/Bidding-v0",
    entry_point="tlmp_gym.envs.bidding:BiddingEnv",
    vector_entry_point="tlmp_gym.envs.vector:BiddingVectorEnv",
)
register("tlmp_gym/Rebidding-v0", entry_point="tlmp_gym.envs.rebidding:RebiddingEnv")
