"""Inputs that users bring: each kind gets the right number, or a true word, and no false alarm."""

import subprocess
import sys
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import softbart
from softbart import DataWarning
from softbart.sampling.runner import count_jobs
from tests.helpers import LONG, mixed, quick

pytestmark = pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")


def table(n=300):
    return mixed(n).assign(site=np.arange(n) % 10), np.random.default_rng(1)


def lifetimes(n=300):
    df, rng = table(n)
    life, end = rng.lognormal(3.5 + df["a"], 0.7), rng.uniform(10, 250, n)
    return df.assign(time=np.ceil(np.minimum(life, end)), status=1 * (life <= end))


def found(res, check):
    row = res.check().loc[check]
    return "" if row["ok"] else f"{row['finding']} {row['remedy']}"


@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_large_counts_beside_zeros_fit(family):
    df, rng = table(500)
    df["y"] = rng.poisson(np.where(df["a"] > 0.5, 1e4, 0))
    res = quick("y ~ a + b", df, family=family, n_burn=2500, n_chains=4)
    assert res.fittedvalues[df["a"] > 0.6].mean() == pytest.approx(1e4, rel=0.02)


@pytest.mark.parametrize(
    ("family", "draw", "cure"),
    [
        ("gamma", lambda rng: np.maximum(rng.gamma(0.01, size=300), 1e-300), "log(y)"),
        ("student", lambda rng: rng.standard_t(0.4, 300), "asinh(y)"),
    ],
)
def test_a_parameter_at_its_limit_is_named(family, draw, cure):
    df, rng = table()
    df["y"] = draw(rng)
    assert "lower limit" in found(quick("y ~ 1", df, family=family, **LONG), "limits")
    assert not found(quick(f"{cure} ~ 1", df, family="student", **LONG), "limits")


@pytest.mark.parametrize(
    ("formula", "weights"),
    [
        ("y ~ a", lambda rng: rng.uniform(2000, 9000, 600)),
        ("y ~ a", lambda rng: rng.integers(2000, 9000, 600)),
        ("y ~ g", lambda rng: rng.integers(2000, 9000, 600)),
        ("y ~ a", lambda rng: rng.lognormal(-0.3, 0.8, 600)),
    ],
)
def test_survey_weights_are_caught_and_the_remedy_is_right(formula, weights):
    df, rng = table(600)
    df = df.assign(y=rng.binomial(1, df["a"]), w=weights(rng))
    assert "survey=softbart.Survey" in found(
        quick(formula, df, family="logit", weights="w"), "weights"
    )
    share = quick(formula, df, survey=softbart.Survey("w"), **LONG).margins()
    mean = np.average(df["y"], weights=df["w"])
    error = np.linalg.norm(df["w"] * (df["y"] - mean)) / df["w"].sum()
    assert share.frame["estimate"][0] == pytest.approx(mean, abs=error / 4)
    assert 0.8 < share.draws.std() / error < 1.3
    with pytest.raises(ValueError, match="survey weights"):
        quick(formula, df, weights="w")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ b + (site | a)", {}, "written backwards"),
        ("y ~ b + (1 | a)", {}, "300 random effects for 300 rows"),
        ("z ~ b + (1 | a)", {"family": "logit"}, "300 random effects"),
        ("y ~ b + (1 | site) + (1 | I(site + 5))", {}, "same groups"),
        ("round(abs(y)) ~ b + (1 | a)", {"family": "poisson"}, ""),
        ("y ~ b + (a || site)", {}, ""),
    ],
)
def test_groups_that_cannot_be_told_apart_are_named(formula, options, message):
    text = found(quick(formula, table()[0], **options), "groups")
    assert message in text and bool(text) == bool(message)


@pytest.mark.parametrize(
    ("known", "new"),
    [
        (308, "s308"),
        (308, "308 "),
        (308, "0308"),
        (308, "308.0"),
        ("s308", 308),
        ("Site 8", "site_8"),
    ],
)
def test_a_group_that_looks_like_a_known_one_is_named(known, new):
    df, _ = table()
    df["site"] = df["site"].astype(object).replace(3, known)
    res = quick("y ~ a + (1 | site)", df)
    with pytest.warns(DataWarning, match=f"looks like the known '{known}'"):
        res.predict(df[:1].assign(site=new))
    with warnings.catch_warnings(action="error"):
        res.predict(df[:3].assign(site=["Site 77", "309", "new"]))


@pytest.mark.parametrize(
    ("term", "names"),
    [
        ("a * z", ["Intercept", "a", "z", "a:z"]),
        ("0 + a:z", ["a:z"]),
        ("0 + g", ["g[u]", "g[v]", "g[w]"]),
        ("0 + a:g", ["a:g[u]", "a:g[v]", "a:g[w]"]),
        ("a * g", ["Intercept", "a", "g[T.v]", "g[T.w]", "a:g[v]", "a:g[w]"]),
    ],
)
def test_random_slopes_are_coded_as_in_lme4(term, names):
    df, _ = table()
    quick(f"y ~ b + ({term} | site)", df).save("model")
    res, row = softbart.load("model"), df[:1].assign(g="w", a=0.5, z=1)
    own = res.ranef().query("level == '0'")
    assert own["term"].tolist() == names
    columns = [
        0.5 ** name.startswith("a") * ("u]" not in name and "v]" not in name) for name in names
    ]
    added = res.predict(row) - res.predict(row, random=False)
    assert added[0] == pytest.approx(own["mean"] @ columns, abs=1e-5)


def test_survival_summary_counts_the_events_and_names_their_code():
    df = lifetimes()
    text = " ".join(
        str(quick("Surv(time, status) ~ a", df.assign(status=df["status"] + 1)).summary()).split()
    )
    assert f"{df['status'].sum()} events (status = 2), and {(1 - df['status']).sum()} rows" in text


@pytest.mark.parametrize("time", [1e-4, 99999])
def test_wild_times_are_named_and_their_remedy_restores_sigma(time):
    df = lifetimes()
    clean = quick("Surv(time, status) ~ a", df)
    df.loc[17, ["time", "status"]] = time, 1
    assert "index 17" in found(quick("Surv(time, status) ~ a", df), "wild times")
    df.loc[17, "time"] = df["time"].drop(17).min() / 2
    cured = quick("Surv(time, status) ~ a", df)
    assert not found(clean, "wild times") + found(cured, "wild times")
    assert cured.params["sigma"] == pytest.approx(clean.params["sigma"], rel=0.1)


def test_survival_has_a_mean_default_times_and_a_limit():
    df = lifetimes().assign(base=50.0)
    res = quick("Surv(time, status) ~ a + offset(log(base))", df)
    link, sigma = res.predict_draws(df[:2], "link"), res.draws["sigma"][..., None]
    expected = stats.lognorm(sigma, scale=np.exp(link)).mean().mean(axis=(0, 1))
    np.testing.assert_allclose(res.predict(df[:2], "original"), expected)
    res.save("bare", remove_data=True)
    assert softbart.load("bare").survival(df[:1]).frame["time"].max() == df["time"].max()
    with pytest.raises(ValueError, match="past the limit of 1,000,000"):
        res.survival(times=np.arange(10_000))


def test_replicates_and_tied_days_are_not_duplicates():
    df, rng = table(600)
    days = lifetimes(1500)
    days["time"] = np.where(days["status"], days["time"], 250)
    for res in (
        quick("y ~ z", df[:120].assign(y=rng.poisson(3 + 4 * df["z"][:120]))),
        quick("Surv(time, status) ~ z", days),
        quick("y ~ round(99 * a) + g", df.assign(y=rng.random(600) < 0.04)),
    ):
        assert not found(res, "duplicates")
    assert found(quick("y ~ a + b", pd.concat([df, df[:60]])), "duplicates")
    assert found(quick("z ~ a + b", pd.concat([df, df[:200]])), "duplicates")


def test_events_with_an_exposure_are_not_overdispersed():
    df, rng = table(2000)
    life, end = rng.exponential(np.exp(df["a"])), rng.uniform(0, 1, 2000)
    df = df.assign(y=1 * (life < end), risk=np.minimum(life, end))
    assert not found(quick("y ~ a + offset(log(risk))", df, family="poisson"), "overdispersion")


def test_an_exposure_without_its_log_is_named():
    df, rng = table()
    df["years"] = rng.uniform(1, 40, 300)
    df = df.assign(y=rng.poisson(df["years"] * np.exp(df["a"] - 1)), logged=np.log(df["years"]))
    text = found(quick("y ~ a + offset(years)", df, family="negbin"), "offset")
    assert "offset(log(years))" in text
    assert not found(quick("y ~ a + offset(logged)", df, family="negbin"), "offset")


@pytest.mark.parametrize("as_dates", [False, True])
def test_a_forecast_of_a_trend_is_named_and_linear_carries_it_on(as_dates):
    df, rng = table(140)
    df["month"] = pd.date_range("2010", periods=140, freq="MS") if as_dates else np.arange(140)
    df["y"] = 0.05 * np.arange(140) + rng.normal(0, 0.2, 140)
    for new in (df[120:], df[124:125]):
        with pytest.warns(DataWarning, match="past the end of 'month'.*linear='month'"):
            quick("y ~ month + a", df[:120], **LONG).predict(new)
    with warnings.catch_warnings(action="error", category=DataWarning):
        quick("a ~ month + b", df[:120], **LONG).predict(df[120:])  # which has no trend
        carried = quick("y ~ a", df[:120], linear="month").predict(df[139:])
    assert carried[139] == pytest.approx(0.05 * 139, abs=0.2)


def test_new_rows_need_only_their_trials():
    df, rng = table()
    df = df.assign(n=40, k=rng.binomial(40, 0.2 + 0.5 * df["a"]))
    res = quick("cbind(k, n - k) ~ a", df)
    pd.testing.assert_frame_equal(
        *(res.get_prediction(new[:3]).summary_frame() for new in (df, df.drop(columns="k")))
    )


def test_digits_stored_as_text_are_levels_and_an_empty_level_is_noted():
    df, _ = table()
    levels = ["never", "rarely", "often"]
    df["y"] = pd.Categorical(np.where(df["y"] > 2, "often", "rarely"), levels, ordered=True)
    res = quick("y ~ a + site", df.assign(site=(df["site"] % 3).astype(str)))
    assert res.effects("site").frame["contrast"].tolist() == ["1 vs 0", "2 vs 0"]
    assert "no rows at 'never'" in " ".join(res.notes)
    with pytest.raises(ValueError, match="stored as text"):
        quick("y ~ b", df.assign(b=df.index.astype(str).str[:2]))


def test_joblibs_number_of_jobs_is_the_default():
    with joblib.parallel_config(n_jobs=1):
        assert (count_jobs(-1), count_jobs(3)) == (1, 3)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_fifty_thousand_groups_with_a_slope_fit_in_four_gigabytes():
    script = """if True:
        import resource, numpy as np, softbart
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
        x, y = np.random.default_rng(0).random((2, 150_000))
        df = {"x": x, "y": y, "g": np.arange(150_000) % 50_000}
        print(softbart.fit("y ~ x + (x | g)", df, n_burn=4, n_draws=4, thin=1, n_jobs=2).nobs)"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "150000\n", done.stderr
