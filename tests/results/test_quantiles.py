"""Quantiles of rows and of populations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import softbart
from tests.helpers import MODELS, fit_model, mixed, quick

Q = [0.03, 0.1, 0.5, 0.9, 0.97]
pytestmark = pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")


def skewed(n, seed=0, shape=1):
    """z widens the noise, and so moves the median but not the mean."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"x": rng.random(n), "z": rng.integers(0, 2, n)})
    return df.assign(y=3 * df.x + (rng.gamma(shape, size=n) - shape) / shape**0.5 * (1 + 2 * df.z))


def test_centiles_hold_their_shares_where_noise_is_not_normal():
    res, new = quick("y ~ .", skewed(2000, 0, 4), scale="."), skewed(4000, 1, 4)
    found = res.predict(new, kind="quantile", q=Q)
    assert list(found) == Q and (np.diff(found) > 0).all()
    shares, q = found.gt(new.y, axis=0).mean(), np.array(Q)
    assert (np.abs(shares - q) < 3.5 * np.sqrt(q * (1 - q) * (1 / 2000 + 1 / 4000))).all()
    table = res.get_prediction(new[:9], kind="quantile", q=Q).summary_frame()
    np.testing.assert_allclose(table["mean"], found[:9], 1e-5)
    np.testing.assert_allclose(res.predict(new[:9], "quantile", q=0.9), found[0.9][:9], 1e-5)


@pytest.mark.parametrize("options", [{}, {"scale": "z"}, {"family": "student"}])
def test_a_difference_of_quantiles_is_the_datas_own(options):
    df = skewed(3000)
    found = quick("y ~ .", df, **options).effects("z", kind="quantile", q=[0.25, 0.5, 0.75]).frame
    seen = df.groupby("z").y.quantile([0.25, 0.5, 0.75]).unstack().diff().iloc[1].to_numpy()
    assert list(found["q"]) == [0.25, 0.5, 0.75] and seen[1] < -0.3
    assert (np.abs(found["estimate"] - seen) < (found["upper"] - found["lower"]) / 2).all()


def test_the_overall_median_has_the_interval_of_a_sample_median():
    df = skewed(1500)
    row = quick("y ~ .", df, n_draws=400).margins(kind="quantile").frame.iloc[0]
    low, high = stats.quantile_test(df.y, p=0.5).confidence_interval()
    assert low < row.estimate < high
    assert row.upper - row.lower == pytest.approx(high - low, rel=0.3)


def test_a_centile_chart_is_smooth_and_ordered():
    res = quick(
        "y ~ .",
        skewed(800, 0, 4).assign(y=lambda d: d.y + 9 * d.x),
        scale="z",
        prior=softbart.Prior(scaling="linear"),
    )
    chart = res.margins(at={"x": np.linspace(0.05, 0.95, 120)}, kind="quantile", q=Q)
    curves = chart.frame.pivot(index="x", columns="q", values="estimate").to_numpy()
    assert (np.diff(curves) > 0).all() and len(chart.plot().axes[0].lines) == len(Q)
    assert np.abs(np.diff(curves, 2, axis=0)).mean() < 0.1 * np.abs(np.diff(curves, axis=0)).mean()


def test_median_survival_is_kaplan_meiers():
    rng = np.random.default_rng(0)
    x, life, end = rng.normal(size=600), rng.exponential(size=600), rng.uniform(0, 2, 600)
    life *= np.exp(x / 2)
    df = pd.DataFrame({"x": x, "t": np.minimum(life, end), "d": life < end})
    km = stats.ecdf(stats.CensoredData.right_censored(df.t, ~df.d)).cdf
    for family in ("cox", "aft"):
        res = quick("Surv(t, d) ~ x", df, family=family)
        median = res.margins(kind="quantile").frame["estimate"][0]
        assert km.evaluate(median) == pytest.approx(0.5, abs=0.025)
        for call in (res.margins, res.predict):
            with pytest.warns(softbart.DataWarning, match="extrapolated"):
                call(kind="quantile", q=0.97)


@pytest.mark.filterwarnings("ignore::softbart.DataWarning")
@pytest.mark.parametrize("name", [name for name in MODELS if name != "multinomial"])
def test_every_ordered_family_has_quantiles(name, tmp_path):
    res, rows, q = fit_model(name), mixed()[:12], [0.2, 0.5, 0.8]
    found = res.predict(rows, kind="quantile", q=q)
    draws = res.predict_draws(rows, "quantile", q=q)
    assert (np.diff(draws) >= 0).all() and (np.diff(found) >= 0).all()
    low, high = np.quantile(draws, [0.002, 0.998], axis=(0, 1))
    assert ((low - 1e-6 <= found) & (found <= high + 1e-6)).mean(axis=None) > 0.9
    if not res._posterior.family.has_noise and name != "ordinal":
        new = res.predict_draws(rows, "response")[..., None]
        assert (np.mean(new < found.to_numpy(), axis=(0, 1, 2)) < np.add(q, 0.06)).all()
        assert (np.mean(new <= found.to_numpy(), axis=(0, 1, 2)) > np.subtract(q, 0.06)).all()
    for corrected in (True, False):
        whole = res.margins(kind="quantile", q=q, corrected=corrected)
        assert np.isfinite(whole.draws).all() and (np.diff(whole.draws) >= 0).all()
    res.save(tmp_path / "model", remove_data=True)
    assert softbart.load(tmp_path / "model").predict(rows, kind="quantile", q=q).equals(found)


def test_population_quantiles_of_counts_and_scores_are_values_of_the_response():
    df = mixed(900).assign(count=lambda d: np.random.default_rng(1).poisson(np.exp(2 * d.a)))
    df["score"] = 10 * df["count"].clip(0, 5) + 10
    for name, family in (("count", "poisson"), ("score", "ordinal")):
        q = [0.2, 0.45, 0.66]
        found = quick(f"{name} ~ a", df, family=family).margins(kind="quantile", q=q).frame
        assert list(found["estimate"]) == list(df[name].quantile(q, interpolation="lower"))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"kind": "quantile", "q": 97}, "a chance"),
        ({"kind": "quantile", "q": []}, "one or more"),
        ({"q": 0.5}, 'goes with kind="quantile"'),
    ],
)
def test_bad_chances_are_refused(options, message):
    res = fit_model("gaussian")
    for call in (res.predict, res.margins, res.effects, res.get_prediction):
        with pytest.raises(ValueError, match=message):
            call(**options)


def test_classes_without_an_order_have_none():
    with pytest.raises(ValueError, match="no order"):
        fit_model("multinomial").predict(kind="quantile")


def test_draws_of_a_sure_median_level_stay_on_it_and_far_tails_go_on():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"x": (x := rng.normal(size=600)), "y": x + rng.normal(size=600)})
    res = quick(
        "level ~ x", df.assign(level=np.digitize(df.y, [-1.5, -0.5, 0.5, 1.5])), family="ordinal"
    )
    assert (res.margins(kind="quantile").draws == 2).all()
    far = quick("y ~ x", df).margins(kind="quantile", q=[1e-6, 1e-4, 0.01]).frame
    assert (np.diff(far["estimate"]) > 0.5).all() and (far["upper"] > far["lower"]).all()
