import numpy as np
import pandas as pd
import pytest

from softbart import DataWarning, Prior
from softbart.datasets import friedman
from tests.helpers import LONG, Z_LIMIT, fit_model, mixed, quick


def fanning(n, seed):
    """The noise s.d. grows from 0.2 to 2 along x."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"x": rng.random(n), "u": rng.random(n), "v": rng.random(n)})
    return df.assign(y=3 * df["u"] + 0.2 * 10 ** df["x"] * rng.normal(size=n))


def test_student_learns_its_degrees_of_freedom_and_scale():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"x": rng.random(2000)})
    res = quick(
        "y ~ x", df.assign(y=5 * df["x"] + 0.3 * rng.standard_t(3, 2000)), family="student", **LONG
    )
    assert (abs(res.params - [0.3, 3]) < Z_LIMIT * res.bse).all()
    assert (res.bse < [0.02, 0.4]).all()


def test_student_ignores_a_slipped_decimal_point():
    df, new = friedman(300, 8, seed=1), friedman(500, 8, 0, seed=2)
    spoiled = df.assign(y=df["y"] * np.where(df.index == 41, 10, 1))
    errors = [
        np.std(quick("y ~ .", data, family=family, **LONG).predict(new) - new["y"])
        for data, family in ((df, "gaussian"), (spoiled, "student"), (spoiled, "gaussian"))
    ]
    assert errors[1] < 1.25 * errors[0] < errors[2] / 2


@pytest.mark.parametrize("family", ["gaussian", "student"])
def test_scale_forest_finds_the_noise_and_its_cause(family):
    res, new = quick("y ~ .", fanning(1500, 1), scale=".", family=family, **LONG), fanning(3000, 2)
    found = res.noise(new).summary_frame()
    assert list(found) == ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
    assert np.abs(np.log(found["mean"] / (0.2 * 10 ** new["x"]))).mean() < 0.08
    assert res.params["sigma"] == pytest.approx(0.2 * 10**0.5, rel=0.1)
    assert res.inclusion("scale").index[0] == "x"
    curve = res.partial_dependence("x", [0.1, 0.9], forest="scale").frame["mean"]
    np.testing.assert_allclose(curve, 0.2 * 10 ** np.array([0.1, 0.9]), rtol=0.15)
    ends = res.get_prediction(new).conf_int(obs=True, alpha=0.1)
    covered = new["y"].between(*ends.T).groupby(pd.qcut(new["x"], 3), observed=True).mean()
    assert covered.between(0.86, 0.94).all()


def test_dot_in_scale_is_the_predictors_of_the_mean():
    res = quick("y ~ . - b", mixed(), scale=". - g", linear="z")
    assert set(res.inclusion("scale").index) == {"a", "z"}
    assert set(res.inclusion().index) == {"a", "g"}
    assert len(res.noise(mixed()[["a", "z"]]).summary_frame()) == 120


def test_responses_that_are_fitted_exactly_leave_the_scale_finite():
    df = fanning(300, 1)
    res = quick("y ~ .", df.assign(y=df["y"] * (df["x"] > 0.5)), scale=".", **LONG)
    assert np.isfinite(res.get_prediction().summary_frame()).all(axis=None)


def test_log_predictive_of_incomplete_rows():
    res, new = fit_model("weighted"), mixed()[:3].assign(y=[1, np.nan, 2])
    assert res.log_predictive(new).isna().tolist() == [False, True, False]
    with pytest.raises(ValueError, match="lacks the column 'y'"):
        res.log_predictive(new.drop(columns="y"))
    with pytest.warns(DataWarning, match="weights="):
        quick("y ~ a", mixed(), weights="b").log_predictive(new.drop(columns="b"))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("z ~ a", {"scale": "a"}, "scale= does not go with the probit"),
        ("y ~ a", {"scale": "a", "eta": 0.5}, "scale= does not go with eta"),
        ("y ~ a", {"scale": "a", "prior": Prior(sigma=1)}, "fixed sigma"),
        ("y ~ a", {"family": "student", "eta": 0.5}, "student family takes no eta"),
        ("y ~ a", {"scale": "y"}, "cannot use the response"),
        ("y ~ a", {"scale": "aa"}, "Did you mean 'a'"),
        ("y ~ a", {"scale": "I(0 * b)"}, "No predictor is left for scale"),
        ("y ~ a", {"scale": "offset(b)"}, "without offsets"),
    ],
)
def test_unsupported_combination_is_named(formula, options, message):
    with pytest.raises(ValueError, match=message):
        quick(formula, mixed(), **options)
