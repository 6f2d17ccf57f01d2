"""The correction of averages. Its coverage is measured in benchmarks/effects_coverage.py."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import softbart
from softbart import DataWarning, Prior
from softbart.correction import study
from tests.helpers import LONG, MODELS, fit_model, mixed, quick

pytestmark = pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")


def opposed(n, seed=0, noise=0.45):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=n)
    return pd.DataFrame({"a": a, "b": a + rng.normal(0, noise, n), "z": rng.integers(0, 2, n)}), rng


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        ("gaussian", lambda x, rng: rng.normal(x)),
        ("student", lambda x, rng: x + rng.standard_t(3, len(x))),
        ("probit", lambda x, rng: rng.normal(x) > 0),
        ("logit", lambda x, rng: rng.random(len(x)) < expit(x)),
        ("ordinal", lambda x, rng: np.digitize(rng.normal(x), [-0.5, 0.6])),
        ("multinomial", lambda x, rng: rng.gumbel(np.outer(x, [0, 1, -1])).argmax(1)),
        ("poisson", lambda x, rng: rng.poisson(np.exp(x))),
        ("negbin", lambda x, rng: rng.poisson(np.exp(x) * rng.gamma(3, 1 / 3, len(x)))),
        ("gamma", lambda x, rng: np.exp(x) * rng.gamma(2, 0.5, len(x))),
        ("aft", lambda x, rng: rng.lognormal(x)),
    ],
)  # fmt: skip
def test_an_effect_that_the_prior_removes_is_restored(family, draw):
    df, rng = opposed(3000)
    df["y"] = draw(0.35 * (df["a"] - df["b"] + df["z"]).to_numpy(), rng)
    df["end"] = rng.lognormal(1.5, 1, 3000)
    response = "Surv(pmin(y, end), y < end)" if family == "aft" else "y"
    flat = quick(
        f"{response} ~ a + b + z", df, family=family, prior=Prior(sigma_mu=1e-4), n_draws=200
    )
    glm = quick(f"{response} ~ 1", df, linear="a + b + z", family=family, n_draws=200)
    # This prior also holds aft's level at the middle of the range, too far off for one step in exp.
    kind = "link" if family == "aft" else "mean"
    found, expected = flat.effects("z", kind=kind), glm.effects("z", kind=kind)
    sd = expected.draws.std(axis=(0, 1))
    assert abs(flat.effects("z", kind=kind, corrected=False).frame["estimate"]).max() < sd.min() / 5
    assert (abs(found.frame["estimate"] - expected.frame["estimate"]) < 1.2 * sd).all()
    assert (abs(expected.frame["estimate"]) / sd).max() > 3
    assert 0.8 < np.median(found.draws.std(axis=(0, 1)) / sd) < 1.35


def test_opposed_terms_get_the_interval_of_least_squares():
    df, rng = opposed(400)
    df["y"] = rng.normal(0.4 * (df["a"] - df["b"]))
    ols, res = smf.ols("y ~ a + b + z", df).fit(), quick("y ~ .", df, **LONG)
    found = res.effects({"a": 0.3}).draws / 0.3
    assert found.mean() == pytest.approx(ols.params["a"], abs=0.6 * ols.bse["a"])
    assert found.std() == pytest.approx(ols.bse["a"], rel=0.3)
    assert res.effects({"a": 0.3}, corrected=False).draws.mean() / 0.3 < 0.7 * found.mean()


def test_training_rows_are_a_sample_and_given_rows_are_fixed():
    df = mixed(400)
    res = quick("y ~ .", df, **LONG)
    sample, fixed = res.margins(), res.margins(data=df)
    assert sample.frame["estimate"][0] == pytest.approx(df["y"].mean(), abs=1e-3)
    assert sample.draws.std() == pytest.approx(df["y"].sem(), rel=0.1)
    assert fixed.draws.std() == pytest.approx(0.3 / 20, rel=0.15)
    by = res.margins(by="g")
    np.testing.assert_allclose(by.frame["estimate"], df.groupby("g")["y"].mean(), atol=3e-3)
    np.testing.assert_allclose(by.draws.std(axis=(0, 1)), df.groupby("g")["y"].sem(), rtol=0.12)


def test_a_term_of_the_groups_is_as_uncertain_as_in_a_mixed_model():
    rng, site = np.random.default_rng(0), np.arange(600) % 30
    df = pd.DataFrame({"site": site, "z": site % 2, "a": rng.random(600)})
    df["y"] = rng.normal(0.5 * df["z"] + df["a"] + rng.normal(size=30)[site])
    mixed_model = smf.mixedlm("y ~ z + a", df, groups="site").fit()
    found = quick("y ~ z + a + (1 | site)", df, **LONG).effects("z").draws
    assert found.mean() == pytest.approx(mixed_model.params["z"], abs=0.2 * mixed_model.bse["z"])
    assert found.std() == pytest.approx(mixed_model.bse["z"], rel=0.15)


@pytest.mark.parametrize("model", MODELS)
def test_one_fit_gives_one_answer_whatever_else_is_asked(model):
    res = fit_model(model)
    options = {"groups": "sample"} if res._design.random else {}
    alone = res.effects({"g": ["u", "v"]}, **options).draws
    together = res.effects({"g": ["u", "v"], "a": [0.3, 0.6]}, **options).draws
    np.testing.assert_allclose(together[..., : alone.shape[2]], alone, 1e-4, 1e-4)
    means = res.margins({"g": ["u", "v"]}, **options).draws.reshape(*alone.shape[:2], 2, -1)
    np.testing.assert_allclose(means[:, :, 1] - means[:, :, 0], alone, 1e-4, 1e-4)


def test_probabilities_stay_inside_zero_and_one():
    df = mixed(200).assign(y=lambda d: (d["g"] == "v") & (d["a"] > 0.5))
    draws = quick("y ~ .", df).margins({"g": list("uvw"), "a": [0.1, 0.9]}).draws
    assert 0 < draws.min() < 0.01 and 0.99 < draws.max() < 1


def test_a_term_beyond_the_leading_hundred_is_corrected_too():
    df = softbart.datasets.friedman(300, 150, seed=1)
    res = quick("y ~ .", df.assign(y=df["y"] + df["x150"]), **LONG)
    unused = res.inclusion().index[-1]
    assert res.effects(unused).draws.std() > 5 * res.effects(unused, corrected=False).draws.std()


def test_the_output_says_when_it_is_plain():
    res = fit_model("gaussian")
    res.save("bare", remove_data=True)
    assert "Corrected" in res.effects().caption
    assert "plain posterior" in res.effects(corrected=False).caption
    assert "without its data" in softbart.load("bare").effects(data=mixed()).caption
    with pytest.warns(DataWarning, match="far outside"):
        assert "a is far from the data" in res.margins({"a": 40}).caption


def test_a_term_that_others_determine_is_named():
    df, rng = opposed(300, noise=0.05)
    res = quick("y ~ .", df.assign(y=rng.normal(df["a"])))
    with pytest.warns(DataWarning, match="hardly tell a contrast in 'a'.*most like 'b'"):
        res.effects("a")
    assert "hardly" not in res.effects("z").caption


def test_the_order_in_which_a_fit_ranks_its_terms_leaves_the_correction_alone(monkeypatch):
    """Another seed ranks them otherwise, which the Monte Carlo error could not show."""
    df = softbart.datasets.friedman(150, 6, seed=1)
    first, ranked = quick("y ~ .", df).effects("x1").draws, study.ranked_columns
    monkeypatch.setattr(study, "ranked_columns", lambda posterior: ranked(posterior)[::-1])
    assert quick("y ~ .", df).effects("x1").draws.mean() == pytest.approx(first.mean(), abs=1e-3)
