"""The distribution of a new observation in each draw and row, rebuilt with SciPy."""

from types import SimpleNamespace

import numpy as np
from scipy import special, stats


def of(res, df):
    """The response of the training rows `df`, and its law as (chain, draw, row)."""
    draws = {name: values[..., None] for name, values in res.draws.items()}
    link, observed = res.predict_draws(df, "link"), res._posterior.family.read(res._fitted.sample)
    y, n = observed.y, observed.size
    if res.family == "probit":  # in the far tail the probability rounds to 1
        return SimpleNamespace(loglike=stats.norm.logcdf((2 * y - 1) * link), cdf=None)
    if res.family == "logit" and res.event:
        return SimpleNamespace(loglike=special.log_expit((2 * y - 1) * link), cdf=None)
    if res.family in ("ordinal", "multinomial"):
        if res.family == "ordinal":
            cuts = np.stack([v for name, v in draws.items() if "|" in name], axis=-1)
            chances = np.diff(stats.norm.cdf(cuts - link[..., None]), prepend=0, append=1)
        else:
            chances = special.softmax(link, axis=-1)
        np.testing.assert_allclose(res.predict_draws(df), chances, atol=1e-12)
        return SimpleNamespace(
            loglike=np.log(chances[:, :, np.arange(len(y)), y.astype(int)]), cdf=None
        )
    if res.family in ("cox", "hazard"):
        return _piecewise_exponential(res, df, link, observed)
    if res._design.zeros is not None:
        return _hurdle(res.family, y, link[..., 0], special.expit(link[..., 1]), draws)
    if res.family == "beta":
        return _ordered_beta(y, link, draws)
    if "sigma" in draws:
        noise = res.noise(df)
        sd = noise._quantity.at(noise._new.rows).reshape(link.shape)
        if "sigma_mu_scale" not in draws:
            np.testing.assert_allclose(sd, draws["sigma"] / np.sqrt(n) + 0 * link)
    law = {
        "gaussian": lambda: stats.norm(link, sd),
        "student": lambda: stats.t(draws["df"], link, sd),
        "logit": lambda: stats.binom(n.astype(int), special.expit(link)),
        **_on_the_log(link, draws),
        "aft": lambda: stats.lognorm(sd, scale=np.exp(link)),
    }[res.family]()
    if not hasattr(law.dist, "pmf"):
        low, high = observed.bounds
        with np.errstate(divide="ignore"):
            within = np.log(np.maximum(law.cdf(high) - law.cdf(low), law.sf(low) - law.sf(high)))
        within = np.where(
            np.isinf(high), law.logsf(low), np.where(np.isinf(low), law.logcdf(high), within)
        )
        loglike = np.where(observed.exact, law.logpdf(y), within)
        return SimpleNamespace(loglike=loglike, cdf=law.cdf, below=law.cdf)
    return SimpleNamespace(
        loglike=law.logpmf(np.round(y * n)),
        cdf=lambda value: law.cdf(np.round(value * n)),
        below=lambda value: law.cdf(np.round(value * n) - 1),
    )


def _on_the_log(link, draws):
    return {
        "poisson": lambda: stats.poisson(np.exp(link)),
        "negbin": lambda: stats.nbinom(draws["theta"], 1 / (1 + np.exp(link) / draws["theta"])),
        "gamma": lambda: stats.gamma(draws["shape"], scale=np.exp(link) / draws["shape"]),
    }


def _hurdle(family, y, link, zero, draws):
    law, step = _on_the_log(link, draws)[family](), 1e-12 if family == "gamma" else 1
    positive = (law.logpdf if family == "gamma" else law.logpmf)(y + (y == 0)) - law.logsf(0)

    def cdf(value):
        return (value >= 0) * (1 - (1 - zero) * law.sf(np.maximum(value, 0)) / law.sf(0))

    loglike = np.where(y == 0, np.log(zero), np.log1p(-zero) + positive)
    return SimpleNamespace(loglike=loglike, cdf=cdf, below=lambda value: cdf(value - step))


def _piecewise_exponential(res, df, link, observed):
    """For one cause and one stratum. The fit gives only its cuts, and the log hazard's terms."""
    family, at = res._posterior.family, res._posterior.at(res._fitted.new(df).rows)
    logs = link[..., None] + at.parameters["log_hazard"].reshape(*link.shape[:2], 1, -1)
    if res.family == "hazard":
        logs += np.stack(at.trends, axis=-1).reshape(*link.shape, -1)[..., family.periods]
    waits = stats.expon(scale=np.exp(-logs))  # as (chain, draw, row, piece)
    starts, ends = np.array(family.cuts[:-1]), np.array([*family.cuts[1:-1], np.inf])

    def spent(time):
        return np.clip(time[..., None], starts, ends) - starts

    def below(time):
        return -np.expm1(waits.logsf(spent(time)).sum(axis=-1))

    def cdf(time):  # all later times are put at a thousand times the follow-up
        return np.where(time >= 1000 * family.cuts[-1], 1, below(time))

    # A row outlasts each piece, but for the one that its event falls in.
    y = observed.y
    has_event = (observed.exact[:, None] > 0) & (starts < y[:, None]) & (y[:, None] <= ends)
    loglike = np.where(has_event, waits.logpdf(spent(y)), waits.logsf(spent(y))).sum(axis=-1)
    medians = res.predict_draws(df)
    assert (below(medians) < 0.5 + 1e-9).all() and (cdf(medians) > 0.5 - 1e-9).all()
    return SimpleNamespace(loglike=loglike, cdf=cdf, below=below)


def _ordered_beta(y, link, draws):
    law = stats.beta(draws["phi"] * special.expit(link), draws["phi"] * special.expit(-link))
    zero = special.expit(draws.get("cutpoint 0", -np.inf) - link)
    one = special.expit(link - draws.get("cutpoint 1", np.inf))
    inner = (1 - zero - one) * law.pdf(np.where(y % 1, y, 0.5))

    def cdf(value):
        return (value >= 0) * zero + (1 - zero - one) * law.cdf(value) + (value >= 1) * one

    loglike = np.log(np.where(y == 0, zero, np.where(y == 1, one, inner)))
    return SimpleNamespace(loglike=loglike, cdf=cdf, below=lambda value: cdf(value - 1e-12))
