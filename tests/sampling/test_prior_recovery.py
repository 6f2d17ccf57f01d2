"""With every weight zero, the chain must give back the prior's exact values."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import digamma

from softbart import Forest, Prior
from softbart._core.chain import Gibbs, Shared
from softbart._core.kernels.arrays import padded
from softbart._core.link import Link
from softbart.sampling.components.forest import backfitter
from tests import twin
from tests.helpers import assert_mean

N_TREES, N_COLUMNS, BATCHES = 4, 3, 100


def unweighted_draws(prior, n_trees=N_TREES, n_columns=N_COLUMNS, n_draws=40_000, thin=25):
    shared = Shared(4, np.random.SFC64(1), 1.0, 1000)
    link = Link(shared, np.zeros(4))
    X = padded(np.random.default_rng(0).random((n_columns, 4)))
    forest = backfitter(link, X, padded(np.zeros(4)), np.arange(n_columns), n_trees, prior, 0.25)
    Gibbs(shared, [link, forest]).run(1000 + n_draws * thin, thin)
    draws = {name: tape.take() for name, tape in forest.tapes.items()}
    return draws | {"trees": twin.unflatten(draws["columns"], draws["values"])}


@pytest.fixture(scope="module")
def draws():
    return unweighted_draws(Prior())


def chance_of_leaves(count, depth=0):
    branch = 0.95 / (1 + depth) ** 2
    if count == 1:
        return 1 - branch
    below = [chance_of_leaves(k, depth + 1) for k in range(1, count)]
    return branch * np.dot(below, below[::-1])


def test_tree_sizes(draws):
    exact = [chance_of_leaves(count) for count in (1, 2, 3, 4)]
    np.testing.assert_allclose(exact, [0.0500, 0.5523, 0.2753, 0.0918], atol=5e-5)
    leaves = np.array([(len(tree) + 1) // 2 for tree in draws["trees"]])
    for count, chance in enumerate(exact, 1):
        assert_mean(leaves == count, chance, f"{count} leaves", BATCHES)


@pytest.mark.parametrize("p", [0.05, 0.25, 0.5, 0.75, 0.95])
def test_quantiles_of_the_hyperparameters(draws, p):
    assert_mean(draws["bandwidths"] < -0.1 * np.log(1 - p), p, "bandwidth", BATCHES)
    assert_mean(draws["sigma_mu"] < 0.25 * np.tan(np.pi * p / 2), p, "sigma_mu", BATCHES)
    a = draws["concentration"]
    assert_mean(a / (a + N_COLUMNS) < p**2, p, "concentration", BATCHES)


def test_cuts_are_uniform_within_their_intervals(draws):
    depth, _, position, width = np.array([b for t in draws["trees"] for b in twin.branches(t)]).T
    assert (width < 1).mean() > 0.1
    for name, chosen in {"root": depth == 0, "nested": width < 1, "narrow": width < 0.2}.items():
        for p in (0.1, 0.5, 0.9):
            assert_mean(position[chosen] < p, p, name, BATCHES)
    # A child of the root that repeats its column inherits an interval of uniform width.
    assert_mean(width[(depth == 1) & (width < 1)] < 0.3, 0.3, "width", BATCHES)


def test_learned_mean_bandwidth_has_its_marginal():
    bandwidths = unweighted_draws(Prior(learn_mean_bandwidth=True), n_draws=20_000)["bandwidths"]
    for limit in (0.03, 0.1, 0.5):
        assert_mean(bandwidths > limit, (1 + limit / 0.2) ** -2, batches=BATCHES)


def test_expected_predictors_sets_the_number_in_use():
    prior = Prior(expected_predictors=6)
    a, branches = prior._fixed_concentration(50, 1000), 50 * prior._mean_branches()
    assert 1 + a * (digamma(a + branches) - digamma(a + 1)) == pytest.approx(6)
    trees = unweighted_draws(prior, 50, 1000, 2000, 40)["trees"]
    forests = [trees[k : k + 50] for k in range(0, len(trees), 50)]
    counts = [len({c for tree in forest for c, _ in tree if c >= 0}) for forest in forests]
    assert np.mean(counts) == pytest.approx(6, abs=0.4)  # the formula is itself approximate


def test_split_probabilities_have_their_prior_moments():
    prior = Prior(concentration=1.5, omega=2.0)
    forest = Forest(np.eye(3), 2, prior, groups=["a", "a", "b"], seed=1)
    shares = []
    for _ in range(20_000):
        forest.step(np.zeros(3), 1.0, np.zeros(3))
        shares.append(forest.split_probs)
    shares = np.array(shares)
    group_square = (0.75 * 1.75) / (1.5 * 2.5)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert_mean(shares[:, 2] ** 2, group_square, batches=BATCHES)
    assert_mean(shares[:, 0] ** 2, group_square * quad(lambda v: v * v, 0, 1)[0], batches=BATCHES)
