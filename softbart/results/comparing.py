"""Ranking fits of the same rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import _args
from ..columns.values import as_numbers, kind_of
from .checks import criteria
from .predictions.density import log_predictive
from .predictions.new_rows import NewRows
from .results import SoftBARTResults
from .training_facts import Fitted

__all__ = ["compare"]


def compare(fits: Mapping[Any, SoftBARTResults] | Sequence[SoftBARTResults]) -> pd.DataFrame:
    """Rank fits of the same rows by their expected log density for new rows, by PSIS-LOO.

    Densities are put on the scale of the untransformed response, so ``y`` and ``log(y)`` can be
    compared. Beside a model of counts or scores, a continuous model is given the probability of
    the values that round to each observation.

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
    variable = _shared_variable(fitted)
    is_rounded = len({fit.posterior.family.is_discrete for fit in fitted.values()}) > 1
    scored = [_scores(fit, variable, is_rounded) for fit in fitted.values()]
    each, doubt = (np.array(part) for part in zip(*scored, strict=True))
    below, n = each[each.sum(axis=1).argmax()] - each, each.shape[1]
    table = pd.DataFrame(
        {
            "elpd": each.sum(axis=1),
            "se": np.sqrt(n * each.var(axis=1)),
            "diff": below.sum(axis=1),
            "diff_se": np.sqrt(n * below.var(axis=1)),
            "weight": stacking_weights(each),
            "high_k": (doubt > 0).sum(axis=1),
        },
        list(named),
    )
    best, second = np.argsort(table["diff"].to_numpy())[:2]
    if doubt[best].sum() > table["diff"].iloc[second] or table["high_k"].max() > n / 10:
        _args.warn(
            f"The ranking is unreliable: Pareto k is too high in up to {table['high_k'].max():,} "
            f"of the {n:,} rows, which flatters a fit. Hold out rows, and compare the means of "
            "log_predictive(held_out) instead."
        )
    return table.sort_values("diff", kind="stable")


def stacking_weights(log_densities: np.ndarray) -> np.ndarray:
    """The mixture of models (model, row) with the highest density, by the EM algorithm."""
    densities = np.exp(log_densities - log_densities.max(axis=0))
    weights = np.full(len(densities), 1 / len(densities))
    for _ in range(2000):
        weights, before = weights * (densities / (weights @ densities)).mean(axis=1), weights
        if np.abs(weights - before).max() < 1e-7:
            break
    return weights


def _shared_variable(fits: Mapping[Any, Fitted]) -> str | None:
    """The column of which all responses are functions, or None if they are all one response."""
    (first_name, first), *others = fits.items()
    responses = [fit.posterior.design.response for fit in fits.values()]
    shared = [v for v in responses[0].variables if all(v in r.variables for r in responses)]
    if not shared:
        raise ValueError(
            f"The fits have different responses: {_args.listing(r.name for r in responses)}. "
            "Write a transform in the formula, as in log(y) ~ ., so that it can be accounted for."
        )
    for name, fit in others:
        ours, theirs = first.sample.weighted, fit.sample.weighted
        if not (
            ours.index.equals(theirs.index)
            and all(
                ours.columns[v].astype(object).equals(theirs.columns[v].astype(object))
                for v in shared
            )
        ):
            raise ValueError(
                f"{first_name!r} and {name!r} were fitted to different rows ({len(ours):,} and "
                f"{len(theirs):,}). Fit both to the same rows, in the same order."
            )
    kinds = {
        (r.key, fit.posterior.family.is_discrete)
        for r, fit in zip(responses, fits.values(), strict=True)
    }
    return None if len(kinds) == 1 else shared[0]


def _scores(fit: Fitted, variable: str | None, is_rounded: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log density, and where its Pareto k is too high, how far that may be off."""
    posterior, sample, family = fit.posterior, fit.sample.weighted, fit.posterior.family
    response, score, jacobian = posterior.design.response, None, 0.0

    def moved(by: np.ndarray | float) -> np.ndarray:
        assert variable is not None
        columns = sample.columns | {variable: pd.Series(y + by, sample.index)}
        return as_numbers(response.evaluate(columns), response.name)

    if variable is not None:
        column = sample.columns[variable]
        y = (
            as_numbers(column, variable)
            if kind_of(column) == "number"
            else np.full(len(sample), np.nan)
        )
        is_plain = response.is_bare or not (family.is_discrete or response.parts)
        if not is_plain or np.isnan(y).any() or (is_rounded and (y != np.round(y)).any()):
            raise ValueError(
                f"The {family.name} fit of {response.name!r} does not describe the same quantity "
                "as the other fits, so their densities cannot be compared."
            )
    if variable is not None and not family.is_discrete and is_rounded:
        ends = np.sort([moved(-0.5), moved(0.5)], axis=0)
        rows = NewRows.of_sample(posterior.model, sample).rows

        def score(part: slice) -> np.ndarray:
            at = posterior.at(rows.take(part))
            return np.log(
                np.maximum(family.cdf(ends[1, part], at) - family.cdf(ends[0, part], at), 1e-16)
            )

    elif variable is not None and not response.is_bare:
        step = 1e-7 * np.where(y == 0, np.abs(y).mean(), np.abs(y))
        slopes = np.abs(moved(step) - moved(0)) / step
        if not slopes.all():
            raise ValueError(f"{response.name!r} is no smooth transform of {variable!r}.")
        jacobian = np.log(slopes)
    found = criteria.loo(posterior, sample, fit.scalars, score)
    high, doubt = (found.pareto_k > found.good_k).to_numpy(), np.zeros(len(sample))
    if high.any():
        gap = log_predictive(posterior, sample.take(high)) - found.loo_i.to_numpy()[high]
        doubt[high] = np.maximum(np.abs(gap), 1e-9)
    return found.loo_i.to_numpy() + jacobian, doubt
