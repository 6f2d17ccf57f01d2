"""Hazards whose ratios may change over time: the cox family, and a trend for each cause."""

from dataclasses import dataclass, replace
from typing import Self

from ..columns.sample import Sample
from ..design.design import Design
from ..formula.expressions import Expression
from .cox import Cox
from .shared import pieces


@dataclass(frozen=True)
class Hazard(Cox):
    name = "hazard"
    if_miscalibrated = "Give the term that sets these rows apart its own baseline, with strata()."

    @classmethod
    def suits(cls, response: Expression, rows: Sample) -> bool:
        return response.outer_function == "Surv"

    def suited(self, design: Design, rows: Sample) -> Self:
        """Linear terms stay proportional, so without trees there is no trend."""
        family = super().suited(design, rows)
        if "main" not in design.forests or len(family.cuts) < 3:
            return family
        return replace(family, periods=pieces.periods(len(family.cuts) - 1).tolist())
