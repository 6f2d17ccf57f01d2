import io

import numpy as np
import pandas as pd
import pytest

import softbart
from softbart.datasets import binary, friedman
from softbart.sampling.settings import Schedule, Settings
from softbart.tuning import stacking
from softbart.tuning.budget import Budget, cost
from softbart.tuning.search import _cautious_choice
from softbart.tuning.stacking import hopeful
from tests.helpers import SHORT, mixed, quick

pytestmark = pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")


@pytest.mark.parametrize("method", ["cv", "loo", "wbic"])
def test_too_few_trees_lose(method):
    df, prior = friedman(300, 5, seed=1), softbart.Prior(beta=100)
    found = softbart.tune("y ~ .", df, [1, 20], method, prior=prior, **SHORT)
    assert found.best_params == {"n_trees": 20}
    assert found.table["diff"][0] > 3 * found.table["diff_se"][0] > 0
    assert found.best.params.equals(quick("y ~ .", df, n_trees=20, prior=prior).params)
    found.plot().savefig(io.BytesIO(), dpi=30)


def test_loss_is_that_of_separate_fits_on_the_given_folds():
    df = mixed().assign(part=np.arange(120) % 3)
    found = softbart.tune("y ~ .", df, scaling=["rank", "linear"], folds="part", **SHORT)
    losses = np.empty((2, 120))
    for k, scaling in enumerate(["rank", "linear"]):
        for fold, rows in df.groupby("part"):
            prior = softbart.Prior(scaling=scaling)
            res = quick("y ~ . - part", df.drop(rows.index), prior=prior, seed=1 + fold)
            losses[k, rows.index] = (res.predict(rows) - rows["y"]) ** 2
    np.testing.assert_allclose(found.table["loss"], losses.mean(axis=1))
    assert found.table["diff_se"].max() == pytest.approx(pd.Series(losses[0] - losses[1]).sem())
    assert "part" not in found.best.inclusion().index


def test_folds_are_seeded_stratified_and_independent_of_n_jobs():
    df = binary(103, 3, seed=1)
    one, two = (softbart.tune("y ~ .", df, [2, 5], n_jobs=n, **SHORT) for n in (1, 2))
    pd.testing.assert_frame_equal(one.table, two.table)
    assert np.ptp(df["y"].groupby(one.folds).sum()) <= 1
    assert one.table["loss"].between(0.3, 0.8).all()


def test_search_without_a_grid_handles_messy_rows():
    df = mixed()
    df.loc[0, "y"] = df.loc[1, "a"] = np.nan
    df.loc[2, "g"] = "rare"
    found = softbart.tune("y ~ .", df, prior=softbart.Prior(gamma=0.9), **SHORT)
    assert len(found.table) > 5
    assert np.isfinite(found.table["loss"]).all()
    assert found.best.prior.gamma == 0.9
    assert found.best.prior.scaling == found.best_params["scaling"]


def test_search_drops_smooth_candidates_on_a_rough_truth():
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.lognormal(0, 2, (400, 2)), columns=["a", "b"])
    df["y"] = (df["a"].rank() // 50) % 2 + rng.normal(0, 0.1, 400)
    found = softbart.tune("y ~ .", df, n_chains=2, n_burn=500, n_draws=40, seed=1)
    dropped = found.table[found.table["dropped"]]
    assert "linear" in set(dropped["scaling"])
    assert 0 not in dropped.index
    assert (found.weights[dropped.index] == 0).all()
    # They were judged against the leader after two folds, which need not be the winner.
    assert (dropped["loss"] > found.table["loss"].min()).all()
    assert (dropped["diff"] > 2 * dropped["diff_se"])[dropped["scaling"] == "linear"].all()
    assert found.weights[found.table["gate"] == "hard"].sum() > 0


@pytest.mark.parametrize(
    ("shape", "prior", "left_alone"),
    [
        ((200, 5), {}, {"scaling"}),  # the columns are uniform
        ((40, 50), {"scaling": "blend"}, {"scaling", "sparse"}),
        ((200, 5), {"learn_mean_bandwidth": True}, {"scaling", "gate"}),
    ],
)
def test_search_skips_what_cannot_suit(shape, prior, left_alone):
    df, prior = friedman(*shape, seed=1), softbart.Prior(**prior)
    found = softbart.tune("y ~ .", df, prior=prior, folds=2, n_burn=20, n_draws=10, seed=1)
    varied = {name for name, count in found.table.nunique().items() if count > 1}
    assert {"gate", "beta", "scaling", "bandwidth", "sparse"} - varied == left_alone
    assert {"scaling", "bandwidth", "sparse"} - set(prior._changed()) <= set(found.best_params)


def test_large_forest_costs_no_more_than_twice_the_start_except_in_a_grid():
    schedule = Schedule(4, 2500, 500, 5, 0)
    start, large = Settings(50, None, 1), Settings(200, softbart.Prior(beta=1), 1)
    search, grid = Budget(schedule, start), Budget(schedule, None)
    for run in (search.best, lambda s: search.screening(s, 99), lambda s: search.ensemble([s])):
        ratio = run(large).n_sweeps * cost(large) / (run(start).n_sweeps * cost(start))
        assert ratio == pytest.approx(2, rel=0.05)
    assert grid.best(large) == grid.screening(large, 99) == schedule
    assert grid.ensemble([large]).n_sweeps == schedule.n_sweeps


def test_candidate_is_dropped_only_two_standard_errors_behind():
    base, noise = np.full(400, 3.0), np.tile([1.0, -1.0], 200)
    losses = np.array([base, base + noise / 20 + 0.004, base + noise / 20 + 0.006])  # s.e. 0.0025
    assert hopeful(losses, are_errors=False).tolist() == [True, True, False]


def test_search_keeps_the_default_unless_it_is_clearly_beaten():
    base, noise = np.ones(400), np.tile([1.0, -1.0], 200)  # the noise has a standard error of 0.05
    assert _cautious_choice(np.array([base, base + noise - 0.04])) == 0
    assert _cautious_choice(np.array([base, base + noise - 0.04, base + noise / 9 - 0.02])) == 2


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ .", {"method": "aic"}, "method"),
        ("y ~ .", {"n_trees": []}, "empty"),
        ("y ~ .", {"n_trees": [5, 0]}, "n_trees"),
        ("y ~ .", {"gamma": [2]}, "gamma"),
        ("y ~ .", {"bandwith": [1]}, "Did you mean 'bandwidth'"),
        ("y ~ .", {"folds": 1}, "folds"),
        ("y ~ .", {"folds": np.zeros(120)}, "two labels"),
        ("z ~ .", {"method": "wbic"}, "probit"),
        ("y ~ .", {"method": "loo", "eta": 0.5}, "eta=1"),
    ],
)
def test_bad_request_names_the_cause(formula, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        softbart.tune(formula, mixed(), **options)


def test_stacking_finds_the_best_mixture_and_distrusts_few_rows():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(3, 50_000)) * np.sqrt([[1], [1.5], [300]])
    np.testing.assert_allclose(stacking.weights(errors[[0, 1]], True), [0.6, 0.4], atol=0.11)
    assert stacking.weights(errors, True)[2] == 0
    few = np.array([errors[0, :20], 1.02 * errors[0, :20] + errors[1, :20] / 3])
    np.testing.assert_allclose(stacking.weights(few, True), 0.5, atol=0.11)


@pytest.mark.parametrize("formula", ["y ~ .", "I(y > 2.5) ~ ."])
def test_ensemble_is_its_members_chains_and_a_full_result(formula, monkeypatch):
    monkeypatch.setattr(stacking, "weights", lambda *_, **__: np.array([0.1, 0.6, 0, 0.3]))
    df = mixed().assign(b=lambda d: d["b"].mask(d.index < 9))
    found = softbart.tune(formula, df, [3, 8], scaling=["rank", "linear"], **SHORT)
    found.ensemble.save("model")
    res = softbart.load("model")
    draws = res.predict_draws(df)
    assert draws.shape == (20, 12, 120)
    for chains, n_trees, scaling in [
        (slice(12), 3, "linear"),
        (slice(12, 18), 8, "linear"),
        (slice(18, 20), 3, "rank"),
    ]:
        prior = softbart.Prior(scaling=scaling)
        alone = quick(formula, df, n_trees=n_trees, prior=prior, n_chains=20, n_draws=12, thin=8)
        if "I(" in formula:  # the scale of sigma's prior comes from all the ensemble's columns
            np.testing.assert_allclose(draws[chains], alone.predict_draws(df)[chains], atol=1e-6)
        assert abs(draws[chains].mean((0, 1)) - alone.fittedvalues).mean() < 0.15
    curve = res.partial_dependence("b", [1.0]).draws[..., 0]
    np.testing.assert_allclose(curve, res.predict_draws(df.assign(b=1.0)).mean(axis=2), atol=3e-5)
    explained = res.explain(df[:5])
    np.testing.assert_allclose(
        explained.base + explained.values.sum(axis=1), res.predict(df[:5], "link"), atol=3e-5
    )
    assert set(res.importance().index) == set(res.select().table.index) == {"a", "b", "g", "z"}
    assert "60% 3 trees" in str(res.summary())
    np.testing.assert_array_equal(res.extend(2).predict_draws(df)[:, :12], draws)
    assert len(res.refine(0.001, 50).draws["loglike"]) == 40
    for figure in (res.plot_tree(chain=13), res.plot_effects()):
        figure.savefig(io.BytesIO(), dpi=30)


def test_ensemble_of_soft_and_hard_gates_is_a_full_result(monkeypatch):
    monkeypatch.setattr(stacking, "weights", lambda *_, **__: np.array([0.5, 0.5]))
    df = mixed()
    softbart.tune("y ~ .", df, [8], gate=["soft", "hard"], **SHORT).ensemble.save("model")
    res = softbart.load("model")
    np.testing.assert_array_equal(res.draws["bandwidth"].any(axis=1), np.arange(20) < 10)
    explained = res.explain(df[:5])
    np.testing.assert_allclose(
        explained.base + explained.values.sum(axis=1), res.predict(df[:5]), atol=3e-5
    )
    assert "Ensemble" in str(res.summary())
    np.testing.assert_array_equal(res.extend(2).draws["bandwidth"][10:], 0)
    res.plot_trace().savefig(io.BytesIO(), dpi=30)
