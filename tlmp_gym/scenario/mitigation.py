"""The thresholds of a conduct-and-impact test.

A threshold lies above its reference by a factor or by a margin, whichever gives less. The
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
    impact_factor: Factor = 3.0
    impact_margin: Margin = 100.0
    impact_on: Literal["lmp", "payment"] = "lmp"

    def conduct_threshold(self, reference: Any) -> Floats:
        """The highest cost that passes, given the `reference` cost. Both are in $/MWh.

        The cost of charging is the negative of its value.
        """
        return _threshold(reference, self.conduct_factor, self.conduct_margin)

    def impact_threshold(self, reference: Any) -> Floats:
        """The highest LMP, or payment per MWh, that passes, given its `reference` in $/MWh."""
        return _threshold(reference, self.impact_factor, self.impact_margin)


def _threshold(reference: Any, factor: float, margin: float) -> Floats:
    """The factor works on the reference's size, so that a negative reference itself passes."""
    rise_by_factor = math.inf if math.isinf(factor) else (factor - 1) * np.abs(reference)
    return np.asarray(reference + np.minimum(rise_by_factor, margin))
