import io

import numpy as np
import pandas as pd
import pytest

import softbart
from softbart.datasets import binary, friedman
from softbart.tuning.search import _cautious_choice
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
    assert len(found.table) == 10
    assert np.isfinite(found.table["loss"]).all()
    assert found.best.prior.gamma == 0.9
    assert found.best.prior.scaling == found.best_params["scaling"]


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
