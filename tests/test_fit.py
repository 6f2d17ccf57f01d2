import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import softbart
from softbart import Prior
from softbart.datasets import friedman
from tests.helpers import MODELS, SHORT, fit_model, mixed, quick


def test_friedman_is_recovered_with_honest_intervals():
    errors, covered, false = [], [], 0
    for seed in range(5):
        res = quick(
            "y ~ .", friedman(250, 100, 1, seed), n_chains=4, n_burn=2500, n_draws=500, thin=5
        )
        new = friedman(1000, 100, 0, 100 + seed)
        table = res.get_prediction(new).summary_frame()
        errors.append(np.sqrt(np.mean((table["mean"] - new["y"]) ** 2)))
        covered.append(new["y"].between(table["mean_ci_lower"], table["mean_ci_upper"]).mean())
        assert res.selected()[:5] == ["x1", "x2", "x3", "x4", "x5"]
        assert res.interactions().index[0] == ("x1", "x2")
        false += len(res.selected()) - 5
    assert np.mean(errors) <= 0.6
    assert np.mean(covered) >= 0.92
    assert false <= 1


def test_healthy_default_fit_is_silent(capfd):
    with warnings.catch_warnings(action="error"):
        res = softbart.fit("y ~ .", mixed(), seed=1)
        res.summary()
    assert capfd.readouterr() == ("", "")
    assert res.draws["sigma"].shape == (4, 500)


def test_progress_bar_shows_on_request(capfd):
    quick("y ~ .", mixed(), progress=True)
    assert "sweep" in capfd.readouterr().err


@pytest.mark.parametrize("name", MODELS)
def test_draws_do_not_depend_on_n_jobs(name):
    one, three = (fit_model(name, n_chains=3, n_jobs=n).predict_draws() for n in (1, 3))
    np.testing.assert_array_equal(one, three)
    assert not np.array_equal(one[0], one[1])


def test_threads_that_share_rows_give_the_same_draws():
    df = friedman(45_000, 5, seed=1)
    options = {"n_chains": 1, "n_burn": 10, "n_draws": 10, "n_trees": 10}
    one, two = (quick("y ~ .", df, n_jobs=n, **options).predict_draws(df[:9]) for n in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_global_random_state_is_untouched_and_the_seed_is_kept():
    before = np.random.get_state()  # noqa: NPY002
    res = quick("y ~ .", mixed(), seed=None)
    res.predict_draws(kind="response")
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
    assert quick("y ~ .", mixed(), seed=res.seed).params.equals(res.params)
    assert not quick("y ~ .", mixed(), seed=None).params.equals(res.params)


@pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")
def test_formula_and_array_interfaces_agree():
    df = friedman(60, 5, seed=1)
    X, expected = df.drop(columns="y"), quick("y ~ .", df).predict(df)
    for model, new in [
        (softbart.SoftBART.from_formula("y ~ .", df), df),
        (softbart.SoftBART(df["y"], X), X),
        (softbart.SoftBART(df["y"].to_numpy(), X.to_numpy()), X.to_numpy()),
    ]:
        pd.testing.assert_series_equal(model.fit(**SHORT).predict(new), expected)
    with pytest.raises(ValueError, match="5 columns"):
        model.fit(**SHORT).predict(np.zeros((2, 4)))
    with pytest.raises(ValueError, match="contains the response"):
        softbart.SoftBART(df["y"], df)
    with pytest.raises(ValueError, match="each of the 60 rows"):
        softbart.SoftBART(np.arange(5), X)


@settings(max_examples=10)
@given(power=st.floats(0.2, 5), shift=st.floats(-100, 100))
def test_increasing_transform_leaves_fit_unchanged(power, shift):
    df = mixed()
    changed = quick("y ~ .", df.assign(b=(1 + df["b"]) ** power + shift))
    pd.testing.assert_series_equal(changed.fittedvalues, quick("y ~ .", df).fittedvalues)


@settings(max_examples=10)
@given(exponent=st.floats(-200, 200), shift=st.floats(-10, 10))
def test_rescaling_the_response_rescales_the_results(exponent, shift):
    df, scale = mixed(), 10.0**exponent
    plain, scaled = quick("y ~ .", df), quick("y ~ .", df.assign(y=(df["y"] + shift) * scale))
    np.testing.assert_allclose(scaled.fittedvalues / scale - shift, plain.fittedvalues, atol=1e-9)
    np.testing.assert_allclose(scaled.bse / scale, plain.bse)


def test_grouping_keeps_a_noise_factor_out():
    grouped, separate = [], []
    for seed in range(3):
        df = friedman(250, 15, seed=seed)
        levels = pd.Series(np.random.default_rng(seed).integers(0, 30, 250), dtype="category")
        dummies = pd.get_dummies(levels, prefix="g", dtype=float)
        long = {"n_chains": 4, "n_burn": 2000, "n_draws": 400, "thin": 5}
        grouped.append(
            quick("y ~ .", df.assign(g=levels), **long).inclusion().loc["g", "probability"]
        )
        trees = quick("y ~ .", df.join(dummies), **long)._posterior.forests("main")[0].trees
        separate.append(np.logical_or.reduceat(trees.columns >= 15, trees.starts[:-1:50]).mean())
    assert np.mean(grouped) < np.mean(separate) / 3


def test_fixed_parts_of_the_prior_stay_fixed():
    prior = Prior(sigma=0.4, sigma_mu=0.3, concentration=2, learn_bandwidth=False, bandwidth=0.05)
    draws = quick("y ~ .", mixed(), prior=prior).draws
    for name, value in {
        "sigma": 0.4,
        "sigma_mu": 0.3,
        "concentration": 2,
        "bandwidth": 0.05,
    }.items():
        np.testing.assert_allclose(draws[name], value)


def test_hard_gates_give_steps():
    res = quick("y ~ a", mixed(), prior=Prior.dart(), n_trees=2)
    assert len(np.unique(res.predict_draws({"a": np.linspace(0, 1, 500)})[0, 0])) < 30


def test_user_groups_are_reported_together():
    res = quick("y ~ .", mixed(), prior=Prior(groups={"ab": ["a", "b"]}, omega=1.0))
    by_term, by_group = res.inclusion(), res.inclusion(by="group")
    assert set(by_group.index) == {"ab", "z", "g"}
    assert by_group.loc["ab", "share"] == pytest.approx(by_term.loc[["a", "b"], "share"].sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_trees": 0}, "n_trees"),
        ({"n_trees": 2.5}, "n_trees"),
        ({"n_chains": 0}, "n_chains"),
        ({"n_burn": -1}, "n_burn"),
        ({"n_draws": True}, "n_draws"),
        ({"n_draws": 10**8}, "memory"),
        ({"thin": 0}, "thin"),
        ({"eta": 0}, "eta"),
        ({"eta": float("nan")}, "eta"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"progress": "yes"}, "progress"),
        ({"family": "tweedie"}, "family"),
        ({"missing": "mean"}, "missing"),
        ({"prior": {"gamma": 0.5}}, "prior"),
        ({"prior": Prior(groups={"x": ["aa"]})}, "'aa'.*Did you mean 'a'"),
        ({"prior": Prior(expected_predictors=9)}, "expected_predictors"),
        ({"prior": Prior(sigma=1e-30)}, "sigma"),
        ({"num_tree": 20}, "n_trees"),
        ({"ntree": 20}, "n_trees"),
        ({"num_burn": 20}, "n_burn"),
        ({"nskip": 20}, "n_burn"),
        ({"num_save": 20}, "n_draws"),
        ({"ndpost": 20}, "n_draws"),
        ({"n_tree": 20}, "Did you mean 'n_trees'"),
    ],
)
def test_impossible_argument_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        quick("y ~ .", mixed(), **options)


@pytest.mark.parametrize(
    "fields",
    [
        {"gamma": 1}, {"beta": -1}, {"sigma_mu_scale": 0}, {"sigma_mu": -1},
        {"sigma_scale": np.inf},
        {"sigma": "1"}, {"gate": "medium"}, {"bandwidth": 0}, {"learn_bandwidth": 1}, {"xi": -1},
        {"learn_mean_bandwidth": True, "gate": "hard"}, {"sparse": None}, {"concentration": 0},
        {"expected_predictors": 1}, {"concentration": 1, "expected_predictors": 3}, {"omega": 0},
        {"groups": {"a": "x1"}}, {"groups": {"a": ["x"], "b": ["x"]}}, {"scaling": "log"},
    ],
)  # fmt: skip
def test_impossible_prior_is_named(fields):
    with pytest.raises((TypeError, ValueError), match=next(iter(fields))):
        Prior(**fields)


def test_import_loads_no_heavy_library():
    code = (
        "import softbart, sys; print({'matplotlib', 'sklearn', 'statsmodels'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_no_chain_misses_a_signal_that_no_single_split_shows():
    rng = np.random.default_rng(0)
    x = rng.random(500)
    burst = np.exp(-(((x - 0.5) / 0.06) ** 2)) * np.sin(90 * (x - 0.5))
    data = {"x": x, "y": burst + rng.normal(0, 0.1, 500)}
    sigma = quick("y ~ x", data, n_chains=16, n_burn=2500).draws["sigma"]
    assert sigma.mean(axis=1).max() < 0.13  # a chain that fits a constant has 0.22
