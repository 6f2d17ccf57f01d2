"""The scalar draws, and whether the chains agree."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..design.sample import Sample
from ..design.scaling import mean_and_sd
from .posterior import Posterior

N_ROWS = 25  # at which f is checked
R_HAT_LIMIT = 1.1
MIN_DRAWS = 8


def scalars(posterior: Posterior, counts: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Each as (chain, draw). `counts` has the number of weighted rows and their log weights' sum."""
    found: dict[str, np.ndarray] = {}
    for name, trees in posterior.forests.items():
        suffix = "" if name == "main" else "_" + name
        found["sigma_mu" + suffix] = posterior.recorded(f"{name}.sigma_mu")
        if posterior.settings.prior.sparse:
            found["concentration" + suffix] = posterior.recorded(f"{name}.concentration")
        found["bandwidth" + suffix] = trees.bandwidths.mean(axis=1)
        n_nodes = np.diff(trees.starts[:: trees.n_trees])
        found["n_leaves" + suffix] = (n_nodes / trees.n_trees + 1) / 2
    if posterior.design.response.is_binary:
        found["loglike"] = posterior.recorded("latent.loglike")
    else:
        n, log_weights = counts["n_weighted"], counts["log_weights"]
        squares = posterior.recorded("noise.squares") / posterior.recorded("noise.sigma") ** 2
        log_variance = np.log(2 * np.pi) + 2 * np.log(posterior.sigma)
        found["loglike"] = (log_weights - n * log_variance - squares[:, 0]) / 2
    parameters = {k + "_" * (k in found): v for k, v in posterior.parameters.items()}
    return {name: np.array(v).reshape(posterior.shape) for name, v in (parameters | found).items()}


def at_rows(posterior: Posterior, sample: Sample) -> dict[str, np.ndarray]:
    """The link at evenly spaced training rows, each as (chain, draw)."""
    places = np.linspace(0, len(sample) - 1, min(N_ROWS, len(sample))).astype(int)
    some = sample.take(places)
    values = posterior.scaled(posterior.design.encode(some.columns, warn=False))
    labels = some.index if some.index.is_unique else places
    return {f"f[{row}]": v.reshape(posterior.shape) for row, v in zip(labels, values.T, strict=True)}


def table(draws: Mapping[str, np.ndarray], tails: bool = True) -> pd.DataFrame:
    """R-hat and effective sizes of the quantities that vary."""
    from arviz_stats.base import array_stats

    names = [name for name, values in draws.items() if values.min() < values.max()]
    columns = ["r_hat", "ess_bulk", "ess_tail"][: 2 + tails]
    if not names or draws[names[0]].shape[1] < MIN_DRAWS:
        return pd.DataFrame(np.nan, names, columns)
    values = np.array([_standardised(draws[name]) for name in names])
    # A lone chain is compared with itself, its first half with its second.
    half = values.shape[2] // 2
    chains = values if values.shape[1] > 1 else values[:, 0, : 2 * half].reshape(-1, 2, half)
    with np.errstate(all="ignore"):
        found = [array_stats.rhat(chains), array_stats.ess(values, method="bulk")]
        if tails:
            found.append(array_stats.ess(values, method="tail", prob=(0.05, 0.95)))
    return pd.DataFrame(np.array(found).T, names, columns)


def _standardised(values: np.ndarray) -> np.ndarray:
    mean, sd = mean_and_sd(values)
    return (values - mean) / sd


def convergence(posterior: Posterior, sample: Sample) -> dict[str, float]:
    """R-hat and the bulk effective size, for sigma and for the median row. NaN if unknown."""
    found = table(at_rows(posterior, sample), tails=False).median()
    sigma = table({"sigma": posterior.sigma.reshape(posterior.shape)}, tails=False).median()
    return {
        "r_hat_f": float(found["r_hat"]),
        "ess_f": float(found["ess_bulk"]),
        "r_hat_sigma": float(sigma["r_hat"]),
    }


def complaint(found: Mapping[str, Any]) -> str | None:
    """What to tell the user, if the chains disagree."""
    worse = [
        f"{found[key]:.2f} for {what}"
        for key, what in (("r_hat_sigma", "sigma"), ("r_hat_f", "the median row"))
        if found[key] > R_HAT_LIMIT
    ]
    if not worse:
        return None
    return (
        f"The chains disagree: R-hat is {' and '.join(worse)}, above {R_HAT_LIMIT}. Intervals and "
        "inclusion probabilities are rough. Run longer (raise n_burn and thin, or call extend), "
        "pool more chains (n_chains), and look at plot_trace()."
    )
