"""One answer from those of each completed frame, by Rubin's rules."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from ..columns.values import label
from ..design.scaling import mean_and_sd
from ..posterior.draws import Posterior
from .averages import Averages
from .coefficient_rows import Coefficients
from .dependence import Dependence

UNLIKE = (
    "The completed frames give tables with different rows, as when a subgroup or a level occurs "
    "only in some. Merge rare levels, or give the values and times to compare."
)


def averages(posterior: Posterior, each: Sequence[Averages]) -> Averages:
    first = each[0]
    if len(each) == 1:
        return first
    if any(_words(own) != _words(first) for own in each):
        raise ValueError(UNLIKE)
    draws = np.array([own.draws.reshape(-1, own.draws.shape[2]) for own in each])
    apart = np.exp(_apart(np.log(draws))) if first.null == 1 else _apart(draws)
    if posterior.design.monotone:  # whose order that could undo
        apart = draws
    elif first.null is None:  # a mean may have bounds
        apart = apart.clip(draws.min(axis=(0, 1)), draws.max(axis=(0, 1)))
    known = [own.estimates for own in each if own.estimates is not None]
    return replace(
        first,
        values=posterior.pooled(list(apart)).reshape(*posterior.shape, -1),
        kinds=posterior.kinds,
        estimates=np.mean(known, axis=0) if len(known) == len(each) else None,
        free=min(own.free for own in each),
        n_imputations=len(each),
    )


def _words(averages: Averages) -> list[list[str]]:
    return [list(map(label, own)) for axis in averages.axes for own in axis.words.values()]


def _apart(draws: np.ndarray) -> np.ndarray:
    """Draws (imputation, draw, estimate), moved apart until their mixture has Rubin's interval.

    The plain mixture is right only for endlessly many imputations.
    """
    count, centres = len(draws), np.median(draws, axis=1)
    middle, spread = mean_and_sd(centres, 0)
    within = np.ptp(np.quantile(draws, [0.16, 0.84], axis=1), axis=0).mean(axis=0) / 2
    total = np.hypot(within, spread * np.sqrt((count + 1) / (count - 1)))
    share = 1 - np.divide(within, total, out=np.ones(len(total)), where=total > 0) ** 2
    widening = stdtrit(_free(share, count), 0.975) / ndtri(0.975)
    stretch = np.sqrt((count + 1) / (count - 1) * (1 + (widening**2 - 1) / share.clip(1e-4)))
    return draws + ((stretch - 1) * (centres - middle))[:, None]


def _free(share: np.ndarray, count: int, complete: np.ndarray | float = np.inf) -> np.ndarray:
    """Barnard and Rubin's degrees of freedom, where this share of the variance is the gaps'."""
    observed = (1 - 2 / (complete + 3)) * complete * (1 - share).clip(1e-9)
    return 1 / np.maximum(share**2 / (count - 1) + 1 / observed, 1e-9)


def dependence(posterior: Posterior, each: Sequence[Dependence]) -> Dependence:
    curves = [own.ice for own in each if own.ice is not None]
    return each[0]._replace(
        averages=averages(posterior, [own.averages for own in each]),
        ice=sum(curves[1:], curves[0]) / len(curves) if curves else None,
    )


def coefficients(posterior: Posterior, each: Sequence[Coefficients]) -> Coefficients:
    first, count = each[0], len(each)
    if count == 1:
        return first
    if any(own.names != first.names for own in each):
        raise ValueError(UNLIKE)
    estimates, spread = mean_and_sd(np.array([own.estimates for own in each]), 0)
    between = spread * np.sqrt((count + 1) / (count - 1))
    errors = np.hypot(np.hypot(*mean_and_sd(np.array([own.errors for own in each]), 0)), between)
    share = (between / errors.clip(1e-320)) ** 2
    # Licht and Rubin's rule for p-values: their normal scores are estimates of variance 1.
    scores = ndtri(np.clip([own.p_bend for own in each], 1e-300, 1 - 1e-9))
    p_bend = ndtr(scores.mean(axis=0) / np.sqrt(1 + (1 + 1 / count) * scores.var(axis=0, ddof=1)))
    why = [max(reasons) for reasons in zip(*(own.labels["why"] for own in each), strict=True)]
    return replace(
        first,
        labels=first.labels.assign(why=why).astype(object),
        estimates=estimates,
        errors=errors,
        free=_free(np.nan_to_num(share), count, np.mean([own.free for own in each], axis=0)).clip(
            1
        ),
        p_bend=p_bend,
        draws=posterior.pooled(list(_apart(np.array([own.draws for own in each])))),
    )
