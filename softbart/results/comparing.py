"""Ranking fits of the same rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..checks import criteria
from ..fitted import Fitted
from ..posterior.density import log_predictive, pointwise
from .one_scale import Scale, on_one_scale
from .results import SoftBARTResults

__all__ = ["compare"]


def compare(fits: Mapping[Any, SoftBARTResults] | Sequence[SoftBARTResults]) -> pd.DataFrame:
    """Rank fits of the same rows by their expected log density for new rows, by PSIS-LOO.

    Densities are put on the scale of the untransformed response, so ``y`` and ``log(y)`` can be
    compared. If the response is whole numbers, a continuous model is given the probability of the
    values that round to each observation. The fits must have the same case weights.

    Parameters
    ----------
    fits : dict of SoftBARTResults, by name; or a list

    Returns
    -------
    DataFrame
        A row for each fit, the best first. `elpd` has the standard error `se`. `diff` is how far
        it lies below the best, with the standard error `diff_se` of the paired differences.
        `weight` is its share in the best mixture of the fits, and `high_k` counts the rows whose
        Pareto k is too high.

    Warns
    -----
    DataWarning
        If the rows with a high Pareto k could change the ranking.

    Examples
    --------
    >>> df = softbart.datasets.friedman(n=200, p=5, sigma=3, seed=1)
    >>> fits = {f: softbart.fit(f, df, seed=1) for f in ("y ~ x5", "y ~ x1 + x2 + x4")}
    >>> softbart.compare(fits).index[0]
    'y ~ x1 + x2 + x4'
    """
    named = dict(enumerate(fits)) if isinstance(fits, list | tuple) else fits
    if not isinstance(named, Mapping) or not all(
        isinstance(r, SoftBARTResults) for r in named.values()
    ):
        raise TypeError('compare takes results by name, as in {"plain": res1, "robust": res2}.')
    if len(named) < 2:
        raise ValueError("compare needs at least two fits.")
    fitted = {name: res._fitted for name, res in named.items()}
    cases = _shared_cases(fitted)
    scored = [
        _scores(fit, own, cases)
        for fit, own in zip(fitted.values(), on_one_scale(fitted), strict=True)
    ]
    each, doubt = (np.array(part) for part in zip(*scored, strict=True))
    below, n = each[(each @ cases).argmax()] - each, each.shape[1]
    table = pd.DataFrame(
        {
            "elpd": each @ cases,
            "se": [criteria.standard_error(own, cases) for own in each],
            "diff": below @ cases,
            "diff_se": [criteria.standard_error(own, cases) for own in below],
            "weight": stacking_weights(each, cases),
            "high_k": (doubt > 0).sum(axis=1),
        },
        list(named),
    )
    best, second = np.argsort(table["diff"].to_numpy())[:2]
    if doubt[best] @ cases > table["diff"].iloc[second] or table["high_k"].max() > n / 10:
        _args.warn(
            f"The ranking is unreliable: Pareto k is too high in up to {table['high_k'].max():,} "
            f"of the {n:,} rows, which flatters a fit. Hold out rows, and compare the means of "
            "log_predictive(held_out) instead."
        )
    return table.sort_values("diff", kind="stable")


def stacking_weights(log_densities: np.ndarray, cases: np.ndarray | None = None) -> np.ndarray:
    """The mixture of models (model, row) with the highest density, by the EM algorithm."""
    densities = np.exp(log_densities - log_densities.max(axis=0))
    weights = np.full(len(densities), 1 / len(densities))
    for _ in range(2000):
        gains = np.average(densities / (weights @ densities), 1, cases)
        weights, before = weights * gains, weights
        if np.abs(weights - before).max() < 1e-7:
            break
    return weights


def _shared_cases(fits: Mapping[Any, Fitted]) -> np.ndarray:
    (first_name, first), *others = fits.items()
    ours = first.sample.weighted
    observed = first.posterior.family.read(ours)
    for name, fit in others:
        theirs = fit.sample.weighted
        if not ours.index.equals(theirs.index):
            raise ValueError(
                f"{first_name!r} and {name!r} were fitted to different rows ({len(ours):,} and "
                f"{len(theirs):,}). Fit both to the same rows, in the same order."
            )
        if not np.allclose(observed.cases, fit.posterior.family.read(theirs).cases, 1e-9, 0):
            raise ValueError(
                f"{first_name!r} and {name!r} have different weights, so they describe different "
                "numbers of cases. Give both the same case weights. The weights of a gaussian fit "
                "are precisions, and not cases: repeat its rows instead."
            )
    return observed.cases


def _scores(fit: Fitted, scale: Scale, cases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A case's log density in each row, and where its Pareto k is high, how far that may be off."""
    posterior, sample = fit.posterior, fit.sample.weighted
    found = criteria.loo(posterior, sample, fit.scalars, scale.score)
    each, high = found.loo_i.to_numpy() / cases, (found.pareto_k > found.good_k).to_numpy()
    doubt = np.zeros(len(sample))
    if high.any():
        in_sample = log_predictive(
            posterior, sample, score=scale.score or pointwise(posterior, sample, given="all")
        )
        doubt[high] = np.maximum(np.abs(in_sample - each), 1e-9)[high]
    return each + scale.jacobian, doubt
