"""The pointwise likelihood, and what is built on it: PSIS-LOO and the export to ArviZ."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ... import _args
from ...columns.sample import Sample
from ...sampling.settings import MAX_DRAW_BYTES
from ..posterior import Posterior, apart
from ..predictions.density import pointwise

MIN_DRAWS = 50
DIMENSIONS = ("chain", "draw", "row")


@dataclass(frozen=True, repr=False)
class LOO:
    """Leave-one-out cross-validation by Pareto-smoothed importance sampling.

    Attributes
    ----------
    elpd_loo, se : float
        The expected log predictive density summed over the rows, and its standard error.
    p_loo : float
        The effective number of parameters.
    loo_i, pareto_k : Series
        Each row's share of `elpd_loo`, and its diagnostic: above `good_k` it is unreliable.
    good_k : float
        The limit, which is 0.7 or, with fewer than 2,200 draws, lower.
    """

    elpd_loo: float
    se: float
    p_loo: float
    loo_i: pd.Series
    pareto_k: pd.Series
    good_k: float = 0.7

    @property
    def elpd(self) -> float:
        """`elpd_loo`, under its name in ArviZ 1."""
        return self.elpd_loo

    def __repr__(self) -> str:
        return (
            f"elpd_loo {self.elpd_loo:.1f} (SE {self.se:.1f}), p_loo {self.p_loo:.1f}; Pareto k is "
            f"above {self.good_k:.2f} in {(self.pareto_k > self.good_k).sum():,} of "
            f"{len(self.pareto_k):,} rows"
        )


def loo(
    posterior: Posterior,
    sample: Sample,
    scalars: Mapping[str, np.ndarray],
    log_likelihood: Callable[[slice], np.ndarray] | None = None,
) -> LOO:
    """`log_likelihood` scores blocks of rows, if that is not to be by their density."""
    from arviz_stats.base import array_stats

    if posterior.settings.eta != 1:
        raise ValueError("PSIS-LOO needs draws from the ordinary posterior, with eta=1.")
    if posterior.size < MIN_DRAWS:
        raise ValueError(f"PSIS-LOO needs at least {MIN_DRAWS} draws, not {posterior.size}.")
    efficiency = 1.0
    if posterior.shape[0] > 1:  # estimated as ArviZ does, from the exported posterior
        with np.errstate(all="ignore"):
            sizes = array_stats.ess(np.array(list(_exported(scalars).values())), method="mean")
        efficiency = float(np.nan_to_num(sizes, nan=posterior.size).mean()) / posterior.size
    score = log_likelihood or pointwise(posterior, sample)

    def block(part: slice) -> np.ndarray:
        values = np.ascontiguousarray(score(part).T)
        log_weights, k = _smoothed(values, efficiency)
        in_sample = logsumexp(values, axis=1) - np.log(posterior.size)
        return np.array([logsumexp(values + log_weights, axis=1), k, in_sample])

    each, k, in_sample = posterior.fill(block, len(sample))
    return LOO(
        float(each.sum()),
        float(np.sqrt(len(each) * each.var())),
        float(in_sample.sum() - each.sum()),
        pd.Series(each, sample.index, name="loo_i"),
        pd.Series(k, sample.index, name="pareto_k"),
        min(1 - 1 / np.log10(posterior.size), 0.7),
    )


def _smoothed(log_likelihood: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Normalised log importance weights (row, draw) and Pareto k, for leaving out each row."""
    from arviz_stats.base import array_stats

    log_weights, k = np.zeros_like(log_likelihood), np.zeros(len(log_likelihood))
    varies = np.ptp(log_likelihood, axis=1) > 1e-9  # a row that every draw is sure of has no tail
    if varies.any():
        with np.errstate(all="ignore"):
            log_weights[varies], k[varies] = array_stats.psislw(log_likelihood[varies], efficiency)
    failed = ~np.isfinite(log_weights).all(axis=1)  # no Pareto tail fits: leave them unsmoothed
    log_weights[failed], k[failed] = -log_likelihood[failed], np.inf
    return log_weights - logsumexp(log_weights, axis=1, keepdims=True), k


def _exported(scalars: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The scalars that vary, under names that ArviZ can hold."""
    varying = ({name.replace("/", "∕"): v} for name, v in scalars.items() if v.min() < v.max())
    return dict(
        list(apart(dict.fromkeys(DIMENSIONS, np.zeros(0)), *varying).items())[len(DIMENSIONS) :]
    )


def to_arviz(posterior: Posterior, sample: Sample, scalars: Mapping[str, np.ndarray]) -> Any:
    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ. Install it with: pip install arviz") from None

    if 8 * posterior.size * len(sample) > MAX_DRAW_BYTES:
        raise ValueError(
            f"The pointwise likelihood is past the memory limit of {MAX_DRAW_BYTES >> 30} GiB. "
            "loo() needs no such array."
        )
    response = posterior.design.response
    exported = _exported(scalars)
    name = _args.unused(response.name.replace("/", "∕"), [*DIMENSIONS, *exported])
    log_likelihood = pointwise(posterior, sample)
    values = posterior.fill(log_likelihood, len(sample))
    groups = {
        "posterior": exported,
        "log_likelihood": {name: values.reshape(*posterior.shape, -1)},
        "observed_data": {name: posterior.family.read(sample).y},
    }
    usable = sample.index.is_unique and sample.index.nlevels == 1
    labels = {
        "coords": {"row": sample.index.to_numpy() if usable else np.arange(len(sample))},
        "dims": {name: ["row"]},
    }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)
