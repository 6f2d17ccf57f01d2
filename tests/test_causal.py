import io
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, softmax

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


@pytest.mark.filterwarnings("ignore:The arms do not overlap")  # ten like cases share one arm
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
        ("y ~ .", DF.assign(z=DF["x2"]), r"like a dose.*fit\(\).*margins"),
        ("y ~ .", DF.assign(z=DF["z"].astype(str).mask(DF.index == 7, "l")), "'l' has 1 rows"),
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


def three_arms(n=900):
    rng, df = np.random.default_rng(0), softbart.datasets.friedman(n, 5, seed=1).iloc[:, 1:4]
    chances = softmax(np.outer(2 * df["x1"] - 1, [1, -1, 0]), axis=1)
    arm = (rng.random((n, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    df["arm"] = np.array(["high", "low", "Placebo"])[arm]
    effect = np.choose(arm, [1 + 2 * df["x2"], np.ones(n), np.zeros(n)])
    return df.assign(y=rng.normal(4 * df["x1"] + effect, 0.5)), chances


def test_three_arms_have_a_propensity_and_an_effect_each():
    df, chances = three_arms()
    quick("y ~ .", df, treatment="arm", **LONG).save("model")
    res = softbart.load("model")
    found = res.effects()
    assert found.frame["contrast"].tolist() == ["high vs Placebo", "low vs Placebo"]
    assert (abs(found.frame["estimate"] - [2, 1]) < 3 * found.draws.std(axis=(0, 1))).all()
    assert np.abs(res.propensity[["high", "low", "Placebo"]] - chances).mean(axis=None) < 0.04
    each = res.coefficient().summary_frame()["mean"]
    assert np.std(each["high vs Placebo"] - 2 * df["x2"]) < 0.15 > np.std(each["low vs Placebo"])
    assert res.treatment_effect().names == ["ATE: high vs Placebo", "ATE: low vs Placebo"]
    assert "control is arm = Placebo" in " ".join(str(res.summary()).split())
    assert res.importance(forest="varying").index[0] == "x2"
    assert res.heterogeneity(arm="high").p_value < 0.001
    for figure in (res.plot_overlap(), res.plot_tree(forest="varying", level="low")):
        figure.savefig(io.BytesIO(), dpi=30)


@pytest.mark.parametrize(
    ("arms", "control", "contrast"),
    [
        (("placebo", "drug"), None, "drug vs placebo"),
        (("usual_care", "Exercise"), None, "Exercise vs usual_care"),
        (("a", "b"), None, "b vs a"),
        ((1, 0), 1, "0 vs 1"),
        ((True, False), True, "False vs True"),
    ],
)
def test_the_control_is_guessed_or_chosen(arms, control, contrast):
    df = DF[:200].assign(z=np.array(arms)[DF["z"][:200]])
    res = quick("y ~ .", df, treatment="z", control=control)
    assert res.effects().frame["contrast"].tolist() == [contrast]
    assert contrast in " ".join(str(res.treatment_effect()).split())
    effects = res.effects(on="treated"), res.treatment_effect(), res.coefficient()
    assert [own.draws.mean() for own in effects] == pytest.approx([2, 2, 2], abs=0.4)
    assert np.corrcoef(res.propensity, df["x1"])[0, 1] > 0.8


def test_a_known_or_own_propensity_is_used_and_kept():
    assert (quick("y ~ .", DF[:99], treatment="z", propensity=0.4).propensity == 0.4).all()
    own = ndtr(2 * DF["x1"] - 1)
    quick("y ~ x2 + x3", DF, treatment="z", propensity=own, **LONG).save("model")
    res = softbart.load("model")  # whose formula lacks the confounder
    np.testing.assert_array_equal(res.propensity, own)
    assert res.effects().frame["estimate"][0] == pytest.approx(2, abs=0.15)
    pd.testing.assert_series_equal(res.predict(DF[::-1])[::-1], res.fittedvalues, atol=1e-5)
    with pytest.raises(ValueError, match="need theirs too, in 'propensity'"):
        res.predict(treatment(9, seed=4))
    df, chances = three_arms(200)
    res = quick("y ~ .", df, treatment="arm", propensity=chances)
    np.testing.assert_allclose(res.propensity[["high", "low", "Placebo"]], chances)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"propensity": 1.0}, "strictly between 0 and 1"),
        ({"propensity": np.full(7, 0.5)}, "one value for each"),
        ({"propensity": {0: 0.5, 1: 0.6}}, "sum to 1"),
        ({"propensity": {"a": 0.5, "b": 0.5}}, "each of the arms"),
        ({"control": 2}, "control must be one of '0', '1'"),
    ],
)
def test_bad_propensity_or_control_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        softbart.causal("y ~ .", DF, "z", **options)


def test_overlap_is_judged_for_the_effect_asked_for():
    chance = np.where(DF["x1"] < 0.5, 0.001, 0.5)
    df = DF.assign(z=1 * (np.random.default_rng(0).random(800) < chance))
    with warnings.catch_warnings(action="error", category=DataWarning):
        res = softbart.causal("y ~ .", df, "z", seed=1, **LONG)
        res.effects(on="treated")
    with pytest.warns(DataWarning, match='do not overlap.*on="treated"'):
        res.effects()


def test_balance_is_the_standardised_difference_before_and_after_weighting(res):
    treated, control = (DF.loc[DF["z"] == z, "x1"] for z in (1, 0))
    sd, e = np.sqrt((treated.var(ddof=0) + control.var(ddof=0)) / 2), res.propensity
    weighted = np.average(control, weights=(e / (1 - e))[control.index])
    found = res.balance("treated").loc["x1"]
    assert found["before"] == pytest.approx((treated.mean() - control.mean()) / sd)
    assert found["after"] == pytest.approx((treated.mean() - weighted) / sd)
    assert abs(res.balance().loc["x1", "after"]) < 0.15 < 0.7 < found["before"]


def test_heterogeneity_finds_for_whom_and_not_where_there_is_none(res):
    found = res.heterogeneity()
    assert found.p_value < 0.001
    assert found.profile.index[0] == "x3"
    errors = (found.frame["upper"] - found.frame["lower"]) / 3.92
    truth = 1 + 2 * found.profile.loc["x3"].to_numpy()
    assert (abs(found.frame["estimate"] - truth) < Z_LIMIT * errors).all()
    found.plot().savefig(io.BytesIO(), dpi=30)
    same = quick("y ~ .", DF.assign(y=DF["y"] - 2 * DF["z"] * DF["x3"]), treatment="z", **LONG)
    assert same.heterogeneity().p_value > 0.001


def test_rows_do_not_rank_themselves():
    """A prior that follows the noise would rank the rows by their own outcomes."""
    df = DF[:300].assign(y=np.random.default_rng(0).normal(size=300))
    prior = softbart.Prior.bart(sigma_mu=1.0, sigma=0.2, beta=0.5)
    found = quick("y ~ .", df, treatment="z", prior=prior).heterogeneity()
    assert found.p_value > 0.001
    assert np.ptp(found.frame["estimate"]) < np.ptp(found.frame["predicted"]) / 2


def test_ctrl_c_in_a_side_fit_is_a_plain_interrupt(monkeypatch):
    res = quick("y ~ .", treatment(200, seed=1), treatment="z")

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("softbart.sampling.runner._Turns._round", interrupt)
    for call in (
        lambda: quick("y ~ .", treatment(200, seed=1), treatment="z"),
        lambda: res.heterogeneity(n_jobs=1),
        lambda: res.select(n_jobs=1),
    ):
        with pytest.raises(KeyboardInterrupt) as caught:
            call()
        assert caught.type is KeyboardInterrupt and not caught.value.args
