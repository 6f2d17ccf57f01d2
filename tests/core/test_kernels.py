import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from softbart import Forest, Prior
from softbart._core.chain import Gibbs, Shared
from softbart._core.kernels import dispatch as kernels
from softbart._core.kernels.arrays import padded
from softbart._core.link import Link
from softbart._core.trees import rows
from softbart._core.trees.backfit import Backfitter
from softbart._core.trees.stored import Trees
from softbart._core.trees.tree import LEAF_LIMIT
from tests import twin
from tests.helpers import fit_model, fresh_model, mixed, quick

KEEP_ROWS = 32768  # lower than the core's own limit, to keep the tests past it quick


@pytest.fixture(params=kernels.variants())
def variant(request, monkeypatch):
    monkeypatch.setattr(rows, "KEEP_ROWS", KEEP_ROWS)
    before = kernels.current()
    kernels.use(request.param)
    yield
    kernels.use(before)


def random_forest(rng, n_rows, hard):
    """Trees from one leaf to a few dozen, so that every size of kernel runs."""
    X = rng.random((n_rows, 4)).astype(np.float32).astype(float)
    trees = [twin.draw_tree(rng, np.ones(4), 0.1, 0.9, 0.9) for _ in range(40)]
    return X, trees, np.zeros(40) if hard else rng.exponential(0.1, 40)


def as_core(trees, bandwidths, n_columns):
    return Trees(*twin.flatten(trees), np.array([bandwidths], float), n_columns)


def test_portable_fallback_is_always_available():
    assert kernels.variants()[0] == "scalar"
    with pytest.raises(ValueError, match="no kernels named"):
        kernels.use("abacus")


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize("n_rows", [1, 3, 16, 17, 250, 513, 1031])
def test_prediction_agrees_with_twin(variant, n_rows, hard):
    X, trees, bandwidths = random_forest(np.random.default_rng(n_rows), n_rows, hard)
    found = as_core(trees, bandwidths, 4).predict(padded(X.T))[0, :n_rows]
    np.testing.assert_allclose(found, twin.predict(trees, bandwidths, X), atol=3e-6)


@pytest.mark.parametrize("bandwidth", [1e-30, 1e-9, 1e-3, 0.1, 50])
def test_gate_is_accurate_to_single_precision(variant, bandwidth):
    X = np.linspace(0, 1, 20_000, dtype=np.float32).astype(float)[:, None]
    tree = [(0, 0.5), (-1, 1.0), (-1, 0.0)]
    found = as_core([tree], [bandwidth], 1).predict(padded(X.T))[0]
    # Rounding slope * x is the same as moving x by one unit in its last place.
    allowance = 3e-7 + 6e-8 / max(bandwidth, 1e-3) / 4
    np.testing.assert_allclose(found, twin.leaf_weights(tree, bandwidth, X)[:, 0], atol=allowance)


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize("n_rows", [1, 5, 17, 250, 1031, 8200, KEEP_ROWS + 7])
def test_marginal_likelihood_agrees_with_twin(variant, n_rows, hard):
    rng = np.random.default_rng(n_rows)
    X, trees, bandwidths = random_forest(rng, n_rows, hard)
    weights = (
        rng.exponential(size=n_rows) * (rng.random(n_rows) < 0.9) if n_rows % 2 else np.ones(n_rows)
    )
    f, root = twin.predict(trees, bandwidths, X), np.sqrt(weights)
    y = f + rng.normal(0, 0.2, n_rows)
    shared = Shared(n_rows, np.random.SFC64(1), 0.7)
    link = Link(shared, root * y, 0.2)
    prior = Prior(sigma_mu=0.5)
    forest = Backfitter(link, padded(X.T), padded(root), np.arange(4), 40, prior, 1.0, None)
    forest.set_trees(*twin.flatten(trees), bandwidths)
    Gibbs(shared, [link, forest]).refresh()
    assert max(map(len, trees)) > 15
    for t, (tree, bandwidth) in enumerate(zip(trees, bandwidths, strict=True)):
        Phi = twin.leaf_weights(tree, bandwidth, X)
        r = y - f + Phi @ twin.leaf_values(tree)
        expected = twin.log_marginal(Phi, r, weights, 0.7 / 0.2**2, 40 / 0.5**2)
        assert forest.log_marginal(t) == pytest.approx(expected, abs=1e-3, rel=2e-6)


@pytest.mark.parametrize("n_rows", [37, 1031, KEEP_ROWS + 7])
def test_running_residual_agrees_with_twin(variant, n_rows):
    rng = np.random.default_rng(0)
    X, root = rng.random((n_rows, 3)), rng.random(n_rows)
    y = np.sin(9 * X[:, 0] * X[:, 1]) + rng.normal(0, 0.05, n_rows)
    shared = Shared(n_rows, np.random.SFC64(1))
    link = Link(shared, root * y, 0.05)
    # Rounding is relative to the leaves, so sigma_mu is fixed to keep them of order 1.
    forest = Backfitter(
        link, padded(X.T), padded(root), np.arange(3), 5, Prior(beta=1, sigma_mu=1), 1.0, None
    )
    Gibbs(shared, [link, forest]).run(94)  # the last sweep before the residual is rebuilt
    expected = root * (y - twin.forest_at(forest.get_state(), X))
    np.testing.assert_allclose(link.residual[:n_rows], expected, atol=1e-4)


@pytest.mark.parametrize("name", ["gaussian", "adaptive", "logit", "student"])
def test_draws_do_not_depend_on_how_many_weights_are_kept(name, monkeypatch):
    every = fit_model(name).draws
    for room in (0, 20_000):  # for none of the trees, and for some
        monkeypatch.setattr(rows, "KEEP_BYTES", room)
        np.testing.assert_equal(fresh_model(name).draws, every)


@given(seed=st.integers(0, 2**32), n_rows=st.integers(1, 70), bandwidth=st.floats(0, 10))
def test_leaf_weights_sum_to_one(seed, n_rows, bandwidth):
    rng = np.random.default_rng(seed)
    tree = [(c, v if c >= 0 else 1.0) for c, v in twin.draw_tree(rng, np.ones(3), 1, 0.9, 1.0)]
    X = padded(rng.random((3, n_rows)))
    np.testing.assert_allclose(as_core([tree], [bandwidth], 3).predict(X), 1, atol=1e-6)


def test_trees_stop_at_the_leaf_limit():
    X = np.random.default_rng(0).random((20, 300))
    forest = Forest(X, 100, Prior(gamma=0.5, beta=0, sparse=False), seed=1)  # sizes have no mean
    largest = 0
    for _ in range(2000):
        fit = forest.step(np.zeros(20), 1.0, np.zeros(20))
        largest = max(largest, forest.n_leaves.max())
    assert largest == LEAF_LIMIT
    assert np.isfinite(fit).all()


@pytest.mark.parametrize(
    "columns", [[0, -1], [-1, -1], [5, -1, -1], [-2], [0] * LEAF_LIMIT + [-1] * (LEAF_LIMIT + 1)]
)
def test_malformed_trees_are_refused(columns):
    with pytest.raises(ValueError, match=r"tree|column"):
        Trees(np.array(columns, np.int32), np.zeros(len(columns), np.float32), np.ones((1, 1)), 2)


def test_float_mode_is_restored():
    Forest(np.eye(3), seed=1).step(np.zeros(3), 1.0)
    assert np.float32(1e-38) / np.float32(16) > 0


@pytest.mark.parametrize("sigma", [None, 1e-5])
def test_collinear_leaves_stay_stable_without_noise(variant, sigma):
    df = mixed().assign(y=lambda d: 3.0 * (d["g"] == "u") + d["z"])
    res = quick("y ~ g + z", df, prior=Prior(sigma=sigma), n_burn=3000, n_trees=20)
    assert np.abs(res.predict_draws() - df["y"].to_numpy()).max() < 1e-3
