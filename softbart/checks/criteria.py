"""The pointwise likelihood, and what is built on it: PSIS-LOO and the export to ArviZ."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from .. import _args
from ..columns.sample import Sample
from ..posterior.density import pointwise
from ..posterior.draws import Posterior, apart
from ..sampling.settings import MAX_DRAW_BYTES

MIN_DRAWS = 50
MIN_SMOOTHED = 30  # draws, of one member of an ensemble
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
        One case is left out at a time, and a row of several cases has their sum.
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

    if posterior.settings.eta != 1:
        raise ValueError("PSIS-LOO needs draws from the ordinary posterior, with eta=1.")
    if posterior.size < MIN_DRAWS:
        raise ValueError(f"PSIS-LOO needs at least {MIN_DRAWS} draws, not {posterior.size}.")
    if sample.gaps:
        _args.warn(
            "The imputed values have seen the response, so these scores flatter the fit. Compare "
            "them only between fits to the same completed frames. Or hold out rows, and use "
            "log_predictive(held_out)."
        )
    kinds, exported = posterior.kinds, _exported(scalars)
    members = [np.repeat(kinds == kind, posterior.shape[1]) for kind in np.unique(kinds)]
    efficiencies = [_efficiency(exported, kinds == kind) for kind in np.unique(kinds)]
    shares = np.log([member.mean() for member in members])[:, None]
    score, cases = (
        log_likelihood or pointwise(posterior, sample, given="all"),
        posterior.family.read(sample).cases,
    )

    def block(part: slice) -> np.ndarray:
        """Weights that pooled the members would give the harmonic mean of their densities."""
        values, each, ks = score(part).T, [], []
        for member, efficiency in zip(members, efficiencies, strict=True):
            own = np.ascontiguousarray(values[:, member])
            log_weights, k = _smoothed(own * np.minimum(cases[part, None], 1), efficiency)
            each.append(logsumexp(own + log_weights, axis=1))
            ks.append(k)
        mixed, leading = logsumexp(each + shares, axis=0), np.argmax(each + shares, axis=0)
        in_sample = logsumexp(values, axis=1) - np.log(posterior.size)
        return np.array([mixed, np.take_along_axis(np.array(ks), leading[None], 0)[0], in_sample])

    each, k, in_sample = posterior.fill(block, len(sample))
    return LOO(
        float(each @ cases),
        standard_error(each, cases),
        float((in_sample - each) @ cases),
        pd.Series(each * cases, sample.index, name="loo_i"),
        pd.Series(k, sample.index, name="pareto_k"),
        min(1 - 1 / np.log10(posterior.size), 0.7),
    )


def standard_error(each: np.ndarray, cases: np.ndarray) -> float:
    """Of the sum over all cases."""
    return float(np.sqrt(cases @ (each - np.average(each, weights=cases)) ** 2))


def _efficiency(scalars: Mapping[str, np.ndarray], chains: np.ndarray) -> float:
    """Of some chains' draws, estimated as ArviZ does, from the exported posterior."""
    from arviz_stats.base import array_stats

    if chains.sum() == 1:
        return 1.0
    values = np.array([own[chains] for own in scalars.values()])
    with np.errstate(all="ignore"):
        sizes = array_stats.ess(values, method="mean")
    return float(np.nan_to_num(sizes, nan=values[0].size).mean()) / values[0].size


@cache
def _sign() -> int:
    """What `psislw` must be given the log likelihood with: its versions differ."""
    from arviz_stats.base import array_stats

    log_weights = array_stats.psislw(np.linspace(0, 1, 100)[None], 1.0)[0][0]
    return 1 if log_weights[0] > log_weights[-1] else -1


def _smoothed(log_likelihood: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Normalised log importance weights (row, draw) and Pareto k, for leaving out each row."""
    from arviz_stats.base import array_stats

    log_weights, k = np.zeros_like(log_likelihood), np.zeros(len(log_likelihood))
    varies = np.ptp(log_likelihood, axis=1) > 1e-9  # a row that every draw is sure of has no tail
    if log_likelihood.shape[1] < MIN_SMOOTHED:
        log_weights[varies] = np.nan
    elif varies.any():
        with np.errstate(all="ignore"):
            log_weights[varies], k[varies] = array_stats.psislw(
                _sign() * log_likelihood[varies], efficiency
            )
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
    log_likelihood = pointwise(posterior, sample, given="all")
    values, cases = posterior.fill(log_likelihood, len(sample)), posterior.family.read(sample).cases
    values *= cases
    if posterior.kinds.any() or (cases != 1).any():
        why = (
            "pool the members of this ensemble"
            if posterior.kinds.any()
            else "leave out all of a row's cases at once"
        )
        _args.warn(
            f"ArviZ's loo and compare would {why}, and score the fit too low. Use res.loo() and "
            "softbart.compare(). The rest of ArviZ is not affected."
        )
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
