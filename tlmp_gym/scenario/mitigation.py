"""The thresholds of a conduct-and-impact test.

A threshold lies away from its reference by a factor or by a margin, whichever is nearer. The
reference of each test is the truth.
"""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.fields import Fraction, Section

Factor = Annotated[float, Field(ge=1)]  # If it is infinite, only the margin counts.
Margin = Annotated[float, Field(ge=0)]  # $/MWh. If it is infinite, only the factor counts.


class Mitigation(Section):
    """The `[mitigation]` table of a scenario."""

    conduct_factor: Factor = 4.0
    conduct_margin: Margin = 100.0
    conduct_limit: Fraction = 0.5
    conduct_both_ways: bool = False
    impact_factor: Factor = 3.0
    impact_margin: Margin = 100.0
    impact_on: Literal["lmp", "payment", "both"] = "lmp"

    @property
    def tests_lmp(self) -> bool:
        """Whether the impact on the LMP is tested."""
        return self.impact_on in ("lmp", "both")

    @property
    def tests_payment(self) -> bool:
        """Whether the impact on a failing unit's payment is tested."""
        return self.impact_on in ("payment", "both")

    def passing_costs(self, reference: Any) -> tuple[Floats, Floats]:
        """The lowest and the highest cost that pass the conduct test, given the `reference` cost.

        All are in $/MWh. The cost of charging is the negative of its value.
        """
        room = _room(reference, self.conduct_factor, self.conduct_margin)
        highest = np.asarray(reference + room)
        if self.conduct_both_ways:
            return np.asarray(reference - room), highest
        return np.full_like(highest, -math.inf), highest

    def impact_threshold(self, reference: Any) -> Floats:
        """The highest LMP, or payment per MWh, that passes, given its `reference` in $/MWh."""
        return np.asarray(reference + _room(reference, self.impact_factor, self.impact_margin))


def _room(reference: Any, factor: float, margin: float) -> Floats:
    """How far a threshold lies from its reference.

    The factor works on the reference's size, so that a negative reference itself passes.
    """
    room_by_factor = math.inf if math.isinf(factor) else (factor - 1) * np.abs(reference)
    return np.asarray(np.minimum(room_by_factor, margin))
