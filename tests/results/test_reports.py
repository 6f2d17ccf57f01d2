import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from statsmodels.iolib.summary import Summary

import softbart
from softbart.datasets import friedman
from tests import twin
from tests.helpers import MODELS, fit_model, mixed, quick

HOSTILE = r"<b>$\x{$ & 50%_#"


def figures(res, *names):
    yield from (res.plot_trace(), res.plot_fit(), res.plot_ppc())
    if res._design.forests:
        yield from (res.plot_inclusion(), res.plot_tree(), res.plot_importance())
    for name in names:
        yield res.partial_dependence(name, 4, ice=3).plot()


@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_a_summary_diagnostics_and_figures(name):
    res = fit_model(name)
    summary, table = res.summary(), res.diagnostics()
    assert isinstance(summary, Summary)
    assert max(map(len, str(summary).splitlines())) <= 80
    assert "(in-sample)" in str(summary)
    assert list(table) == ["r_hat", "ess_bulk", "ess_tail"]
    assert {"loglike", "f[0]", "f[119]"} <= set(table.index)
    assert np.isfinite(table).all(axis=None)
    for figure in figures(res, "a", "g", ["a", "g"], ["a", res._design.variables[1]]):
        figure.savefig(io.BytesIO(), dpi=30)


def test_summary_of_many_long_names_fits_one_screen():
    df = friedman(60, 1000, seed=1).add_prefix("a rather long name " * 5)
    lines = str(quick(f"`{df.columns[0]}` ~ .", df).summary()).splitlines()
    assert len(lines) <= 40 + 8  # the coefficients take four lines, a heading and a note
    assert max(map(len, lines)) <= 80
    assert any("990 more not shown" in line for line in lines)


def test_users_text_stays_text():
    df = mixed().rename(columns={"a": HOSTILE, "y": "y" + HOSTILE})
    df["g"] = df["g"] + HOSTILE
    res = quick(f"`y{HOSTILE}` ~ .", df.assign(**{"c" + HOSTILE: 1}))
    for summary in (res.summary(), res.get_margeff().summary()):
        assert HOSTILE in summary.as_text()
        assert "<b>" not in summary._repr_html_()
        assert "&lt;b&gt;" in summary.as_html()
        assert r"\$\textbackslash{}x\{\$ \& 50\%\_\#" in summary.as_latex()
        assert r"\x" not in summary.as_latex()
        for table in summary.tables:
            assert "<b>" not in table.as_html() + table._repr_html_()
            assert r"\x" not in table.as_latex_tabular()
    for figure in figures(res, HOSTILE, "g", [HOSTILE, "g"]):
        figure.savefig(io.BytesIO(), dpi=30)  # matplotlib would raise on the broken mathematics


def test_plots_draw_on_the_axes_given():
    res = fit_model("gaussian")
    for plot in (
        res.plot_trace,
        res.plot_inclusion,
        res.plot_fit,
        res.plot_tree,
        res.partial_dependence("a").plot,
    ):
        figure, ax = plt.subplots()
        assert plot(ax=ax) is figure
        assert ax.has_data()


def test_tree_plot_has_cuts_in_original_units():
    df = softbart.datasets.curve("step", sigma=0.1, seed=1)
    res = quick("y ~ x", df.assign(x=1000 + 100 * df["x"]), n_trees=1, n_burn=2000)
    rules = [t.get_text() for t in res.plot_tree().axes[0].texts if "≤" in t.get_text()]
    cuts = np.array([float(rule.removeprefix("x ≤ ")) for rule in rules])
    assert np.abs(cuts - 1050).min() <= 1  # the label has four digits, and rows are 0.4 apart


def test_inclusion_counts_the_branches_of_each_term():
    res = quick("y ~ g + a + b", mixed(), n_trees=2)
    forest = res._posterior.forests("main")[0].trees
    trees = twin.unflatten(forest.columns, forest.values)
    on_g = np.array([sum(0 <= c < 3 for c, _ in tree) for tree in trees]).reshape(-1, 2).sum(axis=1)
    table = res.inclusion()
    assert table.loc["g", "probability"] == (on_g > 0).mean()
    assert table.loc["g", "mean_splits"] == on_g.mean()
    assert table["share"].sum() == pytest.approx(1)
    assert res.selected(1.0) == []


def test_disagreeing_chains_draw_a_warning_that_says_what_to_do():
    with pytest.warns(
        softbart.ConvergenceWarning, match=r"depends on the seed.*refine\(\).*about \d+ seconds"
    ):
        res = softbart.fit(
            "y ~ .", friedman(500, 20, 0.01, 1), n_burn=50, n_draws=30, thin=1, seed=1
        )
    assert "average over chains that disagree" in str(res.summary())


@pytest.mark.parametrize("options", [{"n_chains": 1}, {"n_draws": 1}, {"n_burn": 0}])
def test_smallest_runs_still_report(options):
    res = fit_model("gaussian", **options)
    assert "sigma" in str(res.summary())
    assert res.diagnostics()["r_hat"].notna().all() == ("n_draws" not in options)
    assert np.isfinite(res.get_prediction().summary_frame()).all(axis=None)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["gaussian", "weighted", "probit", "linear"])
def test_arviz_accepts_the_results_and_agrees_on_loo(name):
    arviz = pytest.importorskip("arviz")
    formula, options = MODELS[name]
    df = mixed()
    if name == "probit":  # nearly separated classes have tails that ArviZ cannot smooth
        df["y"] += np.random.default_rng(1).normal(0, 2, len(df))
    res = quick(formula, df, n_draws=500, **options)
    data, ours = res.to_arviz(), res.loo()
    assert "sigma_mu" in arviz.summary(data).index
    theirs = arviz.loo(data, pointwise=True)
    elpd = theirs.elpd_loo if arviz.__version__.startswith("0.") else theirs.elpd
    assert ours.elpd_loo == pytest.approx(elpd, abs=0.05)
    assert ours.se == pytest.approx(theirs.se, abs=0.05)
    np.testing.assert_allclose(ours.pareto_k, theirs.pareto_k, atol=0.1)
    worse = quick(formula, df, n_draws=500, prior=softbart.Prior(sigma_mu=1e-3), **options)
    assert arviz.compare({"flat": worse.to_arviz(), "full": data}).index[0] == "full"


@pytest.mark.parametrize("seed", range(3))
def test_loo_is_finite_for_nearly_separated_classes(seed):
    assert np.isfinite(fit_model("probit", n_draws=500, seed=seed).loo().loo_i).all()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["sigma", "bandwidth", "loglike", "chain", "row", "f[0]", "mean"])
def test_a_column_may_have_any_of_our_names(name):
    pytest.importorskip("arviz")
    plain = quick("y ~ a", mixed(), linear="b + z")
    res = quick(
        "y ~ a", mixed().rename(columns={"b": name, "z": name + "_"}), linear=[name, name + "_"]
    )
    np.testing.assert_equal(list(res.draws.values()), list(plain.draws.values()))
    assert list(res.params.index) == list(res.draws)[:3]
    np.testing.assert_equal(res.draws["sigma"], plain.draws["sigma"])
    assert len(res.diagnostics()) == len(plain.diagnostics())
    assert len(res.to_arviz().posterior.data_vars) == len(plain.draws)
    assert quick(f"`{name}` ~ a", mixed().rename(columns={"y": name})).to_arviz().posterior[
        "sigma"
    ].shape == (2, 50)


def test_one_job_holds_for_the_work_that_follows_the_fit(monkeypatch):
    res = quick("y ~ .", friedman(3000, 5, seed=1), n_jobs=1, n_trees=3, n_draws=200)
    monkeypatch.setattr("softbart.posterior.draws.ThreadPoolExecutor", None)
    for use in (res.summary, res.predict, res.loo, res.get_margeff, res.extend(1).predict_draws):
        use()
    with pytest.raises(TypeError):  # two jobs do ask for threads
        res.predict(n_jobs=2)


def test_latex_keeps_a_header_in_the_tabular_of_its_rows():
    res = fit_model("linear")
    for summary in (res.summary(), res.get_margeff().summary()):
        assert summary.as_latex().count(r"\begin{tabular}") == len(summary.tables)
