import numpy as np
import pandas as pd
import pytest

from softbart import DataWarning
from tests import laws, twin
from tests.helpers import MODELS, assert_mean, fit_model, mixed, quick

DF = mixed().assign(k=np.arange(120) % 3)


@pytest.fixture(scope="module")
def res():
    return quick("y ~ a + b + g + z + C(k)", DF)


def test_stored_draws_agree_with_twin():
    res = quick("y ~ a + b", DF, n_trees=3)
    trees = res._posterior.forests("main")[0].trees
    last = twin.unflatten(trees.columns, trees.values)[-3:]
    X = (DF[["a", "b"]].rank().to_numpy() - 1) / 119
    expected = (twin.predict(last, trees.bandwidths[-3:], X) + 0.5) * np.ptp(DF["y"]) + DF[
        "y"
    ].min()
    np.testing.assert_allclose(res.predict_draws(DF)[-1, -1], expected, atol=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_all_views_of_a_prediction_agree(name):
    assert_all_views_agree(fit_model(name), mixed())


@pytest.mark.parametrize("family", ["cox", "hazard"])
def test_all_views_agree_where_times_lie_far_past_the_follow_up(family):
    res = quick("Surv(pmin(exp(y), 40), exp(y) < 40) ~ .", mixed(), family=family)
    assert res.predict_draws().max() == 1000 * 40
    assert_all_views_agree(res, mixed())


def assert_all_views_agree(res, df):
    draws, table = res.predict_draws(df), res.get_prediction(df).summary_frame(0.2)
    np.testing.assert_allclose(res.fittedvalues, draws.mean(axis=(0, 1)), atol=1e-12)
    np.testing.assert_allclose(table["mean"], res.predict(df), atol=1e-12)
    np.testing.assert_allclose(table["mean_se"], draws.std(axis=(0, 1)))
    np.testing.assert_allclose(table["mean_ci_upper"], np.quantile(draws, 0.9, axis=(0, 1)))
    law = laws.of(res, df)
    if law.cdf:
        for end, p in (("obs_ci_lower", 0.1), ("obs_ci_upper", 0.9)):
            assert (law.below(table[end].to_numpy()).mean((0, 1)) < p + 1e-5).all()
            assert (law.cdf(table[end].to_numpy()).mean((0, 1)) > p - 1e-5).all()
        new = res.predict_draws(df, "response")
        levels = np.random.default_rng(0).uniform(law.below(new), law.cdf(new))
        assert_mean(np.abs(levels - 0.5).ravel(), 0.25)
    loglike = law.loglike
    np.testing.assert_allclose(res.draws["loglike"], loglike.sum(axis=2), atol=0.02)
    np.testing.assert_allclose(
        res.log_predictive(df), np.log(np.exp(loglike).mean((0, 1))), atol=1e-8
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d[5:6],
        lambda d: d[:0],
        lambda d: d[d.columns[::-1]],
        lambda d: d.assign(extra="x").drop(columns="y"),
        lambda d: d[d["g"] == "w"],
        lambda d: d.assign(g=pd.Categorical(d["g"], ["w", "other", "v", "u"])),
        lambda d: d.astype({"z": float, "k": float}),
        lambda d: d.astype({"z": bool, "k": "Int8", "a": object}),
        lambda d: d.iloc[np.arange(20_000) % 120][::-1],
    ],
)
def test_a_rows_prediction_does_not_depend_on_its_frame(res, change):
    new = change(DF)
    expected = res.get_prediction(DF).summary_frame().loc[new.index]
    pd.testing.assert_frame_equal(res.get_prediction(new).summary_frame(), expected, rtol=1e-11)
    pd.testing.assert_series_equal(res.predict(new), expected["mean"].rename(None), rtol=1e-11)
    assert res.predict_draws(new[:3]).shape == (2, 50, len(new[:3]))


def test_one_row_as_a_series_or_a_dict(res):
    assert res.predict(DF.iloc[3])[3] == pytest.approx(res.fittedvalues[3])
    assert res.predict(DF.iloc[3].to_dict())[0] == pytest.approx(res.fittedvalues[3])


def test_unseen_level_gets_the_average_over_levels(res):
    new = DF[:4].assign(g=["q", "q", "u", "u"], k=[0, 9, 9, 0])
    with pytest.warns(DataWarning) as caught:
        found = res.predict(new)
    assert [("'g'" in str(w.message), "'q'" in str(w.message)) for w in caught] == [
        (True, True),
        (False, False),
    ]
    for row, gs, ks in zip(
        range(4), ["uvw", "uvw", "u", "u"], [[0], range(3), range(3), [0]], strict=True
    ):
        each = [res.predict(new.assign(g=g, k=k))[row] for g in gs for k in ks]
        assert found[row] == pytest.approx(np.mean(each))


@pytest.mark.parametrize("name", ["a", "g"])
def test_new_missing_value_gives_nan_in_its_row(res, name):
    new = DF[:3].copy()
    new.loc[1, name] = None
    with pytest.warns(DataWarning, match=f"'{name}' had no missing"):
        table = res.get_prediction(new).summary_frame()
    assert table.isna().sum(axis=1).tolist() == [0, 6, 0]
    np.testing.assert_allclose(table["mean"][[0, 2]], res.fittedvalues[[0, 2]])


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (DF.drop(columns="b"), "lacks the column 'b'"),
        (DF.assign(a="1,5"), "'a' holds numbers stored as text"),
        (DF.assign(a=pd.Timestamp("2020-01-01")), "held numbers in training, but now holds dates"),
        (DF.assign(a=np.inf), "infinite"),
    ],
)
def test_bad_new_data_names_the_cause(res, new, message):
    with pytest.raises(ValueError, match=message):
        res.predict(new)


def test_dates_match_across_zones_and_units():
    df = DF.assign(t=pd.date_range("2021-03-01", periods=120, freq="7h", tz="Europe/Paris"))
    res = quick("y ~ a + t", df)
    elsewhere = df.assign(t=df["t"].dt.tz_convert("Asia/Tokyo").dt.as_unit("s"))
    pd.testing.assert_series_equal(res.predict(elsewhere), res.fittedvalues)
    with pytest.raises(ValueError, match="time zone"):
        res.predict(df.assign(t=df["t"].dt.tz_localize(None)))


def test_results_are_independent_of_the_callers_frame():
    df, weights = mixed(), np.ones(120)
    res, expected = (
        quick("y ~ .", d, weights=w) for d, w in ((df, weights), (mixed(), np.ones(120)))
    )
    pd.testing.assert_frame_equal(df, mixed())
    df.iloc[:, [0, 1, 4]] = 0.0
    weights[:60] = 0
    fitted = res.fittedvalues
    fitted.iloc[:] = 0
    res.draws["sigma"][:] = 0
    assert str(res.summary()) == str(expected.summary())
    assert res.resid.equals(expected.resid)
