"""The density that the model gives to observed responses."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from ...design.sample import Sample
from ..posterior import Posterior
from .new_rows import NewRows


def pointwise(posterior: Posterior, sample: Sample) -> Callable[[slice], np.ndarray]:
    """A function from a block of rows to their log likelihoods, as (draw, row)."""
    family = posterior.family
    rows, observed = NewRows.of_sample(posterior.model, sample).rows, family.read(sample)

    def block(part: slice) -> np.ndarray:
        some = observed.take(part)
        return family.log_density(some, posterior.at(rows.take(part))) * some.cases

    return block


def log_predictive(posterior: Posterior, sample: Sample) -> np.ndarray:
    """The log of each row's density, averaged over the draws."""
    block = pointwise(posterior, sample)
    totals = posterior.fill(lambda part: logsumexp(block(part), 0)[None], len(sample))
    return totals[0] - np.log(posterior.size)
