"""Maps of a numeric column onto [0, 1]. Differences are of halves, which cannot overflow."""

import numpy as np


def to_unit(values: np.ndarray, knots: np.ndarray, scaling: str) -> np.ndarray:
    """Map values, given the sorted distinct training values. NaN stays NaN."""
    if len(knots) == 1:
        return np.where(np.isnan(values), np.nan, 0.5)
    values = np.minimum(np.maximum(values, knots[0]), knots[-1])
    if scaling == "linear":
        return _fraction(values, knots[0], knots[-1])
    below = np.minimum(np.searchsorted(knots, values, "right") - 1, len(knots) - 2)
    rank = (below + _fraction(values, knots[below], knots[below + 1])) / (len(knots) - 1)
    return rank if scaling == "rank" else (rank + _fraction(values, knots[0], knots[-1])) / 2


def from_unit(position: float, knots: np.ndarray, scaling: str) -> float:
    """The value that `to_unit` maps to `position`."""
    return 2 * float(np.interp(position, to_unit(knots, knots, scaling), knots / 2))


def _fraction(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return (values / 2 - low / 2) / np.maximum(high / 2 - low / 2, 5e-324)


def mean_and_sd(values: np.ndarray, axis: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation, also of values whose squares overflow or underflow."""
    unit = 2.0 ** (np.frexp(np.abs(values).max(axis=axis))[1] - 1)
    scaled = values / (unit if axis is None else np.expand_dims(unit, axis))
    return scaled.mean(axis=axis) * unit, scaled.std(axis=axis) * unit
