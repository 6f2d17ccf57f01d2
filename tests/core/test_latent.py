import numpy as np
import pytest
from scipy.stats import truncnorm

from softbart._core.chain import Gibbs, Shared
from softbart._core.link import Link
from softbart._core.steps.latent import Latent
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
