import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.helpers import MODELS, fit_model, mixed, quick


def brute_force(res, df, frame, kind="mean"):
    points = frame.drop(columns=["mean", "lower", "upper"]).to_dict("records")
    return np.stack([res.predict_draws(df.assign(**point), kind) for point in points], axis=2)


@pytest.mark.parametrize("kind", ["mean", "link"])
@pytest.mark.parametrize("model", MODELS)
def test_partial_dependence_equals_brute_force(model, kind):
    res, df = fit_model(model), mixed()
    for names in ("a", "b", "g", "z", ["a", "g"], ["b", "a"]):
        found = res.partial_dependence(names, 3, alpha=0.1, kind=kind, ice=120)
        expected = brute_force(res, df, found.frame, kind)
        np.testing.assert_allclose(found.draws, expected.mean(axis=3), atol=3e-5)
        np.testing.assert_allclose(found.ice, expected.mean(axis=(0, 1)).T, atol=3e-5)
        np.testing.assert_allclose(
            found.frame["lower"], np.quantile(found.draws, 0.05, axis=(0, 1))
        )


@pytest.mark.parametrize("formula", ["y ~ log(b) + I(b^2) + a", "y ~ I(a/b) + b + g"])
def test_grid_is_in_the_variables_own_units(formula):
    df = mixed()
    df.loc[:9, "b"] = np.nan
    res = quick(formula, df)
    found = res.partial_dependence("b", [0.5, 2, 4])
    assert found.frame["b"].tolist() == [0.5, 2, 4]
    np.testing.assert_allclose(
        found.draws, brute_force(res, df, found.frame).mean(axis=3), atol=3e-5
    )
    default = res.partial_dependence("b").frame["b"]
    assert (default.min(), default.max(), len(default)) == (df["b"].min(), df["b"].max(), 50)


def test_date_grid_and_other_rows():
    df = mixed().assign(t=pd.date_range("2021-01-01", periods=120, tz="Asia/Tokyo"))
    res = quick("y ~ .", df)
    found = res.partial_dependence("t", ["2021-01-15", "2021-03-01"], data=df[:30])
    assert found.frame["t"][0] == pd.Timestamp("2021-01-15", tz="Asia/Tokyo")
    expected = brute_force(res, df[:30], found.frame).mean(axis=3)
    np.testing.assert_allclose(found.draws, expected, atol=3e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("aa",), "Did you mean 'a'"),
        (("y",), "not a variable"),
        ((["a", "a"],), "two different"),
        (("g", ["q"]), "no level 'q'"),
        (("a", []), "grid"),
        (("a", [np.nan]), "missing"),
        (("a", None, 1.5), "alpha"),
    ],
)
def test_bad_request_names_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit_model("gaussian").partial_dependence(*arguments)


def test_marginal_effects_agree_with_ols_on_linear_data():
    rng = np.random.default_rng(0)
    df = mixed(1000).assign(b=rng.normal(50, 10, 1000), k=rng.integers(0, 5, 1000))
    df["y"] = (
        3 * df.a - 0.1 * df.b + df.z + 0.4 * df.k + 2 * (df.g == "v") + rng.normal(0, 0.5, 1000)
    )
    res = quick("y ~ .", df, n_chains=4, n_burn=1000, n_draws=200, thin=5)
    found, ols = res.get_margeff().summary_frame(), smf.ols("y ~ a + b + z + g + k", df).fit()
    assert list(found.index) == ["a", "b", "z", "g[T.v]", "g[T.w]", "k"]
    assert (abs(found["mean"] - ols.params[found.index]) < 2 * found["sd"]).all()
    np.testing.assert_allclose(found["mean"], ols.params[found.index], rtol=0.1, atol=0.02)


def test_probit_effects_are_differences_of_probabilities():
    res, df = fit_model("probit"), mixed()
    effects = res.get_margeff(["g", "z"]).summary_frame()["mean"]
    for name, (column, low, high) in {"g[T.v]": ("g", "u", "v"), "z": ("z", 0, 1)}.items():
        change = res.predict(df.assign(**{column: high})) - res.predict(df.assign(**{column: low}))
        assert effects[name] == pytest.approx(change.mean(), abs=1e-5)
