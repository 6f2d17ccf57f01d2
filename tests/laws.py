"""The distribution of a new observation in each draw and row, rebuilt with SciPy."""

from types import SimpleNamespace

import numpy as np
from scipy import stats


def of(res, df):
    """The response of the training rows `df`, and its law as (chain, draw, row)."""
    draws = {name: values[..., None] for name, values in res.draws.items()}
    link, y = res.predict_draws(df, "link"), (res.fittedvalues + res.resid).to_numpy()
    if "sigma" in draws:
        noise = res.noise(df)
        sd = noise._quantity.at(noise._new.rows).reshape(link.shape)
        if "sigma_mu_scale" not in draws:
            weights = df[res._design.weights].to_numpy() if res._design.weights else 1
            np.testing.assert_allclose(sd, draws["sigma"] / np.sqrt(weights) + 0 * link)
    law = {
        "gaussian": lambda: stats.norm(link, sd),
        "student": lambda: stats.t(draws["df"], link, sd),
        "probit": lambda: stats.bernoulli(stats.norm.cdf(link)),
    }[res.family]()
    if res.family == "probit":  # in the far tail the probability rounds to 1
        return y, SimpleNamespace(
            has_noise=False, log_density=lambda y: stats.norm.logcdf((2 * y - 1) * link)
        )
    return y, SimpleNamespace(has_noise=True, cdf=law.cdf, log_density=law.logpdf)
