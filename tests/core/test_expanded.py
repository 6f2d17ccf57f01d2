"""An intercept under each expanded likelihood, against quadrature, on every kernel variant."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, log_expit

from softbart._core.chain import Gibbs, Shared
from softbart._core.kernels import dispatch
from softbart._core.kernels.arrays import padded
from softbart._core.steps import beta
from softbart._core.steps.expanded import Expanded
from softbart._core.steps.likelihoods import Canonical
from softbart._core.steps.linear import Linear
from tests.helpers import assert_mean

# y, weight, shift, kappa: skewed posteriors, far tails, and sizes that float32 cannot sum directly
CASES = {
    "one count": ([1, 0, 0], 1, -1, 0),
    "all zeros": ([0, 0, 0], 1, 0, 0),
    "a billion": ([1e9, 1e9 + 4e4], 1, 20, 0),
    "separated": ([1, 1, 1], 1, 0, 1),
    "against the odds": ([0, 1], 1, [45, -70], 1),
    "rare among many": ([2e-9], 1e9, -20, 1),
    "common among many": ([1 - 2e-6], 1e6, 13, 1),
}


@pytest.mark.parametrize("variant", dispatch.variants())
@pytest.mark.parametrize("case", CASES)
def test_draws_match_quadrature(case, variant):
    *data, kappa = CASES[case]
    y, weight, shift = (np.array(part, float) for part in np.broadcast_arrays(*data))
    before = dispatch.current()
    dispatch.use(variant)
    shared = Shared(len(y), np.random.SFC64(1), n_burn=2000)
    dispatch.use(before)
    link = Expanded(shared, logistic=kappa > 0)
    intercept = Linear(link, padded(np.ones((1, len(y)))), 1.5)
    Gibbs(shared, [Canonical(link, y, weight, shift, kappa), link, intercept]).run(402_000, 4)
    draws = intercept.tapes["beta"].take().astype(float)

    grid = np.linspace(-12, 12, 4001) * draws.std()
    x = (grid + draws.mean())[:, None] + shift
    if kappa:
        each = y * log_expit(x) + (1 - y) * log_expit(-x)
    else:
        each = y * grid[:, None] - np.exp(draws.mean() + shift) * np.expm1(grid)[:, None]
    logs = each @ weight - (grid + draws.mean()) ** 2 / (2 * 1.5**2)
    chances = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    for power in (1, 2, 3):
        expected = chances @ (grid / draws.std()) ** power
        assert_mean(((draws - draws.mean()) / draws.std()) ** power, expected, str(power), 100)


@pytest.mark.parametrize("anchor", [-70.0, -150.0, -1e4])
def test_a_row_far_from_its_anchor_keeps_its_true_likelihood(anchor):
    """A zero count, which allows any link below zero and none far above."""
    shared = Shared(1, np.random.SFC64(1), n_burn=1)
    link, one = Expanded(shared, logistic=False), np.ones(1)
    intercept = Linear(link, padded(np.ones((1, 1))), 200.0)
    link.set_state(link.get_state() | {"anchor": anchor * one})
    shared.sweep = 1
    Gibbs(shared, [Canonical(link, 0 * one, one, 0 * one, 0), link, intercept]).run(100_000, 1)
    draws, grid = intercept.tapes["beta"].take(), np.linspace(-1500, 6, 100_000)
    chances = np.exp(-np.exp(grid) - grid**2 / (2 * 200**2))
    assert draws.max() < 4
    assert_mean(draws, np.average(grid, weights=chances), batches=100)


# y, shift, phi, and the cutpoints: usual, peaked, U-shaped, at the ends, and far from the anchor
BETA_CASES = {
    "usual": ([0.2, 0.5, 0.9], [0, 1, -1], 5.0, None),
    "peaked": ([0.9, 0.901], 2.0, 3e5, None),
    "U-shaped": ([1e-40, 1 - 1e-9], [3, -2], 0.05, None),
    "ends": ([0, 1, 1, 0.3, 0.8], [1, -1, 2, 0, 3], 8.0, (-1.0, 1.5)),
    "far": ([1e-200, 0, 1], [-31, -20, 27], 2.0, (-3.0, 2.0)),
}


@pytest.mark.parametrize("variant", dispatch.variants())
@pytest.mark.parametrize("case", BETA_CASES)
def test_beta_draws_match_quadrature(case, variant):
    *data, phi, cuts = BETA_CASES[case]
    y, shift = (np.array(part, float) for part in np.broadcast_arrays(*data))
    weight, before = 1.0 + np.arange(len(y)) % 2, dispatch.current()
    dispatch.use(variant)
    shared = Shared(len(y), np.random.SFC64(1), n_burn=400)
    dispatch.use(before)
    link = beta.BetaLink(shared, y, weight, shift)
    for is_high, cut in enumerate(cuts or []):
        beta.Cutpoint(link, is_high).set_state({"odds": np.exp([cut])})
    precision, intercept = beta.Precision(link), Linear(link, padded(np.ones((1, len(y)))), 1.5)
    precision.set_state({"phi": np.array([phi])})
    gibbs = Gibbs(shared, [precision, link, intercept])
    for sweep in range(1, 120_000, 4):  # phi would be drawn in every fourth sweep
        shared.sweep = sweep
        gibbs.run(3, 2)
    draws = intercept.tapes["beta"].take().astype(float)

    grid = np.linspace(-12, 12, 4001) * draws.std()
    x, (low, high) = (grid + draws.mean())[:, None] + shift, cuts or (-np.inf, np.inf)
    inner = stats.beta.logpdf(np.where(y % 1, y, 0.5), phi * expit(x), phi * expit(-x))
    inner += log_expit(x - low) + log_expit(high - x)
    each = np.where(y == 0, log_expit(low - x), np.where(y == 1, log_expit(x - high), inner))
    logs = each @ weight - (grid + draws.mean()) ** 2 / (2 * 1.5**2)
    for power in (1, 2, 3):
        expected = np.average((grid / draws.std()) ** power, weights=np.exp(logs - logs.max()))
        assert_mean(((draws - draws.mean()) / draws.std()) ** power, expected, str(power), 100)
