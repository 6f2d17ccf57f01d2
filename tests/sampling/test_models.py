import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import ndtr
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from softbart import DataWarning, Prior, datasets
from softbart._core.chain import Gibbs
from softbart.sampling.chain import Chain
from softbart.sampling.problem import Problem
from tests.helpers import LONG, Z_LIMIT, mixed, quick


@pytest.mark.parametrize(
    ("convert", "event"),
    [
        (lambda y: y, "True"),
        (lambda y: y.astype(int), "1"),
        (lambda y: y.astype(float), "1"),
        (lambda y: y.astype("boolean"), "True"),
        (lambda y: y.map({False: "no", True: "Yes"}), "Yes"),
        (lambda y: pd.Categorical(y.map({False: "z", True: "a"}), ["unused", "z", "a"]), "a"),
    ],
)
def test_binary_response_is_probit_for_its_second_level(convert, event):
    df = datasets.binary(100, 3, seed=1)
    res = quick("y ~ .", df.assign(y=convert(df["y"])))
    assert (res.family, res.event) == ("probit", event)
    assert f"P(y = {event})" in str(res.summary())
    pd.testing.assert_series_equal(res.predict(df), quick("y ~ .", df).predict(df))
    assert quick("y ~ .", df.assign(y=convert(df["y"])), family="gaussian").family == "gaussian"


def test_probit_beats_logistic_regression_and_is_calibrated():
    df, new = datasets.binary(1500, seed=1), datasets.binary(4000, seed=2)
    res = quick("y ~ .", df, **LONG)
    p = res.predict(new)
    logistic = LogisticRegression().fit(df.iloc[:, 1:], df["y"]).predict_proba(new.iloc[:, 1:])
    assert log_loss(new["y"], p) < log_loss(new["y"], logistic) - 0.1
    for _, rows in new.groupby(pd.qcut(p, 5), observed=True):
        mean = p[rows.index].mean()  # it errs by the training rows' noise as well as the new rows'
        error = np.sqrt(mean * (1 - mean) * 5 * (1 / len(new) + 1 / len(df)))
        assert abs(rows["y"].mean() - mean) < Z_LIMIT * error
    np.testing.assert_allclose(ndtr(res.predict_draws(new[:5], "link")), res.predict_draws(new[:5]))
    assert set(np.unique(res.predict_draws(new[:5], "response"))) == {0, 1}


def test_probit_stays_finite_in_the_tails():
    x = np.linspace(0, 1, 2000)
    separated = quick("y ~ x", {"x": x[::10], "y": x[::10] > 0.5}, **LONG)
    rare = quick("y ~ x", {"x": x, "y": np.isin(np.arange(2000), [5, 900, 1500])}, **LONG)
    far = quick("y ~ x + offset(z)", {"x": x, "y": x > 0.5, "z": 2000 * (0.5 - x)})
    for res in (separated, rare, far):
        assert np.isfinite(res.predict_draws(kind="link")).all()
        assert np.isfinite(res.draws["loglike"]).all()
    assert separated.predict({"x": [0.1, 0.9]}).round(2).tolist() == [0, 1]
    assert 0.0003 < rare.fittedvalues.mean() < 0.005


def test_common_factor_of_the_weights_changes_only_sigma():
    df = mixed()
    one, other = (quick("y ~ a + g", df, weights=df["b"] * c) for c in (1, 7e5))
    pd.testing.assert_series_equal(one.fittedvalues, other.fittedvalues)
    np.testing.assert_allclose(other.params, one.params * np.sqrt(7e5))


def test_zero_weight_is_the_same_as_leaving_the_row_out():
    df = mixed().assign(w=[0] * 20 + [1] * 100)
    df.loc[:19, "y"] = 1e9
    res = quick("y ~ .", df, weights="w")
    assert res.nobs == 120
    assert "w" not in res.inclusion().index
    pd.testing.assert_series_equal(res.fittedvalues, quick("y ~ . - w", df[20:]).predict(df))


def test_sigma_and_intervals_follow_the_weights_as_in_wls():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"x": rng.random(600), "w": rng.choice([1.0, 25.0], 600)})
    df["y"] = 3 * df["x"] + rng.normal(size=600) * 2 / np.sqrt(df["w"])
    res = quick("y ~ x", df, weights="w", **LONG)
    wls = smf.wls("y ~ x", df, weights=df["w"]).fit()
    assert res.params["sigma"] == pytest.approx(np.sqrt(wls.scale), abs=res.bse["sigma"])
    new = pd.DataFrame({"x": 0.5, "w": [1, 4, 0]})
    width = np.diff(res.get_prediction(new).conf_int(obs=True))[:, 0]
    np.testing.assert_allclose(width, [3.92 * 2, 3.92, np.inf], rtol=0.1)
    with pytest.warns(DataWarning, match="weights="):
        res.get_prediction(new[["x"]]).summary_frame()


def test_offset_is_added_at_fit_and_at_prediction():
    df = mixed().assign(o=np.arange(120) * 8.0)
    res = quick("y ~ . + offset(o)", df.assign(y=df["y"] + df["o"]))
    plain = quick("y ~ . - o", df)
    np.testing.assert_allclose(res.predict(df.assign(o=5)), plain.predict(df) + 5, atol=1e-6)


def confounded(n, seed):
    rng = np.random.default_rng(seed)
    df = datasets.friedman(n, 5, seed=seed)
    df["z"] = 3 * df["x4"] + np.sin(3 * df["x1"]) + rng.normal(0, 0.3, n)
    return df.assign(y=df["y"] + 1.5 * df["z"])


def test_linear_coefficient_mixes_although_it_trades_off_with_the_trees():
    res = quick(
        "y ~ .", confounded(500, 1), linear="z", n_chains=4, n_burn=2500, n_draws=500, thin=5
    )
    assert res.diagnostics().loc["z", "ess_bulk"] >= 200
    assert abs(res.params["z"] - 1.5) < Z_LIMIT * res.bse["z"]


def test_linear_coefficients_are_in_original_units():
    rng = np.random.default_rng(1)
    df = mixed(400).assign(tiny=rng.normal(0, 1e-3, 400), huge=rng.normal(5e3, 1e3, 400))
    df["y"] += 500 * df["tiny"] - 2e-3 * df["huge"]
    res = quick("y ~ .", df, linear="tiny + huge + g", **LONG)
    ols = smf.ols("y ~ a + np.log(b) + z + tiny + huge + g", df).fit()
    names = ["tiny", "huge", "g[T.v]", "g[T.w]"]
    assert list(res.params.index) == ["sigma", *names]
    assert (abs(res.params - ols.params)[names] < ols.bse[names]).all()
    np.testing.assert_allclose(res.bse[names], ols.bse[names], rtol=0.2)
    assert (res.conf_int()[0] < res.params).all()
    assert set(res.inclusion().index) == {"a", "b", "z"}
    effects = res.get_margeff().summary_frame()
    np.testing.assert_allclose(effects.loc[names, "mean"], res.params[names], rtol=1e-6)


def test_linear_terms_in_a_probit_model():
    rng = np.random.default_rng(2)
    df = pd.DataFrame({"x": rng.random(1500), "z": rng.normal(0, 100, 1500)})
    df["y"] = np.sin(6 * df["x"]) + 0.008 * df["z"] > rng.normal(size=1500)
    res = quick("y ~ .", df, linear="z", **LONG)
    assert list(res.params.index) == ["z"]
    assert abs(res.params["z"] - 0.008) < Z_LIMIT * res.bse["z"] < 0.003


@pytest.mark.parametrize("recode", [lambda z: z, lambda z: z.map({0: "control", 1: "drug"})])
def test_varying_coefficient_finds_the_effect_and_its_modifier(recode):
    df = datasets.treatment(1500, sigma=0.5, seed=3)
    df["z"] = recode(df["z"])
    res = quick("y ~ .", df, varying="z", **LONG)
    effects = res.coefficient(df.drop(columns=["y", "z"])).summary_frame()
    average, truth = res.get_margeff("z").summary_frame().iloc[0], 1 + 2 * df["x3"]
    assert abs(average["mean"] - truth.mean()) < Z_LIMIT * average["sd"] < 0.25
    assert average["mean"] == pytest.approx(effects["mean"].mean(), abs=1e-5)
    assert f"{average['mean']:.3f}"[:-1] in str(res.summary())
    assert np.sqrt(np.mean((effects["mean"] - truth) ** 2)) < 0.15
    assert res.inclusion("varying").index[0] == "x3"


def test_varying_coefficient_is_per_unit_of_a_numeric_term():
    df = datasets.treatment(800, sigma=0.3, seed=3)
    res = quick("y ~ .", df.assign(z=1000 + 50 * df["z"]), varying="z", **LONG)
    assert res.coefficient().predicted_mean.mean() == pytest.approx(2 / 50, rel=0.1)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("g ~ .", {"family": "probit"}, "3 levels: 'u', 'v', 'w'"),
        ("I(a > 2) ~ .", {}, "only one class"),
        ("y ~ .", {"family": "probit"}, "needs two"),
        ("z ~ a", {"weights": "b"}, "no weights"),
        ("z ~ a", {"eta": 0.5}, "no eta"),
        ("z ~ a", {"prior": Prior(sigma=2)}, "sigma = 1"),
        ("y ~ .", {"weights": -np.ones(120)}, "negative"),
        ("y ~ .", {"weights": np.full(120, np.nan)}, "missing"),
        ("y ~ .", {"weights": np.zeros(120)}, "weight zero"),
        ("y ~ .", {"weights": np.r_[1e12, np.ones(119)]}, "Cap the weights"),
        ("y ~ .", {"weights": np.ones(3)}, "each of the 120"),
        ("y ~ .", {"weights": pd.Series(1.0, range(1, 121))}, "index"),
        ("y ~ .", {"linear": "b + z + I(2 * z)"}, r"terms 'z', 'I\(2 \* z\)' are collinear"),
        ("y ~ .", {"linear": "I(0 * z)"}, "constant"),
        ("y ~ .", {"linear": "(a + z)^2"}, r"I\(z\^2\)"),
        ("y ~ a + z", {"linear": "z"}, "both"),
        ("y ~ .", {"linear": "z", "varying": "z"}, "both"),
        ("y ~ .", {"varying": "g"}, "two levels"),
        ("y ~ .", {"varying": "a + z"}, "single term"),
    ],
)
def test_unsupported_model_is_refused_with_the_reason(formula, options, message):
    with pytest.raises(ValueError, match=message):
        quick(formula, mixed(), **options)


def test_joint_draw_runs_with_more_leaves_than_it_can_hold():
    res = quick("y ~ .", confounded(100, 1), linear="z", n_trees=500, n_burn=10, n_draws=1)
    problem = Problem.build(res._posterior.model, res._fitted.sample)
    chain = Chain(problem, res._posterior.record.schedule, 0, res._posterior.record.traces[0])
    before = chain.steps["main"].get_state()["values"]
    chain.shared.sweep = 0
    Gibbs(chain.shared, [chain.steps["joint"]]).run(1)
    assert 900 < np.sum(chain.steps["main"].get_state()["values"] != before) < 1024
