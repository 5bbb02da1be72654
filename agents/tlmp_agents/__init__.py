"""Bidders, and the studies made with them. The public interface is what `__all__` lists."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tlmp_agents.equilibrium.result import Equilibrium
    from tlmp_agents.equilibrium.search import find_equilibrium
    from tlmp_agents.measurement.comparison import Comparison
    from tlmp_agents.measurement.ranking import Ranking
    from tlmp_agents.rl.own_agent import as_policy
    from tlmp_agents.rl.policy import TrainedPolicy, load_policy
    from tlmp_agents.rl.training import Training, train
    from tlmp_agents.rl.trial import measure_policy
    from tlmp_agents.rl.vec_env import make_sb3_vec_env
    from tlmp_agents.search.problem import Bidder, BiddingProblem
    from tlmp_agents.studies.comparison import compare
    from tlmp_agents.studies.monte_carlo import Study, study
    from tlmp_agents.studies.ranking import rank
    from tlmp_agents.studies.surfaces import Surface, surface
    from tlmp_agents.studies.sweeps import Sweep

__all__ = [
    "Bidder",
    "BiddingProblem",
    "Comparison",
    "Equilibrium",
    "Ranking",
    "Study",
    "Surface",
    "Sweep",
    "TrainedPolicy",
    "Training",
    "as_policy",
    "compare",
    "find_equilibrium",
    "load_policy",
    "make_sb3_vec_env",
    "measure_policy",
    "rank",
    "study",
    "surface",
    "train",
]
# Imported on first use, so that nothing but RL needs PyTorch.
_HOMES = {
    "measurement.comparison": ("Comparison",),
    "studies.comparison": ("compare",),
    "measurement.ranking": ("Ranking",),
    "studies.ranking": ("rank",),
    "equilibrium.result": ("Equilibrium",),
    "equilibrium.search": ("find_equilibrium",),
    "search.problem": ("Bidder", "BiddingProblem"),
    "rl.own_agent": ("as_policy",),
    "rl.policy": ("TrainedPolicy", "load_policy"),
    "rl.training": ("Training", "train"),
    "rl.trial": ("measure_policy",),
    "rl.vec_env": ("make_sb3_vec_env",),
    "studies.monte_carlo": ("Study", "study"),
    "studies.surfaces": ("Surface", "surface"),
    "studies.sweeps": ("Sweep",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"tlmp_agents.{module}"), name)
    raise AttributeError(f"module 'tlmp_agents' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
