"""The thresholds of a conduct-and-impact test. The reference of each is the truth."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from tlmp_gym.arrays import Floats
from tlmp_gym.scenario.fields import Fraction, Section

Factor = Annotated[float, Field(ge=1)]  # infinite leaves it to the margin
Margin = Annotated[float, Field(ge=0)]  # $/MWh; infinite leaves it to the factor


class Mitigation(Section):
    conduct_factor: Factor = 4.0
    conduct_margin: Margin = 100.0
    conduct_limit: Fraction = 0.5
    impact_factor: Factor = 3.0
    impact_margin: Margin = 100.0
    impact_on: Literal["lmp", "payment"] = "lmp"

    def conduct_threshold(self, reference: Any) -> Floats:
        """The highest cost that passes. Charging costs the negative of its value."""
        return _threshold(reference, self.conduct_factor, self.conduct_margin)

    def impact_threshold(self, reference: Any) -> Floats:
        """The highest LMP, or payment per MWh, that passes."""
        return _threshold(reference, self.impact_factor, self.impact_margin)


def _threshold(reference: Any, factor: float, margin: float) -> Floats:
    """The factor works on the reference's size, so that a negative reference itself passes."""
    by_factor = math.inf if math.isinf(factor) else (factor - 1) * np.abs(reference)
    return np.asarray(reference + np.minimum(by_factor, margin))
