"""The table of coefficients beside the classical fits, and contrasts of estimates."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import softbart
from tests.helpers import MODELS, fit_model, mixed, quick

pytestmark = pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")


def straight(n=900, seed=0):
    """With a confounded term in its own units, and a link that is a GLM's."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"x": rng.normal(size=n), "g": rng.choice(list("uvw"), n)})
    df["a"], df["t"] = 50 + 6 * df.x + 8 * rng.normal(size=n), rng.uniform(0.2, 3, n)
    return df.assign(link=0.05 * (df.a - 50) - 0.5 * df.x + 0.6 * (df.g == "w")), rng


def assert_near(table, estimates, errors):
    """The two estimates share most of their noise, so they lie within a standard error."""
    assert np.abs((table["estimate"].to_numpy() - estimates) / errors).max() < 0.7
    np.testing.assert_allclose(table["se"], errors, rtol=0.25)


@pytest.mark.parametrize(
    "family", ["gaussian", "probit", "poisson", "gamma", "cox", "hazard", "ordinal", "multinomial"]
)
def test_it_is_the_glms_where_that_is_right(family):
    df, rng = straight()
    n, formula = len(df), "y ~ a + x + g"
    X = pd.get_dummies(df[["a", "x", "g"]], drop_first=True, dtype=float)
    if family in ("cox", "hazard"):
        life = (rng.exponential(size=n) / np.exp(df.link)) ** 0.5
        df, formula = (
            df.assign(y=np.minimum(life, df.t), dead=life < df.t),
            "Surv(y, dead) ~ a + x + g",
        )
        classical = sm.PHReg(df.y, X, df.dead).fit()
    elif family == "ordinal":
        df["y"] = np.digitize(df.link + rng.logistic(size=n), [-1, 0.3, 2])
        classical = OrderedModel(df.y, X, distr="logit").fit(method="bfgs", disp=False)
    elif family == "multinomial":
        df["y"] = (np.outer(df.link, [0, 1, -1]) + rng.gumbel(size=(n, 3))).argmax(axis=1)
        classical = sm.MNLogit(df.y, X.assign(one=1)).fit(disp=False)
    else:
        df["y"], kind = {
            "gaussian": (df.link + rng.normal(size=n), sm.families.Gaussian()),
            "probit": (rng.binomial(1, expit(df.link)), sm.families.Binomial()),
            "poisson": (rng.poisson(df.t * np.exp(df.link)), sm.families.Poisson()),
            "gamma": (rng.gamma(3, np.exp(df.link)), sm.families.Gamma(sm.families.links.Log())),
        }[family]
        offset = np.log(df.t) if family == "poisson" else None
        formula += " + offset(log(t))" if family == "poisson" else ""
        classical = sm.GLM(df.y, X.assign(one=1), kind, offset=offset).fit()
    table = quick(formula, df, family=family).coef_table().frame
    assert list(table["contrast"][:4]) == ["per unit", "per unit", "v vs u", "w vs u"]
    assert_near(
        table, *(np.asarray(own)[:4].T.ravel() for own in (classical.params, classical.bse))
    )


def test_a_curve_of_a_confounder_is_adjusted_for_and_marked():
    df, rng = straight()
    df["a"] = df.x**2 + rng.normal(size=len(df))
    df["y"] = 0.5 * df.a + 2 * np.abs(df.x) + rng.normal(size=len(df))
    table = quick("y ~ a + x", df).coef_table()
    a, x = table.frame.itertuples()
    assert a.lower < 0.5 < a.upper < smf.ols("y ~ a + x", df).fit().conf_int().loc["a", 0]
    assert x.p_bend < 1e-6 and a.p_bend > 0.01
    assert "<0.001*" in str(table) and "plot_partial_dependence('x')" in table.caption


def test_an_interaction_is_marked_and_has_a_contrast():
    df, rng = straight()
    df["z"] = rng.integers(0, 2, len(df))
    df["y"] = df.z * (1 + (df.g == "w")) + df.x + rng.normal(size=len(df))
    res = quick("y ~ z + g + x", df, n_draws=200)
    assert res.coef_table("z").frame["p_bend"][0] < 0.001
    effects = res.effects("z", by="g")
    contrast = effects.contrast("g")
    assert list(contrast.frame["g"]) == ["v vs u", "w vs u"]
    np.testing.assert_allclose(contrast.draws, effects.draws[..., 1:] - effects.draws[..., :1])
    classical = smf.ols("y ~ z * g + x", df).fit()
    products = ["z:g[T.v]", "z:g[T.w]"]
    assert (
        np.abs((contrast.frame["estimate"] - classical.params[products].values) / 0.16).max() < 0.7
    )
    wald = classical.wald_test([f"{name} = 0" for name in products], use_f=False, scalar=True)
    test = effects.test("g")
    assert test.df == 2 and test.statistic == pytest.approx(wald.statistic, rel=0.35)
    twice = res.margins({"z": [0, 1], "g": ["u", "w"]}).contrast("z").contrast("g")
    assert twice.frame["lower"][0] < 1 < twice.frame["upper"][0]
    assert twice.plot().axes and len(twice.table()) == 1


def test_ratios_are_divided_and_a_wrong_column_is_refused():
    effects = fit_model("poisson").effects("z", by="g", compare="ratio")
    np.testing.assert_allclose(
        effects.contrast("g").draws, effects.draws[..., 1:] / effects.draws[..., :1]
    )
    with pytest.raises(ValueError, match=r"'sex' is no label.*'term', 'contrast', 'g'"):
        effects.test("sex")
    with pytest.raises(ValueError, match="'term' has only one value"):
        effects.contrast("term")


def test_transforms_linear_terms_and_units():
    df = mixed(400)
    res = quick("y ~ I(1e-200 * a) + log(b) + g", df, linear="z")
    table = res.coef_table(["b", "z"]).frame
    assert list(table["term"]) == ["log(b)", "z"]
    classical = smf.ols("y ~ np.log(b) + z + a + g", df).fit()
    assert_near(
        table, *(own[["np.log(b)", "z"]].to_numpy() for own in (classical.params, classical.bse))
    )
    assert res.coef_table("a").frame["estimate"][0] == pytest.approx(3e200, rel=0.05)
    with pytest.raises(ValueError, match="'bb' has no coefficient"):
        res.coef_table("bb")


@pytest.mark.parametrize(
    ("formula", "options"), [("y ~ a + x", {"cluster": "id"}), ("y ~ a + x + (1 | id)", {})]
)
def test_a_term_of_whole_clusters_rests_on_them(formula, options):
    df, rng = straight()
    df["id"] = np.arange(len(df)) % 30
    df = df.assign(
        a=rng.normal(size=30)[df.id], y=rng.normal(size=30)[df.id] + rng.normal(size=len(df))
    )
    classical = smf.ols("y ~ a + x", df).fit(cov_type="cluster", cov_kwds={"groups": df.id})
    row = quick(formula, df, **options).coef_table("a").frame.iloc[0]
    assert abs(row["estimate"] - classical.params["a"]) < 0.5 * classical.bse["a"]
    assert 0.9 < row["se"] / classical.bse["a"] < 1.4


def test_survey_weights_undo_a_sample_chosen_by_the_response():
    df, rng = straight(4000)
    df["y"] = df.link + rng.normal(size=len(df))
    df["w"] = np.where(df.y > 0.5, 1, 5)
    df = df[rng.random(len(df)) < 1 / df.w]
    classical = smf.wls("y ~ a + x + g", df, weights=df.w).fit(cov_type="HC1")
    table = quick("y ~ a + x + g", df, survey=softbart.Survey("w")).coef_table(["a", "x"]).frame
    assert_near(
        table, classical.params[["a", "x"]].to_numpy(), classical.bse[["a", "x"]].to_numpy()
    )


def test_no_events_against_four_is_not_significant():
    df = pd.DataFrame({"z": [0] * 100 + [1] * 100, "y": [0] * 196 + [1] * 4})
    row = quick("y ~ z", df).coef_table(exp=True).frame.iloc[0]
    assert row["estimate"] == pytest.approx(4.5 * 100.5 / (0.5 * 96.5), rel=0.1)  # Firth's
    assert row["lower"] < 1 and row["p_value"] > 0.05


@pytest.mark.parametrize("other", ["a + b", "(a - 0.4) ** 2", "a > 0.5"])
def test_a_term_that_the_others_determine_has_no_number(other):
    df = mixed()
    table = quick("y ~ a + b + c + z", df.assign(c=df.eval(other))).coef_table()
    estimates = table.frame.set_index("term")["estimate"]
    assert np.isnan(estimates["c"]) and np.isfinite(estimates["z"])
    assert "the other terms determine it" in table.caption
    assert table.table().iloc[2, 1] == "-" and table.plot().axes


def test_rows_that_lack_a_term_are_left_out_of_its_coefficient():
    df, rng = straight()
    df["y"] = df.link + 0.3 * rng.normal(size=len(df))
    df["a"] = df.a.where(rng.random(len(df)) > 0.4)
    classical = smf.ols("y ~ a + x + g", df).fit()
    row = quick("y ~ a + x + g", df).coef_table("a").frame.iloc[0]
    assert abs(row["estimate"] - classical.params["a"]) < 2 * classical.bse["a"]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore::softbart.DataWarning")
def test_every_model_has_a_table_that_a_file_keeps_without_the_data(name):
    res = fit_model(name)
    frame = res.coef_table().frame
    assert np.isfinite(frame.select_dtypes("number")).all(axis=None)
    assert ((frame["p_value"] < 0.05) == (frame["lower"] * frame["upper"] > 0)).all()
    ratios = res.coef_table(exp=True)
    np.testing.assert_allclose(ratios.frame["upper"], np.exp(frame["upper"]))
    assert ratios.draws.shape == (2, 50, len(frame))
    res.save("bare", remove_data=True)
    bare = softbart.load("bare")
    pd.testing.assert_frame_equal(bare.coef_table().frame, frame)
    assert f"{frame['se'][0]:.4f}" in str(bare.summary())


@pytest.mark.parametrize("family", ["cox", "ordinal"])
def test_a_strong_effect_has_the_classical_error(family):
    df, rng = straight()
    if family == "cox":
        df["y"] = rng.exponential(size=len(df)) * np.exp(-2 * df.x)
        classical = sm.PHReg(df.y, df[["x"]]).fit()
    else:
        df["y"] = np.digitize(3 * df.x + rng.logistic(size=len(df)), [-2, 0, 2])
        classical = OrderedModel(df.y, df[["x"]], distr="logit").fit(method="bfgs", disp=False)
    table = (
        quick("Surv(y) ~ x" if family == "cox" else "y ~ x", df, family=family).coef_table().frame
    )
    assert table["se"][0] == pytest.approx(np.asarray(classical.bse)[0], rel=0.2)


def test_a_class_far_from_the_first_is_reached_through_the_one_between():
    df, rng = straight()
    links = np.array([0 * df.x, 4 * df.x - 1, 7 * df.x - 6]).T
    df["y"] = (links + rng.gumbel(size=links.shape)).argmax(axis=1)
    table = quick("y ~ x", df, family="multinomial").coef_table().frame
    assert (np.abs(table["estimate"] - [4, 7]) < 3 * table["se"]).all() and table["se"][1] < 0.7


def test_few_rows_among_many_columns_keep_a_plain_effect():
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.normal(size=(40, 80))).add_prefix("x")
    table = (
        quick(
            "y ~ .",
            df.assign(y=2 * df.x0 + rng.normal(size=40)),
            n_burn=800,
            n_chains=4,
            n_draws=250,
        )
        .coef_table(["x0", "x1"])
        .frame
    )
    assert 1 < table["lower"][0] < 2 < table["upper"][0] and np.isfinite(table["estimate"][1])
