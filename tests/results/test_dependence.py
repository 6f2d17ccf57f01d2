import io
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import softbart
from tests.helpers import LONG, MODELS, assert_mean, fit_model, mixed, quick, trials_of


def brute_force(res, df, frame, kind="mean"):
    """As (chain, draw, row of the frame, row of the data)."""
    points = frame.drop(
        columns=["mean", "lower", "upper", "outcome"], errors="ignore"
    ).drop_duplicates()
    each = [res.predict_draws(df.assign(**point), kind) for point in points.to_dict("records")]
    return np.concatenate([np.moveaxis(d.reshape(*d.shape[:3], -1), 3, 2) for d in each], axis=2)


@pytest.mark.parametrize("kind", ["mean", "link"])
@pytest.mark.parametrize("model", MODELS)
def test_partial_dependence_equals_brute_force(model, kind):
    res, df = fit_model(model), mixed()
    for names in ("a", "b", "g", "z", ["a", "g"], ["b", "a"]):
        if not set(names) <= set(res._design.variables):
            continue
        found = res.partial_dependence(names, 3, alpha=0.1, kind=kind, ice=120)
        expected = brute_force(res, df, found.frame, kind)
        np.testing.assert_allclose(
            found.draws, np.average(expected, 3, trials_of(model)), 2e-5, 3e-5
        )
        np.testing.assert_allclose(found.ice, expected.mean(axis=(0, 1)).T, 2e-5, 3e-5)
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


@pytest.mark.parametrize("kind", ["mean", "link"])
@pytest.mark.parametrize("model", MODELS)
def test_effects_by_subgroup_with_survey_weights_equal_brute_force(model, kind):
    res, df = fit_model(model), mixed().assign(old=np.arange(120) % 3 == 0, w=np.arange(120) % 5)
    options = {"kind": kind, "data": df, "by": "old", "weights": "w"}
    found, curve = (
        res.get_margeff("g", at={"a": 0.3}, **options),
        res.partial_dependence("a", [0.3], **options),
    )
    assert found.names[0][:2] == ("g[T.v]", False)
    assert curve.frame["old"].unique().tolist() == [False, True]

    def average(old, **values):
        rows = df[df["old"] == old].assign(a=0.3, **values)
        return np.average(res.predict_draws(rows, kind), 2, rows["w"])

    contrasts = [average(old, g=g) - average(old, g="u") for g in "vw" for old in (False, True)]
    for draws, expected in (
        (found.draws, contrasts),
        (curve.draws, [average(False), average(True)]),
    ):
        np.testing.assert_allclose(draws, np.stack(expected, 2).reshape(draws.shape), 1e-4, 1e-4)
    curve.plot().savefig(io.BytesIO(), dpi=30)


@pytest.mark.parametrize("model", MODELS)
def test_slope_equals_brute_force(model):
    res, df = fit_model(model), mixed()
    step = df["a"].std(ddof=0) / 4 if res._design.forests else 1e-4  # or else it is linear
    low, high = ((df["a"] + by).clip(df["a"].min(), df["a"].max()) for by in (-step, step))
    change = res.predict_draws(df.assign(a=high)) - res.predict_draws(df.assign(a=low))
    expected = np.einsum(
        "cdr...,r->cd...", change, trials_of(model) / trials_of(model).sum() / (high - low)
    )
    found = res.get_margeff("a").draws
    np.testing.assert_allclose(found, expected.reshape(found.shape), 1e-4, 1e-4)


def test_at_with_several_values_adds_a_level():
    df = mixed(400).assign(y=lambda d: d["y"] + 4 * d["a"] * d["z"])
    table = quick("y ~ .", df, **LONG).get_margeff("a", at={"z": [0, 1]}).summary_frame()
    assert list(table.index) == [("a", 0), ("a", 1)]
    assert np.diff(table["mean"])[0] == pytest.approx(4, abs=0.4)


@pytest.mark.parametrize("bare", [False, True])
def test_other_rows_keep_the_fits_levels(bare):
    df = mixed().assign(z=lambda d: d["z"] == 1)
    quick("y ~ .", df).save("model", remove_data=bare)
    res, rows = softbart.load("model"), df[df["z"] & (df["g"] == "w")]
    table = res.get_margeff(["g", "z"], data=rows).summary_frame()
    assert list(table.index) == ["g[T.v]", "g[T.w]", "z[T.True]"]
    assert table["mean"].iloc[2] == pytest.approx(
        (res.predict(rows) - res.predict(rows.assign(z=False))).mean(), abs=1e-5
    )


@pytest.mark.parametrize("far", [9999, -9999, 30])
def test_one_far_value_leaves_the_step_of_a_slope_alone(far):
    df = mixed(400)
    end = df["a"].idxmax() if far > 0 else df["a"].idxmin()  # so the ranks, and the fit, stay
    slopes = [
        quick("y ~ .", d).get_margeff("a").draws.mean()
        for d in (df, df.assign(a=df["a"].mask(df.index == end, far)))
    ]
    assert slopes[1] == pytest.approx(slopes[0], rel=0.02)


def test_interval_that_ends_at_zero_comes_with_the_share_of_zeros():
    res = quick("y ~ .", softbart.datasets.friedman(200, 40, seed=1), **LONG)
    table = res.get_margeff().summary_frame()
    np.testing.assert_allclose(
        table["share_zero"], 1 - res.inclusion()["probability"][table.index], atol=2e-3
    )
    assert "P(zero)" in str(res.get_margeff())
    assert "share_zero" not in res.get_margeff("x4").summary_frame()


@pytest.mark.parametrize(
    ("response", "undo", "options"),
    [
        ("log(y)", np.exp, {}),
        ("log(y)", np.exp, {"scale": "a"}),
        ("np.log10(y + 2)", lambda x: 10**x - 2, {}),
        ("log1p(y / 3)", lambda x: 3 * np.expm1(x), {"weights": "w"}),
        ("sqrt(y)", lambda x: np.maximum(x, 0) ** 2, {}),
        ("I(-y^0.25)", lambda x: np.minimum(x, 0) ** 4, {}),
        ("qlogis(y / 100)", lambda x: 100 / (1 + np.exp(-x)), {}),
    ],
)
def test_original_scale_has_the_mean_and_quantiles_of_new_observations(response, undo, options):
    df = mixed().assign(y=lambda d: np.exp(d["y"] / 2), w=lambda d: 1 + d["z"])
    res, new = quick(f"{response} ~ a + g", df, **options), df[:1]
    simulated = undo(res.predict_draws(new.iloc[[0] * 2000], "response")).ravel()
    table = res.get_prediction(new, "original").summary_frame(0.2).iloc[0]
    assert_mean(simulated, table["mean"])
    assert_mean(simulated < table["obs_ci_lower"], 0.1)
    assert_mean(simulated < table["obs_ci_upper"], 0.9)
    curve = res.partial_dependence("a", [0.5], kind="original").frame["mean"][0]
    assert curve == pytest.approx(res.predict(df.assign(a=0.5), "original").mean(), rel=1e-5)


@pytest.mark.parametrize(
    "ask",
    [
        lambda res, rows: res.predict(rows, "original"),
        lambda res, rows: res.predict_draws(rows, "original"),
        lambda res, rows: res.get_prediction(rows, "original").summary_frame(),
        lambda res, rows: res.get_margeff("a", kind="original", data=rows),
        lambda res, rows: res.partial_dependence("a", 3, forest="scale", data=rows),
    ],
)
def test_what_depends_on_the_noise_warns_once_of_rows_without_weights(ask):
    df = mixed().assign(y=lambda d: np.exp(d["y"]), w=100.0)
    res = quick("log(y) ~ a + g", df, weights="w", scale="a")
    with pytest.warns(softbart.DataWarning, match="new rows have none") as caught:
        ask(res, df.drop(columns="w"))
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        ask(res, df)
        res.predict(df.drop(columns="w"))


@pytest.mark.parametrize("at", ["mean", "median"])
def test_survey_weights_count_in_the_centre_that_effects_are_taken_at(at):
    res, df = fit_model("gaussian"), mixed()
    weights = np.where(df["a"] > 0.7, 9, 1)
    repeated = df.loc[df.index.repeat(weights)]
    centre = repeated[["a", "b", "z"]].agg(at).to_dict()
    np.testing.assert_allclose(
        res.get_margeff("a", at=at, weights=weights).draws,
        res.get_margeff("a", at=centre, data=repeated).draws,
        atol=1e-4,
    )


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("I(1 / b) ~ a", "auto", "cannot undo"),
        ("log(b) ~ a", "student", "student"),
        ("I(b > 1) ~ a", "auto", "probit"),
    ],
)
def test_original_scale_that_has_no_mean_is_refused(formula, family, message):
    with pytest.raises(ValueError, match=message):
        quick(formula, mixed(), family=family).predict(kind="original")


def test_every_average_has_the_table_and_draws_of_estimates():
    res, lifetimes = fit_model("gaussian"), fit_model("cox")
    views = res.get_margeff(), res.partial_dependence("a", 3), lifetimes.survival(mixed()[:2], [1])
    for view in views:
        assert isinstance(view, type(res.effects()))
        assert len(view.table(5)) == len(view.frame) == view.draws.shape[2] == len(view.precision)
