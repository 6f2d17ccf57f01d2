import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import softbart
from tests.helpers import LONG, SHORT, Z_LIMIT, fit_model, mixed, quick

DF = mixed().set_axis(range(100, 220)).assign(k=np.arange(120) % 7, t=lambda d: d["b"], n=6)


def spoiled(name, value):
    return DF.assign(**{name: DF[name].where(DF.index != 105, value)})


@pytest.mark.parametrize(
    ("formula", "family", "data", "message"),
    [
        ("k ~ a", "poisson", spoiled("k", -1), "not be negative, but row 105 has -1"),
        ("k ~ a", "negbin", spoiled("k", 2.5), "not fractions, but row 105 has 2.5.*offset"),
        ("k ~ a + offset(t)", "poisson", spoiled("t", 900), r"row 105.*offset\(log"),
        ("b ~ a", "gamma", spoiled("b", 0), "positive, but row 105 has 0"),
        ("cbind(k, n - k) ~ a", "auto", spoiled("k", 9), "more successes than trials.*row 105"),
        ("cbind(k, n, n) ~ a", "auto", DF, "two columns"),
        ("cbind(0 * k, n) ~ a", "auto", DF, "no successes"),
        ("cbind(k, n) ~ a", "probit", DF, 'needs family="logit"'),
        ("a ~ b", "binomial", DF, "cbind"),
        ("Surv(t, z) ~ a", "auto", spoiled("t", 0), "positive, but row 105 has 0"),
        ("Surv(t, z) ~ a", "auto", spoiled("z", 7), "0/1.*row 105 has 7"),
        ("Surv(t, z) ~ a", "auto", spoiled("z", 2), "with 2 for an event"),
        ("Surv(t, 0 * z) ~ a", "auto", DF, "no events"),
        ("Surv(t, g) ~ a", "auto", DF, "Name the event"),
        ("Surv(a, t, z) ~ k", "aft", DF, 'entry times.*family="hazard"'),
        ("t ~ a", "aft", DF, r"Surv\(time, status\)"),
        ("y ~ Surv(t, z)", "auto", DF, "only be the whole response"),
        ("s ~ a", "auto", DF.assign(s=[f"note {i}" for i in range(120)]), "120 levels.*in row 100"),
        ("g ~ a", "ordinal", DF, "no order"),
        ("a ~ b", "ordinal", DF, "whole numbers, but row 100"),
        (
            "k ~ a",
            sm.families.Poisson(sm.families.links.Sqrt()),
            DF,
            "Poisson family with the sqrt",
        ),
        ("k ~ a", sm.families.Tweedie(), DF, "no Tweedie"),
    ],
)
def test_bad_response_names_the_cause_and_a_row(formula, family, data, message):
    with pytest.raises(ValueError, match=message):
        quick(formula, data, family=family)


def test_auto_takes_what_it_used_to_refuse():
    ordered = DF.assign(g=pd.Categorical(DF["g"], list("wuv"), ordered=True))
    assert quick("g ~ a", DF).family == "multinomial"
    assert list(quick("g ~ a", ordered).params.index) == ["w|u", "u|v"]
    assert list(quick("g ~ a", ordered).predict(DF[:2])) == ["w", "u", "v"]
    assert quick("k ~ a", DF).family == "gaussian"


def test_status_is_coded_as_in_r():
    expected = quick("Surv(t, z) ~ a", DF).params
    for formula, data in [("Surv(t, z)", DF.assign(z=DF["z"] + 1)), ("Surv(t, event=z == 1)", DF)]:
        res = quick(f"{formula} ~ a", data)
        pd.testing.assert_series_equal(res.params, expected)
    coded = quick(
        "Surv(t, z) ~ a", DF.assign(z=DF["z"] + 1)
    )  # new rows that are all 1 are censored
    assert (coded.log_predictive(DF.assign(z=1, t=1e-9)).abs() < 1e-6).all()


@pytest.mark.parametrize(
    ("family", "response"),
    [
        ("logit", lambda x, rng: x > 0.5),
        ("ordinal", lambda x, rng: np.floor(3 * x)),
        ("ordinal", lambda x, rng: np.r_[1, 2 * (rng.random(len(x) - 1) < x[1:])]),
        ("multinomial", lambda x, rng: np.r_[9, np.floor(2 * x[1:])]),
        ("poisson", lambda x, rng: rng.poisson(20 * (x > 0.7))),
        ("negbin", lambda x, rng: rng.poisson(20 * (x > 0.7))),
        ("gamma", lambda x, rng: 1e200 * (1 + (x > 0.5))),
    ],
)
def test_degenerate_data_gives_finite_answers(family, response):
    x = np.linspace(0, 0.999, 200)
    res = quick(
        "y ~ x", {"x": x, "y": response(x, np.random.default_rng(0))}, family=family, **LONG
    )
    assert np.isfinite(res.get_prediction().summary_frame()).all(axis=None)
    assert np.isfinite(res.draws["loglike"]).all()
    assert res.rsquared > 0.2


@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_counts_in_the_millions_are_fitted_to_their_precision(family):
    rng = np.random.default_rng(0)
    x = rng.random(300)
    mean = 5e6 * np.exp(2 * np.sin(4 * x))
    prior = softbart.Prior(scaling="linear")
    res = quick("y ~ x", {"x": x, "y": rng.poisson(mean)}, family=family, prior=prior, **LONG)
    assert np.abs(np.log(res.fittedvalues / mean)).mean() < 1e-3
    ends = res.get_prediction().conf_int(obs=True)
    assert np.mean((ends[:, 0] < (new := rng.poisson(mean))) & (new < ends[:, 1])) > 0.88


def test_order_of_the_classes_does_not_matter():
    df = mixed(400).assign(g=lambda d: np.where(d["y"] > 4, "w", d["g"]))
    one = quick("g ~ a + b", df, **LONG).get_prediction().summary_frame()
    other = quick("g ~ a + b", df.assign(g=pd.Categorical(df["g"], list("wvu"))), **LONG).predict()
    assert (abs(one["mean"] - other) / one["mean_se"]).median(axis=None) < 0.15


def test_case_weights_are_repeated_rows():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"x": rng.normal(size=150), "w": rng.integers(1, 4, 150)})
    df["y"] = (rng.random(150) < expit(df["x"])) + rng.integers(1, 3, 150)
    for family in ("ordinal", "multinomial", "negbin", "gamma"):
        one = quick("y ~ 1", df, linear="x", family=family, weights="w", **LONG)
        other = quick("y ~ 1", df.loc[df.index.repeat(df["w"])], linear="x", family=family, **LONG)
        names = [name for name in one.params.index if name != "theta"]
        assert (abs(one.params - other.params) < Z_LIMIT * 0.1 * one.bse)[names].all()
        np.testing.assert_allclose(one.bse[names], other.bse[names], rtol=0.25)


def test_survival_curves_are_the_draws_averaged():
    res, new = fit_model("aft"), mixed()[:3]
    curves = res.survival(new, [0, 5, 20], alpha=0.2)
    assert list(curves.frame) == ["row", "time", "mean", "lower", "upper"]
    times = np.concatenate([res.predict_draws(new, "response", seed=k) for k in range(100)], axis=1)
    expected = [(times[..., row] > time).mean() for row in range(3) for time in (0, 5, 20)]
    np.testing.assert_allclose(curves.frame["mean"], expected, atol=Z_LIMIT * 0.005)
    res.survival(new).plot().savefig(io.BytesIO(), dpi=30)
    with pytest.raises(ValueError, match="times"):
        res.survival(new, [-1])
    with pytest.raises(ValueError, match="not a gaussian"):
        fit_model("gaussian").survival(new, [1])


@pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning", "ignore:.*See check")
@pytest.mark.parametrize("name", ["binomial", "ordinal", "multinomial", "negbin", "gamma", "aft"])
def test_tune_scores_every_family_by_log_loss(name):
    from tests.helpers import MODELS

    formula, options = MODELS[name]
    found = softbart.tune(formula, mixed(), [1, 10], folds=3, **options | SHORT)
    assert "log loss" in found.loss_name
    assert np.isfinite(found.table["loss"]).all()
    assert np.isfinite(found.best.loo().elpd)
