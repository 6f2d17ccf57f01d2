import io
import itertools
import math
import re

import numpy as np
import pandas as pd
import pytest

from softbart.datasets import binary, friedman
from softbart.learned import importance
from tests.helpers import LONG, MODELS, fit_model, mixed, quick


@pytest.fixture(scope="module")
def res():
    return quick("y ~ .", friedman(1000, 8, seed=1), **LONG)


def test_friedmans_importances_and_interaction_are_recovered(res):
    table = res.importance()
    np.testing.assert_allclose(
        table["mean"].sort_index()[:5], [2.55, 2.55, 1.49, 2.89, 1.44], rtol=0.1
    )
    assert table["mean"][5:].max() < 0.1
    assert (table["lower"] <= table["upper"]).all()
    strengths = res.interactions()["strength"]
    assert strengths.index[0] == ("x1", "x2")
    assert strengths.iloc[0] == pytest.approx(0.075, abs=0.015)
    assert strengths.iloc[1] < 0.01
    assert f"{table['mean'].iloc[0]:.4f}" in str(res.summary())


@pytest.mark.parametrize("name", MODELS)
def test_importance_equals_brute_force(name):
    res, df = fit_model(name), mixed()
    rows, others = (
        df.iloc[at].reset_index(drop=True) for at in importance.paired_rows(np.full(120, 1 / 120))
    )

    def link(rows):
        is_hurdle = "hurdle" in name
        return np.log(res.predict_draws(rows)) if is_hurdle else res.predict_draws(rows, "link")

    table, before = res.importance(), link(rows)
    for term in set(table.index) & {MODELS[name][1].get("treatment", one) for one in "agz"}:
        change = link(rows.assign(**{term: others[term]})) - before
        expected = np.sqrt((change.reshape(100, -1) ** 2).mean(axis=1) / 2)
        np.testing.assert_allclose(
            table.loc[term], [expected.mean(), *np.quantile(expected, [0.025, 0.975])], 1e-4, 1e-5
        )
    assert (
        res.interactions()["strength"].between(0, 1).all()
        if res._design.forests
        else len(table) == 4
    )
    for figure in (res.plot_importance(), res.plot_effects()):
        figure.savefig(io.BytesIO(), dpi=30)


def test_strength_equals_brute_force():
    df = pd.DataFrame(itertools.product(range(4), "uv", range(8)), columns=["k", "g", "c"])
    df["y"] = (
        df["k"] * (df["g"] == "u")
        + df["c"] * df["k"] / 9
        + np.random.default_rng(0).normal(0, 0.3, 64)
    )
    res = quick("y ~ .", df)
    f = res.predict_draws(df).reshape(100, 4, 2, 8)
    surface = f.mean(axis=3)
    pure = (
        surface
        - surface.mean(1, keepdims=True)
        - surface.mean(2, keepdims=True)
        + surface.mean((1, 2), keepdims=True)
    )
    assert res.interactions().loc[("k", "g"), "strength"] == pytest.approx(
        np.mean(pure**2) / f.var((1, 2, 3)).mean(), rel=0.02
    )


def test_additive_truth_has_no_strong_pair():
    assert quick("y ~ .", mixed(500), **LONG).interactions()["strength"].max() < 0.01


@pytest.mark.parametrize("name", MODELS)
def test_shapley_values_equal_brute_force_over_all_coalitions(name):
    res, df = fit_model(name), mixed()
    background, row, names = df[:30], df.iloc[50], res._design.variables
    level = {"level": "1"} if res.family == "multinomial" else {}
    level = {"level": "zero"} if "hurdle" in name else level

    def predict(rows):
        return res.predict(rows, "link")[level["level"]] if level else res.predict(rows, "link")

    worth = {
        frozenset(coalition): predict(background.assign(**{k: row[k] for k in coalition})).mean()
        for size in range(len(names) + 1)
        for coalition in itertools.combinations(names, size)
    }
    found = res.explain(df[45:55], data=background, **level)
    for term, value in found.values.loc[50].items():
        if name in ("causal", "three arms", "random slopes"):  # whose terms share their columns
            continue
        player, n = re.search(r"\b[abgz]\b", term)[0], len(names)
        gains = [
            (worth[c | {player}] - worth[c]) / math.comb(n - 1, len(c)) / n
            for c in worth
            if player not in c
        ]
        assert value == pytest.approx(sum(gains), abs=2e-5)
    np.testing.assert_allclose(found.base + found.values.sum(axis=1), predict(df[45:55]), atol=2e-5)


def test_explanations_are_drawn_here_and_by_shap():
    shap, res = pytest.importorskip("shap"), fit_model("gaussian")
    many, one = res.explain(), res.explain(mixed()[:1])
    assert "g = " in "".join(text.get_text() for text in one.plot().axes[0].get_yticklabels())
    many.plot().savefig(io.BytesIO(), dpi=30)
    theirs = many.to_shap()
    assert shap.plots.beeswarm(theirs, show=False).has_data()
    assert shap.plots.waterfall(theirs[0], show=False) is not None
    np.testing.assert_allclose(
        theirs.base_values + theirs.values.sum(axis=1), res.fittedvalues, atol=1e-4
    )


def test_select_finds_friedmans_terms_and_a_weak_one_beside_them():
    df = friedman(300, 12, seed=3).assign(y=lambda d: d["y"] + 1.2 * d["x9"])
    found = quick("y ~ .", df, **LONG).select()
    assert found.selected == ["x1", "x2", "x3", "x4", "x5", "x9"]
    assert found.table["p_value"].is_monotonic_increasing
    found.plot().savefig(io.BytesIO(), dpi=30)


def test_select_finds_terms_that_only_interact():
    assert quick("y ~ .", binary(800, 5, seed=1), **LONG).select().selected == ["x1", "x2", "x3"]


def test_select_keeps_its_error_rate_where_inclusion_does_not():
    p_values, included = [], []
    for seed in range(12):
        df = friedman(100, 5, seed=seed)
        res = quick(
            "y ~ .", df.assign(y=np.random.default_rng(seed).permutation(df["y"])), n_trees=20
        )
        p_values += list(res.select().table["p_unadjusted"])
        included.append(len(res.selected()))
    assert np.mean(included) > 3
    assert np.mean(np.array(p_values) < 0.1) < 0.2
    assert "select()" in str(fit_model("gaussian").summary())


@pytest.mark.parametrize("name", [name for name in MODELS if name != "glm"])
def test_select_works_for_every_model_whatever_n_jobs(name):
    res = fit_model(name, n_trees=5)
    one, two = (res.select(n_jobs=n).table for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert one["p_value"].between(0, 1).all()


def test_each_figure_shows_once_in_a_notebook():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    fit_model("gaussian").save("model")
    cells = [
        "%matplotlib inline\nimport softbart, matplotlib.pyplot as plt\nres = "
        "softbart.load('model')",
        "res.plot_fit()",
        "figure = res.plot_effects()",
        "res.plot_ppc();",
        "res.partial_dependence('a').plot(plt.subplots()[1])",
        "res.plot_trace()\nres.plot_importance()",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    nbclient.execute(notebook)
    images = [
        sum("image/png" in out.get("data", {}) for out in cell.outputs) for cell in notebook.cells
    ]
    assert images == [0, 1, 1, 1, 1, 2]
