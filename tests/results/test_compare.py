import numpy as np
import pandas as pd
import pytest
from scipy import stats

import softbart
from softbart import DataWarning
from softbart.tuning import stacking
from tests.helpers import LONG, SHORT, mixed, quick

pytestmark = pytest.mark.filterwarnings("ignore:.*See check")
DF = mixed(300).assign(
    y=lambda d: np.exp(1 + d["a"] + np.random.default_rng(1).normal(0, 0.5, 300))
)


def test_transform_is_accounted_for():
    fits = {f: quick(f"{f} ~ a", DF, **LONG) for f in ("y", "log(y)", "I(1000 * y)")}
    table = softbart.compare(fits)
    assert table.index[0] == "log(y)"
    assert table.loc["y", "diff"] > 3 * table.loc["y", "diff_se"] > 0
    assert table.loc["log(y)", "elpd"] == pytest.approx(
        fits["log(y)"].loo().elpd - np.log(DF["y"]).sum(), abs=1e-3
    )
    assert table.loc["I(1000 * y)", "elpd"] == pytest.approx(table.loc["y", "elpd"], abs=1e-3)
    assert table["weight"].sum() == pytest.approx(1)
    assert table["weight"].iloc[0] > 0.8


def test_high_pareto_k_is_reported_with_a_limit_that_depends_on_the_draws():
    df = softbart.datasets.friedman(100, 5, 0.01, seed=1)
    fits = [quick("y ~ .", df, seed=seed) for seed in (1, 2)]
    assert fits[0].loo().good_k == pytest.approx(0.5)
    with pytest.warns(DataWarning, match="unreliable.*log_predictive"):
        softbart.compare(fits)


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ a", DF[1:], "different rows"),
        ("y ~ a", DF.assign(y=np.log(DF["y"])), "different rows"),
        ("b ~ a", DF, "different responses"),
        ("I(y > 4) ~ a", DF, "same quantity"),
    ],
)
def test_fits_of_other_data_are_refused(formula, data, message):
    with pytest.raises(ValueError, match=message):
        softbart.compare([quick("y ~ a", DF), quick(formula, data)])


@pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")
def test_an_ensemble_is_scored_as_the_mixture_of_its_members(monkeypatch):
    monkeypatch.setattr(stacking, "weights", lambda *_, **__: np.array([0.7, 0.3]))
    grid = {"sigma_mu": [1e-4, 0.3], "n_draws": 800, "n_burn": 300, "thin": 1}
    ensemble = softbart.tune("log(y) ~ a", DF, [5], folds=2, seed=1, **grid).ensemble
    flat, full = (
        quick("log(y) ~ a", DF, n_trees=5, prior=softbart.Prior(sigma_mu=size), **LONG).loo().loo_i
        for size in grid["sigma_mu"]
    )
    expected = np.log(0.7 * np.exp(flat) + 0.3 * np.exp(full)).sum()
    assert ensemble.loo().elpd == pytest.approx(expected, abs=0.5)
    with pytest.warns(DataWarning, match="pool the members"):
        ensemble.to_arviz()


@pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")
def test_a_table_of_counts_scores_and_tunes_as_its_rows_do():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"g": np.arange(3000) % 10})
    rows["y"] = rng.binomial(1, 0.2 + 0.06 * rows["g"])
    table = rows.value_counts().rename("w").reset_index()
    long = quick("y ~ g", rows, family="logit", **LONG)
    short = quick("y ~ g", table, family="logit", weights="w", **LONG)
    for name, slack in (("elpd_loo", 1), ("se", 0.2), ("p_loo", 1)):
        assert getattr(short.loo(), name) == pytest.approx(getattr(long.loo(), name), abs=slack)
    assert short.log_predictive().sum() == pytest.approx(long.log_predictive().sum(), abs=1)
    assert short.check()["ok"].all()
    one, other = (
        softbart.tune("y ~ g", data, [5], family="logit", weights=w, **SHORT).table["loss"][0]
        for data, w in ((rows, None), (table, "w"))
    )
    assert one == pytest.approx(other, abs=0.003)
    with pytest.raises(ValueError, match="different weights"):
        softbart.compare([short, quick("y ~ g", table, family="logit")])


@pytest.mark.filterwarnings("ignore:The ranking is unreliable")  # as that of two equal fits is
def test_the_jacobian_counts_once_for_each_case():
    df = DF.assign(w=1 + np.arange(300) % 4)
    fits = [quick(f"{y} ~ a", df, family="gamma", weights="w", **LONG) for y in ("y", "I(y / 10)")]
    assert softbart.compare(fits)["diff"].max() < 2


def test_a_root_of_counts_is_scored_by_its_rounding_intervals():
    df = DF.assign(y=np.random.default_rng(0).poisson(np.exp(DF["a"])))
    fits = [quick(f"{y} ~ 1", df, **LONG) for y in ("sqrt(y)", "y")]
    ends = np.sqrt(df["y"] + 0.5), np.where(df["y"], np.sqrt(np.abs(df["y"] - 0.5)), -np.inf)
    high, low = (stats.norm.cdf(end, *fits[0].params[["Intercept", "sigma"]]) for end in ends)
    elpd = softbart.compare(fits).loc[0, "elpd"]
    assert elpd == pytest.approx(np.log(high - low).sum() - 2, abs=1)  # for its two parameters


@pytest.mark.parametrize(
    ("response", "shift", "message"),
    [("abs(y)", -4, "one-to-one"), ("sqrt(y)", -DF["y"].min(), "no slope where y is 0")],
)
def test_transform_that_has_no_jacobian_is_refused(response, shift, message):
    fits = [quick(f"{y} ~ a", DF.assign(y=DF["y"] + shift)) for y in ("y", response)]
    with pytest.raises(ValueError, match=message):
        softbart.compare(fits)


@pytest.mark.parametrize(
    "responses", [("Surv(y, z)", "survival::Surv(y, z == 1, type='right')"), ("z", "I(z == 0)")]
)
def test_one_response_may_be_spelled_two_ways(responses):
    fits = [quick(f"{response} ~ a", DF, **LONG) for response in responses]
    expected = [res.loo().elpd for res in fits]
    np.testing.assert_allclose(softbart.compare(fits)["elpd"].sort_index(), expected)
