"""One tree of depth at most 1: its posterior is a sum over three shapes of a small integral."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import softbart
from tests.helpers import assert_mean

DATA = pd.DataFrame({
    "y": [-0.5, -0.1, -0.3, 0.25, 0.0, 0.5],
    "a": [0, 0.2, 0.4, 0.6, 0.8, 1],
    "b": [0.4, 1, 0, 0.2, 0.8, 0.6],
    "w": [0.5, 1, 1.5, 2, 0.25, 0.75],
})  # fmt: skip
GAMMA, SIGMA_MU, SIGMA_SCALE = 0.6, 0.4, 0.2


def exact(eta):
    """Gauss-Legendre quadrature over each prior's quantiles."""
    nodes, masses = np.polynomial.legendre.leggauss(120)
    u, mass = (nodes + 1) / 2, masses / 2
    cut, tau, sigma = np.ix_(u, -0.1 * np.log1p(-u), SIGMA_SCALE * np.tan(np.pi * u / 2))
    mass = np.einsum("i,j,k", mass, mass, mass)
    y, w, k, ridge = DATA["y"].to_numpy(), DATA["w"].to_numpy(), eta / sigma**2, SIGMA_MU**-2
    noise = sigma ** (-eta * len(y))
    shapes = {}
    for name in ("root", "a", "b"):
        left = (
            1.0
            if name == "root"
            else expit((cut[..., None] - DATA[name].to_numpy()) / tau[..., None])
        )
        left = left + np.zeros((len(u), len(u), 1, len(y)))
        right = 1 - left  # for a lone root it is an empty leaf, which changes nothing
        p, q, r = ridge + k * (left**2 @ w), k * (left * right @ w), ridge + k * (right**2 @ w)
        b, c, det = k * (left @ (w * y)), k * (right @ (w * y)), p * r - q * q
        means = (r * b - q * c) / det, (p * c - q * b) / det
        density = noise / np.sqrt(det) * np.exp((b * means[0] + c * means[1] - k * (w @ y**2)) / 2)
        prior = 1 - GAMMA if name == "root" else GAMMA / 2
        shapes[name] = prior * mass * density, left[..., 0] * means[0] + right[..., 0] * means[1]
    total = sum(weight.sum() for weight, _ in shapes.values())
    anywhere = sum(weight for weight, _ in shapes.values()) / total
    return {
        "root": shapes["root"][0].sum() / total,
        "a": shapes["a"][0].sum() / total,
        "cut on a": (shapes["a"][0] * cut).sum() / total,
        "bandwidth": (anywhere * tau).sum(),
        "log sigma": (anywhere * np.log(sigma)).sum(),
        "f": sum((weight * f).sum() for weight, f in shapes.values()) / total,
    }


@pytest.mark.parametrize("eta", [1.0, 0.4])
def test_draws_match_quadrature(eta):
    prior = softbart.Prior(gamma=GAMMA, beta=100, sigma_mu=SIGMA_MU, sigma_scale=SIGMA_SCALE)
    res = softbart.fit(
        "y ~ a + b",
        DATA,
        n_trees=1,
        prior=prior,
        eta=eta,
        weights="w",
        n_draws=25_000,
        thin=20,
        seed=1,
    )
    trees = res._posterior.forests("main")[0].trees
    column, cut = trees.columns[trees.starts[:-1]], trees.values[trees.starts[:-1]]
    found = {
        "root": column < 0,
        "a": column == 0,
        "cut on a": (column == 0) * cut,
        "bandwidth": res.draws["bandwidth"].ravel(),
        "log sigma": np.log(res.draws["sigma"]).ravel(),
        "f": res.predict_draws(DATA.head(1)).ravel(),
    }
    for name, expected in exact(eta).items():
        assert_mean(found[name], expected, name, batches=100)
