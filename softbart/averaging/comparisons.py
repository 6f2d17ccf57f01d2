"""The ways to compare two averages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _args
from ..posterior.quantities import Quantity


@dataclass(frozen=True)
class Comparison:
    name: str
    joint: str  # the word between its name and the quantity's
    null: float  # its value where there is no effect

    def heading(self, wanted: Quantity) -> str:
        if self.name != "odds ratio" and wanted.measure:
            return f"{wanted.measure} {self.name}"
        return self.name.capitalize()

    def slopes(self, before: np.ndarray, after: np.ndarray) -> list[np.ndarray]:
        """In each of the two averages, on the scale on which it is about normal."""

        def slope(value: np.ndarray) -> np.ndarray:
            if self.name == "difference":
                return np.ones(len(value))
            return 1 / np.maximum(
                value * (1 - value) if self.name == "odds ratio" else np.abs(value), 1e-100
            )

        return [-slope(before), slope(after)]

    def of(
        self, before: np.ndarray, after: np.ndarray, labels: Sequence[str], wanted: Quantity
    ) -> np.ndarray:
        """The arrays are (draw, contrast, ...)."""
        if self.name == "difference":
            return after - before
        top = 1.0 if self.name == "odds ratio" else np.inf
        bad = (np.minimum(before, after) <= 0) | (np.maximum(before, after) >= top)
        if bad.any():
            contrast = labels[np.argwhere(bad)[0, 1]]
            how = "zero or negative" if wanted.bounds[0] < 0 else "at the end of its range"
            advice = ' For a positive response, fit family="gamma".' * (wanted.bounds[0] < 0)
            what = f"the average of {wanted.name}"
            if "q" in wanted.axes:
                what = f"the {wanted.axes['q'][np.argwhere(bad)[0, -1]]:g} {wanted.name}"
                how, advice = "zero or negative", ""
            raise ValueError(
                f"The {self.name} for {contrast!r} has no meaning: {what} is "
                f'{how} in some draws. Pass compare="difference".{advice}'
            )
        ratio = after / before
        return ratio * (1 - before) / (1 - after) if self.name == "odds ratio" else ratio


ALL = {
    "difference": Comparison("difference", "in", 0.0),
    "ratio": Comparison("ratio", "of", 1.0),
    "odds ratio": Comparison("odds ratio", "for", 1.0),
}


def find(compare: str, wanted: Quantity) -> Comparison:
    """Raise if it does not suit the quantity."""
    comparison = ALL[_args.choice("compare", compare, ALL)]
    if compare == "odds ratio" and (wanted.bounds != (0, 1) or "q" in wanted.axes):
        raise ValueError(
            f"An odds ratio compares probabilities, and {wanted.name} is none. Pass "
            f'compare="ratio" or "difference".'
        )
    if compare == "ratio" and wanted.instead_of_ratio:
        raise ValueError(
            f"A ratio of two averages of {wanted.name} has no meaning, since they can be zero or "
            f"negative. {wanted.instead_of_ratio}"
        )
    return comparison
