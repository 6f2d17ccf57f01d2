"""Multiple imputation of predictors, by softbart or elsewhere."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import softbart

from .helpers import MODELS, assert_mean, mixed, quick

FEW = {"missing": "impute", "n_imputations": 3}


def with_gaps(df, *names, share=0.25, seed=1):
    rng = np.random.default_rng(seed)
    return df.assign(**{name: df[name].mask(rng.random(len(df)) < share) for name in names})


def confounded(seed, n=400):
    """z does nothing, and x is missing by the response and z."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"x": rng.normal(size=n), "w": rng.normal(size=n)})
    df["z"] = rng.binomial(1, expit(df.x))
    df["y"] = df.x + df.x**2 / 2 + df.w / 2 + rng.normal(size=n)
    return df.assign(x=df.x.mask(rng.random(n) < expit((df.y - 0.5) * (2 * df.z - 1) - 1.1)))


def completed(res):
    return [pd.DataFrame(own.columns) for own in res._fitted.sample.completions]


def frames_of(df, count=4):
    rng, lost = np.random.default_rng(2), np.arange(len(df)) % 4 == 0
    return [df.assign(a=df.a.mask(lost, rng.random(len(df)))) for _ in range(count)]


def test_imputing_removes_the_bias_that_keeping_and_dropping_leave():
    found = {"impute": [], "keep": [], "drop": []}
    for seed in range(12):
        for missing, estimates in found.items():
            res = quick(
                "y ~ .",
                confounded(seed),
                seed=seed,
                **FEW if missing == "impute" else {"missing": missing},
            )
            with warnings.catch_warnings(action="ignore"):
                estimates.append(res.effects("z").frame["estimate"][0])
    assert_mean(found["impute"], 0)
    assert np.mean(found["keep"]) > 0.4 and np.mean(found["drop"]) < -0.3


def test_a_list_of_frames_is_pooled_by_rubins_rules():
    frames = frames_of(mixed(300), 10)
    res = quick("y ~ 1", frames, linear="a + z + g + log(b)", n_draws=1000)
    fits = [smf.ols("y ~ a + z + g + np.log(b)", own).fit(cov_type="HC1") for own in frames]
    slopes, errors = np.array([(fit.params["a"], fit.bse["a"]) for fit in fits]).T
    between = 1.1 * slopes.var(ddof=1)
    total = np.mean(errors**2) + between
    for table in (res.coef_table("a"), res.effects({"a": [0.01, 0.99]})):
        row = table.frame.iloc[0]
        assert row.estimate == pytest.approx(slopes.mean(), rel=0.03)
        assert row.upper - row.lower == pytest.approx(4.1 * total**0.5, rel=0.12)
        assert row.fmi == pytest.approx(between / total, abs=0.1)
        assert "Pooled over 10 imputations" in table.caption
    assert res.coef_table("a").frame.se[0] == pytest.approx(total**0.5, rel=0.06)


def test_every_kind_of_column_gets_observed_values_that_follow_the_others():
    rng, n = np.random.default_rng(0), 600
    u = rng.normal(size=n)

    def noisy():
        return u + rng.normal(0, 0.3, n)

    df = pd.DataFrame(
        {
            "number": np.exp(noisy()),
            "flag": (noisy() > 0).astype(object),
            "ordered": pd.qcut(noisy(), 4, list("dcba")),
            "text": np.array(list("qzmbkc"))[pd.qcut(noisy(), 6, False)],
            "date": pd.Timestamp("2020-01-01") + pd.to_timedelta(np.round(50 * noisy()), "D"),
            "y": noisy(),
        }
    )
    names = list(df.columns[:-1])
    lacking = with_gaps(df, *names)
    res = quick("y ~ log(number) + flag + ordered + date", lacking, linear="text", **FEW)
    first, second, _ = completed(res)
    for name in names:
        lost = lacking[name].isna()
        assert first[name].isin(lacking[name].dropna()).all()
        assert (first[name][~lost] == df[name][~lost]).all()
        assert (first[name] != second[name]).any()
        position = pd.Series(u).groupby(df[name].astype(object)).mean()
        assert np.corrcoef(first[name][lost].astype(object).map(position), u[lost])[0, 1] > 0.55
        assert f"{name!r} ({lost.mean():.0%})" in res.notes[-1]
    assert "missing at random" in res.notes[-1]
    assert np.isfinite(res.predict(lacking)).all()


def test_imputations_follow_a_curve_that_no_line_shows():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"w": rng.normal(size=500), "y": rng.normal(size=500)})
    df["x"] = np.abs(df.w) + rng.normal(0, 0.1, 500)
    lacking = with_gaps(df, "x")
    lost = lacking.x.isna()
    imputed = completed(quick("y ~ .", lacking, **FEW))[0].x
    assert np.corrcoef(imputed[lost], df.x[lost])[0, 1] > 0.85


def test_a_cell_of_alike_rows_passes_on_the_uncertainty_of_its_mean():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"y": np.arange(400) % 2, "x": rng.normal(size=400)})
    df["x"] = df.x.mask(np.arange(400) >= 200)
    res = quick("y ~ x", df, missing="impute", n_imputations=150, n_burn=10, n_draws=2)
    means = [own.x[200:].mean() for own in completed(res)]
    # Of 200 new values, around a mean that is known from 200.
    assert np.var(means) == pytest.approx(df.x.var() * 2 / 200, rel=0.4)


@pytest.mark.parametrize(
    "formula, options", [("y ~ . + (1 | id)", {}), ("y ~ .", {"cluster": "id"})]
)
def test_a_column_that_is_constant_within_groups_stays_so(formula, options):
    rng, ids = np.random.default_rng(0), np.arange(240) // 4
    age, level = rng.normal(size=(2, 60))
    df = pd.DataFrame({"id": ids, "age": age[ids], "x": level[ids] + rng.normal(0, 0.2, 240)})
    df["y"] = df.age + rng.normal(size=240)
    lacking = with_gaps(df, "age", "x")
    lacking["age"] = lacking.age.mask(ids % 4 == 0)
    for own in completed(quick(formula, lacking, **FEW | options)):
        assert (own.groupby("id").age.nunique() == 1).all()
        known = lacking.groupby("id").age.transform("count") > 0
        assert own.age[known].equals(df.age[known])
        assert np.corrcoef(own.x[lacking.x.isna()], df.x[lacking.x.isna()])[0, 1] > 0.7


@pytest.mark.filterwarnings("ignore::softbart.DataWarning", "ignore::softbart.ConvergenceWarning")
@pytest.mark.parametrize("name", MODELS)
def test_every_model_takes_imputed_values(name, tmp_path):
    formula, options = MODELS[name]
    df = mixed()
    lacking = with_gaps(df, "g" if "1000 * a" in formula else "a")
    res = quick(
        formula, lacking, **options | FEW | {"n_imputations": 2, "n_burn": 50, "n_draws": 30}
    )
    assert res.nobs == len(df) and res.draws["loglike"].shape == (2, 30)
    effects, predicted = res.effects(corrected=name != "hazard").frame, res.predict(lacking)
    assert effects.fmi.between(0, 1).all() and np.isfinite(predicted).all(axis=None)
    res.save(tmp_path / "model")
    loaded = softbart.load(tmp_path / "model")
    assert str(loaded.summary()) == str(res.summary())
    assert loaded.predict(lacking).equals(predicted)


def test_predictions_fill_gaps_from_the_other_predictors_alone(tmp_path):
    df = mixed(400)
    df["twin"] = df.a + np.random.default_rng(5).normal(0, 0.1, 400)
    lacking = with_gaps(df, "a")
    res, lost = quick("y ~ .", lacking, **FEW), lacking.a.isna()
    found = res.predict(lacking)
    assert found.equals(res.predict(lacking.drop(columns="y")))
    assert found.equals(res.predict()) and found.equals(res.fittedvalues)
    assert np.allclose(res.predict(lacking[::-7]), found[::-7])
    assert (found - res.predict(df))[lost].std() < 0.45  # against 0.87 without the twin
    spread = res.get_prediction(lacking).se_mean
    assert np.median(spread[lost]) > 2 * np.median(spread[~lost])
    assert np.isfinite(res.predict(df[:3].assign(g=None, b=np.nan))).all()
    explained = res.explain(lacking[~lost][:5])
    assert np.allclose(explained.values.sum(axis=1) + explained.base, found[~lost][:5], atol=1e-4)
    res.save(tmp_path / "model", remove_data=True)
    small = softbart.load(tmp_path / "model")
    assert small.predict(lacking).equals(found)
    assert small.effects("z", data=lacking).frame.fmi.notna().all()


@pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")
def test_the_rest_of_the_results_pool_too():
    lacking = with_gaps(mixed(), "a", "g")
    res = quick("y ~ .", lacking, treatment="z", **FEW)
    assert res.balance().notna().all(axis=None) and res.propensity.between(0, 1).all()
    for table in (
        res.treatment_effect(),
        res.get_margeff("a"),
        res.partial_dependence("a", ice=3),
        res.margins("g"),
        res.effects(by="g").contrast("g"),
    ):
        assert table.draws.shape[0] == 3 and "Pooled over 3" in table.caption
    assert res.check().ok.any() and len(res.importance()) and res.plot_effects().axes
    assert res.plot_fit().axes and res.plot_ppc().axes
    with pytest.warns(softbart.DataWarning, match="have seen the response"):
        assert np.isfinite(res.loo().elpd)
    longer = res.extend(5)
    assert np.array_equal(longer.draws["sigma"][:, :-5], res.draws["sigma"])
    for call in (res.select, res.heterogeneity, res.refine):
        with pytest.raises(ValueError, match="imput"):
            call()


def test_one_seed_gives_one_answer_on_any_cores_and_from_a_checkpoint(tmp_path):
    lacking = with_gaps(mixed(), "a", "g")
    fits = [
        quick("y ~ .", lacking, **FEW | options)
        for options in ({"n_jobs": 1}, {"n_jobs": 2}, *[{"checkpoint": tmp_path / "file"}] * 2)
    ]
    assert all(np.array_equal(fit.draws["sigma"], fits[0].draws["sigma"]) for fit in fits)


def test_frames_may_differ_in_the_response():
    df = mixed()
    shifts = [-1.0, 0.0, 1.0]
    res = quick("y ~ .", [df.assign(y=df.y + shift) for shift in shifts])
    with pytest.warns(softbart.ConvergenceWarning, match="n_imputations"):
        row = res.margins().frame.iloc[0]
    assert row.estimate == pytest.approx(df.y.mean(), abs=0.05) and row.fmi > 0.9


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda df: df[1:], "frame 1 has 119 rows"),
        (lambda df: df[::-1], "row 119 in its index"),
        (lambda df: df[::-1].reset_index(drop=True), "no completions of one table"),
        (lambda df: df.drop(columns="b"), "lacks the column 'b'"),
        (lambda df: df.assign(c=1), "has the column 'c'"),
        (lambda df: df.assign(a=df.a.astype(str)), "'a' has another type"),
        (lambda df: with_gaps(df, "b"), "'b' is missing in row"),
        (lambda df: df.assign(g=df.g.mask(df.index == 3, "new")), "'g' has 'new'"),
    ],
)
def test_frames_that_differ_are_refused_by_the_difference(change, message):
    with pytest.raises(ValueError, match=message):
        quick("y ~ .", [mixed(), change(mixed())])


def test_a_column_with_almost_no_values_is_refused():
    df = mixed()
    with pytest.raises(ValueError, match="'a' is observed in 4 of 120 rows"):
        quick("y ~ .", df.assign(a=df.a[:4]), **FEW)


def test_kept_gaps_in_a_confounder_warn_and_name_the_remedy():
    with pytest.warns(softbart.DataWarning, match='missing="impute"'):
        res = quick("y ~ .", confounded(0), treatment="z")
    for call in (res.effects, res.coef_table, res.balance):
        with pytest.warns(softbart.DataWarning, match='missing="impute"'):
            call()
    with pytest.warns(softbart.DataWarning):
        assert np.isnan(res.balance().loc["x, where missing", "after"])
