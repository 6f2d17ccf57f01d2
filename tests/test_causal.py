import io
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import softbart
from softbart import DataWarning
from softbart.datasets import treatment
from tests.helpers import LONG, SHORT, Z_LIMIT, quick

pytestmark = pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")
DF = treatment(800, sigma=0.5, seed=3)


@pytest.fixture(scope="module")
def res():
    return quick("y ~ .", DF, treatment="z", **LONG)


def test_effects_are_found_overall_and_in_each_row(res):
    truth, average = 1 + 2 * DF["x3"], res.treatment_effect().summary_frame().loc["ATE"]
    assert abs(average["mean"] - truth.mean()) < Z_LIMIT * average["sd"] < 0.25
    each = res.coefficient(DF.drop(columns=["y", "z"])).summary_frame()["mean"]
    assert np.std(each - truth) < 0.15
    assert np.corrcoef(res.propensity, ndtr(2 * DF["x1"] - 1))[0, 1] > 0.9
    assert "every confounder" in " ".join(str(res.summary()).split())
    res.plot_overlap().savefig(io.BytesIO(), dpi=30)


def test_the_summarys_average_effect_counts_cases():
    df = DF[:300].assign(y=lambda d: np.round(d["y"] ** 2), n=lambda d: 1 + 9 * (d["x3"] > 0.8))
    res = quick("y ~ .", df, treatment="z", family="poisson", weights="n")
    (line,) = [line for line in str(res.summary()).splitlines() if line.startswith("z (average")]
    expected = res.treatment_effect(kind="link").draws.mean()
    assert float(line.split()[-4]) == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(
    "formula", ["y ~ . - site", "I(y > 3) ~ . - site", "I(y > 3) ~ . + (1 | site)"]
)
@pytest.mark.parametrize("arms", [(0, 1), (1, 6), ("control", "drug"), (False, True)])
def test_average_effects_equal_brute_force(formula, arms):
    df = DF[:150].assign(z=np.array(arms)[DF["z"][:150]], site=np.arange(150) % 5)
    res, weights = quick(formula, df, treatment="z"), np.arange(150) % 4
    each = res.predict_draws(df.assign(z=arms[1])) - res.predict_draws(df.assign(z=arms[0]))
    np.testing.assert_allclose(res.coefficient().draws, each, atol=2e-5)
    for on, rows in {
        "all": True,
        "treated": df["z"] == arms[1],
        "control": df["z"] == arms[0],
    }.items():
        found = res.treatment_effect(on, by=df["x1"] > 0.5, weights=weights)
        expected = [
            np.average(each, 2, weights * (rows & (side == (df["x1"] > 0.5))))
            for side in (False, True)
        ]
        np.testing.assert_allclose(found.draws, np.stack(expected, -1), atol=2e-5)


def test_small_constant_effect_and_weak_confounder_survive_the_sparsity_prior():
    rng = np.random.default_rng(0)
    df = softbart.datasets.friedman(2000, 30, seed=1)
    df["z"] = rng.random(2000) < ndtr(3 * (df["x30"] - 0.5))
    df["y"] += 0.15 * df["z"] + 0.3 * df["x30"]
    found = quick("y ~ .", df, treatment="z", **LONG).treatment_effect().summary_frame().iloc[0]
    # Least squares that knows the rest of the function has the confounder, and no prior.
    rest = df["y"] - softbart.datasets.friedman(2000, 30, 0, seed=1)["y"]
    known = np.linalg.lstsq(np.column_stack([df["z"], df["x30"], np.ones(2000)]), rest)[0][0]
    assert abs(found["mean"] - known) < 0.6 * found["sd"] < 0.04


def test_lack_of_overlap_warns_and_trimming_cures_it():
    df = DF.assign(z=1 * (np.random.default_rng(0).random(800) < ndtr(9 * (DF["x1"] - 0.5))))
    with pytest.warns(DataWarning, match="do not overlap.*propensity.between"):
        res = softbart.causal("y ~ .", df, "z", seed=1, **LONG)
    with warnings.catch_warnings(action="error", category=DataWarning):
        softbart.causal("y ~ .", df[res.propensity.between(0.1, 0.9)], "z", seed=1, **LONG)


def test_checkpoint_without_a_seed_resumes():
    one, other = (
        softbart.causal("y ~ .", DF[:99], "z", checkpoint="state", **SHORT | {"seed": None})
        for _ in range(2)
    )
    pd.testing.assert_series_equal(one.params, other.params)


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ .", DF.assign(z=1), "only one level"),
        ("y ~ .", DF.assign(z=DF["z"].mask(DF.index == 7)), "missing in 1 rows, first in row 7"),
        ("y ~ .", DF.assign(z=np.arange(800) % 3), "two levels"),
        ("y ~ x1 + I(z * x2)", DF, "uses the treatment"),
        ("y ~ .", DF.drop(columns="z"), "no column 'z'"),
    ],
)
def test_bad_treatment_is_named(formula, data, message):
    with pytest.raises(ValueError, match=message):
        softbart.causal(formula, data, treatment="z")


def test_plain_fit_has_no_treatment_effect():
    with pytest.raises(ValueError, match=r"softbart\.causal"):
        quick("y ~ .", DF[:50], varying="z").treatment_effect()


def test_groups_that_drive_treatment_and_outcome_reach_the_propensity():
    rng, group = np.random.default_rng(0), np.arange(1000) % 200
    shared = rng.normal(size=200)[group]
    df = pd.DataFrame({"x": rng.random(1000), "g": group, "z": 1 * (rng.normal(1.2 * shared) > 0)})
    df["y"] = rng.normal(df["z"] + df["x"] + shared)
    res = quick("y ~ x + (1 | g)", df, treatment="z", **LONG)
    effect = res.treatment_effect().summary_frame().iloc[0]
    assert abs(effect["mean"] - 1) < 2.5 * effect["sd"] < 0.3
    assert np.isfinite(res.predict(df.drop(columns="g"), random=False)).all()


def test_the_propensity_counts_cases():
    cells = pd.DataFrame(np.indices((10, 2, 2)).reshape(3, -1).T, columns=list("azy"))
    cells["w"] = np.where(cells["z"], 10 + 20 * cells["a"], 190 - 20 * cells["a"])
    res = quick("y ~ a", cells, treatment="z", family="logit", weights="w")
    np.testing.assert_allclose(res.propensity, 0.05 + 0.1 * cells["a"], atol=0.04)


@pytest.mark.parametrize(
    ("formula", "options", "kind"),
    [
        ("y ~ x1 + (1 + z | g)", {}, "mean"),
        ("y ~ x1 + offset(z * x2)", {}, "mean"),
        ("log(y + 9) ~ x1", {"scale": "z"}, "original"),
    ],
)
def test_row_effects_include_every_place_where_the_treatment_stands(formula, options, kind):
    df = DF[:200].assign(g=np.arange(200) % 8)
    res = quick(formula, df, treatment="z", **options)
    each = res.predict_draws(df.assign(z=1), kind) - res.predict_draws(df.assign(z=0), kind)
    np.testing.assert_allclose(res.coefficient(kind=kind).draws, each, atol=2e-5)
