"""Maps of a numeric column onto [0, 1], and moments that survive extreme units."""

import numpy as np


def to_unit(values: np.ndarray, knots: np.ndarray, scaling: str) -> np.ndarray:
    """Map values, given the sorted distinct training values. NaN stays NaN."""
    if len(knots) == 1:
        return np.where(np.isnan(values), np.nan, 0.5)
    if scaling == "blend":
        return (to_unit(values, knots, "rank") + to_unit(values, knots, "linear")) / 2
    if scaling == "linear":
        knots = knots[[0, -1]]
    values = np.minimum(np.maximum(values, knots[0]), knots[-1])
    # An exact change of units, after which neither a gap nor its reciprocal overflows.
    unit = 0.5 if max(-knots[0], knots[-1]) > 1e200 else 2.0**100
    places = np.arange(len(knots)) / (len(knots) - 1)
    return np.minimum(np.interp(values * unit, knots * unit, places), 1)


def from_unit(position: float, knots: np.ndarray, scaling: str) -> float:
    """The value that `to_unit` maps to `position`."""
    return float(np.interp(position, to_unit(knots, knots, scaling), knots))


def mean_and_sd(values: np.ndarray, axis: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation, also of values whose squares overflow or underflow."""
    unit = 2.0 ** (np.frexp(np.abs(values).max(axis=axis))[1] - 1)
    scaled = values / (unit if axis is None else np.expand_dims(unit, axis))
    return scaled.mean(axis=axis) * unit, scaled.std(axis=axis) * unit
