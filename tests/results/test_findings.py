"""Each check finds its fault, and its remedy ends the finding and improves a held-out score."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import softbart
from softbart import DataWarning
from softbart.datasets import friedman
from tests.helpers import LONG, MODELS, fit_model, mixed, quick

pytestmark = pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")


def table(response, n, seed):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.random((n, 3)), columns=list("abc"))
    return df.assign(y=response(df["a"], df["b"], rng))


def score(res, new):
    """The log density of y. Rounded or logged, a continuous model is put on y's own scale."""
    jacobian = np.log(new["y"]).mean() if res.formula.startswith("log") else 0
    return res.log_predictive(new).mean() - jacobian


def cost(a, b, rng):
    return np.exp(5 + a + 1.2 * rng.normal(size=len(a)))


def clumped(a, b, rng):
    return rng.poisson(np.exp(3 * a - 1) * rng.gamma(0.7, 1 / 0.7, len(a)))


def inflated(a, b, rng):
    return rng.poisson(8 + 4 * a) * (rng.random(len(a)) < 0.75)


CASES = [
    ("outliers", lambda a, b, rng: 5 * a + rng.standard_t(1.5, len(a)), {}, {"family": "student"}),
    ("skew", cost, {}, {"formula": "log(y) ~ ."}),
    ("skew", cost, {}, {"family": "gamma"}),
    ("uneven noise", lambda a, b, rng: 3 * a + rng.normal(0, 0.1 + b), {}, {"scale": "."}),
    (
        "uneven noise",
        lambda a, b, rng: rng.lognormal(a, 0.1 + b),
        {"formula": "Surv(pmin(y, 4), y < 4) ~ ."},
        {"scale": "."},
    ),
    ("response type", clumped, {}, {"family": "negbin"}),
    (
        "response type",
        lambda a, b, rng: 1 + np.digitize(3 * a + rng.normal(size=len(a)), [0.5, 1, 1.3, 2]),
        {},
        {"family": "ordinal"},
    ),
    ("signal", lambda a, b, rng: rng.normal(size=len(a)), {}, {"formula": "y ~ 1"}),
    ("overdispersion", clumped, {"family": "poisson"}, {"family": "negbin"}),
    ("excess zeros", clumped, {"family": "poisson"}, {"family": "negbin"}),
    ("excess zeros", inflated, {"family": "poisson"}, {"zeros": "."}),
    ("excess zeros", inflated, {"family": "negbin"}, {"zeros": "."}),
    ("range", lambda a, b, rng: rng.beta(1 + 8 * a, 1), {}, {"family": "beta"}),
    (
        "calibration",
        lambda a, b, rng: rng.random(len(a)) < 0.5 + 0.45 * np.sin(9 * a),
        {"formula": "y ~ 1", "linear": "a"},
        {"formula": "y ~ .", "linear": None},
    ),
    (
        "calibration",
        lambda a, b, rng: np.array([0, 2, 1])[np.digitize(rng.normal(6 * a - 3), [-1, 1])],
        {"family": "ordinal"},
        {"family": "multinomial"},
    ),
    (
        "calibration",
        lambda a, b, rng: rng.normal(6 * a - 3) > 0,
        {"prior": softbart.Prior(sigma_mu=0.1)},
        {"prior": softbart.Prior()},
    ),
]


@pytest.mark.parametrize(("check", "response", "before", "remedy"), CASES)
def test_following_the_remedy_ends_the_finding(check, response, before, remedy):
    df, new, options = (
        table(response, 500, 1),
        table(response, 4000, 2),
        {"formula": "y ~ ."} | before,
    )
    first, second = quick(data=df, **options | LONG), quick(data=df, **options | remedy | LONG)
    found = first.check().loc[check]
    assert not found["ok"]
    assert found["remedy"].split()[0] in str(first.summary())
    assert ("zeros=" in found["remedy"]) == ("zeros" in remedy)
    assert second.check().loc[check, "ok"]
    # With no signal the trees shrink to nearly nothing, so there is nearly nothing to gain.
    assert score(second, new) > score(first, new) - 0.002 * (check == "signal")


@pytest.mark.parametrize("seed", range(4))
def test_slipped_decimal_point_is_named_by_its_label_once(seed):
    df = friedman(300, 8, seed=seed).set_axis([f"p{i}" for i in range(300)])
    df.loc["p41", "y"] *= 10
    with pytest.warns(DataWarning, match=r"index p41\).*student") as caught:
        res = softbart.fit("y ~ .", df, seed=1)
    assert sum(issubclass(w.category, DataWarning) for w in caught) == 1
    res.save("model", remove_data=True)
    assert b"p41" not in Path("model").read_bytes()
    assert not softbart.load("model").check().loc["outliers", "ok"]


def test_dropping_duplicates_restores_the_intervals():
    df, new = friedman(150, 5, seed=1), friedman(1000, 5, seed=2)
    with pytest.warns(DataWarning, match="150 of the 300 rows repeat.*drop_duplicates"):
        stacked = softbart.fit("y ~ .", pd.concat([df, df]), seed=1, **LONG)
    cured = quick("y ~ .", pd.concat([df, df]).drop_duplicates(), **LONG)
    assert cured.check().loc["duplicates", "ok"]
    assert score(cured, new) > score(stacked, new)


@pytest.mark.parametrize("noise", [0, 0.3, 2])
@pytest.mark.parametrize("family", ["gaussian", "ordinal", "poisson", "auto"])
def test_designed_experiment_keeps_its_repeated_rows(family, noise):
    rng = np.random.default_rng(0)
    df = pd.DataFrame(np.indices((3, 4, 10))[:2].reshape(2, -1).T, columns=["a", "b"])
    y = np.round(df["a"] + df["b"] + rng.normal(0, noise, 120)).clip(0)
    assert (
        quick("y ~ .", df.assign(y=y > 2 if family == "auto" else y), family=family)
        .check()
        .loc["duplicates", "ok"]
    )


@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_the_same_table(name):
    found = fit_model(name).check()
    assert list(found) == ["ok", "finding", "remedy"]
    assert {"chains", "outliers", "skew", "uneven noise", "duplicates"} < set(found.index)
    assert ((found["remedy"] == "") == found["ok"]).all()


def test_far_rows_warn_once_and_long_tails_do_not():
    df = mixed(2400).assign(c=lambda d: d["b"] ** 1.5)
    res = quick("y ~ .", df[:2000])
    with warnings.catch_warnings(action="error"):
        res.predict(df[2000:])
    with pytest.warns(DataWarning, match="'a' in 3 rows, 'b' in 1 row") as caught:
        res.get_prediction(df[:3].assign(a=2.5, b=[1, 1, 1e4])).summary_frame()
    assert sum(issubclass(w.category, DataWarning) for w in caught) == 1


def test_skew_is_judged_against_uneven_noise_where_the_model_has_it():
    df = table(lambda a, b, rng: np.exp(4 * a) * rng.normal(1, 0.1, len(a)), 400, 1)
    assert not quick("y ~ .", df, **LONG).check().loc["skew", "ok"]
    assert quick("y ~ .", df, scale=".", **LONG).check().loc["skew", "ok"]
    skewed = table(lambda a, b, rng: rng.lognormal(a, 1), 400, 1)
    assert not quick("y ~ .", skewed, scale=".", **LONG).check().loc["skew", "ok"]


@pytest.mark.parametrize("family", ["probit", "ordinal", "multinomial"])
@pytest.mark.parametrize("slope", [0, 0.5])
def test_probabilities_that_hardly_vary_are_not_miscalibrated(family, slope):
    edges = [0] if family == "probit" else [-0.3, 0.7]
    df = table(lambda a, b, rng: np.digitize(rng.normal(slope * a), edges), 900, 1)
    assert quick("y ~ .", df, family=family, n_burn=600, thin=4).check().loc["calibration", "ok"]
