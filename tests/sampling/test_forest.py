import copy
import pickle

import numpy as np
import pytest

from softbart import Forest, Prior

RNG = np.random.default_rng(0)
X = RNG.random((200, 3))
Y = X[:, 0] - 0.5 + RNG.normal(0, 0.05, 200)


def run(forest, n=200, y=Y, weights=None):
    return np.array([forest.step(y, 0.05, weights) for _ in range(n)])


def test_step_returns_the_prediction_and_state_is_consistent():
    forest = Forest(X, 10, seed=1)
    np.testing.assert_array_equal(run(forest)[-1], forest.predict(X))
    assert forest.split_counts.sum() == (forest.n_leaves - 1).sum()
    probabilities = [(forest.step(Y, 0.1), forest.split_probs)[1] for _ in range(2000)]
    assert np.mean(probabilities, axis=0).argmax() == 0
    assert forest.bandwidths.shape == (10,)
    assert forest.predict(X[:0]).shape == (0,)


def test_response_and_weights_may_change_between_steps():
    forest = Forest(X, 10, seed=1)
    run(forest)
    weights = np.arange(200) % 2
    fit = run(forest, y=np.where(weights, -Y, 1e6), weights=weights)[100:].mean(axis=0)
    assert np.abs(fit + X[:, 0] - 0.5).mean() < 0.03


def test_weights_and_sigma_are_interchangeable():
    one, other = Forest(X, seed=1), Forest(X, seed=1)
    np.testing.assert_array_equal(one.step(Y, 0.1), other.step(Y, 0.2, np.full(200, 4)))


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))]
)
def test_a_copy_continues_identically_and_apart(clone):
    forest = Forest(X, 10, Prior(omega=1.0, learn_mean_bandwidth=True), [0, 0, 1], 1, n_burn=60)
    run(forest, 40)
    twin = clone(forest)
    np.testing.assert_array_equal(twin.split_probs, forest.split_probs)
    np.testing.assert_array_equal(run(forest, 50), run(twin, 50))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: Forest(X * 2), r"within \[0, 1\]"),
        (lambda f: Forest(X[:, 0]), "shape"),
        (lambda f: Forest(X[:0]), "at least one row"),
        (lambda f: Forest(X * np.nan), "NaN"),
        (lambda f: Forest(X, groups=[0, 1]), "groups"),
        (lambda f: f.step(Y[1:], 1), "shape"),
        (lambda f: f.step(Y * np.inf, 1), "infinite"),
        (lambda f: f.step(Y * 1e30, 1), "too extreme"),
        (lambda f: f.step(Y, 0), "sigma"),
        (lambda f: f.step(Y, np.nan), "sigma"),
        (lambda f: f.step(Y, 1, -np.ones(200)), "weights"),
        (lambda f: f.predict(X[:, :2]), "3 columns"),
        (lambda f: f.predict(X - 1), r"within \[0, 1\]"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(call, message):
    forest = Forest(X, seed=1)
    with pytest.raises(ValueError, match=message):
        call(forest)
    np.testing.assert_array_equal(forest.step(Y, 1), Forest(X, seed=1).step(Y, 1))


def test_sigma_far_below_the_noise_gives_a_fit_or_a_clear_error():
    forest, fit = Forest(X.round(1), seed=1), np.zeros(200)
    try:
        for _ in range(300):
            fit = forest.step(Y, 1e-5)
    except FloatingPointError as error:
        assert "Raise sigma" in str(error)
    assert np.abs(fit).max() < 100
    np.testing.assert_array_equal(forest.predict(X.round(1)), fit)
