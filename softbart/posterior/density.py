"""The density that the model gives to observed responses."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ..columns.sample import Sample
from .draws import Posterior


def pointwise(
    posterior: Posterior, sample: Sample, warn: bool = False
) -> Callable[[slice], np.ndarray]:
    """A function from a block of rows to each one's log likelihood per case, as (draw, row)."""
    family = posterior.family
    observed = family.read(sample)
    rows = replace(posterior.design.encode(sample.columns, warn=warn), size=observed.size)

    def block(part: slice) -> np.ndarray:
        some = observed.take(part)
        with np.errstate(invalid="ignore"):  # a row that cannot be predicted is NaN
            density = family.log_density(some, posterior.at(rows.take(part)))
        return np.where(np.isnan(some.y), np.nan, density)

    return block


def log_predictive(
    posterior: Posterior,
    sample: Sample,
    warn: bool = False,
    score: Callable[[slice], np.ndarray] | None = None,
) -> np.ndarray:
    """The log of the density of one case in each row, averaged over the draws."""
    block = score or pointwise(posterior, sample, warn)
    totals = posterior.fill(lambda part: logsumexp(block(part), 0)[None], len(sample))
    return totals[0] - np.log(posterior.size)
