"""All that a chain needs, as arrays on the sampler's scale."""

from dataclasses import dataclass

import numpy as np

from .. import _checks
from ..design.design import Design
from ..design.sample import Sample
from ..prior import Prior
from .lasso import noise_scale
from .settings import Settings

MAX_WEIGHT_RATIO = 1e8


@dataclass(frozen=True)
class Units:
    """What was estimated to set a problem up. It is kept, to read the draws and carry them on."""

    sigma: float  # sigma in the response's units, for a sigma of 1 here
    sigma_scale: float  # of the prior, or sigma's fixed value
    rotation: np.ndarray  # R, which makes the rows of R'Z orthogonal and leaves their prior alone

    def __post_init__(self) -> None:
        _checks.positive("The unit of sigma", self.sigma)
        _checks.positive("The scale of sigma", self.sigma_scale)


@dataclass(frozen=True)
class Problem:
    """Only rows of positive weight are here. Matrices are (column, row)."""

    settings: Settings
    is_binary: bool
    X: np.ndarray  # float32, padded
    groups: np.ndarray  # of each column
    y: np.ndarray  # scaled and without its offset; for a probit model, 0 or 1
    shift: np.ndarray  # the link's fixed part, in the response's units
    weights: np.ndarray  # with mean 1
    Z: np.ndarray
    z: np.ndarray
    units: Units

    @classmethod
    def build(
        cls, design: Design, sample: Sample, settings: Settings, units: Units | None = None
    ) -> "Problem":
        """`units` are those of an earlier build, for chains that carry on."""
        response, sample = design.response, sample.weighted
        rows = design.encode(sample.columns, warn=False)
        y = response.read(sample.columns)
        shift = response.centre + rows.offsets.sum(axis=0)
        weights, mean_weight = _normalised(sample.weights, len(y))
        if not response.is_binary:
            y = ((y - shift) / response.scale).astype(np.float32).astype(float)
        if units is None:
            unit = response.scale * mean_weight**0.5
            scale = 1.0 if response.is_binary else _given_scale(settings.prior, unit)
            units = Units(
                unit,
                scale or noise_scale([rows.X, rows.Z, rows.z], y, weights),
                np.linalg.eigh((rows.Z * weights) @ rows.Z.T)[1],
            )
        groups = design.groups(settings.prior.groups)[0]
        return cls(
            settings, response.is_binary, rows.X, groups, y, shift, weights, rows.Z, rows.z, units
        )

    @property
    def root(self) -> np.ndarray:
        """The factor that whitens each row."""
        return np.sqrt(self.weights)


def _normalised(weights: np.ndarray | None, n: int) -> tuple[np.ndarray, float]:
    """Weights with mean 1, rounded so that their units leave no trace, and the old mean."""
    if weights is None:
        return np.ones(n), 1.0
    if weights.max() / MAX_WEIGHT_RATIO > np.median(weights):
        raise ValueError(
            f"The largest weight is over {MAX_WEIGHT_RATIO:g} times the median one, which is past "
            "the sampler's precision. Cap the weights."
        )
    mean = float(np.mean(weights / weights.max()) * weights.max())
    return np.maximum((weights / mean).astype(np.float32), 1e-37).astype(float), mean


def _given_scale(prior: Prior, unit: float) -> float | None:
    name, value = ("sigma", prior.sigma) if prior.sigma else ("sigma_scale", prior.sigma_scale)
    if value is not None and not 1e-7 <= value / unit <= 1e12:
        raise ValueError(
            f"The prior's {name}={value:g} is in the response's units, and is out of all "
            f"proportion to its range of {unit:g}."
        )
    return value and value / unit
