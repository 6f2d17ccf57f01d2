import numpy as np
import pytest
from scipy.stats import truncnorm

from softbart._core.chain import Gibbs, Shared
from softbart._core.link import Link
from softbart._core.steps.latent import Latent
from softbart._core.steps.ordinal import Ordinal
from tests.helpers import assert_mean


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("bound", [-2, 0.2, 0.4, 3, 40])
def test_latent_values_are_truncated_normal_however_far_the_tail(bound, sign):
    n = 40_000
    shared = Shared(n, np.random.SFC64(1))
    link = Link(shared, np.zeros(n))
    Gibbs(shared, [Latent(link, np.full(n, (sign + 1) / 2), np.full(n, -sign * bound))]).run(1)
    for p in (0.1, 0.5, 0.9, 0.99):
        assert_mean(sign * link.residual < truncnorm.ppf(p, bound, np.inf), p)


@pytest.mark.parametrize(
    ("low", "high"),
    [
        (-0.1, 0.2),
        (-1, 1.3),
        (-1.5, 1.5),
        (-3, 0.1),
        (0.2, 0.5),
        (1, 4),
        (40, 40.01),
        (40, 41),
        (-9, -8.999999),
    ],
)
def test_values_between_cutpoints_are_truncated_normal(low, high):
    n = 40_000
    shared = Shared(n, np.random.SFC64(1))
    link = Link(shared, np.zeros(n), reweighs=True)
    shared.sweep = 1  # on which the cutpoints rest
    step = Ordinal(link, np.ones(n), np.ones(n), np.zeros(n), np.array([low, high], float), 1.0)
    Gibbs(shared, [step]).run(1)
    assert np.float32(low) <= link.residual.min() <= link.residual.max() <= np.float32(high)
    for p in (0.01, 0.1, 0.5, 0.9, 0.99) if high - low > 1e-3 else ():
        assert_mean(link.residual < truncnorm.ppf(p, low, high), p)
