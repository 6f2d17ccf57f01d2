"""The density that the model gives to observed responses."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ..columns.sample import Sample
from ..families.shared.base import At
from ..families.shared.correlated import Neighbours
from .draws import Posterior


def at_rows(
    posterior: Posterior, sample: Sample, given: str = "none", warn: bool = False
) -> Callable[[slice], At]:
    """A function from a block of rows to what describes their responses.

    Where noise is correlated, they are `given` "none" of the other rows, the "earlier" or "all".
    """
    family, correlation = posterior.family, posterior.design.correlation
    observed = family.read(sample)
    rows = replace(posterior.design.encode(sample.columns, warn=warn), size=observed.size)
    if given == "none" or correlation is None:
        return lambda part: posterior.at(rows.take(part))
    neighbours = Neighbours(correlation, correlation.layout(sample))

    def block(part: slice) -> At:
        own = np.arange(len(rows))[part]
        others, slopes, sds = neighbours.given(posterior.own_parameters, own, given == "earlier")
        needed = np.union1d(own, others)
        at = posterior.at(rows.take(needed))
        scores = (observed.y[needed] - at.link) / family.noise(at)
        at = at.take(np.searchsorted(needed, own))
        shift = np.einsum("drn,drn->dr", slopes, scores[:, np.searchsorted(needed, others)])
        return at._replace(
            link=at.link + shift * family.noise(at), log_spread=at.log_spread + np.log(sds)
        )

    return block


def pointwise(
    posterior: Posterior, sample: Sample, warn: bool = False, given: str = "none"
) -> Callable[[slice], np.ndarray]:
    """A function from a block of rows to each one's log likelihood per case, as (draw, row)."""
    if sample.gaps and posterior.design.imputation:
        pairs = zip(posterior.parts, sample.completions, strict=False)
        each = [pointwise(*pair, warn, given) for pair in pairs]
        return lambda part: posterior.pooled([own(part) for own in each])
    observed, at = posterior.family.read(sample), at_rows(posterior, sample, given, warn)

    def block(part: slice) -> np.ndarray:
        some = observed.take(part)
        with np.errstate(invalid="ignore"):  # a row that cannot be predicted is NaN
            density = posterior.family.log_density(some, at(part))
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
